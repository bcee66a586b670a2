"""The groups of observations that the jackknife leaves out, and that a check flips."""

from dataclasses import dataclass

import numpy as np

from mggmfdr._messages.labels import listed
from mggmfdr._prepare.design import Deletion, Design
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._typing import Array

LEAST_GROUPS = 5
MOST_GROUPS = 100  # beyond which neighbours are merged, so that the cost is flat in n


@dataclass(frozen=True, eq=False)
class Grouping:
    """Groups that are taken to be independent, numbered from 0 in order of first appearance.

    `block_length` is set if they are consecutive stretches of a series, and `detected` if that
    length was chosen from the data.
    """

    codes: Array
    block_length: int | None = None
    detected: bool = False

    @classmethod
    def of(cls, data: Prepared, length: int | None, detected: bool) -> "Grouping":
        """Take the user's groups, or else blocks of `length`, or else single observations."""
        if data.groups is not None:
            return cls(data.groups.codes)
        return cls(np.arange(data.nobs) // (length or 1), length, detected)

    @property
    def sizes(self) -> Array:
        """The number of observations in each group."""
        return np.bincount(self.codes)

    @property
    def count(self) -> int:
        """The number of groups."""
        return int(self.codes.max()) + 1

    def merged(self, most: int = MOST_GROUPS) -> "Grouping":
        """Join neighbours, a few at a time, until there are at most `most` groups."""
        codes = self.codes // -(-self.count // most)
        return Grouping(codes, self.block_length, self.detected)

    def name(self, group: int, data: Prepared) -> str:
        """Name one group for a message."""
        members, groups, obs = self.codes == group, data.groups, data.obs
        if groups is not None:
            return f"the group {listed(groups.labels[np.unique(groups.codes[members])], most=3)}"
        return f"the observation{'s' * int(members.sum() > 1)} {listed(obs[members], most=3)}"


@dataclass(frozen=True, eq=False)
class Refits:
    """The groups that are left out in turn, and what each does to the fit of the means.

    `lost` holds the degrees of freedom that go with each group, out of `df`.
    """

    grouping: Grouping
    deletions: list[Deletion]
    lost: Array
    df: int

    @classmethod
    def of(cls, grouping: Grouping, design: Design) -> "Refits":
        """Work out each group's deletion."""
        members = np.split(np.argsort(grouping.codes, kind="stable"), grouping.sizes.cumsum()[:-1])
        deletions = [design.deletion(each) for each in members]
        return cls(grouping, deletions, np.array([each.df for each in deletions]), design.df)

    @classmethod
    def weighted(cls, weights: Array, df: int, block_length: int | None) -> "Refits":
        """Describe groups that share `df` degrees of freedom in proportion to their `weights`."""
        grouping = Grouping(np.arange(len(weights)), block_length)
        return cls(grouping, [], weights * (df / weights.sum()), df)

    @property
    def count(self) -> int:
        """The number of groups that the covariates leave something of."""
        return int(np.count_nonzero(self.lost))

    @property
    def effective_count(self) -> float:
        """How many groups of one size would give as steady a variance (Satterthwaite)."""
        return min(float(self.lost.sum() ** 2 / (self.lost.astype(float) ** 2).sum()), self.df + 1)

    @property
    def overlap(self) -> float:
        """The share by which the groups' residuals overlap, through the covariates.

        The refits together lose that much more than the degrees of freedom that there are.
        """
        nobs = len(self.grouping.codes)
        return max(int(self.lost.sum()) * (nobs - 1) / (nobs * self.df) - 1, 0.0)

    def weights(self) -> Array:
        """Return every group's `Deletion.weights` in one array, with a row for each observation."""
        codes = self.grouping.codes
        weights = np.zeros((len(codes), max(len(each.leverages) for each in self.deletions)))
        for group, deletion in enumerate(self.deletions):
            weights[codes == group, : len(deletion.leverages)] = deletion.weights
        return weights


def merged_alike(inside: Array, most: int = MOST_GROUPS) -> tuple[Array, Array]:
    """Merge neighbouring groups, but only those that are `inside` the same sets.

    That keeps any pairing. Return each group's new number, and the sets that each number is in.
    """
    numbers, presence = np.zeros(len(inside), dtype=np.int64), inside[:0]
    for pattern in np.unique(inside[inside.any(axis=1)], axis=0)[::-1]:
        alike = np.flatnonzero((inside == pattern).all(axis=1))
        codes = Grouping(np.arange(len(alike))).merged(most).codes
        numbers[alike] = len(presence) + codes
        presence = np.vstack([presence, np.tile(pattern, (codes.max() + 1, 1))])
    return numbers, presence
