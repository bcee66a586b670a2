"""Arithmetic along one axis, given the others.

A block of b observations of p × q × ... has the shape (p, b, q, ...). The first axis and the last
can then be viewed as the rows of a matrix, with no copy. Any axis k but the first is therefore
dimension k + 1 of a block.
"""

from collections.abc import Sequence
from functools import reduce
from math import prod
from typing import Any

import numpy as np

from mggmfdr._kernels.lapack import triangular_product
from mggmfdr._typing import Array

Factors = Sequence[Array | None]
"""A lower-triangular matrix to apply to each axis; None leaves that axis alone."""


def others(items: Sequence[Any], axis: int) -> list[Any]:
    """Return the `items`, of which each axis has one, without that of `axis`."""
    return [item for k, item in enumerate(items) if k != axis]


def changed(factors: Factors, axis: int, factor: Array | None) -> Factors:
    """Return the factors with that of one axis replaced."""
    return [*factors[:axis], factor, *factors[axis + 1 :]]


def by_node(cells: Array, axis: int) -> Array:
    """Reshape an array to a matrix with one row for each index along `axis`."""
    return np.moveaxis(cells, axis, 0).reshape(cells.shape[axis], -1)


def any_in_node(marks: Array, axis: int) -> Array:
    """Say for each observation, and each node of an axis, whether any of its cells is marked."""
    return np.asarray(marks.any(axis=tuple(others(range(1, marks.ndim), axis))))


def outer(vectors: Sequence[Array]) -> Array:
    """Return the outer product of one vector for each axis, in the shape of an observation."""
    return reduce(np.multiply.outer, vectors)


def totals(cells: Array, weights: Sequence[Array], axis: int) -> Array:
    """Add up each node's cells, each times the `weights` of its nodes on the other axes."""
    for weight in reversed(weights[axis + 1 :]):
        cells = cells @ weight
    for weight in weights[:axis]:
        cells = weight @ cells.reshape(len(weight), -1)
    return cells


def _fibres(block: Array, axis: int) -> Array:
    """View a block as a matrix, or a stack of them, with a row for each node of `axis`."""
    if axis == 0:
        return block.reshape(len(block), -1)
    size, after = block.shape[axis + 1], prod(block.shape[axis + 2 :])
    return block.reshape(-1, size).T if after == 1 else block.reshape(-1, size, after)


def products(block: Array, axis: int) -> Array:
    """Return the (nodes, nodes) cross-products of an axis, summed over a block's samples."""
    fibres = _fibres(block, axis)
    matrix = fibres if fibres.ndim == 2 else by_node(fibres, 1)
    return matrix @ matrix.T


def combined(block: Array, axis: int, weights: Array) -> Array:
    """Replace the nodes of an axis by the combinations that are the rows of `weights`."""
    shape = list(block.shape)
    shape[axis + (axis > 0)] = len(weights)
    result = np.empty(shape, block.dtype)
    np.matmul(weights, _fibres(block, axis), out=_fibres(result, axis))
    return result


def mixed(block: Array, weights: Array) -> Array:
    """Replace the observations by the combinations that are the columns of `weights`."""
    size, count, *rest = block.shape
    return (weights.T @ block.reshape(size, count, -1)).reshape(size, weights.shape[1], *rest)


def node_samples(block: Array, axis: int) -> Array:
    """Return a block with the shape (nodes of `axis`, observations, the other axes' cells)."""
    turned = np.moveaxis(block, (axis + (axis > 0), 1), (0, 1))
    return turned.reshape(*turned.shape[:2], -1)


def whiten(block: Array, factors: Factors, *, transposed: bool = False) -> Array:
    """Multiply a block by the factors. A block that is C-ordered is overwritten."""
    block = np.ascontiguousarray(block)
    for axis, factor in enumerate(factors):
        if factor is not None and block.size:
            stack = block.reshape(prod(block.shape[: axis + (axis > 0)]), len(factor), -1)
            triangular_product(np.ascontiguousarray(factor, block.dtype), stack, transposed)
    return block


def sample_rows(block: Array, axis: int) -> Array:
    """Return a block with the shape (observations, the other axes' cells, nodes of `axis`)."""
    turned = np.ascontiguousarray(np.moveaxis(block, (1, axis + (axis > 0)), (0, -1)))
    return turned.reshape(len(turned), -1, turned.shape[-1])
