"""A cheap check of the one variance that a test gives all its pairs. Not in the paper.

On a subsample, each group's contribution to a pair's estimate gets a random sign. That makes a
null statistic with the pair's true variance. If the test's variance is right, such statistics
are rejected at the nominal rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np
import pandas as pd
from scipy import special

from mggmfdr._core.groups import LEAST_GROUPS, Grouping
from mggmfdr._core.records import AxisEstimate
from mggmfdr._diagnostics.subsample import checked_observations
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._stack.blocks import Factors, by_node, combined, node_samples, whiten
from mggmfdr._stack.scaling import Scaling
from mggmfdr._stack.stack import KeyedSums, LocalStack, Sums
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

LEVEL = 0.001
_MATERIAL = 1.5  # times the nominal rate
_MOST_GROUPS = 40
_MILD_VIF = 1000  # up to which single precision is used
_MANY_CELLS = 2**16
_FLIPS = 500
_SIMULATED_PAIRS = 1000


@dataclass(frozen=True, eq=False)
class Probe:
    """How to form a few nodes' residuals, and the variance that the test gives their correlations.

    Each row of `weights` combines the nodes of the axis at `index` into one residual, and the
    `factors` whiten the other axes.
    """

    index: int
    weights: Array
    factors: Factors
    variance: float


def _products_of_part(
    scaling: Scaling, probes: Sequence[Probe], codes: Array, dtype: type, part: LocalStack
) -> Sums:
    """Return the residuals' Gram matrix in each group that the part meets."""
    totals = [KeyedSums() for _ in probes]
    for piece in part.parts():
        block, groups = scaling.apply(piece.read(), (), dtype), codes[piece.numbers]
        for sums, probe in zip(totals, probes, strict=True):
            residuals = combined(block, probe.index, probe.weights.astype(dtype))
            residuals = node_samples(whiten(residuals, probe.factors), probe.index)
            for group in np.unique(groups):
                values = by_node(residuals[:, groups == group], 0)
                sums += {group: (values @ values.T).astype(np.float64)}
    return tuple(totals)


def _excess(products: Array, variance: float) -> float | None:
    """Return the null rejection rate as a multiple of `LEVEL`, or None unless it is too high.

    `products` has shape (groups, nodes, nodes), and `variance` is the one that the test uses.
    """
    squares = np.einsum("gii->gi", products)
    varying = np.flatnonzero(squares.sum(axis=0) > 0)
    if len(varying) < 3:
        return None
    first, second = (varying[ends] for ends in np.triu_indices(len(varying), 1))
    total = squares.sum(axis=0)
    cross = products[:, first, second] / np.sqrt(total[first] * total[second])
    rho = cross.sum(axis=0)
    shares = (squares[:, first] / total[first] + squares[:, second] / total[second]) / 2
    # Each group's influence on the correlation, over 1 − ρ² for the scale of Fisher's z.
    influence = (cross - rho * shares) / np.maximum(1 - rho**2, 1e-6)

    count = len(products)
    influence *= np.sqrt(count / (count - 1) / variance)  # they were centred

    rng = np.random.default_rng(0)  # the same data must give the same notes
    signs = rng.choice([-1.0, 1.0], (_FLIPS, count)).astype(np.float32)

    def rates(contributions: Array) -> Array:
        sizes = signs @ contributions.astype(np.float32)
        rejected = np.abs(sizes, out=sizes) > np.float32(-special.ndtri(LEVEL / 2))
        return rejected.sum(axis=0, dtype=np.int16) / (_FLIPS * LEVEL)

    excess = float(rates(influence).mean())
    if excess < _MATERIAL:
        return None
    # By chance alone, pairs with the test's variance and these groups' shares of it differ too.
    shares = (influence**2).sum(axis=1, keepdims=True) / (influence**2).sum()
    chance = rates(np.sqrt(shares) * rng.standard_normal((count, _SIMULATED_PAIRS))).std()
    allowance = chance * (3 / np.sqrt(len(rho)) + 5 / len(rho))  # few pairs have a skewed mean
    return excess if excess > _MATERIAL + allowance else None


def with_excesses(
    data: Prepared,
    axes: Sequence[AxisEstimate],
    probes: Sequence[Probe | None],
    grouping: Grouping,
    workers: Workers,
) -> list[AxisEstimate]:
    """Return the `axes`, with `excess` set on those that would reject null pairs too often."""
    chosen, axes = checked_observations(data), list(axes)
    if prod(data.sizes) > _MANY_CELLS and grouping.count == data.nobs:  # each is a whole group
        chosen = chosen[:: max(1, len(chosen) // _MOST_GROUPS)]
    groups = Grouping(pd.factorize(grouping.codes[chosen])[0]).joined(_MOST_GROUPS)
    usable = {k: probe for k, probe in enumerate(probes) if probe and len(probe.weights) > 2}
    if groups.count >= LEAST_GROUPS and usable:
        # Residuals that are not far smaller than the cells keep enough digits in single precision.
        mild = data.preparation.standardize and max(x.vif.max() for x in axes) < _MILD_VIF
        dtype = np.float32 if mild else np.float64
        task = partial(_products_of_part, data.scaling, [*usable.values()], groups.codes, dtype)
        totals = data.stack.subset(chosen).reduce(task, workers)
        for (k, probe), sums in zip(usable.items(), totals, strict=True):
            variance = probe.variance * data.nobs / len(chosen)
            axes[k] = replace(axes[k], excess=_excess(sums.stacked(), variance))
    return axes
