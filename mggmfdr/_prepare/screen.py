"""The screen of every column that is used, for values that stand for no answer."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np
import pandas as pd

from mggmfdr._compute.blocks import any_in_node, by_node
from mggmfdr._compute.scaling import Range
from mggmfdr._compute.stack import LocalStack, Stack, Sums, add_up, head
from mggmfdr._input.labelled import Axis, Labelled, Observed, cell_name
from mggmfdr._input.missing import Doubt, unanswered
from mggmfdr._prepare.spelling import misspellings
from mggmfdr._prepare.transforms import skips_whole_nodes
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.labels import counted, listed, quoted
from mggmfdr.messages import AUTO, TO_SERIES, Advice, Message, Note, Refusal, phrase


def column_doubts(table: pd.DataFrame, *, are_ids: bool = False) -> list[Doubt]:
    """Screen covariates or labels, as the nodes are screened.

    If they `are_ids`, as keys and clusters are, only a negative code is in doubt.
    """
    levels = {name: x.dropna().unique() for name, x in table.items() if x.dtype.kind == "O"}
    doubts = unanswered(levels)
    for name, column in table.items():
        if column.dtype.kind not in "iuf":
            continue
        values = column.dropna().to_numpy(dtype=float)[:, None]
        if not len(values) or (are_ids and values.min() > -9):
            continue
        suspects = suspected_codes(LocalStack.of(values), Range(values.min(0), values.max(0)))
        # With only two values, it makes no difference what they are.
        if len(suspects) and len(np.unique(values)) > 2:
            counts = CodeCounts(suspects, [1])
            counts.add(values)
            found = counts.doubts([Axis("", "column", pd.Index([name]))])
            doubts += [
                x._replace(elsewhere=True) for x in found if not are_ids or float(x.code) < 0
            ]
    return doubts


def screen(observed: Observed, doubts: Sequence[Doubt], covariates: Sequence[pd.DataFrame]) -> None:
    """Refuse at once all that is in doubt in the nodes, the `covariates` and the keys."""
    names = [name for name in observed.obs.names if name is not None]
    keys = observed.obs.to_frame(index=False)[names] if names else pd.DataFrame()
    if coded := observed.codes.unsettled(column_doubts(keys, are_ids=True)):
        raise Refusal.MISSING_CODE(
            " ".join(doubt.cause for doubt in coded),
            "A key cannot be missing, so correct or remove those lines. If it is real, pass {}.",
            Advice("na_values", {name: [] for doubt in coded for name in doubt.columns}),
        )
    doubts = [
        x._replace(
            elsewhere=x.elsewhere or any(y.isin([x.code]).any(axis=None) for y in covariates)
        )
        for x in (*observed.source.doubts, *doubts)
    ]
    observed.codes.refuse([*doubts, *(x for table in covariates for x in column_doubts(table))])


# --------------------------------------------------------------------------------------------------
# The scan for missing, infinite and negative values, and for codes such as −999.

_NINES = 10.0 ** np.arange(1, 10) - 1
# Surveys use such codes together, as 7, 8 and 9 or 77, 88, 97, 98 and 99. A column has one family.
_FAMILIES = np.array([_NINES, _NINES - 1, _NINES - 2, _NINES / 9 * 8, _NINES / 9 * 7])
# The limits of integer types, and the fill values of gridded data, such as netCDF's 9.96921e36.
_FILL_VALUES = [32767, 32768, 65535, 2**31, 1e20, 1e30, 1e35, 1e36, 1e38, 9.96921e36, 9.99e8]
# In single precision, as files often hold them.
_CUSTOMARY = np.concatenate([*_FAMILIES, _NINES[:5] + 0.9, _NINES[:4] + 0.99, _FILL_VALUES]).astype(
    np.float32
)
_LEAST_OBSERVATIONS = 6
_FAR, _FAR_IF_CUSTOMARY = 3.0, 1.0  # gap to the other values, in units of their range
_FIRST_CELLS = 2**16  # in which most suspects are seen to be ordinary values
_ISOLATED_SHARE = 0.8  # of the rows or columns that hold a value


def _is_customary(values: Array | float) -> Array:
    return np.isin(np.abs(values).clip(0, 2e38).astype(np.float32), _CUSTOMARY)


def suspected_codes(stack: Stack, ends: Range, total: int = 0) -> Array:
    """Return the values that may be codes for a missing value, such as −999.

    They are the customary codes at the `ends` of a cell's range, and extremes that several cells
    share. Rating scales and counts share their extremes too, so none is returned if the first few
    observations have other values near them all. The `stack` may hold only a part of the `total`
    observations.
    """
    count, *sizes = stack.shape
    both = np.concatenate([ends.low.ravel(), ends.high.ravel()])
    both = both[np.isfinite(both)]
    if max(count, total) < _LEAST_OBSERVATIONS or not len(both):
        return np.empty(0)
    shared = [x for x in (both.min(), both.max()) if (both == x).sum() > 1]
    suspects = np.union1d(shared, both[_is_customary(both)])
    if both.min() <= -1 < both.max() and not (both % 1).any():
        suspects = np.union1d(suspects, -1)
    for sign in (-1, 1):  # one code at the end of the range hides the others of its family
        related = sign * _FAMILIES[:, np.isin(sign * _FAMILIES, suspects).any(axis=0)]
        suspects = np.union1d(suspects, related[(related > both.min()) & (related < both.max())])
    if len(suspects):
        code_counts = CodeCounts(suspects, sizes)
        code_counts.add(head(stack, min(count, max(2, _FIRST_CELLS // prod(sizes)))))
        if all(code_counts.near(value, k).all() for value in suspects for k in range(len(sizes))):
            return np.empty(0)
    return suspects


class CodeCounts:
    """Counts each of the `suspects` in each node, and keeps the range of the other values."""

    def __init__(self, suspects: Array, sizes: Sequence[int]) -> None:
        self.suspects = suspects
        sizes = sizes if len(suspects) else ()
        self.counts = [np.zeros((len(suspects), size), dtype=np.int64) for size in sizes]
        self.rest = Range(np.full(sizes, np.nan), np.full(sizes, np.nan))

    def add(self, block: Array) -> None:
        """Add a block of observations to the counts."""
        for k, value in enumerate(self.suspects):
            matches = block == value
            for axis, counts in enumerate(self.counts):
                counts[k] += by_node(matches.sum(axis=0), axis).sum(axis=1)
            block = np.where(matches, np.nan, block)
        if len(self.suspects):
            self.rest += Range(np.fmin.reduce(block), np.fmax.reduce(block))

    def __iadd__(self, other: "CodeCounts") -> "CodeCounts":
        self.counts = list(add_up([tuple(self.counts), tuple(other.counts)]))
        self.rest += other.rest
        return self

    def _ends(self, axis: int) -> tuple[Array, Array]:
        low, high = by_node(self.rest.low, axis), by_node(self.rest.high, axis)
        return np.fmin.reduce(low, axis=1), np.fmax.reduce(high, axis=1)

    def near(self, value: float, axis: int) -> Array:
        """Return a mask of the nodes whose other values come near to a suspected `value`."""
        low, high = self._ends(axis)
        customary = _is_customary(value)
        with np.errstate(invalid="ignore", over="ignore"):
            margin = (_FAR_IF_CUSTOMARY if customary else _FAR) * (high - low)
            near = (value > low - margin) & (value < high + margin)
        if customary and 0 < value < 10:
            near &= ~self._is_above_scale(value, high)
        if value == -1:  # below ratings that have no 0
            near &= ~((low >= 1) & (low % 1 == 0) & (high % 1 == 0))
        return near & (low < 0) if customary and value < 0 else near

    def _is_above_scale(self, value: float, high: Array) -> Array:
        """Return a mask of the nodes that are ratings whose scale ends well below a `value`.

        `high` has each node's greatest value that is not a suspect.
        """
        below = high < value
        if not below.any() or (high[below] % 1).any():
            return np.zeros_like(below)
        top, seen = high[below].max(), self.suspects[self.counts[-1].any(axis=1)]
        while top + 1 in seen:  # as 7 is on a scale from 1 to 7
            top += 1
        return below & (value > top + 1)

    def _isolated(self, k: int, axis: int) -> Array:
        """Return a mask of the nodes in which suspect `k` recurs far from their other values."""
        value, counts = self.suspects[k], self.counts[axis][k]
        low, high = self._ends(axis)
        customary = bool(_is_customary(value))
        # Of a yes/no item, only one answer is left once the least value is a suspect too.
        holding = (counts > 0) & ((high > low) | (customary and self._is_above_scale(value, high)))
        far = holding & ~self.near(value, axis)
        # A small code such as 9 or 99 may be an ordinary count that stands alone in a row.
        unmistakable = customary and (value < -90 or value > 900)
        is_usual = unmistakable or far.sum() >= _ISOLATED_SHARE * holding.sum()
        return (
            far & is_usual & (counts[far].sum() >= (1 if unmistakable else 2 if customary else 3))
        )

    def doubts(self, axes: Sequence[Axis]) -> list[Doubt]:
        """Doubt the values that recur exactly, far outside the rest of their nodes."""
        doubts = []
        for k, value in enumerate(self.suspects):
            *others, far = (self._isolated(k, axis) for axis in range(len(axes)))
            holding = self.counts[-1][k] > 0
            if (far := far if far.any() else holding & any(map(np.any, others))).any():
                code = (
                    int(value)
                    if value.is_integer() and abs(value) < 1e15
                    else float(f"{value:.7g}")
                )
                code = code if value in (code, np.float32(code)) else float(value)
                times = counted(self.counts[-1][k][far].sum(), "time")
                cause = (
                    f"The value {value + 0.0:.7g} occurs {times}, "
                    f"far from the other values, in the {axes[-1].named(far, 4)}."
                )
                elsewhere = bool((holding & self.near(value, len(axes) - 1) & ~far).any())
                doubts.append(Doubt(code, list(axes[-1].labels[far]), cause, elsewhere))
        return doubts


@dataclass(frozen=True)
class InvalidCells:
    """Invalid values of one kind: their `counts` in each cell, and the indices of the first."""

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
class InvalidValues:
    """The result of the scan.

    ``mended[axis][i]`` counts the observations whose only gaps are in node i.
    """

    missing: InvalidCells
    negative: InvalidCells
    gaps: Array  # in each observation
    mended: Sequence[Array]
    doubts: Sequence[Doubt]


def _scan_part(keep_gaps: bool, suspects: Array, part: LocalStack) -> Sums:
    sizes = part.shape[1:]
    counts = np.zeros((3, *sizes), dtype=np.int64)
    examples: list[list[tuple[int, ...]]] = [[], [], []]
    mended = [np.zeros(size, dtype=np.int64) for size in sizes]
    code_counts, gap_counts = CodeCounts(suspects, sizes), []
    for piece in part.parts():
        block = piece.read()
        code_counts.add(block)
        gaps = np.isnan(block)
        gap_counts.append(by_node(gaps, 0).sum(axis=1))
        has_gaps, negative = gap_counts[-1] > 0, block < 0
        negative[has_gaps] &= keep_gaps
        for kind, mask in enumerate((gaps, np.isinf(block), negative)):
            if mask.any():
                counts[kind] += mask.sum(axis=0)
                k, *at = map(int, np.unravel_index(mask.argmax(), mask.shape))
                examples[kind] = examples[kind] or [(piece.offset + k, *at)]
        for axis, total in enumerate(mended):
            hit = any_in_node(gaps[has_gaps], axis)
            total += hit[hit.sum(axis=1) == 1].sum(axis=0)
    return counts, *examples, gap_counts, code_counts, *mended


def find_invalid(
    data: Labelled, suspects: Array, workers: Workers, *, keep_gaps: bool
) -> InvalidValues:
    """Scan every cell once, refuse infinite values, and doubt codes for a missing one.

    Negative values count only in the observations that will be kept.
    """
    sums = data.stack.reduce(partial(_scan_part, keep_gaps, suspects), workers)
    absent, infinite, negative = map(InvalidCells, sums[0], sums[1:4])
    gaps, code_counts, *mended = sums[4:]
    if infinite.examples:
        raise Refusal.INFINITE_VALUES(
            f"{infinite.describe(data, 'infinite')}.", "Correct them, or set them to {nan}."
        )
    return InvalidValues(
        absent, negative, np.concatenate(gaps), mended, code_counts.doubts(data.axes)
    )


def refuse_gaps(data: Labelled, invalid: InvalidValues) -> Exception:
    """Return the refusal of gaps, for a fit that was not told what to do with them."""
    advice = "{} Pass {missing:em} with {method:auto} to use all the values that there are"
    if (complete := int((invalid.gaps == 0).sum())) >= 2:
        advice += ", or {missing:drop} to analyse the {} complete observations"
    advice += f". {TO_SERIES}" if skips_whole_nodes(invalid.missing.counts) else "."
    return Refusal.MISSING_VALUES("", advice, describe_gaps(data, invalid), f"{complete:,}")


def check_spelling(data: Labelled, invalid: InvalidValues, missing: str) -> None:
    """Look for gaps that come from a label with two spellings, under the option `missing`."""
    if misspelt := _describe_misspellings(data, invalid):
        if missing == "drop":
            misspelt += " Until then, the observations affected are dropped."
        elif missing == AUTO or _describe_misspellings(data, invalid, nodes_only=True):
            raise Refusal.BAD_LABELS(misspelt)
        Note.MISSPELT.warn(misspelt)


def refuse_negative(data: Labelled, invalid: InvalidValues) -> None:
    """Refuse negative values, which log(1 + x) is not meant for."""
    if invalid.negative.examples:
        places = (
            axis.named(invalid.negative.of_nodes(k) > 0, 8 if k else 4)
            for k, axis in data.last_first
        )
        raise Refusal.NEGATIVE_VALUES(
            f"{invalid.negative.describe(data, 'negative')}, so log1p cannot be applied. They are "
            f"in the {' and the '.join(places)}. Leave those out, or take no logs."
        )


def _describe_misspellings(
    data: Labelled, invalid: InvalidValues, *, nodes_only: bool = False
) -> str:
    """Name the first few labels that seem to be spelled in two ways."""
    kinds = [(x.noun, x.labels, invalid.missing.of_nodes(k)) for k, x in enumerate(data.axes)]
    if not nodes_only:
        kinds.append(("observation", data.obs, invalid.gaps))
    cells = prod(data.stack.shape)
    texts = (text for kind in kinds for text in misspellings(*kind, cells // len(kind[1])))
    return " ".join(itertools.islice(texts, 3))


def _worst_nodes(data: Labelled, missing: InvalidCells) -> str:
    """Name the nodes that have nearly all the gaps, if they are several but few."""
    choices, whole = [], missing.counts.sum()
    for k, axis in data.last_first:
        gaps = missing.of_nodes(k)
        order = np.argsort(-gaps, kind="stable")
        # Beside the worst, a label with a stray gap or two is not worth naming.
        chosen = order[gaps[order] > 0.02 * gaps.max()]
        choices.append((len(chosen) / axis.size, axis, axis.labels[chosen], gaps[chosen].sum()))
    share, axis, labels, total = min(choices, key=lambda choice: choice[0])
    if len(labels) == 1 or share > 0.5 or total < 0.9 * whole:
        return ""
    extent = "All" if total == whole else f"{total / whole:.0%}"
    return (
        f"{extent} of them are in {len(labels)} {axis.noun}s: {listed(labels, most=12)}. "
        "Leaving those out would keep more observations."
    )


def describe_gaps(data: Labelled, invalid: InvalidValues) -> Message:
    """Say how many values are missing, and which node has most of them."""
    cause = _describe_misspellings(data, invalid) or _worst_nodes(data, invalid.missing)
    cause = cause or _worst_node(data, invalid)
    extent = f"{np.count_nonzero(invalid.gaps):,} of {counted(len(invalid.gaps), 'observation')}"
    template = "{} ({kinds_of_gap}). They affect {}." + (" {}" if cause else "")
    return phrase(template, invalid.missing.describe(data, "missing"), extent, cause)


def _worst_node(data: Labelled, invalid: InvalidValues) -> str:
    """Name the node whose removal would complete the most observations."""
    candidates = []
    for k, axis in data.last_first:
        if axis.size > 1:
            worst = (counts := invalid.missing.of_nodes(k)).argmax()
            candidates.append((int(invalid.mended[k][worst]), int(counts[worst]), axis, worst))
    if not candidates:
        return ""
    mended, gaps, axis, worst = max(candidates, key=lambda candidate: candidate[:2])
    name, share = f"{axis.noun} {quoted(axis.labels[worst])}", gaps / invalid.gaps.sum()
    text = f"The {name} has the most, {gaps:,} ({share:.1%})"
    if mended:
        text += f"; leaving it out would mend {mended:,} of those observations"
    if gaps > 0.8 * prod(data.stack.shape) / axis.size:
        return f"{text}. It is almost empty: is its label a misspelling of another?"
    return f"{text}."
