"""The tests and the graph of one axis."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from mggmfdr import _checks
from mggmfdr._inference.axis import matrix_of, nodes_of
from mggmfdr._inference.estimate import AxisEstimate
from mggmfdr._inference.multiple import adjust
from mggmfdr._plots import diagnostics, graph
from mggmfdr._storage import export
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from networkx import Graph


class AxisResults:
    """The tests of every pair of rows, or of columns, and the graph of those rejected.

    Attributes
    ----------
    labels : pandas.Index
        The nodes.
    n_edges : int
        The number of edges, each counted once.
    method : str
        The estimator: "lasso", "dantzig" or "mle". Under ``method="auto"`` it may also be
        "selection", for a long axis, or "pooled", where the other axis is not whitened.
    delta, lam, variance_correction : float or None
        The δ, λ and Â in this axis's statistics; λ and Â concern the covariance of the *other*
        axis. None for "mle" and "auto", and for an axis of length 1.
    df_resid : float or None
        The degrees of freedom of the statistics; None if they are normal.
    """

    def __init__(self, estimate: AxisEstimate, alpha: float, correction: str) -> None:
        self._name, self._statistics = estimate.name, estimate.statistics
        self._corrected = adjust(self._statistics.pvalues, alpha, correction)
        self._reject = self._corrected <= alpha
        self.labels, self.method = estimate.labels, estimate.method
        self.n_edges = int(self._reject.sum())
        self.df_resid = self._statistics.df_resid
        tuning = self._statistics.tuning
        self.delta = tuning.delta if tuning else None
        self.lam = tuning.lam if tuning else None
        self.variance_correction = tuning.variance_correction if tuning else None

    @cached_property
    def tvalues(self) -> pd.DataFrame:
        """The test statistics; NaN on the diagonal."""
        return self._frame(self._statistics.tvalues, np.nan)

    @cached_property
    def pvalues(self) -> pd.DataFrame:
        """Two-sided p-values; NaN on the diagonal."""
        return self._frame(self._statistics.pvalues, np.nan)

    @cached_property
    def pvalues_corrected(self) -> pd.DataFrame:
        """The p-values adjusted for testing every pair of this axis; NaN on the diagonal."""
        return self._frame(self._corrected, np.nan)

    @cached_property
    def partial_correlation(self) -> pd.DataFrame:
        """Estimated partial correlations; those of "lasso" and "dantzig" are biased on edges."""
        return self._frame(self._statistics.partial_correlation, 1.0)

    @cached_property
    def bse(self) -> pd.DataFrame:
        """Standard errors of the partial correlations ("auto" and "mle"); NaN on the diagonal.

        The tests and intervals are made on the scale of Fisher's z, where the standard error is
        this one over 1 − ρ².
        """
        return self._frame(self._errors() * (1 - self._statistics.partial_correlation**2), np.nan)

    @cached_property
    def adjacency(self) -> pd.DataFrame:
        """True where there is an edge; False on the diagonal."""
        return self._frame(self._reject, False)

    def edges(self, all: bool = False) -> pd.DataFrame:
        """List the edges, the largest statistic first.

        Parameters
        ----------
        all : bool, default False
            List every pair, rejected or not.

        Returns
        -------
        pandas.DataFrame
            With columns ``source``, ``target``, ``partial_correlation``, ``tvalue``, ``pvalue``,
            ``pvalue_corrected`` and ``reject``.
        """
        pairs = self._ranked(_checks.flag("all", all))
        return self._table(
            pairs,
            partial_correlation=self._statistics.partial_correlation[pairs],
            tvalue=self._statistics.tvalues[pairs],
            pvalue=self._statistics.pvalues[pairs],
            pvalue_corrected=self._corrected[pairs],
            reject=self._reject[pairs],
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a confidence interval for every pair's partial correlation ("auto" and "mle").

        The intervals come from Fisher's z, with the jackknife's standard error, or else the
        model's. Each holds by itself: they are not adjusted for their number, nor for picking out
        the edges.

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
        errors, level = self._errors(), _checks.level("alpha", alpha) / 2
        # The model's standard error under "mle" is known, and the jackknife's is estimated.
        known = self._statistics.errors is None or self.df_resid is None
        quantile = -(special.ndtri(level) if known else special.stdtrit(self.df_resid, level))
        pairs = self._ranked(True)
        z = np.arctanh(self._statistics.partial_correlation[pairs])
        half_width = quantile * errors[pairs]
        return self._table(pairs, lower=np.tanh(z - half_width), upper=np.tanh(z + half_width))

    def to_networkx(self) -> "Graph":
        """Return the graph, with every node.

        Returns
        -------
        networkx.Graph
            Edges carry the numbers of `edges`, and ``weight``: the size of the partial
            correlation.
        """
        return export.to_networkx(list(self.labels), self._positional_edges())

    def to_graphml(self, path: str | os.PathLike[str]) -> None:
        """Write the graph as GraphML, for Gephi, Cytoscape or igraph, with labels as text.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        export.write_graphml(path, self.labels, self._positional_edges())

    def to_csv(self, path: str | os.PathLike[str], *, all: bool = False) -> None:
        """Write `edges` as CSV in UTF-8.

        A label that a spreadsheet would run as a formula gets an apostrophe before it.

        Parameters
        ----------
        path : str or path
            The file to write.
        all : bool, default False
            Write every pair, rejected or not.
        """
        export.write_csv(path, self.labels, self._positional_edges(all))

    def plot_graph(
        self, *, ax: "Axes | None" = None, pos: Any = None, max_labels: int = 70
    ) -> "Axes":
        """Draw the graph: colour is the sign of the partial correlation, and width its size.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        pos : mapping, DataFrame or array_like of shape (nodes, 2), optional
            Each node's (x, y), such as longitude and latitude; by label, except in an array.
        max_labels : int, default 70
            In a larger graph, only the best-connected nodes are named, as far as there is room.

        Returns
        -------
        matplotlib.axes.Axes
        """
        max_labels = _checks.integer("max_labels", max_labels, least=0)
        edges = self._positional_edges()
        return graph.draw(ax, self._name, self.labels, edges, pos, max_labels)

    def plot_heatmap(self, *, ax: "Axes | None" = None, all: bool = False) -> "Axes":
        """Draw the partial correlations of the edges as a matrix.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        all : bool, default False
            Colour every pair, rejected or not.

        Returns
        -------
        matplotlib.axes.Axes
        """
        shown = self._reject | _checks.flag("all", all)
        values = np.where(shown, self._statistics.partial_correlation, 0.0)
        matrix = matrix_of(values, len(self.labels), np.nan)
        return diagnostics.heatmap(ax, self._name, self.labels, matrix, edges_only=not all)

    def plot_calibration(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the statistics against their null distribution, which a sparse graph's bulk follows.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return diagnostics.calibration(ax, self._name, self._statistics, self._reject)

    def plot_tuning(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the tuning loss against δ ("lasso" and "dantzig" only).

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if self._statistics.tuning is None:
            raise ValueError(
                'Nothing was tuned: the method is "auto" or "mle", or the axis has length 1.'
            )
        return diagnostics.tuning(ax, self._name, self._statistics.tuning)

    @property
    def _has_errors(self) -> bool:
        return self._statistics.errors is not None or self.df_resid is not None

    def _errors(self) -> Array:
        """Return the standard errors of Fisher's z."""
        statistics = self._statistics
        if statistics.errors is not None:
            return statistics.errors
        if not self._has_errors:
            raise ValueError(
                'Only method="auto" and method="mle" have standard errors and confidence '
                'intervals. The partial correlations of "lasso" and "dantzig" are biased on true '
                "edges, so intervals round them would miss far more often than they claim."
            )
        return 1 / np.sqrt(np.full(len(statistics.tvalues), self.df_resid) - 1)

    def _frame(self, pairs: Array, diagonal: float) -> pd.DataFrame:
        matrix = matrix_of(pairs, len(self.labels), diagonal)
        return pd.DataFrame(
            matrix, index=self.labels.copy(), columns=self.labels.copy(), copy=False
        )

    def _ranked(self, everything: bool) -> Array:
        pairs = np.flatnonzero(self._reject | everything)
        return pairs[np.argsort(-np.abs(self._statistics.tvalues[pairs]), kind="stable")]

    def _table(self, pairs: Array, **columns: Array) -> pd.DataFrame:
        labels = self.labels.to_flat_index()
        first, second = nodes_of(pairs, len(self.labels))
        return pd.DataFrame({"source": labels[first], "target": labels[second], **columns})

    def _positional_edges(self, everything: bool = False) -> pd.DataFrame:
        """Return `edges` with positions in place of labels."""
        first, second = nodes_of(self._ranked(everything), len(self.labels))
        return self.edges(everything).assign(source=first, target=second)

    def _with_loops(self) -> sparse.csr_array:
        return sparse.csr_array(matrix_of(self._reject, len(self.labels), True))

    def __repr__(self) -> str:
        return f"<AxisResults: {len(self.labels)} {self._name}s, {self.n_edges} edges>"
