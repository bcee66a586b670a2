"""Build models from the data and options that the R package sends.

`data` is a dict from R, such as ``as_data()`` makes, in one of four forms:

- ``path``: a file;
- ``table``: a data frame, with its row names as ``lines`` and the names of its ``unsent`` columns;
- ``array``: an array, with its ``dimnames`` and the ``titles`` of its dimensions;
- ``matrices``: a list of such arrays, with the list's ``names``.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr import MatrixGGM, SeriesGGM, TensorGGM, VectorGGM
from mggmfdr.data import Cube, Described, Source, Table, columns_of, labels_of, stacked
from mggmfdr.labels import as_list, label_texts
from mggmfdr.messages import Refusal

VALUE_LABELS = "mggmfdr_value_labels"
"""The key, in the `attrs` of a data frame from R, of haven's labels, as {column: {code: label}}."""
MODELS = {"matrix": MatrixGGM, "table": VectorGGM, "series": SeriesGGM, "tensor": TensorGGM}


def _index(labels: Any, size: int = 0) -> pd.Index:
    """Return R's names as an Index; or 1, ..., `size` if there are none."""
    return pd.RangeIndex(1, size + 1) if labels is None else pd.Index(np.atleast_1d(labels))


def table_of(frame: pd.DataFrame, lines: Any = None, unsent: Any = None) -> Table:
    """Return a data frame with its row names, and the names of the columns that stayed in R."""
    labels = frame.attrs.get(VALUE_LABELS, {})
    frame = frame.copy(deep=False)
    frame.attrs = {}  # which pandas would copy at every step
    frame = frame if lines is None or frame.empty else frame.set_axis(_index(lines))
    source = Source("a table", columns=[*frame, *as_list(unsent)], unused_columns=as_list(unsent))
    return Table(frame, source, labels)


def per_observation_from_r(sent: dict[str, Any]) -> Any:
    """Convert `groups`, `exog` or `by` from the form that R's ``as_per_observation()`` sends.

    Return a list of column names, a `Described` of values, or a list or dict of those.
    """
    if "names" in sent:
        return np.atleast_1d(sent["names"]).tolist()
    labels = None if sent["labels"] is None else _index(sent["labels"])
    if "items" in sent:
        items = [*map(per_observation_from_r, sent["items"])]
        return items if labels is None else dict(zip(labels, items, strict=True))
    table = table_of(sent["values"])
    if table.frame.columns.tolist() == [""]:  # a bare vector
        words: Any = {0: table.value_labels[""]} if table.value_labels else {}
        table = Table(table.frame.set_axis(pd.RangeIndex(1), axis=1), value_labels=words)
    return Described(table, labels, sent["evaluated"], sent["in_order"])


def _converted(options: dict[str, Any]) -> dict[str, Any]:
    """Convert the options that name nodes, count axes or describe observations, in place."""
    for name in {"row_names", "col_names", "node_names"} & set(options):
        new, old = _index(options[name]["new"]), options[name]["old"]
        options[name] = new if old is None else pd.Series(new, _index(old))
    if isinstance(periods := options.get("rhythm"), np.ndarray) and periods.dtype.kind == "f":
        options["rhythm"] = [int(x) if x.is_integer() else x for x in periods.tolist()]
    for name in {"groups", "exog", "subjects"} & set(options):
        options[name] = per_observation_from_r(options[name])
    for name in {"obs_axis", "time_axis", "subject_axis"} & set(options):
        if not isinstance(options[name], int) or options[name] < 1:
            raise Refusal.BAD_OPTION(
                f"{name} must be at least 1, and whole, not {options[name]!r}."
            )
        options[name] -= 1
    return options


def _cube(sent: dict[str, Any]) -> Cube:
    """Return an array, whose observations are last unless the user says otherwise."""
    values = sent["array"]
    labels = list(map(_index, sent["dimnames"], values.shape))
    return Cube(values, labels, list(sent["titles"]), usual_axis=values.ndim - 1)


def _list(data: dict[str, Any], are_series: bool) -> Cube:
    """Return a list of matrices."""
    cubes = [replace(_cube(x), dims=(), usual_axis=0) for x in data["matrices"]]
    for k, cube in enumerate(cubes if are_series else ()):
        # Row names that are all digits are row numbers from a larger table, as in pandas.
        if (rows := cube.labels_of(0)).dtype.kind == "O" and all(
            map(str.isdecimal, map(str, rows))
        ):
            cubes[k] = replace(cube, labels=[rows.astype(int), cube.labels[1]])
    titles = [None, *data["matrices"][0]["titles"]] if cubes and not are_series else ()
    return replace(stacked(cubes, _index(data["names"], len(cubes))), dims=titles)


def model_of(data: dict[str, Any], model: str = "matrix", keys: Any = None, **options: Any) -> Any:
    """Build a model from what R's ``as_data()`` sends. `keys` are those of a tensor's axes."""
    build: Any = MODELS[model]
    options = _converted(options) | ({} if keys is None else {"axes": keys})
    if "path" in data:
        return build.from_file(data["path"], **options)
    if "table" in data:
        table = table_of(data["table"], data["lines"], data["unsent"])
        return (build if model == "table" else build.from_long)(table, **options)
    if "matrices" in data:
        return build(_list(data, model == "series"), **options)
    cube = _cube(data)
    if model == "tensor":  # whose axes that have no name are numbered from 1
        cube = cube.moved("obs_axis", options.pop("obs_axis", None))
        cube = replace(cube, dims=[title or str(k) for k, title in enumerate(cube.dims)])
    elif max(options.get(name, 0) for name in ("obs_axis", "time_axis", "subject_axis")) > 2:
        raise Refusal.BAD_OPTION("An axis of x, such as obs_axis, must be 1, 2 or 3.")
    return build(cube, **options)


def formula_variables(
    data: dict[str, Any], names: Any, model: str = "matrix", **options: Any
) -> dict[str, Any]:
    """Look up a formula's variables in the data, so that R can evaluate the formula.

    Return ``columns``, the value at each observation of those `names` that the data have;
    ``lines``, each observation's first row in a long table; and ``count``, the number of
    observations.
    """
    source = (
        Path(data["path"])
        if "path" in data
        else table_of(data["table"], data["lines"], data["unsent"])
    )
    table, lines = columns_of(MODELS[model], source, as_list(names), **_converted(options))
    columns = _columns_for_r(table) or None
    return {"columns": columns, "lines": None if lines is None else lines + 1, "count": len(table)}


def plain_variables(table: pd.DataFrame, na_values: Any = None) -> dict[str, Any]:
    """Apply value labels and missing-value codes to R variables, as to a table's columns."""
    whole = table_of(table)
    return _columns_for_r(pd.DataFrame({x: labels_of(whole, x, na_values) for x in table}))


def _columns_for_r(table: pd.DataFrame) -> dict[str, Any]:
    """Return each column's values, with its levels if categorical. Times become Unix seconds."""

    def described(column: pd.Series) -> dict[str, Any]:
        levels, timed = None, column.dtype.kind == "M"
        if column.dtype == "category":
            levels = label_texts(column.cat.categories)
            column = column.cat.rename_categories(levels)
        elif timed:
            column = (
                pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
            ).dt.total_seconds()
        return {"values": column.infer_objects().to_frame(), "levels": levels, "timed": timed}

    return {str(name): described(column) for name, column in table.items()}
