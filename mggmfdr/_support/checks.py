"""Checks of scalar options, and the import of optional dependencies."""

import importlib
import math
from collections.abc import Collection
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed
from mggmfdr._messages.message import phrase
from mggmfdr._messages.wording import Advice, Term
from mggmfdr._typing import NUMERIC, Array


def _must(kind: Refusal, name: str, demand: Any, value: Any) -> Exception:
    return kind("", "{} must {}, not {}.", Advice(name), demand, value)


def number(name: str, value: Any) -> float:
    """Return a finite real number as a float."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise _must(Refusal.WRONG_TYPE, name, "be a number", repr(value))
    if not math.isfinite(value):
        raise _must(Refusal.BAD_OPTION, name, "be finite", value)
    return float(value)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return a positive number."""
    result = number(name, value)
    if result < 0 or (result == 0 and not or_zero):
        raise _must(Refusal.BAD_OPTION, name, f"be {'zero or ' * or_zero}positive", value)
    return result


def level(name: str, value: Any) -> float:
    """Return a probability strictly between 0 and 1."""
    result = number(name, value)
    if not 0 < result < 1:
        raise _must(Refusal.BAD_OPTION, name, "lie strictly between 0 and 1 (10% is 0.1)", value)
    return result


def integer(name: str, value: Any, *, least: int) -> int:
    """Return a whole number that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise _must(Refusal.WRONG_TYPE, name, "be a whole number", repr(value))
    if int(value) < least:
        raise _must(Refusal.BAD_OPTION, name, f"be at least {least}", value)
    return int(value)


def optional_count(name: str, value: Any, *, least: int = 1) -> Any:
    """Do the same, but let None pass."""
    return None if value is None else integer(name, value, least=least)


def flag(name: str, value: Any) -> bool:
    """Return a Boolean. Text such as "no" would be true, so nothing else passes."""
    if not isinstance(value, bool | np.bool_):
        raise _must(Refusal.WRONG_TYPE, name, phrase("be {true_or_false}"), repr(value))
    return bool(value)


def choice(name: str, value: Any, choices: Collection[Any]) -> str:
    """Return one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise _must(Refusal.BAD_OPTION, name, f"be one of {listed(choices, most=20)}", repr(value))
    return value


def grid(name: str, value: Any, *, or_zero: bool = False) -> Array:
    """Return a number or a sequence of numbers as an increasing array without repeats."""
    values = np.asarray(value, dtype=object)
    if values.ndim > 1 or values.size == 0:
        raise _must(Refusal.BAD_OPTION, name, "be a number or a flat sequence of numbers", value)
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
            raise Refusal.NOT_ALIGNED(
                f"{name} cannot be aligned by label: it has {listed(labels, most=5)} where "
                f"{listed(nodes, most=5)} are expected."
            )
    return value


def square_matrix(name: str, value: Any) -> Array:
    """Return a copy of a finite, square matrix, as C-ordered float64."""
    matrix = np.asarray(in_order_of(name, value, value))
    if matrix.dtype.kind not in NUMERIC:
        raise Refusal.WRONG_TYPE(
            f"{name} must hold real numbers, not values of type {matrix.dtype}."
        )
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise Refusal.BAD_SHAPE(f"{name} must be a square matrix, but its shape is {matrix.shape}.")
    bad = ~np.isfinite(matrix) | np.ma.getmask(value)
    if bad.any():
        raise Refusal.BAD_MATRIX(
            f"{name} is missing or infinite at {np.argwhere(bad)[0].tolist()}."
        )
    return np.array(matrix, dtype=np.float64, order="C")


def symmetric_matrix(name: str, value: Any) -> Array:
    """Return a copy of a matrix with a positive diagonal that is symmetric to within rounding."""
    matrix = square_matrix(name, value)
    diagonal = np.diag(matrix)
    if diagonal.min() <= 0:
        raise Refusal.BAD_MATRIX(
            f"{name} must have a positive diagonal, but not at {diagonal.argmin()}."
        )
    scale = np.sqrt(diagonal)
    uneven = np.abs(matrix - matrix.T) > 1e-6 * np.outer(scale, scale)
    if uneven.any():
        raise Refusal.BAD_MATRIX(
            f"{name} must be symmetric, but not at {np.argwhere(uneven)[0].tolist()}."
        )
    return (matrix + matrix.T) / 2


def optional_module(name: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to get it."""
    package = name.partition(".")[0]
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        install = Term("install", (package, extra))
        absent: Any = Refusal.NOT_INSTALLED(f"{purpose} needs {package}:", "{}.", install)
        absent.name = package
        raise absent from error
