"""The notes that are made from saved statistics, and so may change with the level."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

from mggmfdr._estimators.relative import LEAST_NODES
from mggmfdr._inference.records import AxisEstimate, Estimate
from mggmfdr._prepare.prepare import Preparation
from mggmfdr._results.graph import Graph
from mggmfdr._storage.export import doubtful_signs
from mggmfdr.labels import counted, label_text
from mggmfdr.messages import AUTO, Advice, Message, Note

_NEARLY_ALL = 0.85  # a share of the pairs
_LEAST_PAIRS = 6
_HIGH_VIF = 1000.0
# A bulk is too wide beyond _WIDE_BULK + _BULK_NOISE / √(number of pairs).
_WIDE_BULK, _BULK_NOISE = 1.03, 2.0
_DENSE_SHARE = 0.15  # of the pairs
_SPARSE = (
    "Chen and Liu's test is for independent normal observations with a separable covariance, and "
    "for large, sparse networks with many edges."
)
_ASSUMPTIONS = {
    "lasso": _SPARSE,
    "dantzig": _SPARSE,
    "mle": "This test is for normal observations with one mean and a separable covariance.",
}


def notes_on(estimate: Estimate, edge_counts: Sequence[int]) -> list[Message]:
    """Return all the notes on a fit, given each tested graph's count of edges."""
    notes = [x for x in estimate.notes if x.code != Note.UNSUITED.code]
    sum_codes = Note.CONSTANT_SUM.code, Note.NORMALISED_BLOCK.code, Note.RELATIVE_DOUBT.code
    constant_sums = {note.axis for note in notes if note.code in sum_codes}
    cells = prod(axis.size for axis in estimate.every_axis)
    for tested, n_edges in zip(estimate.axes, edge_counts, strict=True):
        axis = tested.axis
        if tested.method == "selection":
            notes += [*_factor_note(tested), *_density_note(tested, n_edges)]
        # A constant sum already explains collinearity and a complete graph.
        if axis.key in constant_sums or axis.lags:
            continue
        # With too few samples for its length, an axis is collinear whatever the data.
        if estimate.series or estimate.df * cells // axis.size >= 2 * axis.size:
            notes += _collinearity_note(tested)
        notes += _completeness_note(tested, n_edges, estimate.preparation)
    if estimate.series:
        notes += [x.reason for x in estimate.untested if x.reason.code != Note.NOT_ASKED.code]
    return in_priority_order([*dependence_note(estimate), *notes, *_caution(estimate)])


def in_priority_order(notes: list[Message]) -> list[Message]:
    """Put first the notes that the data may be misarranged, since nothing else then matters."""
    return sorted(notes, key=lambda note: note.code != Note.TIME_AXIS.code)


def dependence_note(estimate: Estimate) -> Iterator[Message]:
    """Yield the note on a fit that takes dependent observations for independent ones."""
    causes = {}
    if estimate.ignored_groups:
        causes[Note.GROUPS_IGNORED] = (
            "This fit does not use groups: only the jackknife does. Dependence within them may "
            "make the p-values too small."
        )
    if estimate.design_effect is not None:
        causes[Note.DEPENDENT] = (
            "The observations look dependent or heavy-tailed: the variance of the statistics seems "
            f"{estimate.design_effect:.2f} times what the tests assume, so the p-values may "
            "be too small."
        )
    remedy = "Use {method:auto}."
    if estimate.method == AUTO:
        remedy = "Leave out {cov_type}, so that the jackknife is used."
    if causes:
        yield next(iter(causes))(" ".join(causes.values()), remedy)


def _caution(estimate: Estimate) -> Iterator[Message]:
    """Yield the caution on a method that chooses nothing, with what "auto" would allow for."""
    if assumption := _ASSUMPTIONS.get(estimate.method):
        found = [x for x in estimate.notes if x.code == Note.UNSUITED.code]
        yield Note.UNSUITED(
            " ".join([*found, assumption]),
            "On other data its false discovery rate can be far above alpha, and {method:auto} is "
            "safer.",
        )


def sign_note(graph: Graph) -> Iterator[Message]:
    """Yield the note on edges whose estimate and statistic differ in sign."""
    if graph._statistics.tuning is None:
        return
    edges = graph._positional_edges()
    if len(ends := edges.loc[doubtful_signs(edges), ["source", "target"]].to_numpy()):
        yield Note.DOUBTFUL_SIGN(
            f"The estimate and the statistic differ in sign for {counted(len(ends), 'edge')}: the "
            f"{graph.axis.named_pairs(ends, 5)}. The statistic comes from shrunken regressions and "
            "the estimate from refitted ones, so neither the sign nor the size of such an edge can "
            "be trusted.",
            axis=graph.axis.key,
        )


def _factor_note(tested: AxisEstimate) -> Iterator[Message]:
    bulk = tested.statistics.bulk or 1
    if bulk > _WIDE_BULK + _BULK_NOISE / np.sqrt(len(tested.statistics.tvalues)):
        yield Note.HIDDEN_FACTORS(
            f"The bulk of the {tested.axis.qualified('statistics')} was {bulk:.2f} times as wide "
            f"as it should be, and they have been divided by that. The {tested.axis.noun}s seem to "
            "share causes that were not measured, such as batches or cell types, or else their "
            "network is dense. Some edges may then be indirect, and the false discovery rate may "
            "be several times alpha.",
            "Give any such causes that you know as {option:exog}.",
            axis=tested.axis.key,
        )


def _density_note(tested: AxisEstimate, n_edges: int) -> Iterator[Message]:
    if (share := n_edges / len(tested.statistics.tvalues)) > _DENSE_SHARE:
        yield Note.DENSE(
            f"The {tested.axis.qualified('network')} is dense, with {share:.0%} of its pairs "
            "joined, and double selection needs a sparse one. Many edges may be indirect, as when "
            f"all the nodes follow a few common factors. Keep fewer {tested.axis.noun}s, so that "
            "each pair can be adjusted for all.",
            axis=tested.axis.key,
        )


def _completeness_note(tested: AxisEstimate, n_edges: int, done: Preparation) -> Iterator[Message]:
    """Yield the note on a graph in which nearly every pair is joined."""
    rho, axis = tested.statistics.partial_correlation, tested.axis
    # What is left of a constant sum pulls every pair below zero, edge or not.
    negative = len(rho) > _LEAST_PAIRS and np.mean(rho < 0) > _NEARLY_ALL and n_edges > len(rho) / 2
    if not negative and (len(rho) < _LEAST_PAIRS or n_edges < _NEARLY_ALL * len(rho)):
        return
    cause = f"That happens when something unmeasured drives all the {axis.noun}s."
    if negative:
        cause = (
            f"Nearly all are negative, as when the {axis.noun}s had a constant sum, after an "
            "average reference or as shares of a whole, even if some were then left out. The edges "
            "are then arithmetic, not findings."
        )
    is_possible = axis.size >= LEAST_NODES and not (axis.of_series or done.missing_share)
    is_advised = negative and is_possible and label_text(axis.key) not in done.relative
    yield Note.NEARLY_COMPLETE(
        f"The {axis.qualified('network')} is nearly complete, with {n_edges:,} of its "
        f"{len(rho):,} pairs joined. {cause}",
        "In that case, pass {}." if is_advised else "",
        Advice("relative", axis.as_option),
        axis=axis.key,
    )


def _collinearity_note(tested: AxisEstimate) -> Iterator[Message]:
    """Yield the note on nodes that the others nearly determine."""
    if (worst := tested.vif.max()) >= _HIGH_VIF:
        involved = tested.vif >= max(_HIGH_VIF, 1e-7 * worst)
        yield Note.NEARLY_COLLINEAR(
            f"The {tested.axis.named(involved)} are nearly collinear, with variance inflation "
            f"factors up to {worst:.2g}. Their edges may only reflect that some are computed from "
            "others, and may hide other edges. Leave out any derived ones.",
            axis=tested.axis.key,
        )
