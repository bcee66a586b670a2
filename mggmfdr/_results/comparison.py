"""The results of comparing sets of observations."""

import textwrap
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, cast

from mggmfdr._core.forecast import SampleSize
from mggmfdr._core.records import Comparison
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._messages.message import Message
from mggmfdr._plots.canvas import panels
from mggmfdr._plots.edges import MOST_EDGES
from mggmfdr._plots.graph import GraphDrawing, panel_size
from mggmfdr._plots.layout import LayoutOptions
from mggmfdr._plots.style import short_texts
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.base import MatrixAxes, Results, SeriesAxes, TableAxes
from mggmfdr._results.comparison_summary import comparison_tables, contrast_label, set_names
from mggmfdr._results.differences import AxisComparison, ContrastTests, combined_pvalue
from mggmfdr._results.fit import results_of
from mggmfdr._results.notes import in_priority_order
from mggmfdr._results.pairs import PairTests
from mggmfdr._results.tables import Table
from mggmfdr._support import checks

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from typing_extensions import Self


Tests = TypeVar("Tests", bound=ContrastTests)


def _sample_size(comparison: Comparison, sets: Sequence[AxisResults]) -> SampleSize:
    """Count the units of all the sets of one graph, each of them once."""
    sizes = [graph._sample for graph in sets]
    counts = [size.count for size in sizes]
    count = (
        counts[0]
        if comparison.on
        else max(sum(counts) - (len(sets) - 1) * comparison.n_paired, *counts)
    )
    caution = 1.0 if comparison.on else min(x.caution for x in sizes)  # a slope's errors have none
    return SampleSize(count, count * max(x.spent / x.count for x in sizes), sizes[0].noun, caution)


class ContrastResults(Results[Tests], MatrixAxes[Tests], SeriesAxes[Tests], TableAxes[Tests]):
    """What the results of comparisons and of regressions share. `_tests` is their graphs' class."""

    _tests: type[Tests]

    def __init__(
        self, comparison: Comparison, correction: str, alpha: float, _: Any = None
    ) -> None:
        # The last argument stands for a fit's `joint_alpha`, so that all states have one form.
        fits = [results_of(estimate, correction, alpha) for estimate in comparison.estimates]
        contrasts, by_graph = (
            comparison.contrasts,
            zip(*(x._unrestricted for x in fits), strict=True),
        )
        axes = [
            self._tests(sets, contrasts, tests, _sample_size(comparison, sets), alpha, correction)
            for sets, tests in zip(by_graph, comparison.differences, strict=True)
        ]
        state = comparison, correction, alpha, None
        super().__init__(state, axes, comparison.estimates[0])
        self._comparison, self.levels = comparison, tuple(comparison.levels.tolist())
        self.method, self.n_paired = fits[0].method, comparison.n_paired
        self.adjust = tuple(comparison.adjust)
        self.results = dict(zip(self.levels, fits, strict=True))
        self.global_pvalue = combined_pvalue(axis.global_pvalue for axis in self.axes.values())
        weights = zip(self.levels, contrasts[0].tolist(), strict=True)
        self.contrast = dict(weights) if len(contrasts) == 1 else None

    def with_alpha(self, alpha: float) -> "Self":
        """Return new results at another level, without fitting again.

        Parameters
        ----------
        alpha : float
            The false discovery rate of each axis.

        Returns
        -------
        ComparisonResults or RegressionResults
        """
        return type(self)(self._comparison, self.correction, checks.level("alpha", alpha))

    def plot(
        self,
        axis: Hashable = None,
        *,
        pos: Any = None,
        max_labels: int = 70,
        max_edges: int | None = MOST_EDGES,
        min_strength: float = 0.0,
        node_groups: Any = None,
        layout: str | None = None,
        colors: Any = None,
    ) -> "Figure":
        """Draw the groups' graphs beside the pairs that differ, on one layout and one scale.

        If no pair differs, the last panel shows the largest differences with their intervals. For a
        regression, the graphs are those at its two `levels`.

        Parameters
        ----------
        axis : str, optional
            The key of the axis to draw, such as "rows". By default all, one above the other.
        pos, max_labels, max_edges, min_strength, node_groups, layout, colors
            As in `AxisResults.plot_graph`; `pos` and `node_groups` need `axis`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        axes = self._drawn(self.axes[key] for key in (self.axes if axis is None else [axis]))
        self._check_same_nodes(axes, pos=pos, node_groups=node_groups)
        texts = short_texts(self._comparison.levels)
        names = [
            *set_names(self._comparison, texts),
            textwrap.fill(contrast_label(self._comparison, texts), 45),
        ]
        # Each axis has a row of panels: its sets' graphs, and then the differences if it has any.
        families: list[Sequence[PairTests]] = [
            [*tests._sets, tests] if tests.n_edges else tests._sets for tests in axes
        ]
        options, drawings = LayoutOptions(pos, layout), []
        for family in families:
            graphs = [tests._shown(max_edges, min_strength, colors) for tests in family]
            nodes = family[0]._axis
            drawings.append(GraphDrawing.of(nodes, graphs, options, max_labels, node_groups))
        grid = panels(len(axes), len(names), panel_size(drawings, len(names)))
        for row, family, drawing, differences in zip(grid, families, drawings, axes, strict=True):
            heading = "" if differences._axis.of_table else f"{differences._heading()}\n"
            for ax, name, tests, shown in zip(row, names, family, drawing.graphs, strict=False):
                count = shown.count(tests._edge_noun)
                title = f"{name}: {count}" if len(name + count) < 42 else f"{name}:\n{count}"
                drawing.draw(ax, heading + title, shown, drawing.graphs)
            if not differences.n_edges:
                differences._plot_intervals(row[-1], 0.05, None, colors, names[-1])
        for row, drawing in zip(grid, drawings, strict=True):
            drawing.label(row[: len(drawing.graphs)])
        return cast("Figure", grid[0][0].figure)

    def _notes(self) -> list[Message]:
        """List once the notes that all the sets share, and then the others with their set."""
        by_set = [fit._notes() for fit in self.results.values()]
        shared = [note for note in by_set[0] if all(note in notes for notes in by_set)]
        return in_priority_order([*self._comparison.notes, *shared]) + [
            note._within(f"{'At' if self._comparison.on else 'In the group'} {quoted(level)}")
            for level, notes in zip(self.levels, by_set, strict=True)
            for note in notes
            if note not in shared
        ]

    def _tables(self, max_edges: int) -> list[Table]:
        axes = list(self.axes.values())
        return comparison_tables(
            self._comparison, self.correction, self.alpha, axes, self.global_pvalue, max_edges
        )

    @property
    def _counts(self) -> str:
        return " and ".join(f"{x.n_edges} {x._axis.qualified('pairs')}" for x in self.axes.values())


class ComparisonResults(ContrastResults[AxisComparison]):
    """Which partial correlations differ between groups. Made by `compare` and by `load`.

    Attributes
    ----------
    axes : dict of AxisComparison
        The tests of each axis's differences, under the keys "rows" and "cols". They are also the
        attributes `rows` and `cols`. For series they are `within`, `lagged` and `between`, and for
        a plain table there is only `graph`.
    levels : tuple
        The labels of the groups. With two, a difference is the first less the second.
    contrast : dict or None
        The weight of each level; None if three or more were tested for any difference.
    results : dict
        For each level, the results of that group's own fit. With covariates to `adjust` for, these
        are the graphs that are predicted at their means.
    adjust : tuple of str
        The names of those covariates.
    global_pvalue : float or None
        The p-value for the hypothesis that nothing differs on any axis: Simes' combination of
        the axes' own. None if the matrices are 1 × 1.
    n_paired : int
        The number of subjects or clusters that are in more than one group; 0 if the comparison is
        not paired.
    alpha, correction, method
        As used by `compare`.
    """

    _tests = AxisComparison

    def __repr__(self) -> str:
        names = [*map(quoted, self.levels)]
        sets = " against ".join(names) if len(names) == 2 else listed(self.levels)
        return f"<ComparisonResults: {sets}, alpha={self.alpha:.3g}, {self._counts} differ>"
