"""The results of checking a fit on nulls planted in the data."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from mggmfdr._inference.axis import AXIS_NAMES
from mggmfdr._inference.estimate import Estimate
from mggmfdr._inference.grouping import Grouping
from mggmfdr._inference.planted import LEVELS, Rejections
from mggmfdr._plots import diagnostics

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_TOLERATED = dict(zip(LEVELS, (1.3, 1.5, 2.0), strict=True))  # multiples of each level
_CLEARLY_HOLDS, _CONSERVATIVE = 1.5, 0.5  # upper bounds at the level 0.05
_FEW_GROUPS = 10
_BLIND_SPOTS = (
    "The check tests the variances, not the estimates. It cannot see the bias from an axis that "
    "is too long for its samples or a graph that is too dense, nor dependence between the "
    "groups that it flips."
)


def _lines(found: Rejections) -> pd.DataFrame:
    count = len(found.rates)
    rates, tests = found.rates.mean(axis=0), count * found.pairs
    # A refit's pairs depend on each other, so the error comes from the spread between refits.
    # With few rejections that spread can be zero by luck; independent tests set a floor.
    errors = np.maximum(
        found.rates.std(axis=0, ddof=1) / np.sqrt(count), np.sqrt(LEVELS * (1 - LEVELS) / tests)
    )
    margins = special.stdtrit(count - 1, 0.975) * errors
    return pd.DataFrame(
        {
            "axis": ("rows", "cols")[found.axis],
            "level": LEVELS,
            "rate": rates,
            "ratio": rates / LEVELS,
            "ratio_se": errors / LEVELS,
            "lower": np.maximum(rates - margins, 0) / LEVELS,
            "upper": np.minimum(rates + margins, 1) / LEVELS,
            "replications": count,
            "tests": tests,
        }
    )


def _verdict(table: pd.DataFrame, fit: Estimate) -> tuple[bool | None, str]:
    """Judge the rates. `fit` is that of the data as they are."""

    def worst(lines: pd.DataFrame) -> str:
        line = lines.loc[lines["ratio"].idxmax()]
        name = AXIS_NAMES[line["axis"] == "cols"]
        return f"null pairs of {name}s were rejected at {line['level']:g} about {line['ratio']:.1f}"

    tolerated, usual = table["level"].map(_TOLERATED), table["level"] == LEVELS[0]
    if (failing := table["lower"] > tolerated).any():
        jackknife = fit.resampling is not None
        if not (jackknife or fit.suspected_inflation or fit.rows.excess or fit.cols.excess):
            return None, (
                f"The check is inconclusive: {worst(table[failing])} times as often as they "
                "should be, but flipping strong edges does that even where the model holds, and "
                'nothing else speaks against it here, so use method="auto" to be safe.'
            )
        advice = "give larger groups or blocks" if jackknife else 'use method="auto"'
        return False, (
            f"This fit overstates its evidence on these data: {worst(table[failing])} times as "
            f"often as they should be, so {advice}."
        )
    doubtful = (table["ratio"] - table["ratio_se"] > tolerated) | (
        usual & (table["upper"] > _CLEARLY_HOLDS)
    )
    if doubtful.any():
        return None, (
            f"The check is inconclusive: {worst(table[doubtful])} times as often as they should "
            "be, but the Monte Carlo error is too large to tell, so raise replications."
        )
    if (cautious := usual & (table["upper"] < _CONSERVATIVE)).any():
        names = " and ".join(f"{AXIS_NAMES[axis == 'cols']}s" for axis in table["axis"][cautious])
        return True, (
            f"This fit keeps its level on these data, but is conservative on the {names}, where "
            "it may miss real edges."
        )
    return True, "This fit keeps its level on these data."


class CalibrationResults:
    """How often a fit rejects nulls planted in the data. Made by `MatrixGGM.check_calibration`.

    Attributes
    ----------
    table : pandas.DataFrame
        A line for each ``axis`` and nominal ``level``: the ``rate`` at which null pairs were
        rejected, its ``ratio`` to the level, that ratio's Monte Carlo error ``ratio_se`` and 95%
        interval ``lower`` to ``upper``, and the numbers of ``replications`` and ``tests``.
    holds : bool or None
        False if a ratio is, beyond its Monte Carlo error, above 1.3 at the level 0.05, 1.5 at 0.01
        or 2 at 0.001. None if the check cannot tell, and `verdict` then says why.
    verdict : str
        The same in one sentence.
    notes : list of str
        What the check cannot see, and anything that went wrong in it.
    method, cov_type : str
        The fit that was checked.
    n_groups : int
        The number of groups, blocks or single observations that were flipped.
    """

    def __init__(self, found: Sequence[Rejections], fit: Estimate, grouping: Grouping) -> None:
        self.table = pd.concat(map(_lines, found), ignore_index=True)
        self.method, self.cov_type = fit.method, fit.cov_type
        self.n_groups, self._block_length = grouping.count, grouping.block_length
        self.holds, self.verdict = _verdict(self.table, fit)
        self.notes = [_BLIND_SPOTS]
        if fit.resampling is None:
            self.notes.append(
                "Flipping makes each real link differ between the groups, as links do between real "
                "subjects. A fit with one variance for all pairs can therefore reject these nulls "
                "too often even on data that follow its model exactly, if they have strong edges."
            )
        if grouping.count < _FEW_GROUPS:
            self.notes.append(
                f"With only {grouping.count} groups there are few ways to flip them, and the rates "
                "at the smaller levels are rough."
            )
        self.notes += [
            f"{len(each.failures)} of the refits for the {AXIS_NAMES[each.axis]}s failed, and are "
            f"not counted. {each.failures[0]}"
            for each in found
            if each.failures
        ]

    def summary(self) -> "Summary":
        """Summarise the check: the rates of rejection, the verdict and the notes.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        from mggmfdr._results.tables import EscapingSummary, Table

        length = self._block_length or 1
        flipped = f"{self.n_groups} " + (f"blocks of {length}" if length > 1 else "groups")
        overview = ["Method:", self.method, "Covariance type:", self.cov_type, "Flipped:", flipped]
        lines = [
            [
                "Rows" if line.axis == "rows" else "Columns",
                f"{line.level:g}",
                f"{line.rate:.4f}",
                f"{line.ratio:.2f}",
                f"{line.ratio_se:.2f}",
                str(line.replications),
                str(line.tests),
            ]
            for line in self.table.itertuples()
        ]
        headers = ["Axis", "Level", "Rejected", "Times level", "Std. error", "Refits", "Null tests"]
        tables = [
            Table("Calibration on nulls planted in the data", None, [overview], "llllll"),
            Table("Null pairs rejected", headers, lines, "lrrrrrr"),
        ]
        return EscapingSummary(tables, self.notes, conclusion=self.verdict)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each axis's rates of rejection, as multiples of the level, with 95% intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return diagnostics.planted_nulls(ax, self.table, f"{self.method}, {self.cov_type}")

    def __repr__(self) -> str:
        return f"<CalibrationResults: {self.verdict}>"
