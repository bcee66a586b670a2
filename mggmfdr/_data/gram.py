"""Gram matrices of the prepared observations, plain or whitened, one block at a time."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mggmfdr._data.prepare import Prepared
from mggmfdr._data.scaling import Scaling
from mggmfdr._data.stack import LocalStack, Sums, add_up
from mggmfdr._parallel import Workers
from mggmfdr._typing import Array

ROWS, COLS = 0, 1
Factors = Sequence[Array | None]
"""Lower-triangular matrices to apply to the rows and to the columns; None leaves an axis alone."""

_PANEL = 96
_MOST_CELLS, _BLOCKS_AT_ONCE = 1200, 4


def as_matrix(block: Array, axis: int) -> Array:
    """View a (p, b, q) block as a matrix with one row for each node of `axis`."""
    rows, _, cols = block.shape
    return block.reshape(rows, -1) if axis == ROWS else block.reshape(-1, cols).T


def whiten(block: Array, factors: Factors, *, transposed: bool = False) -> Array:
    """Multiply a (p, b, q) block by the factors, panel by panel to skip their zeros."""
    for axis, factor in enumerate(factors):
        if factor is not None:
            size = len(factor)
            source, block = as_matrix(block, axis), np.empty_like(block)
            target = as_matrix(block, axis)
            step = -(-size // max(1, size // _PANEL))
            for start in range(0, size, step):
                stop = start + step
                used = slice(start, None) if transposed else slice(stop)
                panel = (factor.T if transposed else factor)[start:stop, used]
                np.matmul(panel, source[used], out=target[start:stop])
    return block


def _products_of_part(
    scaling: Scaling, axes: Sequence[int], factors: Factors, dtype: type, part: LocalStack
) -> Sums:
    totals: dict[int, Array] = {}
    for raw in part.blocks():
        block = whiten(scaling.apply(raw, dtype), factors)
        for axis in axes:
            matrix = as_matrix(block, axis)
            product = matrix @ matrix.T
            if axis in totals:
                totals[axis] += product
            else:
                totals[axis] = product.astype(np.float64, copy=False)
    return tuple(totals.values())


def gram(
    data: Prepared,
    axes: Sequence[int],
    workers: Workers,
    factors: Factors = (None, None),
    dtype: type = np.float64,
) -> list[Array]:
    """Return Σ̂ for `ROWS` and Ψ̂ for `COLS`, of the data after applying `factors`."""
    _, rows, cols = data.stack.shape
    factors = [None if factor is None else factor.astype(dtype, copy=False) for factor in factors]
    task = partial(_products_of_part, data.scaling, axes, factors, dtype)
    totals = data.stack.reduce(task, workers)
    return [total / (data.df * rows * cols / len(total)) for total in totals]


def _cell_products_of_part(mean: Array, part: LocalStack) -> Sums:
    parts = part.parts(_BLOCKS_AT_ONCE * part.block_length)
    blocks = ((each.read() - mean).reshape(each.shape[0], -1) for each in parts)
    return add_up((cells.T @ cells,) for cells in blocks)


class CellCovariance:
    """The covariance of all the cells, from which any whitened Gram matrix follows with no pass."""

    def __init__(self, data: Prepared, workers: Workers) -> None:
        _, p, q = data.stack.shape
        task = partial(_cell_products_of_part, data.scaling.mean)
        (total,) = data.stack.reduce(task, workers, _BLOCKS_AT_ONCE)
        scale = np.outer(data.scaling.row_scale, data.scaling.col_scale).ravel() / np.sqrt(data.df)
        total *= scale
        total *= scale[:, None]
        self._sizes = p, q
        self._pairs = total.reshape(p, q, p, q).transpose(0, 2, 1, 3).reshape(p * p, q * q)

    @staticmethod
    def pays(data: Prepared) -> bool:
        """Say whether its one pass is cheaper than the several of an iteration."""
        count, p, q = data.stack.shape
        return min(p, q) > 1 and p * q <= min(_MOST_CELLS, 2 * count)

    def gram(self, axis: int, other_factor: Array | None) -> Array:
        """Return one axis's Gram matrix, with the other whitened by its factor."""
        size, other = self._sizes[axis], self._sizes[1 - axis]
        precision = np.eye(other) if other_factor is None else other_factor.T @ other_factor
        pairs = self._pairs if axis == ROWS else self._pairs.T
        return (pairs @ precision.ravel()).reshape(size, size) / other


def covariances(
    data: Prepared, workers: Workers, cells: CellCovariance | None = None
) -> list[Array]:
    """Return Σ̂ and Ψ̂."""
    axes = ROWS, COLS
    matrices = gram(data, axes, workers) if cells is None else [cells.gram(k, None) for k in axes]
    # The model keeps a view of the caller's data, and means that would be stale if they changed.
    for matrix, expected in zip(matrices, data.mean_squares, strict=True):
        if not np.allclose(np.diag(matrix), expected, rtol=1e-4, atol=0):
            raise ValueError(
                "The data have changed since the model was built, or vary too little for their "
                "size to be centred accurately. Build the model again, less any large offset."
            )
    return matrices
