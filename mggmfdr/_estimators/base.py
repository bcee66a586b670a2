"""What an estimator hands to a variance. Neither knows which of the other it is paired with."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from mggmfdr._axes.bulk import Reach
from mggmfdr._axes.gram import CellCovariance
from mggmfdr._axes.grouping import Refits
from mggmfdr._axes.options import Options
from mggmfdr._axes.problem import AxisProblem
from mggmfdr._axes.statistics import UNSUMMABLE, AxisEstimate, EdgeStatistics, Probe
from mggmfdr._axes.whitening import Whitening, dimension
from mggmfdr._estimators.absences import Absences
from mggmfdr._estimators.em import Completion
from mggmfdr._input.labelled import Axis
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import Message
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array

Tested = tuple[AxisEstimate, Probe | None]
"""One axis's tests by the model's variance, and the way to check that variance."""


@dataclass(frozen=True, eq=False)
class Task:
    """What an estimator starts from: the data, each axis's Gram matrix, and the axes `tested`.

    The estimates must still exist with `left_out` fewer degrees of freedom. If the data are one of
    several sets, `place` names it for messages. If cells are missing, the data are those of their
    `completion`; or beside a long axis, they have `absences`. A check has axes that are
    `whitened_fully`, as in the fit, and not tested; and its refits need not be `sketched`.
    """

    data: Prepared
    covs: list[Array]
    tested: Sequence[int]
    options: Options
    left_out: int
    workers: Workers
    progress: Progress
    place: str = ""
    completion: Completion | None = None
    cells: CellCovariance | None = None
    absences: Absences | None = None
    whitened_fully: Sequence[int] = ()
    sketched: bool = True
    posed: dict[int, AxisProblem] = field(default_factory=dict)

    def problem(self, index: int) -> AxisProblem:
        """Pose one axis's problem."""
        if index not in self.posed:
            self.posed[index] = AxisProblem.of(self.data, index, self.covs[index])
        return self.posed[index]

    def dimension(self, index: int) -> float:
        """Return how many independent nodes an axis is worth. Its Gram matrix may be of a part."""
        return dimension(self.covs[index]) * self.data.sizes[index] / len(self.covs[index])


class Fit(Protocol):
    """An estimator applied to the tested axes."""

    @property
    def remarks(self) -> Sequence[Message]:
        """Notes on how that went."""

    def whitenings(self) -> list[Whitening]:
        """Return the ways in which the statistics see the observations."""

    def test(self, df: float) -> list[Tested]:
        """Test by the model's variance, as if there were df + 1 independent observations."""


class Refittable(ABC):
    """One axis's estimates, which can be made again without any group of observations."""

    axis: Axis
    method: str
    partial_correlation: Array
    collinearity: Array
    correlations: Array | None = None
    reach: Reach | None = None  # on a long axis, where each pair's refits have their own cost

    @property
    def z(self) -> Array:
        """Fisher's z of every pair."""
        return np.arctanh(self.partial_correlation)

    @property
    def summable(self) -> bool:
        """Whether each estimate is free of biases that would add up over many pairs."""
        return self.method not in UNSUMMABLE

    def with_statistics(self, statistics: EdgeStatistics) -> AxisEstimate:
        """Return what the results keep."""
        return AxisEstimate(
            self.axis, self.method, statistics, self.collinearity, self.correlations
        )

    @abstractmethod
    def leave_outs(self, refits: Refits, pairs: Array) -> Iterable[Array]:
        """Yield Fisher's z of these pairs, without each group in turn."""

    @abstractmethod
    def model_variance(self, pairs: Array | slice) -> Array | float:
        """Return the variances that the model gives to z."""

    @abstractmethod
    def jackknife_factor(self, pairs: Array, inflation: float) -> Array | float:
        """Return what turns the jackknife's variance into that of z.

        The observations are worth `inflation` times fewer independent Gaussian ones.
        """

    def _unrefittable(self, nodes: Array, group: str) -> Exception:
        return Refusal.UNREFITTABLE(
            f"Without {group}, the {self.axis.named(nodes, 20)} never vary or are exactly "
            "collinear. All that is known of them comes from there, so the jackknife cannot tell "
            f"how far it would repeat. Leave out those {self.axis.noun}s.",
            axis=self.axis.key,
        )


class AxisFit(Refittable):
    """Estimates that the model's own variance can test too."""

    @abstractmethod
    def test(self, df: float) -> Tested:
        """Test by the model's variance."""

    def _overdrawn(self, nobs: int, df: float, shortfall: str) -> Exception:
        return Refusal.TOO_FEW_OBSERVATIONS(
            f"The {nobs} observations are so few, dependent or heavy-tailed that they are worth "
            f"only {df + 1:.1f} independent ones, and this test of the {self.axis.noun}s needs "
            f"{shortfall}.",
            "Difference a series that trends, or use {method:auto} with its jackknife.",
            axis=self.axis.key,
        )


@dataclass(frozen=True, eq=False)
class AxisFits:
    """A `Fit` whose axes can be refitted, and whose statistics all see one `whitening`.

    If `whitened`, that was fitted to the same data as the estimates, and flatters them.
    """

    axes: Sequence[AxisFit]
    whitening: Whitening
    remarks: Sequence[Message] = ()
    whitened: bool = False

    def whitenings(self) -> list[Whitening]:
        return [self.whitening]

    def test(self, df: float) -> list[Tested]:
        return [axis.test(df) for axis in self.axes]
