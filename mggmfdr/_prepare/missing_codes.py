"""Finding numbers such as −999 that stand for a missing value."""

from collections.abc import Sequence
from math import prod

import numpy as np

from mggmfdr._input.labelled import Axis
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import counted
from mggmfdr._messages.message import Message
from mggmfdr._stack.blocks import by_node
from mggmfdr._stack.scaling import Range
from mggmfdr._stack.stack import Stack, add_up, head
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
_FIRST_CELLS = 2**16  # in which most suspects are seen to be ordinary values
_ISOLATED_SHARE = 0.8  # of the rows or columns that hold a value


def _is_customary(values: Array) -> Array:
    return np.isin(np.abs(values).clip(0, 2e38).astype(np.float32), _CUSTOMARY)


def suspects_in(stack: Stack, ends: Range, total: int = 0) -> Array:
    """Return the customary codes that end a cell's range, and the extremes that cells share.

    Scales and counts share their extremes too. If the first few observations have other values near
    all the suspects, then so have the whole data, and there is nothing to look for. The `stack` may
    be only a part of the `total` observations.
    """
    count, *sizes = stack.shape
    both = np.concatenate([ends.low.ravel(), ends.high.ravel()])
    both = both[np.isfinite(both)]
    if max(count, total) < _LEAST_OBSERVATIONS or not len(both):
        return np.empty(0)
    shared = [x for x in (both.min(), both.max()) if (both == x).sum() > 1]
    suspects = np.union1d(shared, both[_is_customary(both)])
    if len(suspects):
        tally = Tally(suspects, sizes)
        tally.add(head(stack, min(count, max(2, _FIRST_CELLS // prod(sizes)))))
        if all(tally.near(value, k).all() for value in suspects for k in range(len(sizes))):
            return np.empty(0)
    return suspects


class Tally:
    """How often each node has each of the `suspects`, and the range of each cell's rest."""

    def __init__(self, suspects: Array, sizes: Sequence[int]) -> None:
        self.suspects, sizes = suspects, sizes if len(suspects) else ()
        self.counts = [np.zeros((len(suspects), size), dtype=np.int64) for size in sizes]
        self.rest = Range(np.full(sizes, np.nan), np.full(sizes, np.nan))

    def add(self, block: Array) -> None:
        """Count in some observations."""
        for k, value in enumerate(self.suspects):
            found = block == value
            for axis, counts in enumerate(self.counts):
                counts[k] += by_node(found.sum(axis=0), axis).sum(axis=1)
            block = np.where(found, np.nan, block)
        if len(self.suspects):
            self.rest += Range(np.fmin.reduce(block), np.fmax.reduce(block))

    def __iadd__(self, other: "Tally") -> "Tally":
        self.counts = list(add_up([tuple(self.counts), tuple(other.counts)]))
        self.rest += other.rest
        return self

    def _ends(self, axis: int) -> tuple[Array, Array]:
        low, high = by_node(self.rest.low, axis), by_node(self.rest.high, axis)
        return np.fmin.reduce(low, axis=1), np.fmax.reduce(high, axis=1)

    def near(self, value: float, axis: int) -> Array:
        """Say for each node whether its other values come near to a suspect."""
        (low, high), customary = self._ends(axis), _is_customary(np.array(value))
        with np.errstate(invalid="ignore", over="ignore"):
            margin = (_FAR_IF_CUSTOMARY if customary else _FAR) * (high - low)
            near = (value > low - margin) & (value < high + margin)
        return near & (low < 0) if customary and value < 0 else near

    def _is_isolated(self, k: int, axis: int) -> bool:
        """Say whether a suspect recurs in nodes whose other values are far off."""
        value, counts, (low, high) = self.suspects[k], self.counts[axis][k], self._ends(axis)
        customary, holding = bool(_is_customary(np.array(value))), (counts > 0) & (high > low)
        far = holding & ~self.near(value, axis)
        # A small code such as 9 or 99 may be an ordinary count that stands alone in a row.
        unmistakable = customary and (value < -90 or value > 900)
        if not unmistakable and far.sum() < _ISOLATED_SHARE * holding.sum():
            return False
        return bool(counts[far].sum() >= (1 if unmistakable else 2 if customary else 3))

    def notes(self, axes: Sequence[Axis], *, by_option: bool = True) -> tuple[Message, ...]:
        """Describe each value that recurs exactly, far outside the rest of its nodes.

        `by_option` says that the model takes missing values only if an option asks it to.
        """
        return tuple(
            Note.MISSING_CODE(
                f"The value {value + 0.0:.7g} occurs {counted(self.counts[-1][k].sum(), 'time')}, "
                f"far from the other values, in the "
                f"{axes[-1].named(self.counts[-1][k] > 0, 4)}.",
                "If it is a code for a missing value, every result is wrong: declare it with "
                "{option:na_values}"
                + ", and pass {missing:em} or {missing:drop}" * by_option
                + ".",
            )
            for k, value in enumerate(self.suspects)
            if any(self._is_isolated(k, axis) for axis in range(len(axes)))
        )
