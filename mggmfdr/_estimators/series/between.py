"""The graph of the subjects' lasting levels.

A mean of a few occasions is a level plus noise, and the noise has the graph within subjects. Half
the sum of the means of a series' early and late parts has that noise, and so has half their
difference, without the level. The levels' covariance is therefore C − V, where C and V are the
covariances of the sums and of the differences. No model of the series is needed.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from mggmfdr._axes.grouping import LEAST_GROUPS
from mggmfdr._axes.pairs import pairing
from mggmfdr._estimators.series.products import GramProblem, Products, inverses, pair_z
from mggmfdr._estimators.series.units import Units
from mggmfdr._input.labelled import Axis
from mggmfdr._kernels.lapack import invert_root
from mggmfdr._messages.labels import counted, listed
from mggmfdr._prepare.cohort import Cohort
from mggmfdr._prepare.covariates import covariate_columns
from mggmfdr._prepare.design import Design
from mggmfdr._typing import Array

LEAST_OCCASIONS = 4
_MOST_CROWDED = 0.6  # nodes for each subject
_MARGIN = 0.75  # standard errors by which the levels' share of any direction stays above zero
_RELIABLE = 0.01  # level of the test that a node's levels differ at all


@dataclass(frozen=True, eq=False)
class Between(GramProblem):
    """The two products are those of the sums and of the differences, over `count` subjects."""

    count: int
    noise_df: int

    def method(self, axis: Axis) -> str:
        return "split-half"

    def z(self, *grams: Array) -> list[Array]:
        """Invert C − V along the directions that make both diagonal.

        The noise's share of each is first reduced as Fuller (1987) does for errors in variables.
        What is left is then kept above zero, smoothly, by less than its own error.
        """
        sums, differences = grams
        size, roots = sums.shape[-1], np.array(sums, order="C")
        if not all(map(invert_root, roots)):
            return [np.stack([self._or_nan(*each) for each in zip(*grams, strict=True)])]
        shares, directions = np.linalg.eigh(roots @ differences @ roots.swapaxes(1, 2))
        shares *= (self.df - size - 1) / self.noise_df
        left, margin = 1 - shares, _MARGIN * shares * np.sqrt(size / self.df)
        left = (left + np.hypot(left, 2 * margin)) / 2
        factors = directions.swapaxes(1, 2) @ roots / np.sqrt(left)[:, :, None]
        return [pair_z(factors.swapaxes(1, 2) @ factors)]

    def _or_nan(self, sums: Array, differences: Array) -> Array:
        if invert_root(sums.copy()):
            return self.z(sums[None], differences[None])[0][0]
        return np.full(pairing(self.axes[0]).count, np.nan)

    def correction(self) -> Array:
        """Return how far allowing for the noise moved each z."""
        return (self.z(*self.whole)[0] - pair_z(inverses(self.whole[0])))[0]

    @property
    def unreliable(self) -> Array:
        """Say for each node whether its levels differ no more than the noise explains."""
        sums, differences = (np.diag(each[0]) for each in self.whole)
        limit = special.fdtri(self.df, self.noise_df, 1 - _RELIABLE)
        return sums / self.df <= limit * differences / self.noise_df


def gap_for(count: Any) -> Any:
    """Return how many occasions lie between the two parts, so that those hardly depend."""
    return np.sqrt(count).astype(int) - 1


def _parts(rows: Array) -> Array:
    """Return half the sum, and half the difference, of the early and the late means."""
    early = (len(rows) - (gap := gap_for(len(rows)))) // 2
    first, second = rows[:early].mean(axis=0), rows[early + gap :].mean(axis=0)
    return np.array([first + second, first - second]) / 2


def _products(values: Array, design: Design, codes: Array, spread: Array | None) -> Products:
    basis = design.fitted(np.eye(design.rank))
    # Residuals give the same fit, and can be flipped.
    rows = np.hstack([values - basis @ (basis.T @ values), basis])
    members = np.split(rows[np.argsort(codes, kind="stable")], np.bincount(codes).cumsum()[:-1])
    return Products.of(np.array([each.T @ each for each in members]), values.shape[1], spread)


def between_subjects(cohort: Cohort) -> Array:
    """Say which subjects have enough occasions, and all their own covariates."""
    return (cohort.counts >= LEAST_OCCASIONS) & cohort.described


def between_of(cohort: Cohort, units: Units) -> Between | str:
    """Pose the problem; or say why the data cannot give this graph."""
    nodes, kept = cohort.data.nodes, between_subjects(cohort)
    subjects, size = np.flatnonzero(kept), nodes.size
    if cohort.scale:
        return "each subject was scaled by itself, which removes the levels."
    needed = int(np.ceil(max(size / _MOST_CROWDED, size + 4, LEAST_GROUPS))) + 1
    shortfall = (
        f"{counted(size, 'node')} need at least {needed} subjects with {LEAST_OCCASIONS} or more "
        f"occasions{', and one more for each covariate' * bool(cohort.own or cohort.timed)}, and "
        f"there {'is' if len(subjects) == 1 else 'are'} {len(subjects)}."
    )
    if lacking := np.count_nonzero((cohort.counts >= LEAST_OCCASIONS) & ~kept):
        shortfall += f" That leaves out {lacking:,} for missing {listed(cohort.incomplete)}."
    if len(subjects) < needed:
        return shortfall
    present, codes = np.unique(np.asarray(units.codes)[subjects], return_inverse=True)

    def rows(k: int) -> Array:
        timed = [covariate_columns(cohort.timed, cohort.positions(k))] if cohort.timed else []
        return np.hstack([cohort.values(k), *timed])

    sums, differences = np.array([_parts(rows(k)) for k in subjects.tolist()]).swapaxes(0, 1)
    levels = np.zeros(len(subjects), dtype=np.int64)
    own = covariate_columns(cohort.own, subjects)
    designs = (
        Design.of(levels, np.hstack([sums[:, size:], own])),
        Design.of(levels, differences[:, size:]),
    )
    if designs[0].df < needed - 1 or len(present) < LEAST_GROUPS:
        return shortfall
    products = [_products(sums[:, :size], designs[0], codes, None)]
    products.append(_products(differences[:, :size], designs[1], codes, products[0].spread))
    problem = Between(
        [replace(nodes, key="between", graph="between-subject")],
        products,
        designs[0].df,
        present,
        lambda group: units.name(cohort, kept, present[group]),
        None,
        len(subjects),
        designs[1].df,
    )
    if problem.unreliable.mean() > 0.5:
        return (
            "the subjects' means differ no more than the variation within subjects explains, as "
            "after centring or z-scoring each series."
        )
    if (flat := np.diag(problem.whole[0][0]) < 1e-12).any():
        return f"the {nodes.named(flat)} have the same mean in every subject."
    if problem.conditioning.singular:
        return "some nodes' means are combinations of the others'."
    return problem
