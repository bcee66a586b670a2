"""The groups of a comparison, and the covariates of the links."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mggmfdr._input.attributes import COVARIATES, names_in
from mggmfdr._prepare.design import Covariate, covariate_columns, covariates_of, require_few_levels
from mggmfdr._prepare.labels import Labels, LabelTable
from mggmfdr._typing import Array
from mggmfdr.labels import counted, enumerated, joined, label_text, listed, one_line_texts, quoted
from mggmfdr.messages import Advice, Message, MGGMValueError, Note, Refusal, collect_warnings
from mggmfdr.options import MOST_DENSE_DUMMIES, MOST_GROUPS, Question

# --------------------------------------------------------------------------------------------------
# The options `on` and `adjust`: covariates that may change the links, and not only the means.

_QUANTILES = 0.16, 0.84  # of a normal covariate, one standard deviation to either side


@dataclass(frozen=True, eq=False)
class Moderators:
    """The `covariates` on which the links are regressed, with a value for each row of the data.

    The first is `on`, if the question is its slope; the others are held fixed. The graphs are then
    predicted at two `points` of it. Only the rows in the mask `complete` have all the values.
    `columns_used` are the names of the user's columns.
    """

    covariates: Sequence[Covariate]
    on: str | None
    points: pd.Index
    adjust: tuple[str, ...]
    complete: Array
    columns_used: Sequence[Hashable]

    @classmethod
    def read(
        cls, on: Any, adjust: Any, read: Callable[[str, Any], LabelTable], drop: bool
    ) -> "Moderators":
        """Read the options with the model's function `read`. `drop` leaves out rows with gaps."""
        rows = read("adjust", adjust)
        focal = read("on", on).table
        if on is not None and focal.shape[1] != 1:
            raise Refusal.BAD_OPTION(
                "",
                "{on} must be one covariate, not {}. Give any others as {adjust}.",
                focal.shape[1],
            )
        tables = [x for x in (focal, rows.table) if not isinstance(x.columns, pd.RangeIndex)]
        names = [name for table in tables for name in table]
        focal = focal.rename(columns=lambda name: "x" if name in (0, "x1") else name)
        complete = _complete_rows([*focal.items(), *rows.table.items()], rows, drop)
        used = rows.used[complete[rows.used]]
        held = covariates_of(rows.table, rows.owners, used)
        require_few_levels("adjust", held, used, MOST_DENSE_DUMMIES)
        adjusted = tuple(x.name for x in held)
        if on is None:
            return cls(held, None, pd.Index([]), adjusted, complete, names)
        (focus,) = covariates_of(focal, rows.owners, used)
        _require_numbers(focus, focal.iloc[:, 0])
        points = _points(focus, rows._replace(used=used))
        return cls([focus, *held], focus.name, points, adjusted, complete, names)

    def columns(self, positions: Array) -> Array:
        """Return the design matrix of these rows, without an intercept."""
        return covariate_columns(self.covariates, positions).astype(float)

    @property
    def column_names(self) -> list[str]:
        """The covariate that each of the `columns` comes from."""
        return [x.name for x in self.covariates for _ in x.spreads]

    def of_means(self) -> list[Covariate]:
        """Return the covariates for the model of the means. One with two values is a factor."""

        def as_factor(covariate: Covariate) -> Covariate:
            codes, values = pd.factorize(covariate.values)
            is_binary = len(values) == 2 and not covariate.categorical
            return Covariate(covariate.name, codes, True) if is_binary else covariate

        return list(map(as_factor, self.covariates))


def read_or_take(
    read: Callable[[str, Any], LabelTable], exog: Sequence[Covariate], option: str, given: Any
) -> LabelTable:
    """Read an option. Names that the data lack may be those of the model's covariates `exog`."""
    try:
        return read(option, given)
    except MGGMValueError as error:
        if error.code != Refusal.UNKNOWN_NAME.code or option not in COVARIATES:
            raise
        known = {spelling: x for x in exog for spelling in (x.name, f"C({x.name})")}
        if not (taken := [known[name] for name in names_in(given) if name in known]):
            raise
    rows = read(option, [name for name in names_in(given) if name not in known])
    columns = {
        x.name: pd.Categorical.from_codes(x.values, pd.RangeIndex(x.level_count))
        if x.categorical
        else x.values
        for x in taken
    }
    return rows._replace(table=pd.concat([rows.table, pd.DataFrame(columns)], axis=1))


def _require_numbers(focus: Covariate, column: pd.Series) -> None:
    cause = f"on must hold numbers, and {quoted(focus.name)} does not."
    if focus.categorical:
        raise Refusal.WRONG_TYPE(cause, "To compare its categories, use {compare}.")
    if pd.api.types.infer_dtype(column).startswith(("date", "time", "period")):
        raise Refusal.WRONG_TYPE(cause, "Convert it to the unit of the slopes, such as days.")


def _complete_rows(
    columns: Sequence[tuple[Hashable, pd.Series]], rows: LabelTable, drop: bool
) -> Array:
    """Return a mask of the rows that have every covariate; warn of the others, or refuse them."""
    gaps = [column.isna().to_numpy() for _, column in columns]
    complete = ~np.any([np.zeros(len(rows.owners), dtype=bool), *gaps], axis=0)
    if len(lacking := rows.used[~complete[rows.used]]):
        names = listed(x for (x, _), gap in zip(columns, gaps, strict=True) if gap[lacking].any())
        owners = rows.owners[lacking]
        whole = not rows.owners[rows.used[complete[rows.used]]].isin(owners).any()
        who = ("" if whole else "occasions of ") + enumerated(owners.unique(), rows.noun, 4)
        if not drop or len(lacking) == len(rows.used):
            raise Refusal.MISSING_TRAIT(
                f"The covariate {names} is missing for {who}.",
                "Fill it in" + ("." if drop else ", or leave those out, as {missing:drop} does."),
            )
        Note.LEFT_OUT.warn(f"Left out for lacking a value of the covariate {names}: {who}.")
    return complete


def _points(focus: Covariate, rows: LabelTable) -> pd.Index:
    """Choose a low and a high value of the covariate, both of which occur."""
    values = focus.values[rows.used]
    points = np.quantile(values, _QUANTILES, method="inverted_cdf")
    if points[0] == points[1]:
        if len(others := rows.owners[rows.used[values != points[0]]].unique()) < 2:
            but = f", except in {enumerated(others, rows.noun)}" if len(others) else ""
            raise Refusal.CONFOUNDED(
                f"{quoted(focus.name)} is always {points[0]:g}{but}, so it has no slope."
            )
        points = np.array([values.min(), values.max()])
    # Short numbers make better labels, and the model can predict at any point.
    digits = 2 - int(np.floor(np.log10(points[1] - points[0])))
    points = points.round(digits)
    return pd.Index(points.astype(np.int64) if (points % 1 == 0).all() and digits > -15 else points)


# --------------------------------------------------------------------------------------------------
# The options `by`, `levels`, `contrast` and `on`: which groups are compared, and how.

_FEW_GROUPS, _MANY_GROUPS = 5, 20


def _chosen(question: Question, labels: pd.Index) -> tuple[list[int], Array]:
    """Return the groups' positions among the labels of `by`, and a row for each contrast.

    Without weights, every two groups are compared.
    """
    if question.levels is None and len(labels) < 2:
        raise Refusal.BAD_OPTION(
            f"A comparison needs two groups, and by has {counted(len(labels), 'label')}: "
            f"{listed(labels)}."
        )
    chosen = [_position(labels, x) for x in question.levels or []] or [*range(len(labels))]
    if len(set(chosen)) < len(chosen):
        option = "levels" if question.weights is None else "contrast"
        raise Refusal.BAD_OPTION(
            f"{option} must name different groups, not {listed(labels[chosen])}."
        )
    if len(chosen) > MOST_GROUPS:
        raise Refusal.TOO_LARGE(
            "",
            "A comparison may have at most {} groups, and {by} has {}. Join some, or name a few "
            "with {option:levels}. To test a change along a number, use {regress}.",
            MOST_GROUPS,
            f"{len(chosen):,}",
        )
    if question.weights is not None:
        return chosen, question.weights[None]
    return chosen, np.array([a - b for a, b in combinations(np.eye(len(chosen)), 2)])


def _position(labels: pd.Index, level: Hashable) -> int:
    """Return the position of `level`, given as it is or as the command line and R spell it."""
    for matches in (
        [label == level for label in labels],
        [label_text(label) == label_text(level) for label in labels],
        [_joined(label) == level for label in labels],
    ):
        if np.ndim(matches) == 1 and sum(matches) == 1:
            return matches.index(True)
    raise Refusal.UNKNOWN_NAME(
        f"by has no label {quoted(level)}. Its labels are {listed(labels, most=20)}."
    )


def _joined(label: Hashable) -> str | None:
    return ",".join(map(label_text, label)) if isinstance(label, tuple) else None


def _check_not_continuous(labels: pd.Index, rows: LabelTable) -> None:
    """Refuse a `by` of measurements, most of which are unique; and warn of one with many values."""
    count = len(rows.owners[rows.used].unique())
    is_key = labels.name is not None and labels.name == rows.owners.name
    if labels.dtype.kind not in "iuf" or len(labels) <= _FEW_GROUPS or is_key:
        return
    cause = (
        f"by looks continuous: it has {len(labels):,} different values among "
        f"{counted(count, rows.noun)}, and each would be a group of its own."
    )
    advice = (
        "To test which links change with it, use {regress}. If its values are groups, name them "
        "with {option:levels}."
    )
    if len(labels) > count / 2:
        raise Refusal.BAD_OPTION(cause, advice)
    if len(labels) > _MANY_GROUPS:
        Note.MANY_SETS.warn(cause, advice)


@dataclass(frozen=True, eq=False)
class Groups:
    """The groups of a comparison. A regression has one, and compares two predictions from it.

    Attributes
    ----------
    labels : Labels
        The label of each observation, or occasion, in `by`.
    chosen : list of int
        The positions of the labels that are compared.
    contrasts : ndarray
        A row of weights for each contrast between those.
    notes : sequence of Message
        What reading `by` warned of, and what it left out.
    moderators : Moderators or None
        The covariates of the links, if there are any.
    """

    labels: Labels
    chosen: list[int]
    contrasts: Array
    notes: Sequence[Message]
    moderators: Moderators | None = None

    @classmethod
    def of(
        cls,
        question: Question,
        read: Callable[[str, Any], LabelTable],
        *,
        drop: bool,
        drop_gaps: bool,
    ) -> "Groups":
        """Read the options with the model's function `read`.

        `drop` leaves out the rows that have no label, and `drop_gaps` those that lack a covariate.
        """
        if question.on is None and question.adjust is None:
            return cls._by_labels(question, read, drop)
        groups = None if question.by is None else cls._by_labels(question, read, drop)

        def of_members(option: str, given: Any) -> LabelTable:
            rows = read(option, given)
            used = (
                rows.used
                if groups is None
                else rows.used[np.any(groups.members, axis=0)[rows.used]]
            )
            return rows._replace(used=used).screened()

        with collect_warnings(quietly=False) as notes:
            moderators = Moderators.read(question.on, question.adjust, of_members, drop_gaps)
        if groups is None:
            labels = Labels(moderators.complete - 1, pd.Index([0]))
            # A slope is the difference between two predictions, over their distance.
            return cls(
                labels, [0], np.array([[-1, 1]]) / np.ptp(moderators.points), notes, moderators
            )
        labels = Labels(
            np.where(moderators.complete, groups.labels.codes, -1), groups.labels.labels
        )
        return cls(labels, groups.chosen, groups.contrasts, [*groups.notes, *notes], moderators)

    @classmethod
    def _by_labels(
        cls, question: Question, read: Callable[[str, Any], LabelTable], drop: bool
    ) -> "Groups":
        with collect_warnings(quietly=False) as notes:
            labels = (rows := read("by", question.by)).labels()
            if question.levels is None:
                _check_not_continuous(labels.labels, rows.screened())
        if unlabelled := rows.unlabelled(labels):
            if question.levels is None and not drop:
                raise Refusal.MISSING_TRAIT(
                    f"by has no label for {unlabelled}.",
                    "Fill those in; or name the groups with {option:levels}, which leaves out all "
                    "else.",
                )
            # A subject may lack the label at only some of its occasions.
            part = "occasions of " if rows.noun == "subject" else ""
            unlabelled = unlabelled.replace(":", ",", 1)
            notes.append(Note.LEFT_OUT(f"Left out for having no label in by: {part}{unlabelled}."))
        return cls(labels, *_chosen(question, labels.labels), notes)

    @property
    def on(self) -> str | None:
        """The name of the covariate whose slopes are wanted, in a regression."""
        return self.moderators.on if self.moderators else None

    @property
    def adjust(self) -> tuple[str, ...]:
        """The names of the covariates that are held fixed."""
        return self.moderators.adjust if self.moderators else ()

    @property
    def columns_used(self) -> list[Hashable]:
        """The names of the user's columns that the options took."""
        return [
            *self.labels.labels.names,
            *(self.moderators.columns_used if self.moderators else ()),
        ]

    @property
    def describing(self) -> list[Covariate]:
        """The covariates of the links, and the groups as a factor."""
        codes = np.where(np.isin(self.labels.codes, self.chosen), self.labels.codes, -1)
        factor = [] if self.on else [Covariate(self.by or "by", codes, True)]
        return [*factor, *(self.moderators.covariates if self.moderators else ())]

    @property
    def by(self) -> str | None:
        """The name of what tells the groups apart, if it has one."""
        names = self.labels.labels.names
        return None if None in names else joined(names)

    @property
    def levels(self) -> pd.Index:
        """The labels of the groups, or the points of a regression."""
        if self.moderators and self.on:
            return self.moderators.points
        labels = self.labels.labels
        return labels[self.chosen].set_names([None] * labels.nlevels)

    @property
    def places(self) -> list[str]:
        """The words that begin a message about each group."""
        return [""] if self.on else [f"In the group {quoted(level)}" for level in self.levels]

    @property
    def members(self) -> list[Array]:
        """A mask of the observations, or occasions, in each group."""
        return [self.labels.codes == position for position in self.chosen]

    @property
    def steps(self) -> list[tuple[str, Array]]:
        """The reasons why a row is in no group, each with a mask of the rows that it spares."""
        names = [self.on or self.by or "a group", *self.adjust]
        return [
            (f"lacked {' or '.join(one_line_texts(names))}", self.labels.codes >= 0),
            ("were in other groups", np.isin(self.labels.codes, self.chosen)),
        ]


# --------------------------------------------------------------------------------------------------
# The note on covariates that could also make the clusters' links differ.

_IMBALANCE, _LEVEL = 0.25, 0.05  # in standard deviations (Rubin, 2001); and its test's level
_MOST_LEVELS = 20  # beyond which a factor tells subjects apart, and is no confounder


def confounding_note(
    exog: Sequence[Covariate], groups: Groups, rows: Array, clusters: Array
) -> list[Message]:
    """Return a note if any of `exog` differ between the `groups`, and are not adjusted for.

    The `rows` are in use, and belong to the independent `clusters`.
    """
    codes, cause = groups.labels.codes[rows], "The groups differ in {}."
    if groups.moderators and groups.on:  # its lower and its upper part stand for two groups
        values = groups.moderators.covariates[0].values[rows]
        codes, cause = values > values.mean(), f"{quoted(groups.on)} goes with {{}}."
    taken = [*groups.adjust, groups.on]
    candidates = [x for x in exog if x.name not in taken and len(x.spreads) < _MOST_LEVELS]
    if not (found := [x for x in candidates if _is_imbalanced(x, rows, codes, clusters)]):
        return []
    spelled = [f"C({x.name})" if x.categorical else x.name for x in found]
    return [
        Note.CONFOUNDED(
            cause.replace("{}", listed(x.name for x in found)),
            "{exog} adjusts only the means, so links that change with a covariate will be found "
            "here too. To hold it fixed, pass {}.",
            Advice("adjust", [*groups.adjust, *spelled]),
        )
    ]


def _is_imbalanced(covariate: Covariate, rows: Array, groups: Array, clusters: Array) -> bool:
    """Test by analysis of variance, in which each cluster's mean in each group counts once."""
    values = covariate.values[rows]
    known = values >= 0 if covariate.categorical else np.isfinite(values)
    if (
        covariate.categorical
        and pd.Series(groups[known]).groupby(values[known]).nunique().max() == 1
    ):
        return False  # its levels only subdivide the groups
    table = pd.DataFrame(covariate.columns(rows[known]), dtype=float)
    by_group = table.groupby([groups[known], clusters[known]]).mean().groupby(level=0)
    means, sizes = by_group.mean().to_numpy(), by_group.size().to_numpy()
    if len(sizes) < 2 or (df := sizes.sum() - len(sizes)) < 1:
        return False
    within = sizes @ by_group.var(ddof=0).to_numpy() / df
    between = sizes @ (means - sizes @ means / sizes.sum()) ** 2 / (len(sizes) - 1)
    # What is constant in every group only restates the groups, and cannot be adjusted for.
    varies = within > 1e-20 * (means**2).max(axis=0)
    pvalues = special.fdtrc(len(sizes) - 1, df, between[varies] / within[varies])
    is_large = np.ptp(means, axis=0)[varies] > _IMBALANCE * np.sqrt(within[varies])
    return bool((is_large & (pvalues * len(pvalues) < _LEVEL)).any())
