"""Nodes that can have no graph: constants, copies, and those that the covariates explain."""

from collections.abc import Hashable, Iterable, Sequence
from functools import partial

import numpy as np

from mggmfdr._compute.blocks import by_node, node_samples
from mggmfdr._compute.scaling import Moments, Scaling
from mggmfdr._compute.stack import LocalStack, Stack, Sums, head
from mggmfdr._input.labelled import Axis, shown
from mggmfdr._prepare.design import Covariate
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.labels import counted, enumerated, listed, quoted
from mggmfdr.messages import Advice, Message, MGGMValueError, Note, Refusal

# Beyond these variances the squares of a Gram matrix's entries leave the range of float64.
_SMALLEST, _LARGEST = 1e-140, 1e140
_ROUNDED_SHARE = 1e-9  # share of a variance that may be the rounding error of the data


def is_extreme(variances: Array) -> Array:
    """Return a mask of the variances that are not zero, but too small or too large to work with."""
    return (variances != 0) & ~((variances > _SMALLEST) & (variances < _LARGEST))


def refuse_degenerate(
    axes: Sequence[Axis], variance: Array, *, differenced: bool, droppable: bool
) -> None:
    """Refuse nodes of an extreme scale, and those that never vary unless they are `droppable`."""
    after = " after differencing" if differenced else ""
    if not variance.any():
        where = " and the ".join(axis.named(slice(None), 3) for axis in shown(axes))
        raise Refusal.CONSTANT(
            f"Every cell is constant{after}: the observations are all the same, in the {where}."
        )
    for k, axis in reversed(list(enumerate(axes))):
        largest, noun = by_node(variance, k).max(axis=1), axis.noun
        if (constant := largest == 0).any() and not droppable:
            raise Refusal.CONSTANT(
                f"{counted(constant.sum(), f'constant {noun}')}{after}: "
                f"{listed(axis.labels[constant])}. A {noun} that never varies between observations "
                "has no network; leave it out,",
                "as {} does.",
                Advice("drop_redundant", True),
                axis=axis.key,
            )
        if (extreme := is_extreme(largest)).any():
            raise Refusal.EXTREME_VALUES(
                f"The values in {noun} {listed(axis.labels[extreme])} vary by more than 1e70 or "
                "less than 1e-70, which floating point cannot handle. Change their unit.",
                axis=axis.key,
            )


def refuse_explained(axes: Sequence[Axis], variance: Array, before: Array) -> list[Message]:
    """Refuse nodes that the covariates explain entirely, and note those nearly explained.

    `variance` and `before` are the cells' variances after and before the covariates were fitted.
    """
    notes = []
    for k, axis in reversed(list(enumerate(axes))):
        shares = by_node(variance / np.where(before > 0, before, np.inf), k).max(axis=1)
        if (shares == 0).any():
            raise Refusal.EXPLAINED(
                f"The covariates explain {counted((shares == 0).sum(), axis.noun)} entirely: "
                f"{listed(axis.labels[shares == 0])}. Nothing is left to have a network, so leave "
                f"out either the {axis.noun} or the covariate that it follows from.",
                axis=axis.key,
            )
        if (shares < _ROUNDED_SHARE).any():
            notes.append(
                Note.NEARLY_EXPLAINED(
                    f"The covariates explain all but a trace of the "
                    f"{axis.named(shares < _ROUNDED_SHARE)}.",
                    "If what is left is only rounding error, their edges mean nothing; leave them "
                    "out.",
                    axis=axis.key,
                )
            )
    return notes


_PROJECTIONS, _FIRST_FEW = 8, 1024
_SAME = 1e-4  # distance between two nodes of unit variance, within which one is a copy
_LEAST_SAMPLES = 4  # with fewer, any two nodes may agree by chance


def _projections(
    scaling: Scaling, axis: int, of_obs: Array, of_cells: Array, part: LocalStack
) -> Sums:
    total = 0.0
    for piece in part.parts():
        samples = node_samples(scaling.apply(piece.read()), axis)
        total += np.einsum("ikr,kr->ir", samples @ of_cells, of_obs[piece.numbers])
    return (total,)


def _originals(stack: Stack, scaling: Scaling, axis: int, workers: Workers) -> Array:
    """Return for each node the first that it is a copy of, which may be itself.

    A few random projections tell that, with no need for all the nodes' products.
    """
    from scipy.spatial import KDTree  # which is slow to import

    count, size = stack.shape[0], stack.shape[1 + axis]
    other, rng = scaling.mean.size // size, np.random.default_rng(0)
    if (count - 1) * other < _LEAST_SAMPLES:
        return np.arange(size)
    of_obs = rng.standard_normal((count, _PROJECTIONS))
    of_cells = rng.standard_normal((other, _PROJECTIONS))
    (points,) = stack.reduce(partial(_projections, scaling, axis, of_obs, of_cells), workers)
    points /= np.sqrt(scaling.mean_squares[axis] * count * other * _PROJECTIONS)[:, None]
    # A copy may have the opposite sign.
    near = KDTree(np.vstack([points, -points])).query_ball_point(points, _SAME)
    return np.array([min(k % size for k in neighbours) for neighbours in near])


def _may_have_copies(moments: Moments, axis: int) -> bool:
    """Say whether two nodes agree in their cells' kurtosis and size of skewness, as copies do."""
    shapes = np.hstack([by_node(x, axis) for x in (moments.kurtosis, np.abs(moments.skewness))])
    shapes = shapes[np.argsort(shapes.sum(axis=1))]
    return bool((np.abs(np.diff(shapes, axis=0)).mean(axis=1) < 10 * _SAME).any())


def redundant_nodes(
    axes: Sequence[Axis], stack: Stack, moments: Moments, workers: Workers
) -> tuple[list[Array], list[Message]]:
    """Return for each axis a mask of the nodes to keep, and notes that name the others.

    Copies are looked for only once there are no constant nodes left.
    """
    keep = [by_node(moments.variance, k).any(axis=1) for k in range(len(axes))]
    reasons = ["with no variation"] * len(axes)
    if all(mask.all() for mask in keep):
        for k, axis in enumerate(axes):
            if not _may_have_copies(moments, k):
                continue
            # In many observations all nodes have like moments, but the first few tell them apart.
            first = stack.subset(np.arange(min(stack.shape[0], _FIRST_FEW)))
            originals = _originals(first, scaling := Scaling.of(moments, True), k, workers)
            if stack.shape[0] > _FIRST_FEW and (originals != np.arange(axis.size)).any():
                originals = _originals(stack, scaling, k, workers)
            keep[k] = originals == np.arange(axis.size)
            reasons[k] = f"as copies of {listed(axis.labels[originals[~keep[k]]], most=30)}"
    notes = [
        Note.REDUNDANT(
            f"Left out: {enumerated(axis.labels[~mask], axis.noun)} {why}.", axis=axis.key
        )
        for axis, mask, why in zip(axes, keep, reasons, strict=True)
        if not mask.all()
    ]
    return list(map(np.asarray, keep)), notes


_WHOLES = (1, 100, 1e3, 1e4, 1e6)  # what proportions, percentages and the like add up to
_VARIABLE = 0.3  # spread over the mean, which values that are already logs seldom reach
_LARGEST_LOG, _FIRST_CELLS = 25, 2**16
_ROUNDED_SUM = 0.01  # variance of a sum that is constant but for rounding, over that of its terms


def share_axes(stack: Stack, moments: Moments) -> tuple[int, ...]:
    """Return the axes whose nodes look like parts of a whole, such as raw proportions or counts."""
    if not (moments.ends.low >= 0).all():
        return ()
    variable = np.median(np.sqrt(moments.variance.clip(0)) > _VARIABLE * moments.mean) > 0
    sums = (moments.mean.sum(axis=axis) for axis in range(moments.mean.ndim))
    axes = [
        axis
        for axis, totals in enumerate(sums)
        if np.ptp(totals) <= 0.01 * totals.mean()
        and (variable or np.isclose(totals.mean(), _WHOLES, rtol=0.01).any())
    ]
    if axes and 1 < moments.ends.high.max() < _LARGEST_LOG and (moments.ends.high % 1).any():
        # These may be the logs of small counts, which vary as much but have no constant sum.
        first = head(stack, min(stack.shape[0], max(2, _FIRST_CELLS // moments.mean.size)))
        noise = _ROUNDED_SUM * moments.variance.sum()
        axes = [k for k in axes if first.sum(axis=1 + k).var(axis=0).sum() < noise]
    return tuple(axes)


# --------------------------------------------------------------------------------------------------
# Nodes, clusters and covariates that were computed from the nodes.

NEARLY_DETERMINED = 200.0  # the variance inflation factor, from which a node may be a total
MOST_SUMMED = 200  # nodes, beyond which no score is looked for
_ROWS_FOR_A_NODE, _RIDGE = 5, 1e-9
_CUT_IN_TWO = 0.8  # share of a score's variance between two clusters; a median split has 0.64


def refuse_totals(samples: Array, axis: Axis) -> None:
    """Refuse a node of the raw (samples, nodes) that is a sum or mean of others, but for rounding.

    Ranks, logs and latent scores would hide that it is collinear with its parts.
    """
    samples = samples[~np.isnan(samples).any(axis=1)]
    if len(samples) < _ROWS_FOR_A_NODE * axis.size or not (spread := samples.std(axis=0)).all():
        return
    scores = (samples - samples.mean(axis=0)) / spread
    precision = np.linalg.inv(scores.T @ scores / len(scores) + _RIDGE * np.eye(axis.size))
    for k in np.flatnonzero(np.diag(precision) > NEARLY_DETERMINED):
        weights = -precision[k] / precision[k, k]
        parts = weights > 0.02
        if parts.sum() < 2 or np.count_nonzero(weights < -0.02) > 1:
            continue
        steps = (
            10.0**-x
            for x in range(7)
            if np.allclose(samples[:, k].round(x), samples[:, k], 0, 1e-9)
        )
        # Rounding moves a value by at most half a step.
        if np.abs(scores @ weights).max() < max(0.6 * next(steps, 0) / spread[k], 1e-5):
            raise Refusal.COLLINEAR(
                f"The {axis.noun} {quoted(axis.labels[k])} is a sum or a mean of the "
                f"{axis.named(parts, 20)}, to within rounding, so it has no links of its own.",
                "Name it in {exclude}.",
                axis=axis.key,
            )


def sum_score_notes(values: Array, covariates: Iterable[Covariate], rows: Array) -> list[Message]:
    """Return a note on each covariate or clustering that follows from a sum of some of the nodes.

    `values` has the nodes at the covariates' `rows`. Selecting on a sum makes its terms look
    negatively linked (Berkson, 1946).
    """
    complete = ~np.isnan(values).any(axis=1)
    if not 2 <= values.shape[1] <= min(MOST_SUMMED, complete.sum() / _ROWS_FOR_A_NODE):
        return []
    return [
        Note.FROM_NODES(
            f"{quoted(covariate.name)} seems to be computed from a sum of the nodes themselves. "
            "Holding it fixed, or splitting by it, makes false links and false differences between "
            "them (Berkson's bias). Use a measure that does not come from the nodes."
        )
        for covariate in covariates
        if _follows_from_a_sum(values[complete], covariate, rows[complete])
    ]


def _follows_from_a_sum(values: Array, covariate: Covariate, rows: Array) -> bool:
    own = covariate.values[rows]
    known = own >= 0 if covariate.categorical else np.isfinite(own)
    values, own = values[known], own[known].astype(float)
    distinct, codes, counts = np.unique(own, return_inverse=True, return_counts=True)
    if len(own) - counts.max(initial=0) < 10 or (covariate.categorical and len(distinct) > 10):
        return False
    if covariate.categorical:  # whose levels have no order but that of their totals
        codes = (np.bincount(codes, values.sum(axis=1)) / counts).argsort().argsort()[codes]
        own = codes.astype(float)
    # Least squares finds the direction of an index even from a step function of it (Brillinger,
    # 1982), so the nodes of the sum are those with the greatest weights.
    values = values - values.mean(axis=0)
    weights = np.linalg.lstsq(values.T @ values, values.T @ own, rcond=None)[0]
    order, by_code = np.argsort(-np.abs(weights)), np.argsort(codes)
    sums = np.cumsum(values[by_code][:, order] * np.sign(weights[order]), axis=1)[:, 1:]
    starts = np.searchsorted(codes[by_code], np.arange(len(distinct)))
    low, high = np.minimum.reduceat(sums, starts), np.maximum.reduceat(sums, starts)
    is_cut = (high[:-1] < low[1:]).all(axis=0)
    if len(distinct) == 2:  # two kinds of subject may be far apart without any cut
        between = (np.add.reduceat(sums, starts) ** 2 / np.bincount(codes)[:, None]).sum(axis=0)
        is_cut &= between < _CUT_IN_TWO * (sums**2).sum(axis=0)
    return bool(is_cut.any())


def to_leave_out(refusal: MGGMValueError, may_drop: bool, unasked: bool) -> Sequence[Hashable]:
    """Return the redundant nodes that a `refusal` names, as far as `drop_redundant` lets them go.

    Which of a total and its parts to leave out is for the user to say, so that is not done
    `unasked`.
    """
    is_allowed = may_drop and (not unasked or getattr(refusal, "is_plain", True))
    return getattr(refusal, "redundant", ()) if is_allowed else ()
