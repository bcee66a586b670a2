"""Select the edges of a graph to draw, and draw them as lines, arcs or arrows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mggmfdr._messages.labels import counted
from mggmfdr._plots.geometry import as_xy, edge_paths, with_heads
from mggmfdr._plots.layout import Layout
from mggmfdr._plots.style import Quantity
from mggmfdr._storage.export import effect_column
from mggmfdr._support import checks
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_EDGES = 200  # the default of max_edges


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
    ax: "Axes", layout: Layout, shown: DrawnEdges, peers: Sequence[DrawnEdges], radius: float
) -> None:
    """Draw the `shown` edges and their legend, on a scale of widths shared with `peers`.

    `radius` is that of the nodes, in data units.
    """
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.colors import to_rgba_array

    n_edges = max(1, *(len(graph.edges) for graph in (shown, *peers)))
    largest = max(np.abs(graph.effects).max(initial=0) for graph in (shown, *peers)) or 1.0
    widest = float(np.clip(26 / np.sqrt(n_edges), 1.8, 4.5))
    if layout.kind == "line":  # or the arcs of neighbours would run together
        widest = float(np.clip(110 / len(layout.labels), 0.7, widest))
    if not len(shown.edges):
        return
    colors = to_rgba_array(shown.quantity.colours(shown.effects))
    strengths = np.abs(shown.effects) / largest
    colors[:, 3] = 0.5 + 0.5 * strengths
    widths = np.maximum(widest * strengths, min(0.4, widest / 5))
    lags = shown.edges["lag"].to_numpy() if "lag" in shown.edges else None
    heads: list[Array] = []
    if layout.kind == "line":
        curves = list(_arcs(shown.ends))
    else:
        paths = edge_paths(layout.points @ [1, 1j], shown.ends, lags, radius)
        if lags is not None:
            paths, heads = with_heads(paths, radius * (0.35 + 0.3 * strengths))
        curves = list(map(as_xy, paths))
    styles: Any = "-" if lags is None else ["-" if lag == 1 else "--" for lag in lags]
    ax.add_collection(LineCollection(curves, colors=colors, linewidths=widths, linestyles=styles))
    if heads:
        ax.add_collection(PolyCollection(list(map(as_xy, heads)), facecolors=colors, linewidths=0))
    _draw_legend(ax, layout.kind, shown, largest, widest)


def _draw_legend(ax: "Axes", kind: str, shown: DrawnEdges, largest: float, widest: float) -> None:
    """Draw a key of widths, in which the `largest` effect is `widest` points wide."""
    from matplotlib.lines import Line2D
    from matplotlib.transforms import offset_copy

    quantity, title = shown.quantity, shown.quantity.name
    shares = [1, 0.25, -0.25, -1][: 4 if quantity.signed else 2]
    keys = zip(quantity.colours(shares), shares, strict=True)
    below = {"line": 44, "map": 34}.get(kind, 0)  # points, for the axis and its labels
    if "lag" in shown.edges and (shown.edges["lag"] > 1).any():
        title += " (broken lines are later lags)"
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
        handlelength=1.4,
        handletextpad=0.6,
        columnspacing=1.2,
        borderpad=0,
    )
    legend.get_title().set_multialignment("center")
