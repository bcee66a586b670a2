"""Latent graphs within subjects. Each subject has thresholds of its own.

The scores are fitted as any series are. Their products, at one occasion and with the past, are then
corrected before the regression on the past, and so before the half-panel correction.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from mggmfdr._core.covariance import to_correlation
from mggmfdr._kernels.latent import correlation_changes
from mggmfdr._latent.link import Blend
from mggmfdr._latent.notes import coarse_note
from mggmfdr._latent.scores import Scores
from mggmfdr._latent.weight import Undirected, WeightSearch
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.message import Message, phrase
from mggmfdr._prepare.coarse import CoarseNodes
from mggmfdr._series.data import SeriesData
from mggmfdr._series.moments import SubjectMoments
from mggmfdr._series.within import WithinEstimator
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

_LEAST_OCCASIONS = 20  # of a subject, on average, from which its thresholds can be estimated

MakeEstimator = Callable[[SubjectMoments], WithinEstimator]


def obstacle(data: SeriesData) -> Message | None:
    """Say why a set cannot have latent graphs, in a clause that follows "because"; or None."""
    if data.moderators is not None:
        return phrase("the subjects' own thresholds would distort a regression of their links")
    if (length := data.counts[data.counts > 0].mean()) >= _LEAST_OCCASIONS:
        return None
    return phrase(
        "each subject's own thresholds need about {} occasions, and they have {} on average",
        _LEAST_OCCASIONS,
        f"{length:.1f}".removesuffix(".0"),
    )


@dataclass(eq=False)
class LatentWithinEstimator(WithinEstimator):
    """A vector autoregression of the latent variables, from a `blend` of the scores' products."""

    blend: Blend

    def __post_init__(self) -> None:
        # The calibration check replaces the Gram matrices, and the blend must follow them.
        (total,) = super().transform(self.grams.totals[0][None])
        self.blend = self.blend.refitted(to_correlation(total[0]))
        self.latent_weight = self.blend.weight
        super().__post_init__()

    def transform(self, *grams: Array) -> list[Array]:
        return list(map(self.blend, super().transform(*grams)))


@dataclass(frozen=True, eq=False)
class _Autoregression:
    """The `Structure` of the graphs within subjects, as the `estimator` finds them."""

    estimator: WithinEstimator

    @property
    def spans(self) -> Sequence[slice]:
        return self.estimator.spans

    def z(self, matrices: Array) -> Array:
        return self.estimator.z(matrices)

    def constrained(self, matrix: Array, edges: Array) -> Array | None:
        """Regress each node on its sources alone, and refit the residuals on their own graph."""
        if len(self.spans) == 1:
            return Undirected().constrained(matrix, edges)
        size = self.estimator.axes[0].size
        past, cross = matrix[size:, size:], matrix[size:, :size]
        if np.linalg.eigvalsh(past)[0] <= 0:
            return None
        coefficients = np.zeros_like(cross)
        for target, sources in enumerate(edges[self.spans[1]].reshape(-1, size).T):
            chosen = past[np.ix_(sources, sources)]
            coefficients[sources, target] = np.linalg.solve(chosen, cross[sources, target])
        weights = np.vstack([np.eye(size), -coefficients])
        residuals = weights.T @ matrix @ weights
        if (variances := np.diag(residuals)).min() <= 0:
            return None
        fitted = Undirected().constrained(to_correlation(residuals), edges[self.spans[0]])
        if fitted is None:
            return None
        cross = past @ coefficients
        present = coefficients.T @ cross + fitted * np.sqrt(np.outer(variances, variances))
        return to_correlation(np.block([[present, cross.T], [cross, past]]))


@dataclass(frozen=True, eq=False)
class ScoredSeries:
    """The plain `estimator` of one set's scores, and the `search` for its weight."""

    estimator: WithinEstimator
    search: WeightSearch

    @classmethod
    def of(
        cls,
        data: SeriesData,
        coarse: CoarseNodes,
        make_estimator: MakeEstimator,
        place: str,
        workers: Workers,
    ) -> "ScoredSeries":
        """Replace the values by their scores, and fit those."""
        mask, values = coarse.cells([data.nodes]), replace(data, scale=False).stacked()
        if data.scores is not None:  # a subject's ranks would hide which values are alike
            values[:, mask] = replace(data, scale=False, scores=None).stacked()[:, mask]
        scores = Scores.of(values, mask, data.design(), [0], workers)
        scored = replace(data, scale=False, scores=data.by_subject(scores.values))
        estimator = make_estimator(SubjectMoments.of(scored))
        total = estimator.full_sample[0][0]

        def changes(groups: range) -> Array:
            share = estimator.grams.shares(groups)[0]
            (rest,) = estimator.transform(estimator.totals[0] - share)
            return correlation_changes(total, total - rest)

        search = WeightSearch.of(
            scores.links[0].tiled(len(total) // data.nodes.size),
            to_correlation(total),
            workers.stream(changes, estimator.grams.batches),
            estimator.design,
            1.0,
            _Autoregression(estimator),
            estimator.axes[0],
            place,
        )
        return cls(estimator, search)

    def corrected(self, blend: Blend) -> LatentWithinEstimator:
        """Return the estimator of the latent graphs."""
        plain = {x.name: getattr(self.estimator, x.name) for x in fields(self.estimator) if x.init}
        return LatentWithinEstimator(**plain, blend=blend)


def coarse_notes(
    data: SeriesData, make_estimator: MakeEstimator, workers: Workers
) -> Iterator[Message]:
    """Yield a note for each graph of a plain fit that coarse nodes would bias."""
    coarse = CoarseNodes.detected([data.nodes], data.first_values)
    if coarse is None or data.nodes.size < 2 or obstacle(data):
        return
    try:
        scored = ScoredSeries.of(data, coarse, make_estimator, "", workers)
    except MGGMValueError:  # which only means that nothing can be said
        return
    nodes = data.nodes.named(coarse.cells([data.nodes]), 5)
    yield from coarse_note(scored.search, scored.estimator.axes, nodes, phrase("{latent:auto}"))
