"""The results of comparing two sets of observations."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mggmfdr import _checks
from mggmfdr._atomic import replacing
from mggmfdr._inference.axis import EdgeStatistics
from mggmfdr._inference.comparison import Comparison
from mggmfdr._inference.multiple import simes
from mggmfdr._labels import quoted
from mggmfdr._plots import comparison as figures
from mggmfdr._plots.graph import MOST_EDGES, Shown
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.fit import MatrixGGMResults
from mggmfdr._results.pairs import PairTests
from mggmfdr._storage import archive
from mggmfdr._typing import Array
from mggmfdr._variances.difference import difference_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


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
        pairs = self._ranked(_checks.flag("all", all))
        first, second = (each._statistics.partial_correlation[pairs] for each in self._sets)
        return self._table(
            pairs,
            partial_correlation_1=first,
            partial_correlation_2=second,
            difference=first - second,
            **self._intervals(pairs, 0.05),
            **self._tests(pairs),
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a confidence interval for every pair's difference.

        An interval excludes zero exactly when the pair's unadjusted p-value is below `alpha`. The
        intervals are not adjusted for their number, nor for picking out the pairs that differ.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            With columns ``source``, ``target``, ``lower`` and ``upper``, in the order of
            ``edges(all=True)``.
        """
        pairs = self._ranked(True)
        return self._table(pairs, **self._intervals(pairs, _checks.level("alpha", alpha)))

    def _intervals(self, pairs: Array, alpha: float) -> dict[str, Array]:
        first, second = (each._statistics for each in self._sets)
        lower, upper = difference_interval(first, second, self._statistics, pairs, alpha)
        return {"lower": lower, "upper": upper}


class ComparisonResults:
    """Which partial correlations differ between two sets. Made by `MatrixGGM.compare` and `load`.

    Attributes
    ----------
    rows, cols : AxisComparison
        The tests of each axis's differences.
    levels : tuple
        The labels of the two sets. A difference is the first less the second.
    results : dict
        For each level, the `MatrixGGMResults` of that set.
    global_pvalue : float or None
        The p-value for the hypothesis that nothing differs on either axis: Simes' combination of
        the two axes' own. None if the matrices are 1 × 1.
    n_paired : int
        The number of groups that are in both sets; 0 if the comparison is not paired.
    alpha, correction, method
        As used by `MatrixGGM.compare`.
    """

    def __init__(self, comparison: Comparison, correction: str, alpha: float) -> None:
        self._comparison, self.correction, self.alpha = comparison, correction, alpha
        self.levels = tuple(comparison.levels.tolist())
        self.method, self.n_paired = comparison.estimates[0].method, comparison.n_paired
        fits = [MatrixGGMResults(each, correction, alpha, None) for each in comparison.estimates]
        self.results = dict(zip(self.levels, fits, strict=True))
        rows, cols = comparison.differences
        self.rows = AxisComparison([fit.rows for fit in fits], rows, alpha, correction)
        self.cols = AxisComparison([fit.cols for fit in fits], cols, alpha, correction)
        each_axis = [axis.global_pvalue for axis in (self.rows, self.cols)]
        self.global_pvalue = simes(np.array([each for each in each_axis if each is not None]))

    @property
    def notes(self) -> list[str]:
        """Reasons to doubt these results, each with what to do. `summary` prints them too."""
        found = [fit.notes for fit in self.results.values()]
        shared = [note for note in found[0] if note in found[1]]
        return [*self._comparison.remarks, *shared] + [
            f"In the set {quoted(level)}: {note}"
            for level, notes in zip(self.levels, found, strict=True)
            for note in notes
            if note not in shared
        ]

    def with_alpha(self, alpha: float) -> "ComparisonResults":
        """Return new results at another level, without fitting again.

        Parameters
        ----------
        alpha : float
            The false discovery rate of each axis.

        Returns
        -------
        ComparisonResults
        """
        return ComparisonResults(self._comparison, self.correction, _checks.level("alpha", alpha))

    def summary(self, *, max_edges: int = 10) -> "Summary":
        """Summarise the sets, the global tests, the clearest differences and the notes.

        Parameters
        ----------
        max_edges : int, default 10
            How many differences of each axis to list.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        from mggmfdr._results.comparison_summary import summarize

        return summarize(self, _checks.integer("max_edges", max_edges, least=0))

    def plot(
        self,
        axis: str | None = None,
        *,
        pos: Any = None,
        max_labels: int = 70,
        max_edges: int | None = MOST_EDGES,
        min_strength: float = 0.0,
        node_groups: Any = None,
    ) -> "Figure":
        """Draw the two sets' graphs beside the pairs that differ, on one layout and one scale.

        Parameters
        ----------
        axis : {"rows", "cols"}, optional
            The axis to draw. By default both, one above the other.
        pos, max_labels, max_edges, min_strength, node_groups
            As in `AxisResults.plot_graph`; `pos` and `node_groups` need `axis`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if axis is None and (pos is not None or node_groups is not None):
            raise ValueError(
                'pos and node_groups describe the nodes of one axis, so give axis="rows" or "cols".'
            )
        names = (
            ("rows", "cols") if axis is None else [_checks.choice("axis", axis, ("rows", "cols"))]
        )
        panels = [
            figures.Panels(
                each._name,
                each._titled(""),
                each.labels,
                [
                    Shown.of(tests._positional_edges(), max_edges, min_strength)
                    for tests in (*each._sets, each)
                ],
            )
            for each in (getattr(self, name) for name in names)
            if len(each.labels) > 1
        ]
        if not panels:
            raise ValueError("An axis of length 1 has no pairs to draw.")
        return figures.draw(panels, self._comparison.levels, pos, max_labels, node_groups)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, which `mggmfdr.load` opens in this or any later release.

        Parameters
        ----------
        path : str or path
            Used as given; ``.mggm`` is the customary suffix.
        """
        with replacing(path) as file:
            archive.write(file, self._state)

    @property
    def _state(self) -> archive.State:
        return self._comparison, self.correction, self.alpha, None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._state[:3]

    def __repr__(self) -> str:
        return (
            f"<ComparisonResults: {' against '.join(map(quoted, self.levels))}, "
            f"alpha={self.alpha:.3g}, {self.rows.n_edges} row pairs and {self.cols.n_edges} "
            "column pairs differ>"
        )
