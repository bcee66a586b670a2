"""Which edges of a graph are drawn, and how."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mggmfdr._messages.labels import counted
from mggmfdr._plots.arrows import draw_arrows
from mggmfdr._plots.layout import Layout
from mggmfdr._plots.style import Quantity
from mggmfdr._storage.export import effect_column
from mggmfdr._support import checks
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_EDGES = 200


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
    def ends(self) -> Array:
        """The two nodes of each edge."""
        return self.edges[["source", "target"]].to_numpy(dtype=int)

    @property
    def effects(self) -> Array:
        """Each edge's sign and strength."""
        return self.edges[effect_column(self.edges)].to_numpy()

    def count(self, noun: str) -> str:
        """Say how many there are, and how many are drawn."""
        some = f"the strongest {len(self.edges):,} of " * (len(self.edges) < self.total)
        return some + counted(self.total, noun)


def height_of(steps: Any) -> Array:
    """Return the height of an arc. In logs, a few long ones leave room for many short ones."""
    return np.log1p(steps)


def _arcs(ends: Array) -> Array:
    angles, lengths = np.linspace(0, np.pi, 25), np.ptp(ends, axis=1)[:, None]
    across = ends.mean(axis=1, keepdims=True) + lengths / 2 * np.cos(angles)
    return np.stack([across, height_of(lengths) * np.sin(angles)], axis=2)


def draw_edges(
    ax: "Axes", layout: Layout, shown: Shown, peers: Sequence[Shown], area: float
) -> Array:
    """Draw edges on one scale with their `peers`. Return the radius that each node then takes."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgba_array

    most = max(1, *(len(each.edges) for each in (shown, *peers)))
    largest = max(np.abs(each.effects).max(initial=0) for each in (shown, *peers)) or 1.0
    widest = float(np.clip(40 / np.sqrt(most), 1.8, 5))
    if layout.kind == "line":  # or the arcs of neighbours would run together
        widest = float(np.clip(110 / len(layout.labels), 0.7, widest))
    radii = np.full(len(layout.labels), np.sqrt(area) / 2 + 0.5)
    if len(shown.edges):
        colors = to_rgba_array(shown.quantity.colours(shown.effects))
        shares, faintest = np.abs(shown.effects) / largest, 0.7 if most <= 100 else 0.5
        colors[:, 3] = faintest + (0.9 - faintest) * shares
        widths = np.maximum(widest * shares, min(0.3, widest / 5))
        if "lag" in shown.edges:
            radii = draw_arrows(ax, layout.points, shown.edges, colors, widths, area)
        else:
            curves = _arcs(shown.ends) if layout.kind == "line" else layout.points[shown.ends]
            ax.add_collection(LineCollection(list(curves), colors=colors, linewidths=widths))
        _legend(ax, layout.kind, shown, largest, widest)
    return radii


def _legend(ax: "Axes", kind: str, shown: Shown, largest: float, widest: float) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.transforms import offset_copy

    quantity, title = shown.quantity, shown.quantity.name
    shares = [1, 0.25, -0.25, -1][: 4 if quantity.signed else 2]
    keys = zip(quantity.colours(shares), shares, strict=True)
    below = {"line": 44, "map": 34}.get(kind, 0)  # points, for the axis and its labels
    if "lag" in shown.edges:
        title += "\nA ring is a node's own lag"
        title += "; broken lines are later lags" * bool((shown.edges["lag"] > 1).any())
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
