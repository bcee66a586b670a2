"""The sets' graphs beside the pairs that differ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from mggmfdr._plots import graph
from mggmfdr._plots.canvas import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANEL = 5.0  # inches


@dataclass(frozen=True, eq=False)
class Panels:
    """One axis's graphs: each set's, and then that of the pairs that differ.

    The `remark` ends each title.
    """

    name: str
    remark: str
    labels: pd.Index
    graphs: Sequence[graph.Shown]


def draw_panels(
    axes: Sequence[Panels], titles: Sequence[str], pos: Any, max_labels: int, node_groups: Any
) -> "Figure":
    """Draw the panels of each axis, whose `titles` are the same for all."""
    layouts = [graph.shared_layout(axis.labels, axis.graphs, pos) for axis in axes]
    peers = [shown for axis in axes for shown in axis.graphs]
    figure = new_figure((len(titles) * _PANEL, (_PANEL + 0.5) * len(axes)))
    grid = figure.subplots(len(axes), len(titles), squeeze=False)
    nouns = ["edge"] * (len(titles) - 1) + ["difference"]
    for row, axis, layout in zip(grid, axes, layouts, strict=True):
        reach = max(shown.longest for shown in axis.graphs)
        for ax, shown, title, noun in zip(row, axis.graphs, titles, nouns, strict=True):
            title = f"{title}: {shown.count(f'{axis.name} {noun}')}{axis.remark}"
            graph.draw(ax, title, layout, shown, max_labels, peers, node_groups, reach)
    return figure
