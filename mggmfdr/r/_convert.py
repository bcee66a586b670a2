"""Convert values between R and Python.

Nothing here may evaluate R code: inside a callback, the finalisers that this would run abort R
under reticulate 1.28. So vectors are only allocated, and attributes read and set.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from rpy2 import rinterface as ri

from mggmfdr.messages import Refusal
from mggmfdr.r._input import VALUE_LABELS

_NA_INTEGER = np.iinfo(np.int32).min  # how R stores an integer or logical NA
_ATOMIC = ri.StrSexpVector, ri.FloatSexpVector, ri.IntSexpVector, ri.BoolSexpVector


def attribute(value: Any, name: str) -> Any:
    """Return an R object's attribute, or None."""
    return value.do_slot(name) if name in value.list_attrs() else None


def strings(value: Any) -> list[Any]:
    """Return a character vector's elements, with None for NA. Anything else gives []."""
    if not isinstance(value, ri.StrSexpVector):
        return []
    return [None if text is ri.NA_Character else text for text in value]


def _numbers(value: Any) -> np.ndarray:
    """Return a flat, read-only view of an R vector; or a float copy, for integer or logical NA."""
    if len(value) == 0:  # memoryview() refuses these
        return np.empty(0)
    flat = np.asarray(value.memoryview()).ravel(order="F")
    flat.flags.writeable = False  # it is the user's own variable
    if isinstance(value, ri.FloatSexpVector):
        return flat
    is_na = flat == _NA_INTEGER
    if is_na.any():
        return np.where(is_na, np.nan, flat)
    return flat.astype(bool) if isinstance(value, ri.BoolSexpVector) else flat


def _whole_if_possible(numbers: np.ndarray) -> np.ndarray:
    """Cast floats to integers if all are whole, since R stores a literal 20 as a double."""
    # From 2**53 on, a double cannot hold every integer.
    whole = (
        numbers.dtype.kind == "f" and np.all(np.abs(numbers) < 2**53) and not (numbers % 1).any()
    )
    return numbers.astype(np.int64) if whole else numbers


def _vector_from_r(value: Any) -> Any:
    """Convert an atomic R vector to a flat array, a Categorical or a DatetimeIndex."""
    if isinstance(value, ri.StrSexpVector):
        return np.array(strings(value), dtype=object)
    numbers, classes = _numbers(value), strings(attribute(value, "class"))
    if "factor" in classes:
        levels = np.array([*strings(attribute(value, "levels")), None], dtype=object)
        # R's codes start at 1. NA becomes index -1, which is the None at the end.
        labels = levels[np.nan_to_num(numbers).astype(np.int64) - 1]
        if "mggmfdr_text" in classes:  # a character vector, sent as a factor for speed
            return labels
        categories = [level for level in levels if level is not None]
        return pd.Categorical(labels, categories, ordered="ordered" in classes)
    if "Date" in classes:
        return pd.to_datetime(numbers, unit="D").floor("D")
    if "POSIXct" in classes:
        zone = next(iter(strings(attribute(value, "tzone"))), "") or "UTC"
        return pd.to_datetime(numbers, unit="s", utc=True).round("us").tz_convert(zone)
    return numbers


def from_r(value: Any) -> Any:
    """Convert an R object. One with no Python counterpart, such as a function, is left as it is."""
    if isinstance(value, ri.ByteSexpVector):
        return np.asarray(value).tobytes() if len(value) else b""
    if isinstance(value, ri.ListSexpVector):
        names = strings(attribute(value, "names"))
        if "data.frame" in strings(attribute(value, "class")):
            return _frame_from_r(value, names)
        items = [from_r(item) for item in value]
        return dict(zip(names, items, strict=True)) if len(set(names)) == len(items) > 0 else items
    if not isinstance(value, _ATOMIC):
        return None if value.typeof == ri.RTYPES.NILSXP else value

    vector, dim = _vector_from_r(value), attribute(value, "dim")
    if not isinstance(vector, np.ndarray):
        return vector
    if dim is not None:
        return vector.reshape(tuple(dim), order="F")
    return _whole_if_possible(vector).tolist()[0] if len(vector) == 1 else vector


def _frame_from_r(value: Any, names: list[str]) -> pd.DataFrame:
    """Convert an R data frame. Rows are numbered from 1, and value labels go in `attrs`."""
    columns = []
    for vector in value:
        column = _vector_from_r(vector) if isinstance(vector, _ATOMIC) else from_r(vector)
        columns.append(_whole_if_possible(column) if isinstance(column, np.ndarray) else column)
    frame = pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    for name, column in zip(names, value, strict=True):
        codes = attribute(column, "labels")  # value labels, as the haven package stores them
        if isinstance(codes, _ATOMIC) and (words := strings(attribute(codes, "names"))):
            value_labels = dict(zip(_vector_from_r(codes).tolist(), words, strict=True))
            frame.attrs.setdefault(VALUE_LABELS, {})[name] = value_labels
    return frame


def _from_flat(flat: np.ndarray) -> Any:
    """Convert a 1-D array to an R vector. Integers beyond R's 32 bits become doubles."""
    if flat.dtype.kind in "OU":
        return ri.StrSexpVector([ri.NA_Character if pd.isna(x) else str(x) for x in flat])
    if flat.dtype.kind not in "biuf":
        raise Refusal.WRONG_TYPE(f"Values of type {flat.dtype} cannot be passed to R.")
    kind: Any = ri.FloatSexpVector
    if flat.dtype.kind == "b":
        kind = ri.BoolSexpVector
    elif flat.dtype.kind != "f" and np.all((flat > _NA_INTEGER) & (flat < -_NA_INTEGER)):
        kind = ri.IntSexpVector
    code: Any = "d" if kind is ri.FloatSexpVector else "i"
    stored = flat.astype(code, copy=False)
    if not len(flat):
        return kind([])
    # On Windows NumPy calls its int32 "l", which rpy2 does not take for R's integers.
    return kind.from_memoryview(np.ascontiguousarray(stored).data.cast("B").cast(code))


def _array_to_r(array: np.ndarray) -> Any:
    """Convert an array to an R vector or array of the same shape."""
    vector = _from_flat(array.ravel(order="F"))
    if array.ndim > 1:
        vector.do_slot_assign("dim", ri.IntSexpVector(array.shape))
    return vector


def to_sexp(value: Any) -> Any:
    """Convert to R. A DataFrame becomes a list of columns, for R code to finish."""
    if value is None:
        return ri.NULL
    if isinstance(value, ri.Sexp):
        return value
    if isinstance(value, bytes):
        return ri.ByteSexpVector.from_memoryview(memoryview(value))
    if isinstance(value, pd.DataFrame):
        value = {str(name): _column_values(column) for name, column in value.items()}
    if isinstance(value, Mapping):
        result = ri.ListSexpVector([to_sexp(item) for item in value.values()])
        result.do_slot_assign("names", ri.StrSexpVector(list(value)))
        return result
    if isinstance(value, list | tuple) and not all(map(np.isscalar, value)):
        return ri.ListSexpVector([to_sexp(item) for item in value])
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    return _array_to_r(np.atleast_1d(np.asarray(value)))


def _column_values(column: pd.Series) -> np.ndarray:
    """Return a column as numbers with NaN for missing values, or else as text."""
    if column.dtype.kind in "biuf" and column.hasnans:
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind in "biuf":
        return column.to_numpy()
    return column.astype(str).where(column.notna()).to_numpy(dtype=object)
