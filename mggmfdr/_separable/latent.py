"""Latent graphs of tables, matrices and tensors.

The cells are replaced by their scores, which are fitted as any data are, and the resulting Gram
matrix is then corrected. Whitening the other axes mixes their cells, so the link then also
needs their latent correlations.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from mggmfdr._compute.blocks import others, products
from mggmfdr._compute.covariance import to_correlation
from mggmfdr._compute.stack import LocalStack, gathered
from mggmfdr._estimators.base import AxisGraph, AxisGraphs, Setup
from mggmfdr._estimators.full import FullOrderGraph
from mggmfdr._estimators.plan import Plan
from mggmfdr._inference.clusters import JackknifeDesign
from mggmfdr._inference.graph import GramEstimator, GraphEstimate, Pairs, inverses
from mggmfdr._inference.pairs import pairs_of
from mggmfdr._inference.pipeline import NO_CONTRASTS
from mggmfdr._kernels.lapack import pair_correlations_of
from mggmfdr._kernels.latent import correlation_changes
from mggmfdr._kernels.leave_out import z_changes
from mggmfdr._latent.link import Blend
from mggmfdr._latent.scores import LEAST_IN_STRATUM, ScoreModel, Scores, Whitened
from mggmfdr._latent.weight import (
    Scored,
    Structure,
    WeightSearch,
    blended,
    determined_note,
)
from mggmfdr._prepare.coarse import CoarseNodes
from mggmfdr._prepare.prepare import with_stack
from mggmfdr._separable.estimators import estimate_graphs, set_up
from mggmfdr._typing import Array
from mggmfdr.labels import counted
from mggmfdr.messages import Advice, Message, Note, phrase
from mggmfdr.options import MOST_DENSE_DUMMIES

_SMALL_STEP = 1e-5  # of a derivative by differences


def obstacle(plan: Plan) -> Message | None:
    """Say why a group cannot have a latent graph, in a clause that follows "because"; or None."""
    data, options = plan.data, plan.options
    if options.method != "auto" or options.variance != "jackknife":
        return phrase("that needs {method:auto} with its jackknife")
    if plan.deletions is None or data.nobs < LEAST_IN_STRATUM * len(data.design.counts):
        each = " for each category of the covariates" if len(data.design.counts) > 1 else ""
        return phrase("that needs at least {} observations{}", LEAST_IN_STRATUM, each)
    if data.design.basis.shape[1] > MOST_DENSE_DUMMIES:
        return phrase(
            "that allows {exog} at most {} levels beside its largest category", MOST_DENSE_DUMMIES
        )
    for option in ("diff", "scale"):
        if getattr(data.preparation, option):
            return phrase("the values have no categories after {}", Advice(option))
    if plan.relative:
        return phrase("only the {}s' differences are known", data.axes[plan.relative[0]].noun)
    for k, axis in enumerate(data.axes):
        if plan.high_dimensional[k] and (k in plan.tested or plan.missing_nodes):
            return phrase(
                "that needs about two samples for each node, and the {} have {}",
                counted(axis.size, axis.noun),
                f"{data.observed_df * data.others(k):,}",
            )
    return None


@dataclass(frozen=True, eq=False)
class LatentPlan:
    """The plan of a group whose cells are `scores`, and their `model`.

    `pooled` returns an axis's latent correlations, with the other axes' cells as samples.
    """

    scores: Plan

    model: ScoreModel
    pooled: Callable[[int], Array]

    @classmethod
    def of(cls, plan: Plan, coarse: CoarseNodes) -> "LatentPlan":
        """Replace the cells by their scores."""
        data, workers = plan.data, plan.workers
        workers.progress.stage("scores of the categories")
        # Coarse cells are needed as they came, and the others after any ranks and covariates.
        values, mask = gathered(data.sample.stack(), workers), coarse.cells(data.axes)
        if not mask.all():
            np.copyto(values, gathered(data.stack, workers) - data.scaling.mean, where=~mask)
        if data.missing is not None:
            values[data.missing] = np.nan
        seen = (~np.isnan(values)).astype(float).swapaxes(0, 1)
        names, n_ordinal = coarse.names(data.axes), coarse.count_ordinal(data.axes, values)
        scores = Scores.of(values, mask, data.design, workers)

        @cache
        def pooled(index: int) -> Array:
            means = products(scores.values.swapaxes(0, 1), index) / products(seen, index).clip(1)
            return scores.model.link(index, workers).inverse(to_correlation(means))

        choices = (*data.preparation.choices, *coarse.choice(data.axes))
        preparation = replace(data.preparation, latent=names, n_ordinal=n_ordinal, choices=choices)
        notes = tuple(note for note in data.notes if note.code != Note.TIES.code)
        data = with_stack(data, LocalStack.of(scores.values), False, workers)
        plan = replace(plan, data=replace(data, preparation=preparation, notes=notes))
        if any(plan.high_dimensional) or min(data.sizes) == 1:
            plan = replace(plan, estimator="pooled")
        return cls(plan, scores.model, pooled)

    def scored(self, graph: AxisGraph) -> "Scored[LatentGraph]":
        """Find how noisy and how biased each blend of one axis would be."""
        assert isinstance(graph, FullOrderGraph)
        total, index, factors = graph.gram(), graph.problem.index, graph.fitted.others
        whitened = {
            k: Whitened(factor.T @ factor, self.pooled(k))
            for k, x in zip(
                others(range(len(factors)), index), graph.fitted.whitenings, strict=True
            )
            if x.n_fitted and (factor := factors[k]) is not None
        }
        search = WeightSearch.of(
            self.model.link(index, graph.setup.workers, whitened),
            to_correlation(total),
            lambda: graph.refits(PlainCorrelations([total]), slice(None)),
            graph.design,
            graph.shares,
            Structure(overstates_bias=bool(whitened)),
            graph.axis,
            graph.setup.plan.place,
        )
        return Scored(search, partial(LatentGraph, graph, self.model, whitened))


class LatentGraph(GraphEstimate):
    """The partial correlations of a `blend`. The clusters and corrections are the `scores`'.

    `model` and `whitened` are what their link rests on.
    """

    method = "latent"

    def __init__(
        self,
        scores: FullOrderGraph,
        model: ScoreModel,
        whitened: Mapping[int, Whitened],
        blend: Blend,
    ) -> None:
        self._blend, self._model, self._whitened = blend, model, whitened
        self._scores, self._estimator = scores, BlendedPartialCorrelations(scores.gram(), blend)
        self.axis, self.vif, self.latent_weight = scores.axis, scores.vif, blend.weight
        self.partial_correlation = self._estimator.partial_correlation

    @property
    def design(self) -> JackknifeDesign:
        return self._scores.design

    def leave_outs(self, pairs: Pairs) -> Iterator[Array]:
        return self._scores.refits(self._estimator, pairs)

    def model_variance(self, pairs: Pairs) -> Array | float:
        return self._scores.model_variance(pairs)

    def jackknife_factor(self, pairs: Pairs) -> Array | float:
        return self._scores.jackknife_factor(pairs)

    def attenuation(self, pairs: Pairs) -> Array | float:
        return self._scores.attenuation(pairs)

    def expected_changes(self, weights: Array) -> Array | float:
        """Allow for covariates that move people towards a floor, and so weaken all their links."""
        if not len(weights):
            return 0.0
        setup, (total,) = self._scores.setup, self._estimator.totals
        step = _SMALL_STEP / np.abs(weights).max(axis=1, keepdims=True).clip(1e-300)
        of_rows = (weights * step)[:, setup.deletions.codes]
        index, spread = self._scores.problem.index, np.sqrt(np.diag(total))
        shares = self._model.expected_products(
            of_rows, index, self._blend.latent, self._whitened, setup.workers
        )
        return self._estimator.without(range(len(shares)), shares * np.outer(spread, spread)) / step


def latent_graphs(
    groups: Sequence[LatentPlan], wanted: Sequence[int], at_most: float | None
) -> list[tuple[Setup, AxisGraphs]]:
    """Estimate the `wanted` axes of each group.

    Unless the user gave a weight, `at_most` asks for that one, or for the cap if that is lower.
    """
    setups = [set_up(x.scores, wanted) for x in groups]
    plain = [estimate_graphs([setup], NO_CONTRASTS)[0] for setup in setups]
    scored = [[*map(x.scored, fitted.graphs)] for x, fitted in zip(groups, plain, strict=True)]
    if (weight := groups[0].scores.options.latent_weight) is None and at_most is not None:
        weight = min(at_most, *(x.search.cap for of_group in scored for x in of_group))
    by_group = zip(
        *(blended(of_axis, weight) for of_axis in zip(*scored, strict=True)), strict=True
    )
    results = []
    for setup, fitted, axes in zip(setups, plain, by_group, strict=True):
        notes = [note for graph, blend in axes for note in determined_note(blend, graph.axis)]
        graphs: list[Any] = [graph for graph, _ in axes]
        results.append((setup, replace(fitted, graphs=graphs, notes=[*fitted.notes, *notes])))
    return results


# --------------------------------------------------------------------------------------------------
# Functions of the scores' Gram matrix, for the jackknife to refit.


class PlainCorrelations(GramEstimator):
    """The scores' correlations Q themselves, and not Fisher's z. Their refits choose the weight."""

    def z(self, *grams: Array) -> Array:
        return np.array([pairs_of(to_correlation(gram)) for gram in grams[0]])

    def without(self, clusters: range, *shares: Array) -> Array:
        return correlation_changes(self.totals[0], np.ascontiguousarray(shares[0]))


class BlendedPartialCorrelations(GramEstimator):
    """The partial correlations of a `blend`, whose scores have the Gram matrix `total`."""

    def __init__(self, total: Array, blend: Blend) -> None:
        self._blend = blend
        self.partial_correlation = pair_correlations_of(inverses(blend.matrix[None])[0])
        super().__init__([total])

    def transform(self, *grams: Array) -> list[Array]:
        return [self._blend(grams[0])]

    def z(self, *grams: Array) -> Array:
        rho = self.partial_correlation
        return np.arctanh(rho) + z_changes(inverses(grams[0]), rho)
