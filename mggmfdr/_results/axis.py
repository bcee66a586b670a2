"""The tests and the graph of one axis."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mggmfdr._core.covariance import to_correlation
from mggmfdr._core.forecast import SampleSize
from mggmfdr._core.pairs import matrix_of, nodes_of, pairs_of
from mggmfdr._core.records import AxisEstimate
from mggmfdr._estimators.precision import constrained_precision
from mggmfdr._estimators.regressions import neighbour_lists, r_squared
from mggmfdr._messages.kinds import Refusal
from mggmfdr._plots import diagnostics, heatmap
from mggmfdr._plots.canvas import axes_or_new
from mggmfdr._plots.edges import MOST_EDGES, DrawnEdges
from mggmfdr._plots.graph import GraphDrawing
from mggmfdr._plots.layout import LayoutOptions
from mggmfdr._prepare.labels import grouped_nodes
from mggmfdr._results.effects import Effects, EffectTests
from mggmfdr._support import checks
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from typing_extensions import Self


class AxisResults(EffectTests):
    """The tests of every pair of one axis's nodes, and the graph of those rejected.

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
        "selection", for a high-dimensional axis, or "pooled", where the other axis is not whitened.
        It is "ridge" where that is whitened in part, and "relative" for a constant sum. For series
        it is "pooled", "least-squares", "half-panel", "split-half" or "short-panel". Other graphs
        of latent variables have "latent".
    df_resid : float or None
        The degrees of freedom of the statistics; None if they are normal. With missing cells and no
        jackknife, each pair has its own, and this is their median.
    bulk_factor : float or None
        Under "selection", the statistics were divided by this, so that their bulk is no wider than
        their null law. Well above 1, it shows hidden factors.
    latent_weight : float or None
        With coarse nodes, the weight of the latent correlations in the estimates, from 0
        to 1. The rest of the weight goes to the correlations of the categories' scores.
    """

    def __init__(
        self, estimate: AxisEstimate, sample: SampleSize, alpha: float, correction: str
    ) -> None:
        super().__init__(estimate.axis, estimate.statistics, alpha, correction)
        self._estimate, self.method, self._sample = estimate, estimate.method, sample
        self._set_estimates, self._contrasts = [estimate], np.ones((1, 1))
        self.latent_weight, self._could_be_tuned = estimate.latent_weight, False

    def _tuned(self, name: str) -> float | None:
        if self._could_be_tuned:
            raise Refusal.NOT_TESTED(
                "", "{method:auto} has no {}. For the paper's method, pass {method:lasso}.", name
            )
        return getattr(self._statistics.tuning, name, None)

    @property
    def delta(self) -> float | None:
        """The penalty δ that the paper's method chose; None for "mle", and for an axis of length 1.

        For matrices under "auto", asking for it is an error, as it is for `lam` and
        `variance_correction`.
        """
        return self._tuned("delta")

    @property
    def lam(self) -> float | None:
        """The threshold λ that the paper's method chose, for the covariance of the *other* axis."""
        return self._tuned("lam")

    @property
    def variance_correction(self) -> float | None:
        """The paper's correction Â, for the correlation along the *other* axis."""
        return self._tuned("variance_correction")

    @cached_property
    def partial_correlation(self) -> pd.DataFrame:
        """The estimated partial correlations; 1 on the diagonal."""
        return self._frame(self._statistics.partial_correlation, 1.0)

    @cached_property
    def bse(self) -> pd.DataFrame:
        """Standard errors of the partial correlations ("auto" and "mle"); NaN on the diagonal.

        The tests and intervals are made on the scale of Fisher's z, where the standard error is
        this one over 1 − ρ².
        """
        statistics = self._statistics
        return self._frame(statistics.z_errors() * (1 - statistics.partial_correlation**2), np.nan)

    def edges(self, all: bool = False, *, min_effect: float | None = None) -> pd.DataFrame:
        """List the edges, the largest statistic first.

        Parameters
        ----------
        all : bool, default False
            List every pair, rejected or not.
        min_effect : float, optional
            List only the pairs whose partial correlation is shown to be larger than this in size.
            That is a test of its own, whose statistics and p-values the table then has. Choose the
            size before you see the results.

        Returns
        -------
        pandas.DataFrame
            With columns ``source``, ``target``, ``partial_correlation``, ``tvalue``, ``pvalue``,
            ``pvalue_corrected`` and ``reject``.

        Examples
        --------
        >>> from mggmfdr import MatrixGGM, simulate
        >>> data = simulate.sample(50, simulate.hub_graph(30), simulate.band_graph(4), rng=0)
        >>> results = MatrixGGM(data, col_names=list("abcd")).fit(method="auto", alpha=0.01)
        >>> results.cols.edges()[["source", "target", "partial_correlation"]].round(1).head(3)
          source target  partial_correlation
        0      a      b                 -0.6
        1      c      d                 -0.6
        2      b      c                 -0.6
        """
        if min_effect is not None:
            return self._larger(min_effect, checks.flag("all", all))
        pairs = self._ranked(checks.flag("all", all))
        estimates = self._statistics.partial_correlation[pairs]
        return self._table(pairs, partial_correlation=estimates, **self._tests(pairs))

    def _intervals(self, pairs: Array, alpha: float) -> dict[str, Array]:
        z = np.arctanh(self._statistics.partial_correlation[pairs])
        half_width = self._statistics.z_errors()[pairs] * self._statistics.critical_value(alpha)
        return {"lower": np.tanh(z - half_width), "upper": np.tanh(z + half_width)}

    def _effects(self) -> list[Effects]:
        statistics = self._statistics
        # The model's standard error under "mle" is known, and the jackknife's is estimated.
        df = None if statistics.errors is None else statistics.df_resid
        return [Effects(np.arctanh(statistics.partial_correlation), statistics.z_errors(), df)]

    def _on_scale(self, name: str, size: Any) -> float:
        return float(np.arctanh(checks.level(name, size)))

    def _subgraph(self, nodes: Array, pairs: Array, tested: Array) -> "Self":
        whole, correlations = self._estimate, self._estimate.correlations
        if correlations is None and not (whole.biased or self._axis.lags) and self._is_definite:
            correlations = pairs_of(
                self._correlations()
            )  # which the kept pairs would not determine
        part = replace(
            whole,
            axis=self._axis.take(nodes),
            statistics=whole.statistics.restricted(pairs, tested),
            vif=whole.vif[nodes],
            correlations=None if correlations is None else correlations[pairs],
            coefficients=None if whole.coefficients is None else whole.coefficients[pairs],
            explained=None if whole.explained is None else whole.explained[nodes],
        )
        return type(self)(part, self._sample, self._alpha, self._correction)

    def precision(self) -> pd.DataFrame:
        """Return the maximum-likelihood precision matrix that is zero off the selected graph.

        The model fixes each axis's covariance only up to a factor, so the matrix is on the scale of
        standardised nodes: its inverse is a correlation matrix. That inverse equals the axis's
        estimated correlations on the edges. Under "mle" and "selection", those are taken with the
        other axis whitened as in the fit. The graph is taken as given, though it was selected.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> from mggmfdr import MatrixGGM, simulate
        >>> data = simulate.sample(50, simulate.hub_graph(30), simulate.band_graph(8), rng=0)
        >>> cols = MatrixGGM(data).fit(method="auto", alpha=0.001).cols
        >>> (cols.precision().loc[0] != 0).tolist()
        [True, True, True, False, False, False, False, False]
        """
        if self._statistics.tested is not None:
            raise Refusal.NOT_AVAILABLE("A precision matrix needs the tests of all the pairs.")
        matrix = constrained_precision(self._correlations(), self._neighbours())
        if matrix is None:
            raise Refusal.NO_PRECISION(
                f"No maximum of the likelihood was found on this {self._axis.noun} network: it is "
                f"too dense for the samples, or some joined {self._axis.noun}s are nearly "
                f"collinear. Use with_alpha to choose a sparser network."
            )
        return pd.DataFrame(matrix, self.labels.copy(), self.labels.copy())

    def nodes(self) -> pd.DataFrame:
        """Describe each node's place in the graph.

        Returns
        -------
        pandas.DataFrame
            Indexed by label. ``degree`` counts the node's edges, ``strength`` adds the sizes of
            their partial correlations, and ``expected_influence`` adds them with their signs.
            ``r_squared`` is the share of its variance that its neighbours explain in this sample.

        Examples
        --------
        >>> from mggmfdr import MatrixGGM, simulate
        >>> data = simulate.sample(50, simulate.hub_graph(30), simulate.band_graph(4), rng=0)
        >>> results = MatrixGGM(data, col_names=list("abcd")).fit(method="auto", alpha=0.01)
        >>> results.cols.nodes()["degree"].to_dict()
        {'a': 2, 'b': 3, 'c': 3, 'd': 2}
        """
        size = len(self.labels)
        ends = np.concatenate(nodes_of(self._edges, size))
        rho = np.tile(self._statistics.partial_correlation[self._edges], 2)
        columns = {
            "degree": np.bincount(ends, minlength=size),
            "strength": np.bincount(ends, np.abs(rho), size).astype(float),
            "expected_influence": np.bincount(ends, rho, size).astype(float),
            "r_squared": r_squared(self._correlations(), self._neighbours()),
        }
        return pd.DataFrame(columns, self.labels.copy())

    def _neighbours(self) -> list[Array]:
        return neighbour_lists(self._edges, len(self.labels))

    def _correlations(self) -> Array:
        """Return the nodes' marginal correlation matrix."""
        size = len(self.labels)
        if self._estimate.correlations is not None:
            return matrix_of(self._estimate.correlations, size, 1.0)
        if self._estimate.biased:
            raise Refusal.NOT_AVAILABLE(
                f"These results do not hold the {self._axis.noun}s' correlations, because they "
                f"come from a baseline or were saved by an older release. Fit the data again."
            )
        if not self._is_definite:
            raise Refusal.NOT_POSITIVE_DEFINITE(
                "These partial correlations were predicted one by one from covariates, and no "
                "covariance matrix has them all."
            )
        return to_correlation(np.linalg.inv(self._unit_precision))

    @property
    def _unit_precision(self) -> Array:
        """The precision matrix, scaled to a unit diagonal. It has −ρ off the diagonal."""
        return matrix_of(-self._statistics.partial_correlation, len(self.labels), 1.0)

    @property
    def _is_definite(self) -> bool:
        return self._statistics.tested is None and np.linalg.eigvalsh(self._unit_precision)[0] > 0

    def layout(
        self,
        *,
        max_edges: int | None = MOST_EDGES,
        min_strength: float = 0.0,
        ordered: bool | None = None,
        layout: str | None = None,
    ) -> pd.DataFrame:
        """Return where `plot_graph` puts the nodes, to pass as `pos` when drawing another graph.

        Parameters
        ----------
        max_edges, min_strength, ordered, layout
            As in `plot_graph`.

        Returns
        -------
        pandas.DataFrame
            A row for each node. A node that a large graph leaves out has NaN.
        """
        shown = self._shown(max_edges, min_strength)
        options = LayoutOptions(None, layout, ordered)
        return GraphDrawing.of(self._axis, [shown], options, max_labels=0).layout.frame()

    def plot_graph(
        self,
        *,
        ax: "Axes | None" = None,
        pos: Any = None,
        max_labels: int = 70,
        max_edges: int | None = MOST_EDGES,
        min_strength: float = 0.0,
        node_groups: Any = None,
        ordered: bool | None = None,
        layout: str | None = None,
        colors: Any = None,
    ) -> "Axes":
        """Draw the graph: colour is the sign of the partial correlation, and width its size.

        With up to 40 nodes, the labels stand inside them. If some are too long for that, the nodes
        are numbered, and a key names them.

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
            that is done for more than 40 nodes if their labels are dates or fractions in increasing
            order, or if they are numbered and mostly joined to their neighbours.
        layout : {"spring", "circle", "line"}, optional
            In place of `pos` or `ordered`. The usual default is "spring", which puts strongly
            joined nodes close together. Its distances have no exact meaning.
        colors : pair of colours or "qgraph", optional
            Those of positive and of negative edges; red and blue by default. "qgraph" gives that
            package's green and red.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from mggmfdr import MatrixGGM, simulate
        >>> data = simulate.sample(50, simulate.hub_graph(30), simulate.band_graph(4), rng=0)
        >>> results = MatrixGGM(data, col_names=list("abcd")).fit(method="auto", alpha=0.01)
        >>> ax = results.cols.plot_graph(min_strength=0.4, node_groups=["x", "x", "y", "y"])
        >>> ax.get_title()
        'Network of the columns: the strongest 3 of 5 edges'
        """
        shown = self._shown(max_edges, min_strength, colors)
        options = LayoutOptions(pos, layout, ordered)
        drawing = GraphDrawing.of(self._axis, [shown], options, max_labels, node_groups)
        ax = axes_or_new(ax, drawing.size)
        drawing.draw(ax, self._graph_title(shown), shown)
        drawing.label([ax])
        return ax

    def _graph_title(self, shown: DrawnEdges) -> str:
        return self._heading(shown.count("edge"))

    def plot_heatmap(
        self, *, ax: "Axes | None" = None, all: bool = False, node_groups: Any = None
    ) -> "Axes":
        """Draw the partial correlations of the edges as a matrix.

        If a few are far stronger than the rest, the colours end before them, and the key says so.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        all : bool, default False
            Colour every pair, rejected or not.
        node_groups : mapping, Series or sequence, optional
            A group for each node. Each group's nodes are put together, under its name.

        Returns
        -------
        matplotlib.axes.Axes
        """
        pairs = self._chosen(checks.flag("all", all))
        values = self._statistics.partial_correlation[pairs]
        title = self._heading("pairs" if all else "edges")
        if node_groups is not None:
            node_groups = grouped_nodes("node_groups", node_groups, self._axis)
        return heatmap.draw(ax, title, self._pairs, pairs, values, node_groups)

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
            raise Refusal.NOT_AVAILABLE(
                "", "Nothing was tuned. That needs {method:lasso}, and an axis of several nodes."
            )
        title = self._titled(f"Tuning of the {self._axis.noun} network")
        return diagnostics.tuning(ax, title, self._statistics.tuning)
