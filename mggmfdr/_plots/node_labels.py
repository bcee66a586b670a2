"""Naming the nodes of a graph, so that no label overprints another."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mggmfdr._plots.diagnostics import LITERAL
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])
_MOST_TRIED = 500


def label_circle(ax: "Axes", points: Array, texts: list[str], radius: float) -> None:
    """Put labels outside the circle: level if there is room, and else along the radius."""
    radial = len(texts) > 16 or (len(texts) > 8 and max(map(len, texts)) > 10)
    for (x, y), text in zip(points, texts, strict=True):
        style: dict[str, Any] = {"ha": "right" if x < -1e-9 else "left", "va": "center"}
        if radial:
            angle = np.degrees(np.arctan2(y, x))
            style |= {"rotation": angle + 180 * (x < -1e-9), "rotation_mode": "anchor"}
        elif abs(x) < 0.1:
            style = {"ha": "center", "va": "bottom" if y > 0 else "top"}
        ax.text(radius * x, radius * y, text, fontsize=8 if radial else 10, **style, **LITERAL)
    reach = radius + 0.07 + 0.04 * max(map(len, texts))
    height = reach if radial else 1.25
    ax.set(xlim=(-reach, reach), ylim=(-height, height))


def label_line(ax: "Axes", texts: list[str], most: int) -> None:
    """Name evenly spaced nodes along the foot, as many as there is room for."""
    room = min(most, int(ax.get_window_extent().width * 72 / ax.figure.dpi / 11))
    ticks = range(0, len(texts), -(-len(texts) // room)) if room else range(0)
    ax.set_xticks(ticks, [texts[k] for k in ticks], rotation=90, fontsize=7, **LITERAL)


def label_points(ax: "Axes", points: Array, texts: list[str], order: Array, most: int) -> None:
    """Label up to `most` nodes in `order`, each on a side that is still free, if it has one."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=8 if len(order) <= 100 else 7)
    ax.autoscale_view()
    ax.apply_aspect()
    centres = ax.transData.transform(points) * 72 / ax.figure.dpi
    placed, halves = np.empty((0, 2)), np.empty((0, 2))
    for node in order[: max(most, _MOST_TRIED)]:
        if len(placed) == most:
            break
        width = text_to_path.get_text_width_height_descent(texts[node], font, ismath=False)[0]
        # The margin allows for the figure's layout shrinking the axes afterwards.
        half = np.array([width / 2, font.get_size_in_points() / 2])
        for offset in _SIDES * (half + 5):
            if (
                not (np.abs(centres[node] + offset - placed) < 1.25 * (half + halves) + 1)
                .all(1)
                .any()
            ):
                placed, halves = (
                    np.vstack([placed, centres[node] + offset]),
                    np.vstack([halves, half]),
                )
                ax.annotate(
                    texts[node],
                    points[node],
                    xytext=offset,
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    fontproperties=font,
                    bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5},
                    **LITERAL,
                )
                break
