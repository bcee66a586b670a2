"""Tests for means that depend on the phase of a cycle, such as the time of day."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import quoted
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._series.stationarity.residuals import (
    Finding,
    Residuals,
    best_finding,
    describe_effect,
    pieces,
    stacked,
    sum_pvalues,
)
from mggmfdr._typing import Array

_PERIODS, _MOST_PHASES = (*range(2, 13), 24), 24
_UNITS = 48  # independent pieces, with which a sum over the root of its squares can be significant


def _rhythm(
    sample: Residuals, phases: Array, n_candidates: int
) -> tuple[Finding | None, Finding | None]:
    """Test for means by phase that the series share, and for those of each series' own.

    A series' own rhythm shows in the products of the phases' means in two adjacent pieces of it.
    """
    segments, period = sample.segments, phases.max() + 1
    count = 2 * -(-_UNITS // len(sample.series))
    count = min(count, 2 * int(np.median(segments.lengths) // (4 * period)))
    if not count:
        return None, None
    cells, size = pieces(segments, count) * period + phases, len(sample.series) * count * period
    adding = sparse.csr_array(
        (np.ones(len(cells)), (cells, np.arange(len(cells)))), (size, len(cells))
    )
    sums = (adding @ sample.values).reshape(-1, period, sample.values.shape[1])
    counts = np.bincount(cells, minlength=size).reshape(-1, period, 1)

    def centred(totals: Array) -> Array:
        """Remove each piece's mean, and with it any slow drift."""
        return totals - counts * (totals.sum(axis=1) / counts.sum(axis=1).clip(1))[:, None]

    sums = centred(sums)
    means = sums.sum(axis=0) / counts.sum(axis=0).clip(1)
    pvalues = 2 * period * sum_pvalues(sums * np.sign(means)).min(axis=0)
    shared = sample.finding(
        (means * sums.sum(axis=0)).sum(axis=0) / len(cells), pvalues, n_candidates
    )
    sums = centred(sums - counts * means)
    products = (sums[::2] * sums[1::2]).sum(axis=1)
    products = np.column_stack([products, products.mean(axis=1)])
    shares = products.sum(axis=0) / max((counts[::2] * counts[1::2]).sum(), 1)
    return shared, sample.finding(shares, sum_pvalues(products), n_candidates)


def rhythm_notes(sample: Residuals, labels: pd.Index | None) -> Iterator[Message]:
    """Yield a note on a rhythm: over the last key of time, the time of day, or a short period."""
    last = None if labels is None else labels.get_level_values(-1)
    phases: dict[Hashable, Array] = {}
    if isinstance(last, pd.DatetimeIndex) and last.hour.nunique() > 1:
        phases["hour"] = pd.factorize(last.hour // 3)[0]
    elif last is not None and isinstance(last.name, str) and last.nunique() <= _MOST_PHASES:
        phases[(last.name,)] = pd.factorize(last)[0]
    else:
        steps = stacked(sample.data.steps, sample.series, sample.stride)
        steps -= steps[sample.segments.starts[sample.segments.owners]] * (labels is not None)
        phases = {period: steps % period for period in _PERIODS}
    tested = {key: _rhythm(sample, codes, 2 * len(phases)) for key, codes in phases.items()}
    key, finding = best_finding({key: own for key, (_, own) in tested.items()})
    who = "Each subject seems to have a rhythm of their own"
    if is_shared := finding is None:
        key, finding = best_finding({key: shared for key, (shared, _) in tested.items()})
        who = "The subjects seem to share a rhythm"
    if finding is None:
        return
    if key == "hour":
        advice = "Add a column for the part of the day, and name it in {}."
        yield Note.RHYTHM(
            f"{who} over the day. {describe_effect(finding)}",
            advice,
            Advice("exog" if is_shared else "rhythm"),
        )
    elif isinstance(key, tuple):
        option = Advice("exog", f"C({key[0]})") if is_shared else Advice("rhythm", key[0])
        yield Note.RHYTHM(
            f"{who} over {quoted(key[0])}. {describe_effect(finding)}", "Pass {}.", option
        )
    else:
        cause = f"{who} that repeats every {key} occasions."
        yield Note.RHYTHM(f"{cause} {describe_effect(finding)}", "Pass {}.", Advice("rhythm", key))
