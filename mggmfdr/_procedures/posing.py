"""From prepared data to an estimator's task, completing any missing cells on the way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mggmfdr._axes.gram import CellCovariance, covariances
from mggmfdr._axes.options import Options
from mggmfdr._estimators import em
from mggmfdr._estimators.base import Task
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import blaming
from mggmfdr._prepare.prepare import Prepared, with_stack
from mggmfdr._procedures.gaps import centring_note, gap_doubts
from mggmfdr._stack.blocks import by_node
from mggmfdr._stack.stack import LocalStack
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress


def task_of(
    data: Prepared,
    options: Options,
    left_out: int,
    workers: Workers,
    progress: Progress,
    place: str = "",
    tested: Sequence[int] = (),
) -> Task:
    """Form the Gram matrices, after the EM algorithm if cells are missing.

    Every axis is tested, unless some are named.
    """
    completion = None
    if (missing := data.missing) is not None:
        with blaming(place):
            doubts = gap_doubts(data, missing, options.method, left_out)
            try:
                completion = em.maximise(data, missing, options, workers, progress)
            except ValueError:
                if note := centring_note(data, missing, workers):
                    raise Refusal.CONSTANT_SUM(note, axis=note.axis) from None
                raise
        data = replace(data, remarks=(*data.remarks, *doubts))
        # The checks for heavy tails compare the observations' sizes, so each gets its full size.
        shares = 1 - by_node(missing, 0).mean(axis=1)
        values = (completion.values.T / np.sqrt(shares)).T
        data = with_stack(data, LocalStack.of(values), False, workers)
    progress.stage("Gram matrices")
    iterates = options.method in ("auto", "mle") and completion is None
    cells = CellCovariance(data, workers) if iterates and CellCovariance.pays(data) else None
    covs = covariances(data, workers, cells)
    tested = tested or range(len(covs))
    return Task(data, covs, tested, options, left_out, workers, progress, place, completion, cells)
