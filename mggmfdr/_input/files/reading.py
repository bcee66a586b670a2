"""The options that only files have."""

from dataclasses import dataclass
from pathlib import Path

from mggmfdr._messages.kinds import Refusal


@dataclass(frozen=True)
class Reading:
    """With `pad`, matrices that differ in length get missing values. A `tensor` has any axes."""

    obs_axis: int
    sep: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    variable: str | None
    pad: bool
    tensor: bool = False

    def refuse(self, path: Path, what: str, *names: str) -> None:
        """Refuse any of these options, which mean nothing for `what` the file is."""
        if given := [name for name in names if getattr(self, name) is not None]:
            raise Refusal.BAD_OPTION(f"{path} is {what}: leave out {', '.join(given)}.")
