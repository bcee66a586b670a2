"""A table's columns as numbers: from text, from yes and no, and from ordered categories."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.layout import Layout
from mggmfdr._input.missing import Doubt, MissingCodes, is_gap, unanswered
from mggmfdr._input.table import Source, Table
from mggmfdr._typing import NUMERIC, Array
from mggmfdr.labels import enumerated, listed, quoted, tidy
from mggmfdr.messages import Advice, Note, Refusal

_NO_AND_YES = ({"no": 0, "yes": 1}, {"false": 0, "true": 1}, {"n": 0, "y": 1})
_SAMPLED_CELLS, _MOST_WORDS = 1000, 20


def is_ordered(column: pd.Series) -> bool:
    """Say whether a column is an ordered categorical."""
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def _is_missing(text: str, words: set[str]) -> bool:
    """Say whether text in a column of numbers is a missing value. `words` are the user's codes."""
    return is_gap(text) or tidy(text) in words or tidy(text).lower() == "none"


def _spellings(column: pd.Series, words: set[str]) -> pd.Series:
    """Count how often each text occurs among a sample of a column's values."""
    present = column.dropna()
    counts = present.iloc[:: 1 + len(present) // _SAMPLED_CELLS].astype(str).value_counts()
    return counts[[not _is_missing(text, words) for text in counts.index]]


def _answers(counts: pd.Series) -> dict[str, int]:
    """Return the score of each spelling of yes and no, if most of a column's values are those."""
    for scores in _NO_AND_YES:
        found = {x: scores[y] for x in counts.index if (y := tidy(x).lower()) in scores}
        if len(set(found.values())) == 2 and 2 * counts[list(found)].sum() > counts.sum():
            return found
    return {}


def holds_numbers(
    column: pd.Series, table: Table, codes: MissingCodes, named: bool = False
) -> bool:
    """Say whether most of a column's values are numbers, ordered categories, or yes and no.

    Codes such as 007, and digits that a typed table holds as text, count only if it was `named`.
    """
    if column.dtype.kind != "O" or is_ordered(column):
        return column.dtype.kind in NUMERIC + "O"
    if _answers(counts := _spellings(column, codes.words)):
        return True
    if column.dtype == "category" and not (table.is_text or named):
        return False
    is_code = not table.is_text and pd.api.types.infer_dtype(column) == "string"
    if not named and is_code and all(map(str.isdecimal, column.dropna().unique())):
        return False
    numeric = [
        not any(map(str.isalnum, text))  # a bare symbol, such as ":"
        or (any_number(without_flag(text)) is not None and (named or not re.match(r"0\d", text)))
        for text in counts.index
    ]
    return bool(2 * counts[numeric].sum() >= counts.sum())


def values_of(table: Table, names: Sequence[Hashable], layout: Layout) -> tuple[Array, Source]:
    """Return a copy of some columns as floats, and the source with what may be missing in them."""
    frame, codes = table.frame, layout.codes
    kinds = dict(zip(frame.columns, frame.dtypes, strict=True)) if frame.columns.is_unique else {}
    plain = [isinstance(x := kinds.get(name), np.dtype) and x.kind in NUMERIC for name in names]
    chosen = [name for name, is_plain in zip(names, plain, strict=True) if is_plain]
    block = frame if chosen == list(kinds) != [] else frame[chosen]
    if all(plain):
        values = np.array(block.to_numpy(dtype=float), order="C")
    else:
        values = np.empty((len(frame), len(names)))
        values[:, plain] = block.to_numpy(dtype=float)
    texts, levels, scored = dict[int, pd.Series](), dict[Hashable, Any](), list[Hashable]()
    for k, name in enumerate(names):
        labels = table.value_labels.get(name)
        if plain[k] and not labels and str(name) not in codes.by_column:
            continue
        column = table.column(name)
        if is_ordered(column):
            values[:, k], levels[name] = _scores(column, codes)
            scored += [name] * any(any_number(str(x)) is None for x in levels[name])
        elif column.dtype.kind in NUMERIC:
            column = codes.masked(column) if str(name) in codes.by_column else column
            if labels:
                words = codes.masked(codes.masked(column).map(labels))
                column = column.mask(words.isna() & column.isin(labels))
                levels[name] = words.dropna().unique()
            values[:, k] = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            texts[k] = _as_cells(column, table, codes)
    doubts = unanswered(levels)
    if texts:
        values[:, list(texts)], unreadable = _parsed(list(texts.values()), table, layout)
        if unreadable:
            _refuse_lines_of_words(list(texts.values()), values, table)
        _refuse_flags(unreadable, codes)
        doubts += unreadable
    return values, replace(table.source, doubts=doubts, scored=scored)


def _scores(column: pd.Series, codes: MissingCodes) -> tuple[Array, pd.Index]:
    """Return an ordered categorical as numbers, and its levels that are in use and not missing.

    Levels that are all plain numbers keep their values. Any others count 1, 2, ... in their order.
    """
    levels = codes.masked(column.cat.categories.to_series(name=column.name)).dropna()
    column = column.cat.set_categories(levels.index)
    scores = np.array([number_in(str(level), ".") for level in levels.index], dtype=float)
    if np.isnan(scores).any():
        scores = np.arange(1.0, len(scores) + 1)
        if len(levels) > 2:
            warn_if_alphabetical(levels.index, "The ordered levels")
    used = column.cat.remove_unused_categories().cat.categories
    return np.append(scores, np.nan)[column.cat.codes], used


def warn_if_alphabetical(levels: pd.Index, subject: str) -> None:
    """Warn of words whose order is that of the alphabet, which is seldom the one that is meant."""
    words = [x.lower() for x in levels if isinstance(x, str) and re.match(r"[^\W\d]{2}\D*$", x)]
    if len(words) == len(levels) > 1 and words == sorted(words):
        Note.ALPHABETICAL.warn(
            f"{subject} are in alphabetical order: {' < '.join(levels[:12])}. If their true order "
            "is another, the results are wrong; put them in that order."
        )


def _as_cells(column: pd.Series, table: Table, codes: MissingCodes) -> pd.Series:
    """Return a column as objects, with 1 and 0 for yes and no. Refuse one that is not numbers."""
    if holds_numbers(column, table, codes, named=True):
        answers = _answers(_spellings(column, codes.words))
        column = column.astype(object)
        return column.map(lambda x: answers.get(x, x)).astype(object) if answers else column
    kind = "is a {categorical}" if column.dtype == "category" and not table.is_text else "holds {}"
    raise Refusal.WRONG_TYPE(
        f"The column {quoted(column.name)} must hold real numbers, but",
        kind.replace("{}", "text" if column.dtype.kind == "O" else f"{column.dtype.name} values")
        + ", such as {}. If those are ratings, {to_ordered}. If they stand for a missing value, "
        "declare them with {option:na_values}.",
        listed(column.dropna().astype(str).unique(), most=5),
    )


def _parsed(columns: list[pd.Series], table: Table, layout: Layout) -> tuple[Array, list[Doubt]]:
    """Read cells with the one decimal mark that fits them all. Doubt the words among them."""
    codes, distinct = pd.factorize(np.column_stack(columns).ravel(), use_na_sentinel=False)
    codes, words = codes.reshape(-1, len(columns)), layout.codes.words

    def number(cell: Any, mark: str) -> float | None:
        if not isinstance(cell, str):
            return float(cell) if is_number(cell) else np.nan if pd.isna(cell) else None
        if cell not in words and (found := number_in(cell, mark)) is not None:
            return found
        if layout.strip_flags and not _is_missing(cell, words):
            cell = without_flag(cell)
        return np.nan if _is_missing(cell, words) else number_in(cell, mark)

    def where(cells: Array) -> str:
        line, k = np.unravel_index(cells[codes].argmax(), codes.shape)
        place = f"line {quoted(columns[k].index[line])}, column {columns[k].name}"
        return f"{quoted(distinct[codes[line, k]])} ({place})"

    readings = [[number(x, mark) for x in distinct] for mark in table.decimal or ".,"]
    unfit, numbers = (
        np.array([[x is None for x in own] for own in readings]),
        np.array(readings, dtype=float),
    )
    unreadable = np.asarray(unfit.all(axis=0))
    fits = ~(unfit & ~unreadable).any(axis=1)
    if not fits.any():
        raise Refusal.UNREADABLE_NUMBER(
            f"The values mix decimal points, as in {where(unfit[1] & ~unreadable)}, with decimal "
            f"commas, as in {where(unfit[0] & ~unreadable)}. Use one of the two."
        )
    is_present = ~np.isnan(numbers[0])
    if fits.sum() == 2 and (unclear := is_present & (numbers[0] != numbers[1])).any():
        has_commas = any("," in cell for cell in distinct[unclear])
        if has_commas or not (table.has_points or unclear[is_present].all()):
            raise Refusal.AMBIGUOUS(
                f"The numbers are ambiguous: {where(unclear)} may have a decimal mark or a "
                "thousands separator, and no value settles it.",
                "Read the file with {} or {}.",
                *(Advice("decimal", mark) for mark in ".,"),
            )
    doubts = []
    for k in np.flatnonzero(unreadable)[:_MOST_WORDS]:
        held = [x.name for x, has in zip(columns, (codes == k).any(axis=0), strict=True) if has]
        cause = f"{where(np.arange(len(distinct)) == k)} is not a number."
        doubts.append(Doubt(str(distinct[k]), held, cause, is_unreadable=True))
    return numbers[fits.argmax()][codes], doubts


def _refuse_flags(doubts: list[Doubt], codes: MissingCodes) -> None:
    """Refuse the unreadable cells that are numbers after all, with a flag or another mark."""
    if flagged := [x for x in doubts if any_number(without_flag(str(x.code))) is not None]:
        others = [*codes.codes, *(x.code for x in doubts if x not in flagged)]
        raise Refusal.UNREADABLE_NUMBER(
            flagged[0].cause,
            "If its letters are a flag, such as p for provisional, and not a unit, pass {} to "
            "remove them. If it has another decimal mark, give {decimal}."
            + " Other cells may need {}."
            * (len(flagged) < len(doubts)),
            Advice("strip_flags", True),
            Advice("na_values", others),
        )


def _refuse_lines_of_words(columns: list[pd.Series], values: Array, table: Table) -> None:
    """Refuse first lines that have words in place of all the `values`, as a second header has."""
    count = int(np.isnan(values).all(axis=1).argmin())
    words = [x for column in columns for x in column.iloc[:count].dropna() if not is_gap(str(x))]
    # A word that recurs further down is a code, such as "refused".
    if words and not any(column.iloc[count:].isin(words).any() for column in columns):
        lines = columns[0].index[:count].tolist()
        raise Refusal.HEADER_LINES(
            f"The data begin with {enumerated(lines, 'line')} of words, such as "
            f"{quoted(str(words[0])[:60])}, in place of all the values.",
            "If they belong to the header, " + ("pass {}." if table.is_text else "leave them out."),
            Advice("skip_lines", lines),
        )


def text_as_numbers(column: pd.Series, table: Table) -> pd.Series:
    """Return a column of text that spells numbers as those numbers."""
    return pd.Series(_parsed([column], table, Layout())[0][:, 0], column.index, name=column.name)


# --------------------------------------------------------------------------------------------------
# Numbers as people write them, with either decimal mark and any thousands separator.

# A value followed by a flag, as in 54.4 p, 54.4 (e) and 54.4**. The group is the value.
_FLAGGED = re.compile(r"(.*[\d%]|[^\w\s]+) ?(?:[A-Za-z]{1,4}|[(\[][A-Za-z]{1,4}[)\]]|[*†]{1,3})")
_CURRENCY = re.compile(r"^([+-]?\(?)[$€£¥] ?| ?[$€£¥]$")
# Typographic minus signs, and the apostrophe and thin spaces that separate thousands.
_TO_ASCII = str.maketrans("−–\u2019\u202f\u2009", "--'  ")
_SEPARATORS = {".": "' ,", ",": "' ."}
_INTEGERS = {x: rf"\d+|[1-9]\d{{0,2}}(?:[{y}]\d{{3}})+" for x, y in _SEPARATORS.items()}
_INTEGERS["."] += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
_PLAIN = {x: re.compile(rf"-?\d+([{x}]\d+)?") for x in ".,"}
_WRITTEN = {
    x: re.compile(rf"(?i)([+-]?(?:(?:(?:{y})(?:[{x}]\d*)?|[{x}]\d+)(?:e[+-]?\d+)?|inf)) ?(%?)")
    for x, y in _INTEGERS.items()
}
_TO_DIGITS = {x: str.maketrans(x, ".", y) for x, y in _SEPARATORS.items()}


def is_number(value: object) -> bool:
    """Say whether a value is a real number, of any library's type."""
    return isinstance(value, Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64)


def number_in(text: str, mark: str) -> float | None:
    """Return the number that text spells with this decimal `mark`, or None if it spells none."""
    if _PLAIN[mark].fullmatch(text):
        return float(text.replace(",", "."))
    text = _CURRENCY.sub(r"\1", tidy(text).translate(_TO_ASCII))
    text = f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text
    if match := _WRITTEN[mark].fullmatch(text):
        return float(match[1].translate(_TO_DIGITS[mark])) / (100 if match[2] else 1)
    return None


def without_flag(text: str) -> str:
    """Remove the letters or stars that statistical offices put after a value, as in "54.4 p"."""
    match = _FLAGGED.fullmatch(tidy(text))
    return match[1] if match else text


def any_number(text: str) -> float | None:
    """Return the number in text, with a decimal point or else a comma, or None if it has none."""
    number = number_in(text, ".")
    return number_in(text, ",") if number is None else number
