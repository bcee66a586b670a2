"""The notes under the summary. Each appears only when it applies, and says what to do."""

from collections.abc import Iterator

import numpy as np

from mggmfdr._estimators.mle import least_nobs
from mggmfdr._estimators.tuning import TAIL_SHARES, chance_loss
from mggmfdr._inference.axis import SINGULAR, Tuning
from mggmfdr._inference.procedure import AxisEstimate, Estimate
from mggmfdr._labels import counted, listed

_LARGE_CORRECTION = 3.0
_POOR_LOSS = 0.07  # tail shares off by a tenth, on average
_DENSE_SHARE = 0.15  # half of the smallest tail share that the tuning rule looks at
_FEW_EDGES = 10
_HIGH_INFLATION = 1000.0


def dependence_note(estimate: Estimate) -> list[str]:
    """Return the note on dependent observations, if it applies."""
    if estimate.suspected_inflation is None:
        return []
    return [
        "The observations look dependent or heavy-tailed: the variance of the statistics seems "
        f"{estimate.suspected_inflation:.2f} times what the tests assume, so the p-values may be "
        'too small. Use cov_type="robust".'
    ]


def notes(estimate: Estimate, edge_counts: tuple[int, int]) -> list[str]:
    """Return every note that applies."""
    axes = estimate.rows, estimate.cols
    p, q = (len(axis.labels) for axis in axes)
    mle_fits = estimate.nobs >= least_nobs(p, q) and all(
        axis.collinearity.max() < 0.01 / SINGULAR for axis in axes
    )
    found = dependence_note(estimate)
    for axis, other_size, n_edges in zip(axes, (q, p), edge_counts, strict=True):
        if axis.statistics.tuning is not None:
            found += _tuned_notes(axis, axis.statistics.tuning, n_edges, mle_fits)
        # With too few samples for its length, an axis is collinear whatever the data.
        if (estimate.nobs - 1) * other_size >= 2 * len(axis.labels):
            found += _collinearity_note(axis)
    return found


def _tuned_notes(axis: AxisEstimate, tuning: Tuning, n_edges: int, mle_fits: bool) -> Iterator[str]:
    name, pairs = axis.name, len(axis.statistics.tvalues)

    def advice(why: str) -> str:
        if mle_fits:
            return f'Use method="mle", which {why}.'
        return f'Treat the {name} graph as exploratory: these data do not allow method="mle".'

    if tuning.variance_correction >= _LARGE_CORRECTION and mle_fits:
        yield (
            f"The variance correction of the {name} statistics is large, "
            f"{tuning.variance_correction:.1f}: correlation along the other axis costs that "
            'factor in sample size. method="mle" removes it, and would have more power.'
        )
    curve = tuning.loss.min(axis=1)
    loss, by_chance = curve.min(), 6 * chance_loss(pairs)
    if n_edges > _DENSE_SHARE * pairs:
        yield (
            f"The {name} graph is dense, with {n_edges / pairs:.0%} of its pairs joined, and the "
            "method and its tuning rule take almost all pairs to be null. "
            f"{advice('needs no sparsity')}"
        )
    elif loss > _POOR_LOSS + by_chance:
        yield (
            f"The {name} statistics are far from normal in the bulk: their tail shares are off by "
            f"{np.sqrt(loss / len(TAIL_SHARES)):.0%}. See plot_calibration(). "
            f"{advice('needs no tuning')}"
        )
    edge = int(curve.argmin())
    if len(curve) > 2 and edge in (0, len(curve) - 1) and loss > _POOR_LOSS / 4 + by_chance:
        neighbour = curve[1 if edge == 0 else -2]
        if neighbour > 1.02 * loss:
            yield (
                f"The {name} graph's delta, {tuning.delta:g}, is at the edge of its grid, where "
                f"the tuning loss is still falling ({neighbour:.3g} to {loss:.3g}). Pass a grid "
                f"with {'larger' if edge == 0 else 'smaller'} values as delta."
            )
    if n_edges < _FEW_EDGES:
        yield (
            f"The {name} graph has {counted(n_edges, 'edge')}: too few discoveries for the "
            "asymptotic guarantee, and the false discovery rate can then be well above alpha. "
            f"{advice('holds with few or no edges')}"
        )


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
