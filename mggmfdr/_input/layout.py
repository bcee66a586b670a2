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
    """The option `wide`: which axes have their labels in the header.

    `axes` are among "obs", "row" and "col". A `template`, such as "{col}_{obs}", says how to split
    each name in the header into labels.
    """

    axes: tuple[str, ...]
    template: str | None = None

    @classmethod
    def checked(cls, given: Any) -> "Wide | None":
        """Accept an axis, a template such as "{col}_{obs}", or an axis for each header level."""
        if given is None or isinstance(given, Wide):
            return given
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
    """The role of each column of a table.

    - `obs`, `row`, `col`: the key columns of the observations and of the two axes.
    - `value`: the columns of numbers. A wide table's default to its numeric columns with no other
      role.
    - `metadata`: the columns that hold attributes of the observations, such as their groups.
    - `covariates`: the attributes that a file's reader converts to numbers or dates if it can.
    - `wide`: the axes whose labels are in the header, if any.
    - `exclude`: the columns of a wide table that are not values.
    - `codes`: the user's codes for a missing value.
    - `strip_flags`: whether to remove flags after values, such as the p of "54.4 p".
    - `numbered`: the name of a key to create by numbering the lines, if the table has no key.
    - `folder`: whether each observation has its own table, and so needs no key.
    - `skip_lines`: the lines of a file to skip, numbered from 1.
    - `middle`: the key columns of a tensor's axes between the first (`row`) and the last (`col`).
    - `header`: whether a file's first line holds names, if the user said so.
    - `shared_header`: whether a folder's files all begin with the same numbers, if that is known.
    - `vectors`: whether this is a plain table, whose lines are the observations as they stand.
    - `identifier`: the column of such a table that labels its lines.
    """

    obs: list[Hashable]
    row: list[Hashable]
    col: list[Hashable]
    value: list[Hashable]
    metadata: list[Hashable] = field(default_factory=list)
    covariates: list[Hashable] = field(default_factory=list)
    wide: Wide | None = None
    exclude: list[Hashable] = field(default_factory=list)
    codes: MissingCodes = field(default_factory=MissingCodes)
    strip_flags: bool = False
    numbered: Hashable = None
    folder: bool = False
    skip_lines: Sequence[int] = ()
    middle: Sequence[list[Hashable]] = ()
    header: bool | None = None
    shared_header: bool | None = None
    vectors: bool = False
    identifier: Hashable = None

    def checked(self) -> "Layout":
        """Return the layout, or refuse it if roles are missing or in conflict."""
        header_axes = self.wide.axes if self.wide else ()
        has_obs = self.obs or self.folder or "obs" in header_axes or (self.wide and not self.keys)
        if not has_obs or not (self.value or self.wide):
            lacking = [] if has_obs else ["{option:obs}, the column that tells observations apart"]
            if not (self.value or self.wide):
                lacking.append("{option:value}, the column or columns of numbers")
            advice = f"A table needs {', and '.join(lacking)}."
            if not (self.row or self.col):
                advice += " {row} and {col} name the keys of the two axes."
            if not self.wide:
                advice += (
                    " If the labels of an axis run across the header, as years often do, name that "
                    "axis with {option:wide}."
                )
            raise Refusal.BAD_OPTION("", advice)
        if self.col and len(self.value) > 1 and not self.wide:
            raise Refusal.BAD_OPTION(
                "Give either col and one value (a long table), or several values and no col "
                "(a panel, whose variables are the columns).",
                "If the header holds the labels of an axis, name that axis with {option:wide}.",
            )
        if self.exclude and not self.wide:
            raise Refusal.BAD_OPTION(
                "Only wide tables take", "{option:exclude}; elsewhere {value} names the numbers."
            )
        names = pd.Index(self.keys + self.value, dtype=object, tupleize_cols=False)
        if names.has_duplicates and self.vectors:
            twice = listed(names[names.duplicated()].unique())
            raise Refusal.BAD_OPTION("", "{nodes} names {} more than once.", twice)
        if names.has_duplicates:
            raise Refusal.BAD_OPTION(
                f"The column {listed(names[names.duplicated()].unique())} is named more than once "
                "in obs, row, col and value; each column has one role."
            )
        return self

    @property
    def keys(self) -> list[Hashable]:
        """Every key column."""
        return [*self.obs, *self.row, *(key for keys in self.middle for key in keys), *self.col]

    @property
    def labels(self) -> list[Hashable]:
        """Every column that is read as labels, and not as numbers."""
        others = [*self.metadata, *as_list(self.identifier)]
        return self.keys + [name for name in others if name not in self.keys + self.value]
