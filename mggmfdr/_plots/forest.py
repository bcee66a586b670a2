"""A forest plot of edges with their intervals."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mggmfdr._plots.canvas import axes_or_new
from mggmfdr._plots.diagnostics import LITERAL, NEGATIVE, POSITIVE, short_texts
from mggmfdr._storage.export import effect_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(
    ax: "Axes | None", title: str, labels: pd.Index, edges: pd.DataFrame, alpha: float
) -> "Axes":
    """Draw edges, by position, with their limits `lower` and `upper`; the largest at the top."""
    effect, texts = effect_column(edges), short_texts(labels)
    edges, places = edges.sort_values(effect), np.arange(len(edges))
    links = [" – "] * len(edges)
    if "lag" in edges:
        links = [f" →({lag}) " if edges["lag"].max() > 1 else " → " for lag in edges["lag"]]
    ends = zip(edges["source"], links, edges["target"], strict=True)
    names = [texts[i] + link + texts[j] for i, link, j in ends]
    width = 5 + 0.07 * max(map(len, names), default=0)
    ax = axes_or_new(ax, (width, 1.5 + 0.2 * max(len(edges), 5)))
    colours = np.where(edges[effect] > 0, POSITIVE, NEGATIVE).tolist()
    ax.axvline(0, color="0.4", linestyle="--", linewidth=1)
    ax.hlines(places, edges["lower"], edges["upper"], colors=colours)
    ax.scatter(edges[effect], places, s=18, c=colours)
    room = 0.8 * ax.get_window_extent().height * 72 / ax.figure.dpi / max(len(edges), 1)
    ax.set_yticks(places, names, fontsize=min(8, room), **LITERAL)
    quantity = (
        "Difference in partial correlation" if effect == "difference" else "Partial correlation"
    )
    ax.set(xlabel=f"{quantity}, with {100 * (1 - alpha):g}% interval", ylim=(-1, len(edges)))
    ax.set_title(title, fontsize="medium", **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
