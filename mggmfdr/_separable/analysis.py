"""The `Analysis` of matrices and tensors: from each set's prepared data to its estimates.

The variance is chosen first. Then come the plan, the Gram matrices and the estimator.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mggmfdr._core.pipeline import NO_CONTRASTS, Analysis
from mggmfdr._core.records import Untested
from mggmfdr._diagnostics.dependence import DependenceDiagnostics, Diagnostics, start_diagnostics
from mggmfdr._estimators.base import Setup
from mggmfdr._estimators.constant_sum import has_one_offset, made_relative, summed_nodes
from mggmfdr._estimators.gram import PREVIEW_NODES, CellCovariance, covariances
from mggmfdr._estimators.neighbours import samples_of
from mggmfdr._estimators.options import Options
from mggmfdr._estimators.plan import (
    Plan,
    Variance,
    absent_nodes,
    choose_variance,
    longest,
    make_plans,
)
from mggmfdr._estimators.relative import check_relative
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import enumerated, quoted
from mggmfdr._messages.message import Message, error_context, message_of
from mggmfdr._missing.estimates import CompletedSetup, complete_data
from mggmfdr._missing.nodes import MissingNodeCovariance, MissingNodeSetup
from mggmfdr._prepare.prepare import Prepared, prepare_sample, prepare_sets, with_stack
from mggmfdr._prepare.sets import Sets
from mggmfdr._separable.estimators import estimate_graphs
from mggmfdr._separable.fit import SeparableFit
from mggmfdr._stack.blocks import others
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array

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


class SetData(NamedTuple):
    """One set's observations, the words that name it, its diagnostics and its variance."""

    data: Prepared
    place: str
    diagnostics: Diagnostics
    variance: Variance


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
        whole: Prepared,
        options: Options,
        sets: Sets | None,
        workers: Workers,
        progress: Progress,
    ) -> "SeparableAnalysis":
        """Split the observations into any `sets`, and choose the variance of each."""
        parts = (
            [(whole, "")]
            if sets is None
            else zip(prepare_sets(whole, sets, workers), sets.places, strict=True)
        )
        chosen = []
        for data, place in parts:
            with error_context(place):
                diagnostics = start_diagnostics(data, options.cov_type == "jackknife", workers)
                variance = choose_variance(data, options, diagnostics, workers)
            chosen.append(SetData(data, place, diagnostics, variance))
        untested = {
            k: Note.NOT_ASKED(
                f"The {axis.noun}s were not tested.",
                "To test them, add {} to {axes}.",
                quoted(axis.key),
                axis=axis.key,
            )
            for k, axis in enumerate(whole.axes)
            if options.axes is not None and k not in options.axes
        }
        contrasts = NO_CONTRASTS if sets is None else sets.contrasts
        return cls(chosen, contrasts, options, workers, progress, untested)

    @property
    def tested(self) -> list[int]:
        """The positions of the axes to test."""
        return [k for k in range(len(self.sets[0].data.axes)) if k not in self.untested]

    def estimate(self) -> list["SeparableFit"]:
        """Estimate the tested axes. One that has a constant sum in any set is relative in all."""
        relative = list(self.sets[0].data.sample.request.relative)
        while True:
            setups = self._set_up(relative, self.tested)
            if not (detected := {k for x in setups for k in _constant_sums(x)} - set(relative)):
                return self._fits(setups)
            relative = sorted({*relative, *detected})

    def without_graph(self, refusal: MGGMValueError) -> "SeparableAnalysis":
        """Go on without nodes that turn out to be redundant, if that was asked for.

        Otherwise, if no axes were named, "auto" goes on without one that is refused.
        """
        axes, cause = self.sets[0].data.axes, message_of(refusal)
        index = next((k for k in self.tested if axes[k].key == cause.axis), None)
        redundant = getattr(refusal, "redundant", ())
        may_drop = self.sets[0].data.sample.request.drop_redundant
        if may_drop and index is not None and 0 < len(redundant) < axes[index].size - 1:
            return replace(self, sets=[self._without_nodes(x, index, redundant) for x in self.sets])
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
        return set_data._replace(data=data)

    def flipped(
        self,
        relative: Sequence[int],
        codes: Array,
        index: int,
        half: Array,
        signs: Array,
        workers: Workers,
    ) -> "SeparableFit":
        """Estimate one axis, with `half` of its nodes multiplied by each group's sign."""
        data, place, _, variance = self.sets[0]
        if index in relative:  # flipping takes its constant sum away
            data = made_relative(data, index, workers, whole=True)
        mask = np.expand_dims(half, others(range(len(data.sizes)), index))
        stack = data.stack.edited(partial(_flip, data.scaling.mean, mask, signs[codes]))
        data = with_stack(data, stack, data.preparation.standardize, workers)
        diagnostics = partial(DependenceDiagnostics.of, data, thorough=False)
        sets = [SetData(data, place, diagnostics, variance)]
        analysis = replace(self, sets=sets, workers=workers, progress=Progress(False))
        return analysis._fits(analysis._set_up([k for k in relative if k != index], [index]))[0]

    def _set_up(self, relative: Sequence[int], wanted: Sequence[int]) -> list[Setup]:
        """Plan each set's fit, and form its Gram matrices."""
        data, _, _, variances = zip(*self.sets, strict=True)
        plans, setups = make_plans(data, variances, self.options.method, self.tested, relative), []
        for set_data, plan in zip(self.sets, plans, strict=True):
            with error_context(set_data.place):
                setups.append(self._setup_of(set_data, plan, wanted))
        return setups

    def _setup_of(self, set_data: SetData, plan: Plan, wanted: Sequence[int]) -> Setup:
        """Centre any relative axis, or fill in missing cells, and then form the Gram matrices."""
        data, place, diagnostics, _ = set_data
        options, workers, progress = self.options, self.workers, self.progress
        for k in plan.relative:
            check_relative(data, k, options.method if k in plan.tested else None)
            data = made_relative(data, k, workers, whole=k in plan.centred_only)
        absent, completion = absent_nodes(data) if plan.missing_nodes else None, None
        if data.missing is not None and absent is None:
            data, completion = complete_data(data, plan, options, workers, progress)

        progress.stage("Gram matrices")
        iterates = options.method in ("auto", "mle") and completion is None
        cells = CellCovariance(data, workers) if iterates and CellCovariance.pays(data) else None
        # Selection forms its own correlations, so only a model's variance needs that whole matrix.
        index = longest(data.sizes)
        unused = options.method == "auto" and plan.high_dimensional[index]
        unused = unused and (plan.variance.deletions is not None or index not in plan.tested)
        previewed = index if unused and data.sizes[index] > PREVIEW_NODES else None
        covs = covariances(data, workers, cells, previewed)

        fields = data, covs, cells, options, plan, wanted, diagnostics, place, workers, progress
        if completion is not None:
            return CompletedSetup(*fields, completion)
        if absent is None:
            return Setup(*fields)
        values = samples_of(Setup(*fields), index, ())
        tol = max(options.tol / np.sqrt(data.nobs * data.sizes[index]), 1e-12)
        estimate = MissingNodeCovariance.of(values, absent, data.design, data.axes[1 - index], tol)
        return MissingNodeSetup(*fields, estimate)

    def _fits(self, setups: Sequence[Setup]) -> list["SeparableFit"]:
        axes = self.sets[0].data.axes
        untested = [Untested(axes[k], k, self.untested[k]) for k in sorted(self.untested)]
        return [
            SeparableFit(setup, graphs, axes, untested, self.flipped)
            for setup, graphs in zip(setups, estimate_graphs(setups, self.contrasts), strict=True)
        ]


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


def _flip(mean: Array, mask: Array, signs: Array, block: Array, observations: Array) -> Array:
    """Centre a block, and multiply the cells in `mask` by each observation's sign."""
    centred = block - mean
    centred *= np.where(mask, signs[observations].reshape(-1, *[1] * mean.ndim), 1.0)
    return centred
