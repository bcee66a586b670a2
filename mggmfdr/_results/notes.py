"""The notes under the summary. Each appears only when it applies, and says what to do."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

from mggmfdr._core.covariance import SINGULAR
from mggmfdr._core.records import AxisEstimate, Estimate
from mggmfdr._core.statistics import Tuning
from mggmfdr._diagnostics.pair_variances import LEVEL
from mggmfdr._estimators.plan import min_nobs
from mggmfdr._estimators.relative import LEAST_NODES
from mggmfdr._estimators.tuning import TAIL_SHARES, chance_loss
from mggmfdr._input.labelled import Axis
from mggmfdr._messages.kinds import Note, warn
from mggmfdr._messages.labels import counted, label_text
from mggmfdr._messages.message import Message, phrase
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.prepare import Preparation

_LARGE_CORRECTION = 3.0
_POOR_LOSS = 0.07  # tail shares off by a tenth, on average
_DENSE_SHARE = 0.15  # half of the smallest tail share that the tuning rule looks at
_FEW_EDGES = 10
_NEARLY_ALL = 0.85  # a share of the pairs
_LEAST_PAIRS = 6
_SAMPLES_PER_LOG_SQUARED = 20
_HIGH_VIF = 1000.0
# A bulk is too wide beyond _WIDE_BULK + _BULK_NOISE / √(number of pairs).
_WIDE_BULK, _BULK_NOISE = 1.03, 2.0


def least_samples(size: int) -> float:
    """Return the samples below which the paper's test of `size` nodes finds too many edges.

    The rule is fitted to simulations: docs/results/notes.md has the map.
    """
    return _SAMPLES_PER_LOG_SQUARED * float(np.log(size)) ** 2


def notes_on(estimate: Estimate, edge_counts: Sequence[int]) -> list[Message]:
    """Return the notes on a fit of matrices or tensors, given each tested axis's count of edges."""
    axes, sizes = estimate.axes, [axis.size for axis in estimate.every_axis]
    mle_possible = estimate.df + 1 >= min_nobs(sizes) and all(
        tested.vif.max() < 0.01 / SINGULAR for tested in axes
    )
    sum_codes = Note.CONSTANT_SUM.code, Note.NORMALISED_BLOCK.code, Note.RELATIVE_DOUBT.code
    constant_sums = {note.axis for note in estimate.notes if note.code in sum_codes}
    # The notes in `use_jackknife` have one remedy, so they are joined and it is given once.
    use_jackknife = [*_dependence_notes(estimate), *_pair_variance_note(axes)]
    others = list(estimate.notes)
    for tested, n_edges in zip(axes, edge_counts, strict=True):
        axis = tested.axis
        samples = estimate.df * prod(sizes) // axis.size
        if (tuning := tested.statistics.tuning) is not None:
            use_jackknife += _tuning_notes(axis, tuning, samples, n_edges, mle_possible)
            others += _grid_note(tested, tuning, high_dimensional=axis.size > samples)
        if tested.method == "selection":
            others += [*_factor_note(tested), *_density_note(tested, n_edges)]
        if axis.key in constant_sums:  # which already explains collinearity and a complete graph
            continue
        # With too few samples for its length, an axis is collinear whatever the data.
        if samples >= 2 * axis.size:
            others += collinearity_note(tested)
        if not estimate.separate_notes:
            others += completeness_note(tested, n_edges, estimate.preparation)
    batches = [[note] for note in use_jackknife] if estimate.separate_notes else [use_jackknife]
    joined = [_with_remedy(batch, estimate.method) for batch in batches if batch]
    return in_priority_order(joined + others)


def in_priority_order(notes: list[Message]) -> list[Message]:
    """Put first the notes that the data may be misarranged, since nothing else then matters."""
    return sorted(notes, key=lambda note: note.code != Note.TIME_AXIS.code)


def _with_remedy(notes: list[Message], method: str) -> Message:
    """Join notes into one that ends by advising the jackknife. It has the code of the first."""
    remedy = "Use {method:auto}."
    if method == "auto":
        remedy = "Leave out {cov_type}, so that the jackknife is used."
    axis = notes[0].axis if len({note.axis for note in notes}) == 1 else None
    return Message(notes[0].code, phrase("{} " * len(notes) + remedy, *notes).parts, axis)


def warn_of_dependence(notes: list[Message]) -> None:
    """Issue the note about dependent observations, if there is one, as a warning too."""
    for note in notes:
        if note.code in (Note.GROUPS_IGNORED.code, Note.DEPENDENT.code):
            warn(note)


def _dependence_notes(estimate: Estimate) -> Iterator[Message]:
    if estimate.ignored_groups:
        yield Note.GROUPS_IGNORED(
            "This fit does not use groups: only the jackknife does. Dependence within them may "
            "make the p-values too small."
        )
    if estimate.design_effect is not None:
        yield Note.DEPENDENT(
            "The observations look dependent or heavy-tailed: the variance of the statistics seems "
            f"{estimate.design_effect:.2f} times what the tests assume, so the p-values may "
            "be too small."
        )


def _pair_variance_note(axes: Sequence[AxisEstimate]) -> Iterator[Message]:
    if affected := [tested for tested in axes if tested.excess]:
        rates = (f"null pairs of {x.axis.noun}s about {x.excess:.0f} times" for x in affected)
        yield Note.PAIRS_VARY(
            "Many pairs vary more between observations than the tests assume, so the p-values are "
            f"too small: in a subsample, tests at the level {LEVEL:g} would reject "
            f"{' and '.join(rates)} as often as they should.",
            axis=affected[0].axis.key if len(affected) == 1 else None,
        )


def _tuning_notes(
    axis: Axis, tuning: Tuning, samples: int, n_edges: int, mle_possible: bool
) -> Iterator[Message]:
    """Yield the notes on the assumptions of the paper's tuned test."""
    noun, size, pairs = axis.noun, axis.size, axis.size * (axis.size - 1) // 2
    if samples < least_samples(size):
        yield Note.FEW_SAMPLES(
            f"The {size:,} {noun}s have too few samples for this test: {samples:,}, where about "
            f"{least_samples(size):,.0f} are needed. The false discovery rate is then well above "
            "alpha.",
            axis=axis.key,
        )
    if tuning.variance_correction >= _LARGE_CORRECTION and mle_possible:
        yield Note.LARGE_CORRECTION(
            f"The variance correction of the {noun} statistics is large, "
            f"{tuning.variance_correction:.1f}: correlation along the other axis costs that "
            "factor in sample size, and so costs power.",
            axis=axis.key,
        )
    if n_edges > _DENSE_SHARE * pairs:
        yield Note.DENSE(
            f"The {noun} network is dense, with {n_edges / pairs:.0%} of its pairs joined, and the "
            "method and its tuning rule take almost all pairs to be null.",
            axis=axis.key,
        )
    elif (loss := tuning.loss.min()) > _POOR_LOSS + 6 * chance_loss(pairs):
        yield Note.NOT_NORMAL(
            f"The {noun} statistics are far from normal in the bulk: their tail shares are off by "
            f"{np.sqrt(loss / len(TAIL_SHARES)):.0%}.",
            "See {calibration_plot}.",
            axis=axis.key,
        )
    if n_edges < _FEW_EDGES:
        yield Note.FEW_EDGES(
            f"The {noun} network has {counted(n_edges, 'edge')}: too few discoveries for the "
            "asymptotic guarantee, and the false discovery rate can then be well above alpha.",
            axis=axis.key,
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


def completeness_note(tested: AxisEstimate, n_edges: int, done: Preparation) -> Iterator[Message]:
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


def _grid_note(tested: AxisEstimate, tuning: Tuning, high_dimensional: bool) -> Iterator[Message]:
    """Yield the note on a δ at the end of its grid, where the loss is large and still falling."""
    curve = tuning.loss.min(axis=1)
    loss, best = curve.min(), int(curve.argmin())
    large = loss > _POOR_LOSS / 4 + 6 * chance_loss(len(tested.statistics.tvalues))
    # The grid runs from the largest δ down. A high-dimensional axis is not advised to go lower.
    at_edge = len(curve) > 2 and (best == 0 or (best == len(curve) - 1 and not high_dimensional))
    if large and at_edge and (neighbour := curve[1 if best == 0 else -2]) > 1.02 * loss:
        yield Note.EDGE_OF_GRID(
            f"The {tested.axis.noun} network's delta, {tuning.delta:g}, is at the edge of its "
            f"grid, where the tuning loss is still falling ({neighbour:.3g} to {loss:.3g}).",
            "Pass a grid with {} values as {delta}.",
            "larger" if best == 0 else "smaller",
            axis=tested.axis.key,
        )


def collinearity_note(tested: AxisEstimate) -> Iterator[Message]:
    """Yield the note on nodes that the others nearly determine."""
    if (worst := tested.vif.max()) >= _HIGH_VIF:
        involved = tested.vif >= max(_HIGH_VIF, 1e-7 * worst)
        yield Note.NEARLY_COLLINEAR(
            f"The {tested.axis.named(involved)} are nearly collinear, with variance inflation "
            f"factors up to {worst:.2g}. Their edges may only reflect that some are computed from "
            "others, and may hide other edges. Leave out any derived ones.",
            axis=tested.axis.key,
        )
