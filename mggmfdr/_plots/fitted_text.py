"""Text that keeps to the inside of a node. This module needs Matplotlib, so it is imported late."""

from typing import Any

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from mggmfdr._plots.style import LITERAL

_LARGEST, _LINE_HEIGHT = 10.0, 1.0  # points; and in sizes of the type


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
