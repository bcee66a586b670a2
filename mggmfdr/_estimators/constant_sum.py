"""Nodes whose sum is constant: an average reference, a baseline, or shares of a whole."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from mggmfdr._diagnostics.blocks import normalised_blocks
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import TO_SERIES, Advice
from mggmfdr._prepare.prepare import Prepared, with_stack
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

_CONSTANT = 1e-3  # variance of a sum, over the sum of the variances
_LEAST_SAMPLES = 8
_LEAST_TIMES, _SMOOTH = 20, 0.5  # nodes, and correlation between neighbours, of an axis of time


def constant_sum_note(
    data: Prepared, index: int, cov: Array, vif: Array, is_auto: bool
) -> Message | None:
    """Return a note if some nodes of an axis have a constant sum, given its `cov` and `vif`."""
    if (nodes := summed_nodes(data, index, cov, vif)) is None:
        return None
    axis, relative = data.axes[index], index in data.relative
    if relative and (note := normalised_blocks(data, index, relative)):
        return Note.CONSTANT_SUM("", "{}", note, axis=axis.key)
    logs = "take their logs, and then " if index in data.shares else ""
    advice = "If only the differences between all the {}s are known, {}pass {}"
    advice += f". {TO_SERIES}" if is_auto else f" with {{method:auto}}. {TO_SERIES}"
    return Note.CONSTANT_SUM(
        f"The {axis.named(nodes)} have a constant sum, as after an average reference or a "
        "baseline correction, or as shares of a whole do. That makes them collinear and joins "
        "every pair of them, whatever the real links, and leaving one out does not undo it.",
        "Fit the nodes that were normalised together by themselves." if relative else advice,
        axis.noun,
        logs,
        Advice("relative", axis.as_option),
        axis=axis.key,
    )


def has_one_offset(nodes: Array, cov: Array) -> bool:
    """Say whether the `nodes` with a constant sum show that one value was taken from all.

    That is so if they are all the nodes, or a stretch of a smooth series: its baseline.
    """
    if nodes.mean() > 0.9:
        return True
    spread, run = np.sqrt(np.diag(cov)), np.flatnonzero(nodes)
    smooth = np.median(np.diag(cov, 1) / (spread[1:] * spread[:-1])) > _SMOOTH
    return bool(len(nodes) >= _LEAST_TIMES and smooth and np.ptp(run) < len(run))


def _centred(axis: int, size: int, block: Array, _: Array) -> Array:
    return (block - block.mean(axis=1 + axis, keepdims=True)).take(range(size), axis=1 + axis)


def made_relative(data: Prepared, index: int, workers: Workers, *, whole: bool = False) -> Prepared:
    """Centre over an axis's nodes, and drop the last so that the rest have full rank.

    An axis that is never inverted, such as a high-dimensional one, can be left `whole`.
    """
    axis = data.axes[index]
    kept = axis if whole else axis.take(slice(-1))
    axes = tuple(kept if other is axis else other for other in data.axes)
    stack = data.stack.edited(partial(_centred, index, kept.size), tuple(x.size for x in axes))
    data = replace(
        data, axes=axes, relative=data.relative if whole else {**data.relative, index: axis}
    )
    return with_stack(data, stack, data.preparation.standardize, workers)


def _in_plain_sum(cov: Array, scale: Array) -> Array | None:
    """Return a mask of the nodes in the unweighted sum, if that is constant before `scale`."""
    weights = 1 / scale
    of_sum, of_nodes = weights @ cov @ weights, weights**2 * np.diag(cov)
    if len(cov) < 2 or of_sum >= _CONSTANT / np.sqrt(len(cov)) * of_nodes.sum():
        return None
    return of_nodes > 2 * of_sum  # a node in tiny units is no part of it


def summed_nodes(data: Prepared, index: int, cov: Array, vif: Array) -> Array | None:
    """Return which of an axis's nodes have a constant sum, perhaps a weighted one, if any do."""
    scale, samples = data.scaling.scales[index], data.df * data.others(index)
    size, spread = len(cov), np.sqrt(np.diag(cov))
    if samples >= _LEAST_SAMPLES and (nodes := _in_plain_sum(cov, scale)) is not None:
        return nodes
    if samples <= size + 1 or vif.max() < 1 / _CONSTANT:
        return None
    # A total less its parts has weights of both signs, and a constant sum has not.
    values, vectors = linalg.eigh(cov / np.outer(spread, spread), check_finite=False)
    null_space = vectors[:, values < max(100 * abs(values[0]), 1e-13)]
    if null_space.shape[1] == size:
        return None
    involved = np.linalg.norm(null_space, axis=1) > 0.02 * np.linalg.norm(null_space, axis=1).max()
    # With several constant combinations, try the one that is nearest to the plain sum.
    weights = (null_space @ (null_space.T @ (involved * spread / scale)))[involved]
    return involved if involved.sum() > 2 and (weights > 0).all() else None
