"""What the results of every kind of fit share."""

from typing import TYPE_CHECKING, Any, TypeVar, cast

import pandas as pd

from mggmfdr._core.records import Estimate
from mggmfdr._plots.canvas import panels
from mggmfdr._plots.edges import MOST_EDGES
from mggmfdr._plots.graph import GraphDrawing, panel_size
from mggmfdr._plots.layout import LayoutOptions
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
            (LaggedResults if tested.axis.lags else AxisResults)(
                tested, estimate.sample_size(tested), alpha, correction
            )
            for tested in estimate.axes
        )
        super().__init__((estimate, correction, alpha, joint_alpha), axes, estimate)
        for axis in self.axes.values():
            axis._could_be_tuned = (estimate.model, estimate.method) == ("matrix", "auto")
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

    def edges(self, all: bool = False, *, min_effect: float | None = None) -> pd.DataFrame:
        """List the edges of all the tested axes.

        Parameters
        ----------
        all : bool, default False
            List every pair, rejected or not.
        min_effect : float, optional
            As in `AxisResults.edges`.

        Returns
        -------
        pandas.DataFrame
            The columns of `AxisResults.edges`, after a column ``axis`` with the key in `axes`.
        """
        tables = {key: axis.edges(all, min_effect=min_effect) for key, axis in self.axes.items()}
        # Concatenation must not turn lags, or integer labels, into floats.
        has_lags = any("lag" in table for table in tables.values())
        mixed_labels = len({axis.labels.dtype for axis in self.axes.values()}) > 1
        for key, table in tables.items():
            if has_lags and "lag" not in table:
                table["lag"] = 0
            if mixed_labels:
                tables[key] = table.astype({"source": object, "target": object})
        return pd.concat(tables, names=["axis"]).reset_index("axis").reset_index(drop=True)

    def plot(
        self,
        *,
        max_labels: int = 70,
        max_edges: int | None = MOST_EDGES,
        min_strength: float = 0.0,
        layout: str | None = None,
        colors: Any = None,
        node_groups: Any = None,
    ) -> "Figure":
        """Draw the graphs side by side, each with its own scale of widths.

        Parameters
        ----------
        max_labels, max_edges, min_strength, layout, colors, node_groups
            As in `AxisResults.plot_graph`. `node_groups` is for series, whose graphs have the same
            nodes.

        Returns
        -------
        matplotlib.figure.Figure
        """
        axes = self._drawn(self.axes.values())
        self._check_same_nodes(axes, node_groups=node_groups)
        graphs = [axis._shown(max_edges, min_strength, colors) for axis in axes]
        # The graphs of series have the same nodes, which are easier to compare in the same places.
        shared = self._estimate.series is not None
        parts = [slice(None)] if shared else [slice(k, k + 1) for k in range(len(axes))]
        options = LayoutOptions(kind=layout)
        drawings = [
            GraphDrawing.of(axes[part][0]._axis, graphs[part], options, max_labels, node_groups)
            for part in parts
        ]
        (row,) = panels(1, len(axes), panel_size(drawings, len(axes)))
        for drawing, part in zip(drawings, parts, strict=True):
            for ax, axis, shown in zip(row[part], axes[part], graphs[part], strict=True):
                drawing.draw(ax, axis._graph_title(shown), shown)
        for drawing, part in zip(drawings, parts, strict=True):
            drawing.label(row[part])
        return cast("Figure", row[0].figure)

    def __repr__(self) -> str:
        counts = ", ".join(f"{x.n_edges} {x._axis.qualified('edges')}" for x in self.axes.values())
        return f"<{type(self).__name__}: {self.method}, alpha={self.alpha:.3g}, {counts}>"


Fitted = TypeVar("Fitted", bound=FitResults)
