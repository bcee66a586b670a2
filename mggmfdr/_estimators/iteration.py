"""What iterations towards the maximum likelihood share: a step, its size, and acceleration."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from mggmfdr._core.covariance import inverse_cholesky
from mggmfdr._stack.blocks import whiten
from mggmfdr._support.memory import SMALL_ALLOCATION, spare_cells
from mggmfdr._typing import Array

_DEPTH = 20  # steps remembered
_LEAST_DEPTH = 3
_MOST_REMEMBERED = 2**24  # coordinates of all those steps, beyond which the depth is cut
_WORKING_COPIES, _COPIES_FOR_A_STEP = 30, 5  # of the coordinates, at the iteration's peak
_ROUNDING = 1e-9  # of the objective
_LONGEST_STEP = 2.0  # in any coordinate


def refitted(factor: Array, whitened: Array, start: Array, runaway: float) -> Array | None:
    """Return `factor` updated so that the Gram matrix `whitened` becomes the identity.

    Return None if the likelihood has no maximum. That shows in a singular matrix, or in nodes whose
    scales have moved apart by more than the ratio `runaway` since the factor `start`.
    """
    try:
        factor = whiten(factor.copy(), [inverse_cholesky(whitened)])
    except linalg.LinAlgError:
        return None
    return factor if np.ptp(np.log(np.diag(factor) / np.diag(start))) <= np.log(runaway) else None


def movement(before: Array, after: Array) -> float:
    """Return how far a change in the partial correlations moves the statistics, for one sample."""
    # The derivative of ρ / √(1 − ρ²) is (1 − ρ²) to the power −3/2.
    slack = 1 - after**2
    return (np.abs(after - before) / np.maximum(slack * np.sqrt(slack), 1e-3)).max(initial=0)


class _Logarithm:
    """A covariance matrix's logarithm, any extrapolation of which is positive definite.

    Matrices are given as whitening factors. Measuring from the factor `start` keeps the logarithms
    free of the nodes' units and collinearity.
    """

    def __init__(self, start: Array) -> None:
        self._start, self._inverse = start, np.linalg.inv(start)

    def of(self, factor: Array, up_to_scale: bool) -> Array:
        """Return the logarithm as a vector."""
        _, singular, vectors = np.linalg.svd(factor @ self._inverse)
        logs = -2 * np.log(singular)
        return ((vectors.T * (logs - logs.mean() * up_to_scale)) @ vectors).ravel()

    def factor(self, logarithm: Array) -> Array:
        """Return the factor that has this logarithm."""
        values, vectors = np.linalg.eigh(logarithm.reshape(self._start.shape))
        return inverse_cholesky((vectors * np.exp(values)) @ vectors.T) @ self._start


class Acceleration:
    """Anderson acceleration of a fixed-point iteration that began at some whitening `factors`.

    The iteration may also have `extra` plain coordinates, which began at zero.
    """

    def __init__(self, factors: Sequence[Array], extra: int = 0, up_to_scale: bool = False) -> None:
        self._logarithms, self._up_to_scale = [*map(_Logarithm, factors)], up_to_scale
        self._ends = np.cumsum([factor.size for factor in factors])
        self._point = np.zeros(self._ends[-1] + extra)
        depth = min(max(_MOST_REMEMBERED // len(self._point), _LEAST_DEPTH), _DEPTH)
        if depth * len(self._point) > SMALL_ALLOCATION:  # rather be slow than run out of memory
            room = spare_cells() / len(self._point) - _WORKING_COPIES
            depth = int(np.clip(room / _COPIES_FOR_A_STEP, 0, depth))
        self._history: deque[tuple[Array, Array]] = deque(maxlen=depth + 1)
        self._objective = np.inf

    def next(
        self, factors: Sequence[Array], objective: float, *extra: Array
    ) -> tuple[list[Array], Array]:
        """Return the factors and the extra coordinates from which to take the next step.

        `factors` and `extra` are the result of one step from the last proposal. `objective`, which
        is minimised, is the value at that proposal.
        """
        if objective > self._objective + _ROUNDING and len(self._history) > 1:
            # The extrapolation went uphill, so go back to the plain step.
            self._point = self._history[-1][0]
            self._history.clear()
        else:
            pairs = zip(self._logarithms, factors, strict=True)
            logs = (logarithm.of(factor, self._up_to_scale) for logarithm, factor in pairs)
            image = np.concatenate([*logs, *extra])
            self._objective = objective
            self._history.append((image, image - self._point))
            self._point = image - self._extrapolation()
        *pieces, rest = np.split(self._point, self._ends)
        return list(map(_Logarithm.factor, self._logarithms, pieces)), rest

    def _extrapolation(self) -> Array:
        """Combine the last steps so as to make the residual least."""
        images, residuals = zip(*self._history, strict=True)
        if len(images) == 1:
            return np.zeros_like(images[0])
        weights = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-10)[0]
        step = weights @ np.diff(images, axis=0)
        return step / max(1.0, np.abs(step).max() / _LONGEST_STEP)
