"""A cheap check of the one variance that a test gives all its pairs. Not in the paper.

On a subsample, each group's contribution to a pair's estimate gets a random sign. That makes a
null pair with the pair's own variance, and the test's variance is then tried on it.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from mggmfdr._data.gram import ROWS
from mggmfdr._data.prepare import Prepared
from mggmfdr._data.scaling import Scaling
from mggmfdr._data.stack import LocalStack, Sums
from mggmfdr._estimators.base import Probe, Tested
from mggmfdr._inference.grouping import LEAST_GROUPS, Grouping
from mggmfdr._parallel import Workers
from mggmfdr._typing import Array
from mggmfdr._variances.subsample import checked_observations

LEVEL = 0.001
_MATERIAL = 1.5  # times the nominal rate
_MOST_GROUPS = 40
_MILD = 1000  # variance inflation factor
_MANY_CELLS = 2**16
_FLIPS = 500
_SIMULATED_PAIRS = 1000


def _products_of_part(
    scaling: Scaling, probes: dict[int, Probe], codes: Array, dtype: type, part: LocalStack
) -> Sums:
    """Return the residuals' Gram matrix in each group that the part meets."""
    found: list[dict[int, Array]] = [{} for _ in probes]
    for piece in part.parts(part.block_length):
        block, own = scaling.apply(piece.read(), dtype), codes[piece.offset :][: piece.shape[0]]
        p, count, q = block.shape
        for totals, (axis, probe) in zip(found, probes.items(), strict=True):
            weights: Array = probe.weights.astype(dtype)
            residuals: Array
            if axis == ROWS:
                residuals = (weights @ block.reshape(p, -1)).reshape(-1, q)
            else:
                residuals = (weights @ block.reshape(-1, q).T).reshape(-1, p, count)
                residuals = residuals.transpose(0, 2, 1).reshape(-1, p)
            if probe.other_factor is not None:
                residuals = residuals @ probe.other_factor.T.astype(dtype)
            residuals = residuals.reshape(len(probe.weights), count, -1)
            for group in np.unique(own):
                values = residuals[:, own == group].reshape(len(residuals), -1)
                totals[group] = totals.get(group, 0) + values @ values.T
    return tuple(list(totals.items()) for totals in found)


def _excess(products: Array, variance: float) -> float | None:
    """Return the rate of rejection over `LEVEL`, if it is too high beyond chance."""
    squares = np.einsum("gii->gi", products)
    varying = np.flatnonzero(squares.sum(axis=0) > 0)
    if len(varying) < 3:
        return None
    first, second = (varying[each] for each in np.triu_indices(len(varying), 1))
    total = squares.sum(axis=0)
    cross = products[:, first, second] / np.sqrt(total[first] * total[second])
    rho = cross.sum(axis=0)
    shares = (squares[:, first] / total[first] + squares[:, second] / total[second]) / 2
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


def excess_rejections(
    data: Prepared, axes: Sequence[Tested], grouping: Grouping, workers: Workers
) -> list[float | None]:
    """For each axis, return how many times too often null pairs would be rejected, or None."""
    (nobs, p, q), chosen = data.stack.shape, checked_observations(data)
    if p * q > _MANY_CELLS and grouping.count == nobs:  # one observation then makes a whole group
        chosen = chosen[:: max(1, len(chosen) // _MOST_GROUPS)]
    groups = Grouping(pd.factorize(grouping.codes[chosen])[0]).merged(_MOST_GROUPS)
    probes, collinearity = [x.probe for x in axes], max(x.collinearity.max() for x in axes)
    usable = {axis: each for axis, each in enumerate(probes) if each and len(each.weights) > 2}
    excesses: list[float | None] = [None, None]
    if groups.count >= LEAST_GROUPS and usable:
        # Residuals that are not far smaller than the cells keep enough digits in single precision.
        mild = data.preparation.standardize and collinearity < _MILD
        task = partial(
            _products_of_part,
            data.scaling,
            usable,
            groups.codes,
            np.float32 if mild else np.float64,
        )
        found = data.stack.subset(chosen).reduce(task, workers)
        for (axis, probe), pieces in zip(usable.items(), found, strict=True):
            products = np.zeros((groups.count, *pieces[0][1].shape))
            for group, piece in pieces:
                products[group] += piece
            excesses[axis] = _excess(products, probe.variance * nobs / len(chosen))
    return excesses
