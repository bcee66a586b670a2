"""Tests for trends, and for runs with levels of their own, by orthogonal polynomials in time."""

from collections.abc import Hashable, Iterator
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import quoted
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._series.segments import Segments
from mggmfdr._series.stationarity.residuals import (
    LEAST_RUN,
    Finding,
    Residuals,
    best_finding,
    describe_effect,
    pieces,
    sum_pvalues,
)
from mggmfdr._typing import Array

_LEAST_RATIO = 1.2  # of variances, below which a misfit of the autoregression could explain it
_MOST_PARTS = 4  # runs that an array is tried as
_PERSISTENCE = np.linspace(-0.5, 0.98, 38)
_LONGEST = 256  # length, beyond which slow curves have all but the same variance


@cache
def _curve_variances(length: int, degree: int) -> Array:
    """Return the variance of each polynomial's coefficient in AR(1) series of each persistence."""
    basis = Segments.of(np.array([length]), np.arange(length)).polynomials(degree)
    weights = np.array([np.correlate(x, x, "full")[length - 1 :] for x in basis.T])
    weights[:, 1:] *= 2
    return _PERSISTENCE[:, None] ** np.arange(length) @ weights.T


def _leading_direction(values: Array, segments: Segments, curves: Array, halves: Array) -> Array:
    """Combine the nodes so as to show most of the first of the `curves`, beside the others.

    Each of the two `halves` of the segments gets the weights that the other half suggests.
    """
    combined = np.empty(len(values))
    coefficients = [segments.sums(curve[:, None] * values) for curve in curves.T]
    for half in (halves, ~halves):
        first, *rest = (x[~half].T @ x[~half] for x in coefficients)
        rows = half[segments.owners]
        combined[rows] = values[rows] @ np.linalg.eigh(first - np.mean(rest, axis=0))[1][:, -1]
    return combined / max(combined.std(), 1e-300)


def _own_curves(
    sample: Residuals, segments: Segments, degree: int, n_candidates: int = 1
) -> Finding | None:
    """Test whether each segment has a polynomial term of this `degree`; with 0, a level of its own.

    Persistence also favours slow curves, but all of them nearly alike. So the term is compared
    with the next few, by an F test that allows for what an AR(1) series would show.
    """
    if (long := segments.lengths >= degree + 4).mean() < 0.5:
        return None
    rows, halves = (
        long[segments.owners],
        sample.segments.owners[segments.starts[:-1][long]] % 2 == 0,
    )
    values, segments = (
        sample.values[rows],
        Segments.of(segments.lengths[long], segments.times[rows]),
    )
    lengths = np.quantile(segments.lengths, np.linspace(0.1, 0.9, 5)).astype(int).clip(0, _LONGEST)
    n_next = int(np.clip((lengths[0] - degree - 1) // 3, 1, 4))
    basis = segments.polynomials(degree + n_next)
    values = np.column_stack(
        [values, _leading_direction(values, segments, basis[:, degree:], halves)]
    )
    powers = np.array([segments.sums(curve[:, None] * values) ** 2 for curve in basis.T])
    totals, count = segments.sums(values**2), len(segments.lengths)
    # Each series was centred, so its levels have one degree of freedom less than their number.
    n_terms = count if degree else max(count - len(sample.series), 1)
    term, following = powers[degree].sum(axis=0) / n_terms, powers[degree + 1 :].mean(axis=(0, 1))
    n_rest = (segments.lengths - basis.shape[1]).clip(0).sum()
    rests = (totals - powers.sum(axis=0)).clip(0) + 1e-12
    following, rest = following + 1e-12, rests.sum(axis=0) / n_rest

    # The next curves' excess over the rest shows the persistence, and so the term's due excess.
    model = np.mean([_curve_variances(int(x), degree + n_next) for x in lengths], axis=0)
    due = model[:, degree + 1 :].mean(axis=1)
    due_rest = (lengths.mean() - model.sum(axis=1)) / (lengths.mean() - basis.shape[1])
    known, wanted, seen = (
        np.log(due / due_rest),
        np.log(model[:, degree] / due),
        np.log(following / rest),
    )
    expected = following * np.exp(np.interp(seen, known, wanted))
    slope = np.interp(seen, known, np.gradient(wanted, known)).clip(0)

    # Segments of unequal variance count for fewer, and the two halves of the direction for one.
    variances = rests / (segments.lengths - basis.shape[1]).clip(1)[:, None]
    noise = 1 + 2 * count / n_rest
    worth = (noise * variances.sum(axis=0) ** 2 / (variances**2).sum(axis=0) / count).clip(0, 1)
    worth[-1] /= 2
    df = 1 / ((1 + slope) ** 2 / (count * n_next) + slope**2 / n_rest)
    pvalues = special.fdtrc(worth * n_terms, worth * df, term / expected)
    pvalues[term < _LEAST_RATIO * expected] = 1
    return sample.finding((term - expected) * n_terms / len(values), pvalues, n_candidates)


def _shared_curve(sample: Residuals, degree: int) -> Finding | None:
    """Test whether the series share a polynomial term of this `degree`."""
    terms = sample.segments.sums(sample.segments.polynomials(degree)[:, -1:] * sample.values)
    shares = terms.sum(axis=0) ** 2 / len(terms) / len(sample.values)
    return sample.finding(shares, 2 * sum_pvalues(terms * np.sign(terms.sum(axis=0))), 2)


def level_notes(sample: Residuals, labels: pd.Index | None) -> Iterator[Message]:
    """Yield a note on trends, or else on runs with levels of their own."""
    segments, degree = sample.segments, sample.data.trend + 1
    findings = dict[Hashable, Finding | None]()
    findings["shared"], findings["own"] = (
        _shared_curve(sample, degree),
        _own_curves(sample, segments, degree),
    )
    findings["curved"] = _shared_curve(sample, degree + 1)
    runs: dict[Hashable, Array] = {
        count: pieces(segments, count) for count in range(2, _MOST_PARTS + 1)
    }
    if isinstance(labels, pd.MultiIndex):
        runs = {(labels.names[0],): segments.owners * len(labels) + labels.codes[0]}
    for key, codes in runs.items():
        starts = np.flatnonzero(np.diff(codes, prepend=-1, append=-1))
        if len(segments.starts) < len(starts) <= len(codes) / LEAST_RUN + 1:
            findings[key] = _own_curves(sample, Segments(starts, segments.times), 0, len(runs))
    kind, finding = best_finding(findings)
    if finding is None:
        return
    if isinstance(kind, tuple):
        cause = f"A subject's level seems to shift from one {quoted(kind[0])} to another."
        yield Note.RUNS(
            f"{cause} {describe_effect(finding)}",
            "To give each a level of its own, pass {}.",
            Advice("runs", kind[0]),
        )
    elif isinstance(kind, int):
        yield Note.RUNS(
            f"The series seem to consist of {kind} parts at different levels. "
            + describe_effect(finding),
            "If several runs were joined, pass each as a series of its own, and say whose they "
            "are with {subjects}.",
        )
    else:
        cause = "The subjects seem to drift, each at their own pace."
        if kind != "own":
            cause = "The subjects seem to share a trend over time."
        advice = "Pass {}. If the series join several runs, separate those first."
        yield Note.TREND(
            f"{cause} {describe_effect(finding)}",
            advice,
            Advice("trend", degree + (kind == "curved")),
        )
