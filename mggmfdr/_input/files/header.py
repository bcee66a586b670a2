"""Finding a table's header line, below any title, by the column names that the user gave."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from mggmfdr._input.layout import Layout
from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import folded, listed, quoted, tidy


@dataclass(frozen=True)
class Header:
    """A candidate for the header of a table.

    Attributes
    ----------
    line
        The number of the line, from 0. It is -1 if the data begin on the first line.
    fields
        The texts of the line's cells.
    matches
        For each column name that the user gave, the positions of the fields that match it.
    """

    line: int
    fields: list[str]
    matches: dict[Hashable, list[int]]

    @classmethod
    def best(cls, lines: Iterable[Sequence[Any]], layout: Layout) -> "Header":
        """Return the first of the `lines` that has the most of the column names in `layout`."""
        candidates = [cls._at(line, fields, layout) for line, fields in enumerate(lines)]
        if candidates and not layout.labels + layout.value:
            return cls._first_full(candidates)
        return max(candidates, key=lambda header: header.score, default=cls._at(0, [], layout))

    @staticmethod
    def _first_full(candidates: list["Header"]) -> "Header":
        """Return the first line that is as wide as the table, for when no names were given."""
        widths = [
            max((k + 1 for k, x in enumerate(line.fields) if x), default=0) for line in candidates
        ]
        first = widths.index(max(widths))
        # R leaves out the field above the row names, so that its header is one field short.
        after_r_header = first > 0 and widths[first - 1] == widths[first] - 1 > 1
        return candidates[first - 1 if after_r_header else first]

    @classmethod
    def _at(cls, line: int, cells: Sequence[Any], layout: Layout) -> "Header":
        """Match names to a line's cells: exactly, or failing that regardless of case and spaces."""
        fields = [tidy(str(cell)) for cell in cells]
        folded_fields = [folded(field) for field in fields]
        matches = {
            name: [k for k, field in enumerate(fields) if field == str(name)]
            or [k for k, field in enumerate(folded_fields) if field == folded(name)]
            for name in layout.labels + layout.value
        }
        return cls(line, fields, matches)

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
        above = [k + 1 for k in range(self.line) if any(str(x).strip(" ,;|\t\n") for x in lines[k])]
        return Source().without(above, "line", "above the header")

    def positions(self, source: str) -> dict[Hashable, int]:
        """Return the position of each named column, or raise if one is absent or repeated.

        `source` names the file or the sheet in the error.
        """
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
