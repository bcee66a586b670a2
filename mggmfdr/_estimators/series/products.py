"""Sums of products, kept for each group so that any can be left out by subtraction."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mggmfdr._axes.grouping import Refits
from mggmfdr._axes.matrices import to_correlation
from mggmfdr._axes.pairs import pairing
from mggmfdr._axes.problem import Conditioning
from mggmfdr._axes.statistics import AxisEstimate, EdgeStatistics
from mggmfdr._estimators.base import Refittable
from mggmfdr._input.labelled import Axis
from mggmfdr._kernels.lapack import invert_each, pair_correlations_of
from mggmfdr._messages.kinds import Refusal
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

_RIDGE = 1e-12  # on the covariates' unit diagonal, so that redundant ones do no harm
_LEAST_SHARE = 1e-9  # of a node's variance that must remain without a group
_LARGEST_Z = 9.0  # beyond which a partial correlation is 1 to within rounding
_CELLS_AT_ONCE = 2**17


@dataclass(frozen=True, eq=False)
class Products:
    """Each group's Gram matrix. Its first `width` columns are variables, and the rest covariates.

    The columns have been divided by `spread`, which gives the `total` a unit diagonal.
    """

    parts: Array
    width: int
    spread: Array

    @classmethod
    def of(cls, parts: Array, width: int, spread: Array | None = None) -> "Products":
        """Rescale the parts in place. The variables may be given the `spread` of other products."""
        own = np.sqrt(np.einsum("gii->i", parts))
        own[own == 0] = 1.0
        if spread is not None:
            own[:width] = spread[:width]
        parts /= np.outer(own, own)
        return cls(parts, width, own)

    @cached_property
    def total(self) -> Array:
        """The Gram matrix of all the groups."""
        return self.parts.sum(axis=0)

    def without(self, groups: slice | None) -> Array:
        """Return the residuals' products without each of some groups in turn; or with all."""
        grams = self.total[None] if groups is None else self.total - self.parts[groups]
        width, count = self.width, len(self.total) - self.width
        if not count:
            return grams
        covariates = grams[:, width:, width:] + _RIDGE * np.eye(count)
        slopes = np.linalg.solve(covariates, grams[:, width:, :width])
        return grams[:, :width, :width] - grams[:, :width, width:] @ slopes

    def flipped(self, half: Array, signs: Array) -> "Products":
        """Multiply the nodes that `half` marks, at every lag, by each group's sign."""
        chosen = np.zeros(len(self.total), dtype=bool)
        chosen[: self.width] = np.resize(half, self.width)
        factors = np.where(chosen, signs[:, None], 1.0)
        return replace(self, parts=self.parts * factors[:, :, None] * factors[:, None, :])


def inverses(grams: Array) -> Array:
    """Invert a stack of Gram matrices. A singular one becomes NaN."""
    result = np.array(grams, order="C")
    invert_each(result)
    return result


def pair_z(precisions: Array) -> Array:
    """Return Fisher's z of every pair's partial correlation, for a stack of precision matrices."""
    return np.arctanh([pair_correlations_of(each) for each in precisions])


class GraphEstimate(Refittable):
    """One graph's z, and its `refitted` values without each of the groups that are its `units`."""

    def __init__(self, problem: "GramProblem", axis: Axis, z: Array, refitted: Array) -> None:
        self.axis, self.method, self.units = axis, problem.method(axis), problem.units
        self.partial_correlation, self.collinearity = np.tanh(z), problem.collinearity
        self.refits, self._problem, self._refitted = problem.refits, problem, refitted

    def leave_outs(self, refits: Refits, pairs: Array) -> Iterable[Array]:
        return (each[pairs] for each in self._refitted)

    def model_variance(self, pairs: Array | slice) -> float:
        return 1 / self._problem.df

    def jackknife_factor(self, pairs: Array, inflation: float) -> float:
        """Return 1 − b: a refit with fewer samples for its variables is noisier by 1 / (1 − b)."""
        return 1 - self._problem.crowding(self.axis)

    def with_statistics(self, statistics: EdgeStatistics) -> AxisEstimate:
        return replace(super().with_statistics(statistics), **self._problem.extras(self.axis))


@dataclass(frozen=True, eq=False)
class GramProblem(ABC):
    """Graphs whose statistics follow from a few `products`, on `df` degrees of freedom.

    The groups are known to other graphs and sets as `units`, and to messages by their `names`.
    """

    axes: Sequence[Axis]
    products: Sequence[Products]
    df: int
    units: Array
    names: Callable[[int], str]
    block_length: int | None

    @abstractmethod
    def z(self, *grams: Array) -> list[Array]:
        """Return each axis's z, with a row for each of a stack of the residuals' products."""

    @abstractmethod
    def method(self, axis: Axis) -> str:
        """Name an axis's estimator."""

    def extras(self, axis: Axis) -> dict[str, Any]:
        """Return what else the results keep."""
        return {}

    def crowding(self, axis: Axis) -> float:
        """Return the variables that an estimate is adjusted for, over the samples."""
        return (axis.lags * axis.size or self.products[0].width) / self.df

    @cached_property
    def whole(self) -> list[Array]:
        """The residuals' products with no group left out."""
        return [each.without(None) for each in self.products]

    @cached_property
    def conditioning(self) -> Conditioning:
        """How close the variables are to collinear."""
        return Conditioning.of(to_correlation(self.whole[0][0]))

    @property
    def collinearity(self) -> Array:
        """Each node's largest variance inflation factor, at any lag."""
        return self.conditioning.inflation.reshape(-1, self.axes[0].size).max(axis=0)

    @cached_property
    def refits(self) -> Refits:
        """The groups, each weighted by its share of the variance."""
        own = self.products[0]
        weights = np.einsum("gii->g", own.parts[:, : own.width, : own.width])
        return Refits.weighted(weights.clip(1e-12), self.df, self.block_length)

    def estimates(self, workers: Workers) -> list[GraphEstimate]:
        """Estimate each graph, with all the groups and without each."""
        count, step = len(self.units), max(1, _CELLS_AT_ONCE // self.products[0].total.size)
        refitted = [np.empty((count, pairing(axis).count)) for axis in self.axes]

        def refit(start: int) -> None:
            groups = slice(start, start + step)
            grams = [each.without(groups) for each in self.products]
            with np.errstate(invalid="ignore", divide="ignore"):
                found = self.z(*grams)
            flat = np.einsum("gii->gi", grams[0]) < _LEAST_SHARE * np.diag(self.whole[0][0])
            failed = flat.any(axis=1) | ~(np.abs(np.hstack(found)) < _LARGEST_Z).all(axis=1)
            if failed.any():
                raise self._unrefittable(start + int(failed.argmax()), flat[failed.argmax()])
            for each, own in zip(refitted, found, strict=True):
                each[groups] = own

        with np.errstate(invalid="ignore", divide="ignore"):
            found = self.z(*self.whole)
        workers.map(refit, range(0, count, step))
        return [
            GraphEstimate(self, axis, z[0], own)
            for axis, z, own in zip(self.axes, found, refitted, strict=True)
        ]

    def flipped(self, half: Array, signs: Array) -> "GramProblem":
        """Pose the same problem, with the nodes in `half` multiplied by each group's sign."""
        return replace(self, products=[each.flipped(half, signs) for each in self.products])

    def _unrefittable(self, group: int, flat: Array) -> Exception:
        axis = self.axes[0]
        flat = np.asarray(flat.reshape(-1, axis.size).any(axis=0))
        fault = f"the {axis.named(flat)} never vary" if flat.any() else "the nodes are collinear"
        return Refusal.UNREFITTABLE(
            f"Without {self.names(group)}, {fault}, so the jackknife cannot tell how far the "
            "estimates would repeat. Leave out nodes that vary in only a few places, or gather "
            "more data."
        )
