"""Step 6: the joint graph of the cells, and the level α′ that the two axes' levels imply for it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mggmfdr._inference.multiple import adjust
from mggmfdr._support import checks
from mggmfdr._typing import Array
from mggmfdr.messages import Refusal

_TWO_STAGE = ("fdr_tsbh", "fdr_tsbky")  # whose adjusted p-values depend on the level


def joint_edge_count(row_edges: Any, col_edges: Any, p: int, q: int) -> Any:
    """Count the edges of the Kronecker product of two graphs."""
    return 2 * row_edges * col_edges + row_edges * q + col_edges * p


def alpha_prime(alpha: Any, row_edges: Any, col_edges: Any, p: int, q: int) -> Any:
    """Return the paper's α′, whose a and b count each edge twice."""
    a, b = 2.0 * row_edges, 2.0 * col_edges
    return alpha * ((2 - alpha) * a * b + a * q + b * p) / np.maximum(a * b + a * q + b * p, 1)


def alpha_for_joint(
    target: float, pvalues: Sequence[Array], correction: str, p: int, q: int
) -> float:
    """Return the largest α, at most `target`, whose α′ does not exceed `target`."""
    if correction in _TWO_STAGE:
        # Their discoveries have no fixed break points. α′ < 2α, so half the target always does.
        for alpha in np.linspace(target, target / 2, 201):
            edges = ((adjust(values, alpha, correction) <= alpha).sum() for values in pvalues)
            if alpha_prime(alpha, next(edges), next(edges), p, q) <= target:
                break
        return float(alpha)

    adjusted = [adjust(values, target, correction) for values in pvalues]
    adjusted = [np.sort(values[values <= target]) for values in adjusted]
    # The graphs are fixed from one adjusted p-value up to the next, and there α′ rises with α.
    starts = np.unique(np.concatenate([[0.0], *adjusted]))
    # Each range ends clear of rounding, so that passing its end as alpha gives the same graphs.
    ends = np.maximum(starts, np.append(starts[1:] * (1 - 1e-12), target))
    row_edges, col_edges = (values.searchsorted(starts, side="right") for values in adjusted)
    last = np.flatnonzero(alpha_prime(starts, row_edges, col_edges, p, q) <= target)[-1]
    low, high = float(starts[last]), float(ends[last])
    graphs = row_edges[last], col_edges[last], p, q
    if alpha_prime(high, *graphs) <= target:
        return high
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if alpha_prime(middle, *graphs) <= target else (low, middle)
    return low


def joint_fdp(alpha: float, *, row_edges: int, col_edges: int, p: int, q: int) -> float:
    """Return α′, the estimated false discovery proportion of the joint graph.

    With a = 2 × row_edges and b = 2 × col_edges,
    α′ = α ((2 − α) a b + a q + b p) / max(a b + a q + b p, 1).

    Parameters
    ----------
    alpha : float
        The false discovery rate of each axis.
    row_edges, col_edges : int
        The edges found on each axis, each counted once, as in `AxisResults.n_edges`.
    p, q : int
        The numbers of rows and of columns.

    Returns
    -------
    float
    """
    alpha = checks.level("alpha", alpha)
    p, q = checks.integer("p", p, least=1), checks.integer("q", q, least=1)
    for name, edges, size in (("row_edges", row_edges, p), ("col_edges", col_edges, q)):
        if checks.integer(name, edges, least=0) > size * (size - 1) // 2:
            raise Refusal.BAD_OPTION(f"{name} is {edges}, more than the pairs of {size} nodes.")
    return float(alpha_prime(alpha, row_edges, col_edges, p, q))
