"""The graphs within subjects: of each occasion, and from one occasion to a later one.

Both follow from the products of [x_t, x_t−1, ...], centred within each subject. That centring
biases the coefficients B by about 1 / T (Nickell, 1981). Centring each half of each series by
itself doubles the bias, so 2 B − B_halves is nearly free of it (Dhaene and Jochmans, 2015).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from mggmfdr._compute.covariance import SINGULAR, Conditioning, to_correlation
from mggmfdr._estimators.base import refuse_copies
from mggmfdr._inference.clusters import Clustering
from mggmfdr._inference.graph import inverses, pair_z
from mggmfdr._inference.pairs import pairing
from mggmfdr._input.labelled import Axis
from mggmfdr._kernels.leave_out import cluster_products
from mggmfdr._prepare.design import covariate_columns
from mggmfdr._prepare.segments import Segments
from mggmfdr._series.data import SeriesData, centred, name_cluster
from mggmfdr._series.grams import ClusterGrams, SeriesEstimator, has_room
from mggmfdr._series.moments import SubjectMoments
from mggmfdr._support.memory import require_memory
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.labels import counted
from mggmfdr.messages import Advice, Note, Refusal, naming_redundant

_PER_SLOPE, _PER_SLOPE_WITH_LAGS = 3, 10  # occasions needed to fit slopes in each subject
_LONG_ENOUGH = 40  # occasions, beyond which the half-panel correction leaves no bias to speak of
_MOST_CROWDED = 0.85  # variables for each sample, as for a matrix's axis
_ROUNDING = 1e-8  # of a covariate's spread
_MOST_PERSISTENT = 0.99  # spectral radius, which keeps the fitted model stationary
_SQUARE_MATRICES = 20  # of each Gram matrix's size, at the peak of a fit
_THREADED = 64  # variables, from which one subject is worth a thread


def kept_occasions(data: SeriesData, lags: int) -> Array:
    """Count each subject's occasions that have a past, or give 0 if they are too few to use."""
    counts = np.array([len(data.with_past(k, lags)) for k in range(len(data.counts))])
    # Each series, or with lags each half of it, must outlast its level and its trend.
    least = (data.trend + 2) * (2 if lags else 1)
    kept = np.where(counts >= least, counts, 0)
    if not kept.any():
        dropped = [note for note in data.notes if note.code == Note.LEFT_OUT.code]
        advice = "Use fewer lags; or, for a long table, check {time} and {series}."
        if data.trend:
            advice = f"Use a lower {{trend}}. {advice if lags else ''}"
        if lags == 1 and counts.max() < data.trend + 2:
            spacing = [x for x in data.recordings.lag_notes if x.code == Note.UNEVEN_WAVES.code]
            raise Refusal.TOO_FEW_OBSERVATIONS(
                f"A temporal network needs {'more than ' if data.trend else ''}three waves in a "
                "row, to tell a subject's level from what carries over, and no subject has that.",
                "{}" if spacing or dropped else "For a long table, check {time} and {series}.",
                *[*spacing, *dropped[-1:]][:1],
            )
        if lags and data.counts.max() >= data.trend + 3:
            advice += " Three waves are enough with one lag and five subjects, but not "
            advice += "with {scale}, {rhythm} or {block_length}."
        raise Refusal.TOO_FEW_OBSERVATIONS(
            "",
            "With {}, a subject needs at least {} complete occasions that each directly follow {}, "
            "and none has more than {}. " + ("{}" if dropped else advice),
            Advice("lags", lags),
            least,
            counted(lags, "other"),
            counts.max(),
            *dropped[-1:],
        )
    return kept


@dataclass(eq=False)
class WithinEstimator(SeriesEstimator):
    """A vector autoregression: the graph of its residuals, and with lags that of its coefficients.

    If there is a second Gram matrix, it is that of the half-panels. With `subject_slopes`, the
    covariates were fitted in each subject by itself.
    """

    subject_slopes: bool

    @property
    def method(self) -> str:
        if len(self.axes) == 1:
            return "pooled"
        return "half-panel" if len(self.totals) > 1 else "least-squares"

    def z(self, *grams: Array) -> Array:
        if len(self.axes) == 1:
            return pair_z(inverses(grams[0]))
        coefficients, residuals, precisions = self._regression(*grams)
        residual_squares = np.einsum("gii->gi", residuals)[:, None]
        # With u = B[j, i] / √(RSSᵢ (X′X)⁻¹ⱼⱼ), which is the t statistic over √df, the partial
        # correlation of x_t[i] and x_t−1[j] is u / √(1 + u²), and its z is arsinh u.
        scales = np.sqrt(np.einsum("gjj->gj", precisions)[:, :, None] * residual_squares)
        lagged = np.arcsinh(coefficients / scales)
        return np.hstack([pair_z(inverses(residuals)), lagged.reshape(len(lagged), -1)])

    def _regression(self, full: Array, halves: Array | None = None) -> tuple[Array, Array, Array]:
        """Return B′, the Gram matrix of its residuals, and the inverse of that of the past."""
        size = self.axes[0].size
        past, cross = full[:, size:, size:], full[:, size:, :size]
        precisions = inverses(past)
        coefficients = fitted = precisions @ cross
        residuals = full[:, :size, :size] - cross.swapaxes(1, 2) @ fitted
        if halves is not None:
            correction = fitted - inverses(halves[:, size:, size:]) @ halves[:, size:, :size]
            coefficients = fitted + correction
            # Moving B by Δ from least squares adds Δ′X′XΔ to the residuals' products.
            residuals += correction.swapaxes(1, 2) @ past @ correction
        return coefficients, residuals, precisions

    def extras(self, axis: Axis, partial_correlation: Array) -> dict[str, Any]:
        if not axis.lags:
            return {}
        _, residuals, precisions = (stack[0] for stack in self._regression(*self.full_sample))
        spread, size = self.grams.scales[0][: self.grams.width], axis.size
        # This inverts the formula in `z`, since the links may have been adjusted for covariates.
        scales = np.sqrt(np.outer(np.diag(precisions), np.diag(residuals)))
        scales *= spread[:size] / spread[size:, None]
        return {
            "coefficients": scales.ravel() * np.sinh(np.arctanh(partial_correlation)),
            "explained": (1 - np.diag(residuals) / np.diag(self.full_sample[0][0])[:size]).clip(0),
        }

    def bias_of_links(self, kept: Array, trend: int) -> Array:
        """Return the bias that is left in each lagged z, in series with `kept` occasions each.

        It is zero where that is not worth working out, and for a node's own lag.
        """
        ends = pairing(self.axes[1]).ends(np.arange(pairing(self.axes[1]).count))
        length = round(kept[kept > 0].mean() / (1 + trend))  # a slope costs as much as a mean
        if self.method != "half-panel" or length > _LONG_ENOUGH:
            return np.zeros(len(ends["source"]))
        return self.remaining_bias(max(length, 4)) * (ends["source"] != ends["target"])

    def remaining_bias(self, length: int) -> Array:
        """Return the bias of each lagged z, if series of one `length` followed the fitted model."""
        coefficients, residuals, _ = (stack[0] for stack in self._regression(*self.full_sample))
        size, spread = len(residuals), self.grams.scales[0][: self.grams.width]
        # The companion form of the VAR: a `step` matrix, and the covariance of the innovations.
        step = np.eye(len(spread), k=-size) * spread / spread[:, None]
        innovations = np.zeros_like(self.full_sample[0][0])
        step[:size, :-size] = coefficients.T * spread[:-size] / spread[size:]
        innovations[:size, :size] = residuals
        step *= min(1, _MOST_PERSISTENT / np.abs(np.linalg.eigvals(step)).max())
        autocovariances = [linalg.solve_discrete_lyapunov(step, innovations)]
        for _ in range(length - 1):
            autocovariances.append(step @ autocovariances[-1])

        def expected(count: int) -> Array:
            """Return the expected Gram matrix of `count` occasions, centred on their mean."""
            shared = sum((count - lag) * autocovariances[lag] for lag in range(count)) / count
            return ((count + 1) * autocovariances[0] - shared - np.transpose(shared))[None]

        halves = expected(length // 2) + expected(length - length // 2)
        bias = self.z(expected(length), halves) - self.z(autocovariances[0][None])
        return bias[0, pairing(self.axes[0]).count :]


class _SubjectRows:
    """Turns each subject into rows [x_t, x_t−1, ..., covariates], and sums products by cluster.

    There is one version of the rows for the whole series, and with lags one for its two halves. If
    the `clustering` is `split` within subjects, a subject cannot be centred once and for all, so
    its means are fitted as covariates.
    """

    def __init__(
        self, data: SeriesData, kept: Array, lags: int, clustering: Clustering, split: bool
    ) -> None:
        self._data, self._lags, self._split = data, lags, split
        self.subjects = np.flatnonzero(kept)
        lengths = kept[self.subjects] if split else np.ones_like(self.subjects)
        starts = lengths.cumsum() - lengths
        self._codes = np.split(clustering.codes, starts[1:])
        self._first = clustering.codes[starts]
        self.cuts = (1, 2) if lags and len(self.subjects) > 1 else (1,)
        self.width = data.nodes.size * (lags + 1)
        n_covariates = (lags + 1) * sum(len(covariate.spreads) for covariate in data.time_varying)
        needed = (_PER_SLOPE_WITH_LAGS if lags else _PER_SLOPE) * n_covariates
        self.subject_slopes = not split and np.median(kept[self.subjects]) >= needed > 0
        self.n_slopes = np.zeros(len(self.subjects), dtype=int)  # known once a subject is read
        # The columns beyond these are regressed out of each subject by itself.
        self._pooled = self.width + (0 if self.subject_slopes else n_covariates)
        self.columns = [self._pooled + split * cuts * len(self.subjects) for cuts in self.cuts]
        self._count, self._lengths = clustering.count, kept[self.subjects]

    def grams(self, workers: Workers) -> ClusterGrams:
        """Return the Gram matrices. Store the rows or the clusters' shares if there is room."""
        room = has_room(self._count, self.columns)
        few_rows = self._lengths.sum() < self._count * self.columns[0]
        # Without room, whole subjects are read again. Split ones would be read for every batch.
        if (room and few_rows) or (not room and self._split):
            versions = zip(*map(self._read, range(len(self.subjects))), strict=True)
            codes = np.concatenate(self._codes).repeat(1 if self._split else self._lengths)
            return ClusterGrams.of_rows([*map(np.vstack, versions)], codes, self.width)
        if self._split:  # each subject lies in many batches, and is read only once
            stacks = self._shares(map, range(self._count))

            def stored(clusters: range) -> list[Array]:
                return [stack[clusters.start : clusters.stop] for stack in stacks]

            return ClusterGrams(stored, self._count, self.columns, self.width)
        # Batches already have a thread each, but one pass over all the subjects has not.
        mapper = workers.stream if room and self.width >= _THREADED else map
        shares = partial(self._shares, mapper)
        return ClusterGrams(shares, self._count, self.columns, self.width, room)

    def _shares(self, mapper: Callable[..., Any], clusters: range) -> list[Array]:
        """Return these clusters' shares of each version's Gram matrix. They hold whole subjects."""
        stacks = [np.zeros((len(clusters), size, size)) for size in self.columns]
        involved = np.flatnonzero((self._first >= clusters.start) & (self._first < clusters.stop))
        for codes, shares in mapper(self._products, involved):
            for stack, share in zip(stacks, shares, strict=True):
                stack[codes - clusters.start] += share
        return stacks

    def _products(self, number: int) -> tuple[Array, list[Array]]:
        """Return the clusters that a subject lies in, and its products in each."""
        versions, codes = self._read(number), self._codes[number]
        if not self._split:
            return codes[0], [rows.T @ rows for rows in versions]
        order = np.argsort(codes, kind="stable")
        clusters, starts = np.unique(codes[order], return_index=True)
        starts = np.append(starts, len(order))
        return clusters, [cluster_products(rows.take(order, axis=0), starts) for rows in versions]

    def _read(self, number: int) -> list[Array]:
        """Return each version of one subject's rows."""
        data, subject, lags = self._data, self.subjects[number], range(self._lags + 1)
        later, values = data.with_past(subject, self._lags), data.values(subject)
        rows = [values[later - lag] for lag in lags] if self._lags else [values]
        for covariates in filter(None, (data.time_varying, data.unshared)):
            columns = data.covariates(subject, covariates)
            columns /= np.hstack([covariate.spreads for covariate in covariates])
            rows += [columns[later - lag] for lag in lags]
        if data.rhythm:
            rows += [
                covariate_columns(data.rhythm, data.positions(subject))[later - lag] for lag in lags
            ]
        if data.trend:
            rows.append(
                Segments.of(np.array([len(later)]), data.times(subject)[later]).polynomials(
                    data.trend
                )[:, 1:]
            )
        whole = centred(np.hstack(rows) if len(rows) > 1 else rows[0])
        pieces, second = [[whole]], self._second_half(subject, later)
        if len(self.cuts) > 1:
            pieces.append([centred(whole[~second]), centred(whole[second])])
        if whole.shape[1] > self._pooled:
            self.n_slopes[number] = self._residuals(whole)[1]
            pieces = [[self._residuals(part)[0] for part in parts] for parts in pieces]
        versions = [np.vstack(parts) if len(parts) > 1 else parts[0] for parts in pieces]
        for k, cuts in enumerate(self.cuts if self._split else ()):
            if k:  # back into the order of time, which the clusters follow
                versions[k][np.argsort(second, kind="stable")] = versions[k].copy()
            part = number * cuts + k * second
            dummies = part[:, None] == np.arange(cuts * len(self.subjects))
            versions[k] = np.hstack([versions[k], dummies])
        return versions

    def _second_half(self, subject: int, rows: Array) -> Array:
        """Mark the later half of some `rows`; or of each run, if a `rhythm` gives runs a level."""
        for rhythm in self._data.rhythm:
            codes = rhythm.values[self._data.positions(subject)[rows]]
            runs = Segments(np.flatnonzero(np.diff(codes, prepend=-1, append=-1)), rows)
            if len(runs.lengths) == len(np.unique(codes)) and runs.lengths.max() > 3:
                return runs.positions >= runs.lengths[runs.owners] // 2
        return np.arange(len(rows)) >= len(rows) // 2

    def _residuals(self, rows: Array) -> tuple[Array, int]:
        """Regress a subject's own covariates out of its other columns. Also return their rank."""
        vectors, values, _ = np.linalg.svd(rows[:, self._pooled :], full_matrices=False)
        basis, variables = vectors[:, values > _ROUNDING], rows[:, : self._pooled]
        return variables - basis @ (basis.T @ variables), basis.shape[1]


def within_estimator(
    kept: Array,
    lags: int,
    clustering: Clustering,
    split: bool,
    workers: Workers,
    moments: SubjectMoments,
) -> WithinEstimator:
    """Form the Gram matrices of the `kept` occasions, whose clusters are the `clustering`."""
    data, nodes = moments.data, moments.data.nodes
    rows = _SubjectRows(data, kept, lags, clustering, split)
    count, width, n_subjects = clustering.count, rows.width, len(rows.subjects)
    df = int(kept.sum()) - n_subjects
    require_samples(df - n_subjects * (len(rows.cuts) - 1), width, count, nodes, lags)
    require_memory(
        _SQUARE_MATRICES * sum(size**2 for size in rows.columns),
        f"A fit of {width:,} variables",
        "Keep fewer nodes, or use fewer {lags}.",
    )
    grams = rows.grams(workers)
    shared = 0 if data.shared_means is None else data.shared_means.df
    df -= int(rows.n_slopes.sum()) + shared
    if len(scale := grams.scales[0][width:]):  # covariates whose slopes all the subjects share
        covariates = grams.totals[0][width:, width:] / np.outer(scale, scale)
        df -= int(np.linalg.matrix_rank(covariates, 1e-9, True)) - split * n_subjects
    require_samples(df, width, count, nodes, lags)
    axes = [data.axis("within")]
    if lags:
        axes.append(replace(data.axis("lagged"), lags=lags))
    owners = np.repeat(rows.subjects, kept[rows.subjects] if split else 1)
    name = partial(name_cluster, data, owners, clustering, split)
    # A refit keeps the shared means. With G subjects, that hides 1 / (G − 1) of a variance.
    fields = axes, grams, df, clustering, name, rows.subject_slopes
    estimator = WithinEstimator(*fields, inflation=1 / (1 - min(shared / df, 0.5)))
    _refuse_degenerate(estimator, moments)
    return estimator


def require_samples(df: int, width: int, clusters: int, nodes: Axis, lags: int) -> None:
    """Refuse `width` variables that are too many for the `df`, once a cluster is left out."""
    if width > _MOST_CROWDED * df * (1 - 1 / clusters):
        times, hint = (f" at {lags + 1} times", ", or use fewer {lags}") if lags else ("", "")
        raise Refusal.TOO_FEW_OBSERVATIONS(
            f"The networks of {counted(nodes.size, 'node')}{times} need well over {width:,} "
            f"occasions, and only {max(df, 0):,} are left once the subjects' means and any "
            "covariates are fitted.",
            "Keep fewer nodes" + hint + ". If the nodes and the occasions have changed places, "
            "say so with {time_axis}.",
        )


def _refuse_degenerate(estimator: WithinEstimator, moments: SubjectMoments) -> None:
    """Refuse nodes that are constant or collinear in the occasions that the fit uses."""
    grams = estimator.grams
    refuse_flat(np.diag(estimator.full_sample[0][0]) * grams.scales[0][: grams.width] ** 2, moments)
    if estimator.conditioning.least_eigenvalue < 100 * SINGULAR:
        raise refuse_collinear(estimator.axes[0], estimator.full_sample[0][0])


def refuse_flat(squares: Array, moments: SubjectMoments) -> None:
    """Refuse nodes whose residuals have next to no sum of `squares`, at any lag."""
    data, before = moments.data, moments.squares.sum(axis=0)
    if (flat := (squares.reshape(-1, data.nodes.size) <= 1e-10 * before).any(axis=0)).any():
        cause = f"The {data.nodes.named(flat)} do not vary in the occasions that are used"
        if data.time_varying:
            raise Refusal.EXPLAINED(f"{cause}, beyond what the covariates explain. Leave them out.")
        refusal = Refusal.CONSTANT(f"{cause}, or only with time. Leave them out.")
        raise naming_redundant(refusal, data.nodes.labels[flat])


def refuse_collinear(nodes: Axis, gram: Array) -> Exception:
    """Return the refusal for a singular Gram matrix of the nodes, and perhaps of their past."""
    corr, size = to_correlation(gram), nodes.size
    refuse_copies(nodes, corr[:size, :size])
    vif = Conditioning.of(corr).vif.reshape(-1, size).max(axis=0)
    past = ", or follows from the past" if len(gram) > size else ""
    return Refusal.COLLINEAR(
        f"Within subjects, the {nodes.named(vif > 1e-7 * vif.max(), 20)} are exactly "
        f"collinear: one is a combination of the others{past}.",
        "Leave out any node that is computed from others. If each occasion was centred over "
        "the nodes, as by an average reference, use the data from before that; and if the "
        "nodes and the occasions have changed places, say so with {time_axis}.",
    )
