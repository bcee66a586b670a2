"""Which observations are analysed, in what order, and with which groups and covariates."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Axis, Labelled
from mggmfdr._input.per_observation import read_option
from mggmfdr._input.time_order import timeline
from mggmfdr._messages.exceptions import NotTimeError
from mggmfdr._messages.kinds import Note, Refusal, warn
from mggmfdr._messages.labels import counted, enumerated, listed, quoted
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Term
from mggmfdr._prepare.coarse import CoarseNodes
from mggmfdr._prepare.confounding import confounding_note, floors_note
from mggmfdr._prepare.covariates import Covariate, covariates_of
from mggmfdr._prepare.invalid_values import (
    InvalidValues,
    describe_gaps,
    refuse_invalid,
    refuse_negative,
)
from mggmfdr._prepare.labels import Labels, LabelTable, read_groups
from mggmfdr._prepare.moderators import Moderators, read_or_take
from mggmfdr._prepare.sets import ComparisonSpec, Sets
from mggmfdr._stack.stack import Stack, head, selected
from mggmfdr._typing import Array

_CELLS_FOR_FLOORS, _LEAST_FOR_FLOORS = 2**18, 10  # the latter counts observations


@dataclass(frozen=True, eq=False)
class PrepareOptions:
    """The model's options, checked. `rank` and `relative` hold the positions of axes."""

    standardize: bool
    missing: str
    log1p: bool
    diff: int
    series: list[Hashable] | None
    groups: Any
    exog: Any
    rank: int | None
    scale: bool = False
    relative: Sequence[int] = ()
    drop_redundant: bool = False
    latent: CoarseNodes | None = None


@dataclass(frozen=True, eq=False)
class Sample:
    """The observations `keep` of `data`, less the observations `minus` if they are differenced.

    `dropped` marks those left out as incomplete. It, `groups` and `covariates` cover all of `data`.
    If it `has_gaps`, some that are kept lack cells. If only some `nodes` of each axis are kept,
    the `omissions` say why. The links will be regressed on any `moderators`.
    """

    data: Labelled
    request: PrepareOptions
    keep: Array
    minus: Array | None
    dropped: Array
    groups: Labels | None = None
    covariates: Sequence[Covariate] = ()
    has_gaps: bool = False
    nodes: Sequence[Array] = ()
    omissions: Sequence[Message] = ()
    moderators: Moderators | None = None

    @classmethod
    def of(cls, data: Labelled, request: PrepareOptions, invalid: InvalidValues | None) -> "Sample":
        """Choose the observations. If `invalid` is None, all are known to be complete."""
        dropped = np.zeros(len(data.obs), dtype=bool)
        if invalid is not None:
            empty = invalid.gaps == prod(data.stack.shape[1:])
            dropped = empty if request.missing == "em" else invalid.gaps > 0
            refuse_invalid(data, invalid, dropped, request.missing)
            if request.log1p:
                refuse_negative(data, invalid)
        exog = read_option("exog", request.exog, data)
        lacking = exog.isna().any(axis=1).to_numpy() & ~dropped
        if request.missing == "drop" and lacking.any():
            dropped = dropped | lacking
            names = listed(exog.columns[exog[lacking].isna().any()])
            Note.LEFT_OUT.warn(
                f"Left out for lacking a value of the covariate {names}: "
                f"{enumerated(data.obs[lacking], 'observation', 8)}."
            )
        keep, minus = _select(data, invalid, dropped, request)
        # What the user passed is not needed again, and may be large or may change.
        bare = cls(data, replace(request, groups=None, exog=None), keep, minus, dropped)
        groups = None
        if request.groups is not None:
            groups = read_groups(bare.label_table("groups", request.groups)).in_order_of(keep)
        return replace(
            bare,
            groups=groups,
            covariates=covariates_of(exog, data.obs, bare.used),
            has_gaps=invalid is not None and bool(invalid.gaps[bare.used].any()),
        )

    @property
    def used(self) -> Array:
        """The observations that are kept, or subtracted."""
        return self.keep if self.minus is None else np.union1d(self.keep, self.minus)

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The axes, with the nodes that are kept."""
        pairs = zip(self.data.axes, self.nodes, strict=False)
        return tuple(axis.take(kept) for axis, kept in pairs) or self.data.axes

    def label_table(self, option: str, given: Any) -> LabelTable:
        """Read an option that gives each observation a label."""
        table = read_option(option, given, self.data)
        return LabelTable(option, table, self.used, self.data.obs, "observation")

    def sets(self, spec: ComparisonSpec) -> Sets:
        """Read the options of a comparison. Note confounders, and differences across two sets."""
        drop = self.request.missing == "drop"
        read = partial(read_or_take, self.label_table, self.covariates)
        sets = Sets.of(spec, read, drop=drop, drop_gaps=drop)
        parts = [self.within(mask).keep for mask in sets.members]
        rows, notes = np.concatenate(parts), list(sets.notes)
        if count := sum(mask[self.keep].sum() for mask in sets.members) - len(rows):
            differences = counted(count, "difference")
            notes.append(
                Note.LEFT_OUT(
                    f"Left out for subtracting an observation of another group: {differences}."
                )
            )
        groups = rows if self.groups is None else self.groups.codes[rows]
        notes += confounding_note(self.covariates, sets, rows, groups)
        return replace(sets, notes=[*notes, *self._floors_note(sets)])

    def _floors_note(self, sets: Sets) -> list[Message]:
        """Look for floors that differ between the `sets`, in an even share of the observations."""
        if self.request.latent is not None or self.minus is not None or sets.on:
            return []
        members = self.within(np.any(sets.members, axis=0))
        step = 1 + len(members.keep) * prod(axis.size for axis in self.axes) // _CELLS_FOR_FLOORS
        some = members.only(np.arange(len(members.keep)) % step == 0)
        *axes, last = self.axes
        # A plain table's variables may include the one that marks the sets.
        nodes = ~(last.labels.isin(sets.columns_used) & last.of_table)
        if len(some.keep) < _LEAST_FOR_FLOORS or not nodes.any():
            return []
        values = head(some.stack(), len(some.keep))[..., nodes]
        groups = some.keep if self.groups is None else self.groups.codes[some.keep]
        return floors_note(values, [*axes, last.take(nodes)], sets.labels.codes[some.keep], groups)

    def without_nodes(self, keep: Sequence[Array], notes: Sequence[Message]) -> "Sample":
        """Return the sample with only the nodes in `keep`, which has a mask for each axis."""
        nodes = self.nodes or [np.arange(axis.size) for axis in self.data.axes]
        nodes = [kept[mask] for kept, mask in zip(nodes, keep, strict=True)]
        return replace(self, nodes=nodes, omissions=[*self.omissions, *notes])

    def sentences(self) -> tuple[str, ...]:
        """Return the summary's sentences on what was read and what was left out."""
        read, dropped = (
            self.data.source.sentences(self.data.describe()),
            self.data.obs[self.dropped],
        )
        if dropped.empty:
            return read
        # A sentence of its own, since the groups of a comparison share the others.
        return (*read, f"Dropped: {enumerated(dropped, 'incomplete observation')}.")

    def within(self, members: Array) -> "Sample":
        """Return the part of the sample that lies wholly within the mask `members`."""
        inside = members[self.keep]
        if self.minus is not None:
            inside &= members[self.minus]
        return replace(self.only(inside), dropped=self.dropped & members)

    def only(self, chosen: Array) -> "Sample":
        """Return the sample with only the `chosen` observations, or differences."""
        minus = None if self.minus is None else self.minus[chosen]
        return replace(self, keep=self.keep[chosen], minus=minus)

    def stack(self) -> Stack:
        """Return the observations, lazily."""
        stack, log1p = self.data.stack, self.request.log1p
        whole = len(self.keep) == stack.shape[0] and self.minus is None
        stack = stack if whole and not log1p else stack.transformed(self.keep, self.minus, log1p)
        return selected(stack, self.nodes) if self.nodes else stack

    def first_level(self) -> Array | None:
        """Return the first observation that is subtracted, or None without differencing."""
        if self.minus is None:
            return None
        first = head(self.data.stack.transformed(self.minus[:1], None, self.request.log1p))[0]
        return first[np.ix_(*self.nodes)]

    def notes(self) -> list[Message]:
        """Return the notes on the nodes, the groups and the covariates."""
        if self.groups is None:
            return [*self.omissions]
        keep, codes = self.keep, self.groups.codes
        notes = [
            Note.NUMBERED_GROUPS(
                f"The covariate {quoted(covariate.name)} numbers the groups, and was fitted as a "
                "straight line.",
                "To give each group a mean of its own, {}.",
                Term("as_categories", [covariate.name]),
            )
            for covariate in self.covariates
            if _numbers_the_groups(covariate, self.groups, keep)
        ]
        spanning = [] if self.minus is None else keep[codes[keep] != codes[self.minus]]
        if len(spanning):
            notes.append(
                Note.SPANNING_DIFFERENCES(
                    f"Of the {len(keep):,} differences, {len(spanning):,} subtract an observation "
                    f"of another group, the first being {quoted(self.data.obs[spanning[0]])}. Each "
                    "counts with its later observation's group.",
                    "If the groups are separate series, such as subjects, make them a key of the "
                    "observations and name it in {option:series}.",
                )
            )
        return [*self.omissions, *notes]


def _numbers_the_groups(covariate: Covariate, groups: Labels, keep: Array) -> bool:
    """Say whether a numeric covariate equals the groups' labels, as a subject number would."""
    if covariate.categorical or groups.labels.dtype.kind not in "iuf":
        return False
    return np.array_equal(groups.labels[groups.codes[keep]], covariate.values[keep])


def _time_steps(data: Labelled, series: list[Hashable] | None) -> Array:
    """Return each observation's step in time, or its position if it has no label."""
    try:
        times = timeline(data.obs if data.source.times is None else data.source.times, series)
    except NotTimeError:
        if not data.positional or series:
            raise
        return np.arange(len(data.obs))
    for note in times.notes:
        warn(note)
    return times.steps


def _select(
    data: Labelled, invalid: InvalidValues | None, dropped: Array, request: PrepareOptions
) -> tuple[Array, Array | None]:
    """Return the positions of the observations to keep, and of those to subtract from them."""
    keep, minus, diff = np.flatnonzero(~dropped), None, request.diff
    if diff:
        steps = _time_steps(data, request.series)
        keep = keep[np.argsort(steps[keep])]
        earlier = pd.Index(steps[keep]).get_indexer(steps[keep] - diff)
        keep, minus = keep[earlier >= 0], keep[earlier[earlier >= 0]]
    if len(keep) < 2:
        gaps = describe_gaps(data, invalid) if invalid and invalid.gaps.any() else ""
        causes = [f"differencing at lag {diff}"] if diff else []
        if dropped.any():
            causes.append("dropping the incomplete ones")
        raise Refusal.TOO_FEW_OBSERVATIONS(
            f"At least 2 observations are needed, and {' and '.join(causes)} leaves "
            f"{len(keep)} of {len(data.obs)}.",
            "{}" if gaps else "",
            gaps,
        )
    return keep, minus
