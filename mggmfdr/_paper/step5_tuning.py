"""Step 5: choosing (δ, λ) so that the bulk of the statistics looks standard normal.

The choice is the exact minimiser over the grid, but most of the work of solving exactly is
spared. Dense solutions, which are the costly ones, are first found roughly. That gives their loss
to within a margin, and only a δ that could still win is solved again, more accurately.
"""

import functools

import numpy as np
from scipy import special

from mggmfdr._kernels.jit import kernel
from mggmfdr._paper.step2_regressions import NodewisePath
from mggmfdr._paper.step3_residuals import Residuals
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array

TAIL_SHARES = np.arange(3, 10) / 10
_CUTOFFS = special.ndtri(1 - TAIL_SHARES / 2)
_SLOTS = 4096  # of the look-up table for `bin_sizes`

_ROUGH_ERRORS = (0.02, 0.002)  # largest error in a statistic, at each stage before the exact one
_DENSE = 20  # non-zero coefficients for each node, from which a rough solution pays
_KEPT_BYTES = 2**25  # of rough solutions, from which the accurate ones start
_LEAST_PAIRS = 2000  # with fewer, the margins are wide and exact solutions are cheap


def _margin(error: float, pairs: int) -> float:
    """Bound the change in √loss when no statistic is off by more than `error`.

    The terms are for a common bias, for pairs that cross a cut-off at random, and for a few
    single pairs. Typical errors are a thirtieth of the largest, so this is a generous estimate
    rather than a theorem; the tests compare its choices with an exhaustive search.
    """
    return 0.05 * error + 1.5 * np.sqrt(error / pairs) + 4 / pairs


class Loss:
    """The paper's loss, for statistics that are each of `multipliers` times the correlations."""

    def __init__(self, multipliers: Array) -> None:
        cutoffs, ranks = np.unique(_CUTOFFS / multipliers[:, None], return_inverse=True)
        self._ranks = ranks.reshape(-1, len(_CUTOFFS))
        scale = (_SLOTS - 2) / cutoffs[-1]
        lookup = cutoffs.searchsorted((np.arange(_SLOTS) - 1e-6) / scale).astype(np.uint32)
        self._table = np.append(cutoffs, np.inf), scale, lookup

    def count(self, correlations: Array) -> Array:
        """Count some of the pairs between the cut-offs."""
        return bin_sizes(correlations, *self._table)

    def of_counts(self, parts: list[Array]) -> Array:
        """Return one loss for each multiplier, from counts that cover every pair."""
        below = functools.reduce(np.add, parts).cumsum()
        excess = (below[-1] - below[self._ranks]) / below[-1] / TAIL_SHARES - 1
        return (excess * excess).sum(axis=1)


def search(
    path: NodewisePath,
    penalties: Array,
    multipliers: Array,
    *,
    tolerance: float,
    sensitivity: float | None,
    most_active: float,
    workers: Workers,
) -> tuple[Array, int, Array]:
    """Return the loss at each (penalty, multiplier), the best penalty's index, and its solution.

    Penalties decrease, and the first of tied ones wins. `sensitivity` is the error in a
    statistic for each unit of the solver's tolerance; None means that it always solves exactly.
    The search ends, with fewer rows of losses, once the nodes have over `most_active` coefficients.
    """
    size = len(path.corr)
    pairs = size * (size - 1) // 2
    stages = [(tolerance, 0.0)]
    if sensitivity is not None and pairs >= _LEAST_PAIRS:
        rough = [(error / sensitivity, _margin(error, pairs)) for error in _ROUGH_ERRORS]
        stages = [stage for stage in rough if stage[0] > max(tolerance, 1e-11)] + stages
    exact = len(stages) - 1

    losses = Loss(multipliers)
    loss = np.empty((len(penalties), len(multipliers)))
    reached = np.zeros(len(penalties), dtype=int)
    bound = np.full(len(penalties), np.inf)  # below which the exact √loss cannot lie
    best, best_coefs = (np.inf, 0), path.coefs
    starts: dict[int, Array] = {}

    def evaluate(index: int, stage: int) -> None:
        nonlocal best, best_coefs
        path.solve(penalties[index], stages[stage][0], starts.pop(index, None))
        if stage < exact and (len(starts) + 1) * path.coefs.nbytes <= _KEPT_BYTES:
            starts[index] = path.coefs.copy()
        loss[index] = losses.of_counts(Residuals(path.corr, path.coefs, workers).map(losses.count))
        reached[index], bound[index] = stage, np.sqrt(loss[index].min()) - stages[stage][1]
        if stage == exact and (bound[index], index) < best:
            best, best_coefs = (bound[index], index), path.coefs.astype(np.float64)

    dense = False
    for index in workers.until_closing(range(len(penalties))):
        evaluate(index, 0 if dense else exact)
        active = np.count_nonzero(path.coefs[::8]) / len(path.coefs[::8])
        dense = dense or bool(active > _DENSE)
        workers.progress.step()
        if active > most_active:
            loss, bound = loss[: index + 1], bound[: index + 1]
            break
    while reached[index := int(bound.argmin())] < exact:
        evaluate(index, reached[index] + 1)
    return loss, index, best_coefs


@kernel
def bin_sizes(values: Array, cutoffs: Array, scale: float, lookup: Array) -> Array:
    """Return in ``out[k]`` how many of |values| reach exactly the first k increasing cut-offs.

    The last cut-off is infinite. A size x reaches at least ``lookup[int(x × scale)]`` of them,
    which leaves little or nothing to search.
    """
    out = np.zeros(len(cutoffs), np.int64)
    last = len(lookup) - 1.0
    for value in values:
        size = abs(value)
        slot = size * scale
        k = lookup[np.uint32(slot if slot < last else last)]
        while size >= cutoffs[k] and k < len(cutoffs) - 1:
            k += np.uint32(1)
        out[k] += 1
    return out
