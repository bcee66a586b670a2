"""The results of a fit."""

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import Message
from mggmfdr._plots import graph
from mggmfdr._plots.canvas import new_figure
from mggmfdr._plots.layout import Layout
from mggmfdr._procedures.estimate import Estimate
from mggmfdr._procedures.multiple import alpha_for_joint, checked_levels
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.base import Results
from mggmfdr._results.joint import JointResults
from mggmfdr._results.notes import notes_on
from mggmfdr._results.summary import fit_tables
from mggmfdr._results.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MatrixGGMResults(Results[AxisResults]):
    """The row, column and joint graphs at one level. Made by `MatrixGGM.fit` and by `load`.

    Attributes
    ----------
    axes : dict of AxisResults
        The tests and the graph of each axis, under the keys "rows" and "cols". They are also the
        attributes `rows` and `cols`.
    alpha : float
        The false discovery rate of each axis.
    joint_alpha : float or None
        The target that `alpha` was derived from, if there was one.
    method, correction, cov_type : str
        As used by `MatrixGGM.fit`. Each axis has a `method` too: its estimator.
    nobs : int
        The number of observations analysed, after dropping and differencing.
    effective_nobs : float
        Under ``cov_type="robust"``, how many independent Gaussian observations they are worth.
        Otherwise `nobs`.
    n_dropped : int
        The number of incomplete observations dropped.
    missing_share : float
        Under ``missing="em"``, the share of the analysed cells that are missing.
    exog_names : list of str
        The covariates that were regressed out, each categorical one with its number of levels.
    n_groups : int or None
        Under the jackknife, the number of groups, blocks or single observations.
    block_length : int or None
        The length of its blocks, whether given or chosen; None if it has no blocks.
    """

    def __init__(
        self, estimate: Estimate, correction: str, alpha: float, joint_alpha: float | None
    ) -> None:
        axes = (AxisResults(each, alpha, correction) for each in estimate.axes)
        super().__init__((estimate, correction, alpha, joint_alpha), axes)
        self._estimate, self.joint_alpha = estimate, joint_alpha
        self.method, self.cov_type = estimate.method, estimate.cov_type
        self.nobs, self.effective_nobs = estimate.nobs, estimate.effective_nobs
        self.n_dropped = estimate.preparation.n_dropped
        self.missing_share = estimate.preparation.missing_share
        self.exog_names = list(estimate.preparation.covariates)
        self.n_groups = estimate.resampling.n_groups if estimate.resampling else None
        self.block_length = estimate.resampling.block_length if estimate.resampling else None

    @cached_property
    def joint(self) -> JointResults:
        """The graph of the cells."""
        return JointResults(self.rows, self.cols, self.alpha)

    @classmethod
    def _at_level(
        cls, estimate: Estimate, correction: str, alpha: float | None, joint_alpha: float | None
    ) -> "MatrixGGMResults":
        level, is_joint = checked_levels(alpha, joint_alpha)
        if not is_joint:
            return cls(estimate, correction, level, None)
        pvalues = [each.statistics.pvalues for each in estimate.axes]
        alpha = alpha_for_joint(level, pvalues, correction, *(x.axis.size for x in estimate.axes))
        return cls(estimate, correction, alpha, level)

    def with_alpha(
        self, alpha: float | None = None, *, joint_alpha: float | None = None
    ) -> "MatrixGGMResults":
        """Return new results at another level, without fitting again.

        Parameters
        ----------
        alpha, joint_alpha : float
            One of the two, as in `MatrixGGM.fit`.

        Returns
        -------
        MatrixGGMResults

        Examples
        --------
        >>> from mggmfdr import MatrixGGM, simulate
        >>> data = simulate.sample(50, simulate.hub_graph(30), simulate.band_graph(4), rng=0)
        >>> results = MatrixGGM(data, col_names=list("abcd")).fit(method="auto", alpha=0.01)
        >>> results.with_alpha(0.2).rows.n_edges >= results.rows.n_edges
        True
        """
        if alpha is None and joint_alpha is None:
            raise Refusal.BAD_OPTION("", "Give {alpha} or {joint_alpha}.")
        return self._at_level(self._estimate, self.correction, alpha, joint_alpha)

    def edges(self, all: bool = False) -> pd.DataFrame:
        """List the edges of both axes.

        Parameters
        ----------
        all : bool, default False
            List every pair, rejected or not.

        Returns
        -------
        pandas.DataFrame
            The columns of `AxisResults.edges`, after a column ``axis`` of "rows" or "cols".
        """
        tables = {key: axis.edges(all) for key, axis in self.axes.items()}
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
        """Draw the row graph beside the column graph, with one scale for the edges' widths.

        Parameters
        ----------
        max_labels, max_edges, min_strength
            As in `AxisResults.plot_graph`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        axes = self._drawn(self.axes.values())
        graphs = [graph.Shown.of(x._positional_edges(), max_edges, min_strength) for x in axes]
        figure = new_figure((6.5 * len(axes), 6.5))
        for ax, axis, shown in zip(
            figure.subplots(1, len(axes), squeeze=False)[0], axes, graphs, strict=True
        ):
            layout = Layout.of(axis.labels, shown.edges, None)
            graph.draw(ax, axis._graph_title(shown), layout, shown, max_labels, graphs)
        return figure

    def _notes(self) -> list[Message]:
        return notes_on(self._estimate, [axis.n_edges for axis in self.axes.values()])

    def _tables(self, max_edges: int) -> list[Table]:
        axes, level = list(self.axes.values()), (self.correction, self.alpha, self.joint_alpha)
        return fit_tables(self._estimate, *level, axes, self.joint, max_edges)

    def __repr__(self) -> str:
        counts = ", ".join(f"{x.n_edges} {x._axis.noun} edges" for x in self.axes.values())
        return f"<MatrixGGMResults: {self.method}, alpha={self.alpha:.3g}, {counts}>"
