"""Solvers of the node-wise regressions: the Lasso along a path, and the Dantzig selector."""

from abc import ABC, abstractmethod

import numpy as np

from mggmfdr._input.labelled import Axis
from mggmfdr._kernels.active_set import solve_active_sets
from mggmfdr._kernels.descent import descend, extrapolate
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import listed
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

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
