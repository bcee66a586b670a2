"""Tests from the maximum-likelihood fit with missing cells, by each pair's information."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mggmfdr._compute.blocks import by_node, changed, others, sample_rows, whiten
from mggmfdr._compute.covariance import inverse_cholesky
from mggmfdr._compute.stack import LocalStack, gathered
from mggmfdr._estimators.base import AxisGraphs, Setup
from mggmfdr._estimators.full import AxisFactor, AxisWhitening, FullOrderGraph, whitening_of
from mggmfdr._estimators.mle import check_sample_size
from mggmfdr._estimators.plan import Plan, longest, min_nobs
from mggmfdr._inference.graph import GramEstimator, Pairs
from mggmfdr._inference.pairs import nodes_of, pairs_of
from mggmfdr._inference.records import AxisEstimate
from mggmfdr._kernels.completion import with_gap_rows
from mggmfdr._kernels.leave_out import cluster_products
from mggmfdr._missing.em import Completion, maximise
from mggmfdr._prepare.prepare import Prepared, with_stack
from mggmfdr._prepare.transforms import skips_whole_nodes
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.labels import counted
from mggmfdr.messages import TO_SERIES, Advice, Message, MGGMValueError, Note, Refusal, phrase

_THIN = 0.25  # share of a pair's information below which it is named in a note
_LEAST_DF = 2.0


@dataclass(frozen=True, eq=False)
class CompletedSetup(Setup):
    """The inputs of a fit whose `data` are the `completion` of some with missing cells."""

    completion: Completion


def complete_data(data: Prepared, plan: Plan) -> tuple[Prepared, Completion]:
    """Run the EM algorithm. Return the data with their missing cells filled in, and its result."""
    missing, tested, options, workers = data.missing, plan.tested, plan.options, plan.workers
    assert missing is not None
    free, notes = check_gaps(data, missing, plan, options.method, workers)
    try:
        completion = maximise(data, missing, free, options, workers)
    except MGGMValueError:
        if note := next(centring_notes(data, tested, workers), None):
            raise Refusal.CONSTANT_SUM(note, axis=note.axis) from None
        if all(k in tested for k in np.flatnonzero(free)):
            raise
        # An untested axis may be what has no maximum, so try with its nodes taken as independent.
        free = [k in tested for k in range(len(free))]
        completion = maximise(data, missing, free, options, workers)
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
    kept = setup.completion.expectation.kept(setup.workers)
    graphs = [IncompleteGraph(setup, k, axes, design_effect, kept[k]) for k in setup.wanted]
    return AxisGraphs(graphs, whitening, [note for graph in graphs for note in graph.notes()])


class IncompleteGraph(FullOrderGraph):
    """The graph of an axis with missing cells. Each pair keeps its share, w, of the information."""

    def __init__(
        self,
        setup: CompletedSetup,
        axis: int,
        axes: Sequence[AxisWhitening],
        design_effect: Callable[[], float],
        kept: Array,
    ) -> None:
        self._completion = completion = setup.completion
        problem = setup.problem(axis)
        factors, gaps = completion.expectation.factors, completion.expectation.gaps
        factor = inverse_cholesky(completion.grams[axis]) @ factors[axis] * np.sqrt(problem.samples)
        fitted = AxisFactor(factor, changed(factors, axis, None), others(axes, axis), design_effect)
        super().__init__(setup, axis, "mle" if all(completion.free) else "pooled", fitted)

        # w = 1 − Σ (1 − s κᵢ κⱼ) / m, where an observation has the share s of the other axis's
        # nodes, and in those keeps the share κⱼ of node j's residual variance (docs/method.md).
        observed = gaps.seen[axis] / problem.other_size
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

    def test(self, df: float) -> AxisEstimate:
        """Test by Student's t, with m w in place of m in each pair's degrees of freedom ν."""
        tested, rho = super().test(df), self.partial_correlation
        if len(rho) == 0:
            return tested
        df_resid = np.maximum(self._df_resid(df * self.shares), _LEAST_DF)
        tvalues = rho * np.sqrt(df_resid / (1 - rho**2))
        statistics = replace(
            tested.statistics,
            tvalues=tvalues,
            pvalues=2 * special.stdtr(df_resid, -np.abs(tvalues)),
            df_resid=float(np.median(df_resid)),
            errors=1 / np.sqrt(df_resid - 1),
        )
        return self.with_statistics(statistics)

    def model_variance(self, pairs: Pairs) -> Array:
        """Return 1 / (ν − 1)."""
        return 1 / (self._df_resid(self.problem.df * self.shares[pairs]) - 1)

    def attenuation(self, pairs: Pairs) -> Array:
        """Also multiply by w, since a refit is one EM step and goes only the share w of the way."""
        return super().attenuation(pairs) * self.shares[pairs]

    def refits(self, estimator: GramEstimator, pairs: Pairs) -> Iterator[Array]:
        """Yield the changes in z from one EM step without each cluster's expected products."""
        expectation, values = self._completion.expectation, self._completion.values
        axis, gaps, basis = self.problem.index, expectation.gaps, estimator.basis
        deletions, workers = self.setup.deletions, self.setup.workers
        factors, is_table = changed(expectation.factors, axis, None), self.problem.other_size == 1

        def without(clusters: range) -> Array:
            members = deletions.members(clusters)
            residuals = sample_rows(whiten(values[members].swapaxes(0, 1), factors), axis)
            samples, starts = deletions.lost_samples(residuals, clusters)
            if is_table:  # a few more samples stand for the conditional covariance
                missing, precision = by_node(gaps.missing[members], 0), expectation.precisions[axis]
                samples = with_gap_rows(samples, missing, gaps.weights[members], precision)
                starts = starts + np.append(0, missing.sum(axis=1).cumsum())[starts]
            samples = samples if basis is None else samples @ basis.T
            if is_table:
                return estimator.without_samples(clusters, samples, starts)[:, pairs]
            shares = cluster_products(samples, starts)
            for part in workers.until_closing(gaps.tasks(members)):
                present, slots = np.unique(deletions.codes[part], return_inverse=True)
                sums = expectation.of(part, {axis: slots}).sums[axis]
                shares[present - clusters.start] += (
                    sums if basis is None else basis @ sums @ basis.T
                )
            return estimator.without(clusters, shares)[:, pairs]

        return workers.stream(without, deletions.batches(values[0].size, len(self.shares)))


# --------------------------------------------------------------------------------------------------
# Checks, before the EM algorithm runs, that the missing cells leave enough to estimate.

# Limits of `_crowding`. In simulations the false discovery rate passes 15% at the first, and 40% at
# the second, where half of the fits have no maximum either.
_DOUBTFUL, _HOPELESS = 0.3, 1.0
_USUAL_PATTERN = 4  # samples for each node, with which a pattern of gaps can stand by itself
_COST_OF_GAPS = 14  # fitted to simulations
_CONSTANT = 1e-3  # spread of the means along an axis, over that of the cells


def refuse_missing(data: Prepared, method: Any) -> None:
    """Refuse missing cells, for a method that cannot use them."""
    if data.missing is not None:
        raise Refusal.MISSING_VALUES(
            "",
            "{} cannot use incomplete observations. With {missing:em}, use {method:auto} or "
            "{method:mle}; or else use {missing:drop}.",
            method,
        )


def _refuse_long(data: Prepared, plan: Plan, method: str) -> None:
    """Refuse scattered gaps where the longest axis has too few samples for the mle."""
    index = longest(data.sizes)
    axis, other, df = data.axes[index], data.others(index), data.observed_df
    exists = df + 1 >= min_nobs(data.sizes) and (df - plan.lost_df) * other > axis.size
    if exists and not (method == "auto" and any(plan.high_dimensional)):
        return
    raise Refusal.TOO_MANY_GAPS(
        "",
        "{missing:em} can fill in single cells only with enough samples: the {} have only "
        "about {} samples, and need twice their number. Keep fewer {}s; or use {missing:drop}"
        + ("" if method == "auto" else " with {method:auto}")
        + ", perhaps after leaving out the nodes that lack the most values."
        + (" {method:mle} can fit them, with little power." if exists else "")
        + ("" if axis.of_table else f" {TO_SERIES}"),
        counted(axis.size, axis.noun),
        f"{max(df, 0) * other:,}",
        axis.noun,
        axis=axis.key,
    )


def _crowding(missing: Array, index: int, df: int) -> float:
    """Return how near the gaps bring an axis to having no estimate, which happens at about 1.

    Each node is regressed on those that are observed more often. If node j is observed in Nⱼ
    samples, in which a share f of the earlier nodes is missing, its crowding is
    (j − 1) (1 + 14 f / (1 − f)) / Nⱼ. Patterns that recur often, as when series end early, do not
    count in f.
    """
    if missing.shape[1 + index] == 1:
        return 0.0
    absent = by_node(missing, 1 + index).T

    absent = absent[~absent.all(axis=1)]
    absent = np.ascontiguousarray(absent[:, np.argsort(absent.sum(axis=0), kind="stable")])
    packed = np.array(list(map(bytes, np.packbits(absent, axis=1))), dtype=object)
    patterns = pd.factorize(packed)[0]
    unusual = np.bincount(patterns)[patterns] < _USUAL_PATTERN * absent.shape[1]
    earlier, present = np.arange(1, absent.shape[1]), (~absent).sum(axis=0)[1:]
    holes = (absent[unusual].cumsum(axis=1, dtype=np.int32) * ~absent[unusual]).sum(axis=0)[1:]
    odds = holes / np.maximum(earlier * present - holes, 1)
    needs = earlier * (1 + _COST_OF_GAPS * odds) / (present * df / len(missing))
    return float(needs.max(initial=0))


def check_gaps(
    data: Prepared, missing: Array, plan: Plan, method: str, workers: Workers
) -> tuple[list[bool], list[Message]]:
    """Refuse gaps that leave no usable estimate of a tested axis.

    Return which axes can be fitted, and the notes on those that hardly can.
    """
    if plan.missing_nodes:
        raise Refusal.TOO_MANY_GAPS(
            "Single cells are missing in this group, and whole rows or columns beside a long "
            "axis in another. Those cannot be compared."
        )
    if method not in ("auto", "mle"):
        refuse_missing(data, phrase("The paper's {}", Advice("method", method)))
    if longest(data.sizes) in (tested := plan.tested):
        _refuse_long(data, plan, method)
    long, free, notes = plan.high_dimensional, [], []
    for index, axis in enumerate(data.axes):
        if index not in tested:
            unfit = plan.estimator == "pooled" or long[index]
            unfit = unfit or any(centring_notes(data, [index], workers))
            free.append(not unfit and _crowding(missing, index, data.df) <= _DOUBTFUL)
            continue
        free.append(True)
        if (crowding := _crowding(missing, index, data.df)) > _DOUBTFUL:
            extent = (
                f"With {missing.mean():.0%} of the cells missing in this pattern, the "
                f"{counted(axis.size, axis.noun)} have too few samples"
            )
            advice = "Keep at most about {} {}s, or leave out those that lack the most values."
            if skips_whole_nodes(missing) and not axis.of_table:
                advice += f" {TO_SERIES}"
            fillers = int(axis.size * _DOUBTFUL / crowding), axis.noun
            if crowding > _HOPELESS:
                raise Refusal.TOO_MANY_GAPS(
                    f"{extent} to be estimated.", advice, *fillers, axis=axis.key
                )
            cause = f"{extent}, and their false discovery rate can be well above alpha."
            notes.append(Note.CROWDED_GAPS(cause, advice, *fillers, axis=axis.key))
    return free, notes


def centring_notes(data: Prepared, axes: Sequence[int], workers: Workers) -> Iterator[Message]:
    """Yield a note for each of the `axes` along which the observations have been centred."""
    values = np.ma.masked_invalid(gathered(data.sample.stack(), workers))
    for index in axes:
        axis = data.axes[index]
        spread = values.mean(axis=1 + index).std(axis=0)
        if axis.size > 1 and (spread < _CONSTANT * values.std(axis=1 + index).mean(axis=0)).all():
            yield Note.CONSTANT_SUM(
                f"Each observation has been centred along its {axis.noun}s, so that they have a "
                "constant sum. The missing cells cannot be filled in for such data, whose "
                "likelihood has no maximum. Use the data from before they were centred or "
                "z-scored.",
                TO_SERIES,
                axis=axis.key,
            )
