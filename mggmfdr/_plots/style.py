"""The colours and the lettering that all figures share."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import one_line_texts
from mggmfdr._support import checks

POSITIVE, NEGATIVE = "#b2182b", "#2166ac"  # the ends of ColorBrewer's colour-blind-safe RdBu
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # $ in a label is a dollar sign
_UNSIGNED = "#542788"
_LONGEST_LABEL = 28


@dataclass(frozen=True)
class Quantity:
    """What a figure shows, with a colour for each sign. A range among sets is not `signed`."""

    name: str
    signed: bool = True
    colors: tuple[Any, Any] = (POSITIVE, NEGATIVE)

    def coloured(self, colors: Any) -> "Quantity":
        """Take the user's colours, if there are any."""
        if colors is None:
            return self
        known = checks.optional_module("matplotlib.colors", extra="plot", purpose="Plotting")
        pair = isinstance(colors, tuple | list) and len(colors) == 2
        if not (pair and all(map(known.is_color_like, colors))):
            raise Refusal.BAD_OPTION(
                f"colors must be two colours, for positive and for negative edges, not {colors!r}."
            )
        return replace(self, colors=tuple(map(known.to_hex, colors)))

    def colours(self, values: Any) -> list[str]:
        """Return the colour of each value."""
        return [self.colors[int(x <= 0)] if self.signed else _UNSIGNED for x in values]


def short_texts(labels: pd.Index) -> list[str]:
    """Spell the labels, cutting the middle out of very long ones."""
    half = _LONGEST_LABEL // 2
    return [
        text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}"
        for text in one_line_texts(labels)
    ]
