"""What the models of matrices and of tensors share."""

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mggmfdr._axes.bulk import Reach
from mggmfdr._axes.options import Options
from mggmfdr._input.labelled import Labelled, positions_of, spelled_shape
from mggmfdr._input.layout import Columns, as_list
from mggmfdr._input.missing import MissingCodes
from mggmfdr._input.per_observation import names_of_columns
from mggmfdr._messages.foreign import computing
from mggmfdr._messages.kinds import Refusal
from mggmfdr._models.reading import labelled_from
from mggmfdr._prepare.contrasts import Question
from mggmfdr._prepare.prepare import prepare
from mggmfdr._prepare.sample import Request
from mggmfdr._prepare.sets import sets_of
from mggmfdr._procedures import planted
from mggmfdr._procedures.comparison import compare
from mggmfdr._procedures.estimate import Estimate
from mggmfdr._procedures.fitting import estimate
from mggmfdr._procedures.multiple import checked_correction, checked_levels
from mggmfdr._results.calibration import CalibrationResults
from mggmfdr._results.comparison import ComparisonResults
from mggmfdr._support import checks
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Seed


class ModelBase:
    """The checked and prepared observations. `MatrixGGM` documents the parameters."""

    fit: Callable[..., Any]

    def __init__(
        self,
        read: Callable[[MissingCodes, bool], Labelled],
        *,
        standardize: bool,
        missing: str,
        log1p: bool,
        diff: int,
        series: Columns,
        groups: Any,
        exog: Any,
        rank: Hashable,
        na_values: Any,
        relative: Any,
        scale: str | None,
        drop_redundant: bool,
    ) -> None:
        standardize, log1p = checks.flag("standardize", standardize), checks.flag("log1p", log1p)
        missing = checks.choice("missing", missing, ("raise", "drop", "em"))
        scaled = scale is not None and bool(checks.choice("scale", scale, ("obs",)))
        diff = checks.integer("diff", int(diff) if isinstance(diff, bool) else diff, least=0)
        if series is not None and not diff:
            raise Refusal.BAD_OPTION(
                "", "{series} only says where differences stop, so it needs {diff}."
            )
        keys = None if series is None else [] if series is False else as_list(series)
        codes = MissingCodes.checked(na_values)
        labelled = replace(
            labelled_from(partial(read, codes, missing == "em"), "data"), codes=codes
        )
        ranked = None if rank is None else positions_of("rank", [rank], labelled.axes)[0]
        relative = positions_of("relative", relative, labelled.axes)
        request = Request(
            standardize,
            missing,
            log1p,
            diff,
            keys,
            groups,
            exog,
            ranked,
            scaled,
            relative,
            checks.flag("drop_redundant", drop_redundant),
        )
        described = [*labelled.source.columns, *labelled.traits, *names_of_columns(exog)]
        if (numbers := codes.table(labelled.axes[-1].labels, described)) is not None:
            labelled = replace(labelled, stack=labelled.stack.masked(numbers))
        with computing(), Workers(1) as workers:  # the threads allowed are not known until `fit`
            self._data = prepare(labelled, request, workers)
        self._axes = self._data.axes
        self.nobs, self.obs_names = self._data.nobs, self._data.obs
        self.shape = (self.nobs, *(axis.size for axis in self._axes))
        self.n_dropped = self._data.preparation.n_dropped

    def _options(
        self, axes: Any, method: str, alpha: float | None, correction: str, **given: Any
    ) -> Options:
        chosen = None if axes is None else positions_of("axes", axes, self._axes)
        if chosen == []:
            raise Refusal.BAD_OPTION("", "{axes} is empty. Name at least one axis to test.")
        return replace(
            Options.checked(method, **given),
            axes=chosen,
            reach=Reach(checked_levels(alpha, None)[0], checked_correction(correction) != "none"),
        )

    def _estimate(self, options: Options, n_jobs: int | None, progress: bool | None) -> Estimate:
        with computing(), Progress(progress) as bar, Workers(n_jobs, bar.step) as workers:
            return estimate(self._data, options, workers, bar)[0]

    def check_calibration(
        self, *, rng: Seed = None, replications: int | None = None, **fit_options: Any
    ) -> CalibrationResults:
        """Check whether a fit keeps its level on these very data.

        A random half of an axis's nodes has its sign flipped at random, a whole group at a time,
        which makes every pair across the two halves a true null. The data are then fitted again,
        and the nulls that are rejected are counted. Without `groups`, blocks are flipped if the
        observations are serially dependent, and single observations if not.

        The check tests the variances. It cannot see the bias from an axis that is too long for
        its samples, or from a graph that is too dense.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            The seed or generator.
        replications : int, optional
            The number of refits for each axis. By default 20, or up to 100 for a short axis.
        **fit_options
            The options of `fit`, with the same defaults. Those of multiple testing have no effect.

        Returns
        -------
        CalibrationResults

        Examples
        --------
        >>> from mggmfdr import MatrixGGM, simulate
        >>> data = simulate.sample(40, simulate.hub_graph(30), simulate.band_graph(20), rng=0)
        >>> check = MatrixGGM(data).check_calibration(method="auto", rng=0, replications=10)
        >>> list(check.table.columns[:5])
        ['axis', 'level', 'rate', 'ratio', 'ratio_se']
        """
        given = inspect.signature(self.fit).bind(**fit_options)
        given.apply_defaults()
        names = [*inspect.signature(Options.checked).parameters, "axes", "alpha", "correction"]
        options = self._options(**{x: given.arguments[x] for x in names if x in given.arguments})
        replications = checks.optional_count("replications", replications, least=2)
        generator, n_jobs = np.random.default_rng(rng), given.arguments["n_jobs"]
        with computing(), Progress(given.arguments["progress"]) as bar, Workers(n_jobs) as workers:
            found = planted.check(self._data, options, replications, generator, workers, bar)
        return CalibrationResults(*found)

    def compare(
        self,
        by: Any,
        levels: Sequence[Hashable] | None = None,
        alpha: float = 0.1,
        *,
        method: str = "auto",
        correction: str = "fdr_bh",
        block_length: int | None = None,
        tol: float = 1e-5,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        axes: Any = None,
        contrast: Mapping[Any, float] | None = None,
    ) -> ComparisonResults:
        """Test which partial correlations differ between sets of observations.

        Each set is fitted by itself, with its own means, scales and coefficients of `exog`. The
        variances come from the jackknife. If the model's `groups` span several sets, as subjects do
        when they are measured before and after, the comparison is paired.

        Parameters
        ----------
        by : array_like, Series or name
            Each observation's set, given as `groups` is. For a table it may name any column.
            With several columns, the label of a set is a tuple.
        levels : sequence of labels, optional
            The sets to compare; by default all the labels of `by`, in sorted order. With two, a
            difference is the first less the second. With more, each pair of nodes is tested for any
            difference among them.
        alpha : float, default 0.1
            The false discovery rate among each axis's differences.
        method : {"auto", "mle"}, default "auto"
            The estimator. Under "auto", all sets get the one that the smallest allows.
        correction, block_length, tol, max_iter, n_jobs, progress, axes
            As in `fit`.
        contrast : dict, optional
            In place of `levels`, a weight for each set. The weights must add up to zero, as
            ``{"low": -1, "middle": 0, "high": 1}`` does. Sets that it does not name are left out.

        Returns
        -------
        ComparisonResults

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
        cov_type = (
            None if checks.choice("method", method, ("auto", "mle")) == "auto" else "jackknife"
        )
        options = self._options(
            axes,
            method,
            alpha,
            correction,
            cov_type=cov_type,
            tol=tol,
            max_iter=max_iter,
            block_length=block_length,
        )
        alpha, correction = checked_levels(alpha, None)[0], checked_correction(correction)
        question = Question.checked(levels, contrast)
        with computing(), Progress(progress) as bar, Workers(n_jobs, bar.step) as workers:
            found = compare(sets_of(self._data, by, question, workers), options, workers, bar)
        return ComparisonResults(found, correction, alpha)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.nobs} observations of {spelled_shape(self.shape[1:])}>"
        )
