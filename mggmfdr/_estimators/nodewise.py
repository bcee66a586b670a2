"""Chen and Liu's test: node-wise regressions, residual correlations, variance correction."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError

import numpy as np

from mggmfdr._estimators.dantzig import DantzigPath
from mggmfdr._estimators.lasso import LassoPath
from mggmfdr._estimators.residuals import Residuals
from mggmfdr._estimators.tuning import search
from mggmfdr._inference.axis import AxisProblem, EdgeStatistics, Tuning
from mggmfdr._inference.options import Options
from mggmfdr._kernels.threshold import surviving_squares
from mggmfdr._labels import listed
from mggmfdr._parallel import SMALL_AXIS, Workers
from mggmfdr._progress import Progress
from mggmfdr._typing import Array
from mggmfdr._warnings import ConvergenceWarning, warn


def noise_level(size: int, samples: int) -> float:
    """Return √(log max(size, samples) / samples), the unit of both δ and λ."""
    return float(np.sqrt(np.log(max(size, samples)) / samples))


def variance_corrections(cov: Array, thresholds: Array, workers: Workers) -> Array:
    """Return Â = p ‖Σ̂_λ‖² / tr(Σ̂_λ)² at each threshold."""
    squares = np.empty((len(cov), len(thresholds)))
    workers.over_nodes(
        lambda start, stop: surviving_squares(cov, thresholds, start, stop, squares), len(cov)
    )
    return len(cov) * squares.sum(axis=0) / np.trace(cov) ** 2


def warn_if_unconverged(unconverged: Array, problem: AxisProblem, method: str) -> None:
    """Name the nodes whose regressions ran out of iterations."""
    if unconverged.any():
        warn(
            f"The {method} regression of {problem.name} "
            f"{listed(problem.labels[unconverged])} did not converge, so the statistics "
            "may be inaccurate. Raise max_iter.",
            ConvergenceWarning,
        )


def nodewise_statistics(
    problems: Sequence[AxisProblem],
    df: float,
    options: Options,
    workers: Workers,
    progress: Progress,
) -> list[EdgeStatistics]:
    """Tune and test each axis. `df` is n − 1, or its robust replacement."""

    def step() -> None:
        if workers.closing:  # Ctrl-C reaches only the caller's thread
            raise CancelledError
        progress.step()

    def test(problem: AxisProblem) -> tuple[EdgeStatistics, Array]:
        return _test_axis(problem, df, options, workers, step)

    progress.stage("regressions", len(options.deltas) * sum(each.size > 1 for each in problems))
    # Small Lasso problems get a thread each. Any other keeps all the threads busy by itself.
    small = options.method == "lasso" and all(each.size <= SMALL_AXIS for each in problems)
    outcomes = workers.map(test, problems) if small else [test(each) for each in problems]
    for problem, (_, unconverged) in zip(problems, outcomes, strict=True):
        warn_if_unconverged(unconverged, problem, options.method)
    return [statistics for statistics, _ in outcomes]


def _test_axis(
    problem: AxisProblem, df: float, options: Options, workers: Workers, step: Callable[[], None]
) -> tuple[EdgeStatistics, Array]:
    """Return the statistics, and which nodes ran out of iterations."""
    n, size, other = problem.nobs, problem.size, problem.other_size
    if size == 1:
        return EdgeStatistics.of(np.empty(0), np.empty(0)), np.zeros(1, dtype=bool)
    deltas, lams = options.deltas, options.lams
    # The paper divides its loss by np, and the Gram matrix by (n − 1)p.
    penalties = n / (n - 1) * deltas * noise_level(size, n * other)
    corrections = variance_corrections(
        problem.other_cov, lams * noise_level(other, n * size), workers
    )
    multipliers = np.sqrt(df * other / corrections)
    # A violation v of the optimality conditions moves a coefficient by about v / λ_min.
    sensitivity = np.sqrt(df * other) / problem.conditioning.least_eigenvalue

    lasso = options.method == "lasso"
    path = (LassoPath if lasso else DantzigPath)(problem.corr, options.max_iter, workers)
    loss, chosen, coefs = search(
        path,
        penalties,
        multipliers,
        tolerance=options.tol / 10 / sensitivity,
        sensitivity=sensitivity if lasso else None,
        workers=workers,
        step=step,
    )
    unconverged = path.unconverged
    del path  # its matrices, before the next ones are made

    best = int(loss[chosen].argmin())
    residuals = Residuals(problem.corr, coefs, workers)
    if residuals.vanishing.any():
        raise ValueError(
            f"At delta={deltas[chosen]:g} the regression of {problem.name} "
            f"{listed(problem.labels[residuals.vanishing])} fits exactly, and leaves no residual "
            "to test. Use a larger delta."
        )
    statistics = EdgeStatistics.of(
        multipliers[best] * residuals.correlations(),
        residuals.partial_correlations(),
        tuning=Tuning(
            deltas, lams, loss, float(deltas[chosen]), float(lams[best]), float(corrections[best])
        ),
    )
    return statistics, unconverged
