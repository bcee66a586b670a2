"""Label the nodes of a graph, so that no label covers a node or another label."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mggmfdr._plots import LITERAL
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DIRECTIONS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_GAPS = np.array([1.5, 12, 24])  # points from a node. Beyond the first, a line leads to its label
_CLEARANCE = 1.0  # points that a label keeps clear of nodes and other labels
_NEAR = 7.0  # points, within which a label seems to belong to a node
_MAX_NODES_TRIED = 500


def label_circle(ax: "Axes", points: Array, texts: list[str], radius: float) -> None:
    """Put labels at `radius` around the unit circle: horizontal if they fit, or else radial."""
    radial = len(texts) > 16 or (len(texts) > 8 and max(map(len, texts)) > 10)
    for (x, y), text in zip(points, texts, strict=True):
        style: dict[str, Any] = {"ha": "right" if x < -1e-9 else "left", "va": "center"}
        if radial:
            angle = np.degrees(np.arctan2(y, x))
            style |= {"rotation": angle + 180 * (x < -1e-9), "rotation_mode": "anchor"}
        elif abs(x) < 0.1:
            style = {"ha": "center", "va": "bottom" if y > 0 else "top"}
        ax.text(radius * x, radius * y, text, fontsize=8 if radial else 10, **style, **LITERAL)
    half_width = radius + 0.07 + 0.04 * max(map(len, texts))
    half_height = half_width if radial else 1.25
    ax.set(xlim=(-half_width, half_width), ylim=(-half_height, half_height))


def label_line(ax: "Axes", texts: list[str], max_labels: int) -> None:
    """Label evenly spaced nodes along the x axis: as many as fit, up to `max_labels`."""
    # A label needs 11 points of the axis.
    n_labels = min(max_labels, int(ax.get_window_extent().width * 72 / ax.figure.dpi / 11))
    ticks = range(0, len(texts), -(-len(texts) // n_labels)) if n_labels else range(0)
    ax.set_xticks(ticks, [texts[k] for k in ticks], rotation=90, fontsize=7, **LITERAL)


def label_points(
    panels: Sequence["Axes"],
    points: Array,
    texts: list[str],
    ends: Array,
    radius: float,
    limit: int,
) -> None:
    """Label the same nodes in all the `panels`: up to `limit`, the highest degree first.

    `points` and `radius` give the nodes' positions and size in data units. `ends` has
    the two nodes of every edge in any panel. Call this last, since the labels are fitted to the
    panels' final size.
    """
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    smallest = _finalise_panels(panels)
    points_per_pixel = 72 / smallest.figure.dpi
    centres = smallest.transData.transform(points) * points_per_pixel
    scale = smallest.bbox.width / abs(np.ptp(smallest.get_xlim())) * points_per_pixel
    radii = np.full(len(points), radius * scale + 0.5)
    bounds = smallest.bbox.get_points() * points_per_pixel
    visible = np.flatnonzero(~np.isnan(points[:, 0]))
    font = FontProperties(size=9 if len(visible) <= 25 else 8 if len(visible) <= 100 else 7)
    # Points along the edges stand for the edges when counting what a label would hide.
    steps = np.linspace(0.04, 0.96, 24)[:, None, None]
    sources, targets = centres[ends[:2000].T]
    edge_points = (steps * sources + (1 - steps) * targets).reshape(-1, 2)
    n_gaps = 3 if len(visible) <= limit else 1
    placer = _LabelPlacer(centres[visible], radii[visible], edge_points, bounds, n_gaps)
    degrees = np.bincount(ends.ravel(), minlength=len(points))[visible]
    for node in visible[np.argsort(-degrees, kind="stable")][: max(limit, _MAX_NODES_TRIED)]:
        if len(placer.label_centres) == limit:
            break
        width = text_to_path.get_text_width_height_descent(texts[node], font, ismath=False)[0]
        # A little over half, since hinting widens text.
        half_size = np.array([0.53 * width, 0.55 * font.get_size_in_points()])
        if (place := placer.place_label(centres[node], radii[node], half_size)) is None:
            continue
        nearest = np.clip(centres[node], place - half_size, place + half_size)
        line_end = smallest.transData.inverted().transform(nearest / points_per_pixel)
        for ax in panels:
            _annotate(ax, texts[node], points[node], place - centres[node], font)
            if np.linalg.norm(nearest - centres[node]) > radii[node] + _NEAR:
                x, y = zip(points[node], line_end, strict=True)
                ax.plot(x, y, ":", color="0.2", lw=0.8, scalex=False, scaley=False)


class _LabelPlacer:
    """Places labels one at a time, and remembers the space that they take.

    All lengths are in points. `centres` and `radii` describe the nodes, `edge_points` lie along the
    edges, and `bounds` has the panel's lower left and upper right corners. A label is tried in
    eight directions from its node, at the first `n_gaps` distances of `_GAPS`.
    """

    def __init__(
        self, centres: Array, radii: Array, edge_points: Array, bounds: Array, n_gaps: int
    ) -> None:
        self._centres, self._radii, self._edge_points, self._bounds = (
            centres,
            radii,
            edge_points,
            bounds,
        )
        self._gaps, self._directions = (
            np.repeat(_GAPS[:n_gaps], len(_DIRECTIONS)),
            np.tile(_DIRECTIONS, (n_gaps, 1)),
        )
        self.label_centres, self._half_sizes = np.empty((2, 0, 2))

    def place_label(self, centre: Array, radius: float, half_size: Array) -> Array | None:
        """Reserve the best free box for a node's label, and return its centre, or else None.

        The node has this `centre` and `radius`. `half_size` is half the label's width and height.
        """
        offsets = (radius + self._gaps) / np.linalg.norm(self._directions, axis=1)
        candidates = centre + self._directions * (half_size + offsets[:, None])
        # The distance from each candidate box to the rim of each node.
        outside = np.maximum(np.abs(candidates[:, None] - self._centres) - half_size, 0)
        distances = np.linalg.norm(outside, axis=2) - self._radii
        overlaps = (
            np.abs(candidates[:, None] - self.label_centres)
            < half_size + self._half_sizes + _CLEARANCE
        )
        inside = (self._bounds[0] <= candidates - half_size) & (
            candidates + half_size <= self._bounds[1]
        )
        free = inside.all(axis=1) & ~overlaps.all(axis=2).any(axis=1)
        free &= (distances > _CLEARANCE).all(axis=1)
        if not free.any():
            return None
        # Penalise hiding edges, lying near other nodes, and needing a line back to the node.
        covered = (np.abs(candidates[free, None] - self._edge_points) < half_size).all(axis=2)
        n_near = (distances[free] < _NEAR).sum(axis=1) - (self._gaps[free] < _NEAR)
        cost = np.sqrt(covered.sum(axis=1)) + 8 * n_near + self._gaps[free] / 2
        best = candidates[free][np.argmin(cost)]
        self.label_centres = np.vstack([self.label_centres, best])
        self._half_sizes = np.vstack([self._half_sizes, half_size])
        return best


def _finalise_panels(panels: Sequence["Axes"]) -> "Axes":
    """Give the panels their final sizes, and return the one in which the nodes are closest."""
    figure: Any = panels[0].figure.figure
    for _ in range(2):  # the layout engine and the equal aspect each respond to the other
        if (engine := figure.get_layout_engine()) is not None:
            engine.execute(figure)
        for ax in panels:
            ax.autoscale_view()
            ax.apply_aspect()
    return min(panels, key=lambda ax: ax.bbox.width / abs(np.ptp(ax.get_xlim())))


def _annotate(ax: "Axes", text: str, point: Array, offset: Array, font: Any) -> None:
    """Write `text` at `offset` points from the data position `point`."""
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
