"""Select the edges of a graph to draw, and draw them as lines, arcs or arrows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mggmfdr._messages.labels import counted
from mggmfdr._plots.layout import Layout
from mggmfdr._plots.style import Quantity
from mggmfdr._storage.export import effect_column
from mggmfdr._support import checks
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_EDGES = 200  # the default of max_edges
_BEND_PER_LAG = 0.12  # arrows curve, so that opposite arrows and further lags lie apart
_RING_GAP = 2.5  # points between a node and its first ring


@dataclass(frozen=True, eq=False)
class DrawnEdges:
    """The edges selected for drawing.

    Attributes
    ----------
    edges : DataFrame
        A row for each edge drawn. Its source and target are the positions of nodes.
    total : int
        The number of edges before selection.
    quantity : Quantity
        What the edges' widths and colours show.
    """

    edges: pd.DataFrame
    total: int
    quantity: Quantity

    @classmethod
    def of(
        cls, edges: pd.DataFrame, quantity: Quantity, max_edges: int | None, min_strength: float
    ) -> "DrawnEdges":
        """Keep the `max_edges` strongest edges whose |effect| is at least `min_strength`."""
        strength = edges[effect_column(edges)].abs()
        strength = strength[strength >= checks.positive("min_strength", min_strength, or_zero=True)]
        if max_edges is not None:
            strength = strength.nlargest(checks.integer("max_edges", max_edges, least=0))
        # Weakest first, so that the strongest are drawn on top.
        return cls(edges.loc[strength.sort_values(kind="stable").index], len(edges), quantity)

    @property
    def ends(self) -> Array:
        """The positions of each edge's source and target, of shape (n_edges, 2)."""
        return self.edges[["source", "target"]].to_numpy(dtype=int)

    @property
    def effects(self) -> Array:
        """Each edge's partial correlation, or its difference in a comparison."""
        return self.edges[effect_column(self.edges)].to_numpy()

    def count(self, noun: str) -> str:
        """Return a phrase such as "12 edges" or "the strongest 200 of 950 edges"."""
        prefix = f"the strongest {len(self.edges):,} of " if len(self.edges) < self.total else ""
        return prefix + counted(self.total, noun)


def arc_height(steps: Any) -> Array:
    """Return the height of an arc between nodes that are `steps` apart on a line.

    The scale is logarithmic, so that a few long arcs leave room for many short ones.
    """
    return np.log1p(steps)


def _arcs(ends: Array) -> Array:
    """Return a half ellipse for each edge on a line, of shape (n_edges, 25, 2)."""
    angles, lengths = np.linspace(0, np.pi, 25), np.ptp(ends, axis=1)[:, None]
    x = ends.mean(axis=1, keepdims=True) + lengths / 2 * np.cos(angles)
    return np.stack([x, arc_height(lengths) * np.sin(angles)], axis=2)


def draw_edges(
    ax: "Axes", layout: Layout, shown: DrawnEdges, peers: Sequence[DrawnEdges], area: float
) -> Array:
    """Draw the `shown` edges and their legend, on a scale of widths shared with `peers`.

    `area` is the size of a node's marker, as in `scatter`. Return each node's radius in points,
    which includes any rings around the node.
    """
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgba_array

    n_edges = max(1, *(len(graph.edges) for graph in (shown, *peers)))
    largest = max(np.abs(graph.effects).max(initial=0) for graph in (shown, *peers)) or 1.0
    widest = float(np.clip(40 / np.sqrt(n_edges), 1.8, 5))
    if layout.kind == "line":  # or the arcs of neighbours would run together
        widest = float(np.clip(110 / len(layout.labels), 0.7, widest))
    radii = np.full(len(layout.labels), np.sqrt(area) / 2 + 0.5)
    if len(shown.edges):
        colors = to_rgba_array(shown.quantity.colours(shown.effects))
        strengths, min_opacity = np.abs(shown.effects) / largest, 0.7 if n_edges <= 100 else 0.5
        colors[:, 3] = min_opacity + (0.9 - min_opacity) * strengths
        widths = np.maximum(widest * strengths, min(0.3, widest / 5))
        if "lag" in shown.edges:
            radii = _draw_arrows(ax, layout.points, shown.edges, colors, widths, area)
        else:
            curves = _arcs(shown.ends) if layout.kind == "line" else layout.points[shown.ends]
            ax.add_collection(LineCollection(list(curves), colors=colors, linewidths=widths))
        _draw_legend(ax, layout.kind, shown, largest, widest)
    return radii


def _draw_legend(ax: "Axes", kind: str, shown: DrawnEdges, largest: float, widest: float) -> None:
    """Draw a key of widths, in which the `largest` effect is `widest` points wide."""
    from matplotlib.lines import Line2D
    from matplotlib.transforms import offset_copy

    quantity, title = shown.quantity, shown.quantity.name
    shares = [1, 0.25, -0.25, -1][: 4 if quantity.signed else 2]
    keys = zip(quantity.colours(shares), shares, strict=True)
    below = {"line": 44, "map": 34}.get(kind, 0)  # points, for the axis and its labels
    if "lag" in shown.edges:
        title += "\nA ring is a node's own lag"
        if (shown.edges["lag"] > 1).any():
            title += "; broken lines are later lags"
    figure: Any = ax.figure
    legend = ax.legend(
        [Line2D([], [], color=color, linewidth=widest * abs(share)) for color, share in keys],
        [f"{share * largest:+.2g}".replace("-", "−") for share in shares],
        title=title,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(ax.transAxes, figure, y=-below, units="points"),
        ncols=4,
        frameon=False,
        fontsize=8,
        title_fontsize=8,
    )
    legend.get_title().set_multialignment("center")


def _draw_arrows(
    ax: "Axes", points: Array, edges: pd.DataFrame, colors: Array, widths: Array, area: float
) -> Array:
    """Draw a lagged graph's edges as arrows, and each autoregressive edge as a ring.

    Lags beyond the first have broken lines. Return each node's radius with its rings, in points.
    """
    from matplotlib.patches import FancyArrowPatch

    radius, ends = np.sqrt(area) / 2, edges[["source", "target", "lag"]].to_numpy(dtype=int)
    loops = ends[:, 0] == ends[:, 1]
    ring_spacing = widths[loops].max(initial=0) + 1
    outer_radii = np.full(len(points), radius + 1)
    for (node, _, lag), color, width in zip(ends[loops], colors[loops], widths[loops], strict=True):
        ring_radius = radius + _RING_GAP + ring_spacing * (lag - 1) + width / 2
        outer_radii[node] = max(outer_radii[node], ring_radius + width / 2 + 1)
        style: Any = {"linewidths": width, "linestyles": "-" if lag == 1 else ":"}
        x, y = points[node]
        # A marker's size is the square of its diameter.
        ax.scatter(x, y, s=4 * ring_radius**2, facecolors="none", edgecolors=[color], **style)
    for (source, target, lag), color, width in zip(
        ends[~loops], colors[~loops], widths[~loops], strict=True
    ):
        arrow = FancyArrowPatch(
            points[source],
            points[target],
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={_BEND_PER_LAG * lag}",
            mutation_scale=8 + 2 * width,
            shrinkA=outer_radii[source],
            shrinkB=outer_radii[target],
            color=color,
            linewidth=width,
            linestyle="-" if lag == 1 else "--",
            joinstyle="miter",
        )
        ax.add_patch(arrow)
    return outer_radii
