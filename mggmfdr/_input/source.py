"""Where the observations came from, and what of the input they do not hold."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from mggmfdr._messages.labels import enumerated, folded
from mggmfdr._messages.message import Message
from mggmfdr._typing import Array


@dataclass(frozen=True, eq=False)
class Source:
    """The `origin`, such as a file's name, and its `extent`, such as "40 lines".

    A table has `columns`, of which the `spare` ones are neither keys nor values. Anything else that
    was passed over is described in `left_out`. `notes` are the warnings that reading it gave.

    For the observations and then each axis, `orders` holds the positions of the sorted labels in
    the order in which the input had them. The dimensions that are `across` came from the header.
    `times` stand in for the observations' labels, where those would give the wrong order in time.
    """

    origin: str = "an array"
    extent: str = ""
    columns: Sequence[Any] = ()
    spare: Sequence[Any] = ()
    left_out: Sequence[str] = ()
    notes: Sequence[Message] = ()
    orders: Mapping[int, Array] = field(default_factory=dict)
    across: Collection[int] = ()
    times: pd.Index | None = None

    def without(self, labels: Sequence[Any], noun: str, why: str = "") -> "Source":
        """Record that some things were left out, if any were."""
        entry = f"{enumerated(labels, noun)} {why}".rstrip()
        return replace(self, left_out=[*self.left_out, entry]) if len(labels) else self

    def using(self, names: Collection[Any]) -> "Source":
        """Record that some spare columns have found a role."""
        used = set(map(folded, names))
        return replace(self, spare=[name for name in self.spare if folded(name) not in used])

    def with_columns(self, names: Sequence[Any], used: Collection[int]) -> "Source":
        """Record a table's header, of which the columns at some positions were `used`."""
        spare = [f"number {k + 1}" if x == "" else x for k, x in enumerate(names) if k not in used]
        return replace(self, columns=list(names), spare=spare)

    def sentences(self, contents: str) -> tuple[str, ...]:
        """Say for a summary what was read, given the `contents`, and what was not."""
        extent = f" ({self.extent})" * bool(self.extent)
        left_out = [enumerated(self.spare, "other column")] * bool(self.spare) + [*self.left_out]
        omissions = [f"Not analysed: {'; '.join(left_out)}."] * bool(left_out)
        return f"From {self.origin}{extent}: {contents}.", *omissions
