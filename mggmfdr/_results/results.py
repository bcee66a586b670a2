"""The results of a fit, a comparison or a regression: their graphs, notes, summary and file."""

import contextlib
import copy
import os
import textwrap
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Generic, NoReturn, TypeVar, cast

import numpy as np
import pandas as pd
from scipy import sparse

from mggmfdr._inference.pairs import matrix_of
from mggmfdr._inference.records import Comparison, Estimate, Restriction, choices_of, estimates_of
from mggmfdr._inference.statistics import combined_pvalue
from mggmfdr._input.labelled import TABLE_KEY, shown
from mggmfdr._paper.step6_joint import alpha_for_joint, alpha_prime, joint_edge_count
from mggmfdr._plots.canvas import panels, short_texts
from mggmfdr._plots.graph import MOST_EDGES, GraphDrawing, panel_size
from mggmfdr._plots.layout import PlacementOptions
from mggmfdr._results.graph import Graph
from mggmfdr._results.kinds import AxisComparison, AxisRegression, AxisResults, LaggedResults
from mggmfdr._results.methods import methods_text
from mggmfdr._results.notes import dependence_note, in_priority_order, notes_on, sign_note
from mggmfdr._results.summary import contrast_label, group_names, sections
from mggmfdr._storage import archive
from mggmfdr._support import checks
from mggmfdr._support.atomic import replacing
from mggmfdr._support.memory import require_memory
from mggmfdr.labels import counted, listed, quoted
from mggmfdr.messages import AUTO, Message, Note, Refusal, warn
from mggmfdr.options import FitOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary
    from typing_extensions import Self

Tests = TypeVar("Tests", bound=Graph)


class TestedAxes(dict[Hashable, Tests]):
    """The tested axes by key. Asking for an untested one raises an error that gives the reason.

    `untested` has those reasons by key.
    """

    def __init__(self, axes: Iterable[Tests], reasons: Mapping[Hashable, Message]) -> None:
        super().__init__({tests.axis.key: tests for tests in axes})
        self.untested = reasons

    def __missing__(self, key: Hashable) -> NoReturn:
        if key in self.untested:
            raise Refusal.NOT_TESTED("", "{}", self.untested[key], axis=key)
        raise Refusal.NOT_TESTED(f"These results have no {quoted(key)}, only {listed(self)}.")


class Results(Generic[Tests]):
    """The tests of each graph, at one level. The subclasses add only attributes.

    Attributes
    ----------
    axes : dict of Graph
        The graphs by key. Those with the keys "graph", "rows", "cols", "within", "lagged" and
        "between" are attributes too. Asking for an untested one raises an error that says why.
    alpha : float
        The false discovery rate of each graph.
    method, correction : str
        As used. Each graph has a `method` too: its estimator.
    model : str
        The kind of data: "table", "matrix", "tensor" or "series".
    sizes : list of int
        The number of nodes on each axis, tested or not.
    """

    def __init__(
        self,
        record: Estimate | Comparison,
        correction: str,
        alpha: float,
        joint_alpha: float | None = None,
    ) -> None:
        # These are all that is saved or pickled.
        self._state = record, correction, alpha, joint_alpha
        self._record, self.correction, self.alpha, self.joint_alpha = self._state
        self._comparison = record if isinstance(record, Comparison) else None
        self._estimate = first = estimates_of(record)[0]
        self.method, self.model = first.method, first.model
        self.sizes = [axis.size for axis in shown(first.every_axis)]
        self._unrestricted = list(map(self._graph, range(len(first.axes))))
        self.axes = TestedAxes(self._unrestricted, {x.axis.key: x.reason for x in first.untested})
        for key, nodes, others in first.restrictions:
            self.axes[key] = self.axes[key]._restrict(nodes, others)
        self._set_attributes()

    def _graph(self, index: int) -> Any:
        level, record = (self.alpha, self.correction), self._record
        estimates = [x.axes[index] for x in estimates_of(record)]
        if isinstance(record, Comparison):
            tests = record.contrasts, record.differences[index], record.sample_size(index)
            return (AxisRegression if record.on else AxisComparison)(estimates, *tests, *level)
        tests = np.ones((1, 1)), [estimates[0].statistics], record.sample_size(estimates[0])
        graph = (LaggedResults if estimates[0].axis.lags else AxisResults)(
            estimates, *tests, *level
        )
        graph._could_be_tuned = (record.model, record.method) == ("matrix", AUTO)
        return graph

    def _set_attributes(self) -> None:
        """Set those of a plain fit."""
        fit, resampling = self._estimate, self._estimate.resampling
        self.cov_type, self.nobs, self.effective_nobs = fit.cov_type, fit.nobs, fit.effective_nobs
        self.n_dropped, self.missing_share = (
            fit.preparation.n_dropped,
            fit.preparation.missing_share,
        )
        self.exog_names, self.source = (
            list(fit.preparation.covariates),
            list(fit.preparation.source),
        )
        self.latent = list(fit.preparation.latent)
        self.n_groups = resampling.n_groups if resampling else None
        self.block_length = resampling.block_length if resampling else None

    @property
    def graph(self) -> Tests:
        """The tests of the variables."""
        return self.axes[TABLE_KEY]

    @property
    def rows(self) -> Tests:
        """The tests of the rows."""
        return self.axes["rows"]

    @property
    def cols(self) -> Tests:
        """The tests of the columns."""
        return self.axes["cols"]

    @property
    def within(self) -> Tests:
        """The contemporaneous graph: what goes together at one occasion, within a subject."""
        return self.axes["within"]

    @property
    def lagged(self) -> Tests:
        """The temporal graph: what predicts what at a later occasion, within a subject."""
        return self.axes["lagged"]

    @property
    def between(self) -> Tests:
        """The between-subjects graph: what goes together in the subjects' means."""
        return self.axes["between"]

    def with_alpha(self, alpha: float | None = None, *, joint_alpha: float | None = None) -> "Self":
        """Return new results at another level, without fitting again.

        Parameters
        ----------
        alpha, joint_alpha : float
            One of the two, as in `MatrixGGM.fit`. Only a fit of matrices has `joint_alpha`.

        Returns
        -------
        results of the same kind

        Examples
        --------
        >>> from mggmfdr import MatrixGGM, simulate
        >>> data = simulate.sample(50, simulate.hub_graph(30), simulate.band_graph(4), rng=0)
        >>> results = MatrixGGM(data, col_names=list("abcd")).fit(method="auto", alpha=0.01)
        >>> results.with_alpha(0.2).rows.n_edges >= results.rows.n_edges
        True
        """
        if alpha is None and joint_alpha is None:
            raise Refusal.BAD_OPTION("", "Give {alpha} or {joint_alpha}.")
        level = FitOptions(alpha=alpha, joint_alpha=joint_alpha)
        return results_at(self._record, self.correction, level.alpha, level.joint_alpha)

    def restrict(self, nodes: Any, others: Any = None, *, axis: Hashable = None) -> "Self":
        """Return these results with only some pairs tested, to summarise, draw or save.

        Parameters
        ----------
        nodes, others
            As in `Graph.restrict`.
        axis : str, optional
            The key of the graph to restrict. A matrix or tensor needs it, unless only one axis was
            tested. For series, the default is all their graphs.

        Returns
        -------
        results of the same kind
        """
        keys = [*self.axes] if axis is None else [axis]
        if len({self.axes[key].axis.noun for key in keys}) > 1:
            raise Refusal.BAD_OPTION("", "Say which {axis} the nodes are on: {}.", listed(keys))
        added = [Restriction(x, *self.axes[x]._node_positions(nodes, others)) for x in keys]

        def restricted(estimate: Estimate) -> Estimate:
            return replace(estimate, restrictions=[*estimate.restrictions, *added])

        if self._comparison is None:
            return type(self)(restricted(self._estimate), self.correction, self.alpha)
        estimates = list(map(restricted, self._comparison.estimates))
        return type(self)(
            replace(self._comparison, estimates=estimates), self.correction, self.alpha
        )

    def edges(self, all: bool = False, *, min_effect: float | None = None) -> pd.DataFrame:
        """List the edges, or the differences, of all the graphs.

        Parameters
        ----------
        all : bool, default False
            List every pair, rejected or not.
        min_effect : float, optional
            As in `Graph.edges`.

        Returns
        -------
        pandas.DataFrame
            The columns of `Graph.edges`, after a column ``axis`` with the key in `axes`.
        """
        tables = {key: axis.edges(all, min_effect=min_effect) for key, axis in self.axes.items()}
        # Concatenation must not turn lags, or integer labels, into floats.
        has_lags = any("lag" in table for table in tables.values())
        mixed_labels = len({axis.labels.dtype for axis in self.axes.values()}) > 1
        for key, table in tables.items():
            if has_lags and "lag" not in table:
                table["lag"] = 0
            if mixed_labels:
                tables[key] = table.astype({"source": object, "target": object})
        return pd.concat(tables, names=["axis"]).reset_index("axis").reset_index(drop=True)

    @property
    def choices(self) -> dict[str, Any]:
        """The options of the model that the fit chose by itself. `summary` gives the reasons.

        Passing them to the model gives the same results, so an analysis can be registered with
        them. Nothing is chosen for clean data, or under a `method` other than "auto".

        Examples
        --------
        >>> import numpy as np
        >>> from mggmfdr import VectorGGM
        >>> incomes = np.random.default_rng(0).lognormal(size=(200, 4))
        >>> VectorGGM(incomes).fit().choices
        {'rank': True}
        """
        return {choice.option: copy.copy(choice.value) for choice in choices_of(self._record)}

    @property
    def notes(self) -> list[Message]:
        """Caveats about these results, each with what to do. `summary` prints them too.

        Each is a string that also has a ``code``, and the key of its ``axis`` or None.
        """
        restricted = [
            Note.RESTRICTED(
                f"Only {counted(x.n_tests, 'pair')} of the {x.axis.whole} were tested. The "
                "false discovery rate holds if they were chosen before the results were seen.",
                axis=key,
            )
            for key, x in self.axes.items()
            if x._statistics.tested is not None
        ]
        return restricted + self._notes()

    def _notes(self) -> list[Message]:
        notes = notes_on(self._estimate, [graph.n_edges for graph in self._unrestricted])
        return [*notes, *(note for graph in self.axes.values() for note in sign_note(graph))]

    def summary(self, *, max_edges: int = 10) -> "Summary":
        """Summarise the sample, each axis's tests, its strongest edges, and the notes.

        The strongest edges are those whose partial correlations are largest in size, as in figures.
        A comparison lists the clearest differences, which have the largest statistics.

        Parameters
        ----------
        max_edges : int, default 10
            How many edges, or differences, of each axis to list.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        from mggmfdr._results.escaping import EscapingSummary  # statsmodels is slow to import

        tables = sections(self, checks.integer("max_edges", max_edges, least=0))
        return EscapingSummary(tables, self.notes)

    def methods(self) -> str:
        """Write a paragraph for the methods section of a paper, with its references.

        It says what this fit really did. Add how the data were collected and cleaned, and any of
        the `notes` that you did not act on.

        Returns
        -------
        str

        Examples
        --------
        >>> from mggmfdr import VectorGGM, simulate
        >>> data = simulate.sample(200, [[1]], simulate.band_graph(6), rng=0)[:, 0]
        >>> VectorGGM(data).fit().methods().split(". ")[1]
        'We analysed 200 observations'
        """
        return methods_text(self._record, list(self.axes.values()), self.correction, self.alpha)

    def save(self, path: str | os.PathLike[str] | BinaryIO) -> None:
        """Write the results to one file, which `mggmfdr.load` opens in this or any later release.

        The file holds no pickle and none of the data. It replaces an existing file only once it
        is complete.

        Parameters
        ----------
        path : str, path or binary file
            Used as given; ``.mggm`` is the customary suffix.

        Examples
        --------
        >>> from mggmfdr import MatrixGGM, simulate
        >>> data = simulate.sample(50, simulate.hub_graph(30), simulate.band_graph(4), rng=0)
        >>> results = MatrixGGM(data, col_names=list("abcd")).fit(method="auto", alpha=0.01)
        >>> results.save("fit.mggm")
        >>> import mggmfdr
        >>> mggmfdr.load("fit.mggm").cols.n_edges
        5
        """
        with (
            replacing(path)
            if isinstance(path, str | os.PathLike)
            else contextlib.nullcontext(path) as file
        ):
            archive.write(file, self._state)

    def plot(
        self,
        axis: Hashable = None,
        *,
        all: bool = False,
        pos: Any = None,
        max_labels: int = 70,
        max_edges: int | None = MOST_EDGES,
        min_strength: float = 0.0,
        node_groups: Any = None,
        layout: str | None = None,
        colors: Any = None,
    ) -> "Figure":
        """Draw the graphs side by side. Those of series share a layout.

        A comparison has a row for each graph: the groups' own, and then the pairs that differ, on
        one layout and one scale. If none differs, the last panel shows the largest differences with
        their intervals. For a regression, the graphs are those at its two `levels`.

        Parameters
        ----------
        axis : str, optional
            The key of the one graph to draw, such as "rows".
        all, pos, max_labels, max_edges, min_strength, node_groups, layout, colors
            As in `Graph.plot_graph`. `pos` and `node_groups` need graphs with the same nodes.

        Returns
        -------
        matplotlib.figure.Figure
        """
        graphs = [
            x for x in (self.axes.values() if axis is None else [self.axes[axis]]) if x.n_tests
        ]
        if not graphs:
            raise Refusal.NO_PAIRS(
                "An axis of length 1 has no pairs, so there is no network to draw."
            )
        if (pos is not None or node_groups is not None) and len({x.axis.noun for x in graphs}) > 1:
            raise Refusal.BAD_OPTION(
                "pos and node_groups describe the nodes of one axis, so draw one of "
                f"{listed(self.axes)} by itself."
            )
        # The graphs of a family have their nodes in the same places.
        families: list[list[Graph]] = (
            [[*graphs]] if self.model == "series" else [[x] for x in graphs]
        )
        names = []
        if self._comparison is not None:
            fits = cast("ComparisonResults", self).results.values()
            families = [
                [*(fit.axes[x.axis.key] for fit in fits), *[x] * bool(x.n_edges)] for x in graphs
            ]
            texts = short_texts(self._comparison.levels)
            names = [
                *group_names(self._comparison, texts),
                textwrap.fill(contrast_label(self._comparison, texts), 45),
            ]
        options, drawings, faint = PlacementOptions(pos, layout), [], checks.flag("all", all)
        for family in families:
            edges = [graph._shown(max_edges, min_strength, colors, faint) for graph in family]
            drawings.append(
                GraphDrawing.of(family[0].axis, edges, options, max_labels, node_groups)
            )

        width = len(names or graphs)
        rows = panels(len(graphs) if names else 1, width, panel_size(drawings, width))
        rows = rows if len(rows) == len(families) else [[ax] for ax in rows[0]]
        for row, family, drawing, tests in zip(rows, families, drawings, graphs, strict=False):
            for k, (graph, drawn) in enumerate(zip(family, drawing.graphs, strict=True)):
                title = graph._heading(count := drawn.count(graph._edge_noun))
                if names:
                    title = f"{names[k]}:{' ' if len(names[k] + count) < 42 else chr(10)}{count}"
                    title = title if graph.axis.of_table else f"{graph._heading()}\n{title}"
                drawing.draw(row[k], title, drawn, drawing.graphs if names else ())
            if names and not tests.n_edges:
                tests._plot_intervals(row[-1], 0.05, None, colors, names[-1])
        for row, drawing in zip(rows, drawings, strict=True):
            drawing.label(row[: len(drawing.graphs)])
        return cast("Figure", rows[0][0].figure)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._state

    def __repr__(self) -> str:
        counts = ", ".join(f"{x.n_edges} {x.axis.qualified('edges')}" for x in self.axes.values())
        return f"<{type(self).__name__}: {self.method}, alpha={self.alpha:.3g}, {counts}>"


class MatrixGGMResults(Results[AxisResults]):
    """The row, column and joint graphs at one level. Made by `MatrixGGM.fit` and by `load`.

    Attributes
    ----------
    joint_alpha : float or None
        The target that `alpha` was derived from, if there was one.
    cov_type : str
        The variance that was used. `Results` has the other members.
    nobs : int
        The number of observations analysed, after dropping and differencing.
    effective_nobs : float
        Under ``cov_type="robust"``, how many independent Gaussian observations they are worth.
        Otherwise `nobs`.
    n_dropped : int
        The number of incomplete observations dropped.
    missing_share : float
        The share of the analysed cells that are missing.
    exog_names : list of str
        The covariates that were regressed out, each categorical one with its number of levels.
    latent : list of str
        The nodes that were taken as coarse readings of normal variables.
    source : list of str
        The summary's sentences on what was read, and what of it was not analysed.
    n_groups : int or None
        Under the jackknife, the number of groups, blocks or single observations.
    block_length : int or None
        The length of its blocks, whether given or chosen; None if it has no blocks.
    """

    @cached_property
    def joint(self) -> "JointResults":
        """The graph of the cells."""
        _require_both(self._estimate)
        return JointResults(self.rows, self.cols, self.alpha)


class TensorGGMResults(Results[AxisResults]):
    """The graph of each tested axis at one level. Made by `TensorGGM.fit` and by `load`.

    `axes` holds an `AxisResults` under each tested axis's name. The other attributes are those of
    `MatrixGGMResults`, but there is no joint graph.
    """


class VectorGGMResults(Results[AxisResults]):
    """The graph of a plain table at one level. Made by `VectorGGM.fit` and by `load`.

    `graph` has the tests. The other attributes are those of `MatrixGGMResults`.
    """


class SeriesGGMResults(Results[AxisResults]):
    """The graphs of some series at one level. Made by `SeriesGGM.fit` and by `load`.

    They are `within`, `lagged` and `between`, as far as the data could give them.

    Attributes
    ----------
    lags : int
        As given to `SeriesGGM.fit`.
    n_subjects, nobs : int
        The subjects, and their occasions, that the graphs within subjects rest on.
    n_dropped : int
        The number of occasions that were left out for lacking some of their values.
    exog_names : list of str
        The covariates, each categorical one with its number of levels.
    n_groups : int
        The number of subjects, groups or blocks that the jackknife left out in turn.
    block_length : int or None
        The length of its blocks, if it has any.
    """

    def _set_attributes(self) -> None:
        super()._set_attributes()
        assert self._estimate.series is not None
        self.lags, self.n_subjects = self._estimate.series.lags, self._estimate.series.n_subjects


class ComparisonResults(Results[AxisComparison]):
    """Which partial correlations differ between groups. Made by `compare` and by `load`.

    Attributes
    ----------
    by : str or None
        The name of what tells the groups apart, if it has one.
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
    """

    def _set_attributes(self) -> None:
        record = cast("Comparison", self._record)
        self.levels, self.adjust = tuple(record.levels.tolist()), tuple(record.adjust)
        self.by, self.on, self.n_paired = record.by, record.on, record.n_paired
        fits = (results_of(x, self.correction, self.alpha) for x in record.estimates)
        self.results = dict(zip(self.levels, fits, strict=True))
        self.global_pvalue = combined_pvalue(graph.global_pvalue for graph in self.axes.values())
        weights = zip(self.levels, record.contrasts[0].tolist(), strict=True)
        self.contrast = dict(weights) if len(record.contrasts) == 1 else None

    def _notes(self) -> list[Message]:
        """List once the notes that all the groups share, and then the others with their group."""
        by_group = [fit._notes() for fit in self.results.values()]
        shared = [note for note in by_group[0] if all(note in notes for notes in by_group)]
        return in_priority_order([*self._record.notes, *shared]) + [
            note._within(f"{'At' if self.on else 'In the group'} {quoted(level)}")
            for level, notes in zip(self.levels, by_group, strict=True)
            for note in notes
            if note not in shared
        ]

    def __repr__(self) -> str:
        counts = " and ".join(
            f"{x.n_edges} {x.axis.qualified('pairs')}" for x in self.axes.values()
        )
        names, verb = [*map(quoted, self.levels)], "change" if self.on else "differ"
        question = " against ".join(names) if len(names) == 2 else listed(self.levels)
        question = f"on {quoted(self.on)}" if self.on else question
        return f"<{type(self).__name__}: {question}, alpha={self.alpha:.3g}, {counts} {verb}>"


class RegressionResults(ComparisonResults):
    """Which partial correlations change with a covariate. Made by `regress` and by `load`.

    Attributes
    ----------
    axes : dict of AxisRegression
        The tests of each graph's slopes. They are also attributes, as in `ComparisonResults`.
    on : str
        The covariate's name.
    adjust : tuple of str
        The names of the covariates that were held fixed.
    levels : tuple
        A low and a high value of the covariate, usually its 16th and 84th percentiles.
    results : dict
        For each of those, the graphs that the regression predicts there.
    global_pvalue : float or None
        The p-value for the hypothesis that no link changes.
    """


class JointResults:
    """The Kronecker product of the row graph and the column graph.

    Two cells are joined if their rows are the same or joined, and so are their columns.

    Attributes
    ----------
    n_edges : int
        The number of edges, each counted once.
    alpha_prime : float
        The paper's α′: the estimated false discovery proportion among them.
    """

    def __init__(self, rows: AxisResults, cols: AxisResults, alpha: float) -> None:
        self._axes = rows, cols
        counts = rows.n_edges, cols.n_edges, len(rows.labels), len(cols.labels)
        self.n_edges: int = joint_edge_count(*counts)
        self.alpha_prime = float(alpha_prime(alpha, *counts))

    def adjacency(self) -> sparse.csr_array:
        """Return the adjacency matrix of the cells.

        Returns
        -------
        scipy.sparse.csr_array of shape (pq, pq)
            Boolean and symmetric, with an empty diagonal. Cell (i, j) has index i·q + j.
        """
        require_memory(
            6 * self.n_edges,
            f"A joint network of {self.n_edges:,} edges",
            "Work with rows.adjacency and cols.adjacency, whose Kronecker product it is.",
        )
        # True diagonals join the cells that share a row or a column.
        rows, cols = (
            sparse.csr_array(matrix_of(axis._reject, len(axis.labels), True)) for axis in self._axes
        )
        joint = sparse.csr_array(sparse.kron(rows, cols, format="csr"), dtype=bool)
        joint.setdiag(False)
        joint.eliminate_zeros()
        return joint

    def __repr__(self) -> str:
        return f"<JointResults: {self.n_edges} edges, alpha_prime={self.alpha_prime:.3g}>"


def _require_both(estimate: Estimate | Comparison) -> None:
    if not isinstance(estimate, Estimate) or estimate.model != "matrix":
        raise Refusal.BAD_OPTION("Only a fit of matrices has a joint network.")
    if estimate.restrictions:
        raise Refusal.NOT_TESTED("The joint network needs the tests of all the pairs.")
    if estimate.untested:
        reason = estimate.untested[0].reason
        raise Refusal.NOT_TESTED("The joint network needs both axes.", "{}", reason)


def results_of(record: Estimate | Comparison, *level: Any) -> Any:
    """Return the results of the class that belongs to a `record`, at this correction and level."""
    if isinstance(record, Comparison):
        return (RegressionResults if record.on else ComparisonResults)(record, *level)
    classes = {
        "table": VectorGGMResults,
        "matrix": MatrixGGMResults,
        "tensor": TensorGGMResults,
        "series": SeriesGGMResults,
    }
    return classes[record.model](record, *level)


def results_at(
    record: Estimate | Comparison, correction: str, alpha: float, joint_alpha: float | None
) -> Any:
    """Return the results at `alpha`, or at the level of each axis that meets any `joint_alpha`."""
    if joint_alpha is not None:
        _require_both(record)
        axes = estimates_of(record)[0].axes
        pvalues, sizes = [x.statistics.pvalues for x in axes], [x.axis.size for x in axes]
        alpha = alpha_for_joint(joint_alpha, pvalues, correction, *sizes)
    return results_of(record, correction, alpha, joint_alpha)


def warned(results: Any) -> Any:
    """Return new `results`, after issuing as warnings the notes that must not be missed."""
    # Until now, a comparison might have used the columns that were passed over.
    for note in results._estimate.notes:
        if note.code == Note.PASSED_OVER.code:
            warn(note)
    for note in dependence_note(results._estimate):
        warn(note)
    return results


def load(path: str | os.PathLike[str] | BinaryIO) -> "MatrixGGMResults | Any":
    """Open results written by their `save` method.

    Parameters
    ----------
    path : str, path or binary file
        The file.

    Returns
    -------
    results of a fit, ComparisonResults or RegressionResults
        Whichever was saved.

    Raises
    ------
    ValueError
        If the file is truncated, is something else, or comes from a newer release.
    """
    if not isinstance(path, str | os.PathLike):
        return results_of(*archive.read(path, "The saved fit"))
    with Path(path).expanduser().open("rb") as file:
        return results_of(*archive.read(file, str(path)))
