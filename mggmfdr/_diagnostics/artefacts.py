"""Independent observations that only look dependent, because they are coarsely measured."""

from dataclasses import replace

import numpy as np

from mggmfdr._diagnostics.dependence import DependenceDiagnostics
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._stack.stack import selected


def without_artefacts(found: DependenceDiagnostics, data: Prepared) -> DependenceDiagnostics:
    """Return what the notes should report of the diagnostics that were `found` in the `data`.

    Many people give the lowest answer to every item. They are alike and form a cluster, although
    they are independent. So those things are looked for in the other nodes alone.
    """
    if (coarse := data.seemingly_coarse) is None:
        return found
    nodes = [np.arange(size) for size in data.sizes]
    nodes[coarse.index] = np.flatnonzero(~data.axes[coarse.index].labels.isin(coarse.labels))
    if len(nodes[coarse.index]) < 2:
        return DependenceDiagnostics()
    stack, scaling = selected(data.stack, nodes), data.scaling.of_nodes(nodes)
    continuous = replace(data, stack=stack, scaling=scaling, weighted_residuals=None)
    return DependenceDiagnostics.of(continuous)
