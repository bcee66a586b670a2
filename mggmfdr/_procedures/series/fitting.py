"""A fit of series, and a comparison of sets of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mggmfdr._estimators.series.units import units_of
from mggmfdr._messages.message import blaming
from mggmfdr._prepare.cohort import Cohort
from mggmfdr._prepare.contrasts import Question
from mggmfdr._prepare.screening import series_sets
from mggmfdr._prepare.sets import name_of
from mggmfdr._procedures.comparison import Comparison
from mggmfdr._procedures.estimate import Estimate
from mggmfdr._procedures.series.posing import Posed, pose
from mggmfdr._procedures.series.record import recorded
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._variances.difference import jackknife_contrasts


def estimate_series(posed: Posed, workers: Workers, progress: Progress) -> Estimate:
    """Test every graph that the data can give."""
    posed, graphs = posed.jackknives(workers, "")
    return recorded(posed, graphs, [each.test(workers, progress) for each in graphs.values()])


def compare_series(
    cohort: Cohort,
    by: Any,
    question: Question,
    lags: int,
    block_length: int | None,
    workers: Workers,
    progress: Progress,
) -> Comparison:
    """Fit the sets by themselves, and test the differences in each graph that all have."""
    names, contrasts, profiles, places, remarks = series_sets(cohort, by, question)
    sets, graphs = [], []
    for posed, place in zip(
        pose(profiles, places, lags, block_length, workers), places, strict=True
    ):
        with blaming(place):
            posed, own = posed.jackknives(workers, place)
        sets.append(posed)
        graphs.append(own)
    for posed, place in zip(list(sets), places, strict=True):
        if isinstance(posed.between, str) and any("between" in own for own in graphs):
            reason = f"{place[0].lower()}{place[1:]}, {posed.between}"
            sets = [replace(each, between=reason) for each in sets]
            graphs = [{key: x for key, x in own.items() if key != "between"} for own in graphs]

    found = []
    for key in graphs[0]:
        jackknives = [own[key] for own in graphs]
        units = [x.problems[key == "between"].units for x in sets]
        every = np.unique(np.concatenate(units))
        presence = np.column_stack([np.isin(every, own) for own in units])
        found.append(jackknife_contrasts(jackknives, presence, contrasts, workers, progress))
    statistics, differences = zip(*found, strict=True)
    estimates = list(map(recorded, sets, graphs, zip(*statistics, strict=True)))
    levels = names.set_names([None] * names.nlevels)
    return Comparison(
        name_of(names), levels, contrasts, estimates, differences, _paired(sets), remarks
    )


def _paired(sets: Sequence[Posed]) -> int:
    """Count the subjects, or groups, that are in more than one set."""
    if any(each.units.block_length for each in sets):
        return 0
    cohorts = [each.profile.cohort for each in sets]
    present = [
        units_of(cohort, each.kept, each.lags, None).present(each.kept)
        for cohort, each in zip(cohorts, sets, strict=True)
    ]
    return int((np.unique(np.concatenate(present), return_counts=True)[1] > 1).sum())
