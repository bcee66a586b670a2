"""Who was analysed, and who was left out for what reason. The numbers always add up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mggmfdr._typing import Array
from mggmfdr.labels import counted, joined


@dataclass(frozen=True)
class Tally:
    """Of so many `given` `noun`s, the number `left_out` for each reason, such as "had gaps"."""

    noun: str
    given: int
    left_out: Mapping[str, int]

    @property
    def analysed(self) -> int:
        """How many were not left out."""
        return self.given - sum(self.left_out.values())

    @property
    def share(self) -> str:
        """Words such as "80 of the 100 observations"."""
        whole = counted(self.given, self.noun)
        return f"{self.analysed:,} of the {whole}" if self.left_out else whole

    @property
    def others(self) -> str:
        """Words such as "12 that had gaps and 8 that lacked a covariate"."""
        return joined([f"{count:,} that {reason}" for reason, count in self.left_out.items()])


@dataclass(frozen=True, eq=False)
class Roll:
    """The rows of some data, and the steps by which they came to be analysed.

    `steps` has, for each reason in turn, a mask of the rows that it does not remove. The rows that
    were `given` are counted as `noun`s: each by itself, or else by their `owners`, of whom there
    are `total`. An owner is left out with its last row.
    """

    noun: str
    given: Array
    steps: Sequence[tuple[str, Array]]
    owners: Array | None = None
    total: int | None = None

    def tally(self, members: Array | None = None) -> Tally:
        """Count all the rows, or those in the mask `members`."""

        def count(rows: Array) -> int:
            return int(rows.sum()) if self.owners is None else len(np.unique(self.owners[rows]))

        rows = self.given if members is None else self.given & members
        given = left = count(rows) if self.total is None or members is not None else self.total
        left_out = dict[str, int]()
        for reason, kept in self.steps:
            rows = rows & kept
            if lost := left - (left := count(rows)):
                left_out[reason] = left_out.get(reason, 0) + lost
        return Tally(self.noun, given, left_out)
