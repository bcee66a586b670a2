"""Wide tables, whose header holds the labels of an axis: finding and melting their values."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.cells import typed_labels
from mggmfdr._input.layout import Layout, Wide
from mggmfdr._input.numbers import is_number, looks_numeric, without_flag
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import folded, label_text, listed, quoted
from mggmfdr._messages.wording import Advice

Samples = Sequence[Sequence[Any]]
"""The first cells of each column."""

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?")
_TOTAL = re.compile(r"(?i)(grand |sub)?totals?:?|sum|mean|average")
_BLANK = re.compile(r"|Unnamed: \d+|X|\.\.\.\d+|__index_level_\d+__")  # as pandas and R fill one in
# A year as headers spell it, such as 1990, X1990 and 1990 [YR1990].
_YEAR = re.compile(r"(?i)(?:x|y|yr|year|f|_)?[ _.]?([12]\d{3})(?:\.0|[ .]*[\[.]yr\1[\].])?")
_NUMBER_OR_MONTH = re.compile(
    r"(?i)-?\d+(\.\d+)?|(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
)
# A name that starts with a year or a date, such as X2020.01, 202001 and 31/01/20.
_DATED = re.compile(
    r"(?i)^[xyfr_ .]*(ear)?(1[5-9]|2[01])\d\d(\d\d){0,2}(?![\d_])|^X?\d\d?[-/.]\d\d?[-/.]\d\d"
)
_KEY_NAME = re.compile(
    r"(?i)id$|^id|no\b|nr\b|num|seq|code|sub|time|day|date|year|week|month|trial"
)
_ID_NAME = re.compile(
    r"(?i:(.*[ _.])?id|seqn|(subj(ect)?|participant|respondent|person|patient|case|record|user)"
    r"[ _.]?(id|no|nr|number|code)|subject|participant|respondent)|.*[a-z]I[Dd]"
)
_WORD = re.compile(r"[^\W\d_]{2,}")


def _is_blank(name: Any) -> bool:
    """Say whether a column's name is empty, or is a program's placeholder for an empty name."""
    return isinstance(name, str) and bool(_BLANK.fullmatch(name))


def _count_numbers_and_text(cells: Sequence[Any], layout: Layout) -> tuple[int, int]:
    """Count a column's numbers and its other non-missing cells. Bare symbols count as numbers."""
    plain = all(isinstance(cell, str) and _PLAIN_NUMBER.fullmatch(cell) for cell in cells)
    if plain and not all(map(layout.codes.cover, cells)):
        return len(cells), 0  # the usual case, which a folder of scans meets thousands of times
    present = [cell for cell in cells if not layout.codes.cover(cell)]
    numbers = sum(
        looks_numeric(without_flag(cell)) or not any(map(str.isalnum, cell))
        if isinstance(cell, str)
        else is_number(cell) and (layout.vectors or not isinstance(cell, bool | np.bool_))
        for cell in present
    )
    return numbers, len(present) - numbers


def _is_text(cells: Sequence[Any], layout: Layout) -> bool:
    """Say whether a column has more text than numbers."""
    numbers, words = _count_numbers_and_text(cells, layout)
    return words > numbers


def _name_pattern(name: Any) -> str:
    """Return a column's name with # for each number or month, so that s1 and s2 are both s#."""
    text = label_text(name)
    return "#" if _YEAR.fullmatch(text) else _NUMBER_OR_MONTH.sub("#", text)


def holds_labels(name: Any, cells: Sequence[Any], layout: Layout) -> bool:
    """Say whether a first column labels the lines: it is unnamed, is text, or counts upwards."""
    if (_is_blank(name) and name != "X") or _is_text(cells, layout):
        return True
    values = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce").dropna()
    steps = np.diff(values.to_numpy(dtype=float))
    integers = len(steps) > 4 and not (values % 1).any()
    if name == "X":  # R's name for row names, but also a variable's
        return (values.is_unique and not (values % 1).any()) or bool((steps > 0).all())
    return bool(len(steps) > 1 and (steps > 0).all() and (integers or np.allclose(steps, steps[0])))


def _is_identifier(position: int, name: Any, cells: Sequence[Any], layout: Layout) -> bool:
    """Say whether a plain table's column holds IDs: by its name, or as a first that rises."""
    if _ID_NAME.fullmatch(str(name)):
        return True
    distinct = len(set(map(str, cells))) == len(cells)
    return position == 0 and distinct and holds_labels(name, cells, layout)


def _warn_if_key_may_be_values(name: Any, cells: Sequence[Any], layout: Layout) -> None:
    """Warn of a first column that was taken for labels only because it rises, in uneven steps."""
    if _is_blank(name) or _KEY_NAME.search(str(name)) or _is_text(cells, layout):
        return
    steps = np.diff(pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce").dropna())
    if np.mean(np.isclose(steps, np.median(steps))) < 0.5:
        Note.ROW_LABELS.warn(
            f"The first column, {quoted(name)}, rises throughout, so it was taken to label the "
            "lines.",
            "If it holds values, name all the values with {option:value}.",
        )


def resolved(
    layout: Layout,
    names: Sequence[Any],
    samples: Samples,
    positions: dict[Hashable, int],
    first_is_key: bool = False,
) -> tuple[Layout, dict[Hashable, int]]:
    """Find a wide table's value columns, and its key if none is named.

    `names` is the header, `samples` the first cells of each column, and `positions` the position of
    each column that already has a role. `first_is_key` says that the first column is known to label
    the lines. Return `layout` and `positions` with the new columns added.
    """
    assert layout.wide is not None
    positions = dict(positions)
    if layout.vectors:
        layout = replace(layout, obs=["(line)"], numbered="(line)")
        unused = [k for k in range(len(names)) if k not in positions.values()]
        ids = [k for k in unused if _is_identifier(k, names[k], samples[k], layout)]
        if ids and names[ids[0]] not in layout.exclude:
            layout = replace(layout, identifier="ID" if _is_blank(names[ids[0]]) else names[ids[0]])
            positions[layout.identifier] = ids[0]
        layout = replace(layout, exclude=[*layout.exclude, *(names[k] for k in ids[1:])])
    if not layout.keys:
        assert layout.wide is not None
        order = ("row", "col") if layout.folder else ("obs", "col", "row")
        axis = next((axis for axis in order if axis not in layout.wide.axes), "row")
        unused = [k for k in range(len(names)) if k not in positions.values()]
        text_columns = (k for k in unused if _is_text(samples[k], layout))
        use_first = first_is_key or (0 in unused and holds_labels(names[0], samples[0], layout))
        if (position := 0 if use_first else next(text_columns, None)) is not None:
            key = axis if _is_blank(names[position]) else names[position]
            positions[key] = position
            if position == 0 and not first_is_key:
                _warn_if_key_may_be_values(names[0], samples[0], layout)
        else:
            key = f"({axis})"
            layout = replace(layout, numbered=key)
        layout = replace(layout, **dict[str, Any]({axis: [key]}))
    if layout.value:
        return layout, positions

    spellings = [folded(name) for name in names]
    if absent := [name for name in layout.exclude if folded(name) not in spellings]:
        raise Refusal.UNKNOWN_NAME(
            f"exclude names {listed(absent)}, which the header does not have."
        )
    taken, excluded = set(positions.values()), {folded(name) for name in layout.exclude}
    unused = [k for k, text in enumerate(spellings) if k not in taken and text not in excluded]
    chosen = _value_columns(unused, names, samples, layout)
    header = pd.Index([names[k] for k in chosen], dtype=object, tupleize_cols=False)
    if repeated := [*header[header.duplicated()], *(name for name in header if name in positions)]:
        raise Refusal.BAD_TABLE(
            f"The header has more than one column named {listed(dict.fromkeys(repeated))}.",
            "If the header has two lines, join them into names such as liver_mouse1, and give "
            "{option:wide} as a pattern such as '{{col}}_{{obs}}'.",
        )
    return replace(layout, value=list(header)), positions | dict(zip(header, chosen, strict=True))


def _columns_matching_pattern(
    named: list[int], numeric: list[int], names: Sequence[Any], wide: Wide
) -> list[int]:
    """Return the positions of the columns whose names fit the template, or a common pattern.

    `named` are the positions of the candidates, and `numeric` of those that hold mostly numbers.
    Without a template or a pattern that most names follow, all of `numeric` are returned.
    """
    if wide.template:
        pattern = wide.pattern(greedy=True)
        return [k for k in numeric if pattern.fullmatch(label_text(names[k]))]
    form, count = (Counter(_name_pattern(names[k]) for k in numeric).most_common(1) or [("", 0)])[0]
    if "#" not in form or count < max(3, 0.6 * len(numeric)):
        return numeric
    chosen = {k for k in named if _name_pattern(names[k]) == form}
    # Parcels and probes, such as 7Networks_LH_Vis_1 and 1007_s_at, come in several related forms.
    if form.removeprefix("X").startswith("#"):
        words = set(_WORD.findall(form))
        chosen |= {k for k in numeric if words.intersection(_WORD.findall(label_text(names[k])))}
    return sorted(chosen)


def _value_columns(
    unused: list[int], names: Sequence[Any], samples: Samples, layout: Layout
) -> list[int]:
    """Return the positions of the value columns among the `unused` ones.

    Warn of columns that are left out although they might be values.
    """
    assert layout.wide is not None
    counts = {k: _count_numbers_and_text(samples[k], layout) for k in unused}
    # "X" is R's placeholder for an empty name, but may also be a real variable.
    real_x = [k for k in unused if names[k] == "X" and not holds_labels("X", samples[k], layout)]
    named = [k for k in unused if k in real_x or not _is_blank(names[k])]
    numeric = [k for k in named if counts[k][0] >= counts[k][1]]
    # An empty variable is passed over. An empty year, or a gap in one file, is a missing value.
    if layout.wide == Wide(("col",)) and not layout.folder:
        named, numeric = ([k for k in columns if any(counts[k])] for columns in (named, numeric))
    chosen = numeric
    if not layout.vectors:  # whose variables need not have like names
        chosen = _columns_matching_pattern(named, numeric, names, layout.wide)
    if not chosen:
        fitting = f" whose names fit {layout.wide.template!r}" if layout.wide.template else ""
        raise Refusal.BAD_TABLE(
            f"The table has no columns of numbers{fitting}. It has {listed(names)}.",
            "If a column holds ratings as words, {to_ordered}." if layout.vectors else "",
        )

    kept = set(chosen)
    if nameless := [k for k in unused if k > chosen[0] and k not in named and counts[k][0]]:
        raise Refusal.BAD_TABLE(
            f"Column {nameless[0] + 1} of the table has numbers but no name. Name it."
        )
    # A size or a code before the years plainly describes the lines. The summary still names it.
    dated = all(_DATED.search(label_text(names[k])) for k in chosen) and not layout.wide.template
    possible_values = [
        names[k]
        for k in named
        if k not in kept
        and (
            counts[k][0]
            or any(is_number(x) and x == x for x in samples[k])
            or (chosen[0] < k < chosen[-1] and not layout.vectors)
        )
        and any(counts[k])
        and (not dated or chosen[0] < k < chosen[-1] or re.search(r"\d{4}", label_text(names[k])))
    ]
    if possible_values:
        Note.LEFT_OUT.warn(
            f"The columns {listed(possible_values)} were left out, because they are unlike the "
            f"values in {quoted(names[chosen[0]])} to {quoted(names[chosen[-1]])}.",
            "If they are values, name all the values with {the_option}{}. If not, name them with "
            "{option:exclude}.",
            Advice("nodes" if layout.vectors else "value"),
        )
    return chosen


def warn_of_totals(axes: Sequence[pd.Index]) -> None:
    """Warn of a line or a column of totals, which spreadsheets often have at their edge."""
    if totals := [x for axis in axes for x in axis if isinstance(x, str) and _TOTAL.fullmatch(x)]:
        Note.TOTALS.warn(
            f"The table's {listed(totals)} was read as data.",
            "If it is computed from the rest, remove it: it would be linked to everything.",
        )


def _split_header(wide: Wide, names: list[Hashable]) -> list[list[Any]]:
    """Return the header's labels as a list for each of its levels or template fields."""
    if wide.template is None:
        parts = [name if isinstance(name, tuple) else (name,) for name in names]
        if len(wide.axes) > 1 and any(len(part) != len(wide.axes) for part in parts):
            raise Refusal.BAD_OPTION(
                f"wide names {len(wide.axes)} axes, so the header needs as many levels. For names "
                "such as liver_mouse1, give a pattern such as '{col}_{obs}' instead."
            )
        return [list(level) for level in zip(*parts, strict=True)]

    readings = []
    for greedy in (True, False):
        matches = [wide.pattern(greedy=greedy).fullmatch(label_text(name)) for name in names]
        if misfits := [name for name, match in zip(names, matches, strict=True) if not match]:
            raise Refusal.BAD_TABLE(f"The column {listed(misfits)} does not fit {wide.template!r}.")
        readings.append([list(x) for x in zip(*(m.groups() for m in matches if m), strict=True)])
    # Where a label holds the separator itself, the right reading leaves the fewest empty cells.
    n_cells = [np.prod([len(set(level)) for level in reading]) for reading in readings]
    codes = [[pd.factorize(pd.Index(x))[0].tolist() for x in reading] for reading in readings]
    if n_cells[0] == n_cells[1] and codes[0] != codes[1]:
        raise Refusal.AMBIGUOUS(
            f"The names {listed(names, most=4)} fit {wide.template!r} in more than one way. Use a "
            "separator that the labels themselves do not contain."
        )
    return readings[int(np.argmin(n_cells))]


def _typed_header_labels(labels: list[Any]) -> tuple[Any, bool]:
    """Return one level of a header as typed labels, and whether they are years.

    What programs add to numbers, such as the X of R's X1990, is removed.
    """
    if not all(isinstance(label, str) for label in labels):
        return pd.Index(labels).array, False
    years = [_YEAR.fullmatch(label) for label in labels]
    if all(years):
        return np.array([int(year[1]) for year in years if year]), True
    if all(re.match(r"X\d", label) for label in labels):
        labels = [label[1:] for label in labels]
    return typed_labels(labels), False


def melted(
    frame: pd.DataFrame, layout: Layout, level_names: Sequence[Any] = ()
) -> tuple[pd.DataFrame, Layout]:
    """Return a wide table in long form, with a row for each value, and the new layout.

    The header's labels become further keys, named after `level_names` if there are any.
    """
    assert layout.wide is not None
    levels, count = _split_header(layout.wide, layout.value), len(layout.value)
    axes = layout.wide.axes * len(levels) if len(layout.wide.axes) == 1 else layout.wide.axes
    is_value = frame.columns.isin(layout.value)
    needed = frame.columns.isin(layout.labels) if "obs" in axes else ~is_value
    long = frame.loc[:, needed].iloc[np.repeat(np.arange(len(frame)), count)].copy()

    def unique_name(name: Any) -> Any:
        return unique_name(f"{name}_") if name in long.columns or name in long.index.names else name

    keys: dict[str, Any] = {axis: list(getattr(layout, axis)) for axis in set(axes)}
    for level, (axis, labels) in enumerate(zip(axes, levels, strict=True)):
        labels, are_years = _typed_header_labels(labels)
        if axes == (axis,) != ("obs",) and all(isinstance(label, str) for label in labels):
            labels = pd.Categorical(list(labels), pd.unique(np.array(labels)))  # the header's order
        given = level_names[level] if len(level_names) == len(levels) else None
        keys[axis].append(name := unique_name(given or ("year" if are_years else axis)))
        long[name] = labels.take(np.tile(np.arange(count), len(frame)))
    value = unique_name("value")
    long[value] = frame[layout.value].to_numpy(dtype=np.float64).ravel()
    return long, replace(layout, **keys, value=[value], wide=None)
