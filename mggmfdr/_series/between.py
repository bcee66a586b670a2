"""The graph between subjects, which is that of their true means.

The mean of a few occasions is the subject's true mean plus noise, and the noise has the graph
within subjects. Half the sum of the means of a series' early and late parts has both. Half their
difference has the noise alone. The covariance of the true means is therefore C − V, where C and V
are the covariances of the sums and of the differences. No model of the series is needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from mggmfdr._core.graph import inverses, pair_z
from mggmfdr._core.groups import LEAST_GROUPS, Grouping
from mggmfdr._core.pairs import pairing
from mggmfdr._kernels.lapack import invert_root
from mggmfdr._messages.labels import counted, listed
from mggmfdr._prepare.covariates import covariate_columns
from mggmfdr._prepare.design import Design
from mggmfdr._series.data import SeriesData, name_group
from mggmfdr._series.grams import GroupGrams, SeriesEstimator
from mggmfdr._typing import Array

LEAST_OCCASIONS = 4
_MOST_CROWDED = 0.6  # nodes for each subject
_MARGIN = 0.75  # standard errors by which the true means' share of any direction stays above zero
_RELIABLE = 0.01  # level of the test that a node's subject means differ at all


@dataclass(eq=False)
class BetweenEstimator(SeriesEstimator):
    """The split-half estimator of the graph between subjects.

    Its Gram matrices are those of the sums, on `df` degrees of freedom, and of the differences, on
    `noise_df`.
    """

    n_subjects: int
    noise_df: int

    @property
    def method(self) -> str:
        return "split-half"

    def z(self, *grams: Array) -> Array:
        """Return Fisher's z from the inverse of C − V, in the basis that makes both diagonal.

        The eigenvalues λ of V relative to C are each direction's fraction of noise. They are scaled
        by (df − p − 1) / df, which undoes the bias of C⁻¹, as Fuller (1987) does for errors in
        variables. The fraction of signal, s = 1 − λ, becomes (s + √(s² + 4 m²)) / 2, so that it
        stays positive. The margin m is `_MARGIN` times λ √(p / df), the error of λ.
        """
        sums, differences = grams
        size, roots = sums.shape[-1], np.array(sums, order="C")
        if not all(map(invert_root, roots)):
            return np.stack(list(map(self._or_nan, *grams)))
        noise, directions = np.linalg.eigh(roots @ differences @ roots.swapaxes(1, 2))
        noise *= (self.df - size - 1) / self.noise_df
        margin = _MARGIN * noise * np.sqrt(size / self.df)
        signal = (1 - noise + np.hypot(1 - noise, 2 * margin)) / 2
        factors = directions.swapaxes(1, 2) @ roots / np.sqrt(signal)[:, :, None]
        return pair_z(factors.swapaxes(1, 2) @ factors)

    def _or_nan(self, sums: Array, differences: Array) -> Array:
        """Return z for one pair of Gram matrices, or NaN if that of the sums is singular."""
        if invert_root(sums.copy()):
            return self.z(sums[None], differences[None])[0]
        return np.full(pairing(self.axes[0]).count, np.nan)

    def correction(self) -> Array:
        """Return how far allowing for the noise moved each z."""
        return self.estimate - pair_z(inverses(self.full_sample[0]))[0]

    @property
    def unreliable(self) -> Array:
        """A mask of the nodes whose subject means differ no more than noise, by an F test."""
        sums, differences = (np.diag(gram[0]) for gram in self.full_sample)
        limit = special.fdtri(self.df, self.noise_df, 1 - _RELIABLE)
        return sums / self.df <= limit * differences / self.noise_df


def gap_for(count: Any) -> Any:
    """Return how many occasions lie between the two parts, so that those hardly depend."""
    return np.sqrt(count).astype(int) - 1


def _split_half(rows: Array) -> Array:
    """Return half the sum, and half the difference, of the early and the late means."""
    gap = gap_for(len(rows))
    early = (len(rows) - gap) // 2
    first, second = rows[:early].mean(axis=0), rows[early + gap :].mean(axis=0)
    return np.array([first + second, first - second]) / 2


def _grams(values: Sequence[Array], designs: Sequence[Design], grouping: Grouping) -> GroupGrams:
    """Return the Gram matrices of each (subjects, nodes) table of `values` with its design."""
    tables = []
    for table, design in zip(values, designs, strict=True):
        basis = design.orthonormal_matrix()
        # Residuals give the same fit as the values, and their signs can be flipped.
        tables.append(np.hstack([table - basis @ (basis.T @ table), basis]))
    return GroupGrams.of_rows(tables, grouping.codes, values[0].shape[1])


def usable_subjects(data: SeriesData) -> Array:
    """Return a mask of the subjects with enough occasions and every subject-level covariate."""
    return (data.counts >= LEAST_OCCASIONS) & data.has_covariates


def between_estimator(data: SeriesData, by_group: bool) -> BetweenEstimator | str:
    """Return the estimator, or the reason why the data cannot give this graph.

    The jackknife leaves out subjects, or if `by_group` any groups of them.
    """
    nodes, kept = data.nodes, usable_subjects(data)
    subjects, size = np.flatnonzero(kept), nodes.size
    if data.scale:
        return "each subject was scaled by itself, which removes the levels."
    needed = int(np.ceil(max(size / _MOST_CROWDED, size + 4, LEAST_GROUPS))) + 1
    extra = ", and one more for each covariate" if data.subject_level or data.time_varying else ""
    shortfall = (
        f"{counted(size, 'node')} need at least {needed} subjects with {LEAST_OCCASIONS} or more "
        f"occasions{extra}, and there {'is' if len(subjects) == 1 else 'are'} {len(subjects)}."
    )
    if lacking := np.count_nonzero((data.counts >= LEAST_OCCASIONS) & ~kept):
        shortfall += (
            f" That leaves out {lacking:,} for missing {listed(data.incomplete_covariates)}."
        )
    if len(subjects) < needed:
        return shortfall
    grouping = Grouping.labelled(subjects)
    if by_group and data.groups is not None:
        first_occasions = [data.positions(k)[0] for k in subjects.tolist()]
        grouping = Grouping.labelled(data.groups.codes[first_occasions])

    def rows(k: int) -> Array:
        covariates = [covariate.columns(data.positions(k)) for covariate in data.time_varying]
        return np.hstack([data.values(k), *covariates])

    sums, differences = np.array([_split_half(rows(k)) for k in subjects.tolist()]).swapaxes(0, 1)
    # Subject-level covariates cancel in the differences.
    levels = np.zeros(len(subjects), dtype=np.int64)
    subject_level = covariate_columns(data.subject_level, subjects)
    designs = (
        Design.of(levels, np.hstack([sums[:, size:], subject_level])),
        Design.of(levels, differences[:, size:]),
    )
    if designs[0].df < needed - 1 or grouping.count < LEAST_GROUPS:
        return shortfall
    estimator = BetweenEstimator(
        axes=[data.axis("between")],
        grams=_grams([sums[:, :size], differences[:, :size]], designs, grouping),
        df=designs[0].df,
        grouping=grouping,
        name=partial(name_group, data, subjects, grouping, False),
        n_subjects=len(subjects),
        noise_df=designs[1].df,
    )
    if estimator.unreliable.mean() > 0.5:
        return (
            "the subjects' means differ no more than the variation within subjects explains, as "
            "after centring or z-scoring each series."
        )
    if (flat := np.diag(estimator.full_sample[0][0]) < 1e-12).any():
        return f"the {nodes.named(flat)} have the same mean in every subject."
    if estimator.conditioning.singular:
        return "some nodes' means are combinations of the others'."
    return estimator
