"""From labelled data to observations that are complete, transformed and ready to scale."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._data import audit
from mggmfdr._data.codes import suspected_codes
from mggmfdr._data.groups import Groups, groups_of
from mggmfdr._data.labelled import Labelled
from mggmfdr._data.plausibility import check_for_correlations
from mggmfdr._data.scaling import Scaling, cell_moments, standardising_scales
from mggmfdr._data.stack import Edit, Stack
from mggmfdr._data.time_labels import NotTimeError
from mggmfdr._data.time_order import timeline
from mggmfdr._labels import counted, listed, quoted
from mggmfdr._parallel import Workers
from mggmfdr._typing import Array
from mggmfdr._warnings import DataWarning, warn

# Beyond these variances the squares of a Gram matrix's entries leave the range of float64.
_SMALLEST, _LARGEST = 1e-140, 1e140


@dataclass(frozen=True)
class Preparation:
    """What was done to the data, for the record."""

    standardize: bool
    log1p: bool
    diff: int
    n_dropped: int


@dataclass(frozen=True, eq=False)
class Prepared:
    """The observations to analyse. `mean_squares` are the diagonals that Σ̂ and Ψ̂ will have."""

    stack: Stack
    obs: pd.Index
    rows: pd.Index
    cols: pd.Index
    scaling: Scaling
    mean_squares: tuple[Array, Array]
    preparation: Preparation
    groups: Groups | None
    remarks: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Request:
    """The model's options, checked as far as they can be without the data."""

    standardize: bool
    missing: str
    log1p: bool
    diff: int
    series: list[Hashable] | None
    groups: Any


def prepare(data: Labelled, request: Request, workers: Workers) -> Prepared:
    """Check the cells, drop and transform as asked, and find the means and scales."""
    log1p, diff = request.log1p, request.diff
    check_for_correlations(data.stack, data.obs, (data.rows, data.cols))
    remarks = suspected_codes(data, workers)
    for remark in remarks:
        warn(remark, DataWarning)

    stack, obs, n_dropped = data.stack, data.obs, 0
    keep, minus = np.arange(len(obs)), None
    moments = None if log1p or diff else cell_moments(stack, workers)
    if moments is None or not np.isfinite(moments[1]).all():
        found = audit.audit(data, workers)
        keep, minus = _select(data, found, request)
        stack = stack.transformed(keep, minus, log1p)
        obs, n_dropped = obs[keep], int(found.incomplete.sum())
        level = None if minus is None else data.stack.transformed(minus[:1], None, log1p).first()
        moments = cell_moments(stack, workers, level)
    _refuse_degenerate(data, moments[1], differenced=diff > 0)
    groups, spanning = _follow(request.groups, data, keep, minus)
    return Prepared(
        stack,
        obs,
        data.rows,
        data.cols,
        *_scaled(*moments, request.standardize),
        Preparation(request.standardize, log1p, diff, n_dropped),
        groups,
        (*remarks, *spanning),
    )


def with_edit(data: Prepared, edit: Edit, workers: Workers) -> Prepared:
    """Pass the prepared observations through `edit`, and centre and scale them anew."""
    stack = data.stack.edited(edit)
    scaling, mean_squares = _scaled(*cell_moments(stack, workers), data.preparation.standardize)
    return replace(data, stack=stack, scaling=scaling, mean_squares=mean_squares)


def _scaled(mean: Array, variance: Array, standardize: bool) -> tuple[Scaling, tuple[Array, Array]]:
    if standardize:
        row_scale, col_scale = standardising_scales(variance)
    else:
        row_scale, col_scale = map(np.ones, variance.shape)
    mean_squares = (
        row_scale**2 * (variance @ col_scale**2) / len(col_scale),
        col_scale**2 * (row_scale**2 @ variance) / len(row_scale),
    )
    return Scaling(mean, row_scale, col_scale), mean_squares


def _follow(
    given: Any, data: Labelled, keep: Array, minus: Array | None
) -> tuple[Groups | None, tuple[str, ...]]:
    """Return the groups of the observations analysed, and any note on them."""
    if given is None:
        return None, ()
    groups = groups_of(given, data, keep if minus is None else np.union1d(keep, minus))
    spanning = [] if minus is None else keep[groups.codes[keep] != groups.codes[minus]]
    if not len(spanning):
        return groups.take(keep), ()
    remark = (
        f"Of the {len(keep):,} differences, {len(spanning):,} subtract an observation of another "
        f"group, the first being {quoted(data.obs[spanning[0]])}. Each counts with its later "
        "observation's group. If the groups are separate series, such as subjects, make them a "
        "key of the observations and name it in the option series."
    )
    return groups.take(keep), (remark,)


def _time_steps(data: Labelled, series: list[Hashable] | None) -> Array:
    try:
        times = timeline(data.obs, series)
    except NotTimeError:
        if not data.positional or series:
            raise
        return np.arange(len(data.obs))
    for remark in times.remarks:
        warn(remark, DataWarning)
    return times.steps


def _select(data: Labelled, found: audit.Audit, request: Request) -> tuple[Array, Array | None]:
    """Return the positions of the observations to keep, and of those to subtract from them."""
    diff = request.diff
    audit.refuse_infinite(data, found)
    complete = np.flatnonzero(~found.incomplete)
    gaps = audit.describe_gaps(data, found) if found.missing.examples else ""
    if gaps and request.missing == "raise":
        advice = f' Pass missing="drop" to analyse the {len(complete):,} complete observations.'
        raise ValueError(gaps + advice * (len(complete) >= 2))
    if gaps and len(complete) >= 2 and (misspelt := audit.describe_misspellings(data, found)):
        warn(f"{misspelt} Until then, the observations affected are dropped.", DataWarning)
    if request.log1p:
        audit.refuse_negative(data, found)

    keep, minus = complete, None
    if diff:
        steps = _time_steps(data, request.series)
        complete = complete[np.argsort(steps[complete])]
        earlier = pd.Index(steps[complete]).get_indexer(steps[complete] - diff)
        keep, minus = complete[earlier >= 0], complete[earlier[earlier >= 0]]
    if len(keep) < 2:
        causes = [f"differencing at lag {diff}"] * bool(diff)
        causes += ["dropping the incomplete ones"] * bool(gaps)
        raise ValueError(
            f"At least 2 observations are needed, and {' and '.join(causes)} leaves "
            f"{len(keep)} of {len(data.obs)}. {gaps}".rstrip()
        )
    return keep, minus


def _refuse_degenerate(data: Labelled, variance: Array, *, differenced: bool) -> None:
    after = " after differencing" if differenced else ""
    if not variance.any():
        raise ValueError(
            f"Every cell is constant{after}: the observations are all the same, in the rows "
            f"{listed(data.rows, most=3)} and the columns {listed(data.cols, most=3)}."
        )
    for axis, labels, largest in (
        ("column", data.cols, variance.max(axis=0)),
        ("row", data.rows, variance.max(axis=1)),
    ):
        constant = largest == 0
        if constant.any():
            raise ValueError(
                f"{counted(constant.sum(), f'constant {axis}')}{after}: "
                f"{listed(labels[constant])}. A {axis} that never varies between observations "
                "has no graph; leave it out."
            )
        extreme = ~((largest > _SMALLEST) & (largest < _LARGEST))
        if extreme.any():
            raise ValueError(
                f"The values in {axis} {listed(labels[extreme])} vary by more than 1e70 or less "
                "than 1e-70, which floating point cannot handle. Change their unit."
            )
