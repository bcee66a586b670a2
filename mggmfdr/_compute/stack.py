"""A stack of observations, read one block at a time and never copied whole."""

import mmap
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any, Protocol

import numpy as np

from mggmfdr._support.memory import require_memory
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array, Result

Sums = tuple[Any, ...]
"""What a task returns: arrays, which are added over tasks, and lists, which are joined."""
Edit = Callable[[Array, Array], Array]
"""Takes a block of observations and their numbers in the stack, and returns a new block."""
BlockTask = Callable[[Array, Array], Sums]
"""Takes the same, and returns sums."""

_BLOCK_CELLS = 2**19
_BLOCKS_IN_TASK = 4
_HELD_CELLS = 2**21
_LOADED_CELLS = 2**22  # of data on disk, up to which they may be read into memory unasked
_TILE_OBSERVATIONS = 512
_TILE_WORK = 2**31  # multiplications in a task on pairs of observations


class KeyedSums(dict[int, Array]):
    """Sums for only those groups that a part meets, which add up over parts."""

    def __iadd__(self, other: dict[int, Array]) -> "KeyedSums":
        for key, total in other.items():
            self[key] = self.get(key, 0) + total
        return self

    def stacked(self) -> Array:
        """Empty the dictionary, and return its sums as one array in the order of their keys."""
        return np.array([self.pop(key) for key in sorted(self)])


def add_up(results: Iterable[Sums]) -> Sums:
    """Add the results of tasks in order, overwriting the first."""
    results = iter(results)
    totals = list(next(results))
    for result in results:
        for position, term in enumerate(result):
            totals[position] += term
    return tuple(totals)


def as_float(values: Any) -> Array:
    """Convert to native float64, with NaN for masked cells, copying only if need be."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float64), np.nan)
    return np.asarray(values, dtype=np.float64)


def without_codes(block: Array, codes: Array) -> Array:
    """Return a block with NaN wherever column j holds one of the values ``codes[:, j]``."""
    block = as_float(block)
    for code in codes:
        block = np.where(block == code, np.nan, block)
    return block


class Stack(Protocol):
    """n observations of one shape, wherever they are kept. Tasks see them as `LocalStack` parts."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of observations, and then the length of each axis."""

    def transformed(self, keep: Array | None, minus: Array | None, log1p: bool) -> "Stack":
        """Take logs if asked, then subtract the observations `minus` from `keep`, lazily."""

    def masked(self, codes: Array) -> "Stack":
        """Read the values ``codes[:, j]`` in column j as NaN, before any transformation."""

    def reduce(
        self, task: Callable[["LocalStack"], Sums], workers: Workers, blocks: int = 1
    ) -> Sums:
        """Add up `task` over parts that cover the observations once.

        A task whose sums are costly to add can ask for parts of several `blocks`.
        """

    def reduce_pairs(
        self, task: Callable[["LocalStack", "LocalStack"], Sums], workers: Workers
    ) -> Sums:
        """Add up `task` over pairs of parts that cover each pair of observations k ≤ l once."""

    def map_batches(
        self,
        task: BlockTask,
        finish: Callable[[Sums], Result],
        batches: Iterable[Array],
        workers: Workers,
    ) -> Iterator[Result]:
        """For each batch in turn, add up `task` over its blocks and yield `finish` of the sums.

        A batch holds the increasing numbers of some observations.
        """

    def edited(self, edit: Edit, sizes: tuple[int, ...] = ()) -> "Stack":
        """Pass the observations through `edit` as they are read. It may give them other `sizes`."""

    def subset(self, obs: Array) -> "Stack":
        """Select observations, given in increasing order, lazily."""

    def on_sample(self, task: Callable[[Array], Result], nodes: Sequence[Array]) -> Result:
        """Apply `task` to a few `nodes` of each axis, or else all, where the data are."""


@dataclass(frozen=True, eq=False)
class LocalStack:
    """A `Stack` in this process: an array, a memory map or a list of matrices.

    `positions` selects observations, and `offset` is the number of the first in the whole stack.
    Each of `edits` comes with the numbers by which it knows these observations.
    """

    values: Array | Sequence[Array]
    positions: range | Array
    minus: Array | None = None
    log1p: bool = False
    offset: int = 0
    edits: tuple[tuple[Edit, Array], ...] = ()
    codes: Array | None = None
    sizes: tuple[int, ...] = ()

    @classmethod
    def of(cls, values: Array | Sequence[Array], offset: int = 0) -> "LocalStack":
        """Wrap all of `values`."""
        return cls(values, range(len(values)), offset=offset)

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.positions), *(self.sizes or self.values[0].shape)

    @property
    def block_length(self) -> int:
        """The number of observations in a block."""
        return max(1, _BLOCK_CELLS // self.values[0].size)

    @property
    def tile_length(self) -> int:
        """The number of observations along one side of a tile of their Gram matrix."""
        return min(self.block_length, _TILE_OBSERVATIONS)

    def parts(self, length: int = 0) -> Iterator["LocalStack"]:
        """Cut into consecutive parts, by default of one block."""
        length = length or self.block_length
        for start in range(0, len(self.positions), length):
            yield self._part(start, start + length)

    @property
    def numbers(self) -> slice:
        """Where these observations lie in the whole stack."""
        return slice(self.offset, self.offset + len(self.positions))

    def blocks(self) -> Iterator[Array]:
        """Read block after block."""
        return (part.read() for part in self.parts())

    def numbered_blocks(self, members: Array) -> Iterator[tuple[Array, Array]]:
        """Read these observations block after block, with their numbers in the whole stack."""
        length = self.block_length
        for start in range(0, len(members), length):
            chosen = members[start : start + length]
            yield self.subset(chosen).read(), chosen + self.offset

    def read(self) -> Array:
        """Return these observations as a read-only, C-ordered float64 array."""
        block = self._read_cells(())
        for edit, numbers in self.edits:
            block = edit(block, numbers)
        block = np.ascontiguousarray(block).view()
        block.flags.writeable = False
        return block

    def transformed(self, keep: Array | None, minus: Array | None, log1p: bool) -> "LocalStack":
        positions = self.positions if keep is None else keep
        return replace(self, positions=positions, minus=minus, log1p=log1p)

    def masked(self, codes: Array) -> "LocalStack":
        return replace(self, codes=codes)

    def reduce(
        self, task: Callable[["LocalStack"], Sums], workers: Workers, blocks: int = 1
    ) -> Sums:
        """Add up `task` over parts whose sizes do not depend on the number of threads."""
        count, cells = len(self.positions), self.values[0].size
        blocks = max(blocks, _BLOCKS_IN_TASK) if count >= 32 * self.block_length else blocks
        length = self.block_length * (blocks if cells <= _BLOCK_CELLS else 1)
        if count <= length:
            return task(self)
        if count < 16 * length:  # of a few parts, a short last one would leave a thread idle
            length = -(-count // (4 * -(-count // (4 * length)) if count > 2 * length else 2))
        return add_up(workers.stream(task, self.parts(length)))

    def reduce_pairs(
        self, task: Callable[["LocalStack", "LocalStack"], Sums], workers: Workers
    ) -> Sums:
        count, cells = len(self.positions), self.values[0].size
        tile = self.tile_length
        reach = tile * max(1, _TILE_WORK // (tile**2 * max(cells, 128)))
        pairs = (
            (left, self._part(start, start + reach))
            for left in self.parts(tile)
            for start in range(left.offset - self.offset, count, reach)
        )
        return add_up(workers.stream(lambda pair: task(*pair), pairs))

    def map_batches(
        self,
        task: BlockTask,
        finish: Callable[[Sums], Result],
        batches: Iterable[Array],
        workers: Workers,
    ) -> Iterator[Result]:
        def run(members: Array) -> Result:
            blocks = workers.until_closing(self.numbered_blocks(members))
            return finish(add_up(task(*block) for block in blocks))

        return workers.stream(run, batches)

    def edited(self, edit: Edit, sizes: tuple[int, ...] = ()) -> "LocalStack":
        edits = (*self.edits, (edit, np.arange(len(self.positions))))
        return replace(self, edits=edits, sizes=sizes or self.sizes)

    def subset(self, obs: Array) -> "LocalStack":
        if len(obs) == len(self.positions):
            return self
        if obs[-1] - obs[0] + 1 == len(obs):
            return replace(self._part(obs[0], obs[-1] + 1), offset=self.offset)
        positions = self.positions
        return replace(
            self,
            positions=obs + positions.start if isinstance(positions, range) else positions[obs],
            minus=None if self.minus is None else self.minus[obs],
            edits=tuple((edit, numbers[obs]) for edit, numbers in self.edits),
        )

    def on_sample(self, task: Callable[[Array], Result], nodes: Sequence[Array]) -> Result:
        if self.edits:  # which need whole observations
            return task(np.concatenate([_take(nodes, block) for block in self.blocks()]))
        return task(self._read_cells(tuple(nodes)))

    def _part(self, start: int, stop: int) -> "LocalStack":
        return replace(
            self,
            positions=self.positions[start:stop],
            minus=None if self.minus is None else self.minus[start:stop],
            offset=self.offset + start,
            edits=tuple((edit, numbers[start:stop]) for edit, numbers in self.edits),
        )

    def _read_cells(self, cells: tuple[Array, ...]) -> Array:
        block = self._fetch(self.positions, cells)
        return block if self.minus is None else block - self._fetch(self.minus, cells)

    def _fetch(self, positions: range | Array, cells: tuple[Array, ...]) -> Array:
        if not isinstance(self.values, np.ndarray):
            block = np.stack([as_float(self.values[k][np.ix_(*cells)]) for k in positions])
        elif isinstance(positions, range) and not cells:
            block = as_float(self.values[positions.start : positions.stop])
        else:
            block = as_float(self.values[np.ix_(np.asarray(positions), *cells)])
        if self.codes is not None:
            block = without_codes(block, self.codes[:, cells[-1]] if cells else self.codes)
        return np.log1p(block) if self.log1p else block


def held(stack: Stack, workers: Workers) -> Stack:
    """Read a small stack into memory, so that its edits are not repeated in every pass."""
    if isinstance(stack, LocalStack) and prod(stack.shape) <= _HELD_CELLS:
        return LocalStack.of(gathered(stack, workers))
    return stack


def may_load(values: Any, cells: int) -> bool:
    """Say whether a stack or an array of so many `cells` is small, or is in memory already."""
    while isinstance(values, LocalStack | list | np.ndarray):
        if isinstance(values, np.ndarray):
            values = values.base
        else:
            values = values.values if isinstance(values, LocalStack) else values[0]
    return cells <= _LOADED_CELLS or not (
        isinstance(values, mmap.mmap) or hasattr(values, "reduce")
    )


def head(stack: Stack, count: int = 1) -> Array:
    """Return a copy of the first few observations."""
    return stack.subset(np.arange(count)).on_sample(partial(np.array, order="C"), ())


def evenly(stack: Stack, cells: int, nodes: Sequence[Array] = ()) -> Array:
    """Copy evenly spaced observations: enough for so many `cells`, and at least eight.

    If some `nodes` of each axis are given, only those are read.
    """
    count, size = stack.shape[0], prod(map(len, nodes) if nodes else stack.shape[1:])
    chosen = np.linspace(0, count - 1, min(count, max(8, cells // size))).astype(int)
    return stack.subset(chosen).on_sample(partial(np.array, order="C"), nodes)


def is_one_block(stack: Stack) -> bool:
    """Say whether a pass over the observations is a single task in this process."""
    return isinstance(stack, LocalStack) and stack.shape[0] <= stack.block_length


def _map_part(task: Callable[[Array], Any], part: LocalStack) -> Sums:
    return ([task(block) for block in part.blocks()],)


def mapped(stack: Stack, task: Callable[[Array], Result], workers: Workers) -> list[Result]:
    """Return `task` of each block of observations, in their order."""
    return stack.reduce(partial(_map_part, task), workers)[0]


def gathered(stack: Stack, workers: Workers) -> Array:
    """Return a copy of all the observations, for the few steps that cannot work block by block."""
    require_memory(
        6 * prod(stack.shape),
        f"Holding all {stack.shape[0]:,} observations at once",
        "Analyse fewer of them, or do without {missing:em}, {rank} and {latent}, which need that.",
    )
    return np.concatenate(mapped(stack, np.asarray, workers))


def _take(nodes: Sequence[Array], block: Array, _numbers: Array | None = None) -> Array:
    return block[np.ix_(np.arange(len(block)), *nodes)]


def selected(stack: Stack, nodes: Sequence[Array]) -> Stack:
    """Keep only some `nodes` of each axis."""
    return stack.edited(partial(_take, nodes), tuple(map(len, nodes)))
