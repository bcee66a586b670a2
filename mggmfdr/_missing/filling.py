"""A few scattered gaps beside a high-dimensional axis, for which EM has too few samples.

Each is predicted from the nodes that are clearly correlated with its own. The tests then take it
as observed, which simulations show to be harmless within the limits below. This is ours.
"""

from dataclasses import replace

import numpy as np

from mggmfdr._estimators.plan import longest
from mggmfdr._prepare.prepare import Prepared, with_stack
from mggmfdr._stack.blocks import by_node, outer
from mggmfdr._stack.stack import LocalStack, gathered
from mggmfdr._support.parallel import Workers

_MOST_MISSING, _MOST_IN_A_NODE = 0.03, 0.25  # shares of the cells
_NEIGHBOURS, _SAMPLES_FOR_EACH, _ROUNDS = 8, 10, 2


def with_few_gaps_filled(data: Prepared, workers: Workers) -> Prepared:
    """Fill in the scattered gaps, if they are few. Whole nodes of a short axis stay missing."""
    if data.missing is None:
        return data
    index = longest(data.sizes)
    missing = np.moveaxis(data.missing, 1 + index, 0)
    whole = missing.all(axis=0) & (len(data.sizes) == 2)
    gaps, seen = by_node(missing & ~whole, 0), ~by_node(missing, 0)
    if not 0 < gaps.mean() <= _MOST_MISSING or gaps.mean(axis=1).max() > _MOST_IN_A_NODE:
        return data
    scales = outer(data.scaling.scales)
    nodes = by_node((gathered(data.stack, workers) - data.scaling.mean) * scales, 1 + index)
    norms = np.linalg.norm(nodes, axis=1, keepdims=True)
    nodes, samples = nodes / norms, data.df * data.others(index)
    by_chance = np.sqrt(2 * np.log(len(nodes) ** 2) / samples)
    count = int(np.clip(samples // _SAMPLES_FOR_EACH, 1, _NEIGHBOURS))
    incomplete, neighbours = np.flatnonzero(gaps.any(axis=1)), {}
    for batch in np.array_split(incomplete, -(-len(incomplete) // 256)):
        for node, sizes in zip(batch, np.abs(nodes[batch] @ nodes.T), strict=True):
            sizes[node] = 0
            clear = np.flatnonzero(sizes > by_chance)
            neighbours[node] = clear[np.argsort(-sizes[clear])[:count]]
    for _ in range(_ROUNDS):
        before = nodes.copy()  # so that the order of the nodes does not matter
        for node, near in neighbours.items():
            slopes = np.linalg.lstsq(before[near].T[seen[node]], before[node, seen[node]], 1e-6)[0]
            nodes[node, gaps[node]] = before[near].T[gaps[node]] @ slopes
    values = np.moveaxis((nodes * norms).reshape(missing.shape), 0, 1 + index) / scales
    rest = np.moveaxis(missing & whole, 0, 1 + index) if whole.any() else None
    data = replace(data, missing=rest, preparation=replace(data.preparation, filled_in=True))
    stack = LocalStack.of(np.ascontiguousarray(values))
    return with_stack(data, stack, data.preparation.standardize, workers)
