"""The E-step: each observation's missing cells, given its others, in the separable model.

Rows and columns that are wholly absent are swept out of the precision matrices, which keeps the
Kronecker form. The cells that are still missing have the precision Λ = Ω[r, r] ∘ Γ[c, c].
"""

import numpy as np

from mggmfdr._kernels.jit import inlined, kernel
from mggmfdr._kernels.lapack import invert
from mggmfdr._typing import Array


@inlined
def _sweep(precision: Array, seen: Array, out: Array) -> float:
    """Put in `out` the precision of the nodes `seen` alone; return log det of the others' block."""
    size, total = len(precision), 0.0
    for i in range(size):
        for j in range(size):
            out[i, j] = precision[i, j]
    pivot = np.empty(size)
    for node in range(size):
        if not seen[node]:
            total += np.log(out[node, node])
            for j in range(size):
                pivot[j] = out[node, j]
            for i in range(size):
                multiple = pivot[i] / pivot[node]
                for j in range(size):
                    out[i, j] -= multiple * pivot[j]
            for j in range(size):
                out[node, j] = out[j, node] = 0.0
    return total


@inlined
def _add_loss(
    precision: Array,
    marginal: Array,
    scattered: Array,
    seen: int,
    weight: float,
    lost: Array,
    kept: Array,
) -> None:
    """Add one axis's conditional covariance, between two of its precision matrices, to `lost`.

    `marginal` is the precision matrix of the observed nodes alone, and the other axis has `seen`
    observed nodes. `scattered` holds the single cells' part, in one triangle.
    """
    size = len(precision)
    half = np.dot(np.dot(marginal, scattered), marginal)
    for i in range(size):
        for j in range(size):
            lost[i, j] += weight * (half[i, j] + half[j, i] - seen * marginal[i, j])
        kept[i] = (marginal[i, i] - 2 * half[i, i] / seen) / precision[i, i]


@kernel
def complete(
    block: Array,
    missing: Array,
    weights: Array,
    precisions: tuple[Array, Array],
    covariances: tuple[Array, Array],
    slots: tuple[Array, Array],
    lost: tuple[Array, Array],
    kept: tuple[Array, Array],
    log_dets: Array,
) -> None:
    """Replace the missing cells of a (b, p, q) block of residuals by their conditional means.

    For the columns, and likewise for the rows: the conditional covariance of Y′ΩY is Ψ D Ψ, and
    `lost` gains each observation's D − p Γ, times its weight, in the matrix that `slots` names.
    `kept` gets the share of each node's residual variance that the observation still has, among its
    observed rows. `log_dets` gets the log-determinant of the conditional precision, less the terms
    in det Ω and det Γ.
    """
    count, p, q = block.shape
    omega, gamma = np.empty((p, p)), np.empty((q, q))
    rows, cols = np.empty(p * q, np.int64), np.empty(p * q, np.int64)
    for k in range(count):
        values, row_seen, col_seen = block[k], np.zeros(p, np.bool_), np.zeros(q, np.bool_)
        for i in range(p):
            for j in range(q):
                if missing[k, i, j]:
                    values[i, j] = 0.0
                else:
                    row_seen[i] = col_seen[j] = True
        size = 0
        for i in range(p):
            for j in range(q):
                if missing[k, i, j] and row_seen[i] and col_seen[j]:
                    rows[size], cols[size] = i, j
                    size += 1
        p_seen, q_seen = row_seen.sum(), col_seen.sum()
        log_dets[k] = q_seen * _sweep(precisions[0], row_seen, omega)
        log_dets[k] += p_seen * _sweep(precisions[1], col_seen, gamma)

        by_row, by_col = np.zeros((p, p)), np.zeros((q, q))
        if size:
            scores, inverse = np.dot(np.dot(omega, values), gamma), np.empty((size, size))
            for a in range(size):
                for b in range(a + 1):
                    inverse[a, b] = omega[rows[a], rows[b]] * gamma[cols[a], cols[b]]
            log_dets[k] += invert(inverse)
            for a in range(size):
                i, j = rows[a], cols[a]
                inverse[a, a] /= 2  # the triangle is added to its transpose
                for b in range(a + 1):
                    value, other_i, other_j = inverse[a, b], rows[b], cols[b]
                    values[i, j] -= value * scores[other_i, other_j]
                    values[other_i, other_j] -= value * scores[i, j]
                    by_row[i, other_i] += value * gamma[j, other_j]
                    by_col[j, other_j] += value * omega[i, other_i]
        _add_loss(
            precisions[0], omega, by_row, q_seen, weights[k], lost[0][slots[0][k]], kept[0][k]
        )
        _add_loss(
            precisions[1], gamma, by_col, p_seen, weights[k], lost[1][slots[1][k]], kept[1][k]
        )

        whole = np.dot(covariances[0], np.dot(omega, values)) if p_seen < p else values
        whole = np.dot(np.dot(whole, gamma), covariances[1]) if q_seen < q else whole
        for i in range(p):
            for j in range(q):
                if missing[k, i, j]:
                    values[i, j] = whole[i, j]


@kernel
def complete_cells(
    values: Array, scores: Array, cells: Array, nodes: Array, precision: Array, products: Array
) -> float:
    """Complete one flat observation of any number of axes, and return the log-determinant of Λ.

    Its missing `cells` hold zero, and `scores` are its values times the whole precision matrix.
    The axes' precision matrices are the diagonal blocks of `precision`, and `nodes` has each cell's
    position there along each axis. Those blocks of `products` gain one triangle of the cells'
    conditional covariance, with the other axes whitened.
    """
    size, count = nodes.shape
    inverse, before = np.empty((size, size)), np.empty(count)
    for a in range(size):
        for b in range(a + 1):
            value = 1.0
            for k in range(count):
                value *= precision[nodes[a, k], nodes[b, k]]
            inverse[a, b] = value
    log_det = invert(inverse)
    for a in range(size):
        inverse[a, a] /= 2  # the triangle is added to its transpose
        for b in range(a + 1):
            value = inverse[a, b]
            values[cells[a]] -= value * scores[cells[b]]
            values[cells[b]] -= value * scores[cells[a]]
            for k in range(count):
                before[k] = value
                value *= precision[nodes[a, k], nodes[b, k]]
            after = 1.0
            for k in range(count - 1, -1, -1):
                products[nodes[a, k], nodes[b, k]] += before[k] * after
                after *= precision[nodes[a, k], nodes[b, k]]
    return log_det
