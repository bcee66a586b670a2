"""`Message`: a string worded for Python, with the parts from which other interfaces reword it."""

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
        The kind of message, such as "clusters". Codes stay the same when the wording changes.
    axis : str or None
        The key of the axis that the message concerns, such as "rows"; None if there is none.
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
        """The options that the message names, each with an ``option`` and a ``value`` or None."""
        return [part for part in self.parts if isinstance(part, Advice)]

    def _about(self, axis: Hashable) -> "Message":
        """Return a copy with another `axis`."""
        return Message(self.code, self.parts, axis)

    def _within(self, place: str) -> "Message":
        """Return a copy that begins with "`place`: "."""
        return Message(self.code, (f"{place}: ", *self.parts), self.axis)


def phrase(template: str, *fillers: Any) -> Message:
    """Fill a template, and return a `Message` with no code, for use as part of another.

    ``{}`` takes the next filler, ``{method:auto}`` advises an option's value, ``{max_iter}`` names
    an option or a `Term`, and ``{option:exog}`` gives "the option exog". Users' labels may contain
    braces, so they must come as `fillers`, and never in the `template`.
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
    """Return the `Message` of an error or a warning. Another library's has code "unexpected"."""
    message = raised.args[0] if raised.args else None
    return message if isinstance(message, Message) else Message("unexpected", [str(raised)])


def exception_with(exception_class: type[Exception], message: Message) -> Any:
    """Return an error or a warning with this message, and with its `code` and `axis`."""
    exception = exception_class(message)
    vars(exception).update(code=message.code, axis=message.axis)
    return exception


@contextmanager
def error_context(place: str) -> Iterator[None]:
    """Prefix "`place`: " to any `MGGMError` raised in the block, unless `place` is empty."""
    try:
        yield
    except MGGMError as error:
        if place:
            error.args = (message_of(error)._within(place),)
        raise
