"""The tests and the graph of one axis."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from mggmfdr import _checks
from mggmfdr._inference.axis import matrix_of
from mggmfdr._inference.estimate import AxisEstimate
from mggmfdr._plots import diagnostics, graph
from mggmfdr._plots.layout import Layout
from mggmfdr._results.pairs import PairTests

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AxisResults(PairTests):
    """The tests of every pair of rows, or of columns, and the graph of those rejected.

    Attributes
    ----------
    labels : pandas.Index
        The nodes.
    title : str or None
        The axis's own name, from a named dimension, index or key.
    n_edges : int
        The number of edges, each counted once.
    method : str
        The estimator: "lasso", "dantzig" or "mle". Under ``method="auto"`` it may also be
        "selection", for a long axis, or "pooled", where the other axis is not whitened.
    delta, lam, variance_correction : float or None
        The δ, λ and Â in this axis's statistics; λ and Â concern the covariance of the *other*
        axis. None for "mle" and "auto", and for an axis of length 1.
    df_resid : float or None
        The degrees of freedom of the statistics; None if they are normal. With missing cells and no
        jackknife, each pair has its own, and this is their median.
    """

    def __init__(self, estimate: AxisEstimate, alpha: float, correction: str) -> None:
        super().__init__(estimate, estimate.statistics, alpha, correction)
        self.method = estimate.method
        tuning = self._statistics.tuning
        self.delta = tuning.delta if tuning else None
        self.lam = tuning.lam if tuning else None
        self.variance_correction = tuning.variance_correction if tuning else None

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
        statistics = self._statistics
        return self._frame(statistics.z_errors() * (1 - statistics.partial_correlation**2), np.nan)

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
        estimates = self._statistics.partial_correlation[pairs]
        return self._table(pairs, partial_correlation=estimates, **self._tests(pairs))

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
        errors = self._statistics.z_errors()
        quantile = self._statistics.critical_value(_checks.level("alpha", alpha))
        pairs = self._ranked(True)
        z = np.arctanh(self._statistics.partial_correlation[pairs])
        half_width = quantile * errors[pairs]
        return self._table(pairs, lower=np.tanh(z - half_width), upper=np.tanh(z + half_width))

    def layout(
        self,
        *,
        max_edges: int | None = graph.MOST_EDGES,
        min_strength: float = 0.0,
        ordered: bool | None = None,
    ) -> pd.DataFrame:
        """Return where `plot_graph` puts the nodes, to pass as `pos` when drawing another graph.

        Parameters
        ----------
        max_edges, min_strength, ordered
            As in `plot_graph`.

        Returns
        -------
        pandas.DataFrame
            A line for each node. A node that a large graph leaves out has NaN.
        """
        shown = graph.Shown.of(self._positional_edges(), max_edges, min_strength)
        return Layout.of(self.labels, shown.edges, None, ordered).frame()

    def plot_graph(
        self,
        *,
        ax: "Axes | None" = None,
        pos: Any = None,
        max_labels: int = 70,
        max_edges: int | None = graph.MOST_EDGES,
        min_strength: float = 0.0,
        node_groups: Any = None,
        ordered: bool | None = None,
    ) -> "Axes":
        """Draw the graph: colour is the sign of the partial correlation, and width its size.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        pos : mapping, DataFrame or array_like of shape (nodes, 2), optional
            Each node's (x, y), such as longitude and latitude, or the result of `layout`; by
            label, except in an array. Keys named like latitude and longitude are used unasked.
        max_labels : int, default 70
            In a larger graph, only the best-connected nodes are named, as far as there is room.
        max_edges : int or None, default 200
            Draw at most this many edges, the strongest, and say so in the title. None draws all.
        min_strength : float, default 0
            Draw only edges whose partial correlation is at least this large in size.
        node_groups : mapping, Series or sequence, optional
            A group for each node, shown by its colour.
        ordered : bool, optional
            Whether to put the nodes on a line in their order, with the edges as arcs. By default
            that is done for more than 40 nodes if they are times, or are numbered and mostly
            joined to their neighbours.

        Returns
        -------
        matplotlib.axes.Axes
        """
        shown = graph.Shown.of(self._positional_edges(), max_edges, min_strength)
        title = self._titled(f"{self._name.capitalize()} graph") + f": {shown.count('edge')}"
        layout = Layout.of(self.labels, shown.edges, pos, ordered)
        return graph.draw(ax, title, layout, shown, max_labels, node_groups=node_groups)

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
        pairs = np.flatnonzero(self._reject | _checks.flag("all", all))
        values = self._statistics.partial_correlation[pairs]
        title = self._titled(f"{self._name.capitalize()} {'pairs' if all else 'edges'}")
        return diagnostics.heatmap(ax, title, self.labels, pairs, values)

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
        title = self._titled(f"Tuning of the {self._name} graph")
        return diagnostics.tuning(ax, title, self._statistics.tuning)

    def _with_loops(self) -> sparse.csr_array:
        return sparse.csr_array(matrix_of(self._reject, len(self.labels), True))
