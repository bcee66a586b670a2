"""The choices for tables, matrices and tensors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod

import numpy as np
import pandas as pd
from scipy import linalg

from mggmfdr._choices import margins
from mggmfdr._choices.course import MOST_DEGREE, Course, by_period, holding, stretches
from mggmfdr._compute.blocks import by_node, others
from mggmfdr._compute.stack import evenly
from mggmfdr._diagnostics.constant_sums import are_log_shares
from mggmfdr._diagnostics.design_effect import probed_cells, whitened_subsample
from mggmfdr._inference.clusters import LEAST_CLUSTERS
from mggmfdr._input.times import SERIES_OFFSET
from mggmfdr._prepare.coarse import has_few_values, nodes_that
from mggmfdr._prepare.design import Design, design_of, phases_of
from mggmfdr._prepare.groups import Groups
from mggmfdr._prepare.prepare import Prepared, as_given, prepare_groups, prepare_sample
from mggmfdr._prepare.sample import Sample
from mggmfdr._prepare.segments import Segments
from mggmfdr._prepare.transforms import to_normal_scores
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array, Result
from mggmfdr.labels import counted, quoted
from mggmfdr.messages import Choice, MGGMValueError, Note, warn

_PILOT = 400  # observations
_LEAST_LENGTH, _CELLS_FOR_COURSE = 12, 2**16
_WANDERS, _SOME_WANDER = 0.65, 0.9  # the cells' mean persistence, and its upper quartile
_SMOOTH = 0.15  # autocorrelation of most combinations of a table's columns, if it is a series
_TAILS = 0.25  # mean excess kurtosis, which unequal scales are sure to cause
_UNEVEN, _CELLS_FOR_A_SCALE = 0.2, 20  # spread of the log scales; and the cells that can show it
_WILD_SHARE = 0.02  # of a node's variance, in one value


def chosen_parts(
    whole: Prepared, groups: Groups | None, block_length: int | None, workers: Workers
) -> list[Prepared]:
    """Make the choices that the user left open, and prepare each of any `groups` accordingly."""
    asked = whole.sample.request
    sample = _with_log_shares(_with_gaps_and_ids(whole.sample, block_length), whole)
    sample = _with_course(sample, whole, groups, block_length)
    for note in sample.time_notes:
        if note not in whole.sample.time_notes:
            warn(note)
    parts: list[Prepared] = [whole] if groups is None else []

    def prepared(sample: Sample) -> list[Prepared]:
        """Prepare the groups, unless that has just been done with the same transforms."""
        nonlocal parts
        if not parts or _transforms(parts[0].sample) != _transforms(sample):
            parts = (
                [prepare_sample(sample, workers)]
                if groups is None
                else prepare_groups(sample, groups, workers)
            )
        return parts

    if "scale" in asked.open and (reason := _first(_uneven, prepared(sample.asking(rank=None)))):
        sample = sample.choosing([Choice("scale", "obs", reason)], scale=True)
    if "rank" in asked.open and (found := _first(_not_normal, prepared(sample))):
        index, reason = found
        sample = sample.choosing([Choice("rank", sample.axes[index].as_option, reason)], rank=index)
    return [_recording(data, sample) for data in prepared(sample)]


def unchosen_parts(whole: Prepared, groups: Groups | None, workers: Workers) -> list[Prepared]:
    """Prepare the groups for a method that chooses nothing, with a note if "auto" would have."""
    data, left_open = as_given(whole, workers), whole.sample.request.open
    parts = [data] if groups is None else prepare_groups(data.sample, groups, workers)
    sample = _with_course(_with_gaps_and_ids(whole.sample, None), whole, groups, None)
    reasons = [choice.reason for choice in sample.request.choices]
    if "scale" in left_open and (reason := _first(_uneven, parts)):
        reasons.append(reason)
    elif "rank" in left_open and not reasons and (found := _first(_not_normal, parts)):
        reasons.append(found[1])
    if not reasons:
        return parts
    note = Note.UNSUITED(" ".join([*reasons, "This method does not allow for that."]))
    return [replace(x, notes=(*x.notes, note)) for x in parts]


def _first(test: Callable[[Prepared], Result | None], parts: Sequence[Prepared]) -> Result | None:
    """Return what a test finds in the first group where it finds anything."""
    return next(filter(None, map(test, parts)), None)


def _transforms(sample: Sample) -> tuple[object, ...]:
    x = sample.request
    is_dated_series = bool(x.is_series)  # which is put in order
    is_clustered = sample.clusters is not None
    return x.diff, x.trend, x.rhythm, x.rank, x.scale, [*x.relative], is_clustered, is_dated_series


def _recording(data: Prepared, sample: Sample) -> Prepared:
    """Give prepared data the `sample`'s record of the choices, which they may be older than."""
    own = data.preparation.choices[len(data.sample.request.choices) :]
    preparation = replace(data.preparation, choices=(*sample.request.choices, *own))
    return replace(
        data, preparation=preparation, sample=replace(data.sample, request=sample.request)
    )


def _with_gaps_and_ids(sample: Sample, block_length: int | None) -> Sample:
    """Record what is done about gaps, and take IDs that recur as clusters."""
    if "missing" in sample.request.open and sample.request.missing == "em":
        if sample.has_gaps:
            assert sample.invalid is not None
            count = counted(int(sample.invalid.gaps[sample.used].sum()), "value")
            sample = sample.choosing([Choice("missing", "em", f"The data lack {count}.")])
        elif sample.dropped.any():
            count = counted(int(sample.dropped.sum()), "observation")
            reason = f"There is no value at all, or no covariate, for {count}."
            sample = sample.choosing([Choice("missing", "drop", reason)])
    name = sample.data.source.repeated_id
    if name is None or sample.clusters is not None or block_length is not None:
        return sample
    clustered = sample.clustered(name)
    if clustered.clusters is None or len(clustered.clusters.labels) < LEAST_CLUSTERS:
        return sample
    reason = f"The column {quoted(name)} looks like an ID, and some rows share one."
    return clustered.choosing([Choice("groups", name, reason)])


def _with_log_shares(sample: Sample, whole: Prepared) -> Sample:
    """Take as relative an axis whose nodes are the logs of shares, which all hold the total."""
    for k, axis in enumerate(() if sample.request.relative else whole.axes):
        if are_log_shares(whole, k):
            reason = f"The {axis.noun}s are logs of shares of a whole."
            return sample.choosing([Choice("relative", axis.as_option, reason)], relative=[k])
    return sample


def _is_series(sample: Sample, values: Array) -> bool:
    """Say whether the rows of a table form a series, given some columns of their `values`.

    Sorting makes one combination of the columns smooth, and a series most of them.
    """
    if sample.is_dated and all(x.code != Note.UNEVEN_TIMES.code for x in sample.timeline().notes):
        return True
    steps = np.diff(pd.DataFrame(values).ffill().bfill().to_numpy(), axis=0)
    # Sorting by one rating after another would make several smooth.
    if (
        ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0))
        & (steps == 0).any(axis=0)
        & steps.any(axis=0)
    ).any():
        return False
    count = len(values)
    values = Course.of(
        Segments.of(np.array([count]), np.arange(count)), margins.centred(values), np.arange(count)
    ).values
    values = values[:, values.any(axis=0)][:, : max(count // 10, 2)]
    if (size := values.shape[1]) < 2:
        return False
    lagged, gram = values[1:].T @ values[:-1], values.T @ values + 1e-6 * count * np.eye(size)
    smoothness = linalg.eigvalsh((lagged + lagged.T) / 2, gram)
    return bool(
        smoothness[max(min((size - 1) // 2, size - 3), 0)] > max(_SMOOTH, 3 / np.sqrt(count))
    )


def _with_course(
    sample: Sample, whole: Prepared, groups: Groups | None, block_length: int | None
) -> Sample:
    """Find whether the observations form a series, and choose its `rhythm`, `diff` and `trend`."""
    request, rows, sizes = sample.request, np.flatnonzero(~sample.dropped), whole.sizes
    is_table, unrelated = sample.axes[-1].of_table, block_length == 1
    if len(rows) < _LEAST_LENGTH or unrelated or (sample.clusters and not sample.is_dated):
        return sample
    cells = np.clip(_CELLS_FOR_COURSE // len(rows), 16, 256)
    nodes = probed_cells(sizes, int(cells))
    nodes = list(map(np.take, whole.sample.nodes, nodes)) or nodes

    def read(rows: Array) -> Array:
        stack = sample.data.stack.transformed(rows, None, request.log1p)
        return by_node(stack.on_sample(np.array, nodes), 0)

    try:
        is_series = min(sizes) > 1 or bool(block_length)
        if not (is_series := is_series or _is_series(sample, read(rows[stretches(len(rows), 8)]))):
            return sample.asking(is_series=False) if is_table else sample
        steps = sample.timeline().steps[rows]
    except MGGMValueError:  # the labels give the observations no order
        return sample
    if is_table:
        sample = sample.asking(is_series=is_series)
    # Each group of a comparison will have a course of its own, and so counts as a series.
    owners = steps // SERIES_OFFSET * (len(groups.labels.labels) if groups else 1)
    owners, steps = owners + (groups.labels.codes[rows] if groups else 0), steps % SERIES_OFFSET
    order = np.lexsort((steps, owners))
    order = order[np.isin(groups.labels.codes[rows[order]], groups.chosen)] if groups else order
    order = order[stretches(len(order))]
    rows, steps = rows[order], steps[order]
    if len(rows) < _LEAST_LENGTH:
        return sample
    segments = Segments.of(np.unique(owners[order], return_counts=True)[1], steps)
    values = margins.centred(margins.symmetrised(read(rows)))
    moderators = groups.moderators.covariates if groups and groups.moderators else ()
    if covariates := [*sample.covariates, *moderators]:
        design = design_of(covariates, rows, None)
        values -= design.fitted(design.coefficients(values))
    # A regression of the links needs most of the degrees of freedom.
    room = int(np.median(segments.lengths)) // (5 if moderators else 2)
    sample = _with_time_options(sample, whole, Course.of(segments, values, steps), steps, room)
    return sample.in_time() if _transforms(sample) != _transforms(whole.sample) else sample


def _with_time_options(
    sample: Sample, whole: Prepared, course: Course, steps: Array, room: int
) -> Sample:
    """Choose the options on time, which together may take `room` coefficients."""
    request = sample.request
    # Seasonal differences already remove the cycles that they span.
    periods = by_period(steps, room) if "rhythm" in request.open else {}
    candidates = {x: y for x, y in periods.items() if not request.diff or request.diff % x}
    known = [phases_of(steps, period) for period in request.rhythm]
    found = course.describe(known, candidates, min(MOST_DEGREE, room))
    sample = sample.choosing(
        found.rhythm_choice("observation"), rhythm=[*request.rhythm, *found.cycles]
    )
    if request.diff:
        return sample
    wanders = (
        found.persistence.mean() > _WANDERS or np.quantile(found.persistence, 0.75) > _SOME_WANDER
    )
    may_differ = not (request.trend or sample.clusters or _keeps_categories(whole))
    if "diff" in request.open and wanders and may_differ and course.follows.mean() > 0.5:
        return sample.choosing([found.diff_choice("observation")], diff=1)
    if "trend" in request.open and found.trend:
        degree, reason = (
            found.trend.degree,
            f"The means follow a curve, {holding(found.trend.share)}.",
        )
        return sample.choosing([Choice("trend", degree, reason)], trend=degree)
    return sample


def _keeps_categories(data: Prepared) -> bool:
    """Say whether a latent fit matters more than differences or scales, which rule it out."""
    if (coarse := data.seemingly_coarse) is None or data.preparation.diff:
        return False
    is_named = data.sample.request.latent is not None and not coarse.optional
    return is_named or 2 * len(coarse.labels) >= data.sizes[coarse.index]


def _shapes(data: Prepared) -> tuple[Array, Array, Array]:
    """Return each cell's skewness and excess kurtosis, and a mask of those that have any."""
    shares = 1.0 if data.missing is None else 1 - data.missing.mean(axis=0)
    counts = (data.df + 1) * shares
    varies = (data.moments.variance > 0) & (counts >= margins.LEAST_COUNT)
    # Missing cells hold their means, which would pass for heavy tails.
    excess = data.moments.kurtosis * shares - 3 * (data.nobs * shares - 1) / (
        data.nobs * shares + 1
    )
    return data.moments.skewness * np.sqrt(shares) * varies, excess * varies, varies


def _relations(data: Prepared) -> tuple[bool, Sequence[float]]:
    return margins.relations(evenly(data.sample.stack(), 2**20))


def _uneven(data: Prepared) -> str | None:
    """Return the reason for `scale`, if the observations differ in theirs.

    Medians and ranks are used, since skewed or wild values would also make some look large.
    """
    if prod(data.sizes) < _CELLS_FOR_A_SCALE or _keeps_categories(data):
        return None
    skewness, excess, _ = _shapes(data)
    if excess.mean() < _TAILS:
        return None
    # Observations with high means vary more if the values are skewed, but their ranks do not.
    is_skewed, nodes = abs(skewness.mean()) > margins.STRONG / 2, probed_cells(data.sizes)
    is_skewed = is_skewed and not _relations(data)[0]  # which rule ranks out
    rows = np.linspace(0, data.nobs - 1, min(data.nobs, _PILOT)).astype(int)
    stack = data.sample.stack() if is_skewed else data.stack
    values = by_node(stack.subset(rows).on_sample(np.array, nodes), 0)
    # Values that were carried forward give differences of zero, which have no scale.
    if data.preparation.diff and np.count_nonzero(~values.any(axis=1)) > 1:
        return None
    if data.missing is not None:
        values[by_node(data.missing[np.ix_(rows, *nodes)], 0)] = np.nan
    shares = (~np.isnan(values)).mean(axis=1)
    rows, values, shares = (x[shares >= shares.max() / 2] for x in (rows, values, shares))
    scores = margins.centred(margins.normal_scores(values))
    if is_skewed:
        design = Design.of(pd.factorize(data.design.levels[rows])[0], data.design.rows(rows))
        scores -= design.fitted(design.coefficients(scores))
        shares = shares * (1 - design.leverages() - 1 / len(rows)).clip(1e-9)
    else:
        sizes = np.abs(margins.standardised(values))
        typical = np.ma.median(np.ma.masked_where(~(sizes > 0), sizes), axis=1).filled(0)
        if reason := margins.uneven_reason(typical**2, "observation"):
            return reason
    sample = whitened_subsample(scores, (len(rows), *map(len, nodes)), None, False)
    squares = np.diag(sample.gram) / shares
    spread = np.log(squares[squares > 1e-6 * np.median(squares)]).std() / 2
    # The log of the root mean square of d normal cells has a standard deviation of 1 / √(2 d).
    if spread < max(_UNEVEN, 3 / np.sqrt(2 * sample.dimension)):
        return None
    return "The observations differ widely in their overall scale."


def _not_normal(data: Prepared) -> tuple[int, str] | None:
    """Return the axis to rank and the reason, if some variables are clearly not normal."""
    (skewness, excess, counts), sizes = _shapes(data), data.sizes
    if data.preparation.scale:  # observations of one size have light tails
        excess = excess.clip(0)
    if (coarse := data.seemingly_coarse) is not None:
        is_latent = data.sample.request.latent is not None and not data.preparation.diff
        is_latent &= not data.preparation.scale and 2 * max(sizes) ** 2 < data.df * prod(sizes)
        if not is_latent:  # ranks can still help a variable with a floor, but not a rating
            few = nodes_that(has_few_values, data.first_values, coarse.index)
            coarse = replace(coarse, labels=data.axes[coarse.index].labels[few])
        counts = counts & ~coarse.cells(data.axes)
    if not counts.any():
        return None
    moments = data.moments
    farthest = np.maximum(moments.ends.high - moments.mean, moments.mean - moments.ends.low)
    shares = farthest**2 / np.where(counts, moments.variance * data.df, np.inf)
    wild = margins.is_wild(shares, data.df) if data.missing is None else np.zeros_like(counts)
    # One value matters as far as it swells its cell, beside the node's other cells.
    wild &= shares / (1 - shares).clip(1e-9) > _WILD_SHARE * min(sizes)

    def suspects(dimensions: Sequence[float]) -> list[Array]:
        """Mark each axis's nodes, if the axes are worth so many independent ones."""
        skew, tails = ((x * counts).sum() / counts.sum() for x in (skewness, excess))
        overall = margins.is_not_normal(
            skew, tails, (data.df + 1) * prod(dimensions) * counts.mean()
        )
        marks = []
        for k in range(len(sizes)):
            cells = by_node(counts, k).sum(axis=1)
            skew, tails = (
                by_node(x * counts, k).sum(axis=1) / cells.clip(1) for x in (skewness, excess)
            )
            worth = np.minimum(cells, prod(others(dimensions, k))) * (data.df + 1)
            found = margins.is_not_normal(skew, tails, worth) | by_node(wild, k).any(axis=1)
            marks.append(found if found.any() else (cells > 0) & overall)
        return marks

    if not any(x.any() for x in suspects(sizes)) or data.sample.request.relative:
        return None
    related, dimensions = _relations(data)
    marks = suspects(dimensions)
    if related or not any(x.any() for x in marks):
        return None
    index = _axis_to_rank(data)
    nodes = marks[index] if marks[index].any() else slice(None)
    return index, margins.shape_reason(data.axes[index].named_alone(nodes))


def _axis_to_rank(data: Prepared) -> int:
    """Return the axis that holds the variables: that whose ranks leave the cells most normal."""
    axes = [k for k, size in enumerate(data.sizes) if size > 1] or [len(data.sizes) - 1]
    if len(axes) == 1:
        return axes[0]
    nodes = probed_cells(data.sizes, 400)
    values = evenly(data.sample.stack(), 2**15, nodes)

    def misfit(index: int) -> float:
        scores = values.copy()
        axis = data.axes[index].take(nodes[index])
        to_normal_scores(scores, index, axis, Design.intercept(len(scores)))
        scores = margins.centred(by_node(scores, 0))
        squares = (scores**2).mean(axis=0).clip(1e-12)
        skewness, kurtosis = ((scores**k).mean(axis=0) / squares ** (k / 2) for k in (3, 4))
        # Pooling unlike variables gives all their cells light tails, which the mean shows best.
        excess = kurtosis - 3 * (len(scores) - 1) / (len(scores) + 1)
        total = np.mean(skewness**2 + excess**2 / 4) + excess.mean() ** 2
        # Unless another axis is clearly better, the variables are on the last, as is usual.
        return total * (0.8 if index == axes[-1] else 1)

    return min(axes, key=misfit)
