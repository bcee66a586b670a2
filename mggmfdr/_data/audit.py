"""Finding the cells that cannot be used, and saying where they are."""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np

from mggmfdr._data.labelled import Labelled
from mggmfdr._data.spelling import misspellings
from mggmfdr._data.stack import LocalStack, Sums
from mggmfdr._labels import counted, listed, quoted
from mggmfdr._parallel import Workers
from mggmfdr._typing import Array


@dataclass(frozen=True)
class Finding:
    """Cells of one kind: how many at each (row, column), and the first as (k, i, j)."""

    counts: Array
    examples: list[tuple[int, int, int]]

    def describe(self, data: Labelled, kind: str) -> str:
        """Count the cells and name the first."""
        total = counted(int(self.counts.sum()), f"{kind} value")
        return f"The data have {total}, the first at {data.cell(*self.examples[0])}"


@dataclass(frozen=True)
class Audit:
    """What one pass found. `mended[axis][i]` counts observations whose only gaps are in i."""

    missing: Finding
    infinite: Finding
    negative: Finding
    gaps: Array  # in each observation
    mended: tuple[Array, Array]

    @property
    def incomplete(self) -> Array:
        """Which observations have a missing value."""
        return self.gaps > 0


def _audit_part(keep_gaps: bool, part: LocalStack) -> Sums:
    _, rows, cols = part.shape
    counts = np.zeros((3, rows, cols), dtype=np.int64)
    examples: list[list[tuple[int, int, int]]] = [[], [], []]
    mended = np.zeros(rows, dtype=np.int64), np.zeros(cols, dtype=np.int64)
    incomplete = []
    for piece in part.parts(part.block_length):
        block = piece.read()
        gaps = np.isnan(block)
        incomplete.append(gaps.sum(axis=(1, 2)))
        has_gaps = incomplete[-1] > 0
        negative = (block < 0) & (keep_gaps | ~has_gaps[:, None, None])
        for kind, found in enumerate((gaps, np.isinf(block), negative)):
            if found.any():
                counts[kind] += found.sum(axis=0)
                k, i, j = map(int, np.unravel_index(found.argmax(), found.shape))
                examples[kind] = examples[kind] or [(piece.offset + k, i, j)]
        for total, other_axis in zip(mended, (2, 1), strict=True):
            hit = np.asarray(gaps[has_gaps].any(axis=other_axis))
            total += hit[hit.sum(axis=1) == 1].sum(axis=0)
    return counts, *examples, incomplete, *mended


def audit(data: Labelled, workers: Workers, *, keep_gaps: bool) -> Audit:
    """Look at every cell. Negative values count only in the observations that will be kept."""
    counts, *examples, incomplete, by_row, by_col = data.stack.reduce(
        partial(_audit_part, keep_gaps), workers
    )
    missing, infinite, negative = map(Finding, counts, examples)
    return Audit(missing, infinite, negative, np.concatenate(incomplete), (by_row, by_col))


def refuse_infinite(data: Labelled, found: Audit) -> None:
    """Refuse infinite values."""
    if found.infinite.examples:
        raise ValueError(
            f"{found.infinite.describe(data, 'infinite')}. Correct them, or set them to NaN "
            'and pass missing="em" or missing="drop".'
        )


def refuse_negative(data: Labelled, found: Audit) -> None:
    """Refuse negative values, which log(1 + x) is not meant for."""
    if found.negative.examples:
        counts = found.negative.counts
        raise ValueError(
            f"{found.negative.describe(data, 'negative')}, so log1p cannot be applied. They are "
            f"in the columns {listed(data.cols[counts.any(axis=0)])} and the rows "
            f"{listed(data.rows[counts.any(axis=1)], most=4)}. Leave those out, or take no logs."
        )


def describe_misspellings(data: Labelled, found: Audit, *, nodes_only: bool = False) -> str:
    """Name the first few labels that seem to be spelled in two ways."""
    counts, (n, p, q) = found.missing.counts, data.stack.shape
    texts = itertools.chain(
        misspellings("row", data.rows, n * q - counts.sum(axis=1), n * q),
        misspellings("column", data.cols, n * p - counts.sum(axis=0), n * p),
        () if nodes_only else misspellings("observation", data.obs, p * q - found.gaps, p * q),
    )
    return " ".join(itertools.islice(texts, 3))


def _culprits(data: Labelled, counts: Array) -> str:
    """Name the rows or columns that have nearly all the gaps, if they are several but few."""
    choices = []
    for axis, labels, gaps in (
        ("column", data.cols, counts.sum(axis=0)),
        ("row", data.rows, counts.sum(axis=1)),
    ):
        order = np.argsort(-gaps, kind="stable")
        # Beside the worst, a label with a stray gap or two is not worth naming.
        chosen = order[gaps[order] > 0.02 * gaps.max()]
        choices.append((len(chosen) / len(labels), axis, labels[chosen], gaps[chosen].sum()))
    share, axis, labels, total = min(choices, key=lambda choice: choice[0])
    if len(labels) == 1 or share > 0.5 or total < 0.9 * counts.sum():
        return ""
    extent = "All" if total == counts.sum() else f"{total / counts.sum():.0%}"
    return (
        f"{extent} of them are in {len(labels)} {axis}s: {listed(labels, most=12)}. Leaving those "
        "out would keep more observations."
    )


def describe_gaps(data: Labelled, found: Audit) -> str:
    """Say how many values are missing, and which row or column has most of them."""
    counts, incomplete = found.missing.counts, int(found.incomplete.sum())
    text = (
        f"{found.missing.describe(data, 'missing')} (NaN, masked or absent). "
        f"They affect {incomplete:,} of {counted(len(found.incomplete), 'observation')}."
    )
    if cause := describe_misspellings(data, found) or _culprits(data, counts):
        return f"{text} {cause}"
    candidates = [
        (
            int(mended[worst]),
            int(gaps[worst]),
            f"{axis} {quoted(labels[worst])}",
            counts.size // len(labels),
        )
        for axis, labels, gaps, mended in (
            ("column", data.cols, counts.sum(axis=0), found.mended[1]),
            ("row", data.rows, counts.sum(axis=1), found.mended[0]),
        )
        for worst in (gaps.argmax(),)
        if len(labels) > 1
    ]
    if not candidates:
        return text
    mended, gaps, name, cells = max(candidates, key=lambda candidate: candidate[:2])
    text += f" The {name} has the most, {gaps:,} ({gaps / counts.sum():.1%})"
    if mended:
        text += f"; leaving it out would mend {mended:,} of those observations"
    if gaps > 0.8 * cells * len(found.incomplete):
        return f"{text}. It is almost empty: is its label a misspelling of another?"
    return f"{text}."
