"""Where the observations came from, and which parts of the input were left out."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from mggmfdr._messages.labels import enumerated, folded
from mggmfdr._messages.message import Message
from mggmfdr._typing import Array


@dataclass(frozen=True, eq=False)
class Source:
    """A record of the input, for the summary and for aligning options with the data.

    - `origin`: what was read, such as a file's name.
    - `extent`: its size, such as "40 lines".
    - `columns`: a table's header.
    - `unused_columns`: the columns that have no role.
    - `left_out`: descriptions of anything else that was not analysed.
    - `notes`: the warnings that reading gave.
    - `orders`: for each dimension (0 is the observations), the positions of the sorted labels in
      the order in which the input had them.
    - `across`: the dimensions whose labels came from the header.
    - `times`: what to order the observations by, where their labels would give the wrong time
      order.
    - `scored`: the columns of ordered categories, whose scores cannot be codes for a missing value.
    - `repeated_id`: a plain table's column of IDs, if some of them recur.
    """

    origin: str = "an array"
    extent: str = ""
    columns: Sequence[Any] = ()
    unused_columns: Sequence[Any] = ()
    left_out: Sequence[str] = ()
    notes: Sequence[Message] = ()
    orders: Mapping[int, Array] = field(default_factory=dict)
    across: Collection[int] = ()
    times: pd.Index | None = None
    scored: Sequence[Any] = ()
    repeated_id: Any = None

    def without(self, labels: Sequence[Any], noun: str, why: str = "") -> "Source":
        """Return a copy that lists `labels` as left out, if there are any."""
        entry = f"{enumerated(labels, noun)} {why}".rstrip()
        return replace(self, left_out=[*self.left_out, entry]) if len(labels) else self

    def using(self, names: Collection[Any]) -> "Source":
        """Return a copy in which the columns `names` no longer count as unused."""
        used = set(map(folded, names))
        return replace(
            self, unused_columns=[name for name in self.unused_columns if folded(name) not in used]
        )

    def with_columns(self, names: Sequence[Any], used: Collection[int]) -> "Source":
        """Return a copy with the header `names`, in which the positions `used` have a role."""
        unused = [f"number {k + 1}" if x == "" else x for k, x in enumerate(names) if k not in used]
        return replace(self, columns=list(names), unused_columns=unused)

    def sentences(self, contents: str) -> tuple[str, ...]:
        """Return the summary's sentences on what was read (`contents`) and what was left out."""
        extent = f" ({self.extent})" if self.extent else ""
        read = f"From {self.origin}{extent}: {contents}."
        unused = [enumerated(self.unused_columns, "other column")] if self.unused_columns else []
        left_out = "; ".join([*unused, *self.left_out])
        return (read, f"Not analysed: {left_out}.") if left_out else (read,)
