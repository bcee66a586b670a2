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

from mggmfdr._series.segments import Segments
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

    def moved(self, step: Array) -> "Autoregression":
        """Add a step in the parameters, in the order of `derivative`."""
        size, change = len(self.covariance), np.zeros_like(self.covariance)
        change[np.triu_indices(size)] = step[: -(size**2)]
        covariance = self.covariance + change + np.triu(change, 1).T
        coefficients = self.coefficients + step[-(size**2) :].reshape(size, size)
        return Autoregression(covariance, coefficients, self.reach)


def as_equations(at_0: Array, at_1: Array) -> Array:
    """Stack the distinct entries of two moments, whose first two axes run over the nodes."""
    return np.concatenate([at_0[np.triu_indices(len(at_0))], at_1.reshape(-1, *at_1.shape[2:])])


def solve(moments: Array, weights: Array) -> tuple[Autoregression, Array] | None:
    """Find the stationary model whose two `moments` are as observed, given their `weights`.

    Return it with the inverse of the equations' Jacobian, or None if there is none. Newton's steps
    start from independent occasions, and are halved until they bring the moments nearer.
    """
    covariance, reach = moments[0] / weights[0, weights.shape[1] // 2], weights.shape[1] // 2
    model = Autoregression(covariance, np.zeros_like(covariance), reach)

    def misfit(candidate: Autoregression) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return as_equations(*(moments - candidate.expected(weights)))

    for _ in range(_MOST_STEPS):
        error, length = misfit(model), 1.0
        *factors, singular = linalg.lapack.dgetrf(as_equations(*map(model.derivative, weights)))
        if singular:
            return None
        if np.abs(error).max() < _TOLERANCE * np.abs(moments).max():
            return (model, linalg.lapack.dgetri(*factors)[0]) if model.is_stationary else None
        step = linalg.lu_solve(factors, error)
        while not np.linalg.norm(misfit(model.moved(length * step))) < np.linalg.norm(error):
            if (length := length / 2) < _LEAST_LENGTH:
                return None
        model = model.moved(length * step)
    return None
