"""Updating the matrix f(C⁻¹V) C⁻¹ when C and V each lose a term of rank one. This is ours.

If f(λ) is a sum of simple fractions, Re Σ w / (λ − z), the matrix is Re Σ w (V − z C)⁻¹. Woodbury's
identity updates each of those inverses, at a small part of the cost of new eigenvalues.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mggmfdr._typing import Array

_POLES = 14
_ACCURACY = 1e-9  # of the fractions, relative to f
_MOST_LEVERAGE = 0.75  # in C, of the term that it loses


def _rank_one(matrices: Array) -> Array | None:
    """Return each x for which x x′ is one of some semidefinite `matrices`; or else None."""
    diagonals, every = np.einsum("gii->gi", matrices), np.arange(len(matrices))
    pivots, traces = diagonals.argmax(axis=1), diagonals.sum(axis=1)
    vectors = matrices[every, pivots] / np.sqrt(diagonals[every, pivots].clip(1e-300))[:, None]
    return vectors if (np.abs(traces - (vectors**2).sum(axis=1)) <= 1e-8 * traces).all() else None


@dataclass(frozen=True, eq=False)
class RankOneUpdates:
    """The `totals` C and V, their `result`, and f's `poles` z and `weights` w.

    The columns of `basis` turn C into the identity, and V into the diagonal of `eigenvalues`.
    """

    totals: tuple[Array, Array]
    result: Array
    basis: Array
    eigenvalues: Array
    poles: Array
    weights: Array

    @classmethod
    def of(
        cls, first: Array, second: Array, function: Callable[[Array], Array], branch: complex
    ) -> "RankOneUpdates | None":
        """Fit the fractions to a `function` with this `branch` point; None if they miss it."""
        eigenvalues, basis = linalg.eigh(second, first)
        largest = max(eigenvalues[-1] / (1 - _MOST_LEVERAGE), 1.0)
        # The poles lie along the branch cut, and crowd towards its start.
        reach = np.arccosh(1 + 2 * largest / branch.imag)
        poles = branch.real + 1j * branch.imag * np.cosh(reach * (np.arange(_POLES) + 0.5) / _POLES)
        low, high = np.arcsinh((np.array([0, largest]) - branch.real) / branch.imag)
        grid = branch.real + branch.imag * np.sinh(np.linspace(low, high, 30 * _POLES))
        terms = 1 / (grid[:, None] - poles) / function(grid)[:, None]
        terms = np.hstack([terms.real, -terms.imag])
        weights = np.linalg.lstsq(terms, np.ones(len(grid)), rcond=1e-13)[0]
        if np.abs(terms @ weights - 1).max() > _ACCURACY:
            return None
        result, weights = (
            basis * function(eigenvalues) @ basis.T,
            weights.reshape(2, -1).T @ [1, 1j],
        )
        return cls((first, second), result, basis, eigenvalues, poles, weights)

    def without(self, *rests: Array) -> Array | None:
        """Return the result for stacks of what is left of C and V; None if they lost too much."""
        first, second = (_rank_one(x - y) for x, y in zip(self.totals, rests, strict=True))
        if first is None or second is None:
            return None
        lost = np.stack([first, second], axis=1) @ self.basis
        if (lost[:, 0] ** 2).sum(axis=1).max() > _MOST_LEVERAGE:
            return None
        # V − z C gains z u u′ − v v′. The arrays below have an item for each refit and each pole.
        solved = lost[:, None] / (self.eigenvalues - self.poles[:, None])[:, None]
        inner = solved @ lost.swapaxes(1, 2)[:, None]
        inner[..., 0, 0] += 1 / self.poles
        inner[..., 1, 1] -= 1
        left = np.concatenate([solved.real, solved.imag], axis=2)
        left = (left.reshape(-1, len(self.basis)) @ self.basis.T).reshape(left.shape)
        mixing = np.linalg.inv(inner) * self.weights[:, None, None]
        right = np.block([[mixing.real, -mixing.imag], [-mixing.imag, -mixing.real]]) @ left
        left, right = (x.reshape(len(lost), -1, len(self.basis)) for x in (left, right))
        return self.result - left.swapaxes(1, 2) @ right
