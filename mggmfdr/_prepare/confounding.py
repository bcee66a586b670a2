"""The note on covariates that could also make the groups' links differ."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.covariates import Covariate
from mggmfdr._prepare.sets import Sets
from mggmfdr._typing import Array

_IMBALANCE, _LEVEL = 0.25, 0.05  # in standard deviations (Rubin, 2001); and its test's level
_MOST_LEVELS = 20  # beyond which a factor tells subjects apart, and is no confounder


def confounding_note(
    exog: Sequence[Covariate], sets: Sets, rows: Array, groups: Array
) -> list[Message]:
    """Return a note if any of `exog` differ between the `sets`, and are not adjusted for.

    The `rows` are in use, and belong to the independent `groups`.
    """
    codes, cause = sets.labels.codes[rows], "The groups differ in {}."
    if sets.moderators and sets.on:  # its lower and its upper part stand for two sets
        values = sets.moderators.covariates[0].values[rows]
        codes, cause = values > values.mean(), f"{quoted(sets.on)} goes with {{}}."
    taken = [*sets.adjust, sets.on]
    candidates = [x for x in exog if x.name not in taken and len(x.spreads) < _MOST_LEVELS]
    if not (found := [x for x in candidates if _is_imbalanced(x, rows, codes, groups)]):
        return []
    spelled = [f"C({x.name})" if x.categorical else x.name for x in found]
    return [
        Note.CONFOUNDED(
            cause.replace("{}", listed(x.name for x in found)),
            "{exog} adjusts only the means, so links that change with a covariate will be found "
            "here too. To hold it fixed, pass {}.",
            Advice("adjust", [*sets.adjust, *spelled]),
        )
    ]


def _is_imbalanced(covariate: Covariate, rows: Array, sets: Array, groups: Array) -> bool:
    """Test by analysis of variance, in which each group's mean in each set counts once."""
    values = covariate.values[rows]
    known = values >= 0 if covariate.categorical else np.isfinite(values)
    if covariate.categorical and pd.Series(sets[known]).groupby(values[known]).nunique().max() == 1:
        return False  # its levels only subdivide the sets
    table = pd.DataFrame(covariate.columns(rows[known]), dtype=float)
    by_set = table.groupby([sets[known], groups[known]]).mean().groupby(level=0)
    means, sizes = by_set.mean().to_numpy(), by_set.size().to_numpy()
    if len(sizes) < 2 or (df := sizes.sum() - len(sizes)) < 1:
        return False
    within = sizes @ by_set.var(ddof=0).to_numpy() / df
    between = sizes @ (means - sizes @ means / sizes.sum()) ** 2 / (len(sizes) - 1)
    # What is constant in every set only restates the sets, and cannot be adjusted for.
    varies = within > 1e-20 * (means**2).max(axis=0)
    pvalues = special.fdtrc(len(sizes) - 1, df, between[varies] / within[varies])
    is_large = np.ptp(means, axis=0)[varies] > _IMBALANCE * np.sqrt(within[varies])
    return bool((is_large & (pvalues * len(pvalues) < _LEVEL)).any())
