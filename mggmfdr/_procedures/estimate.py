"""All that a fit learns from the data. It holds none of the data themselves."""

from collections.abc import Sequence
from dataclasses import dataclass

from mggmfdr._axes.statistics import AxisEstimate
from mggmfdr._input.labelled import Axis
from mggmfdr._messages.message import Message
from mggmfdr._prepare.prepare import Preparation


@dataclass(frozen=True)
class Resampling:
    """The groups of a jackknife, before any merging. They are the user's, if `given`."""

    n_groups: int
    given: bool
    block_length: int | None
    detected: bool
    noun: str = "group"


@dataclass(frozen=True, eq=False)
class Untested:
    """An axis that has no tests, its `position` among all the axes, and the `reason`."""

    axis: Axis
    position: int
    reason: Message


@dataclass(frozen=True)
class SeriesFacts:
    """How many subjects each graph of some series rests on."""

    n_subjects: int
    n_between: int
    lags: int


@dataclass(frozen=True, eq=False)
class Estimate:
    """The tested `axes`, and how they were fitted.

    `remarks` are the notes that only the fit could make. `separate_notes` marks results saved
    in format 1, whose reasons for doubt stay separate notes. The observations of `series` are
    their occasions.
    """

    method: str
    cov_type: str
    nobs: int
    effective_nobs: float
    suspected_inflation: float | None
    preparation: Preparation
    axes: Sequence[AxisEstimate]
    resampling: Resampling | None = None
    ignored_groups: bool = False
    remarks: Sequence[Message] = ()
    separate_notes: bool = False
    untested: Sequence[Untested] = ()
    series: SeriesFacts | None = None

    @property
    def every_axis(self) -> list[Axis]:
        """The axes in their order, tested or not."""
        axes = [each.axis for each in self.axes]
        for each in self.untested:
            axes.insert(each.position, each.axis)
        return axes

    @property
    def model(self) -> str:
        """The kind of data: "matrix", "tensor" or "series"."""
        return "series" if self.series else "tensor" if self.axes[0].axis.graph else "matrix"

    @property
    def df(self) -> int:
        """m: n − 1, less the rank of any covariates."""
        return self.nobs - self.preparation.mean_rank
