"""A pair's partial correlation given both its neighbourhoods, with and without each group.

The pair comes last in a Cholesky factor, whose last row then gives sinh z = L[k, k−1] / L[k, k].
A neighbour that the earlier ones explain is passed over. If one of the pair is explained, z is NaN.
"""

import numpy as np

from mggmfdr._kernels.jit import inlined, kernel
from mggmfdr._typing import Array

_DEPENDENT = 1e-10


@inlined
def _involved(neighbours: Array, counts: Array, i: int, j: int, nodes: Array) -> int:
    """List the union of two neighbourhoods and then the pair; return how many that is."""
    size = 0
    for at in range(counts[i]):
        nodes[size] = neighbours[i, at]
        size += neighbours[i, at] != j
    own = size
    for at in range(counts[j]):
        node = neighbours[j, at]
        new = node != i
        for earlier in range(own):
            new &= nodes[earlier] != node
        nodes[size] = node
        size += new
    nodes[size], nodes[size + 1] = i, j
    return size + 2


@kernel
def pair_estimates(
    corr: Array, neighbours: Array, counts: Array, start: int, stop: int, z: Array, sizes: Array
) -> None:
    """Fill in z, and the number of nodes involved, for i from `start` to `stop` and j > i."""
    length, most = len(corr), 2 * neighbours.shape[1] + 2
    nodes, factor = np.empty(most, np.int64), np.empty((most, most))
    # Each j meets all the i in turn, while its neighbours' correlations are in the cache.
    for j in range(start + 1, length):
        for i in range(start, min(stop, j)):
            pair = i * (2 * length - i - 1) // 2 + j - i - 1
            size = _involved(neighbours, counts, i, j, nodes)
            for a in range(size):
                node, rest = nodes[a], 1.0
                for b in range(a):
                    value = corr[nodes[b], node]
                    for c in range(b):
                        value -= factor[a, c] * factor[b, c]
                    value *= factor[b, b]  # the diagonal holds reciprocals
                    factor[a, b] = value
                    rest -= value * value
                fallback = 0.0 if a < size - 2 else np.nan
                factor[a, a] = 1 / np.sqrt(rest) if rest > _DEPENDENT else fallback
            z[pair] = np.arcsinh(factor[size - 1, size - 2] * factor[size - 1, size - 1])
            sizes[pair] = size


@kernel
def pair_leave_outs(
    corr: Array,
    neighbours: Array,
    counts: Array,
    samples: Array,
    layers: Array,
    first: Array,
    second: Array,
    out: Array,
) -> None:
    """Put in ``out[k, g]`` sinh z of the pair (first[k], second[k]) without group g.

    Leaving out a group takes the products of its `samples`, a row for each node, from `corr`. The
    samples come in layers: each group's first, each group's second, and so on. Groups are in order
    of falling size, so layer l is that of the first ``layers[l]``. Every innermost loop then runs
    over the groups, and is vectorised.
    """
    groups, most = out.shape[1], 2 * counts.max() + 2
    nodes, factor = np.empty(most, np.int64), np.empty((most, most, groups))
    value, full = np.empty(groups), 0
    for width in layers:
        full += width == groups
    triples = full // 3
    for pair in range(len(first)):
        size = _involved(neighbours, counts, first[pair], second[pair], nodes)
        for a in range(size):
            for b in range(a + 1):
                left, right, whole = nodes[a], nodes[b], corr[nodes[b], nodes[a]]
                for g in range(groups):
                    value[g] = whole
                # Three terms at a time, because loading and storing `value` is the bottleneck.
                offset, step = np.uint64(0), np.uint64(groups)
                for _ in range(triples):
                    for g in range(step):
                        one, two, three = offset + g, offset + step + g, offset + step + step + g
                        value[g] -= (
                            samples[left, one] * samples[right, one]
                            + samples[left, two] * samples[right, two]
                            + samples[left, three] * samples[right, three]
                        )
                    offset += step + step + step
                for layer in range(3 * triples, len(layers)):
                    for g in range(layers[layer]):
                        at = offset + np.uint64(g)
                        value[g] -= samples[left, at] * samples[right, at]
                    offset += np.uint64(layers[layer])
                for c in range(b // 3):
                    for g in range(groups):
                        value[g] -= (
                            factor[a, 3 * c, g] * factor[b, 3 * c, g]
                            + factor[a, 3 * c + 1, g] * factor[b, 3 * c + 1, g]
                            + factor[a, 3 * c + 2, g] * factor[b, 3 * c + 2, g]
                        )
                for c in range(b - b % 3, b):
                    for g in range(groups):
                        value[g] -= factor[a, c, g] * factor[b, c, g]
                if b < a:
                    for g in range(groups):
                        factor[a, b, g] = value[g] * factor[b, b, g]
                else:
                    fallback = 0.0 if a < size - 2 else np.nan
                    for g in range(groups):
                        factor[a, a, g] = (
                            1 / np.sqrt(value[g]) if value[g] > _DEPENDENT else fallback
                        )
        for g in range(groups):
            out[pair, g] = factor[size - 1, size - 2, g] * factor[size - 1, size - 1, g]
