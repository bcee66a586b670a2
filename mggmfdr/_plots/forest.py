"""Forest plots: estimates with their intervals."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mggmfdr._plots.canvas import axes_or_new
from mggmfdr._plots.style import LITERAL, Quantity, short_texts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def pair_names(labels: pd.Index, edges: pd.DataFrame) -> list[str]:
    """Return a name such as "a – b" for each edge, whose ends are positions in `labels`."""
    texts, links = short_texts(labels), [" – "] * len(edges)
    if "lag" in edges:
        links = [f" →({lag}) " if edges["lag"].max() > 1 else " → " for lag in edges["lag"]]
    ends = zip(edges["source"], links, edges["target"], strict=True)
    return [texts[i] + link + texts[j] for i, link, j in ends]


def draw(
    ax: "Axes | None",
    title: str,
    names: Sequence[str],
    table: pd.DataFrame,
    quantity: Quantity,
    alpha: float,
) -> "Axes":
    """Draw a forest plot, with the largest estimate at the top.

    `table` has a row for each of the `names`, with the columns estimate, lower, upper and reject. A
    point is hollow where reject is false. `alpha` only labels the intervals.
    """
    table, y = table.assign(name=names).sort_values("estimate"), np.arange(len(table))
    width = 5 + 0.07 * max(map(len, names), default=0)
    ax = axes_or_new(ax, (width, 1.5 + 0.2 * max(len(table), 5)))
    colours = quantity.colours(table["estimate"])
    fills = np.where(table["reject"], colours, "white").tolist()
    ax.axvline(0, color="0.4", linestyle="--", linewidth=1)
    ax.hlines(y, table["lower"], table["upper"], colors=colours)
    ax.scatter(table["estimate"], y, s=18, c=fills, edgecolors=colours, zorder=3)
    # In points, as font sizes are.
    row_height = 0.8 * ax.get_window_extent().height * 72 / ax.figure.dpi / max(len(table), 1)
    ax.set_yticks(y, table["name"], fontsize=min(8, row_height), **LITERAL)
    key = "" if table["reject"].all() else "\nHollow points are not significant after correction"
    label = f"{quantity.name}, with {100 * (1 - alpha):g}% interval{key}"
    # The layout ignores this label's width. In a narrow figure, the room is under the names.
    ax.set_xlabel(label, loc="right", fontsize=8, **LITERAL)
    ax.locator_params(axis="x", nbins=5)  # long names leave little room for the numbers
    ax.set_ylim(-1, len(table))
    ax.set_title(title, fontsize="medium", **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
