"""Naming the nodes of a graph, so that no label covers a node or another label."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mggmfdr._plots.style import LITERAL
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_GAPS = np.array([1.5, 12, 24])  # points from a node. Beyond the first, a line leads to its label
_CLEARANCE, _NEAR = 1.0, 7.0  # points: the least between things, and what reads as belonging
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


def label_points(
    panels: Sequence["Axes"], points: Array, texts: list[str], ends: Array, radii: Array, most: int
) -> None:
    """Name the same nodes in all the `panels`: up to `most`, the best-connected first.

    The nodes have `radii` in points, and `ends` has the two of each edge of any panel. Call this
    once the figure has all else, since the labels are fitted to the panels' final size.
    """
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    smallest = _settled(panels)
    scale = 72 / smallest.figure.dpi
    centres, frame = (
        smallest.transData.transform(points) * scale,
        smallest.bbox.get_points() * scale,
    )
    visible = np.flatnonzero(~np.isnan(points[:, 0]))
    font = FontProperties(size=9 if len(visible) <= 25 else 8 if len(visible) <= 100 else 7)
    steps = np.linspace(0.04, 0.96, 24)[:, None, None]
    lines = (steps * centres[ends[:2000, 0]] + (1 - steps) * centres[ends[:2000, 1]]).reshape(-1, 2)
    room = _Room(centres[visible], radii[visible], lines, frame, 3 if len(visible) <= most else 1)
    degrees = np.bincount(ends.ravel(), minlength=len(points))[visible]
    for node in visible[np.argsort(-degrees, kind="stable")][: max(most, _MOST_TRIED)]:
        if len(room.taken) == most:
            break
        width = text_to_path.get_text_width_height_descent(texts[node], font, ismath=False)[0]
        half = np.array([0.53 * width, 0.55 * font.get_size_in_points()])  # hinting widens text
        if (place := room.claim(centres[node], radii[node], half)) is None:
            continue
        nearest = np.clip(centres[node], place - half, place + half)
        foot = smallest.transData.inverted().transform(nearest / scale)
        for ax in panels:
            _write(ax, texts[node], points[node], place - centres[node], font)
            if np.linalg.norm(nearest - centres[node]) > radii[node] + _NEAR:
                x, y = zip(points[node], foot, strict=True)
                ax.plot(x, y, ":", color="0.2", lw=0.8, scalex=False, scaley=False)


class _Room:
    """The free space among some nodes, and the points along their edges, within a frame."""

    def __init__(self, centres: Array, radii: Array, lines: Array, frame: Array, gaps: int) -> None:
        self._centres, self._radii, self._lines, self._frame = centres, radii, lines, frame
        self._gaps, self._sides = np.repeat(_GAPS[:gaps], len(_SIDES)), np.tile(_SIDES, (gaps, 1))
        self.taken, self._halves = np.empty((2, 0, 2))

    def claim(self, centre: Array, radius: float, half: Array) -> Array | None:
        """Take the best free place for a node's label, given `half` its width and height."""
        reach = (radius + self._gaps) / np.linalg.norm(self._sides, axis=1)
        places = centre + self._sides * (half + reach[:, None])
        beyond = np.maximum(np.abs(places[:, None] - self._centres) - half, 0)
        apart = np.linalg.norm(beyond, axis=2) - self._radii
        meets = np.abs(places[:, None] - self.taken) < half + self._halves + _CLEARANCE
        inside = (self._frame[0] <= places - half) & (places + half <= self._frame[1])
        free = (
            inside.all(axis=1) & ~meets.all(axis=2).any(axis=1) & (apart > _CLEARANCE).all(axis=1)
        )
        if not free.any():
            return None
        # It is best to hide no edge, to be near no other node, and to need no line.
        hidden = (np.abs(places[free, None] - self._lines) < half).all(axis=2).sum(axis=1)
        strangers = (apart[free] < _NEAR).sum(axis=1) - (self._gaps[free] < _NEAR)
        place = places[free][np.argmin(np.sqrt(hidden) + 8 * strangers + self._gaps[free] / 2)]
        self.taken, self._halves = np.vstack([self.taken, place]), np.vstack([self._halves, half])
        return place


def _settled(panels: Sequence["Axes"]) -> "Axes":
    """Give the panels their final sizes, and return the one in which the nodes are closest."""
    figure: Any = panels[0].figure.figure
    for _ in range(2):  # the engine and the equal scales each respond to the other
        if (engine := figure.get_layout_engine()) is not None:
            engine.execute(figure)
        for ax in panels:
            ax.autoscale_view()
            ax.apply_aspect()
    return min(panels, key=lambda ax: ax.bbox.width / abs(np.ptp(ax.get_xlim())))


def _write(ax: "Axes", text: str, point: Array, offset: Array, font: Any) -> None:
    ax.annotate(
        text,
        (point[0], point[1]),
        xytext=(offset[0], offset[1]),
        textcoords="offset points",
        ha="center",
        va="center",
        fontproperties=font,
        bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.3},
        in_layout=False,
        **LITERAL,
    )
