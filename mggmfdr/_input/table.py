"""Tables, with the record of where they came from."""

import re
import sys
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.missing import Doubt
from mggmfdr._typing import NUMERIC, Array
from mggmfdr.labels import enumerated, folded, label_text, listed, quoted, tidy
from mggmfdr.messages import Message, Note, Refusal

# --------------------------------------------------------------------------------------------------
# Where the observations came from, and which parts of the input were left out.


@dataclass(frozen=True, eq=False)
class Source:
    """A record of the input, for the summary and for the screen of values.

    - `origin`: what was read, such as a file's name.
    - `extent`: its size, such as "40 lines".
    - `columns`: a table's header.
    - `unused_columns`: the columns that have no role.
    - `passed_over`: those of them that the user may have meant as nodes.
    - `left_out`: descriptions of anything else that was not analysed.
    - `notes`: the warnings that reading gave.
    - `doubts`: the levels and words that may stand for a missing value.
    - `scored`: the columns of ordered categories, whose scores cannot be codes for a missing value.
    - `times`: what to order the observations by, where their labels would give the wrong time
      order.
    - `repeated_id`: a plain table's column of IDs, if some of them recur.
    """

    origin: str = "an array"
    extent: str = ""
    columns: Sequence[Any] = ()
    unused_columns: Sequence[Any] = ()
    passed_over: Sequence[Any] = ()
    left_out: Sequence[str] = ()
    notes: Sequence[Message] = ()
    doubts: Sequence[Doubt] = ()
    scored: Sequence[Any] = ()
    times: pd.Index | None = None
    repeated_id: Any = None

    def without(self, labels: Sequence[Any], noun: str, why: str = "") -> "Source":
        """Return a copy that lists `labels` as left out, if there are any."""
        entry = f"{enumerated(labels, noun)} {why}".rstrip()
        return replace(self, left_out=[*self.left_out, entry]) if len(labels) else self

    def using(self, names: Collection[Any]) -> "Source":
        """Return a copy in which the columns `names` no longer count as unused."""
        used = set(map(folded, names))
        unused, passed_over = (
            [name for name in columns if folded(name) not in used]
            for columns in (self.unused_columns, self.passed_over)
        )
        return replace(self, unused_columns=unused, passed_over=passed_over)

    @property
    def every_note(self) -> list[Message]:
        """The `notes`, after one on the columns that were passed over, if any still are."""
        note = Note.PASSED_OVER(
            f"The columns {listed(self.passed_over)} were left out, since they hold text or IDs, "
            "or are named unlike the rest.",
            "If one holds ratings, {to_ordered}. To confirm the nodes, give {nodes} or {exclude}.",
        )
        return [note, *self.notes] if self.passed_over else [*self.notes]

    def sentences(self, contents: str) -> tuple[str, ...]:
        """Return the summary's sentences on what was read (`contents`) and what was left out."""
        extent = f" ({self.extent})" if self.extent else ""
        read = f"From {self.origin}{extent}: {contents}."
        unused = [enumerated(self.unused_columns, "other column")] if self.unused_columns else []
        left_out = "; ".join([*unused, *self.left_out])
        return (read, f"Not analysed: {left_out}.") if left_out else (read,)


# --------------------------------------------------------------------------------------------------
# `Table`: any library's table or any file's, and its columns as labels.


@dataclass(frozen=True, eq=False)
class Table:
    """A table's columns, and what its source says about them.

    - `frame`: the columns. For a file, its index numbers the lines.
    - `source`: the record of the input. Its `columns` may be more than the frame has.
    - `value_labels`: for each coded column of Stata, SPSS or haven, the text of each code.
    - `is_text`: whether the cells were typed as text, so that their spelling gives their type.
    - `is_bare`: whether it was an array, whose columns are all values.
    - `decimal`: the decimal mark, if it is known.
    - `has_points`: whether 1.234 is a fraction, even with whole numbers beside it.
    - `more`: reads a column that the frame lacks.
    """

    frame: pd.DataFrame
    source: Source = field(default_factory=Source)
    value_labels: Mapping[Hashable, Mapping[Any, str]] = field(default_factory=dict)
    is_text: bool = False
    is_bare: bool = False
    decimal: str | None = None
    has_points: bool = True
    more: "Callable[[Hashable], Table] | None" = None

    @classmethod
    def of(cls, data: Any) -> "Table":
        """Wrap a table in memory, or refuse anything else."""
        if isinstance(data, Table):
            return data
        if (frame := as_frame(data)) is None:
            refuse_wrapped(data)
            kind = f"{type(data).__module__.partition('.')[0]}.{type(data).__name__}"
            raise Refusal.WRONG_TYPE(f"frame must be a pandas or polars DataFrame, not {kind}.")
        if frame.columns.nlevels > 1:
            # A key beside a header of several levels has its name on the first, and blanks below.
            names = [x[0] if set(x[1:]) == {""} else x for x in frame.columns]
            flat = pd.Index(
                names, dtype=object, tupleize_cols=False, name=tuple(frame.columns.names)
            )
            frame = frame.set_axis(flat, axis=1)
        return cls(frame, Source("a table", columns=frame.columns.tolist()))

    @property
    def known_index(self) -> pd.Index | None:
        """The labels by which the user knows the lines. A file's line numbers are none."""
        return self.frame.index if self.source.origin == "a table" else None

    def labels(self, column: pd.Series) -> pd.Series:
        """Return one of the columns as labels, whose type a text file leaves to their spelling."""
        return typed_labels(column, self.decimal) if self.is_text else column

    def find(self, name: Hashable) -> Hashable | None:
        """Return the column or index level that a name means, in any letter case, or None."""
        names = [*self.frame, *self.frame.index.names, *(self.source.columns if self.more else ())]
        alike = (x for x in names if x is not None and folded(x) == folded(name))
        return name if name in names else next(alike, None)

    def column(self, name: Hashable) -> pd.Series:
        """Return the column or index level of that name. Refuse one that is absent or repeated."""
        frame = self.frame
        if name in frame.columns:
            if isinstance(column := frame[name], pd.DataFrame):
                raise Refusal.BAD_TABLE(f"The table has more than one column named {quoted(name)}.")
            return without_arrow(column)
        if name is not None and name in frame.index.names:
            return without_arrow(frame.index.get_level_values(name).to_series(frame.index))
        columns = listed((str(x)[:40] for x in self.source.columns), most=30)
        raise Refusal.UNKNOWN_NAME(f"The table has no column {quoted(name)}. It has {columns}.")


NO_TABLE = Table(pd.DataFrame())


def is_instance(value: Any, module: str, name: str) -> bool:
    """Test for an optional library's class without importing the library."""
    # If the library was never imported, no value can be an instance of its class.
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def refuse_wrapped(data: Any) -> None:
    """Refuse AnnData and MNE's objects in a list, and say how to extract their data."""
    if is_instance(data, "anndata", "AnnData"):
        raise Refusal.WRONG_TYPE(
            "data is an AnnData object. For a network of its variables, use "
            'MatrixGGM.from_long(adata.to_df(), wide="col"). Columns of adata.obs can then be '
            "given as groups or covariates."
        )
    if hasattr(data, "ch_names"):
        call = "mne.concatenate_epochs(items)"
        if not hasattr(data, "events"):
            call = '[each.to_data_frame(index="time").T for each in items]'
        raise Refusal.WRONG_TYPE(
            f"data is a list of MNE's {type(data).__name__} objects. Pass {call} instead.",
            "If each has several observations of one subject, say whose they are with "
            "{option:groups}.",
        )


def as_frame(data: Any) -> pd.DataFrame | None:
    """Return a pandas, polars, Arrow, Dask or NumPy table as a DataFrame, and else None."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_instance(data, "polars", "LazyFrame") or is_instance(data, "polars", "DataFrame"):
        return pd.DataFrame({x.name: from_polars(x) for x in data.lazy().collect()})
    if is_instance(data, "pyarrow", "Table") or is_instance(data, "pyarrow", "RecordBatch"):
        return from_arrow(data)
    if is_instance(data, "dask.dataframe", "DataFrame"):
        return data.compute()
    is_records = isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1
    return pd.DataFrame(data) if is_records else None


def from_polars(column: Any) -> pd.Series:
    """Convert a polars Series. Its own ``to_pandas``, and so Narwhals', would need pyarrow."""
    kind = column.dtype
    values = pd.Series(column.to_list() if kind.is_nested() else column.to_numpy())
    if type(kind).__name__ == "Enum":
        return values.astype(pd.CategoricalDtype(kind.categories.to_list(), ordered=True))
    zone = getattr(kind, "time_zone", None)
    return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values


def from_arrow(table: Any) -> pd.DataFrame:
    """Convert an Arrow table. A dictionary's order is an accident, unless its writer chose it."""
    frame = table.to_pandas()
    for name, column in frame.select_dtypes("category").items():
        if {b"pandas", b"r"} & set(table.schema.metadata or {}) or column.cat.ordered:
            continue
        is_enum = any(b"ENUM" in key for key in table.schema.field(name).metadata or {})
        frame[name] = column.cat.as_ordered() if is_enum else column.astype(object).infer_objects()
    return frame


def without_arrow(column: pd.Series) -> pd.Series:
    """Convert an Arrow-backed Series to the matching dtype of NumPy or pandas."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    plain = from_arrow(sys.modules["pyarrow"].table({"x": column.array.__arrow_array__()}))
    return plain["x"].set_axis(column.index).rename(column.name)


def natural_order(labels: Any) -> Array:
    """Return the positions that sort labels: numbers by size, even as text, and x9 before x10."""

    def key(label: Any) -> tuple[Any, ...]:
        text = str(label)
        if isinstance(label, Real) or re.fullmatch(r"-?\d+(\.\d+)?", text):
            return 0, float(label), text
        return 1, [int(x) if k % 2 else x for k, x in enumerate(re.split(r"(\d+)", text))], text

    keys = list(map(key, labels))
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=int)


def typed_labels(column: pd.Series, decimal: str | None = None) -> pd.Series:
    """Return labels that were typed as text without stray spaces, and with empty ones missing.

    They become numbers only if that loses nothing: 007, 1.10 and 1e5 stay as they are.
    """
    if column.dtype.kind != "O":
        return whole_if_possible(column)
    codes, distinct = pd.factorize(column)
    labels: list[Any] = list(distinct)
    if any(isinstance(label, str) for label in labels):
        labels = [tidy(label_text(label)) or None for label in labels]
        numbers = {x: x.replace(decimal or ".", ".") for x in labels if x}
        # Up to 18 digits always fit in an int64.
        if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", x) for x in numbers):
            labels = [x and int(x) for x in labels]
        elif all(map(_is_shortest_float, numbers.values())):
            floats = {x: float(number) for x, number in numbers.items()}
            labels = (
                [*map(floats.get, labels)] if len({*floats.values()}) == len(floats) else labels
            )
    # The code −1 of a missing label takes the last entry.
    typed = pd.Index([*labels, *[None] * int(codes.min(initial=0) < 0)]).take(codes)
    return whole_if_possible(pd.Series(typed, column.index, name=column.name).infer_objects())


def _is_shortest_float(text: str) -> bool:
    """Say whether text is spelled as Python prints the number, as 1.1 is and 1.10 is not."""
    plain = re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text)
    return bool(plain) and repr(float(text)) in (text, f"{text}.0")


def whole_if_possible(column: pd.Series) -> pd.Series:
    """Return floats as integers if all are whole, since some files have no type for those."""
    is_whole = column.dtype.kind == "f" and ((column.abs() < 2**53) & (column % 1 == 0)).all()
    return column.astype("int64") if is_whole else column


def worded(codes: pd.Series, labels: Mapping[Any, str], *, ordered: bool = False) -> pd.Series:
    """Return a column of codes as a categorical of their `labels`, if every code has a label.

    Otherwise return the codes. If two codes share a label, the categories are the codes, so that
    the two stay apart.
    """
    codes = (
        whole_if_possible(codes) if codes.dtype.kind in NUMERIC else codes.mask(codes.isin([""]))
    )
    used = sorted(codes.dropna().unique()) if labels else []
    texts = [labels[code] for code in used if isinstance(labels.get(code), str)]
    if not texts or len(texts) < len(used):
        return codes
    if len(set(texts)) < len(texts):
        return codes.astype(pd.CategoricalDtype(used, ordered))
    return codes.map(labels).astype(pd.CategoricalDtype(texts, ordered))
