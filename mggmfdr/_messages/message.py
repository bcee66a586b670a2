"""A message: text for Python's users, which keeps what other interfaces need to reword it."""

import string
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from mggmfdr._messages.exceptions import MGGMError
from mggmfdr._messages.wording import PYTHON, Advice, Part, Term


class Message(str):
    """A note, or the text of a warning or an error.

    Attributes
    ----------
    code : str
        Its kind, such as "skewed". Codes stay the same when the wording changes.
    axis : str or None
        The key of the axis that it is about, such as "rows"; None if it is about no one axis.
    """

    code: str
    parts: tuple[Part, ...]
    axis: Hashable

    def __new__(cls, code: str, parts: Iterable[Part], axis: Hashable = None) -> "Message":
        parts = tuple(parts)
        message = super().__new__(cls, PYTHON(parts))
        message.code, message.parts, message.axis = code, parts, axis
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, (self.code, self.parts, self.axis)

    @property
    def advice(self) -> list[Advice]:
        """The options that it names, each with an ``option`` and a ``value``, which may be None."""
        return [part for part in self.parts if isinstance(part, Advice)]

    def _about(self, axis: Hashable) -> "Message":
        return Message(self.code, self.parts, axis)

    def _within(self, place: str) -> "Message":
        return Message(self.code, (f"{place}: ", *self.parts), self.axis)


def phrase(template: str, *fillers: Any) -> Message:
    """Turn the package's own words into part of a message. Users' labels must come as `fillers`.

    ``{}`` takes the next filler, ``{method:auto}`` advises an option's value, ``{max_iter}`` names
    an option or a term, and ``{option:exog}`` gives "the option exog".
    """
    parts: list[Part] = []
    remaining = iter(fillers)
    for text, name, value, _ in string.Formatter().parse(template):
        parts.append(text)
        if name == "":
            parts += _parts_of(next(remaining))
        elif name == "option":
            parts += Term("the_option"), Advice(str(value))
        elif name is not None:
            parts.append(Term(name) if name in PYTHON.terms else Advice(name, value or None))
    return Message("", parts)


def _parts_of(filler: Any) -> list[Part]:
    if isinstance(filler, Message):
        return list(filler.parts)
    return [filler if isinstance(filler, Advice | Term) else str(filler)]


def message_of(raised: BaseException) -> Message:
    """Return the message of an error or a warning, whether it is ours or a library's."""
    own = raised.args[0] if raised.args else None
    return own if isinstance(own, Message) else Message("unexpected", [str(raised)])


def carrying(kind: type[Exception], message: Message) -> Any:
    """Return an error or a warning that has a message's `code` and `axis` too."""
    raised = kind(message)
    vars(raised).update(code=message.code, axis=message.axis)
    return raised


@contextmanager
def error_context(place: str) -> Iterator[None]:
    """Begin the message of any refusal with the place where it arose, if one is given."""
    try:
        yield
    except MGGMError as error:
        if place:
            error.args = (message_of(error)._within(place),)
        raise
