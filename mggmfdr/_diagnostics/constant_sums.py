"""Nodes whose sum is constant: an average reference, a baseline, or shares of a whole."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from mggmfdr._compute.blocks import by_node
from mggmfdr._input.labelled import Axis
from mggmfdr._kernels.moments import constant_runs
from mggmfdr._prepare.prepare import Prepared, with_stack
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.labels import joined, quoted
from mggmfdr.messages import Advice, Message, Note

_CONSTANT = 1e-3  # variance of a sum, over the sum of the variances
_LEAST_SAMPLES = 8
_LEAST_TIMES, _SMOOTH = 20, 0.5  # nodes, and correlation between neighbours, of an axis of time


def constant_sum_note(data: Prepared, index: int, cov: Array, vif: Array) -> Message | None:
    """Return a note if some nodes of an axis have a constant sum, given its `cov` and `vif`."""
    if (nodes := summed_nodes(data, index, cov, vif)) is None:
        return None
    axis, relative = data.axes[index], index in data.relative
    if relative and (note := normalised_blocks(data, index, relative)):
        return Note.CONSTANT_SUM("", "{}", note, axis=axis.key)
    logs = "take their logs, and then " if index in data.shares else ""
    advice = "If only the differences between all the {}s are known, {}pass {} to the default fit."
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


# --------------------------------------------------------------------------------------------------
# Blocks of nodes that were normalised by themselves, as bacteria and fungi often are.
#
# Shares of a whole have a constant sum, and so have centred log ratios, or log shares once the logs
# are undone. That links every pair in the block. Such blocks lie side by side in a table, so only
# runs of consecutive nodes are tried, which needs few samples however many nodes there are.

SAMPLES, _LEAST_FOR_RUNS = 24, 10  # with fewer, some run could have a constant sum by chance
_CONSTANT_RUN = 1e-3  # variance of a sum, over the sum of the variances
_LONGEST = 500  # nodes in a block; a longer one links its pairs by less than 1 / 500
_LARGEST_LOG, _BASES = 50, (np.e, 2.0, 10.0)
_NEARLY_ALL = 0.95
_SMOOTH_NODES = 0.5  # correlation between neighbouring nodes


def _runs(values: Array) -> Iterator[slice]:
    """Yield the runs of the (nodes, observations, cells) `values` that have a constant sum."""
    centred = by_node(values - values.mean(axis=1, keepdims=True), 0)
    stops = constant_runs(np.ascontiguousarray(centred), _CONSTANT_RUN, _LONGEST)
    spread = np.linalg.norm(centred, axis=1)
    for stop in np.unique(stops[stops > 0]):
        run = slice(np.flatnonzero(stops == stop)[-1], stop)
        # Two nodes that cancel each other are no block, whatever tiny ones lie between them.
        if np.sort(spread[run])[-3] ** 2 > _CONSTANT_RUN * (spread[run] ** 2).sum():
            yield run


def _is_smooth(values: Array) -> bool:
    """Say whether most of the (nodes, observations, cells) `values` resemble the next node's."""
    centred = by_node(values - values.mean(axis=1, keepdims=True), 0)
    norms, products = np.linalg.norm(centred, axis=1), (centred[1:] * centred[:-1]).sum(axis=1)
    return bool(np.mean(products > _SMOOTH_NODES * norms[1:] * norms[:-1]) > 0.5)


def block_note(axis: Axis, values: Array, relative: bool | None) -> Message | None:
    """Return a note that names the normalised blocks in some (nodes, observations, cells) `values`.

    `relative` says whether the axis is taken as relative, or is None if it cannot be.
    """
    values = values[:, np.isfinite(values).all(axis=(0, 2))]
    if axis.size < 3 or (values.shape[1] - 1) * values.shape[2] < _LEAST_FOR_RUNS:
        return None
    order = np.arange(axis.size) if axis.input_rank is None else np.argsort(axis.input_rank)
    values = values[order]
    if _is_smooth(values):  # a baseline, or a filter, leaves constant sums over stretches of time
        return None
    logs = np.where(values < _LARGEST_LOG, values, np.nan)
    blocks = [run for run in _runs(values) if run.stop - run.start < axis.size]
    of_logs = [run for base in _BASES for run in _runs(base**logs)]
    blocks = sorted(blocks or of_logs, key=lambda run: run.start)
    # Of many shares, the smallest add next to nothing to the sum.
    whole = any(run.stop - run.start >= _NEARLY_ALL * axis.size for run in blocks)
    if not blocks or (whole and relative):
        return None
    labels = axis.labels[order]
    names = joined(
        [f"{quoted(labels[x.start])} to {quoted(labels[x.stop - 1])}" for x in blocks[:6]]
    )
    kind = "are logs of shares of a whole" if blocks[0] in of_logs else "have a constant sum"
    if len(blocks) > 1:
        kind += ", block by block"
    advice = "" if relative is None else "Pass {}." if whole else "Fit each block by itself"
    if relative is not None and not whole:
        advice += "." if relative else ", with {} and after taking logs of raw shares."
    return Note.NORMALISED_BLOCK(
        f"The {axis.noun}s {names} {kind}. That alone links the pairs in such a block, so their "
        "edges may be arithmetic, and not findings.",
        advice or "Use the values from before they were normalised.",
        Advice("relative", axis.as_option),
        axis=axis.key,
    )


def _first_samples(data: Prepared, index: int) -> Array:
    """Return the first few samples of an axis, as (nodes, observations, cells)."""
    stack, axes = data.sample.stack(), data.sample.axes
    axis, count = axes[index], min(stack.shape[0], SAMPLES)
    depth = 1 if count == SAMPLES else 3  # nodes of each other axis
    nodes = [np.arange(x.size if x is axis else min(x.size, depth)) for x in axes]
    values = stack.subset(np.arange(count)).on_sample(np.asarray, nodes)
    return np.moveaxis(values, 1 + index, 0).reshape(axis.size, count, -1)


def normalised_blocks(data: Prepared, index: int, relative: bool) -> Message | None:
    """Return that note for one axis of matrices or tensors."""
    return block_note(data.sample.axes[index], _first_samples(data, index), relative)


def are_log_shares(data: Prepared, index: int) -> bool:
    """Say whether all the nodes of an axis together are the logs of shares of a whole."""
    if data.sizes[index] < 3 or data.missing is not None:
        return False
    values = _first_samples(data, index)
    if (values.shape[1] - 1) * values.shape[2] < _LEAST_FOR_RUNS or values.max() > _LARGEST_LOG:
        return False
    # Logs that vary little are linear in their shares, so their own sum must not be constant too.
    forms = np.array([values, *np.exp(np.multiply.outer(np.log(_BASES), values))])
    of_sums, of_each = forms.sum(axis=1).var(axis=1), forms.var(axis=2).sum(axis=1)
    ratios = of_sums.sum(axis=1) / of_each.sum(axis=1).clip(1e-300)
    return bool(ratios[0] > _CONSTANT_RUN > ratios[1:].min() / min(ratios[0], 1))
