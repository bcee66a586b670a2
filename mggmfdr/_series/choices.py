"""The choices for series."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from mggmfdr._choices import margins
from mggmfdr._choices.course import MOST_DEGREE, Course, Phases, by_period, holding, stretches
from mggmfdr._diagnostics.design_effect import probed_nodes
from mggmfdr._inference.clusters import LEAST_CLUSTERS
from mggmfdr._input.series.recordings import BREAK
from mggmfdr._prepare.coarse import has_few_values, nodes_that
from mggmfdr._prepare.design import covariate_columns
from mggmfdr._prepare.groups import Groups
from mggmfdr._prepare.segments import Segments
from mggmfdr._series.calendar import numbered
from mggmfdr._series.data import SeriesData, centred
from mggmfdr._series.moments import SHARED, SubjectMoments, with_rhythm
from mggmfdr._typing import Array
from mggmfdr.messages import Choice, Note

_CELLS, _NODES, _LEAST_NODES, _LEAST_SERIES = 2**16, 24, 8, 8  # in the subsample
_MATERIAL = 0.6  # a share s of the variance biases a correlation by s, beside an error of 1 / √N
_OWN_DEGREE, _FOR_EACH_DEGREE = 3, 40  # of many subjects' trends, at most; and the occasions needed
_MOST_PARTS, _LEAST_RUN = 4, 10  # runs that a series is tried as, and the occasions in each
_SIMPLER = 0.85  # a trend is preferred to runs if it explains this much of what they do
_WORTH_MORE = 0.05  # share of the variance, from which a trend matters more than a latent fit
_BLOCKS_IN_MEMORY = 4  # a series wanders if it remembers longer than √n over this


def chosen(moments: SubjectMoments, groups: Groups | None, lags: int) -> SubjectMoments:
    """Make the choices that the user left open, and return the moments of the data that result."""
    given = moments.data

    def moments_of(data: SeriesData) -> SubjectMoments:
        is_same = _transforms(data) == _transforms(given)
        return replace(moments, data=data) if is_same else SubjectMoments.of(data)

    data = _with_course(given, groups, lags) if given.open & {"trend", "rhythm", "diff"} else given
    plain = replace(data, scale=False, ranked=False)
    if "rank" in given.open and (reason := _not_normal(moments_of(plain))):
        data = replace(data, ranked=True, choices=[*data.choices, Choice("rank", True, reason)])
    if "scale" in given.open:
        plain = replace(plain, shares_course=False, trend=0, rhythm=())
        reason = _uneven(moments_of(plain))
        # Skewed values make the subjects with high levels vary more, which ranks already cure.
        if reason and (not data.ranked or _uneven(moments_of(replace(plain, ranked=True)))):
            choices = [*data.choices, Choice("scale", "node", reason)]
            data = replace(data, scale=True, choices=choices)
    return moments if data is given else moments_of(data)


def _transforms(data: SeriesData) -> tuple[object, ...]:
    return data.scale, data.ranked, data.diff, data.shares_course, data.trend, len(data.rhythm)


def _coarse(data: SeriesData) -> Array:
    """Mark the nodes that ranks and scales cannot help, or that a latent fit takes care of."""
    if data.latent is not None and not data.diff:
        return data.latent.cells([data.nodes])
    return nodes_that(has_few_values, data.first_values, 0)


def _uneven(moments: SubjectMoments) -> str | None:
    """Return the reason for `scale`, if the subjects differ widely in theirs."""
    data = moments.data
    if data.is_short or _coarse(data).mean() >= 0.5:  # a short series' scale is too noisy
        return None
    variances = moments.squares / np.maximum(data.counts - 1, 1)[:, None]
    typical = np.median(variances[data.counts > 1], axis=0)
    # The median over the nodes, since a wild value swells only one.
    sizes = np.median(variances / np.where(typical > 0, typical, np.inf), axis=1)
    return margins.uneven_reason(sizes, data.recordings.subjects.noun)


def _not_normal(moments: SubjectMoments) -> str | None:
    """Return the reason for `rank`, if some nodes are clearly not normal within the subjects."""
    data, fine = moments.data, ~_coarse(moments.data)

    def marked(moments: SubjectMoments) -> Array:
        cubed, length = moments.autocorrelation**3, data.mean_length
        count = (data.counts - 1).clip(0).sum() * (1 - cubed) / (1 + cubed)
        expected = 3 * (length - 1) / (length + 1) if moments.data.scale else 3
        return margins.is_not_normal(moments.skewness, moments.kurtosis - expected, count) & fine

    marks = marked(moments)
    # A second look leaves out the subjects' own courses, covariates and scales.
    if data.trend or data.rhythm or marks.any():
        marks = marked(SubjectMoments.of(replace(data, scale=not data.is_short), True))
    if not marks.any():
        return None
    enough = 1 + data.counts.cumsum().searchsorted(max(2000, 20 * data.nodes.size))
    first = [
        centred(data.readings(k)[:_CELLS]) for k in np.flatnonzero(data.counts[:enough]).tolist()
    ]
    if margins.relations(np.concatenate(first))[0]:
        return None
    return margins.shape_reason(data.nodes.named_alone(marks))


def _pilot(data: SeriesData, groups: Groups | None) -> tuple[Course, Array]:
    """Return the course of some nodes in some subjects, and the positions of its occasions.

    A subject who is in several groups of a comparison has a series in each.
    """
    series, total = np.flatnonzero(data.counts > 1), int(data.counts.sum())
    cells = max(_CELLS, total * data.nodes.size // 32)
    count = min(
        len(series),
        max(_LEAST_SERIES, int(cells / data.mean_length / min(_NODES, data.nodes.size))),
    )
    series = series[np.linspace(0, len(series) - 1, count).astype(int)].tolist()
    width = np.clip(cells / data.mean_length / count, _LEAST_NODES, _NODES)
    nodes = probed_nodes(data.nodes.size, int(width))
    read = {k: stretches(data.counts[k]) for k in series}
    rows = np.concatenate([data.positions(k)[x] for k, x in read.items()])
    values = np.concatenate([data.readings(k)[np.ix_(x, nodes)] for k, x in read.items()])
    values = margins.symmetrised(values)
    times = np.concatenate([data.times(k)[x] for k, x in read.items()])
    owners = np.repeat(np.arange(count), [*map(len, read.values())])
    if groups is not None:
        owners = owners * (len(groups.labels.labels) + 1) + groups.labels.codes[rows] + 1
        order = np.argsort(owners, kind="stable")
        rows, values, times, owners = rows[order], values[order], times[order], owners[order]
    segments = Segments.of(np.unique(owners, return_counts=True)[1], times)
    if data.time_varying:
        columns = covariate_columns(data.time_varying, rows)
        values, _ = segments.adjusted(values, segments.polynomials(0), columns)
    steps = data.calendar().steps[rows]
    return Course.of(segments, values, steps, _MATERIAL / np.sqrt(total)), rows


def _with_course(data: SeriesData, groups: Groups | None, lags: int) -> SeriesData:
    """Choose `trend`, `rhythm` and `diff`: what the subjects share, and then what each has."""
    (course, rows), calendar, reasons = _pilot(data, groups), data.calendar(), []
    clusters = (
        np.zeros(len(rows), dtype=np.int64) if groups is None else groups.labels.codes[rows] + 1
    )
    sizes = np.bincount(clusters[course.segments.starts[:-1]])
    are_many = np.count_nonzero(data.counts) >= LEAST_CLUSTERS
    factors = [numbered(x[rows] * (clusters.max() + 1) + clusters) for x in calendar.shared]
    may_share = "trend" in data.open and are_many and sizes.max() >= LEAST_CLUSTERS
    if may_share and (share := sum(map(course.shared_share, factors))):
        reasons.append(f"The subjects share a course in time, {holding(min(share, 1))}.")
        data = replace(data, shares_course=True)
    for codes in factors if data.shares_course else ():
        course = course.less(course.means(codes))

    # A latent fit that was asked for cannot go with differences, nor in short series with the rest.
    if data.latent is not None and not data.latent.optional:
        ruled_out = {"diff", "trend", "rhythm"} if data.is_short else {"diff"}
        data = replace(data, open=data.open - ruled_out)
    # Short series of ratings would lose their latent fit, and coarseness alone can mimic a slope.
    if data.is_short and _coarse(data).mean() >= 0.5:
        course = replace(course, least=max(course.least, _WORTH_MORE))
    steps, length = calendar.steps[rows], int(np.median(course.segments.lengths))
    most = int(np.clip(length // _FOR_EACH_DEGREE, 1, _OWN_DEGREE)) if are_many else MOST_DEGREE
    candidates: dict[Hashable, Phases] = {}
    runs = _runs(course, data, rows, min(most, _OWN_DEGREE))
    named = [runs] if isinstance(runs, str) and "rhythm" in data.open else []
    data = with_rhythm(data, named) if named else data
    if "rhythm" in data.open:
        candidates = {name: (x[rows], int(x.max()) + 1) for name, x in calendar.phases.items()}
        if (np.diff(steps)[course.segments.positions[1:] > 0] < BREAK).all():
            candidates |= by_period(steps, length / (4 if are_many else 2))
    found = course.describe(
        [(x.values[rows], x.level_count) for x in data.rhythm], candidates, most
    )
    choices = found.rhythm_choice("occasion", named)
    data = with_rhythm(data, choices[0].value) if choices else data
    if isinstance(runs, int):
        note = Note.RUNS(
            f"The series seem to consist of {runs} parts at different levels, which makes false "
            "edges.",
            "If several runs were joined, pass each as a series of its own, and say whose they are "
            "with {subjects}.",
        )
        data = replace(data, notes=[*data.notes, note])

    # Lags model the persistence, and a jackknife over many subjects allows for it.
    memory = 1 / (1 - np.quantile(found.persistence, 0.75)).clip(1e-9)
    wanders = memory > max(np.sqrt(data.mean_length) / _BLOCKS_IN_MEMORY, 3) and not (
        lags or are_many
    )
    if "diff" in data.open and wanders and not data.trend and _coarse(data).mean() < 0.5:
        data, choices = data.differenced(), [*choices, found.diff_choice("occasion")]
    if "trend" in data.open and found.trend and not data.diff:
        reasons.append(f"Each series has a trend of its own, {holding(found.trend.share)}.")
        data = replace(data, trend=found.trend.degree)
    if reasons:
        terms = [*[SHARED] * data.shares_course, *[data.trend] * bool(data.trend)]
        choices.append(Choice("trend", terms if len(terms) > 1 else terms[0], " ".join(reasons)))
    return replace(data, choices=[*data.choices, *choices]) if choices else data


def _runs(course: Course, data: SeriesData, rows: Array, degree: int) -> Hashable:
    """Return the key by which the series' levels shift, or into how many equal parts.

    Return None if they do not, or if a trend of up to this `degree` does as well.
    """
    cuts: dict[Hashable, Array] = {
        count: course.pieces(count) for count in range(2, _MOST_PARTS + 1)
    }
    for name, codes in data.calendar().parts.items():
        is_short = _LEAST_RUN * (codes.max() + 1) <= data.counts.max()
        cuts = {name: course.segments.owners * len(codes) + codes[rows]} if is_short else {}
    shares = {}
    for key, codes in cuts.items():
        starts = np.flatnonzero(np.diff(codes, prepend=-1, append=-1))
        is_cut = len(course.segments.starts) < len(starts) <= len(codes) / _LEAST_RUN + 1
        if is_cut and (finding := course.levels(starts, len(cuts))):
            shares[key] = finding.share
    if not shares:
        return None
    trend, best = course.trend(degree), max(shares.values())
    if trend and trend.share >= (1 if data.calendar().parts else _SIMPLER) * best:
        return None
    return next(key for key, share in shares.items() if share >= _SIMPLER * best)
