"""The results of the sign-flip check: how often a fit rejects pairs that are known to be null."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from mggmfdr._inference.clusters import Clustering
from mggmfdr._inference.records import Estimate, choices_of
from mggmfdr._inference.sign_flips import LEVELS, Rejections
from mggmfdr._plots import charts
from mggmfdr._results.summary import Section, prose
from mggmfdr.messages import Message, Note

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

# The largest acceptable ratio of the rate of rejection to each nominal level.
_TOLERATED = dict(zip(LEVELS, (1.3, 1.5, 2.0), strict=True))
# Bounds on the upper confidence limit of that ratio at the level 0.05.
_CLEARLY_HOLDS, _CONSERVATIVE = 1.5, 0.5
_FEW_GROUPS = 10
_FLIPPED_LINKS = Note.FLIPPED_LINKS(
    "Flipping makes each real link differ between the groups, as links do between real "
    "subjects. A fit with one variance for all pairs can therefore reject these nulls "
    "too often even on data that follow its model exactly, if they have strong edges."
)
_BLIND_SPOTS = Note.BLIND_SPOTS(
    "The check tests the variances, not the estimates. It cannot see the bias from a network "
    "that has too many nodes for its samples or is too dense, nor dependence between the "
    "clusters that it flips."
)


def _rate_table(rejections: Rejections) -> pd.DataFrame:
    """Return one axis's part of `CalibrationResults.table`, with a row for each level."""
    count = len(rejections.rates)
    rates, tests = rejections.rates.mean(axis=0), count * rejections.pairs
    # A refit's pairs depend on each other, so the error comes from the spread between refits.
    # With few rejections that spread can be zero by luck; the binomial error sets a floor.
    binomial = np.sqrt(LEVELS * (1 - LEVELS) / tests)
    errors = np.maximum(rejections.rates.std(axis=0, ddof=1) / np.sqrt(count), binomial)
    margins = special.stdtrit(count - 1, 0.975) * errors
    return pd.DataFrame(
        {
            "axis": rejections.axis.key,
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


def _remedy(fit: Estimate) -> str:
    """Return the advice for a fit that rejects too often."""
    if fit.resampling is None:
        return "leave out {cov_type}" if fit.method == "auto" else "use {method:auto}"
    if not fit.resampling.given:
        return "give {groups} of related observations, or a larger {block_length}"
    # The check takes the user's groups to be independent, so larger ones would not help.
    ranks = ", and use {option:rank} if a few observations have extreme values"
    return "divide {alpha} by that ratio" + ("" if fit.preparation.rank else ranks)


def _verdict(table: pd.DataFrame, fit: Estimate) -> tuple[bool | None, Message]:
    """Return `holds` and `verdict` from the table of rates. `fit` is of the unflipped data."""
    axes = [tested.axis for tested in fit.axes]
    nouns = {axis.key: f"the {axis.whole}" if axis.graph else axis.whole for axis in axes}

    def worst(rows: pd.DataFrame) -> str:
        row = rows.loc[rows["ratio"].idxmax()]
        return (
            f"null pairs of {nouns[row['axis']]} were rejected at {row['level']:g} about "
            f"{row['ratio']:.1f} times as often as they should be"
        )

    tolerated, at_5_percent = table["level"].map(_TOLERATED), table["level"] == LEVELS[0]
    if (failing := table["lower"] > tolerated).any():
        jackknife = fit.resampling is not None
        if not (jackknife or fit.design_effect):
            return None, Note.INCONCLUSIVE(
                f"The check is inconclusive: {worst(table[failing])}, but flipping strong edges "
                "does that even where the model holds, and nothing else speaks against it here,",
                "so use {method:auto} to be safe.",
            )
        return False, Note.OVERSTATES(
            f"This fit overstates its evidence on these data: {worst(table[failing])},",
            f"so {_remedy(fit)}.",
        )
    uncertain = table["ratio"] - table["ratio_se"] > tolerated
    uncertain |= at_5_percent & (table["upper"] > _CLEARLY_HOLDS)
    if uncertain.any():
        return None, Note.INCONCLUSIVE(
            f"The check is inconclusive: {worst(table[uncertain])}, but the Monte Carlo error is "
            "too large to tell,",
            "so raise {replications}.",
        )
    if (conservative := at_5_percent & (table["upper"] < _CONSERVATIVE)).any():
        names = " and ".join(nouns[key].removeprefix("the ") for key in table["axis"][conservative])
        return True, Note.KEEPS_LEVEL(
            f"This fit keeps its level on these data, but is conservative on the {names}, where "
            "it may miss real edges."
        )
    return True, Note.KEEPS_LEVEL("This fit keeps its level on these data.")


class CalibrationResults:
    """How often a fit rejects the nulls that sign flips create. Made by `check_calibration`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each ``axis`` and nominal ``level``: the ``rate`` at which null pairs were
        rejected, its ``ratio`` to the level, that ratio's Monte Carlo error ``ratio_se`` and 95%
        interval ``lower`` to ``upper``, and the numbers of ``replications`` and ``tests``.
    holds : bool or None
        False if a ratio is, beyond its Monte Carlo error, above 1.3 at the level 0.05, 1.5 at 0.01
        or 2 at 0.001. None if the check cannot tell, and `verdict` then says why.
    verdict : str
        The same in one sentence.
    choices : dict
        The options that the fit chose, which the refits keep.
    notes : list of str
        What the check cannot see, and anything that went wrong in it.
    method, cov_type : str
        The fit that was checked.
    n_groups : int
        The number of groups, blocks or single observations that were flipped.
    headings : dict
        The name of each ``axis`` in the summary and the figure.
    """

    def __init__(
        self, rejections: Sequence[Rejections], fit: Estimate, clustering: Clustering
    ) -> None:
        self.table = pd.concat(map(_rate_table, rejections), ignore_index=True)
        self.method, self.cov_type = fit.method, fit.cov_type
        self._choices = choices_of(fit)
        self.choices = {choice.option: choice.value for choice in self._choices}
        self.n_groups, self._block_length = clustering.count, clustering.block_length
        self.holds, self.verdict = _verdict(self.table, fit)
        self.headings = {graph.axis.key: graph.axis.heading for graph in rejections}
        self.notes = [_BLIND_SPOTS, _FLIPPED_LINKS] if fit.resampling is None else [_BLIND_SPOTS]
        if clustering.count < _FEW_GROUPS:
            self.notes.append(
                Note.FEW_GROUPS(
                    f"With only {clustering.count} groups there are few ways to flip them, and the "
                    f"rates at the smaller levels are rough."
                )
            )
        self.notes += [
            Note.REFITS_FAILED(
                f"{len(graph.failures)} of the refits for the {graph.axis.whole} failed, and are "
                "not counted.",
                "{}",
                graph.failures[0],
                axis=graph.axis.key,
            )
            for graph in rejections
            if graph.failures
        ]

    def summary(self) -> "Summary":
        """Summarise the check: the rates of rejection, the verdict and the notes.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        from mggmfdr._results.escaping import EscapingSummary  # statsmodels is slow to import

        length = self._block_length or 1
        flipped = f"{self.n_groups} " + (f"blocks of {length}" if length > 1 else "clusters")
        overview = ["Method:", self.method, "Covariance type:", self.cov_type, "Flipped:", flipped]
        rows = [
            [
                self.headings[row.axis],
                f"{row.level:g}",
                f"{row.rate:.4f}",
                f"{row.ratio:.2f}",
                f"{row.ratio_se:.2f}",
                str(row.replications),
                str(row.tests),
            ]
            for row in self.table.itertuples()
        ]
        headers = ["Axis", "Level", "Rejected", "Times level", "Std. error", "Refits", "Null tests"]
        tables = [
            Section("Sign-flip check of calibration", None, [overview], "llllll"),
            Section("Null pairs rejected", headers, rows, "lrrrrrr"),
        ]
        if self._choices:
            tables.insert(1, prose("Chosen by the fit", [x.line for x in self._choices]))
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
        description = f"{self.method}, {self.cov_type}"
        return charts.sign_flip_rates(ax, self.table, self.headings, description)

    def __repr__(self) -> str:
        return f"<CalibrationResults: {self.verdict}>"
