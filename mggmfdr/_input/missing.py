"""Missing values: the usual spellings, the user's codes, and values that look like codes."""

import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mggmfdr._typing import NUMERIC, Array
from mggmfdr.labels import label_text, listed, quoted, tidy
from mggmfdr.messages import Advice, Refusal

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "n.a.", ".", "..", "\\N")
_MISSING_LOWERCASE = {text.lower() for text in MISSING}
_NO_ANSWER = re.compile(
    r"(?i)\b(refus(ed|al)|declined|missing|skipped|no (answer|response)|prefer not)\b"
    r"|\bnot (applicable|answered|asked)|(do ?n[o'\u2019]?t|not) know|^\W*(n/a|dk)\W*$"
)
_MOST_COLUMNS = 30  # that a message spells out the codes of


def is_gap(text: str) -> bool:
    """Say whether text is a usual spelling of a missing value."""
    return tidy(text).lower() in _MISSING_LOWERCASE


class Doubt(NamedTuple):
    """A `code` in some `columns` that probably stands for a missing value, and the `cause`.

    It may be an ordinary value `elsewhere`. One that `is_unreadable` cannot be real.
    """

    code: float | str
    columns: Sequence[Hashable]
    cause: str
    elsewhere: bool = False
    is_unreadable: bool = False


def unanswered(levels: Mapping[Hashable, Iterable[Any]]) -> list[Doubt]:
    """Doubt the `levels` of each column that say that there was no answer, as "Don't know" does."""
    columns: dict[str, list[Hashable]] = {}
    for name, own in levels.items():
        for level in own:
            if isinstance(level, str) and _NO_ANSWER.search(level):
                columns.setdefault(level, []).append(name)
    cause = "The level {} occurs in {}."
    return [Doubt(x, y, cause.format(quoted(x), listed(y, most=4))) for x, y in columns.items()]


@dataclass(frozen=True)
class MissingCodes:
    """The option `na_values`: the `codes` of all the columns, and those `by_column`, by their text.

    If the values `are_real`, the user has said that there are no codes.
    """

    codes: tuple[float | str, ...] = ()
    by_column: Mapping[str, tuple[float | str, ...]] = field(default_factory=dict)
    are_real: bool = False

    @classmethod
    def checked(cls, given: Any) -> "MissingCodes":
        """Accept one code, a list of them, or a mapping from columns to either."""
        if given is None:
            return cls()
        if isinstance(given, Mapping):
            return cls((), {label_text(x): cls.checked(y).codes for x, y in given.items()})
        codes = list(given) if pd.api.types.is_list_like(given) else [given]
        if invalid := [x for x in codes if isinstance(x, bool) or not isinstance(x, Real | str)]:
            advice = "{na_values} must hold numbers or text, not {}."
            raise Refusal.WRONG_TYPE("", advice, repr(invalid[0]))
        return cls(tuple(x.strip() if isinstance(x, str) else x for x in codes), {}, not codes)

    def of_column(self, name: Hashable) -> tuple[float | str, ...]:
        """Return the codes that apply to a column."""
        return self.by_column.get(label_text(name), self.codes)

    @property
    def words(self) -> set[str]:
        """The codes that are no numbers, and so are missing in any column of numbers."""
        codes = (x for own in (self.codes, *self.by_column.values()) for x in own)
        return {x for x in codes if isinstance(x, str) and not len(_numbers([x]))}

    @property
    def for_ids(self) -> "MissingCodes":
        """The codes that cannot be the label of a subject, as 99 can."""

        def kept(codes: Iterable[Any]) -> tuple[float | str, ...]:
            return tuple(x for x in codes if not (_numbers([x]) >= 0).any())

        by_column = {name: kept(codes) for name, codes in self.by_column.items()}
        return MissingCodes(kept(self.codes), by_column, self.are_real)

    def masked(self, column: pd.Series) -> pd.Series:
        """Return a column with its codes replaced by missing values."""
        if not (codes := self.of_column(column.name)):
            return column
        numbers = _numbers(codes)
        if column.dtype.kind in NUMERIC:
            coded = np.isin(column.to_numpy(dtype=float, na_value=np.nan), numbers)
        else:
            spellings = {*codes, *numbers, *(f"{x:.15g}" for x in numbers)}
            found = (x for x in column.dropna().unique() if {x, tidy(str(x))} & spellings)
            coded = column.isin(list(found)).to_numpy()
        return column.mask(coded) if coded.any() else column

    def table(
        self, cols: pd.Index, others: Collection[Any], exempt: Collection[Any]
    ) -> Array | None:
        """Return the numeric codes as a (codes, len(cols)) array, or None if there are none.

        An entry is NaN where a code does not apply to that column, as none does to those `exempt`.
        A name that is in neither `cols` nor `others`, such as the covariates, is refused.
        """
        names = np.array([label_text(label) for label in cols] if self.by_column else [])
        known = dict.fromkeys([*names, *map(label_text, others)] if self.by_column else [])
        if absent := [name for name in self.by_column if name not in known]:
            advice = "{na_values} names the column {}, but the columns are {}."
            raise Refusal.UNKNOWN_NAME("", advice, listed(absent), listed(known, most=30))
        where = {x: np.ones(len(cols), dtype=bool) for x in _numbers(self.codes)}
        for name, codes in self.by_column.items():
            where |= {x: where.get(x, False) | (names == name) for x in _numbers(codes)}
        rows = [np.where(mask & ~cols.isin(exempt), x, np.nan) for x, mask in where.items()]
        return np.array(rows) if rows else None

    def unsettled(self, doubts: Iterable[Doubt]) -> list[Doubt]:
        """Return the doubts about columns whose codes the user has not declared."""
        return [
            x
            for x in doubts
            if x.is_unreadable
            or not (self.are_real or {*map(label_text, x.columns)} <= {*self.by_column})
        ]

    def refuse(self, doubts: Iterable[Doubt]) -> None:
        """Refuse all the `unsettled` doubts in one message, which gives the option."""
        if not (doubts := self.unsettled(doubts)):
            return
        by_column = {name: list(codes) for name, codes in self.by_column.items()}
        for doubt in doubts:
            for name in map(label_text, doubt.columns):
                by_column[name] = [*by_column.get(name, self.codes), doubt.code]
        codes: Any = list(dict.fromkeys([*self.codes, *(doubt.code for doubt in doubts)]))
        is_local = any(doubt.elsewhere for doubt in doubts) and len(by_column) <= _MOST_COLUMNS
        codes = by_column if self.by_column or (is_local and not self.codes) else codes
        advice = "If such values stand for a missing value, pass {}."
        kind, columns = Refusal.MISSING_CODE, {x: None for doubt in doubts for x in doubt.columns}
        escape: Any = Advice("na_values", [])
        if any(doubt.is_unreadable for doubt in doubts):
            kind, advice = Refusal.UNREADABLE_NUMBER, advice + " If not, correct them."
        elif self.codes or self.by_column:
            advice += " If they are real, give {na_values} by column, and list {} too."
            escape = listed(columns, most=4)
        else:
            advice += " If they are real, pass {}."
        cause = " ".join(doubt.cause for doubt in doubts[:8])
        raise kind(cause, advice, Advice("na_values", codes), escape)


NO_CODES = MissingCodes()


def _numbers(codes: Iterable[Any]) -> Array:
    """Return the codes that are numbers, and their roundings to float32, as −999.9 has one."""
    numbers = pd.to_numeric(pd.Series(list(codes), dtype=object), errors="coerce").dropna()
    exact = numbers.to_numpy(dtype=float)
    return np.union1d(exact, exact[np.abs(exact) < 1e38].astype(np.float32))
