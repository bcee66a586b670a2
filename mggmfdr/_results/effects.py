"""Questions on the size of links, which a finished graph answers from its standard errors."""

import copy
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mggmfdr._core.bulk import ALL_EXACT
from mggmfdr._core.forecast import Forecast, SampleSize, threshold_rule
from mggmfdr._core.statistics import simes
from mggmfdr._messages.kinds import Refusal
from mggmfdr._plots import diagnostics, heatmap
from mggmfdr._results.influence import SumTests
from mggmfdr._support import checks
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_STUDY = 10**9
_LEAST_LEFT = 4  # subjects beyond those that the estimator spends


class Effects(NamedTuple):
    """Every pair's estimate and standard error, with their degrees of freedom unless normal."""

    estimates: Array
    errors: Array
    df: float | None

    def below(self, values: Array) -> Array:
        """Return the chance that a statistic falls below the `values` over the standard errors."""
        ratios = values / self.errors
        return special.ndtr(ratios) if self.df is None else special.stdtr(self.df, ratios)


class EffectTests(SumTests):
    """Adds tests of the links' sizes, and the planning of a study like the `_sample`."""

    _sample: SampleSize

    @abstractmethod
    def _effects(self) -> list[Effects]:
        """Return the estimates of each contrast, on a scale where they are about normal."""

    def _on_scale(self, name: str, size: Any) -> float:
        """Check a size that the user gave, and convert it to the scale of the `_effects`."""
        return checks.positive(name, size)

    def _edges_of_size(self, pvalues: Array, margins: Array, all_pairs: bool) -> pd.DataFrame:
        """Return `edges` for other tests, whose statistics are the `margins`."""
        other = copy.copy(self)
        vars(other).pop("_corrected", None)
        other._statistics = replace(self._statistics, tvalues=margins, pvalues=pvalues)
        other._correct()
        return other.edges(all_pairs).sort_values("pvalue", kind="stable", ignore_index=True)

    def _larger(self, min_effect: float, all_pairs: bool) -> pd.DataFrame:
        """Test |effect| ≤ δ, as McCarthy and Smyth (2009) do, for any two of several sets."""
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
        if self.bulk_factor is not None and self._fitted_pairs > ALL_EXACT:
            raise Refusal.NOT_AVAILABLE(
                "Among so many pairs, those far from significance have only approximate estimates, "
                "so they cannot be shown to be negligible. Fit fewer nodes."
            )
        # Of several sets, every two must be within the bound.
        pvalues = np.max([x.below(np.abs(x.estimates) - limit) for x in effects], axis=0)
        margins = np.min([(limit - np.abs(x.estimates)) / x.errors for x in effects], axis=0)
        return self._edges_of_size(pvalues, margins, checks.flag("all", all))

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
        return heatmap.draw_verdicts(ax, title, self._pairs, verdicts, self._quantity.signed)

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

    @cached_property
    def _mixture(self) -> Forecast:
        effects, *others = self._effects()
        if others or not self._n_tests:
            raise Refusal.NOT_AVAILABLE(
                "A study is planned from a network's pairs, or from one contrast between groups.",
                "Of several groups, choose two as {levels}, or give a {contrast}."
                if others
                else "",
            )
        threshold = threshold_rule(self._alpha, self._correction, self._n_tests)
        return Forecast(
            self._statistics.pvalues[self._family],
            effects.errors[self._family],
            self._sample,
            threshold,
        )

    def forecast(self, n: Any) -> pd.DataFrame:
        """Predict how many edges a new study like this one would find, at other sizes.

        The links' true sizes are estimated from all the pairs together, by empirical Bayes. The new
        study is taken to have the same nodes, occasions and level.

        Parameters
        ----------
        n : int or sequence of int
            The numbers of subjects; or of whatever `groups` label, or of observations. For a
            comparison, they are the totals over its groups.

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
        mixture, sample = self._mixture, self._sample
        least = int(sample.spent) + _LEAST_LEFT
        given = [
            int(x) if isinstance(x, float) and x.is_integer() else x for x in np.ravel(n).tolist()
        ]
        counts = [checks.integer("n", x, least=least) for x in given]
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
        table = self.forecast(self._usual_sizes if n is None else n)
        found, noun = (self._sample.count, self.n_edges), f"{self._edge_noun.capitalize()}s found"
        return diagnostics.forecast(ax, self._heading("forecast"), table, found, noun)

    @property
    def _usual_sizes(self) -> list[int]:
        first = max(self._sample.count, int(self._sample.spent) + _LEAST_LEFT)
        return np.geomspace(first, 10 * first, 9).round().astype(int).tolist()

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
        mixture, sample, effects = self._mixture, self._sample, self._effects()[0]
        errors = np.quantile(effects.errors[self._family], np.linspace(0.05, 0.95, 10))

        def is_enough(count: int) -> bool:
            shrinkage = sample.shrinkage(count)
            df = effects.df and max(effects.df * count / sample.count, count - 1)
            critical = sample.critical(mixture.level(count), count, df)
            return bool(special.ndtr(size / (errors * shrinkage) - critical).mean() >= power)

        low, high = int(sample.spent) + _LEAST_LEFT, _LARGEST_STUDY
        if not is_enough(high):
            raise Refusal.BAD_OPTION(
                f"No study of a possible size would find an effect of {effect:g}."
            )
        while high - low > 1:
            middle = int(np.ceil(np.sqrt(low * high)) if high > 2 * low else (low + high) // 2)
            low, high = (low, middle) if is_enough(middle) else (middle, high)
        return high
