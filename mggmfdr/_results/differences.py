"""The tests of one axis's differences between two sets."""

from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from mggmfdr._axes.statistics import EdgeStatistics
from mggmfdr._procedures.multiple import simes
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.pairs import PairTests
from mggmfdr._support import checks
from mggmfdr._typing import Array
from mggmfdr._variances.difference import difference_interval


class AxisComparison(PairTests):
    """For every pair of rows, or of columns, the test that two sets have one partial correlation.

    An edge here is a pair that differs.

    Attributes
    ----------
    labels : pandas.Index
        The nodes.
    n_edges : int
        The number of pairs that differ.
    global_pvalue : float or None
        Simes' p-value for the hypothesis that no pair of this axis differs. None for an axis of
        length 1.
    method : str
        The estimator, which is the same in both sets.
    df_resid : float or None
        The degrees of freedom of the statistics; None if they are normal.
    """

    def __init__(
        self, sets: Sequence[AxisResults], statistics: EdgeStatistics, alpha: float, correction: str
    ) -> None:
        super().__init__(sets[0]._axis, statistics, alpha, correction)
        self._sets, self.method = sets, sets[0].method
        self.global_pvalue = simes(statistics.pvalues)

    @cached_property
    def difference(self) -> pd.DataFrame:
        """The first set's partial correlations less the second's."""
        return self._frame(self._statistics.partial_correlation, 0.0)

    def edges(self, all: bool = False) -> pd.DataFrame:
        """List the pairs that differ, the largest statistic first.

        Parameters
        ----------
        all : bool, default False
            List every pair, rejected or not.

        Returns
        -------
        pandas.DataFrame
            With columns ``source``, ``target``, the two sets' ``partial_correlation_1`` and
            ``partial_correlation_2``, their ``difference`` with its 95% interval ``lower`` to
            ``upper``, ``tvalue``, ``pvalue``, ``pvalue_corrected`` and ``reject``.
        """
        pairs = self._ranked(checks.flag("all", all))
        first, second = (each._statistics.partial_correlation[pairs] for each in self._sets)
        return self._table(
            pairs,
            partial_correlation_1=first,
            partial_correlation_2=second,
            difference=first - second,
            **self._intervals(pairs, 0.05),
            **self._tests(pairs),
        )

    def _intervals(self, pairs: Array, alpha: float) -> dict[str, Array]:
        first, second = (each._statistics for each in self._sets)
        lower, upper = difference_interval(first, second, self._statistics, pairs, alpha)
        return {"lower": lower, "upper": upper}
