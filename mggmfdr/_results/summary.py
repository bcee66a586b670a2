"""The summary, as statsmodels tables in which labels stay text in every format."""

import csv
import html
import io
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from mggmfdr import _checks
from mggmfdr._data.prepare import Preparation
from mggmfdr._labels import one_line_texts
from mggmfdr._results.axis import AxisResults
from mggmfdr._storage.export import spreadsheet_text

if TYPE_CHECKING:
    from mggmfdr._results.fit import MatrixGGMResults

_WIDTH = 78
_LATEX = str.maketrans(
    {
        **{char: "\\" + char for char in "&%$#_{}"},
        **{char: "{" + char + "}" for char in "[]*"},  # which \\ would take as its argument
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
    }
)


@dataclass(frozen=True)
class _Table:
    """Plain text cells. `aligns` has an l or an r for each column."""

    title: str
    headers: list[str] | None
    lines: list[list[str]]
    aligns: str

    def simple(self, escape: Callable[[str], str] = str) -> SimpleTable:
        cells = [*([self.headers] if self.headers else []), *self.lines]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        spare = max(0, _WIDTH - sum(widths) - 2 * (len(widths) - 1))
        widths = [width + (spare + k) // len(widths) for k, width in enumerate(widths)]
        # SimpleTable aligns all its headers one way, so they are padded beforehand.
        headers = self.headers and [
            escape(text.ljust(width) if align == "l" else text.rjust(width))
            for text, width, align in zip(self.headers, widths, self.aligns, strict=True)
        ]
        return SimpleTable(
            [[escape(cell) for cell in line] for line in self.lines],
            headers=headers,
            title=escape(self.title),
            txt_fmt={"data_aligns": self.aligns, "colwidths": widths, "colsep": "  "},
        )

    def as_latex(self) -> str:
        def line(cells: list[str]) -> str:
            return " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"

        return "\n".join(
            [
                r"\begin{center}",
                rf"\textbf{{{self.title.translate(_LATEX)}}}\\[2pt]",
                rf"\begin{{tabular}}{{{self.aligns}}}",
                r"\hline",
                *([line(self.headers), r"\hline"] if self.headers else []),
                *map(line, self.lines),
                r"\hline",
                r"\end{tabular}",
                r"\end{center}",
            ]
        )


class _EscapingSummary(Summary):
    """statsmodels' own formats pass markup in a cell straight through."""

    def __init__(self, tables: list[_Table], notes: list[str]) -> None:
        super().__init__()
        self._plain = tables
        self._notes = [f"[{number}] {note}" for number, note in enumerate(notes, 1)]
        self._notes = ["Notes:", *self._notes] if notes else []
        self.tables = [table.simple() for table in tables]
        wrapped = (textwrap.fill(note, _WIDTH, subsequent_indent="    ") for note in self._notes)
        self.extra_txt = "\n".join(wrapped) or None

    def as_text(self) -> str:
        """Return the summary as plain text."""
        parts = [table.as_text() for table in self.tables] + [self.extra_txt or ""]
        return "\n".join(line.rstrip() for line in "\n\n".join(parts).rstrip().split("\n"))

    def as_html(self) -> str:
        """Return the summary as HTML."""
        tables = [table.simple(html.escape).as_html() for table in self._plain]
        return "\n".join(tables + [f"<p>{html.escape(note)}</p>" for note in self._notes])

    def as_latex(self) -> str:
        """Return the summary as LaTeX that needs no package."""
        notes = [rf"\noindent {note.translate(_LATEX)}" for note in self._notes]
        return "\n\n".join([table.as_latex() for table in self._plain] + notes)

    def as_csv(self) -> str:
        """Return the summary as CSV."""
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        for table in self._plain:
            lines = [[table.title], *([table.headers] if table.headers else []), *table.lines, []]
            writer.writerows([spreadsheet_text(cell) for cell in line] for line in lines)
        writer.writerows([note] for note in self._notes)
        return out.getvalue()


def summarize(results: "MatrixGGMResults", preparation: Preparation, max_edges: int) -> Summary:
    """Build the summary."""
    max_edges = _checks.integer("max_edges", max_edges, least=0)
    tables = [_overview(results, preparation), _axes(results)]
    for name, axis in (("row", results.rows), ("column", results.cols)):
        if axis.n_edges and max_edges:
            tables.append(_strongest(name, axis, max_edges))
    return _EscapingSummary(tables, results.notes)


def _overview(results: "MatrixGGMResults", preparation: Preparation) -> _Table:
    transforms = ["log1p"] * preparation.log1p + [f"diff({preparation.diff})"] * (
        preparation.diff > 0
    )
    target = "" if results.joint_alpha is None else f" (target {results.joint_alpha:g})"
    left = {
        "Method:": results.method,
        "Covariance type:": results.cov_type,
        "Correction:": results.correction,
        "Alpha, each axis:": f"{results.alpha:.4g}",
        "Standardized:": "yes" if preparation.standardize else "no",
        "Transform:": ", ".join(transforms) or "none",
    }
    right = {
        "Observations:": str(results.nobs),
        "Effective observations:": f"{results.effective_nobs:.1f}".removesuffix(".0"),
        "Incomplete, dropped:": str(results.n_dropped),
        "Rows x columns:": f"{len(results.rows.labels)} x {len(results.cols.labels)}",
        "Joint edges:": str(results.joint.n_edges),
        "Joint FDP (alpha'):": f"{results.joint.alpha_prime:.3f}{target}",
    }
    lines = [[*a, *b] for a, b in zip(left.items(), right.items(), strict=True)]
    return _Table("Matrix-variate Gaussian graphical model", None, lines, "llll")


def _axes(results: "MatrixGGMResults") -> _Table:
    fields = {"delta": ("delta", "g"), "lambda": ("lam", "g")}
    fields["Variance correction"] = "variance_correction", ".3f"
    if results.method == "mle":
        fields = {"Df residuals": ("df_resid", ".1f")}
    lines = []
    for name, axis in (("Rows", results.rows), ("Columns", results.cols)):
        size = len(axis.labels)
        tuning = [
            "n/a"
            if size == 1 or getattr(axis, field) is None
            else format(getattr(axis, field), spec)
            for field, spec in fields.values()
        ]
        lines.append([name, str(size), str(size * (size - 1) // 2), str(axis.n_edges), *tuning])
    headers = ["Axis", "Nodes", "Tests", "Edges", *fields]
    return _Table("Graphs", headers, lines, "l".ljust(len(headers), "r"))


def _strongest(name: str, axis: AxisResults, most: int) -> _Table:
    def probability(value: float) -> str:
        return "<1e-300" if value < 1e-300 else f"{value:.3g}"

    texts = one_line_texts(axis.labels)
    edges = axis._positional_edges().head(most)
    lines = [
        [
            texts[edge.source],
            texts[edge.target],
            f"{edge.partial_correlation:.3f}",
            f"{edge.tvalue:.2f}",
            probability(edge.pvalue),
            probability(edge.pvalue_corrected),
        ]
        for edge in edges.itertuples()
    ]
    headers = ["Source", "Target", "Partial corr.", "Statistic", "P-value", "Adjusted"]
    caution = "; partial correlations are biased" if axis.df_resid is None else ""
    title = f"Strongest {name} edges ({len(lines)} of {axis.n_edges}{caution})"
    return _Table(title, headers, lines, "llrrrr")
