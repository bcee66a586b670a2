"""A report as one HTML page, which needs no other file and runs no script."""

import html
import re
from collections.abc import Sequence

import pandas as pd

from mggmfdr._messages.labels import one_line_texts
from mggmfdr._results.differences import AxisComparison
from mggmfdr._results.pairs import PairTests
from mggmfdr._results.tables import Table, edge_table, probability
from mggmfdr._version import __version__

_MOST_LINES = 500
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
.notes { background: #fff6e0; border-left: 4px solid #e69f00; padding: .5rem 1rem .5rem 2.5rem; }
.table { overflow: auto; max-height: 30rem; margin: 1.5rem 0; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
caption { font-weight: bold; text-align: left; white-space: nowrap; }
th, td { padding: .15rem 1.2rem .15rem 0; border-bottom: 1px solid #e4e4e4; }
th { position: sticky; top: 0; background: white; }
.l { text-align: left; } .r { text-align: right; }
figure { margin: 1.5rem 0; break-inside: avoid; } svg { max-width: 100%; height: auto; }
figcaption { font-size: .9rem; color: #444; }
footer { margin-top: 3rem; color: #666; font-size: .85rem; }
@media print { .table { max-height: none; } }
"""
_ESTIMATES = {
    "lag": "Lag",
    "coefficient": "Coefficient",
    "partial_correlation": "Partial correlation",
}
_TESTS = {
    "lower": "95% from",
    "upper": "95% to",
    "tvalue": "Statistic",
    "pvalue": "P-value",
    "pvalue_corrected": "Adjusted",
}


def heading(text: str) -> str:
    """Return the heading of a section."""
    return f"<h2>{html.escape(text)}</h2>"


def paragraph(text: str) -> str:
    """Return a paragraph."""
    return f"<p>{html.escape(text)}</p>"


def notes(texts: Sequence[str]) -> list[str]:
    """Return the section of the notes, if there are any."""
    items = "".join(f"<li>{html.escape(text)}</li>" for text in texts)
    return [heading("Notes: read these first"), f'<ol class="notes">{items}</ol>'] * bool(texts)


def table(content: Table) -> str:
    """Return a table."""

    def line(tag: str, cells: Sequence[str]) -> str:
        marked = zip(content.aligns, map(html.escape, cells), strict=True)
        return (
            "<tr>" + "".join(f'<{tag} class="{x}">{text}</{tag}>' for x, text in marked) + "</tr>"
        )

    lines = [line("th", content.headers)] if content.headers else []
    body = "\n".join(lines + [line("td", cells) for cells in content.lines])
    caption = f"<caption>{html.escape(content.title)}</caption>"
    return f'<div class="table"><table>{caption}\n{body}</table></div>'


def edges(axis: PairTests, noun: str, file: str) -> str:
    """Return the table of an axis's edges, or of the first of them if there are many."""
    if not axis.n_edges:
        return paragraph(f"No {noun} were found.")
    share = "All" if axis.n_edges <= _MOST_LINES else f"The first {_MOST_LINES} of"
    title = f"{share} {axis.n_edges:,} {noun}, the clearest first (all are in {file})"
    headers = dict(_ESTIMATES)
    if isinstance(axis, AxisComparison):
        headers |= {
            f"partial_correlation_{k + 1}": f"In set {k + 1}" for k in range(len(axis._sets))
        }
        headers["difference"] = axis._kind.capitalize()
    return table(edge_table(axis, title, headers | _TESTS, _MOST_LINES))


def sums(title: str, found: pd.DataFrame) -> str:
    """Return a table of `influence` or `total_influence`."""
    numbers = found[["estimate", "lower", "upper"]].to_numpy()
    lines = [
        [name, *map("{:.3f}".format, estimates), *map(probability, tests)]
        for name, estimates, tests in zip(
            one_line_texts(found.index),
            numbers,
            found.filter(like="pvalue").to_numpy(),
            strict=True,
        )
    ]
    headers = ["", "Estimate", *(_TESTS[name] for name in found.columns[1:])]
    return table(Table(title, headers, lines, "lrrrrr"))


def figure(svg: bytes, caption: str, number: int) -> str:
    """Return a figure. Its `number` keeps the names of its parts apart from other figures'."""
    text = svg.decode()
    pattern = r'(?<= id=")|(?<=href="#)|(?<=url\(#)'
    text = re.sub(r"<[^>]*>", lambda tag: re.sub(pattern, f"f{number}-", tag[0]), text)
    caption = f"<figcaption>{html.escape(caption)}</figcaption>"
    return f"<figure>{text[text.index('<svg') :]}{caption}</figure>"


def page(title: str, parts: Sequence[str]) -> str:
    """Put the parts together."""
    title = html.escape(title)
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
            *parts,
            f"<footer>Made by mggmfdr {__version__}.</footer>\n</body>\n</html>\n",
        ]
    )
