"""The `Fit` of one group of tables, matrices or tensors: its model-based tests, and its notes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from mggmfdr._diagnostics.constant_sums import constant_sum_note, normalised_blocks
from mggmfdr._diagnostics.dependence import (
    DependenceDiagnostics,
    subpopulation_note,
    without_artefacts,
)
from mggmfdr._diagnostics.design_effect import effective_df
from mggmfdr._diagnostics.distributions import blending_note
from mggmfdr._estimators.base import AxisGraphs, Setup
from mggmfdr._estimators.plan import natural_clustering
from mggmfdr._estimators.relative import relative_note
from mggmfdr._inference.clusters import Clustering
from mggmfdr._inference.graph import Fit, SignFlip
from mggmfdr._inference.records import AxisEstimate, Estimate, Untested
from mggmfdr._missing.estimates import CompletedSetup
from mggmfdr._paper.procedure import paper_tests, robust_whitenings
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.labels import label_text
from mggmfdr.messages import Message, Note


def fit_of(
    setup: Setup,
    fitted: AxisGraphs | None,
    untested: Mapping[int, Message],
    flipped: Callable[[int, Array, Array, Workers], Fit],
    plan_notes: Sequence[Message] = (),
) -> Fit:
    """Return the fit of what was `fitted` from a `setup`, which is None for the paper's method.

    `untested` has the reason for each axis that is left out. `flipped` makes a refit of the
    calibration check, given an axis's position, a mask of its nodes, each observation's sign and
    the threads.
    """
    data, plan = setup.data, setup.plan

    @cache
    def df() -> float:
        """Return m. The robust variance divides it by the design effect."""
        if plan.cov_type != "robust":
            return float(data.df)
        plan.workers.progress.stage("effective sample size")
        whitenings = [fitted.whitening] if fitted else robust_whitenings(data, setup.covs)
        return effective_df(data, whitenings, plan.workers)

    def test_by_model() -> list[AxisEstimate]:
        if fitted is None:
            return paper_tests(data, setup.covs, setup.wanted, df(), plan.options, plan.workers)
        return [graph.test(df()) for graph in fitted.graphs]

    def describe(tested: Sequence[AxisEstimate]) -> Estimate:
        axes, relative = plan.data.axes, [k for k in plan.relative if k in plan.tested]
        # The note on coarse nodes that were taken as numbers covers that on their ties.
        notes = [x for x in data.notes if not (plan_notes and x.code == Note.TIES.code)]
        notes += [*plan_notes, *_notes(setup, tested, fitted.notes if fitted else ())]
        # What was decided unasked comes first, and an untested axis needs no other note.
        first = [untested[k] for k in sorted(untested) if untested[k].code != Note.NOT_ASKED.code]
        first += [relative_note(axes[k]) for k in relative if k not in data.sample.request.relative]
        trusts_model = plan.cov_type == "nonrobust"
        return Estimate(
            method=plan.options.method,
            cov_type=plan.cov_type,
            nobs=data.nobs,
            effective_nobs=df() + data.design.rank,
            design_effect=_dependence(setup).significant_effect if trusts_model else None,
            preparation=replace(
                data.preparation, relative=tuple(label_text(axes[k].key) for k in relative)
            ),
            axes=tested,
            resampling=plan.deletions.resampling if plan.deletions else None,
            ignored_groups=data.clusters is not None and plan.deletions is None,
            notes=first + [x for x in notes if x.axis not in [axes[k].key for k in untested]],
            untested=[Untested(axes[k], k, untested[k]) for k in sorted(untested)],
        )

    graphs, flips = fitted.graphs if fitted else (), partial(_sign_flips, setup, flipped)
    return Fit(graphs, plan.place, describe, flips, None if plan.deletions else test_by_model)


def _dependence(setup: Setup) -> DependenceDiagnostics:
    """Return the diagnostics. After EM they are of the completed data.

    Cells that hold only their means would hide the dependence.
    """
    if isinstance(setup, CompletedSetup):
        return DependenceDiagnostics.of(setup.data, thorough=False)
    return setup.plan.diagnostics()


def _notes(
    setup: Setup, tested: Sequence[AxisEstimate], of_estimator: Sequence[Message]
) -> Iterator[Message]:
    """Yield the notes on constant sums, on subpopulations, and on the variance."""
    data, covs, plan = setup.data, setup.covs, setup.plan
    for k, axis in zip(setup.wanted, tested, strict=True):
        # A high-dimensional axis is too costly to search, so it is only tried as a whole.
        vif = np.ones(1) if axis.method == "selection" else axis.vif
        searchable = k not in plan.relative and len(covs[k]) == data.sizes[k]
        note = constant_sum_note(data, k, covs[k], vif) if searchable else None
        if note := note or normalised_blocks(data, k, k in plan.relative):
            yield note
        yield from axis.notes
    found = without_artefacts(plan.diagnostics(), data)
    if found.subpopulation is not None:
        yield subpopulation_note(data.obs[found.subpopulation])
    yield from (*blending_note(data, covs), *of_estimator, *plan.notes)
    if plan.deletions is None:
        return

    design, lag1_factor = plan.deletions.design, max(x.statistics.lag1_factor for x in tested)
    yield from design.notes(lag1_factor, "observation", "Difference the series")
    if design.clustering.is_serial:
        return
    found = _dependence(setup) if found is plan.diagnostics() else found
    if ratio := found.effect_between_clusters:
        yield Note.ALIKE_ACROSS_GROUPS(
            f"Some observations{' in different groups' if data.clusters else ''} resemble each "
            "other, which the jackknife does not allow for: the variance of the statistics seems "
            f"{ratio:.1f} times what it found, so the p-values may be too small.",
            "Give {groups} that keep related observations together, such as those of one subject.",
        )


def _sign_flips(
    setup: Setup, flipped: Callable[[int, Array, Array, Workers], Fit]
) -> tuple[Clustering, list[SignFlip]]:
    data, plan = setup.data, setup.plan
    clustering = natural_clustering(data, None, plan.diagnostics)
    if plan.deletions is not None and data.clusters is None:
        # Flipping blocks that are too short would remove the very dependence that they miss.
        length = plan.deletions.resampling.block_length or 1
        length *= max(1, round((clustering.block_length or 1) / length))
        clustering = natural_clustering(data, length, plan.diagnostics)

    def refit(index: int, half: Array, signs: Array, workers: Workers) -> list[Fit]:
        return [flipped(index, half, signs[clustering.codes], workers)]

    flips = [SignFlip([plan.data.axes[k]], clustering, partial(refit, k)) for k in setup.wanted]
    return clustering, flips
