"""The sample of residuals that the checks look at, and how their findings are weighed."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mggmfdr._diagnostics.subsample import probed_nodes
from mggmfdr._prepare.covariates import covariate_columns
from mggmfdr._series.data import SeriesData
from mggmfdr._series.panel import wave_dummies
from mggmfdr._series.segments import Segments
from mggmfdr._typing import Array

_LEVEL = 2e-3  # of each kind of check, over all its nodes and candidates
_MATERIAL = 0.6  # a share of the variance, times √N
_CELLS, _LEAST_SERIES = 2**18, 8  # in the subsample
_THINNING = 13  # of very long series; it shares no factor with the periods, so every phase stays
_SIMPLER = 0.85  # a simpler explanation is preferred if it explains this much of what another does
LEAST_RUN = 10  # occasions


class Finding(NamedTuple):
    """The largest `share` of a node's variance that something explains, and their `total`."""

    share: float
    total: float


def stacked(rows_of: Callable[[int], Array], series: list[int], stride: int) -> Array:
    """Join every `stride`-th row of each of the `series`."""
    return np.concatenate([rows_of(k)[::stride].copy() for k in series])


@dataclass(frozen=True, eq=False)
class Residuals:
    """Some series' `values`, less what the fit removes, with unit variance in each node.

    They are every `stride`-th occasion of the series at the positions `series` of the `data`.
    `least` is the least material share.
    """

    data: SeriesData
    series: list[int]
    stride: int
    segments: Segments
    values: Array
    least: float

    @classmethod
    def of(cls, data: SeriesData, kept: Array, own_slopes: bool, by_wave: bool) -> "Residuals":
        """Take an even sample of the nodes, and of the series that are `kept`."""
        nodes, series = probed_nodes(data.nodes.size), np.flatnonzero(kept)
        cells, most, stride = kept.sum() * len(nodes), max(1, len(series) // _LEAST_SERIES), 1
        while cells > _CELLS * most * stride and kept.max() > _THINNING * stride * LEAST_RUN:
            stride *= _THINNING
        chosen = series[:: min(-(-cells // (_CELLS * stride)), most)].tolist()
        times, positions = (stacked(x, chosen, stride) for x in (data.times, data.positions))
        segments = Segments.of(-(-data.counts[chosen] // stride), times)
        values = stacked(lambda k: data.values(k)[:, nodes], chosen, stride)
        basis, changing = segments.polynomials(data.trend), [*data.time_varying, *data.unshared]
        own = changing if own_slopes else [] if by_wave else data.unshared
        shared = covariate_columns([x for x in changing if x not in own], positions)
        table = np.hstack([values, shared, *([wave_dummies(segments)] if by_wave else [])])
        if own := [*own, *data.rhythm]:
            for start, stop in pairwise(segments.starts):
                rows = slice(start, stop)
                columns = covariate_columns(own, positions[rows]).astype(float)
                columns = (columns - columns[0]) / np.hstack([x.spreads for x in own])
                columns = np.hstack([basis[rows], columns])
                table[rows] -= columns @ np.linalg.lstsq(columns, table[rows], 1e-9)[0]
        values, _ = segments.adjusted(table[:, : len(nodes)], basis, table[:, len(nodes) :])
        spread = values.std(axis=0)
        values = values[:, spread > 0] / spread[spread > 0]
        return cls(data, chosen, stride, segments, values, _MATERIAL / np.sqrt(kept.sum()))

    def finding(self, shares: Array, pvalues: Array, n_candidates: int = 1) -> Finding | None:
        """Return what the columns' `shares` amount to, if one is both significant and material."""
        if not ((pvalues * len(pvalues) * n_candidates < _LEVEL) & (shares > self.least)).any():
            return None
        of_nodes = shares[: self.values.shape[1]]
        return Finding(float(of_nodes.max()), float(of_nodes.sum()))

    def labels(self) -> pd.Index | None:
        """Return the occasions' labels, or None if they are plain numbers or of several kinds."""
        indexes = [self.data.recordings.series[k].labels for k in self.series]
        if not all(isinstance(x, pd.MultiIndex | pd.DatetimeIndex) for x in indexes):
            return None
        if len({(type(x), tuple(x.names), getattr(x, "tz", None)) for x in indexes}) > 1:
            return None
        used = np.flatnonzero(np.concatenate([self.data.mask(k) for k in self.series]))
        kept = Segments.of(self.data.counts[self.series], used).positions % self.stride == 0
        return indexes[0].append(indexes[1:])[used[kept]]


def sum_pvalues(terms: Array) -> Array:
    """Test whether independent `terms`, along the first axis, have a positive mean."""
    return special.ndtr(-terms.sum(axis=0) / np.linalg.norm(terms, axis=0).clip(1e-300))


def pieces(segments: Segments, count: int) -> Array:
    """Number the rows by the piece that they fall in, with each series cut into `count`."""
    return segments.owners * count + segments.positions * count // segments.lengths[segments.owners]


def best_finding(findings: dict[Hashable, Finding | None]) -> tuple[Hashable, Finding | None]:
    """Return the first candidate that explains nearly as much as any, with its finding."""
    found = {key: finding for key, finding in findings.items() if finding is not None}
    most = max((finding.total for finding in found.values()), default=0.0)
    good = (item for item in found.items() if item[1].total >= min(_SIMPLER * most, most))
    return next(good, (None, None))


def describe_effect(finding: Finding) -> str:
    """Say how much of the variance was found to be explained."""
    share = "under 1%" if finding.share < 0.01 else f"up to {min(finding.share, 1):.0%}"
    return f"That holds {share} of a node's variance, and makes false edges."
