"""What an estimator hands to a variance. Neither knows which of the other it is paired with."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from mggmfdr._data.gram import COLS, ROWS, CellCovariance
from mggmfdr._data.prepare import Prepared
from mggmfdr._estimators.em import Completion
from mggmfdr._inference.axis import AxisProblem, EdgeStatistics
from mggmfdr._inference.constant_sum import summed_nodes
from mggmfdr._inference.grouping import Refits
from mggmfdr._inference.options import Options
from mggmfdr._inference.whitening import Whitening
from mggmfdr._parallel import Workers
from mggmfdr._progress import Progress
from mggmfdr._typing import Array


def probed_nodes(size: int, most: int = 32) -> Array:
    """Choose the few nodes, spread over an axis, on which its variances are checked."""
    return np.linspace(0, size - 1, min(size, most)).astype(int)


@dataclass(frozen=True, eq=False)
class Task:
    """What an estimator starts from: the data, and Σ̂ and Ψ̂ as `covs`.

    The estimates must still exist with `left_out` fewer degrees of freedom. If the data are one of
    several sets, `place` names it for messages. If cells are missing, the data are those of their
    `completion`.
    """

    data: Prepared
    covs: list[Array]
    options: Options
    left_out: int
    workers: Workers
    progress: Progress
    place: str = ""
    completion: Completion | None = None
    cells: CellCovariance | None = None
    posed: dict[int, AxisProblem] = field(default_factory=dict)

    def problem(self, axis: int) -> AxisProblem:
        """Pose one axis's problem."""
        if axis not in self.posed:
            self.posed[axis] = AxisProblem.of(self.data, self.covs, axis)
        return self.posed[axis]

    def summed(self, axis: int) -> Array | None:
        """Return which nodes have a constant sum. A long axis is only tried as a whole."""
        if axis in self.posed:
            return self.posed[axis].summed
        data, cov = self.data, self.covs[axis]
        samples = data.df * len(self.covs[1 - axis])
        scale = (data.scaling.row_scale, data.scaling.col_scale)[axis]
        return summed_nodes(cov, scale, samples, np.ones(1))

    def problems(self) -> list[AxisProblem]:
        """Pose the row problem and the column problem."""
        return self.workers.map(self.problem, (ROWS, COLS))


@dataclass(frozen=True, eq=False)
class Probe:
    """How to form a few nodes' residuals, and the variance that the test gives their correlations.

    Each row of `weights` combines the axis's nodes into one residual. `other_factor` whitens the
    other axis, unless it is None.
    """

    weights: Array
    other_factor: Array | None
    variance: float


@dataclass(frozen=True, eq=False)
class Tested:
    """One axis's tests. `collinearity` holds its nodes' variance inflation factors.

    `correlations` are the pairs' plain ones, unless the partial correlations determine them.
    """

    method: str
    statistics: EdgeStatistics
    collinearity: Array
    probe: Probe | None = None
    correlations: Array | None = None


class Fit(Protocol):
    """An estimator applied to both axes. `remarks` are notes on how that went."""

    @property
    def remarks(self) -> Sequence[str]:
        """Notes for the user."""

    def whitenings(self) -> list[Whitening]:
        """Return the ways in which the statistics see the observations."""

    def test(self, df: float) -> list[Tested]:
        """Test by the model's variance, as if there were df + 1 independent observations."""


class Refittable(Protocol):
    """One axis's estimates, which can be made again without any group of observations."""

    method: str
    partial_correlation: Array
    collinearity: Array
    correlations: Array | None
    by_pair: bool  # whether the cost of refitting is for each pair, and not for the axis

    def test(self, df: float) -> Tested:
        """Test by the model's variance."""

    def leave_outs(self, refits: Refits, pairs: Array) -> Iterable[Array]:
        """Yield Fisher's z of these pairs, without each group in turn."""

    def model_variance(self, pairs: Array | slice) -> Array | float:
        """Return the variances that the model gives to z."""

    def jackknife_factor(self, pairs: Array, inflation: float) -> Array | float:
        """Return what turns the jackknife's variance into that of z.

        The observations are worth `inflation` times fewer independent Gaussian ones.
        """


@dataclass(frozen=True, eq=False)
class AxisFits:
    """A `Fit` whose two axes can be refitted."""

    axes: Sequence[Refittable]
    whitening: Whitening
    remarks: Sequence[str] = field(default_factory=list)

    def whitenings(self) -> list[Whitening]:
        """Return the one whitening that both axes' statistics see."""
        return [self.whitening]

    def test(self, df: float) -> list[Tested]:
        """Test both axes by the model's variance."""
        return [axis.test(df) for axis in self.axes]
