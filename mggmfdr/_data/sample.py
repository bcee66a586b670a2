"""Which observations are analysed, in what order, and with which groups and covariates."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._data import audit
from mggmfdr._data.covariates import Covariate, covariates_of
from mggmfdr._data.groups import Groups, groups_of
from mggmfdr._data.labelled import Labelled
from mggmfdr._data.stack import Stack
from mggmfdr._data.time_labels import NotTimeError
from mggmfdr._data.time_order import timeline
from mggmfdr._labels import quoted
from mggmfdr._typing import Array
from mggmfdr._warnings import DataWarning, warn


@dataclass(frozen=True, eq=False)
class Request:
    """The model's options, checked as far as they can be without the data."""

    standardize: bool
    missing: str
    log1p: bool
    diff: int
    series: list[Hashable] | None
    groups: Any
    exog: Any
    rank: str | None


@dataclass(frozen=True, eq=False)
class Sample:
    """The observations `keep` of `data`, less the observations `minus` if they are differenced.

    `dropped` marks those left out as incomplete. It, `groups` and `covariates` cover all of `data`.
    If it `has_gaps`, some that are kept lack cells.
    """

    data: Labelled
    request: Request
    keep: Array
    minus: Array | None
    dropped: Array
    groups: Groups | None
    covariates: Sequence[Covariate]
    has_gaps: bool

    @classmethod
    def of(cls, data: Labelled, request: Request, found: audit.Audit | None) -> "Sample":
        """Choose the observations. Without an audit, all are kept as they are."""
        count = len(data.obs)
        keep, minus, dropped = np.arange(count), None, np.zeros(count, dtype=bool)
        if found is not None:
            empty = found.gaps == len(data.rows) * len(data.cols)
            dropped = empty if request.missing == "em" else found.incomplete
            keep, minus = _select(data, found, dropped, request)
        used = keep if minus is None else np.union1d(keep, minus)
        groups = None if request.groups is None else groups_of(request.groups, data, used)
        covariates = [] if request.exog is None else covariates_of(request.exog, data, used)
        has_gaps = found is not None and bool(found.incomplete[used].any())
        # What the user passed is not needed again, and may be large or may change.
        request = replace(request, groups=None, exog=None)
        return cls(data, request, keep, minus, dropped, groups, covariates, has_gaps)

    def within(self, members: Array) -> "Sample":
        """Keep only what lies wholly among the observations that `members` marks."""
        inside = members[self.keep] & (True if self.minus is None else members[self.minus])
        return replace(self.only(inside), dropped=self.dropped & members)

    def only(self, chosen: Array) -> "Sample":
        """Select among the observations, or differences, that are kept."""
        minus = None if self.minus is None else self.minus[chosen]
        return replace(self, keep=self.keep[chosen], minus=minus)

    def stack(self) -> Stack:
        """Return the observations, lazily."""
        stack, log1p = self.data.stack, self.request.log1p
        whole = len(self.keep) == stack.shape[0] and self.minus is None
        return stack if whole and not log1p else stack.transformed(self.keep, self.minus, log1p)

    def first_level(self) -> Array | None:
        """Return where a differenced series starts."""
        if self.minus is None:
            return None
        return self.data.stack.transformed(self.minus[:1], None, self.request.log1p).first()

    def remarks(self) -> list[str]:
        """Return the notes on the groups and the covariates."""
        if self.groups is None:
            return []
        keep, codes = self.keep, self.groups.codes
        remarks = [
            f"The covariate {quoted(each.name)} numbers the groups, and was fitted as a straight "
            f"line. To give each group a mean of its own, write C({each.name})."
            for each in self.covariates
            if not each.categorical and _numbers_the_groups(each.values[keep], self.groups, keep)
        ]
        spanning = [] if self.minus is None else keep[codes[keep] != codes[self.minus]]
        if len(spanning):
            remarks.append(
                f"Of the {len(keep):,} differences, {len(spanning):,} subtract an observation of "
                f"another group, the first being {quoted(self.data.obs[spanning[0]])}. Each counts "
                "with its later observation's group. If the groups are separate series, such as "
                "subjects, make them a key of the observations and name it in the option series."
            )
        return remarks


def _numbers_the_groups(values: Array, groups: Groups, keep: Array) -> bool:
    labels = groups.labels
    return labels.dtype.kind in "iuf" and np.array_equal(labels[groups.codes[keep]], values)


def _time_steps(data: Labelled, series: list[Hashable] | None) -> Array:
    try:
        times = timeline(data.obs, series)
    except NotTimeError:
        if not data.positional or series:
            raise
        return np.arange(len(data.obs))
    for remark in times.remarks:
        warn(remark, DataWarning)
    return times.steps


def _select(
    data: Labelled, found: audit.Audit, dropped: Array, request: Request
) -> tuple[Array, Array | None]:
    """Return the positions of the observations to keep, and of those to subtract from them."""
    diff = request.diff
    audit.refuse_infinite(data, found)
    complete = np.flatnonzero(~dropped)
    gaps = audit.describe_gaps(data, found) if found.missing.examples else ""
    if gaps and request.missing == "raise":
        drop = f', or missing="drop" to analyse the {len(complete):,} complete observations'
        raise ValueError(
            f'{gaps} Pass missing="em" with method="auto" to use all the values that there are'
            f"{drop * (len(complete) >= 2)}."
        )
    if gaps and len(complete) >= 2 and (misspelt := audit.describe_misspellings(data, found)):
        if request.missing == "drop":
            misspelt += " Until then, the observations affected are dropped."
        elif audit.describe_misspellings(data, found, nodes_only=True):
            raise ValueError(misspelt)
        warn(misspelt, DataWarning)
    if request.log1p:
        audit.refuse_negative(data, found)

    keep, minus = complete, None
    if diff:
        steps = _time_steps(data, request.series)
        complete = complete[np.argsort(steps[complete])]
        earlier = pd.Index(steps[complete]).get_indexer(steps[complete] - diff)
        keep, minus = complete[earlier >= 0], complete[earlier[earlier >= 0]]
    if len(keep) < 2:
        causes = [f"differencing at lag {diff}"] * bool(diff)
        causes += ["dropping the incomplete ones"] * bool(gaps)
        raise ValueError(
            f"At least 2 observations are needed, and {' and '.join(causes)} leaves "
            f"{len(keep)} of {len(data.obs)}. {gaps}".rstrip()
        )
    return keep, minus
