"""What every family of tests on the pairs of an axis has: tables, a graph and exports."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mggmfdr._core.multiple import adjust, discoveries
from mggmfdr._core.pairs import pairing
from mggmfdr._core.statistics import EdgeStatistics
from mggmfdr._input.labelled import Axis
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import one_line_texts
from mggmfdr._plots import diagnostics, forest
from mggmfdr._plots.edges import DrawnEdges
from mggmfdr._plots.style import Quantity
from mggmfdr._prepare.labels import node_positions
from mggmfdr._storage import export
from mggmfdr._support import checks
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from networkx import Graph
    from typing_extensions import Self


_LARGEST = 15  # how many of the largest estimates a forest plot shows if there is no edge


class PairTests(ABC):
    """A test for every pair of `labels`, and the graph of those that are rejected.

    Values of pairs are kept as vectors, in the order of `_pairs`. In the private methods, `pairs`
    is an array of positions in that order; `_edges` holds those of the rejected pairs.
    """

    _quantity = Quantity("Partial correlation")
    _edge_noun = "edge"

    def __init__(
        self, axis: Axis, statistics: EdgeStatistics, alpha: float, correction: str
    ) -> None:
        self._axis, self._statistics, self._pairs = axis, statistics, pairing(axis)
        self._alpha, self._correction = alpha, correction
        self.labels, self.df_resid = axis.labels, statistics.df_resid
        self.title, self.bulk_factor = axis.title, statistics.bulk
        self._family = statistics.family
        self._n_tests, self._fitted_pairs = len(statistics.pvalues[self._family]), self._pairs.count
        self._correct()

    def _correct(self) -> None:
        """Find the edges, with the correction for the tests of the `_family`."""
        pvalues = self._statistics.pvalues[self._family]
        self._edges, self._edges_corrected = discoveries(pvalues, self._alpha, self._correction)
        if not isinstance(self._family, slice):
            self._edges = self._family[self._edges]
        self._reject = np.zeros(self._pairs.count, dtype=bool)
        self._reject[self._edges] = True
        self.n_edges = len(self._edges)

    def restrict(self, nodes: Any, others: Any = None) -> "Self":
        """Return the graph of only some pairs, with the false discovery rate controlled there.

        Picking pairs out of `edges` does not do that. Strong links elsewhere loosen the threshold,
        and most of the few that are picked can then be false. Choose the pairs before you see the
        results. Each is still adjusted for all the nodes of the fit.

        Parameters
        ----------
        nodes : label or list of labels
            The pairs among these nodes are kept.
        others : label or list of labels, optional
            Keep the pairs between `nodes` and these instead, in either direction.

        Returns
        -------
        graph of the same kind
            It has only those nodes. The statistics of the pairs that are not tested are NaN.

        Examples
        --------
        >>> from mggmfdr import VectorGGM, simulate
        >>> data = simulate.sample(500, [[1]], simulate.band_graph(6), rng=0)[:, 0]
        >>> graph = VectorGGM(data, node_names=list("abcdef")).fit(alpha=0.01).graph
        >>> graph.restrict(["a", "b"], ["d", "e", "f"]).edges()[["source", "target"]]
          source target
        0      b      d
        """
        return self._restrict(*self._node_positions(nodes, others))

    def _node_positions(self, nodes: Any, others: Any) -> tuple[list[int], list[int]]:
        first = node_positions("nodes", nodes, self._axis)
        return first, first if others is None else node_positions("others", others, self._axis)

    def _restrict(self, nodes: Sequence[int], others: Sequence[int]) -> "Self":
        kept = np.union1d(nodes, others)
        layout = pairing(self._axis.take(kept))
        ends = layout.ends(np.arange(layout.count))
        ends |= {end: kept[ends[end]] for end in ("source", "target")}
        tested = np.isin(ends["source"], nodes) & np.isin(ends["target"], others)
        tested |= np.isin(ends["target"], nodes) & np.isin(ends["source"], others)
        graph = self._subgraph(kept, self._pairs.positions(**ends), tested)
        if not graph._n_tests:
            raise Refusal.NO_PAIRS("Those nodes leave no pair to test.")
        graph._fitted_pairs = self._fitted_pairs
        return graph

    @abstractmethod
    def _subgraph(self, nodes: Array, pairs: Array, tested: Array) -> "Self":
        """Return the graph of some `nodes`, of whose `pairs` only those in a mask are `tested`."""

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
    def adjacency(self) -> pd.DataFrame:
        """True where there is an edge; False on the diagonal."""
        return self._frame(self._reject, False)

    @cached_property
    def weights(self) -> pd.DataFrame:
        """The edges' partial correlations, differences or slopes, with zeros elsewhere.

        This is the weighted adjacency matrix that qgraph, nilearn and MNE take. Its diagonal is
        zero, except in a lagged graph, where it holds the nodes' own lags.
        """
        return self._frame(np.where(self._reject, self._statistics.partial_correlation, 0.0), 0.0)

    @abstractmethod
    def edges(self, all: bool = False, *, min_effect: float | None = None) -> pd.DataFrame:
        """List the rejected pairs, or all of them, the largest statistic first."""

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a confidence interval for every pair's partial correlation, or its difference.

        The intervals come from Fisher's z, with the jackknife's standard error or else the model's,
        so they need "auto" or "mle". Each holds by itself: they are not adjusted for their number,
        nor for picking out the edges. That of a difference excludes zero exactly when the pair's
        unadjusted p-value is below `alpha`.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            With columns ``source``, ``target``, ``lower`` and ``upper``, in the order of
            ``edges(all=True)``.

        Examples
        --------
        >>> from mggmfdr import MatrixGGM, simulate
        >>> data = simulate.sample(50, simulate.hub_graph(30), simulate.band_graph(4), rng=0)
        >>> results = MatrixGGM(data, col_names=list("abcd")).fit(method="auto", alpha=0.01)
        >>> results.cols.conf_int().round(2).head(1)
          source target  lower  upper
        0      a      b  -0.66  -0.59
        """
        pairs = self._ranked(True)
        return self._table(pairs, **self._intervals(pairs, checks.level("alpha", alpha)))

    def to_networkx(self) -> "Graph":
        """Return the graph, with every node.

        Returns
        -------
        networkx.Graph
            Edges carry the numbers of `edges`, and ``weight``: the size of the partial
            correlation, or in a comparison of the difference. A lagged graph is a ``DiGraph``, or
            with several lags a ``MultiDiGraph``.
        """
        return export.to_networkx(list(self.labels), self._positional_edges(), self._axis.lags)

    def to_graphml(self, path: str | os.PathLike[str]) -> None:
        """Write the graph as GraphML, for Gephi, Cytoscape or igraph, with labels as text.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        export.write_graphml(path, self._axis, self._positional_edges())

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
        title, signed = self._heading("statistics"), self._quantity.signed
        return diagnostics.calibration(
            ax, title, self._statistics, self._reject[self._family], signed
        )

    def plot_intervals(
        self, *, ax: "Axes | None" = None, alpha: float = 0.05, max_edges: int | None = 30
    ) -> "Axes":
        """Draw a forest plot of the edges with their confidence intervals ("auto" and "mle").

        If there is no edge, the 15 largest estimates are drawn, to show what may be hidden.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        alpha : float, default 0.05
            One minus the confidence level.
        max_edges : int or None, default 30
            Draw at most this many edges, the strongest. None draws all.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return self._plot_intervals(ax, alpha, max_edges, None, self._heading())

    def _plot_intervals(
        self, ax: "Axes | None", alpha: float, max_edges: int | None, colors: Any, heading: str
    ) -> "Axes":
        estimates, pairs = self._statistics.partial_correlation, self._ranked(False)
        if not self.n_edges:
            pairs = self._chosen(True)
            pairs = pairs[np.argsort(-np.abs(estimates[pairs]), kind="stable")[:_LARGEST]]
        table = pd.DataFrame(self._pairs.ends(pairs)).assign(
            partial_correlation=estimates[pairs],
            reject=self._reject[pairs],
            **self._intervals(pairs, checks.level("alpha", alpha)),
        )
        shown = DrawnEdges.of(table, self._quantity.coloured(colors), max_edges, 0.0)
        count = shown.count(self._edge_noun)
        if not self.n_edges:
            count = f"no {self._edge_noun}s\nThe {len(shown.edges)} largest estimates"
        table = shown.edges.rename(columns={"partial_correlation": "estimate"})
        title, names = f"{heading}: {count}", forest.pair_names(self.labels, table)
        return forest.draw(ax, title, names, table, shown.quantity, alpha)

    @property
    def _has_intervals(self) -> bool:
        return self._statistics.has_errors

    def _shown(self, max_edges: int | None, min_strength: float, colors: Any = None) -> DrawnEdges:
        """Choose the edges that a figure shows, and their colours."""
        edges = self._positional_edges()
        return DrawnEdges.of(edges, self._quantity.coloured(colors), max_edges, min_strength)

    @abstractmethod
    def _intervals(self, pairs: Array, alpha: float) -> dict[str, Array]:
        """Return the `lower` and `upper` limits of these pairs."""

    def _titled(self, text: str) -> str:
        """Add the axis's own name, if it has one, to words such as "Rows"."""
        return text if self.title is None else f"{text} ({one_line_texts([self.title])[0]})"

    def _qualified(self, word: str) -> str:
        """Return words such as "row (channel) edges"."""
        return word if self._axis.of_table else f"{self._titled(self._axis.name)} {word}"

    def _heading(self, what: str = "") -> str:
        """Return words such as "Temporal network", or with `what` "Temporal network: estimates"."""
        caption = one_line_texts([self._axis.caption])[0]
        return f"{caption}: {what}" if what else caption

    @cached_property
    def _corrected(self) -> Array:
        corrected = np.full(self._pairs.count, np.nan)
        pvalues = self._statistics.pvalues[self._family]
        corrected[self._family] = adjust(pvalues, self._alpha, self._correction)
        return corrected

    def _tests(self, pairs: Array) -> dict[str, Array]:
        """Return the columns of `edges` that describe the tests of these pairs."""
        if self._reject[pairs].all():  # no need to adjust all the p-values, which takes a sort
            corrected = self._edges_corrected[self._edges.searchsorted(pairs)]
        else:
            corrected = self._corrected[pairs]
        return {
            "tvalue": self._statistics.tvalues[pairs],
            "pvalue": self._statistics.pvalues[pairs],
            "pvalue_corrected": corrected,
            "reject": self._reject[pairs],
        }

    def _frame(self, values: Array, diagonal: float) -> pd.DataFrame:
        """Arrange a value for every pair as a labelled matrix."""
        matrix = self._pairs.matrix(values, diagonal)
        return pd.DataFrame(matrix, self._pairs.sources, self.labels.copy(), copy=False)

    def _chosen(self, all_pairs: bool) -> Array:
        """Return the rejected pairs, or all that are tested."""
        return np.arange(self._pairs.count)[self._family] if all_pairs else self._edges

    def _ranked(self, all_pairs: bool) -> Array:
        """Return the rejected pairs, or all the pairs, the largest statistic first."""
        pairs = self._chosen(all_pairs)
        return pairs[np.argsort(-np.abs(self._statistics.tvalues[pairs]), kind="stable")]

    def _table(self, pairs: Array, **columns: Array) -> pd.DataFrame:
        """Return a row for each of these pairs: its nodes' labels, any lag, and the `columns`."""
        labels, ends = self.labels.to_flat_index(), self._pairs.ends(pairs)
        nodes = {end: labels[ends[end]] for end in ("source", "target")}
        return pd.DataFrame(ends | nodes | columns)

    def _positional_edges(self, all_pairs: bool = False) -> pd.DataFrame:
        """Return `edges` with positions in place of labels."""
        return self.edges(all_pairs).assign(**self._pairs.ends(self._ranked(all_pairs)))

    def __repr__(self) -> str:
        nodes = f"{len(self.labels)} {self._axis.noun}s"
        return f"<{type(self).__name__}: {nodes}, {self.n_edges} edges>"
