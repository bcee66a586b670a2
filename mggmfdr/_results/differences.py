"""The tests of one axis's differences between sets."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mggmfdr._core.contrasts import (
    any_difference,
    contrast_errors,
    contrast_interval,
    is_difference,
    range_interval,
)
from mggmfdr._core.forecast import SampleSize
from mggmfdr._core.statistics import EdgeStatistics, simes
from mggmfdr._plots.style import Quantity
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.effects import Effects, EffectTests
from mggmfdr._support import checks
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from typing_extensions import Self


def combined_pvalue(pvalues: Iterable[float | None]) -> float | None:
    """Return Simes' combination of the p-values that are not None, or None if all are."""
    present = [pvalue for pvalue in pvalues if pvalue is not None]
    return float(simes(np.array(present))) if present else None


class ContrastTests(EffectTests):
    """The `tests` of `contrasts` between the `sets` of a graph. `_column` names the estimate."""

    _edge_noun = _column = "difference"

    def __init__(
        self,
        sets: Sequence[AxisResults],
        contrasts: Array,
        tests: Sequence[EdgeStatistics],
        sample: SampleSize,
        alpha: float,
        correction: str,
    ) -> None:
        statistics = tests[0] if len(tests) == 1 else any_difference(tests)
        super().__init__(sets[0]._axis, statistics, alpha, correction)
        self._sets, self._contrast_tests, self.method = sets, tests, sets[0].method
        self._sample = sample
        self._set_estimates, self._contrasts = [fit._estimate for fit in sets], contrasts
        self.global_pvalue = combined_pvalue(test.global_pvalue() for test in tests)
        scale = "partial correlation" if is_difference(contrasts[0]) else "Fisher's z"
        self._quantity = Quantity(self._quantity_heading(scale), signed=len(tests) == 1)

    def edges(self, all: bool = False, *, min_effect: float | None = None) -> pd.DataFrame:
        """List the pairs that differ or change, the largest statistic first.

        Parameters
        ----------
        all : bool, default False
            List every pair, rejected or not.
        min_effect : float, optional
            List only the pairs whose difference or slope is shown to be larger than this in size.
            That is a test of its own, whose statistics and p-values the table then has. Choose the
            size before you see the results.

        Returns
        -------
        pandas.DataFrame
            With columns ``source``, ``target``, each group's ``partial_correlation_1``,
            ``partial_correlation_2`` and so on, their ``difference`` with its 95% interval
            ``lower`` to ``upper``, ``tvalue``, ``pvalue``, ``pvalue_corrected`` and
            ``reject``. A regression has its ``slope``, and its predictions at the two levels.
        """
        if min_effect is not None:
            return self._larger(min_effect, checks.flag("all", all))
        pairs = self._ranked(checks.flag("all", all))
        estimates = {
            f"partial_correlation_{number}": fit._statistics.partial_correlation[pairs]
            for number, fit in enumerate(self._sets, 1)
        }
        estimates[self._column] = self._statistics.partial_correlation[pairs]
        return self._table(pairs, **estimates, **self._intervals(pairs, 0.05), **self._tests(pairs))

    @property
    def _has_intervals(self) -> bool:
        return True

    def _intervals(self, pairs: Array, alpha: float) -> dict[str, Array]:
        sets = [fit._statistics for fit in self._sets]
        # A range rests on the intervals of every two sets, which Bonferroni makes simultaneous.
        limits = [
            contrast_interval(sets, weights, tests, pairs, alpha / len(self._contrasts))
            for weights, tests in zip(self._contrasts, self._contrast_tests, strict=True)
        ]
        lower, upper = limits[0] if len(limits) == 1 else range_interval(limits)
        return {"lower": lower, "upper": upper}

    def _effects(self) -> list[Effects]:
        sets = [fit._statistics for fit in self._sets]
        return [
            Effects(x.partial_correlation, contrast_errors(sets, weights, x), x.df_resid)
            for weights, x in zip(self._contrasts, self._contrast_tests, strict=True)
        ]

    def _subgraph(self, nodes: Array, pairs: Array, tested: Array) -> "Self":
        sets = [fit._subgraph(nodes, pairs, tested) for fit in self._sets]
        tests = [test.restricted(pairs, tested) for test in self._contrast_tests]
        return type(self)(sets, self._contrasts, tests, self._sample, self._alpha, self._correction)

    @property
    def _kind(self) -> str:
        """What is tested: a "difference", a "range" or another "contrast"."""
        if len(self._contrasts) > 1:
            return "range"
        return "difference" if self._contrasts.tolist() == [[1, -1]] else "contrast"

    def _quantity_heading(self, name: str) -> str:
        return f"{self._kind.capitalize()} {'in' if self._kind == 'difference' else 'of'} {name}"


class AxisComparison(ContrastTests):
    """For every pair of one axis's nodes, the test that the groups' partial correlations are equal.

    An edge here is a pair that differs. What `difference` holds depends on the question:

    - For two groups, it is the first's partial correlation less the second's.
    - For more, it is the highest group's less the lowest's. The statistics have no sign: each is
      the size of a normal one with the same p-value.
    - For a contrast, it is the weighted sum of the groups' estimates. If more than two have
      weights, the estimates are taken as Fisher's z, artanh ρ, since that is what is tested.

    Attributes
    ----------
    labels : pandas.Index
        The nodes.
    n_edges : int
        The number of pairs that differ.
    global_pvalue : float or None
        The p-value for the hypothesis that no pair of this axis differs. None for an axis of
        length 1.
    method : str
        The estimator, which is the same in all the groups.
    df_resid : float or None
        The degrees of freedom of the statistics; None if they are normal.
    """

    @cached_property
    def difference(self) -> pd.DataFrame:
        """The first group's partial correlations less the second's; or their range, or contrast."""
        return self._frame(self._statistics.partial_correlation, 0.0)
