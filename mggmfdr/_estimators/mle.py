"""The axes' maximum-likelihood covariances, for "mle" and usually for "auto". Not in the paper.

The tests are in `full.py`, and in `_inference/jackknife.py`.
"""

from collections import deque
from collections.abc import Sequence
from functools import cache, partial
from math import prod
from typing import Any

import numpy as np
from scipy import linalg

from mggmfdr._compute.blocks import Factors, changed, others, whiten
from mggmfdr._compute.covariance import congruent, inverse_cholesky, partial_correlations
from mggmfdr._estimators.base import AxisGraphs, Setup
from mggmfdr._estimators.full import (
    AxisFactor,
    AxisWhitening,
    needs_ridge,
    pooled_factor,
    whitening_of,
)
from mggmfdr._estimators.plan import min_nobs
from mggmfdr._estimators.relative import full_order_graph
from mggmfdr._input.labelled import spelled_shape
from mggmfdr._paper.step1_covariances import gram
from mggmfdr._support.memory import SMALL_ALLOCATION, require_memory, spare_cells
from mggmfdr._typing import Array
from mggmfdr.messages import Note, Refusal

_MAX_ITER = 2000
_SQUARE_MATRICES = 14  # of each axis at the peak, if the acceleration remembers no steps
_SINGLE_VIF = 1e3  # mean variance inflation factor, up to which single precision may be used
# Its error in a statistic, over √N and that mean: 4 to 10 times its epsilon on real data.
_SINGLE_NOISE = 10 * np.finfo(np.float32).eps
_EXTRAPOLATED_NOISE = 200  # acceleration takes differences of steps, so it needs them this exact
_MOST_SINGLE_STEPS = 50  # in case the noise is larger than foreseen
_SLOW = 0.15  # ratio of successive changes from which the iteration is accelerated
_NEARLY_DONE = 4  # plain rounds still to come, which acceleration could not beat
_RUNAWAY = 1e9  # growth of a factor that shows the likelihood to be unbounded


def fit_mle(setup: Setup, *, strict: bool = False) -> AxisGraphs:
    """Fit the axes together by maximum likelihood.

    If `strict`, the caller has another estimator: failing to converge is an error, with no advice.
    """
    data, count = setup.data, len(setup.data.sizes)
    # Each axis is fitted (`free`), or whitened once and for all with a ridge, or left `plain`.
    plain = [] if strict else check_sample_size(setup)
    inverted = [k for k in range(count) if k not in plain]
    require_memory(
        _SQUARE_MATRICES * sum(data.sizes[k] ** 2 for k in inverted),
        f"The maximum-likelihood fit of observations of {spelled_shape(data.sizes)}",
        "Keep fewer nodes.",
    )
    setup.workers.map(setup.problem, inverted)
    free = [k for k in inverted if not needs_ridge(setup, k)]
    start: list[Any] = [pooled_factor(setup, k) if k in free else None for k in range(count)]
    fixed = {k: AxisWhitening(None, setup.dimensions[k]) for k in plain}
    for k in sorted(set(inverted) - set(free)):
        fixed[k] = AxisWhitening.ridge(gram(data, [k], setup.workers, start)[0])
        start[k] = fixed[k].factor

    factors = _maximise(setup, start, free, strict)
    axes = [fixed[k] if k in fixed else AxisWhitening.exact(factors[k][0]) for k in range(count)]
    whitening, graphs = whitening_of(axes), []
    design_effect = cache(partial(setup.design_effect, whitening))
    for k in setup.wanted:
        whitened = any(other.n_fitted for other in others(axes, k))
        method = "mle" if not fixed else "ridge" if whitened else "pooled"
        fitted = AxisFactor(*factors[k], others(axes, k), design_effect)
        graphs.append(full_order_graph(setup, k, method, fitted))
    return AxisGraphs(graphs, whitening)


def check_sample_size(setup: Setup) -> list[int]:
    """Refuse a sample too small for the estimate to exist, unless only untested axes are too long.

    Return those axes, which are then left unwhitened.
    """
    data, plan = setup.data, setup.plan
    # Each refit of the jackknife must also have more samples than nodes.
    for_refits = max(data.sizes) ** 2 // prod(data.sizes) + 1 + plan.lost_df
    if data.df >= (least_df := max(for_refits, min_nobs(data.sizes) - 1)):
        return []
    too_long = np.flatnonzero(plan.high_dimensional).tolist()
    if not too_long or any(k in plan.tested for k in too_long):
        raise Refusal.TOO_FEW_OBSERVATIONS(
            "",
            "{method:mle} {}. Use {method:auto}, which allows for many nodes, or keep fewer.",
            data.shortfall(least_df),
        )
    return too_long


class _Changes:
    """How far each step moved the statistics. A round has a step for each of `count` axes."""

    def __init__(self, count: int) -> None:
        self._count, self._steps, self.least = count, list[float](), np.inf

    def add(self, change: float) -> None:
        self.least = min(self.least, change)
        self._steps.append(change)

    @property
    def latest(self) -> float:
        """The largest change of the last round."""
        return max(self._steps[-self._count :])

    def rate(self, back: int = 1) -> float:
        """Return the ratio of a step's change to that of a round before, or 0 if there is none."""
        earlier = back + self._count
        return self._steps[-back] / self._steps[-earlier] if earlier <= len(self._steps) else 0.0

    def remaining_error(self) -> float:
        """Sum the geometric tail of the changes to come, on the axis updated least recently."""
        if len(self._steps) < 2 * self._count:
            return np.inf
        rate = max(map(self.rate, range(1, self._count + 1)))
        return self.latest * (rate / (1 - rate) if rate < 0.999 else 1000)

    def accelerated_error(self) -> float:
        """Estimate the remaining error under acceleration, as the largest recent change.

        Accelerated steps are uneven, so a few rounds must all be small. One round is enough if the
        last three rounds gained well over a digit.
        """
        recent = self._steps[-4 * self._count :]
        return self.latest if self.latest < 0.03 * max(recent[: self._count]) else max(recent)

    def is_slow(self, tol: float) -> bool:
        """Say whether acceleration would repay its decompositions and its memory."""
        rate = self.rate() if len(self._steps) >= 2 * self._count else 0.0
        return rate > _SLOW and self._steps[-1] * rate**_NEARLY_DONE > tol


def _maximise(
    setup: Setup, start: list[Any], free: list[int], strict: bool
) -> dict[int, tuple[Array, Factors]]:
    """Return lower-triangular factors L of the `free` axes' precision matrices L′L, up to scale.

    This is the flip-flop algorithm (Dutilleul, 1999): each step estimates one axis's covariance
    again, with the others whitened. Each factor is returned with those that the other axes had at
    its last step, under which it whitens its axis exactly.
    """
    count, factors = len(free), list(start)
    fitted: dict[int, tuple[Array, Factors]] = {k: (start[k], [None] * len(start)) for k in free}
    if sum(factor is not None and len(factor) > 1 for factor in start) < 2:  # nothing to whiten
        return fitted

    estimates = {k: partial_correlations(factors[k]) for k in free}
    conditions = np.array([1.0 if factor is None else _condition(factor) for factor in start])
    allow_single = count > 1 and setup.data.preparation.standardize and setup.cells is None
    exact_steps, changes, objective = 0, _Changes(count), np.inf
    # The longest axis follows from the others, so only they are extrapolated, just before its turn.
    longest = max(free, key=setup.data.sizes.__getitem__)
    short = [k for k in free if k != longest]
    before_longest = free[(free.index(longest) + 1) % count]  # axes are visited last to first
    acceleration: Acceleration | None = None
    tol, max_iter = max(setup.options.tol / 4, 1e-9), setup.options.max_iter or _MAX_ITER
    setup.workers.progress.stage("likelihood")
    for step in range(count * max_iter):
        axis = free[count - 1 - step % count]
        root_n, mean_vifs = np.sqrt(setup.problem(axis).samples), conditions / setup.data.sizes
        # Single precision is twice as fast, and serves while the steps are well above its noise.
        noise = _SINGLE_NOISE * root_n * mean_vifs[axis]
        noise *= _EXTRAPOLATED_NOISE if acceleration else 1
        allow_single = allow_single and mean_vifs.max() < _SINGLE_VIF and step < _MOST_SINGLE_STEPS
        # A step that fails in single precision is tried again in double.
        for single in [True, False] if allow_single and changes.least > noise else [False]:
            whitened = _whitened_gram(setup, axis, factors, conditions, single, tol / root_n)
            whitened /= (scale := np.diag(whitened).mean())
            if (updated := refitted(factors[axis], whitened, start[axis], _RUNAWAY)) is not None:
                break
        else:
            raise Refusal.NO_MAXIMUM(
                "The likelihood has no maximum for these data. That happens when many cells never "
                "vary, or when many observations repeat others.",
                ""
                if setup.options.method == "auto"
                else "Use {method:auto}, which does without it.",
            )
        fitted[axis] = updated / np.sqrt(scale), changed(factors, axis, None)
        factors[axis] = updated
        if count == 1:
            return fitted

        before, estimates[axis] = estimates[axis], partial_correlations(updated)
        moved = max(movement(before, estimates[axis]), np.abs(np.diag(whitened) - 1).max(), 1e-16)
        changes.add(moved * root_n)
        exact_steps = 0 if single else exact_steps + 1
        setup.workers.progress.step()
        error = changes.accelerated_error() if acceleration else changes.remaining_error()
        if exact_steps >= count and error < tol:
            return fitted
        if changes.latest > 1:  # smaller steps hardly change the conditioning
            conditions[axis] = _condition(updated)
        if axis == longest:  # this is then minus the log-likelihood of each value
            objective = np.log(scale) / 2 - sum(np.log(np.diag(factors[k])).mean() for k in free)
        elif axis == before_longest and acceleration:
            proposed = acceleration.next([factors[k] for k in short], objective)[0]
            for k, factor in zip(short, proposed, strict=True):
                factors[k] = factor
        elif axis == before_longest and changes.is_slow(tol):
            acceleration = Acceleration([factors[k] for k in short], up_to_scale=True)
    cause = (
        f"The maximum-likelihood fit did not converge in {max_iter} iterations: the statistics "
        f"still move by {changes.latest:.1g}."
    )
    if strict:
        raise Refusal.NO_MAXIMUM(cause)
    Note.NOT_CONVERGED.warn(
        cause,
        "Raise {max_iter}" + ("." if setup.options.method == "auto" else ", or use {method:auto}."),
    )
    return fitted


def _whitened_gram(
    setup: Setup, axis: int, factors: list[Any], conditions: Array, single: bool, tol: float
) -> Array:
    """Return an axis's Gram matrix with every axis whitened, by the cheapest way that meets `tol`.

    If `single`, it is computed in single precision, whatever the `tol`.
    """
    # A Gram matrix loses as many digits as its condition has, unless it is whitened first.
    allowed, rest = tol / np.finfo(float).eps / 30, changed(factors, axis, None)
    if setup.cells is not None and conditions.prod() < allowed:
        return congruent(factors[axis], setup.cells.gram(axis, rest))
    if single or conditions[axis] < allowed:
        (cov,) = gram(setup.data, [axis], setup.workers, rest, np.float32 if single else np.float64)
        return congruent(factors[axis], cov)
    return gram(setup.data, [axis], setup.workers, factors)[0]


def _condition(factor: Array) -> float:
    """Return the sum of the variance inflation factors, which bounds the condition number."""
    root = linalg.lapack.dtrtri(factor.T, lower=False)[0]
    return float(np.einsum("ij,ij->j", root, root) @ np.einsum("ij,ij->j", factor, factor))


# --------------------------------------------------------------------------------------------------
# What iterations towards the maximum likelihood share: a step, its size, and acceleration.

_DEPTH = 20  # steps remembered
_LEAST_DEPTH = 3
_MOST_REMEMBERED = 2**24  # coordinates of all those steps, beyond which the depth is cut
_WORKING_COPIES, _COPIES_FOR_A_STEP = 30, 5  # of the coordinates, at the iteration's peak
_ROUNDING = 1e-9  # of the objective
_LONGEST_STEP = 2.0  # in any coordinate


def refitted(factor: Array, whitened: Array, start: Array, runaway: float) -> Array | None:
    """Return `factor` updated so that the Gram matrix `whitened` becomes the identity.

    Return None if the likelihood has no maximum. That shows in a singular matrix, or in nodes whose
    scales have moved apart by more than the ratio `runaway` since the factor `start`.
    """
    try:
        factor = whiten(factor.copy(), [inverse_cholesky(whitened)])
    except linalg.LinAlgError:
        return None
    return factor if np.ptp(np.log(np.diag(factor) / np.diag(start))) <= np.log(runaway) else None


def movement(before: Array, after: Array) -> float:
    """Return how far a change in the partial correlations moves the statistics, for one sample."""
    # The derivative of ρ / √(1 − ρ²) is (1 − ρ²) to the power −3/2.
    slack = 1 - after**2
    return (np.abs(after - before) / np.maximum(slack * np.sqrt(slack), 1e-3)).max(initial=0)


class _Logarithm:
    """A covariance matrix's logarithm, any extrapolation of which is positive definite.

    Matrices are given as whitening factors. Measuring from the factor `start` keeps the logarithms
    free of the nodes' units and collinearity.
    """

    def __init__(self, start: Array) -> None:
        self._start, self._inverse = start, np.linalg.inv(start)

    def of(self, factor: Array, up_to_scale: bool) -> Array:
        """Return the logarithm as a vector."""
        _, singular, vectors = np.linalg.svd(factor @ self._inverse)
        logs = -2 * np.log(singular)
        return ((vectors.T * (logs - logs.mean() * up_to_scale)) @ vectors).ravel()

    def factor(self, logarithm: Array) -> Array:
        """Return the factor that has this logarithm."""
        values, vectors = np.linalg.eigh(logarithm.reshape(self._start.shape))
        return inverse_cholesky((vectors * np.exp(values)) @ vectors.T) @ self._start


class Acceleration:
    """Anderson acceleration of a fixed-point iteration that began at some whitening `factors`.

    The iteration may also have `extra` plain coordinates, which began at zero.
    """

    def __init__(self, factors: Sequence[Array], extra: int = 0, up_to_scale: bool = False) -> None:
        self._logarithms, self._up_to_scale = [*map(_Logarithm, factors)], up_to_scale
        self._ends = np.cumsum([factor.size for factor in factors])
        self._point = np.zeros(self._ends[-1] + extra)
        depth = min(max(_MOST_REMEMBERED // len(self._point), _LEAST_DEPTH), _DEPTH)
        if depth * len(self._point) > SMALL_ALLOCATION:  # rather be slow than run out of memory
            room = spare_cells() / len(self._point) - _WORKING_COPIES
            depth = int(np.clip(room / _COPIES_FOR_A_STEP, 0, depth))
        self._history: deque[tuple[Array, Array]] = deque(maxlen=depth + 1)
        self._objective = np.inf

    def next(
        self, factors: Sequence[Array], objective: float, *extra: Array
    ) -> tuple[list[Array], Array]:
        """Return the factors and the extra coordinates from which to take the next step.

        `factors` and `extra` are the result of one step from the last proposal. `objective`, which
        is minimised, is the value at that proposal.
        """
        if objective > self._objective + _ROUNDING and len(self._history) > 1:
            # The extrapolation went uphill, so go back to the plain step.
            self._point = self._history[-1][0]
            self._history.clear()
        else:
            pairs = zip(self._logarithms, factors, strict=True)
            logs = (logarithm.of(factor, self._up_to_scale) for logarithm, factor in pairs)
            image = np.concatenate([*logs, *extra])
            self._objective = objective
            self._history.append((image, image - self._point))
            self._point = image - self._extrapolation()
        *pieces, rest = np.split(self._point, self._ends)
        return list(map(_Logarithm.factor, self._logarithms, pieces)), rest

    def _extrapolation(self) -> Array:
        """Combine the last steps so as to make the residual least."""
        images, residuals = zip(*self._history, strict=True)
        if len(images) == 1:
            return np.zeros_like(images[0])
        weights = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-10)[0]
        step = weights @ np.diff(images, axis=0)
        return step / max(1.0, np.abs(step).max() / _LONGEST_STEP)
