"""The three variances behind one interface, and the choice among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from mggmfdr._data.prepare import Prepared
from mggmfdr._estimators.base import AxisFits, Fit, Task, Tested
from mggmfdr._inference.axis import AXIS_NAMES, EdgeStatistics
from mggmfdr._inference.grouping import LEAST_GROUPS, Grouping, Refits
from mggmfdr._inference.options import Options
from mggmfdr._labels import counted, listed
from mggmfdr._parallel import Workers
from mggmfdr._variances import robust
from mggmfdr._variances.jackknife import AxisJackknife
from mggmfdr._variances.own_variances import excess_rejections
from mggmfdr._variances.survey import Survey

_LARGE_CARRY_OVER = 1.6
_FEW_GROUPS = 8
_MANY_CELLS, _SLIGHT_OVERFIT = 20_000, 0.02


@dataclass(frozen=True, eq=False)
class Outcome:
    """Both axes' tests, and what the variance has to say about them.

    The observations are worth `df` + 1 independent ones. `inflation` and `excesses` are the
    findings of the two cheap checks, which are not needed under the jackknife.
    """

    axes: list[Tested]
    df: float
    inflation: float | None = None
    excesses: list[float | None] = field(default_factory=lambda: [None, None])
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class ModelVariance:
    """One variance for all pairs, from the model. `remarks` say why, if it was not asked for."""

    name: str
    surveyed: Callable[[], Survey]
    remarks: list[str] = field(default_factory=list)
    grouping = None
    left_out = 0

    @property
    def survey(self) -> Survey:
        """The cheap checks, which can run beside the fit because it does not depend on them."""
        return self.surveyed()

    def test(self, task: Task, fit: Fit) -> Outcome:
        """Test both axes, and check the variance on a subsample."""
        data, df = task.data, float(task.data.df)
        survey = self.survey if task.completion is None else Survey.of(data)
        if self.name == "robust":
            task.progress.stage("effective sample size")
            df, inflation = robust.effective_df(data, fit.whitenings(), task.workers), None
        else:
            inflation = survey.suspicion
        axes = fit.test(df)
        task.progress.stage("checking the variances")
        excesses = excess_rejections(data, axes, self.survey.grouping(data, None), task.workers)
        return Outcome(axes, df, inflation, excesses, self.remarks)


@dataclass(frozen=True, eq=False)
class JackknifeVariance:
    """A variance for each pair, from refits without each group, or each few merged ones."""

    grouping: Grouping
    refits: Refits
    survey: Survey
    name = "jackknife"

    @property
    def left_out(self) -> int:
        """The most degrees of freedom that a refit goes without."""
        return int(self.refits.lost.max())

    def test(self, task: Task, fit: Fit) -> Outcome:
        """Test both axes."""
        assert isinstance(fit, AxisFits)  # the options allow no other estimator
        axes = self.axes(task, fit)
        return self.outcome(task, axes, [axis.test(task.workers, task.progress) for axis in axes])

    def axes(self, task: Task, fit: AxisFits) -> list[AxisJackknife]:
        """Set up each axis's refits."""
        data, (_, p, q) = task.data, task.data.stack.shape
        # The inflation only enlarges the allowance for the whitening, which is often next to none.
        slight = p * q > _MANY_CELLS and max(p / q, q / p) < _SLIGHT_OVERFIT * data.df
        if slight or fit.axes[0].method != "mle":
            inflation = self.survey.inflation
        else:
            inflation = robust.pilot_inflation(data, fit.whitening, task.workers)
        return [
            AxisJackknife(axis, name, self.refits, inflation, task.place)
            for axis, name in zip(fit.axes, AXIS_NAMES, strict=True)
        ]

    def outcome(
        self, task: Task, axes: Sequence[AxisJackknife], statistics: Sequence[EdgeStatistics]
    ) -> Outcome:
        """Put the axes' statistics together with the notes on them."""
        tested = [
            Tested(
                axis.estimate.method,
                own,
                axis.estimate.collinearity,
                None,
                axis.estimate.correlations,
            )
            for axis, own in zip(axes, statistics, strict=True)
        ]
        remarks = self._remarks(task, max(axis.typical_carry_over for axis in axes))
        return Outcome(tested, float(task.data.df), remarks=remarks)

    def _remarks(self, task: Task, carry_over: float) -> list[str]:
        data = task.data
        refits, grouping, remarks = self.refits, self.refits.grouping, []
        if refits.effective_count < _FEW_GROUPS:
            cause = (
                "so uneven" if refits.effective_count < data.df + 1 else "with so many covariates"
            )
            fewer = refits.effective_count < 0.8 * grouping.count
            worth = f", {cause} as to be worth {refits.effective_count:.1f}" if fewer else ""
            remarks.append(
                f"The jackknife has only {grouping.count} groups{worth}. Its variances then rest "
                "on the pairs being alike, and the p-values are approximate."
            )
        if carry_over > _LARGE_CARRY_OVER:
            remarks.append(
                f"The dependence reaches well beyond blocks of {grouping.block_length} "
                "observations, so the p-values may be too small. Remove any trend or season, "
                "difference the series, or choose a larger block_length."
            )
        elif (grouping.block_length or 1) == 1:
            survey = self.survey if task.completion is None else Survey.of(data)
            if outside := survey.between:
                where = "" if data.groups is None else " in different groups"
                remarks.append(
                    f"Some observations{where} resemble each other, which the jackknife does not "
                    f"allow for: the variance of the statistics seems {outside:.1f} times what it "
                    "found, so the p-values may be too small. Give groups that keep related "
                    "observations together, such as those of one subject."
                )
        return remarks


def chosen_variance(
    data: Prepared, options: Options, workers: Workers
) -> ModelVariance | JackknifeVariance:
    """Return the variance that the options ask for, or what the sample allows in its place."""
    if options.cov_type != "jackknife":
        return ModelVariance(options.cov_type, workers.meanwhile(partial(Survey.of, data)))
    survey = Survey.of(data)
    if data.groups is not None and options.block_length is not None:
        raise ValueError(
            "Give groups or block_length, not both. For blocks within each subject, make groups "
            "with a label for each block."
        )
    grouping, nobs = survey.grouping(data, options.block_length), data.stack.shape[0]
    need = f"The jackknife needs at least {LEAST_GROUPS}"
    if grouping.count >= LEAST_GROUPS:
        refits = Refits.of(grouping.merged(), data.design)
        left = min(refits.count, data.df + 1)
        if left >= LEAST_GROUPS:
            return JackknifeVariance(grouping, refits, survey)
        raise ValueError(
            f"{need} observations or groups, and the covariates leave the worth of {left}: they "
            f"take {data.design.rank} coefficients, of {nobs} observations. Use fewer covariates."
        )
    if data.groups is not None:
        raise ValueError(
            f"{need} groups, and there {'is' if grouping.count == 1 else 'are'} {grouping.count}: "
            f"{listed(data.groups.labels)}. Groups are independent units such as subjects, not "
            "conditions such as patients and controls. Without groups, the results hold for "
            "these units alone."
        )
    if nobs >= LEAST_GROUPS:
        raise ValueError(
            f"{need} blocks, and {nobs} observations make {counted(grouping.count, 'block')} of "
            f"{options.block_length}. Choose a block_length of at most {nobs // LEAST_GROUPS}."
        )
    if options.cov_type_given or options.block_length is not None:
        raise ValueError(f"{need} observations, and there are {nobs}.")
    remark = (
        f"{need} observations, and there are {nobs}. The robust variance was used in its place, "
        "so the p-values hold only as far as the covariance is separable."
    )
    return ModelVariance("robust", lambda: survey, [remark])
