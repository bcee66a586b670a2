"""Write the folder that ``--out`` names: tables, figures, saved results and an HTML page."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mggmfdr._cli import page
from mggmfdr._cli.page import CAPTIONS, error_rate
from mggmfdr._cli.wording import FLAGS
from mggmfdr._messages.exceptions import MGGMImportError
from mggmfdr._messages.kinds import Note, warn
from mggmfdr._messages.labels import joined, label_text
from mggmfdr._messages.message import message_of
from mggmfdr._plots import canvas
from mggmfdr._results.base import Results
from mggmfdr._results.calibration import CalibrationResults
from mggmfdr._results.comparison import ContrastResults
from mggmfdr._results.graphs import FitResults
from mggmfdr._results.influence import SumTests
from mggmfdr._results.pairs import PairTests
from mggmfdr._storage import export
from mggmfdr._support.atomic import replacing

COMMAND = ContextVar("command", default="")
"""The command line that is being run, for the pages to show."""


def summary_text(results: Any, **options: Any) -> str:
    """Return the summary, with its advice in the command line's words."""
    summary = results.summary(**options)
    summary.reword(FLAGS)
    return f"{summary}\n"


def communities_of(axis: SumTests, communities: pd.Series | None) -> list[Any] | None:
    """Return each node's community, matching labels as text; or None if any node has none."""
    if communities is None:
        return None
    by_node = dict(zip(map(label_text, communities.index), communities, strict=True))
    nodes = [*map(label_text, axis.labels)]
    return [by_node[node] for node in nodes] if set(nodes) <= set(by_node) else None


class _Report:
    """Writes files into a folder, and collects the HTML page that shows them together.

    The top of the page has the notes and the main figures. The body starts with the summary, which
    is made with the `options`.
    """

    def __init__(self, folder: Path, formats: Sequence[str], results: Any, **options: Any) -> None:
        self._folder, self._formats = folder, formats
        self._import_error: MGGMImportError | None = None
        summary = results.summary(**options)
        summary.reword(FLAGS)
        tables = summary.plain_tables()
        self._top = page.notes([FLAGS(note.parts) for note in results.notes])
        self._results = results
        self._body = [page.heading("Summary"), *map(page.table, tables)]

    def add_top(self, *parts: str) -> None:
        self._top += parts

    def add(self, *parts: str) -> None:
        self._body += parts

    def write(self, name: str, content: bytes) -> None:
        with replacing(self._folder / name) as file:
            file.write(content)

    def axis(self, axis: PairTests, table: str, graph: str, noun: str) -> None:
        """Write an axis's edges to the files `table` and `graph`, and begin its section."""
        axis.to_csv(self._folder / table)
        with self._optional_files(graph):
            axis.to_graphml(self._folder / graph)
        if axis._pairs.count:
            self.add(page.heading(axis._heading()), page.edges(axis, noun, table))

    def influence(self, axis: SumTests, name: str, communities: pd.Series | None) -> None:
        """Write the nodes' expected influence and bridge influence, where they can be tested."""
        node_communities = communities_of(axis, communities)
        for kind, groups in (("influence", None), ("bridge_influence", node_communities)):
            stem = f"{name}_{kind}"
            wanted = axis._has_sums and (groups is not None or kind == "influence")
            (self._folder / f"{stem}.csv").unlink(missing_ok=True)
            if wanted:
                export.write_nodes(self._folder / f"{stem}.csv", axis.influence(groups))
                pairs = "pairs of communities" if groups else "pairs"
                title = axis._quantity_heading(f"the sum over all {pairs}")
                self.add(page.influence_table(title, axis.total_influence(groups)))
            self.figure(name, kind, partial(axis.plot_influence, groups), wanted)

    def figure(self, prefix: str, kind: str, plot: Callable[[], Any], wanted: bool) -> None:
        """Call `plot`, write its figure in each format, and put the figure on the page.

        If the figure is not `wanted`, only remove an earlier run's files.
        """
        name = f"{prefix}_{kind}".removeprefix("_")
        with self._optional_files(*(f"{name}.{ext}" for ext in canvas.FORMATS)), canvas.detached():
            if wanted:
                figure = plot().figure
                files = {ext: canvas.rendered(figure, ext) for ext in {*self._formats, "svg"}}
                for ext in self._formats:
                    self.write(f"{name}.{ext}", files[ext])
                caption = CAPTIONS.get(name, CAPTIONS[kind])
                add_part = (
                    self.add_top
                    if kind in ("graph", "comparison", "regression", "check")
                    else self.add
                )
                add_part(page.figure(files["svg"], caption, len(self._top + self._body)))

    def finish(self, name: str, title: str, source: Sequence[str]) -> None:
        """Write the page as `name`. It opens with `source`, the sentences on the data's origin."""
        if self._import_error is not None:
            message = Note.NOT_WRITTEN(
                "GraphML and figures were not all written.", "{}", message_of(self._import_error)
            )
            self.add(page.paragraph(message))
            warn(message)
        text = self._results.methods() if isinstance(self._results, Results) else ""
        if text:
            self.write("methods.txt", f"{text}\n".encode())
        parts = [page.paragraph(" ".join(source)), *self._top, *self._body]
        parts += page.provenance(text, COMMAND.get())
        self.write(name, page.page(title, parts).encode())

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


def file_prefixes(results: Any) -> dict[Any, str]:
    """Map each axis's key to a distinct file prefix, in characters that any file system takes."""
    words = [key if x._axis.of_series else x._axis.name for key, x in results.axes.items()]
    names = [
        {"rows": "row", "cols": "col"}.get(key, re.sub(r"\W+", "_", word)).removesuffix("_subject")
        for key, word in zip(results.axes, words, strict=True)
    ]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{name}{k + 1}" for k, name in enumerate(names)]
    return dict(zip(results.axes, names, strict=True))


def write_report(
    results: FitResults, folder: Path, formats: Sequence[str], communities: pd.Series | None = None
) -> None:
    """Write the results, the summary, each axis's edges and figures, and the page."""
    results.save(folder / "results.mggm")
    report = _Report(folder, formats, results, max_edges=0)
    report.write("summary.txt", summary_text(results).encode())
    report.add_top(page.heading("Networks"), page.paragraph(error_rate(results, "edges")))
    for key, name in file_prefixes(results).items():
        axis = results.axes[key]
        report.axis(axis, f"{name}_edges.csv", f"{name}_graph.graphml", "edges")
        has_pairs, has_intervals = axis._pairs.count > 0, axis._statistics.has_errors
        report.figure(name, "graph", axis.plot_graph, has_pairs)
        report.figure(name, "intervals", axis.plot_intervals, has_intervals and axis.n_edges > 0)
        report.influence(axis, name, communities)
        report.figure(name, "heatmap", axis.plot_heatmap, has_pairs)
        report.figure(name, "calibration", axis.plot_calibration, has_pairs)
        report.figure(name, "tuning", axis.plot_tuning, axis._statistics.tuning is not None)
    first, *others = (axis._heading() for axis in results.axes.values())
    title = joined([first, *(name[0].lower() + name[1:] for name in others)])
    report.finish("report.html", title, results._estimate.preparation.source[:1])


def write_comparison(
    comparison: ContrastResults[Any],
    folder: Path,
    formats: Sequence[str],
    communities: pd.Series | None = None,
) -> None:
    """Write the comparison, its differences and figures, and a folder for each set's own fit."""
    on = comparison._comparison.on
    kind, noun = ("regression", "slopes") if on else ("comparison", "differences")
    comparison.save(folder / f"{kind}.mggm")
    report = _Report(folder, formats, comparison, max_edges=0)
    report.write("summary.txt", summary_text(comparison).encode())
    report.add_top(page.heading("Networks"), page.paragraph(error_rate(comparison, noun)))
    for key, name in file_prefixes(comparison).items():
        axis = comparison.axes[key]
        report.axis(axis, f"{name}_{noun}.csv", f"{name}_{noun}.graphml", noun)
        panels = partial(comparison.plot, key)
        report.figure(name, kind, panels, axis._pairs.count > 0)
        report.figure(name, "intervals", axis.plot_intervals, axis.n_edges > 0)
        report.influence(axis, name, communities)
    source = comparison._comparison.estimates[0].preparation.source[:1]
    title = f"Which edges change with {on}" if on else "Which edges differ between the groups"
    report.finish("report.html", title, source)
    for number, results in enumerate(comparison.results.values(), 1):
        (folder / f"set{number}").mkdir(exist_ok=True)
        write_report(results, folder / f"set{number}", formats, communities)


def write_check(check: CalibrationResults, folder: Path, formats: Sequence[str], file: str) -> None:
    """Write the summary, the table, the figure and the page of a calibration check."""
    report = _Report(folder, formats, check)
    report.write("check.txt", summary_text(check).encode())
    report.write("check.csv", check.table.to_csv(index=False, lineterminator="\n").encode())
    report.add_top(page.paragraph(FLAGS(check.verdict.parts)))
    report.figure("", "check", check.plot, True)
    report.finish("check.html", "Sign-flip check of calibration", [f"From {file}."])
