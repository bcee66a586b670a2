"""Draw a graph as a heatmap of its partial correlations."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mggmfdr._core.pairs import Directed, Undirected
from mggmfdr._plots.canvas import axes_or_new
from mggmfdr._plots.style import LITERAL, NEGATIVE, POSITIVE, short_texts
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Every node is labelled up to the first number. Beyond it, at most the second number are.
_MAX_LABELLED, _MAX_TICKS = 70, 40
_MOST_PIXELS = 300  # along a side; a larger matrix is reduced in square blocks
# The colour scale ends at this quantile of the absolute values, if their maximum is more than this
# many times as large. Otherwise a few strong edges would wash out the rest.
_CLIP_QUANTILE, _CLIP_RATIO = 0.9, 1.5
_VERDICTS = {
    1: ("Present, positive", POSITIVE),
    -1: ("Present, negative", NEGATIVE),
    0: ("Negligible", "#d9d9d9"),
    2: ("Undecided", "#fee391"),
}


def _pixels(pairing: Undirected, pairs: Array, values: Array, positions: Array, step: int) -> Array:
    """Return the symmetric matrix of `values`, reduced to the strongest in each square block.

    `pairs` are indices into `pairing`, `positions` gives each node's row in the unreduced matrix,
    and a block is `step` nodes wide.
    """
    side = -(-len(positions) // step)
    highest, lowest = np.zeros((2, side * side))
    # Chunks bound the size of the temporary arrays.
    for start in range(0, len(pairs), 2**20):
        chunk = slice(start, start + 2**20)
        first, second = (positions[nodes] // step for nodes in pairing.ends(pairs[chunk]).values())
        for cells in (first * side + second, second * side + first):
            np.maximum.at(highest, cells, values[chunk])
            np.minimum.at(lowest, cells, values[chunk])
    matrix = np.where(highest > -lowest, highest, lowest).reshape(side, side)
    if step == 1:
        np.fill_diagonal(matrix, np.nan)
    return matrix


def draw(
    ax: "Axes | None",
    title: str,
    pairing: Undirected | Directed,
    pairs: Array,
    values: Array,
    groups: tuple[Array, pd.Index] | None,
) -> "Axes":
    """Draw the partial correlations `values` of the `pairs`, which are indices into `pairing`.

    All other pairs are drawn as zero. The nodes are sorted by any `groups`, from `grouped_nodes`.
    """
    nodes = pairing.labels
    size, lags = len(nodes), len(pairing.sources) // len(nodes)
    order = np.arange(size) if groups is None else np.argsort(groups[0], kind="stable")
    rows = (size * np.arange(lags)[:, None] + order).ravel()
    ax, step = axes_or_new(ax, (7, 6) if size <= 40 else (9, 8)), -(-size // _MOST_PIXELS)
    if isinstance(pairing, Directed):
        matrix = pairing.matrix(np.bincount(pairs, values, pairing.count), 0.0)[rows][:, order]
        step = 1
        ax.set(xlabel="Later", ylabel="Earlier" if lags == 1 else "Earlier (lag, node)")
    else:
        matrix = _pixels(pairing, pairs, values, np.argsort(order), step)

    strengths = np.abs(matrix[np.abs(matrix) > 0])
    quantile, largest = (
        np.quantile(strengths, [_CLIP_QUANTILE, 1]) if len(strengths) else (1.0, 1.0)
    )
    limit = quantile if largest > _CLIP_RATIO * quantile else largest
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
    label = "Partial correlation"
    if step > 1:
        label += f" (the strongest in each {step} × {step} square)"
    if limit < largest:
        label += f"\nThe darkest colours go on to {largest:.2g} in size"
    extend = "both" if limit < largest else "neither"
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.8, extend=extend)

    _label_nodes(ax, nodes[order], pairing.sources[rows])
    if groups is not None:
        _mark_groups(ax, np.bincount(groups[0]), short_texts(groups[1]), lags)
    ax.set_title(title, **LITERAL)
    return ax


def draw_verdicts(
    ax: "Axes | None", title: str, pairing: Undirected | Directed, verdicts: Array, signed: bool
) -> "Axes":
    """Draw each pair's verdict, which is one of `_VERDICTS`, or NaN if it was not tested."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    ax = axes_or_new(ax, (6, 6.4) if len(pairing.labels) <= 40 else (8.5, 9))
    colours = ListedColormap([_VERDICTS[code][1] for code in range(-1, 3)])
    matrix = pairing.matrix(verdicts, np.nan)
    ax.imshow(matrix, cmap=colours, vmin=-1.5, vmax=2.5, interpolation="none")
    keys = [
        Patch(
            color=colour,
            label=f"{name if signed else name.split(',')[0]} ({(verdicts == code).sum():,})",
        )
        for code, (name, colour) in _VERDICTS.items()
        if signed or code >= 0
    ]
    _label_nodes(ax, pairing.labels, pairing.sources)
    if isinstance(pairing, Directed):
        ax.set(xlabel="Later", ylabel="Earlier")
    ax.legend(handles=keys, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    ax.set_title(title, pad=42, **LITERAL)
    return ax


def _label_nodes(ax: "Axes", columns: pd.Index, rows: pd.Index) -> None:
    side = 0.85 * min(ax.get_window_extent().size) * 72 / ax.figure.dpi  # points
    sides = (columns, ax.set_xticks, 90), (rows, ax.set_yticks, 0)
    for labels, set_ticks, angle in sides:
        count = len(labels)
        ticks = range(0, count, 1 if count <= _MAX_LABELLED else -(-count // _MAX_TICKS))
        font = min(9, side / len(ticks) * count / len(rows))
        set_ticks(ticks, short_texts(labels[ticks]), rotation=angle, fontsize=font, **LITERAL)


def _mark_groups(ax: "Axes", counts: Array, names: list[str], lags: int) -> None:
    """Draw lines between groups of `counts` nodes, and name the groups along the top."""
    for rule, sizes in ((ax.axvline, counts), (ax.axhline, np.tile(counts, lags))):
        for boundary in np.cumsum(sizes)[:-1]:
            rule(boundary - 0.5, color="0.2", linewidth=0.6)
    # Names stay horizontal if each fits its group's share of a width of 55 characters.
    horizontal = (np.array([*map(len, names)]) < 55 * counts / counts.sum()).all()
    top = ax.secondary_xaxis("top")
    middles = np.cumsum(counts) - (counts + 1) / 2
    top.set_xticks(middles, names, rotation=0 if horizontal else 90, fontsize=9, **LITERAL)
    top.tick_params(length=0)
