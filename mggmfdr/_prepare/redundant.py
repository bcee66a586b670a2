"""Nodes that add nothing: those that never vary, and copies of another up to unit and offset."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mggmfdr._input.labelled import Axis
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import enumerated, listed
from mggmfdr._messages.message import Message
from mggmfdr._stack.blocks import by_node, node_samples
from mggmfdr._stack.scaling import Moments, Scaling
from mggmfdr._stack.stack import LocalStack, Stack, Sums
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

_PROJECTIONS = 8
_SAME = 1e-4  # distance between two nodes of unit variance, within which one is a copy
_LEAST_SAMPLES = 4  # with fewer, any two nodes may agree by chance


def _projections(
    scaling: Scaling, axis: int, of_obs: Array, of_cells: Array, part: LocalStack
) -> Sums:
    total = 0.0
    for piece in part.parts():
        samples = node_samples(scaling.apply(piece.read()), axis)
        total += np.einsum("ikr,kr->ir", samples @ of_cells, of_obs[piece.numbers])
    return (total,)


def _originals(stack: Stack, scaling: Scaling, axis: int, workers: Workers) -> Array:
    """Return for each node the first that it is a copy of, which may be itself.

    A few random projections tell that, with no need for all the nodes' products.
    """
    from scipy.spatial import KDTree  # which is slow to import

    count, size = stack.shape[0], stack.shape[1 + axis]
    other, rng = scaling.mean.size // size, np.random.default_rng(0)
    if (count - 1) * other < _LEAST_SAMPLES:
        return np.arange(size)
    weights = (rng.standard_normal((length, _PROJECTIONS)) for length in (count, other))
    (points,) = stack.reduce(
        partial(_projections, scaling, axis, next(weights), next(weights)), workers
    )
    points /= np.sqrt(scaling.mean_squares[axis] * count * other * _PROJECTIONS)[:, None]
    near = KDTree(np.vstack([points, -points])).query_ball_point(points, _SAME)
    return np.array([min(k % size for k in each) for each in near])


def redundant_nodes(
    axes: Sequence[Axis], stack: Stack, moments: Moments, workers: Workers
) -> tuple[list[Array], list[Message]]:
    """Say which nodes of each axis to keep, and name the rest. Constants go before any copies."""
    keep = [by_node(moments.variance, k).any(axis=1) for k in range(len(axes))]
    examples = ["with no variation"] * len(axes)
    if all(each.all() for each in keep):
        scaling = Scaling.of(moments, True)
        for k, axis in enumerate(axes):
            originals = _originals(stack, scaling, k, workers)
            keep[k] = originals == np.arange(axis.size)
            examples[k] = f"as copies of {listed(axis.labels[originals[~keep[k]]], most=30)}"
    notes = [
        Note.REDUNDANT(
            f"Left out: {enumerated(axis.labels[~own], axis.noun)} {why}.", axis=axis.key
        )
        for axis, own, why in zip(axes, keep, examples, strict=True)
        if not own.all()
    ]
    return [np.asarray(each) for each in keep], notes
