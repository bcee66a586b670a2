"""The `Fit` of one set of matrices or tensors: its tests by the model's variance, and its notes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from mggmfdr._core.groups import Grouping
from mggmfdr._core.pipeline import Fit, SignFlip
from mggmfdr._core.records import AxisEstimate, Untested
from mggmfdr._diagnostics.artefacts import without_artefacts
from mggmfdr._diagnostics.blocks import normalised_blocks
from mggmfdr._diagnostics.dependence import DependenceDiagnostics
from mggmfdr._diagnostics.distributions import blending_note
from mggmfdr._diagnostics.mean_shifts import cluster_note
from mggmfdr._diagnostics.pair_variances import Probe, with_excesses
from mggmfdr._diagnostics.robust import effective_df
from mggmfdr._estimators.base import AxisGraphs, Setup
from mggmfdr._estimators.constant_sum import constant_sum_note
from mggmfdr._estimators.nodewise import NodewiseFit
from mggmfdr._estimators.plan import natural_grouping
from mggmfdr._estimators.relative import relative_note
from mggmfdr._input.labelled import Axis
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import label_text
from mggmfdr._messages.message import Message
from mggmfdr._missing.estimates import CompletedSetup
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array


class SeparableFit(Fit):
    """The `estimates` that were made from a `setup`, of all the `axes` but those `untested`.

    `flipped` makes a refit of the calibration check, given an axis's position, a mask of its nodes,
    each observation's sign and the threads. `notes` are on the plan.
    """

    seeds_each_refit = True

    def __init__(
        self,
        setup: Setup,
        estimates: AxisGraphs | NodewiseFit,
        axes: Sequence[Axis],
        untested: Sequence[Untested],
        flipped: Callable[[int, Array, Array, Workers], Fit],
        notes: Sequence[Message] = (),
    ) -> None:
        data, plan, deletions = setup.data, setup.plan, setup.plan.variance.deletions
        self._setup, self._estimates, self._axes, self._flipped = setup, estimates, axes, flipped
        self._notes = notes
        self._relative = [k for k in plan.relative if k in plan.tested]
        self._probes: Sequence[Probe | None] = ()
        self.graphs, self.untested, self.place = estimates.graphs, untested, setup.place
        self.method, self.cov_type = setup.options.method, plan.variance.cov_type
        self.nobs, self.effective_nobs = data.nobs, float(data.nobs)
        self.resampling = None if deletions is None else deletions.resampling
        self.ignored_groups = data.groups is not None and deletions is None
        relative = tuple(label_text(axes[k].key) for k in self._relative)
        self.preparation = replace(data.preparation, relative=relative)

    def test_by_model(self) -> list[AxisEstimate]:
        """Test all pairs with one variance. The robust one divides m by the design effect."""
        setup, df = self._setup, float(self._setup.data.df)
        if self.cov_type == "robust":
            setup.progress.stage("effective sample size")
            df = effective_df(setup.data, self._estimates.whitenings(), setup.workers)
            self.effective_nobs = df + setup.data.design.rank
        axes, self._probes = zip(*self._estimates.test(df), strict=True)
        return list(axes)

    def diagnose(
        self, axes: Sequence[AxisEstimate]
    ) -> tuple[Sequence[AxisEstimate], list[Message]]:
        setup = self._setup
        # The note on coarse nodes that were taken as numbers covers that on their ties.
        earlier = [x for x in setup.data.notes if not (self._notes and x.code == Note.TIES.code)]
        notes = [*earlier, *self._notes, *self._data_notes(axes)]
        notes += self._estimates.notes
        if self.resampling is not None:
            notes += self._jackknife_notes(axes)
        else:
            setup.progress.stage("checking the variances")
            if self.cov_type != "robust":
                self.design_effect = self._dependence().significant_effect
            grouping = natural_grouping(setup.data, None, setup.diagnostics)
            axes = with_excesses(setup.data, axes, self._probes, grouping, setup.workers)
            notes += setup.plan.variance.notes
        # What was decided unasked comes first, and an untested axis needs no other note.
        decided = [x.reason for x in self.untested if x.reason.code != Note.NOT_ASKED.code]
        asked = setup.data.sample.request.relative
        decided += [relative_note(self._axes[k]) for k in self._relative if k not in asked]
        untested = [x.axis.key for x in self.untested]
        return axes, decided + [note for note in notes if note.axis not in untested]

    def _dependence(self) -> DependenceDiagnostics:
        """Return the diagnostics. After EM they are of the completed data.

        Cells that hold only their means would hide the dependence.
        """
        if isinstance(self._setup, CompletedSetup):
            return DependenceDiagnostics.of(self._setup.data, thorough=False)
        return self._setup.diagnostics()

    @cached_property
    def _for_notes(self) -> DependenceDiagnostics:
        return without_artefacts(self._setup.diagnostics(), self._setup.data)

    def _data_notes(self, axes: Sequence[AxisEstimate]) -> Iterator[Message]:
        """Yield the notes on constant sums, on clusters, and on series that pose as matrices."""
        setup = self._setup
        data, covs, diagnostics = setup.data, setup.covs, self._for_notes
        for k, axis in zip(setup.wanted, axes, strict=True):
            # A high-dimensional axis is too costly to search, so it is only tried as a whole.
            vif = np.ones(1) if axis.method == "selection" else axis.vif
            searchable = k not in setup.plan.relative and len(covs[k]) == data.sizes[k]
            is_auto = self.method == "auto"
            note = constant_sum_note(data, k, covs[k], vif, is_auto) if searchable else None
            if note := note or normalised_blocks(data, k, k in setup.plan.relative):
                yield note
            yield from axis.notes
        if diagnostics.cluster is not None:
            yield cluster_note(data.obs[diagnostics.cluster])
        yield from blending_note(data, covs)

    def _jackknife_notes(self, axes: Sequence[AxisEstimate]) -> Iterator[Message]:
        design = self._setup.deletions.design
        lag1_factor = max(axis.statistics.lag1_factor for axis in axes)
        remedy = "Difference the series"
        yield from design.notes(lag1_factor, "observation", remedy)
        if design.grouping.is_serial:
            return
        diagnostics = self._for_notes
        if diagnostics is self._setup.diagnostics():
            diagnostics = self._dependence()
        if ratio := diagnostics.effect_between_groups:
            where = "" if self._setup.data.groups is None else " in different groups"
            yield Note.ALIKE_ACROSS_GROUPS(
                f"Some observations{where} resemble each other, which the jackknife does not "
                f"allow for: the variance of the statistics seems {ratio:.1f} times what it "
                "found, so the p-values may be too small.",
                "Give {groups} that keep related observations together, such as those of one"
                " subject.",
            )

    def sign_flips(self) -> tuple[Grouping, list[SignFlip]]:
        setup = self._setup
        grouping = natural_grouping(setup.data, None, setup.diagnostics)
        if self.resampling is not None and setup.data.groups is None:
            # Flipping blocks that are too short would remove the very dependence that they miss.
            length = self.resampling.block_length or 1
            length *= max(1, round((grouping.block_length or 1) / length))
            grouping = natural_grouping(setup.data, length, setup.diagnostics)

        def refit(index: int, half: Array, signs: Array, workers: Workers) -> list[Fit]:
            return [self._flipped(index, half, signs[grouping.codes], workers)]

        return grouping, [
            SignFlip([self._axes[k]], grouping, partial(refit, k)) for k in setup.wanted
        ]
