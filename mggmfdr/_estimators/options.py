"""The options of a fit that affect its statistics, checked."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mggmfdr._core.bulk import ScreeningLevel
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.wording import Advice
from mggmfdr._support import checks
from mggmfdr._typing import Array

METHODS = ("lasso", "dantzig", "mle", "auto")
COV_TYPES = ("nonrobust", "robust", "jackknife")
_DELTAS = {"lasso": np.arange(1, 41) / 20, "dantzig": np.arange(1, 9) / 4}
_LAMS = np.arange(41) / 10


class _Default(str):
    """The default method, whose type tells it from the same word given by the user."""


DEFAULT_METHOD = _Default("auto")


@dataclass(frozen=True, eq=False)
class Options:
    """The checked arguments of `fit`.

    `deltas` decrease and `lams` increase, so that the first of tied values is preferred. `axes`
    holds the positions of the axes to test, if the user has chosen them. `screening` decides which
    pairs of a high-dimensional axis must be exact.
    """

    method: str
    cov_type: str
    deltas: Array
    lams: Array
    tol: float
    max_iter: int | None
    block_length: int | None
    cov_type_given: bool
    latent_weight: float | None = None
    axes: Sequence[int] | None = None
    screening: ScreeningLevel = field(default_factory=ScreeningLevel)

    @classmethod
    def checked(
        cls,
        method: str,
        cov_type: str | None = None,
        delta: Any = None,
        lam: Any = None,
        tol: float = 1e-5,
        max_iter: int | None = None,
        block_length: int | None = None,
        latent_weight: float | None = None,
    ) -> "Options":
        """Check the arguments of `fit` and fill in the default grids."""
        checks.choice("method", method, METHODS)
        is_tuned = delta is not None or lam is not None
        method = "lasso" if is_tuned and isinstance(method, _Default) else str(method)
        if is_tuned and method not in _DELTAS:
            raise Refusal.BAD_OPTION(
                "",
                "{} has no tuning parameters: leave out {delta} and {lam}, or use {method:lasso}.",
                Advice("method", method),
            )
        given = cov_type is not None
        if cov_type is None:
            cov_type = "jackknife" if method == "auto" else "nonrobust"
        if cov_type == "jackknife" and method in _DELTAS:
            raise Refusal.BAD_OPTION(
                "", "{} has no jackknife. Use {method:auto}.", Advice("method", method)
            )
        if block_length is not None and cov_type != "jackknife":
            raise Refusal.BAD_OPTION(
                "",
                "Only the jackknife uses {block_length}. Use {method:auto}, or {method:mle} with "
                "{cov_type:jackknife}.",
            )
        delta = _DELTAS.get(method, 1.0) if delta is None else delta
        return cls(
            method,
            checks.choice("cov_type", cov_type, COV_TYPES),
            checks.grid("delta", delta)[::-1],
            checks.grid("lam", _LAMS if lam is None else lam, or_zero=True),
            checks.positive("tol", tol),
            checks.optional_count("max_iter", max_iter),
            checks.optional_count("block_length", block_length),
            given,
            checks.optional_share("latent_weight", latent_weight),
        )
