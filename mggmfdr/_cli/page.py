"""The text and HTML of a report: one page, which needs no other file and runs no script."""

import html
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from mggmfdr._messages.labels import one_line_texts
from mggmfdr._results.differences import ContrastTests
from mggmfdr._results.methods import citation
from mggmfdr._results.pairs import PairTests
from mggmfdr._results.tables import Table, edge_table, probability
from mggmfdr._version import __version__

_MAX_ROWS = 500
_SECURITY_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
h3 { font-size: .9rem; margin-bottom: 0; } p, li { overflow-wrap: anywhere; }
.notes { background: #fff6e0; border-left: 4px solid #e69f00; padding: .5rem 1rem .5rem 2.5rem; }
.table { overflow: auto; max-height: 30rem; margin: 1.5rem 0; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
caption { font-weight: bold; text-align: left; white-space: nowrap; }
th, td { padding: .15rem 1.2rem .15rem 0; border-bottom: 1px solid #e4e4e4; }
th { position: sticky; top: 0; background: white; }
.l { text-align: left; } .r { text-align: right; }
figure { margin: 1.5rem 0; break-inside: avoid; } svg { max-width: 100%; height: auto; }
figcaption { font-size: .9rem; color: #444; }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f4f4f4; padding: .7rem; }
footer { margin-top: 3rem; color: #666; font-size: .85rem; }
@media print { .table { max-height: none; } }
"""
_ESTIMATE_HEADERS = {
    "lag": "Lag",
    "coefficient": "Coefficient",
    "partial_correlation": "Partial correlation",
}
_TEST_HEADERS = {
    "lower": "95% from",
    "upper": "95% to",
    "tvalue": "Statistic",
    "pvalue": "P-value",
    "pvalue_corrected": "Adjusted",
}
_EDGE_KEY = "Red is a positive partial correlation and blue a negative one, and width is its size."
CAPTIONS = {
    "graph": "Two nodes are joined if they are still correlated when the others are held fixed. "
    f"{_EDGE_KEY} An edge does not show cause.",
    "lagged_graph": "An arrow says that one node predicts another at a later occasion, with the "
    f"rest of the past held fixed. {_EDGE_KEY} An arrow does not show cause.",
    "comparison": "Each group's own network, and then the pairs that differ. Only that last panel "
    "is evidence of a difference: an edge may be drawn in one group and not in another by chance. "
    f"If no pair differs, it shows the largest estimates with their intervals. {_EDGE_KEY}",
    "regression": "The networks that are predicted at a low and at a high value of the covariate, "
    "and then the pairs whose links change with it. Only that last panel is evidence of a change. "
    f"{_EDGE_KEY}",
    "intervals": "Estimates with their 95% intervals. The intervals make no allowance for picking "
    "out the largest estimates, which are therefore somewhat too large.",
    "influence": "Each node's expected influence is the sum of its partial correlations with all "
    "the others, whether they are edges or not.",
    "bridge_influence": "The sum of each node's partial correlations with the nodes of other "
    "communities, whether they are edges or not.",
    "heatmap": "Every edge, coloured by its partial correlation. A white pair is not an edge.",
    "calibration": "All the pairs' statistics. In a sparse network, most should follow the curve.",
    "tuning": "The penalty was chosen to make the bulk of the statistics look normal.",
    "check": "How often pairs that were made unlinked were rejected, as a multiple of the level, "
    "with 95% intervals. A fit whose points lie well above 1 overstates its evidence.",
}


def error_rate(results: Any, noun: str) -> str:
    """Explain the error rate that the results control. `noun` is "edges" or "differences"."""
    alpha, correction = results.alpha, results.correction
    if correction == "none":
        return f"Each pair was tested at the level {alpha:.3g}, with no allowance for their number."
    if correction == "lfdr":
        return f"The {noun} are the pairs whose local false discovery rate is at most {alpha:.3g}."
    if not correction.startswith("fdr"):
        return (
            f"The correction ({correction}) keeps the chance of any false one among a network's "
            f"{noun} to at most {100 * alpha:.3g}%."
        )
    return (
        f"The false discovery rate was set to {100 * alpha:.3g}%. That means that, on average over "
        f"repeated studies, at most this share of each network's {noun} are expected to be false. "
        "It does not say which they are, and one study can have more. A pair that is not listed "
        "may have been missed for lack of data."
    )


def heading(text: str) -> str:
    """Return the heading of a section."""
    return f"<h2>{html.escape(text)}</h2>"


def paragraph(text: str) -> str:
    """Return a paragraph."""
    return f"<p>{html.escape(text)}</p>"


def notes(texts: Sequence[str]) -> list[str]:
    """Return the heading and the list of the notes, or nothing if there are none."""
    items = "".join(f"<li>{html.escape(text)}</li>" for text in texts)
    return [heading("Notes: read these first"), f'<ol class="notes">{items}</ol>'] if texts else []


def provenance(methods: str, command: str) -> list[str]:
    """Return the closing sections: the `methods` with their references, and the `command`."""
    text, *references = methods.replace("\n\n", "\n").split("\n")
    parts = [heading("Methods"), paragraph(text)] if text else []
    parts += [heading("References"), *map(paragraph, references or [citation(__version__)])]
    if command:
        parts += [
            heading("The command that made this report"),
            f"<pre>{html.escape(command)}</pre>",
        ]
    return parts


def table(content: Table) -> str:
    """Return a summary's table as HTML."""
    if content.paragraphs:
        title = f"<h3>{html.escape(content.title)}</h3>"
        return "\n".join([title, *map(paragraph, content.paragraphs)])

    def line(tag: str, cells: Sequence[str]) -> str:
        aligned = zip(content.aligns, map(html.escape, cells), strict=True)
        row = "".join(f'<{tag} class="{align}">{text}</{tag}>' for align, text in aligned)
        return f"<tr>{row}</tr>"

    lines = [line("th", content.headers)] if content.headers else []
    body = "\n".join(lines + [line("td", cells) for cells in content.lines])
    caption = f"<caption>{html.escape(content.title)}</caption>"
    return f'<div class="table"><table>{caption}\n{body}</table></div>'


def edges(axis: PairTests, noun: str, file: str) -> str:
    """Return a table of an axis's first `_MAX_ROWS` edges, which points to `file` for all."""
    if not axis.n_edges:
        return paragraph(f"No {noun} were found.")
    share = "All" if axis.n_edges <= _MAX_ROWS else f"The first {_MAX_ROWS} of"
    title = f"{share} {axis.n_edges:,} {noun}, the clearest first (all are in {file})"
    headers = dict(_ESTIMATE_HEADERS)
    if isinstance(axis, ContrastTests):
        names = [f"In group {k + 1}" for k in range(len(axis._sets))]
        names = ["At low level", "At high level"] if axis._kind == "slope" else names
        headers |= {f"partial_correlation_{k + 1}": name for k, name in enumerate(names)}
        headers[axis._column] = axis._kind.capitalize()
    return table(edge_table(axis, title, headers | _TEST_HEADERS, _MAX_ROWS))


def influence_table(title: str, influence: pd.DataFrame) -> str:
    """Return the DataFrame from `influence` or `total_influence` as HTML."""
    numbers = influence[["estimate", "lower", "upper"]].to_numpy()
    lines = [
        [name, *map("{:.3g}".format, estimates), *map(probability, tests)]
        for name, estimates, tests in zip(
            one_line_texts(influence.index),
            numbers,
            influence.filter(like="pvalue").to_numpy(),
            strict=True,
        )
    ]
    headers = ["", "Estimate", *(_TEST_HEADERS[name] for name in influence.columns[1:])]
    return table(Table(title, headers, lines, "lrrrrr"))


def figure(svg: bytes, caption: str, number: int) -> str:
    """Return an SVG file as an inline figure. `number` must be unique within the page."""
    text = svg.decode()
    # Inline figures share the page's ids, so prefix each id and each reference to one.
    pattern = r'(?<= id=")|(?<=href="#)|(?<=url\(#)'
    text = re.sub(r"<[^>]*>", lambda tag: re.sub(pattern, f"f{number}-", tag[0]), text)
    caption = f"<figcaption>{html.escape(caption)}</figcaption>"
    return f"<figure>{text[text.index('<svg') :]}{caption}</figure>"


def page(title: str, parts: Sequence[str]) -> str:
    """Return the whole HTML document, with the `parts` as its body."""
    title = html.escape(title)
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_SECURITY_POLICY}">',
            f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
            *parts,
            f"<footer>Made by mggmfdr {__version__}.</footer>\n</body>\n</html>\n",
        ]
    )
