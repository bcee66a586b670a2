"""Multiple testing among the pairs of one graph."""

import numpy as np

from mggmfdr._typing import Array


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
