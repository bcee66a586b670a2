"""Coordinate descent for the node-wise Lasso, and the correlations of its residuals.

Node j minimises ½ b′R b − b′R[:, j] + t |b|₁ with b[j] = 0, where R has a unit diagonal. The
kernel keeps g = R[:, j] − R b up to date. The optimality conditions are g[k] = t sign(b[k])
where b[k] ≠ 0, and |g[k]| ≤ t elsewhere. The arrays may be in single or double precision.

Rows of R are applied to g four at a time, because loading and storing g is the bottleneck.
"""

import numpy as np

from mggmfdr._kernels.jit import inlined, kernel
from mggmfdr._typing import Array


@inlined
def _subtract_four(
    g: Array, corr: Array, rows: tuple[int, ...], weights: tuple[float, ...]
) -> None:
    k0, k1, k2, k3 = rows
    w0, w1, w2, w3 = weights
    for i in range(corr.shape[1]):
        g[i] -= w0 * corr[k0, i] + w1 * corr[k1, i] + w2 * corr[k2, i] + w3 * corr[k3, i]


@inlined
def _four(work: Array, at: int) -> tuple[int, int, int, int]:
    return work[at], work[at + 1], work[at + 2], work[at + 3]


@inlined
def _pad(work: Array, count: int, node: int) -> None:
    """Fill the last group of four with the node itself, whose coefficient is always zero."""
    for at in range(count, count + 4):
        work[at] = node


@inlined
def _gradient(corr: Array, node: int, b: Array, g: Array, work: Array) -> int:
    """Compute g afresh and return the number of non-zero coefficients."""
    count = 0
    for k in range(len(b)):
        g[k] = corr[node, k]
    for k in range(len(b)):
        work[count] = k
        count += b[k] != 0
    _pad(work, count, node)
    for at in range(0, count, 4):
        k0, k1, k2, k3 = _four(work, at)
        _subtract_four(g, corr, (k0, k1, k2, k3), (b[k0], b[k1], b[k2], b[k3]))
    return count


@inlined
def _clip(value: float, bound: float) -> float:
    value = bound if value > bound else value
    return -bound if value < -bound else value


@inlined
def _update(b: Array, k: int, gradient: float, penalty: float, node: int) -> float:
    """Minimise over coordinate k by soft thresholding, and return its change."""
    old = b[k]
    target = old + gradient
    new = old if k == node else target - _clip(target, penalty)
    b[k] = new
    return new - old


@inlined
def _active_set_cost(active: int, size: int) -> int:
    """Estimate the time of the active-set method, counted in updates of one coordinate."""
    return 40 + 6 * active + 3 * active**3 // (2 * size)


@kernel
def descend(
    corr: Array,
    coefs: Array,
    start: int,
    stop: int,
    penalty: float,
    tolerance: float,
    max_sweeps: int,
    converged: Array,
) -> None:
    """Improve rows `start` to `stop` of `coefs` in place, and record which converged.

    A sweep visits only the coordinates that violate their condition by more than `tolerance`.
    A node is given up once it has cost about as much as the active-set method would.
    """
    size = len(corr)
    g = np.empty(size, corr.dtype)
    violates = np.empty(size, np.uint8)
    work = np.empty(size + 4, np.uint32)
    for node in range(start, stop):
        b = coefs[node]
        active = _gradient(corr, node, b, g, work)
        sweeps = updates = 0
        while True:
            for k in range(size):
                violates[k] = abs(g[k] - _clip(b[k] + g[k], penalty)) > tolerance
            violates[node] = 0
            count = 0
            for k in range(size):
                work[count] = k
                count += violates[k]
            if updates > _active_set_cost(active, size):
                active = 0  # a start from far away may have grown since
                for k in range(size):
                    active += b[k] != 0
            if count == 0 or sweeps == max_sweeps or updates > _active_set_cost(active, size):
                converged[node] = count == 0
                break
            sweeps += 1
            updates += count + 4
            _pad(work, count, node)
            for at in range(0, count, 4):
                k0, k1, k2, k3 = _four(work, at)
                d0 = _update(b, k0, g[k0], penalty, node)
                d1 = _update(b, k1, g[k1] - d0 * corr[k0, k1], penalty, node)
                d2 = _update(b, k2, g[k2] - d0 * corr[k0, k2] - d1 * corr[k1, k2], penalty, node)
                g3 = g[k3] - d0 * corr[k0, k3] - d1 * corr[k1, k3] - d2 * corr[k2, k3]
                d3 = _update(b, k3, g3, penalty, node)
                _subtract_four(g, corr, (k0, k1, k2, k3), (d0, d1, d2, d3))


@kernel
def extrapolate(coefs: Array, previous: Array, start: int, stop: int, weight: float) -> None:
    """Continue the piecewise-linear path by `weight` times its last step, stopping at zero."""
    for node in range(start, stop):
        b, before = coefs[node], previous[node]
        for k in range(len(b)):
            now = b[k]
            ahead = now + weight * (now - before[k])
            before[k] = now
            b[k] = ahead if ahead * now > 0 else 0


@kernel
def residual_moments(
    corr: Array, coefs: Array, start: int, stop: int, cross: Array, variance: Array
) -> None:
    """Fill ``cross[k, j]``, the covariance of variable k with residual j, and its variance."""
    size = len(corr)
    g = np.empty(size, corr.dtype)
    work = np.empty(size + 4, np.uint32)
    for node in range(start, stop):
        b = coefs[node]
        explained = 0.0
        for at in range(_gradient(corr, node, b, g, work)):
            explained += b[work[at]] * g[work[at]]
        variance[node] = g[node] - explained
        for k in range(size):
            cross[k, node] = g[k]


@kernel
def pair_correlations(
    corr: Array,
    coefs: Array,
    cross: Array,
    variance: Array,
    start: int,
    stop: int,
    product_term: bool,
) -> Array:
    """Return r[i, j] / √(r[i, i] r[j, j]) for i from `start` to `stop` and j > i, row by row.

    With W = I − B, C = W R W′ and d = diag(W R), zeroing each node's coefficient in the other's
    regression gives r[i, j] = C[i, j] + B[j, i] d[i] + B[i, j] d[j] + B[i, j] B[j, i] R[i, j].
    `cross` is R W′. Without the product term the ratio estimates the partial correlation.
    """
    size = len(corr)
    out = np.empty((stop - start) * (2 * size - start - stop - 1) // 2, corr.dtype)
    diagonal, scale = np.empty(size, corr.dtype), np.empty(size, corr.dtype)
    for j in range(start, size):
        diagonal[j] = cross[j, j]
        scale[j] = 1 / np.sqrt(variance[j])
    work = np.empty(size + 4, np.uint32)
    filled = 0
    for i in range(start, stop):
        b, first = coefs[i], i + 1
        width = size - first
        r = out[filled : filled + width]
        filled += width
        for j in range(width):
            other = np.uint64(first + j)
            forth, back = b[other], coefs[other, i]
            r[j] = cross[i, other] + back * diagonal[i] + forth * diagonal[other]
            if product_term:
                r[j] += forth * back * corr[i, other]

        count = 0
        for k in range(size):
            work[count] = k
            count += b[k] != 0
        for at in range(count, count + 4):
            work[at] = i
        for at in range(0, count, 4):
            k0, k1, k2, k3 = work[at], work[at + 1], work[at + 2], work[at + 3]
            w0, w1, w2, w3 = b[k0], b[k1], b[k2], b[k3]
            for j in range(width):
                other = np.uint64(first + j)
                r[j] -= (
                    w0 * cross[k0, other]
                    + w1 * cross[k1, other]
                    + w2 * cross[k2, other]
                    + w3 * cross[k3, other]
                )
        for j in range(width):
            r[j] *= scale[i] * scale[np.uint64(first + j)]
    return out
