"""Checking the values of series, and finding the occasions that are complete."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mggmfdr._input.series.align import align_option
from mggmfdr._input.series.recordings import TIME_KEY, Recordings
from mggmfdr._messages.kinds import Note, Refusal, warn
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._messages.message import Message
from mggmfdr._prepare.covariates import covariates_of
from mggmfdr._prepare.labels import read_groups
from mggmfdr._prepare.missing_codes import Tally, suspects_in
from mggmfdr._series.data import SeriesData
from mggmfdr._stack.scaling import Range
from mggmfdr._stack.stack import LocalStack
from mggmfdr._typing import Array

_MANY_DROPPED = 0.1  # share of the occasions
_COUNTER_LENGTH = 8  # occasions in which a node must rise steadily, to be taken for a counter


def read_series_data(
    data: Recordings, scale: bool, rank: bool, groups: Any, exog: Any
) -> SeriesData:
    """Check the values, and meet the groups and covariates."""
    own, timed = align_option("exog", exog, data)
    others = [*data.subjects.source.columns, *data.subjects.metadata, *own.columns, *timed.columns]
    codes = data.subjects.codes.table(data.nodes.labels, others)
    lacking = timed.isna().any(axis=1).to_numpy() if timed.shape[1] else None
    cohort = screened(
        SeriesData(data, codes, scale, ()),
        lacking,
        timed.columns[timed.isna().any()] if timed.shape[1] else [],
    )

    described = ~own.isna().any(axis=1).to_numpy()
    covariates = covariates_of(own, data.subjects.obs, np.flatnonzero(described))
    incomplete = [x.name for x, gaps in zip(covariates, own.isna().any(), strict=True) if gaps]
    cohort = replace(cohort, subject_level=covariates, described=described, incomplete=incomplete)
    if lacking is not None:
        owners = data.subjects.obs.repeat(np.diff(data.starts))
        cohort = replace(
            cohort, time_varying=covariates_of(timed, owners, np.flatnonzero(~lacking))
        )
    if groups is not None:
        cohort = replace(cohort, groups=read_groups(cohort.label_table("groups", groups)))
    return cohort.ranked() if rank else cohort


def screened(cohort: SeriesData, lacking: Array | None, covariates: Sequence[Any]) -> SeriesData:
    """Use the occasions that have every node, but not those `lacking` some `covariates`."""
    data, size = cohort.recordings, cohort.recordings.nodes.size
    ends = Range(np.full(size, np.nan), np.full(size, np.nan))
    used, gaps, dropped = list[Array | None](), np.zeros(size, dtype=np.int64), 0
    for subject in range(len(data.series)):
        values = cohort.raw(subject)
        if not len(values):
            used.append(None)
            continue
        ends += Range(np.fmin.reduce(values), np.fmax.reduce(values))
        if np.isinf([ends.low, ends.high]).any():
            place = data.cell_name(subject, np.argwhere(np.isinf(values))[0])
            raise Refusal.INFINITE_VALUES(
                f"The data have an infinite value at {place}.", "Correct it, or set it to {nan}."
            )
        missing = np.isnan(values)
        complete = ~np.asarray(missing.any(axis=1))
        if lacking is not None:
            complete &= ~lacking[data.span(subject)]
        used.append(None if complete.all() else complete)
        if used[-1] is not None:
            partial = ~complete & ~missing.all(axis=1)
            gaps += missing[partial].sum(axis=0)
            dropped += int(partial.sum())
    cohort = replace(cohort, used=used, n_dropped=dropped)
    if (empty := np.isnan(ends.low)).any():
        raise Refusal.MISSING_VALUES(
            f"The {data.nodes.named(empty)} have no values. Leave them out."
        )
    _doubt_values(cohort, ends)
    return replace(cohort, notes=_dropping_note(cohort, gaps, covariates))


def _doubt_values(cohort: SeriesData, ends: Range) -> None:
    """Warn of a code for missing values, and of a key that was read as a node."""
    nodes, longest = (
        cohort.recordings.nodes,
        cohort.raw(int(np.diff(cohort.recordings.starts).argmax())),
    )
    steps = np.diff(longest, axis=0)
    keys = np.array(
        [isinstance(x, str) and len(x) > 2 and bool(TIME_KEY.fullmatch(x)) for x in nodes.labels]
    )
    keys |= (len(steps) >= _COUNTER_LENGTH) & (steps > 0).all(axis=0)
    if keys.any():
        Note.COUNTER.warn(
            f"The {nodes.named(keys)} look like times or counters, and were read as nodes. If "
            "they are, leave them out."
        )
    if len(
        suspects := suspects_in(LocalStack.of(longest), ends, int(cohort.recordings.starts[-1]))
    ):
        tally = Tally(suspects, [nodes.size])
        for values in filter(len, map(cohort.raw, range(len(cohort.recordings.series)))):
            tally.add(values)
        for note in tally.notes([nodes], by_option=False):
            warn(note)


def _dropping_note(cohort: SeriesData, gaps: Array, covariates: Sequence[Any]) -> list[Message]:
    total = cohort.n_dropped + int(cohort.counts.sum())
    if cohort.n_dropped <= _MANY_DROPPED * total:
        return []
    cause = f"the covariates {listed(covariates)} have gaps"
    if gaps.max() > 0.2 * cohort.n_dropped or not len(covariates):
        worst = quoted(cohort.recordings.nodes.labels[gaps.argmax()])
        cause = f"the node {worst} is missing in {gaps.max():,} of them"
    return [
        Note.LEFT_OUT(
            f"Of the {total:,} occasions that have any value, {cohort.n_dropped / total:.0%} were "
            f"left out as incomplete; {cause}. Leaving out what is often missing would keep more."
        )
    ]
