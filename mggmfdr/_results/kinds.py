"""The kinds of `Graph`, under their public names: those of a fit, a comparison and a regression."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from mggmfdr._inference.pairs import nodes_of
from mggmfdr._inference.precision import constrained_precision, neighbour_lists, r_squared
from mggmfdr._inference.statistics import combined_pvalue
from mggmfdr._plots import charts
from mggmfdr._results.graph import Graph
from mggmfdr._typing import Array
from mggmfdr.messages import Refusal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AxisResults(Graph):
    """The tests of the partial correlations of one graph of a fit. `Graph` has most members.

    Attributes
    ----------
    latent_weight : float or None
        With coarse nodes, the weight of the latent correlations in the estimates, from 0
        to 1. The rest of the weight goes to the correlations of the categories' scores.
    tuning : Tuning or None
        The paper's search: its ``deltas``, its ``lams``, and the ``loss`` at each pair of them.
    """

    _could_be_tuned = False

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self.latent_weight, self.tuning = self._estimates[0].latent_weight, self._statistics.tuning

    def _tuned(self, name: str) -> float | None:
        if self._could_be_tuned:
            raise Refusal.NOT_TESTED(
                "", "{method:auto} has no {}. For the paper's method, pass {method:lasso}.", name
            )
        return getattr(self.tuning, name, None)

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
        matrix = constrained_precision(
            self._estimates[0].marginal_correlations(), self._neighbours()
        )
        if matrix is None:
            raise Refusal.NO_PRECISION(
                f"No maximum of the likelihood was found on this {self.axis.noun} network: it is "
                f"too dense for the samples, or some joined {self.axis.noun}s are nearly "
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
            ``predictability`` is the share of its variance that all the other nodes explain, as an
            adjusted R². It is absent if the nodes are nearly as many as the samples. ``r_squared``
            is the share that only its neighbours explain in this sample, so it is 0 without edges.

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
            "r_squared": r_squared(self._estimates[0].marginal_correlations(), self._neighbours()),
        }
        return pd.DataFrame(columns | self._predictability(), self.labels.copy())

    def _predictability(self) -> dict[str, Array]:
        """Return that column of `nodes`, or none."""
        fitted = self._fitted
        if self.sample.is_crowded:
            return {}
        shares, predictors = fitted.explained, self.sample.variables
        if shares is None:
            shares = 1 - 1 / np.diag(np.linalg.inv(fitted.marginal_correlations()))
            predictors = fitted.axis.size - 1
        return {"predictability": self.sample.adjusted(shares, predictors)[self._kept]}

    def _neighbours(self) -> list[Array]:
        return neighbour_lists(self._edges, len(self.labels))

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
        if self.tuning is None:
            raise Refusal.NOT_AVAILABLE(
                "", "Nothing was tuned. That needs {method:lasso}, and an axis of several nodes."
            )
        title = self._titled(f"Tuning of the {self.axis.noun} network")
        return charts.tuning(ax, title, self.tuning)


class LaggedResults(AxisResults):
    """The tests of whether each node's past predicts each node, given the rest of the past.

    An edge runs from an earlier ``source`` to a later ``target``, which may be the same node. The
    tables have a row for each source, or with several lags for each lag and source, and a column
    for each target. They are not symmetric, and their diagonals are tests like any other.
    """

    @cached_property
    def coefficient(self) -> pd.DataFrame:
        """How far the target is expected to move for each unit of the source."""
        return self._frame(cast("Array", self._estimates[0].coefficients), 0.0)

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
            that the whole past explains, and ``predictability`` is the same as an adjusted R².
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
        columns = (
            both | {"r_squared": self._estimates[0].explained} | self._predictability() | sides
        )
        table = pd.DataFrame(columns, self.labels.copy())
        return table.astype(dict.fromkeys(table.filter(like="degree"), int))


class AxisComparison(Graph):
    """For every pair of one axis's nodes, the test that the groups' partial correlations are equal.

    An edge here is a pair that differs. What `difference` holds depends on the question:

    - For two groups, it is the first's partial correlation less the second's.
    - For more, it is the highest group's less the lowest's. The statistics have no sign: each is
      the size of a normal one with the same p-value.
    - For a contrast, it is the weighted sum of the groups' estimates. If more than two have
      weights, the estimates are taken as Fisher's z, artanh ρ, since that is what is tested.

    Attributes
    ----------
    global_pvalue : float or None
        The p-value for the hypothesis that no pair of this axis differs. None for an axis of
        length 1. `Graph` has the other members.
    """

    _edge_noun = _column = "difference"

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self.global_pvalue = combined_pvalue(test.global_pvalue() for test in self._tests)
        is_plain = self._contrasts.tolist() == [[1, -1]] or self._column == "slope"
        self.kind = self._column if is_plain else "range" if len(self._tests) > 1 else "contrast"

    @cached_property
    def difference(self) -> pd.DataFrame:
        """The first group's partial correlations less the second's; or their range, or contrast."""
        return self._frame(self._statistics.partial_correlation, 0.0)


class AxisRegression(AxisComparison):
    """For every pair of one graph's nodes, the test that its link does not change with a covariate.

    An edge here is a pair whose link changes. The members are those of `AxisComparison`, and
    `slope`.
    """

    _edge_noun = _column = "slope"

    @cached_property
    def slope(self) -> pd.DataFrame:
        """The change in partial correlation for one unit of the covariate.

        It is taken between the two `levels` of the results.
        """
        return self._frame(self._statistics.partial_correlation, 0.0)
