"""The three variances behind one interface, and the choice among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod

from mggmfdr._axes.grouping import LEAST_GROUPS, Grouping, Refits
from mggmfdr._axes.options import Options
from mggmfdr._axes.statistics import AxisEstimate, EdgeStatistics, Probe
from mggmfdr._estimators.base import AxisFits, Fit, Task
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted, listed
from mggmfdr._messages.message import Message
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._variances import robust
from mggmfdr._variances.jackknife import AxisJackknife
from mggmfdr._variances.own_variances import with_excesses
from mggmfdr._variances.survey import Survey, grouping_of

_LARGE_CARRY_OVER = 1.6
_FEW_GROUPS = 8
_MANY_CELLS, _SLIGHT_OVERFIT = 20_000, 0.02


@dataclass(frozen=True, eq=False)
class Outcome:
    """The axes' tests, for which the observations are worth `df` + 1 independent ones.

    The rest is for a variance's `checked`: the axes' `probes`, and the largest allowance for
    adjacent blocks. That in turn fills in the suspected `inflation` and the `remarks`.
    """

    axes: Sequence[AxisEstimate]
    df: float
    probes: Sequence[Probe | None] = ()
    carry_over: float = 1.0
    inflation: float | None = None
    remarks: Sequence[Message] = ()


@dataclass(frozen=True, eq=False)
class ModelVariance:
    """One variance for all pairs, from the model. `remarks` say why, if it was not asked for."""

    name: str
    survey: Callable[[], Survey]
    remarks: Sequence[Message] = ()
    grouping = None
    left_out = 0

    def test(self, task: Task, fit: Fit) -> Outcome:
        """Test the axes."""
        df = float(task.data.df)
        if self.name == "robust":
            task.progress.stage("effective sample size")
            df = robust.effective_df(task.data, fit.whitenings(), task.workers)
        axes, probes = zip(*fit.test(df), strict=True)
        return Outcome(axes, df, probes)

    def checked(self, task: Task, outcome: Outcome) -> Outcome:
        """Try the variance on a subsample."""
        task.progress.stage("checking the variances")
        inflation = None if self.name == "robust" else _completed_survey(self, task).suspicion
        grouping = grouping_of(task.data, None, self.survey)
        axes = with_excesses(task.data, outcome.axes, outcome.probes, grouping, task.workers)
        return Outcome(axes, outcome.df, inflation=inflation, remarks=self.remarks)


@dataclass(frozen=True, eq=False)
class JackknifeVariance:
    """A variance for each pair, from refits without each group, or each few merged ones."""

    grouping: Grouping
    refits: Refits
    survey: Callable[[], Survey]
    name = "jackknife"

    @property
    def left_out(self) -> int:
        """The most degrees of freedom that a refit goes without."""
        return int(self.refits.lost.max())

    def test(self, task: Task, fit: Fit) -> Outcome:
        """Test the axes."""
        assert isinstance(fit, AxisFits)  # the options allow no other estimator
        axes = self.axes(task, fit)
        return self.outcome(
            axes, [axis.test(task.workers, task.progress, task.sketched) for axis in axes]
        )

    def axes(self, task: Task, fit: AxisFits) -> list[AxisJackknife]:
        """Set up each axis's refits."""
        data, cells = task.data, prod(task.data.sizes)
        # The inflation only enlarges the allowance for the whitening, which is often next to none.
        slight = cells > _MANY_CELLS and max(data.sizes) ** 2 / cells < _SLIGHT_OVERFIT * data.df
        if not fit.whitened:
            inflation = 1.0  # no whitening was fitted with the estimates
        elif slight:
            inflation = self.survey().inflation
        else:
            inflation = robust.pilot_inflation(data, fit.whitening, task.workers)
        return [AxisJackknife(axis, self.refits, inflation, task.place) for axis in fit.axes]

    def outcome(self, axes: Sequence[AxisJackknife], found: Sequence[EdgeStatistics]) -> Outcome:
        """Give each axis the statistics that were `found` for it."""
        tested = [axis.estimate.with_statistics(own) for axis, own in zip(axes, found, strict=True)]
        return Outcome(tested, self.refits.df, (), max(x.typical_carry_over for x in axes))

    def checked(self, task: Task, outcome: Outcome) -> Outcome:
        """Add the notes on the groups."""
        data, refits, grouping, remarks = task.data, self.refits, self.refits.grouping, []
        if (count := refits.effective_count) < _FEW_GROUPS:
            cause = "so uneven" if count < data.df + 1 else "with so many covariates"
            worth = f", {cause} as to be worth {count:.1f}" * (count < 0.8 * grouping.count)
            remarks.append(
                Note.FEW_GROUPS(
                    f"The jackknife has only {grouping.count} groups{worth}. Its variances then "
                    f"rest on the pairs being alike, and the p-values are approximate."
                )
            )
        if outcome.carry_over > _LARGE_CARRY_OVER:
            remarks.append(
                Note.SHORT_BLOCKS(
                    f"The dependence reaches well beyond blocks of {grouping.block_length} "
                    "observations, so the p-values may be too small.",
                    "Remove any trend or season, difference the series, or choose a larger "
                    "{block_length}.",
                )
            )
        elif (grouping.block_length or 1) == 1 and (ratio := _completed_survey(self, task).between):
            where = "" if data.groups is None else " in different groups"
            remarks.append(
                Note.ALIKE_ACROSS_GROUPS(
                    f"Some observations{where} resemble each other, which the jackknife does not "
                    f"allow for: the variance of the statistics seems {ratio:.1f} times what it "
                    "found, so the p-values may be too small.",
                    "Give {groups} that keep related observations together, such as those of one"
                    " subject.",
                )
            )
        return replace(outcome, remarks=remarks)


Variance = ModelVariance | JackknifeVariance


def _completed_survey(variance: Variance, task: Task) -> Survey:
    """Cells that hold only their means would hide dependence, so look at the completed ones."""
    return variance.survey() if task.completion is None else Survey.of(task.data, thorough=False)


def chosen_variance(data: Prepared, options: Options, survey: Callable[[], Survey]) -> Variance:
    """Return the variance that the options ask for, or what the sample allows in its place."""
    if options.cov_type != "jackknife":
        return ModelVariance(options.cov_type, survey)
    if data.groups is not None and options.block_length is not None:
        raise Refusal.BAD_OPTION(
            "",
            "Give {groups} or {block_length}, not both. For blocks within each subject, make "
            "groups with a label for each block.",
        )
    grouping, nobs = grouping_of(data, options.block_length, survey), data.nobs
    need = f"The jackknife needs at least {LEAST_GROUPS}"
    if grouping.count >= LEAST_GROUPS:
        refits = Refits.of(grouping.merged(), data.design)
        left = min(refits.count, data.df + 1)
        if left >= LEAST_GROUPS:
            return JackknifeVariance(grouping, refits, survey)
        raise Refusal.TOO_MANY_COVARIATES(
            f"{need} observations or groups, and the covariates leave the worth of {left}: they "
            f"take {data.design.rank} coefficients, of {nobs} observations. Use fewer covariates."
        )
    if data.groups is not None:
        raise Refusal.TOO_FEW_GROUPS(
            f"{need} groups, and there {'is' if grouping.count == 1 else 'are'} {grouping.count}: "
            f"{listed(data.groups.labels)}. Groups are independent units such as subjects, not "
            "conditions such as patients and controls. Without groups, the results hold for "
            "these units alone."
        )
    if nobs >= LEAST_GROUPS:
        raise Refusal.TOO_FEW_GROUPS(
            f"{need} blocks, and {nobs} observations make {counted(grouping.count, 'block')} of "
            f"{options.block_length}.",
            "Choose a {block_length} of at most {}.",
            nobs // LEAST_GROUPS,
        )
    cause = f"{need} observations, and there are {nobs}."
    if options.cov_type_given or options.block_length is not None:
        raise Refusal.TOO_FEW_GROUPS(cause)
    remark = Note.NO_JACKKNIFE(
        f"{cause} The robust variance was used in its place, so the p-values hold only as far as "
        "the covariance is separable."
    )
    return ModelVariance("robust", survey, [remark])
