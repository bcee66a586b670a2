"""All that a fit learns from the data. It holds none of the data themselves."""

from collections.abc import Sequence
from dataclasses import dataclass

from mggmfdr._axes.statistics import AxisEstimate
from mggmfdr._messages.message import Message
from mggmfdr._prepare.prepare import Preparation


@dataclass(frozen=True)
class Resampling:
    """The groups of a jackknife, before any merging. They are the user's, if `given`."""

    n_groups: int
    given: bool
    block_length: int | None
    detected: bool


@dataclass(frozen=True, eq=False)
class Estimate:
    """The tested `axes`, and how they were fitted.

    `remarks` are the notes that only the fit could make. `separate_notes` marks results saved
    in format 1, whose reasons for doubt stay separate notes.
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

    @property
    def df(self) -> int:
        """m: n − 1, less the rank of any covariates."""
        return self.nobs - self.preparation.mean_rank
