"""Tests of sums of partial correlations: each node's, and those of whole communities."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from mggmfdr._core.multiple import adjust
from mggmfdr._core.records import AxisEstimate
from mggmfdr._core.statistics import UNSUMMABLE
from mggmfdr._core.sums import PairSums, tests_of_sums
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._plots import forest
from mggmfdr._plots.style import Quantity, short_texts
from mggmfdr._prepare.labels import grouped_nodes
from mggmfdr._results.pairs import PairTests
from mggmfdr._support import checks
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Whether a node's sum counts the pairs whose source it is, and those whose target it is.
_DIRECTIONS = {"both": (1, 1), "out": (1, 0), "in": (0, 1)}


class SumTests(PairTests):
    """Adds tests of sums of partial correlations to the tests of single pairs.

    `_contrasts` has a row of weights for each contrast, and a column for each of `_set_estimates`.
    A plain fit has one group, with the weight 1.
    """

    _set_estimates: Sequence[AxisEstimate]
    _contrasts: Array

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
        if checks.choice("direction", direction, _DIRECTIONS) != "both" and not self._axis.lags:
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
        return self._test_sums([PairSums(self._axis, weights, chosen)], labels, alpha)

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
            return self._test_sums([PairSums(self._axis, weights)], pd.Index(["all"]), alpha)
        sources, targets, names = self._pair_communities(communities)
        codes, sizes = range(len(names)), np.bincount(self._communities(communities)[0])
        blocks: Any = product(codes, codes)
        if not self._axis.lags:
            blocks = combinations_with_replacement(codes, 2)
            sources, targets = np.sort([sources, targets], axis=0)
        blocks = [(a, b) for a, b in blocks if a != b or sizes[a] > 1]  # one node has no pairs
        sums = [PairSums(self._axis, weights, (sources == a) & (targets == b)) for a, b in blocks]
        index = pd.MultiIndex.from_arrays([names[list(end)] for end in zip(*blocks, strict=True)])
        return self._test_sums(sums, index.set_names(["source", "target"]), alpha)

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
        quantity = self._influence_quantity(communities is not None, reference, direction)
        return forest.draw(ax, title, short_texts(table.index), table, quantity, alpha)

    def _influence_quantity(self, bridging: bool, reference: Hashable, direction: str) -> Quantity:
        """Name what `influence` estimates, for a figure. `bridging` says it has communities."""
        name = {"both": "", "out": "outgoing ", "in": "incoming "}[direction] + "expected influence"
        name = self._quantity_heading(f"{name} on other communities" if bridging else name)
        less = "" if reference is None else f", less that of {quoted(reference)}"
        return Quantity(name + less, self._quantity.signed)

    def _quantity_heading(self, name: str) -> str:
        """Return the heading of a quantity. A comparison adds words such as "Difference in"."""
        return name.capitalize()

    @property
    def _has_sums(self) -> bool:
        sketches = (estimate.statistics.sketch for estimate in self._set_estimates)
        return len(self.labels) > 1 and None not in sketches

    def _require_sums(self) -> None:
        if len(self.labels) < 2:
            raise Refusal.NO_PAIRS("An axis of length 1 has no pairs to add up.")
        if reason := UNSUMMABLE.get(self._set_estimates[0].method):
            raise Refusal.NOT_AVAILABLE(
                f"Influence has no valid test here. {reason}", axis=self._axis.key
            )
        if not self._has_sums:
            raise Refusal.NOT_AVAILABLE(
                "Influence is tested with the jackknife's refits, and these results have none: "
                "they were made with another variance, or saved by an older release.",
                "Fit again with the jackknife. It is the default {cov_type} of the method auto, "
                "and needs five observations.",
                axis=self._axis.key,
            )

    def _communities(self, given: Any) -> tuple[Array, pd.Index]:
        """Return the number of each node's community, and the communities' names."""
        codes, names = grouped_nodes("communities", given, self._axis)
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
        sets = [estimate.statistics for estimate in self._set_estimates]
        if (tested := self._statistics.tested) is not None:
            sums = [
                replace(x, chosen=tested if x.chosen is None else tested & x.chosen) for x in sums
            ]
        parts = [pd.DataFrame(tests_of_sums(part, sets, self._contrasts, alpha)) for part in sums]
        table = pd.concat(parts).set_axis(index)
        corrected = adjust(table["pvalue"].to_numpy(), self._alpha, self._correction)
        return table.assign(pvalue_corrected=corrected)
