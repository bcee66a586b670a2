"""The `Analysis` of tables, matrices and tensors: from the prepared data to each group's `Fit`.

The model's open options are chosen first, and then each group's variance and estimator, in its
`Plan`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from mggmfdr._compute.blocks import others
from mggmfdr._compute.stack import evenly
from mggmfdr._diagnostics.constant_sums import has_one_offset, made_relative, summed_nodes
from mggmfdr._diagnostics.dependence import DependenceDiagnostics
from mggmfdr._estimators.base import AxisGraphs, Setup
from mggmfdr._estimators.plan import Plan, longest, with_estimator
from mggmfdr._inference.graph import Fit
from mggmfdr._inference.pipeline import NO_CONTRASTS, Analysis
from mggmfdr._inference.tally import Roll
from mggmfdr._input.labelled import positions_of
from mggmfdr._missing.long_axis import with_few_gaps_filled
from mggmfdr._prepare.coarse import usable
from mggmfdr._prepare.degenerate import NEARLY_DETERMINED, refuse_totals, to_leave_out
from mggmfdr._prepare.prepare import Prepared, prepare_sample, with_stack
from mggmfdr._separable.choices import chosen_parts, unchosen_parts
from mggmfdr._separable.estimators import estimate_graphs, set_up
from mggmfdr._separable.fit import fit_of
from mggmfdr._separable.latent import LatentPlan, latent_graphs, obstacle
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.labels import enumerated, quoted
from mggmfdr.messages import AUTO, Message, MGGMValueError, Note, Refusal, message_of
from mggmfdr.options import FitOptions, Question

_CELLS_FOR_TOTALS = 2**17
_ABOUT_GAPS = {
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


class SeparableAnalysis(Analysis):
    """The analysis of some `data`."""

    def __init__(
        self, data: Prepared, options: FitOptions, question: Question | None, workers: Workers
    ) -> None:
        super().__init__(options, question, workers)
        self._data, self._plans = data, list[Plan]()
        self._first_refusal: Exception | None = None
        asked = None if options.axes is None else positions_of("axes", options.axes, data.axes)
        if asked == []:
            raise Refusal.BAD_OPTION("", "{axes} is empty. Name at least one axis to test.")
        # The reason for each axis that is left out, by its position.
        self._untested = {
            k: Note.NOT_ASKED(
                f"The {axis.noun}s were not tested.",
                "To test them, add {} to {axes}.",
                quoted(axis.key),
                axis=axis.key,
            )
            for k, axis in enumerate(data.axes)
            if asked is not None and k not in asked
        }

    @property
    def _tested(self) -> list[int]:
        return [k for k in range(len(self._data.axes)) if k not in self._untested]

    def estimate(self) -> list[Fit]:
        """Estimate the tested axes."""
        self._plans = self._plans or self._first_plans()
        # An axis that has a constant sum in any group is relative in all.
        relative = list(self._plans[0].data.sample.request.relative)
        while True:
            plans = with_estimator(self._plans, self._tested, relative)
            sample, obstacles = plans[0].data.sample, {x.place: obstacle(x) for x in plans}
            weight, may_load = self.options.latent_weight, sample.may_load
            coarse, notes = usable(sample.request.latent, sample.axes, obstacles, weight, may_load)
            setups = self.for_each(partial(set_up, wanted=self._tested), plans)
            if not (detected := {k for x in setups for k in _constant_sums(x)} - set(relative)):
                break
            relative = sorted({*relative, *detected})
        if self.options.method in ("lasso", "dantzig"):  # which estimate as they test
            return [self._fit(setup, None, notes) for setup in setups]

        # The plain estimates come first in any case, since only they show a total among its items.
        contrasts = NO_CONTRASTS if self.groups and self.groups.on else self.contrasts
        plain = estimate_graphs(setups, contrasts)
        for setup, fitted in zip(setups, plain, strict=True):
            _refuse_hidden_totals(setup, fitted)
        if coarse is None:
            return [self._fit(*of_group, notes) for of_group in zip(setups, plain, strict=True)]

        scored = [LatentPlan.of(plan, coarse) for plan in plans]
        # A regression, like a comparison, takes the greatest weight that the data can bear.
        fits = self._latent_fits(scored, self._tested, 1.0 if sample.moderators else None)
        for fit, fitted in zip(fits, plain, strict=True):
            for graph, of_values in zip(fit.graphs, fitted.graphs, strict=True):
                graph.vif = np.maximum(graph.vif, of_values.vif)
        return fits

    def rolls(self) -> list[Roll]:
        """Say what became of each observation."""
        samples = [plan.data.sample for plan in self._plans]
        invalid, shape = samples[0].invalid, samples[0].data.stack.shape
        gaps = np.zeros(shape[0]) if invalid is None else invalid.gaps
        dropped = np.any([x.dropped for x in samples], axis=0)
        kept = np.isin(np.arange(shape[0]), np.concatenate([x.keep for x in samples]))
        steps = [
            ("had no values", gaps < prod(shape[1:])),
            *(self.groups.steps if self.groups else ()),
            ("were incomplete", ~dropped | (gaps == 0)),
            ("lacked a covariate", ~dropped),
            ("had no earlier one to subtract", kept),
        ]
        return [Roll("observation", np.ones(shape[0], dtype=bool), steps)]

    def _first_plans(self) -> list[Plan]:
        """Read the groups, make the open choices, and choose each group's variance."""
        data, options, workers = self._data, self.options, self.workers
        if self.question is not None:
            sample = data.sample if options.method == AUTO else data.sample.as_given()
            self.groups = sample.groups(self.question)
        if options.method == AUTO:
            parts = chosen_parts(data, self.groups, options.block_length, workers)
        else:
            parts = unchosen_parts(data, self.groups, workers)
        return self._filled_in(
            self.for_each(partial(Plan.of, options, workers), parts, self.places)
        )

    def _filled_in(self, plans: list[Plan]) -> list[Plan]:
        """Fill in a few scattered gaps, where they would stop the test of a long axis."""
        index = longest(plans[0].data.sizes)
        is_long = any(x.high_dimensional[index] for x in with_estimator(plans, self._tested, ()))
        if not is_long or index not in self._tested or self.options.method != AUTO:
            return plans
        return [replace(x, data=with_few_gaps_filled(x.data, self.workers)) for x in plans]

    def _fit(self, setup: Setup, fitted: AxisGraphs | None, notes: Sequence[Message] = ()) -> Fit:
        return fit_of(setup, fitted, self._untested, partial(self._flipped, setup.plan), notes)

    def _latent_fits(
        self, scored: Sequence[LatentPlan], wanted: Sequence[int], at_most: float | None
    ) -> list[Fit]:
        """Estimate the groups' latent graphs. A refit of the calibration check keeps the weight."""

        def flipped(plan: LatentPlan, fitted: AxisGraphs, index: int, *flip: Any) -> Fit:
            refit = replace(plan, scores=_with_flips(plan.scores, index, *flip))
            weight = fitted.graphs[wanted.index(index)].latent_weight
            return self._latent_fits([refit], [index], weight)[0]

        return [
            fit_of(setup, fitted, self._untested, partial(flipped, plan, fitted))
            for plan, (setup, fitted) in zip(
                scored, latent_graphs(scored, wanted, at_most), strict=True
            )
        ]

    def _flipped(self, plan: Plan, index: int, half: Array, signs: Array, workers: Workers) -> Fit:
        """Estimate one axis, with `half` of its nodes multiplied by each observation's sign."""
        if index in plan.relative:  # flipping takes its constant sum away
            plan = replace(plan, data=made_relative(plan.data, index, workers, whole=True))
        relative = [k for k in plan.relative if k != index]
        (plan,) = with_estimator(
            [_with_flips(plan, index, half, signs, workers)], plan.tested, relative
        )
        setup, is_papers = set_up(plan, [index]), plan.estimator in ("lasso", "dantzig")
        return self._fit(setup, None if is_papers else estimate_graphs([setup], NO_CONTRASTS)[0])

    def recover(self, refusal: MGGMValueError) -> None:
        """Drop a few incomplete observations, or redundant nodes, or under "auto" a whole axis."""
        sample, plans, is_auto = self._data.sample, self._plans, self.options.method == AUTO
        may_drop = is_auto and "missing" in sample.request.open and sample.has_gaps
        if may_drop and refusal.code in _ABOUT_GAPS:
            if complete := sample.complete_cases("The EM algorithm cannot use them."):
                self._data, self._plans = prepare_sample(complete, self.workers), []
                asked = self._untested.items()
                self._untested = {k: x for k, x in asked if x.code == Note.NOT_ASKED.code}
                return
            if any(x.data.missing is not None for x in plans):
                raise refusal
        index = next((k for k in self._tested if sample.axes[k].key == refusal.axis), None)
        if index is None or not plans:
            raise refusal

        axes, request = plans[0].data.axes, plans[0].data.sample.request
        labels = to_leave_out(refusal, request.drop_redundant, "drop_redundant" in request.open)
        if 0 < len(labels) < axes[index].size - 1:
            without = partial(_without_nodes, index, labels)
            self._plans = self._filled_in(self.for_each(without, plans))
            return
        if not is_auto or self.options.axes is not None or refusal.code not in _ABOUT_ONE_AXIS:
            raise refusal
        self._first_refusal = self._first_refusal or refusal
        if all(axes[k].size < 2 for k in self._tested if k != index):
            raise self._first_refusal
        cause = f"The {axes[index].noun}s were not tested."
        self._untested[index] = Note.UNTESTED(cause, "{}", message_of(refusal), axis=refusal.axis)


def _without_nodes(index: int, labels: Any, plan: Plan) -> Plan:
    """Prepare a group again without some nodes of one axis. Its clusters stay as they are."""
    axis = plan.data.axes[index]
    keep = [~x.labels.isin(labels if x is axis else []) for x in plan.data.axes]
    note = Note.REDUNDANT(
        f"Left out: {enumerated(labels, axis.noun)} that would be constant, or follow from "
        "others, but for one observation or group.",
        axis=axis.key,
    )
    sample = plan.data.sample.without_nodes(keep, [note])
    return replace(plan, data=prepare_sample(sample, plan.workers))


def _with_flips(plan: Plan, index: int, half: Array, signs: Array, workers: Workers) -> Plan:
    """Return the group with `half` of one axis's nodes multiplied by each observation's sign."""
    data = plan.data
    mask = np.expand_dims(half, others(range(len(data.sizes)), index))
    stack = data.stack.edited(partial(_flip, data.scaling.mean, mask, signs))
    data = with_stack(data, stack, data.preparation.standardize, workers)
    diagnostics = partial(DependenceDiagnostics.of, data, thorough=False)
    return replace(plan, data=data, diagnostics=diagnostics, workers=workers)


def _flip(mean: Array, mask: Array, signs: Array, block: Array, observations: Array) -> Array:
    """Centre a block, and multiply the cells in `mask` by each observation's sign."""
    centred = block - mean
    centred *= np.where(mask, signs[observations].reshape(-1, *[1] * mean.ndim), 1.0)
    return centred


def _refuse_hidden_totals(setup: Setup, fitted: AxisGraphs) -> None:
    """Refuse a total among its parts, which rounding or a transform has kept from being exact."""
    data = setup.data
    is_transformed = data.preparation.log1p or data.preparation.rank is not None
    for k, graph in zip(setup.plan.tested, fitted.graphs, strict=True):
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
