"""Tests from the maximum-likelihood fit with missing cells, by each pair's information."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import special

from mggmfdr._core.covariance import inverse_cholesky
from mggmfdr._core.graph import GramEstimator, Pairs, PartialCorrelations
from mggmfdr._core.pairs import nodes_of, pairs_of
from mggmfdr._estimators.base import AxisGraphs, ModelTest, Setup
from mggmfdr._estimators.full import AxisFactor, AxisWhitening, FullOrderGraph, whitening_of
from mggmfdr._estimators.mle import check_sample_size
from mggmfdr._estimators.options import Options
from mggmfdr._estimators.plan import Plan
from mggmfdr._kernels.leave_out import group_products
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.message import Message
from mggmfdr._missing.em import Completion, maximise
from mggmfdr._missing.limits import centring_notes, check_gaps
from mggmfdr._prepare.prepare import Prepared, with_stack
from mggmfdr._stack.blocks import by_node, changed, others, sample_rows
from mggmfdr._stack.stack import LocalStack
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array

_THIN = 0.25  # share of a pair's information below which it is named in a note
_LEAST_DF = 2.0


@dataclass(frozen=True, eq=False)
class CompletedSetup(Setup):
    """The inputs of a fit whose `data` are the `completion` of some with missing cells."""

    completion: Completion


def complete_data(
    data: Prepared, plan: Plan, options: Options, workers: Workers, progress: Progress
) -> tuple[Prepared, Completion]:
    """Run the EM algorithm. Return the data with their missing cells filled in, and its result."""
    missing, tested = data.missing, plan.tested
    assert missing is not None
    free, notes = check_gaps(data, missing, plan, options.method, workers)
    try:
        completion = maximise(data, missing, free, options, workers, progress)
    except MGGMValueError:
        if note := next(centring_notes(data, tested, workers), None):
            raise Refusal.CONSTANT_SUM(note, axis=note.axis) from None
        if all(k in tested for k in np.flatnonzero(free)):
            raise
        # An untested axis may be what has no maximum, so try with its nodes taken as independent.
        free = [k in tested for k in range(len(free))]
        completion = maximise(data, missing, free, options, workers, progress)
    # The checks for heavy tails compare the observations' sizes, so each gets its full size.
    shares = 1 - by_node(missing, 0).mean(axis=1)
    stack = LocalStack.of((completion.values.T / np.sqrt(shares)).T)
    return with_stack(replace(data, notes=(*data.notes, *notes)), stack, False, workers), completion


def fit_completed(setup: CompletedSetup) -> AxisGraphs:
    """Return the wanted axes' graphs, from the last step of the EM algorithm."""
    factors, free = setup.completion.expectation.factors, setup.completion.free
    if all(free):
        check_sample_size(setup)
    axes = [
        AxisWhitening.exact(factor) if free[k] else AxisWhitening(factor, setup.dimensions[k])
        for k, factor in enumerate(factors)
    ]
    whitening, observed = whitening_of(axes), 1 - setup.data.preparation.missing_share
    design_effect = cache(lambda: setup.design_effect(whitening) / observed)
    graphs = [IncompleteGraph(setup, k, axes, design_effect) for k in setup.wanted]
    return AxisGraphs(graphs, whitening, [note for graph in graphs for note in graph.notes()])


class IncompleteGraph(FullOrderGraph):
    """The graph of an axis with missing cells. Each pair keeps its share, w, of the information."""

    def __init__(
        self,
        setup: CompletedSetup,
        axis: int,
        axes: Sequence[AxisWhitening],
        design_effect: Callable[[], float],
    ) -> None:
        self._completion = completion = setup.completion
        problem = setup.problem(axis)
        factors, gaps = completion.expectation.factors, completion.expectation.gaps
        self._root = inverse_cholesky(completion.grams[axis])
        factor = self._root @ factors[axis] * np.sqrt(problem.samples)
        fitted = AxisFactor(factor, changed(factors, axis, None), others(axes, axis), design_effect)
        super().__init__(setup, axis, "mle" if all(completion.free) else "pooled", fitted)

        # w = 1 − Σ (1 − s κᵢ κⱼ) / m, where an observation has the share s of the other axis's
        # nodes, and in those keeps the share κⱼ of node j's residual variance (docs/method.md).
        kept, observed = completion.kept[axis], gaps.seen[axis] / problem.other_size
        lost = gaps.weights.sum() - pairs_of((kept.T * (gaps.weights * observed)) @ kept)
        self.shares = 1 - lost / problem.df
        if len(thin := np.flatnonzero(self._df_resid(problem.df * self.shares) < _LEAST_DF)):
            raise Refusal.TOO_MANY_GAPS(
                f"Too little is left of the {self._named(thin)} to test them while adjusting for "
                f"all the others. Leave out the {self.axis.noun}s that lack the most values.",
                axis=self.axis.key,
            )

    def _named(self, pairs: Array) -> str:
        pairs = pairs[np.argsort(self.shares[pairs], kind="stable")]
        return self.axis.named_pairs(np.transpose(nodes_of(pairs, self.problem.size)))

    def notes(self) -> list[Message]:
        """Return a note on any pairs that have lost most of their information."""
        if not len(thin := np.flatnonzero(self.shares < _THIN)):
            return []
        return [
            Note.LITTLE_INFORMATION(
                f"Missing cells leave less than a quarter of the information on the "
                f"{self._named(thin)}. Their tests have little power and are only approximate, so "
                f"the lack of an edge there says nothing.",
                axis=self.axis.key,
            )
        ]

    def test(self, df: float) -> ModelTest:
        """Test by Student's t, with m w in place of m in each pair's degrees of freedom ν."""
        (tested, _), rho = super().test(df), self.partial_correlation
        if len(rho) == 0:
            return tested, None
        df_resid = np.maximum(self._df_resid(df * self.shares), _LEAST_DF)
        tvalues = rho * np.sqrt(df_resid / (1 - rho**2))
        statistics = replace(
            tested.statistics,
            tvalues=tvalues,
            pvalues=2 * special.stdtr(df_resid, -np.abs(tvalues)),
            df_resid=float(np.median(df_resid)),
            errors=1 / np.sqrt(df_resid - 1),
        )
        # Completed residuals lack the conditional covariance, so they cannot check the variance.
        return self.with_statistics(statistics), None

    def model_variance(self, pairs: Pairs) -> Array:
        """Return 1 / (ν − 1)."""
        return 1 / (self._df_resid(self.problem.df * self.shares[pairs]) - 1)

    def attenuation(self, pairs: Pairs) -> Array:
        """Also multiply by w, since a refit is one EM step and goes only the share w of the way."""
        return super().attenuation(pairs) * self.shares[pairs]

    def estimator(self) -> PartialCorrelations:
        factors = self._completion.expectation.factors
        return PartialCorrelations(self._root @ factors[self.problem.index], whitened=True)

    def refits(self, estimator: GramEstimator, pairs: Pairs) -> Iterator[Array]:
        """Yield the changes in z from one EM step without each group's expected products."""
        expectation, values = self._completion.expectation, self._completion.values
        axis = self.problem.index
        deletions, workers = self.setup.deletions, self.setup.workers
        # The E-step whitens this axis too, which is undone or completed as the estimator needs.
        change = np.linalg.inv(expectation.factors[axis]) if estimator.basis is None else self._root

        def without(groups: range) -> Array:
            members = deletions.members(groups)
            residuals = sample_rows(expectation.whitened(values[members]), axis)
            shares = group_products(*deletions.lost_samples(residuals, groups))
            for part in workers.until_closing(expectation.gaps.tasks(members)):
                present, slots = np.unique(deletions.codes[part], return_inverse=True)
                shares[present - groups.start] += expectation.of(part, {axis: slots}).extras[axis]
            return estimator.without(groups, change @ shares @ change.T)[:, pairs]

        return workers.stream(without, deletions.batches(values[0].size, len(self.shares)))
