"""Delimited text, such as CSV and TSV."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from mggmfdr._input.files.header import QUOTING, Header, Reading, find_header, table_of
from mggmfdr._input.missing import is_gap
from mggmfdr._input.table import Table
from mggmfdr.labels import quoted
from mggmfdr.messages import Advice, Note, Refusal

# With a free choice, charset-normalizer garbles short Spanish.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_FIRST_CHARACTERS, _FIRST_LINES, _CHUNK_CELLS = 2**12, 8, 2**22
# What a number would not keep: a word, the zeros of 007, or all the digits of a long ID.
_LABEL = re.compile(r"[^\W\d]|0\d+$|\d{16,}$")
# A number in which the mark cannot separate thousands.
_FRACTIONS = {
    x: re.compile(rf"(?m)^[-+]?(?![1-9]\d{{0,2}}[{x}]\d{{3}}$)\d*[{x}]\d+([eE][-+]?\d+)?$")
    for x in ".,"
}
# Before 3.1, pandas reads only 17 digits of a number, leading zeros included, unless it is asked.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)


def read_text(path: Path, content: bytes, options: Reading) -> Table:
    """Read a file's `content`. Columns of plain numbers become numbers, and the others text."""
    encoding = _encoding(path, content, options.encoding)
    try:
        with io.TextIOWrapper(io.BytesIO(content), encoding) as file:
            return _read(file, content, options)
    except UnicodeError as error:
        cause = f"{path} is not valid {encoding} ({error})."
        raise Refusal.ENCODING(cause, "Give its {encoding}, or save it as UTF-8.") from None
    except csv.Error as error:
        raise Refusal.BAD_TABLE(f"{path} cannot be split into fields ({error}).", QUOTING) from None


def _encoding(path: Path, content: bytes, given: str | None) -> str:
    """Return the file's encoding. Refuse one that is no text, or is damaged."""
    if not given and b"\0" not in content:
        # charset-normalizer takes valid UTF-8 for Windows-1252 if it has many minus signs.
        with suppress(UnicodeDecodeError):
            content.decode()
            return "utf-8-sig"
    from charset_normalizer import from_bytes  # which is slow to import

    match = None if given else from_bytes(content, cp_isolation=_ENCODINGS).best()
    try:
        name = codecs.lookup(given or (match.encoding if match else "ascii")).name
    except LookupError:
        raise Refusal.ENCODING(f"Unknown encoding {given!r}; try 'utf-8' or 'cp1252'.") from None
    # pandas would cut a number short at a zero byte.
    if b"\0" in content and not name.startswith(("utf-16", "utf-32")):
        raise Refusal.DAMAGED_FILE(
            f"{path} holds zero bytes, so it is damaged or is no text file. Copy it again, give it "
            "the suffix of its format, or save it as CSV, xlsx, Parquet, npy or npz."
        )
    if not (given or match):
        cause = f"{path} is not in UTF-8, UTF-16 or Windows-1252, or it mixes two encodings."
        raise Refusal.ENCODING(cause, "Give its own, as in {}.", Advice("encoding", "cp1251"))
    if name == "cp1252" and not given:
        word = re.search(r"[\w ]{0,20}[^\0-\x7f][\w ]{0,20}", str(match))
        Note.ENCODING.warn(
            f"{path.name} is not UTF-8, so it was read as cp1252 (Western European), giving "
            f"{quoted(word and word[0])}. If labels look wrong, give the encoding, such as cp1251."
        )
    return "utf-8-sig" if name == "utf-8" else name


def _delimiter(text: str, options: Reading) -> str:
    if options.sep:
        return "\t" if len(options.sep) > 1 else options.sep
    present = "".join(x for x in ",;\t| " if x in text) or ","
    if len(present) > 1 and present not in options.delimiters:
        from clevercsv import Detector  # which is slow to import

        dialect = Detector().detect(text, delimiters=list(present))
        options.delimiters[present] = (dialect and dialect.delimiter) or present[0]
    return options.delimiters.get(present, present)


def _records(lines: Iterable[str], sep: str) -> Any:
    # Between spaces, the mark of a comment is no column: it belongs to the first name.
    lines = (
        (re.sub(r"^[#%] +", "#\xa0", x.strip(" \n")) + "\n" for x in lines) if sep == " " else lines
    )
    return csv.reader(lines, delimiter=sep, skipinitialspace=True)


def _read(file: TextIO, content: bytes, options: Reading) -> Table:
    """Find the header and the kinds of the columns in the first lines, and then parse them all."""
    lines = [*file.readlines(_FIRST_CHARACTERS), *itertools.islice(file, _FIRST_LINES)]
    sep = _delimiter("".join(lines), options)
    reader, records, ends = _records(lines, sep), list[list[str]](), [0]
    for record in reader:
        records.append(record)
        ends.append(reader.line_num)
    header = find_header(records, options)
    body = [record for record in records[header.start :] if any(record)]
    if sep == " " and body and max(map(len, body)) < len(header.names):
        raise Refusal.BAD_TABLE(
            f"The header on line {header.line} has {len(header.names)} words, and the lines under "
            f"it have {max(map(len, body))} values. Put quotes round any name with a space."
        )
    # One spare field, so that a line that is too long shows, and is not cut or shifted.
    width = max([len(header.names), *map(len, body)]) + 1
    columns = list(itertools.zip_longest(*body, [""] * width, fillvalue=""))
    labels = _label_columns(columns, header, options)
    numbers = [cell for k, cells in enumerate(columns) if k not in labels for cell in cells]
    sample = "\n".join(numbers)
    marks = [x for x in ".," if x in sample and _FRACTIONS[x].search(sample)]
    decimal = options.decimal or (marks[0] if len(marks) == 1 else None)
    # Until the mark is known, a column with either stays text.
    mark = decimal or ("." if sep == "," else sep)
    gaps = (
        {k: [""] if k in labels else options.gaps for k in range(width)} if labels else options.gaps
    )
    is_exact = _OLD_PANDAS and (max(map(len, numbers)) > 15 or b"0" * 12 in content)

    def rest() -> TextIO:
        file.seek(0)
        for _ in range(ends[header.start]):
            file.readline()
        return file

    cells = _parse(
        rest(),
        header.start,
        sep=r"\s+" if sep == " " else sep,
        decimal="~" if mark == sep else mark,
        names=range(width),
        dtype=dict.fromkeys(labels, "category") or None,
        na_values=gaps,
        chunksize=max(_CHUNK_CELLS // width, 1),
        **({"float_precision": "round_trip"} if is_exact else {}),
    )
    blank = []
    if cells[0].hasnans and cells.isna().all(axis=1).any():
        # A line of missing values may be a skipped occasion, which a blank line is not.
        numbered = zip(cells.index, _records(rest(), sep), strict=False)
        blank = [line for line, record in numbered if record in ([], [""])]
    return replace(table_of(cells, header, options, blank), decimal=decimal, has_points=sep == ",")


def _parse(file: TextIO, above: int, **options: Any) -> pd.DataFrame:
    """Read the rest of a file, with so many records `above` it, and index it by line number."""
    plain = {"keep_default_na": False, "skip_blank_lines": False, "low_memory": False}
    try:
        chunks = list(pd.read_csv(file, skipinitialspace=True, **plain, **options))
    except pd.errors.ParserError as error:
        line = re.search(r"(?:line|row) (\d+)", str(error))
        cause = "too many fields" if "fields" in str(error) else "a quote that is never closed"
        place = f" near line {int(line[1]) + above}" if line else ""
        raise Refusal.BAD_TABLE(f"The table has {cause}{place}.", QUOTING) from None
    # pandas would turn categories that differ between the chunks into an object for each cell.
    for k in (options["dtype"] or ()) if len(chunks) > 1 else ():
        levels = pd.Index(np.concatenate([x[k].cat.categories for x in chunks])).unique()
        for chunk in chunks:
            chunk[k] = chunk[k].cat.set_categories(levels)
    cells = pd.concat(chunks) if len(chunks) > 1 else chunks[0]
    cells.index = pd.RangeIndex(above + 1, above + 1 + len(cells))
    return cells


def _label_columns(columns: list[tuple[str, ...]], header: Header, options: Reading) -> set[int]:
    """Return the positions of the columns that must keep their spelling."""
    named, values = set(options.labels), set(options.values)
    return {
        k
        for k, (name, cells) in enumerate(zip(header.names, columns, strict=False))
        if name in named
        or (name not in values and any(not is_gap(x) for x in filter(_LABEL.match, cells)))
    }
