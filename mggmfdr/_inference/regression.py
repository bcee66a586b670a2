"""Regression of every link on covariates. Not in the paper.

Leaving out a unit, such as a scan, with the share w of its group's information moves a pair's z by
−w (θ − z) / (1 − w). Here θ is the unit's own z to first order: its pseudo-value (Tukey, 1958). The
pseudo-values are regressed on the covariates by weighted least squares, with an intercept for each
group. That is an analysis of covariance, and it predicts each group's graph at chosen covariates.

A prediction is a `GraphEstimate` like any other, so the jackknife's code tests it. Its stream holds
each independent cluster's term of the CR2 variance (Bell and McCaffrey, 2002), which is HC2 where a
cluster is one unit.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from mggmfdr._inference.clusters import LEAST_CLUSTERS, Clustering, JackknifeDesign, number_jointly
from mggmfdr._inference.graph import Fit, GraphEstimate, Pairs, SignFlip
from mggmfdr._inference.jackknife import checked_leave_outs, in_step
from mggmfdr._inference.records import AxisEstimate, Estimate
from mggmfdr._inference.statistics import ALL_EXACT, EdgeStatistics
from mggmfdr._kernels.leave_out import weighted_residuals
from mggmfdr._prepare.groups import Groups, Moderators
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.labels import listed, quoted
from mggmfdr.messages import Message, Note, Refusal

_ROUNDING = 1e-8
_HIGH_SHARE, _HIGH_RATIO = 0.25, 5  # of the variance in one cluster; and that over an equal share
_HIGH_INFLATION = 5  # of the variance by the other covariates, as for groups 4 deviations apart
_FEW_CLUSTERS = 10  # in effect


class LinkRegression:
    """The regression of one graph's links, which the `graphs` estimate in the groups at `places`.

    It has a prediction for each group; or, with `moderators.on`, for each of its two points. The
    `contrasts` between those are what will be tested.

    Attributes
    ----------
    predictions : list of PredictedGraph
        The graphs, with any other covariates at their means.
    design : JackknifeDesign
        The independent clusters. Each counts by its part in the variance of the contrasts.
    """

    def __init__(
        self,
        graphs: Sequence[GraphEstimate],
        places: Sequence[str],
        moderators: Moderators,
        contrasts: Array,
    ) -> None:
        self._graphs, self._places, self._moderators = graphs, places, moderators
        self._axis, n_pairs = graphs[0].axis, len(graphs[0].partial_correlation)
        if graphs[0].screening is not None and n_pairs > ALL_EXACT:
            raise Refusal.TOO_LARGE(
                f"A regression needs every refit of every pair, and the {n_pairs:,} pairs of "
                f"{self._axis.noun}s are too many for that, with so few samples. Keep at most "
                f"{int(np.sqrt(2 * ALL_EXACT))} {self._axis.noun}s.",
                axis=self._axis.key,
            )
        self._arrange_units()
        levels, slopes, offsets = self._decompose()
        self._basis = np.hstack([levels, slopes])
        # Each prediction is a group's own z, plus these combinations of the coefficients.
        sources = [0, 0] if moderators.on else range(len(graphs))
        scales = [_level_scale(graphs[k]) / np.sqrt(graphs[k].design.df) for k in sources]
        loadings = np.hstack([np.eye(len(graphs))[list(sources)] * np.c_[scales], offsets])
        self._weights = self._cr2_weights(loadings, contrasts)
        self.design = self._design(contrasts)
        self._inflation = self._variance_inflation(contrasts @ loadings)

        self._coefficients = self._fit(np.arange(n_pairs) if graphs[0].screening else slice(None))
        shifts = offsets @ (self._coefficients[len(graphs) :] - self._drift(slopes))
        self.predictions = [
            PredictedGraph(self, k, graphs[source], graphs[source].z + shifts[k])
            for k, source in enumerate(sources)
        ]
        self._stream: Iterator[Sequence[Array]] = iter(())
        self._queues = [deque[Array]() for _ in sources]

    def _arrange_units(self) -> None:
        """Number the units of all the groups cluster by cluster, and find their weights."""
        designs = [graph.design for graph in self._graphs]
        parents = [design.clustering.independent for design in designs]
        numbers = zip(number_jointly(parents), parents, strict=True)
        clusters = np.concatenate([ids[parent.codes] for ids, parent in numbers])
        order = np.argsort(clusters, kind="stable")
        ends = np.cumsum([design.clustering.count for design in designs])
        self._units = np.split(np.argsort(order), ends[:-1])
        self._clusters, self._groups = clusters[order], ends.searchsorted(order, side="right")
        shares = np.concatenate([x.lost_df / x.lost_df.sum() for x in designs])[order]
        df = np.array([design.df for design in designs])[self._groups]
        # Both sides of the regression are multiplied by the roots of the weights.
        self._roots = np.sqrt(shares * df)
        self._to_response = (shares - 1) * df / np.where(shares > 0, self._roots, np.inf)

    def _decompose(self) -> tuple[Array, Array, Array]:
        """Return orthonormal bases of the intercepts, and of the covariates within the groups.

        Also return how far each prediction lies from its group's mean, in the second basis.
        """
        levels = self._roots[:, None] * (self._groups[:, None] == np.arange(len(self._graphs)))
        columns = np.empty((len(levels), len(self._moderators.column_names)))
        for graph, units in zip(self._graphs, self._units, strict=True):
            columns[units] = graph.design.clustering.covariates
        origin = columns[0].copy()  # so that a constant column becomes exactly zero
        columns -= origin
        sizes = (levels**2).sum(axis=0)
        means = (levels.T * self._roots) @ columns / sizes[:, None]
        offsets = sizes @ means / sizes.sum() - means
        if self._moderators.on:
            offsets = np.zeros((2, columns.shape[1]))
            offsets[:, 0] = self._moderators.points - origin[0] - means[0, 0]
        scales = np.abs(columns).max(axis=0).clip(1e-300) * np.sqrt(sizes.sum())
        self._centred = (columns - means[self._groups]) * self._roots[:, None] / scales
        vectors, values, directions = np.linalg.svd(self._centred, full_matrices=False)
        kept, self._offsets = values > _ROUNDING, offsets / scales
        known = self._offsets @ directions[kept].T
        unknown = np.abs(self._offsets - known @ directions[kept]).max(axis=0)
        if (aliased := unknown > _ROUNDING * np.abs(self._offsets).max(initial=0) + 1e-14).any():
            raise self._refuse_aliased(aliased)
        return levels / np.sqrt(sizes), vectors[:, kept], known / values[kept]

    def _refuse_aliased(self, columns: Array) -> Exception:
        on, names = self._moderators.on, np.array(self._moderators.column_names)[columns]
        others = listed(name for name in dict.fromkeys(names.tolist()) if name != on)
        cause = f"the groups do not overlap at all in {others}, so that cannot be held fixed."
        if on:
            how = f"follows exactly from {others}" if others else "does not vary"
            cause = f"{quoted(on)} {how} in the {self._axis.whole}, so it has no slope of its own."
        return Refusal.CONFOUNDED(cause[0].upper() + cause[1:], axis=self._axis.key)

    def _cr2_weights(self, loadings: Array, contrasts: Array) -> Array:
        """Return each unit's weight in each prediction, times (I − H)^−½ of its cluster's block."""
        weights, sizes = self._basis @ loadings.T, np.bincount(self._clusters)
        starts, norm = sizes.cumsum() - sizes, np.linalg.norm(weights @ contrasts.T)
        for size in np.unique(sizes):
            members = starts[sizes == size, None] + np.arange(size)
            if size == 1:  # the usual case, where so many decompositions would be slow
                vectors = np.ones((len(members), 1, 1))
                values = np.linalg.norm(self._basis[members], axis=2)
            else:
                vectors, values, _ = np.linalg.svd(self._basis[members], full_matrices=False)
            parts, exact = vectors.swapaxes(1, 2) @ weights[members], values**2 > 1 - _ROUNDING
            # A direction that one cluster fits exactly leaves no residual to measure its noise by.
            unmeasured = np.abs(parts @ contrasts.T).max(axis=2) * exact
            if unmeasured.max() > 1e-6 * norm:
                raise Refusal.CONFOUNDED(
                    f"Without {self._name(members[unmeasured.max(axis=1).argmax(), 0])}, the "
                    "covariates leave nothing to test, so it cannot be told how far a result "
                    "would repeat.",
                    axis=self._axis.key,
                )
            stretches = np.where(exact, 0, (1 - values**2).clip(_ROUNDING) ** -0.5) - 1
            weights[members] += vectors @ (stretches[:, :, None] * parts)
        return weights

    def _design(self, contrasts: Array) -> JackknifeDesign:
        self._variances = ((self._weights @ contrasts.T) ** 2).sum(axis=1) * (self._roots > 0)
        parts = np.bincount(self._clusters, self._variances)
        df = min(len(parts) - 1, np.count_nonzero(self._roots) - self._basis.shape[1])
        if df < LEAST_CLUSTERS - 1:
            raise Refusal.TOO_MANY_COVARIATES(
                f"The regression takes {self._basis.shape[1]} coefficients, which leaves too "
                f"little of {len(self._roots)} subjects or observations. Use fewer covariates.",
                axis=self._axis.key,
            )
        ids, first = np.arange(len(parts)), self._graphs[0].design.clustering
        clustering = Clustering(ids, ids, first.block_length)
        shares = (parts / parts.sum()).clip(1e-12)
        # A few subjects with extreme covariates leave few degrees of freedom, and moderation would
        # then pool the pairs. But real subjects are noisy in different pairs, so it goes no further
        # than for a normal covariate, which leaves a third of them.
        fields = clustering, shares * df, int(df), self._name_cluster, self._keys
        return JackknifeDesign(*fields, least_df=df / 3)

    def _variance_inflation(self, loadings: Array) -> float:
        """Return how many times the covariates that are held fixed raise the variance."""
        if not self._moderators.on:
            return float((loadings**2).sum() / (loadings[:, : len(self._graphs)] ** 2).sum())
        alone = np.ptp(self._offsets[:, 0]) / np.ptp(self._moderators.points)
        return float((loadings**2).sum() * (self._centred[:, 0] ** 2).sum() / alone**2)

    def _name(self, unit: int) -> str:
        k = self._groups[unit]
        return self._graphs[k].design.name(int(self._units[k].searchsorted(unit)))

    def _name_cluster(self, cluster: int) -> str:
        return self._name(int(np.argmax((self._clusters == cluster) * (1 + self._variances))))

    def _keys(self) -> Array:
        keys = np.concatenate([graph.design.keys() for graph in self._graphs])
        return np.bincount(self._clusters[np.concatenate(self._units)], keys)

    def _leave_outs(self, pairs: Pairs) -> Iterator[tuple[slice, Array]]:
        """Yield consecutive units of all the groups, and their changes in z."""
        streams = list(map(partial(checked_leave_outs, pairs=pairs), self._graphs, self._places))
        attenuations = [graph.attenuation(pairs) for graph in self._graphs]
        start = 0
        for batches in in_step(streams, self._units):
            count = sum(len(batch.clusters) for batch in batches.values())
            rows = np.empty((count, next(iter(batches.values())).changes.shape[1]))
            for k, (units, changes) in batches.items():
                if len(batches) > 1:
                    rows[units - start] = changes / attenuations[k]
                else:
                    np.multiply(changes, 1 / attenuations[k], out=rows)
            yield slice(start, start + count), rows
            start += count

    def _fit(self, pairs: Pairs) -> Array:
        """Return the coefficients of every pair in the orthonormal basis, in a first pass."""
        weights = self._basis.T * self._to_response
        coefficients = np.zeros((len(weights), len(self._graphs[0].partial_correlation)))
        for units, changes in self._leave_outs(pairs) if coefficients.size else ():
            coefficients += weights[:, units] @ changes
        return coefficients

    def _drift(self, slopes: Array) -> Array | float:
        """Return the coefficients that would be expected even if no link changed."""
        weights = slopes.T * self._to_response
        groups = zip(self._graphs, self._units, strict=True)
        return sum(graph.expected_changes(weights[:, units]) for graph, units in groups)

    def _variance_terms(self, pairs: Pairs) -> Iterator[Sequence[Array]]:
        """Yield for each prediction some clusters' sums of weight × residual, in a second pass."""
        coefficients, clusters = np.ascontiguousarray(self._coefficients[:, pairs]), self._clusters
        unfinished: Array | float = 0.0  # the sums of a cluster that the next batch goes on with
        for units, changes in self._leave_outs(pairs):
            codes, weights = clusters[units] - clusters[units.start], self._weights[units].T
            fitted = self._basis[units], coefficients
            if len(clusters) == clusters[-1] + 1:
                yield list(weighted_residuals(changes, self._to_response[units], *fitted, weights))
                continue
            residuals = changes * self._to_response[units, None] - np.matmul(*fitted)
            places = codes, np.arange(len(codes))
            terms = np.array([sparse.csr_array((row, places)) @ residuals for row in weights])
            terms[:, 0] += unfinished
            unfinished = 0.0
            if units.stop < len(clusters) and clusters[units.stop] == clusters[units.stop - 1]:
                terms, unfinished = terms[:, :-1], terms[:, -1]
            if terms.shape[1]:
                yield list(terms)

    def variance_terms(self, prediction: int, pairs: Pairs) -> Iterator[Array]:
        """Yield one prediction's terms. The jackknife reads all in step, so one pass serves."""
        if prediction == 0:
            self._stream = self._variance_terms(pairs)
        queue = self._queues[prediction]
        while True:
            if not queue:
                if (terms := next(self._stream, None)) is None:
                    return
                for waiting, changes in zip(self._queues, terms, strict=True):
                    waiting.append(changes)
            yield queue.popleft()

    def notes(self) -> Iterator[Message]:
        """Yield the notes on a design that cannot answer the question well."""
        on, held = self._moderators.on, listed(self._moderators.adjust)
        if self._inflation > _HIGH_INFLATION:
            cause = f"The groups hardly overlap in {held}"
            if on:
                cause = f"{quoted(on)} nearly follows from {held}"
            yield Note.NO_OVERLAP(
                f"{cause}, and adjusting makes the variances {self._inflation:.0f} times as large. "
                "The results then rest on the links being linear in the covariates, far beyond "
                "where that can be seen."
            )
        shares, worth = self.design.lost_df / self.design.df, self.design.variance_df + 1
        if shares.max() > max(_HIGH_SHARE, _HIGH_RATIO / len(shares)):
            yield Note.HIGH_LEVERAGE(
                f"The results rest largely on {self.design.name(int(shares.argmax()))}, whose "
                f"covariates are far from the others'. It accounts for {shares.max():.0%} of the "
                "variance. Check its values; or take logs or ranks of a skewed covariate."
            )
        elif worth < _FEW_CLUSTERS:
            yield Note.FEW_GROUPS(
                f"For this question, the {len(shares)} independent clusters are worth only about "
                f"{worth:.0f}. The variances then rest on the pairs being alike, and the p-values "
                "are approximate."
            )


def _level_scale(graph: GraphEstimate) -> float:
    """Return the jackknife's correction of standard errors, which only a group's own z needs."""
    pairs = slice(None)
    factors = np.atleast_1d(graph.jackknife_factor(pairs) * graph.attenuation(pairs) ** 2)
    return float(np.sqrt(factors.mean())) if factors.size else 1.0


class PredictedGraph(GraphEstimate):
    """The estimates `z` of a `regression`'s prediction with this `number`, from a `source`."""

    def __init__(
        self, regression: LinkRegression, number: int, source: GraphEstimate, z: Array
    ) -> None:
        self._regression, self._number, self._source, self._z = regression, number, source, z
        self.axis, self.method, self.vif = source.axis, source.method, source.vif
        self.screening, self.partial_correlation = source.screening, np.tanh(z)
        if np.abs(self.partial_correlation).max(initial=0) > 1 - 1e-12:
            raise Refusal.CONFOUNDED(
                f"The covariates overlap so little that the predicted {self.axis.whole} would have "
                "partial correlations of ±1.",
                axis=self.axis.key,
            )

    @property
    def z(self) -> Array:
        return self._z

    @property
    def design(self) -> JackknifeDesign:
        return self._regression.design

    def leave_outs(self, pairs: Pairs) -> Iterator[Array]:
        return self._regression.variance_terms(self._number, pairs)

    def model_variance(self, pairs: Pairs) -> Array | float:
        return self._source.model_variance(pairs)

    def jackknife_factor(self, pairs: Pairs) -> float:
        """Undo the jackknife's (G − 1) / G, since the terms already allow for their leverage."""
        return self.design.count / (self.design.count - 1)

    def with_statistics(self, statistics: EdgeStatistics) -> AxisEstimate:
        return self._source.with_statistics(statistics)


def predicted_fits(sources: Sequence[Fit], groups: Groups) -> list[Fit]:
    """Regress every graph of the `sources`, which are the `groups`' fits. Return the predictions.

    All else about a prediction is as in the fit of the group that it comes from.
    """
    assert groups.moderators is not None
    places, described = [fit.place for fit in sources], dict[int, Estimate]()
    regressions = [
        LinkRegression(graphs, places, groups.moderators, groups.contrasts)
        for graphs in zip(*(fit.graphs for fit in sources), strict=True)
    ]

    def describe(source: int, axes: Sequence[AxisEstimate]) -> Estimate:
        if source not in described:
            # The regression counts the clusters for itself. Its graphs mostly share a design.
            estimate = sources[source].describe(axes)
            notes = {note.code: note for note in regressions[0].notes()}
            for regression in regressions[1:]:
                place = f"In the {regression.predictions[0].axis.whole}"
                notes = {x.code: x._within(place) for x in regression.notes()} | notes
            own = [x for x in estimate.notes if x.code != Note.FEW_GROUPS.code]
            described[source] = replace(estimate, notes=[*notes.values(), *own])
        return replace(described[source], axes=axes)

    fits, flips = [], partial(_joint_sign_flips, sources, groups)
    for k, graphs in enumerate(zip(*(x.predictions for x in regressions), strict=True)):
        source = min(k, len(sources) - 1)
        fits.append(Fit(graphs, places[source], partial(describe, source), flips))
    return fits


def _joint_sign_flips(sources: Sequence[Fit], groups: Groups) -> tuple[Clustering, list[SignFlip]]:
    """Flip a cluster in all its groups at once. The flipped links then have no slope either."""

    def refit(flips: Sequence[SignFlip], nodes: Array, signs: Array, workers: Workers) -> list[Fit]:
        pairs = zip(flips, number_jointly([x.clustering for x in flips]), strict=True)
        return predicted_fits([x.refit(nodes, signs[own], workers)[0] for x, own in pairs], groups)

    clusterings, of_groups = zip(*(fit.sign_flips() for fit in sources), strict=True)
    flips = [
        SignFlip(x[0].axes, Clustering.union([y.clustering for y in x]), partial(refit, x))
        for x in zip(*of_groups, strict=True)
    ]
    return replace(Clustering.union(clusterings), block_length=clusterings[0].block_length), flips
