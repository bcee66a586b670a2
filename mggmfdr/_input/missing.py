"""Missing values: the usual spellings, and the codes that the user declares with `na_values`."""

import contextlib
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import folded, label_text, listed, quoted, tidy
from mggmfdr._messages.wording import Advice
from mggmfdr._typing import NUMERIC, Array

MISSING = ("", "NA", "N/A", "#N/A", "<NA>", "NaN", "NULL", "None", "n.a.", ".", "..", "\\N")
_MISSING_LOWERCASE = {token.lower() for token in MISSING}


@dataclass(frozen=True)
class MissingCodes:
    """The user's codes for a missing value.

    - `numbers`, `texts`: the codes that apply to every column. `texts` also has the words of
      `by_column`, which cannot be values in any column of numbers.
    - `by_column`: further codes, by the name of the column that they apply to.
    - `given`: whether the user has said what the codes are, if only that there are none.
    """

    numbers: tuple[float, ...] = ()
    texts: tuple[str, ...] = ()
    by_column: Mapping[Hashable, "MissingCodes"] = field(default_factory=dict)
    given: bool = False

    @classmethod
    def checked(cls, given: Any) -> "MissingCodes":
        """Accept one code, a list of them, or a mapping from columns to either."""
        if given is None:
            return cls()
        if isinstance(given, Mapping):
            columns = {name: cls.checked(codes) for name, codes in given.items()}
            texts = (x for codes in columns.values() for x in codes.texts if not _as_floats([x]))
            return cls((), tuple(texts), columns, True)
        codes = list(given) if pd.api.types.is_list_like(given) else [given]
        if invalid := [x for x in codes if isinstance(x, bool) or not isinstance(x, Real | str)]:
            raise Refusal.WRONG_TYPE(
                "", "{na_values} must hold numbers or text, not {}.", repr(invalid[0])
            )
        words = tuple(x.strip() for x in codes if isinstance(x, str))
        return cls(_as_floats(codes), words, given=True)

    def doubt(self, cause: str, advice: str) -> None:
        """Refuse values that look like codes. If the user has named the codes, only warn."""
        if not self.given:
            escape = " If the values are real, pass {}."
            raise Refusal.MISSING_CODE(cause, advice + escape, Advice("na_values", []))
        if self.numbers or self.texts or self.by_column:
            Note.MISSING_CODE.warn(cause, advice)

    def cover(self, cell: object) -> bool:
        """Say whether a cell is null, a usual spelling of missing, or a declared text code."""
        if isinstance(cell, str):
            return tidy(cell).lower() in _MISSING_LOWERCASE or tidy(cell) in self.texts
        return bool(np.all(pd.isna(cell)))

    def of_column(self, name: Any) -> "MissingCodes":
        """Return the codes that apply to the column of this name."""
        if not self.by_column:
            return self
        named = (codes for key, codes in self.by_column.items() if folded(key) == folded(name))
        return next(named, MissingCodes())

    @property
    def for_any_column(self) -> "MissingCodes":
        """The codes for cells of numbers whose columns are not known."""
        return MissingCodes(self.numbers, self.texts)

    def misplaced(self, cells: pd.DataFrame) -> Iterator[tuple[str, int]]:
        """Yield each word that was declared for some columns, with any other that holds it."""
        declared = {text for name in cells.columns for text in self.of_column(name).texts}
        for position, (name, column) in enumerate(cells.items()):
            for text in declared.intersection(self.texts) - set(self.of_column(name).texts):
                if (column == text).any():
                    yield text, position

    def is_code(self, column: pd.Series) -> Array:
        """Return a mask of the cells that hold a code declared for this column or for all."""
        codes = self.of_column(column.name)
        if not ((numbers := codes.numbers) or codes.texts):
            return np.zeros(len(column), dtype=bool)
        if column.dtype.kind in NUMERIC:
            values = column.to_numpy(dtype=float, na_value=np.nan)
            return np.isin(values, _with_float32_codes(np.array(numbers)[:, None]))
        texts = {*codes.texts, *(f"{number:.15g}" for number in numbers)}
        coded = [tidy(x) in texts if isinstance(x, str) else x in numbers for x in column.dropna()]
        mask = np.zeros(len(column), dtype=bool)
        mask[column.notna()] = coded
        return mask

    def masked(self, column: pd.Series) -> pd.Series:
        """Return a column with the declared codes replaced by missing values."""
        return column.mask(coded) if (coded := self.is_code(column)).any() else column

    def table(
        self, cols: pd.Index, others: Collection[Any], exempt: Collection[Any] = ()
    ) -> Array | None:
        """Return the numeric codes as a (codes, len(cols)) array, or None if there are none.

        An entry is NaN where a code does not apply to that column, as none does to those `exempt`.
        A code declared for a name that is in neither `cols` nor `others`, such as the covariates,
        is refused.
        """
        positions = {label_text(label): k for k, label in enumerate(cols)}
        codes = [np.full(len(cols), number) for number in self.numbers]
        for name, declared in self.by_column.items():
            if label_text(name) in positions:
                in_column = np.arange(len(cols)) == positions[label_text(name)]
                codes += [np.where(in_column, number, np.nan) for number in declared.numbers]
            elif folded(name) not in map(folded, others):
                known = listed(dict.fromkeys([*cols, *others]), most=30)
                advice = "{na_values} names the column {}, but the columns are {}."
                raise Refusal.UNKNOWN_NAME("", advice, quoted(name), known)
        kept = np.where(cols.isin(exempt), np.nan, 1.0) if len(exempt) else 1.0
        return _with_float32_codes(np.array(codes) * kept) if codes else None


NO_CODES = MissingCodes()


def _with_float32_codes(codes: Array) -> Array:
    """Append the float32 roundings of (codes, columns) codes that change, as −999.9 does."""
    with np.errstate(over="ignore"):
        rounded = codes.astype(np.float32)
    inexact = (np.abs(rounded - codes) > 0).any(axis=1) & ~np.isinf(rounded).any(axis=1)
    return np.vstack([codes, rounded[inexact]])


def _as_floats(codes: list[Any]) -> tuple[float, ...]:
    """Return the codes that can be read as numbers, other than NaN."""
    numbers = []
    for code in codes:
        with contextlib.suppress(ValueError):
            numbers.append(float(code))
    return tuple(number for number in numbers if not np.isnan(number))
