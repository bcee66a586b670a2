"""From recordings to the occasions in use, and to their moments within subjects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._compute.scaling import Range
from mggmfdr._compute.stack import LocalStack
from mggmfdr._diagnostics.constant_sums import SAMPLES, block_note
from mggmfdr._input.labelled import title_of
from mggmfdr._input.missing import Doubt
from mggmfdr._input.series.align import align_option
from mggmfdr._input.series.recordings import TIME_KEY, Recordings
from mggmfdr._kernels.moments import add_powers
from mggmfdr._prepare.degenerate import is_extreme, refuse_totals
from mggmfdr._prepare.design import Covariate, covariates_of, require_few_levels
from mggmfdr._prepare.labels import read_clusters
from mggmfdr._prepare.screen import CodeCounts, screen, suspected_codes
from mggmfdr._series.calendar import LEAST_SHARING, LazyCalendar
from mggmfdr._series.data import SeriesData, centred
from mggmfdr._support import checks
from mggmfdr._typing import Array
from mggmfdr.labels import as_list, counted, listed, quoted
from mggmfdr.messages import Message, MGGMValueError, Note, Refusal, is_off, naming_redundant
from mggmfdr.options import MOST_DENSE_DUMMIES, MOST_PHASES, MOST_TREND

# --------------------------------------------------------------------------------------------------
# Checking the values of series, and finding the occasions that are complete.

SHARED = "shared"
_MANY_DROPPED = 0.1  # share of the occasions
_COUNTER_LENGTH = 8  # occasions in which a node must rise steadily, to be taken for a counter


def read_series_data(recordings: Recordings, clusters: Any, exog: Any) -> SeriesData:
    """Check the values, keep the complete cases, and align the clusters and covariates."""
    subjects = recordings.subjects
    of_subjects, of_occasions, _, unshared = align_option("exog", exog, recordings)
    other_columns = [*subjects.source.columns, *subjects.table.frame, *of_subjects, *of_occasions]
    codes = subjects.codes.table(recordings.nodes.labels, other_columns, subjects.source.scored)
    lacking = of_occasions.isna().any(axis=1).to_numpy() if of_occasions.shape[1] else None
    with_gaps = [name for name, column in of_occasions.items() if column.isna().any()]
    data = SeriesData(recordings, LazyCalendar(recordings), codes, False, ())
    data = _complete_cases(data, lacking, with_gaps, [of_subjects, of_occasions])
    if data.counts.any():
        refuse_totals(data.first_values, data.nodes)

    gaps = of_subjects.isna()
    complete = ~gaps.any(axis=1).to_numpy()
    covariates = covariates_of(of_subjects, subjects.obs, np.flatnonzero(complete))
    require_few_levels("exog", covariates, complete, MOST_DENSE_DUMMIES)
    names = [covariate.name for covariate in compress(covariates, gaps.any())]
    data = replace(
        data, subject_level=covariates, has_covariates=complete, incomplete_covariates=names
    )
    if lacking is not None:
        owners = subjects.obs.repeat(np.diff(recordings.starts))
        time_varying = covariates_of(of_occasions, owners, np.flatnonzero(~lacking))
        require_few_levels("exog", time_varying, ~lacking, MOST_DENSE_DUMMIES)
        shared, rest = (list(compress(time_varying, mask)) for mask in (~unshared, unshared))
        data = replace(data, time_varying=shared, unshared=rest)
    if clusters is not None:
        data = replace(data, clusters=read_clusters(data.label_table("groups", clusters)))
    return data


def with_trend(data: SeriesData, trend: Any) -> SeriesData:
    """Check the option `trend`: a degree, the word "shared", or a list of both."""
    terms = [] if is_off(trend) else as_list(trend)
    degrees = [int(x) if isinstance(x, str) and x.isdecimal() else x for x in terms if x != SHARED]
    if len(degrees) > 1 or any(isinstance(x, str) for x in degrees):
        raise Refusal.BAD_OPTION(
            "", "{trend} must be 'auto', a degree, 'shared' or both of those, not {}.", repr(trend)
        )
    if SHARED in terms and np.count_nonzero(data.counts) < LEAST_SHARING:
        raise Refusal.BAD_OPTION("", "{trend:shared} needs at least {} series.", LEAST_SHARING)
    degree = checks.degree("trend", degrees[0] if degrees else 0, MOST_TREND)
    return replace(data, trend=degree, shares_course=SHARED in terms)


def with_rhythm(data: SeriesData, rhythm: Any) -> SeriesData:
    """Check the option `rhythm`: a period in occasions, a column's name, or a list of those."""
    cycles = [] if is_off(rhythm) else as_list(rhythm)
    phases = [_phases(data, cycle) for cycle in cycles]
    if (count := sum(x.level_count for x in phases)) > MOST_PHASES:
        advice = "{rhythm} may have at most {} phases in all, and has {}."
        raise Refusal.BAD_OPTION("", advice, MOST_PHASES, f"{count:,}")
    return replace(data, rhythm=phases)


def _phases(data: SeriesData, cycle: Any) -> Covariate:
    if isinstance(cycle, str) and cycle in data.calendar().phases:
        name, codes = f"value of {quoted(cycle)}", data.calendar().phases[cycle]
    elif isinstance(cycle, str) and not cycle.isdecimal():
        rows = data.label_table("rhythm", cycle)
        if unlabelled := rows.unlabelled(phases := rows.labels()):
            raise Refusal.MISSING_TRAIT(f"rhythm has no value at some occasions of {unlabelled}.")
        name, codes = f"value of {quoted(cycle)}", phases.codes
    else:
        period = int(cycle) if isinstance(cycle, str) else cycle
        period = checks.integer("rhythm", period, least=2, most=MOST_PHASES)
        name, codes = f"of the {period} phases of a cycle", data.calendar().steps % period
    if 2 * (count := codes.max() + 1) > data.counts.max():
        raise Refusal.BAD_OPTION(
            "",
            "{rhythm} has {} phases, and no series has twice as many occasions.",
            f"{count:,}",
        )
    return Covariate(name, codes, True)


def _complete_cases(
    data: SeriesData, lacking: Array | None, names: Sequence[Any], covariates: list[pd.DataFrame]
) -> SeriesData:
    """Return `data` with only the occasions in use that have every node and covariate.

    `lacking` is a mask of the occasions that lack a covariate, and `names` are those covariates.
    The tables of all the `covariates` are screened together with the values.
    """
    recordings, size = data.recordings, data.nodes.size
    ends = Range(np.full(size, np.nan), np.full(size, np.nan))
    used: list[Array | None] = [None] * len(recordings.series)
    gaps, incomplete = np.zeros(size, dtype=np.int64), np.zeros(recordings.starts[-1], dtype=bool)
    for subject in range(len(used)):
        if not len(values := data.raw(subject)):
            continue
        ends += Range(np.fmin.reduce(values), np.fmax.reduce(values))
        if np.isinf([ends.low, ends.high]).any():
            place = recordings.cell_name(subject, np.argwhere(np.isinf(values))[0])
            raise Refusal.INFINITE_VALUES(
                f"The data have an infinite value at {place}.", "Correct it, or set it to {nan}."
            )
        missing = np.isnan(values)
        complete = ~np.asarray(missing.any(axis=1))
        if lacking is not None:
            complete &= ~lacking[recordings.span(subject)]
        if not complete.all():
            used[subject] = complete

            in_part = ~complete & ~missing.all(axis=1)
            gaps += missing[in_part].sum(axis=0)
            incomplete[recordings.span(subject)] = in_part
    keys = (recordings.table or recordings.subjects).obs
    screen(replace(recordings.subjects, obs=keys), _doubts(data, ends), covariates)
    if (empty := np.isnan(ends.low)).any():
        raise Refusal.MISSING_VALUES(
            f"The {data.nodes.named(empty)} have no values. Leave them out."
        )
    data = replace(data, used=used, incomplete=incomplete)
    data = replace(data, answered=data.in_use | incomplete)
    return replace(data, notes=_dropping_note(data, gaps, names))


def _doubts(data: SeriesData, ends: Range) -> list[Doubt]:
    """Warn of a time or a counter that was read as a node, and doubt codes for missing values."""
    nodes, starts = data.nodes, data.recordings.starts
    longest = data.raw(int(np.diff(starts).argmax()))
    steps = np.diff(longest, axis=0)
    keys = np.array(
        [isinstance(x, str) and len(x) > 2 and bool(TIME_KEY.fullmatch(x)) for x in nodes.labels]
    )
    keys |= (len(steps) >= _COUNTER_LENGTH) & (steps > 0).all(axis=0)
    if keys.any():
        Note.COUNTER.warn(
            f"The {nodes.named(keys)} look like times or counters, and were read as nodes.",
            "If they are, name them in {exclude}.",
        )
    counts = CodeCounts(
        suspected_codes(LocalStack.of(longest), ends, int(starts[-1])), [nodes.size]
    )
    for subject in range(len(data.recordings.series) if len(counts.suspects) else 0):
        if len(values := data.raw(subject)):
            counts.add(values)
    return counts.doubts([nodes])


def _dropping_note(data: SeriesData, gaps: Array, covariates: Sequence[Any]) -> list[Message]:
    """Return a note if many occasions were dropped. `gaps` counts those that lack each node."""
    total = data.n_dropped + int(data.counts.sum())
    if data.n_dropped <= _MANY_DROPPED * total:
        return []
    cause = f"the covariates {listed(covariates)} have gaps"
    if gaps.max() > 0.2 * data.n_dropped or not covariates:
        worst = quoted(data.nodes.labels[gaps.argmax()])
        cause = f"the node {worst} is missing in {gaps.max():,} of them"
    return [
        Note.LEFT_OUT(
            f"Of the {total:,} occasions that have any value, {data.n_dropped / total:.0%} were "
            f"left out as incomplete; {cause}. Leaving out what is often missing would keep more."
        )
    ]


# --------------------------------------------------------------------------------------------------
# Moments within subjects, with the refusals, notes and summary that follow from them.


@dataclass(frozen=True, eq=False)
class SubjectMoments:
    """Moments about each subject's own means.

    `squares` has shape (subjects, nodes). Each node's `skewness` and `kurtosis` are pooled over the
    subjects, and the lag-1 `autocorrelation` over the nodes too.
    """

    data: SeriesData
    squares: Array
    skewness: Array
    kurtosis: Array
    autocorrelation: float

    @classmethod
    def of(cls, data: SeriesData, beyond_own_fit: bool = False) -> "SubjectMoments":
        """Compute the moments. Refuse nodes that are constant or of an extreme scale.

        `beyond_own_fit` asks for the shape of the residuals from each subject's course and
        covariates.
        """
        nodes, present = data.nodes, np.flatnonzero(data.counts > 1)
        if not len(present):
            raise Refusal.TOO_FEW_OBSERVATIONS(
                "No subject has two occasions with a value of every node and covariate.",
                "{}" if data.notes else "",
                *data.notes[:1],
            )
        squares = np.zeros((len(data.counts), nodes.size))
        powers, successive = np.zeros((3, nodes.size)), np.zeros(nodes.size)
        with np.errstate(over="ignore", invalid="ignore"):
            for subject in present.tolist():
                values = centred(data.values(subject))
                squares[subject] = np.einsum("ij,ij->j", values, values)
                successive += np.einsum("ij,ij->j", values[1:], values[:-1])
                if beyond_own_fit:
                    values = data.less_own_fit(subject, values)
                    values /= values.std(axis=0).clip(1e-6) if data.scale else 1
                add_powers(np.ascontiguousarray(values), powers)
        total, count = squares.sum(axis=0), data.counts[present].sum()
        if (constant := total == 0).any():
            refusal = Refusal.CONSTANT(
                f"The {nodes.named(constant)} never vary within any subject, so they have no "
                "network.",
                "Leave them out. If they describe the subjects, give them as {exog} or {groups}.",
            )
            raise naming_redundant(refusal, nodes.labels[constant])
        if (extreme := is_extreme(total)).any():
            raise Refusal.EXTREME_VALUES(
                f"The {nodes.named(extreme)} vary by more than 1e70 or less than 1e-70, which "
                "floating point cannot handle. Change their unit."
            )
        # Centring n occasions lowers a correlation r by about (1 + 3 r) / n.
        length, observed = count / len(present), float(np.mean(successive / total))
        corrected = np.clip((observed + 1 / length) / max(1 - 3 / length, 0.3), 0, 0.95)
        second, third, fourth = powers / count
        second = np.where(second > 0, second, np.inf)
        return cls(data, squares, third / second**1.5, fourth / second**2, float(corrected))

    def notes(self, is_latent: bool) -> list[Message]:
        """Return the notes on the data. A latent fit needs none on ties."""
        data = self.data
        notes = [*data.recordings.subjects.source.every_note, *data.notes]
        notes += [] if is_latent else data.tie_notes
        longest = data.raw(int(data.counts.argmax()))
        first = longest[np.isfinite(longest).all(axis=1)][:SAMPLES]
        if note := block_note(data.nodes, first.T[:, :, None], None):
            notes.append(note._about(None))
        return notes

    def sentences(self, kept: Array, lags: int) -> list[str]:
        """Return the summary's sentences on the data. `kept` counts each subject's occasions."""
        data, subjects = self.data, self.data.recordings.subjects
        names, lengths = data.recordings.subject_names, np.diff(data.recordings.starts)
        contents = counted(len(names), "subject")
        if key := title_of(names.names):
            contents += f" ({key})"
        if data.recordings.people is not None:
            contents += f" and {counted(len(lengths), 'run')}, each"
        contents += f" with {lengths.min():,} to " if np.ptp(lengths) else " with "
        contents += f"{counted(lengths.max(), 'occasion')} of {counted(data.nodes.size, 'node')}"
        few = (kept == 0) & (True if data.members is None else data.members)
        reason = "with too few occasions in a row" if lags else "with too few occasions"
        source = subjects.source.without(subjects.obs[few], subjects.noun, reason)

        sentences = list(source.sentences(contents))
        if lags:
            sentences.append(
                f"Of the {data.counts[kept > 0].sum():,} occasions used, {kept.sum():,} "
                f"directly follow {'another' if lags == 1 else f'{lags} others'}, and are "
                "predicted."
            )
        flat = (self.squares == 0) & (kept > 0)[:, None]
        if flat.any():
            sentences.append(
                f"{counted(int(flat.any(axis=1).sum()), subjects.noun)} never varied one or more "
                f"of the {data.nodes.named(flat.any(axis=0), 30)}. Their other nodes are used."
            )
        return sentences


def usable_moments(data: SeriesData) -> SubjectMoments:
    """Return the moments, without any constant nodes if they may be left out."""
    try:
        return SubjectMoments.of(data)
    except MGGMValueError as refusal:
        return SubjectMoments.of(data.without_redundant(refusal))
