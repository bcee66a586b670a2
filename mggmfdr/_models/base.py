"""What all models do alike: a fit, a comparison, a regression and the calibration check."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from mggmfdr._core.adjusted import AdjustedAnalysis
from mggmfdr._core.multiple import checked_correction, checked_levels
from mggmfdr._core.pipeline import NO_CONTRASTS, Analysis, compare, run
from mggmfdr._core.records import Estimate
from mggmfdr._core.sign_flips import check
from mggmfdr._messages.foreign import numerical_errors
from mggmfdr._prepare.sets import ComparisonSpec, Sets
from mggmfdr._results.calibration import CalibrationResults
from mggmfdr._results.regression import comparison_results
from mggmfdr._support import checks
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Seed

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
    def _sets(self, spec: ComparisonSpec) -> Sets:
        """Split the observations into sets, and read any covariates of the links."""

    @staticmethod
    def _level(arguments: Mapping[str, Any]) -> tuple[float, str]:
        """Return `alpha` and `correction`, checked."""
        alpha, _ = checked_levels(arguments["alpha"], None)
        return alpha, checked_correction(arguments["correction"])

    def _fit(self, arguments: Mapping[str, Any]) -> Estimate:
        make_analysis = self._analysis(arguments)
        with _running(arguments) as (workers, progress):
            return run(make_analysis(None, workers, progress)).estimates[0]

    def _compare(self, arguments: Mapping[str, Any]) -> Any:
        """Run a comparison or a regression, whichever the `arguments` are those of."""
        alpha, correction = self._level(arguments)
        with _running(arguments) as (workers, progress):
            analysis, sets = self._analysis_of_sets(arguments, workers, progress)
            return comparison_results(compare(analysis, sets), correction, alpha)

    def _analysis_of_sets(
        self, arguments: Mapping[str, Any], workers: Workers, progress: Progress
    ) -> tuple[Analysis, Sets]:
        """Read the options of a comparison or a regression. Return its analysis and its sets."""
        make_analysis, spec = self._analysis(arguments), ComparisonSpec.checked(arguments)
        sets = self._sets(spec)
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

        The check tests the variances. It cannot see a bias, such as that from an axis with too
        many nodes for its samples, or from a graph that is too dense.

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
        >>> check = MatrixGGM(data).check_calibration(method="auto", rng=0, replications=10)
        >>> list(check.table.columns[:5])
        ['axis', 'level', 'rate', 'ratio', 'ratio_se']
        """
        task = (
            self.regress if "on" in fit_options else self.compare if "by" in fit_options else None
        )
        bound = inspect.signature(task or self.fit).bind(**fit_options)
        bound.apply_defaults()
        arguments = bound.arguments
        replications = checks.optional_count("replications", replications, least=2)
        if isinstance(rng, int):
            checks.integer("rng", int(rng), least=0)
        with _running(arguments) as (workers, progress):
            if task is None:
                analysis, contrasts = (
                    self._analysis(arguments)(None, workers, progress),
                    NO_CONTRASTS,
                )
            else:
                # Only a regression can flip several sets together. It may have no covariates.
                arguments["adjust"] = [] if arguments["adjust"] is None else arguments["adjust"]
                analysis, sets = self._analysis_of_sets(arguments, workers, progress)
                contrasts = sets.contrasts
            generator = np.random.default_rng(rng)
            return CalibrationResults(*check(analysis, contrasts, replications, generator))


@contextmanager
def _running(arguments: Mapping[str, Any]) -> Iterator[tuple[Workers, Progress]]:
    """Start the threads and the progress bar that the arguments ask for."""
    with (
        numerical_errors(),
        Progress(arguments["progress"]) as bar,
        Workers(arguments["n_jobs"], bar.step) as workers,
    ):
        yield workers, bar
