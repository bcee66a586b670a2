"""One pass that finds the cells that cannot be used, and the messages that say where they are."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np

from mggmfdr._input.labelled import Labelled, cell_name
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import counted, listed, quoted
from mggmfdr._messages.message import Message, phrase
from mggmfdr._prepare.missing_codes import Tally
from mggmfdr._prepare.spelling import misspellings
from mggmfdr._stack.blocks import any_in_node, by_node
from mggmfdr._stack.stack import LocalStack, Sums
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array


@dataclass(frozen=True)
class Finding:
    """Cells of one kind: how many there are in each place, and where the first of them is."""

    counts: Array
    examples: list[tuple[int, ...]]

    def describe(self, data: Labelled, kind: str) -> str:
        """Count the cells and name the first."""
        total = counted(int(self.counts.sum()), f"{kind} value")
        first = cell_name(data.obs, data.axes, self.examples[0])
        return f"The data have {total}, the first at {first}"

    def of_nodes(self, axis: int) -> Array:
        """Count the cells in each node of an axis."""
        return by_node(self.counts, axis).sum(axis=1)


@dataclass(frozen=True)
class Audit:
    """What the pass found.

    ``mended[axis][i]`` counts the observations whose only gaps are in node i. `codes` are the
    notes on values that seem to stand for a missing one.
    """

    missing: Finding
    infinite: Finding
    negative: Finding
    gaps: Array  # in each observation
    mended: Sequence[Array]
    codes: tuple[Message, ...]


def _audit_part(keep_gaps: bool, suspects: Array, part: LocalStack) -> Sums:
    sizes = part.shape[1:]
    counts = np.zeros((3, *sizes), dtype=np.int64)
    examples: list[list[tuple[int, ...]]] = [[], [], []]
    mended = [np.zeros(size, dtype=np.int64) for size in sizes]
    tally, gap_counts = Tally(suspects, sizes), []
    for piece in part.parts():
        block = piece.read()
        tally.add(block)
        gaps = np.isnan(block)
        gap_counts.append(by_node(gaps, 0).sum(axis=1))
        has_gaps, negative = gap_counts[-1] > 0, block < 0
        negative[has_gaps] &= keep_gaps
        for kind, found in enumerate((gaps, np.isinf(block), negative)):
            if found.any():
                counts[kind] += found.sum(axis=0)
                k, *at = map(int, np.unravel_index(found.argmax(), found.shape))
                examples[kind] = examples[kind] or [(piece.offset + k, *at)]
        for axis, total in enumerate(mended):
            hit = any_in_node(gaps[has_gaps], axis)
            total += hit[hit.sum(axis=1) == 1].sum(axis=0)
    return counts, *examples, gap_counts, tally, *mended


def audit(data: Labelled, suspects: Array, workers: Workers, *, keep_gaps: bool) -> Audit:
    """Look at every cell. Negative values count only in the observations that will be kept."""
    sums = data.stack.reduce(partial(_audit_part, keep_gaps, suspects), workers)
    missing, infinite, negative = map(Finding, sums[0], sums[1:4])
    gaps, tally, *mended = sums[4:]
    return Audit(missing, infinite, negative, np.concatenate(gaps), mended, tally.notes(data.axes))


def refuse_infinite(data: Labelled, found: Audit) -> None:
    """Refuse infinite values."""
    if found.infinite.examples:
        raise Refusal.INFINITE_VALUES(
            f"{found.infinite.describe(data, 'infinite')}.",
            "Correct them, or set them to {nan} and pass {missing:em} or {missing:drop}.",
        )


def refuse_negative(data: Labelled, found: Audit) -> None:
    """Refuse negative values, which log(1 + x) is not meant for."""
    if found.negative.examples:
        places = (
            axis.named(found.negative.of_nodes(k) > 0, 8 if k else 4) for k, axis in data.last_first
        )
        raise Refusal.NEGATIVE_VALUES(
            f"{found.negative.describe(data, 'negative')}, so log1p cannot be applied. They are "
            f"in the {' and the '.join(places)}. Leave those out, or take no logs."
        )


def describe_misspellings(data: Labelled, found: Audit, *, nodes_only: bool = False) -> str:
    """Name the first few labels that seem to be spelled in two ways."""
    kinds = [(x.noun, x.labels, found.missing.of_nodes(k)) for k, x in enumerate(data.axes)]
    kinds += [] if nodes_only else [("observation", data.obs, found.gaps)]
    cells = prod(data.stack.shape)
    texts = (text for kind in kinds for text in misspellings(*kind, cells // len(kind[1])))
    return " ".join(itertools.islice(texts, 3))


def _culprits(data: Labelled, missing: Finding) -> str:
    """Name the nodes that have nearly all the gaps, if they are several but few."""
    choices, whole = [], missing.counts.sum()
    for k, axis in data.last_first:
        gaps = missing.of_nodes(k)
        order = np.argsort(-gaps, kind="stable")
        # Beside the worst, a label with a stray gap or two is not worth naming.
        chosen = order[gaps[order] > 0.02 * gaps.max()]
        choices.append(
            (len(chosen) / axis.size, axis.noun, axis.labels[chosen], gaps[chosen].sum())
        )
    share, noun, labels, total = min(choices, key=lambda choice: choice[0])
    if len(labels) == 1 or share > 0.5 or total < 0.9 * whole:
        return ""
    extent = "All" if total == whole else f"{total / whole:.0%}"
    return (
        f"{extent} of them are in {len(labels)} {noun}s: {listed(labels, most=12)}. Leaving those "
        "out would keep more observations."
    )


def describe_gaps(data: Labelled, found: Audit) -> Message:
    """Say how many values are missing, and which node has most of them."""
    cause = describe_misspellings(data, found) or _culprits(data, found.missing)
    cause = cause or _worst_node(data, found)
    extent = f"{np.count_nonzero(found.gaps):,} of {counted(len(found.gaps), 'observation')}"
    template = "{} ({kinds_of_gap}). They affect {}." + " {}" * bool(cause)
    return phrase(template, found.missing.describe(data, "missing"), extent, cause)


def _worst_node(data: Labelled, found: Audit) -> str:
    candidates = []
    for k, axis in data.last_first:
        if axis.size > 1:
            worst = (counts := found.missing.of_nodes(k)).argmax()
            candidates.append((int(found.mended[k][worst]), int(counts[worst]), axis, worst))
    if not candidates:
        return ""
    mended, gaps, axis, worst = max(candidates, key=lambda candidate: candidate[:2])
    name, share = f"{axis.noun} {quoted(axis.labels[worst])}", gaps / found.gaps.sum()
    text = f"The {name} has the most, {gaps:,} ({share:.1%})"
    if mended:
        text += f"; leaving it out would mend {mended:,} of those observations"
    if gaps > 0.8 * prod(data.stack.shape) / axis.size:
        return f"{text}. It is almost empty: is its label a misspelling of another?"
    return f"{text}."
