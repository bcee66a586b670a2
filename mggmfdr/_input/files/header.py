"""Finding a table's header line, below any title, and telling it from a first line of data."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mggmfdr._input.layout import Layout
from mggmfdr._input.numbers import number_in
from mggmfdr._input.source import Source
from mggmfdr._input.time_labels import are_years
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import folded, listed, quoted, tidy
from mggmfdr._messages.wording import Advice
from mggmfdr._typing import Array

_SAMPLED_LINES = 60  # under a line of numbers, with which it is compared
_CHANCE = 1e-4  # that data look as a header does, below which the line is taken for one unasked
_COMMENT = re.compile(r"#\s+(?!of\b)")  # as numpy.savetxt puts before the first name


@dataclass(frozen=True)
class Header:
    """A candidate for the header of a table.

    Attributes
    ----------
    line
        The number of the line, from 0. If the header is `absent`, that of the line above the data.
    fields
        The texts of the line's cells.
    matches
        For each column name that the user gave, the positions of the fields that match it.
    absent
        Whether the table has no header, so that the `fields` only number the columns from 0.
    guessed
        The table's first line, if it could as well be data as names.
    is_comment
        Whether the line began with the mark of a comment, which is not in the `fields`.
    """

    line: int
    fields: list[str]
    matches: dict[Hashable, list[int]]
    absent: bool = False
    guessed: Sequence[str] = ()
    is_comment: bool = False

    @classmethod
    def best(cls, lines: Iterable[Sequence[Any]], layout: Layout) -> "Header":
        """Return the first of the `lines` that has the most of the column names in `layout`.

        If no names were given, return the table's first line, or an `absent` header if it is data.
        """
        candidates = [cls._at(line, fields, layout) for line, fields in enumerate(lines)]
        if not candidates or (layout.labels + layout.value and layout.header is not False):
            return max(candidates, key=lambda header: header.score, default=cls._at(0, [], layout))
        first = cls._first_full(candidates)
        body = [x.fields for x in candidates[first.line + 1 :] if any(x.fields)][:_SAMPLED_LINES]
        is_header, sure = layout.header, True
        if is_header is None:
            is_header, sure = _holds_names(first.fields, body, layout)
        guessed = () if sure else first.fields
        if is_header:
            return replace(first, guessed=guessed)
        width = max(
            k + 1 for x in [first.fields, *body] for k, field in enumerate(x) if field or not k
        )
        return replace(cls._at(first.line - 1, range(width), layout), absent=True, guessed=guessed)

    @staticmethod
    def _first_full(candidates: list["Header"]) -> "Header":
        """Return the first line that is as wide as the table, for when no names were given."""
        widths = [
            max((k + 1 for k, x in enumerate(line.fields) if x), default=0) for line in candidates
        ]
        # A comment may have more words than the table has columns.
        comments = [line.is_comment for line in candidates]
        width = max(np.where(comments, 0, widths))
        widths = [
            0 if is_comment and x != width else x
            for x, is_comment in zip(widths, comments, strict=True)
        ]
        first = widths.index(width)
        while comments[first] and comments[first + 1 : first + 2] == [True] and widths[first + 1]:
            first += 1
        # R leaves out the field above the row names, so that its header is one field short.
        after_r_header = first > 0 and widths[first - 1] == widths[first] - 1 > 1
        return candidates[first - 1 if after_r_header else first]

    @classmethod
    def _at(cls, line: int, cells: Sequence[Any], layout: Layout) -> "Header":
        """Match names to a line's cells: exactly, or failing that regardless of case and spaces."""
        fields = [tidy(str(cell)) for cell in cells]
        if is_comment := bool(fields and _COMMENT.match(fields[0])):
            fields[0] = _COMMENT.sub("", fields[0], 1)
        names = layout.labels + layout.value
        folded_fields = [folded(field) for field in fields] if names else []
        matches = {
            name: [k for k, field in enumerate(fields) if field == str(name)]
            or [k for k, field in enumerate(folded_fields) if field == folded(name)]
            for name in names
        }
        return cls(line, fields, matches, is_comment=is_comment)

    @property
    def score(self) -> tuple[int, int]:
        """A sort key: the number of names matched or, if none is, of fields that begin as words."""
        matched = sum(map(bool, self.matches.values()))
        return matched, 0 if matched else sum(field[:1].isalpha() for field in self.fields)

    @property
    def complete(self) -> bool:
        """Whether every name was found."""
        return all(self.matches.values())

    def source(self, lines: Any) -> Source:
        """Return a `Source` that lists the non-blank `lines` above the header as left out."""
        above = [
            k + 1
            for k in range(self.line + self.absent)
            if any(str(x).strip(" ,;|\t\n") for x in lines[k])
        ]
        return Source().without(above, "line", "above the header")

    def positions(self, source: str) -> dict[Hashable, int]:
        """Return the position of each named column, or raise if one is absent or repeated.

        `source` names the file or the sheet in the error. A header that was `guessed` is warned of.
        """
        if self.guessed:
            Note.HEADER.warn(
                f"The line of {source} that begins {', '.join(self.guessed[:4])} could hold data, "
                "or numbers that name the columns. It was taken as "
                f"{'data' if self.absent else 'names'}.",
                "Pass {} if it holds names, or {} if it holds data.",
                Advice("header", True),
                Advice("header", False),
            )
        if not self.complete:
            absent = [name for name, columns in self.matches.items() if not columns]
            raise Refusal.UNKNOWN_NAME(
                f"{source} has no column {listed(absent)}. Its header seems to be line "
                f"{self.line + 1}: {listed((field[:40] for field in self.fields), most=30)}."
            )
        for name, columns in self.matches.items():
            if len(columns) > 1:
                raise Refusal.BAD_TABLE(
                    f"{source} has {len(columns)} columns named {quoted(name)}. Rename all but one."
                )
        positions = {name: columns[0] for name, columns in self.matches.items()}
        if len(set(positions.values())) < len(positions):
            raise Refusal.AMBIGUOUS(
                f"Two of the names {listed(positions)} mean one column of {source}."
            )
        return positions


def _holds_names(fields: list[str], body: list[list[str]], layout: Layout) -> tuple[bool, bool]:
    """Say whether a table's first line holds names and not data, and whether that is sure.

    Any word above a column of numbers is a name. Numbers, such as years or the codes of an atlas,
    are names if they are unlike the lines of the `body`.
    """
    # R gives its row names no field in the header.
    if not body or all(len(line) == len(fields) + 1 and line[-1] for line in body):
        return True, True

    def numbers(lines: list[list[str]]) -> Array:
        table = np.full((len(lines), len(fields)), np.nan)
        for row, line in zip(table, lines, strict=True):
            row[: len(line)] = [number_in(text) for text in line[: len(row)]]
        return table.clip(-1e100, 1e100)

    (first,) = numbers([fields])
    words = np.isnan(first) & [not layout.codes.cover(text) for text in fields]
    if words.mean() > 0.5 or (layout.folder and words[1:].any()):  # no need to read the body
        return True, True
    rest = numbers(body)
    numeric = np.isfinite(rest).sum(axis=0) > 0
    if not numeric.any() or words[numeric].any():
        return True, True
    # pandas leaves the cell above its index empty.
    above_index = not fields[0] and len({line[0] for line in body} - {""}) == len(body)
    numeric[0] &= not above_index
    first, rest = first[numeric], rest[:, numeric]
    if np.isnan(first).any() or len(set(first)) < len(first) or not len(first):
        return False, True
    if above_index and not (first % 1).any():
        return True, True
    is_header, sure = _unlike_data(first, rest, layout.folder)
    if not sure and layout.shared_header is not None:
        return layout.shared_header, True
    return is_header, sure


def _unlike_data(first: Array, rest: Array, usually_data: bool) -> tuple[bool, bool]:
    """Do as `_holds_names` does, for distinct numbers above the (lines, columns) `rest`.

    One subject's file often has no header, so that its first line is `usually_data`.
    """
    whole, size = not (first % 1).any(), len(first)
    share_whole = (np.sum(rest % 1 == 0) + 1) / (np.isfinite(rest).sum() + 1)
    steps, other_steps = np.diff(first), np.diff(rest, axis=1)
    ordered = size > 1 and (steps > 0).all() and not (other_steps > 0).all(axis=1).any()
    even = ordered and size > 2 and np.allclose(steps, steps[0], rtol=0.01)
    low, high = np.nanmin(rest, axis=0), np.nanmax(rest, axis=0)
    far = np.mean((first < 2 * low - high) | (first > 2 * high - low)) > 0.5
    if (whole and share_whole**size < _CHANCE) or (ordered and (size >= 8 or (even and size >= 5))):
        return True, True
    if whole and are_years(first) and (far or ordered):
        return True, True
    if usually_data:
        return bool(whole and (even or far)), not whole
    return bool(ordered or far or (whole and share_whole < 0.5)), not (whole or ordered or far)
