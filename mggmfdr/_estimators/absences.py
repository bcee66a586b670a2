"""A short axis whose whole nodes are absent from some observations, beside a long axis.

The long axis's nodes are taken as independent samples of the short axis, as they are in its pooled
estimate. All that the EM algorithm then needs is each observation's small matrix of products. The
long axis's samples are whitened, observation by observation, over the nodes that each has.
"""

from dataclasses import dataclass

import numpy as np

from mggmfdr._axes.matrices import inverse_cholesky
from mggmfdr._input.labelled import Axis
from mggmfdr._messages.kinds import Refusal
from mggmfdr._prepare.design import Design
from mggmfdr._typing import Array

_MAX_ITER = 1000
_FITTED = 1e-9  # share of a value's variance that is left if the covariates fit it exactly


def _em_step(cov: Array, products: Array, absent: Array) -> Array:
    """Return the mean of the observations' expected products."""
    precision, both = np.linalg.inv(cov), absent[:, :, None] & absent[:, None]
    unknown = np.linalg.inv(np.where(both, precision, np.eye(len(cov)))) * both
    filling = np.eye(len(cov)) - unknown @ precision
    return (filling @ products @ filling.swapaxes(1, 2) + unknown).mean(axis=0)


def maximised(cov: Array, products: Array, absent: Array, tol: float) -> Array | None:
    """Iterate from `cov`; return None if the likelihood has no maximum, or it is not reached."""
    for _ in range(_MAX_ITER):
        try:
            factor, cov = inverse_cholesky(cov), _em_step(cov, products, absent)
        except np.linalg.LinAlgError:
            return None
        if np.abs(factor @ cov @ factor.T - np.eye(len(cov))).max() < tol:
            return cov
    return None


@dataclass(frozen=True, eq=False)
class Absences:
    """Which nodes each observation has `absent`, its unbiased `products`, and their covariance."""

    absent: Array
    products: Array
    cov: Array
    tol: float

    @classmethod
    def of(cls, values: Array, absent: Array, design: Design, axis: Axis, tol: float) -> "Absences":
        """Take residuals of shape (long axis, observations, short axis); absent ones are zero."""
        basis = design.fitted(np.eye(design.rank))
        # Each node's means were fitted to the observations that have it, which shrinks products.
        bases = basis * ~absent.T[:, :, None]
        makers = np.eye(len(absent)) * ~absent.T[:, None] - bases @ np.linalg.pinv(bases, 1e-9)
        shares = np.einsum("jkm,lkm->kjl", makers, makers, optimize=True)
        absent = absent | (np.einsum("kjj->kj", shares) < _FITTED)
        seen = ~(absent[:, :, None] | absent[:, None]) & (shares > _FITTED)
        turned = values.swapaxes(0, 1)
        products = np.divide(
            turned.swapaxes(1, 2) @ turned,
            shares * len(values),
            where=seen,
            out=np.zeros_like(shares),
        )
        start = np.diag(np.einsum("kjj->j", products) / (~absent).sum(axis=0))
        if (cov := maximised(start, products, absent, tol)) is None:
            raise Refusal.TOO_MANY_GAPS(
                f"With these missing {axis.noun}s, their covariance has no estimate. Leave out "
                "those that are computed from others, or that most observations lack."
            )
        return cls(absent, products, cov, tol)

    def whitened(self, values: Array) -> Array:
        """Whiten each observation over the nodes that it has. The rest stay zero."""
        either = self.absent[:, :, None] | self.absent[:, None]
        roots = np.linalg.cholesky(np.where(either, np.eye(len(self.cov)), self.cov))
        found = np.linalg.solve(roots, values.transpose(1, 2, 0) * ~self.absent[:, :, None])
        return np.ascontiguousarray(found.transpose(2, 0, 1))
