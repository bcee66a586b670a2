"""What all models do alike: a fit, a comparison, a regression and the calibration check."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mggmfdr._core.adjusted import AdjustedAnalysis
from mggmfdr._core.multiple import checked_correction, checked_levels
from mggmfdr._core.pipeline import NO_CONTRASTS, Analysis, compare, run
from mggmfdr._core.records import Comparison, Estimate
from mggmfdr._core.sign_flips import check
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.foreign import numerical_errors
from mggmfdr._messages.kinds import Note, warn
from mggmfdr._prepare.sets import ComparisonSpec, Sets
from mggmfdr._results.calibration import CalibrationResults
from mggmfdr._results.regression import comparison_results
from mggmfdr._support import checks
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Result, Seed

MakeAnalysis = Callable[[Sets | None, Workers, Progress], Analysis]
"""Makes the `Analysis` of some sets of observations, or of all the data if the sets are None."""


class Model(ABC):
    """Runs the pipeline for a model's public methods.

    Those pass their `arguments` by name, as ``locals()``, so that each option is listed only in the
    public signature and where it is checked.
    """

    fit: Callable[..., Any]
    compare: Callable[..., Any]
    regress: Callable[..., Any]

    @abstractmethod
    def _analysis(self, arguments: Mapping[str, Any]) -> MakeAnalysis:
        """Check the arguments that affect the statistics, and return what makes their analysis."""

    @abstractmethod
    def _sets(self, spec: ComparisonSpec, method: str) -> Sets:
        """Split the observations into sets, and read any covariates of the links."""

    @abstractmethod
    def _after(self, refusal: MGGMValueError, method: str) -> "Model":
        """Return a model that leaves out what caused a `refusal`, if it may; or raise that."""

    def _run(
        self, task: "Callable[[Model, Workers, Progress], Result]", arguments: Mapping[str, Any]
    ) -> Result:
        """Run a `task` on the threads that the arguments ask for, and again if that could help."""
        model = self
        with (
            numerical_errors(),
            Progress(arguments["progress"]) as bar,
            Workers(arguments["n_jobs"], bar.step) as workers,
        ):
            while True:
                try:
                    return task(model, workers, bar)
                except MGGMValueError as error:
                    refusal = error
                model = model._after(refusal, arguments["method"])

    @staticmethod
    def _level(arguments: Mapping[str, Any]) -> tuple[float, str]:
        """Return `alpha` and `correction`, checked."""
        alpha, _ = checked_levels(arguments["alpha"], None)
        return alpha, checked_correction(arguments["correction"])

    def _fit(self, arguments: Mapping[str, Any]) -> Estimate:
        def task(model: Model, workers: Workers, progress: Progress) -> Estimate:
            return run(model._analysis(arguments)(None, workers, progress)).estimates[0]

        estimate = self._run(task, arguments)
        _warn_of_unused_columns(estimate)
        return estimate

    def _compare(self, arguments: Mapping[str, Any]) -> Any:
        """Run a comparison or a regression, whichever the `arguments` are those of."""
        alpha, correction = self._level(arguments)

        def task(model: Model, workers: Workers, progress: Progress) -> Comparison:
            return compare(*model._analysis_of_sets(arguments, workers, progress))

        comparison = self._run(task, arguments)
        _warn_of_unused_columns(comparison.estimates[0])
        return comparison_results(comparison, correction, alpha)

    def _analysis_of_sets(
        self, arguments: Mapping[str, Any], workers: Workers, progress: Progress
    ) -> tuple[Analysis, Sets]:
        """Read the options of a comparison or a regression. Return its analysis and its sets."""
        make_analysis, spec = self._analysis(arguments), ComparisonSpec.checked(arguments)
        sets = self._sets(spec, arguments["method"])
        analysis = make_analysis(sets, workers, progress)
        return AdjustedAnalysis(analysis, sets) if sets.moderators else analysis, sets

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
        question = (
            self.regress if "on" in fit_options else self.compare if "by" in fit_options else None
        )
        bound = inspect.signature(question or self.fit).bind(**fit_options)
        bound.apply_defaults()
        arguments = bound.arguments
        replications = checks.optional_count("replications", replications, least=2)
        if isinstance(rng, int):
            checks.integer("rng", int(rng), least=0)
        if question is not None and arguments["adjust"] is None:
            arguments["adjust"] = []  # only a regression can flip several sets together

        def task(model: Model, workers: Workers, progress: Progress) -> CalibrationResults:
            if question is None:
                analysis = model._analysis(arguments)(None, workers, progress)
                contrasts = NO_CONTRASTS
            else:
                analysis, sets = model._analysis_of_sets(arguments, workers, progress)
                contrasts = sets.contrasts
            generator = np.random.default_rng(rng)
            return CalibrationResults(*check(analysis, contrasts, replications, generator))

        return self._run(task, arguments)


def _warn_of_unused_columns(estimate: Estimate) -> None:
    """Warn of the columns that were passed over. Until now, a comparison might have used them."""
    for note in estimate.notes:
        if note.code == Note.PASSED_OVER.code:
            warn(note)
