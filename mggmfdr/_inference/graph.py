"""What an estimator hands to the jackknife: a graph's estimates, with and without each cluster.

Most graphs are a function of a Gram matrix X′X, which is a sum over the clusters. Leaving out a
cluster then only subtracts its share. `GramEstimator` is the one home of that calculation.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mggmfdr._inference.clusters import Clustering, JackknifeDesign
from mggmfdr._inference.records import AxisEstimate, Estimate
from mggmfdr._inference.statistics import EdgeStatistics, ScreeningLevel
from mggmfdr._input.labelled import Axis
from mggmfdr._kernels.lapack import invert_each, pair_correlations_of
from mggmfdr._kernels.leave_out import (
    cluster_products,
    rank_one_z_changes,
    woodbury_factors,
    z_changes,
)
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.messages import Refusal, naming_redundant

Pairs = Array | slice
"""Some of a graph's pairs, by their positions."""

_LEAST_SHARE = 1e-9  # of a direction's variance, that must remain without a cluster
_LARGEST_Z = 9.0  # beyond which a partial correlation is 1 to within rounding
_ILL_CONDITIONED = 1e5  # sum of the variance inflation factors, up to which refits keep 10 digits


class SingularRefitError(Exception):
    """Without one cluster, some variables are constant or collinear. Its arguments say which."""


class GraphEstimate(ABC):
    """The estimates of one graph in one group of observations.

    Attributes
    ----------
    axis : Axis
        The nodes.
    method : str
        The estimator's name.
    partial_correlation : ndarray
        The estimate for each pair.
    vif : ndarray
        Each node's variance inflation factor.
    correlations : ndarray or None
        The pairs' plain correlations, unless the partial ones determine them.
    screening : ScreeningLevel or None
        Set on a high-dimensional axis, where only the pairs that could reach it are refitted.
    latent_weight : float or None
        For a graph of latent variables, the weight that their correlations have in the estimates.
    """

    axis: Axis
    method: str
    partial_correlation: Array
    vif: Array
    correlations: Array | None = None
    screening: ScreeningLevel | None = None
    latent_weight: float | None = None

    @property
    def z(self) -> Array:
        """Fisher's z of every pair."""
        return np.arctanh(self.partial_correlation)

    @property
    @abstractmethod
    def design(self) -> JackknifeDesign:
        """The clusters to leave out."""

    @abstractmethod
    def leave_outs(self, pairs: Pairs) -> Iterator[Array]:
        """Yield each cluster's contribution to these pairs: z without the cluster, less z with it.

        Each item has shape (clusters, pairs), for a batch of consecutive clusters of the `design`.
        This stream is all that variances, contrasts and sums read.
        """

    @abstractmethod
    def model_variance(self, pairs: Pairs) -> Array | float:
        """Return the variance of z under the Gaussian model."""

    @abstractmethod
    def jackknife_factor(self, pairs: Pairs) -> Array | float:
        """Return the small-sample correction that multiplies the jackknife's variance."""

    def attenuation(self, pairs: Pairs) -> Array | float:
        """Return the share of a cluster's influence that a refit shows. It keeps some parts."""
        return 1.0

    def expected_changes(self, weights: Array) -> Array | float:
        """Return weighted sums of what the `leave_outs` would average if no cluster differed.

        `weights` has shape (sums, clusters). Only graphs of coarse variables have any such drift.
        """
        return 0.0

    def with_statistics(self, statistics: EdgeStatistics) -> AxisEstimate:
        """Return what the results keep."""
        fields = self.axis, self.method, statistics, self.vif, self.correlations
        return AxisEstimate(*fields, latent_weight=self.latent_weight)

    def refuse_refit(self, cluster: int, nodes: Array, n_redundant: int = 0) -> Exception:
        """Return the refusal for a `cluster` without which some `nodes` have no estimate.

        Leaving out the last `n_redundant` of them would help. The error has those as `redundant`.
        """
        error = Refusal.UNREFITTABLE(
            f"Without {self.design.name(cluster)}, the {self.axis.named(nodes, 20)} never vary or "
            "are exactly collinear. All that is known of them comes from there, so the jackknife "
            f"cannot tell how far it would repeat. Leave out those {self.axis.noun}s.",
            axis=self.axis.key,
        )
        vars(error)["is_plain"] = len(nodes) <= max(2, n_redundant)
        return naming_redundant(error, self.axis.labels[nodes[len(nodes) - n_redundant :]])


class SignFlip(NamedTuple):
    """How the calibration check refits the graphs of some `axes`, which share their nodes.

    `refit` takes a mask of the nodes to flip, a sign for each cluster of the `clustering`, and the
    threads. It returns the fit of each group.
    """

    axes: Sequence[Axis]
    clustering: Clustering
    refit: Callable[[Array, Array, Workers], Sequence["Fit"]]


class Fit(NamedTuple):
    """The estimates of one group of observations, before any test.

    Attributes
    ----------
    graphs : sequence of GraphEstimate
        What the jackknife tests.
    place : str
        Names the group in messages.
    describe : callable
        Given the tested graphs, checks the assumptions and returns all that the results keep.
    sign_flips : callable
        Returns the clusters whose signs the calibration check flips, and its refits.
    test_by_model : callable or None
        If there is no jackknife, tests the graphs with the variance that the model implies. The
        paper's method has no `graphs`, and does all its work here.
    """

    graphs: Sequence[GraphEstimate]
    place: str
    describe: Callable[[Sequence[AxisEstimate]], Estimate]
    sign_flips: Callable[[], tuple[Clustering, list[SignFlip]]]
    test_by_model: Callable[[], list[AxisEstimate]] | None = None


class GramEstimator(ABC):
    """Fisher's z of some pairs as a function of Gram matrices, with `totals` over the clusters.

    A subclass defines `z`, and may `transform` the matrices first. Both take stacks of matrices
    with shape (clusters, variables, variables), one stack for each of the `totals`. If there is a
    `basis`, the samples are multiplied by it before their products are taken.
    """

    basis: Array | None = None

    def __init__(self, totals: Sequence[Array]) -> None:
        self.totals = totals
        self.full_sample = self.transform(*(total[None] for total in totals))

    def transform(self, *grams: Array) -> Sequence[Array]:
        """Map the Gram matrices before they are inverted. By default they stay as they are."""
        return grams

    @abstractmethod
    def z(self, *grams: Array) -> Array:
        """Return z of the transformed matrices, with shape (clusters, pairs); NaN if singular."""

    @cached_property
    def estimate(self) -> Array:
        """Fisher's z with no cluster left out."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.z(*self.full_sample)[0]

    def without(self, clusters: range, *shares: Array) -> Array:
        """Return the change in z as each of the `clusters` loses its `shares` of the totals."""
        grams = self.transform(*map(np.subtract, self.totals, shares))
        with np.errstate(invalid="ignore", divide="ignore"):
            changes = self._changes(*grams)
        if (failed := np.isnan(changes[:, :1]).any(axis=1)).any():
            first = int(failed.argmax())
            raise SingularRefitError(clusters[first], *self._degenerate(grams[0][first]))
        return changes

    def without_samples(self, clusters: range, samples: Array, starts: Array) -> Array:
        """Do as `without` does, given the samples whose products are each cluster's share.

        `samples` has a column for each node, and cluster k has the rows ``starts[k]:starts[k +
        1]``.
        """
        return self.without(clusters, cluster_products(samples, starts))

    def _changes(self, *grams: Array) -> Array:
        """Return z less the `estimate`, with a row of NaN for a singular matrix."""
        z = self.z(*grams)
        constant = np.einsum("gii->gi", grams[0]) < _LEAST_SHARE * np.diag(self.full_sample[0][0])
        z[constant.any(axis=1) | ~(np.abs(z) < _LARGEST_Z).all(axis=1)] = np.nan
        return z - self.estimate

    def _degenerate(self, gram: Array) -> tuple[Array, int]:
        """Return the variables in the combinations that `gram` has lost all the variance of.

        Also return how many of them, from the last, are sure to be redundant.
        """
        values, vectors = linalg.eigh(gram, self.full_sample[0][0])
        lost = vectors[:, values <= max(values[0], _LEAST_SHARE)]
        weights = np.abs(self._standardised(lost.T)).max(axis=0)
        involved = np.flatnonzero(weights > 1e-3 * weights.max())
        return involved, len(involved) if len(involved) == lost.shape[1] else 1

    def _standardised(self, combinations: Array) -> Array:
        """Express rows of weights for the Gram matrix's variables as weights for z-scores."""
        return combinations * np.sqrt(np.diag(self.full_sample[0][0]))


class PartialCorrelations(GramEstimator):
    """Each pair's partial correlation given all the other nodes, from the inverse Gram matrix.

    `factor` is the lower-triangular L for which L′L is that inverse. If the nodes are nearly
    collinear, their Gram matrix would lose the digits that a refit needs. The samples must then be
    multiplied by `basis`, which is L, so that their Gram matrix is the identity.
    """

    def __init__(self, factor: Array) -> None:
        self.factor, self.precision = factor, factor.T @ factor
        self.partial_correlation = pair_correlations_of(self.precision)
        root = linalg.lapack.dtrtri(factor.T, lower=False)[0]
        gram = root.T @ root
        self._spread = np.sqrt(np.diag(gram))
        whitened = np.diag(gram) @ np.diag(self.precision) > _ILL_CONDITIONED
        self.basis = factor if whitened else None
        super().__init__([np.eye(len(factor)) if whitened else gram])

    def z(self, *grams: Array) -> Array:
        # This class computes the `_changes` directly, which keeps more digits, and derives z.
        return np.arctanh(self.partial_correlation) + self._changes(*grams)

    def without_samples(self, clusters: range, samples: Array, starts: Array) -> Array:
        if 2 * np.diff(starts).max() > samples.shape[1]:
            return super().without_samples(clusters, samples, starts)
        # With few samples X, Woodbury's identity is cheaper than an inversion: the precision
        # matrix P gains R′(I − H)⁻¹R, where R = X P, and H = X P X′ holds the leverages.
        rows = samples @ (self.precision if self.basis is None else self.factor)
        partner = rows if self.basis is None else samples
        if woodbury_factors(samples, partner, rows, starts, _LEAST_SHARE) >= 0:
            return super().without_samples(clusters, samples, starts)  # which names the nodes
        return self._low_rank_changes(rows, starts)

    def _low_rank_changes(self, rows: Array, starts: Array) -> Array:
        """Return the changes in z as the precision matrix gains each cluster's V′V."""
        if len(rows) == len(starts) - 1:
            return rank_one_z_changes(self.precision, rows, self.partial_correlation)
        precisions = cluster_products(rows, starts)
        precisions += self.precision
        return z_changes(precisions, self.partial_correlation)

    def _changes(self, *grams: Array) -> Array:
        precisions = inverses(grams[0])
        before = np.diag(self.precision) if self.basis is None else 1.0
        singular = ~(np.einsum("gii->gi", precisions) * _LEAST_SHARE < before).all(axis=1)
        if singular.any():
            return np.where(singular, np.nan, 0.0)[:, None]
        if self.basis is not None:
            precisions = self.basis.T @ precisions @ self.basis
        return self._changes_from(precisions)

    def _changes_from(self, precisions: Array) -> Array:
        """Return the changes in z, given the precision matrix without each cluster."""
        return z_changes(precisions, self.partial_correlation)

    def _standardised(self, combinations: Array) -> Array:
        weights = combinations if self.basis is None else combinations @ self.basis
        return weights * self._spread


def inverses(grams: Array) -> Array:
    """Invert a stack of Gram matrices. A singular one becomes NaN."""
    result = np.array(grams, order="C")
    invert_each(result)
    return result


def pair_z(precisions: Array) -> Array:
    """Return Fisher's z of every pair's partial correlation, for a stack of precision matrices."""
    size = precisions.shape[-1]
    return z_changes(np.ascontiguousarray(precisions), np.zeros(size * (size - 1) // 2))
