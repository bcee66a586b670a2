"""Which of a table's columns play which role."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mggmfdr._input.missing import MissingCodes
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed

Columns = Hashable | list[Hashable] | None
AXES = ("obs", "row", "col")
SEARCHED_LINES = 200  # at the top of a table, for its header and the kinds of its columns
_FIELD = re.compile(r"\{(\w*)\}")


def as_list(names: Any) -> list[Hashable]:
    """Return no name, one name or several names as a list."""
    if names is None:
        return []
    return list(names) if pd.api.types.is_list_like(names) else [names]


@dataclass(frozen=True)
class Wide:
    """The `axes` whose labels are in the header, perhaps several to a name by a `template`."""

    axes: tuple[str, ...]
    template: str | None = None

    @classmethod
    def checked(cls, given: Any) -> "Wide | None":
        """Accept an axis, a template such as "{col}_{obs}", or an axis for each header level."""
        if given is None:
            return None
        template = given if isinstance(given, str) and _FIELD.search(given) else None
        axes = _FIELD.findall(template) if template else as_list(given)
        if not axes or not all(isinstance(axis, str) and axis in AXES for axis in axes):
            raise Refusal.BAD_OPTION(
                "wide must be 'obs', 'row' or 'col', or a pattern for the header's names such as "
                f"'{{col}}_{{obs}}', not {given!r}."
            )
        return cls(tuple(map(str, axes)), template)

    def pattern(self, *, greedy: bool) -> re.Pattern[str]:
        """Return the template as a regular expression, with a group for each axis."""
        literals = _FIELD.split(self.template or "{}")[::2]
        return re.compile(("(.+)" if greedy else "(.+?)").join(map(re.escape, literals)))


@dataclass(frozen=True)
class Layout:
    """Which of a table's columns hold the keys of each axis, and which the values.

    `traits` are the columns that describe whole observations, such as their groups. In a file,
    those that are `covariates` are read as numbers if they can be. A `wide` table's values are, by
    default, its numeric columns that have no other role and that are not in `exclude`. `numbered`
    names a key that the table lacks, and that counts its lines. `folder` says that the
    observations need no key, because each has a table of its own. Lines are numbered from 1. A
    tensor has the keys of more axes in the `middle`, between those of the rows and the columns.
    """

    obs: list[Hashable]
    row: list[Hashable]
    col: list[Hashable]
    value: list[Hashable]
    traits: list[Hashable] = field(default_factory=list)
    covariates: list[Hashable] = field(default_factory=list)
    wide: Wide | None = None
    exclude: list[Hashable] = field(default_factory=list)
    codes: MissingCodes = field(default_factory=MissingCodes)
    strip_flags: bool = False
    numbered: Hashable = None
    folder: bool = False
    skip_lines: Sequence[int] = ()
    middle: Sequence[list[Hashable]] = ()

    def checked(self) -> "Layout":
        """Refuse roles that do not describe a table."""
        across = self.wide.axes if self.wide else ()
        has_obs = self.obs or self.folder or "obs" in across or (self.wide and not self.keys)
        if not has_obs or not (self.value or self.wide):
            raise Refusal.BAD_OPTION(
                "A table needs obs, the column that tells observations apart, and value, the "
                "column or columns of numbers; row and col name the keys of the two axes.",
                "If the labels of an axis run across the header, as years often do, name that axis "
                "with {option:wide}.",
            )
        if self.col and len(self.value) > 1 and not self.wide:
            raise Refusal.BAD_OPTION(
                "Give either col and one value (one cell a line), or several values and no col "
                "(a panel, whose variables are the columns).",
                "If the header holds the labels of an axis, name that axis with {option:wide}.",
            )
        if self.exclude and not self.wide:
            raise Refusal.BAD_OPTION(
                "Only wide tables take", "{option:exclude}; elsewhere {value} names the numbers."
            )
        names = pd.Index(self.keys + self.value, dtype=object, tupleize_cols=False)
        if names.has_duplicates:
            raise Refusal.BAD_OPTION(
                f"The column {listed(names[names.duplicated()].unique())} is named more than once "
                "in obs, row, col and value; each column has one role."
            )
        return self

    @property
    def keys(self) -> list[Hashable]:
        """Every key column."""
        return [*self.obs, *self.row, *(key for each in self.middle for key in each), *self.col]

    @property
    def labels(self) -> list[Hashable]:
        """Every column that is read as labels, and not as numbers."""
        return self.keys + [name for name in self.traits if name not in self.keys + self.value]
