"""Anderson acceleration of a slow iteration, and coordinates in which covariances can take it."""

from collections import deque

import numpy as np

from mggmfdr._inference.axis import inverse_cholesky
from mggmfdr._typing import Array

_DEPTH = 20  # steps remembered
_LEAST_DEPTH = 3
_MOST_REMEMBERED = 2**24  # coordinates of all those steps, beyond which the depth is cut
_ROUNDING = 1e-9  # of the objective
_LONGEST_STEP = 2.0  # in any coordinate


class Logarithm:
    """A covariance matrix's logarithm, any extrapolation of which is positive definite.

    Matrices are given as whitening factors. Measuring from the factor `start` keeps the logarithms
    free of the nodes' units and collinearity.
    """

    def __init__(self, start: Array) -> None:
        self._start, self._inverse = start, np.linalg.inv(start)

    def of(self, factor: Array, *, up_to_scale: bool = False) -> Array:
        """Return the logarithm as a vector."""
        _, singular, vectors = np.linalg.svd(factor @ self._inverse)
        logs = -2 * np.log(singular)
        return ((vectors.T * (logs - logs.mean() * up_to_scale)) @ vectors).ravel()

    def factor(self, logarithm: Array) -> Array:
        """Return the factor that has this logarithm."""
        values, vectors = np.linalg.eigh(logarithm.reshape(self._start.shape))
        return inverse_cholesky((vectors * np.exp(values)) @ vectors.T) @ self._start


class Anderson:
    """Proposes where an iteration that began at `point` should go on from."""

    def __init__(self, point: Array) -> None:
        self._point = point
        depth = min(max(_MOST_REMEMBERED // len(point), _LEAST_DEPTH), _DEPTH)
        self._history: deque[tuple[Array, Array]] = deque(maxlen=depth + 1)
        self._objective = np.inf

    def next(self, image: Array, objective: float) -> Array:
        """Take the iteration's image of the last proposal, and that proposal's objective."""
        if objective > self._objective + _ROUNDING and len(self._history) > 1:
            # The extrapolation went uphill, so go back to the plain step.
            self._point = self._history[-1][0]
            self._history.clear()
        else:
            self._objective = objective
            self._history.append((image, image - self._point))
            self._point = image - self._extrapolation()
        return self._point

    def _extrapolation(self) -> Array:
        """Combine the last steps so as to make the residual least."""
        images, residuals = zip(*self._history, strict=True)
        if len(images) == 1:
            return np.zeros_like(images[0])
        weights = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-10)[0]
        step = weights @ np.diff(images, axis=0)
        return step / max(1.0, np.abs(step).max() / _LONGEST_STEP)
