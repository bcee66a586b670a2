"""The options `on` and `adjust`: covariates that may change the links, and not only the means."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.attributes import COVARIATES, names_in
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import enumerated, listed, quoted
from mggmfdr._prepare.covariates import Covariate, covariate_columns, covariates_of
from mggmfdr._prepare.labels import LabelTable
from mggmfdr._typing import Array

_QUANTILES = 0.16, 0.84  # of a normal covariate, one standard deviation to either side


@dataclass(frozen=True, eq=False)
class Moderators:
    """The `covariates` on which the links are regressed, with a value for each row of the data.

    The first is `on`, if the question is its slope; the others are held fixed. The graphs are then
    predicted at two `points` of it. Only the rows in the mask `complete` have all the values.
    `columns_used` are the names of the user's columns.
    """

    covariates: Sequence[Covariate]
    on: str | None
    points: pd.Index
    adjust: tuple[str, ...]
    complete: Array
    columns_used: Sequence[Hashable]

    @classmethod
    def read(
        cls, on: Any, adjust: Any, read: Callable[[str, Any], LabelTable], drop: bool
    ) -> "Moderators":
        """Read the options with the model's function `read`. `drop` leaves out rows with gaps."""
        rows = read("adjust", adjust)
        focal = read("on", on).table
        if on is not None and focal.shape[1] != 1:
            raise Refusal.BAD_OPTION(
                "",
                "{on} must be one covariate, not {}. Give any others as {adjust}.",
                focal.shape[1],
            )
        tables = [x for x in (focal, rows.table) if not isinstance(x.columns, pd.RangeIndex)]
        names = [name for table in tables for name in table]
        focal = focal.rename(columns=lambda name: "x" if name in (0, "x1") else name)
        complete = _complete_rows([*focal.items(), *rows.table.items()], rows, drop)
        used = rows.used[complete[rows.used]]
        held = covariates_of(rows.table, rows.owners, used)
        adjusted = tuple(x.name for x in held)
        if on is None:
            return cls(held, None, pd.Index([]), adjusted, complete, names)
        (focus,) = covariates_of(focal, rows.owners, used)
        _require_numbers(focus, focal.iloc[:, 0])
        points = _points(focus, rows._replace(used=used))
        return cls([focus, *held], focus.name, points, adjusted, complete, names)

    def columns(self, positions: Array) -> Array:
        """Return the design matrix of these rows, without an intercept."""
        return covariate_columns(self.covariates, positions).astype(float)

    @property
    def column_names(self) -> list[str]:
        """The covariate that each of the `columns` comes from."""
        return [x.name for x in self.covariates for _ in x.spreads]

    def of_means(self) -> list[Covariate]:
        """Return the covariates for the model of the means. One with two values is a factor."""

        def as_factor(covariate: Covariate) -> Covariate:
            codes, values = pd.factorize(covariate.values)
            is_binary = len(values) == 2 and not covariate.categorical
            return Covariate(covariate.name, codes, True) if is_binary else covariate

        return list(map(as_factor, self.covariates))


def read_or_take(
    read: Callable[[str, Any], LabelTable], exog: Sequence[Covariate], option: str, given: Any
) -> LabelTable:
    """Read an option. Names that the data lack may be those of the model's covariates `exog`."""
    try:
        return read(option, given)
    except MGGMValueError as error:
        if error.code != Refusal.UNKNOWN_NAME.code or option not in COVARIATES:
            raise
        known = {spelling: x for x in exog for spelling in (x.name, f"C({x.name})")}
        if not (taken := [known[name] for name in names_in(given) if name in known]):
            raise
    rows = read(option, [name for name in names_in(given) if name not in known])
    columns = {
        x.name: pd.Categorical.from_codes(x.values, pd.RangeIndex(x.level_count))
        if x.categorical
        else x.values
        for x in taken
    }
    return rows._replace(table=pd.concat([rows.table, pd.DataFrame(columns)], axis=1))


def _require_numbers(focus: Covariate, column: pd.Series) -> None:
    cause = f"on must hold numbers, and {quoted(focus.name)} does not."
    if focus.categorical:
        raise Refusal.WRONG_TYPE(cause, "To compare its categories, use {compare}.")
    if pd.api.types.infer_dtype(column).startswith(("date", "time", "period")):
        raise Refusal.WRONG_TYPE(cause, "Convert it to the unit of the slopes, such as days.")


def _complete_rows(
    columns: Sequence[tuple[Hashable, pd.Series]], rows: LabelTable, drop: bool
) -> Array:
    """Return a mask of the rows that have every covariate; warn of the others, or refuse them."""
    gaps = [column.isna().to_numpy() for _, column in columns]
    complete = ~np.any([np.zeros(len(rows.owners), dtype=bool), *gaps], axis=0)
    if len(lacking := rows.used[~complete[rows.used]]):
        names = listed(x for (x, _), gap in zip(columns, gaps, strict=True) if gap[lacking].any())
        owners = rows.owners[lacking]
        whole = not rows.owners[rows.used[complete[rows.used]]].isin(owners).any()
        who = ("" if whole else "occasions of ") + enumerated(owners.unique(), rows.noun, 4)
        if not drop or len(lacking) == len(rows.used):
            raise Refusal.MISSING_TRAIT(
                f"The covariate {names} is missing for {who}.",
                "Fill it in" + ("." if drop else ", or leave those out, as {missing:drop} does."),
            )
        Note.LEFT_OUT.warn(f"Left out for lacking a value of the covariate {names}: {who}.")
    return complete


def _points(focus: Covariate, rows: LabelTable) -> pd.Index:
    """Choose a low and a high value of the covariate, both of which occur."""
    values = focus.values[rows.used]
    points = np.quantile(values, _QUANTILES, method="inverted_cdf")
    if points[0] == points[1]:
        if len(others := rows.owners[rows.used[values != points[0]]].unique()) < 2:
            but = f", except in {enumerated(others, rows.noun)}" if len(others) else ""
            raise Refusal.CONFOUNDED(
                f"{quoted(focus.name)} is always {points[0]:g}{but}, so it has no slope."
            )
        points = np.array([values.min(), values.max()])
    # Short numbers make better labels, and the model can predict at any point.
    digits = 2 - int(np.floor(np.log10(points[1] - points[0])))
    points = points.round(digits)
    return pd.Index(points.astype(np.int64) if (points % 1 == 0).all() and digits > -15 else points)
