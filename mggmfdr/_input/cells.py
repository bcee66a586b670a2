"""From the raw cells under a header to a table with typed keys and numeric values."""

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


def typed_table(
    cells: pd.DataFrame,
    layout: Layout,
    header: Sequence[str],
    positions: dict[Hashable, int],
    source: Source,
    decimal: str | None,
    sep: str | None,
) -> tuple[pd.DataFrame, Source]:
    """Clean the columns at some `positions` of the `header`, and record what is passed over.

    The cells' index holds line numbers.
    """
    cells = cells[list(positions.values())].set_axis(list(positions), axis=1)
    titles = {name: header[position] for name, position in positions.items()}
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
        filled = ~cells[layout.value].map(NO_CODES.cover).all(axis=1)
        cells = cells.copy()
        cells[layout.numbered] = pd.Series(np.arange(len(cells)), cells.index, object).where(filled)
    keys = {name: _tidy_key(cells[name]) for name in layout.labels}
    blank = pd.DataFrame({name: keys[name].isna() for name in layout.keys})
    # Headers recur where files were joined. Empty rows and footnotes have neither keys nor values.
    skip = np.logical_and.reduce([(keys[name] == titles.get(name)).to_numpy() for name in keys])
    top = slice(SEARCHED_LINES)
    refuse_header_lines(cells.iloc[top].loc[~skip[top], layout.value], layout)
    source = source.without(cells.index[skip], "line", "repeating the header")
    keyless = np.flatnonzero(blank.any(axis=1))
    valueless = cells[layout.value].iloc[keyless].map(layout.codes.cover).all(axis=1)
    valueless = valueless.to_numpy(dtype=bool)
    if not valueless.all():
        line = keyless[valueless.argmin()]
        raise Refusal.BAD_TABLE(
            f"Line {cells.index[line]} has values but no {quoted(blank.iloc[line].idxmax())}. "
            "Fill in the key on every line (merged cells leave it empty), and remove any line "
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
    typed = {name: _typed_key(key[~skip], decimal or ".") for name, key in keys.items()}
    for name in set(layout.covariates) & set(typed):
        typed[name] = _typed_covariate(typed[name], name, decimal, sep, layout)
    return pd.concat([pd.DataFrame(typed), values], axis=1), source


def _typed_covariate(
    column: pd.Series, name: Any, decimal: str | None, sep: str | None, layout: Layout
) -> pd.Series:
    """Read a covariate as numbers or dates if all its values are, and else as text."""
    labels, codes = column.cat.categories, column.cat.codes.to_numpy()
    if labels.inferred_type != "string":
        return column.astype(object).infer_objects()
    if name in layout.keys:
        return column
    present = [None if layout.codes.cover(label) else label for label in labels]
    if all(label is None or looks_numeric(label) for label in present):
        lines = column.index[np.unique(codes, return_index=True)[1][-len(labels) :]]
        numbers = read_numbers(
            pd.DataFrame({name: present}, lines).fillna(""), decimal, sep, layout
        )[0]
        return pd.Series(np.append(numbers, np.nan)[codes], column.index)
    if all(label is None or re.match(r"\d{4}-\d\d-\d\d", label) for label in present):
        times = pd.to_datetime(present, format="ISO8601", utc=True, errors="coerce")
        if times.isna().sum() == present.count(None):
            return pd.Series(times.take(codes, fill_value=pd.NaT), column.index)
    return _recode(column, present).astype(object)


def typed_labels(texts: list[str]) -> pd.Categorical:
    """Treat texts as a file's keys are treated."""
    return _typed_key(_tidy_key(pd.Series(texts, dtype=object)), ".").array


def _recode(column: pd.Series, labels: list[Any]) -> pd.Series:
    """Replace a categorical's categories, merging those that become equal; None is missing."""
    codes, distinct = pd.factorize(pd.Index(labels))
    merged = np.append(codes, -1).astype(column.cat.codes.dtype)[column.cat.codes.to_numpy()]
    return pd.Series(pd.Categorical.from_codes(merged, distinct), index=column.index)


def _tidy_key(column: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(column)
    column = pd.Series(pd.Categorical.from_codes(codes, distinct), index=column.index)
    labels = [(tidy(x) or None) if isinstance(x, str) else x for x in column.cat.categories]
    return _recode(column, labels)


def _typed_key(column: pd.Series, decimal: str) -> pd.Series:
    """Make labels numbers only if that loses nothing: 007, 1.10 and 1e5 stay as they are."""
    used = np.bincount(column.cat.codes + 1, minlength=len(column.cat.categories) + 1)[1:] > 0
    labels = list(column.cat.categories[used])
    column = column.cat.set_categories(labels) if not used.all() else column
    if any(isinstance(label, str) for label in labels):
        labels = [label_text(label) for label in labels]
        numbers = [label.replace(decimal, ".") for label in labels]
        if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) for label in labels):
            labels = [int(label) for label in labels]
        elif all(map(_is_shortest_float, numbers)) and len(set(map(float, numbers))) == len(labels):
            labels = [float(number) for number in numbers]
    column = _recode(column, labels)
    categories = column.cat.categories
    return column.cat.reorder_categories(categories[natural_order(categories)])


def _is_shortest_float(text: str) -> bool:
    plain = re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text)
    return bool(plain) and repr(float(text)) in (text, f"{text}.0")
