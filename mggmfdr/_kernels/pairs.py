"""A pair's partial correlation given both its neighbourhoods, with and without each cluster.

The pair comes last in a Cholesky factor, whose last row then gives sinh z = L[k, k−1] / L[k, k].
A neighbour that the earlier ones explain is passed over. If one of the pair is explained, z is NaN.
"""

import numpy as np

from mggmfdr._kernels.jit import inlined, kernel, summation
from mggmfdr._typing import Array

_DEPENDENT = 1e-10  # residual variance below which the earlier nodes explain a node
_LANES = 32  # pairs that are worked on side by side, so that the innermost loops are vectorised


@inlined
def _involved(neighbours: Array, counts: Array, i: int, j: int, nodes: Array) -> int:
    """List the union of two neighbourhoods and then the pair; return how many that is."""
    size = 0
    for at in range(counts[i]):
        nodes[size] = neighbours[i, at]
        size += neighbours[i, at] != j
    known = size
    for at in range(counts[j]):
        node = neighbours[j, at]
        new = node != i
        for earlier in range(known):
            new &= nodes[earlier] != node
        nodes[size] = node
        size += new
    nodes[size], nodes[size + 1] = i, j
    return size + 2


@summation
def _dot(left: Array, right: Array, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += left[k] * right[k]
    return total


@inlined
def _eliminate(factor: Array, size: int, passable: int) -> None:
    """Factor a lower triangle in place, with reciprocals on the diagonal."""
    for a in range(size):
        row = factor[a]
        for b in range(a):
            row[b] = (row[b] - _dot(row, factor[b], b)) * factor[b, b]
        rest = row[a] - _dot(row, row, a)
        row[a] = 1 / np.sqrt(rest) if rest > _DEPENDENT else 0.0 if a < passable else np.nan


@inlined
def _factor(corr: Array, nodes: Array, size: int, passable: int, factor: Array) -> None:
    for b in range(size):
        row = corr[nodes[b]]
        for a in range(b, size):
            factor[a, b] = row[nodes[a]]
    _eliminate(factor, size, passable)


@inlined
def _solve_rows(factor: Array, source: Array, nodes: Array, size: int, out: Array) -> None:
    """Put in `out` the rows of `source` at these nodes, whitened by their factor."""
    width = out.shape[1]
    for a in range(size):
        row, given, weights = out[a], source[nodes[a]], factor[a]
        for t in range(width):
            row[t] = given[t]
        # Four terms at a time, because loading and storing the row is the bottleneck.
        for b in range(0, a - 3, 4):
            one, two, three, four = out[b], out[b + 1], out[b + 2], out[b + 3]
            w1, w2, w3, w4 = weights[b], weights[b + 1], weights[b + 2], weights[b + 3]
            for t in range(width):
                row[t] -= w1 * one[t] + w2 * two[t] + w3 * three[t] + w4 * four[t]
        for b in range(a - a % 4, a):
            one, w1 = out[b], weights[b]
            for t in range(width):
                row[t] -= w1 * one[t]
        for t in range(width):
            row[t] *= weights[a]


@kernel
def neighbour_blocks(corr: Array, neighbours: Array, counts: Array) -> Array:
    """Return for each node its correlations with its neighbours, then theirs below the diagonal."""
    most = neighbours.shape[1]
    blocks = np.zeros((len(corr), most * (most + 1) // 2 + 1))
    for node in range(len(corr)):
        for a in range(counts[node]):
            row = corr[neighbours[node, a]]
            blocks[node, a] = row[node]
            for b in range(a):
                blocks[node, most + a * (a - 1) // 2 + b] = row[neighbours[node, b]]
    return blocks


@inlined
def _gather(
    corr: Array,
    neighbours: Array,
    counts: Array,
    blocks: Array,
    loadings: Array,
    owner: Array,
    i: int,
    partners: Array,
    size: int,
    lanes: Array,
) -> None:
    """Give each partner a lane, with rows for its neighbours, for itself and for i.

    A row has the node's loadings on the neighbours of i, then its correlations with those above.
    """
    known, count, last = counts[i], len(partners), size - 2
    nodes = np.empty(count, np.uint64)
    for a in range(size):
        for g in range(count):
            j = partners[g]
            node = j if a == last else neighbours[j, a] if a < counts[j] else i
            nodes[g] = node
            # Padding, and any node that is counted already, is passed over for its zero diagonal.
            lanes[a, known + a, g] = a > last or (node != i and owner[node] != i)
            if a <= last:
                lanes[last + 1, known + a, g] = corr[i, node]
        for c in range(known):
            for g in range(count):
                lanes[a, c, g] = loadings[c, nodes[g]]
        start = 0 if a == last else neighbours.shape[1] + a * (a - 1) // 2
        for b in range(a if a <= last else 0):
            for g in range(count):
                lanes[a, known + b, g] = blocks[np.uint64(partners[g]), start + b]


@inlined
def _eliminate_lanes(lanes: Array, known: int, size: int, count: int) -> None:
    """Do as `_eliminate` does in each lane at once, where the first columns are `known` already."""
    value = np.empty(count)
    for a in range(size):
        for b in range(a + 1):
            column = known + b
            for g in range(count):
                value[g] = lanes[a, column, g]
            for c in range(0, column - 3, 4):
                for g in range(count):
                    value[g] -= (
                        lanes[a, c, g] * lanes[b, c, g]
                        + lanes[a, c + 1, g] * lanes[b, c + 1, g]
                        + lanes[a, c + 2, g] * lanes[b, c + 2, g]
                        + lanes[a, c + 3, g] * lanes[b, c + 3, g]
                    )
            for c in range(column - column % 4, column):
                for g in range(count):
                    value[g] -= lanes[a, c, g] * lanes[b, c, g]
            if b < a:
                for g in range(count):
                    lanes[a, column, g] = value[g] * lanes[b, column, g]
            else:
                fallback = 0.0 if a < size - 2 else np.nan
                for g in range(count):
                    lanes[a, column, g] = (
                        1 / np.sqrt(value[g]) if value[g] > _DEPENDENT else fallback
                    )


@kernel
def pair_estimates(
    corr: Array,
    neighbours: Array,
    counts: Array,
    blocks: Array,
    first: Array,
    second: Array,
    z: Array,
    sizes: Array,
) -> None:
    """Fill in z, and the number of nodes involved, for pairs that are sorted by their `first`.

    If a node has many partners, its neighbours are regressed out of all the nodes once, which
    leaves each pair a matrix of half the size.
    """
    length, most = len(corr), 2 * neighbours.shape[1] + 2
    nodes, factor = np.empty(most, np.int64), np.empty((most, most))
    loadings = np.empty((most // 2, length))
    lanes, owner = np.empty((most // 2 + 1, most + 1, _LANES)), np.full(length, -1)
    start = 0
    while start < len(first):
        i, stop = first[start], start
        while stop < len(first) and first[stop] == i:
            stop += 1
        # `known` counts the neighbours of i, whose columns of the factor all its pairs share.
        # `owner` is i for exactly those nodes.
        known, shared = counts[i], stop - start > length // 100
        for a in range(known):
            owner[neighbours[i, a]] = i
        if shared:
            _factor(corr, neighbours[i], known, known, factor)
            _solve_rows(factor, corr, neighbours[i], known, loadings)
        waiting, count = np.empty(stop - start, np.int64), 0
        for pair in start + np.argsort(counts[second[start:stop]]):
            j = second[pair]
            if shared and owner[j] != i:
                waiting[count], count, sizes[pair] = pair, count + 1, known + 2
                for a in range(counts[j]):
                    sizes[pair] += owner[neighbours[j, a]] != i and neighbours[j, a] != i
            else:
                sizes[pair] = size = _involved(neighbours, counts, i, j, nodes)
                _factor(corr, nodes, size, size - 2, factor)
                z[pair] = np.arcsinh(factor[size - 1, size - 2] * factor[size - 1, size - 1])
        for place in range(0, count, _LANES):
            batch = waiting[place : min(place + _LANES, count)]
            size = counts[second[batch[-1]]] + 2
            partners = second[batch]
            _gather(corr, neighbours, counts, blocks, loadings, owner, i, partners, size, lanes)
            _eliminate_lanes(lanes, known, size, len(batch))
            for lane, pair in enumerate(batch):
                row, last = size - 1, known + size - 1
                z[pair] = np.arcsinh(lanes[row, last - 1, lane] * lanes[row, last, lane])
        start = stop


@kernel
def pair_downdates(
    corr: Array,
    neighbours: Array,
    counts: Array,
    samples: Array,
    first: Array,
    second: Array,
    out: Array,
) -> None:
    """Do as `pair_leave_outs` does for small clusters, with one factorisation for each pair.

    Here every layer is full, with zeros for the clusters that have run out. Without a cluster, the
    pair's residuals e lose e (I − H)⁻¹ e′, where H is the cluster's block of the hat matrix.
    """
    clusters, most = out.shape[1], 2 * counts.max() + 2
    depth = samples.shape[1] // clusters
    nodes, factor = np.empty(most, np.int64), np.empty((most, most))
    whitened, rest = np.empty((most, samples.shape[1])), np.empty((depth + 2, depth + 2, clusters))
    layered, value = whitened.reshape((most, depth, clusters)), np.empty(clusters)
    for pair in range(len(first)):
        size = _involved(neighbours, counts, first[pair], second[pair], nodes)
        _factor(corr, nodes, size, size - 2, factor)
        _solve_rows(factor, samples, nodes, size, whitened)
        # The factor of I − H, bordered by the two residuals, ends with what is left of them.
        for a in range(depth + 2):
            for b in range(a + 1):
                for g in range(clusters):
                    value[g] = layered[size - 2 + a - depth, b, g] if b < depth <= a else a == b
                for c in range(0, size - 3 if a < depth else 0, 2):
                    for g in range(clusters):
                        value[g] -= (
                            layered[c, a, g] * layered[c, b, g]
                            + layered[c + 1, a, g] * layered[c + 1, b, g]
                        )
                if a < depth and size % 2:
                    for g in range(clusters):
                        value[g] -= layered[size - 3, a, g] * layered[size - 3, b, g]
                for c in range(b):
                    for g in range(clusters):
                        value[g] -= rest[a, c, g] * rest[b, c, g]
                if b < a:
                    for g in range(clusters):
                        rest[a, b, g] = value[g] * rest[b, b, g]
                else:
                    fallback = 0.0 if a < depth else np.nan
                    for g in range(clusters):
                        rest[a, a, g] = 1 / np.sqrt(value[g]) if value[g] > _DEPENDENT else fallback
        whole = factor[size - 1, size - 2] * factor[size - 1, size - 1]
        for g in range(clusters):
            residual = whole / rest[depth, depth, g] + rest[depth + 1, depth, g]
            out[pair, g] = residual * rest[depth + 1, depth + 1, g]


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
    """Put in ``out[k, g]`` sinh z of the pair (first[k], second[k]) without cluster g.

    Leaving out a cluster takes the products of its `samples`, a row for each node, from `corr`. The
    samples come in layers: each cluster's first, each cluster's second, and so on. Clusters are in
    order of falling size, so layer l is that of the first ``layers[l]``. Every innermost loop then
    runs over the clusters, and is vectorised.
    """
    clusters, most = out.shape[1], 2 * counts.max() + 2
    nodes, factor = np.empty(most, np.int64), np.empty((most, most, clusters))
    value, full = np.empty(clusters), 0
    for width in layers:
        full += width == clusters
    triples = full // 3
    for pair in range(len(first)):
        size = _involved(neighbours, counts, first[pair], second[pair], nodes)
        for a in range(size):
            for b in range(a + 1):
                left, right, whole = nodes[a], nodes[b], corr[nodes[b], nodes[a]]
                for g in range(clusters):
                    value[g] = whole
                # Three terms at a time, because loading and storing `value` is the bottleneck.
                offset, step = np.uint64(0), np.uint64(clusters)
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
                    for g in range(clusters):
                        value[g] -= (
                            factor[a, 3 * c, g] * factor[b, 3 * c, g]
                            + factor[a, 3 * c + 1, g] * factor[b, 3 * c + 1, g]
                            + factor[a, 3 * c + 2, g] * factor[b, 3 * c + 2, g]
                        )
                for c in range(b - b % 3, b):
                    for g in range(clusters):
                        value[g] -= factor[a, c, g] * factor[b, c, g]
                if b < a:
                    for g in range(clusters):
                        factor[a, b, g] = value[g] * factor[b, b, g]
                else:
                    fallback = 0.0 if a < size - 2 else np.nan
                    for g in range(clusters):
                        factor[a, a, g] = (
                            1 / np.sqrt(value[g]) if value[g] > _DEPENDENT else fallback
                        )
        for g in range(clusters):
            out[pair, g] = factor[size - 1, size - 2, g] * factor[size - 1, size - 1, g]
