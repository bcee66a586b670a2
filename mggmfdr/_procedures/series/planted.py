"""Nulls planted in series, by flipping the signs of half of the nodes in some of the units."""

from collections.abc import Sequence

import numpy as np

from mggmfdr._axes.grouping import Grouping
from mggmfdr._axes.pairs import pairing
from mggmfdr._estimators.series.products import GramProblem
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import Message, message_of
from mggmfdr._procedures.estimate import Estimate
from mggmfdr._procedures.planted import LEVELS, Rejections, random_flips, usual_replications
from mggmfdr._procedures.series.fitting import estimate_series
from mggmfdr._procedures.series.posing import Posed
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array
from mggmfdr._variances.jackknife import AxisJackknife


def check_series(
    posed: Posed,
    replications: int | None,
    rng: np.random.Generator,
    workers: Workers,
    progress: Progress,
) -> tuple[list[Rejections], Estimate, Grouping]:
    """Return what the refits reject, the fit of the data as they are, and the units flipped."""
    fit, size = estimate_series(posed, workers, progress), posed.profile.cohort.data.nodes.size
    if size < 2:
        raise Refusal.NO_PAIRS("There is a single node, so there is no pair to check.")
    pairs, tested = size**2 // 4, [each.axis.key for each in fit.axes]
    count = replications or usual_replications(pairs)
    problems = [each for each in posed.problems if each.axes[0].key in tested]
    progress.stage("refits", count * len(problems))
    found = []
    for problem in problems:
        outcomes = []
        for _ in range(count):
            outcomes.append(_refit(problem, rng, workers))
            progress.step()
        for axis, own in zip(problem.axes, zip(*outcomes, strict=True), strict=True):
            found.append(Rejections.of(axis, pairs * (2 * axis.lags or 1), own))
    return found, fit, Grouping(np.arange(len(posed.dynamics.units)), posed.units.block_length)


def _refit(
    problem: GramProblem, rng: np.random.Generator, workers: Workers
) -> Sequence[Array | Message]:
    """Return each graph's rates in one refit, or why there are none."""
    half, signs = random_flips(problem.axes[0].size, len(problem.units), rng)
    rates = []
    try:
        for each in problem.flipped(half, signs).estimates(workers):
            pvalues = (
                AxisJackknife(each, each.refits, 1.0, "")
                .test(workers, Progress(False), sketched=False)
                .pvalues
            )
            ends = pairing(each.axis).ends(np.arange(len(pvalues)))
            null = half[ends["source"]] != half[ends["target"]]
            rates.append((pvalues[null, None] <= LEVELS).mean(axis=0))
    except MGGMValueError as error:
        return [message_of(error)] * len(problem.axes)
    return rates
