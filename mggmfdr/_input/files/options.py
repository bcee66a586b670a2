"""The user's options for reading a file."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mggmfdr._input.layout import as_list
from mggmfdr._input.missing import MISSING
from mggmfdr._messages.kinds import Refusal
from mggmfdr._support import checks


@dataclass(frozen=True)
class FileOptions:
    """The options that `MatrixGGM.from_file` documents, and what the model knows of the table.

    Attributes
    ----------
    labels, values
        The names of the columns that hold labels, which keep their spelling, and numbers.
    only_those
        Whether no other column is needed yet.
    gaps
        The spellings of a missing number.
    begin_alike
        For a folder, says whether its files all have the same first line.
    delimiters
        The delimiter that was found for each set of candidates, which a folder's files share.
    """

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    variable: str | None = None
    skip_lines: Any = None
    header: bool | None = None
    labels: Sequence[Hashable] = ()
    values: Sequence[Hashable] = ()
    only_those: bool = False
    gaps: Sequence[str] = MISSING
    begin_alike: Callable[[], bool] | None = None
    delimiters: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.sep not in (None, "\\t", "tab") and not (
            isinstance(self.sep, str) and len(self.sep) == 1
        ):
            raise Refusal.BAD_OPTION(f"sep must be a single character, not {self.sep!r}.")
        if self.decimal is not None:
            checks.choice("decimal", self.decimal, (".", ","))
        if self.header is not None:
            checks.flag("header", self.header)
        for line in as_list(self.skip_lines):
            checks.integer("skip_lines", line, least=1)

    @property
    def names(self) -> list[Hashable]:
        """Every column that the user has named."""
        return [*self.labels, *self.values]

    def allow(self, path: Path, kind: str, *names: str) -> None:
        """Refuse any options but those `names`, which are all that this `kind` of file can use."""
        options = ("sep", "decimal", "encoding", "sheet", "variable", "skip_lines", "header")
        if given := [x for x in options if x not in names and getattr(self, x) is not None]:
            raise Refusal.BAD_OPTION(f"{path} is {kind}: leave out {', '.join(given)}.")
