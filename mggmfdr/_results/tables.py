"""Summaries as statsmodels tables, in which labels stay text in every format."""

import csv
import html
import io
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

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

    @classmethod
    def of(cls, table: SimpleTable) -> "Table":
        """Take the cells of one of statsmodels' tables."""
        lines = [[str(cell) for cell in row] for row in table]
        return cls(table.title or "", None, lines, "l" * len(lines[0]))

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
        self.tables = [table.simple() for table in tables]
        self._plain = list(zip(self.tables, tables, strict=True))
        numbered = [f"[{number}] {note}" for number, note in enumerate(notes, 1)]
        self._conclusion, self._notes = conclusion, ["Notes:", *numbered] if notes else []
        self.reword(str)

    def reword(self, change: Callable[[str], str]) -> None:
        """Change the wording of the conclusion and the notes."""
        self._conclusion, self._notes = change(self._conclusion), list(map(change, self._notes))
        wrap = partial(textwrap.fill, width=_WIDTH, break_on_hyphens=False)
        lines = [wrap(self._conclusion) + "\n"] * bool(self._conclusion)
        lines += [wrap(note, subsequent_indent="    ") for note in self._notes]
        self._own_text = "\n".join(lines)
        self.extra_txt = self._own_text or None

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add lines at the end, in every format. The notes stay."""
        lines = [etext] if isinstance(etext, str) else etext
        self.extra_txt = "\n".join([self.extra_txt, *lines] if self.extra_txt else lines)

    def _paragraphs(self) -> list[str]:
        """Return our own text unwrapped, and then the lines that the user has added."""
        text = self.extra_txt or ""
        if not text.startswith(self._own_text):
            return text.splitlines()
        added = text.removeprefix(self._own_text).splitlines()
        return [each for each in (self._conclusion, *self._notes, *added) if each]

    def plain_tables(self) -> list[Table]:
        """Return the tables, with any that the user has added, as plain text cells."""
        return [
            next((plain for own, plain in self._plain if own is table), None) or Table.of(table)
            for table in self.tables
        ]

    def as_text(self) -> str:
        """Return the summary as plain text."""
        parts = [table.as_text() for table in self.tables] + [self.extra_txt or ""]
        return "\n".join(line.rstrip() for line in "\n\n".join(parts).rstrip().split("\n"))

    def as_html(self) -> str:
        """Return the summary as HTML."""
        tables = [table.simple(html.escape).as_html() for table in self.plain_tables()]
        return "\n".join(tables + [f"<p>{html.escape(text)}</p>" for text in self._paragraphs()])

    def as_latex(self) -> str:
        """Return the summary as LaTeX that needs no package."""
        texts = [rf"\noindent {text.translate(_LATEX)}" for text in self._paragraphs()]
        return "\n\n".join([table.as_latex() for table in self.plain_tables()] + texts)

    def as_csv(self) -> str:
        """Return the summary as CSV."""
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        for table in self.plain_tables():
            lines = [[table.title], *([table.headers] if table.headers else []), *table.lines, []]
            writer.writerows([spreadsheet_text(cell) for cell in line] for line in lines)
        writer.writerows([spreadsheet_text(text)] for text in self._paragraphs())
        return out.getvalue()
