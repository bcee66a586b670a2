"""Where the observations came from, and which parts of the input were left out."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mggmfdr._input.missing import Doubt
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import enumerated, folded, listed
from mggmfdr._messages.message import Message


@dataclass(frozen=True, eq=False)
class Source:
    """A record of the input, for the summary and for the screen of values.

    - `origin`: what was read, such as a file's name.
    - `extent`: its size, such as "40 lines".
    - `columns`: a table's header.
    - `unused_columns`: the columns that have no role.
    - `passed_over`: those of them that the user may have meant as nodes.
    - `left_out`: descriptions of anything else that was not analysed.
    - `notes`: the warnings that reading gave.
    - `doubts`: the levels and words that may stand for a missing value.
    - `scored`: the columns of ordered categories, whose scores cannot be codes for a missing value.
    - `times`: what to order the observations by, where their labels would give the wrong time
      order.
    - `repeated_id`: a plain table's column of IDs, if some of them recur.
    """

    origin: str = "an array"
    extent: str = ""
    columns: Sequence[Any] = ()
    unused_columns: Sequence[Any] = ()
    passed_over: Sequence[Any] = ()
    left_out: Sequence[str] = ()
    notes: Sequence[Message] = ()
    doubts: Sequence[Doubt] = ()
    scored: Sequence[Any] = ()
    times: pd.Index | None = None
    repeated_id: Any = None

    def without(self, labels: Sequence[Any], noun: str, why: str = "") -> "Source":
        """Return a copy that lists `labels` as left out, if there are any."""
        entry = f"{enumerated(labels, noun)} {why}".rstrip()
        return replace(self, left_out=[*self.left_out, entry]) if len(labels) else self

    def using(self, names: Collection[Any]) -> "Source":
        """Return a copy in which the columns `names` no longer count as unused."""
        used = set(map(folded, names))
        unused, passed_over = (
            [name for name in columns if folded(name) not in used]
            for columns in (self.unused_columns, self.passed_over)
        )
        return replace(self, unused_columns=unused, passed_over=passed_over)

    @property
    def every_note(self) -> list[Message]:
        """The `notes`, after one on the columns that were passed over, if any still are."""
        note = Note.PASSED_OVER(
            f"The columns {listed(self.passed_over)} were left out, since they hold text or IDs, "
            "or are named unlike the rest.",
            "If one holds ratings, {to_ordered}. To confirm the nodes, give {nodes} or {exclude}.",
        )
        return [note, *self.notes] if self.passed_over else [*self.notes]

    def sentences(self, contents: str) -> tuple[str, ...]:
        """Return the summary's sentences on what was read (`contents`) and what was left out."""
        extent = f" ({self.extent})" if self.extent else ""
        read = f"From {self.origin}{extent}: {contents}."
        unused = [enumerated(self.unused_columns, "other column")] if self.unused_columns else []
        left_out = "; ".join([*unused, *self.left_out])
        return (read, f"Not analysed: {left_out}.") if left_out else (read,)
