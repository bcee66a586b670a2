"""Leaving out each cluster of a batch: its products, and what it changes in every pair.

The rows of a batch are sorted by cluster, and cluster g has the rows ``starts[g]:starts[g + 1]``.
"""

import math

import numpy as np

from mggmfdr._kernels.jit import inlined, kernel, summation
from mggmfdr._kernels.lapack import cross_product, invert_root
from mggmfdr._typing import Array

_SMALL = 0.03  # below this, four terms of the series give artanh x to 13 digits


@kernel
def transform_clusters(values: Array, starts: Array, left: Array, right: Array) -> None:
    """Multiply each cluster's rows of `values` by I + L R′, with its rows of `left` and `right`."""
    projection = np.empty(values.shape[1])
    for g in range(len(starts) - 1):
        # The columns of R are orthogonal, and those of L are multiples of them.
        for column in range(left.shape[1]):
            projection[:] = 0.0
            for row in range(starts[g], starts[g + 1]):
                weight = right[row, column]
                for cell in range(len(projection)):
                    projection[cell] += weight * values[row, cell]
            for row in range(starts[g], starts[g + 1]):
                weight = left[row, column]
                for cell in range(len(projection)):
                    values[row, cell] += weight * projection[cell]


@kernel
def cluster_products(rows: Array, starts: Array) -> Array:
    """Return X′X of each cluster's `rows`, with shape (clusters, columns, columns)."""
    out = np.empty((len(starts) - 1, rows.shape[1], rows.shape[1]))
    for g in range(len(out)):
        cross_product(rows[starts[g] : starts[g + 1]], out[g])
    return out


@summation
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@kernel
def woodbury_factors(left: Array, right: Array, rows: Array, starts: Array, least: float) -> int:
    """Replace each cluster's `rows` R by V, such that V′V = R′(I − H)⁻¹R with H = left right′.

    Return the first cluster for which I − H has an eigenvalue of about `least` or less; or −1.
    """
    for g in range(len(starts) - 1):
        start, stop = starts[g], starts[g + 1]
        if stop - start == 1:
            rest = 1 - _dot(left[start], right[start])
            if not rest > least:
                return g
            scale = 1 / np.sqrt(rest)
            for j in range(rows.shape[1]):
                rows[start, j] *= scale
            continue
        root = np.dot(left[start:stop], right[start:stop].T)
        for a in range(len(root)):
            for b in range(len(root)):
                root[a, b] = (a == b) - root[a, b]
        if not invert_root(root):
            return g
        product = np.dot(root, rows[start:stop])
        for a in range(len(root)):
            if not _dot(root[a], root[a]) * least < 1:
                return g
            for j in range(rows.shape[1]):
                rows[start + a, j] = product[a, j]
    return -1


@inlined
def _to_z_changes(new: Array, old: Array) -> None:
    """Replace the correlations `new` by artanh(new) − artanh(old).

    That is artanh x, with x = (new − old) / (1 − new old). It is nearly always small, and a series
    is many times faster than the library's artanh.
    """
    n_large = 0
    for k in range(len(new)):
        x = (new[k] - old[k]) / (1 - new[k] * old[k])
        square = x * x
        small = square < _SMALL * _SMALL
        series = x + x * square * (1 / 3 + square * (1 / 5 + square * (1 / 7)))
        new[k] = series if small else 2 * x  # doubling keeps the two kinds well apart
        n_large += not small
    if n_large:
        for k in range(len(new)):
            if abs(new[k]) > 1.5 * _SMALL:
                new[k] = math.atanh(new[k] / 2)


@kernel
def z_changes(precisions: Array, rho: Array) -> Array:
    """Return the changes in Fisher's z from the correlations `rho`, of shape (clusters, pairs).

    `precisions` has shape (clusters, nodes, nodes), and holds the estimate without each cluster.
    """
    count, size, _ = precisions.shape
    out, scale = np.empty((count, len(rho))), np.empty(size)
    for g in range(count):
        for i in range(size):
            scale[i] = 1 / np.sqrt(precisions[g, i, i])
        pair = 0
        for i in range(size - 1):
            row, scales, new = precisions[g, i, i + 1 :], scale[i + 1 :], out[g, pair:]
            minus_scale = -scale[i]
            for j in range(len(row)):
                new[j] = row[j] * scales[j] * minus_scale
            pair += len(row)
        _to_z_changes(out[g], rho)
    return out


@kernel
def rank_one_z_changes(precision: Array, rows: Array, rho: Array) -> Array:
    """Do as `z_changes` does for the matrices `precision` + v v′, one for each of the `rows` v."""
    count, size = rows.shape
    out, scale, scaled = np.empty((count, len(rho))), np.empty(size), np.empty(size)
    for g in range(count):
        for i in range(size):
            scale[i] = 1 / np.sqrt(precision[i, i] + rows[g, i] ** 2)
            scaled[i] = rows[g, i] * scale[i]
        pair = 0
        for i in range(size - 1):
            row, new = precision[i, i + 1 :], out[g, pair:]
            scales, v = scale[i + 1 :], scaled[i + 1 :]
            scale_i, v_i = scale[i], scaled[i]
            for j in range(len(row)):
                new[j] = -(row[j] * scales[j] * scale_i + v[j] * v_i)
            pair += len(row)
        _to_z_changes(out[g], rho)
    return out


@kernel
def node_sums(changes: Array, weights: Array, size: int, directed: bool) -> Array:
    """Add up each row's weighted pairs by source node, and then by target node."""
    out = np.zeros((len(changes), 2 * size))
    for g in range(len(changes)):
        pair, source = 0, 0
        while pair < len(weights):
            first = 0 if directed else source + 1
            targets = out[g, size + first :]
            stop = pair + len(targets)
            values, factors = changes[g, pair:stop], weights[pair:stop]
            out[g, source] += _dot(values, factors)
            for j in range(len(targets)):
                targets[j] += values[j] * factors[j]
            pair, source = stop, (source + 1) % size
    return out


@kernel
def add_sums_and_squares(values: Array, sums: Array, squares: Array) -> None:
    """Add up the rows of `values`, and their squares, in one pass."""
    for g in range(len(values)):
        for j in range(len(sums)):
            value = values[g, j]
            sums[j] += value
            squares[j] += value * value


@kernel
def add_to_rows(values: Array, rows: Array, out: Array) -> None:
    """Add ``values[k]`` to ``out[rows[k]]``, as ``np.add.at`` does far more slowly."""
    for k in range(len(rows)):
        source, target = values[k], out[rows[k]]
        for j in range(len(source)):
            target[j] += source[j]


@kernel
def weighted_residuals(
    changes: Array, factors: Array, basis: Array, coefficients: Array, weights: Array
) -> Array:
    """Multiply the residuals `factors` × `changes` − `basis` @ `coefficients` by some `weights`.

    The result has shape (rows of weights, units, pairs).
    """
    out, residuals = np.empty((len(weights), *changes.shape)), np.empty(changes.shape[1])
    for unit in range(len(changes)):
        for pair in range(len(residuals)):
            residuals[pair] = factors[unit] * changes[unit, pair]
        for term in range(len(coefficients)):
            for pair in range(len(residuals)):
                residuals[pair] -= basis[unit, term] * coefficients[term, pair]
        for row in range(len(weights)):
            for pair in range(len(residuals)):
                out[row, unit, pair] = weights[row, unit] * residuals[pair]
    return out
