"""Build models from the data and options that the R package sends.

`data` is a dict from R, such as ``as_data()`` makes, in one of four forms:

- ``path``: a file;
- ``table``: a data frame, with its row names as ``lines`` and the names of its ``unsent`` columns;
- ``array``: an array, with its ``dimnames`` and the ``titles`` of its dimensions;
- ``matrices``: a list of such arrays, with the list's ``names``.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.containers import Unpacked
from mggmfdr._input.frames import UNSENT
from mggmfdr._input.labelled import Labelled
from mggmfdr._input.layout import as_list
from mggmfdr._input.missing import MissingCodes
from mggmfdr._input.observations import as_labelled, unpacked_container
from mggmfdr._input.per_observation import FromR, per_observation
from mggmfdr._input.plausibility import FIRST_AXIS, LAST_AXIS
from mggmfdr._input.series.containers import (
    Arrangement,
    by_dimensions,
    checked_axis,
    from_cube,
    from_items,
)
from mggmfdr._input.series.recordings import Recordings
from mggmfdr._input.source import Source
from mggmfdr._input.tensors import from_unpacked
from mggmfdr._input.value_labels import VALUE_LABELS, with_words
from mggmfdr._messages.kinds import Refusal, collect_warnings
from mggmfdr._messages.labels import folded, label_texts
from mggmfdr._models.matrix import MatrixGGM
from mggmfdr._models.series import SeriesGGM, are_related, recordings_from
from mggmfdr._models.tensor import TensorGGM
from mggmfdr._models.vector import VectorGGM, as_vectors, table_layout
from mggmfdr._stack.blocks import others
from mggmfdr._support import checks

_NAME_OPTIONS = ("row_names", "col_names")


def _index(labels: Any, size: int) -> pd.Index:
    """Return R's names as an Index; or 1, ..., `size` if there are none."""
    return pd.RangeIndex(1, size + 1) if labels is None else pd.Index(np.atleast_1d(labels))


def _obs_axis(data: dict[str, Any], options: dict[str, Any]) -> int:
    """Return the 0-based axis of the observations. An R array has them last by default."""
    if "obs_axis" not in options:
        return LAST_AXIS if "array" in data else FIRST_AXIS
    if not 1 <= checks.integer("obs_axis", options["obs_axis"], least=1) <= 3:
        raise Refusal.BAD_OPTION(f"obs_axis must be 1, 2 or 3, not {options['obs_axis']}.")
    return options["obs_axis"] - 1


def per_observation_from_r(sent: dict[str, Any]) -> Any:
    """Convert `groups`, `exog` or `by` from the form that R's ``as_per_observation()`` sends.

    Return a list of column names, a `FromR` of values, or a list or dict of those.
    """
    if "names" in sent:
        return np.atleast_1d(sent["names"]).tolist()
    if "items" in sent:
        items = [*map(per_observation_from_r, sent["items"])]
        return (
            items
            if sent["labels"] is None
            else dict(zip(as_list(sent["labels"]), items, strict=True))
        )
    table, labels = sent["values"], sent["labels"]
    if table.columns.tolist() == [""]:  # a bare vector
        words = table.attrs.get(VALUE_LABELS, {})
        table = table.set_axis(pd.RangeIndex(1), axis=1)
        table.attrs[VALUE_LABELS] = {0: words[""]} if words else {}
    labels = None if labels is None else _index(labels, 0)
    return FromR(table, labels, sent["evaluated"], sent["in_order"])


def _converted_options(options: dict[str, Any]) -> dict[str, Any]:
    """Convert the options that name nodes or describe observations, in place."""
    for name in {*_NAME_OPTIONS, "node_names"} & set(options):
        new, old = _index(options[name]["new"], 0), options[name]["old"]
        options[name] = new if old is None else pd.Series(new, _index(old, 0))
    if isinstance(periods := options.get("rhythm"), np.ndarray) and periods.dtype.kind == "f":
        options["rhythm"] = [int(x) if x.is_integer() else x for x in periods.tolist()]
    for name in {"groups", "exog", "subjects"} & set(options):
        options[name] = per_observation_from_r(options[name])
    return options


def _table(data: dict[str, Any]) -> pd.DataFrame:
    """Return the data frame with its row names, and the names of the columns left in R."""
    table = data["table"]
    if data["lines"] is not None and len(table):
        table.index = _index(data["lines"], 0)
    table.attrs[UNSENT] = as_list(data["unsent"])
    return table


def _matrix_frame(sent: dict[str, Any]) -> pd.DataFrame:
    """Return an R matrix as a DataFrame, labelled by its dimnames."""
    return pd.DataFrame(sent["array"], *map(_index, sent["dimnames"], sent["array"].shape))


def _series_frame(sent: dict[str, Any]) -> pd.DataFrame:
    """Return one subject's matrix as a DataFrame."""
    frame = _matrix_frame(sent)
    # Row names that are all digits are row numbers from a larger table, as in pandas.
    numbered = sent["dimnames"][0] is not None and all(str(x).isdecimal() for x in frame.index)
    return frame.set_axis(frame.index.astype(int)) if numbered else frame


def series_model(data: dict[str, Any], **options: Any) -> SeriesGGM:
    """Build a model of series from what R's ``as_data()`` sends."""
    options = _converted_options(options)
    for name in {"time_axis", "subject_axis"} & set(options):
        options[name] = checks.integer(name, options[name], least=1) - 1
    if "path" in data:
        return SeriesGGM.from_file(data["path"], **options)
    if "table" in data:
        return SeriesGGM.from_long(_table(data), **options)
    time_axis, subject_axis, names = (
        options.pop(name, None) for name in ("time_axis", "subject_axis", "node_names")
    )
    given = Arrangement(time_axis, subject_axis, names, related=are_related(options))

    def read() -> Recordings:
        if "array" not in data:
            subjects = _index(data["names"], len(data["matrices"]))
            return from_items(
                map(_series_frame, data["matrices"]), subjects, given, Source("a list of series")
            )
        values, arrangement = data["array"], by_dimensions(given, data["titles"])
        labels = [*map(_index, data["dimnames"], values.shape)]
        front = checked_axis(
            arrangement, "subject_axis", 3, 2
        )  # in R the subjects are last by default
        labels.insert(0, labels.pop(front))
        return from_cube(Unpacked(np.moveaxis(values, front, 0), labels), arrangement, 2)

    return SeriesGGM(recordings_from(read, "x"), **options)


def table_model(model_class: Any, data: dict[str, Any], **options: Any) -> Any:
    """Build a `VectorGGM`, or the subclass `model_class`, from a data frame or a path."""
    options = _converted_options(options)
    if "path" in data:
        return model_class.from_file(data["path"], **options)
    table = _table(data)
    if data["lines"] is None:
        table.index = _index(None, len(table))
    return model_class(table, **options)


def tensor_model(data: dict[str, Any], keys: Any = None, **options: Any) -> TensorGGM:
    """Build a model of tensors. An array's axes that have no name are numbered from 1."""
    options, obs_axis = _converted_options(options), options.pop("obs_axis", None)
    if obs_axis is not None:
        obs_axis = checks.integer("obs_axis", obs_axis, least=1) - 1
    if "table" in data:
        return TensorGGM.from_long(_table(data), axes=keys, **options)
    if "path" in data:
        return TensorGGM.from_file(data["path"], axes=keys, obs_axis=obs_axis or 0, **options)
    values, titles = data["array"], list(data["titles"])
    front = values.ndim - 1 if obs_axis is None else obs_axis
    unpacked = unpacked_container(values, front, False, True)
    labels = [*map(_index, data["dimnames"], values.shape)]
    dims = [title or str(k + 1) for k, title in enumerate(others(titles, front))]
    unpacked = replace(unpacked, labels=[labels[front], *others(labels, front)], dims=dims)
    return TensorGGM(from_unpacked(unpacked), **options)


def matrix_model(model_class: Any, data: dict[str, Any], **options: Any) -> Any:
    """Build a `MatrixGGM`, or the subclass `model_class`, from what R's ``as_data()`` sends."""
    options = _converted_options(options)
    obs_axis = _obs_axis(data, options)
    options.pop("obs_axis", None)
    if "path" in data:
        return model_class.from_file(data["path"], obs_axis=obs_axis, **options)
    if "table" in data:
        return model_class.from_long(_table(data), **options)

    if "array" in data:
        values, dims = data["array"], others(data["titles"], obs_axis)
        labels = list(map(_index, data["dimnames"], values.shape))
        # Names that are to be replaced need not be unique.
        nodes = zip(_NAME_OPTIONS, others(labels, obs_axis), strict=True)
        names = [
            options.pop(option, index) if index.has_duplicates or index.hasnans else index
            for option, index in nodes
        ]
        names.insert(0, labels[obs_axis])
    else:
        values = [_matrix_frame(matrix) for matrix in data["matrices"]]
        names = [_index(data["names"], len(values)), None, None]
        dims = data["matrices"][0]["titles"]
    return model_class(as_labelled(values, obs_axis, names, dims=list(dims)), **options)


class _Unprepared(MatrixGGM):
    """A stand-in for the model, which only keeps the observations as they were read."""

    def __init__(self, data: Labelled, na_values: Any = None, **_: Any) -> None:
        self.data = replace(data, codes=MissingCodes.checked(na_values))


class _UnpreparedTable(VectorGGM):
    """The same stand-in for the model of a plain table."""

    def __init__(self, data: Any, nodes: Any = None, exclude: Any = None, **options: Any) -> None:
        layout = table_layout(nodes, exclude, False, options)
        self.data = replace(as_vectors(data, layout, layout.codes), codes=layout.codes)


def formula_variables(
    data: dict[str, Any], names: Any, model: str = "matrix", **options: Any
) -> dict[str, Any]:
    """Look up a formula's variables in the data, so that R can evaluate the formula.

    Return ``columns``, the value at each observation of those `names` that the data have;
    ``lines``, each observation's first row in a long table; and ``count``, the number of
    observations.
    """
    names, read = as_list(names), partial(matrix_model, _Unprepared)
    if model == "table":
        read = partial(table_model, _UnpreparedTable)
    with collect_warnings():  # the fit will give the same warnings
        if "path" in data:
            sample = read(data, **options).data
            known = {folded(name) for name in [*sample.source.columns, *sample.metadata]}
            names = [name for name in names if folded(name) in known or name in sample.obs.names]
        sample = read(data, **options, exog={"names": names}).data
    rows = sample.lines
    lines = None if rows is None else np.unique(rows.codes, return_index=True)[1] + 1
    columns = _columns_for_r(per_observation("exog", names, sample)) if names else None
    return {"columns": columns, "lines": lines, "count": len(sample.obs)}


def plain_variables(table: pd.DataFrame, na_values: Any = None) -> dict[str, Any]:
    """Apply value labels and missing-value codes to R variables, as to a table's columns."""
    codes = MissingCodes.checked(na_values)
    return _columns_for_r(with_words(table, codes).apply(codes.masked))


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
