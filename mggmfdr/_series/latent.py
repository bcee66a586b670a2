"""Latent graphs within subjects. Long series have thresholds of their own, and short ones share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
from scipy import linalg, sparse

from mggmfdr._compute.covariance import to_correlation
from mggmfdr._inference.pairs import pairs_of
from mggmfdr._kernels.latent import correlation_changes
from mggmfdr._latent.link import Blend, Link
from mggmfdr._latent.scores import Scores
from mggmfdr._latent.weight import Scored, Structure, WeightSearch
from mggmfdr._prepare.coarse import CoarseNodes
from mggmfdr._prepare.design import Design, covariate_columns
from mggmfdr._prepare.segments import Segments
from mggmfdr._series.data import LONG_SERIES, SeriesData
from mggmfdr._series.grams import ClusterGrams, has_room
from mggmfdr._series.moments import SubjectMoments
from mggmfdr._series.panel import (
    LEAST_WAVES,
    MOST_NODES,
    PanelGrams,
    by_cluster,
    no_solution,
    stacked_series,
    waves_of,
)
from mggmfdr._series.panel_equations import Autoregression, lag_weights, solve
from mggmfdr._series.within import WithinEstimator
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.messages import Message, phrase

# --------------------------------------------------------------------------------------------------
# Latent graphs within subjects. Each subject has thresholds of its own.
#
# The scores are fitted as any series are. Their products, at one occasion and with the past, are
# then corrected before the regression on the past, and so before the half-panel correction.

MakeEstimator = Callable[[SubjectMoments], WithinEstimator]


def values_to_score(data: SeriesData, coarse: Array) -> Array:
    """Stack the subjects' values without any scaling. The nodes in `coarse` are as they came."""
    values = replace(data, scale=False).stacked()
    if data.ranked:  # a subject's ranks would hide which values are alike
        values[:, coarse] = data.untransformed().stacked()[:, coarse]
    return values


def _link_with_past(scores: Scores, data: SeriesData, lags: int, workers: Workers) -> Link:
    """Return the link of the columns [x_t, x_t−1, ...]."""
    link, starts = scores.model.link(0, workers), data.counts.cumsum() - data.counts
    rows = np.concatenate([start + data.with_past(k, lags) for k, start in enumerate(starts)])
    by_lag = {0: link.coefficients}
    for lag in range(1, lags + 1):
        by_lag[lag] = scores.model.link_between(rows, rows - lag, workers)
        by_lag[-lag] = by_lag[lag].swapaxes(1, 2)
    blocks = [[by_lag[j - i] for j in range(lags + 1)] for i in range(lags + 1)]
    return Link(np.block(blocks), link.samples)


@dataclass(eq=False)
class LatentWithinEstimator(WithinEstimator):
    """A vector autoregression of the latent variables, from a `blend` of the scores' products."""

    blend: Blend

    def __post_init__(self) -> None:
        # The calibration check replaces the Gram matrices, and the blend must follow them.
        (total,) = super().transform(self.grams.totals[0][None])
        self.blend = self.blend.refitted(to_correlation(total[0]))
        self.latent_weight = self.blend.weight
        super().__post_init__()

    def transform(self, *grams: Array) -> list[Array]:
        return list(map(self.blend, super().transform(*grams)))


@dataclass(frozen=True, eq=False)
class WithinStructure(Structure):
    """The graphs within subjects, as the `estimator` finds them."""

    estimator: WithinEstimator

    @property
    def spans(self) -> Sequence[slice]:
        return self.estimator.spans

    def z(self, covariances: Array) -> Array:
        return self.estimator.z(covariances)

    def constrained(self, matrix: Array, edges: Array) -> Array | None:
        """Regress each node on its sources alone, and refit the residuals on their own graph."""
        if len(self.spans) == 1:
            return super().constrained(matrix, edges)
        size = self.estimator.axes[0].size
        past, cross = matrix[size:, size:], matrix[size:, :size]
        if np.linalg.eigvalsh(past)[0] <= 0:
            return None
        coefficients = np.zeros_like(cross)
        for target, sources in enumerate(edges[self.spans[1]].reshape(-1, size).T):
            chosen = past[np.ix_(sources, sources)]
            coefficients[sources, target] = np.linalg.solve(chosen, cross[sources, target])
        weights = np.vstack([np.eye(size), -coefficients])
        residuals = weights.T @ matrix @ weights
        if (variances := np.diag(residuals)).min() <= 0:
            return None
        fitted = super().constrained(to_correlation(residuals), edges[self.spans[0]])
        if fitted is None:
            return None
        cross = past @ coefficients
        present = coefficients.T @ cross + fitted * np.sqrt(np.outer(variances, variances))
        return to_correlation(np.block([[present, cross.T], [cross, past]]))


def with_own_thresholds(
    data: SeriesData,
    make_estimator: MakeEstimator,
    workers: Workers,
    coarse: CoarseNodes,
    place: str,
) -> Scored[WithinEstimator]:
    """Replace the values of long series by their scores, and fit those."""
    mask = coarse.cells([data.nodes])
    scores = Scores.of(values_to_score(data, mask), mask, data.design(), workers)
    scored = replace(data, scale=False, scores=data.by_subject(scores.values))
    estimator = make_estimator(SubjectMoments.of(scored))
    total = estimator.full_sample[0][0]

    def changes(clusters: range) -> Array:
        share = estimator.grams.shares(clusters)[0]
        (rest,) = estimator.transform(estimator.totals[0] - share)
        return correlation_changes(total, total - rest)

    search = WeightSearch.of(
        _link_with_past(scores, data, estimator.axes[-1].lags, workers),
        to_correlation(total),
        lambda: workers.stream(changes, estimator.grams.batches),
        estimator.design,
        1.0,
        WithinStructure(estimator),
        estimator.axes[0],
        place,
    )
    plain = {x.name: getattr(estimator, x.name) for x in fields(estimator) if x.init}
    return Scored(search, lambda blend: LatentWithinEstimator(**plain, blend=blend))


# --------------------------------------------------------------------------------------------------
# Latent graphs of series that are too short for thresholds of their own. This is ours.
#
# The latent value is a subject's normal level plus a stationary series, and all the subjects share
# each wave's thresholds. The scores h occasions apart then have the correlations Q(h), and the link
# turns those into latent ones, as in a table. The products within subjects are weighted sums of the
# Q(h), in which the levels cancel (see `panel_equations.py`). So they are corrected by the same
# sums of M(h) − Q(h), where M is the blend.
#
# The matrices here are [Q(0), Q(1), ...] side by side, with the earlier occasion's nodes as rows.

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
    not matter that different subjects reach different lags. `codes` are the rows' clusters.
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
        self.grams = ClusterGrams.of_rows([np.hstack(partners)], codes, self.size)
        self._counts = np.column_stack(counts).repeat(self.size, axis=1)
        self._totals = self._counts.sum(axis=0).clip(1)
        self._means = self.grams.totals[0][: self.size] / self._totals
        self.observed = self._with_lag_0(self._means)
        np.fill_diagonal(self.observed, 1.0)

    def _with_lag_0(self, terms: Array) -> Array:
        sums = terms + np.tile(terms[..., : self.size], terms.shape[-1] // self.size)
        sums[..., : self.size] /= 2
        return sums

    def influence(self, clusters: range) -> tuple[Array, Array]:
        """Return the clusters' first-order parts in `observed`, and in log(σᵢσⱼ)."""
        own = self.grams.shares(clusters)[0][:, : self.size]
        expected = self._counts[clusters.start : clusters.stop, None] * self._means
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
        return solution.covariance, solution.covariance_changes(solution.steps(changes))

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


def with_shared_thresholds(
    data: SeriesData,
    kept: Array,
    make_estimator: MakeEstimator,
    workers: Workers,
    coarse: CoarseNodes,
    place: str,
) -> Scored[WithinEstimator]:
    """Replace the values of the short series that are `kept` by their scores, and fit those."""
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
    weights = by_cluster(_folded(weights), estimator.clustering)
    pairs = _pairs_by_lag(segments, steps, weights.shape[2] // 2)
    codes, every_row = estimator.clustering.codes[segments.owners], np.arange(len(steps))
    correlations = _LaggedCorrelations(standardised, pairs, codes)
    # No weight falls on a lag that has no pair, so any link will do there.
    ends = [x if len(x[0]) else (every_row,) * 2 for x in [(every_row,) * 2, *pairs]]
    link = np.block([scores.model.link_between(x, y, workers, factors) for x, y in ends])
    structure = _PanelStructure(estimator, weights.sum(axis=1))

    def changes(clusters: range) -> Array:
        return np.ascontiguousarray(pairs_of(correlations.influence(clusters)[0]))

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
    return Scored(search, partial(_corrected, estimator, correlations, weights))


def _corrected(
    estimator: WithinEstimator, correlations: _LaggedCorrelations, weights: Array, blend: Blend
) -> WithinEstimator:
    """Return the estimator of the latent graphs, from the plain one of the scores.

    Each cluster's products at the lags 0 and 1 have the `weights`.
    """
    plain, size = estimator.grams, len(blend.matrix)
    products = plain.products if isinstance(plain, PanelGrams) else plain
    correction, totals = blend.matrix - blend.observed, weights.sum(axis=1)

    def shares(clusters: range) -> list[Array]:
        changes, scales = correlations.influence(clusters)
        own = _weighted_sums(weights[:, clusters.start : clusters.stop], correction)
        # Each cluster also moves the correction itself, by its part in Q and in the scales.
        own += _weighted_sums(totals, (blend.gains - 1) * changes + correction * scales)
        stack = products.shares(clusters)[0].copy()
        stack[:, :size, :size] += own[0]
        if products is not plain:
            stack[:, size:, :size] += own[1]
        return [stack]

    count, columns = products.count, products.columns
    grams = ClusterGrams(shares, count, columns, products.width, has_room(count, columns))
    grams.weights = products.weights
    estimator = replace(
        estimator,
        grams=PanelGrams(grams, plain.lags) if isinstance(plain, PanelGrams) else grams,
    )
    estimator.latent_weight = blend.weight
    return estimator


def latent_obstacle(
    data: SeriesData, shared: bool, block_length: int | None, lacks_panel: bool
) -> Message | None:
    """Say why a group cannot have latent graphs, in a clause that follows "because"; or None.

    `shared` says that the thresholds must be shared, and `lacks_panel` that the lags which were
    asked for cannot get the estimator for short panels.
    """
    if data.moderators is not None:
        return phrase("the subjects' thresholds would distort a regression of their links")
    if data.diff:
        return phrase("the values have no categories after {diff}")
    if not shared:
        return None
    obstacles = {
        f"needs {LEAST_SUBJECTS} subjects": np.count_nonzero(data.counts > 1) < LEAST_SUBJECTS,
        "cannot go with {trend}": data.trend,
        "cannot go with {scale}": data.scale,
        "cannot go with {rhythm}": data.rhythm,
        "cannot go with {block_length}": block_length,
        "cannot go with {groups} that change within a series": data.clusters_split_subjects,
        f"needs the estimator for short panels: one lag, {LEAST_WAVES} waves in a row, at most "
        f"{MOST_NODES} nodes, and a stable solution": lacks_panel,
    }
    if (reason := next((text for text, applies in obstacles.items() if applies), None)) is None:
        return None
    return phrase(
        "series of fewer than {} occasions (these have {} on average) must share their "
        "thresholds, and that " + reason,
        LONG_SERIES,
        f"{data.mean_length:.1f}".removesuffix(".0"),
    )
