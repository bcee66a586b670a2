"""What is done to the values before a fit: ranks, scales, and first values for the gaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from mggmfdr._compute.blocks import any_in_node, by_node, outer
from mggmfdr._compute.scaling import Moments, Scaling, cell_moments
from mggmfdr._compute.stack import LocalStack, Stack, Sums, gathered
from mggmfdr._input.labelled import Axis
from mggmfdr._kernels.mixture import mixture_quantiles
from mggmfdr._prepare.design import Design, conjugate_gradients
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.labels import counted, listed
from mggmfdr.messages import Message, Note, Refusal

# --------------------------------------------------------------------------------------------------
# Normal scores that allow for the cells' different means.
#
# A variable's values are taken to be an unknown increasing function of unit normals, each centred
# on its cell's fitted mean. Their distribution F is then a mixture, and the scores are the
# quantiles F⁻¹(rank / (N + 1)). With equal means, those are van der Waerden's normal scores. The
# scores and the means are estimated in turn.

_SCORE_ROUNDS = (
    30  # after which only the means of cells that do not overlap still move, to no effect
)
_SETTLED_SCORES = 1e-4  # change in the scores
_FARTHEST = 30.0  # that a mean may lie from the variable's own, in standard deviations
_MOSTLY_TIED = 0.5


def to_normal_scores(values: Array, index: int, axis: Axis, design: Design) -> list[Message]:
    """Replace each variable of an axis by its scores, in place, and return the note on ties.

    Ties share their mean rank, and NaN stays.
    """
    variables = np.moveaxis(values, 1 + index, 1)
    count, size = variables.shape[:2]
    ranks = pd.DataFrame(by_node(variables, 1).T).rank()
    tied = np.array([_largest_tied_share(column) for column in ranks.to_numpy().T])
    quantiles = np.ascontiguousarray((ranks / (ranks.count() + 1)).to_numpy().T)
    del ranks
    if values[0].size == size and design.rank == 1:  # each variable has a single mean
        scores = special.ndtri(quantiles)
    else:
        scores = _mixture_scores(quantiles.reshape(size, count, -1), design)
    variables[...] = scores.reshape(size, count, *variables.shape[2:]).swapaxes(0, 1)
    if not (heavy := (tied > _MOSTLY_TIED) & (tied < 1)).any():
        return []
    return [
        Note.TIES(
            f"Ranks cannot make the {axis.named(heavy, 5)} normal, because up to "
            f"{tied[heavy].max():.0%} of their values are the same. Their links are then not "
            "straight lines, which makes false edges and hides true ones. Treat their edges as "
            "exploratory, or leave them out.",
            axis=axis.key,
        )
    ]


@dataclass(frozen=True, eq=False)
class ScoreMap:
    """Normal scores for data beyond memory, interpolated between those of a subsample.

    `knots` has for each variable of the axis at `index` its distinct values, and their scores.
    """

    index: int
    knots: Sequence[tuple[Array, Array]]

    @classmethod
    def of(cls, values: Array, index: int, axis: Axis, design: Design) -> "ScoreMap":
        """Score the subsample's complete `values`."""
        scores = values.copy()
        to_normal_scores(scores, index, axis, design)
        knots = []
        for before, after in zip(*(by_node(x, 1 + index) for x in (values, scores)), strict=True):
            distinct, first = np.unique(before, return_index=True)
            knots.append((distinct, after[first]))
        return cls(index, knots)

    def __call__(self, block: Array, _numbers: Array | None = None) -> Array:
        variables = zip(np.moveaxis(block, 1 + self.index, 0), self.knots, strict=True)
        return np.stack([np.interp(x, *knots) for x, knots in variables], axis=1 + self.index)


def _largest_tied_share(ranks: Array) -> float:
    # Mean ranks are multiples of one half.
    counts = np.bincount((2 * ranks[~np.isnan(ranks)]).astype(np.int64), minlength=1)
    return counts.max() / max(counts.sum(), 1)


def _mixture_scores(quantiles: Array, design: Design) -> Array:
    """Return the scores for `quantiles`, rank / (N + 1), of shape (variables, n, cells)."""
    gaps, scores = np.isnan(quantiles), special.ndtri(quantiles)
    seen = (~gaps).sum(axis=1)
    df = np.maximum(seen - design.rank, 0).sum(axis=1).clip(1)[:, None, None]
    start = np.nansum(scores, axis=1, keepdims=True) / seen.clip(1)[:, None]
    means = np.broadcast_to(start, scores.shape)
    for _ in range(_SCORE_ROUNDS):
        filled = np.where(gaps, means, scores).swapaxes(0, 1)
        means = design.fitted(design.coefficients(filled)).swapaxes(0, 1)
        spread = np.sqrt(np.nansum((scores - means) ** 2, axis=(1, 2), keepdims=True) / df)
        means = means - means.mean(axis=(1, 2), keepdims=True)
        least_spread = np.abs(means).max(axis=(1, 2), keepdims=True) / _FARTHEST
        means /= np.maximum(spread, least_spread).clip(1e-9)
        means = np.ascontiguousarray(means)
        if (
            mixture_quantiles(*(by_node(x, 0) for x in (quantiles, means, scores)))
            < _SETTLED_SCORES
        ):
            break
    return scores


# --------------------------------------------------------------------------------------------------
# Bringing observations to one overall scale.

_MOST_ROUNDS = 12  # any scales give valid tests, so they need not be exact
_SETTLED = 0.01
_LEAST_FREE = 1e-6  # of 1 − leverage, which is 0 for an observation that has a mean of its own


def _residual_share(leverages: Array, unweighted: Array | float) -> Array:
    """Return the share of an observation's variance that its residual is taken to keep.

    That is 1 − leverage, until weights raise the leverage. A small residual would then earn more
    weight, and so a smaller residual, until the mean was that one observation. The square measures
    each observation from the fit of the others instead, which its own weight cannot move.
    """
    return (1 - leverages).clip(_LEAST_FREE) ** 2 / np.maximum(1 - unweighted, _LEAST_FREE)


def _slopes(basis: Array, part: LocalStack) -> Sums:
    return (sum(basis[piece.numbers].T @ by_node(piece.read(), 0) for piece in part.parts()),)


def _subtract_fit(basis: Array, slopes: Array, block: Array, numbers: Array) -> Array:
    return block - (basis[numbers] @ slopes).reshape(block.shape)


def _mean_squares(scale: Array, missing: Array | None, part: LocalStack) -> Sums:
    norms = []
    for piece in part.parts():
        squares = (piece.read() * scale) ** 2
        seen = True if missing is None else ~by_node(missing[piece.numbers], 0)
        norms.append(by_node(squares, 0).mean(axis=1, where=seen))
    return (norms,)


def _divide(origin: Array, scales: Array, block: Array, numbers: Array) -> Array:
    return ((block - origin).T / scales[numbers]).T


def equalise_scales(
    stack: Stack, design: Design, moments: Moments, missing: Array | None, workers: Workers
) -> tuple[Stack, Design, Stack]:
    """Divide each observation by the size of its residuals from the weighted fit of the means.

    Return the divided values, their design, and the residuals. Weighted least squares is the plain
    fit of the divided values on the divided design, and the scales and that fit are estimated in
    turn. Like every design, the returned one has an intercept. The scales and the residuals are
    estimated without it, since it would fit any one observation, or any cluster, whose scale stood
    out.
    """
    basis, scales = design.orthonormal_matrix(), np.ones(stack.shape[0])
    unweighted, levels = (basis**2).sum(axis=1), np.zeros(len(scales), dtype=np.int64)
    divided = stack.edited(partial(_divide, moments.mean, scales))
    for iteration in range(_MOST_ROUNDS):
        weighted = np.linalg.qr(basis / scales[:, None])[0]
        (slopes,) = divided.reduce(partial(_slopes, weighted), workers)
        residuals = divided.edited(partial(_subtract_fit, weighted, slopes))
        units = outer(Scaling.of(cell_moments(residuals, workers), True).scales)
        (squares,) = residuals.reduce(partial(_mean_squares, units, missing), workers)
        leverages = (weighted**2).sum(axis=1)
        steps = np.sqrt(np.concatenate(squares) / _residual_share(leverages, unweighted))
        # An observation that equals its fitted mean has no scale of its own.
        has_scale = steps > 1e-9 * steps.max()
        steps = np.where(has_scale, steps / np.median(steps[has_scale]), 1.0)
        if iteration and np.abs(np.log(steps)).max() < _SETTLED:
            break
        scales = scales * steps
        divided = stack.edited(partial(_divide, moments.mean, scales))
        design = Design.of(levels, basis / scales[:, None])
        if missing is not None:
            fill_with_means(values := gathered(divided, workers), missing, design)
            divided = LocalStack.of(values)
    return divided, design, residuals


def residuals_and_variances(flat: Array) -> tuple[Array, Array]:
    """Return the residuals of (n, cells) `flat` from its weighted mean, and each row's variance."""
    weights = np.ones(len(flat))
    for _ in range(_MOST_ROUNDS):
        shares = weights / weights.sum()
        residuals = flat - shares @ flat
        squares = (residuals**2).mean(axis=1) / _residual_share(shares, 1 / len(flat))
        before, weights = weights, 1 / squares.clip(1e-18 * squares.max())
        if np.ptp(np.log(weights / before)) < 4 * _SETTLED:
            break
    return residuals, squares


# --------------------------------------------------------------------------------------------------
# Missing cells: the check that enough is observed, and starting values for the EM algorithm.

_LEAST_OBSERVATIONS = 3  # that have a node, or both nodes of a pair
_MOST_STEPS = 200


def missing_cells(values: Array, axes: Sequence[Axis]) -> Array:
    """Return a mask of the missing cells. Refuse nodes and pairs that are too seldom observed."""
    missing = np.isnan(values)
    missing |= (~missing).sum(axis=0) == 1  # a single value says nothing beyond its own mean
    seldom = f"Fewer than {_LEAST_OBSERVATIONS} observations have values for"
    for k, axis in enumerate(axes):
        present = any_in_node(~missing, k).astype(np.float32)
        together = present.T @ present
        if (rare := np.diag(together) < _LEAST_OBSERVATIONS).any():
            raise Refusal.TOO_MANY_GAPS(
                f"{seldom} {counted(int(rare.sum()), axis.noun)}: {listed(axis.labels[rare])}. "
                "That is too few to estimate any link, so leave them out.",
                axis=axis.key,
            )
        if len(pairs := np.argwhere(np.triu(together < _LEAST_OBSERVATIONS))):
            raise Refusal.TOO_MANY_GAPS(
                f"{seldom} both of the {axis.named_pairs(pairs)}. Their link cannot be estimated, "
                "and the other links depend on it, so leave out one of each such pair.",
                axis=axis.key,
            )
    return missing


def fill_with_means(values: Array, missing: Array, design: Design) -> None:
    """Fill each missing cell, in place, by least squares on that cell's observed values."""
    values[missing] = np.nan
    # Measuring from one of its own values keeps a cell that never varies exactly constant.
    origin = np.nan_to_num(np.fmax.reduce(values))
    known, gaps = np.where(missing, 0, values - origin), missing.astype(float)
    fills = gaps * known.sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)

    def unexplained(cells: Array) -> Array:
        return gaps * (cells - design.fitted(design.coefficients(cells)))

    if design.rank > 1:  # solve for the filled values that have no residual
        floor = 1e-28 * (known**2).sum(axis=0)
        fills += conjugate_gradients(unexplained, -unexplained(known + fills), floor, _MOST_STEPS)
    np.copyto(values, origin + fills, where=missing)


def skips_whole_nodes(missing: Array) -> bool:
    """Say whether the gaps mostly fill whole rows or columns, as skipped occasions do.

    `missing` is a mask of the cells, or its sum over the observations.
    """
    return any(
        size > 2 and missing.min(axis=axis).sum() * size > 0.8 * missing.sum()
        for axis, size in enumerate(missing.shape)
        if axis >= missing.ndim - 2
    )
