"""Blocks of nodes that were normalised by themselves, as bacteria and fungi often are.

Shares of a whole have a constant sum, and so have centred log ratios, or log shares once the logs
are undone. That links every pair in the block. Such blocks lie side by side in a table, so only
runs of consecutive nodes are tried, which needs few samples however many nodes there are.
"""

from collections.abc import Iterator

import numpy as np

from mggmfdr._input.labelled import Axis
from mggmfdr._kernels.moments import constant_runs
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import joined, quoted
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._stack.blocks import by_node
from mggmfdr._typing import Array

SAMPLES, _LEAST_SAMPLES = 24, 10  # with fewer, some run could have a constant sum by chance
_CONSTANT = 1e-3  # variance of a sum, over the sum of the variances
_LONGEST = 500  # nodes in a block; a longer one links its pairs by less than 1 / 500
_LARGEST_LOG, _BASES = 50, (np.e, 2.0, 10.0)
_NEARLY_ALL = 0.95
_SMOOTH = 0.5  # correlation between neighbouring nodes


def _runs(values: Array) -> Iterator[slice]:
    """Yield the runs of the (nodes, observations, cells) `values` that have a constant sum."""
    centred = by_node(values - values.mean(axis=1, keepdims=True), 0)
    stops = constant_runs(np.ascontiguousarray(centred), _CONSTANT, _LONGEST)
    spread = np.linalg.norm(centred, axis=1)
    for stop in np.unique(stops[stops > 0]):
        run = slice(np.flatnonzero(stops == stop)[-1], stop)
        # Two nodes that cancel each other are no block, whatever tiny ones lie between them.
        if np.sort(spread[run])[-3] ** 2 > _CONSTANT * (spread[run] ** 2).sum():
            yield run


def _is_smooth(values: Array) -> bool:
    """Say whether most of the (nodes, observations, cells) `values` resemble the next node's."""
    centred = by_node(values - values.mean(axis=1, keepdims=True), 0)
    norms, products = np.linalg.norm(centred, axis=1), (centred[1:] * centred[:-1]).sum(axis=1)
    return bool(np.mean(products > _SMOOTH * norms[1:] * norms[:-1]) > 0.5)


def block_note(axis: Axis, values: Array, relative: bool | None) -> Message | None:
    """Return a note that names the normalised blocks in some (nodes, observations, cells) `values`.

    `relative` says whether the axis is taken as relative, or is None if it cannot be.
    """
    values = values[:, np.isfinite(values).all(axis=(0, 2))]
    if axis.size < 3 or (values.shape[1] - 1) * values.shape[2] < _LEAST_SAMPLES:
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
    if (values.shape[1] - 1) * values.shape[2] < _LEAST_SAMPLES or values.max() > _LARGEST_LOG:
        return False
    # Logs that vary little are linear in their shares, so their own sum must not be constant too.
    forms = np.array([values, *np.exp(np.multiply.outer(np.log(_BASES), values))])
    of_sums, of_each = forms.sum(axis=1).var(axis=1), forms.var(axis=2).sum(axis=1)
    ratios = of_sums.sum(axis=1) / of_each.sum(axis=1).clip(1e-300)
    return bool(ratios[0] > _CONSTANT > ratios[1:].min() / min(ratios[0], 1))
