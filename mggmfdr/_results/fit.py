"""The results of a fit."""

import os
from typing import TYPE_CHECKING, Any

import pandas as pd

from mggmfdr._atomic import replacing
from mggmfdr._inference.estimate import Estimate
from mggmfdr._inference.multiple import alpha_for_joint, checked_levels
from mggmfdr._plots import graph
from mggmfdr._plots.canvas import new_figure
from mggmfdr._plots.layout import Layout
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.joint import JointResults
from mggmfdr._results.notes import notes
from mggmfdr._storage import archive

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class MatrixGGMResults:
    """The row, column and joint graphs at one level. Made by `MatrixGGM.fit` and by `load`.

    Attributes
    ----------
    rows, cols : AxisResults
        The tests and the graph of each axis.
    joint : JointResults
        The graph of the cells.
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
        self._estimate = estimate
        self.correction, self.alpha, self.joint_alpha = correction, alpha, joint_alpha
        self.method, self.cov_type = estimate.method, estimate.cov_type
        self.nobs, self.effective_nobs = estimate.nobs, estimate.effective_nobs
        self.n_dropped = estimate.preparation.n_dropped
        self.missing_share = estimate.preparation.missing_share
        self.exog_names = list(estimate.preparation.covariates)
        self.n_groups = estimate.resampling.n_groups if estimate.resampling else None
        self.block_length = estimate.resampling.block_length if estimate.resampling else None
        self.rows = AxisResults(estimate.rows, alpha, correction)
        self.cols = AxisResults(estimate.cols, alpha, correction)
        self.joint = JointResults(self.rows, self.cols, alpha)

    @classmethod
    def _at_level(
        cls, estimate: Estimate, correction: str, alpha: float | None, joint_alpha: float | None
    ) -> "MatrixGGMResults":
        level, is_joint = checked_levels(alpha, joint_alpha)
        if not is_joint:
            return cls(estimate, correction, level, None)
        rows, cols = estimate.rows, estimate.cols
        pvalues = rows.statistics.pvalues, cols.statistics.pvalues
        alpha = alpha_for_joint(level, pvalues, correction, len(rows.labels), len(cols.labels))
        return cls(estimate, correction, alpha, level)

    @property
    def notes(self) -> list[str]:
        """Reasons to doubt these results, each with what to do. `summary` prints them too."""
        return notes(self._estimate, (self.rows.n_edges, self.cols.n_edges))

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
            raise ValueError("Give alpha or joint_alpha.")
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
        tables = {name: getattr(self, name).edges(all) for name in ("rows", "cols")}
        if self.rows.labels.dtype != self.cols.labels.dtype:  # or 1 beside 0.5 would become 1.0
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
        axes = [axis for axis in (self.rows, self.cols) if len(axis.labels) > 1]
        if not axes:
            raise ValueError("The matrices are 1 × 1, so there is no graph to draw.")
        graphs = [graph.Shown.of(x._positional_edges(), max_edges, min_strength) for x in axes]
        figure = new_figure((6.5 * len(axes), 6.5))
        for ax, axis, shown in zip(
            figure.subplots(1, len(axes), squeeze=False)[0], axes, graphs, strict=True
        ):
            layout = Layout.of(axis.labels, shown.edges, None)
            graph.draw(ax, axis._graph_title(shown), layout, shown, max_labels, graphs)
        return figure

    def summary(self, *, max_edges: int = 10) -> "Summary":
        """Summarise the fit: sizes, tuning, edge counts, the strongest edges and the notes.

        Parameters
        ----------
        max_edges : int, default 10
            How many edges of each axis to list.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        from mggmfdr._results.summary import summarize

        return summarize(self._state, (self.rows, self.cols), self.joint, self.notes, max_edges)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results to one file, which `mggmfdr.load` opens in this or any later release.

        The file holds no pickle and none of the data. It replaces an existing file only once it
        is complete.

        Parameters
        ----------
        path : str or path
            Used as given; ``.mggm`` is the customary suffix.

        Examples
        --------
        >>> from mggmfdr import MatrixGGM, simulate
        >>> data = simulate.sample(50, simulate.hub_graph(30), simulate.band_graph(4), rng=0)
        >>> results = MatrixGGM(data, col_names=list("abcd")).fit(method="auto", alpha=0.01)
        >>> results.save("fit.mggm")
        >>> import mggmfdr
        >>> mggmfdr.load("fit.mggm").cols.n_edges
        5
        """
        with replacing(path) as file:
            archive.write(file, self._state)

    @property
    def _state(self) -> tuple[Estimate, str, float, float | None]:
        return self._estimate, self.correction, self.alpha, self.joint_alpha

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._state

    def __repr__(self) -> str:
        return (
            f"<MatrixGGMResults: {self.method}, alpha={self.alpha:.3g}, "
            f"{self.rows.n_edges} row edges, {self.cols.n_edges} column edges>"
        )
