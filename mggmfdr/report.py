"""Reports: a folder of tables, figures and saved results, with an HTML page that shows them all.

The page needs no other file and runs no script.
"""

import html
import re
import string
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from mggmfdr._inference.records import Comparison
from mggmfdr._plots import canvas
from mggmfdr._results.calibration import CalibrationResults
from mggmfdr._results.graph import Graph
from mggmfdr._results.methods import citation
from mggmfdr._results.results import Results
from mggmfdr._results.summary import Section, edge_section, probability
from mggmfdr._storage import export
from mggmfdr._support.atomic import replacing
from mggmfdr._version import __version__
from mggmfdr.labels import joined, label_text, listed, one_line_texts, uncapitalised
from mggmfdr.messages import PYTHON, MGGMImportError, Note, Refusal, Wording, message_of, warn

FORMATS = canvas.FORMATS
_MAX_ROWS = 500
_EDGE_KEY = "Red is a positive partial correlation and blue a negative one, and width is its size."
_CAPTIONS = {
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


def write_report(
    results: Results[Any] | CalibrationResults,
    folder: Path,
    *,
    formats: Sequence[str] = ("png",),
    communities: pd.Series | None = None,
    wording: Wording = PYTHON,
    command: str = "",
) -> None:
    """Write all that the command line's ``--out`` does. Files of an earlier report are replaced.

    Parameters
    ----------
    results : results of a fit, a comparison, a regression or a calibration check
        Each group of a comparison gets a report of its own too.
    folder : pathlib.Path
        An existing folder.
    formats : sequence of {"png", "pdf", "svg"}
        The kinds of figure.
    communities : pandas.Series, optional
        A community for each node of some graph, matched by the text of its label.
    wording : Wording, optional
        How options are spelled in the notes.
    command : str, optional
        The command that made the results, for the page to show.
    """
    report = _Report(folder, formats, wording)
    if isinstance(results, CalibrationResults):
        report.write("check.txt", f"{report.summarise(results)}\n")
        report.write("check.csv", results.table.to_csv(index=False, lineterminator="\n"))
        report.top.append(_tag("p", wording(results.verdict.parts)))
        report.figure("", "check", results.plot)
        return report.finish("check.html", "Sign-flip check of calibration", "", command)

    comparison = results._comparison
    kind = "results" if comparison is None else "regression" if comparison.on else "comparison"
    results.save(folder / f"{kind}.mggm")
    report.top += [_tag("p", text) for text in results._estimate.preparation.source[:1]]
    report.write("summary.txt", f"{report.summarise(results)}\n")
    report.write("methods.txt", f"{results.methods()}\n")
    noun = f"{next(iter(results.axes.values()))._edge_noun}s"
    report.top += [_tag("h2", "Networks"), _tag("p", _error_rate(results, noun))]
    for key, name in file_prefixes(results).items():
        graph = results.axes[key]
        report.edges(graph, comparison, name)
        plot = partial(results.plot, key) if comparison else graph.plot_graph
        report.figure(name, kind if comparison else "graph", plot, graph.n_tests > 0)
        report.figure(name, "intervals", graph.plot_intervals, graph.has_errors and graph.n_edges)
        report.influence(graph, name, communities)
        report.figure(name, "heatmap", graph.plot_heatmap, graph.n_tests > 0)
        if comparison is None:
            report.figure(name, "calibration", graph.plot_calibration, graph.n_tests > 0)
            report.figure(name, "tuning", graph.plot_tuning, graph.tuning is not None)
    first, *others = (graph._heading() for graph in results.axes.values())
    title = joined([first, *map(uncapitalised, others)])
    if comparison is not None:
        verb = f"change with {comparison.on}" if comparison.on else "differ between the groups"
        title = f"Which edges {verb}"
    report.finish("report.html", title, results.methods(), command)
    for number, fit in enumerate(getattr(results, "results", {}).values(), 1):
        (own := folder / f"set{number}").mkdir(exist_ok=True)
        write_report(
            fit, own, formats=formats, communities=communities, wording=wording, command=command
        )
    if communities is not None:  # last, so that the rest is written in any case
        _require_communities_used(results, communities)


def write_answer(
    path: Path,
    graph: Graph,
    table: pd.DataFrame,
    plot: Callable[[], Any] | None,
    formats: Sequence[str],
) -> None:
    """Write a table about a graph as CSV, and any figure beside it.

    Parameters
    ----------
    path : pathlib.Path
        The files' name, without a suffix.
    graph : Graph
        Whose nodes any columns ``source`` and ``target`` name.
    table : pandas.DataFrame
        The answer.
    plot : callable or None
        Draws the figure.
    formats : sequence of str
        Its kinds.
    """
    labels = graph.labels.to_flat_index()
    ends = {x: labels.get_indexer(table[x]) for x in ("source", "target") if x in table}
    export.write_labelled(f"{path}.csv", labels, table, ends)
    with canvas.detached():
        for kind in formats:
            if plot is not None:
                with replacing(f"{path}.{kind}") as file:
                    file.write(canvas.rendered(plot().figure, kind))


def file_prefixes(results: Any) -> dict[Any, str]:
    """Map each axis's key to a distinct file prefix, in characters that any file system takes.

    Parameters
    ----------
    results : Results
        Of a fit, a comparison or a regression.

    Returns
    -------
    dict
    """
    words = [key if x.axis.of_series else x.axis.name for key, x in results.axes.items()]
    names = [
        {"rows": "row", "cols": "col"}.get(key, re.sub(r"\W+", "_", word)).removesuffix("_subject")
        for key, word in zip(results.axes, words, strict=True)
    ]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{name}{k + 1}" for k, name in enumerate(names)]
    return dict(zip(results.axes, names, strict=True))


class _Report:
    """Writes files into a folder, and collects the `top` and the `body` of the page."""

    def __init__(self, folder: Path, formats: Sequence[str], wording: Wording) -> None:
        self._folder, self._formats, self._wording = folder, formats, wording
        self._import_error: MGGMImportError | None = None
        self.top, self.body = list[str](), list[str]()

    def write(self, name: str, content: str | bytes) -> None:
        with replacing(self._folder / name) as file:
            file.write(content.encode() if isinstance(content, str) else content)

    def summarise(self, results: Any) -> Any:
        """Put the notes and the summary, but for its edges, on the page. Return the summary."""
        summary = results.summary().reword(self._wording)
        self.body += [
            _table(x) for x in summary.plain_tables() if "Source" not in (x.headers or ())
        ]
        if items := "".join(_tag("li", self._wording(note.parts)) for note in results.notes):
            self.top += [_tag("h2", "Notes: read these first"), f'<ol class="notes">{items}</ol>']
        return summary

    def edges(self, graph: Graph, comparison: Comparison | None, name: str) -> None:
        """Write a graph's edges as CSV and GraphML, and begin its section with the first few."""
        noun = f"{graph._edge_noun}s"
        table, graphml = f"{name}_{noun}.csv", f"{name}_{noun if comparison else 'graph'}.graphml"
        graph.to_csv(self._folder / table)
        with self._optional_files(graphml):
            graph.to_graphml(self._folder / graphml)
        share = "All" if graph.n_edges <= _MAX_ROWS else f"The first {_MAX_ROWS} of"
        title = f"{share} {graph.n_edges:,} {noun}, the clearest first (all are in {table})"
        if graph.n_tests:
            section = edge_section(graph, comparison, title, _MAX_ROWS)
            listing = _table(section) if graph.n_edges else _tag("p", f"No {noun} were found.")
            self.body += [_tag("h2", graph._heading()), listing]

    def influence(self, graph: Graph, name: str, communities: pd.Series | None) -> None:
        """Write the nodes' expected influence and bridge influence, where they can be tested."""
        of_nodes = _communities_of(graph, communities)
        for kind, groups in ("influence", None), ("bridge_influence", of_nodes):
            (path := self._folder / f"{name}_{kind}.csv").unlink(missing_ok=True)
            if wanted := graph._has_sums and (groups is not None or kind == "influence"):
                export.write_nodes(path, graph.influence(groups))
                title = graph.quantity(f"the sum over all pairs{' of communities' * bool(groups)}")
                self.body.append(_table(_sums(title, graph.total_influence(groups))))
            self.figure(name, kind, partial(graph.plot_influence, groups), wanted)

    def figure(self, prefix: str, kind: str, plot: Callable[[], Any], wanted: bool = True) -> None:
        """Call `plot`, write its figure in each format, and put the figure on the page.

        If the figure is not `wanted`, only remove an earlier run's files.
        """
        name = f"{prefix}_{kind}".removeprefix("_")
        with self._optional_files(*(f"{name}.{ext}" for ext in FORMATS)), canvas.detached():
            if wanted:
                figure = plot().figure
                files = {ext: canvas.rendered(figure, ext) for ext in {*self._formats, "svg"}}
                for ext in self._formats:
                    self.write(f"{name}.{ext}", files[ext])
                caption = _CAPTIONS.get(name, _CAPTIONS[kind])
                is_main = kind in ("graph", "comparison", "regression", "check")
                part = self.top if is_main else self.body
                part.append(_figure(files["svg"], caption, len(self.top + self.body)))

    def finish(self, name: str, title: str, methods: str, command: str) -> None:
        """Write the page. It closes with any `methods`, their references, and any `command`."""
        if self._import_error is not None:
            cause = "GraphML and figures were not all written."
            warn(note := Note.NOT_WRITTEN(cause, "{}", message_of(self._import_error)))
            self.body.append(_tag("p", note))
        text, *references = methods.replace("\n\n", "\n").split("\n")
        closing = [_tag("h2", "Methods"), _tag("p", text)] if text else []
        closing.append(_tag("h2", "References"))
        closing += [_tag("p", x) for x in references or [citation(__version__)]]
        if command:
            closing += [_tag("h2", "The command that made this report"), _tag("pre", command)]
        template = resources.files("mggmfdr._results").joinpath("report.html").read_text("utf-8")
        parts = {"top": self.top, "body": self.body, "closing": closing}
        parts |= {"title": [html.escape(title)], "version": [__version__]}
        self.write(
            name, string.Template(template).substitute({x: "\n".join(y) for x, y in parts.items()})
        )

    @contextmanager
    def _optional_files(self, *names: str) -> Iterator[None]:
        """Remove the named files. If the block lacks an optional package, keep that for a note."""
        # An earlier run's file, if this one does not replace it, would pass for this one's.
        for name in names:
            (self._folder / name).unlink(missing_ok=True)
        try:
            yield
        except MGGMImportError as error:
            self._import_error = error


def _communities_of(graph: Graph, communities: pd.Series | None) -> list[Any] | None:
    """Return each node's community, matching labels as text; or None if any node has none."""
    if communities is None:
        return None
    by_node = dict(zip(map(label_text, communities.index), communities, strict=True))
    nodes = [*map(label_text, graph.labels)]
    return [by_node[node] for node in nodes] if set(nodes) <= set(by_node) else None


def _require_communities_used(results: Results[Any], communities: pd.Series) -> None:
    """Raise an error that says why, if no graph could use the `communities`."""
    graphs, named = [*results.axes.values()], set(map(label_text, communities.index))
    if any(x._has_sums and _communities_of(x, communities) is not None for x in graphs):
        return
    nearest = max(graphs, key=lambda graph: len(named & set(map(label_text, graph.labels))))
    if absent := [label for label in nearest.labels if label_text(label) not in named]:
        raise Refusal.BAD_OPTION(f"The table of communities has no community for {listed(absent)}.")
    nearest._require_sums()


def _error_rate(results: Any, noun: str) -> str:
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


def _tag(name: str, text: str) -> str:
    return f"<{name}>{html.escape(text)}</{name}>"


def _table(content: Section) -> str:
    """Return a summary's table as HTML."""
    if content.paragraphs:
        title = _tag("h3", content.title)
        return "\n".join([title, *(_tag("p", x) for x in content.paragraphs)])

    def line(tag: str, cells: Sequence[str]) -> str:
        aligned = zip(content.aligns, map(html.escape, cells), strict=True)
        row = "".join(f'<{tag} class="{align}">{text}</{tag}>' for align, text in aligned)
        return f"<tr>{row}</tr>"

    lines = [line("th", content.headers)] if content.headers else []
    body = "\n".join(lines + [line("td", cells) for cells in content.lines])
    caption = _tag("caption", content.title)
    return f'<div class="table"><table>{caption}\n{body}</table></div>'


def _sums(title: str, influence: pd.DataFrame) -> Section:
    """Return the DataFrame from `influence` or `total_influence` as text."""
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
    headers = ["", "Estimate", "95% from", "95% to", "P-value", "Adjusted p"]
    return Section(title, headers, lines, "lrrrrr")


def _figure(svg: bytes, caption: str, number: int) -> str:
    """Return an SVG file as an inline figure. `number` must be unique within the page."""
    text = svg.decode()
    # Inline figures share the page's ids, so prefix each id and each reference to one.
    pattern = r'(?<= id=")|(?<=href="#)|(?<=url\(#)'
    text = re.sub(r"<[^>]*>", lambda tag: re.sub(pattern, f"f{number}-", tag[0]), text)
    caption = _tag("figcaption", caption)
    return f"<figure>{text[text.index('<svg') :]}{caption}</figure>"
