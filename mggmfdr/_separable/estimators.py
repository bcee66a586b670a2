"""From each group's `Plan` to its estimates: the Gram matrices, and the estimator that it names."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mggmfdr._compute.blocks import others
from mggmfdr._compute.stack import is_one_block
from mggmfdr._diagnostics.constant_sums import made_relative
from mggmfdr._estimators.base import AxisGraph, AxisGraphs, Setup
from mggmfdr._estimators.full import (
    AxisFactor,
    AxisWhitening,
    needs_ridge,
    pooled_factor,
    whitening_of,
)
from mggmfdr._estimators.mle import fit_mle
from mggmfdr._estimators.plan import Plan, absent_nodes, longest, require_enough_to_select
from mggmfdr._estimators.relative import check_relative, full_order_graph
from mggmfdr._estimators.selection import (
    Neighbourhoods,
    SelectionGraph,
    estimate_pairs,
    samples_of,
    share_neighbours,
)
from mggmfdr._missing.estimates import CompletedSetup, complete_data, fit_completed
from mggmfdr._missing.long_axis import MissingNodeCovariance, MissingNodeGraph, MissingNodeSetup
from mggmfdr._paper.step1_covariances import PREVIEW_NODES, CellCovariance, covariances
from mggmfdr._support.threads import SMALL_AXIS
from mggmfdr._typing import Array, Result
from mggmfdr.messages import Message, NoMaximumError, Note, error_context, message_of


def set_up(plan: Plan, wanted: Sequence[int]) -> Setup:
    """Centre any relative axis, or fill in missing cells, and then form the Gram matrices."""
    data, options, workers = plan.data, plan.options, plan.workers
    for k in plan.relative:
        check_relative(data, k, options.method if k in plan.tested else None)
        data = made_relative(data, k, workers, whole=k in plan.centred_only)
    absent, completion = absent_nodes(data) if plan.missing_nodes else None, None
    if data.missing is not None and absent is None:
        data, completion = complete_data(data, plan)

    workers.progress.stage("Gram matrices")
    iterates = options.method in ("auto", "mle") and completion is None
    cells = CellCovariance(data, workers) if iterates and CellCovariance.pays(data) else None
    # Selection forms its own correlations, so only a model's variance needs that whole matrix.
    index = longest(data.sizes)
    unused = options.method == "auto" and plan.high_dimensional[index]
    unused = unused and (plan.deletions is not None or index not in plan.tested)
    previewed = index if unused and data.sizes[index] > PREVIEW_NODES else None
    inputs = data, covariances(data, workers, cells, previewed), cells, plan, wanted
    if completion is not None:
        return CompletedSetup(*inputs, completion)
    if absent is None:
        return Setup(*inputs)
    values = samples_of(Setup(*inputs), index, ())
    tol = max(options.tol / np.sqrt(data.nobs * data.sizes[index]), 1e-12)
    estimate = MissingNodeCovariance.of(values, absent, data.design, data.axes[1 - index], tol)
    return MissingNodeSetup(*inputs, estimate)


def estimate_graphs(setups: Sequence[Setup], contrasts: Array) -> Sequence[AxisGraphs]:
    """Estimate the wanted axes of each group, between which the `contrasts` will be tested."""
    estimator = setups[0].plan.estimator

    if estimator == "mle":
        return _for_each(_maximum_likelihood, setups)
    if estimator == "selection":
        return _with_selection(setups, contrasts)
    notes = []
    if estimator == "mle or pooled":
        try:
            return _for_each(partial(fit_mle, strict=True), setups)
        except NoMaximumError as error:
            consequence = (
                "Each axis was therefore fitted with the other axis scaled but not whitened (the "
                'estimator "pooled"). Its tests hold, but have less power.'
            )
            notes.append(Note.POOLED(message_of(error), consequence))
    return _for_each(partial(_pooled_graphs, notes=notes), setups)


def _for_each(step: Callable[[Setup], Result], setups: Sequence[Setup]) -> list[Result]:
    """Take a step for each group of observations, and name the group in any refusal."""

    def run(setup: Setup) -> Result:
        with error_context(setup.plan.place):
            return step(setup)

    # Small groups get a thread each. A larger one keeps all the threads busy by itself.
    small = all(is_one_block(x.data.stack) and max(map(len, x.covs)) <= SMALL_AXIS for x in setups)
    return setups[0].workers.map(run, setups) if small else list(map(run, setups))


def _maximum_likelihood(setup: Setup) -> AxisGraphs:
    return fit_completed(setup) if isinstance(setup, CompletedSetup) else fit_mle(setup)


def _unwhitened(setup: Setup) -> list[AxisWhitening]:
    return [AxisWhitening(None, dimension) for dimension in setup.dimensions]


def _pooled_graph(setup: Setup, index: int) -> AxisGraph:
    """Estimate one axis from its plain Gram matrix, with the other axes left as they are."""
    if isinstance(setup, MissingNodeSetup):
        return MissingNodeGraph(setup, index)
    axes = _unwhitened(setup)
    fitted = AxisFactor(pooled_factor(setup, index), [None] * len(axes), others(axes, index))
    return full_order_graph(setup, index, "pooled", fitted)


def _pooled_graphs(setup: Setup, notes: Sequence[Message] = ()) -> AxisGraphs:
    """Estimate the wanted axes, each with the other axes scaled but not whitened."""
    if isinstance(setup, CompletedSetup):
        return fit_completed(setup)
    graphs = [_pooled_graph(setup, index) for index in setup.wanted]
    return AxisGraphs(graphs, whitening_of(_unwhitened(setup)), notes)


def _with_selection(setups: Sequence[Setup], contrasts: Array) -> list[AxisGraphs]:
    """Fit the longest axis by double selection, and pool the others."""
    index = longest(setups[0].data.sizes)
    fits, selections = zip(*_for_each(partial(_select, index), setups), strict=True)
    if index not in setups[0].wanted:
        return list(fits)
    if len(selections) > 1:
        share_neighbours(selections)
    # A pair must be exact if it could matter to any group by itself, or to any contrast.
    estimates = estimate_pairs(selections, np.vstack([np.eye(len(setups)), contrasts]))
    results, position = [], setups[0].wanted.index(index)
    for fit, selection, (z, sizes) in zip(fits, selections, estimates, strict=True):
        graphs = list(fit.graphs)
        graphs.insert(position, SelectionGraph(selection, z, sizes))
        results.append(AxisGraphs(graphs, fit.whitening, selection.notes()))
    return results


def _select(index: int, setup: Setup) -> tuple[AxisGraphs, Neighbourhoods | None]:
    """Return the other axes' graphs, and the neighbours on the axis at `index` if it is wanted."""
    require_enough_to_select(setup.data, setup.plan)
    graphs = [_pooled_graph(setup, k) for k in setup.wanted if k != index]
    axes = _unwhitened(setup)
    for k in others(range(len(axes)), index):
        if isinstance(setup, MissingNodeSetup):  # each observation has a whitening of its own
            axes[k] = AxisWhitening(None, setup.data.sizes[k])
        elif needs_ridge(setup, k):
            axes[k] = AxisWhitening.ridge(setup.covs[k])
        else:
            axes[k] = AxisWhitening.exact(pooled_factor(setup, k))
    fit = AxisGraphs(graphs, whitening_of(axes))
    if index not in setup.wanted:
        return fit, None
    values, n_absent = samples_of(setup, index, fit.whitening.factors), None
    if isinstance(setup, MissingNodeSetup):
        values = setup.missing_nodes.whitened(values)
        n_absent = int(setup.missing_nodes.absent.sum())
    return fit, Neighbourhoods(setup, index, axes, values, n_absent)
