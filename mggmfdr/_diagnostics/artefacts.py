"""Independent rows that only look dependent, because they are sorted or coarsely measured."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mggmfdr._diagnostics.dependence import DependenceDiagnostics
from mggmfdr._diagnostics.mean_shifts import Shifts
from mggmfdr._prepare.design import Design
from mggmfdr._prepare.prepare import Prepared, with_stack
from mggmfdr._stack.stack import gathered, selected
from mggmfdr._support.parallel import Workers


def without_artefacts(
    found: DependenceDiagnostics, data: Prepared, workers: Workers
) -> DependenceDiagnostics:
    """Return what the notes should report of the diagnostics that were `found` in the `data`."""
    coarse = data.seemingly_coarse
    is_suspect = data.axes[-1].of_table and (found.block_length or found.shifts)
    if is_suspect and not data.relative and (unsorted := _without_sort_keys(data, workers)):
        data, found = unsorted, DependenceDiagnostics.of(unsorted)
    if coarse is None:
        return found
    # Many people give the lowest answer to every item. They are alike, form a cluster and have a
    # small scale, although they are independent. So those are looked for in the other nodes alone.
    nodes, rest = [np.arange(size) for size in data.sizes], DependenceDiagnostics()
    nodes[coarse.index] = np.flatnonzero(~data.axes[coarse.index].labels.isin(coarse.labels))
    if len(nodes[coarse.index]) > 1:
        stack, scaling = selected(data.stack, nodes), data.scaling.of_nodes(nodes)
        continuous = replace(data, stack=stack, scaling=scaling, weighted_residuals=None)
        rest = DependenceDiagnostics.of(continuous)
    cluster = rest.shifts.cluster if rest.shifts else None
    trend = found.shifts.trend if found.shifts else None
    shifts = None if trend is None and cluster is None else Shifts(cluster, trend)
    return replace(rest, block_length=found.block_length, shifts=shifts)


def _without_sort_keys(data: Prepared, workers: Workers) -> Prepared | None:
    """Regress the variables that a table is sorted by out of the others; None if there are none."""
    values = pd.DataFrame(gathered(data.sample.stack(), workers)[:, 0]).ffill().bfill().to_numpy()
    steps = np.diff(values, axis=0)
    is_key = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    if is_key.all() or not is_key.any():
        return None
    design = Design.of(data.design.levels, np.hstack([data.design.basis, values[:, is_key]]))
    rest = replace(data, design=design, axes=(data.axes[0], data.axes[1].take(~is_key)))
    stack = selected(data.stack, [np.arange(1), np.flatnonzero(~is_key)])
    return with_stack(rest, stack, True, workers)
