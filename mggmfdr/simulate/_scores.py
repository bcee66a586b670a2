"""True false discovery proportion and power."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mggmfdr._inference.pairs import pairs_of
from mggmfdr._paper.step6_joint import joint_edge_count
from mggmfdr._support import checks
from mggmfdr.messages import Refusal


@dataclass(frozen=True)
class Score:
    """One estimated graph against the true one. Each edge is counted once.

    Attributes
    ----------
    n_edges, n_true, n_correct : int
        The edges found, the true edges, and those that are both.
    """

    n_edges: int
    n_true: int
    n_correct: int

    @property
    def fdp(self) -> float:
        """The share of the edges found that are false; 0 if none was found."""
        return (self.n_edges - self.n_correct) / max(self.n_edges, 1)

    @property
    def power(self) -> float:
        """The share of the true edges that were found; NaN if there are none to find."""
        return self.n_correct / self.n_true if self.n_true else math.nan

    def __repr__(self) -> str:
        return f"Score(fdp={self.fdp:.3f}, power={self.power:.3f}, n_edges={self.n_edges})"


@dataclass(frozen=True)
class Scores:
    """The scores of a fit.

    Attributes
    ----------
    rows, cols, joint : Score
        The row graph, the column graph and the graph of the cells.
    """

    rows: Score
    cols: Score
    joint: Score


def _counts(name: str, adjacency: ArrayLike, precision: ArrayLike) -> tuple[list[int], int]:
    """Return the numbers of [estimated, true, correct] edges, and the number of nodes."""
    estimated = checks.square_matrix("The estimated graph", adjacency)
    truth = checks.square_matrix(name, checks.in_order_of(name, precision, adjacency))
    if truth.shape != estimated.shape:
        raise Refusal.BAD_MATRIX(
            f"{name} has {len(truth)} nodes, and the fit has {len(estimated)}."
        )
    selected, true = pairs_of(estimated != 0), pairs_of(truth != 0)
    # An inverted covariance matrix has rounding errors where its zeros should be.
    scale = np.sqrt(np.abs(np.diag(truth)))
    true &= pairs_of(np.abs(truth) > 1e-10 * np.outer(scale, scale))
    return [int(mask.sum()) for mask in (selected, true, selected & true)], len(truth)


def score(results: Any, row_precision: ArrayLike, col_precision: ArrayLike) -> Scores:
    """Compare estimated graphs with the true ones, on each axis and jointly.

    Parameters
    ----------
    results : MatrixGGMResults or pair of array_like
        A fit or a baseline's results, or the row and column adjacency matrices.
    row_precision, col_precision : array_like
        The true precision (or adjacency) matrices. A partial correlation below 1e-10 is zero.

    Returns
    -------
    Scores

    Examples
    --------
    >>> from mggmfdr import MatrixGGM, simulate
    >>> truth = simulate.hub_graph(30), simulate.band_graph(8)
    >>> results = MatrixGGM(simulate.sample(50, *truth, rng=0)).fit(method="auto")
    >>> simulate.score(results, *truth).cols.power
    1.0
    """
    if isinstance(results, tuple | list):
        row_graph, col_graph = results
    else:
        row_graph, col_graph = results.rows.adjacency, results.cols.adjacency
    rows, p = _counts("row_precision", row_graph, row_precision)
    cols, q = _counts("col_precision", col_graph, col_precision)
    # The intersection of two Kronecker products is the product of the intersections.
    joint = (joint_edge_count(a, b, p, q) for a, b in zip(rows, cols, strict=True))
    return Scores(Score(*rows), Score(*cols), Score(*joint))
