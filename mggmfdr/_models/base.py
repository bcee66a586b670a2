"""What all models do alike: reading, a fit, a comparison, a regression and the check."""

import inspect
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import InitVar, dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from mggmfdr._inference.pipeline import Analysis, run
from mggmfdr._inference.sign_flips import check
from mggmfdr._input.attributes import columns_named, names_of_columns
from mggmfdr._input.cube import Cube
from mggmfdr._input.files.header import Reading
from mggmfdr._input.labelled import Axis, Labelled, positions_of, spelled_shape
from mggmfdr._input.layout import Layout
from mggmfdr._input.missing import MissingCodes
from mggmfdr._input.paths import read_cube
from mggmfdr._input.table import Table
from mggmfdr._prepare.design import checked_periods
from mggmfdr._prepare.prepare import prepare, with_latent
from mggmfdr._prepare.sample import PrepareOptions
from mggmfdr._results.calibration import CalibrationResults
from mggmfdr._results.results import ComparisonResults, RegressionResults, results_at, warned
from mggmfdr._separable.analysis import SeparableAnalysis
from mggmfdr._series.calendar import TIME_OF_DAY
from mggmfdr._support import checks
from mggmfdr._support.threads import Progress, Workers
from mggmfdr._typing import Result, Seed
from mggmfdr.labels import as_list
from mggmfdr.messages import (
    AUTO,
    Advice,
    Refusal,
    collect_warnings,
    is_auto,
    is_off,
    numerical_errors,
    reading_errors,
)
from mggmfdr.options import (
    MOST_TREND,
    ArrayOptions,
    CheckOptions,
    FitOptions,
    ModelOptions,
    Question,
    Roles,
)

if TYPE_CHECKING:
    from typing_extensions import Self

_OF_PLAIN_FITS = ("joint_alpha", "cov_type", "delta", "lam")


@dataclass(eq=False, repr=False)
class Model(ModelOptions, ABC):
    """A model of some `data`. Its fields are its options, and its constructor reads the data."""

    data: InitVar[Any]

    @abstractmethod
    def __post_init__(self, data: Any) -> None:
        """Check the options, and read and screen the data."""

    @staticmethod
    @abstractmethod
    def _layout(roles: Roles, options: Mapping[str, Any]) -> Layout:
        """Return what the `roles` and the model's `options` say about a table."""

    @staticmethod
    def _read(source: Any, layout: Layout, file: Reading, options: Mapping[str, Any]) -> Cube:
        """Read a path or a table."""
        return read_cube(source, layout, file, options.get("obs_axis"))

    @abstractmethod
    def _analysis(
        self, options: FitOptions, question: Question | None, workers: Workers
    ) -> Analysis:
        """Return one run of the model."""

    def _own_layout(self) -> Layout:
        codes = MissingCodes.checked(self.na_values)
        return Layout(nodes=self.nodes, exclude=self.exclude, codes=codes)

    @classmethod
    def _from_table(cls, frame: Any, roles: Roles, options: dict[str, Any]) -> "Self":
        layout = cls._layout(roles, options)
        cube = noted(lambda: cls._read(Table.of(frame), layout, Reading(), options), "The table")
        return cls(cube, **options)

    @classmethod
    def _take_roles(cls, options: dict[str, Any]) -> Roles:
        """Remove from some `options` those that `from_long` takes for the roles of columns."""
        names = inspect.signature(cls.from_long).parameters if hasattr(cls, "from_long") else ()
        given = {x: options.pop(x) for x in (*names, "strip_flags") if x in options}
        return Roles(**{"keys" if name == "axes" else name: x for name, x in given.items()})

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        sep: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        variable: str | None = None,
        skip_lines: int | Sequence[int] | None = None,
        header: bool | None = None,
        **options: Any,
    ) -> "Self":
        """Build the model from a file, or from a folder of observations or of subjects.

        Parameters
        ----------
        path : str or path
            A CSV, TSV, xlsx, Parquet, Stata, SPSS, MATLAB, npy or npz file, perhaps compressed; or
            a folder of such files, or a pattern such as ``"scans/*.tsv"``. An npy file is mapped,
            not loaded. In an npz or MATLAB file, vectors of labels may stand beside the array.
            Values that an SPSS or Stata file declares missing are missing. For series, each file
            of a folder holds one subject's occasions × nodes, and the keys of BIDS names, such as
            sub and ses, can be named in `subjects`, `groups` and `by`.
        sep, decimal, encoding, sheet : str, optional
            The delimiter, the decimal mark, the text encoding and the worksheet. Each is found
            from the file, and needed only when a message says that the file is ambiguous.
        variable : str, optional
            Which array of an npz or MATLAB file to use, if it has several.
        skip_lines : int or list of int, optional
            Lines under the header of a text file or a worksheet that are not data, counted from 1.
        header : bool, optional
            Whether the first line of a text file or a worksheet names the columns. If not, they are
            named 0, 1 and so on. It is needed only if a message says that the line could be either.
        **options
            The options of the model; `strip_flags`; and for a table, the roles of its columns, as
            in the model's ``from_long``. Letter case and stray spaces in the header do not matter.

        Returns
        -------
        the model

        Examples
        --------
        >>> from statsmodels.datasets import grunfeld
        >>> from mggmfdr import MatrixGGM
        >>> grunfeld.load_pandas().data.to_csv("firms.csv", index=False)
        >>> MatrixGGM.from_file("firms.csv", obs="year", row="firm", value=["invest", "capital"])
        <MatrixGGM: 20 observations of 11 × 2>
        """
        layout = cls._layout(cls._take_roles(options), options)
        file = Reading(
            sep=sep,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
            variable=variable,
            skip_lines=skip_lines,
            header=header,
        )
        read = partial(cls._read, Path(path).expanduser(), layout, file, options)
        return cls(noted(read, path), **options)

    def _run(
        self, task: Callable[[Analysis], Result], options: FitOptions, question: Question | None
    ) -> Result:
        with (
            numerical_errors(),
            Progress(options.progress) as progress,
            Workers(options.n_jobs, progress) as workers,
        ):
            return task(self._analysis(options, question, workers))

    def _fit(self, options: FitOptions, question: Question | None = None) -> Any:
        """Run the pipeline, and return its results at the level that was asked for."""
        record, _ = self._run(run, options, question)
        return warned(results_at(record, options.correction, options.alpha, options.joint_alpha))

    def _options(self, given: Mapping[str, Any], question: Question | None) -> FitOptions:
        """Check options that were passed on for `fit`, as far as they go with the `question`."""
        inspect.signature(cast("Any", self).fit).bind(**given)
        if question is None:
            return FitOptions(**given)
        if stray := [x for x in _OF_PLAIN_FITS if given.get(x) is not None]:
            advice = "{} does not go with a comparison or a regression."
            raise Refusal.BAD_OPTION("", advice, Advice(stray[0]))
        method = checks.choice("method", given.get("method", AUTO), (AUTO, "mle"))
        # Only a plain comparison under "auto" can do without the jackknife.
        is_plain = method == AUTO and question.adjust is None and question.on is None
        return FitOptions(**{**given, "cov_type": None if is_plain else "jackknife"})

    def compare(
        self,
        by: Any,
        levels: Sequence[Hashable] | None = None,
        alpha: float = 0.1,
        *,
        contrast: Mapping[Any, float] | None = None,
        adjust: Any = None,
        **fit_options: Any,
    ) -> ComparisonResults:
        """Test which partial correlations differ between groups of observations or subjects.

        Each group is fitted by itself, with its own means, scales, thresholds and coefficients of
        `exog`. The variances come from the jackknife. If its clusters span several groups, as
        subjects do when they are measured before and after, the comparison is paired.

        Parameters
        ----------
        by : array_like, Series or name
            Each observation's, subject's or occasion's group, given as `groups` is. With several
            columns, the label of a group is a tuple. A plain table's column is then no node.
        levels : sequence of labels, optional
            The groups to compare; by default all the labels of `by`, in sorted order. With two, a
            difference is the first less the second. With more, each pair of nodes is tested for any
            difference among them.
        alpha : float, default 0.1
            The false discovery rate among each graph's differences.
        contrast : dict, optional
            In place of `levels`, a weight for each group. The weights must add up to zero, as
            ``{"low": -1, "middle": 0, "high": 1}`` does. Groups that it does not name are left out.
        adjust : array_like, DataFrame or names, optional
            Covariates whose effects on the links are held fixed, given as `exog` is. Each group's
            graph is then predicted at their overall means. For one that changes within a series,
            such as motion, the mean of each series is taken.
        **fit_options
            The options of `fit`, except `joint_alpha`, `cov_type`, `delta` and `lam`. The `method`
            is "auto" or "mle". All groups get the estimator that the smallest allows, and by
            default the greatest `latent_weight` that each can bear.

        Returns
        -------
        ComparisonResults
            With every graph that all the groups have.

        Examples
        --------
        >>> import numpy as np
        >>> from mggmfdr import MatrixGGM, simulate
        >>> rows = simulate.band_graph(10)
        >>> before = simulate.sample(40, rows, np.eye(3), rng=0)
        >>> after = simulate.sample(40, rows, [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], rng=1)
        >>> model = MatrixGGM(np.concatenate([before, after]), col_names=["a", "b", "c"])
        >>> comparison = model.compare(["before"] * 40 + ["after"] * 40, alpha=0.01)
        >>> comparison.cols.edges()[["source", "target"]].to_numpy().tolist()
        [['a', 'b']]
        """
        question = Question(by=by, levels=levels, contrast=contrast, adjust=adjust)
        return self._fit(self._options({**fit_options, "alpha": alpha}, question), question)

    def regress(
        self, on: Any, *, adjust: Any = None, alpha: float = 0.1, **fit_options: Any
    ) -> RegressionResults:
        """Test which partial correlations change with a covariate, such as age or dose.

        Each link is taken to be linear in the covariates, on the scale of Fisher's z. Their effects
        on the nodes' means and variances are removed first.

        Parameters
        ----------
        on : array_like, Series or name
            A number for each observation, subject or run, given as `exog` is.
        adjust : array_like, DataFrame or names, optional
            Other covariates, whose effects on the links are held fixed.
        alpha : float, default 0.1
            The false discovery rate among each graph's slopes.
        **fit_options
            As in `compare`.

        Returns
        -------
        RegressionResults

        Examples
        --------
        The link of `a` and `b` grows with age.

        >>> import numpy as np
        >>> from mggmfdr import VectorGGM
        >>> rng = np.random.default_rng(0)
        >>> age, data = rng.uniform(20, 70, 2000), rng.normal(size=(2000, 4))
        >>> data[:, 1] += (age - 20) / 100 * data[:, 0]
        >>> results = VectorGGM(data, node_names=list("abcd")).regress(age, alpha=0.01)
        >>> results.graph.edges()[["source", "target", "slope"]].round(2)
          source target  slope
        0      a      b   0.01
        """
        question = Question(on=on, adjust=adjust)
        return self._fit(self._options({**fit_options, "alpha": alpha}, question), question)

    def check_calibration(
        self, *, rng: Seed = None, replications: int | None = None, **fit_options: Any
    ) -> CalibrationResults:
        """Check whether a fit keeps its level on these very data.

        A random half of a graph's nodes has its sign flipped at random, a whole group at a time,
        which makes every pair across the two halves a true null. The data are then fitted again,
        and the nulls that are rejected are counted. Without `groups`, series are flipped by subject
        or by block, as their jackknife leaves them out. Other observations are flipped in blocks if
        they are serially dependent, and singly if not.

        The refits keep the choices that the fit made. The check tests the variances. It cannot see
        a bias, such as that from an axis with too many nodes for its samples, or from a graph that
        is too dense.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            The seed or generator.
        replications : int, optional
            The number of refits for each graph. By default 20, or up to 100 if there are few nodes.
        **fit_options
            The options of `fit`, with the same defaults. Those of multiple testing have no effect.
            With `on` or `by`, they are the options of `regress` or of `compare`, and it is the
            tests of slopes or of differences that are checked.

        Returns
        -------
        CalibrationResults

        Examples
        --------
        >>> from mggmfdr import MatrixGGM, simulate
        >>> data = simulate.sample(40, simulate.hub_graph(30), simulate.band_graph(20), rng=0)
        >>> check = MatrixGGM(data).check_calibration(rng=0, replications=10)
        >>> list(check.table.columns[:5])
        ['axis', 'level', 'rate', 'ratio', 'ratio_se']
        """
        asked = {x.name: fit_options.pop(x.name) for x in fields(Question) if x.name in fit_options}
        question = Question(**asked) if asked else None
        if question is not None and question.adjust is None:
            question.adjust = []  # only a regression can flip several groups together
        task = partial(check, options=CheckOptions(rng=rng, replications=replications))
        return CalibrationResults(*self._run(task, self._options(fit_options, question), question))


@dataclass(eq=False, repr=False)
class SeparableModel(Model, ArrayOptions):
    """A model whose covariance is a Kronecker product. `MatrixGGM` documents its options."""

    def _prepare(self, read: Callable[[], Labelled]) -> None:
        """Check the options, `read` the observations, and prepare them as far as was asked for."""
        missing = checks.choice("missing", self.missing, (AUTO, "raise", "drop", "em"))
        diff, series = checks.degree("diff", self.diff), self.series
        if series is not None and not (diff or is_auto(self.diff)):
            advice = "{series} only says where differences stop, so it needs {diff}."
            raise Refusal.BAD_OPTION("", advice)
        request = PrepareOptions(
            standardize=checks.flag("standardize", self.standardize),
            missing="em" if missing == AUTO else missing,
            log1p=checks.flag("log1p", self.log1p),
            diff=diff,
            series=None if series is None else [] if series is False else as_list(series),
            clusters=self.groups,
            exog=self.exog,
            scale=self._is_scaled("obs"),
            drop_redundant=self._may_drop,
            trend=checks.degree("trend", self.trend, MOST_TREND),
            rhythm=[] if is_off(self.rhythm) else checked_periods(self.rhythm),
            open=self._open,
        )
        data: Labelled = noted(read, "data")
        if not is_off(self.rank):
            (rank,) = self._positions("rank", self.rank, data.axes)
            request = replace(request, rank=rank)
        if self.relative is not None:
            request = replace(
                request, relative=self._positions("relative", self.relative, data.axes)
            )
        described = [*data.source.columns, *data.table.frame, *names_of_columns(self.exog)]
        if (
            codes := data.codes.table(data.axes[-1].labels, described, data.source.scored)
        ) is not None:
            data = replace(data, stack=data.stack.masked(codes))

        # One thread, since the number allowed is not known until `fit`.
        with numerical_errors(), Workers(1) as workers:
            self._data = with_latent(prepare(data, request, workers), self.latent, workers)
        # Only a fit that makes its own choices leaves out the redundant nodes unasked.
        self._axes = data.axes if is_auto(self.drop_redundant) else self._data.axes
        self.nobs, self.obs_names = self._data.nobs, self._data.obs
        self.shape = (self.nobs, *(axis.size for axis in self._axes))
        self.n_dropped = self._data.preparation.n_dropped

    def _positions(self, option: str, given: Any, axes: Sequence[Axis]) -> list[int]:
        """Return the positions of the axes that an option names. `rank` names only one."""
        return positions_of(option, [given] if option == "rank" else given, axes)

    def _analysis(
        self, options: FitOptions, question: Question | None, workers: Workers
    ) -> Analysis:
        return SeparableAnalysis(self._data, options, question, workers)

    def __repr__(self) -> str:
        shape = spelled_shape(self.shape[1:])
        return f"<{type(self).__name__}: {self.nobs} observations of {shape}>"


def noted(read: Callable[[], Any], what: object) -> Any:
    """Call `read`, and keep its warnings in the result's source. Errors call the input `what`."""
    with reading_errors(what), collect_warnings(quietly=False) as notes:
        data = read()
    return replace(data, source=replace(data.source, notes=[*data.source.notes, *notes]))


def layout_of(options: Mapping[str, Any], roles: Roles, **found: Any) -> Layout:
    """Return the layout that a model's `options` give, with what was `found` from the `roles`."""
    described = [
        x for name in ("groups", "exog", "subjects") for x in columns_named(options.get(name))
    ]
    cycles = (x for x in as_list(options.get("rhythm")) if isinstance(x, str) and not x.isdecimal())
    described += [x for x in cycles if x not in (AUTO, TIME_OF_DAY)]
    return Layout(
        value=as_list(roles.value),
        strip_flags=checks.flag("strip_flags", roles.strip_flags),
        described=described,
        nodes=options.get("nodes"),
        exclude=options.get("exclude"),
        codes=MissingCodes.checked(options.get("na_values")),
        **found,
    )
