"""Tables of plain text, for summaries and reports."""

import itertools
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from mggmfdr._messages.labels import one_line_texts
from mggmfdr._results.pairs import PairTests


@dataclass(frozen=True)
class Table:
    """A table of plain text cells. `aligns` has "l" (left) or "r" (right) for each column.

    A table of prose also keeps its `paragraphs` unwrapped, for a page that wraps them itself.
    """

    title: str
    headers: list[str] | None
    lines: list[list[str]]
    aligns: str
    paragraphs: tuple[str, ...] = ()


def probability(value: float | None) -> str:
    """Format a p-value."""
    return "n/a" if value is None else "<1e-300" if value < 1e-300 else f"{value:.3g}"


def edge_table(
    axis: PairTests, title: str, headers: Mapping[str, str], most: int, strongest: bool = False
) -> Table:
    """Tabulate at most `most` edges: those with the largest statistics, or the `strongest`.

    `headers` maps the columns of `axis.edges()`, and "interval", to their headers. Any that the
    axis lacks are left out.
    """
    edges, texts = axis._positional_edges(), one_line_texts(axis.labels)
    if strongest:
        edges = edges.sort_values("partial_correlation", key=lambda x: -x.abs(), kind="stable")
    edges = edges.head(most)
    number = "{:.3g}" if "slope" in edges else "{:.3f}"  # a slope's size depends on the units
    if axis._has_intervals:
        limits = axis._intervals(axis._ranked(False)[edges.index], 0.05)
        intervals = map(f"[{number}, {number}]".format, limits["lower"], limits["upper"])
        edges = edges.assign(**limits, interval=list(intervals))
    formats: dict[str, Any] = {"tvalue": "{:.2f}".format, "interval": str, "lag": str}
    formats["slope"] = number.format
    formats |= dict.fromkeys(["pvalue", "pvalue_corrected"], probability)
    names = [name for name in headers if name in edges]
    columns = [[texts[node] for node in edges[end]] for end in ("source", "target")]
    columns += [list(map(formats.get(name, "{:.3f}".format), edges[name])) for name in names]
    lines = [list(cells) for cells in zip(*columns, strict=True)]
    header = ["Source", "Target", *(headers[name] for name in names)]
    return Table(title, header, lines, "ll" + "r" * len(names))


def side_by_side(
    title: str, left: Mapping[str, str], right: Mapping[str, str], *footer: list[str]
) -> Table:
    """Lay out two lists of names and values beside each other, above any `footer` rows."""
    pairs = itertools.zip_longest(left.items(), right.items(), fillvalue=("", ""))
    lines = [[*first, *second] for first, second in pairs]
    return Table(title, None, [*lines, *footer], "llll")


def prose(title: str, texts: Iterable[str]) -> Table:
    """Lay out paragraphs as a table of one column, wrapped to the width of a summary."""
    texts = tuple(texts)
    lines = (line for text in texts for line in textwrap.wrap(text, 78, break_on_hyphens=False))
    return Table(title, None, [[line] for line in lines], "l", texts)
