"""The model of series: subjects × time × nodes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from mggmfdr._inference.pipeline import Analysis
from mggmfdr._input.cube import Cube
from mggmfdr._input.files.header import Reading
from mggmfdr._input.layout import Columns, Keys, Layout, header_roles
from mggmfdr._input.paths import read_cube
from mggmfdr._input.series.split import as_recordings, with_subjects
from mggmfdr._input.table import Table
from mggmfdr._models.base import Model, layout_of
from mggmfdr._prepare.coarse import CoarseNodes
from mggmfdr._results.results import SeriesGGMResults
from mggmfdr._series.analysis import SeriesAnalysis
from mggmfdr._series.moments import read_series_data, usable_moments, with_rhythm, with_trend
from mggmfdr._support import checks
from mggmfdr._support.threads import Workers
from mggmfdr.labels import as_list, counted
from mggmfdr.messages import Refusal, collect_warnings, is_off, numerical_errors, reading_errors
from mggmfdr.options import FitOptions, Question, Roles, option

if TYPE_CHECKING:
    from typing_extensions import Self

_NODES = ("node", "cols")  # by which an option may name the axis, as for a matrix


@dataclass(eq=False, repr=False, kw_only=True)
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

    time_axis: int | None = option(None, "the axis of an array along which time runs", "K", int)
    subject_axis: int | None = option(None, "the axis of a 3-D array's subjects", "K", int)
    subjects: Any = option(
        None, "whose run each series is: sub for BIDS names, or a column", "COL..."
    )
    node_names: Any = None

    def __post_init__(self, data: Any) -> None:
        scaled, may_drop = self._is_scaled("node"), self._may_drop
        ranked = not is_off(self.rank) and (self.rank in _NODES or checks.flag("rank", self.rank))
        if (diff := checks.degree("diff", self.diff)) > 1:
            raise Refusal.BAD_OPTION("", "For series, {diff} must be 'auto', 0 or 1, not {}.", diff)
        axes, layout = (self.time_axis, self.subject_axis), self._own_layout()
        are_related = self.subjects is not None or self.groups is not None
        with numerical_errors(), collect_warnings(quietly=False) as notes, Workers(1):
            with reading_errors("data"):
                recordings = as_recordings(data, layout, *axes, self.node_names, are_related)
            recordings = with_subjects(recordings, self.subjects, self.groups)
            complete = read_series_data(recordings, self.groups, self.exog)
            complete = with_rhythm(with_trend(complete, self.trend), self.rhythm)
        self.subject_names, self.node_names = recordings.subject_names, recordings.nodes.labels
        self.nobs, self.n_dropped = int(complete.counts.sum()), complete.n_dropped

        data = replace(complete, notes=[*notes, *complete.notes], open=self._open)
        data = replace(data, scale=scaled, ranked=ranked, drop_redundant=may_drop)
        with numerical_errors():
            moments = usable_moments(data.differenced() if diff else data)
        is_axis = isinstance(self.latent, str) and self.latent in _NODES
        latent = recordings.nodes.key if is_axis else self.latent
        coarse = CoarseNodes.chosen(latent, [complete.nodes], complete.values_for_categories)
        self._moments = replace(moments, data=replace(moments.data, latent=coarse))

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
    ) -> "Self":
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
        roles = Roles(
            subject=subject,
            time=time,
            series=series,
            value=value,
            node=node,
            strip_flags=strip_flags,
            wide=wide,
            runs=runs,
        )
        return cls._from_table(frame, roles, options)

    @staticmethod
    def _layout(roles: Roles, options: Mapping[str, Any]) -> Layout:
        """Return that of a table with a line for each occasion, or if wide for each subject."""
        keys = Keys.checked(roles.subject, roles.time, roles.series, roles.runs)
        node, value, wide = roles.node, roles.value, roles.wide
        if as_list(node) and len(as_list(value)) != 1:
            raise Refusal.BAD_OPTION(
                "", "With {option:node}, {value} must name the one column of numbers."
            )
        found: dict[str, Any] = {
            "keys": [keys.every, [], as_list(node)],
            "across": [] if as_list(value) else [2],
        }
        if wide is not None:
            found |= header_roles(wide, {"time": 1, "node": 2})
            if sorted(found["across"]) != [1, 2] or not isinstance(wide, str):
                cause = (
                    f"wide must be a pattern of names such as '{{node}}_{{time}}', not {wide!r}."
                )
                raise Refusal.BAD_OPTION(cause)
            if keys.time or keys.series or as_list(node):
                raise Refusal.BAD_OPTION("", "With {wide}, leave out {time}, {series} and {node}.")
        return layout_of(options, roles, series=keys, **found)

    @staticmethod
    def _read(source: Any, layout: Layout, file: Reading, options: Mapping[str, Any]) -> Cube:
        assert layout.series is not None
        if not layout.template and (layout.key_columns or isinstance(source, Table)):
            layout.series.require_time()
        return read_cube(source, layout, file, options.get("subject_axis"))

    def fit(
        self,
        *,
        lags: int = 0,
        alpha: float = 0.1,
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
        options = FitOptions(
            lags=lags,
            alpha=alpha,
            correction=correction,
            block_length=block_length,
            n_jobs=n_jobs,
            progress=progress,
            latent_weight=latent_weight,
        )
        return self._fit(options)

    def _analysis(
        self, options: FitOptions, question: Question | None, workers: Workers
    ) -> Analysis:
        return SeriesAnalysis(self._moments, options, question, workers)

    def __repr__(self) -> str:
        subjects = counted(len(self.subject_names), "subject")
        nodes = counted(len(self.node_names), "node")
        return f"<SeriesGGM: {subjects}, {counted(self.nobs, 'occasion')} of {nodes}>"
