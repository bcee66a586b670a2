"""Which of a table's columns play which role, and which nodes are wanted."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mggmfdr._input.missing import NO_CODES, MissingCodes
from mggmfdr.labels import as_list, listed
from mggmfdr.messages import Refusal

Columns = Hashable | list[Hashable] | None
FIELD = re.compile(r"\{(\w*)\}")  # of a pattern such as "{col}_{obs}"


def all_labels(given: Any) -> list[Hashable]:
    """Return the labels in `nodes` or `exclude`, which may have them by axis."""
    parts = given.values() if isinstance(given, Mapping) else [given]
    return [label for part in parts for label in as_list(part)]


@dataclass(frozen=True)
class Keys:
    """The names of the key columns of a long table.

    Attributes
    ----------
    subject
        The columns that identify a series: those of its subject, and then any of `runs`.
    time
        The columns that put a subject's occasions in order.
    series
        The columns, such as the day, that split a subject's occasions into stretches that no lag
        crosses. None means that the user has not said, and an empty list that there are none.
    runs
        The columns that tell a subject's runs apart.
    """

    subject: list[Hashable]
    time: list[Hashable]
    series: list[Hashable] | None
    runs: Sequence[Hashable] = ()

    @classmethod
    def checked(cls, subject: Any, time: Any, series: Any, runs: Any) -> "Keys":
        """Build from the user's options: each a name, a list or None. `series` may be False."""
        separate = None if series is None else [] if series is False else as_list(series)
        if both := [name for name in as_list(runs) if name in as_list(subject)]:
            raise Refusal.BAD_OPTION("", "{subject} and {runs} both name {}.", listed(both))
        return cls(as_list(subject) + as_list(runs), as_list(time), separate, as_list(runs))

    @property
    def separate(self) -> list[Hashable]:
        """The keys that no lag may span."""
        return list(dict.fromkeys(self.subject + (self.series or [])))

    @property
    def every(self) -> list[Hashable]:
        """All the key columns, without repeats."""
        return list(dict.fromkeys(self.separate + self.time))

    def require_time(self) -> None:
        """Raise an error unless some column of `time` is not also in `subject` or `series`."""
        if not set(self.time) - set(self.separate):
            raise Refusal.BAD_OPTION(
                "",
                "A long table needs {option:time}, the column or columns that put each subject's "
                "occasions in order, beside those of {subject} and {series}. If it has none, add "
                "one that numbers them.",
            )


@dataclass(frozen=True)
class Layout:
    """What the user has said about the input. Dimension 0 is that of the observations.

    - `keys`: the key columns of each dimension.
    - `value`: the columns of numbers, if they were named.
    - `across`: the dimension of each level of the header, or of each field of its `template`.
    - `described`: the columns that options such as `groups` name.
    - `nodes`, `exclude`: those options.
    - `codes`: the codes for a missing value.
    - `strip_flags`: whether to remove flags after values, such as the p of "54.4 p".
    - `series`: which of the keys are those of subjects and of time, in a model of series.
    """

    keys: Sequence[list[Hashable]] = ([], [], [])
    value: Sequence[Hashable] = ()
    across: Sequence[int] = ()
    template: str | None = None
    described: Sequence[Hashable] = ()
    nodes: Any = None
    exclude: Any = None
    codes: MissingCodes = NO_CODES
    strip_flags: bool = False
    series: Keys | None = None

    @property
    def key_columns(self) -> list[Hashable]:
        """Every key column."""
        return [name for names in self.keys for name in names]

    @property
    def has_variables(self) -> bool:
        """Whether each column of values is one node of the last axis."""
        return not self.keys[-1] and list(self.across) in ([], [len(self.keys) - 1])

    def check(self) -> None:
        """Refuse roles of a table's columns that are missing or in conflict."""
        has_obs = self.keys[0] or 0 in self.across or (self.across and not self.key_columns)
        if not has_obs or not (self.value or self.across):
            raise Refusal.BAD_OPTION(
                "",
                "A table needs {option:obs}, the column that tells observations apart, and "
                "{option:value}, the column or columns of numbers. {row} and {col} name the keys "
                "of the two axes. If the labels of an axis run across the header, as years often "
                "do, name that axis with {option:wide}.",
            )
        if self.keys[-1] and len(self.value) > 1 and not self.across:
            raise Refusal.BAD_OPTION(
                "Give either col and one value (a long table), or several values and no col "
                "(a panel, whose variables are the columns).",
                "If the header holds the labels of an axis, name that axis with {option:wide}.",
            )
        names = pd.Index([*self.key_columns, *self.value], dtype=object, tupleize_cols=False)
        if names.has_duplicates:
            twice = listed(names[names.duplicated()].unique())
            raise Refusal.BAD_OPTION(
                f"The column {twice} is named more than once, but has one role."
            )


def header_roles(wide: Any, fields: Mapping[str, int]) -> dict[str, Any]:
    """Return the `across` and `template` of the option `wide`, which may name these `fields`."""
    template = wide if isinstance(wide, str) and FIELD.search(wide) else None
    names = FIELD.findall(template) if template else as_list(wide)
    if wide is not None and not (names and all(isinstance(x, str) and x in fields for x in names)):
        first, *_, last = fields
        raise Refusal.BAD_OPTION(
            f"wide must name some of {listed(fields)}, as the pattern '{{{last}}}_{{{first}}}' of "
            f"the header's names does, and not be {wide!r}."
        )
    return {"across": [fields[str(name)] for name in names], "template": template}
