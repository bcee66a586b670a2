"""Labelled data, for interfaces that build models from containers of their own, as R's does.

Any model takes a `Cube` in place of an array, and its ``from_long`` takes a `Table`. An option such
as `groups` takes `Described` values.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.attributes import Described, attribute, columns_named, has_column, read_option
from mggmfdr._input.containers import from_items
from mggmfdr._input.cube import Cube
from mggmfdr._input.files.header import Reading
from mggmfdr._input.files.read import OPENERS, one_table, unpacked
from mggmfdr._input.labelled import Axis
from mggmfdr._input.layout import Layout
from mggmfdr._input.missing import MissingCodes
from mggmfdr._input.table import Source, Table, typed_labels
from mggmfdr._models.vector import VectorGGM
from mggmfdr._typing import Array
from mggmfdr.labels import as_list, listed
from mggmfdr.messages import Refusal, collect_warnings
from mggmfdr.options import FileOptions

__all__ = [
    "Axis",
    "Cube",
    "Described",
    "Source",
    "Table",
    "check_size",
    "columns_of",
    "labels_of",
    "read_labels",
    "stacked",
    "with_described",
]


def stacked(cubes: Sequence[Cube], labels: pd.Index) -> Cube:
    """Join several arrays into one, aligned by their labels.

    Parameters
    ----------
    cubes : sequence of Cube
        Observations, or series of any lengths.
    labels : pandas.Index
        A label for each.

    Returns
    -------
    Cube
    """
    return from_items(list(cubes), labels, Layout())


def with_described(
    options: dict[str, Any], question: Mapping[str, Any], model: Any
) -> dict[str, Any]:
    """Keep the columns that a question names out of the nodes, where those are not named.

    Parameters
    ----------
    options : dict
        Those of the model's ``from_file`` or ``from_long``.
    question : mapping
        The options `by`, `on` and `adjust`, as far as they are given.
    model : type or None
        The model's class.

    Returns
    -------
    dict
        The `options`, with those columns added to `exclude`.
    """
    names = [x for option in ("by", "on", "adjust") for x in columns_named(question.get(option))]
    is_open = "wide" in options or ("time" in options and "value" not in options)
    is_open |= model is VectorGGM and "nodes" not in options
    if not (is_open and names) or isinstance(options.get("exclude"), dict):
        return options
    return options | {"exclude": [*as_list(options.get("exclude")), *names]}


def columns_of(
    model: Any, source: Path | Table, names: Sequence[Hashable], **options: Any
) -> tuple[pd.DataFrame, Array | None]:
    """Look up some covariates in a file or a table, as a model would, without building it.

    Parameters
    ----------
    model : type
        `VectorGGM` or `MatrixGGM`.
    source : pathlib.Path or Table
        The data.
    names : sequence of labels
        The columns. Any that the data lack are passed over.
    **options
        As for the model's ``from_file``.

    Returns
    -------
    pandas.DataFrame
        A row for each observation.
    ndarray or None
        Each observation's first line, in a long table.
    """
    layout = model._layout(model._take_roles(options), options | {"exog": list(names)})
    file = Reading(**{x.name: options[x.name] for x in fields(FileOptions) if x.name in options})
    with collect_warnings():  # the fit will give the same warnings
        cube = model._read(source, layout, file, options).moved("obs_axis", options.get("obs_axis"))
        sample = replace(cube.first(), codes=layout.codes)
        columns = read_option("exog", [x for x in names if has_column(sample, x)], sample)
    if sample.lines is None:
        return columns, None
    return columns, np.unique(sample.lines, return_index=True)[1][-len(sample.obs) :]


def labels_of(table: Table, name: Hashable, na_values: Any = None) -> pd.Series:
    """Return a table's column as the option `by` reads it.

    Parameters
    ----------
    table : Table
        With any value labels.
    name : label
        The column.
    na_values : scalar, list or dict, optional
        Codes for a missing value.

    Returns
    -------
    pandas.Series
    """
    return attribute("by", table.column(name), table, MissingCodes.checked(na_values))


def read_labels(path: Path, key: str, name: str) -> pd.Series:
    """Read a file that gives some things a label each.

    Parameters
    ----------
    path : pathlib.Path
        A table, in any format.
    key, name : str
        The columns of the things, and of their labels.

    Returns
    -------
    pandas.Series
    """
    file = one_table(path, Reading(labels=[key, name]))
    keys, labels = (typed_labels(file.column(x)) for x in (key, name))
    table = labels.set_axis(keys)[keys.notna().to_numpy()]
    if len(twice := table.index[table.index.duplicated()].unique()):
        raise Refusal.BAD_OPTION(f"{path} names {listed(twice)} more than once.")
    return table.dropna()


def check_size(path: str) -> None:
    """Refuse a compressed file that would not fit in memory, before another program reads it.

    Parameters
    ----------
    path : str
        The file, whose suffix need not tell the compression.
    """
    with open(path, "rb") as file:
        suffix = {b"\x1f\x8b": ".gz", b"BZ": ".bz2", b"\xfd7": ".xz"}.get(file.read(2))
    for _ in unpacked(Path(path), OPENERS[suffix]) if suffix else ():
        pass
