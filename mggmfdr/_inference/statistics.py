"""The statistics that any method returns for one axis."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from mggmfdr._inference.sketch import Sketch
from mggmfdr._kernels.tails import interpolated_tails
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.messages import Refusal
from mggmfdr.options import FitOptions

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
    jackknife leaves a `sketch` of one group's refits, and its typical `lag1_factor` for adjacent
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

        That turns on the far tail, where Student's law holds only if the clusters' effects are
        normal. A few unusual subjects who fall into one group can give any t at all. So each t is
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


# --------------------------------------------------------------------------------------------------
# Screening on a high-dimensional axis, whose many pairs show the null distribution.
#
# Most of them are null, and only those that could be significant need an exact test.

ALL_EXACT = 50_000  # pairs, up to which none is spared
_SAMPLED = 20_000
_LEAST_PAIRS = 200  # that can show the bulk
_QUANTILE = 0.9
_USUAL_ALPHA, _USUAL_LEVEL = 0.3, 0.1  # the highest that anyone uses, with a correction and without
_EXACT_BELOW = 0.001  # a p-value below this always matters


def sampled_pairs(total: int) -> Array:
    """Choose the pairs that stand for all: evenly spaced ones, unless there are few."""
    count = total if total <= ALL_EXACT else _SAMPLED
    return np.linspace(0, total - 1, count).round().astype(np.int64)


def two_sided_pvalues(tvalues: Array, df: float | None) -> Array:
    """Return the p-values under Student's t distribution, or the normal one if `df` is None."""
    lower = -np.abs(tvalues)
    return 2 * (special.ndtr(lower) if df is None else special.stdtr(df, lower))


def critical_size(level: float, df: float | None) -> float:
    """Return the size of a statistic whose two-sided p-value is `level`."""
    return float(-special.ndtri(level / 2) if df is None else -special.stdtrit(df, level / 2))


def bulk_width(tvalues: Array, df: float | None) -> float:
    """Return how many times wider than their null law the statistics are, but for the clear edges.

    This is genomic control (Devlin and Roeder, 1999), at the 90% quantile.
    """
    sizes = np.abs(tvalues)
    if len(sizes) < _LEAST_PAIRS:
        return 1.0
    usual = critical_size(1 - _QUANTILE, df)
    clear = critical_size(0.05 / len(sizes), df) * max(np.quantile(sizes, _QUANTILE) / usual, 1)
    return float(np.quantile(sizes[sizes <= clear], _QUANTILE) / usual)


@dataclass(frozen=True)
class ScreeningLevel:
    """The level that the user asked for, and whether it is `corrected` for multiple testing."""

    alpha: float = 0.1
    corrected: bool = True

    @classmethod
    def of(cls, options: FitOptions) -> "ScreeningLevel":
        """Return the level of a fit."""
        return cls(options.alpha, options.correction != "none")

    def critical_size(self, tvalues: Array, df: float | None) -> float:
        """Return how large a statistic must be to matter, given a sample of them."""
        if not self.corrected:
            return critical_size(max(self.alpha, _USUAL_LEVEL), df)
        # Find the Benjamini–Hochberg threshold of the sample.
        pvalues = two_sided_pvalues(np.sort(-np.abs(tvalues)), df)
        bounds = max(self.alpha, _USUAL_ALPHA) * np.arange(1, len(pvalues) + 1) / len(pvalues)
        return critical_size(max(bounds[pvalues <= bounds].max(initial=0), _EXACT_BELOW), df)


def combined_pvalue(pvalues: Iterable[float | None]) -> float | None:
    """Return Simes' combination of the p-values that are not None, or None if all are."""
    present = [pvalue for pvalue in pvalues if pvalue is not None]
    return float(simes(np.array(present))) if present else None
