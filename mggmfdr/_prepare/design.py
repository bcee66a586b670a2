"""The linear model of the cells' means, and the residuals from it.

The categorical covariate with the most levels is handled as a mean for each level, and not as
dummies, so that a mean for each of thousands of subjects costs little. Without one, all the
observations share one level, which is the intercept.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from mggmfdr._compute.scaling import Moments, cell_moments
from mggmfdr._compute.stack import KeyedSums, LocalStack, Stack, Sums
from mggmfdr._input.values import is_number
from mggmfdr._prepare.dummies import DummyBasis, indicators
from mggmfdr._prepare.spelling import warn_of_spelling
from mggmfdr._support import checks
from mggmfdr._support.memory import require_memory
from mggmfdr._support.threads import Workers
from mggmfdr._typing import NUMERIC, Array
from mggmfdr.labels import as_list, counted, label_text, listed, quoted
from mggmfdr.messages import Advice, Refusal, Term
from mggmfdr.options import MOST_DUMMIES, MOST_PERIOD

_REDUNDANT = 1e-9  # share of a covariate's spread that the others must leave unexplained
_ROWS_AT_ONCE = 2**18  # entries of the basis
_EXPLAINED = 1e-12  # size of a residual, beside its cell's, that is the rounding error of the fit


@dataclass(frozen=True, eq=False)
class Design:
    """A design matrix, held as each observation's level and an orthonormal `basis`.

    The basis has shape (n, k). It spans the other covariates, once centred within the levels. It
    is an array, or with very many dummies a `DummyBasis`.
    """

    levels: Array
    basis: Any

    @classmethod
    def of(cls, levels: Array, columns: Array) -> "Design":
        """Build it from `levels`, numbered from 0 with none unused, and (n, k) `columns`."""
        centred = columns - columns.mean(axis=0)
        spread = np.linalg.norm(centred, axis=0)
        varies = spread > 1e-14 * np.linalg.norm(columns, axis=0)
        if not varies.any():
            return cls(levels, np.empty((len(levels), 0)))
        within = _centre_within(levels, centred[:, varies] / spread[varies])
        vectors, values, _ = linalg.svd(within, full_matrices=False)
        # The vectors of small singular values have lost some of their orthogonality to the levels.
        return cls(levels, np.linalg.qr(_centre_within(levels, vectors[:, values > _REDUNDANT]))[0])

    @classmethod
    def crossed(cls, levels: Array, dummies: sparse.csr_array, columns: Array) -> "Design":
        """Do the same with sparse `dummies` beside the `columns`."""
        basis, rest = DummyBasis.of(levels, dummies), cls.of(levels, columns).basis
        if rest.size:
            vectors, values, _ = linalg.svd(rest - basis @ (basis.T @ rest), full_matrices=False)
            rest = vectors[:, values > 100 * _REDUNDANT]  # the dummies' basis has fewer digits
        return cls(levels, basis.beside(rest))

    def rows(self, positions: Array) -> Array:
        """Return the rows of the basis at `positions`, which may have any shape."""
        return np.asarray(self.basis[positions.ravel()]).reshape(
            *positions.shape, self.basis.shape[1]
        )

    def batches(self, positions: Array) -> list[Array]:
        """Split `positions` along their first axis, so that their `rows` take little memory."""
        count = -(-positions.size * max(self.basis.shape[1], 1) // _ROWS_AT_ONCE)
        return np.array_split(positions, min(count, len(positions)))

    @classmethod
    def intercept(cls, nobs: int) -> "Design":
        """Return the model of one mean for all."""
        return cls(np.zeros(nobs, dtype=np.uint8), np.empty((nobs, 0)))

    @cached_property
    def counts(self) -> Array:
        """The number of observations at each level."""
        return np.bincount(self.levels)

    @property
    def rank(self) -> int:
        """The number of coefficients of each cell, the intercept included."""
        return len(self.counts) + self.basis.shape[1]

    @property
    def df(self) -> int:
        """The residual degrees of freedom, m: the observations less the coefficients."""
        return len(self.levels) - self.rank

    def hat(self, first: Array, second: Array) -> Array:
        """Return the rows `first` and columns `second` of the hat matrix, less 1 / n."""
        levels = self.levels[first, None]
        shared = (levels == self.levels[second]) / self.counts[levels]
        return shared + self.rows(first) @ self.rows(second).T - 1 / len(self.levels)

    def leverages(self) -> Array:
        """Return the diagonal of `hat`."""
        rows = map(self.rows, self.batches(np.arange(len(self.levels))))
        squares = np.concatenate([np.einsum("ij,ij->i", x, x) for x in rows])
        return 1 / self.counts[self.levels] + squares - 1 / len(self.levels)

    def level_means(self, values: Array) -> Array:
        """Average an array over the observations of each level."""
        means = indicators([self.levels]).T @ values.reshape(len(values), -1) / self.counts[:, None]
        return means.reshape(-1, *values.shape[1:])

    def coefficients(self, values: Array) -> Array:
        """Return the (rank, ...) coefficients of (n, ...) `values` in an orthonormal basis."""
        means = self.level_means(values).T * np.sqrt(self.counts)
        slopes = self.basis.T @ values.reshape(len(values), -1)
        return np.concatenate([means.T, slopes.reshape(len(slopes), *values.shape[1:])])

    def fitted(self, coefficients: Array) -> Array:
        """Return the (n, ...) fitted values for such `coefficients`."""
        means, slopes = np.split(coefficients, [len(self.counts)])
        fitted = (means.T / np.sqrt(self.counts)).T[self.levels]
        if len(slopes):
            fitted += (self.basis @ slopes.reshape(len(slopes), -1)).reshape(fitted.shape)
        return fitted

    def orthonormal_matrix(self) -> Array:
        """Return that basis as a matrix of shape (n, rank)."""
        return self.fitted(np.eye(self.rank))

    def residuals(self, stack: Stack, origin: Array, workers: Workers) -> Stack:
        """Fit every cell, measured from `origin`, and subtract the fit as the cells are read."""
        require_memory(
            2 * self.rank * origin.size,
            f"Fitting {self.rank:,} coefficients to each cell",
            "Use fewer covariates, or categories with fewer levels.",
        )
        sums, slopes = stack.reduce(partial(_sums_of_part, self, origin), workers)
        means = sums.stacked()
        means /= self.counts[:, None]
        return stack.edited(partial(_subtract, self, origin, means, slopes))


def conjugate_gradients(
    product: Callable[[Array], Array], residual: Array, floor: Array, most_steps: int
) -> Array:
    """Solve ``product(x) = residual`` for all the columns at once. The matrix may be singular.

    A column is done once the squares of its residual add up to less than its `floor`.
    """
    solution, direction, norms = np.zeros_like(residual), residual, (residual**2).sum(axis=0)
    for _ in range(most_steps):
        if not (active := norms > floor).any():
            break
        image = product(direction)
        curvature = (direction * image).sum(axis=0)
        active &= curvature > 1e-9 * (direction**2).sum(axis=0)
        step = np.divide(norms, curvature, out=np.zeros_like(norms), where=active)
        solution, residual = solution + step * direction, (residual - step * image) * active
        before, norms = norms, (residual**2).sum(axis=0)
        direction = residual + direction * norms / np.where(active, before, np.inf)
    return solution


def _centre_within(levels: Array, columns: Array) -> Array:
    return columns - (indicators([levels]).T @ columns / np.bincount(levels)[:, None])[levels]


def _sums_of_part(design: Design, origin: Array, part: LocalStack) -> Sums:
    sums, slopes = KeyedSums(), np.zeros((design.basis.shape[1], origin.size))
    for piece in part.parts():
        block = (piece.read() - origin).reshape(piece.shape[0], -1)
        present, levels = np.unique(design.levels[piece.numbers], return_inverse=True)
        sums += dict(zip(present.tolist(), indicators([levels]).T @ block, strict=True))
        slopes += design.basis[piece.numbers].T @ block
    return sums, slopes


def _subtract(
    design: Design, origin: Array, means: Array, slopes: Array, block: Array, numbers: Array
) -> Array:
    residuals = block - origin
    if len(means) > 1:
        residuals -= means[design.levels[numbers]].reshape(block.shape)
    else:
        residuals -= means.reshape(origin.shape)
    if len(slopes):
        residuals -= (design.basis[numbers] @ slopes).reshape(block.shape)
    return residuals


def adjusted(
    stack: Stack, design: Design, before: Moments, workers: Workers
) -> tuple[Stack, Moments]:
    """Return the residuals from the covariates, and their moments on m degrees of freedom."""
    if design.rank == 1:
        return stack, before
    stack = design.residuals(stack, before.mean, workers)
    after = cell_moments(stack, workers)
    rounding = _EXPLAINED * np.sqrt(before.variance) + 4 * np.finfo(float).eps * np.abs(before.mean)
    varies = (np.sqrt(np.maximum(after.variance, 0)) > rounding) & (before.variance > 0)
    variance = after.variance * (varies * (stack.shape[0] - 1) / design.df)
    return stack, after._replace(variance=variance)


# --------------------------------------------------------------------------------------------------
# The option `exog`: from the user's covariates to a design.

_DENSE_DUMMIES = 40  # up to which they are held as a plain array
_MOST_PHASES, _PARTS_OF_A_CYCLE = 168, 24  # a week has that many hours
_TIMES = ("datetime", "datetime64", "date", "timedelta", "timedelta64", "period")


@dataclass(frozen=True, eq=False)
class Covariate:
    """A number for each observation; or, if `categorical`, the code of its level."""

    name: str
    values: Array
    categorical: bool

    @cached_property
    def level_count(self) -> int:
        """The number of levels of a categorical."""
        return int(self.values.max()) + 1

    @cached_property
    def spreads(self) -> Array:
        """The standard deviation of its column, or 1 for each dummy."""
        if self.categorical:
            return np.ones(self.level_count - 1)
        return np.array([self.values[np.isfinite(self.values)].std() or 1.0])

    def columns(self, positions: Array) -> Array:
        """Return its column at `positions`, or else a dummy for each level but the first."""
        values = self.values[positions, None]
        return values == np.arange(1, self.level_count) if self.categorical else values

    def describe(self, used: Array) -> str:
        """Return its name for a summary, with the number of levels among the rows `used`."""
        levels = counted(len(np.unique(self.values[used])), "level")
        return f"{self.name} ({levels})" if self.categorical else self.name


def covariates_of(table: pd.DataFrame, obs: pd.Index, used: Array) -> list[Covariate]:
    """Convert each column of `table` to a `Covariate`. Only the rows `used` need values."""
    unnamed = isinstance(table.columns, pd.RangeIndex)
    return [
        _covariate(f"x{k + 1}" if unnamed else label_text(name), column, obs, used)
        for k, (name, column) in enumerate(table.items())
    ]


def _covariate(name: str, column: pd.Series, obs: pd.Index, used: Array) -> Covariate:
    numbers = _numbers(name, column)
    bad = column.isna().to_numpy() if numbers is None else ~np.isfinite(numbers)
    if len(absent := used[bad[used]]):
        kind, hint = "infinite", ""
        if pd.isna(column.iloc[absent[0]]):
            kind, hint = "missing", ", as {missing:drop} does"
        raise Refusal.MISSING_TRAIT(
            f"The covariate {quoted(name)} is {kind} for {counted(len(absent), 'observation')}: "
            f"{listed(obs[absent], most=4)}.",
            f"Fill it in, or leave out those observations{hint}.",
        )
    if numbers is not None:
        return Covariate(name, numbers, False)
    try:
        codes, levels = pd.factorize(column)
    except TypeError:
        raise Refusal.WRONG_TYPE(
            f"The covariate {quoted(name)} must hold numbers or text."
        ) from None
    warn_of_spelling(f"The covariate {quoted(name)}", levels)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        _refuse_numbers_as_text(name, levels)
    return Covariate(name, codes, True)


def _numbers(name: str, column: pd.Series) -> Array | None:
    """Return a column of numbers or times as floats, and None for any other."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None
    kind = pd.api.types.infer_dtype(column)
    if kind == "complex":
        raise Refusal.WRONG_TYPE(
            f"The covariate {quoted(name)} must hold real numbers, not complex ones."
        )
    if kind == "period":
        return np.where(column.isna(), np.nan, pd.PeriodIndex(column).asi8)
    if kind in _TIMES:
        times = pd.to_timedelta(column) if "delta" in kind else pd.to_datetime(column, utc=True)
        return (times - times.min()).dt.total_seconds().to_numpy()
    if column.dtype.kind in NUMERIC or all(map(is_number, column.dropna())):
        return column.where(column.notna(), None).to_numpy(np.float64, copy=True, na_value=np.nan)
    return None


def _refuse_numbers_as_text(name: str, levels: pd.Index) -> None:
    """Refuse measurements that a stray word, or their spelling, has turned into categories."""
    texts = levels.astype(str)
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(dtype=float)
    words = np.isnan(numbers)
    if len(levels) > 4 and words.mean() < 0.5 and (words.any() or (numbers % 1).any()):
        raise Refusal.UNREADABLE_NUMBER(
            f"The covariate {quoted(name)} looks like numbers but holds text, such as "
            f"{quoted(texts[words.argmax()])}, so each of its {len(levels):,} values would get a "
            "mean of its own.",
            "Convert it, or declare a missing value with {option:na_values}; or, if they are "
            "categories, {}.",
            Term("as_categories", [name]),
        )


def design_of(covariates: Sequence[Covariate], keep: Array, minus: Array | None) -> Design:
    """Return the design of the observations `keep`, or of their differences from `minus`."""
    numeric = [covariate for covariate in covariates if not covariate.categorical]
    factors = [covariate for covariate in covariates if covariate.categorical]
    levels, columns = np.zeros(len(keep), dtype=np.int64), covariate_columns(numeric, keep)
    if minus is not None:
        # A factor that is the same in both terms of every difference cancels.
        factors = [x for x in factors if (x.values[keep] != x.values[minus]).any()]
        later, columns = columns, columns - covariate_columns(numeric, minus)
        # The steps of an even trend differ only by the rounding of its values.
        columns[:, np.ptp(columns, axis=0) <= 1e-14 * np.abs(later).max(axis=0)] = 0
    elif factors:
        # The factor with the most levels needs no dummies: `Design` fits a mean for each.
        factors.sort(key=lambda x: len(np.unique(x.values[keep])))
        levels = pd.factorize(factors.pop().values[keep])[0]
    if not factors:
        return Design.of(levels, columns)
    rows = keep if minus is None else np.append(keep, minus)
    require_few_levels("exog", factors, rows, MOST_DUMMIES, ", beside its largest category")
    dummies = indicators([pd.factorize(x.values[rows])[0] for x in factors])
    dummies = dummies if minus is None else dummies[: len(keep)] - dummies[len(keep) :]
    if dummies.shape[1] > _DENSE_DUMMIES:
        return Design.crossed(levels, dummies, columns)
    return Design.of(levels, np.hstack([columns, dummies.toarray()]))


def require_few_levels(
    option: str, covariates: Sequence[Covariate], rows: Array | slice, most: int, where: str = ""
) -> None:
    """Refuse `covariates` whose categories have over so many levels in all, in these `rows`."""
    factors = [x for x in covariates if x.categorical]
    if sum(x.level_count for x in factors) <= most:
        return
    if (count := sum(len(np.unique(x.values[rows])) for x in factors)) > most:
        raise Refusal.TOO_MANY_COVARIATES(
            "",
            "{} may have at most {} levels in all{}, and {} {} {}. Join some levels; or, if they "
            "are measurements, give them as numbers.",
            Advice(option),
            f"{most:,}",
            where,
            listed(x.name or "the rhythm" for x in factors),
            "has" if len(factors) == 1 else "have",
            f"{count:,}",
        )


def covariate_columns(covariates: Sequence[Covariate], positions: Array) -> Array:
    """Return the covariates' columns side by side, with a row for each of `positions`."""
    columns = [covariate.columns(positions) for covariate in covariates]
    return np.hstack([np.empty((len(positions), 0)), *columns])


def checked_periods(rhythm: Any) -> list[int]:
    """Check the periods that the option `rhythm` gives."""
    return [
        checks.integer("rhythm", period, least=2, most=MOST_PERIOD) for period in as_list(rhythm)
    ]


def phases_of(steps: Array, period: int) -> tuple[Array, int]:
    """Return each step's phase, and the number of phases. A long cycle is cut into equal parts."""
    count = period if period <= _MOST_PHASES else _PARTS_OF_A_CYCLE
    return steps % period * count // period, count


def course_covariates(steps: Array, trend: int, periods: Sequence[int]) -> list[Covariate]:
    """Return a mean for each phase of the `periods`, and Legendre's polynomials up to `trend`."""
    curves = np.polynomial.legendre.legvander(2 * steps / max(steps.max(), 1) - 1, trend)
    return [
        *(Covariate("", phases_of(steps, period)[0], True) for period in periods),
        *(Covariate("", curve, False) for curve in curves.T[1:]),
    ]
