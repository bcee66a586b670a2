"""What the models of matrices and of tensors share."""

import copy
import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mggmfdr._choices.separable import chosen_parts, unchosen_parts
from mggmfdr._core.bulk import ScreeningLevel
from mggmfdr._estimators.options import METHODS, Options
from mggmfdr._input.attributes import names_of_columns
from mggmfdr._input.labelled import Labelled, positions_of, spelled_shape
from mggmfdr._input.layout import Columns, as_list
from mggmfdr._messages.choice import AUTO, is_off, left_open
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.foreign import numerical_errors
from mggmfdr._messages.kinds import Refusal
from mggmfdr._models.base import MakeAnalysis, Model
from mggmfdr._models.reading import noted
from mggmfdr._prepare.covariates import checked_periods
from mggmfdr._prepare.prepare import prepare, prepare_sample, with_latent
from mggmfdr._prepare.sample import PrepareOptions
from mggmfdr._prepare.sets import ComparisonSpec, Sets
from mggmfdr._results.comparison import ComparisonResults
from mggmfdr._results.regression import RegressionResults
from mggmfdr._separable.analysis import ABOUT_GAPS, SeparableAnalysis
from mggmfdr._support import checks
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress


class SeparableModel(Model):
    """A model whose covariance is a Kronecker product, with its observations checked and prepared.

    `read` returns the observations. `MatrixGGM` documents the other parameters.
    """

    _methods: Sequence[str] = METHODS

    def __init__(
        self,
        read: Callable[[], Labelled],
        *,
        standardize: bool,
        missing: str,
        log1p: bool,
        diff: int | str,
        series: Columns,
        groups: Any,
        exog: Any,
        rank: Hashable,
        relative: Any,
        scale: str | None,
        drop_redundant: bool | str,
        latent: Any,
        trend: int | str,
        rhythm: Any,
    ) -> None:
        standardize, log1p = checks.flag("standardize", standardize), checks.flag("log1p", log1p)
        missing = checks.choice("missing", missing, (AUTO, "raise", "drop", "em"))
        is_open = left_open(
            missing=missing,
            diff=diff,
            rank=rank,
            scale=scale,
            drop_redundant=drop_redundant,
            latent=latent,
            trend=trend,
            rhythm=rhythm,
        )
        scaled = not is_off(scale) and bool(checks.choice("scale", scale, (AUTO, "obs")))
        if series is not None and "diff" not in is_open and not checks.degree("diff", diff):
            raise Refusal.BAD_OPTION(
                "", "{series} only says where differences stop, so it needs {diff}."
            )
        keys = None if series is None else [] if series is False else as_list(series)
        labelled: Labelled = noted(read, "data")
        ranked = None if is_off(rank) else positions_of("rank", [rank], labelled.axes)[0]
        relative = positions_of("relative", relative, labelled.axes)
        request = PrepareOptions(
            standardize=standardize,
            missing="em" if missing == AUTO else missing,
            log1p=log1p,
            diff=checks.degree("diff", diff),
            series=keys,
            groups=groups,
            exog=exog,
            rank=ranked,
            scale=scaled,
            relative=relative,
            drop_redundant="drop_redundant" in is_open
            or checks.flag("drop_redundant", drop_redundant),
            trend=checks.degree("trend", trend),
            rhythm=[] if is_off(rhythm) else checked_periods(rhythm),
            open=is_open,
        )
        described = [*labelled.source.columns, *labelled.table.frame, *names_of_columns(exog)]
        numbers = labelled.codes.table(labelled.axes[-1].labels, described, labelled.source.scored)
        if numbers is not None:
            labelled = replace(labelled, stack=labelled.stack.masked(numbers))
        # One thread, since the number allowed is not known until `fit`.
        with numerical_errors(), Workers(1) as workers:
            self._data = with_latent(prepare(labelled, request, workers), latent, workers)
        # Only a fit that makes its own choices leaves out the redundant nodes unasked.
        self._axes = labelled.axes if "drop_redundant" in is_open else self._data.axes
        self.nobs, self.obs_names = self._data.nobs, self._data.obs
        self.shape = (self.nobs, *(axis.size for axis in self._axes))
        self.n_dropped = self._data.preparation.n_dropped

    def _analysis(self, arguments: Mapping[str, Any]) -> MakeAnalysis:
        if "adjust" in arguments:  # a comparison or a regression
            method = checks.choice("method", arguments["method"], ("auto", "mle"))
            # Only a plain comparison under "auto" can do without the jackknife.
            is_plain = method == "auto" and arguments["adjust"] is None and "on" not in arguments
            arguments = {**arguments, "cov_type": None if is_plain else "jackknife"}
        axes = arguments["axes"]
        chosen = None if axes is None else positions_of("axes", axes, self._axes)
        if chosen == []:
            raise Refusal.BAD_OPTION("", "{axes} is empty. Name at least one axis to test.")
        names = inspect.signature(Options.checked).parameters
        checks.choice("method", arguments["method"], self._methods)
        options = Options.checked(**{name: arguments[name] for name in names if name in arguments})
        alpha, correction = self._level(arguments)
        screening = ScreeningLevel(alpha, correction != "none")
        options = replace(options, axes=chosen, screening=screening)

        def analysis(sets: Sets | None, workers: Workers, progress: Progress) -> SeparableAnalysis:
            if options.method == AUTO:
                parts = chosen_parts(self._data, sets, options.block_length, workers)
            else:
                parts = unchosen_parts(self._data, sets, workers)
            return SeparableAnalysis.of(parts, options, sets, workers, progress)

        return analysis

    def _sets(self, spec: ComparisonSpec, method: str) -> Sets:
        sample = self._data.sample
        return (sample if method == AUTO else sample.as_given()).sets(spec)

    def _after(self, refusal: MGGMValueError, method: str) -> "SeparableModel":
        """Drop the incomplete observations if EM cannot run, and they are few."""
        sample = self._data.sample
        may_drop = method == AUTO and "missing" in sample.request.open and sample.has_gaps
        if not may_drop or refusal.code not in ABOUT_GAPS:
            raise refusal
        if (complete := sample.complete_cases("The EM algorithm cannot use them.")) is None:
            raise refusal
        model = copy.copy(self)
        with Workers(1) as workers:
            model._data = prepare_sample(complete, workers)
        return model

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
        latent_weight: float | None = None,
        adjust: Any = None,
    ) -> ComparisonResults:
        """Test which partial correlations differ between groups of observations.

        Each group is fitted by itself, with its own means, scales and coefficients of `exog`. The
        variances come from the jackknife. If the clusters in the model's `groups` span several of
        them, as subjects do when they are measured before and after, the comparison is paired.

        Parameters
        ----------
        by : array_like, Series or name
            Each observation's group, given as `groups` is. For a table it may name any column.
            With several columns, the label of a group is a tuple.
        levels : sequence of labels, optional
            The sets to compare; by default all the labels of `by`, in sorted order. With two, a
            difference is the first less the second. With more, each pair of nodes is tested for any
            difference among them.
        alpha : float, default 0.1
            The false discovery rate among each axis's differences.
        method : {"auto", "mle"}, default "auto"
            The estimator. Under "auto", all groups get the one that the smallest allows.
        correction, block_length, tol, max_iter, n_jobs, progress, axes
            As in `fit`.
        contrast : dict, optional
            In place of `levels`, a weight for each group. The weights must add up to zero, as
            ``{"low": -1, "middle": 0, "high": 1}`` does. Groups that it does not name are left out.
        latent_weight : float, optional
            As in `fit`. By default, the greatest weight that every group can bear.
        adjust : array_like, DataFrame or names, optional
            Covariates whose effects on the links are held fixed, given as `exog` is. Each group's
            graph is then predicted at their overall means.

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
        return self._compare(locals())

    def regress(
        self,
        on: Any,
        *,
        adjust: Any = None,
        alpha: float = 0.1,
        method: str = "auto",
        correction: str = "fdr_bh",
        block_length: int | None = None,
        tol: float = 1e-5,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        axes: Any = None,
        latent_weight: float | None = None,
    ) -> RegressionResults:
        """Test which partial correlations change with a covariate, such as age or dose.

        Each link is taken to be linear in the covariates, on the scale of Fisher's z. Their effects
        on the nodes' means and variances are removed first. They may differ within a group.

        Parameters
        ----------
        on : array_like, Series or name
            A number for each observation, given as `exog` is.
        adjust : array_like, DataFrame or names, optional
            Other covariates, whose effects on the links are held fixed.
        alpha : float, default 0.1
            The false discovery rate among each graph's slopes.
        method, correction, block_length, tol, max_iter, n_jobs, progress, axes, latent_weight
            As in `compare`. A plain table has no `axes` to choose from.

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
        return self._compare(locals())

    def __repr__(self) -> str:
        shape = spelled_shape(self.shape[1:])
        return f"<{type(self).__name__}: {self.nobs} observations of {shape}>"
