"""A finite-sample test from the maximum-likelihood estimate of Σ ⊗ Ψ. Not in the paper."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from mggmfdr._data.gram import COLS, ROWS, gram
from mggmfdr._data.prepare import Prepared
from mggmfdr._inference.axis import AxisProblem, EdgeStatistics, inverse_cholesky, pairs_of
from mggmfdr._inference.options import Options
from mggmfdr._labels import listed
from mggmfdr._parallel import Workers
from mggmfdr._progress import Progress
from mggmfdr._typing import Array
from mggmfdr._warnings import ConvergenceWarning, warn

_MAX_ITER = 2000
_WELL_CONDITIONED = 1e-3  # least eigenvalue at which the first rounds run in single precision
_ILL_CONDITIONED = 1e-5  # below which a Gram matrix loses too many digits, unless whitened first
_SINGLE_UNTIL = 0.005  # change in the statistics at which double precision takes over
_RUNAWAY = 1e9  # growth of a factor that shows the likelihood to be unbounded


def least_nobs(rows: int, cols: int) -> int:
    """Return the least n for which (n − 1) p q > p² + q²."""
    return (rows**2 + cols**2) // (rows * cols) + 2


def degrees_of_freedom(df: float, size: int, other: int) -> float:
    """Return ν: the values left over after fitting both covariances, for each node, plus one."""
    return (df * size * other - size**2 - other**2 + 1) / size + 1


def require_enough_observations(nobs: int, rows: int, cols: int) -> None:
    """Refuse a sample too small for the estimate to exist."""
    if nobs < least_nobs(rows, cols):
        raise ValueError(
            f'method="mle" needs at least n = {least_nobs(rows, cols)} observations of '
            f'{rows} × {cols} matrices, and there are {nobs}. Use method="lasso", which has no '
            "such bound, or fewer rows or columns."
        )


def _refuse_collinear(problem: AxisProblem) -> None:
    if problem.conditioning.singular:
        inflation = problem.conditioning.inflation
        involved = problem.labels[inflation > 1e-7 * inflation.max()]
        raise ValueError(
            f"The {problem.name}s {listed(involved, most=20)} are exactly collinear: one is a "
            'combination of the others, as a total is of its parts. method="mle" cannot fit '
            'that. Leave one of them out, or use method="lasso".'
        )


def partial_correlations(factor: Array) -> Array:
    """Return the partial correlations of the precision matrix L′L."""
    unit = factor / np.linalg.norm(factor, axis=0)
    return -pairs_of(unit.T @ unit).clip(-1 + 1e-16, 1 - 1e-16)


def _remaining_error(changes: list[float]) -> float:
    """Sum the geometric tail of the changes still to come, on the axis updated less recently."""
    if len(changes) < 4:
        return np.inf
    latest = max(changes[-2:])
    rate = max(changes[-1] / changes[-3], changes[-2] / changes[-4])
    return latest * (rate / (1 - rate) if rate < 0.999 else 1000)


def whitening_factors(
    data: Prepared,
    problems: Sequence[AxisProblem],
    options: Options,
    workers: Workers,
    progress: Progress,
) -> list[Array]:
    """Return lower-triangular factors L of the two precision matrices L′L, up to scale.

    Each half-round whitens one axis and re-estimates the other.
    """
    for problem in problems:
        _refuse_collinear(problem)
    first = [
        inverse_cholesky(problem.corr) / np.sqrt(mean_squares)
        for problem, mean_squares in zip(problems, data.mean_squares, strict=True)
    ]
    if min(problem.size for problem in problems) == 1:
        return first

    factors = list(first)
    estimates = [partial_correlations(factor) for factor in factors]
    least = min(problem.conditioning.least_eigenvalue for problem in problems)
    single = data.preparation.standardize and least > _WELL_CONDITIONED
    exact_steps, changes = 0, []
    max_iter = options.max_iter or _MAX_ITER
    progress.stage("likelihood")
    for step in range(2 * max_iter):
        axis = (COLS, ROWS)[step % 2]
        whitened = _whitened_covariance(data, factors, axis, single, least, workers)
        try:
            factors[axis] = inverse_cholesky(whitened) @ factors[axis]
        except linalg.LinAlgError:
            raise _unbounded() from None
        if np.ptp(np.log(np.diag(factors[axis]) / np.diag(first[axis]))) > np.log(_RUNAWAY):
            raise _unbounded()

        before, estimates[axis] = estimates[axis], partial_correlations(factors[axis])
        slack = 1 - estimates[axis] ** 2
        moved = np.abs(estimates[axis] - before) / np.maximum(slack * np.sqrt(slack), 1e-3)
        samples = (problems[axis].nobs - 1) * problems[axis].other_size
        change = max(moved.max(), np.abs(np.diag(whitened) - 1).max(), 1e-16) * np.sqrt(samples)
        changes.append(change)
        exact_steps += not single
        stalled = step >= 2 and change > 0.9 * changes[-3]
        single = single and change > _SINGLE_UNTIL and not stalled
        progress.step()
        if exact_steps >= 2 and _remaining_error(changes) < max(options.tol / 4, 1e-9):
            return factors
    warn(
        f"The maximum-likelihood fit did not converge in {max_iter} iterations: the statistics "
        f'still move by {max(changes[-2:]):.1g}. Raise max_iter, or use method="lasso".',
        ConvergenceWarning,
    )
    return factors


def _whitened_covariance(
    data: Prepared, factors: list[Array], axis: int, single: bool, least: float, workers: Workers
) -> Array:
    """Return one axis's covariance with both axes whitened: the identity, at the maximum."""
    if least < _ILL_CONDITIONED:
        (whitened,) = gram(data, [axis], workers, factors)
    else:
        other_only = [None if each == axis else factors[each] for each in (ROWS, COLS)]
        (cov,) = gram(data, [axis], workers, other_only, np.float32 if single else np.float64)
        whitened = factors[axis] @ cov @ factors[axis].T
    return whitened / np.diag(whitened).mean()


def _unbounded() -> ValueError:
    return ValueError(
        "The likelihood has no maximum for these data. That happens when many cells never vary, "
        'or when many observations repeat others. Use method="lasso".'
    )


def mle_statistics(problem: AxisProblem, factor: Array, df: float) -> EdgeStatistics:
    """Test one axis. `df` is n − 1, or its robust replacement."""
    freedom = degrees_of_freedom(df, problem.size, problem.other_size)
    if freedom <= 1 and problem.size > 1:
        raise ValueError(
            f"The {problem.nobs} observations are so dependent or heavy-tailed that they are worth "
            f'only {df + 1:.1f} independent ones, and method="mle" needs '
            f"{least_nobs(problem.size, problem.other_size)}. Difference a series that trends, "
            'or use method="lasso".'
        )
    rho = partial_correlations(factor)
    return EdgeStatistics.of(rho * np.sqrt(max(freedom, 0) / (1 - rho**2)), rho, df_resid=freedom)
