"""Making figures and writing them."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from mggmfdr._support import checks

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
    """Return an empty figure of this width and height, in inches."""
    module, maker = ("figure", "Figure") if _detached.get() else ("pyplot", "figure")
    library = checks.optional_module(f"matplotlib.{module}", extra="plot", purpose="Plotting")
    return getattr(library, maker)(figsize=size, layout="constrained")


def axes_or_new(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    """Return `ax`, or the axes of a new figure."""
    return new_figure(size).subplots() if ax is None else ax


def panels(rows: int, count: int, size: tuple[float, float]) -> list[list["Axes"]]:
    """Return `count` panels of some size for each of the `rows`, which wrap if they are long."""
    across = count if count <= 4 else 3
    lines = -(-count // across)
    figure = new_figure((size[0] * across, size[1] * lines * rows))
    return [
        [
            figure.add_subplot(lines * rows, across, lines * across * row + k + 1)
            for k in range(count)
        ]
        for row in range(rows)
    ]


def rendered(figure: "Figure", kind: str) -> bytes:
    """Return a figure's file, in one of `FORMATS`."""
    from matplotlib import rc_context

    file = io.BytesIO()
    with rc_context(_STYLE):
        figure.savefig(file, format=kind, dpi=200, bbox_inches="tight", metadata=_UNDATED[kind])
    return file.getvalue()
