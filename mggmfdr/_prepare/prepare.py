"""From labelled data to observations that are complete, transformed and ready to scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._compute.blocks import by_node, others
from mggmfdr._compute.scaling import Moments, Scaling, cell_moments
from mggmfdr._compute.stack import LocalStack, Stack, evenly, gathered, head, held
from mggmfdr._input.cube import check_for_correlations
from mggmfdr._input.labelled import Axis, Labelled, spelled_shape
from mggmfdr._prepare.coarse import CoarseNodes, has_ties
from mggmfdr._prepare.degenerate import (
    redundant_nodes,
    refuse_degenerate,
    refuse_explained,
    share_axes,
)
from mggmfdr._prepare.design import Design, adjusted, design_of
from mggmfdr._prepare.groups import Groups
from mggmfdr._prepare.labels import Labels
from mggmfdr._prepare.sample import PrepareOptions, Sample
from mggmfdr._prepare.screen import find_invalid, suspected_codes
from mggmfdr._prepare.spread import with_constant_spread
from mggmfdr._prepare.transforms import (
    ScoreMap,
    equalise_scales,
    fill_with_means,
    missing_cells,
    to_normal_scores,
)
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.labels import counted, enumerated, label_text, shortened
from mggmfdr.messages import Choice, Message, Note, Refusal, collect_warnings, error_context

_CELLS_FOR_A_SCALE = 10
_CELLS_FOR_SCORES = 2**19  # in the subsample of data beyond memory
_LEFT_FOR_SLOPES = 0.7  # share of the degrees of freedom
_FIRST_CELLS, _FIRST_OBSERVATIONS = 2**16, (2, 2048)


@dataclass(frozen=True)
class Preparation:
    """What was done to the data, for the record.

    Each cell's mean took `mean_rank` coefficients. `latent` names the nodes that were taken as
    coarse. `course` describes what was fitted over time, and `choices` are the fit's own. If gaps
    were `filled_in`, that was by regression and not by the EM algorithm. The `idle` covariates
    changed nothing. Of the coarse nodes, `n_ordinal` had few values; older files do not say.
    """

    standardize: bool
    log1p: bool
    diff: int
    n_dropped: int
    covariates: tuple[str, ...] = ()
    mean_rank: int = 1
    rank: str | None = None
    missing_share: float = 0.0
    source: tuple[str, ...] = ()
    scale: str | None = None
    relative: tuple[str, ...] = ()
    latent: tuple[str, ...] = ()
    course: tuple[str, ...] = ()
    choices: tuple[Choice, ...] = ()
    filled_in: bool = False
    idle: tuple[str, ...] = ()
    n_ordinal: int | None = None


@dataclass(frozen=True, eq=False)
class Prepared:
    """The observations to analyse, less what the covariates explain.

    Cells that are `missing` hold their fitted means. An axis in `relative` has been centred and has
    lost its last node; the mapping holds the original axis. `shares` lists the axes whose nodes
    look like parts of a whole. If the observations were brought to one scale, differences in their
    means show in the `weighted_residuals`, and may not in the `stack`.
    """

    stack: Stack
    obs: pd.Index
    axes: tuple[Axis, ...]
    scaling: Scaling
    moments: Moments
    missing: Array | None
    preparation: Preparation
    clusters: Labels | None
    design: Design
    sample: Sample
    notes: tuple[Message, ...]
    shares: Sequence[int] = ()
    weighted_residuals: Stack | None = None
    relative: Mapping[int, Axis] = field(default_factory=dict)

    @property
    def df(self) -> int:
        """The residual degrees of freedom, m: n − 1, less the rank of any covariates."""
        return self.design.df

    @property
    def observed_df(self) -> int:
        """The same, less n times the share of cells that are missing."""
        return int(np.ceil(self.df - self.nobs * self.preparation.missing_share))

    @property
    def nobs(self) -> int:
        """The number of observations, n."""
        return self.stack.shape[0]

    @property
    def sizes(self) -> tuple[int, ...]:
        """The length of each axis."""
        return self.stack.shape[1:]

    @cached_property
    def first_values(self) -> Array:
        """Some of the first observations, before any ranks, scaling and covariates."""
        count = np.clip(_FIRST_CELLS // prod(self.sizes), *_FIRST_OBSERVATIONS)
        return head(self.sample.stack(), min(self.nobs, int(count)))

    @cached_property
    def seemingly_coarse(self) -> CoarseNodes | None:
        """The nodes that are taken as coarse, or else that look so in the `first_values`."""
        if self.relative:
            return None
        if (taken := self.sample.request.latent) is None:
            return CoarseNodes.detected(self.axes, self.first_values)
        return None if taken.labels.empty else taken

    def others(self, axis: int) -> int:
        """Return how many samples of an axis one observation holds: the other axes' cells."""
        return prod(others(self.sizes, axis))

    def shortfall(self, needed_df: int) -> str:
        """Return the clause "needs at least n = ... observations", for `needed_df`."""
        extra, shape = self.design.rank - 1, spelled_shape(self.sizes)
        kind = "matrices" if len(self.sizes) == 2 else "cells"
        if self.axes[-1].of_table:
            shape, kind = str(self.sizes[-1]), "variables"
        covariates = f", of which the covariates use up {extra}" if extra else ""
        return (
            f"needs at least n = {needed_df + 1 + extra} observations of {shape} {kind}"
            f"{covariates}, and there are {self.nobs}"
        )


def prepare(data: Labelled, request: PrepareOptions, workers: Workers) -> Prepared:
    """Check the cells, drop and transform as asked, and find the means and scales."""
    with collect_warnings(quietly=False) as notes:
        sample, moments = _choose_sample(data, request, workers)
    notes = [note for note in notes if note not in sample.time_notes]
    source = replace(data.source, notes=[*data.source.notes, *notes])
    return prepare_sample(replace(sample, data=replace(data, source=source)), workers, moments)


def with_latent(data: Prepared, latent: Any, workers: Workers) -> Prepared:
    """Check the option `latent`. Its nodes are chosen here, so that all groups have the same."""
    sample = data.sample

    def read() -> Array:
        if not sample.may_load:
            return data.first_values
        if "latent" in sample.request.open and min(data.sizes) > 1:
            if data.seemingly_coarse is None:
                return data.first_values
        # The first rows of a table tell little if it is sorted.
        elif "latent" in sample.request.open and not has_ties(x := evenly(sample.stack(), 2**16)):
            return x
        return gathered(sample.stack(), workers)

    coarse = CoarseNodes.chosen(latent, data.axes, read)
    return replace(data, sample=sample.asking(latent=coarse))


def as_given(data: Prepared, workers: Workers) -> Prepared:
    """Return the data for a method that chooses nothing."""
    sample = data.sample.as_given()
    if sample.omissions == data.sample.omissions:
        return replace(data, sample=sample)
    return prepare_sample(sample, workers)


def _choose_sample(
    data: Labelled, request: PrepareOptions, workers: Workers
) -> tuple[Sample, Moments | None]:
    """Choose the sample. Also return its moments, if they are those of the data as they came."""
    check_for_correlations(data)
    moments, invalid = cell_moments(data.stack, workers), None
    suspects = suspected_codes(data.stack, moments.ends)
    finite = np.isfinite(moments.variance).all()
    # The moments show whether there is anything to find, so clean data are not read again.
    if len(suspects) or not finite or (request.log1p and moments.ends.low.min() < 0):
        invalid = find_invalid(data, suspects, workers, keep_gaps=request.missing == "em")
    sample = Sample.of(data, request, invalid)
    transformed = request.log1p or request.diff or request.rank is not None
    return sample, moments if finite and not transformed and not sample.dropped.any() else None


def prepare_sample(sample: Sample, workers: Workers, moments: Moments | None = None) -> Prepared:
    """Fit the means and find the scales of one sample, whose `moments` may be known."""
    data, request = sample.data, sample.request
    sample, values = (sample, None) if moments else _in_memory(sample, workers)
    names = tuple(covariate.describe(sample.keep) for covariate in sample.covariates)
    design, missing = _design(sample, names), None
    notes = sample.notes()
    axes, rank = sample.axes, request.rank
    if values is not None and rank is not None:
        notes += to_normal_scores(values, rank, axes[rank], design)
    if values is not None and np.isnan(values).any():
        missing = missing_cells(values, axes)
        fill_with_means(values, missing, design)

    stack = sample.stack() if values is None else LocalStack.of(values)
    if values is None and rank is not None:
        pilot = evenly(stack, _CELLS_FOR_SCORES)
        stack = stack.edited(ScoreMap.of(pilot, rank, axes[rank], Design.intercept(len(pilot))))
    if moments is None:
        moments = cell_moments(stack, workers, sample.first_level() if rank is None else None)
    shares = share_axes(stack, moments)
    refuse_degenerate(
        axes, moments.variance, differenced=request.diff > 0, droppable=request.drop_redundant
    )
    if request.drop_redundant:
        keep, omissions = redundant_nodes(axes, stack, moments, workers)
        if omissions:
            return prepare_sample(sample.without_nodes(keep, omissions), workers)
    weighted_residuals = None
    if request.scale:
        _require_room_for_scales(stack, design)
        stack, design, weighted_residuals = equalise_scales(
            stack, design, moments, missing, workers
        )
        moments = cell_moments(stack, workers)
    if design.rank > 1:
        before = moments.variance
        stack, moments = adjusted(stack, design, moments, workers)
        notes += refuse_explained(axes, moments.variance, before)
    if sample.moderators and sample.moderators.covariates:
        columns = sample.moderators.columns(sample.keep)
        stack = with_constant_spread(held(stack, workers), moments, missing, columns, workers)
        stack = held(stack, workers)
        stack, moments = adjusted(stack, design, cell_moments(stack, workers), workers)
        stack = held(stack, workers)
    # Nodes that were left out unasked are a choice, and need no note.
    unasked = [x for x in sample.omissions if x.code == Note.REDUNDANT.code]
    unasked = unasked if "drop_redundant" in request.open else []
    notes = [*(x for x in sample.omissions if x not in unasked), *notes]
    preparation = Preparation(
        standardize=request.standardize,
        log1p=request.log1p,
        diff=request.diff,
        n_dropped=int(sample.dropped.sum()),
        covariates=names,
        idle=tuple(x for x, y in zip(names, sample.covariates, strict=True) if sample.is_idle(y)),
        mean_rank=design.rank,
        rank=None if rank is None else label_text(axes[rank].key),
        missing_share=0.0 if missing is None else float(missing.mean()),
        source=sample.sentences(),
        scale="obs" if request.scale else None,
        course=_course(request),
        choices=(*request.choices, *(Choice("drop_redundant", True, str(x)) for x in unasked)),
    )
    return Prepared(
        stack=stack,
        obs=data.obs if stack is data.stack else data.obs[sample.keep],
        axes=axes,
        scaling=Scaling.of(moments, request.standardize),
        moments=moments,
        missing=missing,
        preparation=preparation,
        clusters=None if sample.clusters is None else sample.clusters.take(sample.keep),
        design=design,
        sample=sample,
        notes=(*data.source.every_note, *notes),
        shares=shares,
        weighted_residuals=weighted_residuals,
    )


def _course(request: PrepareOptions) -> tuple[str, ...]:
    """Describe the options `rhythm` and `trend`."""
    cycles = (f"a mean for each phase of a cycle of {x}" for x in request.rhythm)
    return *cycles, *[f"a polynomial trend of degree {request.trend}"] * bool(request.trend)


def _in_memory(sample: Sample, workers: Workers) -> tuple[Sample, Array | None]:
    """Return the sample, and a copy of its values if ranks or missing cells need one.

    Observations with no value at all are left out of both.
    """
    if not sample.has_gaps and (sample.request.rank is None or not sample.may_load):
        return sample, None
    values = gathered(sample.stack(), workers)
    empty = np.asarray(by_node(np.isnan(values), 0).all(axis=1))
    if empty.any():  # as a difference can be
        sample, values = sample.only(~empty), values[~empty]
        if len(values) < 2:
            raise Refusal.TOO_MANY_GAPS(
                "Fewer than 2 differences have any value: too many cells are missing."
            )
    return sample, values


def _design(sample: Sample, names: tuple[str, ...]) -> Design:
    """Return the model of the means. It has the covariates of the links too."""
    keep, moderators = sample.keep, sample.moderators
    covariates, names = [*sample.covariates, *sample.course], names + _course(sample.request)
    if not names and moderators is None:
        return Design.intercept(len(keep))
    if moderators is None or sample.minus is not None:
        design = design_of(covariates, keep, sample.minus)
        if moderators is not None:  # which describe a difference, and are not differenced
            design = Design.of(
                design.levels, np.hstack([np.asarray(design.basis), moderators.columns(keep)])
            )
    else:
        design = design_of([*covariates, *moderators.of_means()], keep, None)
    # Residuals mix the observations, which would flatten the links' slopes if few were left.
    if design.df < (1 if moderators is None else _LEFT_FOR_SLOPES * len(keep)):
        names += tuple(x.name for x in moderators.covariates) if moderators else ()
        left = "too little" if design.df > 0 else "nothing"
        raise Refusal.TOO_MANY_COVARIATES(
            f"The covariates {shortened(list(dict.fromkeys(names)))} take {design.rank:,} "
            f"coefficients with the intercept, which leaves {left} of the {len(keep):,} "
            "observations. Use fewer; text gets a coefficient for each of its values."
        )
    return design


def _require_room_for_scales(stack: Stack, design: Design) -> None:
    if prod(stack.shape[1:]) < _CELLS_FOR_A_SCALE or design.df < 3:
        raise Refusal.TOO_FEW_OBSERVATIONS(
            "",
            "{scale:obs} needs at least {} cells in each observation to measure its scale, and 4 "
            "observations beyond any covariates.",
            _CELLS_FOR_A_SCALE,
        )


def with_stack(data: Prepared, stack: Stack, standardize: bool, workers: Workers) -> Prepared:
    """Return `data` with another `stack`, whose means and scales are fitted anew."""
    stack, moments = adjusted(stack, data.design, cell_moments(stack, workers), workers)
    scaling = Scaling.of(moments, standardize)
    return replace(data, stack=stack, scaling=scaling, moments=moments, weighted_residuals=None)


def prepare_groups(sample: Sample, groups: Groups, workers: Workers) -> list[Prepared]:
    """Split the observations, and fit each group's means and scales by itself."""
    codes, used, last = groups.labels.codes, sample.used, sample.axes[-1]
    rest = sample.data.obs[used[(codes[used] >= 0) & ~np.isin(codes[used], groups.chosen)]]
    source = sample.data.source.without(rest, "observation", "of other groups")
    source = source.using(groups.columns_used)
    sample = replace(sample, data=replace(sample.data, source=source), moderators=groups.moderators)
    # A plain table's variables may include the one that marks the groups.
    marks = last.labels.isin(groups.columns_used)
    if last.of_table and marks.any() and not marks.all():
        names = enumerated(last.labels[marks], "variable")
        role = "marking the groups" if groups.moderators is None else "describing the subjects"
        note = Note.LEFT_OUT(f"Left out of the networks for {role}: {names}.")
        sample = sample.without_nodes([np.ones(1, dtype=bool), ~marks], [note])
    inside = sum(len(sample.within(mask).keep) for mask in groups.members)
    if count := sum(mask[sample.keep].sum() for mask in groups.members) - inside:
        differences = counted(count, "difference")
        cause = f"Left out for subtracting an observation of another group: {differences}."
        sample = replace(sample, time_notes=[*sample.time_notes, Note.LEFT_OUT(cause)])
    parts = []
    for members, place in zip(groups.members, groups.places, strict=True):
        part = sample.within(members)
        with error_context(place):
            if len(part.keep) < 2:
                kind = "observations" if part.minus is None else "differences within the group"
                raise Refusal.TOO_FEW_OBSERVATIONS(
                    f"At least 2 {kind} are needed, and there is {len(part.keep) or 'none'}."
                )
            parts.append(prepare_sample(part, workers))
    return _with_common_nodes(parts, groups.places, workers)


def _with_common_nodes(
    groups: list[Prepared], places: list[str], workers: Workers
) -> list[Prepared]:
    """Leave out of every group the nodes that are redundant in any."""
    while True:
        labels = [[axis.labels for axis in data.axes] for data in groups]
        common = [reduce(pd.Index.intersection, of_axis) for of_axis in zip(*labels, strict=True)]
        for axis, shared in zip(groups[0].axes, common, strict=True):
            if shared.empty:
                raise Refusal.CONSTANT(
                    f"Every {axis.noun} is constant or a copy in some group, so none is left to "
                    "compare."
                )
        odd = [k for k, data in enumerate(groups) if data.sizes != tuple(map(len, common))]
        if not odd:
            return groups
        for k in odd:
            keep = list(map(pd.Index.isin, labels[k], common))
            with error_context(places[k]):
                groups[k] = prepare_sample(groups[k].sample.without_nodes(keep, []), workers)
