"""Nodes, groups and covariates that were computed from the nodes."""

from collections.abc import Iterable

import numpy as np

from mggmfdr._input.labelled import Axis
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import quoted
from mggmfdr._messages.message import Message
from mggmfdr._prepare.covariates import Covariate
from mggmfdr._typing import Array

NEARLY_DETERMINED = 200.0  # the variance inflation factor, from which a node may be a total
MOST_SUMMED = 200  # nodes, beyond which no score is looked for
_ROWS_FOR_A_NODE, _RIDGE = 5, 1e-9
_CUT_IN_TWO = 0.8  # share of a score's variance between two groups; a median split has 0.64


def refuse_totals(samples: Array, axis: Axis) -> None:
    """Refuse a node of the raw (samples, nodes) that is a sum or mean of others, but for rounding.

    Ranks, logs and latent scores would hide that it is collinear with its parts.
    """
    samples = samples[~np.isnan(samples).any(axis=1)]
    if len(samples) < _ROWS_FOR_A_NODE * axis.size or not (spread := samples.std(axis=0)).all():
        return
    scores = (samples - samples.mean(axis=0)) / spread
    precision = np.linalg.inv(scores.T @ scores / len(scores) + _RIDGE * np.eye(axis.size))
    for k in np.flatnonzero(np.diag(precision) > NEARLY_DETERMINED):
        weights = -precision[k] / precision[k, k]
        parts = weights > 0.02
        if parts.sum() < 2 or np.count_nonzero(weights < -0.02) > 1:
            continue
        steps = (
            10.0**-x
            for x in range(7)
            if np.allclose(samples[:, k].round(x), samples[:, k], 0, 1e-9)
        )
        # Rounding moves a value by at most half a step.
        if np.abs(scores @ weights).max() < max(0.6 * next(steps, 0) / spread[k], 1e-5):
            raise Refusal.COLLINEAR(
                f"The {axis.noun} {quoted(axis.labels[k])} is a sum or a mean of the "
                f"{axis.named(parts, 20)}, to within rounding, so it has no links of its own.",
                "Name it in {exclude}.",
                axis=axis.key,
            )


def sum_score_notes(values: Array, covariates: Iterable[Covariate], rows: Array) -> list[Message]:
    """Return a note on each covariate or grouping that follows from a sum of some of the nodes.

    `values` has the nodes at the covariates' `rows`. Selecting on a sum makes its terms look
    negatively linked (Berkson, 1946).
    """
    complete = ~np.isnan(values).any(axis=1)
    if not 2 <= values.shape[1] <= min(MOST_SUMMED, complete.sum() / _ROWS_FOR_A_NODE):
        return []
    return [
        Note.FROM_NODES(
            f"{quoted(covariate.name)} seems to be computed from a sum of the nodes themselves. "
            "Holding it fixed, or splitting by it, makes false links and false differences between "
            "them (Berkson's bias). Use a measure that does not come from the nodes."
        )
        for covariate in covariates
        if _follows_from_a_sum(values[complete], covariate, rows[complete])
    ]


def _follows_from_a_sum(values: Array, covariate: Covariate, rows: Array) -> bool:
    own = covariate.values[rows]
    known = own >= 0 if covariate.categorical else np.isfinite(own)
    values, own = values[known], own[known].astype(float)
    distinct, codes, counts = np.unique(own, return_inverse=True, return_counts=True)
    if len(own) - counts.max(initial=0) < 10 or (covariate.categorical and len(distinct) > 10):
        return False
    if covariate.categorical:  # whose levels have no order but that of their totals
        codes = (np.bincount(codes, values.sum(axis=1)) / counts).argsort().argsort()[codes]
        own = codes.astype(float)
    # Least squares finds the direction of an index even from a step function of it (Brillinger,
    # 1982), so the nodes of the sum are those with the greatest weights.
    values = values - values.mean(axis=0)
    weights = np.linalg.lstsq(values.T @ values, values.T @ own, rcond=None)[0]
    order, by_code = np.argsort(-np.abs(weights)), np.argsort(codes)
    sums = np.cumsum(values[by_code][:, order] * np.sign(weights[order]), axis=1)[:, 1:]
    starts = np.searchsorted(codes[by_code], np.arange(len(distinct)))
    low, high = np.minimum.reduceat(sums, starts), np.maximum.reduceat(sums, starts)
    is_cut = (high[:-1] < low[1:]).all(axis=0)
    if len(distinct) == 2:  # two kinds of subject may be far apart without any cut
        between = (np.add.reduceat(sums, starts) ** 2 / np.bincount(codes)[:, None]).sum(axis=0)
        is_cut &= between < _CUT_IN_TWO * (sums**2).sum(axis=0)
    return bool(is_cut.any())
