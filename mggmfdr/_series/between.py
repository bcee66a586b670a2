"""The graph between subjects, which is that of their true means.

The mean of a few occasions is the subject's true mean plus noise, and the noise has the graph
within subjects. Half the sum of the means of a series' early and late parts has both. Half their
difference has the noise alone. The covariance of the true means is therefore C − V, where C and V
are the covariances of the sums and of the differences. No model of the series is needed.

If a subject has several runs, they are its two parts. A short panel has no two parts that are far
enough apart, so there V comes from the fitted autoregression.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from mggmfdr._inference.clusters import LEAST_CLUSTERS, Clustering
from mggmfdr._inference.graph import inverses, pair_z
from mggmfdr._inference.pairs import pairing
from mggmfdr._kernels.lapack import invert_root
from mggmfdr._kernels.leave_out import z_changes
from mggmfdr._prepare.design import Design, covariate_columns
from mggmfdr._prepare.segments import Segments
from mggmfdr._series.data import SeriesData, name_cluster
from mggmfdr._series.grams import ClusterGrams, SeriesEstimator
from mggmfdr._series.moments import SubjectMoments
from mggmfdr._series.panel import PanelEstimator
from mggmfdr._series.updates import RankOneUpdates
from mggmfdr._typing import Array
from mggmfdr.labels import counted, listed

LEAST_OCCASIONS = 4
_MOST_CROWDED = 0.6  # nodes for each subject
_MARGIN = 0.75  # standard errors by which the true means' share of any direction stays above zero
_CENTRED = 0.25  # variance of the means over that of their noise, which only centring leaves
_MANY_NODES = 20  # from which updates are quicker than eigenvalues
_RELIABLE = 0.01  # level of the test that a node's subject means differ at all


@dataclass(eq=False)
class BetweenEstimator(SeriesEstimator):
    """The split-half estimator of the graph between subjects.

    Its Gram matrices are those of the sums, on `df` degrees of freedom, and of the differences, on
    `noise_df`. It rests on the series in the mask `used`, which belong to `n_subjects`. If the
    noise is `modelled`, the second matrix is what the differences would be expected to give.
    """

    used: Array
    n_subjects: int
    noise_df: int
    modelled: bool = False

    @property
    def method(self) -> str:
        return "short-panel" if self.modelled else "split-half"

    def z(self, *grams: Array) -> Array:
        """Return Fisher's z from the inverse of C − V, in the basis that makes both diagonal.

        The eigenvalues λ of V relative to C are each direction's fraction of noise. They are scaled
        by (df − p − 1) / df, which undoes the bias of C⁻¹, as Fuller (1987) does for errors in
        variables. The fraction of signal, s = 1 − λ, becomes (s + √(s² + 4 m²)) / 2, so that it
        stays positive. The margin m is `_MARGIN` times λ √(p / df), the error of λ.
        """
        sums, differences = grams
        roots = np.array(sums, order="C")
        if not all(map(invert_root, roots)):
            return np.stack(list(map(self._or_nan, *grams)))
        noise, directions = np.linalg.eigh(roots @ differences @ roots.swapaxes(1, 2))
        signal = self._signal(noise * self._unbiasing)

        factors = directions.swapaxes(1, 2) @ roots / np.sqrt(signal)[:, :, None]
        return pair_z(factors.swapaxes(1, 2) @ factors)

    def _or_nan(self, sums: Array, differences: Array) -> Array:
        """Return z for one pair of Gram matrices, or NaN if that of the sums is singular."""
        if invert_root(sums.copy()):
            return self.z(sums[None], differences[None])[0]
        return np.full(pairing(self.axes[0]).count, np.nan)

    @property
    def _unbiasing(self) -> float:
        return (self.df - self.axes[0].size - 1) / self.noise_df

    @property
    def _margin(self) -> float:
        """2 m / λ."""
        return 2 * _MARGIN * np.sqrt(self.axes[0].size / self.df)

    def _signal(self, noise: Array) -> Array:
        return (1 - noise + np.hypot(1 - noise, self._margin * noise)) / 2

    @cached_property
    def _updates(self) -> RankOneUpdates | None:
        if self.modelled or self.axes[0].size < _MANY_NODES:
            return None
        sums, differences = (gram[0] for gram in self.full_sample)
        branch = 1 / (1 - 1j * self._margin)  # where the root in `_signal` is zero
        return RankOneUpdates.of(
            sums, differences * self._unbiasing, lambda x: 1 / self._signal(x), branch
        )

    def _changes(self, *grams: Array) -> Array:
        """Spare the eigenvalues of each refit, if it lacks only one subject."""
        sums, differences = grams
        if self._updates is None:
            return super()._changes(*grams)
        precisions = self._updates.without(sums, differences * self._unbiasing)
        if precisions is None:
            return super()._changes(*grams)
        return z_changes(precisions, np.tanh(self.estimate))

    def correction(self) -> Array:
        """Return how far allowing for the noise moved each z."""
        return self.estimate - pair_z(inverses(self.full_sample[0]))[0]

    def remaining_bias(self, moments: SubjectMoments) -> Array:
        """Return the bias of each z that is left because a series' two parts are correlated."""
        if self.modelled or self.n_subjects < self.used.sum():  # a subject's runs are independent
            return np.zeros_like(self.estimate)
        length, phi = moments.data.counts[self.used].mean(), moments.autocorrelation
        # The covariance of the two parts' means, over the variance of their mean, under AR(1).
        return min(4 * phi ** (1 + gap_for(length)) / (1 - phi**2) / length, 1) * self.correction()

    @property
    def variance_ratios(self) -> Array:
        """The variance of each node's subject means, over that of their noise."""
        sums, differences = (np.diag(gram[0]) for gram in self.full_sample)
        return sums / self.df / (differences / self.noise_df).clip(1e-300)

    @property
    def unreliable(self) -> Array:
        """A mask of the nodes whose subject means differ no more than noise, by an F test."""
        return self.variance_ratios <= special.fdtri(self.df, self.noise_df, 1 - _RELIABLE)


def gap_for(count: Any) -> Any:
    """Return how many occasions lie between the two parts, so that those hardly depend."""
    return np.sqrt(count).astype(int) - 1


def _split_half(rows: Array, times: Array, trend: int) -> Array:
    """Return half the sum, and half the difference, of the early and the late means of a series.

    A trend would be in that difference. The mean is then taken with the slowest curve beyond the
    trend, whose coefficient has about the same noise.
    """
    if trend:
        basis = Segments.of(np.array([len(rows)]), times).polynomials(trend + 1)
        return basis[:, [0, -1]].T @ rows / np.sqrt(len(rows))
    gap = gap_for(len(rows))
    early = (len(rows) - gap) // 2
    first, second = rows[:early].mean(axis=0), rows[early + gap :].mean(axis=0)
    return np.array([first + second, first - second]) / 2


def _split_runs(means: Array) -> Array:
    """Do the same for the `means` of a subject's runs, whose own levels then count as noise."""
    changes = means - means[0]  # so that what is the same in all runs cancels exactly
    first, second = (part.mean(axis=0) for part in np.array_split(changes, 2))
    return np.array([2 * means[0] + first + second, first - second]) / 2


def _fixed_covariates(data: SeriesData, series: Array) -> Array:
    """Return the covariates that are constant in each of these series, those of the links too."""
    columns = covariate_columns(data.subject_level, series)
    return columns if data.moderators is None else np.hstack([columns, data.moderators[series]])


def _halves(data: SeriesData, runs: Array) -> Array:
    """Return the half sum and the half difference of one subject's nodes, and then covariates."""

    def rows(k: int) -> Array:
        values = data.values(k)
        return (
            np.hstack([values, data.covariates(k, data.time_varying)])
            if data.time_varying
            else values
        )

    fixed = _fixed_covariates(data, runs)
    if len(runs) > 1:
        return _split_runs(np.hstack([[rows(k).mean(axis=0) for k in runs.tolist()], fixed]))
    halves = _split_half(rows(runs[0]), data.times(runs[0]) if data.trend else fixed, data.trend)
    return np.hstack([halves, np.vstack([fixed, 0 * fixed])])  # those cancel in the difference


def _residual_rows(table: Array, size: int) -> tuple[Array, int]:
    """Regress a table's first `size` columns on the rest. Return [residuals, basis] and the df."""
    design = Design.of(np.zeros(len(table), dtype=np.int64), table[:, size:])
    values, basis = table[:, :size], design.orthonormal_matrix()
    # Residuals give the same fit as the values, and their signs can be flipped.
    return np.hstack([values - basis @ (basis.T @ values), basis]), design.df


def _split_half_estimator(data: SeriesData, used: Array, by_cluster: bool) -> BetweenEstimator:
    """Return the estimator of the series `used`. It leaves out subjects, or else `by_cluster`."""
    runs, size = np.flatnonzero(used), data.nodes.size
    owners = data.recordings.subject_codes[runs]
    subjects, counts = np.unique(owners, return_counts=True)
    by_subject = np.split(runs[np.argsort(owners, kind="stable")], counts.cumsum()[:-1])
    first_runs = np.array([of_subject[0] for of_subject in by_subject])
    clustering = Clustering.labelled(subjects)
    if by_cluster and data.clusters is not None:
        first_occasions = [data.positions(k)[0] for k in first_runs.tolist()]
        clustering = Clustering.labelled(data.clusters.codes[first_occasions])
    if (columns := data.moderators) is not None:
        clustering = clustering.split(np.array([columns[x].mean(axis=0) for x in by_subject]))
    halves = np.array([_halves(data, of_subject) for of_subject in by_subject]).swapaxes(0, 1)
    tables, (df, noise_df) = zip(*(_residual_rows(table, size) for table in halves), strict=True)
    grams = ClusterGrams.of_rows(tables, clustering.codes, size)
    name = partial(name_cluster, data, first_runs, clustering, False)
    axes = [data.axis("between")]
    estimator = BetweenEstimator(axes, grams, df, clustering, name, used, len(subjects), noise_df)
    return estimator.with_constant_spread(np.ones(len(subjects)))


def _modelled_estimator(data: SeriesData, used: Array, panel: PanelEstimator) -> BetweenEstimator:
    """Return the estimator of a short `panel`, whose model of the noise rests on every cluster."""
    chosen, size = used[panel.series], data.nodes.size
    fixed = _fixed_covariates(data, panel.series[chosen])
    residuals, df = _residual_rows(np.hstack([panel.means[chosen], fixed]), size)
    rows = np.zeros((len(chosen), residuals.shape[1]))
    rows[chosen] = residuals
    means = ClusterGrams.of_rows([rows], panel.clustering.codes, size)
    noise = panel.noise_in_means(chosen * df / len(residuals))

    def shares(clusters: range) -> list[Array]:
        return [*means.shares(clusters), *noise.shares(clusters)]

    grams = ClusterGrams(shares, means.count, [*means.columns, size], size)
    fields = [data.axis("between")], grams, df, panel.clustering, panel.name
    estimator = BetweenEstimator(*fields, used, len(residuals), df, modelled=True)
    return estimator.with_constant_spread(chosen)


def between_estimator(
    data: SeriesData, by_cluster: bool, panel: PanelEstimator | None
) -> BetweenEstimator | str:
    """Return the estimator, or the reason why the data cannot give this graph.

    The jackknife leaves out subjects, or if `by_cluster` any clusters of them. `panel` is the
    estimator within subjects, if it is that for short panels.
    """
    if data.diff:
        return "the series were differenced, which removes their levels."
    data = replace(data, scale=False) if data.scale else data  # which would remove them too
    nodes, size, owners = data.nodes, data.nodes.size, data.recordings.subject_codes
    if panel is not None and len(np.unique(owners[panel.series])) < len(panel.series):
        panel = None  # some subjects have several runs
    least = data.trend + (LEAST_OCCASIONS if panel is None else 2)
    n_runs = np.bincount(owners, data.counts > 0)[owners]
    long_enough = data.counts >= np.where(n_runs > 1, 1, least)
    used = long_enough & data.has_covariates
    used &= (data.counts >= least) | (np.bincount(owners, used)[owners] > 1)

    count, needed = len(np.unique(owners[used])), _subjects_needed(size)
    extra = ", and one more for each covariate" if data.subject_level or data.time_varying else ""
    shortfall = (
        f"{counted(size, 'node')} need at least {needed} subjects with {least} or more "
        f"occasions{extra}, and there {'is' if count == 1 else 'are'} {count}."
    )
    if lacking := len(np.unique(owners[long_enough])) - count:
        shortfall += (
            f" That leaves out {lacking:,} for missing {listed(data.incomplete_covariates)}."
        )
    if count < needed:
        return shortfall
    if panel is None:
        estimator = _split_half_estimator(data, used, by_cluster)
    else:
        estimator = _modelled_estimator(data, used, panel)
    if estimator.df < needed - 1 or estimator.clustering.count < LEAST_CLUSTERS:
        return shortfall
    if estimator.unreliable.mean() > 0.5:
        cause = "the subjects' means differ no more than the variation within subjects explains"
        if np.median(estimator.variance_ratios) < _CENTRED:
            return f"{cause}, as after centring or z-scoring each series."
        if estimator.modelled:
            return (
                f"{count:,} subjects with so few waves cannot tell a lasting level from what "
                "carries over from wave to wave."
            )
        return f"{cause}."
    if (flat := np.diag(estimator.full_sample[0][0]) < 1e-12).any():
        return f"the {nodes.named(flat)} have the same mean in every subject."
    if estimator.conditioning.singular:
        return "some nodes' means are combinations of the others'."
    return estimator


def _subjects_needed(size: int) -> int:
    return int(np.ceil(max(size / _MOST_CROWDED, size + 4, LEAST_CLUSTERS))) + 1
