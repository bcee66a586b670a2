"""The graphs of a short panel, from three waves on. This is ours.

The half-panel correction removes only the first order of the bias from centring, which is not
enough with a few waves. `panel_equations.py` instead finds the stationary autoregression whose
moments match. Its covariance matrix of [x_t, x_t−1] then takes the place of the Gram matrix. Each
cluster's share of that matrix comes from one Newton step without the cluster.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import pandas as pd
from scipy import special

from mggmfdr._compute.covariance import SINGULAR, Conditioning, to_correlation
from mggmfdr._inference.clusters import LEAST_CLUSTERS, Clustering
from mggmfdr._inference.graph import SingularRefitError
from mggmfdr._input.labelled import Axis
from mggmfdr._prepare.design import Design
from mggmfdr._prepare.segments import Segments
from mggmfdr._series.data import SeriesData, name_cluster
from mggmfdr._series.grams import ClusterGrams, has_room
from mggmfdr._series.moments import SubjectMoments
from mggmfdr._series.panel_equations import lag_weights, solve
from mggmfdr._series.within import WithinEstimator, refuse_collinear, refuse_flat, require_samples
from mggmfdr._support.memory import require_memory
from mggmfdr._typing import Array
from mggmfdr.messages import Refusal, naming_redundant

LEAST_WAVES = 3  # and one more for each degree of a trend
MOST_NODES = 50  # since the equations take a time of order p⁶
SHORT = 8  # occasions for each term of the level and the trend, up to which a panel is short
_IN_EACH_WAVE, _MOST_WAVES = 20, 200  # for the times to count as a shared calendar
_PART = 0.05
_LEVEL = 0.002
_UNLIKE, _UNLIKE_NODE = 0.1, 0.25  # shares of the variance: of the nodes on average, and of one
_SOLVED_AT_ONCE = 512
_JACOBIANS = 16  # times p⁴ numbers, at the peak of a fit


def panel_occasions(data: SeriesData) -> Array:
    """Count each series' occasions, or give 0 if its level and trend leave nothing of them."""
    return np.where(data.counts > data.trend + 1, data.counts, 0)


def stacked_series(data: SeriesData, series: Array) -> tuple[Segments, Array]:
    """Return the `Segments` of some series, and the `SeriesData.steps` of all their rows."""
    times, steps = (np.concatenate([*map(x, series.tolist())]) for x in (data.times, data.steps))
    return Segments.of(data.counts[series], times), steps


def waves_of(segments: Segments) -> Array:
    """Number each row's wave from 0. Without a shared calendar, each series counts its own."""
    distinct, waves = np.unique(segments.times, return_inverse=True)
    if len(distinct) > min(_MOST_WAVES, max(segments.lengths.max(), len(waves) / _IN_EACH_WAVE)):
        # The last waves, which only a few subjects reach, share one mean.
        last = np.sort(segments.lengths)[-LEAST_CLUSTERS:][0] - 1
        waves = np.minimum(segments.positions, min(last, _MOST_WAVES))
    return waves


def wave_dummies(segments: Segments) -> Array:
    """Return a column for each wave but the first."""
    waves = waves_of(segments)
    return (waves[:, None] == np.arange(1, waves.max() + 1)).astype(float)


def _by_wave(dummies: Array, moderators: Array, segments: Segments) -> Array:
    """Return the products of the waves' `dummies` with the covariates of each series."""
    columns = Design.of(np.zeros(len(moderators), dtype=np.int64), moderators).basis
    return (dummies[:, :, None] * columns[segments.owners, None, :]).reshape(len(dummies), -1)


def first_wave_ratios(data: SeriesData) -> Array:
    """Return each node's variance at the first wave over that at the others, where those differ.

    The other nodes get NaN. The equations would take such a difference for a lack of persistence.
    """
    series = np.flatnonzero(panel_occasions(data))
    segments, _ = stacked_series(data, series)
    waves, values = waves_of(segments), np.concatenate([data.values(k) for k in series.tolist()])
    columns = np.empty((len(waves), 0))
    if data.moderators is not None:  # the waves' means may depend on those covariates
        columns = _by_wave(waves[:, None] == np.unique(waves), data.moderators[series], segments)
    design = Design.of(pd.factorize(waves)[0], columns)
    squares = (values - design.fitted(design.coefficients(values))) ** 2
    if data.latent is not None:  # a rating also varies less wherever its mean is near an end
        readings = np.vstack([data.readings(k) for k in series.tolist()])
        means, coarse = design.level_means(readings)[design.levels], data.latent.cells([data.nodes])
        room = (means - readings.min(axis=0)) * (readings.max(axis=0) - means)
        residuals = readings - design.fitted(design.coefficients(readings))
        squares[:, coarse] = (residuals**2 / room.clip(1e-12))[:, coarse]
    squares /= squares.mean(axis=0).clip(1e-300)
    begun = waves[segments.starts[:-1]] == 0
    first = squares[segments.starts[:-1][begun]]
    later = (segments.sums(squares)[begun] - first) / (segments.lengths[begun, None] - 1)
    # A paired t test of each node, and of their mean.
    changes = np.column_stack([first - later, (first - later).mean(axis=1)])
    sizes, count = np.abs(changes.mean(axis=0)), len(changes)
    critical = -special.stdtrit(
        max(count - 1, 1), _LEVEL / 4 / np.append([len(first.T)] * len(first.T), 1)
    )
    differs = sizes * np.sqrt(count - 1) > critical * changes.std(axis=0)
    differs = (differs[:-1] & (sizes[:-1] > _UNLIKE_NODE)) | (differs[-1] and sizes[-1] > _UNLIKE)
    return np.where(differs, first.mean(axis=0) / later.mean(axis=0).clip(1e-300), np.nan)


def without_first_wave(data: SeriesData) -> SeriesData:
    """Leave out the earliest wave that is in use."""
    segments, _ = stacked_series(data, np.flatnonzero(data.counts))
    later = np.zeros(data.recordings.starts[-1], dtype=bool)
    later[data.rows[waves_of(segments) > 0]] = True
    return replace(data, used=np.split(later, data.recordings.starts[1:-1]))


def no_solution(cause: str = "") -> Exception:
    """Return the refusal for equations that have no stationary solution."""
    return Refusal.NO_STABLE_SOLUTION(
        f"The equations for a short panel have no stable solution{cause}. That happens when a node "
        "wanders or grows instead of returning to each subject's level, when the first wave is "
        "unlike the rest, or when the subjects are too few to tell persistence from a level. If "
        "the nodes accumulate, as incomes do, analyse their changes from wave to wave."
    )


class PanelGrams(ClusterGrams):
    """The covariance of [x_t, x_t−1] that a panel implies, times its degrees of freedom.

    `products` are the residuals' Gram matrices of those columns, with zeros for a past that was not
    seen. `lags` has the `lag_weights` of each cluster.
    """

    def __init__(self, products: ClusterGrams, lags: Array) -> None:
        self.products, self.lags, size = products, lags, products.width // 2
        self._spread = products.scales[0][:size]
        solution = solve(self._moments(products.totals[0]), lags[:2].sum(axis=1))
        if solution is None:
            raise no_solution()
        self._solution, self._model = solution, solution.model
        count, columns = products.count, products.columns
        self._parts = lru_cache(None if has_room(count, columns) else 2)(self._solved)
        super().__init__(self._shares, count, columns, products.width, has_room(count, columns))
        self.weights = products.weights

    def _moments(self, grams: Array) -> Array:
        """Return the standardised products at the lags 0 and 1, along a new first axis."""
        size = len(self._spread)
        moments = np.array([grams[..., :size, :size], grams[..., size:, :size]])
        return moments / np.outer(self._spread, self._spread)

    def _solved(self, part: int) -> Array:
        """Return Newton's steps for how far some clusters' moments exceed the model's."""
        clusters = range(self.count)[part * _SOLVED_AT_ONCE : (part + 1) * _SOLVED_AT_ONCE]
        moments = self._moments(self.products.shares(clusters)[0])
        moments -= self._model.expected(self.lags[:2, clusters.start : clusters.stop])
        return self._solution.steps(moments)

    def _steps(self, clusters: range) -> Array:
        """Return those of any clusters. They are found for many at once, which is far quicker."""
        parts = range(clusters.start // _SOLVED_AT_ONCE, (clusters.stop - 1) // _SOLVED_AT_ONCE + 1)
        steps = self._parts(parts[0]) if len(parts) == 1 else np.vstack([*map(self._parts, parts)])
        return steps[clusters.start % _SOLVED_AT_ONCE :][: len(clusters)]

    def _shares(self, clusters: range) -> list[Array]:
        df, spread = self.lags[0, :, self._model.reach], np.tile(self._spread, 2)
        shares = np.multiply.outer(df[clusters.start : clusters.stop], self._solution.covariance)
        shares += df.sum() * self._solution.covariance_changes(self._steps(clusters))
        return [shares * np.outer(spread, spread)]

    def noise_in_means(self, weights: Array) -> ClusterGrams:
        """Return the summed covariance of some series' means, given the clusters' lag `weights`."""
        total, size = weights.sum(axis=0), len(self._spread)

        def shares(clusters: range) -> list[Array]:
            own = self._model.expected(weights[clusters.start : clusters.stop])
            own += self._model.responses(total, *self._model.split(self._steps(clusters)))
            return [own * np.outer(self._spread, self._spread)]

        return ClusterGrams(shares, self.count, [size], size, has_room(self.count, [size]))

    def flipped(self, nodes: Array, signs: Array) -> "PanelGrams":
        return PanelGrams(self.products.flipped(nodes, signs), self.lags)


@dataclass(eq=False)
class PanelEstimator(WithinEstimator):
    """A vector autoregression of the covariance that a short panel implies.

    It rests on the series at the positions `series`. Each has its `means` of the nodes and then of
    the covariates and the waves, and the `mean_weights` that give the noise in them. Each cluster's
    nodes were divided by their `spreads`.
    """

    series: Array
    means: Array
    mean_weights: Array
    spreads: Array

    @property
    def method(self) -> str:
        return "short-panel"

    def _changes(self, *grams: Array) -> Array:
        """Where a whole step leaves the stable models, take a part of it and extend the change."""
        changes, full = super()._changes(*grams), self.full_sample[0]
        if (failed := np.isnan(changes[:, 0])).any():
            changes[failed] = super()._changes(full + _PART * (grams[0][failed] - full)) / _PART
        return changes

    def without(self, clusters: range, *shares: Array) -> Array:
        try:
            return super().without(clusters, *shares)
        except SingularRefitError as error:
            cluster, variables, _ = error.args
            nodes = self.axes[0].named(np.unique(variables % self.axes[0].size))
            raise no_solution(f" for the {nodes} without {self.name(cluster)}") from None

    def noise_in_means(self, factors: Array) -> ClusterGrams:
        """Add up the covariances of the series' means about their levels, each times its factor."""
        assert isinstance(self.grams, PanelGrams)
        weights = self.mean_weights * factors[:, None]
        noise = self.grams.noise_in_means(by_cluster(weights, self.clustering))
        return noise if self.clustering.covariates is None else noise.rescaled(self.spreads)


def by_cluster(weights: Array, clustering: Clustering) -> Array:
    """Add up within the clusters an array whose last axis but one runs over the series."""
    sums = np.zeros((clustering.count, *weights.shape[:-2], weights.shape[-1]))
    np.add.at(sums, clustering.codes, np.moveaxis(weights, -2, 0))
    return np.moveaxis(sums, 0, -2)


def _refuse_single_sources(squares: Array, nodes: Axis, name: Callable[[int], str]) -> None:
    """Refuse nodes that vary in a single cluster, given each cluster's sums of `squares`."""
    if (single := np.count_nonzero(squares, axis=0) == 1).any():
        cluster = int(squares[:, single.argmax()].argmax())
        refusal = Refusal.UNREFITTABLE(
            f"Without {name(cluster)}, the {nodes.named(single & (squares[cluster] > 0), 20)} "
            "never vary, so the jackknife cannot tell how far their links would repeat. Leave them "
            "out."
        )
        raise naming_redundant(refusal, nodes.labels[single])


def panel_estimator(kept: Array, clustering: Clustering, moments: SubjectMoments) -> PanelEstimator:
    """Solve the equations of the series that are `kept`, each of which is in one cluster."""
    data, series, nodes = moments.data, np.flatnonzero(kept), moments.data.nodes
    require_memory(
        _JACOBIANS * nodes.size**4, f"A short panel of {nodes.size:,} nodes", "Keep fewer nodes."
    )
    chosen, (segments, steps) = series.tolist(), stacked_series(data, series)
    follows = ((np.diff(steps, prepend=0) == 1) & (segments.positions > 0))[:, None]
    values, covariates = np.concatenate([data.values(k) for k in chosen]), wave_dummies(segments)
    if data.moderators is not None:  # the waves' means may depend on those covariates too
        interactions = _by_wave(covariates, data.moderators[series], segments)
        covariates = np.hstack([covariates, interactions])
    if changing := [x for x in (data.time_varying, data.unshared) if x]:
        now = np.hstack([np.vstack([data.covariates(k, x) for k in chosen]) for x in changing])
        before = np.where(follows, np.roll(now, 1, axis=0), now.mean(axis=0))
        covariates = np.hstack([covariates, now, before])

    name = partial(name_cluster, data, series, clustering, False)
    _refuse_single_sources(by_cluster(moments.squares[series], clustering), nodes, name)
    basis = segments.polynomials(data.trend)
    residuals, n_slopes = segments.adjusted(values, basis, covariates)
    df = len(values) - basis.shape[1] * len(series) - n_slopes
    require_samples(df, 2 * nodes.size, clustering.count, nodes, 1)
    refuse_flat(np.einsum("ij,ij->j", residuals, residuals), moments)
    if (
        Conditioning.of(to_correlation(gram := residuals.T @ residuals)).least_eigenvalue
        < 100 * SINGULAR
    ):
        raise refuse_collinear(nodes, gram)

    weights = lag_weights(segments, steps, basis)
    weights[:2] *= df / (df + n_slopes)  # the shared slopes take their part of every product
    rows = np.hstack([residuals, np.roll(residuals, 1, axis=0) * follows])
    products = ClusterGrams.of_rows([rows], clustering.codes[segments.owners], rows.shape[1])
    spreads = np.ones((clustering.count, nodes.size))
    if clustering.covariates is not None:
        counts = np.bincount(clustering.codes, segments.lengths - basis.shape[1])
        spreads = products.spreads(nodes.size, counts, clustering.covariates)
        products = products.rescaled(1 / spreads)
    return PanelEstimator(
        axes=[data.axis("within"), replace(data.axis("lagged"), lags=1)],
        grams=PanelGrams(products, by_cluster(weights, clustering)),
        df=df,
        clustering=clustering,
        name=name,
        subject_slopes=False,
        series=series,
        means=segments.sums(np.hstack([values, covariates])) / segments.lengths[:, None],
        mean_weights=weights[2],
        spreads=spreads,
    )
