"""The graph of the cells."""

from scipy import sparse

from mggmfdr._core.multiple import alpha_prime, joint_edge_count
from mggmfdr._core.pairs import matrix_of
from mggmfdr._results.axis import AxisResults
from mggmfdr._support.memory import require_memory


class JointResults:
    """The Kronecker product of the row graph and the column graph.

    Two cells are joined if their rows are the same or joined, and so are their columns.

    Attributes
    ----------
    n_edges : int
        The number of edges, each counted once.
    alpha_prime : float
        The paper's α′: the estimated false discovery proportion among them.
    """

    def __init__(self, rows: AxisResults, cols: AxisResults, alpha: float) -> None:
        self._axes = rows, cols
        counts = rows.n_edges, cols.n_edges, len(rows.labels), len(cols.labels)
        self.n_edges: int = joint_edge_count(*counts)
        self.alpha_prime = float(alpha_prime(alpha, *counts))

    def adjacency(self) -> sparse.csr_array:
        """Return the adjacency matrix of the cells.

        Returns
        -------
        scipy.sparse.csr_array of shape (pq, pq)
            Boolean and symmetric, with an empty diagonal. Cell (i, j) has index i·q + j.
        """
        require_memory(
            6 * self.n_edges,
            f"A joint network of {self.n_edges:,} edges",
            "Work with rows.adjacency and cols.adjacency, whose Kronecker product it is.",
        )
        # True diagonals join the cells that share a row or a column.
        rows, cols = (
            sparse.csr_array(matrix_of(axis._reject, len(axis.labels), True)) for axis in self._axes
        )
        joint = sparse.csr_array(sparse.kron(rows, cols, format="csr"), dtype=bool)
        joint.setdiag(False)
        joint.eliminate_zeros()
        return joint

    def __repr__(self) -> str:
        return f"<JointResults: {self.n_edges} edges, alpha_prime={self.alpha_prime:.3g}>"
