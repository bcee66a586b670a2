"""Step 2: each node's regression on the others, by the Lasso or by the Dantzig selector."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mggmfdr._compute.covariance import to_correlation
from mggmfdr._input.labelled import Axis
from mggmfdr._kernels.active_set import solve_active_sets
from mggmfdr._kernels.jit import inlined, kernel
from mggmfdr._support import checks
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.labels import listed
from mggmfdr.messages import Note, Refusal

MAX_ITER = 10_000
_DOUBLE_LIMIT = 1e-13  # the least violation that each precision can reach
_SINGLE_LIMIT = 4e-7


class NodewisePath(ABC):
    """A solver of all the node-wise regressions.

    Row j of `coefs` is node j's solution. `unconverged` marks the nodes that ever ran out of
    iterations.
    """

    def __init__(self, corr: Array, max_iter: int | None, workers: Workers) -> None:
        self.corr, self._max_iter, self._workers = corr, max_iter, workers
        self.coefs: Array = np.zeros_like(corr)
        self.unconverged = np.zeros(len(corr), dtype=bool)

    @abstractmethod
    def solve(self, penalty: float, tolerance: float, start: Array | None = None) -> None:
        """Meet the optimality conditions at `penalty` to within `tolerance`, from any `start`."""


class LassoPath(NodewisePath):
    """Solves every node's Lasso from the last solution, in single precision if that is enough."""

    _max_iter: int

    def __init__(self, corr: Array, max_iter: int | None, workers: Workers) -> None:
        super().__init__(corr, max_iter or MAX_ITER, workers)
        self._exact_corr = corr
        self._previous: Array = np.zeros_like(corr)
        self._penalties: list[float] = []

    def solve(self, penalty: float, tolerance: float, start: Array | None = None) -> None:
        if start is not None:
            self.coefs[:], self._penalties = start, []
        tolerance = max(tolerance, _DOUBLE_LIMIT)
        dtype: type = np.float32 if tolerance >= _SINGLE_LIMIT else np.float64
        if self.corr.dtype != dtype:
            self.corr = self._exact_corr.astype(dtype, copy=False)
            self.coefs = self.coefs.astype(dtype)
            self._previous = self._previous.astype(dtype)
        weight = self._step_to(penalty)
        converged = np.empty(len(self.corr), dtype=bool)

        def solve_nodes(start: int, stop: int) -> None:
            extrapolate(self.coefs, self._previous, start, stop, dtype(weight))
            limits = dtype(penalty), dtype(tolerance), self._max_iter
            descend(self.corr, self.coefs, start, stop, *limits, converged)
            # Coordinate descent is slow on collinear nodes, so the active-set method ends those.
            if not converged[start:stop].all():
                slow = start + np.flatnonzero(~converged[start:stop])
                coefs = self.coefs[slow].astype(np.float64, copy=False)
                self.unconverged[slow] |= ~solve_active_sets(
                    self._exact_corr, slow, coefs, penalty, tolerance, self._max_iter
                )
                self.coefs[slow] = coefs

        self._workers.over_nodes(solve_nodes, len(self.corr))

    def _step_to(self, penalty: float) -> float:
        """Return the coming step as a multiple of the last, or 0 if that is no guide to it."""
        self._penalties = [*self._penalties[-2:], penalty]
        if len(self._penalties) < 3:
            return 0.0
        first, second, third = self._penalties
        last, coming = second - first, third - second
        return coming / last if last and 0 < coming / last <= 2 else 0.0


def warn_if_unconverged(unconverged: Array, axis: Axis, what: str) -> None:
    """Name the nodes whose regressions ran out of iterations."""
    if unconverged.any():
        Note.NOT_CONVERGED.warn(
            f"The {what} {axis.noun} {listed(axis.labels[unconverged])} did not converge, so "
            "the statistics may be inaccurate.",
            "Raise {max_iter}.",
            axis=axis.key,
        )


def least_l1(matrix: Array, target: Array, bound: float, max_iter: int | None) -> Array | None:
    """Minimise |b|₁ subject to |target − matrix b| ≤ bound; None if the solver stops short."""
    from scipy import optimize, sparse

    size = len(target)
    if np.abs(target).max(initial=0) <= bound:
        return np.zeros(size)
    # The variables are b's positive part, its negative part, and the bounded residual.
    block = sparse.csc_array(matrix)
    result = optimize.linprog(
        np.repeat([1.0, 1.0, 0.0], size),
        A_eq=sparse.hstack([block, -block, sparse.eye_array(size)], format="csc"),
        b_eq=target,
        bounds=np.repeat([[0, np.inf], [0, np.inf], [-bound, bound]], size, axis=0),
        method="highs-ds",
        options={
            "presolve": False,
            "maxiter": max_iter,
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-9,
        },
    )
    return result.x[:size] - result.x[size : 2 * size] if result.success else None


class DantzigPath(NodewisePath):
    """Solves every node's Dantzig selector."""

    def solve(self, penalty: float, tolerance: float, start: Array | None = None) -> None:
        """Solve at `penalty`. The simplex method ends on a vertex, whatever the tolerance."""

        def solve_node(node: int) -> None:
            others = np.arange(len(self.corr)) != node
            block, target = self.corr[np.ix_(others, others)], self.corr[others, node]
            solution = least_l1(block, target, penalty, self._max_iter)
            if solution is None:
                self.unconverged[node] = True
            else:
                self.coefs[node, others] = solution

        self._workers.map(solve_node, range(len(self.corr)))


def correlation_and_scale(covariance: ArrayLike) -> tuple[Array, Array]:
    """Return the correlations, and the ratios s[j] / s[k] of the standard deviations.

    The ratios convert standardised regression coefficients to the units of `covariance`.
    """
    cov = checks.symmetric_matrix("covariance", covariance)
    corr, scale = to_correlation(cov), np.sqrt(np.diag(cov))
    if np.linalg.eigvalsh(corr)[0] < -1e-6:
        raise Refusal.BAD_MATRIX(
            "covariance has a negative eigenvalue, so it is not a covariance matrix."
        )
    return corr, scale[:, None] / scale


def nodewise_lasso(
    covariance: ArrayLike,
    penalty: float,
    *,
    tol: float = 1e-10,
    max_iter: int | None = None,
    n_jobs: int | None = None,
) -> Array:
    """Regress each variable on all the others by the Lasso.

    With R the correlation matrix, node j minimises ½ b′R b − b′R[:, j] + penalty ‖b‖₁ with
    b[j] = 0. For the column graph the paper's penalty is (n / (n − 1)) δ √(log max(q, np) / (np)).

    Parameters
    ----------
    covariance : array_like of shape (q, q)
        A covariance or correlation matrix: the paper's Ψ̂.
    penalty : float
        The penalty, on the scale of correlations.
    tol : float, default 1e-10
        The largest violation of the optimality conditions to accept.
    max_iter : int, optional
        The limit on iterations for each node; 10,000 by default.
    n_jobs : int, optional
        The number of threads; every core by default.

    Returns
    -------
    ndarray of shape (q, q)
        Row j holds the coefficients β̂_j of variable j, in the units of `covariance`.

    Warns
    -----
    ConvergenceWarning
        Naming the nodes that ran out of iterations.
    """
    penalty, tol = checks.positive("penalty", penalty), checks.positive("tol", tol)
    max_iter = checks.optional_count("max_iter", max_iter)
    with Workers(n_jobs) as workers:
        corr, units = correlation_and_scale(covariance)
        path = LassoPath(corr, max_iter, workers)
        path.solve(penalty, min(tol, 1e-7))  # a looser tolerance would use single precision
    warn_if_unconverged(path.unconverged, Axis(None, "node", pd.RangeIndex(len(corr))), "Lasso of")
    return path.coefs * units


# --------------------------------------------------------------------------------------------------
# Coordinate descent for the node-wise Lasso.
#
# Node j minimises ½ b′R b − b′R[:, j] + t |b|₁ with b[j] = 0, where R has a unit diagonal. The
# kernel keeps g = R[:, j] − R b up to date. The optimality conditions are g[k] = t sign(b[k]) where
# b[k] ≠ 0, and |g[k]| ≤ t elsewhere. The arrays may be in single or double precision.
#
# Rows of R are applied to g four at a time, because loading and storing g is the bottleneck.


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
    """Fill the last batch of four with the node itself, whose coefficient is always zero."""
    for at in range(count, count + 4):
        work[at] = node


@inlined
def gradient_of(corr: Array, node: int, b: Array, g: Array, work: Array) -> int:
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
        active = gradient_of(corr, node, b, g, work)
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
