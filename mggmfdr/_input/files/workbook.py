"""The reader of Excel workbooks (xlsx)."""

import io
import zipfile
from functools import partial
from pathlib import Path

import pandas as pd

from mggmfdr._input import wide
from mggmfdr._input.cells import typed_table
from mggmfdr._input.files.damage import refusing_damage
from mggmfdr._input.files.header import Header
from mggmfdr._input.frames import Table
from mggmfdr._input.layout import SEARCHED_LINES, Layout
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._support import checks

_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"  # the XML namespace of Strict Open XML


def read_workbook(path: Path, layout: Layout, decimal: str | None, sheet: str | None) -> Table:
    """Return the columns that `layout` names, from the one sheet that has them."""
    checks.optional_module("openpyxl", extra="excel", purpose="Reading xlsx")
    guard = partial(
        refusing_damage, f"{path} is a damaged workbook", "Copy it again, or save it as CSV."
    )
    with guard(), zipfile.ZipFile(path) as archive:
        strict = _STRICT in archive.read("xl/workbook.xml")
        # openpyxl stops at a sheet's last row, before the checksum would be compared.
        if broken := archive.testzip():
            raise Refusal.DAMAGED_FILE(f"{broken} has the wrong checksum")
    if strict:
        raise Refusal.FOREIGN_FILE(
            f"{path} is a Strict Open XML workbook, which cannot be read. In Excel, save it as an "
            "ordinary Excel Workbook (.xlsx), or as CSV."
        )
    with guard():
        book = pd.ExcelFile(io.BytesIO(path.read_bytes()), engine="openpyxl")
        if not book.sheet_names:
            raise Refusal.DAMAGED_FILE("it has no worksheet")
    with book:
        if sheet is not None and sheet not in book.sheet_names:
            raise Refusal.UNKNOWN_NAME(
                f"{path} has no sheet {quoted(sheet)}. Its sheets are {listed(book.sheet_names)}."
            )

        def cells_of(name: str, lines: int | None = None) -> pd.DataFrame:
            with guard():
                return pd.read_excel(
                    book, name, header=None, nrows=lines, dtype=object, na_filter=False
                )

        headers = {
            name: Header.best(cells_of(name, SEARCHED_LINES).to_numpy().tolist(), layout)
            for name in (book.sheet_names if sheet is None else [sheet])
        }
        complete = [name for name, header in headers.items() if header.complete and header.fields]
        if len(complete) > 1:
            raise Refusal.AMBIGUOUS(
                f"The sheets {listed(complete)} of {path} all have these columns.",
                "Choose one with {option:sheet}.",
            )
        name = max(headers, key=lambda name: headers[name].score)
        header = headers[name]
        positions = header.positions(f"Sheet {quoted(name)} of {path}")
        cells = cells_of(name)
        source = header.source(cells.head(header.line + 1).to_numpy())
        source = source.without([x for x in book.sheet_names if x != name], "other sheet")
    cells = cells.set_axis(cells.index + 1).iloc[header.line + 1 :]  # numbered as in Excel
    if layout.wide is not None:
        samples = [column[column != ""].head(SEARCHED_LINES) for _, column in cells.items()]
        layout, positions = wide.resolved(layout, header.fields, samples, positions)
    frame, source = typed_table(cells, layout, header.fields, positions, source, decimal, None)
    return Table(frame, layout, source)
