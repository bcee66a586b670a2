"""The model of series: subjects × time × nodes."""

import copy
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mggmfdr._choices.series import chosen
from mggmfdr._core.multiple import checked_correction
from mggmfdr._input.files.options import FileOptions
from mggmfdr._input.layout import Columns, Keys, Layout, as_list, header_roles
from mggmfdr._input.paths import read_cube
from mggmfdr._input.series.split import as_recordings, with_subjects
from mggmfdr._input.table import Table
from mggmfdr._input.tables import pivot
from mggmfdr._messages.choice import AUTO, is_off, left_open
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.foreign import numerical_errors, reading_errors
from mggmfdr._messages.kinds import Refusal, collect_warnings
from mggmfdr._messages.labels import counted
from mggmfdr._models.base import MakeAnalysis, Model
from mggmfdr._models.reading import layout_of, noted
from mggmfdr._prepare.coarse import CoarseNodes
from mggmfdr._prepare.sets import ComparisonSpec, Sets
from mggmfdr._results.comparison import ComparisonResults
from mggmfdr._results.regression import RegressionResults
from mggmfdr._results.series import SeriesGGMResults
from mggmfdr._series.analysis import SeriesAnalysis
from mggmfdr._series.complete_cases import read_series_data, with_rhythm, with_trend
from mggmfdr._series.data import SeriesData
from mggmfdr._series.moments import SubjectMoments
from mggmfdr._support import checks
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress

_NODES = ("node", "cols")  # by which an option may name the axis, as for a matrix


class SeriesGGM(Model):
    """Graphs of nodes that were measured at many occasions in each subject, as in scans or diaries.

    Each subject has means of its own, and one subject's occasions have nothing to do with
    another's. The fit tells apart what goes together within subjects, what predicts what over time,
    and what goes together between subjects. None of this is in Chen and Liu's paper.

    The fit sets the options that are left at "auto" by itself, and lists them in
    ``results.choices``. Give any other value to decide for yourself, or False to rule one out.

    Parameters
    ----------
    data : list, dict or array_like
        For each subject, an array or table with a row for each occasion and a column for each node;
        their lengths may differ. Or one such series alone, or a 3-D array of shape (subjects, time,
        nodes). Tables are aligned by their columns, and an index of times shows skipped occasions.
        So does a row of NaN. An occasion that lacks some nodes is left out. Arrays are not copied,
        so they must not change between building the model and fitting it.
    time_axis : int, optional
        The axis of each series, or of the 3-D array, along which time runs. By default it is a
        dimension whose name says so, or else the one before the nodes; there is then a warning if
        the data suggest otherwise.
    subject_axis : int, optional
        The axis of a 3-D array that counts the subjects; by default the first.
    node_names : sequence or dict, optional
        Unique labels, which replace any that `data` has. A dict gives each present label's new
        name.
    nodes, exclude : label or list of labels, optional
        The labels of the only nodes to analyse, in this order, or of those to leave out.
    scale : {"auto", "node", None}, default "auto"
        "node" gives each node of each subject unit variance, so that all subjects count alike
        whatever their units. The graph between subjects keeps the units. "auto" does that if the
        subjects' scales differ widely.
    groups : array_like, Series, name or list of names, optional
        A label for each subject, such as its family, or the person whose session it is. The
        jackknife leaves out a whole group at a time.
    exog : array_like, DataFrame, list, dict, name or list of names, optional
        Covariates to regress out. Those that change over time, such as motion, come as a list with
        an array or table for each subject. The subjects' own, such as age, come with a value for
        each subject, and affect only the graph between subjects. A dict by covariate can hold both
        kinds, and for a long table you can name columns of either. Text and categoricals become
        dummies, and so does a column that is named as ``"C(beep)"``.
    rank : bool or "auto", default "auto"
        Replace each node by its normal scores, which allow for the subjects' different means.
        "auto" does that if some are clearly not normal. "node" and "cols" mean the same as True.
    na_values : scalar, list or dict, optional
        More codes for a missing value, such as -999; or a dict of them by column. An empty list
        says that values which look like such codes are real.
    latent : "auto", bool or list, default "auto"
        The nodes that are coarse readings of normal variables, such as ratings, as in `VectorGGM`.
        The graphs within subjects are then those of the latent variables, and the graph between
        subjects stays that of the mean ratings. With 20 occasions or more, each subject has
        thresholds of its own. Shorter series share those of each wave, which needs 30 subjects, at
        most one lag, and no `scale`, `rhythm` or trend of their own.
    subjects : array_like, Series or name, optional
        The subject of each series, if some have several. Those are then its runs. Each run has a
        level of its own, and under `scale` a scale, and no lag joins two of them. The jackknife
        leaves out whole subjects. For files with BIDS names, give "sub". Other options may then
        have a value for each run or for each subject.
    trend : int, "shared", list or "auto", default "auto"
        "shared" fits a mean for each occasion, which the subjects share. That removes their common
        trends, rhythms and stimuli. With irregular dates, the means are by the day of the study,
        the weekday and the hour. A number is the degree of a polynomial in time that is fitted to
        each node of each series: 1 for a straight line. ``["shared", 1]`` does both.
    rhythm : name, int, list, None or "auto", default "auto"
        A column such as "beep", "time of day" for time stamps, or a period in occasions. Each
        series gets a mean of its own for each phase.
    diff : bool or "auto", default "auto"
        Analyse the changes from one occasion to the next. "auto" does that only for fewer than five
        series that wander, in a fit without lags.
    drop_redundant : bool or "auto", default "auto"
        Leave out nodes that never vary within a subject, or do in only one, and copies of others.

    Attributes
    ----------
    subject_names, node_names : pandas.Index
        The labels.
    nobs : int
        The number of complete occasions, in all subjects.
    n_dropped : int
        The number of occasions that are left out for lacking some of their values.

    Raises
    ------
    ValueError, TypeError
        For data that cannot be analysed; the message names the subjects or nodes at fault.

    Examples
    --------
    Each node of these 40 subjects predicts itself, and `a` predicts `b`.

    >>> import numpy as np
    >>> from mggmfdr import SeriesGGM, simulate
    >>> lagged = np.array([[0.3, 0.3, 0], [0, 0.3, 0], [0, 0, 0.3]])
    >>> data = simulate.sample_series(40, 50, np.eye(3), lagged, rng=0)
    >>> results = SeriesGGM(data, node_names=list("abc")).fit(lags=1, alpha=0.01)
    >>> results.lagged.adjacency.astype(int)
       a  b  c
    a  1  1  0
    b  0  1  0
    c  0  0  1
    """

    def __init__(
        self,
        data: Any,
        *,
        time_axis: int | None = None,
        subject_axis: int | None = None,
        node_names: Iterable[Hashable] | None = None,
        nodes: Columns = None,
        exclude: Columns = None,
        scale: str | None = "auto",
        groups: Any = None,
        exog: Any = None,
        rank: bool | str | None = "auto",
        na_values: Any = None,
        latent: Any = "auto",
        subjects: Any = None,
        trend: int | str | Sequence[int | str] = "auto",
        rhythm: int | str | Sequence[int | str] | None = "auto",
        diff: int | str = "auto",
        drop_redundant: bool | str = "auto",
    ) -> None:
        is_open = left_open(
            scale=scale,
            rank=rank,
            trend=trend,
            rhythm=rhythm,
            diff=diff,
            drop_redundant=drop_redundant,
        )
        scaled = not is_off(scale) and bool(checks.choice("scale", scale, (AUTO, "node")))
        ranked = not is_off(rank) and (rank in _NODES or checks.flag("rank", rank))
        self._may_drop = "drop_redundant" in is_open or checks.flag(
            "drop_redundant", drop_redundant
        )
        if (diff := checks.degree("diff", diff)) > 1:
            raise Refusal.BAD_OPTION("", "For series, {diff} must be 'auto', 0 or 1, not {}.", diff)
        layout = layout_of({"nodes": nodes, "exclude": exclude, "na_values": na_values})
        are_related = subjects is not None or groups is not None
        with numerical_errors(), collect_warnings(quietly=False) as notes, Workers(1):
            with reading_errors("data"):
                recordings = as_recordings(
                    data, layout, time_axis, subject_axis, node_names, are_related
                )
            recordings = with_subjects(recordings, subjects, groups)
            complete = read_series_data(recordings, groups, exog)
            complete = with_rhythm(with_trend(complete, trend), rhythm)
        latent = recordings.nodes.key if isinstance(latent, str) and latent in _NODES else latent
        self.subject_names, self.node_names = recordings.subject_names, recordings.nodes.labels
        self.nobs, self.n_dropped = int(complete.counts.sum()), complete.n_dropped
        data = replace(complete, notes=[*notes, *complete.notes], open=is_open)
        data = replace(data, scale=scaled, ranked=ranked)
        with numerical_errors():
            moments = self._moments_of(data.differenced() if diff else data)
        coarse = CoarseNodes.chosen(latent, [complete.nodes], complete.values_for_categories)
        self._moments = replace(moments, data=replace(moments.data, latent=coarse))

    def _moments_of(self, data: SeriesData) -> SubjectMoments:
        """Return the moments, without any constant nodes if they may be left out."""
        try:
            return SubjectMoments.of(data)
        except MGGMValueError as refusal:
            return SubjectMoments.of(self._without_redundant(data, refusal))

    def _without_redundant(self, data: SeriesData, refusal: MGGMValueError) -> SeriesData:
        """Leave out the nodes that a `refusal` names as redundant, or else raise it."""
        labels: Any = getattr(refusal, "redundant", ())
        is_sure = "drop_redundant" not in data.open or getattr(refusal, "is_plain", True)
        if not (self._may_drop and is_sure and 0 < len(labels) < data.nodes.size):
            raise refusal
        return data.without_nodes(labels)

    def _after(self, refusal: MGGMValueError, method: str) -> "SeriesGGM":
        model = copy.copy(self)
        model._moments = self._moments_of(self._without_redundant(self._moments.data, refusal))
        return model

    @classmethod
    def from_long(
        cls,
        frame: Any,
        *,
        subject: Columns = None,
        time: Columns = None,
        series: Columns = None,
        value: Columns = None,
        node: Columns = None,
        strip_flags: bool = False,
        wide: str | None = None,
        runs: Columns = None,
        **options: Any,
    ) -> "SeriesGGM":
        """Build the model from a table with a row for each occasion, such as a diary.

        The order of the lines does not matter. A skipped occasion needs no line.

        Parameters
        ----------
        frame : pandas or polars DataFrame
            The table. Keys may be columns or named levels of its index.
        subject : label or list of labels, optional
            The column that tells the subjects apart. Without it there is a single subject.
        time : label or list of labels
            The columns that put a subject's occasions in order, such as ``["day", "beep"]``. No
            lag spans an interval of more than 1.5 times the usual one.
        series : label or list of labels, optional
            The columns that mark separate stretches, which no lag spans: "day", to stop at each
            night. An empty list (or False) says that the keys of `time` join end to end.
        value : label or list of labels, optional
            The nodes' columns. By default, all the numeric columns that have no other role.
        node : label or list of labels, optional
            For a table with one value per row, the column that names its node.
        strip_flags : bool, default False
            Remove letters after a value, as in "54.4 p".
        wide : str, optional
            For a table with a row for each subject, the pattern of the columns' names, such as
            ``"{node}_{time}"``. `subject` is then optional, and `time` is left out.
        runs : label or list of labels, optional
            The columns that tell a subject's runs or sessions apart. Unlike the stretches of
            `series`, each has a level of its own, as under the option `subjects`.
        **options
            As for `SeriesGGM`: `exclude`, `groups`, `exog` and so on.

        Returns
        -------
        SeriesGGM

        Examples
        --------
        >>> from statsmodels.datasets import grunfeld
        >>> from mggmfdr import SeriesGGM
        >>> panel = grunfeld.load_pandas().data
        >>> SeriesGGM.from_long(panel, subject="firm", time="year", scale="node")
        <SeriesGGM: 11 subjects, 220 occasions of 3 nodes>
        """
        keys = Keys.checked(subject, time, series, runs)
        if wide is None:
            keys.require_time()
        layout = series_layout(keys, node, value, wide, strip_flags, options)
        return cls(noted(lambda: pivot(Table.of(frame), layout), "The table"), **options)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        subject: Columns = None,
        time: Columns = None,
        series: Columns = None,
        value: Columns = None,
        node: Columns = None,
        strip_flags: bool = False,
        sep: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        variable: str | None = None,
        skip_lines: int | Sequence[int] | None = None,
        header: bool | None = None,
        wide: str | None = None,
        runs: Columns = None,
        **options: Any,
    ) -> "SeriesGGM":
        """Build the model from a file, or from a folder with a file for each subject.

        Parameters
        ----------
        path : str or path
            A long table or an array, in any format that `MatrixGGM.from_file` reads. Or a folder,
            or a pattern such as ``"scans/*.tsv"``, whose files each hold one subject's occasions
            × nodes, with or without a header. Their values wait in a temporary file. The keys of
            BIDS names, such as sub and ses, can be named in `subjects`, `groups` and `by`.
        subject, time, series, value, node, strip_flags, wide, runs
            As in `from_long`. In a file that holds one subject, the lines are consecutive
            occasions unless `time` is given.
        sep, decimal, encoding, sheet, variable, skip_lines, header
            As in `MatrixGGM.from_file`.
        **options
            As for `SeriesGGM`: `time_axis`, `scale`, `groups`, `exog` and so on.

        Returns
        -------
        SeriesGGM
        """
        keys = Keys.checked(subject, time, series, runs)
        if wide is None and (keys.every or node is not None):
            keys.require_time()
        layout = series_layout(keys, node, value, wide, strip_flags, options)
        file = FileOptions(sep, decimal, encoding, sheet, variable, skip_lines, header)
        read = partial(
            read_cube, Path(path).expanduser(), layout, file, options.get("subject_axis")
        )
        return cls(noted(read, path), **options)

    def fit(
        self,
        *,
        lags: int = 0,
        alpha: float = 0.1,
        method: str = "auto",
        correction: str = "fdr_bh",
        block_length: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        latent_weight: float | None = None,
    ) -> SeriesGGMResults:
        """Test every pair of nodes within subjects, over time, and between subjects.

        Parameters
        ----------
        lags : int, default 0
            How many earlier occasions predict each one. With 1 or more there is a lagged graph,
            and the graph within subjects is that of what the past does not explain. With 1, short
            panels get an estimator of their own, which needs only three waves.
        alpha : float, default 0.1
            The false discovery rate of each graph.
        method : {"auto"}, default "auto"
            Series have only this one, whose variances come from the jackknife.
        correction : str, default "fdr_bh"
            Any method of ``statsmodels.stats.multitest.multipletests``, or of R's ``p.adjust``.
        block_length : int, optional
            Makes the jackknife leave out blocks of so many occasions, and not subjects. With fewer
            than five subjects it does that anyway, by default with about √n blocks of √n.
        n_jobs, progress, latent_weight
            As in `MatrixGGM.fit`.

        Returns
        -------
        SeriesGGMResults
        """
        alpha, correction = checks.level("alpha", alpha), checked_correction(correction)
        return SeriesGGMResults(self._fit(locals()), correction, alpha)

    def compare(
        self,
        by: Any,
        levels: Sequence[Hashable] | None = None,
        alpha: float = 0.1,
        *,
        lags: int = 0,
        method: str = "auto",
        correction: str = "fdr_bh",
        block_length: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        contrast: Mapping[Any, float] | None = None,
        latent_weight: float | None = None,
        adjust: Any = None,
    ) -> ComparisonResults:
        """Test which partial correlations differ between groups of subjects, or of occasions.

        Parameters
        ----------
        by : array_like, Series or name
            Each subject's group, such as its arm. If the group changes within subjects, as from
            before a treatment to after it, or within `groups`, the comparison is paired. With
            several columns, the label of a group is a tuple.
        levels : sequence of labels, optional
            The sets to compare; by default all the labels of `by`, in sorted order. With two, a
            difference is the first less the second. With more, each pair of nodes is tested for any
            difference among them.
        alpha : float, default 0.1
            The false discovery rate among each graph's differences.
        lags, method, correction, block_length, n_jobs, progress
            As in `fit`.
        contrast : dict, optional
            In place of `levels`, a weight for each group. The weights must add up to zero, as
            ``{"low": -1, "middle": 0, "high": 1}`` does. Groups that it does not name are left out.
        latent_weight : float, optional
            As in `fit`. By default, the greatest weight that every group can bear.
        adjust : array_like, DataFrame or names, optional
            Covariates whose effects on the links are held fixed, given as `exog` is. Each group's
            graph is then predicted at their overall means. For one that changes within a series,
            such as motion, the mean of each series is taken.

        Returns
        -------
        ComparisonResults
            With `within`, `lagged` and `between`, as far as all the groups have them.
        """
        return self._compare(locals())

    def regress(
        self,
        on: Any,
        *,
        adjust: Any = None,
        alpha: float = 0.1,
        lags: int = 0,
        method: str = "auto",
        correction: str = "fdr_bh",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> RegressionResults:
        """Test which partial correlations change with a covariate, such as age or severity.

        Each link is taken to be linear in the covariates, on the scale of Fisher's z. Their effects
        on the nodes' variances, and on the subjects' means, are removed first.

        Parameters
        ----------
        on : array_like, Series or name
            A number for each subject, or for each of their runs.
        adjust, alpha, lags, method, correction, n_jobs, progress
            As in `compare`.

        Returns
        -------
        RegressionResults
            With `within`, `lagged` and `between`, as far as the data can give them.
        """
        return self._compare(locals())

    def _analysis(self, arguments: Mapping[str, Any]) -> MakeAnalysis:
        checks.choice("method", arguments["method"], ("auto",))
        lags = checks.integer("lags", arguments["lags"], least=0)
        block_length = checks.optional_count("block_length", arguments.get("block_length"))
        weight = checks.optional_share("latent_weight", arguments.get("latent_weight"))

        def analysis(sets: Sets | None, workers: Workers, progress: Progress) -> SeriesAnalysis:
            moments = chosen(self._moments, sets, lags)
            return SeriesAnalysis.of(moments, lags, block_length, weight, sets, workers, progress)

        return analysis

    def _sets(self, spec: ComparisonSpec, method: str) -> Sets:
        return self._moments.data.sets(spec)

    def __repr__(self) -> str:
        subjects = counted(len(self.subject_names), "subject")
        nodes = counted(len(self.node_names), "node")
        return f"<SeriesGGM: {subjects}, {counted(self.nobs, 'occasion')} of {nodes}>"


def series_layout(
    keys: Keys, node: Columns, value: Columns, wide: Any, strip_flags: bool, options: dict[str, Any]
) -> Layout:
    """Return the layout of a table with a line for each occasion, or if `wide` for each subject."""
    if as_list(node) and len(as_list(value)) != 1:
        raise Refusal.BAD_OPTION(
            "", "With {option:node}, {value} must name the one column of numbers."
        )
    roles: dict[str, Any] = {
        "keys": [keys.every, [], as_list(node)],
        "across": [] if as_list(value) else [2],
    }
    if wide is not None:
        roles |= header_roles(wide, {"time": 1, "node": 2})
        if sorted(roles["across"]) != [1, 2] or not isinstance(wide, str):
            cause = f"wide must be a pattern of names such as '{{node}}_{{time}}', not {wide!r}."
            raise Refusal.BAD_OPTION(cause)
        if keys.time or keys.series or as_list(node):
            raise Refusal.BAD_OPTION("", "With {wide}, leave out {time}, {series} and {node}.")
    return layout_of(options, value, series=keys, strip_flags=strip_flags, **roles)
