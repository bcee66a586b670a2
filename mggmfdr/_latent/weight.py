"""Choosing the weight t of the blend M = t R + (1 − t) Q. This is ours.

The scores' correlations Q are steady, but leave a bias in the partial correlations. The latent
correlations R have no such bias, but are noisy, and need not be positive definite. So t is the
least weight that makes the bias harmless, within a cap that keeps the noise small.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Generic

import numpy as np
from scipy import special

from mggmfdr._compute.covariance import to_correlation
from mggmfdr._inference.clusters import JackknifeDesign, order_free_shuffle
from mggmfdr._inference.graph import inverses, pair_z
from mggmfdr._inference.multiple import discoveries
from mggmfdr._inference.pairs import pairs_of
from mggmfdr._inference.precision import constrained_precision, neighbour_lists
from mggmfdr._input.labelled import Axis
from mggmfdr._kernels.leave_out import add_to_rows
from mggmfdr._latent.link import Blend, Link
from mggmfdr._typing import Array, Result
from mggmfdr.messages import Advice, Message, Note, Refusal, error_context
from mggmfdr.options import DEFAULT_ALPHA

_WEIGHTS = (np.arange(21) / 20).tolist()
_LEVEL, _HARMLESS = 0.05, 1.1  # null pairs may be rejected at this level so many times too often
_TOLERABLE, _COSTLY = 1.6, 1.4  # the same, if the cure multiplies the standard errors by so much
_POOLS, _POOLED_CELLS = (32, 256), 2**23  # the least and the most pools, and the room for them
_LEAST_VARIANCE = 0.75  # of a correlation, as a share of what independent normal samples give
_REMEMBERED = 7  # weights, which is as many as the search for the cap tries
_ADDED_COUNTS = 4
_STEP = 1e-4  # of the numerical derivatives


@dataclass(frozen=True, eq=False)
class Structure:
    """How the graphs follow from the correlations. This is the one graph of partial correlations.

    Subclasses have other graphs. Their matrix may go on to the right, with a block for each lag.
    From few matrices, whose other axis is whitened, the pilot `overstates_bias`.
    """

    overstates_bias: bool = field(default=False, kw_only=True)

    @property
    def most_noise(self) -> float:
        """How much noise the correction may add."""
        return 0.1

    @property
    def spans(self) -> Sequence[slice]:
        """Each graph's positions among the pairs."""
        return [slice(None)]

    def covariance(self, matrix: Array, changes: Array) -> tuple[Array, Array]:
        """Return the square matrix that is inverted, or NaN; and what the `changes` do to it."""
        return matrix, changes

    def z(self, covariances: Array) -> Array:
        """Return Fisher's z of every pair, for a stack of such matrices."""
        return pair_z(inverses(covariances))

    def constrained(self, matrix: Array, edges: Array) -> Array | None:
        """Refit the correlations with z = 0 outside the mask `edges`, or return None."""
        neighbours = neighbour_lists(np.flatnonzero(edges), len(matrix))
        precision = constrained_precision(matrix, neighbours)
        return None if precision is None else to_correlation(np.linalg.inv(precision))


def _shaped_like(matrix: Array, pairs: Array, diagonal: float) -> Array:
    """Undo `pairs_of` along the last axis, for a `matrix` whose first block is symmetric."""
    result, size = np.full((*pairs.shape[:-1], *matrix.shape), diagonal), len(matrix)
    result[..., ~np.tri(size, matrix.shape[1], dtype=bool)] = pairs
    rows, columns = np.triu_indices(size, 1)
    result[..., columns, rows] = result[..., rows, columns]
    return result


def _pools(observed: Array, changes: Iterator[Array], n_pools: int) -> Array:
    """Give each cluster a random pool, whatever the order of the clusters or of the nodes."""
    # The design's keys are sums of squares, which different answers often share. So each cluster's
    # key is a weighted sum of its changes. The correlations themselves may tie, so they are not the
    # weights, but (Q + I)⁻¹Q is.
    size = len(observed)
    weights = pairs_of(np.linalg.solve(observed[:, :size] + np.eye(size), observed))
    return order_free_shuffle(np.concatenate([batch @ weights for batch in changes])) % n_pools


@dataclass(frozen=True, eq=False)
class WeightSearch:
    """The noise and the bias of one group's blends, from `pooled` leave-outs.

    Those are the changes in Q, as each of a few hundred pools of clusters is left out, scaled so
    that their squares add up to variances. `place` names the group in messages.
    """

    blend: Blend
    pooled: Array
    structure: Structure
    axis: Axis
    place: str

    @classmethod
    def of(
        cls,
        link: Link,
        observed: Array,
        changes: Callable[[], Iterator[Array]],
        design: JackknifeDesign,
        information: Array | float,
        structure: Structure,
        axis: Axis,
        place: str,
    ) -> "WeightSearch":
        """Read the stream of `changes` in the `observed` correlations, as each cluster is left out.

        Each pair has the share `information` of what complete data would give.
        """
        count = design.clustering.count
        n_pools = min(count, int(np.clip(_POOLED_CELLS // observed.size, *_POOLS)))
        pools = _pools(observed, changes(), n_pools) if n_pools < count else np.arange(count)
        pooled, start = np.zeros((n_pools + 1, len(pairs_of(observed)))), 0
        for batch in changes():
            add_to_rows(batch, pools[start : start + len(batch)], pooled)
            pooled[-1] += np.einsum("gk,gk->k", batch, batch)
            start += len(batch)
        # If two rare answers were never given together, no cluster shows how much one such person
        # would matter. The jackknife's variance is then far too small. So it gets that of a few
        # such people (as in Agresti and Coull, 1998), up to nearly that of normal samples.
        df = design.variance_df
        share = min(_LEAST_VARIANCE, special.chdtri(df, 0.999) / df)
        floor = share * (1 - pairs_of(observed) ** 2) ** 2 * information / link.samples
        floor = np.minimum(floor, pooled[-1] + _ADDED_COUNTS * pairs_of(link.one_count) ** 2)
        inflation = np.sqrt(np.maximum(floor / pooled[-1].clip(1e-300), 1))
        blend = Blend.of(link, observed, _shaped_like(observed, inflation, 1.0))
        # One factor for all the pairs keeps their changes in step, so that they still cancel.
        typical = np.mean(information) if np.size(information) else 1.0
        matrices = _shaped_like(observed, pooled[:-1] / typical, 0.0)
        return cls(blend, matrices, structure, axis, place)

    def at(self, weight: float) -> Blend:
        """Return the blend of this weight."""
        return replace(self.blend, weight=weight)

    @cached_property
    def _covariance(self) -> Callable[[float], tuple[Array, Array]]:
        """What returns the matrix M that is inverted at a weight, and its leave-outs' changes."""
        blend, pooled, structure = self.blend, self.pooled, self.structure

        @lru_cache(_REMEMBERED)
        def at(weight: float) -> tuple[Array, Array]:
            own = replace(blend, weight=weight)
            return structure.covariance(own.matrix, pooled * own.gains)

        return at

    def _noise(self, weight: float) -> float:
        """Return Σ tr[(M⁻¹ ΔM)²] / q over the leave-outs, or infinity if M is not definite."""
        matrix, changes = self._covariance(weight)
        relative = changes @ inverses(matrix[None])[0]
        noise = np.einsum("gij,gji->", relative, relative) / len(matrix)
        return np.inf if np.isnan(noise) else float(noise)

    @cached_property
    def cap(self) -> float:
        """The greatest weight that adds little noise."""
        limit = self._noise(0.0) + self.structure.most_noise
        count = bisect_left(_WEIGHTS, True, lo=1, key=lambda x: not self._noise(x) < limit)
        return _WEIGHTS[count - 1]

    def _tests(self, weight: float) -> tuple[Array, Array, Array]:
        """Return at a weight a mask of the edges, each |z|, and its first-order standard error."""
        matrix, changes = self._covariance(weight)
        z = self.structure.z(matrix[None])
        errors = np.linalg.norm(self.structure.z(matrix + _STEP * changes) - z, axis=0) / _STEP
        sizes = np.abs(z[0])
        pvalues, edges = 2 * special.ndtr(-sizes / errors), np.zeros(len(errors), dtype=bool)
        for span in self.structure.spans:
            edges[span][discoveries(pvalues[span], DEFAULT_ALPHA, "fdr_bh")[0]] = True
        return edges, sizes, errors

    @cached_property
    def _pilot(self) -> "_Pilot":
        """The edges at the cap, and R refitted on those alone.

        The noise there hides some true edges, and so the bias that they cause. So the edges at half
        the cap are added, if more weight makes them larger, as it does not make false ones.
        """
        blend, (edges, sizes, errors) = self.at(self.cap), self._tests(self.cap)
        earlier_edges, earlier_sizes, _ = self._tests(self.cap / 2)
        edges |= earlier_edges & (sizes >= earlier_sizes)
        fits = (self.structure.constrained(x, edges) for x in (blend.latent, blend.matrix))
        latent = next((fit for fit in fits if fit is not None), blend.matrix)
        return _Pilot(edges, latent, blend.link(latent), self._tests(0.0)[2], errors)

    def noncentralities(self, weight: float) -> Array:
        """Return the statistics to be expected at a weight, if the pilot's graphs were true."""
        pilot = self._pilot
        matrix = pilot.observed + weight * (pilot.latent - pilot.observed)
        z = self.structure.z(self.structure.covariance(matrix, self.pooled[:0])[0][None])[0]
        share = weight / self.cap if self.cap else 0.0
        return z / (pilot.plain_errors + share * (pilot.errors - pilot.plain_errors))

    def _is_harmless(self, weight: float, ratio: float = _HARMLESS) -> bool:
        """Say whether the null pairs of every graph would be rejected about as often as nominal."""
        rates = rejection_rates(self.noncentralities(weight), _LEVEL)
        nulls = (rates[span][~self.edges[span]] for span in self.structure.spans)
        return all(len(x) and x.mean() <= ratio * _LEVEL for x in nulls)

    @property
    def edges(self) -> Array:
        """A mask of the pairs that are edges in the pilot."""
        return self._pilot.edges

    def least_harmless(self) -> float:
        """Return the least weight whose bias is harmless, or else the cap."""
        weight = next((x for x in _WEIGHTS if x < self.cap and self._is_harmless(x)), self.cap)
        if weight and self.structure.overstates_bias and self._is_harmless(0.0, _TOLERABLE):
            cost = np.median(self._tests(weight)[2] / self._pilot.plain_errors)
            return 0.0 if cost > _COSTLY else weight
        return weight

    def require_usable(self, weight: float) -> None:
        """Refuse a weight at which M is not positive definite, with or without some clusters."""
        if weight <= self.cap:
            return
        matrix, changes = self._covariance(weight)
        matrices = np.append(matrix[None], matrix + changes, axis=0)
        if not (failed := np.isnan(inverses(matrices)[:, 0, 0])).any():
            return
        loadings = np.ones(len(matrix))
        if np.isfinite(matrix).all():
            loadings = np.abs(np.linalg.eigh(matrices[failed.argmax()])[1][:, 0])
        nodes = np.unique(np.flatnonzero(loadings > loadings.max() / 2) % self.axis.size)
        with error_context(self.place):
            raise Refusal.NOT_POSITIVE_DEFINITE(
                f"The latent correlations of the {self.axis.named(nodes)} are too noisy for a "
                f"weight of {weight:g}: their matrix is not positive definite, or hardly so. That "
                "happens with few observations, or with rare categories.",
                "Leave out {latent_weight}, or use {}.",
                Advice("latent_weight", self.cap),
                axis=self.axis.key,
            )


@dataclass(frozen=True, eq=False)
class _Pilot:
    """A mask of `edges`, and the `latent` and `observed` correlations that have only those.

    The standard errors of z are `plain_errors` at the weight 0, and `errors` at the cap.
    """

    edges: Array
    latent: Array
    observed: Array
    plain_errors: Array
    errors: Array


def rejection_rates(noncentralities: Array, level: float) -> Array:
    """Return how often two-sided normal tests at this `level` would reject."""
    critical = special.ndtri(level / 2)
    return special.ndtr(critical + noncentralities) + special.ndtr(critical - noncentralities)


@dataclass(frozen=True, eq=False)
class Scored(Generic[Result]):
    """The `search` for the weight of one group's scores, and what makes the `corrected` graphs."""

    search: WeightSearch
    corrected: Callable[[Blend], Result]


def blended(groups: Sequence[Scored[Result]], weight: float | None) -> list[tuple[Result, Blend]]:
    """Return each group's corrected graphs and its blend, at one weight for all.

    Groups that are compared get the cap, since their true edges must be free of bias too.
    """
    if weight is None:
        alone = len(groups) == 1
        weight = groups[0].search.least_harmless() if alone else min(x.search.cap for x in groups)
    for scored in groups:
        scored.search.require_usable(weight)
    return [(x.corrected(blend := x.search.at(weight)), blend) for x in groups]


# --------------------------------------------------------------------------------------------------
# The note on corrections that go very far.

_LARGE_CORRECTION = 5.0  # factor by which a node's unexplained variance shrinks


def determined_note(blend: Blend, axis: Axis) -> Iterator[Message]:
    """Yield the note on latent variables that the others nearly determine, unlike their scores."""
    squares = (x[:, : len(x)] for x in (blend.observed, blend.matrix))
    before, after = (np.diag(np.linalg.inv(x))[: axis.size] for x in squares)
    if (nodes := after > _LARGE_CORRECTION * before).any():
        yield Note.NEARLY_DETERMINED(
            f"The other nodes explain up to {1 - 1 / after[nodes].max():.0%} of the latent "
            f"{axis.named(nodes, 5)}, and far less of their scores. The edges around them then "
            "rest heavily on the latent variables being normal, and holding them fixed can join "
            "their neighbours.",
            "See whether those edges remain without these nodes, or with {}.",
            Advice("latent_weight", 0),
            axis=axis.key,
        )
