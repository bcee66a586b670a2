"""An active-set method for the Lasso: where coordinate descent is slow, and for selection.

With the signs of the active coefficients fixed, the problem is a linear system. Each step moves
towards its solution, and either drops a coefficient that reaches zero or arrives and admits the
worst violator. The cost does not grow with the condition number, which real data make large.
"""

import numpy as np

from mggmfdr._kernels.jit import inlined, kernel, summation
from mggmfdr._typing import Array

# Added to the diagonal that is factored, so that the active variables may be dependent. A step
# then runs along the dependency until one of them leaves; and any other step is repeated until the
# true gradient is right, so the solution is not affected.
_RIDGE = 1e-12
_ROUNDING = 4e-15  # of the gradient, per unit of |b|₁
CONVERGED, CROWDED, UNCONVERGED = 0, 1, 2


@summation
def _dot(left: Array, right: Array, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += left[k] * right[k]
    return total


@inlined
def _forward(factor: Array, count: int, x: Array) -> None:
    """Solve L y = x in place, where L is the first `count` rows of `factor`."""
    for i in range(count):
        x[i] = (x[i] - _dot(factor[i], x, i)) / factor[i, i]


@inlined
def _backward(factor: Array, count: int, x: Array) -> None:
    """Solve L′ y = x in place."""
    for i in range(count - 1, -1, -1):
        row = factor[i]
        value = x[i] / row[i]
        x[i] = value
        for k in range(i):
            x[k] -= value * row[k]


@inlined
def _admit(corr: Array, factor: Array, active: Array, count: int, new: int) -> None:
    """Add a last row to the Cholesky factor of the active block."""
    row = factor[count]
    for i in range(count):
        row[i] = corr[new, active[i]]
    _forward(factor, count, row)
    row[count] = np.sqrt(1 + _RIDGE - _dot(row, row, count))
    active[count] = new


@inlined
def _drop(factor: Array, active: Array, count: int, position: int) -> None:
    """Remove a row of the factor, and rotate the rest back into a triangle."""
    for i in range(position, count - 1):
        active[i] = active[i + 1]
        for k in range(i + 2):
            factor[i, k] = factor[i + 1, k]
    for k in range(position, count - 1):
        length = np.sqrt(factor[k, k] ** 2 + factor[k, k + 1] ** 2)
        cos, sin = factor[k, k] / length, factor[k, k + 1] / length
        for i in range(k, count - 1):
            left, right = factor[i, k], factor[i, k + 1]
            factor[i, k] = cos * left + sin * right
            factor[i, k + 1] = cos * right - sin * left


@inlined
def _solve_node(
    corr: Array,
    node: int,
    b: Array,
    penalty: float,
    tolerance: float,
    max_steps: int,
    factor: Array,
) -> bool:
    """Solve one node's Lasso in place from the start `b`, and say whether it converged.

    `factor` is room for the Cholesky factor of the active block, and g is R[node] − R b.
    """
    size = len(corr)
    active = np.empty(size, np.int64)
    sign, g, move = np.empty(size), np.empty(size), np.empty(size)
    count = size - size  # a literal 0 would have each helper compiled twice
    for k in range(size):
        sign[k] = np.sign(b[k])
        if b[k] != 0:
            _admit(corr, factor, active, count, k)
            count += 1

    arrived = True
    for step in range(max_steps + 1):
        if arrived:
            norm = 1.0
            for k in range(size):
                g[k] = corr[node, k]
            for i in range(count):
                row, weight = corr[active[i]], b[active[i]]
                norm += abs(weight)
                for k in range(size):
                    g[k] -= weight * row[k]
            inside, outside, worst = 0.0, 0.0, node
            for k in range(size):
                if sign[k] != 0:
                    inside = max(inside, abs(g[k] - penalty * sign[k]))
                elif k != node and abs(g[k]) - penalty > outside:
                    outside, worst = abs(g[k]) - penalty, k
            if max(inside, outside) <= max(tolerance, _ROUNDING * norm):
                return True
            if step > 0 and outside > inside:
                sign[worst] = np.sign(g[worst])
                _admit(corr, factor, active, count, worst)
                count += 1
        if step == max_steps:
            break

        for i in range(count):
            move[i] = g[active[i]] - penalty * sign[active[i]]
        _forward(factor, count, move)
        _backward(factor, count, move)
        if not np.isfinite(_dot(move, move, count)):  # R is not positive semi-definite
            break
        length, leaving = 1.0, count
        for i in range(count):
            k = active[i]
            if move[i] * sign[k] < 0 and abs(b[k]) < length * abs(move[i]):
                length, leaving = abs(b[k] / move[i]), i
        for i in range(count):
            k = active[i]
            b[k] += length * move[i]
            # On the active set the gradient moves in a straight line to its target.
            g[k] += length * (penalty * sign[k] - g[k])
        arrived = leaving == count
        if not arrived:
            b[active[leaving]] = sign[active[leaving]] = 0.0
            _drop(factor, active, count, leaving)
            count -= 1
    return False


@kernel
def solve_active_sets(
    corr: Array, nodes: Array, coefs: Array, penalty: float, tolerance: float, max_steps: int
) -> Array:
    """Solve in place, ``coefs[i]`` being a warm start for ``nodes[i]``; return which converged."""
    factor = np.empty(corr.shape)
    converged = np.empty(len(nodes), np.bool_)
    for i, node in enumerate(nodes):
        converged[i] = _solve_node(corr, node, coefs[i], penalty, tolerance, max_steps, factor)
    return converged


@inlined
def _keep_largest(b: Array, most: int) -> bool:
    """Zero all but the `most` largest coefficients, and say whether any had to go."""
    spare = -most
    for k in range(len(b)):
        spare += b[k] != 0
    for _ in range(spare):
        least, smallest = 0, np.inf
        for k in range(len(b)):
            if 0 < abs(b[k]) < smallest:
                least, smallest = k, abs(b[k])
        b[least] = 0.0
    return spare > 0


@kernel
def select_neighbours(
    corr: Array,
    samples: int,
    max_steps: int,
    start: int,
    stop: int,
    neighbours: Array,
    counts: Array,
    residuals: Array,
    statuses: Array,
) -> None:
    """Fill in the neighbours of nodes `start` to `stop`, and the variance that they leave.

    The Lasso's penalty is σ √(2 log q / N). σ is first 1, and then that of the residual of least
    squares on the nodes selected, until it stops falling. A node that would take more than its row
    of `neighbours` holds keeps the largest, and is `CROWDED`.
    """
    size, most = neighbours.shape
    unit = np.sqrt(2 * np.log(size) / samples)
    factor, active = np.empty(corr.shape), np.empty(size, np.int64)
    for node in range(start, stop):
        b, variance, previous = np.zeros(size), 1.0, np.inf
        statuses[node] = CONVERGED
        while statuses[node] == CONVERGED and _RIDGE * 100 < variance < previous * (1 - 1e-9):
            penalty = unit * np.sqrt(variance)
            if not _solve_node(corr, node, b, penalty, 1e-10, max_steps, factor):
                statuses[node] = UNCONVERGED
            if _keep_largest(b, most):
                statuses[node] = max(statuses[node], CROWDED)
            count = size - size
            for k in range(size):
                if b[k] != 0:
                    _admit(corr, factor, active, count, k)
                    neighbours[node, count] = k
                    count += 1
            _admit(corr, factor, active, count, node)
            root = factor[count, count]
            counts[node], residuals[node] = count, root**2 if root > 0 else 0.0
            previous, variance = variance, residuals[node] * samples / (samples - count)
