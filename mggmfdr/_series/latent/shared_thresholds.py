"""Latent graphs of series that are too short for thresholds of their own. This is ours.

The latent value is a subject's normal level plus a stationary series, and all the subjects share
each wave's thresholds. The scores h occasions apart then have the correlations Q(h), and the link
turns those into latent ones, as in a table. The products within subjects are weighted sums of the
Q(h), in which the levels cancel (see `panel_equations.py`). So they are corrected by the same sums
of M(h) − Q(h), where M is the blend.

The matrices here are [Q(0), Q(1), ...] side by side, with the earlier occasion's nodes as rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from mggmfdr._core.covariance import to_correlation
from mggmfdr._core.pairs import pairs_of
from mggmfdr._latent.link import Blend, Link
from mggmfdr._latent.scores import Scores
from mggmfdr._latent.weight import Structure, WeightSearch
from mggmfdr._prepare.coarse import CoarseNodes
from mggmfdr._prepare.covariates import covariate_columns
from mggmfdr._prepare.design import Design
from mggmfdr._series.data import SeriesData
from mggmfdr._series.grams import GroupGrams, has_room
from mggmfdr._series.latent.own_thresholds import MakeEstimator, WithinStructure, values_to_score
from mggmfdr._series.moments import SubjectMoments
from mggmfdr._series.panel import PanelGrams, by_group, no_solution, stacked_series, waves_of
from mggmfdr._series.panel_equations import Autoregression, lag_weights, solve
from mggmfdr._series.segments import Segments
from mggmfdr._series.within import WithinEstimator
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

LEAST_SUBJECTS = 30  # from which a wave's thresholds can be estimated
_LAST_LAG = 8  # which stands for all the longer ones too, since little but the level lasts so long


def _folded(weights: Array) -> Array:
    """Give the last lag the `lag_weights` of the longer ones, and of the unrelated occasions."""
    reach = weights.shape[-1] // 2
    last = min(reach, _LAST_LAG)
    lags = np.arange(-reach, reach + 1).clip(-last, last)
    folded = weights @ (lags[:, None] == np.arange(-last, last + 1))
    folded[..., [0, -1]] -= weights.sum(axis=-1, keepdims=True) / 2  # all the weights add up to 0
    return folded


def _weighted_sums(weights: Array, matrices: Array) -> Array:
    """Return Σ w(h) Q(h), where Q(−h) = Q(h)′. The leading axes of both arguments are kept."""
    size = matrices.shape[-2]
    blocks = np.moveaxis(
        matrices.reshape(*matrices.shape[:-1], matrices.shape[-1] // size, size), -2, 0
    )
    return np.tensordot(weights, np.concatenate([blocks[:0:-1].swapaxes(-1, -2), blocks]), 1)


def _to_unit_variance(scores: Array, design: Design) -> Array:
    """Return the factors that give the scores one variance in every wave, as the equations need."""
    spreads = np.sqrt(design.level_means(scores**2))
    varies = spreads > 0
    overall = np.sqrt(design.counts @ varies / len(scores))
    return np.divide(1, spreads * overall, out=np.zeros_like(spreads), where=varies)


def _pairs_by_lag(segments: Segments, steps: Array, last: int) -> list[tuple[Array, Array]]:
    """Return the earlier and the later rows of the pairs at each lag, from 1 to `last`."""
    following = segments.lengths[segments.owners] - segments.positions - 1
    early = np.repeat(np.arange(len(steps)), following)
    late = early + 1 + np.arange(len(early)) - (following.cumsum() - following)[early]
    lags = np.minimum(steps[late] - steps[early], last)
    return [(early[lags == lag], late[lags == lag]) for lag in range(1, last + 1)]


class _LaggedCorrelations:
    """The correlations `observed` of `scores` with unit variance, at lag 0 and over some `pairs`.

    Each Q(h) is Q(0) plus the mean of s′t − (s′s + t′t) / 2 over the scores s and t that lie h
    apart. As in a variogram, the symmetric part of that is free of the subject's level, so it does
    not matter that different subjects reach different lags. `codes` are the rows' groups.
    """

    def __init__(self, scores: Array, pairs: Sequence[tuple[Array, Array]], codes: Array) -> None:
        count, self.size = scores.shape
        # The products of the scores with these partners add up to those terms.
        partners, counts = [scores], [np.bincount(codes)]
        for early, late in pairs:
            later = sparse.csr_array((np.ones(len(early)), (early, late)), (count, count))
            ends = np.bincount(np.append(early, late), minlength=count)
            partners.append(later @ scores - scores * ends[:, None] / 2)
            counts.append(np.bincount(codes[early], minlength=len(counts[0])))
        self.grams = GroupGrams.of_rows([np.hstack(partners)], codes, self.size)
        self._counts = np.column_stack(counts).repeat(self.size, axis=1)
        self._totals = self._counts.sum(axis=0).clip(1)
        self._means = self.grams.totals[0][: self.size] / self._totals
        self.observed = self._with_lag_0(self._means)
        np.fill_diagonal(self.observed, 1.0)

    def _with_lag_0(self, terms: Array) -> Array:
        sums = terms + np.tile(terms[..., : self.size], terms.shape[-1] // self.size)
        sums[..., : self.size] /= 2
        return sums

    def influence(self, groups: range) -> tuple[Array, Array]:
        """Return the groups' first-order parts in `observed`, and in log(σᵢσⱼ)."""
        own = self.grams.shares(groups)[0][:, : self.size]
        expected = self._counts[groups.start : groups.stop, None] * self._means
        covariances = self._with_lag_0((own - expected) / self._totals)
        variances = np.einsum("gii->gi", covariances[..., : self.size])
        scales = variances[:, :, None] + np.tile(variances, own.shape[2] // self.size)[:, None]
        return covariances - self.observed * scales / 2, scales / 2


@dataclass(frozen=True, eq=False)
class _PanelStructure(WithinStructure):
    """The graphs within subjects, whose products at the lags 0 and 1 have these `weights`."""

    weights: Array

    @property
    def most_noise(self) -> float:
        """Allow more than usual, as simulations advise: the equations magnify any noise."""
        return super().most_noise * (3 if len(self.spans) > 1 else 1)

    def covariance(self, matrix: Array, changes: Array) -> tuple[Array, Array]:
        moments, changes = (_weighted_sums(self.weights, x) for x in (matrix, changes))
        if len(self.spans) == 1:
            return moments[0], changes[0]
        if (solution := solve(moments, self.weights)) is None:
            unknown = np.full((2 * len(matrix),) * 2, np.nan)
            return unknown, np.broadcast_to(unknown, (changes.shape[1], *unknown.shape))
        return solution.covariance, solution.covariance_changes(changes)

    def constrained(self, matrix: Array, edges: Array) -> Array | None:
        """Refit the autoregression. If none is stable, take the occasions as independent."""
        fitted = self._autoregressive(matrix, edges) if len(self.spans) > 1 else None
        return self._independent(matrix, edges[self.spans[0]]) if fitted is None else fitted

    def _autoregressive(self, matrix: Array, edges: Array) -> Array | None:
        """Exchange the solution's autocovariances for those of a model with only the `edges`."""
        if (solution := solve(_weighted_sums(self.weights, matrix), self.weights)) is None:
            return None
        if (fitted := super().constrained(to_correlation(solution.covariance), edges)) is None:
            return None
        before, size = solution.model, len(matrix)
        coefficients = np.linalg.solve(fitted[size:, size:], fitted[size:, :size])
        innovations = fitted[:size, :size] - fitted[:size, size:] @ coefficients
        if np.abs(np.linalg.eigvals(coefficients)).max() >= 1:
            return None
        covariance = linalg.solve_discrete_lyapunov(coefficients.T, innovations)
        scales = np.sqrt(np.diag(before.covariance) / np.diag(covariance))
        after = Autoregression(
            covariance * np.outer(scales, scales),
            coefficients * scales / scales[:, None],
            before.reach,
        )
        changes = after.autocovariances - before.autocovariances
        return matrix + np.hstack([*changes[before.reach :]])

    def _independent(self, matrix: Array, edges: Array) -> Array | None:
        """Return the correlations of levels plus independent occasions with only the `edges`."""
        size, last = len(matrix), self.weights.shape[1] // 2
        within = _weighted_sums(self.weights[0], matrix) / self.weights[0, last]
        if (variances := np.diag(within)).min() <= 0:
            return None
        if (fitted := Structure().constrained(to_correlation(within), edges)) is None:
            return None
        result = np.tile(matrix[:, :size] - within, last + 1)
        result[:, :size] += fitted * np.sqrt(np.outer(variances, variances))
        return result


@dataclass(frozen=True, eq=False)
class ScoredPanel:
    """The plain `estimator` of one set's scores, and their `correlations`.

    Each group's products at the lags 0 and 1 have the `weights`.
    """

    estimator: WithinEstimator
    correlations: _LaggedCorrelations
    weights: Array
    search: WeightSearch

    @classmethod
    def of(
        cls,
        data: SeriesData,
        kept: Array,
        make_estimator: MakeEstimator,
        workers: Workers,
        coarse: CoarseNodes,
        place: str,
    ) -> "ScoredPanel":
        """Replace the values of the series that are `kept` by their scores, and fit those."""
        series, rows = np.flatnonzero(kept), np.repeat(kept > 0, data.counts)
        (segments, steps), mask = stacked_series(data, series), coarse.cells([data.nodes])
        positions = np.concatenate([data.positions(k) for k in series.tolist()])
        design = Design.of(waves_of(segments), covariate_columns(data.time_varying, positions))
        values = values_to_score(data, mask)
        scores = Scores.of(values[rows], mask, design, workers)
        factors = _to_unit_variance(scores.values, design)
        values[rows] = standardised = scores.values * factors[design.levels]
        estimator = make_estimator(SubjectMoments.of(replace(data, scores=data.by_subject(values))))

        weights = lag_weights(segments, steps, segments.polynomials(0))[:2]
        weights = by_group(_folded(weights), estimator.grouping)
        pairs = _pairs_by_lag(segments, steps, weights.shape[2] // 2)
        codes, every_row = estimator.grouping.codes[segments.owners], np.arange(len(steps))
        correlations = _LaggedCorrelations(standardised, pairs, codes)
        # No weight falls on a lag that has no pair, so any link will do there.
        ends = [x if len(x[0]) else (every_row,) * 2 for x in [(every_row,) * 2, *pairs]]
        link = np.block([scores.model.link_between(x, y, workers, factors) for x, y in ends])
        structure = _PanelStructure(estimator, weights.sum(axis=1))

        def changes(groups: range) -> Array:
            return np.ascontiguousarray(pairs_of(correlations.influence(groups)[0]))

        search = WeightSearch.of(
            Link(link, design.df),
            correlations.observed,
            lambda: workers.stream(changes, correlations.grams.batches),
            estimator.design,
            1.0,
            structure,
            estimator.axes[0],
            place,
        )
        if np.isnan(structure.covariance(correlations.observed, search.pooled[:0])[0]).any():
            raise no_solution()
        return cls(estimator, correlations, weights, search)

    def corrected(self, blend: Blend) -> WithinEstimator:
        """Return the estimator of the latent graphs."""
        plain, size = self.estimator.grams, len(blend.matrix)
        products = plain.products if isinstance(plain, PanelGrams) else plain
        correction, totals = blend.matrix - blend.observed, self.weights.sum(axis=1)

        def shares(groups: range) -> list[Array]:
            changes, scales = self.correlations.influence(groups)
            own = _weighted_sums(self.weights[:, groups.start : groups.stop], correction)
            # Each group also moves the correction itself, by its part in Q and in the scales.
            own += _weighted_sums(totals, (blend.gains - 1) * changes + correction * scales)
            stack = products.shares(groups)[0].copy()
            stack[:, :size, :size] += own[0]
            if products is not plain:
                stack[:, size:, :size] += own[1]
            return [stack]

        count, columns = products.count, products.columns
        grams = GroupGrams(shares, count, columns, products.width, has_room(count, columns))
        grams.weights = products.weights
        estimator = replace(
            self.estimator,
            grams=PanelGrams(grams, plain.lags) if isinstance(plain, PanelGrams) else grams,
        )
        estimator.latent_weight = blend.weight
        return estimator
