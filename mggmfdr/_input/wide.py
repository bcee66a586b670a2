"""Tables whose header holds the labels of an axis: finding their values, and making them long."""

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

Samples = Sequence[Sequence[Any]]
"""The first cells of each column."""

_TOTAL = re.compile(r"(?i)(grand |sub)?totals?:?|sum|mean|average")
_BLANK = re.compile(r"|Unnamed: \d+|X|\.\.\.\d+|__index_level_\d+__")  # as pandas and R fill one in
_YEAR = re.compile(r"(?i)(?:x|y|yr|year|f|_)?[ _.]?([12]\d{3})(?:\.0|[ .]*[\[.]yr\1[\].])?")
_NUMBER = re.compile(
    r"(?i)-?\d+(\.\d+)?|(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
)


_DATED = re.compile(
    r"(?i)^[xyfr_ .]*(ear)?(1[5-9]|2[01])\d\d(\d\d){0,2}(?![\d_])|^X?\d\d?[-/.]\d\d?[-/.]\d\d"
)
_WORD = re.compile(r"[^\W\d_]{2,}")


def _is_blank(name: Any) -> bool:
    return isinstance(name, str) and bool(_BLANK.fullmatch(name))


def _counts(cells: Sequence[Any], layout: Layout) -> tuple[int, int]:
    """Count a column's numbers, and its other cells that are not missing."""
    present = [cell for cell in cells if not layout.codes.cover(cell)]
    numbers = sum(
        looks_numeric(without_flag(cell)) or not any(map(str.isalnum, cell))
        if isinstance(cell, str)
        else is_number(cell) and not isinstance(cell, bool | np.bool_)
        for cell in present
    )
    return numbers, len(present) - numbers


def _is_text(cells: Sequence[Any], layout: Layout) -> bool:
    numbers, words = _counts(cells, layout)
    return words > numbers


def _shape(name: Any) -> str:
    text = label_text(name)
    return "#" if _YEAR.fullmatch(text) else _NUMBER.sub("#", text)


def _holds_labels(name: Any, cells: Sequence[Any], layout: Layout) -> bool:
    """Say whether a first column labels the lines: it is unnamed, is text, or counts evenly."""
    if (_is_blank(name) and name != "X") or _is_text(cells, layout):
        return True
    values = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce").dropna()
    steps = np.diff(values.to_numpy(dtype=float))
    whole = len(steps) > 4 and not (values % 1).any()
    if name == "X":  # R's name for row names, but also a variable's
        return (values.is_unique and not (values % 1).any()) or bool((steps > 0).all())
    return bool(len(steps) > 1 and (steps > 0).all() and (whole or np.allclose(steps, steps[0])))


def resolved(
    layout: Layout,
    names: Sequence[Any],
    samples: Samples,
    positions: dict[Hashable, int],
    labelled: bool = False,
) -> tuple[Layout, dict[Hashable, int]]:
    """Find a wide table's values, and its key if none is named; and add them to `positions`.

    `labelled` says that the first column is known to label the lines.
    """
    assert layout.wide is not None
    positions = dict(positions)
    if not layout.keys:
        order = ("row", "col") if layout.folder else ("obs", "col", "row")
        axis = next((axis for axis in order if axis not in layout.wide.axes), "row")
        free = [k for k in range(len(names)) if k not in positions.values()]
        texts = (k for k in free if _is_text(samples[k], layout))
        first = labelled or (0 in free and _holds_labels(names[0], samples[0], layout))
        if (place := 0 if first else next(texts, None)) is not None:
            key = axis if _is_blank(names[place]) else names[place]
            positions[key] = place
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
    taken = set(positions.values()), {folded(name) for name in layout.exclude}
    free = [k for k, text in enumerate(spellings) if k not in taken[0] and text not in taken[1]]
    chosen = _value_columns(free, names, samples, layout)
    header = pd.Index([names[k] for k in chosen], dtype=object, tupleize_cols=False)
    if repeated := [*header[header.duplicated()], *(name for name in header if name in positions)]:
        raise Refusal.BAD_TABLE(
            f"The header has more than one column named {listed(dict.fromkeys(repeated))}.",
            "If the header has two lines, join them into names such as liver_mouse1, and give "
            "{option:wide} as a pattern such as '{{col}}_{{obs}}'.",
        )
    return replace(layout, value=list(header)), positions | dict(zip(header, chosen, strict=True))


def _following_pattern(
    named: list[int], numeric: list[int], names: Sequence[Any], wide: Wide
) -> list[int]:
    """Return the columns whose names follow the user's pattern, or one that most names follow."""
    if wide.template:
        pattern = wide.pattern(greedy=True)
        return [k for k in numeric if pattern.fullmatch(label_text(names[k]))]
    shape, count = (Counter(_shape(names[k]) for k in numeric).most_common(1) or [("", 0)])[0]
    if "#" not in shape or count < max(3, 0.6 * len(numeric)):
        return numeric
    chosen = {k for k in named if _shape(names[k]) == shape}
    # Parcels and probes, such as 7Networks_LH_Vis_1 and 1007_s_at, come in several related forms.
    if shape.removeprefix("X").startswith("#"):
        words = set(_WORD.findall(shape))
        chosen |= {k for k in numeric if words.intersection(_WORD.findall(label_text(names[k])))}
    return sorted(chosen)


def _value_columns(
    free: list[int], names: Sequence[Any], samples: Samples, layout: Layout
) -> list[int]:
    """Tell the values from the columns that only describe the lines, and warn where in doubt."""
    assert layout.wide is not None
    counts = {k: _counts(samples[k], layout) for k in free}
    real = [k for k in free if names[k] == "X" and not _holds_labels("X", samples[k], layout)]
    named = [k for k in free if k in real or not _is_blank(names[k])]
    numeric = [k for k in named if counts[k][0] >= counts[k][1]]
    chosen = _following_pattern(named, numeric, names, layout.wide)
    if not chosen:
        fitting = f" whose names fit {layout.wide.template!r}" if layout.wide.template else ""
        raise Refusal.BAD_TABLE(
            f"The table has no columns of numbers{fitting}. It has {listed(names)}."
        )

    kept = set(chosen)
    if nameless := [k for k in free if k > chosen[0] and k not in named and counts[k][0]]:
        raise Refusal.BAD_TABLE(
            f"Column {nameless[0] + 1} of the table has numbers but no name. Name it."
        )
    # A size or a code before the years plainly describes the lines. The summary still names it.
    dated = all(_DATED.search(label_text(names[k])) for k in chosen) and not layout.wide.template
    doubtful = [
        names[k]
        for k in named
        if k not in kept
        and (counts[k][0] or any(map(is_number, samples[k])) or chosen[0] < k < chosen[-1])
        and any(counts[k])
        and (not dated or chosen[0] < k < chosen[-1] or re.search(r"\d{4}", label_text(names[k])))
    ]
    if doubtful:
        Note.LEFT_OUT.warn(
            f"The columns {listed(doubtful)} were left out, because they are unlike the values in "
            f"{quoted(names[chosen[0]])} to {quoted(names[chosen[-1]])}.",
            "If they are values, name all the values with {option:value}. If not, name them "
            "with {option:exclude}.",
        )
    return chosen


def doubt_totals(axes: Sequence[pd.Index]) -> None:
    """Warn of a line or a column of totals, which spreadsheets often have at their edge."""
    if totals := [x for axis in axes for x in axis if isinstance(x, str) and _TOTAL.fullmatch(x)]:
        Note.TOTALS.warn(
            f"The table's {listed(totals)} was read as data.",
            "If it is computed from the rest, remove it: it would be linked to everything.",
        )


def _split(wide: Wide, names: list[Hashable]) -> list[list[Any]]:
    """Return the header's labels for each of the axes that it holds."""
    if wide.template is None:
        parts = [name if isinstance(name, tuple) else (name,) for name in names]
        if len(wide.axes) == 1:
            return [list(level) for level in zip(*parts, strict=True)]
        if any(len(each) != len(wide.axes) for each in parts):
            raise Refusal.BAD_OPTION(
                f"wide names {len(wide.axes)} axes, so the header needs as many levels. For names "
                "such as liver_mouse1, give a pattern such as '{col}_{obs}' instead."
            )
        return [list(level) for level in zip(*parts, strict=True)]

    readings = []
    for greedy in (True, False):
        matches = [wide.pattern(greedy=greedy).fullmatch(label_text(name)) for name in names]
        if odd := [name for name, match in zip(names, matches, strict=True) if not match]:
            raise Refusal.BAD_TABLE(f"The column {listed(odd)} does not fit {wide.template!r}.")
        readings.append([list(x) for x in zip(*(m.groups() for m in matches if m), strict=True)])
    # Where a label holds the separator itself, the right reading leaves the fewest empty cells.
    cells = [np.prod([len(set(level)) for level in reading]) for reading in readings]
    kinds = [[pd.factorize(pd.Index(level))[0].tolist() for level in each] for each in readings]
    if cells[0] == cells[1] and kinds[0] != kinds[1]:
        raise Refusal.AMBIGUOUS(
            f"The names {listed(names, most=4)} fit {wide.template!r} in more than one way. Use a "
            "separator that the labels themselves do not contain."
        )
    return readings[int(np.argmin(cells))]


def _cleaned(labels: list[Any]) -> tuple[Any, bool]:
    """Undo what programs put round years and numbers in a header. Also say if they are years."""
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
    """Give each value a line of its own. The header's labels become further keys."""
    assert layout.wide is not None
    levels, count = _split(layout.wide, layout.value), len(layout.value)
    axes = layout.wide.axes * len(levels) if len(layout.wide.axes) == 1 else layout.wide.axes
    is_value = frame.columns.isin(layout.value)
    needed = frame.columns.isin(layout.labels) if "obs" in axes else ~is_value
    long = frame.loc[:, needed].iloc[np.repeat(np.arange(len(frame)), count)].copy()

    def unused(name: Any) -> Any:
        return unused(f"{name}_") if name in long.columns or name in long.index.names else name

    keys: dict[str, Any] = {axis: list(getattr(layout, axis)) for axis in set(axes)}
    for level, (axis, labels) in enumerate(zip(axes, levels, strict=True)):
        labels, years = _cleaned(labels)
        if axes == (axis,) != ("obs",) and all(isinstance(label, str) for label in labels):
            labels = pd.Categorical(list(labels), pd.unique(np.array(labels)))  # the header's order
        given = level_names[level] if len(level_names) == len(levels) else None
        keys[axis].append(name := unused(given or ("year" if years else axis)))
        long[name] = labels.take(np.tile(np.arange(count), len(frame)))
    value = unused("value")
    long[value] = frame[layout.value].to_numpy(dtype=np.float64).ravel()
    return long, replace(layout, **keys, value=[value], wide=None)
