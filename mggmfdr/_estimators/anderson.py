"""Anderson acceleration of an iteration on a covariance matrix, where that is slow.

The matrix is extrapolated through its logarithm, which keeps it positive definite.
"""

from collections import deque

import numpy as np

from mggmfdr._inference.axis import inverse_cholesky
from mggmfdr._typing import Array

_DEPTH = 20
_ROUNDING = 1e-9  # of the objective
_LONGEST_STEP = 2.0  # in any entry of the logarithm


class Anderson:
    """Proposes where to go on from. Matrices are given as whitening factors, and up to scale."""

    def __init__(self, start: Array) -> None:
        # Measuring from the start keeps the logarithms free of the nodes' units and collinearity.
        self._start, self._inverse = start, np.linalg.inv(start)
        self._point = np.zeros(start.size)
        self._history: deque[tuple[Array, Array]] = deque(maxlen=_DEPTH + 1)
        self._objective = np.inf

    def next(self, factor: Array, objective: float) -> Array:
        """Take the iteration's image of the last proposal, and that proposal's objective."""
        if objective > self._objective + _ROUNDING and len(self._history) > 1:
            # The extrapolation went uphill. A plain step never does, so go back to that.
            point = self._history[-1][0]
            self._history.clear()
        else:
            self._objective, image = objective, self._logarithm(factor)
            self._history.append((image, image - self._point))
            point = image - self._extrapolation()
        self._point = point
        values, vectors = np.linalg.eigh(point.reshape(factor.shape))
        return inverse_cholesky((vectors * np.exp(values)) @ vectors.T) @ self._start

    def _logarithm(self, factor: Array) -> Array:
        _, singular, vectors = np.linalg.svd(factor @ self._inverse)
        logs = -2 * np.log(singular)
        return ((vectors.T * (logs - logs.mean())) @ vectors).ravel()

    def _extrapolation(self) -> Array:
        """Combine the last steps so as to make the residual least."""
        images, residuals = (np.array(each) for each in zip(*self._history, strict=True))
        if len(images) == 1:
            return np.zeros_like(images[0])
        weights = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-10)[0]
        step = weights @ np.diff(images, axis=0)
        return step / max(1.0, np.abs(step).max() / _LONGEST_STEP)
