"""The E-step: each observation's missing cells, given its others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from mggmfdr._input.labelled import COLS, ROWS
from mggmfdr._kernels.completion import complete, complete_cells
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._stack.blocks import by_node, outer, whiten
from mggmfdr._stack.stack import gathered
from mggmfdr._support.memory import require_memory
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

_TASK_WORK = 10**8  # multiplications


@dataclass(frozen=True, eq=False)
class Gaps:
    """Scaled `residuals` of shape (n, p, q, ...), of which the cells `missing` are not known.

    An observation's conditional covariance counts with its `weights`. Along each axis it has `seen`
    something of so many fibres. It lacks `scattered` cells; in a matrix, only those count whose row
    and column it has.
    """

    residuals: Array
    missing: Array
    weights: Array
    seen: Sequence[Array]
    scattered: Array

    @classmethod
    def of(cls, data: Prepared, missing: Array, workers: Workers) -> "Gaps":
        """Take the residuals from the first fit of the means."""
        design, scaling = data.design, data.scaling
        residuals = gathered(data.stack, workers) - scaling.mean
        residuals *= outer(scaling.scales)
        # A cell that a whole level lacks costs one degree of freedom less: it has no mean to fit.
        lacking = design.level_means(missing.astype(np.float32))[design.levels] > 1 - 1e-6
        share = by_node(lacking, 0).sum(axis=1) / np.maximum(
            absent := by_node(missing, 0).sum(axis=1), 1
        )
        spared = (1 - 1 / design.counts[design.levels]) * (data.df + 1) / data.df
        seen = [
            by_node(~np.asarray(missing.all(axis=k)), 0).sum(axis=1) for k in range(1, missing.ndim)
        ]
        scattered = absent - (missing[0].size - seen[ROWS] * seen[COLS] if len(seen) == 2 else 0)
        require_memory(
            workers.count * int(scattered.max()) ** 2,
            f"Completing an observation with {scattered.max():,} scattered missing cells",
            "Use smaller matrices, or leave out the observations that lack the most.",
        )
        return cls(residuals, missing, 1 + share * (np.minimum(spared, 1) - 1), seen, scattered)

    def tasks(self, members: Array) -> list[Array]:
        """Cut these observations into tasks that are short, whatever the number of threads."""
        work = (
            self.scattered[members].astype(float) ** 3
            + 2 * sum(self.missing.shape[1:]) ** 3
            + 10**4
        )
        return np.split(members, np.flatnonzero(np.diff(work.cumsum() // _TASK_WORK)) + 1)


class Expectation:
    """The E-step, where `factors` L give the precision matrices L′L."""

    def __init__(self, gaps: Gaps, factors: Sequence[Array]) -> None:
        self.gaps, self.factors = gaps, factors
        self._roots = [
            linalg.solve_triangular(each, np.eye(len(each)), lower=True) for each in factors
        ]
        self._precisions: Any = tuple(np.ascontiguousarray(each.T @ each) for each in factors)
        self._covariances: Any = tuple(np.ascontiguousarray(each @ each.T) for each in self._roots)
        self.log_dets = [2 * np.log(np.diag(each)).sum() for each in factors]

    def of(self, members: Array) -> tuple[Array, list[Array], list[Array], float]:
        """Complete some observations.

        Also return what their conditional covariance adds to each axis's whitened Gram matrix, the
        share of each node that each keeps, and the log-determinant of their conditional precision.
        """
        return (self._of_matrices if len(self.factors) == 2 else self._of_tensors)(members)

    def _of_tensors(self, members: Array) -> tuple[Array, list[Array], list[Array], float]:
        gaps, missing = self.gaps, self.gaps.missing[members]
        block, sizes = np.where(missing, 0.0, gaps.residuals[members]), missing.shape[1:]
        scores = by_node(whiten(self.whitened(block), self.factors, transposed=True), 1)
        starts, precision = np.cumsum([0, *sizes]), linalg.block_diag(*self._precisions)
        lost, lacking, log_det = np.zeros_like(precision), np.zeros((len(members), starts[-1])), 0.0
        for k, weight in enumerate(gaps.weights[members]):
            if len(cells := np.flatnonzero(missing[k])):
                nodes, own = np.argwhere(missing[k]) + starts[:-1], np.zeros_like(precision)
                own_log_det = complete_cells(
                    block[k].ravel(), scores[k], cells, np.ascontiguousarray(nodes), precision, own
                )
                log_det += weight * own_log_det
                lost += weight * (own + own.T)
                lacking[k] = (
                    2 * np.einsum("ij,ij->i", precision @ own, precision) / np.diag(precision)
                )
        extras, kept = [], []
        for axis, factor in enumerate(self.factors):
            part, fibres = slice(starts[axis], starts[axis + 1]), missing[0].size // len(factor)
            extras.append(factor @ lost[part, part] @ factor.T)
            kept.append((fibres - lacking[:, part]) / gaps.seen[axis][members, None])
        return block, extras, kept, log_det

    def _of_matrices(self, members: Array) -> tuple[Array, list[Array], list[Array], float]:
        gaps, (_, p, q) = self.gaps, self.gaps.missing.shape
        block, weights = gaps.residuals[members], gaps.weights[members]
        log_dets = np.empty(len(members))
        lost = np.zeros((p, p)), np.zeros((q, q))
        kept = np.empty((len(members), p)), np.empty((len(members), q))
        model = self._precisions, self._covariances
        complete(block, gaps.missing[members], weights, *model, lost, kept, log_dets)
        extras = [
            root.T @ each @ root + other * weights.sum() * np.eye(len(root))
            for root, each, other in zip(self._roots, lost, (q, p), strict=True)
        ]
        log_dets += (q - gaps.seen[ROWS][members]) * self.log_dets[ROWS]
        log_dets += (p - gaps.seen[COLS][members]) * self.log_dets[COLS]
        return block, extras, list(kept), float(weights @ log_dets)

    def whitened(self, block: Array) -> Array:
        """Whiten a (b, p, ...) block, and return it with the shape (p, b, ...)."""
        return whiten(np.ascontiguousarray(block.swapaxes(0, 1)), self.factors)
