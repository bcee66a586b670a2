"""The edges of a lagged graph."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BEND = 0.12  # for each lag, so that opposite arrows and further lags lie apart
_RING_GAP = 2.5  # points


def draw_arrows(
    ax: "Axes", points: Array, edges: pd.DataFrame, colors: Array, widths: Array, area: float
) -> Array:
    """Draw arrows between nodes of some `area`, and a ring round a node that predicts itself.

    Lags beyond the first are dashed. Return each node's radius with its rings, in points.
    """
    from matplotlib.patches import FancyArrowPatch

    radius, ends = np.sqrt(area) / 2, edges[["source", "target", "lag"]].to_numpy(dtype=int)
    own = ends[:, 0] == ends[:, 1]
    pitch = widths[own].max(initial=0) + 1
    outer = np.full(len(points), radius + 1)
    for (node, _, lag), color, width in zip(ends[own], colors[own], widths[own], strict=True):
        ring = radius + _RING_GAP + pitch * (lag - 1) + width / 2
        outer[node] = max(outer[node], ring + width / 2 + 1)
        style: Any = {"linewidths": width, "linestyles": "-" if lag == 1 else ":"}
        x, y = points[node]
        ax.scatter(x, y, s=4 * ring**2, facecolors="none", edgecolors=[color], **style)
    for (source, target, lag), color, width in zip(
        ends[~own], colors[~own], widths[~own], strict=True
    ):
        arrow = FancyArrowPatch(
            points[source],
            points[target],
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={_BEND * lag}",
            mutation_scale=8 + 2 * width,
            shrinkA=outer[source],
            shrinkB=outer[target],
            color=color,
            linewidth=width,
            linestyle="-" if lag == 1 else "--",
            joinstyle="miter",
        )
        ax.add_patch(arrow)
    return outer
