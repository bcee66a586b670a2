"""The cheap checks that share one subsample of the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from mggmfdr._axes.grouping import Grouping
from mggmfdr._axes.options import Options
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array
from mggmfdr._variances import robust, serial
from mggmfdr._variances.mean_shifts import Shifts
from mggmfdr._variances.subsample import Subsample, checked_observations, on_subsample


@dataclass(frozen=True, eq=False)
class Survey:
    """What a subsample shows, before anything is fitted.

    `inflation` is that of the statistics' variance, from dependence and heavy tails. `suspicion`
    is the same if chance does not explain it, and `between` is its part between the groups.
    `block_length` is set if there is serial dependence, and the observations' `scales` if they
    differ.
    """

    inflation: float = 1.0
    suspicion: float | None = None
    between: float | None = None
    block_length: int | None = None
    shifts: Shifts | None = None
    scales: Array | None = None

    @classmethod
    def of(cls, data: Prepared, *, thorough: bool = True) -> "Survey":
        """Run the checks where the data are. Only a `thorough` one looks at order and means."""
        chosen = checked_observations(data)
        units = pd.factorize(chosen if data.groups is None else data.groups.codes[chosen])[0]
        task = partial(_survey, data.nobs, chosen, units, data.groups is not None, thorough)
        survey = on_subsample(data, task, thorough) or cls()
        if not thorough or data.weighted_residuals is None:
            return survey
        residuals = replace(data, stack=data.weighted_residuals)
        shifts = on_subsample(residuals, partial(_shifts, units, chosen), thorough)
        return replace(survey, shifts=shifts)


def _shifts(units: Array, chosen: Array, sample: Subsample) -> Shifts | None:
    return Shifts.of(sample.evened or sample, units, chosen)


def _survey(
    nobs: int, chosen: Array, units: Array, grouped: bool, thorough: bool, sample: Subsample
) -> Survey:
    found, scales = robust.inflation_in(sample, units), sample.scales
    if sample.evened is not None:  # or observations of one scale would pass for related ones
        sample = sample.evened
        found = *found[:2], robust.inflation_in(sample, units)[2]
    length = serial.block_length(sample, nobs) if thorough and not grouped else None
    return Survey(*found, length, Shifts.of(sample, units, chosen) if thorough else None, scales)


def surveying(data: Prepared, options: Options, workers: Workers) -> Callable[[], Survey]:
    """Start the survey, beside the fit unless that will need it, and return the way to get it."""
    if options.cov_type != "jackknife":
        return workers.meanwhile(partial(Survey.of, data))
    survey = Survey.of(data)
    return lambda: survey


def grouping_of(data: Prepared, length: int | None, survey: Callable[[], Survey]) -> Grouping:
    """Return the groups or blocks that the user gave, or else those that the data suggest."""
    found = survey().block_length if length is None and data.groups is None else None
    return Grouping.of(data, length or found, found is not None)
