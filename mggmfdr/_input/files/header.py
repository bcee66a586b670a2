"""What is asked of a file, and how its first lines give the names of its columns."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from statistics import median_high

import numpy as np
import pandas as pd

from mggmfdr._input.missing import MISSING, is_gap
from mggmfdr._input.table import Source, Table
from mggmfdr._input.times import are_years
from mggmfdr._input.values import any_number, is_number
from mggmfdr.labels import as_list, folded, listed, tidy
from mggmfdr.messages import Advice, Refusal
from mggmfdr.options import FileOptions

# --------------------------------------------------------------------------------------------------
# The user's options for reading a file.


@dataclass(frozen=True)
class Reading(FileOptions):
    """The user's options, and what the model knows of the table.

    Attributes
    ----------
    labels, values
        The names of the columns that hold labels, which keep their spelling, and numbers.
    only_those
        Whether no other column is needed yet.
    gaps
        The spellings of a missing number.
    begin_alike
        For a folder, says whether its files all have the same first line.
    delimiters
        The delimiter that was found for each set of candidates, which a folder's files share.
    """

    labels: Sequence[Hashable] = ()
    values: Sequence[Hashable] = ()
    only_those: bool = False
    gaps: Sequence[str] = MISSING
    begin_alike: Callable[[], bool] | None = None
    delimiters: dict[str, str] = field(default_factory=dict)

    @property
    def names(self) -> list[Hashable]:
        """Every column that the user has named."""
        return [*self.labels, *self.values]

    def allow(self, path: Path, kind: str, *names: str) -> None:
        """Refuse any options but those `names`, which are all that this `kind` of file can use."""
        options = [x.name for x in fields(FileOptions)]
        if given := [x for x in options if x not in names and getattr(self, x) is not None]:
            raise Refusal.BAD_OPTION(f"{path} is {kind}: leave out {', '.join(given)}.")


# --------------------------------------------------------------------------------------------------
# The table among the records of a text file or a worksheet: its header, and its lines of data.

QUOTING = "Put quotes round any number or label that contains the delimiter."
_COMMENT = re.compile(r"#\s+(?!of\b)")  # as numpy.savetxt puts before the first name
_CHANCE = 1e-4  # that a line of data holds only whole numbers, below which such a line is names
_MOST_FOOTNOTES = 50


@dataclass(frozen=True)
class Header:
    """The `names` of a table's columns, and the position `start` of its first record of data.

    `titles` are the numbers of the lines above it that hold anything. `line` is its own number,
    counted from 1, or 0 if the table has no header.
    """

    names: list[Hashable]
    start: int
    titles: list[int]
    line: int


def find_header(records: Sequence[Sequence[str]], options: Reading) -> Header:
    """Find the header among a file's first `records`."""
    rows = [_trimmed(record) for record in records]
    comments = {k for k, row in enumerate(rows) if row and _COMMENT.match(row[0])}
    for k in comments:
        rows[k][0] = _COMMENT.sub("", rows[k][0], 1)
    if not any(row for k, row in enumerate(rows) if k not in comments):
        raise Refusal.BAD_TABLE("The file is empty, or holds only comments.")
    line = None if options.header is False else _line_with(options.names, rows)
    first = _first_full_line(rows, records, comments) if line is None else line
    if line is None and options.header is not False:
        above = [tidy(x) for x in rows[first - 1]] if first else []
        # R writes no name above its row names, and NumPy writes the names as a comment.
        fits = len(above) == len(rows[first]) if first - 1 in comments else len(above) > 1
        fits &= all(any_number(x) is None for x in above if x)
        body = [row for row in rows[first + 1 :] if row]
        verdict = _holds_names(rows[first], body, None if fits else options.begin_alike)
        if fits and not verdict and (not options.header or len(above) >= len(rows[first]) - 1):
            line = first - 1
        elif verdict or options.header:
            line = first
        elif verdict is None:
            raise Refusal.AMBIGUOUS(
                f"Line {first + 1}, which begins {', '.join(rows[first][:4])}, could hold data, or "
                "numbers that name the columns.",
                "Pass {} if it holds names, or {} if it holds data.",
                Advice("header", True),
                Advice("header", False),
            )
    titles = [k + 1 for k in range(first if line is None else line) if rows[k]]
    if line is None:
        return Header(list(range(max(map(len, rows[first:])))), first, titles, 0)
    names = _names(rows[line], [row for row in rows[line + 1 :] if row])
    return Header(spelled_as(options.names, names), line + 1, titles, line + 1)


def _trimmed(record: Sequence[str]) -> list[str]:
    """Return a record without the empty fields at its end."""
    row = list(record)
    while row and not tidy(row[-1]):
        row.pop()
    return row


def _line_with(names: Sequence[Hashable], rows: list[list[str]]) -> int | None:
    """Return the first line that has the most of the `names`, or None if none has any."""
    wanted, found = {folded(x) for x in names if any_number(str(x)) is None}, [0]
    for row in rows if wanted else ():
        found.append(len(wanted.intersection(map(folded, row))))
        if found[-1] == len(wanted):
            break
    return int(np.argmax(found)) - 1 if any(found) else None


def _first_full_line(
    rows: list[list[str]], records: Sequence[Sequence[str]], comments: set[int]
) -> int:
    """Return the first line that is shaped like those of the table, which a title is not."""
    lines = [k for k, row in enumerate(rows) if row and k not in comments]
    counts = Counter(len(rows[k]) for k in lines)
    width = median_high(len(rows[k]) for k in lines if counts[len(rows[k])] > 1 or len(lines) < 9)
    filled = {k: len(rows[k]) - rows[k].count("") for k in lines}
    usual = median_high(filled[k] for k in lines if len(rows[k]) >= width)
    most = max(len(records[k]) for k in lines[len(lines) // 2 :])

    def is_full(k: int) -> bool:
        numbers = (any_number(x) is not None for x in rows[k] if not is_gap(x))
        is_wide = len(rows[k]) >= width and 2 * filled[k] > usual and len(rows[k]) <= most
        return is_wide or (len(records[k]) >= width and 2 * sum(numbers) > filled[k])

    return next(filter(is_full, lines), lines[0])


def _holds_names(
    row: list[str], body: list[list[str]], begin_alike: Callable[[], bool] | None
) -> bool | None:
    """Say whether a table's first line holds names, and not data. None means that it may be either.

    A word above a column of numbers is a name. A line of numbers is data if it is like the rest.
    In a folder, it is names if the files all `begin_alike`.
    """
    columns = []
    for k, cell in enumerate(row):
        cells = (line[k] for line in body if k < len(line) and not is_gap(line[k]))
        if any_number(next(cells, "")) is not None:
            if not is_gap(cell) and any_number(cell) is None:
                return True
            columns.append(k)
    if not columns:
        return True
    # pandas leaves the cell above its index empty.
    above_index = not row[0] and len({line[0] for line in body} - {""}) == len(body)
    columns = [k for k in columns if k or not above_index]
    first = np.array([any_number(row[k]) for k in columns], dtype=float)
    if np.isnan(first).any() or len(set(first)) < max(len(first), 1):
        return False
    if begin_alike is not None:
        return begin_alike()
    table = [[any_number(x[k]) if k < len(x) else None for k in columns] for x in body]
    first, rest = (np.array(x, dtype=float).clip(-1e100, 1e100) for x in (first, table))
    steps = np.diff(first)
    is_whole, share = not (first % 1).any(), np.mean(rest[np.isfinite(rest)] % 1 == 0)
    rises = len(first) > 1 and (steps > 0).all() and not (np.diff(rest) > 0).all(axis=1).any()
    if is_whole and (above_index or max(share, 1 / rest.size) ** len(first) < _CHANCE):
        return True
    if rises and (len(first) >= 8 or (is_whole and are_years(first))):
        return True
    low, high = np.nanmin(rest, axis=0), np.nanmax(rest, axis=0)
    is_far = np.mean((first < 2 * low - high) | (first > 2 * high - low)) > 0.5
    is_even = len(first) > 2 and np.allclose(steps, steps[0])
    return None if is_whole or rises or is_far or is_even else False


def _names(row: list[str], body: list[list[str]]) -> list[Hashable]:
    """Return the names in a header, with an empty one for R's row names."""
    names = [tidy(x) for x in row]
    longer = [line[0] for line in body if len(line) == len(names) + 1]
    if 2 * len(longer) > len(body) and len(set(longer)) == len(longer):
        names.insert(0, "")
    numbers = range(len(names) - (names[0] == ""))
    if names[names[0] == "" :] == list(map(str, numbers)):  # as pandas saves a bare array
        return [*names[: names[0] == ""], *numbers]
    return list(names)


def spelled_as(wanted: Sequence[Hashable], names: Sequence[Hashable]) -> list[Hashable]:
    """Return a file's `names` as the user spells them, which may differ in case and spaces."""
    known = set(names)
    spellings = {folded(name): name for name in wanted if name not in known}
    kept = set(wanted)
    return [x if x in kept or not spellings else spellings.get(folded(x), x) for x in names]


def table_of(
    cells: pd.DataFrame, header: Header, options: Reading, blank: Sequence[int] = ()
) -> Table:
    """Return the `cells` under a `header` as a table, without what is plainly no data.

    They are indexed by line number, and NaN where they are empty. The `blank` lines have no fields.
    """
    source, skipped = (
        Source().without(header.titles, "line", "above the header"),
        options.skip_lines,
    )
    if absent := [line for line in as_list(skipped) if line not in cells.index]:
        advice = "{skip_lines} names {}, which are not lines under the header."
        raise Refusal.BAD_OPTION("", advice, listed(absent))
    footnotes, width = _footnotes(cells), len(header.names)
    # The header recurs where files were joined.
    texts = [k for k, dtype in enumerate(cells.dtypes.tolist()[:width]) if dtype.kind == "O"]
    named = [k for k in texts if header.names[k] and any_number(str(header.names[k])) is None]
    repeated = cells if named else cells.iloc[:0]
    for k in named:
        repeated = repeated[repeated[k].isin([header.names[k]])]
    for lines, why in (
        (as_list(skipped), "skipped as asked"),
        (repeated.index, "repeating the header"),
        (footnotes, "below the table"),
    ):
        if len(lines):
            cells, source = cells.drop(lines, errors="ignore"), source.without(lines, "line", why)
    cells = cells.drop(blank, errors="ignore") if blank else cells
    end = len(cells)
    while end and pd.isna(cells.iat[end - 1, 0]) and cells.iloc[end - 1].isna().all():
        end -= 1
    if not end:
        raise Refusal.BAD_TABLE("The table has a header but no lines of data.")
    beyond = cells.iloc[:end, width:].notna().to_numpy().any(axis=1)
    if beyond.any():
        raise Refusal.BAD_TABLE(
            f"Line {cells.index[beyond.argmax()]} has more fields than the {width} of the header "
            f"on line {header.line or header.start + 1}.",
            QUOTING,
        )
    frame = cells.iloc[:end, :width]
    frame.columns = pd.Index(header.names, dtype=object)
    return Table(frame, replace(source, columns=header.names), is_text=True)


def _footnotes(cells: pd.DataFrame) -> list[int]:
    """Return the last lines, if they hold one text each or only text below an empty line."""
    found, unsure = list[int](), list[int]()
    for k in range(len(cells) - 1, max(len(cells) - _MOST_FOOTNOTES, 0) - 1, -1):
        if is_number(cells.iat[k, 0]) and not pd.isna(cells.iat[k, 0]):
            break
        filled = cells.iloc[k].dropna()
        if not all(isinstance(x, str) and any_number(x) is None for x in filled):
            break
        unsure += [cells.index[k]] * (len(filled) > 0)
        if filled.empty or len(filled) == len(unsure) == 1:
            found, unsure = [*found, *unsure], []
    return sorted(found)
