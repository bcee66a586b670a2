"""Functions of the scores' Gram matrix, for the jackknife to refit."""

import numpy as np

from mggmfdr._core.covariance import to_correlation
from mggmfdr._core.graph import GramEstimator, inverses
from mggmfdr._core.pairs import pairs_of
from mggmfdr._kernels.lapack import pair_correlations_of
from mggmfdr._kernels.latent import correlation_changes
from mggmfdr._kernels.leave_out import z_changes
from mggmfdr._latent.link import Blend
from mggmfdr._typing import Array


class PlainCorrelations(GramEstimator):
    """The scores' correlations Q themselves, and not Fisher's z. Their refits choose the weight."""

    def z(self, *grams: Array) -> Array:
        return np.array([pairs_of(to_correlation(gram)) for gram in grams[0]])

    def without(self, groups: range, *shares: Array) -> Array:
        return correlation_changes(self.totals[0], np.ascontiguousarray(shares[0]))


class BlendedPartialCorrelations(GramEstimator):
    """The partial correlations of a `blend`, whose scores have the Gram matrix `total`."""

    def __init__(self, total: Array, blend: Blend) -> None:
        self._blend = blend
        self.partial_correlation = pair_correlations_of(inverses(blend.matrix[None])[0])
        super().__init__([total])

    def transform(self, *grams: Array) -> list[Array]:
        return [self._blend(grams[0])]

    def z(self, *grams: Array) -> Array:
        rho = self.partial_correlation
        return np.arctanh(rho) + z_changes(inverses(grams[0]), rho)
