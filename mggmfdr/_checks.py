"""Checks of scalar options, and the import of optional dependencies."""

import importlib
import math
from collections.abc import Collection
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._labels import listed
from mggmfdr._typing import Array


def number(name: str, value: Any) -> float:
    """Return a finite real number as a float."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}.")
    return float(value)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return a positive number."""
    result = number(name, value)
    if result < 0 or (result == 0 and not or_zero):
        raise ValueError(f"{name} must be {'zero or ' if or_zero else ''}positive, not {value}.")
    return result


def level(name: str, value: Any) -> float:
    """Return a probability strictly between 0 and 1."""
    result = number(name, value)
    if not 0 < result < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1 (10% is 0.1), not {value}.")
    return result


def integer(name: str, value: Any, *, least: int) -> int:
    """Return a whole number that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Return a Boolean. Text such as "no" would be true, so nothing else passes."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def grid(name: str, value: Any, *, or_zero: bool = False) -> Array:
    """Return a number or a sequence of numbers as an increasing array without repeats."""
    values = np.asarray(value, dtype=object)
    if values.ndim > 1 or values.size == 0:
        raise ValueError(f"{name} must be a number or a flat sequence of at least one number.")
    return np.unique([positive(name, item, or_zero=or_zero) for item in values.ravel()])


def in_order_of(name: str, value: Any, like: Any) -> Any:
    """Put a labelled square matrix's rows and columns in the order of the rows of `like`.

    Labels that are mere positions, or that have nothing in common, say nothing about the order.
    """
    value, like = (x.to_pandas() if hasattr(x, "dims") else x for x in (value, like))
    if not isinstance(value, pd.DataFrame) or not isinstance(like, pd.DataFrame):
        return value
    nodes = like.index
    for axis, labels in enumerate(value.axes):
        positional = any(isinstance(each, pd.RangeIndex) for each in (labels, nodes))
        shared = labels.isin(nodes)
        if shared.all() and labels.is_unique and nodes.is_unique and len(labels) == len(nodes):
            value = value.reindex(nodes, axis=axis)
        elif shared.any() and not positional and not labels.equals(nodes):
            raise ValueError(
                f"{name} cannot be aligned by label: it has {listed(labels, most=5)} where "
                f"{listed(nodes, most=5)} are expected."
            )
    return value


def square_matrix(name: str, value: Any) -> Array:
    """Return a copy of a finite, square matrix, as C-ordered float64."""
    matrix = np.asarray(in_order_of(name, value, value))
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not values of type {matrix.dtype}.")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"{name} must be a square matrix, but its shape is {matrix.shape}.")
    bad = ~np.isfinite(matrix) | np.ma.getmask(value)
    if bad.any():
        raise ValueError(f"{name} is missing or infinite at {np.argwhere(bad)[0].tolist()}.")
    return np.array(matrix, dtype=np.float64, order="C")


def symmetric_matrix(name: str, value: Any) -> Array:
    """Return a copy of a matrix with a positive diagonal that is symmetric to within rounding."""
    matrix = square_matrix(name, value)
    diagonal = np.diag(matrix)
    if diagonal.min() <= 0:
        raise ValueError(f"{name} must have a positive diagonal, but not at {diagonal.argmin()}.")
    scale = np.sqrt(diagonal)
    uneven = np.abs(matrix - matrix.T) > 1e-6 * np.outer(scale, scale)
    if uneven.any():
        raise ValueError(f"{name} must be symmetric, but not at {np.argwhere(uneven)[0].tolist()}.")
    return (matrix + matrix.T) / 2


def optional_module(name: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to get it."""
    package = name.partition(".")[0]
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{purpose} needs {package}: run `pip install {package}`, "
            f"or install mggmfdr with its [{extra}] extra.",
            name=package,
        ) from error
