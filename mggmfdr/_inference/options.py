"""The options of a fit that affect its statistics, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mggmfdr import _checks
from mggmfdr._typing import Array

METHODS = ("lasso", "dantzig", "mle", "auto")
COV_TYPES = ("nonrobust", "robust", "jackknife")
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
    block_length: int | None
    cov_type_given: bool

    @classmethod
    def checked(
        cls,
        method: str,
        cov_type: str | None,
        delta: Any,
        lam: Any,
        tol: float,
        max_iter: int | None,
        block_length: int | None = None,
    ) -> "Options":
        """Check the arguments of `fit` and fill in the default grids."""
        _checks.choice("method", method, METHODS)
        if method not in _DELTAS and (delta is not None or lam is not None):
            raise ValueError(
                f'method="{method}" has no tuning parameters: leave out delta and lam.'
            )
        given = cov_type is not None
        if cov_type is None:
            cov_type = "jackknife" if method == "auto" else "nonrobust"
        if cov_type == "jackknife" and method in _DELTAS:
            raise ValueError(f'method="{method}" has no jackknife. Use method="auto".')
        if block_length is not None and cov_type != "jackknife":
            raise ValueError(
                'Only the jackknife uses block_length. Use method="auto", or method="mle" with '
                'cov_type="jackknife".'
            )
        delta = _DELTAS.get(method, 1.0) if delta is None else delta
        return cls(
            method,
            _checks.choice("cov_type", cov_type, COV_TYPES),
            _checks.grid("delta", delta)[::-1],
            _checks.grid("lam", _LAMS if lam is None else lam, or_zero=True),
            _checks.positive("tol", tol),
            None if max_iter is None else _checks.integer("max_iter", max_iter, least=1),
            None
            if block_length is None
            else _checks.integer("block_length", block_length, least=1),
            given,
        )
