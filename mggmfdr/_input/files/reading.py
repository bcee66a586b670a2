"""The options for reading a file, apart from the roles of its columns."""

from dataclasses import dataclass
from pathlib import Path

from mggmfdr._messages.kinds import Refusal


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for reading a file. None means that an option was not given.

    Attributes
    ----------
    obs_axis
        The axis of an array that indexes the observations.
    sep, decimal, encoding
        The delimiter, the decimal mark and the encoding of a text file.
    sheet
        The name of a workbook's sheet.
    variable
        The name of the array in an npz or MATLAB file.
    pad
        Whether matrices that differ in length are padded with missing values.
    tensor
        Whether an observation may have any number of axes, and not just two.
    """

    obs_axis: int
    sep: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    variable: str | None
    pad: bool
    tensor: bool = False

    def refuse_options(self, path: Path, file_type: str, *names: str) -> None:
        """Raise an error if any of the named options, which `file_type` cannot use, was given."""
        if given := [name for name in names if getattr(self, name) is not None]:
            raise Refusal.BAD_OPTION(f"{path} is {file_type}: leave out {', '.join(given)}.")
