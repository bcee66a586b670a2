"""The groups of observations that the jackknife leaves out, and that a check flips."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mggmfdr._data.groups import Groups
from mggmfdr._labels import listed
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
    def of(cls, nobs: int, groups: Groups | None, length: int | None, detected: bool) -> "Grouping":
        """Take the user's groups, or else blocks of `length`, or else single observations."""
        if groups is not None:
            return cls(groups.codes)
        return cls(np.arange(nobs) // (length or 1), length, detected)

    @property
    def sizes(self) -> Array:
        """The number of observations in each group."""
        return np.bincount(self.codes)

    @property
    def count(self) -> int:
        """The number of groups."""
        return int(self.codes.max()) + 1

    @property
    def effective_count(self) -> float:
        """How many groups of one size would give as steady a variance (Satterthwaite)."""
        return float(len(self.codes) ** 2 / (self.sizes.astype(float) ** 2).sum())

    def merged(self, most: int = MOST_GROUPS) -> "Grouping":
        """Join neighbours, a few at a time, until there are at most `most` groups."""
        codes = self.codes // -(-self.count // most)
        return Grouping(codes, self.block_length, self.detected)

    def name(self, group: int, groups: Groups | None, obs: pd.Index) -> str:
        """Name one group for a message."""
        members = self.codes == group
        if groups is not None:
            return f"the group {listed(groups.labels[np.unique(groups.codes[members])], most=3)}"
        return f"the observation{'s' * int(members.sum() > 1)} {listed(obs[members], most=3)}"
