"""The course of series in time: cycles, trends and wandering, which would be mistaken for links.

Each test pools the cells, and allows for the persistence of an autoregression.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mggmfdr._choices.margins import LEVEL
from mggmfdr._inference.clusters import LEAST_CLUSTERS
from mggmfdr._kernels.moments import phase_products
from mggmfdr._prepare.design import phases_of
from mggmfdr._prepare.dummies import indicators
from mggmfdr._prepare.segments import Segments
from mggmfdr._typing import Array
from mggmfdr.labels import joined, quoted
from mggmfdr.messages import Choice

MOST_DEGREE, _STIFF = 20, 3
PERIODS = (*range(2, 61), 96, 168, 365)  # and quarters of an hour, hours and days in the calendar
_MOST_CYCLES, _PHASES_OF_A_WAVE = 3, 6
_LEAST_AGREEMENT = 0.1  # correlation between the phases' means in the two halves of a series
_CLIP = 4  # mean absolute deviations, or about three standard deviations
_MOST_CELLS = 20  # beyond which heavy tails, and not the cells, decide the noise
_LEAST_RATIO = 1.2  # of variances, below which a misfit of the autoregression could explain it
_LEAST_LENGTH, _LONGEST = 5, 256  # a longer series is averaged in as many bins
_STRETCH = 128  # rows of each bin that are read, of a very long series
_PERSISTENCE = np.linspace(-0.5, 0.98, 38)

Phases = tuple[Array, int]
"""Each row's phase in a cycle, and the number of phases."""


class Finding(NamedTuple):
    """The `degree` of a polynomial in time, and the `share` of the variance that it holds."""

    degree: int
    share: float


class Description(NamedTuple):
    """The `cycles` and the `trend` that were found, and each cell's `persistence` without them."""

    cycles: list[Hashable]
    trend: Finding | None
    persistence: Array

    def rhythm_choice(self, noun: str, known: Sequence[Hashable] = ()) -> list[Choice]:
        """Return the choice of the cycles, and of any that were `known` before."""
        if not (keys := [*known, *self.cycles]):
            return []
        parts = [f"every {x} {noun}s" if isinstance(x, int) else f"with {quoted(x)}" for x in keys]
        reason = f"The means repeat {joined(parts)}."
        return [Choice("rhythm", keys if len(keys) > 1 else keys[0], reason)]

    def diff_choice(self, noun: str) -> Choice:
        """Return the choice of differences."""
        reason = (
            f"The series wanders: successive {noun}s have a correlation of about "
            f"{self.persistence.mean():.2f}."
        )
        return Choice("diff", 1, reason)


def stretches(count: int, length: int = _STRETCH) -> Array:
    """Choose evenly spaced stretches of so many rows, if that at least halves their `count`."""
    if count <= 2 * _LONGEST * length:
        return np.arange(count)
    return (np.linspace(0, count - length, _LONGEST).astype(int)[:, None] + range(length)).ravel()


def by_period(steps: Array, longest: float) -> dict[Any, Phases]:
    """Return the periods to try, up to the `longest`."""
    return {x: phases_of(steps, x) for x in PERIODS if x <= longest}


@cache
def _curve_variances(length: int, degree: int) -> Array:
    """Return the variance of each polynomial's coefficient in AR(1) series of each persistence."""
    basis = Segments.of(np.array([length]), np.arange(length)).polynomials(degree)
    weights = np.array([np.correlate(x, x, "full")[length - 1 :] for x in basis.T])
    weights[:, 1:] *= 2
    return _PERSISTENCE[:, None] ** np.arange(length) @ weights.T


def _divides(first: Hashable, second: Hashable) -> bool:
    """Say whether two cycles are periods, of which the `second` takes the place of the `first`."""
    return isinstance(first, int) and isinstance(second, int) and second % first == 0


def _dimension(values: Array, most: int = _MOST_CELLS) -> float:
    """Return how many independent cells the columns are worth."""
    gram = values.T @ values
    noise = np.sum(gram**2) / max(np.trace(gram), 1e-150) ** 2 - 1 / len(values)
    return float(1 / np.clip(noise, 1 / min(len(gram), most), 1))


@dataclass(frozen=True, eq=False)
class Course:
    """The stacked `values` of some series, with a column for each cell.

    The mask `follows` marks the rows that come one step after the row before. A trend is material
    if it holds the share `least` of some cell's variance.
    """

    segments: Segments
    values: Array
    follows: Array
    least: float = 0.0

    @classmethod
    def of(cls, segments: Segments, values: Array, steps: Array, least: float = 0.0) -> "Course":
        """Bring residuals to one scale in every cell and series, and tame any wild ones."""
        level = segments.polynomials(0)
        values = segments.residuals(values, level)
        sizes = np.abs(values).mean(axis=0)
        values = values / np.where(sizes > 0, sizes, 1)
        sizes = segments.sums(np.abs(values)).mean(axis=1) / segments.lengths
        values /= np.where(sizes > 0, sizes, 1)[segments.owners, None]
        values = segments.residuals(values.clip(-_CLIP, _CLIP), level)
        spread = values.std(axis=0)
        values = np.ascontiguousarray(values / np.where(spread > 0, spread, 1))
        follows = (np.diff(steps, prepend=0) == 1) & (segments.positions > 0)
        return cls(segments, values, follows, least)

    def detrended(self, degree: int) -> "Course":
        """Remove from each series a polynomial of its own."""
        basis = self.segments.polynomials(degree)[:, 1:]
        return replace(self, values=self.segments.residuals(self.values, basis))

    def means(self, codes: Array) -> Array:
        """Return for each row the mean of those that have its code."""
        return (indicators([codes]).T @ self.values / np.bincount(codes).clip(1)[:, None])[codes]

    def less(self, fitted: Array) -> "Course":
        """Subtract some `fitted` values, and then the series' levels."""
        level = self.segments.polynomials(0)
        return replace(self, values=self.segments.residuals(self.values - fitted, level))

    def own_codes(self, phases: Phases) -> Array:
        """Number each phase of each series."""
        return self.segments.owners * phases[1] + phases[0]

    @cached_property
    def persistence(self) -> Array:
        """Each cell's correlation with its value one step before."""
        later = np.flatnonzero(self.follows)
        now, before = self.values[later], self.values[later - 1]
        return 2 * (now * before).sum(axis=0) / (now**2 + before**2).sum(axis=0).clip(1e-12)

    def shared_share(self, codes: Array) -> float:
        """Test by analysis of variance whether the series share a mean for each of the `codes`.

        Return the share of the variance in those means, or 0.
        """
        counts = np.bincount(codes)
        df, rest = np.count_nonzero(counts) - 1, len(codes) - len(self.segments.lengths)
        if df < 1 or rest <= 2 * df:
            return 0.0
        means = self.means(codes)
        residuals = self.less(means)
        between, within = (
            (means**2).sum(axis=0) / df,
            (residuals.values**2).sum(axis=0) / (rest - df),
        )
        between, within = (np.append(x, x.mean()) for x in (between, within.clip(1e-12)))
        squares = np.append(residuals.persistence**2, np.mean(residuals.persistence**2))
        worth = (1 - squares) / (1 + squares)
        worth[-1] *= _dimension(residuals.values)
        pvalues = special.fdtrc(
            (worth * df).clip(1), (worth * (rest - df)).clip(1), between / within
        )
        shares = (between - within) * df / len(codes)
        is_seen = (pvalues * len(pvalues) < LEVEL) & (shares > self.least)
        return float(shares[-1].clip(1e-3)) if is_seen.any() else 0.0

    def describe(
        self, known: Sequence[Phases], candidates: Mapping[Hashable, Phases], most: int
    ) -> "Description":
        """Look for cycles among the `candidates`, beside those `known`, and then for a trend.

        Its degree may be up to `most`. A first guess at it keeps it from passing for a cycle.
        """
        trend = self.trend(most)
        degree, rest = trend.degree if trend else 1, self

        def without(phases: Phases) -> "Course":
            codes = rest.own_codes(phases)
            recur = np.count_nonzero(np.diff(codes)) >= len(np.unique(codes))  # unlike runs
            left = rest
            for _ in range(2):  # since the curve at first takes a little of the cycle
                left = left.less(left.detrended(min(degree, _STIFF) if recur else 0).means(codes))
            return left

        for phases in known:
            rest = without(phases)
        # A supple curve would itself take up a cycle that recurs only a few times.
        found, length = rest._cycles(candidates, min(degree, _STIFF)), self.segments.lengths.max()
        if degree > _STIFF and not any(isinstance(x, int) and x * degree > length for x in found):
            found = rest._cycles(candidates, degree)
        for key in found:
            rest = without(candidates[key])
        trend = trend if rest is self else rest.trend(most)
        terms = trend.degree if trend else 0
        persistence = rest.detrended(terms).persistence
        # Each coefficient that is fitted lowers the correlation.
        persistence = persistence + (1 + terms) * (1 + persistence) / np.median(
            self.segments.lengths
        )
        return Description(found, trend, persistence.clip(-1, 1))

    def _cycles(self, candidates: Mapping[Hashable, Phases], degree: int) -> list[Hashable]:
        """Return the `candidates` by whose phases each series has means, beyond such a trend."""
        rest, found = self.detrended(degree), list[Hashable]()
        counts = {key: count for key, (_, count) in candidates.items()}
        while len(found) < _MOST_CYCLES and (key := rest._best_cycle(candidates)) is not None:
            rest = rest.less(rest.means(rest.own_codes(candidates[key])))
            found = [x for x in found if not _divides(x, key)]
            found.append(key)
            room = np.median(self.segments.lengths) / 2 - sum(counts[x] for x in found)
            candidates = {
                x: phases
                for x, phases in candidates.items()
                if x != key and (counts[x] <= room or _divides(key, x))
            }
        return found

    def _best_cycle(self, candidates: Mapping[Hashable, Phases]) -> Hashable:
        """Test the candidate in which the two halves of the series agree most.

        Chance gives each half a pattern too, but not the same one, whatever the spectrum.
        """
        length, segments = np.median(self.segments.lengths), self.segments
        keys = [key for key, (_, period) in candidates.items() if 2 * period <= length]
        if not keys:
            return None
        past = np.roll(self.values, 1, axis=0) * self.persistence
        first = self.values * np.sqrt(1 - self.persistence**2)
        surprises = np.where(self.follows[:, None], self.values - past, first)
        sums = np.array([phase_products(surprises, *candidates[x], segments.starts) for x in keys])
        # A single wave has more power for smooth seasons. Many series have power enough without.
        are_many = len(segments.lengths) >= LEAST_CLUSTERS
        sums[[are_many or candidates[x][1] < _PHASES_OF_A_WAVE for x in keys], 1] = 0
        best = int(np.argmax((sums[..., 0] / np.sqrt(sums[..., 3].clip(1))).max(axis=1)))
        agreements = sums[best, :, 0] / np.sqrt(sums[best, :, 1] * sums[best, :, 2]).clip(1e-12)
        if agreements.max() < _LEAST_AGREEMENT:
            return None
        phases, white = candidates[keys[best]], replace(self, values=surprises)
        cells = _dimension(surprises - white.means(self.own_codes(phases)), 3 * _MOST_CELLS)
        df = (np.array([phases[1] - 1, 2]) * cells * len(segments.lengths) - 1).clip(1e-9)
        pvalues = special.betainc(df / 2, 0.5, 1 - agreements.clip(0, 1) ** 2) / 2
        return keys[best] if pvalues.min() * 2 * len(keys) < LEVEL else None

    def trend(self, most: int) -> Finding | None:
        """Return the highest degree, up to `most`, of which each series has a term of its own."""
        course = self._binned()
        most = min(most, max(1, int(np.median(course.segments.lengths)) // 10))
        return course._highest_term(course.segments, range(most, 0, -1), most)

    def levels(self, starts: Array, tries: int) -> Finding | None:
        """Test whether the parts with these `starts`, one of some `tries`, differ in level."""
        return self._highest_term(Segments(starts, self.segments.times), range(1), tries)

    def pieces(self, count: Array | int) -> Array:
        """Number the rows by the piece that they fall in, with each series cut into `count`."""
        segments = self.segments
        counts = np.broadcast_to(count, segments.lengths.shape)
        places = segments.positions * counts[segments.owners] // segments.lengths[segments.owners]
        return (counts.cumsum() - counts)[segments.owners] + places

    def _binned(self) -> "Course":
        if self.segments.lengths.max() <= 2 * _LONGEST:
            return self
        lengths = np.minimum(self.segments.lengths, _LONGEST)
        adding, counts = indicators([bins := self.pieces(lengths)]).T, np.bincount(bins)
        segments = Segments.of(lengths, adding @ self.segments.times.astype(float) / counts)
        return replace(self, segments=segments, values=adding @ self.values / counts[:, None])

    def _highest_term(self, segments: Segments, degrees: range, tries: int) -> Finding | None:
        """Return the first of the `degrees` whose polynomial stands out in each of the `segments`.

        Persistence also favours slow curves, but all of them nearly alike. So a term is compared
        with the next few, by an F test that allows for what an AR(1) series would show.
        """
        if (
            not degrees
            or (long := segments.lengths >= max(degrees[0] + 4, _LEAST_LENGTH)).mean() < 0.5
        ):
            return None
        values = self.values[long[segments.owners]]
        segments = Segments.of(segments.lengths[long], segments.times[long[segments.owners]])
        lengths = np.sort(segments.lengths)[np.arange(1, 10, 2) * long.sum() // 10].clip(
            0, _LONGEST
        )
        n_next = int(np.clip((lengths[0] - degrees[0] - 1) // 3, 1, max(4, lengths[0] // 20)))
        basis, count = segments.polynomials(degrees[0] + n_next), len(segments.lengths)
        terms = np.array([segments.sums(curve[:, None] * values) for curve in basis.T])
        # What each segment has left, once its curves up to each degree are taken out.
        rests = (segments.sums(values**2) - (terms**2).cumsum(axis=0)).clip(0) + 1e-12
        powers = (terms**2).mean(axis=1) + 1e-12
        # Each series was centred, so the levels of its parts have one degree of freedom less.
        n_terms = count if degrees[0] else max(count - len(self.segments.lengths), 1)
        powers[0] *= count / n_terms
        for degree in degrees:
            top = degree + n_next
            term, following = powers[degree], powers[degree + 1 : top + 1].mean(axis=0)
            own_df = (segments.lengths - top - 1).clip(1)
            rest, variances = rests[top].sum(axis=0) / own_df.sum(), rests[top] / own_df[:, None]
            # Segments of unequal variance count for fewer.
            worth = variances.sum(axis=0) ** 2 / (variances**2).sum(axis=0) / count
            worth = (worth * (1 + 2 * count / own_df.sum())).clip(0, 1)
            worth = np.append(worth, worth.mean() * min(len(term), _MOST_CELLS))
            level = LEVEL / tries / np.append(np.full(len(term), len(term)), 1) / 2
            ratios = np.append(term / following, term.sum() / following.sum())
            if not (special.fdtrc(worth * n_terms, worth * count * n_next, ratios) < level).any():
                continue  # as nearly all are, before any allowance for persistence
            # The next curves' excess over the rest shows the persistence, and so the term's due.
            model = np.mean([_curve_variances(int(x), top) for x in lengths], axis=0)
            due = model[:, degree + 1 :].mean(axis=1)
            known = np.log(due * (lengths.mean() - top - 1) / (lengths.mean() - model.sum(axis=1)))
            wanted, seen = np.log(model[:, degree] / due), np.log(following / rest)
            expected = following * np.exp(np.interp(seen, known, wanted))
            slope = np.interp(seen, known, np.gradient(wanted, known)).clip(0)
            slope = np.append(slope, slope.mean())
            df = 1 / ((1 + slope) ** 2 / (count * n_next) + slope**2 / own_df.sum())
            worth[-1] *= _dimension(segments.residuals(values, basis)) / min(len(term), _MOST_CELLS)
            ratios = np.append(term / expected, term.sum() / expected.sum())
            pvalues = special.fdtrc(worth * n_terms, worth * df, ratios)
            totals = (values**2).sum(axis=0).clip(1e-12)
            shares = (term - expected) * n_terms / totals
            is_material = (np.append(shares, shares.max()) > self.least) & (ratios > _LEAST_RATIO)
            if (is_material & (pvalues < level)).any():
                fitted = powers[min(degree, 1) : degree + 1].sum() - max(degree, 1) * rest.sum()
                return Finding(degree, float(np.clip(fitted * n_terms / totals.sum(), 1e-3, 1)))
        return None


def holding(share: float) -> str:
    """Say how much of the variance something holds."""
    return f"which holds {'under 1%' if share < 0.01 else f'about {share:.0%}'} of the variance"
