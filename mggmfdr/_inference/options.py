"""The options of a fit that affect its statistics, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mggmfdr import _checks
from mggmfdr._typing import Array

METHODS = ("lasso", "dantzig", "mle")
_DELTAS = {"lasso": np.arange(1, 41) / 20, "dantzig": np.arange(1, 9) / 4}
_LAMS = np.arange(41) / 10


@dataclass(frozen=True, eq=False)
class Options:
    """`deltas` decrease and `lams` increase, so that the first of tied values is preferred."""

    method: str
    cov_type: str
    deltas: Array
    lams: Array
    tol: float
    max_iter: int | None

    @classmethod
    def checked(
        cls, method: str, cov_type: str, delta: Any, lam: Any, tol: float, max_iter: int | None
    ) -> "Options":
        """Check the arguments of `fit` and fill in the default grids."""
        _checks.choice("method", method, METHODS)
        if method == "mle" and (delta is not None or lam is not None):
            raise ValueError('method="mle" has no tuning parameters: leave out delta and lam.')
        delta = _DELTAS.get(method, 1.0) if delta is None else delta
        return cls(
            method,
            _checks.choice("cov_type", cov_type, ("nonrobust", "robust")),
            _checks.grid("delta", delta)[::-1],
            _checks.grid("lam", _LAMS if lam is None else lam, or_zero=True),
            _checks.positive("tol", tol),
            None if max_iter is None else _checks.integer("max_iter", max_iter, least=1),
        )
