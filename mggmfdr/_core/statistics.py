"""The statistics that any method returns for one axis."""

from dataclasses import dataclass, replace

import numpy as np

from mggmfdr._core.bulk import critical_size, two_sided_pvalues
from mggmfdr._core.sketch import Sketch
from mggmfdr._kernels.tails import interpolated_tails
from mggmfdr._messages.kinds import Refusal
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

UNSUMMABLE = {
    "selection": "With so many nodes, each pair is adjusted only for a chosen few, which leaves "
    "a small bias in it, and a sum over all pairs adds those up. Keep fewer nodes.",
    "relative": "On an axis with a constant sum, each node's sum of links is the very thing that "
    "the data have lost. It was filled in by assuming a sparse network, so it is no evidence.",
}
"""Why sums of an estimator's partial correlations have no valid test."""

_PAIRS_IN_TASK = 2**15
_TABLED = np.linspace(0, 3, 2**16)


def simes(pvalues: Array) -> Array:
    """Return Simes' p-value for the hypothesis that all those along the first axis are null."""
    ordered = np.sort(pvalues, axis=0).T
    return (ordered * len(pvalues) / np.arange(1, len(pvalues) + 1)).min(axis=-1)


@dataclass(frozen=True, eq=False)
class Tuning:
    """The search over (δ, λ), and its outcome. `loss` has a row for each δ."""

    deltas: Array
    lams: Array
    loss: Array
    delta: float
    lam: float | None  # None for the baselines, which make no variance correction
    variance_correction: float


@dataclass(frozen=True, eq=False)
class EdgeStatistics:
    """A statistic for each pair of nodes: Student's t if `df_resid` is set, else normal.

    Under the jackknife, `df_resid` includes the prior's degrees of freedom, and may far exceed n.
    `errors` are the standard errors of Fisher's z, where the statistics are z over them. On a
    high-dimensional axis they have been multiplied by the width of the statistics' `bulk`. The
    jackknife leaves a `sketch` of one set's refits, and its typical `lag1_factor` for adjacent
    blocks. If only some pairs are `tested`, the others have NaN for their statistics.
    """

    tvalues: Array
    pvalues: Array
    partial_correlation: Array
    df_resid: float | None
    tuning: Tuning | None
    errors: Array | None = None
    bulk: float | None = None
    sketch: Sketch | None = None
    lag1_factor: float = 1.0
    tested: Array | None = None

    @classmethod
    def of(
        cls,
        tvalues: Array,
        partial_correlation: Array,
        df_resid: float | None = None,
        tuning: Tuning | None = None,
        errors: Array | None = None,
        workers: Workers | None = None,
        bulk: float | None = None,
    ) -> "EdgeStatistics":
        """Add the two-sided p-values."""
        pvalues = np.empty(len(tvalues))
        # Student's law is slow, and a table of its large p-values is good to nine digits.
        tabled = bulk is not None and len(tvalues) > 4 * len(_TABLED)
        table = two_sided_pvalues(_TABLED, df_resid) if tabled else _TABLED

        def fill(start: int) -> None:
            values, out = (x[start : start + _PAIRS_IN_TASK] for x in (tvalues, pvalues))
            rest = np.abs(values) > _TABLED[-1] if tabled else slice(None)
            if tabled:
                interpolated_tails(values, table, _TABLED[1], out)
            out[rest] = two_sided_pvalues(values[rest], df_resid)

        starts = range(0, len(tvalues), _PAIRS_IN_TASK)
        workers.map(fill, starts) if workers else list(map(fill, starts))
        return cls(tvalues, pvalues, partial_correlation, df_resid, tuning, errors, bulk)

    def restricted(self, pairs: Array, tested: Array) -> "EdgeStatistics":
        """Return the statistics of some `pairs`, of which only those in a mask are `tested`."""
        tested = tested if self.tested is None else tested & self.tested[pairs]
        sketch = self.sketch
        if sketch is not None:  # its sums by node are of no more use
            sketch = replace(
                sketch, codes=sketch.codes[:, pairs], pair_scales=sketch.pair_scales[pairs]
            )
        return replace(
            self,
            tvalues=np.where(tested, self.tvalues[pairs], np.nan),
            pvalues=np.where(tested, self.pvalues[pairs], np.nan),
            partial_correlation=self.partial_correlation[pairs],
            errors=None if self.errors is None else self.errors[pairs],
            sketch=sketch,
            tested=tested,
        )

    @property
    def family(self) -> Array | slice:
        """The positions of the pairs that are tested."""
        return slice(None) if self.tested is None else np.flatnonzero(self.tested)

    @property
    def has_errors(self) -> bool:
        """Whether there are standard errors, as under "auto" and "mle"."""
        return self.errors is not None or self.df_resid is not None

    def z_errors(self) -> Array:
        """Return the standard errors of Fisher's z."""
        if self.errors is not None:
            return self.errors
        if not self.has_errors:
            raise Refusal.NOT_AVAILABLE(
                "",
                "Only {method:auto} and {method:mle} have standard errors and confidence "
                "intervals. The "
                'statistics of "lasso" and "dantzig" are biased on true edges, and their variance '
                "holds only for pairs that are not linked.",
            )
        return 1 / np.sqrt(np.full(len(self.tvalues), self.df_resid) - 1)

    def global_pvalue(self) -> float | None:
        """Test whether all the pairs are null, by Simes' rule. None if there is no pair.

        That turns on the far tail, where Student's law holds only if the groups' effects are
        normal. A few unusual subjects who fall into one set can give any t at all. So each t is
        put in its score form, a sum over the root of its sum of squares. That is never above the
        root of the number of terms, and its tail is about normal or lighter for any symmetric law.
        """
        if not len(sizes := np.abs(self.tvalues[self.family])):
            return None
        if self.df_resid is not None:
            sizes *= np.sqrt((self.df_resid + 1) / (self.df_resid + sizes**2))
        return float(simes(two_sided_pvalues(sizes, None)))

    def critical_value(self, alpha: float) -> float:
        """Return how many standard errors a two-sided interval reaches to either side."""
        # The model's standard error under "mle" is known, and the jackknife's is estimated.
        return critical_size(alpha, None if self.errors is None else self.df_resid)
