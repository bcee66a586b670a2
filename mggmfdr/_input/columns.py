"""The roles of the columns that the user has not named: labels of the lines, or values.

Every column gets a role, or is named in a warning.
"""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.layout import FIELD, Layout, all_labels
from mggmfdr._input.table import Source, Table, without_arrow
from mggmfdr._input.values import holds_numbers, values_of
from mggmfdr._typing import NUMERIC, Array
from mggmfdr.labels import counted, label_text, listed, quoted
from mggmfdr.messages import Refusal

# A year as headers spell it, such as 1990, X1990 and 1990 [YR1990].
YEAR = re.compile(r"(?i)(?:x|y|yr|year|f|_)?[ _.]?([12]\d{3})(?:\.0|[ .]*[\[.]yr\1[\].])?")
_BLANK = re.compile(
    r"|Unnamed: [\d.]+|\.\.\.\d+|__index_level_\d+__"
)  # as pandas and R fill one in
_ID = re.compile(
    r"(?i)[._]?id|seqn|[pu]id|subject|participant|respondent"
    r"|(subj(ect)?|participant|respondent|person|patient|case|record|user)"
    r"[ _.]?(id|no|nr|number|code)"
)
_ID_ENDING = re.compile(r"(?i:[ _.]id)$|[a-z]I[Dd]$")
_NUMBER_OR_MONTH = re.compile(
    r"(?i)-?\d+(\.\d+)?|(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
)
_MOST_RATINGS = 12


def is_blank(name: Any) -> bool:
    """Say whether a column's name is empty, or is a program's placeholder for an empty name."""
    return isinstance(name, str) and bool(_BLANK.fullmatch(name))


def _free(table: Table, layout: Layout) -> list[int]:
    """Return the positions of the columns that the user has given no role."""
    named = [*layout.key_columns, *layout.value, *layout.described, *all_labels(layout.exclude)]
    return np.flatnonzero(~table.frame.columns.isin(named)).tolist()


def _ids(table: Table, layout: Layout, positions: list[int]) -> dict[int, pd.Series]:
    """Return the columns that are named like IDs, and hold whole numbers or text."""
    names, wanted = table.frame.columns.tolist(), set(all_labels(layout.nodes))
    named = (k for k in positions if _ID.fullmatch(x := str(names[k])) or _ID_ENDING.search(x))
    unnamed = (k for k in named if names[k] not in wanted)
    columns = {k: table.labels(without_arrow(table.frame.iloc[:, k])) for k in unnamed}
    return {k: x for k, x in columns.items() if x.dtype.kind != "f" or not (x.dropna() % 1).any()}


def line_labels(table: Table, layout: Layout, *, may_recur: bool, of_any_text: bool) -> int | None:
    """Return the position of the column that labels the lines, or None if there is none.

    It is an ID, whose labels `may_recur`; or a first column that has no name, counts the lines or
    holds distinct texts. With `of_any_text`, a later column of distinct texts will do.
    """
    free = [] if table.is_bare else _free(table, layout)
    ids = {k: x for k, x in _ids(table, layout, free).items() if may_recur or x.is_unique}
    if ids:
        position = max(ids, key=lambda k: ids[k].nunique())
        column = ids[position]
        is_rating = column.dtype.kind in NUMERIC and column.nunique() <= _MOST_RATINGS < len(column)
        if is_rating and not _ID.fullmatch(str(column.name)) and not (layout.value or layout.nodes):
            raise Refusal.AMBIGUOUS(
                f"The column {quoted(column.name)} is named like an ID, and has as few values as a "
                "rating.",
                "If it is a variable, list it in {nodes}; or else in {groups} or {exclude}.",
            )
        return position
    is_text = [x.kind not in NUMERIC for x in table.frame.dtypes] if of_any_text else None
    for k in [k for k in free if k == 0 or (is_text and is_text[k])]:
        if (column := without_arrow(table.frame.iloc[:, k])).name in all_labels(layout.nodes):
            continue
        if k == 0 and (is_blank(column.name) or _counts_lines(table.labels(column))):
            return k
        if not holds_numbers(column, table, layout.codes) and column.dropna().astype(str).is_unique:
            return k if 2 * column.count() > len(column) else None
    return None


def _counts_lines(column: pd.Series) -> bool:
    """Say whether nearly all of a column's values rise in one step, as row numbers and times do."""
    if column.dtype.kind not in "iuf":
        return False
    values = column.to_numpy(dtype=float, na_value=np.nan)
    values = values[np.abs(values) < 1e100]
    if column.name == "X" and not (values % 1).any():  # R's name for row names
        return column.is_unique
    rises = len(steps := np.diff(values)) > 1 and (steps > 0).all()
    return bool(rises and np.isclose(steps, np.median(steps)).mean() >= 0.8)


def _value_columns(
    table: Table, layout: Layout, taken: Sequence[int | None], *, are_alike: bool
) -> tuple[list[Hashable], list[Hashable]]:
    """Return the columns of values, and those that are passed over although they hold something.

    Those at the positions `taken` have a role already. If the values `are_alike`, as years are,
    their names are looked at too.
    """
    frame, wanted = table.frame, all_labels(layout.nodes) if layout.has_variables else []
    if named := layout.value or (frame.columns.isin(wanted).any() and wanted):
        excluded = set(all_labels(layout.exclude))
        return [x for x in named if x not in excluded and (layout.value or x in frame)], []
    names, kinds = frame.columns.tolist(), frame.dtypes.tolist()
    free = [k for k in _free(table, layout) if k not in taken]
    ids = _ids(table, layout, free)
    numeric = [
        k
        for k in free
        if k not in ids
        and (
            kinds[k].kind in NUMERIC
            or holds_numbers(without_arrow(frame.iloc[:, k]), table, layout.codes)
        )
    ]
    blank = {k for k in free if is_blank(names[k])}
    chosen = candidates = [k for k in numeric if k not in blank]
    if layout.template:
        fitting = split_names([names[k] for k in candidates], layout, only_recurring=True)
        chosen = [k for k in candidates if names[k] in fitting]
    elif are_alike:
        chosen = _with_usual_names([k for k in free if k not in blank], candidates, names)
    if not chosen:
        fit = f" whose names fit {layout.template!r}" if layout.template else ""
        cause = f"The table has no columns of numbers{fit}. It has {listed(names)}."
        raise Refusal.BAD_TABLE(cause, "If a column holds ratings as words, {to_ordered}.")
    others = [k for k in sorted({*free} - {*chosen}) if frame.iloc[:, k].notna().any()]
    if nameless := [k for k in others if k in blank and k in numeric and k > chosen[0]]:
        raise Refusal.BAD_TABLE(f"Column {nameless[0] + 1} has numbers but no name. Name it.")
    passed_over = [names[k] for k in others if k not in blank]
    if len(passed_over) > len(chosen) and layout.has_variables:
        raise Refusal.BAD_TABLE(
            f"Most of the columns hold text or IDs, and would be left out: {listed(passed_over)}.",
            "If they hold ratings, turn them into numbers, or {to_ordered}. If not, name the "
            "variables with {option:nodes}.",
        )
    return [names[k] for k in chosen], passed_over


def _with_usual_names(free: list[int], numeric: list[int], names: Sequence[Any]) -> list[int]:
    """Return the `free` columns that are named as most `numeric` ones are, such as s1 and s2."""
    texts = {k: label_text(names[k]) for k in free}
    forms = {
        k: "#" if YEAR.fullmatch(x) else _NUMBER_OR_MONTH.sub("#", x) for k, x in texts.items()
    }
    form, count = (Counter(forms[k] for k in numeric).most_common(1) or [("", 0)])[0]
    if "#" not in form or count < max(3, 0.6 * len(numeric)):
        return numeric
    # Parcels and probes, such as 7Networks_LH_Vis_1 and 1007_s_at, come in several related forms.
    words = re.findall(r"[^\W\d_]{2,}", form) if form.removeprefix("X").startswith("#") else []
    related = {k for k in numeric if any(word in texts[k] for word in words)}
    return [k for k in free if forms[k] == form or k in related]


def split_names(
    names: Sequence[Hashable], layout: Layout, *, only_recurring: bool = False
) -> dict[Hashable, tuple[str, ...]]:
    """Return the parts of each name that fits the layout's template.

    A label may hold the separator itself, and then the right reading leaves the fewest cells empty.
    With `only_recurring`, a name fits only if its stem recurs with parts that others have too.
    """
    assert layout.template is not None
    literals, stem = FIELD.split(layout.template)[::2], int(np.argmax(layout.across))
    readings = []
    # The first two readings never cut a number in two.
    for group in (r"(.+)(?:(?<!\d)|(?!\d))", r"(.+?)(?:(?<!\d)|(?!\d))", "(.+)"):
        pattern = re.compile(group.join(map(re.escape, literals)))
        parts = {x: match.groups() for x in names if (match := pattern.fullmatch(label_text(x)))}
        if only_recurring and len(layout.across) > 1:
            stems = Counter(x[stem] for x in parts.values())
            parts = {name: x for name, x in parts.items() if stems[x[stem]] > 1}
            rests = {name: x[:stem] + x[stem + 1 :] for name, x in parts.items()}
            shared = {rest for rest, count in Counter(rests.values()).items() if count > 1}
            kept = {parts[name][stem] for name, rest in rests.items() if rest in shared}
            parts = {name: x for name, x in parts.items() if x[stem] in kept or not kept}
        readings.append(parts)

    def score(parts: dict[Hashable, tuple[str, ...]]) -> tuple[int, bool]:
        sizes = [len(set(level)) for level in zip(*parts.values(), strict=True)]
        return 2 * len(parts) - int(np.prod(sizes)) if parts else -(2**62), min(sizes or [0]) > 1

    def clustering(parts: dict[Hashable, tuple[str, ...]]) -> list[list[int]]:
        return [pd.factorize(np.array(x))[0].tolist() for x in zip(*parts.values(), strict=True)]

    best = max(readings, key=score)
    if any(score(x) == score(best) and clustering(x) != clustering(best) for x in readings):
        raise Refusal.AMBIGUOUS(
            f"The names {listed(best, most=4)} fit {layout.template!r} in more than one way. Use a "
            "separator that the labels themselves do not contain."
        )
    return best


def read_values(
    table: Table, layout: Layout, taken: Sequence[int | None], *, are_alike: bool, keep_empty: bool
) -> tuple[list[Hashable], Array, Source]:
    """Return the names of the columns of values, those values, and the record of the rest."""
    names, passed_over = _value_columns(table, layout, taken, are_alike=are_alike)
    values, source = values_of(table, names, layout)
    # An empty variable is no node, whereas an empty year is missing.
    if layout.has_variables and not (keep_empty or layout.value or layout.nodes is not None):
        filled = ~np.asarray(np.isnan(values).all(axis=0))
        if filled.any() and not filled.all():
            names, values = [x for x, y in zip(names, filled, strict=True) if y], values[:, filled]
    used = {*names, *layout.key_columns, *layout.described}
    used |= {table.frame.columns[k] for k in taken if k is not None}
    unused = [
        f"number {k + 1}" if x == "" else x for k, x in enumerate(source.columns) if x not in used
    ]
    extent = source.extent or counted(len(values), "line")
    return (
        names,
        values,
        replace(source, extent=extent, unused_columns=unused, passed_over=passed_over),
    )


def other_columns(table: Table, names: Sequence[Hashable]) -> Table:
    """Return a copy of the columns that are not plain values, since any may be named later."""
    is_text = np.array([dtype.kind in "Ob" for dtype in table.frame.dtypes], dtype=bool)
    frame = table.frame.loc[:, is_text | ~table.frame.columns.isin(names)]
    return replace(table, frame=frame.copy())
