"""Observations in a Dask array: tasks go to the chunks, and only their sums come back."""

import copy
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np

from mggmfdr._data.stack import LocalStack, Result, Sums, add_up, as_float
from mggmfdr._parallel import Workers
from mggmfdr._typing import Array

_FAN_IN = 4


def _run(task: Callable[..., Sums], offsets: tuple[int, ...], *chunks: Array) -> Sums:
    return task(*map(LocalStack.of, chunks, offsets))


def _add(first: Sums, *rest: Sums) -> Sums:
    # Dask may hand the same input to a task twice, so it must not be overwritten.
    return add_up([copy.deepcopy(first), *rest])


@dataclass(frozen=True, eq=False)
class DaskStack:
    """A `Stack` whose chunks each hold whole observations."""

    array: Any

    @classmethod
    def of(cls, array: Any) -> "DaskStack":
        """Wrap an array whose first axis counts the observations."""
        if array.numblocks[1:] != (1, 1):
            array = array.rechunk({0: "auto", 1: -1, 2: -1})
        return cls(array)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The sizes (n, p, q)."""
        return self.array.shape

    def transformed(self, keep: Array | None, minus: Array | None, log1p: bool) -> "DaskStack":
        """Take logs, then observations `keep` less observations `minus`, all lazily."""
        values = self.array.map_blocks(as_float, meta=np.empty((0, 0, 0)))

        def take(positions: Array | None) -> Any:
            chosen = values if positions is None else values[positions]
            return np.log1p(chosen) if log1p else chosen

        return DaskStack.of(take(keep) if minus is None else take(keep) - take(minus))

    def first(self) -> Array:
        """Return the first observation."""
        return np.array(as_float(self.array[0].compute()), order="C")

    def reduce(self, task: Callable[[LocalStack], Sums], workers: Workers) -> Sums:
        """Add up `task` over the chunks."""
        return self._reduce(task, 1, workers)

    def reduce_pairs(
        self, task: Callable[[LocalStack, LocalStack], Sums], workers: Workers
    ) -> Sums:
        """Add up `task` over pairs of chunks."""
        return self._reduce(task, 2, workers)

    def subset(self, obs: Array) -> "DaskStack":
        """Select observations, given in increasing order, lazily."""
        return self if len(obs) == self.shape[0] else DaskStack.of(self.array[obs])

    def on_sample(self, task: Callable[[Array], Result], rows: Array, cols: Array) -> Result:
        """Apply `task` to a few rows and columns of every observation, on one of the workers."""
        sample = self.array[:, rows][:, :, cols]
        return dask.delayed(task, pure=False)(dask.delayed(as_float)(sample)).compute()

    def _reduce(self, task: Callable[..., Sums], arity: int, workers: Workers) -> Sums:
        lengths = self.array.chunks[0]
        starts = itertools.accumulate(lengths, initial=0)
        chunks = [
            (start, chunk)
            for start, chunk, length in zip(
                starts, self.array.to_delayed().ravel(), lengths, strict=False
            )
            if length
        ]
        shared = dask.delayed([task], traverse=False)[0]  # its arrays enter the graph once
        terms = []
        for group in itertools.combinations_with_replacement(chunks, arity):
            offsets, blocks = zip(*group, strict=True)
            terms.append(dask.delayed(_run)(shared, offsets, *blocks))
        while len(terms) > 1:
            terms = [
                dask.delayed(_add)(*terms[start : start + _FAN_IN])
                for start in range(0, len(terms), _FAN_IN)
            ]
        return copy.deepcopy(terms[0].compute(num_workers=workers.count))
