"""The Dantzig selector, as linear programs for HiGHS."""

import numpy as np

from mggmfdr._estimators.lasso import NodewisePath
from mggmfdr._typing import Array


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
