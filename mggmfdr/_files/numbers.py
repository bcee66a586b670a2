"""Numbers written as text, with either decimal mark and any thousands separator."""

import re
from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

from mggmfdr._data.layout import Layout
from mggmfdr._files.header import tidy
from mggmfdr._labels import quoted
from mggmfdr._typing import Array
from mggmfdr._warnings import DataWarning, warn

MISSING = ("", "NA", "N/A", "#N/A", "<NA>", "NaN", "NULL", "None", "n.a.", ".", "..", "\\N")
_MISSING = {token.lower() for token in MISSING}
_FLAGGED = re.compile(r"(.*[\d%]|[^\w\s]+) ?(?:[A-Za-z]{1,4}|[(\[][A-Za-z]{1,4}[)\]]|[*†]{1,3})")
_SPELLINGS = str.maketrans("−–\u2019\u202f\u2009", "--'  ")


def _grammar(mark: str) -> re.Pattern[str]:
    group = "[' ,]" if mark == "." else "[' .]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    if mark == ".":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    digits = rf"(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf|infinity)")


_GRAMMARS = {mark: _grammar(mark) for mark in ".,"}


def _plain(text: str) -> str:
    """Strip what spreadsheets put round a number: currency signs, and brackets for a minus."""
    text = re.sub(r"^([+-]?\(?)[$€£¥] ?| ?[$€£¥]$", r"\1", tidy(text).translate(_SPELLINGS))
    text = f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text
    return text.lower()


def _read(text: str, mark: str) -> float | None:
    if text in _MISSING:
        return np.nan
    percent, text = text.endswith("%"), text.removesuffix("%").rstrip()
    if not _GRAMMARS[mark].fullmatch(text):
        return None
    digits = re.sub("[' ,]" if mark == "." else "[' .]", "", text).replace(",", ".")
    return float(digits) / 100 if percent else float(digits)


def is_missing(cell: object, codes: Sequence[str] = ()) -> bool:
    """Say whether a value cell holds no value, or one of the user's `codes` for that."""
    if isinstance(cell, str):
        return _plain(cell) in _MISSING or tidy(cell) in codes
    return bool(np.all(pd.isna(cell)))


def without_flag(text: str) -> str:
    """Remove the letters or stars that statistical offices put after a value, as in "54.4 p"."""
    found = _FLAGGED.fullmatch(tidy(text))
    return found[1] if found else text


def _spelling(cell: object, layout: Layout) -> str | None:
    """Return a text cell as `_read` wants it, and None for any other cell."""
    if not isinstance(cell, str):
        return None
    if layout.strip_flags and not is_missing(cell, layout.codes.texts):
        cell = without_flag(cell)
    return "" if tidy(cell) in layout.codes.texts else _plain(cell)


def _advice(cell: object) -> str:
    if isinstance(cell, str) and without_flag(cell) != cell:
        return (
            "If its letters are a flag, such as p for provisional, and not a unit, pass "
            "strip_flags=True to remove them."
        )
    return "Correct it; or if it stands for a missing value, declare it with the option na_values."


def looks_numeric(text: str) -> bool:
    """Say whether text is a number with either decimal mark, and not a code such as 007."""
    plain = _plain(text)
    return not re.match(r"0\d", plain) and any(_read(plain, mark) is not None for mark in ".,")


def read_numbers(
    cells: pd.DataFrame, decimal: str | None, sep: str | None, layout: Layout
) -> tuple[Array, str]:
    """Return the cells as numbers, and the one decimal mark that fits all of them.

    The frame's index holds line numbers. `sep` is the file's delimiter, which hints at the mark.
    """
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object).ravel(), use_na_sentinel=False)
    texts = [_spelling(cell, layout) for cell in distinct]

    def where(k: int) -> str:
        line, column = divmod(int((codes == k).argmax()), cells.shape[1])
        return f"{quoted(distinct[k])} (line {cells.index[line]}, column {cells.columns[column]})"

    readings = {
        mark: [
            _read(text, mark)
            if text is not None
            else np.nan
            if is_missing(cell)
            else cell
            if isinstance(cell, Real)
            else None
            for cell, text in zip(distinct, texts, strict=True)
        ]
        for mark in decimal or ".,"
    }
    fitting = [mark for mark, numbers in readings.items() if None not in numbers]
    if not fitting:
        for k, numbers in enumerate(zip(*readings.values(), strict=True)):
            if all(number is None for number in numbers):
                mark = f" with the decimal mark {decimal!r}" if decimal else ""
                raise ValueError(f"{where(k)} is not a number{mark}. {_advice(distinct[k])}")
        raise ValueError(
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
            commas = any("," in (text or "") for text in texts)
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
        raise ValueError(f"The numbers are ambiguous: {doubt} Give the option decimal, . or ,")
    warn(
        f"{doubt} The decimal mark was taken to be {mark!r}, as is usual with this delimiter; "
        "give the option decimal if it is not.",
        DataWarning,
    )
    return mark
