"""Drawn networks: the edges that are shown, and one or several graphs on one layout."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Axis
from mggmfdr._plots import LITERAL
from mggmfdr._plots.canvas import Quantity, short_texts
from mggmfdr._plots.layout import (
    MOST_LARGE_NODES,
    Placement,
    PlacementOptions,
    as_xy,
    capacity,
    edge_paths,
    node_radius,
    with_heads,
    wrapped,
)
from mggmfdr._plots.node_labels import label_circle, label_line, label_points
from mggmfdr._prepare.labels import grouped_nodes
from mggmfdr._storage.export import doubtful_signs, effect_column
from mggmfdr._support import checks
from mggmfdr._typing import Array
from mggmfdr.labels import counted, listed
from mggmfdr.messages import Refusal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# --------------------------------------------------------------------------------------------------
# Select the edges of a graph to draw, and draw them as lines, arcs or arrows.

MOST_EDGES = 200  # the default of max_edges
MOST_FAINT, _FAINT = 5000, 0.1  # pairs that are drawn though they are no edges, and their opacity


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
    ties : ndarray or None
        What all the pairs' estimates say of the nodes' places, unless the graph is large.
    faint : DrawnEdges or None
        The other pairs, if they are drawn too.
    """

    edges: pd.DataFrame
    total: int
    quantity: Quantity
    ties: Array | None = None
    faint: "DrawnEdges | None" = None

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
        doubtful = doubtful_signs(self.edges).sum()
        return (
            prefix + counted(self.total, noun) + f", {doubtful} of doubtful sign" * bool(doubtful)
        )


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
    ax: "Axes", layout: Placement, shown: DrawnEdges, peers: Sequence[DrawnEdges], radius: float
) -> None:
    """Draw the `shown` edges and their legend, on a scale of widths shared with `peers`.

    `radius` is that of the nodes, in data units.
    """
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.colors import to_rgba_array

    graphs = shown, *peers
    n_edges = max(1, *(len(graph.edges) for graph in graphs))
    every = *graphs, *filter(None, (graph.faint for graph in graphs))
    largest = max(np.abs(graph.effects).max(initial=0) for graph in every) or 1.0
    # A wider arrow would hide its own head.
    widest = float(np.clip(50 / np.sqrt(n_edges), 2.5, 5 if "lag" in shown.edges else 8))
    if layout.kind == "line":  # or the arcs of neighbours would run together
        widest = float(np.clip(110 / len(layout.labels), 1.6, widest))
    if shown.faint is not None:
        _draw_faint(ax, layout, shown.faint, widest / largest)
    if not len(shown.edges):
        if shown.faint is not None:
            _draw_legend(ax, layout.kind, shown, largest, widest)
        return
    colors = to_rgba_array(shown.quantity.colours(shown.effects))
    strengths = np.abs(shown.effects) / largest
    colors[:, 3] = np.minimum((0.3 if shown.faint is None else 0.55) + 0.8 * strengths, 1)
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


def _draw_faint(ax: "Axes", layout: Placement, faint: DrawnEdges, scale: float) -> None:
    """Draw pairs that are no edges as pale lines, `scale` points wide for each unit."""
    from matplotlib.collections import LineCollection

    lines: Any = _arcs(faint.ends) if layout.kind == "line" else layout.points[faint.ends]
    colors, widths = faint.quantity.colours(faint.effects), scale * np.abs(faint.effects)
    ax.add_collection(LineCollection(lines, colors=colors, linewidths=widths, alpha=_FAINT))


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
    if shown.faint is not None:
        title += "\nPale lines are estimates that are not significant"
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


# --------------------------------------------------------------------------------------------------
# Draw one graph, or several graphs with their nodes in the same positions.

# Okabe and Ito's colours, less the two that are like those of the edges.
_PALETTE = ("#e69f00", "#56b4e9", "#009e73", "#f0e442", "#cc79a7", "#999999", "#000000", "#ffffff")
_LONGEST_IN_KEY = 60


@dataclass(frozen=True, eq=False)
class GraphDrawing:
    """The nodes of one or more graphs that share a layout.

    Call `draw` for each graph. Call `label` last, when the rest of the figure is complete.

    Attributes
    ----------
    layout : Layout
        The nodes' labels and positions.
    graphs : sequence of DrawnEdges
        The edges of each graph.
    groups : (ndarray, Index) or None
        Each node's group number, and the groups' names.
    max_labels : int
        The largest number of nodes to label.
    radius : float
        The nodes' radius, in data units.
    inside : list of str or None
        The text inside each node; None if the labels stand beside the nodes.
    key : list of str
        If the nodes are only numbered, a line that names each.
    """

    layout: Placement
    graphs: Sequence[DrawnEdges]
    groups: tuple[Array, pd.Index] | None
    max_labels: int
    radius: float
    inside: list[str] | None
    key: list[str]

    @classmethod
    def of(
        cls,
        axis: Axis,
        graphs: Sequence[DrawnEdges],
        placing: PlacementOptions,
        max_labels: int,
        node_groups: Any = None,
    ) -> "GraphDrawing":
        """Check the options, and compute one layout from the edges of all the `graphs`."""
        labels = axis.labels
        groups = None if node_groups is None else grouped_nodes("node_groups", node_groups, axis)
        if groups is not None and len(groups[1]) > len(_PALETTE):
            raise Refusal.BAD_OPTION(
                f"node_groups has {len(groups[1])} groups, and only {len(_PALETTE)} colours can be "
                "told apart."
            )
        ends = np.concatenate([graph.ends for graph in graphs])
        effects = np.concatenate([graph.effects for graph in graphs])
        undirected = all("lag" not in graph.edges for graph in graphs)
        # The estimates of a graph with no edge may be mere noise.
        telling = [graph for graph in graphs if graph.total] or graphs
        ties: Any = [graph.ties for graph in telling if graph.ties is not None]
        layout = placing.layout(
            labels, ends, effects, np.sum(ties, 0) if ties else None, undirected
        )
        if len(unplaced := np.intersect1d(ends, np.flatnonzero(np.isnan(layout.points[:, 0])))):
            raise Refusal.BAD_OPTION(
                f"pos has no position for {listed(labels[unplaced])}, which have edges here."
            )
        max_labels = checks.integer("max_labels", max_labels, least=0)
        return cls(layout, graphs, groups, max_labels, *_node_style(layout, max_labels))

    @property
    def size(self) -> tuple[float, float]:
        """The (width, height) in inches that suits a figure of one graph."""
        if self.layout.kind == "line":
            return 9, 5
        side = 5 if self.inside else 6.5 if len(self.layout.labels) <= MOST_LARGE_NODES else 8
        return side + self.key_width, side + 0.9

    @property
    def key_width(self) -> float:
        """The inches that the key to numbered nodes and to their groups takes."""
        return 0.06 * max(map(len, self.key), default=0) + (self.groups is not None)

    def draw(
        self, ax: "Axes", title: str, shown: DrawnEdges, peers: Sequence[DrawnEdges] = ()
    ) -> None:
        """Draw the graph `shown`, on a scale of edge widths shared with the graphs in `peers`."""
        layout, size = self.layout, len(self.layout.labels)
        visible = np.flatnonzero(~np.isnan(layout.points[:, 0]))
        draw_edges(ax, layout, shown, peers, self.radius)
        self._draw_nodes(ax, visible)
        if len(visible) < size:
            title += (
                f"\n({len(visible):,} of the {size:,} nodes; the others have none of these edges)"
            )
        ax.set_title(title, fontsize="medium", **LITERAL)
        has_loops = bool((self._ends[:, 0] == self._ends[:, 1]).any())
        longest = np.ptp(self._ends, axis=1).max(initial=0) if shown.faint is None else size - 1
        padding = self.radius * (1.9 if has_loops else 1.15)
        _format_axes(ax, layout, layout.points[visible], longest, padding, self.inside is not None)
        if layout.kind == "line":
            label_line(ax, short_texts(layout.labels), self.max_labels)
        elif self._labelled_around_circle:
            label_circle(ax, layout.points, short_texts(layout.labels), 1.03 + padding)

    def _draw_nodes(self, ax: "Axes", visible: Array) -> None:
        """Draw the `visible` nodes, with any labels inside them."""
        from matplotlib.collections import EllipseCollection

        from mggmfdr._plots.fitted_text import FittedText

        points, fills = self.layout.points[visible], np.full(len(visible), "#ffffff")
        fills = fills if self.groups is None else np.array(_PALETTE)[self.groups[0][visible]]
        style: Any = {"edgecolors": "0.2", "linewidths": min(0.7, 130 / len(visible)), "zorder": 3}
        if self.layout.kind == "line":
            ax.scatter(
                points[:, 0], points[:, 1], s=np.clip(2000 / len(visible), 4, 110), c=fills, **style
            )
        else:
            style |= {"offsets": points, "offset_transform": ax.transData, "facecolors": fills}
            sizes = [2 * self.radius], [2 * self.radius], [0]
            ax.add_collection(EllipseCollection(*sizes, units="xy", **style), autolim=False)
        if self.inside is None:
            return
        is_short = max(map(len, self.inside)) <= 3
        for (x, y), node, fill in zip(points, visible, fills, strict=True):
            colour = "white" if fill == "#000000" else "black"
            ax.add_artist(FittedText(x, y, self.inside[node], self.radius, colour, is_short))

    def label(self, panels: Sequence["Axes"]) -> None:
        """Add the key beside the last panel, and any labels that must find room among the edges."""
        self._draw_key(panels[-1])
        layout = self.layout
        geographic = layout.coordinates == ("Longitude", "Latitude") and layout.labels.nlevels > 1
        if not (self.inside or layout.kind == "line" or self._labelled_around_circle or geographic):
            texts = short_texts(layout.labels)
            label_points(panels, layout.points, texts, self._ends, self.radius, self.max_labels)

    def _draw_key(self, ax: "Axes") -> None:
        """List the groups of nodes, each with the names of its numbered nodes."""
        from matplotlib.legend import Legend
        from matplotlib.lines import Line2D

        codes, names = self.groups or (np.zeros(len(self.key), dtype=int), pd.Index([""]))
        entries: list[tuple[Any, str]] = []
        for code, name in enumerate(short_texts(names)):
            if self.groups is not None:
                entries.append(
                    (Line2D([], [], ls="", marker="o", mfc=_PALETTE[code], mec="0.2"), name)
                )
            lines = (line for line, group in zip(self.key, codes, strict=False) if group == code)
            entries += [(Line2D([], [], ls=""), line) for line in lines]
        if not entries:
            return
        legend = Legend(
            ax,
            [handle for handle, _ in entries],
            [text for _, text in entries],
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
            fontsize=8 if len(entries) <= 22 else 7,
            handlelength=0 if self.groups is None else 1,
            labelspacing=min(0.5, 5 / len(entries)),
        )
        for text in legend.get_texts():
            text.set(**LITERAL)
        ax.add_artist(legend).set_clip_on(False)

    @property
    def _ends(self) -> Array:
        """The distinct (source, target) positions of the edges of all the graphs."""
        return np.unique(np.concatenate([graph.ends for graph in self.graphs]), axis=0)

    @property
    def _labelled_around_circle(self) -> bool:
        is_circle = self.layout.kind == "circle"
        return is_circle and not self.inside and len(self.layout.labels) <= self.max_labels


def panel_size(drawings: Sequence[GraphDrawing], count: int) -> tuple[float, float]:
    """Return the inches for each of `count` panels in a row, which hold the `drawings`."""
    if count == 1:
        return drawings[0].size
    side = 4 if all(x.inside for x in drawings) else 5.5
    return side + sum(x.key_width for x in drawings) / count, side + 0.8


def _node_style(layout: Placement, max_labels: int) -> tuple[float, list[str] | None, list[str]]:
    """Return the `radius`, `inside` and `key` of a `GraphDrawing`."""
    points, size = layout.points[~np.isnan(layout.points[:, 0])], len(layout.labels)
    extent = float(np.ptp(points, axis=0).max()) or 1.0
    if size <= min(max_labels, MOST_LARGE_NODES) and layout.kind in ("free", "circle"):
        radius = node_radius(points @ [1, 1j], extent, layout.kind == "circle")
        texts, width = short_texts(layout.labels, _LONGEST_IN_KEY), capacity(radius, extent)
        inside = [line for text in texts if (line := wrapped(text, width)) is not None]
        if len(inside) == size:
            # Short labels get smaller nodes. Four spare letters keep their type as large.
            longest = max(len(line) for text in inside for line in text.split("\n"))
            return radius * np.clip((longest + 4) / max(width, 1), 0.75, 1), inside, []
        if width >= 3:
            numbers = [str(k + 1) for k in range(size)]
            return 0.75 * radius, numbers, list(map("{}: {}".format, numbers, texts))
    return extent * min(0.014, 0.055 / np.sqrt(len(points))), None, []


def _format_axes(
    ax: "Axes", layout: Placement, points: Array, longest_edge: int, padding: float, tight: bool
) -> None:
    """Set the limits, aspect and axis labels. Unless `tight`, there is room for outer labels."""
    if layout.kind == "line":
        # The axis has a least height, or short arcs would be stretched to fill it.
        top = max(longest_edge, len(layout.labels) / 3, 2)
        ticks = [tick * 10**k for k in range(6) for tick in (1, 2, 5) if tick * 10**k <= top]
        ax.margins(x=0.02)
        ax.set_yticks(arc_height(ticks), map(str, ticks))
        ax.set_ylim(*arc_height(top) * np.array([-0.04, 1.05]))
        ax.set_ylabel("Steps between the two nodes")
        ax.spines[["top", "right", "bottom"]].set_visible(False)
        return
    # An equal aspect may remove the margins, so the padding goes into the data limits.
    padding += 0 if tight else 0.04 * np.ptp(points, axis=0).max()
    corners = points.min(axis=0) - padding, points.max(axis=0) + padding
    ax.update_datalim(corners)
    ax.set_aspect("equal", "datalim" if layout.kind == "free" and not tight else "box")
    ax.margins(0 if tight else 0.05)
    if tight:  # the same in all panels, whatever their edges
        (left, bottom), (right, top) = corners
        ax.set(xlim=(left, right), ylim=(bottom, top))
        for artist in ax.collections:
            artist.set_clip_on(False)
    if layout.kind == "map":
        ax.set_xlabel(layout.coordinates[0], **LITERAL)
        ax.set_ylabel(layout.coordinates[1], **LITERAL)
    else:
        ax.set_axis_off()
