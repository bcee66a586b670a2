"""What is missing: the usual marks, and the codes that the user declares with `na_values`."""

import contextlib
import itertools
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import folded, label_text, listed, quoted, tidy
from mggmfdr._typing import NUMERIC, Array

MISSING = ("", "NA", "N/A", "#N/A", "<NA>", "NaN", "NULL", "None", "n.a.", ".", "..", "\\N")
_MISSING = {token.lower() for token in MISSING}


@dataclass(frozen=True)
class MissingCodes:
    """`numbers` and `texts` that are missing anywhere, and numbers that are so `by_column`."""

    numbers: tuple[float, ...] = ()
    texts: tuple[str, ...] = ()
    by_column: Mapping[Hashable, tuple[float, ...]] = field(default_factory=dict)

    @classmethod
    def checked(cls, given: Any) -> "MissingCodes":
        """Accept one code, a list of them, or a mapping from columns to either."""
        if given is None:
            return cls()
        if isinstance(given, Mapping):
            own = {name: cls.checked(codes) for name, codes in given.items()}
            words = (x for each in own.values() for x in each.texts if not _as_numbers([x]))
            return cls((), tuple(words), {name: each.numbers for name, each in own.items()})
        codes = list(given) if pd.api.types.is_list_like(given) else [given]
        if odd := [x for x in codes if isinstance(x, bool) or not isinstance(x, Real | str)]:
            raise Refusal.WRONG_TYPE(
                "", "{na_values} must hold numbers or text, not {}.", repr(odd[0])
            )
        return cls(_as_numbers(codes), tuple(x.strip() for x in codes if isinstance(x, str)))

    def cover(self, cell: object) -> bool:
        """Say whether a cell holds no value, or text that stands for none."""
        if isinstance(cell, str):
            return tidy(cell).lower() in _MISSING or tidy(cell) in self.texts
        return bool(np.all(pd.isna(cell)))

    def found_in(self, column: pd.Series) -> Array:
        """Say where a column has a code that the user declared, for all columns or for this one."""
        own = (x for name, x in self.by_column.items() if folded(name) == folded(column.name))
        numbers = [*self.numbers, *itertools.chain(*own)]
        if not (numbers or self.texts):
            return np.zeros(len(column), dtype=bool)
        if column.dtype.kind in NUMERIC:
            values = column.to_numpy(dtype=float, na_value=np.nan)
            return np.isin(values, _with_singles(np.array(numbers)[:, None]))
        texts = {*self.texts, *(f"{number:.15g}" for number in numbers)}
        coded = [tidy(x) in texts if isinstance(x, str) else x in numbers for x in column.dropna()]
        found = np.zeros(len(column), dtype=bool)
        found[column.notna()] = coded
        return found

    def masked(self, column: pd.Series) -> pd.Series:
        """Return a column without those codes."""
        return column.mask(coded) if (coded := self.found_in(column)).any() else column

    def table(self, cols: pd.Index, others: Collection[Any]) -> Array | None:
        """Return the numbers to look for, with a column for each of `cols`, or None.

        Codes may also be declared for `others`, such as covariates.
        """
        places = {label_text(label): k for k, label in enumerate(cols)}
        lines = [np.full(len(cols), number) for number in self.numbers]
        for name, numbers in self.by_column.items():
            if label_text(name) in places:
                own = np.arange(len(cols)) == places[label_text(name)]
                lines += [np.where(own, number, np.nan) for number in numbers]
            elif folded(name) not in map(folded, others):
                known = listed(dict.fromkeys([*cols, *others]), most=30)
                advice = "{na_values} names the column {}, but the columns are {}."
                raise Refusal.UNKNOWN_NAME("", advice, quoted(name), known)
        return _with_singles(np.array(lines)) if lines else None


NO_CODES = MissingCodes()


def _with_singles(lines: Array) -> Array:
    """Add the codes as single precision holds them: −999.9 only roughly."""
    with np.errstate(over="ignore"):
        single = lines.astype(np.float32)
    inexact = (np.abs(single - lines) > 0).any(axis=1) & ~np.isinf(single).any(axis=1)
    return np.vstack([lines, single[inexact]])


def _as_numbers(codes: list[Any]) -> tuple[float, ...]:
    numbers = []
    for code in codes:
        with contextlib.suppress(ValueError):
            numbers.append(float(code))
    return tuple(number for number in numbers if not np.isnan(number))
