"""The colours and the lettering that all figures share."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import one_line_texts
from mggmfdr._support import checks

POSITIVE, NEGATIVE = "#b2182b", "#2166ac"  # the ends of ColorBrewer's colour-blind-safe RdBu
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # $ in a label is a dollar sign
_QGRAPH = "#009900", "#bf0000"
_UNSIGNED = "#542788"
_MAX_LABEL_LENGTH = 28


@dataclass(frozen=True)
class Quantity:
    """The quantity that a figure shows, such as a partial correlation.

    Attributes
    ----------
    name : str
        The text for the legend or the axis.
    signed : bool
        False if the quantity cannot be negative, such as the range among three or more sets.
    colors : tuple
        The colours of positive and of negative values.
    """

    name: str
    signed: bool = True
    colors: tuple[Any, Any] = (POSITIVE, NEGATIVE)

    def coloured(self, colors: Any) -> "Quantity":
        """Return a copy with the user's (positive, negative) `colors`; for None, return self."""
        if colors is None:
            return self
        colors = _QGRAPH if isinstance(colors, str) and colors == "qgraph" else colors
        mpl_colors = checks.optional_module("matplotlib.colors", extra="plot", purpose="Plotting")
        is_pair = isinstance(colors, tuple | list) and len(colors) == 2
        if not (is_pair and all(map(mpl_colors.is_color_like, colors))):
            raise Refusal.BAD_OPTION(
                "colors must be two colours, for positive and for negative edges, or 'qgraph'; "
                f"not {colors!r}."
            )
        return replace(self, colors=tuple(map(mpl_colors.to_hex, colors)))

    def colours(self, values: Any) -> list[str]:
        """Return the colour of each value."""
        return [self.colors[int(x <= 0)] if self.signed else _UNSIGNED for x in values]


def short_texts(labels: pd.Index, most: int = _MAX_LABEL_LENGTH) -> list[str]:
    """Return the labels as one-line strings, with the middle cut out of very long ones."""
    half = most // 2
    return [
        text if len(text) <= most else f"{text[:half]}…{text[1 - half :]}"
        for text in one_line_texts(labels)
    ]
