"""The heatmap and the diagnostic plots."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mggmfdr._axes.matrices import nodes_of
from mggmfdr._axes.pairs import Directed, Undirected
from mggmfdr._axes.statistics import EdgeStatistics, Tuning
from mggmfdr._messages.labels import counted, one_line_texts
from mggmfdr._plots.canvas import axes_or_new
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POSITIVE, NEGATIVE = "#b2182b", "#2166ac"  # the ends of ColorBrewer's colour-blind-safe RdBu
UNSIGNED = "#542788"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # $ in a label is a dollar sign
_MOST_NAMED, _MOST_TICKS = 70, 40
_MOST_PIXELS = 300
_LONGEST_LABEL = 28


@dataclass(frozen=True)
class Quantity:
    """What an edge's width shows. A range among several sets is not `signed`."""

    name: str
    signed: bool = True

    def colours(self, values: Any) -> list[str]:
        """Return the colour of each value."""
        return [(POSITIVE if x > 0 else NEGATIVE) if self.signed else UNSIGNED for x in values]


def short_texts(labels: pd.Index) -> list[str]:
    """Spell the labels, cutting the middle out of very long ones."""
    half = _LONGEST_LABEL // 2
    return [
        text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}"
        for text in one_line_texts(labels)
    ]


def _pixels(size: int, pairs: Array, values: Array, step: int) -> Array:
    """Return the matrix of these pairs, with the strongest value for each square of `step`."""
    side = -(-size // step)
    highest, lowest = np.zeros((2, side * side))
    for start in range(0, len(pairs), 2**20):
        first, second = nodes_of(pairs[start : start + 2**20], size)
        places, own = first // step * side + second // step, values[start : start + 2**20]
        np.maximum.at(highest, places, own)
        np.minimum.at(lowest, places, own)
    upper = np.where(highest > -lowest, highest, lowest).reshape(side, side)
    matrix = upper + np.triu(upper, 1).T
    if step == 1:
        np.fill_diagonal(matrix, np.nan)
    return matrix


def heatmap(
    ax: "Axes | None", title: str, kind: Undirected | Directed, pairs: Array, values: Array
) -> "Axes":
    """Draw the partial correlations of some pairs as a matrix."""
    size, limit = len(kind.labels), np.abs(values).max(initial=0) or 1.0
    ax, step = axes_or_new(ax, (7, 6) if size <= 40 else (9, 8)), -(-size // _MOST_PIXELS)
    if isinstance(kind, Directed):
        matrix, step = kind.matrix(np.bincount(pairs, values, kind.count), 0.0), 1
        ax.set(xlabel="Later", ylabel="Earlier" if kind.lags == 1 else "Earlier (lag, node)")
    else:
        matrix = _pixels(size, pairs, values, step)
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
    strongest = f" (the strongest in each {step} × {step} square)" * (step > 1)
    ax.figure.colorbar(image, ax=ax, label=f"Partial correlation{strongest}", shrink=0.8)
    side = 0.65 * min(ax.get_window_extent().size) * 72 / ax.figure.dpi
    for labels, put, angle in ((kind.labels, ax.set_xticks, 90), (kind.sources, ax.set_yticks, 0)):
        count = len(labels)
        ticks = range(0, count, 1 if count <= _MOST_NAMED else -(-count // _MOST_TICKS))
        font = min(9, side / len(ticks) * count / len(kind.sources))
        put(ticks, short_texts(labels[ticks]), rotation=angle, fontsize=font, **LITERAL)
    ax.set_title(title, **LITERAL)
    return ax


def calibration(
    ax: "Axes | None", title: str, statistics: EdgeStatistics, reject: Array, signed: bool
) -> "Axes":
    """Draw a histogram of the statistics, or of their sizes, under their null density."""
    from scipy import stats

    ax = axes_or_new(ax, (6, 4))
    values, df = statistics.tvalues, statistics.df_resid
    limit = float(np.clip(np.abs(values).max(initial=0) * 1.05, 4, 8))
    bins = np.linspace(-limit * signed, limit, int(np.clip(2 * np.sqrt(len(values)), 16, 80)) + 1)
    ax.hist(
        [values[~reject], values[reject]],
        bins=bins.tolist(),
        stacked=True,
        color=["0.75", POSITIVE],
        label=["Other pairs", "Edges"],
    )
    if len(values):
        null, law = (stats.norm, "N(0, 1)") if df is None else (stats.t(df), f"t({df:.0f})")
        grid = np.linspace(bins[0], limit, 400)
        expected = null.pdf(grid) * len(values) * (bins[1] - bins[0]) * (1 if signed else 2)
        ax.plot(grid, expected, color="black", label=f"Null: {law}")
    beyond = int((np.abs(values) > limit).sum())
    hidden = f" ({counted(beyond, 'pair')} beyond ±{limit:g} not shown)" if beyond else ""
    ax.set(xlabel=("Statistic" if signed else "Size of the statistic") + hidden, ylabel="Pairs")
    ax.set_title(title, **LITERAL)
    ax.locator_params(axis="y", integer=True)
    ax.margins(y=0.15)  # room for the legend
    ax.legend(loc="upper center", ncols=3, fontsize="small", frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def tuning(ax: "Axes | None", title: str, search: Tuning) -> "Axes":
    """Draw the loss at each δ, for the best λ there."""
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


def planted_nulls(
    ax: "Axes | None", table: pd.DataFrame, names: Mapping[Any, str], fit: str
) -> "Axes":
    """Draw the table of a calibration check, whose axes have these `names`."""
    ax = axes_or_new(ax, (6, 4))
    levels = table["level"].unique()
    ax.axhline(1, color="0.4", linestyle="--", linewidth=1, label="Exact level")
    styles = itertools.cycle([("o", NEGATIVE), ("s", POSITIVE), ("^", "0.3")])
    for k, (axis, lines) in enumerate(table.groupby("axis", sort=False)):
        label, (marker, colour), shift = names[axis], next(styles), 0.07 * (2 * k + 1 - len(names))
        margins = [lines["ratio"] - lines["lower"], lines["upper"] - lines["ratio"]]
        places = np.arange(len(levels)) + shift
        ax.errorbar(
            places, lines["ratio"], margins, fmt=marker, color=colour, capsize=3, label=label
        )
    highest = table["upper"].max()
    if highest > 6:
        ax.set_yscale("symlog", linthresh=1, linscale=0.5)
        ticks = [tick for tick in (0, 1, 2, 5, 10, 20, 50, 100, 200, 500) if tick < 1.5 * highest]
        ax.set_yticks(ticks, map(str, ticks))
    ax.set_xticks(range(len(levels)), [f"{level:g}" for level in levels])
    ax.set(xlabel="Nominal level", ylabel="Rate of rejection ÷ level")
    ax.set(xlim=(-0.5, len(levels) - 0.5), ylim=(0, max(2.5, 1.5 * highest)))
    ax.set_title(f"Planted nulls rejected ({fit})")
    ax.legend(loc="upper left", frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
