"""From one set's prepared observations and its plan to an estimator's `Setup`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mggmfdr._diagnostics.dependence import DependenceDiagnostics, Diagnostics
from mggmfdr._estimators.base import Setup
from mggmfdr._estimators.constant_sum import made_relative
from mggmfdr._estimators.gram import PREVIEW_NODES, CellCovariance, covariances
from mggmfdr._estimators.neighbours import samples_of
from mggmfdr._estimators.options import Options
from mggmfdr._estimators.plan import Plan, Variance, absent_nodes, longest
from mggmfdr._estimators.relative import check_relative
from mggmfdr._messages.message import error_context
from mggmfdr._missing.estimates import CompletedSetup, complete_data
from mggmfdr._missing.nodes import MissingNodeCovariance, MissingNodeSetup
from mggmfdr._prepare.prepare import Prepared, with_stack
from mggmfdr._stack.blocks import others
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array


@dataclass(frozen=True, eq=False)
class SetData:
    """One set's observations, the words that name it, and all that is settled before its plan."""

    data: Prepared
    place: str
    diagnostics: Diagnostics
    variance: Variance
    options: Options
    workers: Workers
    progress: Progress

    def setup(self, plan: Plan, wanted: Sequence[int]) -> Setup:
        """Centre any relative axis, or fill in missing cells, and then form the Gram matrices."""
        with error_context(self.place):
            return self._setup(plan, wanted)

    def _setup(self, plan: Plan, wanted: Sequence[int]) -> Setup:
        data, options, workers, progress = self.data, self.options, self.workers, self.progress
        for k in plan.relative:
            check_relative(data, k, options.method if k in plan.tested else None)
            data = made_relative(data, k, workers, whole=k in plan.centred_only)
        absent, completion = absent_nodes(data) if plan.missing_nodes else None, None
        if data.missing is not None and absent is None:
            data, completion = complete_data(data, plan, options, workers, progress)

        progress.stage("Gram matrices")
        iterates = options.method in ("auto", "mle") and completion is None
        cells = CellCovariance(data, workers) if iterates and CellCovariance.pays(data) else None
        # Selection forms its own correlations, so only a model's variance needs that whole matrix.
        index = longest(data.sizes)
        unused = options.method == "auto" and plan.high_dimensional[index]
        unused = unused and (plan.variance.deletions is not None or index not in plan.tested)
        previewed = index if unused and data.sizes[index] > PREVIEW_NODES else None
        covs = covariances(data, workers, cells, previewed)

        context = self.diagnostics, self.place, workers, progress
        fields = data, covs, cells, options, plan, wanted, *context
        if completion is not None:
            return CompletedSetup(*fields, completion)
        if absent is None:
            return Setup(*fields)
        values = samples_of(Setup(*fields), index, ())
        tol = max(options.tol / np.sqrt(data.nobs * data.sizes[index]), 1e-12)
        estimate = MissingNodeCovariance.of(values, absent, data.design, data.axes[1 - index], tol)
        return MissingNodeSetup(*fields, estimate)

    def flipped(self, index: int, half: Array, signs: Array, workers: Workers) -> "SetData":
        """Return the set with `half` of one axis's nodes multiplied by each observation's sign."""
        data = self.data
        mask = np.expand_dims(half, others(range(len(data.sizes)), index))
        stack = data.stack.edited(partial(_flip, data.scaling.mean, mask, signs))
        data = with_stack(data, stack, data.preparation.standardize, workers)
        diagnostics = partial(DependenceDiagnostics.of, data, thorough=False)
        quiet = Progress(False)
        return replace(self, data=data, diagnostics=diagnostics, workers=workers, progress=quiet)


def _flip(mean: Array, mask: Array, signs: Array, block: Array, observations: Array) -> Array:
    """Centre a block, and multiply the cells in `mask` by each observation's sign."""
    centred = block - mean
    centred *= np.where(mask, signs[observations].reshape(-1, *[1] * mean.ndim), 1.0)
    return centred
