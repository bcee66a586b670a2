"""Latent graphs of tables, matrices and tensors.

The cells are replaced by their scores, which are fitted as any data are, and the resulting Gram
matrix is then corrected. The other axes are never whitened: each of their cells is one more sample,
and the link holds for those whatever their dependence.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from mggmfdr._core.covariance import to_correlation
from mggmfdr._core.graph import GraphEstimate, Pairs
from mggmfdr._core.groups import JackknifeDesign
from mggmfdr._estimators.base import AxisGraphs, Setup
from mggmfdr._estimators.full import FullOrderGraph
from mggmfdr._estimators.options import Options
from mggmfdr._estimators.plan import Plan, choose_variance
from mggmfdr._latent.estimators import BlendedPartialCorrelations, PlainCorrelations
from mggmfdr._latent.link import Blend, Link
from mggmfdr._latent.notes import coarse_note, determined_note
from mggmfdr._latent.scores import LEAST_IN_STRATUM, ScoreModel, Scores
from mggmfdr._latent.weight import Structure, WeightSearch, choose_blends
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Note, collect_warnings
from mggmfdr._messages.labels import counted
from mggmfdr._messages.message import Message, phrase
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.coarse import CoarseNodes
from mggmfdr._prepare.prepare import prepare_sample, with_stack
from mggmfdr._separable.estimators import pooled_graphs
from mggmfdr._separable.setup import SetData
from mggmfdr._stack.blocks import others
from mggmfdr._stack.stack import LocalStack, gathered
from mggmfdr._typing import Array

_SMALL_STEP = 1e-5  # of a derivative by differences
_CELLS_FOR_NOTE = 2**21  # beyond which the note on a plain fit rests on some of the observations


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
    """A set whose cells are `scores`, the `plan` of their fit, their `model` and its `links`."""

    scores: SetData
    plan: Plan
    links: dict[int, Link]
    model: ScoreModel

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
        scores = Scores.of(values, mask, data.design, plan.tested, workers)
        preparation = replace(data.preparation, latent=coarse.names(data.axes))
        notes = tuple(note for note in data.notes if note.code != Note.TIES.code)
        data = with_stack(data, LocalStack.of(scores.values), False, workers)
        scored = replace(set_data, data=replace(data, preparation=preparation, notes=notes))
        return cls(scored, replace(plan, estimator="pooled"), scores.links, scores.model)

    def axis(self, index: int) -> "ScoredAxis":
        """Fit one axis's scores, and find how noisy and how biased each blend would be."""
        setup = self.scores.setup(replace(self.plan, tested=[index]), [index])
        fitted = pooled_graphs(setup)
        (graph,) = fitted.graphs
        assert isinstance(graph, FullOrderGraph)
        total = graph.gram()
        search = WeightSearch.of(
            self.links[index],
            to_correlation(total),
            lambda: graph.refits(PlainCorrelations([total]), slice(None)),
            graph.design,
            graph.shares,
            Structure(),
            graph.axis,
            setup.place,
        )
        return ScoredAxis(setup, fitted, graph, search)


@dataclass(frozen=True, eq=False)
class ScoredAxis:
    """The plain `graph` of one axis's scores, which is all that was `fitted` from the `setup`."""

    setup: Setup
    fitted: AxisGraphs
    graph: FullOrderGraph
    search: WeightSearch


class LatentGraph(GraphEstimate):
    """The partial correlations of a `blend`. The groups and corrections are those of `scores`."""

    method = "latent"

    def __init__(self, scores: FullOrderGraph, blend: Blend, model: ScoreModel) -> None:
        self._blend, self._model = blend, model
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
        shares = self._model.expected_products(of_rows, index, self._blend.latent, setup.workers)
        return self._estimator.without(range(len(shares)), shares * np.outer(spread, spread)) / step


def latent_graphs(
    sets: Sequence[ScoredSet], wanted: Sequence[int], at_most: float | None = None
) -> list[tuple[Setup, AxisGraphs]]:
    """Estimate the `wanted` axes of each set.

    Unless the user gave a weight, `at_most` asks for that one, or for the cap if that is lower.
    """
    by_axis = [[scored.axis(k) for scored in sets] for k in wanted]
    if (weight := sets[0].scores.options.latent_weight) is None and at_most is not None:
        weight = min(at_most, *(x.search.cap for axes in by_axis for x in axes))
    blends = [choose_blends([x.search for x in axes], weight) for axes in by_axis]
    results = []
    by_set = zip(sets, zip(*by_axis, strict=True), zip(*blends, strict=True), strict=True)
    for scored, axes, of_set in by_set:
        graphs = [
            LatentGraph(x.graph, blend, scored.model) for x, blend in zip(axes, of_set, strict=True)
        ]
        notes = [note for x in axes for note in x.fitted.notes]
        notes += [
            y
            for x, blend in zip(axes, of_set, strict=True)
            for y in determined_note(blend, x.graph.axis)
        ]
        setup = replace(axes[0].setup, wanted=wanted)
        results.append((setup, replace(axes[0].fitted, graphs=graphs, notes=notes)))
    return results


def coarse_notes(set_data: SetData, plan: Plan, earlier: Sequence[Message]) -> list[Message]:
    """Return the `earlier` notes, and one for each plain graph that coarse nodes would bias."""
    return [*earlier, *_bias_notes(set_data, plan)]


def _bias_notes(set_data: SetData, plan: Plan) -> list[Message]:
    data, workers = set_data.data, set_data.workers
    if data.preparation.diff or any(plan.high_dimensional[k] for k in plan.tested):
        return []
    if (coarse := data.seemingly_coarse) is None:
        return []
    options = Options.checked("auto", block_length=None if data.groups else 1)
    # The plain fit has given any warnings, and a refusal only means that nothing can be said.
    try:
        with collect_warnings():
            step = -(-prod(data.stack.shape) // _CELLS_FOR_NOTE)
            if step > 1:
                data = prepare_sample(data.sample.only(np.arange(data.nobs) % step == 0), workers)
            variance = choose_variance(data, options, set_data.diagnostics, workers)
            trial = replace(set_data, data=data, variance=variance, options=options)
            plan = replace(plan, variance=variance)
            if obstacle(trial, plan):
                return []
            scored = ScoredSet.of(trial, plan, coarse)
            axes = [scored.axis(k) for k in plan.tested if data.sizes[k] > 2]
    except MGGMValueError:
        return []
    axis = data.axes[coarse.index]
    nodes = axis.named(axis.labels.isin(coarse.labels), 5)
    advice = phrase("{}", Advice("latent", "auto" if axis.of_table else axis.key))
    if set_data.options.cov_type != "jackknife" or set_data.options.method != "auto":
        advice = phrase("{} with {method:auto} and its jackknife", advice)
    notes: list[Message] = []
    for x in axes:
        # The plain fit has all the observations, and gains samples by whitening the other axes.
        gain = (
            step
            * x.graph.problem.other_size
            / prod(others(x.setup.dimensions, x.graph.problem.index))
        )
        notes += coarse_note(x.search, [x.graph.axis], nodes, advice, gain)
    return notes
