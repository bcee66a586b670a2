"""The graphs within subjects: of each occasion, and from one occasion to a later one.

Both follow from the products of [x_t, x_t−1, ...], centred within each subject. That centring
biases the coefficients B by about 1 / T (Nickell, 1981). Centring each half of each series by
itself doubles the bias, so 2 B − B_halves is nearly free of it (Dhaene and Jochmans, 2015).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from mggmfdr._axes.problem import SINGULAR
from mggmfdr._estimators.series.products import GramProblem, Products, inverses, pair_z
from mggmfdr._estimators.series.units import Units
from mggmfdr._input.labelled import Axis
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import counted
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.cohort import Cohort, centred
from mggmfdr._prepare.covariates import covariate_columns
from mggmfdr._prepare.profile import Profile
from mggmfdr._support.memory import require_memory
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

LEAST_WITH_LAGS = 4  # occasions with a past, so that each half has something left once centred
_OWN_SLOPES, _OWN_SLOPES_WITH_LAGS = 3, 10  # occasions for each, if subjects get their own
_MOST_CROWDED = 0.85  # variables for each sample, as for a matrix's axis
_ROUNDING = 1e-8  # of a covariate's spread
_MOST_PERSISTENT = 0.99
_THREADED = 64  # variables, from which one subject is worth a thread


def kept_occasions(cohort: Cohort, lags: int) -> Array:
    """Count each subject's occasions that have a past; none, if they are too few to use."""
    counts = np.array([len(cohort.with_past(k, lags)) for k in range(len(cohort.counts))])
    kept = np.where(counts >= (LEAST_WITH_LAGS if lags else 2), counts, 0)
    if not kept.any():
        raise Refusal.TOO_FEW_OBSERVATIONS(
            "",
            "With {}, a subject needs at least {} complete occasions that each directly follow {}, "
            "and none has more than {}. Use fewer lags; or, for a long table, check {time} and "
            "{series}.",
            Advice("lags", lags),
            LEAST_WITH_LAGS,
            counted(lags, "other"),
            counts.max(),
        )
    return kept


@dataclass(frozen=True, eq=False)
class Dynamics(GramProblem):
    """The second of the products, if there are two, is that of the halves.

    With `own_slopes`, the covariates were fitted in each subject by itself.
    """

    own_slopes: bool

    def method(self, axis: Axis) -> str:
        return (
            "half-panel"
            if len(self.products) > 1
            else "least-squares"
            if len(self.axes) > 1
            else "pooled"
        )

    def z(self, *grams: Array) -> list[Array]:
        if len(self.axes) == 1:
            return [pair_z(inverses(grams[0]))]
        coefficients, residuals, precisions = self._regression(*grams)
        errors = (
            np.einsum("gjj->gj", precisions)[:, :, None] * np.einsum("gii->gi", residuals)[:, None]
        )
        # The partial correlation of x_t[i] and x_t−1[j] is u / √(1 + u²), whose z is arsinh u.
        lagged = np.arcsinh(coefficients / np.sqrt(errors))
        return [pair_z(inverses(residuals)), lagged.reshape(len(lagged), -1)]

    def _regression(self, full: Array, halves: Array | None = None) -> tuple[Array, Array, Array]:
        """Return B′, the products of its residuals, and the inverse of those of the past."""
        size = self.axes[0].size
        past, cross = full[:, size:, size:], full[:, size:, :size]
        precisions = inverses(past)
        coefficients = fitted = precisions @ cross
        residuals = full[:, :size, :size] - cross.swapaxes(1, 2) @ fitted
        if halves is not None:
            correction = fitted - inverses(halves[:, size:, size:]) @ halves[:, size:, :size]
            coefficients = fitted + correction
            residuals += correction.swapaxes(1, 2) @ past @ correction
        return coefficients, residuals, precisions

    def extras(self, axis: Axis) -> dict[str, Any]:
        if not axis.lags:
            return {}
        coefficients, residuals, _ = (each[0] for each in self._regression(*self.whole))
        spread, size = self.products[0].spread[: self.products[0].width], axis.size
        return {
            "coefficients": (coefficients * spread[:size] / spread[size:, None]).ravel(),
            "explained": (1 - np.diag(residuals) / np.diag(self.whole[0][0])[:size]).clip(0),
        }

    def remaining_bias(self, length: int) -> Array:
        """Return the bias of each lagged z, if series of one `length` followed the fitted model."""
        coefficients, residuals, _ = (each[0] for each in self._regression(*self.whole))
        size, spread = len(residuals), self.products[0].spread[: self.products[0].width]
        # The step from one occasion's [x_t, x_t−1, ...] to the next's, and what is new in it.
        step, new = (
            np.eye(len(spread), k=-size) * spread / spread[:, None],
            np.zeros_like(self.whole[0][0]),
        )
        step[:size, :-size] = coefficients.T * spread[:-size] / spread[size:]
        new[:size, :size] = residuals
        step *= min(1, _MOST_PERSISTENT / np.abs(np.linalg.eigvals(step)).max())
        covariances = [linalg.solve_discrete_lyapunov(step, new)]
        for _ in range(length - 1):
            covariances.append(step @ covariances[-1])

        def expected(count: int) -> Array:
            shared = sum((count - lag) * covariances[lag] for lag in range(count)) / count
            return ((count + 1) * covariances[0] - shared - np.transpose(shared))[None]

        halves = expected(length // 2) + expected(length - length // 2)
        return (self.z(expected(length), halves)[1] - self.z(covariances[0][None])[1])[0]


class _Pass:
    """Turns each subject into rows, whose products are added up by unit.

    A subject that is split between units cannot be centred once and for all, so its means are
    fitted as covariates.
    """

    def __init__(self, cohort: Cohort, kept: Array, lags: int, units: Units) -> None:
        self._cohort, self._lags, self._units = cohort, lags, units
        self.subjects = np.flatnonzero(kept)
        self.cuts = (1, 2) if lags and len(self.subjects) > 1 else (1,)
        self.width = cohort.data.nodes.size * (lags + 1)
        self._spread = np.hstack(
            [np.ones(0), *(each.spreads for each in cohort.timed)] * (lags + 1)
        )
        needed = (_OWN_SLOPES_WITH_LAGS if lags else _OWN_SLOPES) * len(self._spread)
        self.own_slopes = not units.split and np.median(kept[self.subjects]) >= needed > 0

    def columns(self, cuts: int) -> int:
        """Count the columns of the rows, if each series is cut into so many parts."""
        slopes = 0 if self.own_slopes else len(self._spread)
        return self.width + slopes + self._units.split * cuts * len(self.subjects)

    def of_subject(self, number: int) -> tuple[list[tuple[int, list[Array]]], int]:
        """Return the products of each unit that a subject lies in, and its own slopes' number."""
        cohort, subject, lags = self._cohort, self.subjects[number], range(self._lags + 1)
        later, values = cohort.with_past(subject, self._lags), cohort.values(subject)
        rows = [values[later - lag] for lag in lags] if self._lags else [values]
        if cohort.timed:
            covariates = covariate_columns(cohort.timed, cohort.positions(subject))
            rows.append(np.hstack([covariates[later - lag] for lag in lags]) / self._spread)
        whole, slopes = centred(np.hstack(rows) if len(rows) > 1 else rows[0]), 0
        cut_up = [[whole]]
        if len(self.cuts) > 1:
            cut_up.append([centred(whole[: len(whole) // 2]), centred(whole[len(whole) // 2 :])])
        if self.own_slopes:
            slopes = self._residuals(whole)[1]
            cut_up = [[self._residuals(part)[0] for part in parts] for parts in cut_up]
        versions = [np.vstack(parts) if len(parts) > 1 else parts[0] for parts in cut_up]
        codes = self._units.codes[subject]
        if not self._units.split:
            return [(codes, [each.T @ each for each in versions])], slopes
        for k, cuts in enumerate(self.cuts):
            parts = number * cuts + (np.arange(len(whole)) >= len(whole) // cuts)
            means = parts[:, None] == np.arange(cuts * len(self.subjects))
            versions[k] = np.hstack([versions[k], means])
        pieces = ((unit, [each[codes == unit] for each in versions]) for unit in np.unique(codes))
        return [(unit, [each.T @ each for each in own]) for unit, own in pieces], slopes

    def _residuals(self, rows: Array) -> tuple[Array, int]:
        vectors, values, _ = np.linalg.svd(rows[:, self.width :], full_matrices=False)
        basis, variables = vectors[:, values > _ROUNDING], rows[:, : self.width]
        return variables - basis @ (basis.T @ variables), basis.shape[1]


def dynamics_of(
    profile: Profile, kept: Array, lags: int, units: Units, workers: Workers
) -> Dynamics:
    """Read each subject once, and pose the problem of the graphs within subjects."""
    cohort = profile.cohort
    walk, present, nodes = _Pass(cohort, kept, lags, units), units.present(kept), cohort.data.nodes
    df = int(kept.sum()) - len(walk.subjects)
    _require_samples(
        df - len(walk.subjects) * (len(walk.cuts) - 1), walk.width, len(present), nodes, lags
    )
    require_memory(
        2 * len(present) * sum(walk.columns(cuts) ** 2 for cuts in walk.cuts),
        f"Keeping the products of {walk.width:,} variables for {len(present):,} groups",
        "Keep fewer nodes, or use fewer {lags}.",
    )
    parts = [np.zeros((len(present), *[walk.columns(cuts)] * 2)) for cuts in walk.cuts]
    each_subject = workers.stream if walk.width >= _THREADED else map
    for pieces, slopes in each_subject(walk.of_subject, range(len(walk.subjects))):
        df -= slopes
        for unit, grams in pieces:
            for stored, gram in zip(parts, grams, strict=True):
                stored[present.searchsorted(unit)] += gram

    products = [Products.of(parts[0], walk.width)]
    products += [Products.of(each, walk.width, products[0].spread) for each in parts[1:]]
    if (shared := products[0].total[walk.width :, walk.width :]).size:
        df -= int(np.linalg.matrix_rank(shared, 1e-9, True)) - units.split * len(walk.subjects)
    _require_samples(df, walk.width, len(present), nodes, lags)
    axes = [replace(nodes, key="within", graph="within-subject")]
    axes += [replace(nodes, key="lagged", graph="lagged", lags=lags)] * bool(lags)
    problem = Dynamics(
        axes,
        products,
        df,
        present,
        lambda group: units.name(cohort, kept, present[group]),
        units.block_length,
        walk.own_slopes,
    )
    _refuse_degenerate(problem, profile)
    return problem


def _require_samples(df: int, width: int, groups: int, nodes: Axis, lags: int) -> None:
    if width > _MOST_CROWDED * df * (1 - 1 / groups):
        raise Refusal.TOO_FEW_OBSERVATIONS(
            f"The graphs of {counted(nodes.size, 'node')}{f' at {lags + 1} times' * bool(lags)} "
            f"need well over {width:,} occasions, and only {max(df, 0):,} are left once the "
            "subjects' means and any covariates are fitted.",
            "Keep fewer nodes" + ", or use fewer {lags}" * bool(lags) + ". If the nodes and the "
            "occasions have changed places, say so with {time_axis}.",
        )


def _refuse_degenerate(problem: Dynamics, profile: Profile) -> None:
    nodes, cohort = problem.axes[0], profile.cohort
    left = (
        np.diag(problem.whole[0][0]) * problem.products[0].spread[: problem.products[0].width] ** 2
    )
    before = profile.squares.sum(axis=0)
    if (flat := (left.reshape(-1, nodes.size) <= 1e-10 * before).any(axis=0)).any():
        raise (Refusal.EXPLAINED if cohort.timed else Refusal.CONSTANT)(
            f"The {nodes.named(flat)} do not vary in the occasions that are used"
            + ", beyond what the covariates explain" * bool(cohort.timed)
            + ". Leave them out."
        )
    if problem.conditioning.least_eigenvalue < 100 * SINGULAR:
        inflation = problem.collinearity
        raise Refusal.COLLINEAR(
            f"Within subjects, the {nodes.named(inflation > 1e-7 * inflation.max(), 20)} are "
            "exactly collinear: one is a combination of the others"
            + ", or follows from the past" * (len(problem.axes) > 1)
            + ".",
            "Leave out any node that is computed from others. If each occasion was centred over "
            "the nodes, as by an average reference, use the data from before that; and if the "
            "nodes and the occasions have changed places, say so with {time_axis}.",
        )
