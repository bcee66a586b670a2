"""Whitening an axis that is not tested, as far as is safe. It only buys power for the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from mggmfdr._axes.matrices import inverse_cholesky
from mggmfdr._axes.whitening import dimension
from mggmfdr._estimators.base import Task
from mggmfdr._stack.blocks import others
from mggmfdr._typing import Array

LONG = 0.5  # nodes for each sample, beyond which adjusting for all of them wastes too many
_LONGEST = 0.85  # the same without any one group, beyond which that cannot be done steadily
ENOUGH_SAMPLES = 80  # for selection to be trusted
_WELL_CONDITIONED = 1e-5  # least eigenvalue; smaller ones are what a filter has left over
_RIDGE = 1e-3  # on a unit diagonal


def _is_long(size: int, other: int, df: int, left_out: int) -> bool:
    """Say whether an axis needs selection, if a refit loses up to `left_out` of the `df`."""
    samples, fewest = df * other, (df - left_out) * other
    # With few samples selection is not to be trusted, so it is put off as long as possible.
    crowded = size > LONG * samples and samples >= ENOUGH_SAMPLES
    return size > 1 and (crowded or size > _LONGEST * fewest)


def needs_selection(sizes: Sequence[int], df: int, left_out: int) -> list[bool]:
    """Say for each axis whether it is long."""
    return [_is_long(size, prod(sizes) // size, df, left_out) for size in sizes]


@dataclass(frozen=True, eq=False)
class Fixed:
    """A `factor` that no iteration changes, the `dimension` it leaves, and the numbers `fitted`."""

    factor: Array | None
    dimension: float
    fitted: float = 0.0

    @classmethod
    def exact(cls, factor: Array) -> "Fixed":
        """Describe a factor that whitens fully."""
        return cls(factor, len(factor), factor.size - 1)


def is_degenerate(task: Task, index: int) -> bool:
    """Say whether whitening an untested axis fully would magnify rounding errors."""
    untested = index not in task.tested and index not in task.whitened_fully
    return untested and task.problem(index).conditioning.least_eigenvalue < _WELL_CONDITIONED


def ridge(cov: Array) -> Fixed:
    """Whiten the directions of a Gram matrix that stand well above a small share of its mean."""
    factor = inverse_cholesky(cov + _RIDGE * np.diag(np.diag(cov)))
    left = factor @ cov @ factor.T
    return Fixed(factor, dimension(left), float(np.trace(left) ** 2 - 1))


def dimensions_of_axes(task: Task) -> list[float]:
    """Return how many independent nodes each axis is worth, less the noise in its Gram matrix."""
    df, reciprocals = task.data.df, [1 / task.dimension(k) for k in range(len(task.covs))]
    # Each reciprocal is too large by the product of the others', over n − 1.
    corrected = [own - prod(others(reciprocals, k)) / df for k, own in enumerate(reciprocals)]
    least = 1 / np.array(task.data.sizes)
    return (1 / np.clip(np.divide(corrected, 1 - 1 / max(df, 2) ** 2), least, 1)).tolist()
