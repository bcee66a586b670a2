"""The ordered probit model of one coarse variable (McCullagh, 1980).

The variable records which interval a latent value fell in, and that value is x′β plus a standard
normal error. Each stratum, such as a subject or a site, has thresholds of its own. With no numeric
covariate they follow from the categories' shares alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from mggmfdr._kernels.latent import hermite_coefficients
from mggmfdr._prepare.design import Design
from mggmfdr._typing import Array

_MOST_CATEGORIES, _BIN_WIDTH = 25, 0.25  # beyond so many, values are binned by their normal scores
# A normal prior on the slope of each covariate of unit variance. It keeps the slopes finite where
# a covariate separates the categories, and hardly matters elsewhere.
_PRIOR_VARIANCE = 25.0
_TOLERANCE, _MOST_STEPS = 1e-16, 100


def _categories(values: Array) -> Array:
    """Number the distinct values from 0, joining neighbours if there are very many."""
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(counts) <= _MOST_CATEGORIES:
        return codes
    half = _MOST_CATEGORIES // 2
    scores = special.ndtri((counts.cumsum() - counts / 2) / len(values))
    return (np.rint(scores / _BIN_WIDTH).clip(-half, half).astype(np.int64) + half)[codes]


def _density(x: Array) -> Array:
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def _mass(low: Array, high: Array) -> Array:
    """Return Φ(high) − Φ(low), from the lower tail, which keeps its digits."""
    sign = np.where(low > 0, -1.0, 1.0)
    return sign * (special.ndtr(sign * high) - special.ndtr(sign * low))


@dataclass(frozen=True, eq=False)
class OrderedProbit:
    """The fitted model of one variable.

    Attributes
    ----------
    thresholds : ndarray
        The upper limit of each category that occurs in each stratum, stratum by stratum. The last
        of each stratum is infinite.
    starts : ndarray
        Where each stratum's thresholds start.
    slopes : ndarray
        β, for the columns of the design's basis.
    """

    thresholds: Array
    starts: Array
    slopes: Array

    @classmethod
    def fit(cls, values: Array, design: Design) -> tuple["OrderedProbit", Array]:
        """Fit the `values`, with the design's levels as strata. NaN stands for a missing value.

        Also return each observation's score, which is the expected latent error given its category
        (the generalised residual). That of a missing value is 0.
        """
        seen, scores = np.flatnonzero(~np.isnan(values)), np.zeros(len(values))
        codes = _categories(values[seen]) if len(seen) else seen
        shape = len(design.counts), codes.max(initial=0) + 1
        cells = design.levels[seen].astype(np.int64) * shape[1] + codes
        counts = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
        counts[~counts.any(axis=1)] = counts.sum(axis=0).clip(1)  # a stratum that has no value
        shares, occurs = counts.cumsum(axis=1) / counts.sum(axis=1, keepdims=True), counts > 0
        starts = np.append(0, occurs.sum(axis=1).cumsum())
        model = cls(special.ndtri(shares[occurs]), starts, np.zeros(design.basis.shape[1]))
        likelihood = _Likelihood((occurs.cumsum() - 1)[cells], design.basis[seen], len(values))
        if len(model.slopes):
            model = likelihood.maximised(model)
        low, high, mass = likelihood.intervals(model)
        scores[seen] = (_density(low) - _density(high)) / mass
        return model, scores

    def coefficients(self, strata: Array, covariates: Array, terms: int) -> Array:
        """Return the Hermite coefficients of the score, for each stratum and row of covariates."""
        shifts = covariates @ self.slopes
        return hermite_coefficients(self.thresholds, self.starts, strata, shifts, terms)


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """The likelihood of observations in some `categories`, which index a model's thresholds.

    The `covariates` are those rows of a basis that is orthonormal over `nobs` observations.
    """

    categories: Array
    covariates: Array
    nobs: int

    def intervals(self, model: OrderedProbit) -> tuple[Array, Array, Array]:
        """Return the limits of each observation's latent error, and the probability between."""
        lower = np.roll(model.thresholds, 1)
        lower[model.starts[:-1]] = -np.inf
        if not len(model.slopes):  # each category need be worked out only once
            low, high, mass = lower, model.thresholds, _mass(lower, model.thresholds)
            return low[self.categories], high[self.categories], mass[self.categories]
        shifts = self.covariates @ model.slopes
        low, high = lower[self.categories] - shifts, model.thresholds[self.categories] - shifts
        return low, high, _mass(low, high)

    def _value(self, model: OrderedProbit) -> float:
        """Return the log posterior, or minus infinity if thresholds are out of order."""
        if not ((mass := self.intervals(model)[2]) > 0).all():
            return -np.inf
        return np.log(mass).sum() - model.slopes @ model.slopes / (2 * self._prior_variance)

    @property
    def _prior_variance(self) -> float:
        return _PRIOR_VARIANCE * self.nobs

    def maximised(self, model: OrderedProbit) -> OrderedProbit:
        """Take Newton's steps, halved as needed. The function is concave (Pratt, 1981)."""
        value = self._value(model)
        for _ in range(_MOST_STEPS):
            of_thresholds, of_slopes, decrement = self._newton_step(model)
            if decrement < _TOLERANCE:
                break
            for length in 0.5 ** np.arange(40):
                thresholds = model.thresholds + length * of_thresholds
                new = OrderedProbit(thresholds, model.starts, model.slopes + length * of_slopes)
                # Near the maximum a whole step is safe, and rounding would hide its gain.
                if (reached := self._value(new)) > value or decrement < 1e-6:
                    break
            model, value = new, reached
        return model

    def _newton_step(self, model: OrderedProbit) -> tuple[Array, Array, float]:
        """Return the steps of the thresholds and of the slopes, and Newton's decrement."""
        low, high, mass = self.intervals(model)
        at_low, at_high = _density(low) / mass, _density(high) / mass
        # Minus the second derivatives of log(Φ(high) − Φ(low)), in its two limits.
        by_low = at_low * (at_low - np.where(at_low > 0, low, 0))
        by_high = at_high * (at_high + np.where(at_high > 0, high, 0))
        by_both, size = -at_low * at_high, len(model.thresholds)

        def summed(of_low: Array, of_high: Array) -> Array:
            """Add up the terms of each threshold, which is the next category's lower limit."""
            lower, upper = (np.bincount(self.categories, x, size) for x in (of_low, of_high))
            return np.roll(lower, -1) + upper

        # The thresholds' block of the information matrix is tridiagonal, so they are eliminated.
        diagonal = summed(by_low, by_high)
        bands = [np.bincount(self.categories, by_both, size), np.where(diagonal > 0, diagonal, 1)]
        columns = self.covariates.T
        mixed = [summed(-(by_low + by_both) * x, -(by_high + by_both) * x) for x in columns]
        right = np.column_stack([summed(-at_low, at_high), *mixed])
        solved = linalg.solveh_banded(np.array(bands)[size == 1 :], right)
        information = (columns * (by_low + by_high + 2 * by_both)) @ self.covariates
        information += np.eye(len(columns)) / self._prior_variance - right[:, 1:].T @ solved[:, 1:]
        gradient = columns @ (at_low - at_high) - model.slopes / self._prior_variance
        gradient -= right[:, 1:].T @ solved[:, 0]
        of_slopes = np.linalg.solve(information, gradient)
        decrement = right[:, 0] @ solved[:, 0] + gradient @ of_slopes
        return solved[:, 0] - solved[:, 1:] @ of_slopes, of_slopes, float(decrement)
