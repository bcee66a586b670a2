"""A statsmodels `Summary` that escapes the user's labels in HTML, LaTeX and CSV."""

import csv
import html
import io
import textwrap
from collections.abc import Callable, Sequence
from functools import partial

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from mggmfdr._results.summary import Section, prose
from mggmfdr._storage.export import spreadsheet_text
from mggmfdr.messages import PYTHON, Message, Wording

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


def _plain(table: SimpleTable) -> Section:
    """Convert a statsmodels table to one of plain text cells."""
    lines = [[str(cell) for cell in row] for row in table]
    return Section(table.title or "", None, lines, "l" * len(lines[0]))


def _simple(table: Section, escape: Callable[[str], str] = str) -> SimpleTable:
    """Convert to a statsmodels table, with its columns widened to fill `_WIDTH`."""
    cells = [*([table.headers] if table.headers else []), *table.lines]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    spare = max(0, _WIDTH - sum(widths) - 2 * (len(widths) - 1))
    widths = [width + (spare + k) // len(widths) for k, width in enumerate(widths)]
    # SimpleTable aligns all its headers one way, so they are padded beforehand.
    headers = table.headers and [
        escape(text.ljust(width) if align == "l" else text.rjust(width))
        for text, width, align in zip(table.headers, widths, table.aligns, strict=True)
    ]
    return SimpleTable(
        [[escape(cell) for cell in line] for line in table.lines],
        headers=headers,
        title=escape(table.title),
        txt_fmt={"data_aligns": table.aligns, "colwidths": widths, "colsep": "  "},
    )


def _latex(table: Section) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"

    return "\n".join(
        [
            r"\begin{center}",
            rf"\textbf{{{table.title.translate(_LATEX)}}}\\[2pt]",
            rf"\begin{{tabular}}{{{table.aligns}}}",
            r"\hline",
            *([line(table.headers), r"\hline"] if table.headers else []),
            *map(line, table.lines),
            r"\hline",
            r"\end{tabular}",
            r"\end{center}",
        ]
    )


class EscapingSummary(Summary):
    """A summary whose every format is rewritten, since statsmodels' own do not escape markup."""

    def __init__(
        self, tables: list[Section], notes: list[Message], conclusion: Message | None = None
    ) -> None:
        super().__init__()
        self._messages = tables, notes, conclusion
        self.reword(PYTHON)

    def reword(self, wording: Wording) -> "EscapingSummary":
        """Word the choices, the conclusion and the notes for an interface. Return the summary."""
        tables, notes, conclusion = self._messages
        tables = [
            prose(x.title, [wording(getattr(text, "parts", [text])) for text in x.paragraphs])
            if x.paragraphs
            else x
            for x in tables
        ]
        self.tables = [_simple(table) for table in tables]
        self._originals = list(zip(self.tables, tables, strict=True))
        numbered = [f"[{number}] {wording(note.parts)}" for number, note in enumerate(notes, 1)]
        self._notes = ["Notes:", *numbered] if notes else []
        self._conclusion = wording(conclusion.parts) if conclusion else ""
        wrap = partial(textwrap.fill, width=_WIDTH, break_on_hyphens=False)
        lines = [wrap(self._conclusion) + "\n"] if self._conclusion else []
        lines += [wrap(note, subsequent_indent="    ") for note in self._notes]
        self._wrapped_notes = "\n".join(lines)
        self.extra_txt = self._wrapped_notes or None
        return self

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add lines at the end, in every format. The notes stay."""
        lines = [etext] if isinstance(etext, str) else etext
        self.extra_txt = "\n".join([self.extra_txt, *lines] if self.extra_txt else lines)

    def _paragraphs(self) -> list[str]:
        """Return the conclusion and the notes unwrapped, and then any lines that the user added."""
        text = self.extra_txt or ""
        if not text.startswith(self._wrapped_notes):
            return text.splitlines()
        added = text.removeprefix(self._wrapped_notes).splitlines()
        return [line for line in (self._conclusion, *self._notes, *added) if line]

    def plain_tables(self) -> list[Section]:
        """Return the tables, with any that the user has added, as plain text cells."""
        originals = {id(simple): plain for simple, plain in self._originals}
        return [originals.get(id(table)) or _plain(table) for table in self.tables]

    def as_text(self) -> str:
        """Return the summary as plain text."""
        parts = [table.as_text() for table in self.tables] + [self.extra_txt or ""]
        return "\n".join(line.rstrip() for line in "\n\n".join(parts).rstrip().split("\n"))

    def as_html(self) -> str:
        """Return the summary as HTML."""
        tables = [_simple(table, html.escape).as_html() for table in self.plain_tables()]
        return "\n".join(tables + [f"<p>{html.escape(text)}</p>" for text in self._paragraphs()])

    def as_latex(self) -> str:
        """Return the summary as LaTeX that needs no package."""
        texts = [rf"\noindent {text.translate(_LATEX)}" for text in self._paragraphs()]
        return "\n\n".join([*map(_latex, self.plain_tables()), *texts])

    def as_csv(self) -> str:
        """Return the summary as CSV."""
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        for table in self.plain_tables():
            lines = [[table.title], *([table.headers] if table.headers else []), *table.lines, []]
            writer.writerows([spreadsheet_text(cell) for cell in line] for line in lines)
        writer.writerows([spreadsheet_text(text)] for text in self._paragraphs())
        return out.getvalue()
