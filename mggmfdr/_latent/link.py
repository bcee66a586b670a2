"""The link between latent correlations R and those of the scores, Q, and blends of the two.

By Mehler's formula, two functions of standard normal variables with correlation R have the
covariance Σₘ aₘ bₘ Rᵐ, where a and b are their coefficients in normalised Hermite polynomials.
Solving that for R gives a method-of-moments estimate of the polychoric correlation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from mggmfdr._kernels.latent import map_correlations
from mggmfdr._typing import Array

TERMS = 40
_LARGEST = 0.99  # correlation, up to which so many terms are enough
_BISECTIONS = 45
_LEAST_SLOPE = 0.02  # as a share of the slope at zero


@dataclass(frozen=True, eq=False)
class Link:
    """Each pair's Q as a power series in R, with `coefficients` of shape (terms, nodes, nodes).

    Q is taken over so many `samples`.
    """

    coefficients: Array
    samples: int

    def __call__(self, latent: Array) -> Array:
        """Return the scores' correlation matrix for a `latent` one."""
        observed = self._series(latent)
        np.fill_diagonal(observed, 1.0)
        return observed

    def _series(self, latent: Array | float) -> Array:
        return latent * polynomial.polyval(latent, self.coefficients, tensor=False)

    def slopes(self, latent: Array) -> Array:
        """Return dQ / dR."""
        derivative = self.coefficients * np.arange(1, len(self.coefficients) + 1)[:, None, None]
        slopes = polynomial.polyval(latent, derivative, tensor=False)
        return np.maximum(slopes, _LEAST_SLOPE * self._first)

    @property
    def _first(self) -> Array:
        return self.coefficients[0].clip(1e-6)  # zero if two nodes never vary in the same stratum

    @property
    def one_count(self) -> Array:
        """About how far one sample with the rare answer on both nodes moves their Q.

        For yes/no items with the share p, that is 1 / (N p (1 − p)), and a₁⁻⁴ is close to it.
        """
        return 1 / (self.samples * self._first**2)

    def inverse(self, observed: Array) -> Array:
        """Return the latent correlations that give the `observed` ones."""
        # An empty cell of a 2 × 2 table puts Q at the end of its range, where R would be ±1. So Q
        # is kept about half a count inside, as the usual continuity correction keeps it.
        margin = self.one_count / 2
        least = np.minimum(self._series(-_LARGEST) + margin, 0)
        target = observed.clip(least, np.maximum(self._series(_LARGEST) - margin, 0))
        latent = np.zeros_like(observed)
        for step in _LARGEST / 2 ** np.arange(1, _BISECTIONS):
            latent += step * np.sign(target - self._series(latent))
        # Coarsening can only weaken a correlation (Lancaster, 1957).
        return np.where(np.abs(latent) > np.abs(observed), latent, observed)


@dataclass(frozen=True, eq=False)
class Blend:
    """The matrix M = t R + (1 − t) Q, where t is the `weight`, and how it responds to the data.

    A refit keeps the thresholds, and moves R by the change in Q over the link's `slopes`. Each
    pair's change is first multiplied by its entry of `inflation`, which is 1 except for rare
    categories.
    """

    link: Link
    observed: Array
    latent: Array
    slopes: Array
    inflation: Array
    weight: float

    @classmethod
    def of(cls, link: Link, observed: Array, inflation: Array, weight: float = 0.0) -> "Blend":
        """Find the latent correlations for the `observed` ones."""
        latent = link.inverse(observed)
        return cls(link, observed, latent, link.slopes(latent), inflation, weight)

    def refitted(self, observed: Array) -> "Blend":
        """Return the same blend for other `observed` correlations."""
        return self.of(self.link, observed, self.inflation, self.weight)

    @cached_property
    def matrix(self) -> Array:
        """M."""
        return self.observed + self.weight * (self.latent - self.observed)

    @cached_property
    def gains(self) -> Array:
        """Each pair's change in M, for a unit change in Q."""
        gains = self.inflation * (1 - self.weight + self.weight / self.slopes)
        np.fill_diagonal(gains, 1.0)
        return gains

    def __call__(self, grams: Array) -> Array:
        """Map a stack of the scores' Gram matrices to those whose correlations are blended."""
        intercepts = self.matrix - self.gains * self.observed
        return map_correlations(np.ascontiguousarray(grams), intercepts, self.gains)
