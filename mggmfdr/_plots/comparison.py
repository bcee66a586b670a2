"""Two graphs beside their difference."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from mggmfdr import _checks
from mggmfdr._labels import counted
from mggmfdr._plots import graph
from mggmfdr._plots.diagnostics import short_texts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PANEL = 5.0  # inches


@dataclass(frozen=True, eq=False)
class Panels:
    """One axis's `edges`, by position: the first set's, the second's, and the pairs that differ."""

    name: str
    labels: pd.Index
    edges: Sequence[pd.DataFrame]


def draw(
    figure: "Figure | None", axes: Sequence[Panels], levels: pd.Index, pos: Any, max_labels: int
) -> "Figure":
    """Draw a row of three panels for each axis."""
    layouts = []
    for axis in axes:
        either = pd.concat(axis.edges[:2]).drop_duplicates(["source", "target"])
        layouts.append(graph.Layout.of(axis.labels, either, pos))
    if figure is None:
        pyplot = _checks.optional_module("matplotlib.pyplot", extra="plot", purpose="Plotting")
        figure = pyplot.figure(figsize=(3 * PANEL, (PANEL + 0.5) * len(axes)), layout="constrained")
    grid, (first, second) = figure.subplots(len(axes), 3, squeeze=False), short_texts(levels)
    for row, axis, layout in zip(grid, axes, layouts, strict=True):
        kinds = (first, "edge"), (second, "edge"), (f"{first} − {second}", "difference")
        for ax, edges, (title, noun) in zip(row, axis.edges, kinds, strict=True):
            title = f"{title}: {counted(len(edges), f'{axis.name} {noun}')}"
            graph.draw(ax, title, layout, edges, max_labels, axis.edges)
    return figure
