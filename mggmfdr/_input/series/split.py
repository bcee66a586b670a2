"""From a `Cube` to a series for each subject."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._compute.blocks import by_node, others
from mggmfdr._compute.stack import as_float
from mggmfdr._input.containers import from_items, unpack
from mggmfdr._input.cube import Cube, checked_axis
from mggmfdr._input.labelled import Axis, Observed, spelled_shape, title_of
from mggmfdr._input.layout import Keys, Layout
from mggmfdr._input.observations import numeric_cells, with_nodes
from mggmfdr._input.series.align import align_option
from mggmfdr._input.series.recordings import (
    TIME_KEY,
    Recording,
    Recordings,
    sort_occasions,
    timings,
)
from mggmfdr._input.tables import keyed
from mggmfdr._input.times import are_words
from mggmfdr._typing import Array
from mggmfdr.labels import counted, listed, quoted
from mggmfdr.messages import Advice, Note, Refusal

_SUBJECT_KEY = re.compile(r"(?i)(sub|subj|subject|person|participant|id|scan)s?([ _.]?id)?")


def as_recordings(
    data: Any,
    layout: Layout,
    time_axis: int | None,
    subject_axis: int | None,
    node_names: Any,
    are_related: bool,
) -> Recordings:
    """Return any container's series. If they `are_related`, the user has said whose they are."""
    cube = unpack(data, layout)
    if len(cube.labels) == 2 and not isinstance(cube.values, list):
        cube = replace(from_items([cube], pd.RangeIndex(1), layout), source=cube.source)
    if len(cube.labels) != 3 or not cube.shape[0]:
        raise Refusal.BAD_SHAPE(
            "data must be a list with a time × node array or table for each subject, or a 3-D "
            f"array of them, not {len(cube.labels)}-D with the shape {cube.shape}."
        )
    keys, is_list = cube.series, isinstance(cube.values, list)
    if keys and (keys.every or not is_list):
        if (time_axis, subject_axis) != (None, None):
            advice = "{time_axis} and {subject_axis} apply to arrays, not to a table with keys."
            raise Refusal.BAD_OPTION("", advice)
        time_axis, subject_axis = int(not is_list), 0
    if time_axis is None:
        time_axis = _dimension(TIME_KEY, cube.dims[is_list:])
    if subject_axis is None and not is_list:
        subject_axis = _dimension(_SUBJECT_KEY, cube.dims)
    front = checked_axis("subject_axis", subject_axis, 3, cube.usual_axis)
    # The axes of a list's items are numbered without that of the subjects.
    rest = [0, 1] if is_list else others(range(3), front)
    if (time := checked_axis("time_axis", time_axis, 3 - is_list, rest[0])) not in rest:
        advice = "{time_axis} is the axis of the subjects. Say where those are with {subject_axis}."
        raise Refusal.BAD_OPTION("", advice)
    cube = cube.moved("subject_axis", subject_axis)
    cube = _with_same_nodes(_transposed(cube) if time == rest[1] else cube, time_axis is None)
    if not cube.shape[2] or not (is_list or cube.shape[1]):
        raise Refusal.BAD_SHAPE(f"The array of {spelled_shape(cube.shape)} is empty.")
    nodes = Axis("nodes", "node", cube.labels_of(2))
    values, (nodes,), source = with_nodes(cube, [nodes], [node_names], layout)
    cube = replace(cube, values=values, source=source)
    nodes = replace(nodes, title=title_of(nodes.labels.names))
    subjects = replace(cube.first(), noun="subject", codes=layout.codes)
    if keys and keys.time and not is_list:
        return _with_runs(_from_lines(cube, keys, nodes, subjects), keys)

    if cube.own and cube.own[0][0] is not None:
        indexes = [labels[0] for labels in cube.own]
    else:
        indexes = [pd.RangeIndex(len(x)) for x in values] if is_list else [cube.labels_of(1)]
    timed, notes = timings(indexes, subjects.obs, keys if keys and keys.time else None)
    series = []
    for subject, cells, timing in zip(subjects.obs, values, itertools.cycle(timed), strict=False):
        cells = cells if timing.order is None else cells[timing.order]
        place = partial(_cell_name, subject, timing.labels, nodes.labels)
        if keys and keys.time:  # covariates follow each file's lines, and not its times
            timing = replace(timing, labels=pd.RangeIndex(len(cells)))
        series.append(replace(timing, values=numeric_cells(cells, layout.codes, place)))
    if time_axis is None:
        warn_if_transposed(series, nodes.labels, *rest)
        if subject_axis is None and not (is_list or are_related):
            warn_if_subjects_are_time(series, nodes.labels)
    return _with_runs(Recordings(series, nodes, subjects, cube.occasions, None, notes), keys)


def _dimension(pattern: re.Pattern[str], dims: Sequence[Any]) -> int | None:
    """Return the one dimension whose name fits a pattern, or None."""
    places = [k for k, dim in enumerate(dims) if pattern.fullmatch(str(dim))]
    return places[0] if len(places) == 1 else None


def _cell_name(subject: Any, occasions: pd.Index, nodes: pd.Index, at: Any) -> str:
    occasion, node = quoted(occasions[at[0]]), quoted(nodes[at[1]])
    return f"subject {quoted(subject)}, occasion {occasion}, node {node}"


def _transposed(cube: Cube) -> Cube:
    """Swap the last two dimensions."""
    values = cube.values
    values = [x.T for x in values] if isinstance(values, list) else values.swapaxes(1, 2)
    labels = [cube.labels[k] for k in (0, 2, 1)]
    return replace(cube, values=values, labels=labels, own=[x[::-1] for x in cube.own])


def _with_same_nodes(cube: Cube, may_be_time: bool) -> Cube:
    """Put each subject's nodes in the order of the first's, and refuse any that differ."""
    if not isinstance(cube.values, list):
        return cube
    aligned, names = cube.aligned(2, "Subject"), cube.labels_of(0)
    if not (odd := [k for k, x in enumerate(cube.values) if x.shape[1] != aligned.shape[2]]):
        return aligned
    lacking = ""
    if (union := aligned.labels[2]) is not None and cube.own:
        rare = [x for x in union if not all(x in own[1] for own in cube.own)]  # type: ignore[operator]
        lacking = f" Only some have {listed(rare)}."
    raise Refusal.NOT_ALIGNED(
        f"Subject {quoted(names[odd[0]])} has {counted(cube.values[odd[0]].shape[1], 'node')}, and "
        f"the subjects have {aligned.shape[2]:,} among them.{lacking}",
        "Every subject needs the same nodes."
        + " If time runs along that axis, pass {}." * may_be_time,
        Advice("time_axis", 1),
    )


def _from_lines(cube: Cube, keys: Keys, nodes: Axis, occasions: Observed) -> Recordings:
    """Split values of shape (occasions, 1, nodes), labelled by subject and time, into subjects."""
    obs = occasions.obs
    codes, names = keyed([obs.get_level_values(name).to_series() for name in keys.subject])
    codes = np.broadcast_to(codes, len(obs))
    clock = obs if cube.source.times is None else cube.source.times
    order, steps, times, notes = sort_occasions(clock, keys, codes, lambda k: quoted(obs[k]))
    values = cube.values[order, 0]
    labels = obs[order].droplevel(keys.subject) if keys.subject else obs[order]
    starts = np.searchsorted(codes[order], np.arange(len(names) + 1))
    # Each occasion's line in the user's table. A double argsort ranks the lines within a subject.
    given = np.arange(len(obs)) if occasions.order is None else occasions.order
    lines, first_seen = np.argsort(given)[order], pd.unique(codes[given])
    series = [
        Recording(values[a:b], labels[a:b], steps[a:b], times[a:b], lines[a:b].argsort().argsort())
        for a, b in itertools.pairwise(starts)
    ]
    subjects = _subjects(names, first_seen, occasions)
    return Recordings(series, nodes, subjects, replace(occasions, noun="occasion"), order, notes)


def _subjects(labels: pd.Index, order: Any, parts: Observed) -> Observed:
    """Return the subjects to whom some occasions or runs belong, and their `order` in the input."""
    order = None if order is None or (np.diff(order) > 0).all() else order
    shared = {"positional": parts.positional, "source": parts.source, "codes": parts.codes}
    return Observed(obs=labels, order=order, noun="subject", **dict[str, Any](shared))


def _with_runs(data: Recordings, keys: Keys | None) -> Recordings:
    """Join the series of each subject, if some of their keys are those of runs."""
    if keys is None or not keys.runs:
        return data
    owners = [name for name in keys.subject if name not in keys.runs]
    return _with_owners(data, data.subjects.obs.to_frame(index=False)[owners])


def with_subjects(data: Recordings, subjects: Any, groups: Any) -> Recordings:
    """Take the series as runs of these `subjects`. Without any, warn if BIDS names show runs."""
    if subjects is None:
        labels = data.subjects.table.frame.get("sub", pd.Series())
        if data.people is None and groups is None and labels.duplicated().any():
            Note.RUNS.warn(
                f"The {len(labels):,} series belong to {counted(labels.nunique(), 'subject')}: for "
                f"example, several have the label sub-{labels[labels.duplicated()].iloc[0]}. They "
                "were taken as independent subjects, so the p-values may be far too small.",
                "Pass {}.",
                Advice("subjects", "sub"),
            )
        return data
    table, changing, *_ = align_option("subjects", subjects, data)
    if data.people is not None or changing.shape[1] or not table.shape[1]:
        raise Refusal.BAD_OPTION(
            "",
            "{subjects} must have one label for each series. For a long table, give only "
            "{subject} and {runs}.",
        )
    if len(unlabelled := data.subjects.obs[table.isna().any(axis=1).to_numpy()]):
        cause = (
            f"subjects has no label for {counted(len(unlabelled), 'run')}: {listed(unlabelled)}."
        )
        raise Refusal.MISSING_TRAIT(cause)
    return _with_owners(data, table)


def _with_owners(data: Recordings, table: pd.DataFrame) -> Recordings:
    """Take the series as runs. A `table` has their subjects' keys, or no column for one subject."""
    table = table if table.shape[1] else pd.DataFrame(np.zeros(len(table), dtype=int))
    keys = pd.MultiIndex.from_frame(table.infer_objects())
    keys = keys.set_names([x if isinstance(x, str) else None for x in table.columns])
    owners, labels = (keys if keys.nlevels > 1 else keys.get_level_values(0)).factorize()
    # In a table the runs are sorted, and the subjects may have come in another order.
    order = None if data.subjects.order is None else pd.unique(owners[data.subjects.order])
    people = _subjects(labels.set_names(keys.names), order, data.subjects)
    return replace(data, subjects=replace(data.subjects, noun="run"), owners=owners, people=people)


# --------------------------------------------------------------------------------------------------
# Warnings that the axes of the subjects, the occasions and the nodes may have been mixed up.
#
# In a stationary series, the correlation between neighbouring occasions is about the same at every
# time. Between neighbouring nodes it varies from pair to pair, in the same way in every subject.

# The checks look only at the first subjects, and at their first occasions and nodes.
_CHECKED_SUBJECTS, _CHECKED_SIZE = 40, 150
_MIN_LENGTH = 6  # a shorter axis is not judged
_PANEL_NODES = 25  # a longer axis beside a very short one is more likely time
_MIN_SD = 0.05  # of the neighbours' correlations, for an axis to count as heterogeneous
_MIN_CORRELATION = 0.2  # between successive subjects, for a warning


def _neighbour_correlations(cube: Array, axis: int, step: int = 1) -> Array:
    """Return the correlation of slices i and i + `step` of an axis, for each i."""
    cells = by_node(cube, axis)
    cells = cells - cells.mean(axis=1, keepdims=True)
    cells /= np.linalg.norm(cells, axis=1, keepdims=True).clip(1e-300)
    return np.einsum("ij,ij->i", cells[step:], cells[:-step])


def _correlation_sd(cube: Array, axis: int) -> float:
    """Estimate the SD of the neighbours' correlations along axis 1 or 2; 0 if it may be noise.

    The correlations at steps 1 to 3 are computed in two halves of the data. The covariance between
    the halves estimates their variance without the sampling noise.
    """
    if cube.shape[axis] < _MIN_LENGTH:
        return 0.0
    profiles = []
    # Halve the subjects or, if there is only one, the remaining axis.
    for half in np.array_split(cube, 2, axis=0 if len(cube) > 1 else 3 - axis):
        steps = [_neighbour_correlations(half, axis, step) for step in (1, 2, 3)]
        profiles.append(np.concatenate([corr - corr.mean() for corr in steps]))
    first, second = profiles
    # Three standard errors of the inner product, if the two halves were unrelated.
    chance = 3 * np.linalg.norm(first) * np.linalg.norm(second) / np.sqrt(len(first))
    return float(np.sqrt(first @ second / len(first))) if first @ second > chance else 0.0


def _leading_block(series: Sequence[Recording]) -> Array:
    """Return the first (subjects, occasions, nodes), centred and scaled by subject; gaps are 0."""
    blocks = [
        as_float(x.values[:_CHECKED_SIZE, :_CHECKED_SIZE]) for x in series[:_CHECKED_SUBJECTS]
    ]
    cube = np.ma.masked_invalid(blocks)
    cube = (cube - cube.mean(axis=(1, 2), keepdims=True)).filled(0)
    return cube / np.abs(cube).mean(axis=(1, 2), keepdims=True).clip(1e-300)


def _why_transposed(series: Sequence[Recording], nodes: pd.Index) -> str:
    """Return why the nodes look more like time than the occasions do, or "" if they do not."""
    length = len(series[0].labels)
    if are_words(nodes) or any(len(x.labels) != length for x in series) or len(nodes) < 2:
        return ""
    if are_words(series[0].labels):
        return f"the occasions have names, such as {listed(series[0].labels, most=3)}"
    cube = _leading_block(series)
    time_sd, node_sd = _correlation_sd(cube, 1), _correlation_sd(cube, 2)
    if time_sd > max(2 * node_sd, _MIN_SD) and 3 * len(nodes) > length:
        return "some neighbouring occasions are far more alike than others, as nodes would be"
    # A panel has many subjects and few waves, so that its nodes may well outnumber those.
    is_panel = len(nodes) <= _PANEL_NODES and length < 10 and len(series) >= 4 * len(nodes)
    if len(nodes) > length and not is_panel and node_sd <= max(2 * time_sd, _MIN_SD):
        return "there are more nodes than occasions"
    return ""


def _describe_shape(series: Sequence[Recording], nodes: pd.Index) -> str:
    """Say how many subjects, occasions and nodes the data were read as."""
    counts = zip((series, series[0].labels, nodes), ("subject", "occasion", "node"), strict=True)
    return "The data were taken as {}, with {} of {}".format(
        *(counted(len(x), n) for x, n in counts)
    )


def warn_if_transposed(
    series: Sequence[Recording], nodes: pd.Index, taken: int, other: int
) -> None:
    """Warn if time seems to run along the input's axis `other`, and not along the axis `taken`."""
    if reason := _why_transposed(series, nodes):
        Note.TIME_AXIS.warn(
            f"{_describe_shape(series, nodes)}, but {reason}.",
            "If time runs along the axis of length {}, every result is wrong: pass {}. If not, "
            "pass {} to say so.",
            len(nodes),
            Advice("time_axis", other),
            Advice("time_axis", taken),
        )


def warn_if_subjects_are_time(series: Sequence[Recording], nodes: pd.Index) -> None:
    """Warn if successive subjects are more strongly correlated than successive occasions."""
    if len(series) >= 2 * _MIN_LENGTH and len(series[0].labels) > 1:
        cube = _leading_block(series)
        subject_corr, time_corr = (
            _neighbour_correlations(cube - cube.mean(axis=k, keepdims=True), k) for k in (0, 1)
        )
        lower_bound = subject_corr.mean() - 4 * subject_corr.std() / np.sqrt(len(subject_corr))
        if lower_bound > 0 and subject_corr.mean() > max(_MIN_CORRELATION, time_corr.mean()):
            Note.TIME_AXIS.warn(
                f"{_describe_shape(series, nodes)}, but each subject resembles the next, as "
                "occasions would.",
                "Say which axis is which with {subject_axis} and {time_axis}. If they are runs of "
                "fewer subjects, say whose they are with {subjects}.",
            )
