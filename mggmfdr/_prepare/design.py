"""The linear model of the cells' means, and the residuals from it.

The categorical covariate with the most levels is handled as a mean for each level, and not as
dummies, so that a mean for each of thousands of subjects costs little. Without one, all the
observations share one level, which is the intercept.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg, sparse

from mggmfdr._stack.scaling import Moments, cell_moments
from mggmfdr._stack.stack import KeyedSums, LocalStack, Stack, Sums
from mggmfdr._support.memory import require_memory
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

_REDUNDANT = 1e-9  # share of a covariate's spread that the others must leave unexplained
_EXPLAINED = 1e-12  # size of a residual, beside its cell's, that is the rounding error of the fit


@dataclass(frozen=True, eq=False)
class Design:
    """A design matrix, held as each observation's level and an orthonormal `basis`.

    The basis has shape (n, k). It spans the other covariates, once centred within the levels.
    """

    levels: Array
    basis: Array

    @classmethod
    def of(cls, levels: Array, columns: Array) -> "Design":
        """Build it from `levels`, numbered from 0 with none unused, and (n, k) `columns`."""
        centred = columns - columns.mean(axis=0)
        spread = np.linalg.norm(centred, axis=0)
        varies = spread > 1e-14 * np.linalg.norm(columns, axis=0)
        if not varies.any():
            return cls(levels, np.empty((len(levels), 0)))
        within = _centre_within(levels, centred[:, varies] / spread[varies])
        vectors, values, _ = linalg.svd(within, full_matrices=False)
        # The vectors of small singular values have lost some of their orthogonality to the levels.
        return cls(levels, np.linalg.qr(_centre_within(levels, vectors[:, values > _REDUNDANT]))[0])

    @classmethod
    def intercept(cls, nobs: int) -> "Design":
        """Return the model of one mean for all."""
        return cls(np.zeros(nobs, dtype=np.uint8), np.empty((nobs, 0)))

    @cached_property
    def counts(self) -> Array:
        """The number of observations at each level."""
        return np.bincount(self.levels)

    @property
    def rank(self) -> int:
        """The number of coefficients of each cell, the intercept included."""
        return len(self.counts) + self.basis.shape[1]

    @property
    def df(self) -> int:
        """The residual degrees of freedom, m: the observations less the coefficients."""
        return len(self.levels) - self.rank

    def hat(self, first: Array, second: Array) -> Array:
        """Return the rows `first` and columns `second` of the hat matrix, less 1 / n."""
        levels = self.levels[first, None]
        shared = (levels == self.levels[second]) / self.counts[levels]
        return shared + self.basis[first] @ self.basis[second].T - 1 / len(self.levels)

    def leverages(self) -> Array:
        """Return the diagonal of `hat`."""
        return 1 / self.counts[self.levels] + (self.basis**2).sum(axis=1) - 1 / len(self.levels)

    def level_means(self, values: Array) -> Array:
        """Average an array over the observations of each level."""
        means = _indicators(self.levels) @ values.reshape(len(values), -1) / self.counts[:, None]
        return means.reshape(-1, *values.shape[1:])

    def coefficients(self, values: Array) -> Array:
        """Return the (rank, ...) coefficients of (n, ...) `values` in an orthonormal basis."""
        means = self.level_means(values).T * np.sqrt(self.counts)
        return np.concatenate([means.T, np.tensordot(self.basis.T, values, 1)])

    def fitted(self, coefficients: Array) -> Array:
        """Return the (n, ...) fitted values for such `coefficients`."""
        means, slopes = np.split(coefficients, [len(self.counts)])
        fitted = (means.T / np.sqrt(self.counts)).T[self.levels]
        return fitted + np.tensordot(self.basis, slopes, 1) if len(slopes) else fitted

    def orthonormal_matrix(self) -> Array:
        """Return that basis as a matrix of shape (n, rank)."""
        return self.fitted(np.eye(self.rank))

    def residuals(self, stack: Stack, origin: Array, workers: Workers) -> Stack:
        """Fit every cell, measured from `origin`, and subtract the fit as the cells are read."""
        require_memory(
            2 * self.rank * origin.size,
            f"Fitting {self.rank:,} coefficients to each cell",
            "Use fewer covariates, or categories with fewer levels.",
        )
        sums, slopes = stack.reduce(partial(_sums_of_part, self, origin), workers)
        means = sums.stacked()
        means /= self.counts[:, None]
        return stack.edited(partial(_subtract, self, origin, means, slopes))


def conjugate_gradients(
    product: Callable[[Array], Array], residual: Array, floor: Array, most_steps: int
) -> Array:
    """Solve ``product(x) = residual`` for all the columns at once. The matrix may be singular.

    A column is done once the squares of its residual add up to less than its `floor`.
    """
    solution, direction, norms = np.zeros_like(residual), residual, (residual**2).sum(axis=0)
    for _ in range(most_steps):
        if not (active := norms > floor).any():
            break
        image = product(direction)
        curvature = (direction * image).sum(axis=0)
        active &= curvature > 1e-9 * (direction**2).sum(axis=0)
        step = np.divide(norms, curvature, out=np.zeros_like(norms), where=active)
        solution, residual = solution + step * direction, (residual - step * image) * active
        before, norms = norms, (residual**2).sum(axis=0)
        direction = residual + direction * norms / np.where(active, before, np.inf)
    return solution


def _indicators(levels: Array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(levels)), (levels, np.arange(len(levels)))))


def _centre_within(levels: Array, columns: Array) -> Array:
    return columns - (_indicators(levels) @ columns / np.bincount(levels)[:, None])[levels]


def _sums_of_part(design: Design, origin: Array, part: LocalStack) -> Sums:
    sums, slopes = KeyedSums(), np.zeros((design.basis.shape[1], origin.size))
    for piece in part.parts():
        block = (piece.read() - origin).reshape(piece.shape[0], -1)
        present, levels = np.unique(design.levels[piece.numbers], return_inverse=True)
        sums += dict(zip(present.tolist(), _indicators(levels) @ block, strict=True))
        slopes += design.basis[piece.numbers].T @ block
    return sums, slopes


def _subtract(
    design: Design, origin: Array, means: Array, slopes: Array, block: Array, numbers: Array
) -> Array:
    residuals = block - origin
    if len(means) > 1:
        residuals -= means[design.levels[numbers]].reshape(block.shape)
    else:
        residuals -= means.reshape(origin.shape)
    if len(slopes):
        residuals -= (design.basis[numbers] @ slopes).reshape(block.shape)
    return residuals


def adjusted(
    stack: Stack, design: Design, before: Moments, workers: Workers
) -> tuple[Stack, Moments]:
    """Return the residuals from the covariates, and their moments on m degrees of freedom."""
    if design.rank == 1:
        return stack, before
    stack = design.residuals(stack, before.mean, workers)
    after = cell_moments(stack, workers)
    rounding = _EXPLAINED * np.sqrt(before.variance) + 4 * np.finfo(float).eps * np.abs(before.mean)
    varies = (np.sqrt(np.maximum(after.variance, 0)) > rounding) & (before.variance > 0)
    variance = after.variance * (varies * (stack.shape[0] - 1) / design.df)
    return stack, after._replace(variance=variance)
