"""From prepared data to an estimator's task, completing any missing cells on the way."""

import numpy as np

from mggmfdr._data.gram import CellCovariance, covariances
from mggmfdr._data.prepare import Prepared, with_residuals
from mggmfdr._estimators import em
from mggmfdr._estimators.auto import is_long
from mggmfdr._estimators.base import Task
from mggmfdr._estimators.mle import least_nobs
from mggmfdr._inference.options import Options
from mggmfdr._labels import blaming
from mggmfdr._parallel import Workers
from mggmfdr._progress import Progress


def task_of(
    data: Prepared,
    options: Options,
    left_out: int,
    workers: Workers,
    progress: Progress,
    place: str = "",
) -> Task:
    """Form the Gram matrices, after the EM algorithm if cells are missing."""
    completion = None
    if data.missing is not None:
        with blaming(place):
            _refuse_unsuited(data, options.method, left_out)
            completion = em.maximise(data, data.missing, options, workers, progress)
        # The checks for heavy tails compare the observations' sizes, so each gets its full size.
        shares = 1 - data.missing.mean(axis=(1, 2), keepdims=True)
        data = with_residuals(data, completion.values / np.sqrt(shares), workers)
    progress.stage("Gram matrices")
    iterates = options.method in ("auto", "mle") and completion is None
    cells = CellCovariance(data, workers) if iterates and CellCovariance.pays(data) else None
    covs = covariances(data, workers, cells)
    return Task(data, covs, options, left_out, workers, progress, place, completion, cells)


def refuse_missing(data: Prepared, method: str) -> None:
    """Refuse missing cells, for a method that cannot use them."""
    if data.missing is not None:
        raise ValueError(
            f'{method} cannot use incomplete observations. With missing="em", use method="auto" '
            'or method="mle"; or else use missing="drop".'
        )


def _refuse_unsuited(data: Prepared, method: str, left_out: int) -> None:
    if method not in ("auto", "mle"):
        refuse_missing(data, f'The paper\'s method="{method}"')
    nobs, p, q = data.stack.shape
    df = int(np.ceil(data.df - nobs * data.preparation.missing_share))
    exists = df + 1 >= least_nobs(p, q) and (df - left_out) * min(p, q) > max(p, q)
    if exists and not (method == "auto" and is_long(max(p, q), min(p, q), df, left_out)):
        return
    name = "rows" if p > q else "columns"
    raise ValueError(
        f'missing="em" cannot be used on a long axis: the {max(p, q):,} {name} have only about '
        f"{max(df, 0) * min(p, q):,} samples, and need twice their number. Keep fewer {name}; or "
        'use missing="drop" with method="auto", perhaps after leaving out the rows or columns '
        "that lack the most values." + ' method="mle" can fit them, with little power.' * exists
    )
