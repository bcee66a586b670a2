"""From prepared data to an estimator's task, completing any missing cells on the way."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mggmfdr._axes.gram import CellCovariance, covariances
from mggmfdr._axes.options import Options
from mggmfdr._axes.problem import longest
from mggmfdr._estimators import em
from mggmfdr._estimators.auto import needs_selection
from mggmfdr._estimators.base import Task
from mggmfdr._estimators.mle import least_nobs
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import counted
from mggmfdr._messages.message import blaming, phrase
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.prepare import Prepared, with_stack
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
    if data.missing is not None:
        with blaming(place):
            _refuse_unsuited(data, options.method, left_out)
            completion = em.maximise(data, data.missing, options, workers, progress)
        # The checks for heavy tails compare the observations' sizes, so each gets its full size.
        shares = 1 - by_node(data.missing, 0).mean(axis=1)
        values = (completion.values.T / np.sqrt(shares)).T
        data = with_stack(data, LocalStack.of(values), False, workers)
    progress.stage("Gram matrices")
    iterates = options.method in ("auto", "mle") and completion is None
    cells = CellCovariance(data, workers) if iterates and CellCovariance.pays(data) else None
    covs = covariances(data, workers, cells)
    tested = tested or range(len(covs))
    return Task(data, covs, tested, options, left_out, workers, progress, place, completion, cells)


def refuse_missing(data: Prepared, method: Any) -> None:
    """Refuse missing cells, for a method that cannot use them."""
    if data.missing is not None:
        raise Refusal.MISSING_VALUES(
            "",
            "{} cannot use incomplete observations. With {missing:em}, use {method:auto} or "
            "{method:mle}; or else use {missing:drop}.",
            method,
        )


def _refuse_unsuited(data: Prepared, method: str, left_out: int) -> None:
    if method not in ("auto", "mle"):
        refuse_missing(data, phrase("The paper's {}", Advice("method", method)))
    axis, other = data.axes[index := longest(data.sizes)], data.others(index)
    df = int(np.ceil(data.df - data.nobs * data.preparation.missing_share))
    exists = df + 1 >= least_nobs(data.sizes) and (df - left_out) * other > axis.size
    if exists and not (method == "auto" and any(needs_selection(data.sizes, df, left_out))):
        return
    raise Refusal.TOO_MANY_GAPS(
        "",
        "{missing:em} cannot be used on a long axis: the {} have only about {} samples, and need "
        "twice their number. Keep fewer {}s; or use {missing:drop} with {method:auto}, perhaps "
        "after leaving out the rows or columns that lack the most values."
        + " {method:mle} can fit them, with little power."
        * exists,
        counted(axis.size, axis.noun),
        f"{max(df, 0) * other:,}",
        axis.noun,
        axis=axis.key,
    )
