"""The calibration check: flipping signs makes true null hypotheses in the user's data.

Half of the nodes have their signs flipped in a random half of the clusters. Any link between the
two halves of the nodes is then zero on average, while the data keep their tails and their
dependence.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mggmfdr._inference.clusters import LEAST_CLUSTERS, Clustering
from mggmfdr._inference.graph import SignFlip
from mggmfdr._inference.pairs import pairing
from mggmfdr._inference.pipeline import Analysis, compute_tests, run
from mggmfdr._inference.records import Estimate, estimates_of
from mggmfdr._inference.statistics import simes
from mggmfdr._input.labelled import Axis
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.messages import Message, MGGMValueError, Note, Refusal, collect_warnings, message_of
from mggmfdr.options import CheckOptions

LEVELS = np.array([0.05, 0.01, 0.001])
_WANTED_TESTS = 10_000
_REPLICATIONS = 20, 100  # the least and the most, by default
_LARGE_AXIS = 512  # nodes, from which one refit keeps every thread busy by itself


@dataclass(frozen=True, eq=False)
class Rejections:
    """One graph's `rates` of rejection, with a row for each refit and a column for each level.

    Each refit had `pairs` null pairs. `failures` say why the other refits gave nothing.
    """

    axis: Axis
    pairs: int
    rates: Array
    failures: list[Message]

    @classmethod
    def of(cls, axis: Axis, outcomes: Sequence[Array | Message]) -> "Rejections":
        """Gather each refit's rates or its failure, and refuse if most failed."""
        failures = [outcome for outcome in outcomes if isinstance(outcome, Message)]
        rates = np.array([outcome for outcome in outcomes if not isinstance(outcome, Message)])
        if len(rates) < max(2, len(outcomes) / 2):
            raise Refusal.REFITS_FAILED(
                f"{len(failures)} of {len(outcomes)} refits failed.", "{}", failures[0]
            )
        # A lagged graph has an arrow each way, at each lag.
        return cls(axis, axis.size**2 // 4 * (2 * axis.lags or 1), rates, failures)


def check(
    analysis: Analysis, options: CheckOptions
) -> tuple[list[Rejections], Estimate, Clustering]:
    """Return each graph's rejections, the fit of the data as they are, and the clusters flipped.

    If there are contrasts between the analysis's groups, it is their tests that are counted.
    """
    record, fits = run(analysis)
    estimate, (clustering, flips) = estimates_of(record)[0], fits[0].sign_flips()
    if clustering.count < LEAST_CLUSTERS:
        raise Refusal.TOO_FEW_GROUPS(
            f"The check needs at least {LEAST_CLUSTERS} groups or observations to flip, and there "
            f"are {clustering.count}."
        )
    if not (flips := [flip for flip in flips if flip.axes[0].size > 1]):
        raise Refusal.NO_PAIRS("No tested network has two nodes, so there is no pair to check.")
    counts = [options.replications or _default_replications(flip.axes[0].size) for flip in flips]
    workers, rng = analysis.workers, np.random.default_rng(options.rng)
    # Small refits get a thread each. Two large ones at once would double the memory.
    threads = workers.count if max(x.size for x in estimate.every_axis) <= _LARGE_AXIS else 1
    workers.progress.stage("refits", sum(counts))
    rejections: list[Rejections] = []
    for flip, count in zip(flips, counts, strict=True):
        draws = (_random_flips(flip.axes[0].size, flip.clustering.count, rng) for _ in range(count))
        refit = partial(_refit, flip, analysis.contrasts, workers.count // threads)
        with Workers(threads, workers.progress) as pool:
            outcomes = list(pool.stream(refit, draws))
        rejections += map(Rejections.of, flip.axes, zip(*outcomes, strict=True))
    return rejections, estimate, clustering


def _default_replications(size: int) -> int:
    return int(np.clip(_WANTED_TESTS // (size**2 // 4), *_REPLICATIONS))


def _random_flips(size: int, n_groups: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return a mask of half of the nodes, and a sign for each cluster."""
    half, signs = rng.permutation(size) < size // 2, np.ones(n_groups)
    while np.ptp(signs) == 0:  # with one sign for all, the real links would remain
        signs = rng.choice([-1.0, 1.0], n_groups)
    return half, signs


def _refit(
    flip: SignFlip, contrasts: Array, n_jobs: int, draw: tuple[Array, Array]
) -> Sequence[Array | Message]:
    """Return each graph's rates of rejection in one refit, or why there are none."""
    half, signs = draw
    with collect_warnings() as warned, Workers(n_jobs) as workers:
        try:
            fits = flip.refit(half, signs, workers)
            (tested, *_), differences = compute_tests(fits, contrasts, workers, keep_sums=False)
        except MGGMValueError as refusal:
            return [message_of(refusal)] * len(flip.axes)
    for note in warned:
        if note.code == Note.NOT_CONVERGED.code:
            return [note] * len(flip.axes)
    rates = []
    for graph, tests in zip(tested, differences, strict=True):
        pvalues = simes(np.array([test.pvalues for test in tests or [graph.statistics]]))
        ends = pairing(graph.axis).ends(np.arange(len(pvalues)))
        null = half[ends["source"]] != half[ends["target"]]
        rates.append((pvalues[null, None] <= LEVELS).mean(axis=0))
    return rates
