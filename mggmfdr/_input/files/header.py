"""Finding the header, below any title, by the names that the user asked for."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from mggmfdr._input.layout import Layout
from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import folded, listed, quoted, tidy


@dataclass(frozen=True)
class Header:
    """A line that could be the header, and the field that matches each name asked for."""

    line: int
    fields: list[str]
    matches: dict[Hashable, list[int]]

    @classmethod
    def best(cls, lines: Iterable[Sequence[Any]], layout: Layout) -> "Header":
        """Return the first line that has the most of the names."""
        candidates = [cls._at(line, fields, layout) for line, fields in enumerate(lines)]
        if candidates and not layout.labels + layout.value:
            return cls._first_full(candidates)
        return max(candidates, key=lambda header: header.merit, default=cls._at(0, [], layout))

    @staticmethod
    def _first_full(candidates: list["Header"]) -> "Header":
        """With no name to go by, take the first line that is as wide as the table.

        R leaves out the field above the row names, so that its header is one short.
        """
        widths = [
            max((k + 1 for k, x in enumerate(each.fields) if x), default=0) for each in candidates
        ]
        first = widths.index(max(widths))
        short = first > 0 and widths[first - 1] == widths[first] - 1 > 1
        return candidates[first - short]

    @classmethod
    def _at(cls, line: int, cells: Sequence[Any], layout: Layout) -> "Header":
        fields = [tidy(str(cell)) for cell in cells]
        plain = [folded(field) for field in fields]
        matches = {
            name: [k for k, field in enumerate(fields) if field == str(name)]
            or [k for k, field in enumerate(plain) if field == folded(name)]
            for name in layout.labels + layout.value
        }
        return cls(line, fields, matches)

    @property
    def merit(self) -> tuple[int, int]:
        """The number of names found; failing any, how much the line looks like a header."""
        found = sum(map(bool, self.matches.values()))
        return found, 0 if found else sum(field[:1].isalpha() for field in self.fields)

    @property
    def complete(self) -> bool:
        """Whether every name was found."""
        return all(self.matches.values())

    def source(self, lines: Any) -> Source:
        """Begin the record of a file whose first lines are these."""
        above = [k + 1 for k in range(self.line) if any(str(x).strip(" ,;|\t\n") for x in lines[k])]
        return Source().without(above, "line", "above the header")

    def positions(self, source: str) -> dict[Hashable, int]:
        """Return each name's field, or say which is absent or repeated."""
        if not self.complete:
            absent = [name for name, found in self.matches.items() if not found]
            raise Refusal.UNKNOWN_NAME(
                f"{source} has no column {listed(absent)}. Its header seems to be line "
                f"{self.line + 1}: {listed((field[:40] for field in self.fields), most=30)}."
            )
        for name, found in self.matches.items():
            if len(found) > 1:
                raise Refusal.BAD_TABLE(
                    f"{source} has {len(found)} columns named {quoted(name)}. Rename all but one."
                )
        positions = {name: found[0] for name, found in self.matches.items()}
        if len(set(positions.values())) < len(positions):
            raise Refusal.AMBIGUOUS(
                f"Two of the names {listed(positions)} mean one column of {source}."
            )
        return positions
