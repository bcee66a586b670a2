"""Normal scores that allow for the cells' different means.

A variable's values are taken to be an unknown increasing function of unit normals, each centred on
its cell's fitted mean. Their distribution F is then a mixture, and the scores are the quantiles
F⁻¹(rank / (N + 1)). With equal means, those are van der Waerden's normal scores. The scores and the
means are estimated in turn.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from mggmfdr._input.labelled import Axis
from mggmfdr._kernels.mixture import mixture_quantiles
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.message import Message
from mggmfdr._prepare.design import Design
from mggmfdr._stack.blocks import by_node
from mggmfdr._typing import Array

_ROUNDS = 30  # after which only the means of cells that do not overlap still move, to no effect
_SETTLED = 1e-4  # change in the scores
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
    for _ in range(_ROUNDS):
        filled = np.where(gaps, means, scores).swapaxes(0, 1)
        means = design.fitted(design.coefficients(filled)).swapaxes(0, 1)
        spread = np.sqrt(np.nansum((scores - means) ** 2, axis=(1, 2), keepdims=True) / df)
        means = means - means.mean(axis=(1, 2), keepdims=True)
        least_spread = np.abs(means).max(axis=(1, 2), keepdims=True) / _FARTHEST
        means /= np.maximum(spread, least_spread).clip(1e-9)
        means = np.ascontiguousarray(means)
        if mixture_quantiles(*(by_node(x, 0) for x in (quantiles, means, scores))) < _SETTLED:
            break
    return scores
