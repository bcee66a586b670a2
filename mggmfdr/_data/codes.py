"""Finding numbers such as −999 that stand for a missing value."""

from functools import partial

import numpy as np

from mggmfdr._data.labelled import Labelled
from mggmfdr._data.scaling import Range
from mggmfdr._data.stack import LocalStack, Sums
from mggmfdr._labels import counted, listed
from mggmfdr._parallel import Workers
from mggmfdr._typing import Array

_NINES = 10.0 ** np.arange(1, 10) - 1
_REPEATED_DIGITS = [_NINES, _NINES[1:] - 1, _NINES[1:] - 2, _NINES[2:] / 9 * 8, _NINES[2:] / 9 * 7]
_FILL_VALUES = [32767, 32768, 65535, 2**31, 1e20, 1e30, 1e35, 1e36, 1e38, 9.96921e36, 9.99e8]
# In single precision, as files often hold them.
_CUSTOMARY = np.concatenate(
    [*_REPEATED_DIGITS, _NINES[:5] + 0.9, _NINES[:4] + 0.99, _FILL_VALUES]
).astype(np.float32)
_LEAST_OBSERVATIONS = 6
_FAR, _FAR_IF_CUSTOMARY = 3.0, 1.0  # gap to the other values, in units of their range
_ISOLATED_SHARE = 0.8  # of the rows or columns that hold a value


def _range_of_part(suspects: Array, part: LocalStack) -> Sums:
    """Return the range of all but the suspects, and their counts in each row and each column."""
    _, p, q = part.shape
    ends = Range(np.full((p, q), np.nan), np.full((p, q), np.nan))
    by_row, by_col = (np.zeros((len(suspects), size), dtype=np.int64) for size in (p, q))
    for block in part.blocks():
        for k, value in enumerate(suspects):
            found = block == value
            by_row[k] += found.sum(axis=(0, 2))
            by_col[k] += found.sum(axis=(0, 1))
            block = np.where(found, np.nan, block)
        ends += Range.of(block)
    return ends, by_row, by_col


def _is_customary(values: Array) -> Array:
    return np.isin(np.abs(values).clip(0, 2e38).astype(np.float32), _CUSTOMARY)


def _suspects(ends: Range) -> Array:
    """Return the customary codes that end a cell's range, and the extremes that cells share."""
    both = np.concatenate([ends.low.ravel(), ends.high.ravel()])
    both = both[np.isfinite(both)]
    if not len(both):
        return both
    shared = [x for x in (both.min(), both.max()) if (both == x).sum() > 1]
    return np.union1d(shared, both[_is_customary(both)])


def _is_isolated(value: float, counts: Array, low: Array, high: Array) -> bool:
    """Say whether a value recurs in rows (or columns) whose rest, `low` to `high`, is far off."""
    customary = bool(_is_customary(np.array(value)))
    margin = (_FAR_IF_CUSTOMARY if customary else _FAR) * (high - low)
    far = (value <= low - margin) | (value >= high + margin)
    if customary and value < 0:
        far |= low >= 0
    holding = (counts > 0) & (high > low)
    # A small code such as 9 or 99 may be an ordinary count that happens to stand alone in a row.
    unmistakable = customary and (value < -90 or value > 900)
    if not unmistakable and (far & holding).sum() < _ISOLATED_SHARE * holding.sum():
        return False
    return bool(counts[far & holding].sum() >= (1 if unmistakable else 2 if customary else 3))


def suspected_codes(data: Labelled, ends: Range, workers: Workers) -> list[str]:
    """Describe each value that recurs exactly, far outside the rest of its row or column."""
    if data.stack.shape[0] < _LEAST_OBSERVATIONS:
        return []
    suspects = _suspects(ends)
    if not len(suspects):  # as with all continuous data, which are spared the second pass
        return []
    rest, *counts = data.stack.reduce(partial(_range_of_part, suspects), workers)
    ranges = [(np.fmin.reduce(rest.low, axis), np.fmax.reduce(rest.high, axis)) for axis in (1, 0)]
    with np.errstate(invalid="ignore", over="ignore"):
        return [
            f"The value {value + 0.0:.7g} occurs {counted(int(by_col.sum()), 'time')}, far from "
            f"the other values, in the columns {listed(data.cols[by_col > 0], most=4)}. If it is a "
            "code for a missing value, every result is wrong: declare it with the option "
            'na_values, and pass missing="em" or missing="drop".'
            for value, by_row, by_col in zip(suspects, *counts, strict=True)
            if _is_isolated(value, by_row, *ranges[0]) or _is_isolated(value, by_col, *ranges[1])
        ]
