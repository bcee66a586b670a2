"""Jackknife variances of one graph in each group, and of contrasts. Not in the paper.

With z₋g the estimate without cluster g, of G clusters, the variance is (G − 1) / G Σ (z₋g − mean)²
(Efron and Stein, 1981). The z₋g arrive as a stream, and only running sums are kept.

That variance is multiplied by the graph's `jackknife_factor`, by a `Lag1Correction` for blocks, and
by an `overlap_factor` for covariates. `moderation.py` then shrinks it to v, and refers z / √v to
Student's law on the jackknife's and the prior's degrees of freedom together.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from mggmfdr._inference.clusters import number_jointly
from mggmfdr._inference.contrasts import contrast_of, weighted_sum, welch_df
from mggmfdr._inference.graph import GraphEstimate, Pairs, SingularRefitError
from mggmfdr._inference.moderation import PairEstimates, RawVariances, moderated_tests
from mggmfdr._inference.sketch import Batch, Sketch, SketchBuilder, df_loadings
from mggmfdr._inference.statistics import UNSUMMABLE, EdgeStatistics
from mggmfdr._kernels.leave_out import add_sums_and_squares
from mggmfdr._prepare.dummies import indicators
from mggmfdr._support.memory import require_memory
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.messages import Refusal, error_context

_COPIES = 1e-20  # a sum of squared changes that is only rounding error


class JackknifeMoments:
    """Running sums over the clusters, for `size` estimates. `serial` adds those at lag 1."""

    def __init__(self, size: int, serial: bool) -> None:
        self.count, self._serial = 0, serial
        self._total, self._squares = np.zeros((2, size))
        self._successive = self._first = self._last = np.zeros(size if serial else 0)

    def add(self, changes: Array) -> None:
        """Take the next clusters, as an array of shape (clusters, size)."""
        add_sums_and_squares(np.ascontiguousarray(changes), self._total, self._squares)
        if self._serial:
            products = np.einsum("gk,gk->k", changes[1:], changes[:-1]) + self._last * changes[0]
            self._successive = self._successive + products
            self._first, self._last = self._first if self.count else changes[0], changes[-1]
        self.count += len(changes)

    @property
    def mean(self) -> Array:
        """The mean over the clusters."""
        return self._total / self.count

    @property
    def sum_of_squares(self) -> Array:
        """The sum of squares about the mean."""
        return np.maximum(self._squares - self._total * self.mean, 0)

    @property
    def lag1_correlation(self) -> Array:
        """The correlation between successive clusters."""
        mean, squares = self.mean, self.sum_of_squares
        products = self._successive - mean * (self._total + mean - self._first - self._last)
        return products / np.where(squares > 0, squares, np.inf)


@dataclass(frozen=True)
class Lag1Correction:
    """The correction for the correlation between adjacent blocks, which the jackknife misses.

    A pair's correlation over `count` blocks is too noisy to use. So it is shrunk towards the `mean`
    of all pairs, and keeps the share `weight` of its distance (James and Stein, 1961).
    """

    count: int
    mean: float
    weight: float

    @classmethod
    def fitted(cls, moments: JackknifeMoments, count: int) -> "Lag1Correction":
        """Measure how far the pairs' correlations differ, beyond the noise of `count` blocks."""
        correlations = moments.lag1_correlation
        noise = (count - 2) ** 2 / (count**2 * (count - 1)) * (len(correlations) - 3)
        squares = len(correlations) * correlations.var()
        weight = 1 - noise / squares if 0 < noise < squares else 0.0
        return cls(count, float(correlations.mean()), weight)

    def factors(self, correlations: Array | float) -> Array:
        """Return 1 + 2 r, given that a correlation r is estimated as r − (1 + 4 r) / count."""
        count, shrunk = self.count, self.mean + self.weight * (correlations - self.mean)
        return 1 + 2 * np.maximum(shrunk + 1 / count, 0) * count / max(count - 4, count / 2)

    @property
    def typical(self) -> float:
        """The factor of a pair with the mean correlation."""
        return float(self.factors(self.mean))


def checked_leave_outs(graph: GraphEstimate, place: str, pairs: Pairs) -> Iterator[Array]:
    """Yield a graph's stream, and turn a singular refit into a refusal that names its group."""
    with error_context(place):
        try:
            yield from graph.leave_outs(pairs)
        except SingularRefitError as error:
            cluster, variables, n_redundant = error.args
            nodes = np.unique(variables % graph.axis.size)  # a series repeats them by lag
            raise graph.refuse_refit(cluster, nodes, n_redundant) from None


class _GroupVariance:
    """Turns the moments of one group's graph into variances. `place` names the group in messages.

    The corrections that all pairs share are fitted to the first pairs that it is given, which are
    all the pairs or an even sample of them.
    """

    def __init__(self, graph: GraphEstimate, place: str) -> None:
        self.graph, self.design, self.place = graph, graph.design, place
        self.overlap_factor: float | None = None
        self.lag1: Lag1Correction | None = None

    def factors(self, pairs: Pairs) -> Array | float:
        """Return what multiplies these pairs' sums of squares."""
        count = self.design.count
        return (count - 1) / count * self.graph.jackknife_factor(pairs)

    def variances(self, pairs: Pairs, moments: JackknifeMoments) -> RawVariances:
        """Return the variances of z of these pairs."""
        variances, design = moments.sum_of_squares * self.factors(pairs), self.design
        if self.overlap_factor is None:
            self._refuse_copies(moments)
            if design.clustering.is_serial:
                self.lag1 = Lag1Correction.fitted(moments, design.count)
            # Subtract `overlap` times the model's variance, but divide by no more than 1 + overlap.
            ratio = float(np.mean(variances / self.graph.model_variance(pairs)))
            self.overlap_factor = 1 - design.overlap / max(ratio, 1 + design.overlap)
        if self.lag1 is not None:
            variances *= self.lag1.factors(moments.lag1_correlation)
        return RawVariances(variances * self.overlap_factor, design.variance_df, design.least_df)

    def factor_for_sums(self, node_sums: JackknifeMoments) -> float:
        """Return the shared corrections, for sums of pairs."""
        assert self.overlap_factor is not None
        if self.lag1 is None:
            return self.overlap_factor
        of_sums = Lag1Correction.fitted(node_sums, self.design.count)  # often a longer memory
        return self.overlap_factor * max(self.lag1.typical, of_sums.typical)

    def _refuse_copies(self, moments: JackknifeMoments) -> None:
        if np.median(moments.sum_of_squares) < _COPIES:
            axis = self.graph.axis
            with error_context(self.place):
                raise Refusal.COPIED_GROUPS(
                    f"The {axis.noun}s' estimates are the same without any cluster: the clusters "
                    f"are copies of each other, and say nothing of how far a result would repeat.",
                    axis=axis.key,
                )


class _SharedClusters:
    """Running sums over the clusters that two groups share, for their estimates' correlation."""

    def __init__(self, size: int) -> None:
        self._count = 0
        self._products, self._first, self._second = np.zeros((3, size))

    def add(self, first: Batch, second: Batch) -> None:
        """Take both groups' changes for the next clusters."""
        one, other = first.changes, second.changes
        if not np.array_equal(first.clusters, second.clusters):
            _, *rows = np.intersect1d(first.clusters, second.clusters, True, return_indices=True)
            one, other = one[rows[0]], other[rows[1]]
        self._count += len(one)
        self._products += np.einsum("gk,gk->k", one, other)
        self._first += one.sum(axis=0)
        self._second += other.sum(axis=0)

    def correlation(self, first: JackknifeMoments, second: JackknifeMoments) -> Array:
        """Return the correlation, given each group's moments over all its clusters."""
        products = self._products - second.mean * self._first
        products += first.mean * (self._count * second.mean - self._second)
        scale = np.sqrt(first.sum_of_squares * second.sum_of_squares)
        return products / np.where(scale > 0, scale, np.inf)


def in_step(
    streams: Sequence[Iterator[Array]], numbers: Sequence[Array]
) -> Iterator[dict[int, Batch]]:
    """Read several groups' streams together, so that a shared cluster comes up in all at once.

    `numbers` are the groups' clusters, from `number_jointly`. Each item covers a range of clusters,
    and holds a `Batch` for each group that has any of them.
    """
    unread, waiting = list(numbers), dict[int, Batch]()
    while True:
        for k, stream in enumerate(streams):
            if k not in waiting and (changes := next(stream, None)) is not None:
                waiting[k] = Batch(unread[k][: len(changes)], changes)
                unread[k] = unread[k][len(changes) :]
        if not waiting:
            return
        last, ready = min(batch.clusters[-1] for batch in waiting.values()), {}
        for k in sorted(waiting):
            clusters, changes = waiting.pop(k)
            if count := clusters.searchsorted(last, side="right"):
                ready[k] = Batch(clusters[:count], changes[:count])
            if count < len(clusters):
                waiting[k] = Batch(clusters[count:], changes[count:])
        yield ready


class Jackknife:
    """The jackknife of one graph in one group or several, and of `contrasts` between the groups.

    A cluster that is in several groups is left out of them all at once, which pairs the comparison.
    `keep_sums` asks for the sketches from which sums of pairs can be tested later.
    """

    def __init__(
        self,
        graphs: Sequence[GraphEstimate],
        places: Sequence[str],
        contrasts: Array,
        keep_sums: bool,
    ) -> None:
        self._graphs, self._contrasts = graphs, contrasts
        self._groups = list(map(_GroupVariance, graphs, places))
        self._numbers = number_jointly([graph.design.clustering for graph in graphs])
        self._keep_sums = keep_sums and graphs[0].method not in UNSUMMABLE
        self._sketches: Sequence[Sketch | None] = [None] * len(graphs)
        self._contrast_df: Array | None = None

    def test(self, workers: Workers) -> list[EdgeStatistics]:
        """Test every pair, in each group and then for each contrast."""
        graphs, first = self._graphs, self._graphs[0]
        if not len(empty := first.partial_correlation):
            no_tests = EdgeStatistics.of(empty, empty, errors=empty)
            return [no_tests] * (len(graphs) + len(self._contrasts))
        require_memory(
            8 * len(self._contrasts) * len(empty),
            f"Testing {len(self._contrasts):,} contrasts of {len(empty):,} pairs",
            "Give {by} fewer groups, or name a few with {option:levels}.",
        )
        groups = [PairEstimates(x.z, x.partial_correlation, x.model_variance) for x in graphs]
        estimates = groups + [contrast_of(groups, weights) for weights in self._contrasts]
        workers.progress.stage(f"jackknife of the {first.axis.whole}")
        tests = moderated_tests(estimates, self._raw_variances, first.screening, workers)
        for k, (variance, sketch) in enumerate(zip(self._groups, self._sketches, strict=True)):
            lag1_factor = 1.0 if variance.lag1 is None else variance.lag1.typical
            tests[k] = replace(tests[k], sketch=sketch, lag1_factor=lag1_factor)
        return tests

    def _raw_variances(self, pairs: Pairs) -> list[RawVariances]:
        """Read the streams of these pairs. Return each group's variances, then each contrast's."""
        groups, numbers, axis = self._groups, self._numbers, self._graphs[0].axis
        size, designs = len(self._graphs[0].partial_correlation[pairs]), [x.design for x in groups]
        moments = [JackknifeMoments(size, design.clustering.is_serial) for design in designs]
        sum_moments = [
            JackknifeMoments(axis.size, design.clustering.is_serial) for design in designs
        ]
        owners = indicators([np.repeat(np.arange(len(groups)), list(map(len, numbers)))])
        members = owners.T @ indicators([np.concatenate(numbers)])
        overlaps = (members @ members.T).toarray()
        shared = {
            (j, k): _SharedClusters(size)
            for j, k in combinations(range(len(groups)), 2)
            if overlaps[j, k]
        }
        builder = None
        if self._keep_sums:
            # dρ/dz = 1 − ρ² turns a change in z into one in the partial correlation.
            slopes = [
                (1 - x.graph.partial_correlation**2) * np.sqrt(x.factors(pairs)) for x in groups
            ]
            builder = SketchBuilder(axis, designs, numbers, slopes)

        for batches in in_step(
            [checked_leave_outs(x.graph, x.place, pairs) for x in groups], numbers
        ):
            for k, batch in batches.items():
                moments[k].add(batch.changes)
            for both in shared.keys() & combinations(batches, 2):
                shared[both].add(*(batches[k] for k in both))
            for k, node_sums in (builder.add(batches) if builder else {}).items():
                sum_moments[k].add(node_sums)

        variances = [x.variances(pairs, sums) for x, sums in zip(groups, moments, strict=True)]
        if builder:
            factors = list(map(_GroupVariance.factor_for_sums, groups, sum_moments))
            self._sketches = builder.finish(factors)
        correlations = {
            (j, k): x.correlation(moments[j], moments[k]) for (j, k), x in shared.items()
        }
        if self._contrast_df is None:  # as with the corrections, the first pairs decide for all
            means = [raw.variances.mean() for raw in variances]
            self._contrast_df = welch_df(self._contrasts**2 * means, df_loadings(designs, numbers))
        return variances + [
            RawVariances(
                self._of_contrast(weights, variances, correlations), float(df), designs[0].least_df
            )
            for weights, df in zip(self._contrasts, self._contrast_df, strict=True)
        ]

    def _of_contrast(
        self,
        weights: Array,
        groups: Sequence[RawVariances],
        correlations: dict[tuple[int, int], Array],
    ) -> Array:
        """Return the variances of a contrast, given the `correlations` of paired groups."""
        unpaired = variances = weighted_sum(weights**2, [raw.variances for raw in groups])
        for j, k in sorted(correlations.keys() & combinations(np.flatnonzero(weights).tolist(), 2)):
            correlation = correlations[j, k]
            covariances = correlation * np.sqrt(groups[j].variances * groups[k].variances)
            variances = variances + 2 * weights[j] * weights[k] * covariances
        if variances is not unpaired and np.median(variances) <= 1e-10 * np.median(unpaired):
            axis = self._graphs[0].axis
            raise Refusal.COPIED_GROUPS(
                f"Some groups give the same estimates for the {axis.noun}s without any cluster: "
                "they are copies of each other, so there is nothing to compare.",
                axis=axis.key,
            )
        return np.maximum(variances, 0)
