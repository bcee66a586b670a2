"""The options `by`, `levels`, `contrast` and `on`: which sets are compared, and how."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mggmfdr._messages.kinds import Note, Refusal, collect_warnings
from mggmfdr._messages.labels import counted, joined, label_text, listed, quoted
from mggmfdr._messages.message import Message
from mggmfdr._prepare.covariates import Covariate
from mggmfdr._prepare.labels import Labels, LabelTable
from mggmfdr._prepare.moderators import Moderators
from mggmfdr._typing import Array

_ROUNDING = 1e-9
_FEW_SETS, _MANY_SETS = 5, 20


@dataclass(frozen=True, eq=False)
class ContrastSpec:
    """The `levels` that the user named, if any, and perhaps their `weights` in a contrast."""

    levels: list[Hashable] | None
    weights: Array | None = None

    @classmethod
    def checked(cls, levels: Any, contrast: Any) -> "ContrastSpec":
        """Check the options `levels` and `contrast`, of which at most one may be given."""
        if contrast is not None:
            if levels is not None:
                raise Refusal.BAD_OPTION(
                    "", "Give {levels} or {contrast}, not both: a contrast names its own groups."
                )
            weights = _weights(contrast)
            return cls([level for level, _ in contrast.items()], weights)
        if levels is None:
            return cls(None)
        if not pd.api.types.is_list_like(levels, allow_sets=False) or isinstance(levels, Mapping):
            raise Refusal.BAD_OPTION(
                f"levels must be a pair of labels, or more, in order, not {levels!r}.",
                "Weights go in {option:contrast}." if isinstance(levels, Mapping) else "",
            )
        if len(levels := list(levels)) < 2:
            raise Refusal.BAD_OPTION(f"levels must be a pair of labels, or more, not {levels!r}.")
        return cls(levels)

    def among(self, labels: pd.Index) -> tuple[list[int], Array]:
        """Return the sets' positions among the labels of `by`, and a row for each contrast.

        Without weights, every two sets are compared.
        """
        if self.levels is None and len(labels) < 2:
            raise Refusal.BAD_OPTION(
                f"A comparison needs two groups, and by has {counted(len(labels), 'label')}: "
                f"{listed(labels)}."
            )
        chosen = [_position(labels, x) for x in self.levels or []] or [*range(len(labels))]
        if len(set(chosen)) < len(chosen):
            option = "levels" if self.weights is None else "contrast"
            raise Refusal.BAD_OPTION(
                f"{option} must name different groups, not {listed(labels[chosen])}."
            )
        if self.weights is not None:
            return chosen, self.weights[None]
        return chosen, np.array([a - b for a, b in combinations(np.eye(len(chosen)), 2)])


class ComparisonSpec(NamedTuple):
    """The options of a comparison `by` some labels, or of a regression `on` a covariate."""

    by: Any
    contrast: ContrastSpec
    on: Any
    adjust: Any

    @classmethod
    def checked(cls, arguments: Mapping[str, Any]) -> "ComparisonSpec":
        """Take these from the `arguments` of ``compare`` or of ``regress``."""
        if arguments.get("on", "") is None:
            raise Refusal.WRONG_TYPE(
                "on must give a number for each observation or subject, or name such a column."
            )
        if arguments.get("by", "") is None:
            raise Refusal.WRONG_TYPE(
                "by must give the group of each observation or subject, or name such a column."
            )
        contrast = ContrastSpec.checked(arguments.get("levels"), arguments.get("contrast"))
        return cls(arguments.get("by"), contrast, arguments.get("on"), arguments["adjust"])


def _weights(contrast: Any) -> Array:
    if not isinstance(contrast, Mapping | pd.Series):
        raise Refusal.WRONG_TYPE(f"contrast must map each set to its weight, not be {contrast!r}.")
    for level, weight in contrast.items():
        if isinstance(weight, bool) or not isinstance(weight, Real) or not math.isfinite(weight):
            raise Refusal.BAD_OPTION(
                f"The weight of {quoted(level)} in the contrast must be a number, not {weight!r}."
            )
    weights = np.array([weight for _, weight in contrast.items()], dtype=float)
    if not weights.any():
        raise Refusal.BAD_OPTION("The contrast needs two groups whose weights are not zero.")
    if abs(weights.sum()) > _ROUNDING * np.abs(weights).sum():
        raise Refusal.BAD_OPTION(
            f"The weights of a contrast must add up to zero, and these add up to "
            f"{weights.sum():.3g}. Otherwise groups with the same network would seem to differ. "
            "For thirds and the like, give whole numbers in the same proportions."
        )
    return weights


def _position(labels: pd.Index, level: Hashable) -> int:
    """Return the position of `level`, given as it is or as the command line and R spell it."""
    for matches in (
        [label == level for label in labels],
        [label_text(label) == label_text(level) for label in labels],
        [_joined(label) == level for label in labels],
    ):
        if np.ndim(matches) == 1 and sum(matches) == 1:
            return matches.index(True)
    raise Refusal.UNKNOWN_NAME(
        f"by has no label {quoted(level)}. Its labels are {listed(labels, most=20)}."
    )


def _joined(label: Hashable) -> str | None:
    return ",".join(map(label_text, label)) if isinstance(label, tuple) else None


def _check_not_continuous(labels: pd.Index, rows: LabelTable) -> None:
    """Refuse a `by` of measurements, most of which are unique; and warn of one with many values."""
    count = len(rows.owners[rows.used].unique())
    is_key = labels.name is not None and labels.name == rows.owners.name
    if labels.dtype.kind not in "iuf" or len(labels) <= _FEW_SETS or is_key:
        return
    cause = (
        f"by looks continuous: it has {len(labels):,} different values among "
        f"{counted(count, rows.noun)}, and each would be a group of its own."
    )
    advice = (
        "To test which links change with it, use {regress}. If its values are groups, name them "
        "with {option:levels}."
    )
    if len(labels) > count / 2:
        raise Refusal.BAD_OPTION(cause, advice)
    if len(labels) > _MANY_SETS:
        Note.MANY_SETS.warn(cause, advice)


@dataclass(frozen=True, eq=False)
class Sets:
    """The sets of a comparison. A regression has one, and compares two predictions from it.

    Attributes
    ----------
    labels : Labels
        The label of each observation, or occasion, in `by`.
    chosen : list of int
        The positions of the labels that are compared.
    contrasts : ndarray
        A row of weights for each contrast between those.
    notes : sequence of Message
        What reading `by` warned of, and what it left out.
    moderators : Moderators or None
        The covariates of the links, if there are any.
    """

    labels: Labels
    chosen: list[int]
    contrasts: Array
    notes: Sequence[Message]
    moderators: Moderators | None = None

    @classmethod
    def of(
        cls,
        spec: ComparisonSpec,
        read: Callable[[str, Any], LabelTable],
        *,
        drop: bool,
        drop_gaps: bool,
    ) -> "Sets":
        """Read the options with the model's function `read`.

        `drop` leaves out the rows that have no label, and `drop_gaps` those that lack a covariate.
        """
        if spec.on is None and spec.adjust is None:
            return cls._by_labels(spec.by, read, spec.contrast, drop)
        sets = None if spec.by is None else cls._by_labels(spec.by, read, spec.contrast, drop)

        def of_members(option: str, given: Any) -> LabelTable:
            rows = read(option, given)
            used = rows.used if sets is None else rows.used[np.any(sets.members, axis=0)[rows.used]]
            return rows._replace(used=used).screened()

        with collect_warnings(quietly=False) as notes:
            moderators = Moderators.read(spec.on, spec.adjust, of_members, drop_gaps)
        if sets is None:
            labels = Labels(moderators.complete - 1, pd.Index([0]))
            # A slope is the difference between two predictions, over their distance.
            return cls(
                labels, [0], np.array([[-1, 1]]) / np.ptp(moderators.points), notes, moderators
            )
        labels = Labels(np.where(moderators.complete, sets.labels.codes, -1), sets.labels.labels)
        return cls(labels, sets.chosen, sets.contrasts, [*sets.notes, *notes], moderators)

    @classmethod
    def _by_labels(
        cls, by: Any, read: Callable[[str, Any], LabelTable], spec: ContrastSpec, drop: bool
    ) -> "Sets":
        with collect_warnings(quietly=False) as notes:
            labels = (rows := read("by", by)).labels()
            if spec.levels is None:
                _check_not_continuous(labels.labels, rows.screened())
        if unlabelled := rows.unlabelled(labels):
            if spec.levels is None and not drop:
                raise Refusal.MISSING_TRAIT(
                    f"by has no label for {unlabelled}.",
                    "Fill those in; or name the groups with {option:levels}, which leaves out all "
                    "else.",
                )
            # A subject may lack the label at only some of its occasions.
            part = "occasions of " if rows.noun == "subject" else ""
            unlabelled = unlabelled.replace(":", ",", 1)
            notes.append(Note.LEFT_OUT(f"Left out for having no label in by: {part}{unlabelled}."))
        return cls(labels, *spec.among(labels.labels), notes)

    @property
    def on(self) -> str | None:
        """The name of the covariate whose slopes are wanted, in a regression."""
        return self.moderators.on if self.moderators else None

    @property
    def adjust(self) -> tuple[str, ...]:
        """The names of the covariates that are held fixed."""
        return self.moderators.adjust if self.moderators else ()

    @property
    def columns_used(self) -> list[Hashable]:
        """The names of the user's columns that the options took."""
        return [
            *self.labels.labels.names,
            *(self.moderators.columns_used if self.moderators else ()),
        ]

    @property
    def describing(self) -> list[Covariate]:
        """The covariates of the links, and the sets as a factor."""
        codes = np.where(np.isin(self.labels.codes, self.chosen), self.labels.codes, -1)
        factor = [] if self.on else [Covariate(self.by or "by", codes, True)]
        return [*factor, *(self.moderators.covariates if self.moderators else ())]

    @property
    def by(self) -> str | None:
        """The name of what tells the sets apart, if it has one."""
        names = self.labels.labels.names
        return None if None in names else joined(names)

    @property
    def levels(self) -> pd.Index:
        """The labels of the sets, or the points of a regression."""
        if self.moderators and self.on:
            return self.moderators.points
        labels = self.labels.labels
        return labels[self.chosen].set_names([None] * labels.nlevels)

    @property
    def places(self) -> list[str]:
        """The words that begin a message about each set."""
        return [""] if self.on else [f"In the group {quoted(level)}" for level in self.levels]

    @property
    def members(self) -> list[Array]:
        """A mask of the observations, or occasions, in each set."""
        return [self.labels.codes == position for position in self.chosen]
