"""The notes under the summary. Each appears only when it applies, and says what to do."""

from collections.abc import Iterator, Sequence

import numpy as np

from mggmfdr._estimators.mle import least_nobs
from mggmfdr._estimators.tuning import TAIL_SHARES, chance_loss
from mggmfdr._inference import constant_sum
from mggmfdr._inference.axis import SINGULAR, Tuning
from mggmfdr._inference.estimate import AxisEstimate, Estimate
from mggmfdr._labels import counted, listed
from mggmfdr._variances.own_variances import LEVEL
from mggmfdr._warnings import DependenceWarning, warn

_LARGE_CORRECTION = 3.0
_POOR_LOSS = 0.07  # tail shares off by a tenth, on average
_DENSE_SHARE = 0.15  # half of the smallest tail share that the tuning rule looks at
_FEW_EDGES = 10
_NEARLY_ALL, _LEAST_PAIRS = 0.85, 6
_SAMPLES_PER_LOG_SQUARED = 20
_HIGH_INFLATION = 1000.0


def least_samples(size: int) -> float:
    """Return the samples below which the paper's test of `size` nodes finds too many edges.

    The rule is fitted to simulations: docs/validation.md has the map.
    """
    return _SAMPLES_PER_LOG_SQUARED * float(np.log(size)) ** 2


def _advised(estimate: Estimate, doubts: list[str]) -> list[str]:
    """Make one note of all the doubts that have one cure."""
    advice = 'Use method="auto".'
    if estimate.method == "auto":
        advice = "Leave out cov_type, so that the jackknife is used."
    if estimate.separate_notes:
        return [f"{doubt} {advice}" for doubt in doubts]
    return [" ".join([*doubts, advice])] if doubts else []


def _dependence(estimate: Estimate) -> list[str]:
    doubts = []
    if estimate.ignored_groups:
        doubts.append(
            "This fit does not use groups: only the jackknife does. Dependence within them may "
            "make the p-values too small."
        )
    if estimate.suspected_inflation is not None:
        doubts.append(
            "The observations look dependent or heavy-tailed: the variance of the statistics seems "
            f"{estimate.suspected_inflation:.2f} times what the tests assume, so the p-values may "
            "be too small."
        )
    return doubts


def warn_of_dependence(estimate: Estimate, found: list[str]) -> None:
    """Raise the first of the notes `found` as a warning, if it is about dependent observations."""
    if _dependence(estimate):
        warn(found[0], DependenceWarning)


def notes(estimate: Estimate, edge_counts: tuple[int, int]) -> list[str]:
    """Return every note that applies."""
    axes = estimate.rows, estimate.cols
    p, q = (len(axis.labels) for axis in axes)
    mle_fits = estimate.df + 1 >= least_nobs(p, q) and all(
        axis.collinearity.max() < 0.01 / SINGULAR for axis in axes
    )
    doubts, others = _dependence(estimate) + _own_variances(axes), list(estimate.remarks)
    for axis, other_size, n_edges in zip(axes, (q, p), edge_counts, strict=True):
        samples = estimate.df * other_size
        if (tuning := axis.statistics.tuning) is not None:
            doubts += _tuned_doubts(axis, tuning, samples, n_edges, mle_fits)
            others += _grid_note(axis, tuning, long=len(axis.labels) > samples)
        if axis.method == "selection":
            others += _density_note(axis, n_edges)
        summed = any(constant_sum.is_described(axis.name, each) for each in estimate.remarks)
        # With too few samples for its length, an axis is collinear whatever the data.
        if samples >= 2 * len(axis.labels) and not summed:
            others += _collinearity_note(axis)
        if not (summed or estimate.separate_notes):
            others += _completeness_note(axis, n_edges)
    return _advised(estimate, doubts) + others


def _own_variances(axes: Sequence[AxisEstimate]) -> list[str]:
    rates = [
        f"null pairs of {axis.name}s about {axis.excess:.0f} times" for axis in axes if axis.excess
    ]
    if not rates:
        return []
    return [
        "Many pairs vary more between observations than the tests assume, so the p-values are too "
        f"small: in a subsample, tests at the level {LEVEL:g} would reject {' and '.join(rates)} "
        "as often as they should."
    ]


def _tuned_doubts(
    axis: AxisEstimate, tuning: Tuning, samples: int, n_edges: int, mle_fits: bool
) -> Iterator[str]:
    name, size, pairs = axis.name, len(axis.labels), len(axis.statistics.tvalues)
    if samples < least_samples(size):
        yield (
            f"The {size:,} {name}s have too few samples for this test: {samples:,}, where about "
            f"{least_samples(size):,.0f} are needed. The false discovery rate is then well above "
            "alpha."
        )
    if tuning.variance_correction >= _LARGE_CORRECTION and mle_fits:
        yield (
            f"The variance correction of the {name} statistics is large, "
            f"{tuning.variance_correction:.1f}: correlation along the other axis costs that "
            "factor in sample size, and so costs power."
        )
    loss = tuning.loss.min()
    if n_edges > _DENSE_SHARE * pairs:
        yield (
            f"The {name} graph is dense, with {n_edges / pairs:.0%} of its pairs joined, and the "
            "method and its tuning rule take almost all pairs to be null."
        )
    elif loss > _POOR_LOSS + 6 * chance_loss(pairs):
        yield (
            f"The {name} statistics are far from normal in the bulk: their tail shares are off by "
            f"{np.sqrt(loss / len(TAIL_SHARES)):.0%}. See plot_calibration()."
        )
    if n_edges < _FEW_EDGES:
        yield (
            f"The {name} graph has {counted(n_edges, 'edge')}: too few discoveries for the "
            "asymptotic guarantee, and the false discovery rate can then be well above alpha."
        )


def _density_note(axis: AxisEstimate, n_edges: int) -> list[str]:
    share = n_edges / len(axis.statistics.tvalues)
    if share <= _DENSE_SHARE:
        return []
    return [
        f"The {axis.name} graph is dense, with {share:.0%} of its pairs joined, and double "
        "selection needs a sparse one. Many edges may be indirect, as when all the nodes follow a "
        f"few common factors. Keep fewer {axis.name}s, so that each pair can be adjusted for all."
    ]


def _completeness_note(axis: AxisEstimate, n_edges: int) -> list[str]:
    rho = axis.statistics.partial_correlation
    if len(rho) < _LEAST_PAIRS:
        return []
    # What is left of a constant sum pulls every pair below zero, edge or not.
    negative = len(rho) > _LEAST_PAIRS and np.mean(rho < 0) > _NEARLY_ALL and n_edges > len(rho) / 2
    if n_edges < _NEARLY_ALL * len(rho) and not negative:
        return []
    return [
        f"The {axis.name} graph is nearly complete, with {n_edges:,} of its {len(rho):,} pairs "
        f"joined. That happens when something unmeasured drives all the {axis.name}s. It also "
        "happens when they had a constant sum, as after an average reference or as shares of a "
        "whole, even if some were then left out; the edges are then arithmetic, not findings."
    ]


def _grid_note(axis: AxisEstimate, tuning: Tuning, *, long: bool) -> list[str]:
    curve = tuning.loss.min(axis=1)
    loss, edge = curve.min(), int(curve.argmin())
    material = loss > _POOR_LOSS / 4 + 6 * chance_loss(len(axis.statistics.tvalues))
    if len(curve) <= 2 or edge not in (0, 0 if long else len(curve) - 1) or not material:
        return []
    neighbour = curve[1 if edge == 0 else -2]
    if neighbour <= 1.02 * loss:
        return []
    return [
        f"The {axis.name} graph's delta, {tuning.delta:g}, is at the edge of its grid, where the "
        f"tuning loss is still falling ({neighbour:.3g} to {loss:.3g}). Pass a grid with "
        f"{'larger' if edge == 0 else 'smaller'} values as delta."
    ]


def _collinearity_note(axis: AxisEstimate) -> list[str]:
    worst = axis.collinearity.max()
    if worst < _HIGH_INFLATION:
        return []
    involved = axis.labels[axis.collinearity >= max(_HIGH_INFLATION, 1e-7 * worst)]
    return [
        f"The {axis.name}s {listed(involved)} are nearly collinear, with variance inflation "
        f"factors up to {worst:.2g}. Their edges may only reflect that some are computed from "
        "others, and may hide other edges. Leave out any derived ones."
    ]
