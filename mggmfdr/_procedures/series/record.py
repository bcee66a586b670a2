"""What a fit of series says of itself: what it used, what it lacks, and its doubts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mggmfdr._axes.pairs import pairing
from mggmfdr._axes.statistics import EdgeStatistics
from mggmfdr._estimators.series.between import LEAST_OCCASIONS, between_subjects, gap_for
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import enumerated, listed
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.prepare import Preparation
from mggmfdr._procedures.estimate import Estimate, Resampling, SeriesFacts, Untested
from mggmfdr._procedures.series.posing import Posed
from mggmfdr._variances.jackknife import AxisJackknife

GRAPHS = {"within": "within-subject", "lagged": "lagged", "between": "between-subject"}
_FEW_GROUPS = 8
_LARGE_CARRY_OVER = 1.6
_MATERIAL = 0.4  # typical bias that is left, in standard errors
_LONG_ENOUGH = 40  # occasions, beyond which it is not worth working out


def recorded(
    posed: Posed, graphs: dict[Any, AxisJackknife], found: Sequence[EdgeStatistics]
) -> Estimate:
    """Put the tests that were `found` together with all that the results say of them."""
    cohort, units, lags = posed.profile.cohort, posed.units, posed.lags
    axes = [x.estimate.with_statistics(own) for x, own in zip(graphs.values(), found, strict=True)]
    reasons = {
        "lagged": Note.NOT_ASKED(
            "",
            "There is no lagged graph, which needs {} or more.",
            Advice("lags", 1),
            axis="lagged",
        )
    }
    if isinstance(posed.between, str):
        cause = f"There is no between-subject graph, because {posed.between}"
        reasons["between"] = Note.NO_BETWEEN(cause, axis="between")
    untested = [
        Untested(replace(cohort.data.nodes, key=key, graph=graph), position, reasons[key])
        for position, (key, graph) in enumerate(GRAPHS.items())
        if key not in graphs
    ]
    sentences = posed.profile.sentences(posed.kept, lags) + list(_sentences(posed))
    preparation = Preparation(
        standardize=True,
        log1p=False,
        diff=0,
        n_dropped=cohort.n_dropped,
        covariates=tuple(each.describe(each.values >= 0) for each in (*cohort.timed, *cohort.own)),
        mean_rank=int(posed.kept.sum()) - posed.dynamics.df,
        rank=None if cohort.scores is None else "node",
        source=tuple(sentences),
        scale="node" if cohort.scale else None,
    )
    doubts = list(cohort.data.lag_doubts) * bool(lags)
    doubts += _jackknife_doubts(posed, graphs["within"])
    doubts += _bias_doubts(posed, {each.axis.key: each.statistics for each in axes})
    n_between = 0 if isinstance(posed.between, str) else posed.between.count
    return Estimate(
        "auto",
        "jackknife",
        int(posed.kept.sum()),
        float(posed.kept.sum()),
        None,
        preparation,
        axes,
        Resampling(
            int(units.count),
            units.given,
            units.block_length,
            False,
            "group" if cohort.groups else "subject",
        ),
        remarks=posed.profile.remarks() + doubts,
        untested=untested,
        series=SeriesFacts(int(np.count_nonzero(posed.kept)), n_between, lags),
    )


def _sentences(posed: Posed) -> Iterator[str]:
    cohort = posed.profile.cohort
    if cohort.timed:
        how = (
            "of each subject by itself"
            if posed.dynamics.own_slopes
            else "with one slope for all subjects"
        )
        lagged = " at every lag," * bool(posed.lags)
        names = listed(each.name for each in cohort.timed)
        yield f"Regressed out{lagged} {how}: {names}."
    if cohort.own:
        yield (
            "Constant in each subject, and so regressed out only of the graph between subjects: "
            f"{listed(each.name for each in cohort.own)}."
        )
    lacking = (posed.kept > 0) & ~between_subjects(cohort)
    if lacking.any() and not isinstance(posed.between, str):
        yield (
            "The graph between subjects leaves out "
            f"{enumerated(cohort.data.subjects.obs[lacking], 'subject')} for lacking a covariate, "
            f"or having fewer than {LEAST_OCCASIONS} occasions."
        )


def _jackknife_doubts(posed: Posed, within: AxisJackknife) -> Iterator[Message]:
    subjects, units = np.count_nonzero(posed.kept), posed.units
    if units.split and subjects > 1:
        yield Note.FEW_SUBJECTS(
            f"The jackknife leaves out parts of series, and not whole subjects, so the results "
            f"hold for these {subjects} subjects alone, and need not for others."
        )
    if (worth := within.refits.effective_count) < _FEW_GROUPS:
        uneven = f", so uneven as to be worth {worth:.1f}" * (worth < 0.8 * units.count)
        yield Note.FEW_GROUPS(
            f"The jackknife has only {units.count} groups{uneven}. Its variances then rest on the "
            "pairs being alike, and the p-values are approximate."
        )
    if within.typical_carry_over > _LARGE_CARRY_OVER:
        yield Note.SHORT_BLOCKS(
            f"The dependence reaches well beyond blocks of {units.block_length} occasions, so the "
            "p-values may be too small.",
            "Remove any trend, add {lags}, or choose a larger {block_length}.",
        )
    if not isinstance(posed.between, str) and (weak := posed.between.unreliable).any():
        yield Note.WEAK_BETWEEN(
            f"The subjects' means of the {posed.between.axes[0].named(weak)} differ no more than "
            "the variation within subjects explains. Their edges between subjects mean little, and "
            "they weaken the other tests of that graph.",
            axis="between",
        )


def _bias_doubts(posed: Posed, tests: dict[Any, EdgeStatistics]) -> Iterator[Message]:
    """Judge what each correction leaves of the bias, which grows with the series' persistence."""
    left, length = {}, round(posed.kept[posed.kept > 0].mean())
    if len(posed.dynamics.products) > 1 and length <= _LONG_ENOUGH:
        ratios = posed.dynamics.remaining_bias(length) / tests["lagged"].z_errors()
        ends = pairing(posed.dynamics.axes[1]).ends(np.arange(len(ratios)))
        left["lagged"] = ratios[ends["source"] != ends["target"]]  # nobody doubts a node's own lag
    if not isinstance(posed.between, str):
        cohort, persistence = posed.profile.cohort, posed.profile.persistence
        length = cohort.counts[between_subjects(cohort)].mean()
        # The covariance of the two parts' means, over the variance of their mean, under AR(1).
        share = min(4 * persistence ** (1 + gap_for(length)) / (1 - persistence**2) / length, 1)
        left["between"] = share * posed.between.correction() / tests["between"].z_errors()
    for key, ratios in left.items():
        if len(ratios) and (typical := np.sqrt(np.mean(ratios**2))) > _MATERIAL:
            yield Note.SHORT_SERIES(
                f"The series are so short, for their number and their persistence, that the "
                f"{GRAPHS[key]} graph is still biased by about {typical:.2f} standard errors after "
                "its correction, which makes false edges. Treat its weak edges as exploratory.",
                axis=key,
            )
