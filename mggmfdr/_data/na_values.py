"""The option `na_values`: the user's codes for a missing value."""

import contextlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._labels import label_text, listed, quoted
from mggmfdr._typing import Array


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
            raise TypeError(f"na_values must hold numbers or text, not {odd[0]!r}.")
        return cls(_as_numbers(codes), tuple(x.strip() for x in codes if isinstance(x, str)))

    def table(self, cols: pd.Index) -> Array | None:
        """Return the numbers to look for, with a column for each of `cols`, or None."""
        places = {label_text(label): k for k, label in enumerate(cols)}
        lines = [np.full(len(cols), number) for number in self.numbers]
        for name, numbers in self.by_column.items():
            if label_text(name) not in places:
                raise ValueError(
                    f"na_values names the column {quoted(name)}, but the columns are "
                    f"{listed(cols)}."
                )
            own = np.arange(len(cols)) == places[label_text(name)]
            lines += [np.where(own, number, np.nan) for number in numbers]
        if not lines:
            return None
        with np.errstate(over="ignore"):  # data in single precision hold −999.9 only roughly
            single = np.array(lines, dtype=np.float32)
        inexact = (np.abs(single - lines) > 0).any(axis=1) & ~np.isinf(single).any(axis=1)
        return np.vstack([lines, single[inexact]])


def _as_numbers(codes: list[Any]) -> tuple[float, ...]:
    numbers = []
    for code in codes:
        with contextlib.suppress(ValueError):
            numbers.append(float(code))
    return tuple(number for number in numbers if not np.isnan(number))
