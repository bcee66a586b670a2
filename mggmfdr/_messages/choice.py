"""`Choice`: an option that a fit set by itself, and why."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mggmfdr._messages.message import Message, phrase
from mggmfdr._messages.wording import Advice

AUTO = "auto"


def left_open(**options: Any) -> frozenset[str]:
    """Return the names of the options that the user leaves to the fit."""
    return frozenset(name for name, x in options.items() if isinstance(x, str) and x == AUTO)


def is_off(value: Any) -> bool:
    """Say whether an option asks for nothing, or for nothing until the fit has chosen."""
    return value is None or value is False or value is np.False_ or bool(left_open(value=value))


@dataclass(frozen=True)
class Choice:
    """The `value` that a fit gave to an `option` of the model. The `reason` is one sentence."""

    option: str
    value: Any
    reason: str

    @property
    def line(self) -> Message:
        """The option as it would be passed, and the reason."""
        return phrase("{}: {}", Advice(self.option, self.value), self.reason)


def by_option(choices: Iterable[Choice]) -> list[Choice]:
    """Join the choices of each option, which has one value but may have several reasons."""
    alike: dict[str, list[Choice]] = {}
    for choice in choices:
        alike.setdefault(choice.option, []).append(choice)
    return [
        Choice(option, same[-1].value, " ".join(dict.fromkeys(x.reason for x in same)))
        for option, same in alike.items()
    ]
