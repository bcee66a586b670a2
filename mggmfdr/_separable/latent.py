"""Latent graphs of tables, matrices and tensors.

The cells are replaced by their scores, which are fitted as any data are, and the resulting Gram
matrix is then corrected. Whitening the other axes mixes their cells, so the link then also
needs their latent correlations.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mggmfdr._core.covariance import to_correlation
from mggmfdr._core.graph import GraphEstimate, Pairs
from mggmfdr._core.groups import JackknifeDesign
from mggmfdr._core.pipeline import NO_CONTRASTS
from mggmfdr._estimators.base import AxisGraph, AxisGraphs, Setup
from mggmfdr._estimators.full import FullOrderGraph
from mggmfdr._estimators.plan import Plan
from mggmfdr._latent.estimators import BlendedPartialCorrelations, PlainCorrelations
from mggmfdr._latent.link import Blend
from mggmfdr._latent.notes import determined_note
from mggmfdr._latent.scores import LEAST_IN_STRATUM, ScoreModel, Scores, Whitened
from mggmfdr._latent.weight import Structure, WeightSearch, WhitenedStructure, choose_blends
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import counted
from mggmfdr._messages.message import Message, phrase
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.coarse import CoarseNodes
from mggmfdr._prepare.prepare import with_stack
from mggmfdr._separable.estimators import estimate_graphs
from mggmfdr._separable.setup import SetData
from mggmfdr._stack.blocks import others, products
from mggmfdr._stack.stack import LocalStack, gathered
from mggmfdr._typing import Array

_SMALL_STEP = 1e-5  # of a derivative by differences


def obstacle(set_data: SetData, plan: Plan) -> Message | None:
    """Say why a set cannot have a latent graph, in a clause that follows "because"; or None."""
    data, options = set_data.data, set_data.options
    if options.method != "auto" or options.cov_type != "jackknife":
        return phrase("that needs {method:auto} with its jackknife")
    if plan.variance.deletions is None or data.nobs < LEAST_IN_STRATUM * len(data.design.counts):
        each = " for each category of the covariates" if len(data.design.counts) > 1 else ""
        return phrase("that needs at least {} observations{}", LEAST_IN_STRATUM, each)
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
class ScoredSet:
    """A set whose cells are `scores`, the `plan` of their fit, and their `model`.

    `pooled` returns an axis's latent correlations, with the other axes' cells as samples.
    """

    scores: SetData
    plan: Plan
    model: ScoreModel
    pooled: Callable[[int], Array]

    @classmethod
    def of(cls, set_data: SetData, plan: Plan, coarse: CoarseNodes) -> "ScoredSet":
        """Replace the cells by their scores."""
        data, workers = set_data.data, set_data.workers
        set_data.progress.stage("scores of the categories")
        # Coarse cells are needed as they came, and the others after any ranks and covariates.
        values, mask = gathered(data.sample.stack(), workers), coarse.cells(data.axes)
        if not mask.all():
            np.copyto(values, gathered(data.stack, workers) - data.scaling.mean, where=~mask)
        if data.missing is not None:
            values[data.missing] = np.nan
        seen = (~np.isnan(values)).astype(float).swapaxes(0, 1)
        scores = Scores.of(values, mask, data.design, workers)

        @cache
        def pooled(index: int) -> Array:
            means = products(scores.values.swapaxes(0, 1), index) / products(seen, index).clip(1)
            return scores.model.link(index, workers).inverse(to_correlation(means))

        choices = (*data.preparation.choices, *coarse.choice(data.axes))
        preparation = replace(data.preparation, latent=coarse.names(data.axes), choices=choices)
        notes = tuple(note for note in data.notes if note.code != Note.TIES.code)
        data = with_stack(data, LocalStack.of(scores.values), False, workers)
        scored = replace(set_data, data=replace(data, preparation=preparation, notes=notes))
        if any(plan.high_dimensional) or min(data.sizes) == 1:
            plan = replace(plan, estimator="pooled")
        return cls(scored, plan, scores.model, pooled)

    def fit(self, wanted: Sequence[int]) -> "ScoredFit":
        """Fit the scores of the `wanted` axes as any values are fitted."""
        setup = self.scores.setup(self.plan, wanted)
        (fitted,) = estimate_graphs([setup], NO_CONTRASTS)
        assert isinstance(fitted, AxisGraphs)
        return ScoredFit(setup, fitted, list(map(self._axis, fitted.graphs)))

    def _axis(self, graph: AxisGraph) -> "ScoredAxis":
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
            WhitenedStructure() if whitened else Structure(),
            graph.axis,
            graph.setup.place,
        )
        return ScoredAxis(graph, self.model, whitened, search)


class ScoredAxis(NamedTuple):
    """The plain `graph` of one axis's scores, with what their link rests on, and the `search`."""

    graph: FullOrderGraph
    model: ScoreModel
    whitened: Mapping[int, Whitened]
    search: WeightSearch


class ScoredFit(NamedTuple):
    """All that was `fitted` from the `setup` of one set's scores, and its wanted `axes`."""

    setup: Setup
    fitted: AxisGraphs
    axes: Sequence[ScoredAxis]


class LatentGraph(GraphEstimate):
    """The partial correlations of a `blend`. The groups and corrections are those of `scored`."""

    method = "latent"

    def __init__(self, scored: ScoredAxis, blend: Blend) -> None:
        self._blend, self._scored, scores = blend, scored, scored.graph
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
        shares = self._scored.model.expected_products(
            of_rows, index, self._blend.latent, self._scored.whitened, setup.workers
        )
        return self._estimator.without(range(len(shares)), shares * np.outer(spread, spread)) / step


def latent_graphs(
    sets: Sequence[ScoredSet], wanted: Sequence[int], at_most: float | None = None
) -> list[tuple[Setup, AxisGraphs]]:
    """Estimate the `wanted` axes of each set.

    Unless the user gave a weight, `at_most` asks for that one, or for the cap if that is lower.
    """
    fits = [scored.fit(wanted) for scored in sets]
    searches = [[fit.axes[k].search for fit in fits] for k in range(len(wanted))]
    if (weight := sets[0].scores.options.latent_weight) is None and at_most is not None:
        weight = min(at_most, *(x.cap for of_axis in searches for x in of_axis))
    by_set = zip(*(choose_blends(of_axis, weight) for of_axis in searches), strict=True)
    results = []
    for (setup, fitted, axes), blends in zip(fits, by_set, strict=True):
        graphs, notes = list[Any](map(LatentGraph, axes, blends)), list(fitted.notes)
        for graph, blend in zip(graphs, blends, strict=True):
            notes += determined_note(blend, graph.axis)
        results.append((setup, replace(fitted, graphs=graphs, notes=notes)))
    return results
