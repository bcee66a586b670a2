"""Validation of options.

Each check takes the option's `name`, for the error message, and the user's `value`. It returns the
value in a standard type, or raises an `MGGMError`.
"""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._typing import NUMERIC, Array
from mggmfdr.labels import listed
from mggmfdr.messages import Advice, Refusal, is_off, phrase


def _must(kind: Refusal, name: str, requirement: Any, value: Any) -> Exception:
    """Return the error "`name` must `requirement`, not `value`"."""
    return kind("", "{} must {}, not {}.", Advice(name), requirement, value)


def number(name: str, value: Any) -> float:
    """Return a finite real number as a float."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise _must(Refusal.WRONG_TYPE, name, "be a number", repr(value))
    if not math.isfinite(value):
        raise _must(Refusal.BAD_OPTION, name, "be finite", value)
    return float(value)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return a positive float, or a non-negative one if `or_zero`."""
    result = number(name, value)
    if result < 0 or (result == 0 and not or_zero):
        requirement = "be zero or positive" if or_zero else "be positive"
        raise _must(Refusal.BAD_OPTION, name, requirement, value)
    return result


def level(name: str, value: Any) -> float:
    """Return a probability strictly between 0 and 1."""
    result = number(name, value)
    if not 0 < result < 1:
        raise _must(Refusal.BAD_OPTION, name, "lie strictly between 0 and 1 (10% is 0.1)", value)
    return result


def optional_share(name: str, value: Any) -> float | None:
    """Return a number from 0 to 1, or None."""
    if value is not None and (value := positive(name, value, or_zero=True)) > 1:
        raise Refusal.BAD_OPTION("", "{} must be from 0 to 1, not {}.", Advice(name), f"{value:g}")
    return value


def integer(name: str, value: Any, *, least: int, most: float = np.inf) -> int:
    """Return a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise _must(Refusal.WRONG_TYPE, name, "be a whole number", repr(value))
    if int(value) < least:
        raise _must(Refusal.BAD_OPTION, name, f"be at least {least}", value)
    if int(value) > most:
        raise _must(Refusal.BAD_OPTION, name, f"be at most {most:,}", value)
    return int(value)


def degree(name: str, value: Any, most: float = np.inf) -> int:
    """Return a lag or a polynomial's degree. True counts as 1, and "auto" for now as 0."""
    return 0 if is_off(value) else integer(name, 1 if value is True else value, least=0, most=most)


def optional_count(name: str, value: Any, *, least: int = 1) -> Any:
    """Return None, or a whole number that is at least `least`."""
    return None if value is None else integer(name, value, least=least)


def flag(name: str, value: Any) -> bool:
    """Return a Boolean. Other types are refused, because text such as "no" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise _must(Refusal.WRONG_TYPE, name, phrase("be {true_or_false}"), repr(value))
    return bool(value)


def choice(name: str, value: Any, choices: Collection[Any]) -> str:
    """Return a string that is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise _must(Refusal.BAD_OPTION, name, f"be one of {listed(choices, most=20)}", repr(value))
    return value


def grid(name: str, value: Any, *, or_zero: bool = False) -> Array:
    """Return one or several positive numbers as a sorted 1-D array without repeats."""
    values = np.asarray(value, dtype=object)
    if values.ndim > 1 or values.size == 0:
        raise _must(Refusal.BAD_OPTION, name, "be a number or a flat sequence of numbers", value)
    return np.unique([positive(name, item, or_zero=or_zero) for item in values.ravel()])


def in_order_of(name: str, value: Any, like: Any) -> Any:
    """Reindex the rows and columns of the square matrix `value` by the row labels of `like`.

    Nothing is reordered unless both are DataFrames or DataArrays with the same set of labels.
    Labels that overlap only in part are refused, unless either side has a RangeIndex.
    """
    value, like = (x.to_pandas() if hasattr(x, "dims") else x for x in (value, like))
    if not isinstance(value, pd.DataFrame) or not isinstance(like, pd.DataFrame):
        return value
    nodes = like.index
    for axis, labels in enumerate(value.axes):
        positional = any(isinstance(index, pd.RangeIndex) for index in (labels, nodes))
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
    """Return ``(A + A.T) / 2``, where A has a positive diagonal and is symmetric up to rounding."""
    matrix = square_matrix(name, value)
    diagonal = np.diag(matrix)
    if diagonal.min() <= 0:
        raise Refusal.BAD_MATRIX(
            f"{name} must have a positive diagonal, but not at {diagonal.argmin()}."
        )
    scale = np.sqrt(diagonal)
    # The tolerance is on the scale of correlations, so that the variables' units do not matter.
    asymmetric = np.abs(matrix - matrix.T) > 1e-6 * np.outer(scale, scale)
    if asymmetric.any():
        raise Refusal.BAD_MATRIX(
            f"{name} must be symmetric, but not at {np.argwhere(asymmetric)[0].tolist()}."
        )
    return (matrix + matrix.T) / 2
