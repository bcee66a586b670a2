"""Every option, declared once, with its default and a line of help.

The models inherit theirs from here, and their methods gather the others into these records. The
command line makes a flag of each field. The models' docstrings describe the options in full.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._support import checks
from mggmfdr._typing import Array, Seed
from mggmfdr.labels import as_list, quoted
from mggmfdr.messages import AUTO, Advice, Refusal, is_auto, is_off

DEFAULT_ALPHA = 0.1
METHODS, COV_TYPES = ("auto", "lasso", "dantzig", "mle"), ("nonrobust", "robust", "jackknife")
_DELTAS = {"lasso": np.arange(1, 41) / 20, "dantzig": np.arange(1, 9) / 4}
_LAMS = np.arange(41) / 10
_ROUNDING = 1e-9

# The limits of sizes, beyond which a fit would take very long. All lie above what studies bring.
MOST_LAGS = 50
MOST_TREND = 50  # degree
MOST_PERIOD = 100_000  # of the rhythm of tables and matrices, whose long cycles are cut into parts
MOST_PHASES = 400  # of a rhythm that each series has of its own
MOST_GROUPS = 200  # of a comparison
MOST_DUMMIES = 5000  # levels of covariates, beside the category that has the most
MOST_DENSE_DUMMIES = 500  # the same in all, for series, for ratings and for covariates of the links


class _Default(str):
    """The default method, whose type tells it from the same word given by the user."""


DEFAULT_METHOD = _Default(AUTO)


def option(default: Any, text: str, words: str = "", parse: Callable[[str], Any] = str) -> Any:
    """Declare a field that is an option.

    Parameters
    ----------
    default : object
        Its default.
    text : str
        A line of help.
    words : str, optional
        What follows its flag, as in a usage line: "N", "COL...", or "[AXIS]" if it may be left out.
        A flag without words is a switch.
    parse : callable, default str
        Converts each word.

    Returns
    -------
    dataclasses.Field
    """
    return field(default=default, metadata={"help": text, "words": words, "parse": parse})


def _number_or_name(word: str) -> int | str:
    return int(word) if word.isdecimal() else word


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The roles of a table's columns."""

    obs: Any = option(None, "what tells observations apart, such as YEAR MONTH", "COL...")
    row: Any = option(None, "what tells the rows of a matrix apart", "COL...")
    col: Any = option(None, "what tells its columns apart; leave it out for a panel", "COL...")
    keys: Any = option(None, "in their place, the key of each of a tensor's axes", "COL...")
    subject: Any = option(None, "what tells the subjects apart", "COL...")
    runs: Any = option(None, "what tells a subject's runs apart; each has its own level", "COL...")
    time: Any = option(None, "what puts a subject's occasions in order, as DAY BEEP do", "COL...")
    series: Any = option(None, "what marks stretches that no lag spans, such as DAY", "[COL...]")
    node: Any = option(None, "what names the node, if each line has one value", "COL...")
    value: Any = option(None, "the column or columns of numbers", "COL...")
    wide: Any = option(None, "the axis across the header, or a pattern of its names", "PATTERN")
    strip_flags: bool = option(False, "remove letters after a value, as in '54.4 p'")


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """How to read a file. They are needed only if a message asks for them."""

    sep: str | None = option(None, "the delimiter", "CHAR")
    decimal: str | None = option(None, "the decimal mark, . or ,", "CHAR")
    encoding: str | None = option(None, "the text encoding, such as cp1251", "NAME")
    sheet: str | None = option(None, "the worksheet", "NAME")
    variable: str | None = option(None, "the array of an npz or MATLAB file", "NAME")
    skip_lines: Any = option(None, "lines that are not data", "N...", int)
    header: bool | None = option(None, "whether the first line names the columns")

    def __post_init__(self) -> None:
        if self.sep not in (None, "\\t", "tab") and not (
            isinstance(self.sep, str) and len(self.sep) == 1
        ):
            raise Refusal.BAD_OPTION(f"sep must be a single character, not {self.sep!r}.")
        if self.decimal is not None:
            checks.choice("decimal", self.decimal, (".", ","))
        if self.header is not None:
            checks.flag("header", self.header)
        for line in as_list(self.skip_lines):
            checks.integer("skip_lines", line, least=1)


@dataclass(eq=False, repr=False, kw_only=True)
class ModelOptions:
    """The options of every model. The fit chooses those that are left at "auto"."""

    nodes: Any = option(None, "the only nodes to analyse; AXIS=LABEL names the axis", "NODE...")
    exclude: Any = option(None, "the nodes, or the columns, to leave out", "NODE...")
    groups: Any = option(None, "what marks observations that may depend on each other", "COL...")
    exog: Any = option(None, "covariates; 'C(SITE)' takes numbers as categories", "COL...")
    na_values: Any = option(None, "more codes for a missing value, or COL=CODE", "[CODE...]")
    latent: Any = option(AUTO, "the coarse nodes, such as ratings, or their axis", "[NAME...]")
    rank: Any = option(AUTO, "take normal scores of the variables, on this axis", "[AXIS]")
    scale: Any = option(AUTO, "even out the observations (obs), or a series' nodes (node)", "WHAT")
    diff: Any = option(AUTO, "take differences over time, at this lag", "[K]", int)
    trend: Any = option(AUTO, "a trend's degree; for series also shared", "K...", _number_or_name)
    rhythm: Any = option(AUTO, "a cycle's period; for series also a name", "K...", _number_or_name)
    drop_redundant: bool | str = option(AUTO, "leave out constant nodes, and copies")

    @property
    def _open(self) -> frozenset[str]:
        """The names of the options that are left to the fit."""
        return frozenset(x.name for x in fields(self) if is_auto(getattr(self, x.name)))

    @property
    def _may_drop(self) -> bool:
        return is_auto(self.drop_redundant) or checks.flag("drop_redundant", self.drop_redundant)

    def _is_scaled(self, word: str) -> bool:
        return not is_off(self.scale) and bool(checks.choice("scale", self.scale, (AUTO, word)))


@dataclass(eq=False, repr=False, kw_only=True)
class ArrayOptions(ModelOptions):
    """The further options of tables, matrices and tensors."""

    missing: str = option(AUTO, "keep incomplete observations (em), drop them, or raise", "WHAT")
    log1p: bool = option(False, "replace each value x by log(1 + x)")
    series: Any = option(None, "the keys that mark series which no difference spans", "[COL...]")
    relative: Any = option(None, "only differences are known, along this axis", "[AXIS...]")
    standardize: bool = option(True, "free the results of the nodes' units")


@dataclass(eq=False, kw_only=True)
class FitOptions:
    """The options of a fit, checked.

    `deltas` decrease and `lams` increase, so that the first of tied values is preferred.
    """

    method: str = option(DEFAULT_METHOD, "auto; Chen and Liu's lasso or dantzig; or mle", "NAME")
    lags: int = option(0, "the earlier occasions that predict each one", "K", int)
    alpha: Any = option(None, "the false discovery rate of each network (default 0.1)", "A", float)
    joint_alpha: float | None = option(None, "in its place, that of the joint graph", "A", float)
    correction: str = option("fdr_bh", "as in statsmodels or R (default fdr_bh)", "NAME")
    axes: Any = option(None, "test only these axes, such as rows", "AXIS...")
    cov_type: str | None = option(None, "the variance: jackknife, robust or nonrobust", "NAME")
    block_length: int | None = option(None, "the length of the jackknife's blocks", "N", int)
    latent_weight: float | None = option(None, "from 0 to 1, the polychoric network", "T", float)
    delta: Any = option(None, "the Lasso's penalty, or a grid to tune over", "X...", float)
    lam: Any = option(None, "the threshold of the covariances, or a grid", "X...", float)
    tol: float = option(1e-5, "how far the statistics may be from converged ones", "X", float)
    max_iter: int | None = option(None, "the limit on a solver's iterations", "N", int)
    n_jobs: int | None = option(None, "the number of threads (default: every core)", "N", int)
    progress: bool | None = option(None, "show a progress bar (default: for long fits)")

    def __post_init__(self) -> None:
        checks.choice("method", self.method, METHODS)
        is_tuned = self.delta is not None or self.lam is not None
        is_default = isinstance(self.method, _Default)
        self.method = "lasso" if is_tuned and is_default else str(self.method)
        method = Advice("method", self.method)
        if is_tuned and self.method not in _DELTAS:
            advice = "leave out {delta} and {lam}, or use {method:lasso}."
            raise Refusal.BAD_OPTION("", "{} has no tuning parameters: " + advice, method)
        if self.variance == "jackknife" and self.method in _DELTAS:
            raise Refusal.BAD_OPTION("", "{} has no jackknife. Use {method:auto}.", method)
        if self.block_length is not None and self.variance != "jackknife":
            advice = "Use {method:auto}, or {method:mle} with {cov_type:jackknife}."
            raise Refusal.BAD_OPTION("", "Only the jackknife uses {block_length}. " + advice)
        if self.joint_alpha is not None:
            self.joint_alpha = checks.level("joint_alpha", self.joint_alpha)
            if self.alpha is not None:
                advice = "Give {alpha} or {joint_alpha}, not both: each determines the other."
                raise Refusal.BAD_OPTION("", advice)
        self.alpha = DEFAULT_ALPHA if self.alpha is None else checks.level("alpha", self.alpha)
        self.correction = checked_correction(self.correction)
        delta = _DELTAS.get(self.method, 1.0) if self.delta is None else self.delta
        self.deltas = checks.grid("delta", delta)[::-1]
        self.lams = checks.grid("lam", _LAMS if self.lam is None else self.lam, or_zero=True)
        self.lags = checks.integer("lags", self.lags, least=0, most=MOST_LAGS)
        self.tol = checks.positive("tol", self.tol)
        self.max_iter = checks.optional_count("max_iter", self.max_iter)
        self.block_length = checks.optional_count("block_length", self.block_length)
        self.latent_weight = checks.optional_share("latent_weight", self.latent_weight)

    @property
    def variance(self) -> str:
        """The `cov_type`, or else the method's own."""
        if self.cov_type is None:
            return "jackknife" if self.method == AUTO else "nonrobust"
        return checks.choice("cov_type", self.cov_type, COV_TYPES)


@dataclass(eq=False, kw_only=True)
class Question:
    """A comparison `by` some labels, or a regression `on` a covariate.

    Once they are checked, a contrast's groups are the `levels`, and it has `weights`.
    """

    by: Any = option(None, "compare the groups that these tell apart, such as ARM", "COL...")
    levels: Any = option(None, "the groups; for two, a difference is A less B", "GROUP...")
    contrast: Any = option(None, "a weighted sum of groups, as in low=-1 high=1", "GROUP=WEIGHT...")
    on: Any = option(None, "test which links change with this number, such as AGE", "COL")
    adjust: Any = option(None, "covariates whose effects on the links are held fixed", "COL...")

    def __post_init__(self) -> None:
        if (self.by is None) == (self.on is None):
            raise Refusal.WRONG_TYPE(
                "",
                "Give either {by}, the group of each observation or subject, or {on}, a number for "
                "each. Both may name a column.",
            )
        if self.by is None and (self.levels is not None or self.contrast is not None):
            raise Refusal.BAD_OPTION("", "{levels} and {contrast} need {by}.")
        self.weights, levels = (
            None if self.contrast is None else _weights(self.contrast),
            self.levels,
        )
        if self.contrast is not None:
            if levels is not None:
                advice = "Give {levels} or {contrast}, not both: a contrast names its own groups."
                raise Refusal.BAD_OPTION("", advice)
            self.levels = [level for level, _ in self.contrast.items()]
        elif levels is not None:
            is_list = pd.api.types.is_list_like(levels, allow_sets=False)
            self.levels = list(levels) if is_list and not isinstance(levels, Mapping) else []
            if len(self.levels) < 2:
                raise Refusal.BAD_OPTION(
                    f"levels must be a pair of labels, or more, in order, not {levels!r}.",
                    "Weights go in {option:contrast}." if isinstance(levels, Mapping) else "",
                )


@dataclass(frozen=True, kw_only=True)
class CheckOptions:
    """The options of the calibration check."""

    replications: int | None = option(None, "refits for each graph (default 20 to 100)", "N", int)
    rng: Seed = option(None, "the seed of the random flips", "SEED", int)

    def __post_init__(self) -> None:
        checks.optional_count("replications", self.replications, least=2)
        if isinstance(self.rng, int):
            checks.integer("rng", int(self.rng), least=0)


def _weights(contrast: Any) -> Array:
    if not isinstance(contrast, Mapping | pd.Series):
        raise Refusal.WRONG_TYPE(
            f"contrast must map each group to its weight, not be {contrast!r}."
        )
    for level, weight in contrast.items():
        if isinstance(weight, bool) or not isinstance(weight, Real) or not math.isfinite(weight):
            raise Refusal.BAD_OPTION(
                f"The weight of {quoted(level)} in the contrast must be a number, not {weight!r}."
            )
    weights = np.array([weight for _, weight in contrast.items()], dtype=float)
    if not weights.any():
        raise Refusal.BAD_OPTION("The contrast needs two groups whose weights are not zero.")
    if abs(weights.sum()) > _ROUNDING * np.abs(weights).sum():
        raise Refusal.BAD_OPTION(
            f"The weights of a contrast must add up to zero, and these add up to "
            f"{weights.sum():.3g}. Otherwise groups with the same network would seem to differ. "
            "For thirds and the like, give whole numbers in the same proportions."
        )
    return weights


_FULL_NAMES = {
    "b": "bonferroni",
    "s": "sidak",
    "h": "holm",
    "hs": "holm-sidak",
    "sh": "simes-hochberg",
    "ho": "hommel",
}


_P_ADJUST = {
    "bh": "fdr_bh",
    "fdr": "fdr_bh",
    "by": "fdr_by",
    "hochberg": "simes-hochberg",
    "none": "none",
}


def checked_correction(correction: Any) -> str:
    """Return the full name of one of statsmodels' corrections, or of those of R's p.adjust."""
    if isinstance(correction, str) and correction == "fdr_bh":
        return correction
    from statsmodels.stats.multitest import multitest_alias

    names = {alias: _FULL_NAMES.get(name, name) for alias, name in multitest_alias.items()}
    names |= _P_ADJUST
    if isinstance(correction, str) and correction.lower() in names:
        return names[correction.lower()]
    return checks.choice("correction", correction, sorted(set(names.values())))
