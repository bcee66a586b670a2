"""Reducing a table's columns to attributes of the observations, such as a subject's age."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import quoted
from mggmfdr._typing import Array

# Most columns that vary within observations show it in this many lines of the first one, which
# saves a pass over the whole column.
_SAMPLE_SIZE = 64


@dataclass(frozen=True, eq=False)
class Lines:
    """Which observation each line of a table belongs to.

    - `index`: the table's index.
    - `codes`: for each line, the position of its observation in `obs`.
    - `obs`: the labels of the observations.
    - `kept`: a mask of these lines among the user's, if some with no values were left out.
    """

    index: pd.Index
    codes: Array
    obs: pd.Index
    kept: Array | None = None

    def attribute(self, column: pd.Series) -> Any:
        """Return a column's value in each observation. Refuse a column that varies within one."""
        if error := self._error_if_varying(column, pd.factorize(column)[0], self.codes):
            raise error
        return column.array.take(self._last_lines(self.codes))

    def attribute_or_error(self, column: pd.Series) -> Any:
        """Return a column's value in each observation, or the error to raise if it is asked for."""
        sample = np.flatnonzero(self.codes == self.codes[0])
        sample = sample[np.linspace(0, len(sample) - 1, min(len(sample), _SAMPLE_SIZE), dtype=int)]
        for part, obs_codes in (column.iloc[sample], self.codes[sample]), (column, self.codes):
            try:
                value_codes = pd.factorize(part)[0]
            except (TypeError, NotImplementedError):  # such as cells that hold lists
                return Refusal.BAD_TRAIT(
                    f"The column {quoted(column.name)} must hold text or numbers."
                )
            if error := self._error_if_varying(part, value_codes, obs_codes):
                return error
        return column.array.take(self._last_lines(self.codes))

    def _last_lines(self, obs_codes: Array) -> Array:
        """Return the position of each observation's last line."""
        lines = np.empty(len(self.obs), dtype=np.int64)
        lines[obs_codes] = np.arange(len(obs_codes))
        return lines

    def _error_if_varying(
        self, column: pd.Series, value_codes: Array, obs_codes: Array
    ) -> Exception | None:
        """Return a refusal if the factorized column has two values in one observation."""
        last = self._last_lines(obs_codes)[obs_codes]
        differs = value_codes != value_codes[last]
        if not differs.any():
            return None
        here, there = (
            f"{quoted(column.iloc[line])} on line {quoted(column.index[line])}"
            for line in (differs.argmax(), last[differs.argmax()])
        )
        return Refusal.BAD_TRAIT(
            f"The column {quoted(column.name)} must have one value in each observation, but in "
            f"observation {quoted(self.obs[obs_codes[differs.argmax()]])} it is {here} and "
            f"{there}. If it tells observations apart, add it to obs."
        )
