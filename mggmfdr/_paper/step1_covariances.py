"""Step 1: each axis's sample covariance, with the other axes' cells as its samples.

The other estimators start from these too, and also ask for them after whitening.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from mggmfdr._compute.blocks import Factors, by_node, changed, others, outer, products, totals
from mggmfdr._compute.covariance import Conditioning, to_correlation
from mggmfdr._compute.scaling import Scaling
from mggmfdr._compute.stack import LocalStack, Sums, add_up, selected
from mggmfdr._input.labelled import Axis, require_room_for
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.messages import Refusal

PREVIEW_NODES = 300  # of a high-dimensional axis, which are enough for the diagnostics


def _products_of_part(
    scaling: Scaling, axes: Sequence[int], factors: Factors, dtype: type, part: LocalStack
) -> Sums:
    sums: dict[int, Array] = {}
    for values in part.blocks():
        block = scaling.apply(values, factors, dtype)
        for axis in axes:
            if axis in sums:
                sums[axis] += products(block, axis)
            else:
                sums[axis] = products(block, axis).astype(np.float64, copy=False)
    return tuple(sums.values())


def gram(
    data: Prepared,
    axes: Sequence[int],
    workers: Workers,
    factors: Factors = (),
    dtype: type = np.float64,
) -> list[Array]:
    """Return these axes' Gram matrices over the number of samples, X′X / N, after the `factors`.

    With no factors, they are the paper's covariance matrices Σ̂ and Ψ̂.
    """
    factors = [None if factor is None else factor.astype(dtype, copy=False) for factor in factors]
    sums = data.stack.reduce(
        partial(_products_of_part, data.scaling, axes, factors, dtype), workers
    )
    return [total / (data.df * data.others(axis)) for axis, total in zip(axes, sums, strict=True)]


def covariances(
    data: Prepared,
    workers: Workers,
    cells: "CellCovariance | None" = None,
    previewed: int | None = None,
) -> list[Array]:
    """Return every axis's Gram matrix, with no whitening.

    That of the axis `previewed` covers only its first `PREVIEW_NODES` nodes.
    """
    axes, plain = [k for k in range(len(data.axes)) if k != previewed], [None for _ in data.axes]
    largest = data.axes[max(axes, key=data.sizes.__getitem__)]
    require_room_for(data.sizes, [data.sizes[k] for k in axes], axis=largest.key)
    matrices = gram(data, axes, workers) if cells is None else [cells.gram(k, plain) for k in axes]
    # The model keeps a view of the caller's data, and means that would be stale if they changed.
    for matrix, k in zip(matrices, axes, strict=True):
        if not np.allclose(np.diag(matrix), data.scaling.mean_squares[k], rtol=1e-4, atol=0):
            raise Refusal.DATA_CHANGED(
                "The data have changed since the model was built, or vary too little for their "
                "size to be centred accurately. Build the model again, less any large offset."
            )
    if previewed is not None:
        nodes = [np.arange(size) for size in data.sizes]
        nodes[previewed] = np.arange(PREVIEW_NODES)
        stack, scaling = selected(data.stack, nodes), data.scaling.of_nodes(nodes)
        part = replace(data, stack=stack, scaling=scaling)
        matrices.insert(previewed, gram(part, [previewed], workers)[0])
    return matrices


_MOST_CELLS, _BLOCKS_AT_ONCE = 1200, 4


def _cell_products_of_part(mean: Array, part: LocalStack) -> Sums:
    parts = part.parts(_BLOCKS_AT_ONCE * part.block_length)
    blocks = (by_node(piece.read() - mean, 0) for piece in parts)
    return add_up((cells.T @ cells,) for cells in blocks)


class CellCovariance:
    """The covariance of all the cells, from which any whitened Gram matrix follows with no pass."""

    def __init__(self, data: Prepared, workers: Workers) -> None:
        task = partial(_cell_products_of_part, data.scaling.mean)
        (total,) = data.stack.reduce(task, workers, _BLOCKS_AT_ONCE)
        scale = outer(data.scaling.scales).ravel() / np.sqrt(data.df)
        total *= scale
        total *= scale[:, None]
        self._sizes = sizes = data.sizes
        # One dimension for each axis, which runs over the pairs of its nodes.
        order = np.arange(2 * len(sizes)).reshape(2, -1).T.ravel()
        self._pairs = total.reshape(sizes * 2).transpose(order).reshape(np.square(sizes))

    @staticmethod
    def pays(data: Prepared) -> bool:
        """Say whether one pass for this matrix is cheaper than a pass for each step of the mle."""
        return max(data.sizes) < prod(data.sizes) <= min(_MOST_CELLS, 2 * data.nobs)

    def gram(self, axis: int, factors: Factors) -> Array:
        """Return one axis's Gram matrix, with the others whitened by their factors."""
        precisions = [
            (np.eye(size) if factor is None else factor.T @ factor).ravel()
            for size, factor in zip(self._sizes, changed(factors, axis, None), strict=True)
        ]
        matrix = totals(self._pairs, precisions, axis).reshape(self._sizes[axis], -1)
        return matrix / prod(others(self._sizes, axis))


@dataclass(frozen=True, eq=False)
class AxisProblem:
    """The correlation matrix of the axis at `index`, with the other axes' cells as its samples.

    Each observation holds `other_size` samples. `df` is m, which is n − 1 in the paper.
    """

    index: int
    axis: Axis
    corr: Array
    conditioning: Conditioning
    other_size: int
    df: int

    @classmethod
    def of(cls, data: Prepared, index: int, cov: Array) -> "AxisProblem":
        """Describe one axis, given its Gram matrix."""
        corr, other_size = to_correlation(cov), data.others(index)
        singular = len(corr) > data.df * other_size
        conditioning = Conditioning.of_long(len(corr)) if singular else Conditioning.of(corr)
        return cls(index, data.axes[index], corr, conditioning, other_size, data.df)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.corr)

    @property
    def samples(self) -> int:
        """The number of samples N, which is `df` times the cells of the other axes."""
        return self.df * self.other_size
