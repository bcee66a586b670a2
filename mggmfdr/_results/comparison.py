"""The results of comparing sets of observations."""

import textwrap
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, cast

from mggmfdr._core.records import Comparison
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._messages.message import Message
from mggmfdr._plots.canvas import panels
from mggmfdr._plots.edges import MOST_EDGES
from mggmfdr._plots.graph import GraphDrawing
from mggmfdr._plots.layout import LayoutOptions
from mggmfdr._plots.style import short_texts
from mggmfdr._results.base import MatrixAxes, Results, SeriesAxes
from mggmfdr._results.comparison_summary import comparison_tables, contrast_label
from mggmfdr._results.differences import AxisComparison, combined_pvalue
from mggmfdr._results.fit import results_of
from mggmfdr._results.notes import in_priority_order
from mggmfdr._results.tables import Table
from mggmfdr._support import checks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ComparisonResults(
    Results[AxisComparison], MatrixAxes[AxisComparison], SeriesAxes[AxisComparison]
):
    """Which partial correlations differ between sets. Made by `compare` and by `load`.

    Attributes
    ----------
    axes : dict of AxisComparison
        The tests of each axis's differences, under the keys "rows" and "cols". They are also the
        attributes `rows` and `cols`. For series they are `within`, `lagged` and `between`.
    levels : tuple
        The labels of the sets. With two, a difference is the first less the second.
    contrast : dict or None
        The weight of each level; None if three or more were tested for any difference.
    results : dict
        For each level, the results of that set's own fit.
    global_pvalue : float or None
        The p-value for the hypothesis that nothing differs on any axis: Simes' combination of
        the axes' own. None if the matrices are 1 × 1.
    n_paired : int
        The number of groups that are in more than one set; 0 if the comparison is not paired.
    alpha, correction, method
        As used by `compare`.
    """

    def __init__(
        self, comparison: Comparison, correction: str, alpha: float, _: Any = None
    ) -> None:
        # The last argument stands for a fit's `joint_alpha`, so that all states have one form.
        fits = [results_of(estimate, correction, alpha) for estimate in comparison.estimates]
        contrasts = comparison.contrasts
        axes = [
            AxisComparison([fit.axes[key] for fit in fits], contrasts, tests, alpha, correction)
            for key, tests in zip(fits[0].axes, comparison.differences, strict=True)
        ]
        state = comparison, correction, alpha, None
        super().__init__(state, axes, comparison.estimates[0].untested)
        self._comparison, self.levels = comparison, tuple(comparison.levels.tolist())
        self.method, self.n_paired = fits[0].method, comparison.n_paired
        self.results = dict(zip(self.levels, fits, strict=True))
        self.global_pvalue = combined_pvalue(axis.global_pvalue for axis in axes)
        weights = zip(self.levels, contrasts[0].tolist(), strict=True)
        self.contrast = dict(weights) if len(contrasts) == 1 else None

    def with_alpha(self, alpha: float) -> "ComparisonResults":
        """Return new results at another level, without fitting again.

        Parameters
        ----------
        alpha : float
            The false discovery rate of each axis.

        Returns
        -------
        ComparisonResults
        """
        return ComparisonResults(self._comparison, self.correction, checks.level("alpha", alpha))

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
        """Draw the sets' graphs beside the pairs that differ, on one layout and one scale.

        If no pair differs, the last panel shows the largest differences with their intervals.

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
        names = short_texts(self._comparison.levels)
        names.append(textwrap.fill(contrast_label(self._comparison, names), 45))
        # Each axis has a row of panels: its sets' graphs, and then the differences if it has any.
        families = [[*tests._sets, tests] if tests.n_edges else tests._sets for tests in axes]
        options, drawings = LayoutOptions(pos, layout), []
        for family in families:
            graphs = [tests._shown(max_edges, min_strength, colors) for tests in family]
            nodes = family[0]._axis
            drawings.append(GraphDrawing.of(nodes, graphs, options, max_labels, node_groups))
        grid = panels(len(axes), len(names), (5, 5.5))
        for row, family, drawing, differences in zip(grid, families, drawings, axes, strict=True):
            for ax, name, tests, shown in zip(row, names, family, drawing.graphs, strict=False):
                count = shown.count(f"{tests._axis.name} {tests._edge_noun}")
                title = f"{name}: {count}" if len(name + count) < 50 else f"{name}:\n{count}"
                drawing.draw(ax, tests._titled(title), shown, drawing.graphs)
            if not differences.n_edges:
                differences._plot_intervals(row[-1], 0.05, None, colors, names[-1])
        for row, drawing in zip(grid, drawings, strict=True):
            drawing.label(row[: len(drawing.graphs)])
        return cast("Figure", grid[0][0].figure)

    def _notes(self) -> list[Message]:
        """List once the notes that all the sets share, and then the others with their set."""
        by_set = [fit.notes for fit in self.results.values()]
        shared = [note for note in by_set[0] if all(note in notes for notes in by_set)]
        return in_priority_order([*self._comparison.notes, *shared]) + [
            note._within(f"In the set {quoted(level)}")
            for level, notes in zip(self.levels, by_set, strict=True)
            for note in notes
            if note not in shared
        ]

    def _tables(self, max_edges: int) -> list[Table]:
        axes = list(self.axes.values())
        return comparison_tables(
            self._comparison, self.correction, self.alpha, axes, self.global_pvalue, max_edges
        )

    def __repr__(self) -> str:
        counts = " and ".join(f"{x.n_edges} {x._axis.name} pairs" for x in self.axes.values())
        names = [*map(quoted, self.levels)]
        sets = " against ".join(names) if len(names) == 2 else listed(self.levels)
        return f"<ComparisonResults: {sets}, alpha={self.alpha:.3g}, {counts} differ>"
