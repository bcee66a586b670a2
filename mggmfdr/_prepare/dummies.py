"""An orthonormal basis of very many dummies, held without a dense row for each observation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from mggmfdr._support.memory import require_memory
from mggmfdr._typing import Array

_REDUNDANT = 1e-9  # share of a dummy's sum of squares that the others must leave unexplained


def indicators(factors: Sequence[Array]) -> sparse.csr_array:
    """Return a sparse column of ones for each level of each factor."""
    count = len(factors[0])
    columns = [sparse.csr_array((np.ones(count), x, np.arange(count + 1))) for x in factors]
    return columns[0] if len(columns) == 1 else sparse.csr_array(sparse.hstack(columns))


class DummyBasis(LinearOperator):
    """The matrix `terms` @ `weights`, in which `terms` is sparse.

    It can be multiplied, transposed and indexed by rows. ``np.asarray`` makes it dense.
    """

    def __init__(self, terms: sparse.csr_array, weights: Array) -> None:
        super().__init__(float, (terms.shape[0], weights.shape[1]))
        self._terms, self._weights = terms, weights

    @classmethod
    def of(cls, levels: Array, dummies: sparse.csr_array) -> "DummyBasis":
        """Centre the `dummies` within the `levels`, and make them orthonormal."""
        members, counts = indicators([levels]), np.bincount(levels)
        require_memory(
            3 * dummies.shape[1] * (dummies.shape[1] + len(counts)),
            f"Crossing {len(counts):,} levels of one covariate with {dummies.shape[1]:,} of others",
            "Give {exog} fewer levels.",
        )
        sums, gram = sparse.csr_array(members.T @ dummies), (dummies.T @ dummies).toarray()
        means, scale = sparse.csr_array(sums / counts[:, None]), np.sqrt(np.diag(gram)).clip(1)
        gram -= (sums.T @ means).toarray()
        root, pivots, rank, _ = linalg.lapack.dpstrf(gram / np.outer(scale, scale), _REDUNDANT)
        kept, weights = pivots[:rank] - 1, np.zeros((len(gram), rank))
        if rank:
            weights[kept] = np.triu(linalg.lapack.dtrtri(root[:rank, :rank])[0]) / scale[kept, None]
        terms = sparse.csr_array(sparse.hstack([dummies, members]))
        return cls(terms, np.vstack([weights, -(means @ weights)]))

    def beside(self, columns: Array) -> "DummyBasis":
        """Add some dense `columns`."""
        if not columns.size:
            return self
        terms = sparse.csr_array(sparse.hstack([self._terms, sparse.csr_array(columns)]))
        return DummyBasis(terms, linalg.block_diag(self._weights, np.eye(columns.shape[1])))

    def __getitem__(self, rows: Array | slice) -> "DummyBasis":
        return DummyBasis(self._terms[rows], self._weights)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self._terms @ self._weights

    def _matmat(self, values: Array) -> Array:
        if self.shape[0] < len(self._weights):
            return np.asarray(self) @ values
        return self._terms @ (self._weights @ values)

    def _rmatmat(self, values: Array) -> Array:
        if self.shape[0] < len(self._weights):
            return np.asarray(self).T @ values
        return self._weights.T @ (self._terms.T @ values)
