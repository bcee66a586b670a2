"""Scores that stand for the latent variables, and the link from their correlations to the latent.

Every cell has a latent error of unit variance in every stratum. A coarse cell's score is the
expected error given its category, and a continuous cell's is its standardised residual.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from mggmfdr._compute.blocks import by_node, outer
from mggmfdr._compute.stack import Sums, add_up
from mggmfdr._kernels.latent import hermite_coefficients
from mggmfdr._latent.link import TERMS, Link
from mggmfdr._prepare.design import Design
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array

LEAST_IN_STRATUM = 10  # observations, on average, from which thresholds can be estimated
# --------------------------------------------------------------------------------------------------
# The ordered probit model of one coarse variable (McCullagh, 1980).
#
# The variable records which interval a latent value fell in, and that value is x′β plus a standard
# normal error. Each stratum, such as a subject or a site, has thresholds of its own. With no
# numeric covariate they follow from the categories' shares alone.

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
        likelihood = _Likelihood((occurs.cumsum() - 1)[cells], design.rows(seen), len(values))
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


# --------------------------------------------------------------------------------------------------
# The scores.

_COEFFICIENTS_AT_ONCE = 2**21
_NEGLIGIBLE = 1e-4  # power of a correlation, whose coefficient is small too


class Whitened(NamedTuple):
    """An axis that a fit whitens by the `precision` matrix W, and its `latent` correlations Σ."""

    precision: Array
    latent: Array


@dataclass(frozen=True, eq=False)
class Scores:
    """The `values` of the scores, with unit variance in each cell, and their `model`."""

    values: Array
    model: "ScoreModel"

    @classmethod
    def of(cls, values: Array, coarse: Array, design: Design, workers: Workers) -> "Scores":
        """Score `values` of shape (n, ...), in place. `coarse` marks the coarse cells.

        NaN stands for a missing value, whose score is 0. A continuous cell with any must be given
        as residuals from the `design`.
        """
        cells = by_node(values, 0)
        seen, varies = (~np.isnan(cells)).sum(axis=0), np.zeros((len(design.counts), coarse.size))
        varies[:, ~coarse.ravel()] = _standardise(cells, np.flatnonzero(~coarse), design)

        def fit(cell: int) -> OrderedProbit:
            model, cells[:, cell] = OrderedProbit.fit(cells[:, cell], design)
            return model

        positions = np.flatnonzero(coarse).tolist()
        models = dict(zip(positions, workers.map(fit, positions), strict=True))
        spread = np.sqrt(np.einsum("ij,ij->j", cells, cells) / seen.clip(1))
        scales = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
        cells *= scales
        model = ScoreModel(models, varies, scales.reshape(coarse.shape), design)
        return cls(cells.reshape(values.shape), model)


def _standardise(cells: Array, chosen: Array, design: Design) -> Array:
    """Replace the `chosen` columns by residuals of unit variance in each stratum.

    Return a (strata, chosen) mask of those that vary.
    """
    values = cells[:, chosen]
    seen, values = ~np.isnan(values), np.nan_to_num(values, copy=False)
    if not values.size:
        return design.level_means(values) > 0 if len(chosen) else np.empty((len(design.counts), 0))
    rounding = 1e-26 * design.level_means(values**2)
    values -= design.fitted(design.coefficients(values))
    squares, shares = design.level_means(values**2), design.level_means(seen.astype(float))
    varies = squares > rounding
    scales = np.sqrt(np.divide(shares, squares, out=np.zeros_like(squares), where=varies))
    cells[:, chosen] = values * scales[design.levels] * seen
    return varies | (shares == 0)


@dataclass(frozen=True, eq=False)
class ScoreModel:
    """How each observation's scores depend on its latent errors.

    The coarse cells have `models`. The score of a continuous cell is its latent error, in the
    strata where it `varies`. The scores were multiplied by the `scales`.
    """

    models: dict[int, OrderedProbit]
    varies: Array
    scales: Array
    design: Design

    def link(self, axis: int, workers: Workers, whitened: Mapping[int, Whitened] = {}) -> Link:
        """Return the link of an axis, in a fit that has `whitened` some of the others."""
        weights = np.ones((1, len(self.design.levels)))
        (variances,), (total,) = self._sums(weights, axis, whitened, workers, TERMS)
        spread = np.sqrt(variances).clip(1e-150)
        samples = self.design.df * self.scales.size // len(spread)
        return Link(total / np.outer(spread, spread), samples)

    def expected_products(
        self,
        weights: Array,
        axis: int,
        latent: Array,
        whitened: Mapping[int, Whitened],
        workers: Workers,
    ) -> Array:
        """Return the expected Gram matrices of an axis, if it has the `latent` correlations.

        There is one for each row of `weights` of the observations. With weights of 1, it would have
        a unit diagonal.
        """
        largest = np.abs(np.triu(latent, 1)).max(initial=0.1)
        terms = min(TERMS, int(np.log(_NEGLIGIBLE) / np.log(min(largest, 0.99))) + 1)
        weights = np.vstack([weights, np.ones(weights.shape[1])])
        variances, products = self._sums(weights, axis, whitened, workers, terms)
        grams = np.array([Link(series, 0)(latent) for series in products])
        np.einsum("gii->gi", grams)[...] = variances
        spread = np.sqrt(np.diag(grams[-1])).clip(1e-150)
        return grams[:-1] / np.outer(spread, spread)

    def link_between(
        self, first: Array, second: Array, workers: Workers, factors: Array | float = 1.0
    ) -> Array:
        """Return `Link.coefficients` for the cells of some rows with those of as many other rows.

        They differ from those within a row where the two rows' thresholds differ. The scores may
        have been multiplied by further `factors`, of shape (strata, cells).
        """
        strata, covariates = self.design.levels.astype(np.int64), np.asarray(self.design.basis)

        scales = np.broadcast_to(self.scales * factors, self.varies.shape)
        shares = np.full(len(first), 1 / len(first))
        if not covariates.shape[1]:  # one pair then stands for all those of the same two strata
            keys = strata[first] * len(self.design.counts) + strata[second]
            _, chosen, counts = np.unique(keys, return_index=True, return_counts=True)
            first, second, shares = first[chosen], second[chosen], counts / len(keys)
        step = max(1, _COEFFICIENTS_AT_ONCE // (TERMS * self.scales.size))

        def sums(start: int) -> Sums:
            left, right = (
                self._coefficients(strata[rows], covariates[rows], TERMS) * scales[strata[rows]].T
                for rows in (first[start : start + step], second[start : start + step])
            )
            return (left * shares[start : start + step] @ right.swapaxes(1, 2),)

        return add_up(workers.stream(sums, range(0, len(first), step)))[0]

    def _coefficients(self, strata: Array, covariates: Array, terms: int) -> Array:
        """Return the unscaled scores' Hermite coefficients, with shape (terms, cells, rows)."""
        coefficients = np.zeros((terms, self.scales.size, len(strata)))
        coefficients[0] = self.varies[strata].T
        for cell, model in self.models.items():
            coefficients[:, cell] = model.coefficients(strata, covariates, terms).T
        return coefficients

    def _sums(
        self,
        weights: Array,
        axis: int,
        whitened: Mapping[int, Whitened],
        workers: Workers,
        terms: int,
    ) -> Sums:
        """Add up the variances of an axis's nodes, and the products of their Hermite coefficients.

        The results' first axis runs over the rows of `weights`, which weigh the observations. Two
        samples a and b that are `whitened` together add W[a, b] Σ[a, b]ᵐ to the term of order m.
        """
        design, scales = self.design, self.scales
        strata, covariates = design.levels.astype(np.int64), np.asarray(design.basis)

        if not covariates.shape[1]:  # one row then stands for all the observations of a stratum
            weights = design.level_means(weights.T).T * design.counts
            strata, covariates = np.arange(len(design.counts)), covariates[: len(design.counts)]
        step = max(1, _COEFFICIENTS_AT_ONCE // (terms * scales.size))
        orders, size = np.arange(1, terms + 1)[:, None, None], scales.shape[axis]
        mixing = {k: x.precision * x.latent**orders for k, x in whitened.items()}
        diagonal = outer(
            [
                np.diag(mixing[k][0]) if k in mixing else np.ones(n)
                for k, n in enumerate(scales.shape)
            ]
        )

        def sums(start: int) -> Sums:
            rows = slice(start, start + step)
            own = self._coefficients(strata[rows], covariates[rows], terms) * scales.reshape(-1, 1)
            # The variance of a conditional mean equals its covariance with the latent error, a₁.
            beyond = own[0] * scales.reshape(-1, 1) - np.einsum("mcr,mcr->cr", own, own)
            beyond = (weights[:, rows] @ beyond.T).reshape(-1, *scales.shape) * diagonal
            own = mixed = own.reshape(terms, *scales.shape, -1)
            for k, matrices in mixing.items():
                mixed = np.moveaxis(mixed, 1 + k, 1)
                mixed = (matrices @ mixed.reshape(*mixed.shape[:2], -1)).reshape(mixed.shape)
                mixed = np.moveaxis(mixed, 1, 1 + k)
            left, right = (
                np.moveaxis(x, 1 + axis, 1).reshape(terms, size, -1) for x in (own, mixed)
            )
            of_samples = np.tile(weights[:, rows], scales.size // size)
            products = np.array([left * x @ right.swapaxes(1, 2) for x in of_samples])
            beyond = np.moveaxis(beyond, 1 + axis, 1).reshape(len(weights), size, -1).sum(axis=2)
            return np.einsum("gmii->gi", products) + beyond, products

        return add_up(workers.stream(sums, range(0, len(strata), step)))
