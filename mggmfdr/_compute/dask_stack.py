"""Observations in a Dask array: tasks go to the chunks, and only their sums come back."""

import copy
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import numpy as np

from mggmfdr._compute.stack import (
    BlockTask,
    Edit,
    LocalStack,
    Sums,
    add_up,
    as_float,
    without_codes,
)
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array, Result

_FAN_IN = 4
_BATCHES_AT_ONCE = 20


def _run(task: Callable[..., Sums], offsets: tuple[int, ...], *chunks: Array) -> Sums:
    return task(*map(LocalStack.of, chunks, offsets))


def _run_on_members(task: BlockTask, chunk: Array, offset: int, members: Array) -> Sums:
    return add_up(itertools.starmap(task, LocalStack.of(chunk, offset).numbered_blocks(members)))


def _edit(edit: Edit, chunk: Array, block_info: Any) -> Array:
    return edit(as_float(chunk), np.arange(*block_info[0]["array-location"][0]))


def _total(terms: list[Any]) -> Any:
    """Add delayed sums in a tree."""
    while len(terms) > 1:
        terms = [
            dask.delayed(_add)(*terms[start : start + _FAN_IN])
            for start in range(0, len(terms), _FAN_IN)
        ]
    return terms[0]


def _shared(function: Callable[..., Any]) -> Any:
    """Put a function, with the arrays that it holds, into the graph once."""
    return dask.delayed([function], traverse=False)[0]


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
        if max(array.numblocks[1:]) > 1:
            array = array.rechunk(("auto", *[-1] * (array.ndim - 1)))
        return cls(array)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    def transformed(self, keep: Array | None, minus: Array | None, log1p: bool) -> "DaskStack":
        values = self._mapped(as_float).array

        def take(positions: Array | None) -> Any:
            chosen = values if positions is None else values[positions]
            return np.log1p(chosen) if log1p else chosen

        return DaskStack.of(take(keep) if minus is None else take(keep) - take(minus))

    def masked(self, codes: Array) -> "DaskStack":
        return self._mapped(partial(without_codes, codes=codes))

    def reduce(self, task: Callable[[LocalStack], Sums], workers: Workers, blocks: int = 1) -> Sums:
        return self._reduce(task, 1, workers)

    def reduce_pairs(
        self, task: Callable[[LocalStack, LocalStack], Sums], workers: Workers
    ) -> Sums:
        return self._reduce(task, 2, workers)

    def map_batches(
        self,
        task: BlockTask,
        finish: Callable[[Sums], Result],
        batches: Iterable[Array],
        workers: Workers,
    ) -> Iterator[Result]:
        shared_task, shared_finish, chunks = _shared(task), _shared(finish), self._chunks()

        def delayed_result(members: Array) -> Any:
            terms = []
            for start, length, chunk in chunks:
                inside = members[slice(*members.searchsorted([start, start + length]))] - start
                if len(inside):
                    terms.append(dask.delayed(_run_on_members)(shared_task, chunk, start, inside))
            return shared_finish(_total(terms))

        results = map(delayed_result, batches)
        while some := list(itertools.islice(results, _BATCHES_AT_ONCE)):
            yield from dask.compute(*some, num_workers=workers.count)

    def edited(self, edit: Edit, sizes: tuple[int, ...] = ()) -> "DaskStack":
        chunks = (self.array.chunks[0], *((size,) for size in sizes or self.shape[1:]))
        return self._mapped(partial(_edit, edit), chunks=chunks)

    def subset(self, obs: Array) -> "DaskStack":
        return self if len(obs) == self.shape[0] else DaskStack.of(self.array[obs])

    def on_sample(self, task: Callable[[Array], Result], nodes: Sequence[Array]) -> Result:
        sample = self.array
        for dimension, chosen in enumerate(nodes, 1):  # Dask takes one list at a time
            sample = np.take(sample, chosen, axis=dimension)
        return dask.delayed(task, pure=False)(dask.delayed(as_float)(sample)).compute()

    def _mapped(self, function: Callable[..., Array], **options: Any) -> "DaskStack":
        meta = np.empty((0,) * self.array.ndim)
        return DaskStack(self.array.map_blocks(function, meta=meta, **options))

    def _chunks(self) -> list[tuple[int, int, Any]]:
        """List each chunk's first observation, its length and its delayed values."""
        lengths = self.array.chunks[0]
        starts = itertools.accumulate(lengths, initial=0)
        chunks = zip(starts, lengths, self.array.to_delayed().ravel(), strict=False)
        return [(start, length, chunk) for start, length, chunk in chunks if length]

    def _reduce(self, task: Callable[..., Sums], arity: int, workers: Workers) -> Sums:
        shared, terms = _shared(task), []
        for group in itertools.combinations_with_replacement(self._chunks(), arity):
            offsets, _, blocks = zip(*group, strict=True)
            terms.append(dask.delayed(_run)(shared, offsets, *blocks))
        return copy.deepcopy(_total(terms).compute(num_workers=workers.count))
