"""Text that follows a figure's size. This module needs Matplotlib, so it is imported late."""

from typing import Any

import numpy as np
from matplotlib.collections import Collection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.offsetbox import DrawingArea, PackerBase
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from mggmfdr._plots import LITERAL

_LARGEST, _LINE_HEIGHT = 10.0, 1.0  # points; and in sizes of the type
_LEAST_PANEL = 3.7  # inches, that a panel's title and legend need at their full size


class FittedText(Text):
    """A label at (x, y), whose size follows that of a circle of this `radius` in data units.

    `is_short` says that all the labels are, as numbers are, and so can be larger.
    """

    def __init__(
        self, x: float, y: float, text: str, radius: float, color: str, is_short: bool
    ) -> None:
        style: Any = {"ha": "center", "va": "center", "linespacing": _LINE_HEIGHT, "zorder": 4}
        super().__init__(x, y, text, color=color, in_layout=False, **style, **LITERAL)
        font, lines = FontProperties(size=100), text.split("\n")
        widths = (text_to_path.get_text_width_height_descent(x, font, False)[0] for x in lines)
        diagonal = np.hypot(max(widths) / 100, _LINE_HEIGHT * len(lines) - 0.4)
        # Short labels do not grow to fill their nodes, so that all look alike.
        self._size_in_data = radius * min(1.85 / diagonal, 0.9 if is_short else 0.54)

    def draw(self, renderer: Any) -> None:
        (_, bottom), (_, top) = self.get_transform().transform([(0, 0), (0, self._size_in_data)])
        self.set_fontsize(min(abs(top - bottom) / renderer.points_to_pixels(1), _LARGEST))
        super().draw(renderer)


class PanelLayout(ConstrainedLayoutEngine):
    """The layout of `n_columns` panels, whose type and lines shrink if the figure is narrowed."""

    def __init__(self, n_columns: int) -> None:
        super().__init__(wspace=0.08, hspace=0.05)
        self._n_columns, self._scale = n_columns, 1.0

    def execute(self, fig: Figure) -> Any:
        scale = min(1.0, fig.get_figwidth() / self._n_columns / _LEAST_PANEL)
        ratio, self._scale = scale / self._scale, scale
        for artist in set(fig.findobj()) if ratio != 1 else ():
            if isinstance(artist, Text):
                artist.set_fontsize(ratio * artist.get_fontproperties().get_size_in_points())
            elif isinstance(artist, Line2D | Collection):
                artist.set_linewidth(ratio * np.asarray(artist.get_linewidth())[()])
            elif isinstance(artist, PackerBase):  # the gaps in a legend
                artist.sep = ratio * (artist.sep or 0)
            elif isinstance(artist, DrawingArea):  # one of a legend's lines
                artist.width *= ratio
                for line in artist.findobj(Line2D):
                    line.set_xdata(ratio * np.asarray(line.get_xdata()))
        return super().execute(fig)
