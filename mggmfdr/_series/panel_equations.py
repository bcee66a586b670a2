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
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse import linalg as sparse_linalg

from mggmfdr._prepare.segments import Segments
from mggmfdr._typing import Array

_LONGEST_LAG = 64  # beyond which occasions are taken as unrelated
_CELLS_AT_ONCE = 2**20
_FEW_NODES = 14  # up to which the whole Jacobian is quicker than GMRES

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

    def responses(self, weights: Array, covariances: Array, coefficients: Array) -> Array:
        """Return how `expected` responds to small changes in Γ(0) and B, or to stacks of them."""
        reach, change = self.reach, covariances
        total = np.multiply.outer(weights[..., reach], change)
        for lag in range(1, reach + 1):
            change = (
                change @ self.coefficients + self.autocovariances[reach + lag - 1] @ coefficients
            )
            total += np.multiply.outer(weights[..., reach + lag], change)
            total += np.multiply.outer(weights[..., reach - lag], change.swapaxes(-1, -2))
        return total

    def jacobian(self, weights: Array) -> Array:
        """Return the matrix of those responses, from `split` parameters to `as_equations`."""
        size, reach, powers = len(self.covariance), self.reach, self._powers
        (first, second), left = np.triu_indices(size), self.autocovariances[reach:-1]
        places = np.arange(count := len(first))
        # The transpose is filled, with a row for each parameter. LAPACK then takes it with no copy.
        out = np.empty((count + size**2,) * 2)
        equations: Any = (slice(count), first * size + second), (slice(count, None), slice(None))
        for own, (columns, entries) in zip(weights, equations, strict=True):
            sides = np.array([own[reach:], np.append(0, own[reach - 1 :: -1])])  # lags h, and −h
            by_covariance, (ahead, behind) = (
                np.zeros((count, size, size)),
                np.tensordot(sides, powers, 1),
            )
            for k, m, share in (first, second, 1), (second, first, (first != second)[:, None]):
                by_covariance[places, k] += ahead[m] * share
                by_covariance[places, :, k] += behind[m] * share
            out[:count, columns] = by_covariance.reshape(count, -1)[:, entries]
            # d(Bʰ) is the sum of Bᵃ dB Bᵇ over a + b + 1 = h.
            ahead, behind = (np.tensordot(linalg.hankel(x[1:]), powers[:-1], 1) for x in sides)
            for rows, own_left in zip(np.split(out[count:], size), left.T, strict=True):
                changes = own_left @ ahead.swapaxes(0, 1) + behind.transpose(1, 2, 0) @ own_left.T
                rows[:, columns] = changes.reshape(size, -1)[:, entries]
        return out.T

    def split(self, steps: Array) -> tuple[Array, Array]:
        """Return the changes in Γ(0) and in B, given Γ(0)'s upper triangle and then all of B."""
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
    """The `model` that solves the equations with these `weights`."""

    model: Autoregression
    weights: Array

    @property
    def covariance(self) -> Array:
        """The covariance matrix of [x_t, x_t−1]."""
        return _with_past(self.model.covariance, self.model.covariance @ self.model.coefficients)

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        return linalg.lu_factor(self.model.jacobian(self.weights), True, check_finite=False)

    def steps(self, changes: Array) -> Array:
        """Return Newton's step for each of some `changes` in the moments, of shape (2, k, p, p)."""
        equations = as_equations(*np.moveaxis(changes, 1, -1))
        if not equations.size:
            return equations.T
        lu, pivots = self._factors
        # SciPy shifts the pivots in place while it solves, so threads must not share them.
        return linalg.lu_solve((lu, pivots.copy()), equations, check_finite=False).T

    def covariance_changes(self, steps: Array) -> Array:
        """Return how `covariance` responds to such `steps`, to first order."""
        at_0, coefficients = self.model.split(steps)
        at_1 = at_0 @ self.model.coefficients + self.model.covariance @ coefficients
        return _with_past(at_0, at_1)


def _with_past(at_0: Array, at_1: Array) -> Array:
    return np.block([[at_0, at_1.swapaxes(-1, -2)], [at_1, at_0]])


def as_equations(at_0: Array, at_1: Array) -> Array:
    """Stack the distinct entries of two moments, whose first two axes run over the nodes."""
    rest = at_1.reshape(len(at_1) ** 2, *at_1.shape[2:])
    return np.concatenate([at_0[np.triu_indices(len(at_0))], rest])


def _newton_step(model: Autoregression, weights: Array, error: Array) -> Array:
    """Return the step that removes the `error`, to first order. A singular model gives NaN.

    With many nodes, GMRES finds it from a few dozen responses, and spares the Jacobian.
    """
    if (size := len(model.covariance)) > _FEW_NODES:
        precision, count = np.linalg.pinv(model.covariance, hermitian=True), len(error) - size**2

        def step(changes: Array) -> Array:
            """Take changes in Γ(0) B for those in B, which frees GMRES of Γ(0)'s condition."""
            return np.append(changes[:count], precision @ changes[count:].reshape(size, size))

        def response(changes: Array) -> Array:
            return as_equations(*model.responses(weights, *model.split(step(changes))))

        operator = sparse_linalg.LinearOperator((len(error),) * 2, response, dtype=float)
        found, failed = sparse_linalg.gmres(operator, error, rtol=1e-6, restart=200, maxiter=1)
        if not failed:
            return step(found)
    *_, found, singular = linalg.lapack.dgesv(model.jacobian(weights), error)
    return np.full_like(error, np.nan) if singular else found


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
        if np.abs(error).max() < _TOLERANCE * np.abs(moments).max():
            return Solution(model, weights) if model.is_stationary else None
        step = _newton_step(model, weights, error)
        while not distance(model.moved(length * step)) < np.linalg.norm(error):
            if (length := length / 2) < _LEAST_LENGTH:
                return None
        model = model.moved(length * step)
    return None
