"""Partial correlations of nodes of which only the differences are known. Not in the paper.

The pseudo-inverse of their covariance is P = Ω − w w′, with w = Ω1 / √(1′Ω1). Wherever there is no
edge, P is therefore −w w′, so in a sparse graph a robust fit recovers w, and with it Ω.
"""

from dataclasses import replace

import numpy as np

from mggmfdr._estimators.base import Setup
from mggmfdr._estimators.full import AxisFactor, FullOrderGraph
from mggmfdr._inference.graph import PartialCorrelations
from mggmfdr._inference.pairs import matrix_of, pairs_of
from mggmfdr._inference.records import AxisEstimate
from mggmfdr._inference.statistics import EdgeStatistics
from mggmfdr._input.labelled import Axis
from mggmfdr._input.times import are_words
from mggmfdr._kernels.lapack import pair_correlations_of
from mggmfdr._kernels.leave_out import cluster_products
from mggmfdr._kernels.rank_one import median_rank_one, reweighted_rank_one
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._typing import Array
from mggmfdr.labels import listed
from mggmfdr.messages import TO_SERIES, Advice, Message, Note, Refusal

LEAST_NODES = 10
_SURE_NODES, _ENOUGH_NODES = 12, 16  # below which there is always a note, and may be one
# 1.4826 turns a median absolute residual into a standard deviation, and 4.685 of those give Tukey's
# biweight 95% efficiency at the normal distribution.
_TUKEY = 4.685 * 1.4826  # median absolute residuals, beyond which an entry has no weight
_LARGE = 3 * 1.4826  # the same, beyond which it looks like an edge
_ROUNDS = 500
_DENSE = 0.5  # share of a node's pairs


class RelativeCorrelations(PartialCorrelations):
    """The partial correlations of P + w w′. `factor` is that of the centred nodes but the last.

    Those were multiplied by `scales`. `w` is on the scale of a P with a unit diagonal, and `noise`
    is the median absolute residual of its fit.
    """

    def __init__(self, factor: Array, scales: Array) -> None:
        super().__init__(factor)
        size = len(factor) + 1
        self._centring = scales[:, None] * (np.eye(size) - 1 / size)[:-1]
        target = self._targets(self.precision[None])[0]
        self.w = np.full(size, (size - 1) ** -0.5)
        median_rank_one(target, self.w, 30)  # medians find a hub's w, where equal values would not
        for _ in range(4):  # the scale of the residuals and w, in turn
            residuals = pairs_of(target - np.outer(self.w, self.w))
            self.noise = max(float(np.median(np.abs(residuals))), 1e-12)
            self.w = self._refitted(target)
        self.partial_correlation = pair_correlations_of(self._completed(self.precision[None])[0])

    def _targets(self, precisions: Array) -> Array:
        """Return −P with a unit diagonal, which is w w′ wherever there is no edge."""
        pseudo_inverses = self._centring.T @ precisions @ self._centring
        scale = np.einsum("gii->gi", pseudo_inverses) ** -0.5
        return -pseudo_inverses * scale[:, :, None] * scale[:, None]

    def _refitted(self, target: Array) -> Array:
        """Fit w by Tukey's biweight, starting from that of the whole sample."""
        # The ridge keeps one node from taking all of a w that is lost in the noise.
        w, ridge = self.w.copy(), self.noise**2 * len(target) / 2
        reweighted_rank_one(target, w, _TUKEY * self.noise, ridge, _ROUNDS)
        return w

    def _completed(self, precisions: Array) -> Array:
        """Return P + w w′ for each of a stack of precision matrices, with w fitted to each."""
        targets = self._targets(precisions)
        w = np.array([self._refitted(target) for target in targets])
        return w[:, :, None] * w[:, None] - targets

    def _changes_from(self, precisions: Array) -> Array:
        return super()._changes_from(self._completed(precisions))

    def _low_rank_changes(self, rows: Array, starts: Array) -> Array:
        return self._changes_from(self.precision + cluster_products(rows, starts))


class RelativeGraph(FullOrderGraph):
    """The graph of all the nodes of a relative axis, whose data have lost the last."""

    def __init__(self, setup: Setup, index: int, fitted: AxisFactor) -> None:
        super().__init__(setup, index, "relative", fitted)
        factor = fitted.factor / np.sqrt(self.problem.samples)
        self._estimator = RelativeCorrelations(factor, setup.data.scaling.scales[index])
        self.axis = setup.data.relative[index]
        self.partial_correlation = self._estimator.partial_correlation
        self.vif = np.ones(self.axis.size)  # those of differences would mean nothing

    def estimator(self) -> PartialCorrelations:
        return self._estimator

    def with_statistics(self, statistics: EdgeStatistics) -> AxisEstimate:
        return replace(super().with_statistics(statistics), notes=self._notes(statistics))

    def _notes(self, statistics: EdgeStatistics) -> list[Message]:
        """Say if the graph is not sparse enough, or has too few nodes, for w to be sure."""
        axis, size = self.axis, self.axis.size
        linked = matrix_of(statistics.pvalues < 0.05 / size, size, False)
        # Such a node's w is so unsure that few of its edges are significant, so go by their size.
        large = np.abs(self.partial_correlation) > _LARGE * self._estimator.noise
        if (dense := matrix_of(large, size, False).sum(axis=1) > _DENSE * (size - 1)).any():
            cause = f"The {axis.named(dense, 4)} are joined to most of the others."
        elif size < _SURE_NODES:
            cause = f"There are only {size} {axis.noun}s."
        elif size < _ENOUGH_NODES and (rivals := self._rivals(statistics, linked)).any():
            cause = (
                f"There are only {size} {axis.noun}s, and the edges of "
                f"{listed(axis.labels[rivals], most=4)} are just what a hub's other pairs would "
                "look like."
            )
        else:
            return []
        note = Note.RELATIVE_DOUBT(
            f"{cause} From differences alone, a node's edges can be told from its other pairs "
            "only if they are clearly the fewer, so some edges may be false and others missed.",
            axis=axis.key,
        )
        return [note]

    def _rivals(self, statistics: EdgeStatistics, linked: Array) -> Array:
        """Say for each node whether another positive w would remove two of its edges at once."""
        w, size = self._estimator.w, self.axis.size
        scale = np.sqrt(1 + w**2)
        scale = np.outer(scale, scale) / np.where(w == 0, 1e-12, w)
        implied = w[:, None] + matrix_of(self.partial_correlation, size, 0.0) * scale
        errors = matrix_of(statistics.z_errors(), size, 0.0) * np.abs(scale)
        possible = linked & (implied > 0)
        margin = 3 * np.hypot(errors[:, :, None], errors[:, None])
        agree = np.abs(implied[:, :, None] - implied[:, None]) < margin
        agree &= possible[:, :, None] & possible[:, None]
        return np.asarray(np.triu(agree, 1).any(axis=(1, 2)))


def full_order_graph(setup: Setup, index: int, method: str, fitted: AxisFactor) -> FullOrderGraph:
    """Return an axis's graph from its factor, whether the axis is relative or not."""
    if index in setup.data.relative:
        return RelativeGraph(setup, index, fitted)
    return FullOrderGraph(setup, index, method, fitted)


def check_relative(data: Prepared, index: int, method: str | None) -> None:
    """Refuse an axis that cannot be relative. `method` is None if the axis is not to be tested."""
    axis = data.axes[index]
    if axis.size == 1:
        raise Refusal.BAD_OPTION(
            "", "A single {} has no differences, so it cannot be {relative}.", axis.noun
        )
    if method not in (None, "auto", "mle"):
        raise Refusal.BAD_OPTION(
            "",
            "{} cannot test an axis that is {relative}. Use {method:auto}.",
            Advice("method", method),
        )
    if method and index in data.shares:
        raise Refusal.SHARES(
            f"The {axis.noun}s look like raw shares of a whole, with a constant sum. Only their "
            "ratios mean anything.",
            "Take their logs, after replacing any zeros"
            + ("." if index in data.sample.request.relative else ", and pass {}."),
            Advice("relative", axis.as_option),
            axis=axis.key,
        )
    if method and axis.size < LEAST_NODES:
        raise Refusal.FEW_NODES(
            f"The {axis.named(slice(None))} have a constant sum, or only their differences are "
            f"known. It takes at least {LEAST_NODES} nodes to tell their links from the effect of "
            "that. Use the data from before they were centred or normalised.",
            TO_SERIES,
            axis=axis.key,
        )
    if data.missing is not None:
        raise Refusal.MISSING_VALUES(
            "",
            "{relative} needs every node of an observation, so it cannot go with "
            "{missing:em}. Use {missing:drop}.",
        )


def relative_note(axis: Axis) -> Message:
    """Return the note on an axis that was taken as relative without the user's asking."""
    return Note.RELATIVE(
        f"The {axis.noun}s have a constant sum, as after an average reference, a baseline "
        "correction or a normalisation, so only their differences were used. Their network is that "
        "of the values before that step. It assumes that one number was taken from all the "
        f"{axis.noun}s, and that most pairs of every node are not linked.",
        "Pass {} to confirm that." + ("" if are_words(axis.labels) else f" {TO_SERIES}"),
        Advice("relative", axis.as_option),
        axis=axis.key,
    )
