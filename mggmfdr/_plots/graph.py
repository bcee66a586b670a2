"""Draw one graph, or several graphs with their nodes in the same positions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Axis
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed
from mggmfdr._plots.edges import DrawnEdges, arc_height, draw_edges
from mggmfdr._plots.layout import Layout, LayoutOptions
from mggmfdr._plots.node_labels import label_circle, label_line, label_points
from mggmfdr._plots.style import LITERAL, short_texts
from mggmfdr._prepare.labels import grouped_nodes
from mggmfdr._support import checks
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, less the two that are like those of the edges.
_PALETTE = ("#e69f00", "#56b4e9", "#009e73", "#f0e442", "#cc79a7", "#999999", "#000000", "#ffffff")


@dataclass(frozen=True, eq=False)
class GraphDrawing:
    """The nodes of one or more graphs that share a layout.

    Call `draw` for each graph. Call `label` last, when the rest of the figure is complete.

    Attributes
    ----------
    layout : Layout
        The nodes' labels and positions.
    graphs : sequence of Shown
        The edges of each graph.
    groups : (ndarray, Index) or None
        Each node's group number, and the groups' names.
    max_labels : int
        The largest number of nodes to label.
    radii : ndarray of shape (n_nodes,)
        Each node's largest radius in any graph drawn so far, in points. `draw` updates it.
    """

    layout: Layout
    graphs: Sequence[DrawnEdges]
    groups: tuple[Array, pd.Index] | None
    max_labels: int
    radii: Array

    @classmethod
    def of(
        cls,
        axis: Axis,
        graphs: Sequence[DrawnEdges],
        placing: LayoutOptions,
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
        layout = placing.layout(labels, ends, effects, undirected)
        if len(unplaced := np.intersect1d(ends, np.flatnonzero(np.isnan(layout.points[:, 0])))):
            raise Refusal.BAD_OPTION(
                f"pos has no position for {listed(labels[unplaced])}, which have edges here."
            )
        max_labels = checks.integer("max_labels", max_labels, least=0)
        return cls(layout, graphs, groups, max_labels, np.zeros(len(labels)))

    @property
    def size(self) -> tuple[float, float]:
        """The (width, height) in inches that suits a figure of one graph."""
        if self.layout.kind == "line":
            return 9, 5
        return (6.5, 6.5) if self.layout.kind == "circle" or len(self.radii) <= 40 else (8, 8)

    def draw(
        self, ax: "Axes", title: str, shown: DrawnEdges, peers: Sequence[DrawnEdges] = ()
    ) -> None:
        """Draw the graph `shown`, on a scale of edge widths shared with the graphs in `peers`."""
        layout, size = self.layout, len(self.radii)
        visible = np.flatnonzero(~np.isnan(layout.points[:, 0]))
        area = float(np.clip(2000 / len(visible), 4, 110))
        np.maximum(self.radii, draw_edges(ax, layout, shown, peers, area), out=self.radii)
        _draw_nodes(ax, layout.points, visible, self.groups, area)
        if len(visible) < size:
            title += (
                f"\n({len(visible):,} of the {size:,} nodes; the others have none of these edges)"
            )
        ax.set_title(title, fontsize="medium", **LITERAL)
        _format_axes(ax, layout, layout.points[visible], np.ptp(self._ends, axis=1).max(initial=0))
        if layout.kind == "line":
            label_line(ax, short_texts(layout.labels), self.max_labels)
        elif self._labelled_around_circle:
            lagged = any("lag" in graph.edges for graph in self.graphs)
            label_circle(ax, layout.points, short_texts(layout.labels), 1.13 if lagged else 1.08)

    def label(self, panels: Sequence["Axes"]) -> None:
        """Label the nodes, unless `draw` has done so or a map's axes identify them."""
        layout = self.layout
        geographic = layout.coordinates == ("Longitude", "Latitude") and layout.labels.nlevels > 1
        if not (layout.kind == "line" or self._labelled_around_circle or geographic):
            texts = short_texts(layout.labels)
            label_points(panels, layout.points, texts, self._ends, self.radii, self.max_labels)

    @property
    def _ends(self) -> Array:
        """The distinct (source, target) positions of the edges of all the graphs."""
        return np.unique(np.concatenate([graph.ends for graph in self.graphs]), axis=0)

    @property
    def _labelled_around_circle(self) -> bool:
        return self.layout.kind == "circle" and len(self.radii) <= self.max_labels


def _format_axes(ax: "Axes", layout: Layout, points: Array, longest_edge: int) -> None:
    """Set the limits, aspect and axis labels that suit the kind of layout."""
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
    if layout.kind == "free":
        # An equal aspect may remove the margins, so the padding goes into the data limits.
        padding = 0.04 * np.ptp(points, axis=0).max()
        ax.update_datalim([points.min(axis=0) - padding, points.max(axis=0) + padding])
        ax.set_aspect("equal", "datalim")
        ax.margins(0.05)
    else:
        ax.set_aspect("equal", "box")
        ax.margins(0.1)
    if layout.kind == "map":
        ax.set_xlabel(layout.coordinates[0], **LITERAL)
        ax.set_ylabel(layout.coordinates[1], **LITERAL)
    else:
        ax.set_axis_off()


def _draw_nodes(
    ax: "Axes", points: Array, visible: Array, groups: tuple[Array, pd.Index] | None, area: float
) -> None:
    """Draw the `visible` nodes, coloured by group and with a legend if there are groups."""
    from matplotlib.legend import Legend
    from matplotlib.lines import Line2D

    colours: Any = "white" if groups is None else np.array(_PALETTE)[groups[0][visible]]
    x, y = points[visible].T
    ax.scatter(x, y, s=area, c=colours, edgecolors="0.2", linewidths=min(0.8, area / 15), zorder=3)
    if groups is not None:
        fills = _PALETTE[: len(groups[1])]
        keys = [Line2D([], [], ls="", marker="o", mfc=fill, mec="0.2") for fill in fills]
        legend = Legend(
            ax,
            keys,
            short_texts(groups[1]),
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
            fontsize=8,
        )
        for text in legend.get_texts():
            text.set(**LITERAL)
        ax.add_artist(legend).set_clip_on(False)
