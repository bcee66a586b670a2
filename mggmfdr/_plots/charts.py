"""The figures that are no networks: forest plots, heat maps and diagnostics."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mggmfdr._inference.pairs import Directed, Undirected
from mggmfdr._inference.statistics import EdgeStatistics, Tuning
from mggmfdr._plots import LITERAL
from mggmfdr._plots.canvas import NEGATIVE, POSITIVE, Quantity, axes_or_new, short_texts
from mggmfdr._typing import Array
from mggmfdr.labels import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# --------------------------------------------------------------------------------------------------
# Forest plots: estimates with their intervals.


def pair_names(labels: pd.Index, edges: pd.DataFrame) -> list[str]:
    """Return a name such as "a – b" for each edge, whose ends are positions in `labels`."""
    texts, links = short_texts(labels), [" – "] * len(edges)
    if "lag" in edges:
        links = [f" →({lag}) " if edges["lag"].max() > 1 else " → " for lag in edges["lag"]]
    ends = zip(edges["source"], links, edges["target"], strict=True)
    return [texts[i] + link + texts[j] for i, link, j in ends]


def draw_forest(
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


# --------------------------------------------------------------------------------------------------
# Draw a graph as a heatmap of its partial correlations.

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


def draw_heatmap(
    ax: "Axes | None",
    title: str,
    pairing: Undirected | Directed,
    pairs: Array,
    values: Array,
    groups: tuple[Array, pd.Index] | None,
    quantity: Quantity,
) -> "Axes":
    """Draw the `values` of the `pairs`, which are indices into `pairing`.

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
    label = quantity.name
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


# --------------------------------------------------------------------------------------------------
# Diagnostic plots: the test statistics, the tuning loss and the calibration check.

_HOW_TO_READ = (
    "The curve is what to expect if no pair is linked. Many true links, even weak ones, make\n"
    "the bars lower and wider than that. So does a faulty test, which a sign-flip check reveals."
)


def calibration(
    ax: "Axes | None", title: str, statistics: EdgeStatistics, reject: Array, signed: bool
) -> "Axes":
    """Draw a histogram of the test statistics, with their null density.

    `reject` marks the pairs that are edges. If the statistics are not `signed`, the histogram
    starts at zero and the density is that of the absolute value.
    """
    from scipy import stats

    ax = axes_or_new(ax, (6, 4.4))
    values, df = statistics.tvalues[statistics.family], statistics.df_resid
    limit = float(np.clip(np.abs(values).max(initial=0) * 1.05, 4, 8))
    n_bins = int(np.clip(2 * np.sqrt(len(values)), 16, 80))
    bins = np.linspace(-limit if signed else 0, limit, n_bins + 1)
    ax.hist(
        [values[~reject], values[reject]],
        bins=bins.tolist(),
        stacked=True,
        color=["0.75", POSITIVE],
        label=["Other pairs", "Edges"],
    )
    if len(values):
        null, null_name = (stats.norm, "N(0, 1)") if df is None else (stats.t(df), f"t({df:.0f})")
        grid = np.linspace(bins[0], limit, 400)
        # Scale the density to counts per bin. Folding it at zero doubles it.
        expected = null.pdf(grid) * len(values) * (bins[1] - bins[0]) * (1 if signed else 2)
        ax.plot(grid, expected, color="black", label=f"Null: {null_name}")
    n_hidden = int((np.abs(values) > limit).sum())
    hidden = f" ({counted(n_hidden, 'pair')} beyond ±{limit:g} not shown)" if n_hidden else ""
    ax.set(xlabel=("Statistic" if signed else "Size of the statistic") + hidden, ylabel="Pairs")
    caption: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": 7.5, "color": "0.3"}
    ax.annotate(_HOW_TO_READ, (0.5, -0.4), xycoords=ax.xaxis.label, **caption)
    ax.set_title(title, **LITERAL)
    ax.locator_params(axis="y", integer=True)
    ax.margins(y=0.15)  # room for the legend
    ax.legend(loc="upper center", ncols=3, fontsize="small", frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def tuning(ax: "Axes | None", title: str, search: Tuning) -> "Axes":
    """Draw the tuning loss against the penalty δ, minimised over the threshold λ."""
    ax = axes_or_new(ax, (6, 4))
    curve = search.loss.min(axis=1)
    ax.plot(search.deltas, curve, ".-", color="0.3", label="At the best λ for each δ")
    chosen = f"Chosen: δ = {search.delta:g}" + (
        "" if search.lam is None else f", λ = {search.lam:g}"
    )
    ax.plot(search.delta, curve.min(), "o", color=POSITIVE, markersize=9, label=chosen)
    if curve.max() > 20 * curve.min() > 0:
        ax.set_yscale("log")
    ax.set(xlabel="Penalty δ", ylabel="Tuning loss")
    ax.set_title(title, **LITERAL)
    ax.margins(y=0.25 if len(curve) > 1 else 0.05)  # room for the legend
    ax.legend(loc="upper center", fontsize="small", frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def forecast(
    ax: "Axes | None", title: str, table: pd.DataFrame, found: tuple[int, int], quantity: str
) -> "Axes":
    """Draw a `table` of forecasts. `found` holds this study's size and its number of edges."""
    ax, table = axes_or_new(ax, (6, 4)), table.sort_index()
    ax.fill_between(table.index, table["lower"], table["upper"], color="0.85", label="Range")
    ax.plot(table.index, table["n_edges"], ".-", color=NEGATIVE, label="Expected")
    ax.plot(*found, "o", color=POSITIVE, label="This study")
    ax.set(xlabel=str(table.index.name).capitalize(), ylabel=quantity, ylim=(0, None))
    ax.locator_params(axis="y", integer=True)
    ax.set_title(title, **LITERAL)
    ax.legend(loc="lower right", frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def sign_flip_rates(
    ax: "Axes | None", table: pd.DataFrame, names: Mapping[Any, str], fit: str
) -> "Axes":
    """Draw a calibration check: rejection rate ÷ nominal level, with its interval.

    `table` has a row for each axis and level, `names` maps the axes' keys to legend labels, and
    `fit` describes the fit for the title.
    """
    ax = axes_or_new(ax, (6, 4))
    levels = table["level"].unique()
    ax.axhline(1, color="0.4", linestyle="--", linewidth=1, label="Exact level")
    styles = itertools.cycle([("o", NEGATIVE), ("s", POSITIVE), ("^", "0.3")])
    for k, (axis, rows) in enumerate(table.groupby("axis", sort=False)):
        label, (marker, colour), shift = names[axis], next(styles), 0.07 * (2 * k + 1 - len(names))
        errors = [rows["ratio"] - rows["lower"], rows["upper"] - rows["ratio"]]
        x = np.arange(len(levels)) + shift
        ax.errorbar(x, rows["ratio"], errors, fmt=marker, color=colour, capsize=3, label=label)
    highest = table["upper"].max()
    if highest > 6:
        ax.set_yscale("symlog", linthresh=1, linscale=0.5)
        ticks = [tick for tick in (0, 1, 2, 5, 10, 20, 50, 100, 200, 500) if tick < 1.5 * highest]
        ax.set_yticks(ticks, map(str, ticks))
    ax.set_xticks(range(len(levels)), [f"{level:g}" for level in levels])
    ax.set(xlabel="Nominal level", ylabel="Rate of rejection ÷ level")
    ax.set(xlim=(-0.5, len(levels) - 0.5), ylim=(0, max(2.5, 1.5 * highest)))
    ax.set_title(f"Null pairs rejected ({fit})")
    ax.legend(loc="upper left", frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
