"""Tables that come with their types: data frames, and Parquet, Stata and SPSS files."""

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
from mggmfdr._input.numbers import numbers_of, read_numbers, refuse_header_lines
from mggmfdr._input.source import Source
from mggmfdr._input.value_labels import VALUE_LABELS, doubt_partly_worded, worded
from mggmfdr._messages.labels import counted
from mggmfdr._typing import NUMERIC

UNSENT = "mggmfdr_unsent"
"""The key, in a DataFrame's `attrs`, of the columns that R had no need to send."""


@dataclass(frozen=True, eq=False)
class Table:
    """A typed table, and a layout that names all its values.

    A header's levels have `names`. `clocks` give the codes behind the words of a key.
    """

    frame: pd.DataFrame
    layout: Layout
    source: Source
    names: tuple[Any, ...] = ()
    clocks: Mapping[Hashable, Mapping[str, Any]] = field(default_factory=dict)

    def long(self) -> tuple[pd.DataFrame, Layout]:
        """Return it with no axis across the header."""
        if self.layout.wide is None:
            return self.frame, self.layout
        return wide.melted(self.frame, self.layout, self.names)

    def labelled(self) -> Labelled:
        """Return its observations."""
        data, across = from_long(*self.long()), self.layout.wide
        source = replace(self.source, orders=data.source.orders, times=self._times(data.obs))
        source = replace(source, extent=source.extent or counted(len(self.frame), "line"))
        if across is None or data.lines is None:
            return replace(data, source=source)
        wide.doubt_totals([data.obs, *(axis.labels for axis in data.axes)])
        codes = data.lines.codes[:: len(self.layout.value)]
        lines = None if "obs" in across.axes else Lines(self.frame.index, codes, data.obs)
        source = replace(source, across=[AXES.index(axis) for axis in across.axes])
        return replace(data, lines=lines, source=source)

    def _times(self, obs: pd.Index) -> pd.Index | None:
        if not self.clocks:
            return None
        keys = map(obs.get_level_values, range(obs.nlevels))
        times = [
            x.astype(object).map(self.clocks[x.name]) if x.name in self.clocks else x for x in keys
        ]
        return times[0] if len(times) == 1 else pd.MultiIndex.from_arrays(times)


def typed(given: Any, layout: Layout, source: Source | None = None) -> Table:
    """Find a data frame's values, and read any that are text if the options say how."""
    frame = as_table(given)
    names, words = tuple(frame.columns.names), frame.attrs.get(VALUE_LABELS, {})
    if layout.wide is not None:
        frame, layout = _resolved(frame, layout)
    if source is None or layout.wide is not None:
        used = np.flatnonzero(frame.columns.isin(layout.labels + layout.value))
        header = [*frame.columns, *frame.attrs.get(UNSENT, [])]
        source = (source or Source("a table")).with_columns(header, set(used))
    changed, clocks = {}, {}
    texts = [name for name in layout.value if column_of(frame, name).dtype.kind not in NUMERIC]
    if texts:
        cells = pd.DataFrame({k: column_of(frame, name) for k, name in enumerate(texts)})
        refuse_header_lines(cells, layout, "Leave them out, and convert the columns to numbers.")
        if layout.codes.texts or layout.strip_flags:
            cells = cells.astype(object).set_axis(texts, axis=1)
            changed = dict(zip(texts, read_numbers(cells, None, ",", layout)[0].T, strict=True))
    if layout.wide is not None:
        rest = [name for name in layout.value if name not in changed]
        changed |= {x: numbers_of(column_of(frame, x)) for x in rest if frame[x].dtype != float}
    for name in set(words).intersection(frame.columns) - set(layout.value):
        column = frame[name] if name in layout.keys else layout.codes.masked(frame[name])
        changed[name] = column = worded(column, words[name], ordered=name in layout.obs)
        if name in layout.obs and column.dtype == "category":
            clocks[name] = dict(zip(column, frame[name], strict=True))
        elif name in layout.covariates:
            doubt_partly_worded(column, words[name])
    if changed:
        frame = frame.copy()
        for name, column in changed.items():
            frame[name] = column
    return Table(frame, layout, source, names, clocks)


def _resolved(frame: pd.DataFrame, layout: Layout) -> tuple[pd.DataFrame, Layout]:
    # A key beside a header of several levels has its name on the first, and blanks below.
    names = [x[0] if isinstance(x, tuple) and set(x[1:]) == {""} else x for x in frame.columns]
    frame = frame.set_axis(pd.Index(names, dtype=object, tupleize_cols=False), axis=1)
    index = frame.index
    labelled = not layout.keys and (index.name is not None or not isinstance(index, pd.RangeIndex))
    if labelled:
        name = index.name if index.name is not None and index.name not in names else ""
        frame = frame.copy()
        frame.insert(0, name, index.to_flat_index(), allow_duplicates=True)
        frame, names = frame.rename_axis([None] * index.nlevels), [name, *names]
    for name in layout.labels + layout.value:
        column_of(frame, name)  # which must be there, once
    places = {name: names.index(name) for name in layout.labels + layout.value if name in names}
    samples = frame.head(SEARCHED_LINES).astype(object).to_numpy().T
    layout, places = wide.resolved(layout, names, samples, places, labelled)
    for name, place in places.items():
        names[place] = name
    frame = frame.set_axis(pd.Index(names, dtype=object, tupleize_cols=False), axis=1)
    if layout.numbered is not None:
        frame[layout.numbered] = np.arange(len(frame))
    return frame, layout
