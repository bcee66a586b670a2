"""The option `exog`: from the user's covariates to a design."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.layout import as_list
from mggmfdr._input.numbers import is_number
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import counted, label_text, listed, quoted
from mggmfdr._messages.wording import Term
from mggmfdr._prepare.design import Design
from mggmfdr._prepare.spelling import warn_of_spelling
from mggmfdr._support import checks
from mggmfdr._support.memory import require_memory
from mggmfdr._typing import NUMERIC, Array

_MOST_PHASES, _PARTS_OF_A_CYCLE = 168, 24  # a week has that many hours
_TIMES = ("datetime", "datetime64", "date", "timedelta", "timedelta64", "period")


@dataclass(frozen=True, eq=False)
class Covariate:
    """A number for each observation; or, if `categorical`, the code of its level."""

    name: str
    values: Array
    categorical: bool

    @cached_property
    def level_count(self) -> int:
        """The number of levels of a categorical."""
        return int(self.values.max()) + 1

    @cached_property
    def spreads(self) -> Array:
        """The standard deviation of its column, or 1 for each dummy."""
        if self.categorical:
            return np.ones(self.level_count - 1)
        return np.array([self.values[np.isfinite(self.values)].std() or 1.0])

    def columns(self, positions: Array) -> Array:
        """Return its column at `positions`, or else a dummy for each level but the first."""
        values = self.values[positions, None]
        return values == np.arange(1, self.level_count) if self.categorical else values

    def describe(self, used: Array) -> str:
        """Return its name for a summary, with the number of levels among the rows `used`."""
        levels = counted(len(np.unique(self.values[used])), "level")
        return f"{self.name} ({levels})" if self.categorical else self.name


def covariates_of(table: pd.DataFrame, obs: pd.Index, used: Array) -> list[Covariate]:
    """Convert each column of `table` to a `Covariate`. Only the rows `used` need values."""
    unnamed = isinstance(table.columns, pd.RangeIndex)
    return [
        _covariate(f"x{k + 1}" if unnamed else label_text(name), column, obs, used)
        for k, (name, column) in enumerate(table.items())
    ]


def _covariate(name: str, column: pd.Series, obs: pd.Index, used: Array) -> Covariate:
    numbers = _numbers(name, column)
    bad = column.isna().to_numpy() if numbers is None else ~np.isfinite(numbers)
    if len(absent := used[bad[used]]):
        kind, hint = "infinite", ""
        if pd.isna(column.iloc[absent[0]]):
            kind, hint = "missing", ", as {missing:drop} does"
        raise Refusal.MISSING_TRAIT(
            f"The covariate {quoted(name)} is {kind} for {counted(len(absent), 'observation')}: "
            f"{listed(obs[absent], most=4)}.",
            f"Fill it in, or leave out those observations{hint}.",
        )
    if numbers is not None:
        return Covariate(name, numbers, False)
    try:
        codes, levels = pd.factorize(column)
    except TypeError:
        raise Refusal.WRONG_TYPE(
            f"The covariate {quoted(name)} must hold numbers or text."
        ) from None
    warn_of_spelling(f"The covariate {quoted(name)}", levels)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        _refuse_numbers_as_text(name, levels)
    return Covariate(name, codes, True)


def _numbers(name: str, column: pd.Series) -> Array | None:
    """Return a column of numbers or times as floats, and None for any other."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None
    kind = pd.api.types.infer_dtype(column)
    if kind == "complex":
        raise Refusal.WRONG_TYPE(
            f"The covariate {quoted(name)} must hold real numbers, not complex ones."
        )
    if kind == "period":
        return np.where(column.isna(), np.nan, pd.PeriodIndex(column).asi8)
    if kind in _TIMES:
        times = pd.to_timedelta(column) if "delta" in kind else pd.to_datetime(column, utc=True)
        return (times - times.min()).dt.total_seconds().to_numpy()
    if column.dtype.kind in NUMERIC or all(map(is_number, column.dropna())):
        return column.where(column.notna(), None).to_numpy(np.float64, copy=True, na_value=np.nan)
    return None


def _refuse_numbers_as_text(name: str, levels: pd.Index) -> None:
    """Refuse measurements that a stray word, or their spelling, has turned into categories."""
    texts = levels.astype(str)
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(dtype=float)
    words = np.isnan(numbers)
    if len(levels) > 4 and words.mean() < 0.5 and (words.any() or (numbers % 1).any()):
        raise Refusal.UNREADABLE_NUMBER(
            f"The covariate {quoted(name)} looks like numbers but holds text, such as "
            f"{quoted(texts[words.argmax()])}, so each of its {len(levels):,} values would get a "
            "mean of its own.",
            "Convert it, or declare a missing value with {option:na_values}; or, if they are "
            "categories, {}.",
            Term("as_categories", [name]),
        )


def design_of(covariates: Sequence[Covariate], keep: Array, minus: Array | None) -> Design:
    """Return the design of the observations `keep`, or of their differences from `minus`."""
    numeric = [covariate.values for covariate in covariates if not covariate.categorical]
    factors = [covariate.values for covariate in covariates if covariate.categorical]
    levels = np.zeros(len(keep), dtype=np.int64)
    if minus is not None:
        # A factor that is the same in both terms of every difference cancels.
        factors = [codes for codes in factors if (codes[keep] != codes[minus]).any()]
    elif factors:
        # The factor with the most levels needs no dummies: `Design` fits a mean for each.
        factors.sort(key=lambda codes: len(np.unique(codes[keep])))
        levels = pd.factorize(factors.pop()[keep])[0]
    require_memory(
        4 * len(keep) * sum(int(codes.max()) + 1 for codes in factors),
        "Making the covariates' dummies",
        "Use categories with fewer levels.",
    )

    def columns(positions: Array) -> Array:
        numbers = [values[positions, None] for values in numeric]
        dummies = [codes[positions, None] == np.arange(codes.max() + 1) for codes in factors]
        return np.hstack([np.empty((len(positions), 0)), *numbers, *dummies])

    if minus is None:
        return Design.of(levels, columns(keep))
    later, changes = columns(keep), columns(keep) - columns(minus)
    # The steps of an even trend differ only by the rounding of its values.
    changes[:, np.ptp(changes, axis=0) <= 1e-14 * np.abs(later).max(axis=0)] = 0
    return Design.of(levels, changes)


def covariate_columns(covariates: Sequence[Covariate], positions: Array) -> Array:
    """Return the covariates' columns side by side, with a row for each of `positions`."""
    columns = [covariate.columns(positions) for covariate in covariates]
    return np.hstack([np.empty((len(positions), 0)), *columns])


def checked_periods(rhythm: Any) -> list[int]:
    """Check the periods that the option `rhythm` gives."""
    return [checks.integer("rhythm", period, least=2) for period in as_list(rhythm)]


def phases_of(steps: Array, period: int) -> tuple[Array, int]:
    """Return each step's phase, and the number of phases. A long cycle is cut into equal parts."""
    count = period if period <= _MOST_PHASES else _PARTS_OF_A_CYCLE
    return steps % period * count // period, count


def course_covariates(steps: Array, trend: int, periods: Sequence[int]) -> list[Covariate]:
    """Return a mean for each phase of the `periods`, and Legendre's polynomials up to `trend`."""
    curves = np.polynomial.legendre.legvander(2 * steps / max(steps.max(), 1) - 1, trend)
    return [
        *(Covariate("", phases_of(steps, period)[0], True) for period in periods),
        *(Covariate("", curve, False) for curve in curves.T[1:]),
    ]
