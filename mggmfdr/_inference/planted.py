"""Nulls planted in the user's own data, by flipping the signs of half of an axis's nodes."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mggmfdr._data.gram import COLS, ROWS
from mggmfdr._data.prepare import Prepared, with_edit
from mggmfdr._inference.axis import pairs_of
from mggmfdr._inference.estimate import Resampling
from mggmfdr._inference.grouping import LEAST_GROUPS, Grouping
from mggmfdr._inference.options import Options
from mggmfdr._inference.procedure import estimate
from mggmfdr._parallel import SMALL_AXIS, Workers
from mggmfdr._progress import Progress
from mggmfdr._typing import Array
from mggmfdr._variances.survey import Survey
from mggmfdr._warnings import ConvergenceWarning, collected

LEVELS = np.array([0.05, 0.01, 0.001])
_WANTED_TESTS = 10_000
_REPLICATIONS = 20, 100  # the least and the most, by default


@dataclass(frozen=True, eq=False)
class Rejections:
    """One axis's `rates`, with a row for each refit and a column for each of `LEVELS`.

    Each refit had `pairs` null pairs. `failures` say why the other refits gave nothing.
    """

    axis: int
    pairs: int
    rates: Array
    failures: list[str]


def _flip(mean: Array, flipped: Array, signs: Array, block: Array, numbers: Array) -> Array:
    centred = block - mean
    centred *= np.where(flipped, signs[numbers, None, None], 1.0)
    return centred


def _refit(
    data: Prepared,
    options: Options,
    grouping: Grouping,
    n_jobs: int,
    axis: int,
    rng: np.random.Generator,
) -> Array | str:
    """Return the rates of one refit, or why there are none."""
    size = data.stack.shape[1 + axis]
    half = rng.permutation(size) < size // 2
    signs = np.ones(grouping.count)
    while np.ptp(signs) == 0:  # with one sign for all, the real links would remain
        signs = rng.choice([-1.0, 1.0], grouping.count)
    flip = partial(_flip, data.scaling.mean, np.expand_dims(half, 1 - axis), signs[grouping.codes])
    with collected() as raised, Workers(n_jobs) as workers:
        try:
            fit = estimate(with_edit(data, flip, workers), options, workers, Progress(False))
        except ValueError as error:
            return str(error)
    for warning in raised:
        if isinstance(warning, ConvergenceWarning):
            return str(warning)
    pvalues = (fit.rows, fit.cols)[axis].statistics.pvalues[pairs_of(half != half[:, None])]
    return (pvalues[:, None] <= LEVELS).mean(axis=0)


def flipping_groups(
    data: Prepared, options: Options, own: Resampling | None
) -> tuple[Grouping, Options]:
    """Return the groups to flip, and options that hold the fit's own blocks fixed."""
    flipped = Survey.of(data).grouping(data, None)
    if own is not None and data.groups is None:
        length = own.block_length or 1
        options = replace(options, block_length=length)
        # Flipping blocks that are too short would remove the very dependence that they miss.
        length *= max(1, round((flipped.block_length or 1) / length))
        flipped = Grouping.of(data.stack.shape[0], None, length, flipped.detected)
    if flipped.count < LEAST_GROUPS:
        raise ValueError(
            f"The check needs at least {LEAST_GROUPS} groups or observations to flip, and there "
            f"are {flipped.count}."
        )
    return flipped, options


def planted_rejections(
    data: Prepared,
    options: Options,
    grouping: Grouping,
    replications: int | None,
    rng: np.random.Generator,
    workers: Workers,
    progress: Progress,
) -> list[Rejections]:
    """Plant nulls on each axis in turn, refit, and count how often they are rejected."""
    sizes = data.stack.shape[1:]
    pairs = {axis: sizes[axis] ** 2 // 4 for axis in (ROWS, COLS) if sizes[axis] > 1}
    if not pairs:
        raise ValueError("The matrices are 1 × 1, so there is no pair to check.")
    counts = {
        axis: replications or int(np.clip(_WANTED_TESTS // each, *_REPLICATIONS))
        for axis, each in pairs.items()
    }
    # Large fits keep every thread busy by themselves, and two at once would double the memory.
    together = max(sizes) <= 4 * SMALL_AXIS
    refit = partial(_refit, data, options, grouping, 1 if together else workers.count)
    progress.stage("refits", sum(counts.values()))
    found = []
    for axis, count in counts.items():
        seeds = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=count)]
        outcomes = []
        for outcome in (workers.stream if together else map)(partial(refit, axis), seeds):
            outcomes.append(outcome)
            progress.step()
        failures = [each for each in outcomes if isinstance(each, str)]
        rates = np.array([each for each in outcomes if not isinstance(each, str)])
        if len(rates) < max(2, count / 2):
            raise ValueError(f"{len(failures)} of {count} refits failed. {failures[0]}")
        found.append(Rejections(axis, pairs[axis], rates, failures))
    return found
