"""The cheap checks that share one subsample of the data."""

from dataclasses import dataclass
from functools import partial

import pandas as pd

from mggmfdr._data.prepare import Prepared
from mggmfdr._inference.grouping import Grouping
from mggmfdr._typing import Array
from mggmfdr._variances import robust, serial
from mggmfdr._variances.mean_shifts import Shifts
from mggmfdr._variances.subsample import Subsample, checked_observations, on_subsample


@dataclass(frozen=True, eq=False)
class Survey:
    """What a subsample shows, before anything is fitted.

    `inflation` is that of the statistics' variance, from dependence and heavy tails. `suspicion`
    is the same if chance does not explain it, and `between` is its part between the groups.
    `block_length` is set if there is serial dependence.
    """

    inflation: float = 1.0
    suspicion: float | None = None
    between: float | None = None
    block_length: int | None = None
    shifts: Shifts | None = None

    @classmethod
    def of(cls, data: Prepared) -> "Survey":
        """Run the checks where the data are."""
        chosen = checked_observations(data)
        units = pd.factorize(chosen if data.groups is None else data.groups.codes[chosen])[0]
        task = partial(_survey, data.stack.shape[0], chosen, units, data.groups is not None)
        return on_subsample(data, task) or cls()

    def grouping(self, data: Prepared, block_length: int | None) -> Grouping:
        """Return the groups or blocks that the user gave, or else those that the data suggest."""
        length = self.block_length if block_length is None else block_length
        detected = block_length is None and length is not None
        return Grouping.of(data.stack.shape[0], data.groups, length, detected)


def _survey(nobs: int, chosen: Array, units: Array, grouped: bool, sample: Subsample) -> Survey:
    inflation, suspicion, between = robust.inflation_in(sample, units)
    length = None if grouped else serial.block_length(sample, nobs)
    return Survey(inflation, suspicion, between, length, Shifts.of(sample, units, chosen))
