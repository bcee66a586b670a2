"""The E-step: each observation's missing cells, given its others, in the separable model.

The missing cells have the conditional precision Λ, which for matrices is Ω[r, r] ∘ Γ[c, c].
"""

import numpy as np

from mggmfdr._kernels.jit import inlined, kernel
from mggmfdr._kernels.lapack import invert, invert_root
from mggmfdr._typing import Array


@inlined
def _multiply_in(row: Array, precision: Array, nodes: Array) -> None:
    """Multiply a `row` of Λ, up to its diagonal, by one axis's entries for the cells' `nodes`."""
    entries = precision[nodes[len(row) - 1]]
    for b in range(len(row)):
        row[b] *= entries[nodes[b]]


@kernel
def _sums_by_node(
    covariance: Array, precisions: tuple[Array, ...], nodes: Array, axis: int
) -> tuple[Array, Array]:
    """Add up a triangle of the cells' `covariance` by their nodes, with the other axes whitened.

    Return the nodes that have any such cell, and a matrix whose sum with its transpose is theirs.
    """
    size = len(covariance)
    slots, places = np.full(len(precisions[axis]), -1), np.empty(size, np.uint32)
    distinct, count = np.empty(size, np.uint32), 0
    for a in range(size):
        if slots[nodes[axis, a]] < 0:
            slots[nodes[axis, a]], distinct[count] = count, nodes[axis, a]
            count += 1
        places[a] = slots[nodes[axis, a]]
    sums, row = np.zeros((count, count)), np.empty(size)
    for a in range(size):
        for b in range(a + 1):
            row[b] = covariance[a, b]
        for k in range(len(precisions)):
            if k != axis:
                _multiply_in(row[: a + 1], precisions[k], nodes[k])
        target = sums[places[a]]
        for b in range(a + 1):
            target[places[b]] += row[b]
    return distinct[:count], sums


@kernel
def complete(
    values: Array,
    scores: Array,
    missing: Array,
    weights: Array,
    precisions: tuple[Array, ...],
    slots: Array,
    sums: tuple[Array, ...],
    lost: tuple[Array, ...],
) -> float:
    """Replace the `missing` cells of some flat observations by their conditional means.

    Those cells hold zero, and `scores` are the `values` times the whole precision matrix. Let C be
    an observation's conditional covariance on the axis k, with the others whitened. Its weight
    times C is added to the matrix of ``sums[k]`` that ``slots[k]`` names. If ``lost[k]`` has rows,
    it gets the diagonal of Ω C Ω. Return the weighted sum of log det Λ.
    """
    cells, log_det = np.empty(values.shape[1], np.uint32), 0.0
    for g in range(len(values)):
        size = 0
        for cell in range(len(cells)):
            cells[size] = cell
            size += missing[g, cell]
        if not size:
            continue
        nodes, inverse = np.empty((len(precisions), size), np.uint32), np.ones((size, size))
        stride = len(cells)
        for k in range(len(precisions)):
            stride //= len(precisions[k])
            for a in range(size):
                nodes[k, a] = cells[a] // stride % len(precisions[k])
                _multiply_in(inverse[a, : a + 1], precisions[k], nodes[k])
        log_det += weights[g] * invert(inverse)
        own, means = scores[g][cells[:size]], np.zeros(size)
        for a in range(size):
            inverse[a, a] /= 2  # the triangle is added to its transpose
            for b in range(a + 1):
                means[b] -= inverse[a, b] * own[a]
            means[a] -= np.dot(inverse[a, : a + 1], own[: a + 1])
        for a in range(size):
            values[g, cells[a]] = means[a]
        for k in range(len(precisions)):
            distinct, half = _sums_by_node(inverse, precisions, nodes, k)
            total = sums[k][slots[k, g]]
            for a in range(len(half)):
                for b in range(len(half)):
                    total[distinct[a], distinct[b]] += weights[g] * (half[a, b] + half[b, a])
            if len(lost[k]):
                rows = precisions[k][distinct]
                lost[k][g] = 2 * (np.dot(half, rows) * rows).sum(axis=0)
    return log_det


@kernel
def with_gap_rows(samples: Array, missing: Array, weights: Array, precision: Array) -> Array:
    """Follow each of a table's `samples` by a row for each gap, for the uncertainty in the gaps.

    The products of those rows are the gaps' conditional covariance, times the sample's weight.
    """
    rows, start = np.zeros((len(samples) + missing.sum(), samples.shape[1])), 0
    for g in range(len(samples)):
        rows[start], nodes = samples[g], np.flatnonzero(missing[g])
        root = np.empty((len(nodes), len(nodes)))
        for a in range(len(nodes)):
            for b in range(a + 1):
                root[a, b] = precision[nodes[a], nodes[b]]
        if len(nodes):
            invert_root(root)
        for a in range(len(nodes)):
            for b in range(a + 1):
                rows[start + 1 + a, nodes[b]] = root[a, b] * np.sqrt(weights[g])
        start += 1 + len(nodes)
    return rows
