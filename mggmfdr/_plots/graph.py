"""Drawing a graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mggmfdr._axes.communities import grouped_nodes
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import counted, listed
from mggmfdr._plots.arrows import draw_arrows
from mggmfdr._plots.canvas import axes_or_new
from mggmfdr._plots.diagnostics import LITERAL, Quantity, short_texts
from mggmfdr._plots.layout import Layout
from mggmfdr._plots.node_labels import label_circle, label_line, label_points
from mggmfdr._storage.export import effect_column
from mggmfdr._support import checks
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_EDGES = 200
# Okabe and Ito's colours, less the two that are like those of the edges.
_PALETTE = ("#e69f00", "#56b4e9", "#009e73", "#f0e442", "#cc79a7", "#999999", "#000000", "#ffffff")
_SIZES = {"circle": (6.5, 6.5), "line": (9, 5)}


@dataclass(frozen=True, eq=False)
class Shown:
    """The `edges` that are drawn, of `total`. Their `source` and `target` are positions."""

    edges: pd.DataFrame
    total: int
    quantity: Quantity

    @classmethod
    def of(
        cls, edges: pd.DataFrame, quantity: Quantity, max_edges: int | None, min_strength: float
    ) -> "Shown":
        """Keep the strongest."""
        strength = edges[effect_column(edges)].abs()
        strength = strength[strength >= checks.positive("min_strength", min_strength, or_zero=True)]
        if max_edges is not None:
            strength = strength.nlargest(checks.integer("max_edges", max_edges, least=0))
        return cls(edges.loc[strength.sort_values(kind="stable").index], len(edges), quantity)

    @property
    def longest(self) -> int:
        """The greatest number of steps between the two nodes of an edge."""
        return int((self.edges["target"] - self.edges["source"]).abs().to_numpy().max(initial=0))

    def count(self, noun: str) -> str:
        """Say how many there are, and how many are drawn."""
        whole = counted(self.total, noun)
        return (
            whole
            if len(self.edges) == self.total
            else f"the strongest {len(self.edges):,} of {whole}"
        )


def shared_layout(labels: pd.Index, graphs: Sequence[Shown], pos: Any = None) -> Layout:
    """Place the nodes so as to suit several graphs."""
    tables = [each.edges.rename(columns={"difference": "partial_correlation"}) for each in graphs]
    columns = ["source", "target", "partial_correlation", "reject"]
    either = pd.concat([each[columns] for each in tables]).drop_duplicates(columns[:2])
    lagged = any("lag" in each for each in tables)
    return Layout.of(labels, either.assign(lag=1) if lagged else either, pos)


def draw(
    ax: "Axes | None",
    title: str,
    layout: Layout,
    shown: Shown,
    max_labels: int,
    peers: Sequence[Shown] = (),
    node_groups: Any = None,
    reach: int | None = None,
) -> "Axes":
    """Draw a graph, with its edges on one scale with those of its `peers`.

    On a line, there is room for arcs that `reach` so many steps.
    """
    max_labels, groups = (
        checks.integer("max_labels", max_labels, least=0),
        _groups(node_groups, layout.labels),
    )
    points, edges, size = layout.points, shown.edges, len(layout.labels)
    visible = np.flatnonzero(~np.isnan(points[:, 0]))
    ends = edges[["source", "target"]].to_numpy(dtype=int)
    if len(unplaced := np.setdiff1d(ends, visible)):
        raise Refusal.BAD_OPTION(
            f"pos has no position for {listed(layout.labels[unplaced])}, which have edges here."
        )

    ax = axes_or_new(ax, _SIZES.get(layout.kind, (8, 8)))
    area = float(np.clip(2000 / len(visible), 4, 110))
    _draw_edges(ax, layout, shown.quantity, [each.edges for each in (shown, *peers)], area)
    _draw_nodes(ax, points, visible, groups, area)
    if len(visible) < size:
        title += f"\n({len(visible):,} of the {size:,} nodes; the others have none of these edges)"
    ax.set_title(title, fontsize="medium", **LITERAL)
    _frame(ax, layout, shown.longest if reach is None else reach)

    texts = short_texts(layout.labels)
    if layout.kind == "line":
        label_line(ax, texts, max_labels)
    elif layout.kind == "circle" and size <= max_labels:
        label_circle(ax, points, texts, 1.13 if "lag" in edges else 1.08)
    elif layout.coordinates != ("Longitude", "Latitude") or layout.labels.nlevels == 1:
        degrees = np.bincount(ends.ravel(), minlength=size)[visible]
        label_points(ax, points, texts, visible[np.argsort(-degrees, kind="stable")], max_labels)
    return ax


def _frame(ax: "Axes", layout: Layout, reach: int) -> None:
    if layout.kind == "line":
        top = max(reach, len(layout.labels) / 15, 2)  # or short arcs would be stretched into a wall
        ax.margins(x=0.02)
        ax.set_ylim(-0.04 * top, 1.05 * top)
        ax.set_ylabel("Steps between the two nodes")
        ax.locator_params(axis="y", integer=True)
        ax.spines[["top", "right", "bottom"]].set_visible(False)
        return
    ax.set_aspect("equal")
    ax.margins(0.07)
    if layout.kind == "map":
        ax.set_xlabel(layout.coordinates[0], **LITERAL)
        ax.set_ylabel(layout.coordinates[1], **LITERAL)
    else:
        ax.set_axis_off()


def _arcs(ends: Array) -> Array:
    """Return half-ellipses between nodes on a line, each as high as it is long."""
    angles, lengths = np.linspace(0, np.pi, 25), np.ptp(ends, axis=1)[:, None]
    across = ends.mean(axis=1, keepdims=True) + lengths / 2 * np.cos(angles)
    return np.stack([across, lengths * np.sin(angles)], axis=2)


def _groups(given: Any, labels: pd.Index) -> tuple[Array, pd.Index] | None:
    if given is None:
        return None
    codes, names = grouped_nodes("node_groups", given, labels)
    if len(names) > len(_PALETTE):
        raise Refusal.BAD_OPTION(
            f"node_groups has {len(names)} groups, and only {len(_PALETTE)} colours can be told "
            "apart."
        )
    return codes, names


def _draw_nodes(
    ax: "Axes", points: Array, visible: Array, groups: tuple[Array, pd.Index] | None, area: float
) -> None:
    from matplotlib.legend import Legend
    from matplotlib.lines import Line2D

    colours: Any = "white" if groups is None else np.array(_PALETTE)[groups[0][visible]]
    x, y = points[visible].T
    ax.scatter(x, y, s=area, c=colours, edgecolors="0.2", linewidths=min(0.8, area / 15), zorder=3)
    if groups is not None:
        keys = [
            Line2D([], [], ls="", marker="o", mfc=x, mec="0.2") for x in _PALETTE[: len(groups[1])]
        ]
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


def _draw_edges(
    ax: "Axes", layout: Layout, quantity: Quantity, peers: list[pd.DataFrame], area: float
) -> None:
    """Draw the first of the `peers`, on the scale of them all."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgba_array
    from matplotlib.lines import Line2D
    from matplotlib.transforms import offset_copy

    edges, kind = peers[0], layout.kind
    effect, most = effect_column(edges), max(1, *map(len, peers))
    strengths = [each[effect_column(each)].abs().to_numpy() for each in peers]
    largest = np.concatenate(strengths).max(initial=0) or 1.0
    widest = float(np.clip(40 / np.sqrt(most), 1.8, 5))
    if len(edges):
        colors = to_rgba_array(quantity.colours(edges[effect]))
        faintest = 0.7 if most <= 100 else 0.4
        colors[:, 3] = faintest + (0.9 - faintest) * strengths[0] / largest
        widths = np.maximum(widest * strengths[0] / largest, 0.3)
        ends = edges[["source", "target"]].to_numpy(dtype=int)
        if "lag" in edges:
            draw_arrows(ax, layout.points, edges, colors, widths, area)
        else:
            curves = _arcs(ends) if kind == "line" else layout.points[ends]
            ax.add_collection(LineCollection(list(curves), colors=colors, linewidths=widths))

    shares = [1, 0.25, -0.25, -1][: 4 if quantity.signed else 2]
    keys = list(zip(quantity.colours(shares), shares, strict=True))
    below = {"line": 44, "map": 34}.get(kind, 0)  # points, for the axis and its labels
    figure: Any = ax.figure
    remark = ""
    if "lag" in edges:
        remark = "; a ring is a node's own lag" + "; broken lines are later lags" * bool(
            (edges["lag"] > 1).any()
        )
    ax.legend(
        [Line2D([], [], color=color, linewidth=widest * abs(share)) for color, share in keys],
        [f"{share * largest:+.2g}".replace("-", "−") for _, share in keys],
        title=quantity.name + remark,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(ax.transAxes, figure, y=-below, units="points"),
        ncols=4,
        frameon=False,
        fontsize=8,
        title_fontsize=8,
    )
