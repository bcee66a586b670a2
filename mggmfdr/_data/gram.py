"""Gram matrices of the prepared observations, plain or whitened, one block at a time."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mggmfdr._data.prepare import Prepared
from mggmfdr._data.scaling import Scaling
from mggmfdr._data.stack import LocalStack, Sums
from mggmfdr._parallel import Workers
from mggmfdr._typing import Array

ROWS, COLS = 0, 1
Factors = Sequence[Array | None]
"""Lower-triangular matrices to apply to the rows and to the columns; None leaves an axis alone."""

_PANEL = 96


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


def covariances(data: Prepared, workers: Workers) -> list[Array]:
    """Return Σ̂ and Ψ̂."""
    matrices = gram(data, (ROWS, COLS), workers)
    # The model keeps a view of the caller's data, and means that would be stale if they changed.
    for matrix, expected in zip(matrices, data.mean_squares, strict=True):
        if not np.allclose(np.diag(matrix), expected, rtol=1e-4, atol=0):
            raise ValueError(
                "The data have changed since the model was built, or vary too little for their "
                "size to be centred accurately. Build the model again, less any large offset."
            )
    return matrices
