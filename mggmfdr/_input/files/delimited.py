"""CSV, TSV and their relatives."""

import csv
import itertools
import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input import wide
from mggmfdr._input.cells import typed_table
from mggmfdr._input.files.encoding import detect_encoding
from mggmfdr._input.files.header import Header
from mggmfdr._input.frames import Table
from mggmfdr._input.layout import SEARCHED_LINES, Layout
from mggmfdr._input.missing import MISSING
from mggmfdr._input.numbers import looks_numeric
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import message_of

_DELIMITERS = (",", ";", "\t", "|", " ")
# Before 3.1, pandas reads only 17 digits of a number, leading zeros included, unless it is asked.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EVERY_DIGIT = {"float_precision": "round_trip"} if _OLD_PANDAS else {}
_QUOTING = "Put quotes round any number or label that contains the delimiter."


def read_delimited(
    path: Path, layout: Layout, sep: str | None, decimal: str | None, encoding: str | None
) -> Table:
    """Return the columns that `layout` names, indexed by line number."""
    sep = "\t" if sep in ("\\t", "tab") else sep
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1):
        raise Refusal.BAD_OPTION(f"sep must be a single character, not {sep!r}.")
    encoding = detect_encoding(path, encoding)
    try:
        _refuse_nul(path, encoding)
        return _read(path, layout, sep, decimal, encoding)
    except UnicodeError as error:
        raise Refusal.ENCODING(
            f"{path} is not valid {encoding} ({error}). Give its encoding, or save it as UTF-8."
        ) from None


def _refuse_nul(path: Path, encoding: str) -> None:
    """Refuse the zero bytes of a damaged file, at which pandas would cut a number short."""
    with path.open(encoding=encoding) as file:
        line = 1
        while text := file.read(2**20):
            if "\0" in text:
                line += text.count("\n", 0, text.index("\0"))
                raise Refusal.DAMAGED_FILE(
                    f"{path} is damaged, or is not a text file: line {line} holds a zero byte. "
                    "Copy it again, or save it as CSV, xlsx, npy or npz."
                )
            line += text.count("\n")


def _split(line: str, sep: str) -> list[str]:
    try:
        return next(csv.reader([line.strip("\r\n ")], delimiter=sep, skipinitialspace=True), [])
    except csv.Error:  # binary, or one endless field
        return []


def _plausibility(sep: str, header: Header, lines: list[str]) -> tuple[Any, ...]:
    if header.matches:
        # Spaces split a title into many words, so they count only if they give every name.
        return header.complete or sep != " ", header.merit
    # With no name to go by, the right delimiter gives the lines one width, and splits no number.
    widths = [len(fields) for line in lines if any(fields := _split(line, sep))]
    even = np.mean([x > 1 and abs(x - len(header.fields)) <= 1 for x in widths] or [False]) > 0.5
    return even, sep in ";\t|", sep == ",", len(header.fields)


def _read(path: Path, layout: Layout, sep: str | None, decimal: str | None, encoding: str) -> Table:
    with path.open(encoding=encoding) as file:
        lines = list(itertools.islice(file, 2 * SEARCHED_LINES))
    headers = {
        each: Header.best((_split(line, each) for line in lines[:SEARCHED_LINES]), layout)
        for each in ([sep] if sep else _DELIMITERS)
    }
    sep = max(headers, key=lambda each: _plausibility(each, headers[each], lines))
    header = headers[sep]
    if layout.folder and not header.matches and _is_data(header.fields):
        header = Header(header.line - 1, [str(k) for k in range(len(header.fields))], {})
    positions = header.positions(str(path))

    body = [fields for line in lines[header.line + 1 :] if any(fields := _split(line, sep))]
    shift = int(_has_row_names(body, len(header.fields)))
    positions = {name: position + shift for name, position in positions.items()}
    names = [""] * shift + header.fields
    if layout.wide is not None:
        samples = [[x[k] for x in body if k < len(x)] for k in range(len(names))]
        layout, positions = wide.resolved(layout, names, samples, positions)
    headed, values = len(header.fields) + shift, [positions[name] for name in layout.value]
    # One spare field, so that a line that is too long shows instead of being cut or shifted.
    width = max(map(len, [header.fields, *body])) + 1

    codes = [*MISSING, *(code for code in layout.codes.texts if not looks_numeric(code))]

    def parse(value_type: type) -> pd.DataFrame:
        types: dict[Hashable, Any] = dict.fromkeys(range(width), object)
        # Columns that are not wanted are read all the same, to their first byte, to be counted.
        types.update(dict.fromkeys(set(range(headed)) - set(positions.values()), "S1"))
        types.update(dict.fromkeys(values, value_type))
        with path.open(encoding=encoding) as file:
            for _ in range(header.line + 1):
                file.readline()
            missing = dict.fromkeys(values if value_type is float else [], codes)
            return _parse(file, sep, types, missing, header.line + 2)

    cells = None
    if decimal != ",":
        try:
            cells = parse(float)
        except ValueError as error:
            if isinstance(error, UnicodeError) or message_of(error).code == Refusal.BAD_TABLE.code:
                raise
            # Otherwise some value needs the slower, more forgiving reader.
    if cells is None or not (decimal or sep == "," or _proves_points(cells[values].to_numpy())):
        cells = parse(object)
    _refuse_extra_fields(cells, headed, header)
    frame, source = typed_table(cells, layout, names, positions, header.source(lines), decimal, sep)
    return Table(frame, layout, source)


def _is_data(fields: list[str]) -> bool:
    """Recognise the first line of a bare matrix: all numbers, and not all whole ones."""
    return all(map(looks_numeric, fields)) and not all(map(str.isdecimal, fields))


def _parse(
    file: Any, sep: str, types: dict[Hashable, Any], missing: dict[int, list[str]], first_line: int
) -> pd.DataFrame:
    try:
        cells = pd.read_csv(
            file,
            sep=r"\s+" if sep == " " else sep,
            header=None,
            names=range(len(types)),
            dtype=types,
            keep_default_na=False,
            na_values=missing,
            skipinitialspace=True,
            skip_blank_lines=False,
            **_EVERY_DIGIT,
        )
    except pd.errors.ParserError as error:
        line = re.search(r"(?:line|row) (\d+)", str(error))
        cause = "too many fields" if "fields" in str(error) else "a quote that is never closed"
        place = f" near line {int(line[1]) + first_line - 1}" if line else ""
        raise Refusal.BAD_TABLE(f"The table has {cause}{place}.", _QUOTING) from None
    return cells.set_axis(pd.RangeIndex(first_line, first_line + len(cells)))


def _has_row_names(body: list[list[str]], width: int) -> bool:
    """Recognise R's write.table, whose lines start with a unique name that has no header."""
    longer = [fields for fields in body if len(fields) == width + 1]
    return (
        len(longer) == len(body)
        and any(fields[-1] for fields in longer)
        and len({fields[0] for fields in longer}) == len(longer)
    )


def _proves_points(values: Any) -> bool:
    """Say whether some value could not have been an integer with a thousands point."""
    sizes = np.abs(values[np.isfinite(values)])
    return bool(((sizes > 0) & (sizes < 1)).any() or (sizes.round(3) != sizes).any())


def _refuse_extra_fields(cells: pd.DataFrame, headed: int, header: Header) -> None:
    for position in range(headed, cells.shape[1]):
        column = cells[position]
        filled = column.isin([label for label in column.dropna().unique() if label.strip()])
        if filled.any():
            raise Refusal.BAD_TABLE(
                f"Line {filled.idxmax()} has more fields than the {len(header.fields)} of the "
                f"header on line {header.line + 1}.",
                _QUOTING,
            )
