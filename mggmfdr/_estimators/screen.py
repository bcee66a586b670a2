"""Choosing the pairs of a long axis that are worth an exact estimate.

The correlation of two nodes' residuals, each on its own neighbours, follows their exact statistic
closely, and one matrix product gives it for all pairs. It stands in for the pairs that are far
from significance.
"""

from collections.abc import Sequence

import numpy as np

from mggmfdr._core.bulk import critical_size, sampled_pairs
from mggmfdr._core.pairs import nodes_of
from mggmfdr._estimators.neighbours import Neighbourhoods
from mggmfdr._typing import Array

_HIGHEST_CUT = 1.5  # in widths of the bulk
_LOW_SPREAD, _SLACK = 0.7, 0.8  # of a pair's own standard error; and the screen's error
_CELLS_AT_ONCE = 2**20


def _residuals(long: Neighbourhoods) -> Array:
    flat = long.values.reshape(long.axis.size, -1)
    residuals = np.empty(flat.shape)
    for node, chosen in enumerate(map(long.chosen, range(len(flat)))):
        own = flat[node] - long.slopes(node) @ flat[chosen]
        residuals[node] = own / np.linalg.norm(own)
    return residuals


def _neighbour_pairs(long: Neighbourhoods) -> Array:
    size = long.axis.size
    nodes = np.repeat(np.arange(size), long.counts)
    partners = long.neighbours[np.arange(long.neighbours.shape[1]) < long.counts[:, None]]
    first, second = np.minimum(nodes, partners), np.maximum(nodes, partners)
    return np.unique(first * (2 * size - first - 1) // 2 + second - first - 1)


def estimate_pairs(sets: Sequence[Neighbourhoods], contrasts: Array) -> list[tuple[Array, Array]]:
    """Return each set's z, and how many nodes each pair involves.

    A pair is exact in all the sets if it could matter to any of the `contrasts`, each of which is a
    row of weights for the sets.
    """
    setup, size = sets[0].setup, sets[0].axis.size
    total = size * (size - 1) // 2
    found = [(np.empty(total), np.empty(total, dtype=np.uint8)) for _ in sets]

    def make_exact(pairs: Array) -> None:
        for long, (z, sizes) in zip(sets, found, strict=True):
            z[pairs], sizes[pairs] = long.exact(pairs)

    setup.progress.stage("pairs", total)
    sample = sampled_pairs(total)
    setup.workers.map(make_exact, np.array_split(sample, 1 + len(sample) // 2000))
    if len(sample) == total:
        return found

    residuals, (first, second) = setup.workers.map(_residuals, sets), nodes_of(sample, size)
    exact = np.array([z[sample] for z, _ in found])
    rough = np.array([np.einsum("ij,ij->i", each[first], each[second]) for each in residuals])
    widths = [np.quantile(np.abs(each), 0.9, axis=1) for each in (exact, rough)]
    scales, cuts = widths[0] / widths[1], []
    for values in contrasts @ exact:
        width = np.quantile(np.abs(values), 0.9) / critical_size(0.1, None)
        needed = setup.options.screening.critical_size(values / width, None)
        cuts.append(width * min(_HIGHEST_CUT, _LOW_SPREAD * needed - _SLACK))
    always = np.union1d(sample, _neighbour_pairs(sets[0]))
    counts, step = sets[0].counts.astype(np.uint8), max(1, _CELLS_AT_ONCE // size)

    def screen(start: int) -> None:
        rows = slice(start, stop := min(start + step, size))
        above = np.arange(start, size) > np.arange(start, stop)[:, None]
        offset = start * (2 * size - start - 1) // 2
        part = slice(offset, end := offset + int(np.count_nonzero(above)))
        values = np.array(
            [
                (x[rows] * scale @ x[start:].T)[above]
                for x, scale in zip(residuals, scales, strict=True)
            ]
        )
        for (z, sizes), own in zip(found, values, strict=True):
            z[part], sizes[part] = own, (counts[rows, None] + counts[start:] + 2)[above]
        keep = np.zeros(values.shape[1], dtype=bool)
        for weights, cut in zip(contrasts, cuts, strict=True):
            keep |= np.abs(weights @ values) > cut
        keep[always[slice(*always.searchsorted([offset, end]))] - offset] = True
        make_exact(offset + np.flatnonzero(keep))
        setup.progress.step(len(keep))

    setup.workers.map(screen, range(0, size - 1, step))
    return found
