"""The lagged (temporal) graph of series, which is directed."""

from functools import cached_property

import numpy as np
import pandas as pd

from mggmfdr._messages.kinds import Refusal
from mggmfdr._results.axis import AxisResults
from mggmfdr._support import checks
from mggmfdr._typing import Array


class LaggedResults(AxisResults):
    """The tests of whether each node's past predicts each node, given the rest of the past.

    An edge runs from an earlier ``source`` to a later ``target``, which may be the same node. The
    tables have a row for each source, or with several lags for each lag and source, and a column
    for each target. They are not symmetric, and their diagonals are tests like any other.
    """

    @cached_property
    def coefficient(self) -> pd.DataFrame:
        """How far the target is expected to move for each unit of the source."""
        return self._frame(self._coefficients, 0.0)

    @property
    def _coefficients(self) -> Array:
        assert self._estimate.coefficients is not None
        return self._estimate.coefficients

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
            The columns of `AxisResults.edges`, with ``lag`` and ``coefficient`` too.
        """
        if min_effect is not None:
            return self._larger(min_effect, checks.flag("all", all))
        table = super().edges(all)
        table.insert(3, "coefficient", self._coefficients[self._ranked(all)])
        return table

    def precision(self) -> pd.DataFrame:
        """Refuse, since only an undirected graph has a precision matrix."""
        raise Refusal.NOT_AVAILABLE(
            "The temporal network is directed, so it has coefficients and no precision matrix."
        )

    def nodes(self) -> pd.DataFrame:
        """Describe each node's place in the graph. Its edges to itself do not count.

        Returns
        -------
        pandas.DataFrame
            Indexed by label, with the columns of `AxisResults.nodes`. The first three are also
            given for the edges that arrive (``in_degree`` and so on) and for those that leave
            (``out_degree``). ``r_squared`` is the share of the node's variance within subjects
            that the whole past explains.
        """
        ends, size = self._pairs.ends(self._edges), len(self.labels)
        not_loop = ends["source"] != ends["target"]
        rho = self._statistics.partial_correlation[self._edges]
        weights = {"degree": 1, "strength": np.abs(rho), "expected_influence": rho}
        sides = {
            f"{side}_{name}": np.bincount(ends[end], not_loop * weight, size).astype(float)
            for side, end in (("in", "target"), ("out", "source"))
            for name, weight in weights.items()
        }
        both = {name: sides[f"in_{name}"] + sides[f"out_{name}"] for name in weights}
        columns = both | {"r_squared": self._estimate.explained} | sides
        table = pd.DataFrame(columns, self.labels.copy())
        return table.astype(dict.fromkeys(table.filter(like="degree"), int))
