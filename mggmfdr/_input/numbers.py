"""Recognising numbers, and parsing text with either decimal mark and any thousands separator."""

import contextlib
import re
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.layout import SEARCHED_LINES, Layout
from mggmfdr._input.missing import NO_CODES, MissingCodes
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import enumerated, listed, quoted, tidy
from mggmfdr._messages.wording import Advice
from mggmfdr._typing import NUMERIC, Array

# A value followed by a flag, as in 54.4 p, 54.4 (e) and 54.4**. The group is the value.
_FLAGGED = re.compile(r"(.*[\d%]|[^\w\s]+) ?(?:[A-Za-z]{1,4}|[(\[][A-Za-z]{1,4}[)\]]|[*†]{1,3})")
_STRIP_FLAGS = Advice("strip_flags", True)
# Typographic minus signs, and the apostrophe and thin spaces that separate thousands.
_TO_ASCII = str.maketrans("−–\u2019\u202f\u2009", "--'  ")


def _number_pattern(mark: str) -> re.Pattern[str]:
    """Return the regular expression of a lower-case number with the decimal `mark`."""
    separator = "[' ,]" if mark == "." else "[' .]"
    integer = rf"\d+|[1-9]\d{{0,2}}(?:{separator}\d{{3}})+"
    if mark == ".":
        integer += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    digits = rf"(?:{integer})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf|infinity)")


_NUMBER_PATTERNS = {mark: _number_pattern(mark) for mark in ".,"}


def is_number(value: object) -> bool:
    """Say whether a value is a real number, of any library's type."""
    return isinstance(value, Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64)


def is_ordered(column: pd.Series) -> bool:
    """Say whether a column is an ordered categorical."""
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def scores_of(column: pd.Series, codes: MissingCodes = NO_CODES) -> pd.Series:
    """Return an ordered categorical as numbers, and any other column as it is.

    Levels that are numbers keep their values. Words are scored 1, 2, ... in their order. Levels
    among the `codes` become missing.
    """
    if not is_ordered(column):
        return column
    levels = column.cat.categories
    column = column.cat.remove_categories(levels[codes.is_code(levels.to_series(name=column.name))])
    scores = np.array([number_in(str(level)) for level in column.cat.categories])
    scores = np.arange(1.0, len(scores) + 1) if np.isnan(scores).any() else scores
    # The appended entry is for the code -1, which stands for a missing value.
    return pd.Series(np.append(scores, np.nan)[column.cat.codes], column.index, name=column.name)


def with_scores(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a table with `scores_of` its ordered categoricals."""
    return frame.apply(scores_of) if any(x == "category" for x in frame.dtypes) else frame


def as_numbers(values: pd.Series, subject: str, place: Callable[[int], str]) -> Array:
    """Return values as floats, or refuse the first that is not a number.

    For the message, `subject` names the values and ``place(k)`` names position k.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        values, levels = scores_of(values), values.dtype.categories
        if values.dtype == "category" and any(isinstance(level, str) for level in levels):
            advice = "If those are ratings, {to_ordered}."
            if all(looks_numeric(str(level)) for level in levels):
                advice = "Convert it with {to_numbers} if those are scores."
            raise Refusal.WRONG_TYPE(
                f"{subject} must hold real numbers, but is a",
                "{categorical} with the levels {}. " + advice,
                listed(levels, most=5),
            )
        values = values.astype(object)
    if values.dtype.kind not in NUMERIC:
        wrong = np.flatnonzero(values.notna() & np.array([not is_number(x) for x in values], bool))
        if len(wrong):
            # Among numbers written as text, the value that made them text is the one to show.
            k = wrong[pd.to_numeric(values.iloc[wrong].map(str), errors="coerce").isna().argmax()]
            kind = "text" if isinstance(x := values.iloc[k], str | bytes) else type(x).__name__
            raise Refusal.WRONG_TYPE(
                f"{subject} must hold real numbers, but {place(k)} holds the {kind} value "
                f"{quoted(x)}.",
                "Convert it, or read the file with {from_file}. If it is a code for a missing "
                "value, declare it with {option:na_values}; if it is a number with a flag, use {}.",
                _STRIP_FLAGS,
            )
    return values.to_numpy(dtype=np.float64, na_value=np.nan)


def numbers_of(column: pd.Series) -> Array:
    """Return a table's column as floats."""
    subject = f"The column {quoted(column.name)}"
    return as_numbers(column, subject, lambda k: f"line {quoted(column.index[k])}")


def _normalise(text: str) -> str:
    """Return text in lower case, without currency signs, and with (5) spelled as -5."""
    text = re.sub(r"^([+-]?\(?)[$€£¥] ?| ?[$€£¥]$", r"\1", tidy(text).translate(_TO_ASCII))
    text = f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text
    return text.lower()


def _to_float(text: str, mark: str) -> float | None:
    """Return the number in normalised text, NaN if it is missing, or None if it is neither."""
    if NO_CODES.cover(text):
        return np.nan
    percent, text = text.endswith("%"), text.removesuffix("%").rstrip()
    if not _NUMBER_PATTERNS[mark].fullmatch(text):
        return None
    digits = re.sub("[' ,]" if mark == "." else "[' .]", "", text).replace(",", ".")
    return float(digits) / 100 if percent else float(digits)


def without_flag(text: str) -> str:
    """Remove the letters or stars that statistical offices put after a value, as in "54.4 p"."""
    match = _FLAGGED.fullmatch(tidy(text))
    return match[1] if match else text


def _parse_cell(cell: Any, mark: str, layout: Layout) -> float | None:
    """Return a cell's number, NaN if it is missing, or None if it is neither."""
    if layout.strip_flags and isinstance(cell, str) and not layout.codes.cover(cell):
        cell = without_flag(cell)
    if layout.codes.cover(cell):
        return np.nan
    if isinstance(cell, str):
        return _to_float(_normalise(cell), mark)
    return cell if is_number(cell) else None


def _unreadable_error(cell: object, cause: str, layout: Layout) -> Exception:
    """Return the refusal for a cell that is not a number, with the advice that fits it."""
    if isinstance(cell, str) and without_flag(cell) != cell and not layout.strip_flags:
        return Refusal.UNREADABLE_NUMBER(
            cause,
            "If its letters are a flag, such as p for provisional, and not a unit, pass {} to "
            "remove them.",
            _STRIP_FLAGS,
        )
    return Refusal.UNREADABLE_NUMBER(
        cause,
        "Correct it; or if it stands for a missing value, declare it with {option:na_values}.",
    )


def looks_numeric(text: str) -> bool:
    """Say whether text is a number with either decimal mark, and not a code such as 007."""
    plain = _normalise(text)
    return not re.match(r"0\d", plain) and any(_to_float(plain, mark) is not None for mark in ".,")


def number_in(text: str) -> float:
    """Return the number in text, with a decimal point or else a comma; or NaN if it has none."""
    with contextlib.suppress(ValueError):
        return float(text)
    readings = (_to_float(_normalise(without_flag(text)), mark) for mark in ".,")
    return next((number for number in readings if number is not None), np.nan)


def refuse_header_lines(cells: pd.DataFrame, layout: Layout, advice: str | None = None) -> None:
    """Refuse first lines that have words in place of all the values, as Qualtrics writes them."""

    def is_word(cell: Any) -> bool:
        is_text = isinstance(cell, str) and not layout.codes.cover(cell)
        return is_text and not looks_numeric(without_flag(cell)) and any(map(str.isalpha, cell))

    if not any(map(is_word, cells.head(1).to_numpy(object).flat)):
        return
    top = cells.head(SEARCHED_LINES).astype(object)
    words, blank = top.map(is_word).to_numpy(bool), top.map(layout.codes.cover).to_numpy(bool)
    # The number of leading lines that hold only words and blanks.
    count = int(((words | blank).all(axis=1) & words.any(axis=1)).argmin())
    # A word that recurs further down is a code, such as "refused".
    if count and set(seen := top.to_numpy()[:count][words[:count]]).isdisjoint(
        top.to_numpy()[count:][words[count:]]
    ):
        lines = top.index[:count].tolist()
        raise Refusal.HEADER_LINES(
            f"The data begin with {enumerated(lines, 'line')} of words, such as "
            f"{quoted(seen[0][:60])}, in place of all the values, as further lines of a header do.",
            advice or "Skip them with {}.",
            Advice("skip_lines", lines),
        )


def read_numbers(
    cells: pd.DataFrame, decimal: str | None, sep: str | None, layout: Layout
) -> tuple[Array, str]:
    """Parse cells into a float array of the same shape. Also return the decimal mark used.

    One mark must fit all the cells: `decimal` if it is given, else a point or a comma. The index of
    `cells` holds line numbers. `sep` is the file's delimiter, which hints at the mark.
    """
    # Parsing is done in Python, so each distinct cell is parsed only once.
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object).ravel(), use_na_sentinel=False)

    def where(k: int) -> str:
        line, column = divmod(int((codes == k).argmax()), cells.shape[1])
        return f"{quoted(distinct[k])} (line {cells.index[line]}, column {cells.columns[column]})"

    for text, position in layout.codes.misplaced(cells):
        raise Refusal.UNREADABLE_NUMBER(
            f"The column {quoted(cells.columns[position])} holds {quoted(text)}, which is declared "
            "as a missing value only for other columns."
        )
    parsed = {x: [_parse_cell(cell, x, layout) for cell in distinct] for x in decimal or ".,"}
    possible_marks = [mark for mark, numbers in parsed.items() if None not in numbers]
    if not possible_marks:
        for k, numbers in enumerate(zip(*parsed.values(), strict=True)):
            if all(number is None for number in numbers):
                mark = f" with the decimal mark {decimal!r}" if decimal else ""
                raise _unreadable_error(distinct[k], f"{where(k)} is not a number{mark}.", layout)
        raise Refusal.UNREADABLE_NUMBER(
            f"The values mix decimal points, as in {where(parsed[','].index(None))}, with "
            f"decimal commas, as in {where(parsed['.'].index(None))}. Use one of the two."
        )

    mark, *others = possible_marks
    values = {x: np.array(parsed[x], dtype=float) for x in possible_marks}
    if others:
        ambiguous = (values["."] != values[","]) & ~np.isnan(values["."])
        if ambiguous.any():
            k = int(ambiguous.argmax())
            all_ambiguous = bool((ambiguous | np.isnan(values["."])).all())
            commas = any("," in cell for cell in distinct if isinstance(cell, str))
            mark = _conventional_mark(where(k), commas=commas, all_ambiguous=all_ambiguous, sep=sep)
    return values[mark][codes].reshape(cells.shape), mark


def _conventional_mark(example: str, *, commas: bool, all_ambiguous: bool, sep: str | None) -> str:
    """Choose the decimal mark when values such as 1.234 or 1,234 can be read both ways.

    `commas` says that some cell has a comma, and `all_ambiguous` that every value can be read both
    ways. If the delimiter `sep` suggests no mark, the numbers are refused.
    """
    if not commas and (sep == "," or all_ambiguous):
        return "."
    cause = f"{example} may have a decimal mark or a thousands separator, and no value settles it."
    mark = {(",", True): ".", (";", True): ",", ("\t", False): ".", (" ", False): "."}.get(
        (sep or "", commas)
    )
    if mark is None:
        raise Refusal.AMBIGUOUS(
            f"The numbers are ambiguous: {cause}", "Give {option:decimal}, . or ,"
        )
    Note.DECIMAL_MARK.warn(
        f"{cause} The decimal mark was taken to be {mark!r}, as is usual with this delimiter;",
        "give {option:decimal} if it is not.",
    )
    return mark


def numeric_cells(cells: Array, codes: MissingCodes, place: Callable[[Any], str]) -> Array:
    """Convert an array of any dtype to numbers. ``place(indices)`` names a cell for a message."""
    if cells.dtype.kind in NUMERIC:
        return cells
    flat = pd.Series(list(np.asarray(cells).flat), dtype=object)
    flat = codes.for_any_column.masked(flat.mask(np.ma.getmaskarray(cells).ravel()))
    numbers = as_numbers(flat, "data", lambda at: place(np.unravel_index(at, cells.shape)))
    return numbers.reshape(cells.shape)
