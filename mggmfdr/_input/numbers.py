"""What is a number: among values, and in text with either decimal mark and any thousands mark."""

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

_FLAGGED = re.compile(r"(.*[\d%]|[^\w\s]+) ?(?:[A-Za-z]{1,4}|[(\[][A-Za-z]{1,4}[)\]]|[*†]{1,3})")
_STRIP_FLAGS = Advice("strip_flags", True)
_SPELLINGS = str.maketrans("−–\u2019\u202f\u2009", "--'  ")


def _grammar(mark: str) -> re.Pattern[str]:
    group = "[' ,]" if mark == "." else "[' .]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    if mark == ".":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    digits = rf"(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf|infinity)")


_GRAMMARS = {mark: _grammar(mark) for mark in ".,"}


def is_number(value: object) -> bool:
    """Say whether a value is a real number, of any library's type."""
    return isinstance(value, Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64)


def as_numbers(values: pd.Series, subject: str, place: Callable[[int], str]) -> Array:
    """Return values as floats, or give the `place` of the first that is not a number."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        if any(isinstance(level, str) for level in values.dtype.categories):
            raise Refusal.WRONG_TYPE(
                f"{subject} must hold real numbers, but is a",
                "{categorical} with the levels {}. Convert it with {to_numbers} if those are "
                "scores.",
                listed(values.dtype.categories, most=5),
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


def _plain(text: str) -> str:
    """Strip what spreadsheets put round a number: currency signs, and brackets for a minus."""
    text = re.sub(r"^([+-]?\(?)[$€£¥] ?| ?[$€£¥]$", r"\1", tidy(text).translate(_SPELLINGS))
    text = f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text
    return text.lower()


def _read(text: str, mark: str) -> float | None:
    if NO_CODES.cover(text):
        return np.nan
    percent, text = text.endswith("%"), text.removesuffix("%").rstrip()
    if not _GRAMMARS[mark].fullmatch(text):
        return None
    digits = re.sub("[' ,]" if mark == "." else "[' .]", "", text).replace(",", ".")
    return float(digits) / 100 if percent else float(digits)


def without_flag(text: str) -> str:
    """Remove the letters or stars that statistical offices put after a value, as in "54.4 p"."""
    found = _FLAGGED.fullmatch(tidy(text))
    return found[1] if found else text


def _reading(cell: Any, mark: str, layout: Layout) -> float | None:
    """Return a cell's number, NaN if it is missing, or None if it is neither."""
    if layout.strip_flags and isinstance(cell, str) and not layout.codes.cover(cell):
        cell = without_flag(cell)
    if layout.codes.cover(cell):
        return np.nan
    return _read(_plain(cell), mark) if isinstance(cell, str) else cell if is_number(cell) else None


def _unreadable(cell: object, cause: str) -> Exception:
    if isinstance(cell, str) and without_flag(cell) != cell:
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
    plain = _plain(text)
    return not re.match(r"0\d", plain) and any(_read(plain, mark) is not None for mark in ".,")


def refuse_header_lines(cells: pd.DataFrame, layout: Layout, advice: str | None = None) -> None:
    """Refuse first lines that have words in place of all the values, as Qualtrics writes them."""

    def is_word(cell: Any) -> bool:
        unread = isinstance(cell, str) and not layout.codes.cover(cell)
        return unread and not looks_numeric(without_flag(cell)) and any(map(str.isalpha, cell))

    top = cells.head(SEARCHED_LINES).astype(object)
    words, blank = top.map(is_word).to_numpy(bool), top.map(layout.codes.cover).to_numpy(bool)
    count = int(((words | blank).all(axis=1) & words.any(axis=1)).argmin()) if len(top) else 0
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
    """Return the cells as numbers, and the one decimal mark that fits all of them.

    The frame's index holds line numbers. `sep` is the file's delimiter, which hints at the mark.
    """
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object).ravel(), use_na_sentinel=False)

    def where(k: int) -> str:
        line, column = divmod(int((codes == k).argmax()), cells.shape[1])
        return f"{quoted(distinct[k])} (line {cells.index[line]}, column {cells.columns[column]})"

    readings = {x: [_reading(cell, x, layout) for cell in distinct] for x in decimal or ".,"}
    fitting = [mark for mark, numbers in readings.items() if None not in numbers]
    if not fitting:
        for k, numbers in enumerate(zip(*readings.values(), strict=True)):
            if all(number is None for number in numbers):
                mark = f" with the decimal mark {decimal!r}" if decimal else ""
                raise _unreadable(distinct[k], f"{where(k)} is not a number{mark}.")
        raise Refusal.UNREADABLE_NUMBER(
            f"The values mix decimal points, as in {where(readings[','].index(None))}, with "
            f"decimal commas, as in {where(readings['.'].index(None))}. Use one of the two."
        )

    mark, *others = fitting
    values = {each: np.array(readings[each], dtype=float) for each in fitting}
    if others:
        unclear = (values["."] != values[","]) & ~np.isnan(values["."])
        if unclear.any():
            k = int(unclear.argmax())
            all_alike = bool((unclear | np.isnan(values["."])).all())
            commas = any("," in cell for cell in distinct if isinstance(cell, str))
            mark = _usual_mark(where(k), commas=commas, all_alike=all_alike, sep=sep)
    return values[mark][codes].reshape(cells.shape), mark


def _usual_mark(example: str, *, commas: bool, all_alike: bool, sep: str | None) -> str:
    """Decide about 1.234 or 1,234 when no other value does, by custom where there is one."""
    if not commas and (sep == "," or all_alike):
        return "."
    doubt = f"{example} may have a decimal mark or a thousands separator, and no value settles it."
    mark = {(",", True): ".", (";", True): ",", ("\t", False): ".", (" ", False): "."}.get(
        (sep or "", commas)
    )
    if mark is None:
        raise Refusal.AMBIGUOUS(
            f"The numbers are ambiguous: {doubt}", "Give {option:decimal}, . or ,"
        )
    Note.DECIMAL_MARK.warn(
        f"{doubt} The decimal mark was taken to be {mark!r}, as is usual with this delimiter;",
        "give {option:decimal} if it is not.",
    )
    return mark


def numeric_cells(cells: Array, codes: MissingCodes, place: Callable[[Any], str]) -> Array:
    """Return an array of any type as one of numbers. `place` names the cell at some indices."""
    if cells.dtype.kind in NUMERIC:
        return cells
    flat = pd.Series(list(np.asarray(cells).flat), dtype=object)
    flat = codes.masked(flat.mask(np.ma.getmaskarray(cells).ravel()))
    numbers = as_numbers(flat, "data", lambda at: place(np.unravel_index(at, cells.shape)))
    return numbers.reshape(cells.shape)
