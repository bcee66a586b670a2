"""Means and polynomial trends of many series at once.

The series are stacked, and series k has the rows ``starts[k]:starts[k + 1]``. None is empty.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mggmfdr._prepare.design import Design
from mggmfdr._typing import Array

_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Segments:
    """Where each series `starts`, and the `times` of all their rows."""

    starts: Array
    times: Array

    @classmethod
    def of(cls, lengths: Array, times: Array) -> "Segments":
        """Stack series of these `lengths`."""
        return cls(np.append(0, np.cumsum(lengths)), times)

    @cached_property
    def lengths(self) -> Array:
        """The number of rows in each series."""
        return np.diff(self.starts)

    @cached_property
    def owners(self) -> Array:
        """The series of each row."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @property
    def positions(self) -> Array:
        """Each row's place in its series, from 0."""
        return np.arange(len(self.owners)) - self.starts[self.owners]

    def sums(self, values: Array) -> Array:
        """Add up the rows of each series."""
        return np.add.reduceat(values, self.starts[:-1])

    def polynomials(self, degree: int) -> Array:
        """Return the polynomials in time of degree 0 to `degree`, orthonormal in each series.

        They are the columns of the result. One that a series is too short for is zero there.
        """
        times = self.times - self.times[self.starts[self.owners]]
        times = times / np.maximum.reduceat(times, self.starts[:-1]).clip(1e-300)[self.owners]
        basis = np.empty((len(times), degree + 1), order="F")
        basis[:, 0] = self.lengths[self.owners] ** -0.5
        for k in range(1, degree + 1):
            # By the three-term recurrence, it is already orthogonal to all but the last two.
            raised = (times - 0.5)[:, None] * basis[:, k - 1 : k]
            column = self.residuals(raised, basis[:, max(k - 2, 0) : k])[:, 0]
            norms = np.sqrt(self.sums(column**2))
            basis[:, k] = column / np.where(norms > _ROUNDING, norms, np.inf)[self.owners]
        return basis

    def residuals(self, values: Array, basis: Array) -> Array:
        """Project out of `values` a `basis` whose columns are orthonormal in each series."""
        for column in basis.T:
            values = values - column[:, None] * self.sums(column[:, None] * values)[self.owners]
        return values

    def adjusted(self, values: Array, basis: Array, covariates: Array) -> tuple[Array, int]:
        """Also regress out `covariates`, with slopes that all the series share. Count those."""
        values, rest = self.residuals(values, basis), self.residuals(covariates, basis)
        spread = np.linalg.norm(covariates - covariates.mean(axis=0), axis=0)
        rest = rest[:, np.linalg.norm(rest, axis=0) > _ROUNDING * spread]
        shared = Design.of(self.owners, rest[:, np.ptp(rest, axis=0) > 0]).basis
        return values - shared @ (shared.T @ values), shared.shape[1]
