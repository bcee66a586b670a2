"""Summaries as statsmodels tables, in which labels stay text in every format."""

import csv
import html
import io
import textwrap
from collections.abc import Callable
from dataclasses import dataclass

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from mggmfdr._storage.export import spreadsheet_text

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
class Table:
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


class EscapingSummary(Summary):
    """statsmodels' own formats pass markup in a cell straight through."""

    def __init__(self, tables: list[Table], notes: list[str], conclusion: str = "") -> None:
        super().__init__()
        self._plain = tables
        self._notes = [f"[{number}] {note}" for number, note in enumerate(notes, 1)]
        self._notes = [conclusion] * bool(conclusion) + ["Notes:"] * bool(notes) + self._notes
        self.tables = [table.simple() for table in tables]
        wrapped = [textwrap.fill(note, _WIDTH, subsequent_indent="    ") for note in self._notes]
        if conclusion:
            wrapped[0] = textwrap.fill(conclusion, _WIDTH) + "\n"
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
