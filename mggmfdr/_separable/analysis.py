"""The `Analysis` of matrices and tensors: from each set's prepared data to its estimates.

The variance is chosen first. Then come the plan, the Gram matrices and the estimator.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mggmfdr._core.pipeline import NO_CONTRASTS, Analysis
from mggmfdr._core.records import Untested
from mggmfdr._diagnostics.dependence import start_diagnostics
from mggmfdr._estimators.base import Setup
from mggmfdr._estimators.constant_sum import has_one_offset, made_relative, summed_nodes
from mggmfdr._estimators.options import Options
from mggmfdr._estimators.plan import (
    Plan,
    choose_variance,
    longest,
    make_plans,
)
from mggmfdr._input.labelled import Axis
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import enumerated, quoted
from mggmfdr._messages.message import Message, error_context, message_of
from mggmfdr._missing.filling import with_few_gaps_filled
from mggmfdr._prepare.coarse import CoarseNodes, refuse_loading, usable
from mggmfdr._prepare.derived import NEARLY_DETERMINED, refuse_totals
from mggmfdr._prepare.prepare import Prepared, prepare_sample
from mggmfdr._prepare.sets import Sets
from mggmfdr._separable.estimators import estimate_graphs
from mggmfdr._separable.fit import SeparableFit
from mggmfdr._separable.latent import ScoredSet, latent_graphs, obstacle
from mggmfdr._separable.setup import SetData
from mggmfdr._stack.stack import evenly
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array

_CELLS_FOR_TOTALS = 2**17
ABOUT_GAPS = {
    kind.code for kind in (Refusal.CONSTANT_SUM, Refusal.MISSING_VALUES, Refusal.TOO_MANY_GAPS)
}
# The refusals that are about one axis alone, so that the other axes can still be tested.
_ABOUT_ONE_AXIS = {
    kind.code
    for kind in (
        Refusal.COLLINEAR,
        Refusal.CONSTANT_SUM,
        Refusal.FEW_NODES,
        Refusal.SHARES,
        Refusal.TOO_FEW_OBSERVATIONS,
        Refusal.TOO_LARGE,
        Refusal.TOO_MANY_GAPS,
        Refusal.UNREFITTABLE,
    )
}


@dataclass(frozen=True, eq=False)
class SeparableAnalysis(Analysis):
    """Some `sets` of matrices or tensors, between which the `contrasts` will be tested.

    `untested` has the reason for each axis that is left out, by its position, and `first_refusal`
    is the first such reason as it was raised.
    """

    sets: Sequence[SetData]
    contrasts: Array
    options: Options
    workers: Workers
    progress: Progress
    untested: Mapping[int, Message]
    first_refusal: Exception | None = None

    @classmethod
    def of(
        cls,
        parts: Sequence[Prepared],
        options: Options,
        sets: Sets | None,
        workers: Workers,
        progress: Progress,
    ) -> "SeparableAnalysis":
        """Choose the variance of each of the `parts`, which are the `sets` if there are any."""
        chosen = []
        for data, place in zip(parts, [""] if sets is None else sets.places, strict=True):
            with error_context(place):
                diagnostics = start_diagnostics(data, options.cov_type == "jackknife", workers)
                variance = choose_variance(data, options, diagnostics, workers)
            chosen.append(SetData(data, place, diagnostics, variance, options, workers, progress))
        untested = {
            k: Note.NOT_ASKED(
                f"The {axis.noun}s were not tested.",
                "To test them, add {} to {axes}.",
                quoted(axis.key),
                axis=axis.key,
            )
            for k, axis in enumerate(parts[0].axes)
            if options.axes is not None and k not in options.axes
        }
        contrasts = NO_CONTRASTS if sets is None or sets.on else sets.contrasts
        return cls(chosen, contrasts, options, workers, progress, untested)._filled_in()

    def _filled_in(self) -> "SeparableAnalysis":
        """Fill in a few scattered gaps, where they would stop the test of a long axis."""
        index = longest(self.sets[0].data.sizes)
        is_long = any(plan.high_dimensional[index] for plan in self._plans(()))
        if not is_long or index not in self.tested or self.options.method != "auto":
            return self
        sets = [replace(x, data=with_few_gaps_filled(x.data, self.workers)) for x in self.sets]
        return replace(self, sets=sets)

    @property
    def tested(self) -> list[int]:
        """The positions of the axes to test."""
        return [k for k in range(len(self.sets[0].data.axes)) if k not in self.untested]

    @property
    def _has_gaps(self) -> bool:
        return any(x.data.missing is not None for x in self.sets)

    def estimate(self) -> list[SeparableFit]:
        """Estimate the tested axes. One that has a constant sum in any set is relative in all."""
        relative = list(self.sets[0].data.sample.request.relative)
        while True:
            plans = self._plans(relative)
            coarse, notes = self._coarse_nodes(plans)
            setups = [x.setup(plan, self.tested) for x, plan in zip(self.sets, plans, strict=True)]
            if not (detected := {k for x in setups for k in _constant_sums(x)} - set(relative)):
                break
            relative = sorted({*relative, *detected})
        # The plain estimates come first in any case, since only they show a total among its items.
        fits = self._fits(setups, notes)
        for setup, fit in zip(setups, fits, strict=True):
            _refuse_hidden_totals(setup, fit)
        if coarse is None:
            return fits
        scored = [ScoredSet.of(x, plan, coarse) for x, plan in zip(self.sets, plans, strict=True)]
        # A regression, like a comparison, takes the greatest weight that the data can bear.
        at_most = 1.0 if self.sets[0].data.sample.moderators else None
        latent = self._latent_fits(scored, self.tested, at_most)
        for fit, plain in zip(latent, fits, strict=True):
            for graph, of_values in zip(fit.graphs, plain.graphs, strict=True):
                graph.vif = np.maximum(graph.vif, of_values.vif)
        return latent

    def _coarse_nodes(self, plans: Sequence[Plan]) -> tuple[CoarseNodes | None, list[Message]]:
        """Return the nodes to take as coarse, or None for a plain fit, and the notes on that."""
        sample = self.sets[0].data.sample
        obstacles = {x.place: obstacle(x, plan) for x, plan in zip(self.sets, plans, strict=True)}
        coarse, notes = usable(
            sample.request.latent, sample.axes, obstacles, self.options.latent_weight
        )
        if coarse is not None and coarse.optional and not sample.may_load:
            raise refuse_loading(*coarse.choice(sample.axes))
        return coarse, notes

    def without_graph(self, refusal: MGGMValueError) -> "SeparableAnalysis":
        """Go on without nodes that turn out to be redundant, unless that was ruled out.

        Otherwise, if no axes were named, "auto" goes on without one that is refused.
        """
        axes, cause = self.sets[0].data.axes, message_of(refusal)
        index = next((k for k in self.tested if axes[k].key == cause.axis), None)
        redundant = getattr(refusal, "redundant", ())
        request = self.sets[0].data.sample.request
        if "missing" in request.open and cause.code in ABOUT_GAPS and self._has_gaps:
            raise refusal  # the model may yet drop the incomplete observations
        is_sure = "drop_redundant" not in request.open or getattr(refusal, "is_plain", True)
        may_drop = request.drop_redundant and is_sure
        if may_drop and index is not None and 0 < len(redundant) < axes[index].size - 1:
            sets = [self._without_nodes(x, index, redundant) for x in self.sets]
            return replace(self, sets=sets)._filled_in()
        may_skip = self.options.method == "auto" and self.options.axes is None
        if not may_skip or cause.code not in _ABOUT_ONE_AXIS or index is None:
            raise refusal
        first = self.first_refusal or refusal
        if all(axes[k].size < 2 for k in self.tested if k != index):
            raise first
        reason = Note.UNTESTED(
            f"The {axes[index].noun}s were not tested.", "{}", cause, axis=cause.axis
        )
        return replace(self, untested={**self.untested, index: reason}, first_refusal=first)

    def _without_nodes(self, set_data: SetData, index: int, labels: Any) -> SetData:
        """Prepare a set again without some nodes of one axis. Its groups stay as they are."""
        sample, axis = set_data.data.sample, set_data.data.axes[index]
        keep = [~x.labels.isin(labels if x is axis else []) for x in set_data.data.axes]
        note = Note.REDUNDANT(
            f"Left out: {enumerated(labels, axis.noun)} that would be constant, or follow from "
            "others, but for one observation or group.",
            axis=axis.key,
        )
        with error_context(set_data.place):
            data = prepare_sample(sample.without_nodes(keep, [note]), self.workers)
        return replace(set_data, data=data)

    def _plans(self, relative: Sequence[int]) -> list[Plan]:
        data, variances = [x.data for x in self.sets], [x.variance for x in self.sets]
        return make_plans(data, variances, self.options.method, self.tested, relative)

    def _fits(self, setups: Sequence[Setup], notes: Sequence[Message] = ()) -> list[SeparableFit]:
        """Estimate the sets' plain graphs."""
        fits, estimates = [], estimate_graphs(setups, self.contrasts)
        for set_data, setup, graphs in zip(self.sets, setups, estimates, strict=True):
            flipped = partial(self._flipped, set_data, setup.plan.relative)
            fits.append(SeparableFit(setup, graphs, *self._axes(), flipped, notes))
        return fits

    def _latent_fits(
        self, scored: Sequence[ScoredSet], wanted: Sequence[int], at_most: float | None = None
    ) -> list[SeparableFit]:
        """Estimate the sets' latent graphs. A refit of the calibration check keeps the weight."""
        fits, estimates = [], latent_graphs(scored, wanted, at_most)
        for of_set, (setup, fitted) in zip(scored, estimates, strict=True):
            weights = {k: x.latent_weight for k, x in zip(wanted, fitted.graphs, strict=True)}
            flipped = partial(self._flipped_scores, of_set, weights)
            fits.append(SeparableFit(setup, fitted, *self._axes(), flipped))
        return fits

    def _axes(self) -> tuple[Sequence[Axis], list[Untested]]:
        """Return all the axes, and those that are not tested."""
        axes = self.sets[0].data.axes
        return axes, [Untested(axes[k], k, self.untested[k]) for k in sorted(self.untested)]

    def _flipped(
        self,
        whole: SetData,
        relative: Sequence[int],
        index: int,
        half: Array,
        signs: Array,
        workers: Workers,
    ) -> SeparableFit:
        """Estimate one axis, with `half` of its nodes multiplied by each observation's sign."""
        if index in relative:  # flipping takes its constant sum away
            whole = replace(whole, data=made_relative(whole.data, index, workers, whole=True))
        whole = whole.flipped(index, half, signs, workers)
        analysis = replace(self, sets=[whole], contrasts=NO_CONTRASTS)
        (plan,) = analysis._plans([k for k in relative if k != index])
        return analysis._fits([whole.setup(plan, [index])])[0]

    def _flipped_scores(
        self,
        scored: ScoredSet,
        weights: Mapping[int, float | None],
        index: int,
        half: Array,
        signs: Array,
        workers: Workers,
    ) -> SeparableFit:
        """Do the same to a latent graph, whose links flipping leaves as they are."""
        flipped = replace(scored, scores=scored.scores.flipped(index, half, signs, workers))
        return self._latent_fits([flipped], [index], weights[index])[0]


def _refuse_hidden_totals(setup: Setup, fit: SeparableFit) -> None:
    """Refuse a total among its parts, which rounding or a transform has kept from being exact."""
    if setup.options.method not in ("auto", "mle"):
        return
    data = setup.data
    is_transformed = data.preparation.log1p or data.preparation.rank is not None
    for k, graph in zip(setup.plan.tested, fit.graphs, strict=True):
        is_full = k not in data.relative and not setup.plan.high_dimensional[k]
        if is_full and (is_transformed or graph.vif.max() > NEARLY_DETERMINED):
            values = np.moveaxis(evenly(data.sample.raw(), _CELLS_FOR_TOTALS), 1 + k, -1)
            refuse_totals(values.reshape(-1, values.shape[-1]), data.sample.axes[k])


def _constant_sums(setup: Setup) -> Iterator[int]:
    """Yield the axes that have a constant sum, and are therefore to be taken as relative.

    High-dimensional axes are skipped, since it would hardly matter there.
    """
    data, method = setup.data, setup.options.method
    if data.missing is not None or method not in ("auto", "mle"):
        return
    candidates = [
        k
        for k, size in enumerate(data.sizes)
        if size > 1
        and not setup.plan.high_dimensional[k]
        and k not in data.relative
        and (method == "auto" or k not in setup.plan.tested)
    ]
    for k, problem in zip(candidates, setup.workers.map(setup.problem, candidates), strict=True):
        nodes = summed_nodes(data, k, setup.covs[k], problem.conditioning.vif)
        if nodes is not None and has_one_offset(nodes, setup.covs[k]):
            yield k
