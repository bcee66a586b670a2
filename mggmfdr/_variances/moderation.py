"""Smyth's (2004) empirical Bayes moderation of many variances, each on few degrees of freedom."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mggmfdr._typing import Array


@dataclass(frozen=True)
class Prior:
    """The true variances are taken to be `variance` × `df` / χ², on `df` degrees of freedom."""

    variance: float
    df: float

    @classmethod
    def fitted(cls, variances: Array, df: float) -> "Prior":
        """Match the mean and variance of the logs to those of a scaled F law."""
        from scipy import optimize  # which is slow to import, and only the jackknife needs

        if len(variances) == 1:
            return cls(float(variances[0]), 0.0)
        variances = np.maximum(variances, 1e-5 * np.median(variances))  # a zero has no log
        logs = np.log(variances) - special.digamma(df / 2) + np.log(df / 2)
        excess = logs.var(ddof=1) - special.polygamma(1, df / 2)
        if excess <= 0:
            return cls(float(variances.mean()), np.inf)
        # The trigamma function at x lies between 1/x and 1/x + 1/x².
        bracket = 0.5 / excess, 2 / excess + 2 / np.sqrt(excess)
        half = optimize.brentq(lambda x: special.polygamma(1, x) - excess, *bracket, rtol=1e-14)
        return cls(float(np.exp(logs.mean() + special.digamma(half) - np.log(half))), 2 * half)

    def moderated(self, variances: Array, df: float) -> Array:
        """Draw each variance towards the prior's, by their degrees of freedom."""
        return self.variance + (variances - self.variance) * (df / (df + self.df))
