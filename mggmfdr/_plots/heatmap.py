"""A graph as a matrix of colours."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mggmfdr._core.pairs import Directed, Undirected
from mggmfdr._plots.canvas import axes_or_new
from mggmfdr._plots.style import LITERAL, short_texts
from mggmfdr._prepare.labels import grouped_nodes
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED, _MOST_TICKS = 70, 40
_MOST_PIXELS = 300
# The colours end at this quantile of the sizes, if the largest is so many times beyond it.
_USUAL, _FAR_BEYOND = 0.9, 1.5


def _pixels(kind: Undirected, pairs: Array, values: Array, places: Array, step: int) -> Array:
    """Return the matrix of these pairs, with the strongest value for each square of `step`."""
    side = -(-len(places) // step)
    highest, lowest = np.zeros((2, side * side))
    for start in range(0, len(pairs), 2**20):
        first, second = (
            places[x] // step for x in kind.ends(pairs[start : start + 2**20]).values()
        )
        for cells in (first * side + second, second * side + first):
            np.maximum.at(highest, cells, values[start : start + 2**20])
            np.minimum.at(lowest, cells, values[start : start + 2**20])
    matrix = np.where(highest > -lowest, highest, lowest).reshape(side, side)
    if step == 1:
        np.fill_diagonal(matrix, np.nan)
    return matrix


def draw(
    ax: "Axes | None",
    title: str,
    kind: Undirected | Directed,
    pairs: Array,
    values: Array,
    node_groups: Any,
) -> "Axes":
    """Draw the partial correlations of some pairs, with each group's nodes together."""
    size, lags = len(kind.labels), len(kind.sources) // len(kind.labels)
    groups = None if node_groups is None else grouped_nodes("node_groups", node_groups, kind.labels)
    order = np.arange(size) if groups is None else np.argsort(groups[0], kind="stable")
    rows = (size * np.arange(lags)[:, None] + order).ravel()
    ax, step = axes_or_new(ax, (7, 6) if size <= 40 else (9, 8)), -(-size // _MOST_PIXELS)
    if isinstance(kind, Directed):
        matrix, step = kind.matrix(np.bincount(pairs, values, kind.count), 0.0)[rows][:, order], 1
        ax.set(xlabel="Later", ylabel="Earlier" if lags == 1 else "Earlier (lag, node)")
    else:
        matrix = _pixels(kind, pairs, values, np.argsort(order), step)

    sizes = np.abs(matrix[np.abs(matrix) > 0])
    usual, largest = np.quantile(sizes, [_USUAL, 1]) if len(sizes) else (1.0, 1.0)
    limit = usual if largest > _FAR_BEYOND * usual else largest
    ax.set_facecolor("0.8")
    bottom, right = np.multiply(matrix.shape, step) - 0.5
    image = ax.imshow(
        matrix,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        interpolation="none",
        extent=(-0.5, right, bottom, -0.5),
    )
    label = "Partial correlation" + f" (the strongest in each {step} × {step} square)" * (step > 1)
    if limit < largest:
        label += f"\nThe darkest colours go on to {largest:.2g} in size"
    ends = "both" if limit < largest else "neither"
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.8, extend=ends)

    side = 0.85 * min(ax.get_window_extent().size) * 72 / ax.figure.dpi
    sides = (kind.labels[order], ax.set_xticks, 90), (kind.sources[rows], ax.set_yticks, 0)
    for labels, put, angle in sides:
        count = len(labels)
        ticks = range(0, count, 1 if count <= _MOST_NAMED else -(-count // _MOST_TICKS))
        font = min(9, side / len(ticks) * count / len(rows))
        put(ticks, short_texts(labels[ticks]), rotation=angle, fontsize=font, **LITERAL)
    if groups is not None:
        _mark_groups(ax, np.bincount(groups[0]), short_texts(groups[1]), lags)
    ax.set_title(title, **LITERAL)
    return ax


def _mark_groups(ax: "Axes", counts: Array, names: list[str], lags: int) -> None:
    """Rule lines between the groups, and name them along the top."""
    for rule, own in ((ax.axvline, counts), (ax.axhline, np.tile(counts, lags))):
        for place in np.cumsum(own)[:-1]:
            rule(place - 0.5, color="0.2", linewidth=0.6)
    level = (np.array([*map(len, names)]) < 55 * counts / counts.sum()).all()
    top = ax.secondary_xaxis("top")
    middles = np.cumsum(counts) - (counts + 1) / 2
    top.set_xticks(middles, names, rotation=0 if level else 90, fontsize=9, **LITERAL)
    top.tick_params(length=0)
