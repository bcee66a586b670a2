"""Multiple testing on each axis, and the level that this implies for the joint graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mggmfdr._messages.kinds import Refusal
from mggmfdr._support import checks
from mggmfdr._typing import Array

DEFAULT_ALPHA = 0.1
_TWO_STAGE = ("fdr_tsbh", "fdr_tsbky")  # whose adjusted p-values depend on the level
_FULL_NAMES = {
    "b": "bonferroni",
    "s": "sidak",
    "h": "holm",
    "hs": "holm-sidak",
    "sh": "simes-hochberg",
    "ho": "hommel",
}
_P_ADJUST = {
    "bh": "fdr_bh",
    "fdr": "fdr_bh",
    "by": "fdr_by",
    "hochberg": "simes-hochberg",
    "none": "none",
}


def checked_correction(correction: Any) -> str:
    """Return the full name of one of statsmodels' corrections, or of those of R's p.adjust."""
    if isinstance(correction, str) and correction == "fdr_bh":
        return correction
    from statsmodels.stats.multitest import multitest_alias

    names = {alias: _FULL_NAMES.get(name, name) for alias, name in multitest_alias.items()}
    names |= _P_ADJUST
    if isinstance(correction, str) and correction.lower() in names:
        return names[correction.lower()]
    return checks.choice("correction", correction, sorted(set(names.values())))


def checked_levels(alpha: Any, joint_alpha: Any) -> tuple[float, bool]:
    """Return the level asked for, and whether it is that of the joint graph."""
    if joint_alpha is None:
        return DEFAULT_ALPHA if alpha is None else checks.level("alpha", alpha), False
    if alpha is not None:
        raise Refusal.BAD_OPTION(
            "", "Give {alpha} or {joint_alpha}, not both: each determines the other."
        )
    return checks.level("joint_alpha", joint_alpha), True


def _benjamini_hochberg(smallest: Array, total: int) -> Array:
    """Adjust the `smallest` of `total` p-values, as if the rest were too large to matter.

    This is the default, and importing statsmodels for it would add a second to every start.
    """
    order, adjusted = np.argsort(smallest), np.empty(len(smallest))
    ratios = smallest[order] / (np.arange(1, len(smallest) + 1) / total)
    adjusted[order] = np.minimum.accumulate(ratios[::-1])[::-1]
    return np.minimum(adjusted, 1.0, out=adjusted)


def adjust(pvalues: Array, alpha: float, correction: str) -> Array:
    """Return adjusted p-values; a pair is a discovery if its value is at most `alpha`."""
    if len(pvalues) == 0 or correction == "none":
        return pvalues
    if correction == "fdr_bh":
        return _benjamini_hochberg(pvalues, len(pvalues))
    from statsmodels.stats.multitest import multipletests

    if correction == "lfdr":  # which divides by the gaps between p-values, and from the first to 0
        pvalues = np.maximum(pvalues, 1e-200)
    with np.errstate(divide="ignore"):  # Šidák's corrections take log(1 − p)
        return multipletests(pvalues, alpha=alpha, method=correction)[1]


def discoveries(pvalues: Array, alpha: float, correction: str) -> tuple[Array, Array]:
    """Return the positions of the discoveries, and their adjusted p-values."""
    if correction == "fdr_bh":  # the large p-values need not be sorted
        small = np.flatnonzero(pvalues <= alpha)
        for _ in range(3):  # no discovery is above the bound for as many as are left
            small = small[pvalues[small] <= alpha * len(small) / max(len(pvalues), 1) * (1 + 1e-9)]
        adjusted = _benjamini_hochberg(pvalues[small], len(pvalues))
        return small[adjusted <= alpha], adjusted[adjusted <= alpha]
    adjusted = adjust(pvalues, alpha, correction)
    return np.flatnonzero(adjusted <= alpha), adjusted[adjusted <= alpha]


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
