"""Labels as JSON, keeping their types."""

import datetime
import decimal
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr.labels import quoted
from mggmfdr.messages import Refusal


def _zone(stamp: datetime.datetime) -> str | None:
    """Name a region's time zone; a fixed offset is already in the ISO text."""
    return getattr(stamp.tzinfo, "key", None) or getattr(stamp.tzinfo, "zone", None)


def _timestamp(text: str, zone: str | None, unit: str) -> pd.Timestamp:
    stamp = pd.Timestamp(text).as_unit(unit)
    return stamp if zone is None else stamp.tz_convert(zone)


# Tag: (types, to a list of JSON values, back again). Subclasses come before their bases.
_KINDS: dict[str, tuple[Any, Callable[[Any], list[Any]], Callable[..., Any]]] = {
    "float": (float, lambda x: [repr(x)], float),
    "tuple": (tuple, lambda x: [_encode(part) for part in x], lambda *x: tuple(map(_decode, x))),
    "bytes": (bytes, lambda x: [x.hex()], bytes.fromhex),
    "nat": (type(pd.NaT), lambda x: [], lambda: pd.NaT),
    "na": (type(pd.NA), lambda x: [], lambda: pd.NA),
    "timestamp": (pd.Timestamp, lambda x: [x.isoformat(), _zone(x), x.unit], _timestamp),
    "datetime": (
        datetime.datetime,
        lambda x: [x.isoformat(), _zone(x), "us"],
        lambda *x: _timestamp(*x).to_pydatetime(),
    ),
    "date": (datetime.date, lambda x: [x.isoformat()], datetime.date.fromisoformat),
    "time": (datetime.time, lambda x: [x.isoformat()], datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda x: [pd.Timedelta(x).isoformat()], pd.Timedelta),
    "period": (
        pd.Period,
        lambda x: [x.ordinal, x.freqstr],
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    "interval": (
        pd.Interval,
        lambda x: [_encode(x.left), _encode(x.right), x.closed],
        lambda left, right, closed: pd.Interval(_decode(left), _decode(right), closed),
    ),
    "decimal": (decimal.Decimal, lambda x: [str(x)], decimal.Decimal),
    "uuid": (uuid.UUID, lambda x: [str(x)], uuid.UUID),
}


def _encode(label: Any) -> Any:
    """Return None, text and integers as they are, and any other label as [tag, *values]."""
    if isinstance(label, np.datetime64 | np.timedelta64):
        label = pd.Index([label])[0]
    label = label.item() if isinstance(label, np.generic) else label
    if label is None or isinstance(label, str | int):
        return label
    for tag, (kind, to_json, _) in _KINDS.items():
        if isinstance(label, kind):
            return [tag, *to_json(label)]
    raise Refusal.WRONG_TYPE(
        f"The label {quoted(label)} is a {type(label).__name__}, which cannot be saved. Use text, "
        "numbers, dates or tuples of them as names, or pickle the results."
    )


def _decode(value: Any) -> Any:
    return _KINDS[value[0]][2](*value[1:]) if isinstance(value, list) else value


def encode_index(index: pd.Index) -> dict[str, Any]:
    """Describe an index in JSON values."""
    if isinstance(index, pd.MultiIndex):
        return {"levels": [encode_index(index.get_level_values(k)) for k in range(index.nlevels)]}
    if isinstance(index, pd.RangeIndex):
        return {"name": _encode(index.name), "range": [index.start, index.stop, index.step]}
    record = {"name": _encode(index.name), "values": [_encode(label) for label in index]}
    if isinstance(index, pd.CategoricalIndex):
        return {**record, "categories": encode_index(index.categories), "ordered": index.ordered}
    # The labels themselves carry a time zone, whose name pandas may be unable to read back.
    return {**record, "dtype": None if getattr(index, "tz", None) else str(index.dtype)}


def decode_index(record: dict[str, Any]) -> pd.Index:
    """Rebuild an index from the output of `encode_index`."""
    if "levels" in record:
        return pd.MultiIndex.from_arrays([decode_index(level) for level in record["levels"]])
    if "range" in record:
        return pd.RangeIndex(*record["range"], name=_decode(record["name"]))
    if "categories" in record:
        dtype = pd.CategoricalDtype(decode_index(record["categories"]), record["ordered"])
    else:
        dtype = record["dtype"]
    values = [_decode(value) for value in record["values"]]
    build = partial(pd.Index, values, name=_decode(record["name"]), tupleize_cols=False)
    try:
        return build(dtype=dtype)
    except (TypeError, ValueError, NotImplementedError, ImportError):
        # pandas cannot read back the names of most Arrow types, and pyarrow may be absent.
        return build()
