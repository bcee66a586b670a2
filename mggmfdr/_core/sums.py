"""Tests of sums of partial correlations, from the sketches of the jackknife. Not in the paper."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from mggmfdr._core.contrasts import range_interval, weighted_sum, welch_df
from mggmfdr._core.pairs import pairing
from mggmfdr._core.sketch import Sketch
from mggmfdr._core.statistics import EdgeStatistics, simes
from mggmfdr._input.labelled import Axis
from mggmfdr._typing import Array


@dataclass(frozen=True, eq=False)
class PairSums:
    """Some sums of the partial correlations of an `axis`, over the pairs `chosen` or else all.

    Each row of `weights` defines one sum. It has a weight for each node's pairs as a source, and
    then for each node's pairs as a target.
    """

    axis: Axis
    weights: sparse.csr_array
    chosen: Array | None = None

    @cached_property
    def _by_pair(self) -> tuple[Array, sparse.csr_array]:
        """The pairs that count, and each sum's weights for them."""
        layout, size = pairing(self.axis), self.axis.size
        ends = layout.ends(np.arange(layout.count))
        counts = ends["source"] != ends["target"]  # a node's link to its own past does not
        pairs = np.flatnonzero(counts if self.chosen is None else counts & self.chosen)
        sources, targets = ends["source"][pairs], ends["target"][pairs]
        return pairs, self.weights[:, sources] + self.weights[:, size + targets]

    def estimate(self, partial_correlation: Array) -> Array:
        """Return the sums."""
        pairs, weights = self._by_pair
        return weights @ partial_correlation[pairs]

    def changes(self, sketch: Sketch) -> tuple[Array, Array, Array]:
        """Return rows whose squares add up to each sum's variance.

        Also return the rows' `df_loadings`, and the least variance that they can resolve.
        """
        if self.chosen is None:
            changes = (self.weights @ sketch.node_sums.T).T
            return changes, sketch.node_loadings, np.zeros(changes.shape[1])
        pairs = self._by_pair
        return sketch.changes_in(*pairs), sketch.row_loadings, sketch.rounding_variance(*pairs)


def tests_of_sums(
    sums: PairSums, sets: Sequence[EdgeStatistics], contrasts: Array, alpha: float
) -> dict[str, Array]:
    """Estimate and test one contrast of the sets' sums; or, given several contrasts, their range.

    Return the columns of the table of `influence`. A sum that has no terms is exactly zero, and
    gets the p-value 1.
    """
    values = [sums.estimate(statistics.partial_correlation) for statistics in sets]
    changes, loadings, floors = zip(
        *(sums.changes(x.sketch) for x in sets if x.sketch), strict=True
    )
    set_variances = np.array([(rows**2).sum(axis=0) for rows in changes]).T
    estimates, pvalues, limits = [], [], []
    for weights in contrasts:
        estimate = weighted_sum(weights, values)
        # Where the pairs' changes all but cancel, the sketch shows only that little is left.
        variances = (weighted_sum(weights, changes) ** 2).sum(axis=0)
        errors = np.sqrt(np.maximum(variances, weighted_sum(weights**2, floors)))
        terms = np.where(errors[:, None] > 0, set_variances, 1) * weights**2
        df = welch_df(terms, np.array(loadings))
        half_width = -special.stdtrit(df, alpha / len(contrasts) / 2) * errors  # Bonferroni
        estimates.append(estimate)
        pvalues.append(2 * special.stdtr(df, -np.abs(estimate) / np.where(errors, errors, np.inf)))
        limits.append([estimate - half_width, estimate + half_width])
    if len(contrasts) > 1:
        estimates, limits = [np.abs(estimates).max(axis=0)], [range_interval(limits)]
    (lower, upper), pvalue = limits[0], simes(np.array(pvalues))
    return {"estimate": estimates[0], "lower": lower, "upper": upper, "pvalue": pvalue}
