"""The spring layout, in which strongly joined nodes lie close together."""

from typing import Any

import numpy as np

from mggmfdr._support import checks
from mggmfdr._typing import Array

_MOST_WITH_LONE_NODES = 150
_MOST_EXACT = 500  # nodes, beyond which Kamada and Kawai's layout is slow
_WEAKEST = 0.1  # of the strongest edge: weaker ones are no longer than this one
_LEAST_GAP = 0.6  # between nodes, which have about a unit of area each


def packed_components(size: int, ends: Array, effects: Array) -> Array:
    """Lay out each connected component by itself, and shelve them from large to small."""
    networkx = checks.optional_module("networkx", extra="plot", purpose="Laying out a graph")
    graph = networkx.empty_graph(size if size <= _MOST_WITH_LONE_NODES or not len(ends) else 0)
    shares = np.abs(effects) / np.abs(effects).max(initial=1e-9)
    for k in np.argsort(shares, kind="stable"):  # of two edges that join a pair, the stronger stays
        length = 1 / np.sqrt(max(shares[k], _WEAKEST))
        graph.add_edge(*ends[k].tolist(), weight=shares[k], length=length)

    components = sorted(map(sorted, networkx.connected_components(graph)), key=len, reverse=True)
    width = max(1.25 * np.sqrt(len(components[0])), np.ceil(np.sqrt(len(graph))) + 1e-9)
    points, x, top, height = np.full((size, 2), np.nan), 0.0, 0.0, 0.0
    for nodes in components:
        # Small components get less room for each node, which sets them apart.
        side = np.sqrt(len(nodes)) * (1.25 if nodes is components[0] else 1.0) - 0.7
        local = _component(networkx, graph, nodes, side) if len(nodes) > 1 else np.zeros((1, 2))
        across, down = local.max(axis=0) + 1
        if x and x + across > width:
            x, top, height = 0.0, top - height, 0.0
        points[nodes] = (x, top) + local * (1, -1)
        x, height = x + across, max(height, down)
    return points


def _component(networkx: Any, graph: Any, nodes: list[int], side: float) -> Array:
    part = graph.subgraph(nodes)
    if len(nodes) > _MOST_EXACT:
        layout = networkx.spring_layout(part, seed=0)
    else:
        lengths = networkx.floyd_warshall_numpy(part, nodes, weight="length")
        # Classical scaling is a start that does not depend on the order of the nodes.
        centring = np.eye(len(nodes)) - 1 / len(nodes)
        start = np.linalg.eigh(centring @ lengths**2 @ centring)[1][:, :2]
        start += np.random.default_rng(0).normal(0, 0.01, start.shape)
        layout = networkx.kamada_kawai_layout(
            part, pos=dict(zip(nodes, start * lengths.max(), strict=True)), weight="length"
        )
    points = np.array([layout[node] for node in nodes])
    points = points @ np.linalg.eigh(np.cov(points.T))[1][:, ::-1]  # the long way across
    points *= side / np.ptp(points, axis=0).max()
    for _ in range(30 * (len(nodes) <= _MOST_EXACT)):
        apart = points[:, None] - points
        gaps = np.linalg.norm(apart, axis=2, keepdims=True) + 1e-9
        points += (apart / gaps * np.maximum(_LEAST_GAP - gaps, 0)).sum(axis=1) / 3
    return points - points.min(axis=0)
