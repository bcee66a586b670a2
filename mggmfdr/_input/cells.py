"""Converting the raw cells of a text file or worksheet to typed keys and numeric values."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.layout import SEARCHED_LINES, Layout
from mggmfdr._input.long import natural_order
from mggmfdr._input.missing import NO_CODES
from mggmfdr._input.numbers import looks_numeric, read_numbers, refuse_header_lines
from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import label_text, listed, quoted, tidy
from mggmfdr._typing import Array


def _filled(cells: pd.DataFrame) -> Array:
    """Return a mask of the cells that hold anything but a usual spelling of a missing value."""
    empty = [
        # A column that is not wanted is read only to its first byte.
        x.isna() if x.dtype.kind == "f" else x.map(lambda y: y == b"" or NO_CODES.cover(y))
        for _, x in cells.items()
    ]
    return ~np.array(empty, dtype=bool).T


def typed_table(
    cells: pd.DataFrame,
    layout: Layout,
    header: Sequence[str],
    positions: dict[Hashable, int],
    source: Source,
    decimal: str | None,
    sep: str | None,
) -> tuple[pd.DataFrame, Source]:
    """Return a table of typed keys and numeric values, and `source` with what was left out.

    `cells` holds the lines under the `header`, indexed by line number. `positions` maps each column
    that `layout` names to its position in the header. `decimal` is the user's decimal mark, if any,
    and `sep` is the file's delimiter.
    """
    whole, cells = cells, cells[list(positions.values())].set_axis(list(positions), axis=1)
    # A number above a key, as a column without a header has, could also be one of its labels.
    titles = {name: header[k] for name, k in positions.items() if not header[k].isdecimal()}
    source = source.with_columns(header, set(positions.values()))
    if layout.skip_lines:
        if absent := [line for line in layout.skip_lines if line not in cells.index]:
            raise Refusal.BAD_OPTION(
                "", "{skip_lines} names {}, which are not lines under the header.", listed(absent)
            )
        cells, source = (
            cells.drop(list(layout.skip_lines)),
            source.without(layout.skip_lines, "skipped line"),
        )
    if layout.numbered is not None:
        filled = np.logical_or.reduce(_filled(cells[layout.value]), axis=1)
        if layout.vectors:
            # Someone who answered nothing still has an ID or an age. A footnote has one cell.
            others = _filled(whole.loc[cells.index[~filled]]).sum(axis=1)
            is_followed = np.logical_or.accumulate(filled[::-1])[::-1]
            filled[~filled] = others > np.where(is_followed[~filled], 0, 1)
        cells = cells.copy()
        cells[layout.numbered] = pd.Series(np.arange(len(cells)), cells.index, object).where(filled)
    keys = {name: _tidy_key(cells[name]) for name in layout.labels}
    no_key = pd.DataFrame({name: keys[name].isna() for name in layout.keys})
    # The header recurs where files were concatenated.
    skip = np.logical_and.reduce([(keys[name] == titles.get(name)).to_numpy() for name in keys])
    top = slice(SEARCHED_LINES)
    refuse_header_lines(cells.iloc[top].loc[~skip[top], layout.value], layout)
    source = source.without(cells.index[skip], "line", "repeating the header")
    # Empty lines and footnotes lack both a key and values, so they can be skipped.
    keyless = np.flatnonzero(no_key.any(axis=1))
    valueless = cells[layout.value].iloc[keyless].map(layout.codes.cover).all(axis=1)
    valueless = valueless.to_numpy(dtype=bool)
    if not valueless.all():
        line = keyless[valueless.argmin()]
        raise Refusal.BAD_TABLE(
            f"Line {cells.index[line]} has values but no {quoted(no_key.iloc[line].idxmax())}. "
            "Fill in the key in every row (merged cells leave it empty), and remove any line "
            "of totals or units."
        )
    skip[keyless] = True
    source = source.without(cells.index[keyless], "line", "with no values")
    if skip.all():
        raise Refusal.BAD_TABLE("The table has a header but no lines of data.")

    values = cells.loc[~skip, layout.value] if skip.any() else cells[layout.value]
    if any(dtype.kind != "f" for dtype in values.dtypes):
        numbers, decimal = read_numbers(values, decimal, sep, layout)
        values = pd.DataFrame(numbers, index=values.index, columns=values.columns)
    typed_columns = {name: _typed_key(key[~skip], decimal or ".") for name, key in keys.items()}
    for name in set(layout.covariates) & set(typed_columns):
        typed_columns[name] = _typed_covariate(typed_columns[name], name, decimal, sep, layout)
    return pd.concat([pd.DataFrame(typed_columns), values], axis=1), source


def _typed_covariate(
    column: pd.Series, name: Any, decimal: str | None, sep: str | None, layout: Layout
) -> pd.Series:
    """Convert a categorical covariate to numbers or dates if all its values are, else to text."""
    labels, codes = column.cat.categories, column.cat.codes.to_numpy()
    if labels.inferred_type != "string":
        return column.astype(object).infer_objects()
    if name in layout.keys:
        return column
    texts = [None if layout.codes.of_column(name).cover(label) else label for label in labels]
    if all(label is None or looks_numeric(label) for label in texts):
        # Line numbers for error messages. The slice drops the code -1 of missing values.
        first_lines = column.index[np.unique(codes, return_index=True)[1][-len(labels) :]]
        numbers = read_numbers(
            pd.DataFrame({name: texts}, first_lines).fillna(""), decimal, sep, layout
        )[0]
        return pd.Series(np.append(numbers, np.nan)[codes], column.index)
    if all(label is None or re.match(r"\d{4}-\d\d-\d\d", label) for label in texts):
        times = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        if times.isna().sum() == texts.count(None):
            return pd.Series(times.take(codes, fill_value=pd.NaT), column.index)
    return _recode(column, texts).astype(object)


def typed_labels(texts: list[str]) -> pd.Categorical:
    """Return texts as categories, tidied and converted to numbers as a file's keys are."""
    return _typed_key(_tidy_key(pd.Series(texts, dtype=object)), ".").array


def _recode(column: pd.Series, labels: list[Any]) -> pd.Series:
    """Replace the categories by `labels`, merging equal ones. A label of None becomes missing."""
    codes, distinct = pd.factorize(pd.Index(labels))
    # The appended entry maps the code -1, for a missing value, to itself.
    merged = np.append(codes, -1).astype(column.cat.codes.dtype)[column.cat.codes.to_numpy()]
    return pd.Series(pd.Categorical.from_codes(merged, distinct), index=column.index)


def _tidy_key(column: pd.Series) -> pd.Series:
    """Return a key as a categorical, without stray spaces and with empty text as missing."""
    codes, distinct = pd.factorize(column)
    column = pd.Series(pd.Categorical.from_codes(codes, distinct), index=column.index)
    labels = [(tidy(x) or None) if isinstance(x, str) else x for x in column.cat.categories]
    return _recode(column, labels)


def _typed_key(column: pd.Series, decimal: str) -> pd.Series:
    """Drop a key's unused categories and sort the rest in natural order.

    Text becomes numbers only if that loses nothing: 007, 1.10 and 1e5 stay as they are.
    """
    used = np.bincount(column.cat.codes + 1, minlength=len(column.cat.categories) + 1)[1:] > 0
    labels = list(column.cat.categories[used])
    column = column.cat.set_categories(labels) if not used.all() else column
    if any(isinstance(label, str) for label in labels):
        labels = [label_text(label) for label in labels]
        numbers = [label.replace(decimal, ".") for label in labels]
        # Up to 18 digits always fit in an int64.
        if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) for label in labels):
            labels = [int(label) for label in labels]
        elif all(map(_is_shortest_float, numbers)) and len(set(map(float, numbers))) == len(labels):
            labels = [float(number) for number in numbers]
    column = _recode(column, labels)
    categories = column.cat.categories
    return column.cat.reorder_categories(categories[natural_order(categories)])


def _is_shortest_float(text: str) -> bool:
    """Say whether text is spelled as Python prints the number, as 1.1 is and 1.10 is not."""
    plain = re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text)
    return bool(plain) and repr(float(text)) in (text, f"{text}.0")
