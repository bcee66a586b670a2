"""The results of regressing the links on a covariate."""

from functools import cached_property

import pandas as pd

from mggmfdr._core.records import Comparison
from mggmfdr._messages.labels import quoted
from mggmfdr._results.comparison import ComparisonResults, ContrastResults
from mggmfdr._results.differences import ContrastTests


class AxisRegression(ContrastTests):
    """For every pair of one graph's nodes, the test that its link does not change with a covariate.

    An edge here is a pair whose link changes. The members are those of `AxisComparison`, with
    `slope` for ``difference``.
    """

    _edge_noun = _column = "slope"

    @cached_property
    def slope(self) -> pd.DataFrame:
        """The change in partial correlation for one unit of the covariate.

        It is taken between the two `levels` of the results.
        """
        return self._frame(self._statistics.partial_correlation, 0.0)

    @property
    def _kind(self) -> str:
        return "slope"


class RegressionResults(ContrastResults[AxisRegression]):
    """Which partial correlations change with a covariate. Made by `regress` and by `load`.

    Attributes
    ----------
    axes : dict of AxisRegression
        The tests of each graph's slopes. They are also attributes, as in `ComparisonResults`.
    on : str
        The covariate's name.
    adjust : tuple of str
        The names of the covariates that were held fixed.
    levels : tuple
        A low and a high value of the covariate, usually its 16th and 84th percentiles.
    results : dict
        For each of those, the graphs that the regression predicts there.
    global_pvalue : float or None
        The p-value for the hypothesis that no link changes.
    alpha, correction, method
        As used by `regress`.
    """

    _tests = AxisRegression

    @property
    def on(self) -> str:
        """The covariate's name."""
        return str(self._comparison.on)

    def __repr__(self) -> str:
        question = f"on {quoted(self.on)}, alpha={self.alpha:.3g}"
        return f"<RegressionResults: {question}, {self._counts} change>"


def comparison_results(
    comparison: Comparison, correction: str, alpha: float, _: None = None
) -> ComparisonResults | RegressionResults:
    """Return the results of the class that suits what was compared."""
    return (RegressionResults if comparison.on else ComparisonResults)(
        comparison, correction, alpha
    )
