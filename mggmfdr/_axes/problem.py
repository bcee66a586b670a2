"""The problem of one axis, given the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mggmfdr._axes.matrices import inverse_cholesky, to_correlation
from mggmfdr._input.labelled import Axis
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._typing import Array

SINGULAR = 1e-13  # an eigenvalue of a correlation matrix below this is rounding error
_COPY = 1e-9  # distance of a correlation from 1


@dataclass(frozen=True, eq=False)
class Conditioning:
    """How close a correlation matrix is to singular.

    `inflation` holds each node's variance inflation factor, 1 / (1 − R²) on all the others.
    """

    inflation: Array
    least_eigenvalue: float

    @classmethod
    def of(cls, corr: Array) -> "Conditioning":
        """Measure `corr`; the eigenvalue is an estimate, good to a small factor."""
        try:
            root = inverse_cholesky(corr)
        except linalg.LinAlgError:
            values, vectors = linalg.eigh(corr, check_finite=False)
            root = (vectors / np.sqrt(np.maximum(values, np.finfo(float).eps))).T
        inflation = np.einsum("ij,ij->j", root, root)
        vector = np.sqrt(inflation) * np.cos(np.arange(len(corr)) ** 2)
        vector[inflation.argmax()] += np.sqrt(inflation.max()) * 2
        for _ in range(8):
            vector = root.T @ (root @ (vector / np.linalg.norm(vector)))
        return cls(inflation, 1 / max(float(np.linalg.norm(vector)), inflation.max()))

    @classmethod
    def of_long(cls, size: int) -> "Conditioning":
        """Describe an axis with more nodes than samples, which is singular whatever the data."""
        return cls(np.full(size, 1 / np.finfo(float).eps), float(np.finfo(float).eps))

    @property
    def singular(self) -> bool:
        """Whether some node is a combination of others to within rounding."""
        return self.least_eigenvalue < SINGULAR


@dataclass(frozen=True, eq=False)
class AxisProblem:
    """All that the statistics of the axis at `index` depend on.

    Each observation holds `other_size` samples of it. `df` is m, which is n − 1 in the paper.
    """

    index: int
    axis: Axis
    corr: Array
    conditioning: Conditioning
    other_size: int
    df: int

    @classmethod
    def of(cls, data: Prepared, index: int, cov: Array) -> "AxisProblem":
        """Pose the problem of one axis, given its Gram matrix."""
        corr, other_size = to_correlation(cov), data.others(index)
        long = len(corr) > data.df * other_size
        conditioning = Conditioning.of_long(len(corr)) if long else Conditioning.of(corr)
        return cls(index, data.axes[index], corr, conditioning, other_size, data.df)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.corr)

    @property
    def samples(self) -> int:
        """N: m times the cells of the other axes."""
        return self.df * self.other_size


def longest(sizes: Sequence[int]) -> int:
    """Return the index of the longest axis; of equals, the last."""
    return max(range(len(sizes)), key=lambda index: (sizes[index], index))


def refuse_copies(axis: Axis, corr: Array) -> None:
    """Refuse an axis on which some nodes are copies of earlier ones."""
    alike = ((node, np.abs(corr[node, :node]) > 1 - _COPY) for node in range(len(corr)))
    pairs = np.array([(marks.argmax(), node) for node, marks in alike if marks.any()])
    if len(pairs):
        raise Refusal.COLLINEAR(
            f"The {axis.named(np.unique(pairs), 20)} are exactly collinear: {len(pairs):,} of them "
            f"{'is a copy' if len(pairs) == 1 else 'are copies'} of another, up to unit and "
            "offset, so they have no partial correlations.",
            "Leave out the copies, as {} does.",
            Advice("drop_redundant", True),
            axis=axis.key,
        )
