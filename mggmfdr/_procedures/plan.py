"""Which axes are tested, and which are relative: as the user says, or as the data allow."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from mggmfdr._axes.options import Options
from mggmfdr._input.labelled import Axis
from mggmfdr._input.series.orientation import are_words
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import quoted
from mggmfdr._messages.message import Message, message_of
from mggmfdr._messages.wording import TO_SERIES, Advice
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._procedures.estimate import Untested
from mggmfdr._typing import Result

# The refusals that are about one axis alone.
_OBSTACLES = {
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
class Plan:
    """All the `axes`, the `reasons` why some are not tested, and those that are `relative`.

    Some of those were `found` to have a constant sum, and not declared. Those that stay `whole` are
    only centred, since they are never inverted. If `sliced`, whole nodes are missing beside a long
    axis.
    """

    axes: Sequence[Axis]
    reasons: Mapping[int, Message] = field(default_factory=dict)
    relative: Sequence[int] = ()
    found: Sequence[int] = ()
    whole: Sequence[int] = ()
    sliced: bool = False

    @classmethod
    def of(cls, data: Prepared, options: Options) -> "Plan":
        """Start from what the user asked for."""
        axes = data.axes
        asked = range(len(axes)) if options.axes is None else options.axes
        reasons = {
            k: Note.NOT_ASKED(
                f"The {axis.noun}s were not tested.",
                "To test them, add {} to {axes}.",
                quoted(axis.key),
                axis=axis.key,
            )
            for k, axis in enumerate(axes)
            if k not in asked
        }
        return cls(axes, reasons, data.sample.request.relative)

    @property
    def tested(self) -> list[int]:
        """The positions of the axes to test."""
        return [k for k in range(len(self.axes)) if k not in self.reasons]

    @property
    def untested(self) -> list[Untested]:
        """The others, as the results keep them."""
        return [Untested(self.axes[k], k, self.reasons[k]) for k in sorted(self.reasons)]

    def remarks(self, notes: Sequence[Message]) -> list[Message]:
        """Say what was decided unasked, and add the `notes` that concern no untested axis."""
        silent = [self.axes[k].key for k in self.reasons]
        own = [x.reason for x in self.untested if x.reason.code != Note.NOT_ASKED.code]
        own += [_relative_note(self.axes[k]) for k in self.found if k in self.tested]
        return own + [note for note in notes if note.axis not in silent]


def _relative_note(axis: Axis) -> Message:
    return Note.RELATIVE(
        f"The {axis.noun}s have a constant sum, as after an average reference, a baseline "
        "correction or a normalisation, so only their differences were used. Their graph is that "
        "of the values before that step. It assumes that one number was taken from all the "
        f"{axis.noun}s, and that most pairs of every node are not linked.",
        "Pass {} to confirm that." + f" {TO_SERIES}" * (not are_words(axis.labels)),
        Advice("relative", axis.key),
        axis=axis.key,
    )


def as_far_as_possible(
    attempt: Callable[[Plan], Result], data: Prepared, options: Options
) -> Result:
    """Carry out an analysis. If no axes were named, "auto" goes on without one that is refused."""
    plan, first = Plan.of(data, options), None
    while True:
        try:
            return attempt(plan)
        except MGGMValueError as error:
            cause = message_of(error)
            index = next((k for k in plan.tested if plan.axes[k].key == cause.axis), None)
            if (
                options.method != "auto"
                or options.axes is not None
                or cause.code not in _OBSTACLES
                or index is None
            ):
                raise
            first = first or error
            if all(plan.axes[k].size < 2 for k in plan.tested if k != index):
                raise first from None
            reason = Note.UNTESTED(
                f"The {plan.axes[index].noun}s were not tested.", "{}", cause, axis=cause.axis
            )
            plan = replace(plan, reasons={**plan.reasons, index: reason})
