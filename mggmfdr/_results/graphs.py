"""What the results of every kind of fit share."""

from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from mggmfdr._plots import graph
from mggmfdr._plots.canvas import new_figure
from mggmfdr._plots.layout import Layout
from mggmfdr._procedures.estimate import Estimate
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.base import Results
from mggmfdr._results.lagged import LaggedResults
from mggmfdr._support import checks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitResults(Results[AxisResults]):
    """A graph for each tested axis, at one level."""

    def __init__(
        self, estimate: Estimate, correction: str, alpha: float, joint_alpha: float | None = None
    ) -> None:
        axes = (
            (LaggedResults if each.axis.lags else AxisResults)(each, alpha, correction)
            for each in estimate.axes
        )
        super().__init__((estimate, correction, alpha, joint_alpha), axes, estimate.untested)
        self._estimate, self.method, self.cov_type = estimate, estimate.method, estimate.cov_type
        self.nobs, self.n_dropped = estimate.nobs, estimate.preparation.n_dropped
        self.exog_names = list(estimate.preparation.covariates)
        self.n_groups = estimate.resampling.n_groups if estimate.resampling else None
        self.block_length = estimate.resampling.block_length if estimate.resampling else None

    def with_alpha(self: "Fitted", alpha: float) -> "Fitted":
        """Return new results at another level, without fitting again.

        Parameters
        ----------
        alpha : float
            The false discovery rate of each graph.

        Returns
        -------
        results of the same kind
        """
        return type(self)(self._estimate, self.correction, checks.level("alpha", alpha))

    def edges(self, all: bool = False) -> pd.DataFrame:
        """List the edges of all the tested axes.

        Parameters
        ----------
        all : bool, default False
            List every pair, rejected or not.

        Returns
        -------
        pandas.DataFrame
            The columns of `AxisResults.edges`, after a column ``axis`` with the key in `axes`.
        """
        tables = {key: axis.edges(all) for key, axis in self.axes.items()}
        if any("lag" in each for each in tables.values()):  # a missing lag would make them floats
            tables = {x: each.assign(lag=each.get("lag", 0)) for x, each in tables.items()}
        if len({axis.labels.dtype for axis in self.axes.values()}) > 1:  # or 1 might become 1.0
            tables = {
                x: each.astype({"source": object, "target": object}) for x, each in tables.items()
            }
        return pd.concat(tables, names=["axis"]).reset_index("axis").reset_index(drop=True)

    def plot(
        self,
        *,
        max_labels: int = 70,
        max_edges: int | None = graph.MOST_EDGES,
        min_strength: float = 0.0,
    ) -> "Figure":
        """Draw the graphs side by side.

        Parameters
        ----------
        max_labels, max_edges, min_strength
            As in `AxisResults.plot_graph`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        axes = self._drawn(self.axes.values())
        graphs = [x._shown(max_edges, min_strength) for x in axes]
        figure = new_figure((6.5 * len(axes), 6.5))
        panels = figure.subplots(1, len(axes), squeeze=False)[0]
        # The graphs of series have the same nodes, which are easier to compare in the same places.
        shared = graph.shared_layout(axes[0].labels, graphs) if self._estimate.series else None
        for ax, axis, shown in zip(panels, axes, graphs, strict=True):
            layout = Layout.of(axis.labels, shown.edges, shared)
            graph.draw(
                ax, axis._graph_title(shown), layout, shown, max_labels, () if shared else graphs
            )
        return figure

    def __repr__(self) -> str:
        counts = ", ".join(f"{x.n_edges} {x._axis.name} edges" for x in self.axes.values())
        return f"<{type(self).__name__}: {self.method}, alpha={self.alpha:.3g}, {counts}>"


Fitted = TypeVar("Fitted", bound=FitResults)
