"""Tables that come with their types: data frames, and Parquet, Stata and SPSS files."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input import wide
from mggmfdr._input.containers import as_table
from mggmfdr._input.labelled import Labelled
from mggmfdr._input.layout import SEARCHED_LINES, Layout
from mggmfdr._input.long import column_of, from_long
from mggmfdr._input.numbers import numbers_of, read_numbers
from mggmfdr._typing import NUMERIC


@dataclass(frozen=True, eq=False)
class Table:
    """A typed table, and a layout that names all its values. A header's levels have `names`."""

    frame: pd.DataFrame
    layout: Layout
    names: tuple[Any, ...] = ()

    def long(self) -> tuple[pd.DataFrame, Layout]:
        """Return it with no axis across the header."""
        if self.layout.wide is None:
            return self.frame, self.layout
        return wide.melted(self.frame, self.layout, self.names)

    def labelled(self) -> Labelled:
        """Return its observations."""
        data, across = from_long(*self.long()), self.layout.wide
        if across is None or data.lines is None:
            return data
        wide.doubt_totals([data.obs, *(axis.labels for axis in data.axes)])
        codes = data.lines.codes[:: len(self.layout.value)]
        lines = replace(data.lines, index=self.frame.index, codes=codes)
        return replace(data, lines=None if "obs" in across.axes else lines)


def typed(given: Any, layout: Layout) -> Table:
    """Find a data frame's values, and read any that are text if the options say how."""
    frame, names = as_table(given), ()
    if layout.wide is not None:
        names = tuple(frame.columns.names)
        frame, layout = _resolved(frame, layout)
    changed = {}
    if layout.codes.texts or layout.strip_flags:
        texts = [name for name in layout.value if column_of(frame, name).dtype.kind not in NUMERIC]
        if texts:
            numbers = read_numbers(frame[texts].astype(object), None, ",", layout)[0]
            changed = dict(zip(texts, numbers.T, strict=True))
    for name in set(layout.covariates) - set(layout.keys):
        if (masked := layout.codes.masked(column := column_of(frame, name))) is not column:
            changed[name] = masked
    if layout.wide is not None:
        others = [name for name in layout.value if name not in changed]
        changed |= {x: numbers_of(column_of(frame, x)) for x in others if frame[x].dtype != float}
    if changed:
        frame = frame.copy()
        for name, column in changed.items():
            frame[name] = column
    return Table(frame, layout, names)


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
