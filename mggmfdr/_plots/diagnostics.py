"""Diagnostic plots: the test statistics, the tuning loss and the calibration check."""

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mggmfdr._core.statistics import EdgeStatistics, Tuning
from mggmfdr._messages.labels import counted
from mggmfdr._plots.canvas import axes_or_new
from mggmfdr._plots.style import LITERAL, NEGATIVE, POSITIVE
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
