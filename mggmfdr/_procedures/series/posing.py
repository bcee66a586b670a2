"""From cohorts to the problems of their graphs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mggmfdr._axes.grouping import merged_alike
from mggmfdr._estimators.series.between import Between, between_of, between_subjects
from mggmfdr._estimators.series.dynamics import Dynamics, dynamics_of, kept_occasions
from mggmfdr._estimators.series.products import GramProblem
from mggmfdr._estimators.series.units import Units, most_units, units_of
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.message import blaming, message_of
from mggmfdr._prepare.profile import Profile
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array
from mggmfdr._variances.jackknife import AxisJackknife


@dataclass(frozen=True, eq=False)
class Posed:
    """The problems of one cohort, whose subjects each have `kept` occasions in `units`.

    `between` holds the reason, if there is no such graph.
    """

    profile: Profile
    lags: int
    kept: Array
    units: Units
    dynamics: Dynamics
    between: Between | str

    @property
    def problems(self) -> list[GramProblem]:
        """Those that could be posed."""
        return [each for each in (self.dynamics, self.between) if not isinstance(each, str)]

    def jackknives(self, workers: Workers, place: str) -> tuple["Posed", dict[Any, AxisJackknife]]:
        """Estimate every graph. The one between subjects may still turn out to be impossible."""
        posed, estimates = self, self.dynamics.estimates(workers)
        if not isinstance(self.between, str):
            try:
                estimates += self.between.estimates(workers)
            except MGGMValueError as error:
                reason = message_of(error)
                posed = replace(self, between=reason[0].lower() + reason[1:])
        return posed, {x.axis.key: AxisJackknife(x, x.refits, 1.0, place) for x in estimates}


def pose(
    profiles: Sequence[Profile],
    places: Sequence[str],
    lags: int,
    block_length: int | None,
    workers: Workers,
) -> list[Posed]:
    """Read each cohort. A unit that several have gets the same number in each."""
    kept, units = [], []
    for profile, place in zip(profiles, places, strict=True):
        with blaming(place):
            kept.append(kept_occasions(profile.cohort, lags))
            units.append(units_of(profile.cohort, kept[-1], lags, block_length))
    cohorts = [profile.cohort for profile in profiles]
    most = most_units(cohorts[0].data.nodes.size * (lags + 1))
    used = [
        own + between_subjects(x) * (not each.split)
        for own, x, each in zip(kept, cohorts, units, strict=True)
    ]
    units = _numbered_alike(units, used, most)
    # Where subjects are split for the graphs within them, they are still whole for that between.
    wholes = [Units(np.arange(len(own)), 0) for own in kept]
    wholes = (
        _numbered_alike(wholes, [x.counts for x in cohorts], most)
        if any(x.split for x in units)
        else units
    )
    posed = []
    for k, (profile, place) in enumerate(zip(profiles, places, strict=True)):
        with blaming(place):
            dynamics = dynamics_of(profile, kept[k], lags, units[k], workers)
            between = between_of(profile.cohort, wholes[k])
        posed.append(Posed(profile, lags, kept[k], units[k], dynamics, between))
    return posed


def _numbered_alike(units: Sequence[Units], kept: Sequence[Array], most: int) -> list[Units]:
    """Merge the units of all sets. Blocks belong to one set, and other units may be shared."""
    present = [each.present(own) for each, own in zip(units, kept, strict=True)]
    count = max(len(kept[0]), *(int(np.hstack(list(x.codes)).max()) + 1 for x in units))
    offsets = [count * (k + 1) * (x.block_length is not None) for k, x in enumerate(units)]
    inside = np.zeros((count * (len(units) + 1), len(units)), dtype=bool)
    for k, own in enumerate(present):
        inside[own + offsets[k], k] = True
    numbers = merged_alike(inside, most)[0]
    return [each.renumbered(numbers[offset:]) for each, offset in zip(units, offsets, strict=True)]
