"""What every model does in the same way: a fit, a comparison, and the calibration check."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from mggmfdr._core.multiple import checked_correction, checked_levels
from mggmfdr._core.pipeline import Analysis, compare, run
from mggmfdr._core.records import Estimate
from mggmfdr._core.sign_flips import check
from mggmfdr._messages.foreign import numerical_errors
from mggmfdr._prepare.sets import ContrastSpec, Sets
from mggmfdr._results.calibration import CalibrationResults
from mggmfdr._results.comparison import ComparisonResults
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

    @abstractmethod
    def _analysis(self, arguments: Mapping[str, Any]) -> MakeAnalysis:
        """Check the arguments that affect the statistics, and return what makes their analysis."""

    @abstractmethod
    def _sets(self, by: Any, spec: ContrastSpec) -> Sets:
        """Split the observations into the sets that the option `by` labels."""

    @staticmethod
    def _level(arguments: Mapping[str, Any]) -> tuple[float, str]:
        """Return `alpha` and `correction`, checked."""
        alpha, _ = checked_levels(arguments["alpha"], None)
        return alpha, checked_correction(arguments["correction"])

    def _fit(self, arguments: Mapping[str, Any]) -> Estimate:
        make_analysis = self._analysis(arguments)
        with _running(arguments) as (workers, progress):
            return run(make_analysis(None, workers, progress)).estimates[0]

    def _compare(self, arguments: Mapping[str, Any]) -> ComparisonResults:
        make_analysis = self._analysis(arguments)
        alpha, correction = self._level(arguments)
        spec = ContrastSpec.checked(arguments["levels"], arguments["contrast"])
        with _running(arguments) as (workers, progress):
            sets = self._sets(arguments["by"], spec)
            comparison = compare(make_analysis(sets, workers, progress), sets)
        return ComparisonResults(comparison, correction, alpha)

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
        bound = inspect.signature(self.fit).bind(**fit_options)
        bound.apply_defaults()
        make_analysis = self._analysis(bound.arguments)
        replications = checks.optional_count("replications", replications, least=2)
        if isinstance(rng, int):
            checks.integer("rng", int(rng), least=0)
        with _running(bound.arguments) as (workers, progress):
            analysis = make_analysis(None, workers, progress)
            return CalibrationResults(*check(analysis, replications, np.random.default_rng(rng)))


@contextmanager
def _running(arguments: Mapping[str, Any]) -> Iterator[tuple[Workers, Progress]]:
    """Start the threads and the progress bar that the arguments ask for."""
    with (
        numerical_errors(),
        Progress(arguments["progress"]) as bar,
        Workers(arguments["n_jobs"], bar.step) as workers,
    ):
        yield workers, bar
