"""Tables whose columns already have types: data frames, and Parquet, Stata and SPSS files."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input import wide
from mggmfdr._input.containers import as_table
from mggmfdr._input.labelled import Labelled
from mggmfdr._input.layout import AXES, SEARCHED_LINES, Layout
from mggmfdr._input.lines import Lines
from mggmfdr._input.long import column_of, from_long
from mggmfdr._input.numbers import (
    is_ordered,
    numbers_of,
    read_numbers,
    refuse_header_lines,
    scores_of,
)
from mggmfdr._input.source import Source
from mggmfdr._input.value_labels import VALUE_LABELS, warn_if_partly_labelled, worded
from mggmfdr._input.vectors import from_lines
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.labels import counted
from mggmfdr._typing import NUMERIC, Array

UNSENT = "mggmfdr_unsent"
"""The key, in a DataFrame's `attrs`, of the names of the unused columns that stayed in R."""


@dataclass(frozen=True, eq=False)
class Table:
    """A table with typed columns, ready to be reshaped into observations.

    - `frame`: the keys, the values and any other columns.
    - `layout`: the role of each column, with every value column named.
    - `source`: where the table came from.
    - `names`: the names of the header's levels.
    - `clocks`: for each key of the observations that has value labels, the code behind each label.
      The codes, and not the labels, give the order in time.
    """

    frame: pd.DataFrame
    layout: Layout
    source: Source
    names: tuple[Any, ...] = ()
    clocks: Mapping[Hashable, Mapping[str, Any]] = field(default_factory=dict)

    def long(self) -> tuple[pd.DataFrame, Layout]:
        """Return the table and its layout in long form, melting the table if it is wide."""
        if self.layout.wide is None:
            return self.frame, self.layout
        return wide.melted(self.frame, self.layout, self.names)

    def labelled(self) -> Labelled:
        """Reshape the table into labelled observations."""
        if self.layout.vectors:
            extent = self.source.extent or counted(len(self.frame), "line")
            return from_lines(self.frame, self.layout, replace(self.source, extent=extent))
        try:
            data, wide_spec = from_long(*self.long()), self.layout.wide
        except MGGMValueError:
            if not (spare := self._spare_lines()).any():
                raise
            source = self.source.without(self.frame.index[spare], "line", "with no values")
            data = replace(self, frame=self.frame[~spare], source=source).labelled()
            return replace(data, lines=data.lines and replace(data.lines, kept=~spare))
        source = replace(self.source, orders=data.source.orders, times=self._time_codes(data.obs))
        source = replace(source, extent=source.extent or counted(len(self.frame), "line"))
        if wide_spec is None or data.lines is None:
            return replace(data, source=source)
        wide.warn_of_totals([data.obs, *(axis.labels for axis in data.axes)])
        # Melting turned each line of the table into one line for each value column.
        codes = data.lines.codes[:: len(self.layout.value)]
        lines = None if "obs" in wide_spec.axes else Lines(self.frame.index, codes, data.obs)
        source = replace(source, across=[AXES.index(axis) for axis in wide_spec.axes])
        return replace(data, lines=lines, source=source)

    def _spare_lines(self) -> Array:
        """Return a mask of the lines with no values that also lack a key, or repeat another's.

        An unanswered prompt leaves such a line. They are looked for only if the table is refused.
        """
        values, keys = (
            pd.DataFrame({k: column_of(self.frame, x).array for k, x in enumerate(names)})
            for names in (self.layout.value, self.layout.keys)
        )
        empty = values.isna().all(axis=1)
        repeats = keys.iloc[np.argsort(empty, kind="stable")].duplicated().sort_index()
        return (empty & (repeats | keys.isna().any(axis=1))).to_numpy()

    def _time_codes(self, obs: pd.Index) -> pd.Index | None:
        """Return `obs` with value labels replaced by their codes, or None if it has none."""
        if not self.clocks:
            return None
        keys = map(obs.get_level_values, range(obs.nlevels))
        times = [
            x.astype(object).map(self.clocks[x.name]) if x.name in self.clocks else x for x in keys
        ]
        return times[0] if len(times) == 1 else pd.MultiIndex.from_arrays(times)


def table_from_frame(given: Any, layout: Layout, source: Source | None = None) -> Table:
    """Return a pandas, polars or Arrow table as a `Table`.

    This finds the value columns of a wide table and applies any value labels. Values held as text
    are parsed only if the user declared text codes for missing values, or `strip_flags`.
    """
    frame = as_table(given)
    level_names, value_labels = tuple(frame.columns.names), frame.attrs.get(VALUE_LABELS, {})
    if layout.wide is not None:
        frame, layout = _resolve_wide(frame, layout)
    if source is None or layout.wide is not None:
        used = np.flatnonzero(frame.columns.isin(layout.labels + layout.value))
        header = [*frame.columns, *frame.attrs.get(UNSENT, [])]
        source = (source or Source("a table")).with_columns(header, set(used))
    converted: dict[Hashable, Any] = {}
    time_codes = {}
    texts = [name for name in layout.value if column_of(frame, name).dtype.kind not in NUMERIC]
    if ordered := [name for name in texts if is_ordered(column_of(frame, name))]:
        converted = {name: scores_of(column_of(frame, name), layout.codes) for name in ordered}
        texts, source = [x for x in texts if x not in ordered], replace(source, scored=ordered)
    if texts:
        cells = pd.DataFrame({k: column_of(frame, name) for k, name in enumerate(texts)})
        refuse_header_lines(cells, layout, "Leave them out, and convert the columns to numbers.")
        if layout.codes.texts or layout.strip_flags:
            cells = cells.astype(object).set_axis(texts, axis=1)
            converted |= dict(zip(texts, read_numbers(cells, None, ",", layout)[0].T, strict=True))
    if layout.wide is not None:
        rest = [name for name in layout.value if name not in converted]
        converted |= {x: numbers_of(column_of(frame, x)) for x in rest if frame[x].dtype != float}
    for name in set(value_labels).intersection(frame.columns) - set(layout.value):
        column = frame[name] if name in layout.keys else layout.codes.masked(frame[name])
        converted[name] = column = worded(column, value_labels[name], ordered=name in layout.obs)
        if name in layout.obs and column.dtype == "category":
            time_codes[name] = dict(zip(column, frame[name], strict=True))
        elif name in layout.covariates:
            warn_if_partly_labelled(column, value_labels[name])
    if converted:
        frame = frame.copy()
        for name, column in converted.items():
            frame[name] = column
    return Table(frame, layout, source, level_names, time_codes)


def _resolve_wide(frame: pd.DataFrame, layout: Layout) -> tuple[pd.DataFrame, Layout]:
    """Return a wide table with a flat header, and a layout that names its keys and values.

    If no key is named, an index other than the default one becomes the key.
    """
    # A key beside a header of several levels has its name on the first, and blanks below.
    names = [x[0] if isinstance(x, tuple) and set(x[1:]) == {""} else x for x in frame.columns]
    frame = frame.set_axis(pd.Index(names, dtype=object, tupleize_cols=False), axis=1)
    index = frame.index
    as_key = not (layout.keys or layout.vectors)
    as_key = as_key and (index.name is not None or not isinstance(index, pd.RangeIndex))
    if as_key:
        name = index.name if index.name is not None and index.name not in names else ""
        frame = frame.copy()
        frame.insert(0, name, index.to_flat_index(), allow_duplicates=True)
        frame, names = frame.rename_axis([None] * index.nlevels), [name, *names]
    for name in layout.labels + layout.value:
        column_of(frame, name)  # refuses a column that is absent or repeated
    positions = {name: names.index(name) for name in layout.labels + layout.value if name in names}
    samples = list(frame.head(SEARCHED_LINES).astype(object).to_numpy().T)
    for k, cells in enumerate(samples):
        if layout.vectors and frame.dtypes.iloc[k] == "category":  # only an order makes a scale
            column = frame.iloc[:, k].dropna().head(SEARCHED_LINES)
            samples[k] = scores_of(column) if is_ordered(column) else column.astype(str) + " level"
        elif all(map(layout.codes.cover, cells)):  # its first values may come later
            distinct = frame.iloc[:, k].dropna().astype(str).unique()
            samples[k] = [x for x in distinct[:SEARCHED_LINES] if not layout.codes.cover(x)]
    layout, positions = wide.resolved(layout, names, samples, positions, as_key)
    for name, position in positions.items():
        names[position] = name
    frame = frame.set_axis(pd.Index(names, dtype=object, tupleize_cols=False), axis=1)
    if layout.numbered is not None:
        frame[layout.numbered] = np.arange(len(frame))
    return frame, layout
