"""Nulls planted in the user's own data, by flipping the signs of half of an axis's nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mggmfdr._axes.constant_sum import made_relative
from mggmfdr._axes.grouping import LEAST_GROUPS, Grouping
from mggmfdr._axes.matrices import pairs_of
from mggmfdr._axes.options import Options
from mggmfdr._input.labelled import Axis
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Note, Refusal, collected
from mggmfdr._messages.message import Message, message_of
from mggmfdr._prepare.prepare import Prepared, with_stack
from mggmfdr._procedures.estimate import Estimate
from mggmfdr._procedures.fitting import ESTIMATORS, estimate
from mggmfdr._procedures.plan import Plan
from mggmfdr._procedures.posing import task_of
from mggmfdr._stack.blocks import others
from mggmfdr._support.parallel import SMALL_AXIS, Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array
from mggmfdr._variances.choice import chosen_variance
from mggmfdr._variances.survey import Survey, grouping_of, surveying

LEVELS = np.array([0.05, 0.01, 0.001])
_WANTED_TESTS = 10_000
_REPLICATIONS = 20, 100  # the least and the most, by default


@dataclass(frozen=True, eq=False)
class Rejections:
    """One axis's `rates`, with a row for each refit and a column for each of `LEVELS`.

    Each refit had `pairs` null pairs. `failures` say why the other refits gave nothing.
    """

    axis: Axis
    pairs: int
    rates: Array
    failures: list[Message]

    @classmethod
    def of(cls, axis: Axis, pairs: int, outcomes: Sequence[Array | Message]) -> "Rejections":
        """Take each refit's rates or its failure, unless too many failed."""
        failures = [each for each in outcomes if isinstance(each, Message)]
        rates = np.array([each for each in outcomes if not isinstance(each, Message)])
        if len(rates) < max(2, len(outcomes) / 2):
            raise Refusal.REFITS_FAILED(
                f"{len(failures)} of {len(outcomes)} refits failed.", "{}", failures[0]
            )
        return cls(axis, pairs, rates, failures)


def usual_replications(pairs: int) -> int:
    """Return how many refits are made by default, if each has so many null pairs."""
    return int(np.clip(_WANTED_TESTS // pairs, *_REPLICATIONS))


def random_flips(size: int, groups: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Choose half of the nodes, and a sign for each group."""
    half, signs = rng.permutation(size) < size // 2, np.ones(groups)
    while np.ptp(signs) == 0:  # with one sign for all, the real links would remain
        signs = rng.choice([-1.0, 1.0], groups)
    return half, signs


def _flip(mean: Array, flipped: Array, signs: Array, block: Array, numbers: Array) -> Array:
    centred = block - mean
    centred *= np.where(flipped, signs[numbers].reshape(-1, *[1] * mean.ndim), 1.0)
    return centred


def _refit(
    data: Prepared,
    plan: Plan,
    options: Options,
    grouping: Grouping,
    n_jobs: int,
    axis: int,
    rng: np.random.Generator,
) -> Array | Message:
    """Return the rates of one refit, or why there are none."""
    half, signs = random_flips(data.sizes[axis], grouping.count, rng)
    flipped = np.expand_dims(half, others(range(len(data.sizes)), axis))
    with collected() as raised, Workers(n_jobs) as workers:
        try:  # only the flipped axis is tested, and nothing is diagnosed
            if axis in plan.relative:  # flipping takes its constant sum away
                data = made_relative(data, axis, workers, whole=True)
            stack = data.stack.edited(
                partial(_flip, data.scaling.mean, flipped, signs[grouping.codes])
            )
            data = with_stack(data, stack, data.preparation.standardize, workers)
            variance = chosen_variance(data, options, partial(Survey.of, data, thorough=False))
            plan = replace(plan, relative=[k for k in plan.relative if k != axis])
            task = task_of(data, plan, options, variance.left_out, workers, Progress(False))
            task = replace(task, tested=[axis], whitened_fully=plan.tested, sketched=False)
            (tested,) = variance.test(task, ESTIMATORS[options.method](task)).axes
        except MGGMValueError as error:
            return message_of(error)
    for warning in raised:
        if warning.code == Note.NOT_CONVERGED.code:
            return warning
    pvalues = tested.statistics.pvalues[pairs_of(half != half[:, None])]
    return (pvalues[:, None] <= LEVELS).mean(axis=0)


def check(
    data: Prepared,
    options: Options,
    replications: int | None,
    rng: np.random.Generator,
    workers: Workers,
    progress: Progress,
) -> tuple[list[Rejections], Estimate, Grouping]:
    """Return what the refits reject, the fit of the data as they are, and the groups flipped."""
    survey = surveying(data, options, workers)
    fit, plan = estimate(data, options, workers, progress, survey)
    flipped = grouping_of(data, None, survey)
    if fit.resampling is not None and data.groups is None:
        length = fit.resampling.block_length or 1
        options = replace(options, block_length=length)
        # Flipping blocks that are too short would remove the very dependence that they miss.
        length *= max(1, round((flipped.block_length or 1) / length))
        flipped = Grouping.of(data, length, flipped.detected)
    if flipped.count < LEAST_GROUPS:
        raise Refusal.TOO_FEW_GROUPS(
            f"The check needs at least {LEAST_GROUPS} groups or observations to flip, and there "
            f"are {flipped.count}."
        )
    return (
        _rejections(data, plan, options, flipped, replications, rng, workers, progress),
        fit,
        flipped,
    )


def _rejections(
    data: Prepared,
    plan: Plan,
    options: Options,
    grouping: Grouping,
    replications: int | None,
    rng: np.random.Generator,
    workers: Workers,
    progress: Progress,
) -> list[Rejections]:
    """Plant nulls on each axis in turn, refit, and count how often they are rejected."""
    pairs = {k: data.sizes[k] ** 2 // 4 for k in plan.tested if data.sizes[k] > 1}
    if not pairs:
        raise Refusal.NO_PAIRS("No tested axis has two nodes, so there is no pair to check.")
    counts = {axis: replications or usual_replications(each) for axis, each in pairs.items()}
    # Large fits keep every thread busy by themselves, and two at once would double the memory.
    together = max(data.sizes) <= 4 * SMALL_AXIS
    refit = partial(_refit, data, plan, options, grouping, 1 if together else workers.count)
    progress.stage("refits", sum(counts.values()))
    found = []
    for axis, count in counts.items():
        seeds = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=count)]
        outcomes = []
        for outcome in (workers.stream if together else map)(partial(refit, axis), seeds):
            outcomes.append(outcome)
            progress.step()
        found.append(Rejections.of(data.axes[axis], pairs[axis], outcomes))
    return found
