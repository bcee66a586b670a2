"""Create Matplotlib figures, and render them to the bytes of a file."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from mggmfdr.labels import one_line_texts
from mggmfdr.messages import Refusal, optional_module

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf", "svg")
# Labels stay text, which can be searched and edited; and one figure always gives the same bytes.
_STYLE: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "mggmfdr"}
_UNDATED = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
_detached = ContextVar("detached", default=False)


@contextmanager
def detached() -> Iterator[None]:
    """Keep new figures out of pyplot, which would hold on to them and might open a window."""
    token = _detached.set(True)
    try:
        yield
    finally:
        _detached.reset(token)


def new_figure(size: tuple[float, float]) -> "Figure":
    """Return an empty figure of `size`: (width, height) in inches."""
    module, maker = ("figure", "Figure") if _detached.get() else ("pyplot", "figure")
    library = optional_module(f"matplotlib.{module}", extra="plot", purpose="Plotting")
    return getattr(library, maker)(figsize=size, layout="constrained")


def axes_or_new(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    """Return `ax`, or the axes of a new figure."""
    return new_figure(size).subplots() if ax is None else ax


def panels(rows: int, count: int, size: tuple[float, float]) -> list[list["Axes"]]:
    """Create a figure with `rows` lists of `count` panels, each of `size` inches.

    A list of more than four panels wraps onto several lines of three.
    """
    n_columns = count if count <= 4 else 3
    n_lines = -(-count // n_columns)
    figure = new_figure((size[0] * n_columns, size[1] * n_lines * rows))
    from mggmfdr._plots.fitted_text import PanelLayout

    figure.set_layout_engine(PanelLayout(n_columns))
    return [
        [
            figure.add_subplot(n_lines * rows, n_columns, n_lines * n_columns * row + k + 1)
            for k in range(count)
        ]
        for row in range(rows)
    ]


def rendered(figure: "Figure", kind: str) -> bytes:
    """Return the bytes of a figure saved as `kind`, which is one of `FORMATS`."""
    from matplotlib import rc_context

    file = io.BytesIO()
    with rc_context(_STYLE):
        figure.savefig(file, format=kind, dpi=200, bbox_inches="tight", metadata=_UNDATED[kind])
    return file.getvalue()


# --------------------------------------------------------------------------------------------------
# The colours and the lettering that all figures share.

POSITIVE, NEGATIVE = "#b2182b", "#2166ac"  # the ends of ColorBrewer's colour-blind-safe RdBu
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
        mpl_colors = optional_module("matplotlib.colors", extra="plot", purpose="Plotting")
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
