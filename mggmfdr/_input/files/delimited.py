"""The reader of delimited text (CSV, TSV), which detects the encoding, delimiter and header."""

import codecs
import csv
import itertools
import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input import wide
from mggmfdr._input.cells import typed_table
from mggmfdr._input.files.header import Header
from mggmfdr._input.frames import Table
from mggmfdr._input.layout import SEARCHED_LINES, Layout
from mggmfdr._input.missing import MISSING
from mggmfdr._input.numbers import looks_numeric
from mggmfdr._messages.exceptions import MGGMError
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._typing import Array

_DELIMITERS = (",", ";", "\t", "|", " ")
# Before 3.1, pandas reads only 17 digits of a number, leading zeros included, unless it is asked.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EVERY_DIGIT: dict[str, Any] = {"float_precision": "round_trip"} if _OLD_PANDAS else {}
_QUOTING_ADVICE = "Put quotes round any number or label that contains the delimiter."
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK = 2**20  # bytes or characters to read at a time


def read_delimited(
    path: Path, layout: Layout, sep: str | None, decimal: str | None, encoding: str | None
) -> Table:
    """Return the columns that `layout` names, indexed by line number."""
    with _decoding(path, encoding) as encoding:
        return _read(path, layout, *_find_header(path, layout, sep, encoding), decimal, encoding)


def read_bare_matrix(
    path: Path, layout: Layout, sep: str | None, decimal: str | None, encoding: str | None
) -> Array | None:
    """Return the numbers in a file with no header and no column of labels; or else None.

    Unlike `read_delimited`, this keeps a line whose values are all missing.
    """
    with _decoding(path, encoding) as encoding:
        sep, header, lines = _find_header(path, layout, sep, encoding)
        if not header.absent:
            return None
        body = [fields for line in lines[header.line + 1 :] if any(fields := _split(line, sep))]
        if wide.holds_labels("0", [fields[0] for fields in body], layout):
            return None
        decimal = decimal or ("," if sep != "," and "," in lines[header.line + 1] else ".")
        options = {"sep": r"\s+" if sep == " " else sep, "decimal": decimal, **_EVERY_DIGIT}
        options |= {"na_values": [*MISSING, *layout.codes.texts], "encoding": encoding}
        try:
            frame = pd.read_csv(path, header=None, skiprows=header.line + 1, dtype=float, **options)
        except ValueError:  # the general reader copes with it, or names the line
            return None
    header.positions(str(path))  # which warns of a guess
    return frame.to_numpy()[:, : len(header.fields)]


@contextmanager
def _decoding(path: Path, encoding: str | None) -> Iterator[str]:
    """Yield a file's encoding, and refuse the file if the block cannot decode it."""
    encoding = detect_encoding(path, encoding)
    try:
        _refuse_nul(path, encoding)
        yield encoding
    except UnicodeError as error:
        raise Refusal.ENCODING(
            f"{path} is not valid {encoding} ({error}). Give its encoding, or save it as UTF-8."
        ) from None


def _refuse_nul(path: Path, encoding: str) -> None:
    """Refuse the zero bytes of a damaged file, at which pandas would cut a number short."""
    with path.open(encoding=encoding) as file:
        line = 1
        while text := file.read(_CHUNK):
            if "\0" in text:
                line += text.count("\n", 0, text.index("\0"))
                raise Refusal.DAMAGED_FILE(
                    f"{path} is damaged, or is not a text file: line {line} holds a zero byte. "
                    "Copy it again, or save it as CSV, xlsx, npy or npz."
                )
            line += text.count("\n")


def _split(line: str, sep: str) -> list[str]:
    """Return the fields of a line, or an empty list if it cannot be parsed."""
    try:
        fields = next(csv.reader([line.strip("\r\n ")], delimiter=sep, skipinitialspace=True), [])
    except csv.Error:  # binary, or one endless field
        return []
    # Between spaces, the mark of a comment is no column: it belongs to the first name.
    is_comment = sep == " " and fields[:1] in (["#"], ["%"]) and len(fields) > 1
    return [f"# {fields[1]}", *fields[2:]] if is_comment else fields


def _delimiter_score(sep: str, header: Header, lines: list[str]) -> tuple[Any, ...]:
    """Return a sort key that is highest for the likeliest delimiter, given its best `header`."""
    if header.matches and not header.absent:
        # Spaces split a title into many words, so they count only if they give every name.
        return header.complete or sep != " ", header.score
    # With no name to go by, the right delimiter gives the lines one width, and splits no number.
    widths = [len(fields) for line in lines if any(fields := _split(line, sep))]
    even = np.mean([x > 1 and abs(x - len(header.fields)) <= 1 for x in widths] or [False]) > 0.5
    return even, sep in ";\t|", sep == ",", len(header.fields)


def _find_header(
    path: Path, layout: Layout, sep: str | None, encoding: str
) -> tuple[str, Header, list[str]]:
    """Return the delimiter, the header, and the first lines, in which they were found."""
    sep = "\t" if sep in ("\\t", "tab") else sep
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1):
        raise Refusal.BAD_OPTION(f"sep must be a single character, not {sep!r}.")
    with path.open(encoding=encoding) as file:
        lines = list(itertools.islice(file, 2 * SEARCHED_LINES))
    present = [x for x in _DELIMITERS if x == "," or any(x in line for line in lines)]
    headers = {
        delimiter: Header.best((_split(line, delimiter) for line in lines[:SEARCHED_LINES]), layout)
        for delimiter in ([sep] if sep else present)
    }
    sep = max(headers, key=lambda delimiter: _delimiter_score(delimiter, headers[delimiter], lines))
    return sep, headers[sep], lines


def _read(
    path: Path,
    layout: Layout,
    sep: str,
    header: Header,
    lines: list[str],
    decimal: str | None,
    encoding: str,
) -> Table:
    """Parse the whole file, whose first `lines` hold the `header`."""
    positions = header.positions(str(path))

    body = [fields for line in lines[header.line + 1 :] if any(fields := _split(line, sep))]
    if sep == " " and body and max(map(len, body)) < len(header.fields):
        raise Refusal.BAD_TABLE(
            f"The header on line {header.line + 1} has {len(header.fields)} words, and the lines "
            f"under it have {max(map(len, body))} values. Put quotes round any name with a space."
        )
    shift = int(_has_row_names(body, len(header.fields)))
    positions = {name: position + shift for name, position in positions.items()}
    names = [""] * shift + header.fields
    if layout.wide is not None:
        samples = [[x[k] for x in body if k < len(x)] for k in range(len(names))]
        if len(lines) == 2 * SEARCHED_LINES and not layout.value:
            _fill_empty_samples(samples, path, sep, encoding, layout)
        layout, positions = wide.resolved(layout, names, samples, positions)
    n_columns, values = len(header.fields) + shift, [positions[name] for name in layout.value]
    # One spare field, so that a line that is too long shows instead of being cut or shifted.
    width = max(map(len, [header.fields, *body])) + 1

    def na_texts(name: Hashable) -> list[str]:
        texts = layout.codes.texts if layout.col else layout.codes.of_column(name).texts
        return [*MISSING, *(code for code in texts if not looks_numeric(code))]

    def parse(value_type: type) -> pd.DataFrame:
        """Parse the lines below the header, with the value columns as `value_type`."""
        types: dict[Hashable, Any] = dict.fromkeys(range(width), object)
        # Columns that are not wanted are read all the same, to their first byte, to be counted.
        types.update(dict.fromkeys(set(range(n_columns)) - set(positions.values()), "S1"))
        types.update(dict.fromkeys(values, value_type))
        with path.open(encoding=encoding) as file:
            for _ in range(header.line + 1):
                file.readline()
            missing = {positions[x]: na_texts(x) for x in layout.value if value_type is float}
            return _parse(file, sep, types, missing, header.line + 2)

    cells = None
    if decimal != ",":
        try:
            cells = parse(float)
        except (MGGMError, UnicodeError):
            raise
        except ValueError:  # pandas cannot convert some value, which must then be read as text
            pass
    # If commas are not the delimiter, 1.234 may mean 1234, and only the texts can settle that.
    if cells is None or not (
        decimal or sep == "," or _has_decimal_points(cells[values].to_numpy())
    ):
        cells = parse(object)
    _refuse_extra_fields(cells, n_columns, header)
    frame, source = typed_table(cells, layout, names, positions, header.source(lines), decimal, sep)
    return Table(frame, layout, source)


def _fill_empty_samples(
    samples: list[list[str]], path: Path, sep: str, encoding: str, layout: Layout
) -> None:
    """Add the first cell that has a value to each sample that has none, as of rare comments."""
    empty = {k for k, cells in enumerate(samples) if all(map(layout.codes.cover, cells))}
    with path.open(encoding=encoding) as file:
        for line in itertools.islice(file, 2 * SEARCHED_LINES, None if empty else 0):
            fields = _split(line, sep)
            for k in [k for k in empty if k < len(fields) and not layout.codes.cover(fields[k])]:
                samples[k].append(fields[k])
                empty.remove(k)
            if not empty:
                return


def _parse(
    file: Any, sep: str, types: dict[Hashable, Any], missing: dict[int, list[str]], first_line: int
) -> pd.DataFrame:
    """Read the rest of an open file with pandas, and index it by line number from `first_line`."""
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
        raise Refusal.BAD_TABLE(f"The table has {cause}{place}.", _QUOTING_ADVICE) from None
    return cells.set_axis(pd.RangeIndex(first_line, first_line + len(cells)))


def _has_row_names(body: list[list[str]], width: int) -> bool:
    """Return whether each line starts with a unique name that has no header (R's write.table)."""
    longer = [fields for fields in body if len(fields) == width + 1]
    return (
        len(longer) == len(body)
        and any(fields[-1] for fields in longer)
        and len({fields[0] for fields in longer}) == len(longer)
    )


def _has_decimal_points(values: Any) -> bool:
    """Return whether some value, such as 0.5 or 1.2345, rules out "." as a thousands separator."""
    sizes = np.abs(values[np.isfinite(values)])
    return bool(((sizes > 0) & (sizes < 1)).any() or (sizes.round(3) != sizes).any())


def _refuse_extra_fields(cells: pd.DataFrame, n_columns: int, header: Header) -> None:
    """Raise an error if any line has a non-blank field beyond the first `n_columns`."""
    for position in range(n_columns, cells.shape[1]):
        column = cells[position]
        filled = column.isin([label for label in column.dropna().unique() if label.strip()])
        if filled.any():
            raise Refusal.BAD_TABLE(
                f"Line {filled.idxmax()} has more fields than the {len(header.fields)} of the "
                f"header on line {header.line + 1}.",
                _QUOTING_ADVICE,
            )


def detect_encoding(path: Path, given: str | None) -> str:
    """Return the encoding of the byte-order mark, or else the `given` one, or else a guess."""
    with path.open("rb") as file:
        start = file.read(4096)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if given is not None:
        try:
            return codecs.lookup(given).name
        except LookupError:
            raise Refusal.ENCODING(
                f"Unknown encoding {given!r}; try 'utf-8' or 'cp1252'."
            ) from None
    # In UTF-16, each ASCII character has a zero byte, which comes second if it is little-endian.
    if start.count(0) > len(start) / 8:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"

    chunk = _first_chunk_not_utf8(path)
    if chunk is None:
        return "utf-8"
    word = next(filter(_is_not_utf8, re.split(rb'[,;\t\r\n"]', chunk)))[:60]
    text = chunk.decode(errors="ignore")
    # Are there more valid non-ASCII characters than invalid bytes?
    if len(text) - len(text.encode("ascii", "ignore")) > len(chunk) - len(text.encode()):
        raise Refusal.ENCODING(
            f"{path} is mostly UTF-8, but not at {word.decode(errors='replace')!r}: it mixes two "
            "encodings. Retype that text; or, if the whole file has another encoding, give it."
        )
    # No code page marks itself. Digits are the same in all, so only labels are at stake.
    # These five bytes are undefined in cp1252, whereas Latin-1 decodes every byte.
    encoding = "cp1252" if not re.search(rb"[\x81\x8d\x8f\x90\x9d]", word) else "latin-1"
    Note.ENCODING.warn(
        f"{path.name} is not UTF-8, so it was read as {encoding} (Western European), giving "
        f"{word.decode(encoding)!r}. If labels look wrong, give the encoding, such as cp1251."
    )
    return encoding


def _is_not_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return True
    return False


def _first_chunk_not_utf8(path: Path) -> bytes | None:
    with path.open("rb") as file:
        chunks = iter(lambda: file.read(_CHUNK) + file.readline(), b"")  # split no character
        return next(filter(_is_not_utf8, chunks), None)
