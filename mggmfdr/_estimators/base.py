"""What every estimator of matrices and tensors starts from, and what it returns."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import prod

import numpy as np

from mggmfdr._compute.blocks import others
from mggmfdr._compute.covariance import Whitening, dimension
from mggmfdr._diagnostics.dependence import rough_design_effect
from mggmfdr._diagnostics.design_effect import pilot_design_effect
from mggmfdr._estimators.deletion import Deletions
from mggmfdr._estimators.plan import Plan, to_lasso
from mggmfdr._inference.clusters import LEAST_CLUSTERS, JackknifeDesign
from mggmfdr._inference.graph import GraphEstimate
from mggmfdr._inference.records import AxisEstimate
from mggmfdr._input.labelled import Axis
from mggmfdr._paper.step1_covariances import AxisProblem, CellCovariance
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.messages import Advice, Message, Refusal, naming_redundant
from mggmfdr.options import FitOptions

_COPY = 1e-9  # distance of a correlation from 1
_MANY_CELLS = 20_000  # in an observation, from which the design effect may be measured roughly
_SLIGHT_OVERFIT = 0.02  # parameters of the whitening for each value, below which that is enough
_FEW_CLUSTERS = 100


@dataclass(frozen=True, eq=False)
class Setup:
    """An estimator's inputs, for one group of observations.

    Attributes
    ----------
    data : Prepared
        The observations, with any relative axis centred.
    covs : list of ndarray
        Each axis's Gram matrix, with no whitening. That of a high-dimensional axis may cover only
        its first few nodes.
    cells : CellCovariance or None
        The covariance of all the cells, if that is cheaper than further passes over the data.
    wanted : sequence of int
        The axes to estimate: those that the `plan` tests, or in a calibration check just one.
    """

    data: Prepared
    covs: list[Array]
    cells: CellCovariance | None
    plan: Plan
    wanted: Sequence[int]
    _problems: dict[int, AxisProblem] = field(default_factory=dict, kw_only=True)

    @property
    def options(self) -> FitOptions:
        """The options of the fit."""
        return self.plan.options

    @property
    def workers(self) -> Workers:
        """Its threads."""
        return self.plan.workers

    def problem(self, index: int) -> AxisProblem:
        """Return one axis's correlation matrix and its conditioning."""
        if index not in self._problems:
            self._problems[index] = AxisProblem.of(self.data, index, self.covs[index])
        return self._problems[index]

    @property
    def deletions(self) -> Deletions:
        """The clusters of a fit that uses the jackknife."""
        assert self.plan.deletions is not None
        return self.plan.deletions

    def raw_dimension(self, index: int) -> float:
        """Return an axis's effective number of nodes, tr(S)² / ‖S‖² of its Gram matrix."""
        return dimension(self.covs[index]) * self.data.sizes[index] / len(self.covs[index])

    @cached_property
    def dimensions(self) -> list[float]:
        """Each axis's effective number of nodes, corrected for the sampling noise in `covs`."""
        df, reciprocals = self.data.df, [1 / self.raw_dimension(k) for k in range(len(self.covs))]
        # Each reciprocal is too large by the product of the others', over n − 1.
        corrected = [x - prod(others(reciprocals, k)) / df for k, x in enumerate(reciprocals)]
        least = 1 / np.array(self.data.sizes)
        return (1 / np.clip(np.divide(corrected, 1 - 1 / max(df, 2) ** 2), least, 1)).tolist()

    def design_effect(self, whitening: Whitening) -> float:
        """Measure how far dependence and heavy tails inflate the variances, on a subsample."""
        data, clustering = self.data, self.deletions.design.clustering
        # The subsample is taken in runs, and dependence is also looked for between neighbours.
        # With many clusters that makes the order matter, so they get one that their values decide.
        order = self.deletions.order_free_sequence() if clustering.count > _FEW_CLUSTERS else None
        cells = prod(data.sizes)
        if cells > _MANY_CELLS and max(data.sizes) ** 2 / cells < _SLIGHT_OVERFIT * data.df:
            # The result then hardly matters, so some of the cells are enough.
            if order is None:
                return self.plan.diagnostics().design_effect
            return rough_design_effect(data, order)
        return pilot_design_effect(data, whitening, self.workers, order)


class AxisGraph(GraphEstimate):
    """One axis's estimates, which can be tested by the model's variance or by the jackknife."""

    setup: Setup

    @property
    def design(self) -> JackknifeDesign:
        return self.setup.deletions.design

    @abstractmethod
    def test(self, df: float) -> AxisEstimate:
        """Test by the model's variance, as if there were df + 1 independent observations."""

    def refuse_df(self, df: float, needed: str) -> Exception:
        """Return the refusal for an effective `df` that is too small for that test."""
        remedy = "use {method:auto} with its jackknife"
        if self.setup.options.method == "auto":
            remedy = "leave out {cov_type}, so that the jackknife is used"
        advice = f"Difference a series that trends, or {remedy}."
        if self.setup.data.nobs < LEAST_CLUSTERS:
            advice = "Gather more." + to_lasso(self.setup.data)
        return Refusal.TOO_FEW_OBSERVATIONS(
            f"The {self.setup.data.nobs} observations are so few, dependent or heavy-tailed that "
            f"they are worth only {df + 1:.1f} independent ones, and this test of the "
            f"{self.axis.noun}s needs {needed}.",
            advice,
            axis=self.axis.key,
        )


@dataclass(frozen=True, eq=False)
class AxisGraphs:
    """An estimator's result: the wanted axes' `graphs`, and the `whitening` that they all used."""

    graphs: Sequence[AxisGraph]
    whitening: Whitening
    notes: Sequence[Message] = ()


def refuse_copies(axis: Axis, corr: Array) -> None:
    """Refuse an axis on which some nodes are copies of earlier ones."""
    alike = ((node, np.abs(corr[node, :node]) > 1 - _COPY) for node in range(len(corr)))
    if len(pairs := np.array([(marks.argmax(), node) for node, marks in alike if marks.any()])):
        refusal = Refusal.COLLINEAR(
            f"The {axis.named(np.unique(pairs), 20)} are exactly collinear: {len(pairs):,} of them "
            f"{'is a copy' if len(pairs) == 1 else 'are copies'} of another, up to unit and "
            "offset, so they have no partial correlations.",
            "Leave out the copies, as {} does.",
            Advice("drop_redundant", True),
            axis=axis.key,
        )
        raise naming_redundant(refusal, axis.labels[pairs[:, 1]])
