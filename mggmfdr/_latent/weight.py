"""Choosing the weight t of the blend M = t R + (1 − t) Q. This is ours.

The scores' correlations Q are steady, but leave a bias in the partial correlations. The latent
correlations R have no such bias, but are noisy, and need not be positive definite. So t is the
least weight that makes the bias harmless, within a cap that keeps the noise small.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import special

from mggmfdr._core.covariance import to_correlation
from mggmfdr._core.graph import inverses, pair_z
from mggmfdr._core.groups import JackknifeDesign, order_free_shuffle
from mggmfdr._core.multiple import DEFAULT_ALPHA, discoveries
from mggmfdr._core.pairs import matrix_of, pairs_of
from mggmfdr._estimators.precision import constrained_precision
from mggmfdr._estimators.regressions import neighbour_lists
from mggmfdr._input.labelled import Axis
from mggmfdr._kernels.leave_out import add_to_rows
from mggmfdr._latent.link import Blend, Link
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import error_context
from mggmfdr._messages.wording import Advice
from mggmfdr._typing import Array

_WEIGHTS = (np.arange(21) / 20).tolist()
_MOST_NOISE = 0.1  # that the correction may add
_LEVEL, _HARMLESS = 0.05, 1.1  # null pairs may be rejected at this level so many times too often
_POOLS, _POOLED_CELLS = (32, 256), 2**23  # the least and the most pools, and the room for them
_LEAST_VARIANCE = 0.75  # of a correlation, as a share of what independent normal samples give
_ADDED_COUNTS = 4
_STEP = 1e-4  # of the numerical derivatives


class Structure(Protocol):
    """How the graphs follow from a correlation matrix."""

    @property
    def spans(self) -> Sequence[slice]:
        """Each graph's positions among the pairs."""

    def z(self, matrices: Array) -> Array:
        """Return Fisher's z of every pair, for a stack of matrices."""

    def constrained(self, matrix: Array, edges: Array) -> Array | None:
        """Refit a matrix with z = 0 outside the mask `edges`. Return None if there is no fit."""


class Undirected:
    """The one graph of partial correlations."""

    spans: Sequence[slice] = (slice(None),)

    def z(self, matrices: Array) -> Array:
        return pair_z(inverses(matrices))

    def constrained(self, matrix: Array, edges: Array) -> Array | None:
        neighbours = neighbour_lists(np.flatnonzero(edges), len(matrix))
        precision = constrained_precision(matrix, neighbours)
        return None if precision is None else to_correlation(np.linalg.inv(precision))


@dataclass(frozen=True, eq=False)
class WeightSearch:
    """The noise and the bias of one set's blends, from `pooled` leave-outs.

    Those are the changes in Q, as each of a few hundred pools of groups is left out, scaled so that
    their squares add up to variances. `place` names the set in messages.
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
        changes: Iterator[Array],
        design: JackknifeDesign,
        information: Array | float,
        structure: Structure,
        axis: Axis,
        place: str,
    ) -> "WeightSearch":
        """Read the stream of `changes` in the `observed` correlations, as each group is left out.

        Each pair has the share `information` of what complete data would give.
        """
        size, count = len(observed), design.grouping.count
        n_pools = min(count, int(np.clip(_POOLED_CELLS // size**2, *_POOLS)))
        pools = order_free_shuffle(design.keys()) % n_pools if n_pools < count else np.arange(count)
        pooled, start = np.zeros((n_pools + 1, size * (size - 1) // 2)), 0
        for batch in changes:
            add_to_rows(batch, pools[start : start + len(batch)], pooled)
            pooled[-1] += np.einsum("gk,gk->k", batch, batch)
            start += len(batch)
        # If two rare answers were never given together, no group shows how much one such person
        # would matter. The jackknife's variance is then far too small. So it gets that of a few
        # such people (as in Agresti and Coull, 1998), up to nearly that of normal samples.
        df = design.variance_df
        share = min(_LEAST_VARIANCE, special.chdtri(df, 0.999) / df)
        floor = share * (1 - pairs_of(observed) ** 2) ** 2 * information / link.samples
        floor = np.minimum(floor, pooled[-1] + _ADDED_COUNTS * pairs_of(link.one_count) ** 2)
        inflation = np.sqrt(np.maximum(floor / pooled[-1].clip(1e-300), 1))
        blend = Blend.of(link, observed, matrix_of(inflation, size, 1.0))
        # One factor for all the pairs keeps their changes in step, so that they still cancel.
        matrices = np.array([matrix_of(x, size, 0.0) for x in pooled[:-1] / np.mean(information)])
        return cls(blend, matrices, structure, axis, place)

    def at(self, weight: float) -> Blend:
        """Return the blend of this weight."""
        return replace(self.blend, weight=weight)

    def _noise(self, weight: float) -> float:
        """Return Σ tr[(M⁻¹ ΔM)²] / q over the leave-outs, or infinity if M is not definite."""
        blend = self.at(weight)
        relative = (self.pooled * blend.gains) @ inverses(blend.matrix[None])[0]
        noise = np.einsum("gij,gji->", relative, relative) / len(blend.matrix)
        return np.inf if np.isnan(noise) else float(noise)

    @cached_property
    def cap(self) -> float:
        """The greatest weight that adds little noise."""
        limit = self._noise(0.0) + _MOST_NOISE
        count = bisect_left(_WEIGHTS, True, lo=1, key=lambda x: not self._noise(x) < limit)
        return _WEIGHTS[count - 1]

    def _errors(self, weight: float) -> Array:
        """Return the standard errors of z, to first order."""
        blend = self.at(weight)
        moved = self.structure.z(blend.matrix + _STEP * self.pooled * blend.gains)
        return np.linalg.norm(moved - self.structure.z(blend.matrix[None]), axis=0) / _STEP

    def _edges(self, weight: float, errors: Array) -> tuple[Array, Array]:
        """Return a mask of the edges at a weight with these standard `errors`, and each |z|."""
        sizes = np.abs(self.structure.z(self.at(weight).matrix[None])[0])
        pvalues, edges = 2 * special.ndtr(-sizes / errors), np.zeros(len(errors), dtype=bool)
        for span in self.structure.spans:
            edges[span][discoveries(pvalues[span], DEFAULT_ALPHA, "fdr_bh")[0]] = True
        return edges, sizes

    @cached_property
    def _pilot(self) -> "_Pilot":
        """The edges at the cap, and R refitted on those alone.

        The noise there hides some true edges, and so the bias that they cause. So the edges at half
        the cap are added, if more weight makes them larger, as it does not make false ones.
        """
        blend, errors = self.at(self.cap), self._errors(self.cap)
        edges, sizes = self._edges(self.cap, errors)
        earlier_edges, earlier_sizes = self._edges(self.cap / 2, self._errors(self.cap / 2))
        edges |= earlier_edges & (sizes >= earlier_sizes)
        fits = (self.structure.constrained(x, edges) for x in (blend.latent, blend.matrix))
        latent = next((fit for fit in fits if fit is not None), blend.matrix)
        return _Pilot(edges, latent, blend.link(latent), self._errors(0.0), errors)

    def noncentralities(self, weight: float) -> Array:
        """Return the statistics to be expected at a weight, if the pilot's graphs were true."""
        pilot = self._pilot
        z = self.structure.z((pilot.observed + weight * (pilot.latent - pilot.observed))[None])[0]
        share = weight / self.cap if self.cap else 0.0
        return z / (pilot.plain_errors + share * (pilot.errors - pilot.plain_errors))

    def _is_harmless(self, weight: float) -> bool:
        """Say whether the null pairs of every graph would be rejected about as often as nominal."""
        rates = rejection_rates(self.noncentralities(weight), _LEVEL)
        nulls = (rates[span][~self.edges[span]] for span in self.structure.spans)
        return all(len(x) and x.mean() <= _HARMLESS * _LEVEL for x in nulls)

    @property
    def edges(self) -> Array:
        """A mask of the pairs that are edges in the pilot."""
        return self._pilot.edges

    def least_harmless(self) -> float:
        """Return the least weight whose bias is harmless, or else the cap."""
        return next((x for x in _WEIGHTS if x < self.cap and self._is_harmless(x)), self.cap)

    def require_usable(self, weight: float) -> None:
        """Refuse a weight at which M is not positive definite, with or without some groups."""
        blend = self.at(weight)
        matrices = np.append(blend.matrix[None], blend.matrix + self.pooled * blend.gains, axis=0)
        if weight <= self.cap or not (failed := np.isnan(inverses(matrices)[:, 0, 0])).any():
            return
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


def choose_blends(searches: Sequence[WeightSearch], given: float | None) -> list[Blend]:
    """Return each set's blend, at one weight for all.

    Sets that are compared get the cap, since their true edges must be free of bias too.
    """
    if given is None:
        alone = len(searches) == 1
        given = searches[0].least_harmless() if alone else min(x.cap for x in searches)
    for search in searches:
        search.require_usable(given)
    return [search.at(given) for search in searches]
