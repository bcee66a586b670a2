"""Tests from the maximum-likelihood fit with missing cells, which count what each pair has lost."""

from collections.abc import Iterator
from dataclasses import replace
from math import prod

import numpy as np
from scipy import special

from mggmfdr._axes.grouping import Refits
from mggmfdr._axes.matrices import inverse_cholesky, nodes_of, pairs_of
from mggmfdr._axes.whitening import Whitening
from mggmfdr._estimators.base import AxisFits, Task, Tested
from mggmfdr._estimators.em import Completion
from mggmfdr._estimators.full import Factor, FullEstimate, refit
from mggmfdr._estimators.untested import Fixed, dimensions_of_axes
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.message import Message
from mggmfdr._stack.blocks import changed, mixed, others, products
from mggmfdr._stack.stack import Sums, add_up
from mggmfdr._typing import Array

_THIN = 0.25  # share of a pair's information below which it is named in a note
_LEAST_FREEDOM = 2.0


def fit(task: Task, completion: Completion) -> AxisFits:
    """Return the axes' estimates."""
    axes = [IncompleteEstimate(task, completion, axis) for axis in task.tested]
    whole = _whitenings(task, completion)
    whitening = Whitening(completion.expectation.factors, prod(each.dimension for each in whole))
    return AxisFits(axes, whitening, [note for axis in axes for note in axis.remarks()], True)


def _whitenings(task: Task, completion: Completion) -> list[Fixed]:
    return [
        Fixed.exact(factor) if free else Fixed(factor, dimensions_of_axes(task)[k])
        for k, (factor, free) in enumerate(
            zip(completion.expectation.factors, completion.free, strict=True)
        )
    ]


class IncompleteEstimate(FullEstimate):
    """Each pair keeps only its `shares` of the information."""

    def __init__(self, task: Task, completion: Completion, axis: int) -> None:
        problem, expectation = task.problem(axis), completion.expectation
        self._completion, gaps = completion, expectation.gaps
        self._root = inverse_cholesky(completion.grams[axis])
        own = self._root @ expectation.factors[axis] * np.sqrt(problem.samples)
        rest = others(_whitenings(task, completion), axis)
        dimension, fitted = prod(x.dimension for x in rest), sum(x.fitted for x in rest)
        factor = Factor(own, changed(expectation.factors, axis, None), dimension, fitted)
        super().__init__(task, problem, "mle" if all(completion.free) else "pooled", factor)

        # A node of the other axis that is absent takes the same sample from both of the pair.
        kept, there = completion.kept[axis], gaps.seen[axis] / problem.other_size
        lost = gaps.weights.sum() - pairs_of((kept.T * (gaps.weights * there)) @ kept)
        self.shares = 1 - lost / problem.df
        self._share = 1 - gaps.missing.mean()
        if len(thin := np.flatnonzero(self._freedom(problem.df * self.shares) < _LEAST_FREEDOM)):
            raise Refusal.TOO_MANY_GAPS(
                f"Too little is left of the {self._named(thin)} to test them while adjusting for "
                f"all the others. Leave out the {self.axis.noun}s that lack the most values.",
                axis=self.axis.key,
            )

    def _named(self, pairs: Array) -> str:
        pairs = pairs[np.argsort(self.shares[pairs], kind="stable")]
        return self.axis.named_pairs(np.transpose(nodes_of(pairs, self._problem.size)))

    def remarks(self) -> list[Message]:
        """Name the pairs that little is known of."""
        thin = np.flatnonzero(self.shares < _THIN)
        return [
            Note.LITTLE_INFORMATION(
                f"Missing cells leave less than a quarter of the information on the "
                f"{self._named(thin)}. Their tests have little power and are only approximate, so "
                f"the lack of an edge there says nothing.",
                axis=self.axis.key,
            )
        ] * bool(len(thin))

    def test(self, df: float) -> Tested:
        """Test by Student's law, with each pair's own ν."""
        (tested, _), rho = super().test(df), self.partial_correlation
        if len(rho) == 0:
            return tested, None
        freedom = np.maximum(self._freedom(df * self.shares), _LEAST_FREEDOM)
        tvalues = rho * np.sqrt(freedom / (1 - rho**2))
        statistics = replace(
            tested.statistics,
            tvalues=tvalues,
            pvalues=2 * special.stdtr(freedom, -np.abs(tvalues)),
            df_resid=float(np.median(freedom)),
            errors=1 / np.sqrt(freedom - 1),
        )
        # Completed residuals lack the conditional covariance, so they cannot check the variance.
        return self.with_statistics(statistics), None

    def model_variance(self, pairs: Array | slice) -> Array:
        """Return 1 / (ν − 1)."""
        return 1 / (self._freedom(self._problem.df * self.shares[pairs]) - 1)

    def jackknife_factor(self, pairs: Array, inflation: float) -> Array:
        """Also allow for the refits being single EM steps, which go only the share w of the way."""
        return super().jackknife_factor(pairs, inflation / self._share) / self.shares[pairs] ** 2

    def _refits(self, own: Array, refits: Refits) -> Iterator[tuple[Array, Array | None]]:
        """Take each group's expected products away from those of all."""
        completion, axis, weights = self._completion, self._problem.index, refits.weights()
        expectation, workers = completion.expectation, self._task.workers

        def sums(members: Array) -> Sums:
            block = expectation.whitened(completion.values[members])
            extra = expectation.of(members)[1][axis]
            return products(block, axis) + extra, mixed(block, weights[members])

        def without(group: int) -> tuple[Array, Array | None]:
            tasks = expectation.gaps.tasks(np.flatnonzero(refits.grouping.codes == group))
            lost, weighted = add_up(map(sums, workers.until_closing(tasks)))
            lost = self._root @ (lost + products(weighted, axis)) @ self._root.T
            return refit(self.to_pairs, own, lost)

        return workers.stream(without, range(refits.grouping.count))
