"""Columns of a table that describe whole observations, such as a subject's age."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import quoted
from mggmfdr._typing import Array

_FIRST_LOOK = 64  # lines from all over one observation, which show most columns to vary


@dataclass(frozen=True, eq=False)
class Lines:
    """A table's `index`, and the position in `obs` of each line's observation."""

    index: pd.Index
    codes: Array
    obs: pd.Index

    def trait(self, column: pd.Series) -> Any:
        """Return the one value that a column has in each observation."""
        self._refuse_varying(column, self.codes)
        return column.array.take(self._last_lines(self.codes))

    def possible_traits(self, columns: dict[Hashable, pd.Series]) -> dict[Hashable, Any]:
        """Do the same for columns that nobody has asked for yet, with errors in place of values."""
        first = np.flatnonzero(self.codes == self.codes[0])
        first = first[np.linspace(0, len(first) - 1, min(len(first), _FIRST_LOOK), dtype=int)]
        found: dict[Hashable, Any] = {}
        for name, column in columns.items():
            try:
                self._refuse_varying(column.iloc[first], self.codes[first])
                found[name] = self.trait(column)
            except ValueError as error:
                found[name] = error.with_traceback(None)
            except (TypeError, NotImplementedError):
                found[name] = Refusal.BAD_TRAIT(
                    f"The column {quoted(name)} must hold text or numbers."
                )
        return found

    def _last_lines(self, codes: Array) -> Array:
        lines = np.empty(len(self.obs), dtype=np.int64)
        lines[codes] = np.arange(len(codes))
        return lines

    def _refuse_varying(self, column: pd.Series, codes: Array) -> None:
        values, others = pd.factorize(column)[0], self._last_lines(codes)[codes]
        differs = values != values[others]
        if differs.any():
            here, there = (
                f"{quoted(column.iloc[line])} on line {quoted(column.index[line])}"
                for line in (differs.argmax(), others[differs.argmax()])
            )
            raise Refusal.BAD_TRAIT(
                f"The column {quoted(column.name)} must have one value in each observation, but in "
                f"observation {quoted(self.obs[codes[differs.argmax()]])} it is {here} and "
                f"{there}. If it tells observations apart, add it to obs."
            )
