"""Scores that stand for the latent variables, and the link from their correlations to the latent.

Every cell has a latent error of unit variance in every stratum. A coarse cell's score is the
expected error given its category, and a continuous cell's is its standardised residual.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mggmfdr._latent.link import TERMS, Link
from mggmfdr._latent.probit import OrderedProbit
from mggmfdr._prepare.design import Design
from mggmfdr._stack.blocks import by_node, outer
from mggmfdr._stack.stack import Sums, add_up
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

LEAST_IN_STRATUM = 10  # observations, on average, from which thresholds can be estimated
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
        strata, covariates = self.design.levels.astype(np.int64), self.design.basis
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
        strata, covariates = design.levels.astype(np.int64), design.basis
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
