"""The tests of every pair of one graph's nodes, and all that is asked of them afterwards."""

import copy
import math
import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from mggmfdr._inference.contrasts import (
    PairSums,
    any_difference,
    contrast_errors,
    contrast_interval,
    is_difference,
    range_interval,
    tests_of_sums,
)
from mggmfdr._inference.forecast import Effects, Forecast, SampleSize, threshold_rule, typical
from mggmfdr._inference.multiple import adjust, discoveries
from mggmfdr._inference.pairs import pairing
from mggmfdr._inference.records import AxisEstimate
from mggmfdr._inference.statistics import ALL_EXACT, UNSUMMABLE, EdgeStatistics, simes
from mggmfdr._plots import charts
from mggmfdr._plots.canvas import Quantity, axes_or_new, short_texts
from mggmfdr._plots.graph import MOST_EDGES, MOST_FAINT, DrawnEdges, GraphDrawing
from mggmfdr._plots.layout import MOST_WITH_LONE_NODES, PlacementOptions, ties_of
from mggmfdr._prepare.labels import grouped_nodes, node_positions
from mggmfdr._storage import export
from mggmfdr._support import checks
from mggmfdr._typing import Array
from mggmfdr.labels import listed, one_line_texts, quoted
from mggmfdr.messages import MGGMError, Refusal

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes
    from typing_extensions import Self

# Whether a node's sum counts the pairs whose source it is, and those whose target it is.
_DIRECTIONS = {"both": (1, 1), "out": (1, 0), "in": (0, 1)}
_LARGEST = 15  # how many of the largest estimates a forest plot shows if there is no edge


class Graph:
    """A test for every pair of nodes, and the graph of those that are rejected.

    What is tested is a pair's partial correlation, or its difference between groups, or its slope.

    Attributes
    ----------
    labels : pandas.Index
        The nodes.
    axis : mggmfdr.data.Axis
        The nodes with their names: the graph's ``key`` in the results, its ``caption`` and
        ``lags``.
    title : str or None
        The axis's own name, from a named dimension, index or key.
    n_edges, n_tests : int
        The numbers of edges, each counted once, and of pairs that were tested.
    kind : str
        What is tested: "partial correlation", "difference", "range", "contrast" or "slope".
    method : str
        The estimator: "lasso", "dantzig" or "mle". Under ``method="auto"`` it may also be
        "selection", for a high-dimensional axis, or "pooled", where the other axis is not whitened.
        It is "ridge" where that is whitened in part, and "relative" for a constant sum. For series
        it is "pooled", "least-squares", "half-panel", "split-half" or "short-panel". Other graphs
        of latent variables have "latent".
    has_errors : bool
        Whether there are standard errors and intervals, as under "auto" and "mle".
    df_resid : float or None
        The degrees of freedom of the statistics; None if they are normal. With missing cells and no
        jackknife, each pair has its own, and this is their median.
    bulk_factor : float or None
        Under "selection", the statistics were divided by this, so that their bulk is no wider than
        their null law. Well above 1, it shows hidden factors.
    sample : SampleSize
        The ``count`` of independent units behind the graph, and the ``noun`` for one.
    """

    # Values of pairs are kept as vectors, in the order of `_pairs`. In the private methods, `pairs`
    # is an array of positions in that order; `_edges` holds those of the rejected pairs.
    _column, _edge_noun, kind = "partial_correlation", "edge", "partial correlation"

    def __init__(
        self,
        estimates: Sequence[AxisEstimate],
        contrasts: Array,
        tests: Sequence[EdgeStatistics],
        sample: SampleSize,
        alpha: float,
        correction: str,
    ) -> None:
        """Take each group's `estimates`, and the `tests` of `contrasts`. A fit has one of each."""
        self._estimates, self._contrasts, self._tests = estimates, contrasts, tests
        self._statistics = statistics = tests[0] if len(tests) == 1 else any_difference(tests)
        self._alpha, self._correction, self._family = alpha, correction, statistics.family
        self.axis, self.method, self.sample = estimates[0].axis, estimates[0].method, sample
        self.labels, self.title, self._pairs = self.axis.labels, self.axis.title, pairing(self.axis)
        self.df_resid, self.bulk_factor = statistics.df_resid, statistics.bulk
        self.n_tests = len(statistics.pvalues[self._family])
        # The estimate of all the nodes, and the positions of those that a restriction has kept.
        self._fitted, self._kept = estimates[0], np.arange(self.axis.size)
        self.has_errors = self._compares or statistics.has_errors
        self._correct()

    @property
    def _compares(self) -> bool:
        return len(self._estimates) > 1

    def _correct(self) -> None:
        """Find the edges, with the correction for the tests of the `_family`."""
        pvalues = self._statistics.pvalues[self._family]
        self._edges, self._edges_corrected = discoveries(pvalues, self._alpha, self._correction)
        if not isinstance(self._family, slice):
            self._edges = self._family[self._edges]
        self._reject = np.zeros(self._pairs.count, dtype=bool)
        self._reject[self._edges] = True
        self.n_edges = len(self._edges)

    # Tables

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

        This is the weighted adjacency matrix that qgraph and nilearn take. MNE reads only its lower
        triangle, and so suits only undirected graphs. The diagonal is zero, except in a lagged
        graph, where it holds the nodes' own lags.
        """
        return self._frame(np.where(self._reject, self._statistics.partial_correlation, 0.0), 0.0)

    def edges(self, all: bool = False, *, min_effect: float | None = None) -> pd.DataFrame:
        """List the edges, the largest statistic first.

        Parameters
        ----------
        all : bool, default False
            List every pair, rejected or not.
        min_effect : float, optional
            List only the pairs whose estimate is shown to be larger than this in size.
            That is a test of its own, whose statistics and p-values the table then has. Choose the
            size before you see the results.

        Returns
        -------
        pandas.DataFrame
            With columns ``source``, ``target``, ``partial_correlation``, ``tvalue``, ``pvalue``,
            ``pvalue_corrected`` and ``reject``. A lagged graph also has ``lag`` and
            ``coefficient``. A comparison has each group's ``partial_correlation_1`` and so on, and
            their ``difference`` with its 95% interval ``lower`` to ``upper``. A regression has its
            predictions at the two levels, and its ``slope``.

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
        pairs, columns = self._ranked(checks.flag("all", all)), {}
        for number, estimate in enumerate(self._estimates, 1):
            if self._compares:
                columns[f"partial_correlation_{number}"] = estimate.statistics.partial_correlation[
                    pairs
                ]
            elif estimate.coefficients is not None:
                columns["coefficient"] = estimate.coefficients[pairs]
        columns[self._column] = self._statistics.partial_correlation[pairs]
        columns |= self._intervals(pairs, 0.05) if self._compares else {}
        if self._reject[pairs].all():  # no need to adjust all the p-values, which takes a sort
            corrected = self._edges_corrected[self._edges.searchsorted(pairs)]
        else:
            corrected = self._corrected[pairs]
        columns |= {
            "tvalue": self._statistics.tvalues[pairs],
            "pvalue": self._statistics.pvalues[pairs],
        }
        return self._table(pairs, **columns, pvalue_corrected=corrected, reject=self._reject[pairs])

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

    def _intervals(self, pairs: Array, alpha: float) -> dict[str, Array]:
        """Return the `lower` and `upper` limits of these pairs."""
        groups = [estimate.statistics for estimate in self._estimates]
        if not self._compares:
            z = np.arctanh(groups[0].partial_correlation[pairs])
            half_width = groups[0].z_errors()[pairs] * groups[0].critical_value(alpha)
            return {"lower": np.tanh(z - half_width), "upper": np.tanh(z + half_width)}
        # A range rests on the intervals of every two groups, which Bonferroni makes simultaneous.
        limits = [
            contrast_interval(groups, weights, tests, pairs, alpha / len(self._contrasts))
            for weights, tests in zip(self._contrasts, self._tests, strict=True)
        ]
        lower, upper = limits[0] if len(limits) == 1 else range_interval(limits)
        return {"lower": lower, "upper": upper}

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
        first = node_positions("nodes", nodes, self.axis)
        return first, first if others is None else node_positions("others", others, self.axis)

    def _restrict(self, nodes: Sequence[int], others: Sequence[int]) -> "Self":
        kept = np.union1d(nodes, others)
        layout = pairing(self.axis.take(kept))
        ends = layout.ends(np.arange(layout.count))
        ends |= {end: kept[ends[end]] for end in ("source", "target")}
        tested = np.isin(ends["source"], nodes) & np.isin(ends["target"], others)
        tested |= np.isin(ends["target"], nodes) & np.isin(ends["source"], others)
        pairs = self._pairs.positions(**ends)
        estimates = [estimate.restricted(kept, pairs, tested) for estimate in self._estimates]
        tests = [test.restricted(pairs, tested) for test in self._tests]
        graph = type(self)(
            estimates, self._contrasts, tests, self.sample, self._alpha, self._correction
        )
        if not graph.n_tests:
            raise Refusal.NO_PAIRS("Those nodes leave no pair to test.")
        graph._fitted, graph._kept = self._fitted, self._kept[kept]
        return graph

    # The sizes of links, and the planning of another study

    def _effects(self) -> list[Effects]:
        """Return the estimates of each contrast, on a scale where they are about normal."""
        groups = [estimate.statistics for estimate in self._estimates]
        if self._compares:
            return [
                Effects(x.partial_correlation, contrast_errors(groups, weights, x), x.df_resid)
                for weights, x in zip(self._contrasts, self._tests, strict=True)
            ]
        # The model's standard error under "mle" is known, and the jackknife's is estimated.
        df = None if groups[0].errors is None else groups[0].df_resid
        return [Effects(np.arctanh(groups[0].partial_correlation), groups[0].z_errors(), df)]

    def _on_scale(self, name: str, size: Any) -> float:
        """Check a size that the user gave, and convert it to the scale of the `_effects`."""
        return (
            checks.positive(name, size) if self._compares else math.atanh(checks.level(name, size))
        )

    def _edges_of_size(self, pvalues: Array, margins: Array, all_pairs: bool) -> pd.DataFrame:
        """Return `edges` for other tests, whose statistics are the `margins`."""
        other = copy.copy(self)
        vars(other).pop("_corrected", None)
        other._statistics = replace(self._statistics, tvalues=margins, pvalues=pvalues)
        other._correct()
        return other.edges(all_pairs).sort_values("pvalue", kind="stable", ignore_index=True)

    def _larger(self, min_effect: float, all_pairs: bool) -> pd.DataFrame:
        """Test |effect| ≤ δ, as McCarthy and Smyth (2009) do, for any two of several groups."""
        is_zero = checks.positive("min_effect", min_effect, or_zero=True) == 0
        bound = 0.0 if is_zero else self._on_scale("min_effect", min_effect)
        effects = self._effects()
        sizes = [np.abs(x.estimates) for x in effects]
        pairs = list(zip(effects, sizes, strict=True))
        pvalues = simes(np.array([x.below(bound - y) + x.below(-bound - y) for x, y in pairs]))
        margins = np.max([(y - bound) / x.errors for x, y in pairs], axis=0)
        return self._edges_of_size(pvalues.clip(0, 1), margins, all_pairs)

    def negligible(self, bound: float, *, all: bool = False) -> pd.DataFrame:
        """List the pairs whose link is shown to be smaller in size than a `bound`.

        A missing edge does not show that. This is an equivalence test, by two one-sided tests
        (Schuirmann, 1987), with its own control of the false discovery rate. Choose the bound
        before you see the results.

        Parameters
        ----------
        bound : float
            The smallest partial correlation that would matter; or difference, or slope.
        all : bool, default False
            List every pair, negligible or not.

        Returns
        -------
        pandas.DataFrame
            The columns of `edges`, with the statistics and p-values of this test.

        Examples
        --------
        >>> from mggmfdr import VectorGGM, simulate
        >>> data = simulate.sample(3000, [[1]], simulate.band_graph(4), rng=0)[:, 0]
        >>> graph = VectorGGM(data, node_names=list("abcd")).fit().graph
        >>> graph.negligible(0.1)[["source", "target"]].to_numpy().tolist()
        [['a', 'd']]
        """
        limit, effects = self._on_scale("bound", bound), self._effects()
        if self.bulk_factor is not None and len(self._fitted.statistics.tvalues) > ALL_EXACT:
            raise Refusal.NOT_AVAILABLE(
                "Among so many pairs, those far from significance have only approximate estimates, "
                "so they cannot be shown to be negligible. Fit fewer nodes."
            )
        # Of several groups, every two must be within the bound.
        pvalues = np.max([x.below(np.abs(x.estimates) - limit) for x in effects], axis=0)
        margins = np.min([(limit - np.abs(x.estimates)) / x.errors for x in effects], axis=0)
        return self._edges_of_size(pvalues, margins, checks.flag("all", all))

    @cached_property
    def _mixture(self) -> Forecast:
        effects, *others = self._effects()
        if others or not self.n_tests:
            raise Refusal.NOT_AVAILABLE(
                "A study is planned from a network's pairs, or from one contrast between groups.",
                "Of several groups, choose two as {levels}, or give a {contrast}."
                if others
                else "",
            )
        threshold = threshold_rule(self._alpha, self._correction, self.n_tests)
        return Forecast(
            self._statistics.pvalues[self._family],
            effects.errors[self._family],
            self.sample,
            threshold,
        )

    def forecast(self, n: Any = None) -> pd.DataFrame:
        """Predict how many edges a new study like this one would find, at other sizes.

        The links' true sizes are estimated from all the pairs together, by empirical Bayes. The new
        study is taken to have the same nodes, occasions and level.

        Parameters
        ----------
        n : int or sequence of int, optional
            The numbers of subjects; or of whatever `groups` label, or of observations. For a
            comparison, they are the totals over its groups. By default they run from this study's
            size to ten times as large.

        Returns
        -------
        pandas.DataFrame
            Indexed by `n`, under the name of what it counts. ``n_edges`` is the expected number,
            and ``lower`` to ``upper`` is a rough 95% range for the number that will be found.

        Raises
        ------
        ValueError
            If this study shows no sign of any link. `sample_size` needs none.
        """
        mixture, sample = self._mixture, self.sample
        if n is None:
            n = (max(sample.count, sample.least) * np.geomspace(1, 10, 9)).round()
        given = [
            int(x) if isinstance(x, float) and x.is_integer() else x for x in np.ravel(n).tolist()
        ]
        counts = [checks.integer("n", x, least=sample.least) for x in given]
        if not (self.n_edges or mixture.has_signal):
            raise Refusal.NOT_AVAILABLE(
                f"These data show no clear sign of any {self._edge_noun}, so a larger study might "
                "find none or many. Plan it for the smallest effect that would matter instead."
            )
        rows = [mixture.edges(count) for count in counts]
        table = pd.DataFrame(
            rows, pd.Index(counts, name=f"{sample.noun}s"), ["n_edges", "lower", "upper"]
        )
        return table.assign(lower=np.floor(table["lower"]), upper=np.ceil(table["upper"]))

    def sample_size(self, *, effect: float, power: float = 0.8) -> int:
        """Return how large a study like this one must be, to find a link of a given size.

        The answer is for a pair with this study's typical standard error. It allows for the
        correction for multiple testing, which grows milder as more of the other links are found.

        Parameters
        ----------
        effect : float
            The true partial correlation; or difference, or slope. Choose the smallest that would
            matter, and not one that this study happened to find.
        power : float, default 0.8
            The chance that the link is among the edges.

        Returns
        -------
        int
            The number of subjects, counted as in `forecast`.
        """
        size, power = self._on_scale("effect", effect), checks.level("power", power)
        mixture, (_, errors, df) = self._mixture, self._effects()[0]
        if (count := mixture.enough_for(size, power, errors[self._family], df)) is None:
            raise Refusal.BAD_OPTION(
                f"No study of a possible size would find an effect of {effect:g}."
            )
        return count

    def _detectable(self, power: float) -> float | None:
        """Return the effect that this study finds with a `power`, if that can be said."""
        try:
            level = threshold_rule(self._alpha, self._correction, self.n_tests)(self.n_edges)
            with np.errstate(divide="ignore"):  # in the least samples, an estimate can be 1
                (_, errors, df), *others = self._effects()
        except (MGGMError, ZeroDivisionError):  # no standard errors, no fixed threshold or no pair
            return None
        if others or not np.isfinite(errors).all():
            return None
        sample, errors = self.sample, typical(errors[self._family])
        sizes = errors.mean() * np.geomspace(0.1, 1000, 400)
        powers = [sample.power(size, errors, level, sample.count, df) for size in sizes]
        size = float(np.interp(power, powers, sizes))
        return size if self._compares else math.tanh(size)

    # Sums of links

    def influence(
        self,
        communities: Any = None,
        *,
        reference: Hashable = None,
        direction: str = "both",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Estimate and test each node's expected influence, or its difference between groups.

        That is the sum of the node's partial correlations with all the others, whether they are
        edges or not. Its variance comes from the jackknife. There is no valid test on a
        high-dimensional axis, or on one with a constant sum.

        Parameters
        ----------
        communities : mapping, Series or sequence, optional
            A community for each node. Only its links to other communities then count. Choose them
            without looking at this graph.
        reference : label, optional
            Subtract this node's influence from that of every other, to test which are more central.
        direction : {"both", "out", "in"}, default "both"
            Which of a lagged graph's arrows count. A node's own lag never does.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Indexed by label, with the columns ``estimate``, ``lower``, ``upper``, ``pvalue`` and
            ``pvalue_corrected``. Among three or more groups, the estimate is the highest group's
            less the lowest's, unless there is a contrast.

        Examples
        --------
        >>> from mggmfdr import MatrixGGM, simulate
        >>> data = simulate.sample(50, simulate.hub_graph(30), simulate.band_graph(4), rng=0)
        >>> results = MatrixGGM(data, col_names=list("abcd")).fit(method="auto")
        >>> results.cols.influence()["estimate"].round(1).to_dict()
        {'a': -1.0, 'b': -1.5, 'c': -1.5, 'd': -0.9}
        """
        self._require_sums()
        labels, chosen = self.labels.copy(), None
        if checks.choice("direction", direction, _DIRECTIONS) != "both" and not self.axis.lags:
            raise Refusal.BAD_OPTION("", "Only a temporal network has a {direction}.")
        # Each row of weights makes one sum: of the nodes' totals as sources, and then as targets.
        identity = sparse.identity(len(labels))
        weights = sparse.csr_array(sparse.hstack([w * identity for w in _DIRECTIONS[direction]]))
        if reference is not None:
            others = np.array([label != reference for label in labels])
            if others.all():
                raise Refusal.UNKNOWN_NAME(
                    f"The reference {quoted(reference)} is not among the nodes, {listed(labels)}."
                )
            base = weights[[int(others.argmin())] * (len(labels) - 1)]
            weights, labels = weights[others] - base, labels[others]
        if communities is not None:
            sources, targets, _ = self._pair_communities(communities)
            chosen = sources != targets
        return self._test_sums([PairSums(self.axis, weights, chosen)], labels, alpha)

    def total_influence(self, communities: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate and test the sum of all partial correlations, or its difference between groups.

        Parameters
        ----------
        communities : mapping, Series or sequence, optional
            A community for each node. There is then a sum for the pairs within each community, and
            for those that join each two.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            With the columns of `influence`, and one row, "all", in which each pair counts once.
            With communities, the rows are indexed by ``source`` and ``target``.
        """
        self._require_sums()
        # Adding the nodes' totals as sources alone counts each pair once.
        weights = sparse.csr_array(np.repeat([[1.0, 0.0]], len(self.labels), axis=1))
        if communities is None:
            return self._test_sums([PairSums(self.axis, weights)], pd.Index(["all"]), alpha)
        sources, targets, names = self._pair_communities(communities)
        codes, sizes = range(len(names)), np.bincount(self._communities(communities)[0])
        blocks: Any = product(codes, codes)
        if not self.axis.lags:
            blocks = combinations_with_replacement(codes, 2)
            sources, targets = np.sort([sources, targets], axis=0)
        blocks = [(a, b) for a, b in blocks if a != b or sizes[a] > 1]  # one node has no pairs
        sums = [PairSums(self.axis, weights, (sources == a) & (targets == b)) for a, b in blocks]
        index = pd.MultiIndex.from_arrays([names[list(end)] for end in zip(*blocks, strict=True)])
        return self._test_sums(sums, index.set_names(["source", "target"]), alpha)

    @property
    def _has_sums(self) -> bool:
        sketches = (estimate.statistics.sketch for estimate in self._estimates)
        return len(self.labels) > 1 and None not in sketches

    def _require_sums(self) -> None:
        if len(self.labels) < 2:
            raise Refusal.NO_PAIRS("An axis of length 1 has no pairs to add up.")
        if reason := UNSUMMABLE.get(self._estimates[0].method):
            raise Refusal.NOT_AVAILABLE(
                f"Influence has no valid test here. {reason}", axis=self.axis.key
            )
        if not self._has_sums:
            raise Refusal.NOT_AVAILABLE(
                "Influence is tested with the jackknife's refits, and these results have none: "
                "they were made with another variance, or saved by an older release.",
                "Fit again with the jackknife. It is the default {cov_type} of the method auto, "
                "and needs five observations.",
                axis=self.axis.key,
            )

    def _communities(self, given: Any) -> tuple[Array, pd.Index]:
        """Return the number of each node's community, and the communities' names."""
        codes, names = grouped_nodes("communities", given, self.axis)
        if (lacking := pd.isna(names)[codes]).any():
            raise Refusal.BAD_OPTION(
                f"communities has no group for {listed(self.labels[lacking])}."
            )
        if len(names) < 2:
            raise Refusal.BAD_OPTION(f"All the nodes are in one community, {quoted(names[0])}.")
        return codes, names

    def _pair_communities(self, communities: Any) -> tuple[Array, Array, pd.Index]:
        """Return the community of each pair's source and of its target, and their names."""
        codes, names = self._communities(communities)
        ends = self._pairs.ends(np.arange(self._pairs.count))
        return codes[ends["source"]], codes[ends["target"]], names

    def _test_sums(self, sums: Sequence[PairSums], index: pd.Index, alpha: float) -> pd.DataFrame:
        """Test the sums, and return the table that `influence` describes."""
        alpha = checks.level("alpha", alpha)
        groups = [estimate.statistics for estimate in self._estimates]
        if (tested := self._statistics.tested) is not None:
            sums = [
                replace(x, chosen=tested if x.chosen is None else tested & x.chosen) for x in sums
            ]
        parts = [pd.DataFrame(tests_of_sums(part, groups, self._contrasts, alpha)) for part in sums]
        table = pd.concat(parts).set_axis(index)
        corrected = adjust(table["pvalue"].to_numpy(), self._alpha, self._correction)
        return table.assign(pvalue_corrected=corrected)

    # Figures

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
        options = PlacementOptions(None, layout, ordered)
        return GraphDrawing.of(self.axis, [shown], options, max_labels=0).layout.frame()

    def plot_graph(
        self,
        *,
        ax: "Axes | None" = None,
        all: bool = False,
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
        all : bool, default False
            Draw the estimates of the other pairs faintly under the edges: at most 5,000, the
            largest.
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
            that is done if the labels lie on a scale, as dates and wavelengths do, or if over 40
            numbered nodes are mostly joined to their neighbours.
        layout : {"spring", "circle", "line"}, optional
            In place of `pos` or `ordered`. The usual default is "spring", which puts strongly
            linked nodes close together. With up to 150 nodes it heeds all the estimates, and not
            only the edges. Its distances have no exact meaning.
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
        shown = self._shown(max_edges, min_strength, colors, checks.flag("all", all))
        options = PlacementOptions(pos, layout, ordered)
        drawing = GraphDrawing.of(self.axis, [shown], options, max_labels, node_groups)
        ax = axes_or_new(ax, drawing.size)
        drawing.draw(ax, self._heading(shown.count(self._edge_noun)), shown)
        drawing.label([ax])
        return ax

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
        title = self._heading("pairs" if all else f"{self._edge_noun}s")
        if node_groups is not None:
            node_groups = grouped_nodes("node_groups", node_groups, self.axis)
        return charts.draw_heatmap(
            ax, title, self._pairs, pairs, values, node_groups, self._quantity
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
        title, names = f"{heading}: {count}", charts.pair_names(self.labels, table)
        return charts.draw_forest(ax, title, names, table, shown.quantity, alpha)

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
        return charts.calibration(ax, title, self._statistics, self._reject[self._family], signed)

    def plot_influence(
        self,
        communities: Any = None,
        *,
        ax: "Axes | None" = None,
        reference: Hashable = None,
        direction: str = "both",
        alpha: float = 0.05,
        max_nodes: int | None = 70,
    ) -> "Axes":
        """Draw the table of `influence`, with its intervals.

        Parameters
        ----------
        communities, reference, direction, alpha
            As in `influence`.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        max_nodes : int or None, default 70
            Draw at most this many nodes, those whose estimates are largest in size.

        Returns
        -------
        matplotlib.axes.Axes
        """
        table = self.influence(communities, reference=reference, direction=direction, alpha=alpha)
        table["reject"] = table["pvalue_corrected"] <= self._alpha
        title = self._heading("centrality")
        most = checks.optional_count("max_nodes", max_nodes) or len(table)
        if most < len(table):
            title += f", the {most:,} largest in size of {len(table):,}"
            table = table.iloc[np.argsort(-table["estimate"].abs().to_numpy())[:most]]
        name = {"both": "", "out": "outgoing ", "in": "incoming "}[direction] + "expected influence"
        name += "" if communities is None else " on other communities"
        less = "" if reference is None else f", less that of {quoted(reference)}"
        quantity = Quantity(self.quantity(name) + less, self._quantity.signed)
        return charts.draw_forest(ax, title, short_texts(table.index), table, quantity, alpha)

    def plot_evidence(self, bound: float, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each pair as present, negligible or undecided, in a matrix.

        A pair that is an edge, but is shown to be smaller than the bound, counts as negligible.

        Parameters
        ----------
        bound : float
            As in `negligible`.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes
        """
        verdicts = self._verdicts(bound)
        title = self._heading(f"evidence at a bound of {bound:g}")
        return charts.draw_verdicts(ax, title, self._pairs, verdicts, self._quantity.signed)

    def _verdicts(self, bound: float) -> Array:
        """Return 1 or −1 for a present link, 0 for a negligible one, and 2 for the undecided."""
        found = self.negligible(bound)
        source, target = (
            self.labels.to_flat_index().get_indexer(found[x]) for x in ("source", "target")
        )
        verdicts = np.full(self._pairs.count, np.nan)
        verdicts[self._family] = 2
        verdicts[self._edges] = np.sign(self._statistics.partial_correlation[self._edges])
        verdicts[self._pairs.positions(source, target, found.get("lag", 1))] = 0
        return verdicts

    def plot_forecast(self, n: Any = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the `forecast` with its range, beside what this study found.

        Parameters
        ----------
        n : sequence of int, optional
            The sizes; by default from this study's to ten times as large.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes
        """
        table = self.forecast(n)
        found, noun = (self.sample.count, self.n_edges), f"{self._edge_noun.capitalize()}s found"
        return charts.forecast(ax, self._heading("forecast"), table, found, noun)

    def _shown(
        self, max_edges: int | None, min_strength: float, colors: Any = None, faint: bool = False
    ) -> DrawnEdges:
        """Choose the edges that a figure shows and their colours, and any `faint` other pairs."""
        quantity, size = self._quantity.coloured(colors), len(self.labels)
        shown = DrawnEdges.of(self._positional_edges(), quantity, max_edges, min_strength)
        estimates = self._statistics.partial_correlation
        if size <= MOST_WITH_LONE_NODES:
            pairs, square = self._chosen(True), np.zeros((size, size))
            ends = self._pairs.ends(pairs)
            np.add.at(square, (ends["source"], ends["target"]), estimates[pairs])
            shown = replace(shown, ties=ties_of(square))
        if faint:
            sizes = np.where(self._reject | np.isnan(self._statistics.pvalues), -1, abs(estimates))
            pairs = np.argpartition(-sizes, min(MOST_FAINT, len(sizes)) - 1)[:MOST_FAINT]
            pairs = pairs[sizes[pairs] >= 0]
            others = pd.DataFrame(self._pairs.ends(pairs) | {self._column: estimates[pairs]})
            shown = replace(shown, faint=DrawnEdges.of(others, quantity, None, min_strength))
        return shown

    # Files

    def to_networkx(self) -> "networkx.Graph":
        """Return the graph, with every node.

        Returns
        -------
        networkx.Graph
            Edges carry the numbers of `edges`, and ``weight``: the size of the partial
            correlation, or in a comparison of the difference. A lagged graph is a ``DiGraph``, or
            with several lags a ``MultiDiGraph``.
        """
        return export.to_networkx(list(self.labels), self._positional_edges(), self.axis.lags)

    def to_graphml(self, path: str | os.PathLike[str]) -> None:
        """Write the graph as GraphML, for Gephi, Cytoscape or igraph, with labels as text.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        export.write_graphml(path, self.axis, self._positional_edges())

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

    # Names and positions

    def quantity(self, name: str | None = None) -> str:
        """Return a heading such as "Difference in partial correlation".

        Parameters
        ----------
        name : str, optional
            What was estimated in each group, such as "expected influence". By default, the links.

        Returns
        -------
        str
        """
        in_z = self._compares and not is_difference(self._contrasts[0])
        name = name or ("Fisher's z" if in_z else "partial correlation")
        if not self._compares:
            return name.capitalize()
        return f"{self.kind.capitalize()} {'in' if self.kind == 'difference' else 'of'} {name}"

    @property
    def _quantity(self) -> Quantity:
        return Quantity(self.quantity(), signed=len(self._tests) == 1)

    def _titled(self, text: str) -> str:
        """Add the axis's own name, if it has one, to words such as "Rows"."""
        return text if self.title is None else f"{text} ({one_line_texts([self.title])[0]})"

    def _qualified(self, word: str) -> str:
        """Return words such as "row (channel) edges"."""
        return word if self.axis.of_table else f"{self._titled(self.axis.name)} {word}"

    def _heading(self, what: str = "") -> str:
        """Return words such as "Temporal network", or with `what` "Temporal network: estimates"."""
        caption = one_line_texts([self.axis.caption])[0]
        return f"{caption}: {what}" if what else caption

    @cached_property
    def _corrected(self) -> Array:
        corrected = np.full(self._pairs.count, np.nan)
        pvalues = self._statistics.pvalues[self._family]
        corrected[self._family] = adjust(pvalues, self._alpha, self._correction)
        return corrected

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
        nodes = f"{len(self.labels)} {self.axis.noun}s"
        return f"<{type(self).__name__}: {nodes}, {self.n_edges} edges>"
