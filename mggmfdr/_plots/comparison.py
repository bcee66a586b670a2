"""Two graphs beside their difference."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from mggmfdr._plots import graph
from mggmfdr._plots.canvas import new_figure
from mggmfdr._plots.diagnostics import short_texts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANEL = 5.0  # inches


@dataclass(frozen=True, eq=False)
class Panels:
    """One axis's graphs: the first set's, the second's, and that of the pairs that differ.

    The `remark` ends each title.
    """

    name: str
    remark: str
    labels: pd.Index
    graphs: Sequence[graph.Shown]


def draw_panels(
    axes: Sequence[Panels], levels: pd.Index, pos: Any, max_labels: int, node_groups: Any
) -> "Figure":
    """Draw a row of three panels for each axis."""
    layouts = [graph.shared_layout(axis.labels, axis.graphs, pos) for axis in axes]
    peers = [shown for axis in axes for shown in axis.graphs]
    figure = new_figure((3 * _PANEL, (_PANEL + 0.5) * len(axes)))
    grid, (first, second) = figure.subplots(len(axes), 3, squeeze=False), short_texts(levels)
    for row, axis, layout in zip(grid, axes, layouts, strict=True):
        reach = max(shown.longest for shown in axis.graphs)
        kinds = (first, "edge"), (second, "edge"), (f"{first} − {second}", "difference")
        for ax, shown, (title, noun) in zip(row, axis.graphs, kinds, strict=True):
            title = f"{title}: {shown.count(f'{axis.name} {noun}')}{axis.remark}"
            graph.draw(ax, title, layout, shown, max_labels, peers, node_groups, reach)
    return figure
