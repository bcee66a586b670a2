"""The moment equations of a short panel, and their solution. This is ours.

With row vectors, a stationary VAR(1) is x_t = x_t−1 B + ε, and E[x_u′ x_u+h] = Γ(h) = Γ(0) Bʰ. Any
sum of products Σ W_uv x_u′ x_v therefore has the expectation Σ w(h) Γ(h), where w(h) adds up the
W_uv whose occasions lie h apart. Removing a subject's mean or trend only changes those weights. So
the residuals' products at the lags 0 and 1 give two matrix equations for Γ(0) and B, which allow
exactly for what was removed.

Weights are held along a last axis that runs from the lag −H to H.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from mggmfdr._prepare.segments import Segments
from mggmfdr._typing import Array

_LONGEST_LAG = 64  # beyond which occasions are taken as unrelated
_CELLS_AT_ONCE = 2**20
_TOLERANCE, _MOST_STEPS, _LEAST_LENGTH = 1e-11, 60, 2**-12


def lag_weights(segments: Segments, steps: Array, basis: Array) -> Array:
    """Return each series' weights, with the shape (3, series, lags).

    They are for its residuals' products at lag 0, for those at lag 1, and for its squared mean.
    `steps` count the occasions' intervals, and `basis` spans what is removed from each series.
    """
    spans = segments.sums(np.where(segments.positions > 0, np.diff(steps, prepend=0), 0))
    reach = int(np.clip(spans.max(), 1, _LONGEST_LAG))
    weights = np.empty((3, len(spans), 2 * reach + 1))
    for length in np.unique(segments.lengths):
        alike = np.flatnonzero(segments.lengths == length)
        for chosen in np.array_split(
            alike, min(len(alike), -(-len(alike) * length**2 // _CELLS_AT_ONCE))
        ):
            rows = segments.starts[chosen, None] + np.arange(length)
            lags = steps[rows][:, None, :] - steps[rows][:, :, None]
            projection = np.eye(length) - basis[rows] @ basis[rows].swapaxes(1, 2)
            near = np.abs(lags) <= reach
            slots = (np.arange(len(chosen))[:, None, None] * (2 * reach + 1) + lags + reach)[near]
            forms = projection, projection @ (lags == 1) @ projection, near / length**2
            for out, form in zip(weights, forms, strict=True):
                out[chosen] = np.bincount(slots, form[near], out[chosen].size).reshape(
                    len(chosen), -1
                )
    return weights


@dataclass(frozen=True, eq=False)
class Autoregression:
    """A VAR(1) with the `covariance` Γ(0) and the `coefficients` B, up to the lag `reach`."""

    covariance: Array
    coefficients: Array
    reach: int

    @cached_property
    def _powers(self) -> Array:
        powers = [np.eye(len(self.covariance))]
        for _ in range(self.reach):
            powers.append(powers[-1] @ self.coefficients)
        return np.array(powers)

    @cached_property
    def autocovariances(self) -> Array:
        """Γ(h), for h from −`reach` to `reach`."""
        forward = self.covariance @ self._powers
        return np.concatenate([forward[:0:-1].swapaxes(1, 2), forward])

    @property
    def is_stationary(self) -> bool:
        """Whether Γ(0) and the innovations' covariance are positive definite, so B is stable."""
        innovations = self.covariance - self.coefficients.T @ self.covariance @ self.coefficients
        return all(np.linalg.eigvalsh(x)[0] > 0 for x in (self.covariance, innovations))

    def expected(self, weights: Array) -> Array:
        """Return Σ w(h) Γ(h)."""
        return np.tensordot(weights, self.autocovariances, 1)

    def derivative(self, weights: Array) -> Array:
        """Differentiate `expected` by the upper triangle of Γ(0), and then by B.

        The result has the shape (nodes, nodes, parameters).
        """
        size, reach, powers = len(self.covariance), self.reach, self._powers
        identity, upper = np.eye(size), np.triu_indices(size)

        def one_side(side: Array) -> Array:
            """Differentiate Σ side[h] Γ(0) Bʰ, over h from 0."""
            by_covariance = np.einsum("ik,lj->ijkl", identity, np.tensordot(side, powers, 1))
            by_covariance = by_covariance + by_covariance.swapaxes(2, 3) * (1 - identity)
            # d(Bʰ) is the sum of Bᵃ dB Bᵇ over a + b + 1 = h.
            right = np.tensordot(linalg.hankel(side[1:]), powers[:-1], 1)
            by_coefficients = np.tensordot(self.autocovariances[reach:-1], right, (0, 0))
            by_coefficients = by_coefficients.transpose(0, 3, 1, 2).reshape(size, size, -1)
            return np.concatenate(
                [by_covariance[:, :, upper[0], upper[1]], by_coefficients], axis=2
            )

        backward = np.append(0, weights[reach - 1 :: -1])
        return one_side(weights[reach:]) + one_side(backward).swapaxes(0, 1)

    def split(self, steps: Array) -> tuple[Array, Array]:
        """Return the changes in Γ(0) and in B. A last axis has the order of `derivative`."""
        size, count = len(self.covariance), steps.shape[:-1]
        covariances, (rows, columns) = np.empty((*count, size, size)), np.triu_indices(size)
        covariances[..., rows, columns] = covariances[..., columns, rows] = steps[..., : len(rows)]
        return covariances, steps[..., len(rows) :].reshape(*count, size, size)

    def moved(self, step: Array) -> "Autoregression":
        """Add a step in the parameters."""
        covariance, coefficients = self.split(step)
        return Autoregression(
            self.covariance + covariance, self.coefficients + coefficients, self.reach
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """The `model` that solves the equations, and the `inverse` of their Jacobian there."""

    model: Autoregression
    inverse: Array

    @property
    def covariance(self) -> Array:
        """The covariance matrix of [x_t, x_t−1]."""
        return _with_past(self.model.covariance, self.model.covariance @ self.model.coefficients)

    def steps(self, changes: Array) -> Array:
        """Return Newton's step for each of some `changes` in the moments, of shape (2, k, p, p)."""
        return as_equations(*np.moveaxis(changes, 1, -1)).T @ self.inverse.T

    def covariance_changes(self, changes: Array) -> Array:
        """Return how `covariance` responds to such `changes`, to first order."""
        at_0, coefficients = self.model.split(self.steps(changes))
        at_1 = at_0 @ self.model.coefficients + self.model.covariance @ coefficients
        return _with_past(at_0, at_1)


def _with_past(at_0: Array, at_1: Array) -> Array:
    return np.block([[at_0, at_1.swapaxes(-1, -2)], [at_1, at_0]])


def as_equations(at_0: Array, at_1: Array) -> Array:
    """Stack the distinct entries of two moments, whose first two axes run over the nodes."""
    return np.concatenate([at_0[np.triu_indices(len(at_0))], *at_1])


def solve(moments: Array, weights: Array) -> Solution | None:
    """Find the stationary model whose two `moments` are as observed, given their `weights`.

    Return None if there is none. Newton's steps start from independent occasions, and are halved
    until they bring the moments nearer.
    """
    covariance, reach = moments[0] / weights[0, weights.shape[1] // 2], weights.shape[1] // 2
    model = Autoregression(covariance, np.zeros_like(covariance), reach)

    def misfit(candidate: Autoregression) -> Array:
        return as_equations(*(moments - candidate.expected(weights)))

    def distance(candidate: Autoregression) -> float:
        with np.errstate(over="ignore", invalid="ignore"):  # a long step may explode
            return float(np.linalg.norm(misfit(candidate)))

    for _ in range(_MOST_STEPS):
        error, length = misfit(model), 1.0
        *factors, singular = linalg.lapack.dgetrf(as_equations(*map(model.derivative, weights)))
        if singular:
            return None
        if np.abs(error).max() < _TOLERANCE * np.abs(moments).max():
            inverse = linalg.lapack.dgetri(*factors)[0]
            return Solution(model, inverse) if model.is_stationary else None
        step = linalg.lu_solve(factors, error)
        while not distance(model.moved(length * step)) < np.linalg.norm(error):
            if (length := length / 2) < _LEAST_LENGTH:
                return None
        model = model.moved(length * step)
    return None
