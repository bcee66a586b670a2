"""What the jackknife leaves out of series: subjects, groups of them, or blocks of occasions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mggmfdr._axes.grouping import LEAST_GROUPS, MOST_GROUPS
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import counted, listed
from mggmfdr._prepare.cohort import Cohort
from mggmfdr._typing import Array

_STORED_CELLS, _MOST = 2**24, 1000  # which limit the groups, unless that would leave under 100
_LEAST_BLOCKS = 10
_MOST_SPLIT = 50  # subjects, each of which then takes columns of the Gram matrix


@dataclass(frozen=True, eq=False)
class Units:
    """The unit of each subject's occasions that have a past; or if none is split, of each subject.

    There were `count` before neighbours were merged. Blocks have a `block_length`.
    """

    codes: Any
    count: int
    block_length: int | None = None
    given: bool = True

    @property
    def split(self) -> bool:
        """Whether some subject's occasions lie in several."""
        return not isinstance(self.codes, np.ndarray)

    def present(self, kept: Array) -> Array:
        """Return the units that the subjects with `kept` occasions lie in."""
        return np.unique(np.hstack([self.codes[k] for k in np.flatnonzero(kept)]))

    def renumbered(self, numbers: Array) -> "Units":
        """Give each unit a new number. Those that get the same are merged."""
        codes = [numbers[each] for each in self.codes] if self.split else numbers[self.codes]
        return replace(self, codes=codes)

    def name(self, cohort: Cohort, kept: Array, unit: int) -> str:
        """Name one for a message."""
        inside = [k for k in np.flatnonzero(kept) if np.any(self.codes[k] == unit)]
        subjects = (
            f"subject{'s' * (len(inside) > 1)} {listed(cohort.data.subjects.obs[inside], most=3)}"
        )
        return f"{'some occasions of ' * self.split}the {subjects}"


def most_units(width: int) -> int:
    """Return how many Gram matrices of `width` variables are kept, before units are merged."""
    return int(np.clip(_STORED_CELLS // width**2, MOST_GROUPS, _MOST))


def units_of(cohort: Cohort, kept: Array, lags: int, block_length: int | None) -> Units:
    """Choose the units, given how many occasions of each subject are `kept`."""
    groups, subjects = cohort.groups, int(np.count_nonzero(kept))
    if groups is not None and block_length is not None:
        raise Refusal.BAD_OPTION("", "Give {groups} or {block_length}, not both.")
    if groups is None and block_length is None and subjects >= LEAST_GROUPS:
        return Units(np.arange(len(kept)), subjects)
    if (groups is None or groups.changes) and subjects > _MOST_SPLIT:
        raise Refusal.BAD_OPTION(
            "",
            "With {} subjects the jackknife leaves out whole subjects, which allows for any "
            "dependence within them. Leave out {block_length}, and give as {groups} only what is "
            "the same throughout a subject. If the groups are sessions, make them part of "
            "{subject}.",
            subjects,
        )
    if groups is None:
        return _blocks(kept, block_length)
    codes: Any = groups.codes
    if groups.changes:
        codes = [
            groups.codes[cohort.positions(k)[cohort.with_past(k, lags)]] for k in range(len(kept))
        ]
    present = Units(codes, 0).present(kept)
    if len(present) < LEAST_GROUPS:
        raise Refusal.TOO_FEW_GROUPS(
            f"The jackknife needs at least {LEAST_GROUPS} groups, and there are only "
            f"{listed(groups.labels[present])}. Groups are independent units such as families, "
            "not conditions such as patients and controls."
        )
    return Units(codes, len(present))


def _blocks(kept: Array, length: int | None) -> Units:
    """Cut each series evenly, by default into about as many blocks as each is long."""
    total = int(kept.sum())
    given = length is not None
    length = length or max(1, total // int(np.clip(np.sqrt(total), _LEAST_BLOCKS, MOST_GROUPS)))
    counts = np.where(kept > 0, np.maximum(kept // length, 1), 0)
    if counts.sum() < LEAST_GROUPS:
        raise Refusal.TOO_FEW_GROUPS(
            f"The jackknife needs at least {LEAST_GROUPS} blocks, and {counted(total, 'occasion')} "
            f"make {counts.sum()} of length {length}.",
            "Choose a smaller {block_length}." * given,
        )
    codes = [
        first + np.arange(n) * count // max(n, 1)
        for first, n, count in zip(counts.cumsum() - counts, kept, counts, strict=True)
    ]
    return Units(codes, int(counts.sum()), length, given=False)
