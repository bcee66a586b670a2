"""Options that give labels: `clusters` and `by` for the observations, and communities for nodes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Axis
from mggmfdr._input.missing import MissingCodes
from mggmfdr._input.observations import unclear_order
from mggmfdr._input.table import natural_order
from mggmfdr._prepare.screen import column_doubts
from mggmfdr._prepare.spelling import warn_of_spelling
from mggmfdr._typing import Array
from mggmfdr.labels import counted, label_text, listed
from mggmfdr.messages import Refusal


@dataclass(frozen=True, eq=False)
class Labels:
    """For each observation, the position of its label among `labels`; −1 if it has none."""

    codes: Array
    labels: pd.Index

    def take(self, positions: Array) -> "Labels":
        """Select observations. The labels keep their positions."""
        return Labels(self.codes[positions], self.labels)

    def in_order_of(self, positions: Array) -> "Labels":
        """Put the labels in the order in which the observations at `positions` first have them."""
        order = pd.unique(np.append(self.codes[positions], np.arange(len(self.labels))))
        # The appended −1 maps the code of an unlabelled observation to itself.
        return Labels(np.append(np.argsort(order), -1)[self.codes], self.labels[order])


class LabelTable(NamedTuple):
    """The values of one option, as any model reads them.

    `table` has a row for each observation or occasion, of which those at the positions `used` are
    analysed. Messages name a row by its entry in `owners`, and call that a `noun`. `codes` is the
    option `na_values`.
    """

    option: str
    table: pd.DataFrame
    used: Array
    owners: pd.Index
    noun: str
    codes: MissingCodes

    def screened(self) -> "LabelTable":
        """Return the table, unless some of its values in use may stand for a missing one."""
        self.codes.refuse(
            column_doubts(self.table.iloc[self.used], are_ids=self.option == "groups")
        )
        return self

    def labels(self) -> Labels:
        """Number the rows by their sorted labels. Several columns give tuples as labels."""
        if self.table.shape[1] == 0:
            raise Refusal.BAD_OPTION(f"{self.option} is empty. Give a label for each {self.noun}.")
        names = [None if isinstance(name, int | None) else label_text(name) for name in self.table]
        codes, labels = zip(*(self._coded(column) for _, column in self.table.items()), strict=True)
        if len(codes) == 1:
            return Labels(codes[0], labels[0].rename(names[0]))
        rows = np.array(codes)[:, self.used]
        present = np.unique(rows[:, (rows >= 0).all(axis=0)], axis=1)
        positions = pd.MultiIndex.from_arrays(present).get_indexer(pd.MultiIndex.from_arrays(codes))
        return Labels(positions, pd.MultiIndex(labels, present, names=names))

    def unlabelled(self, labels: Labels) -> str:
        """Return text that counts and names the rows in use with no label; empty if none."""
        owners = self.owners[self.used[labels.codes[self.used] < 0]].unique()
        return f"{counted(len(owners), self.noun)}: {listed(owners, most=4)}" if len(owners) else ""

    def _coded(self, column: pd.Series) -> tuple[Array, pd.Index]:
        try:
            labels = pd.Index(column.iloc[self.used].dropna().unique())
        except TypeError:
            raise Refusal.WRONG_TYPE(
                f"{self.option} must hold labels such as text or numbers, not lists."
            ) from None
        warn_of_spelling(self.option, labels)
        if isinstance(labels, pd.CategoricalIndex):
            labels = labels.sort_values().astype(labels.categories.dtype)
        else:
            labels = labels[natural_order(labels)]
        return labels.get_indexer(column.astype(object)), labels


def read_clusters(rows: LabelTable) -> Labels:
    """Return the labels of the option `groups`, which every row in use must have."""
    clusters = rows.screened().labels()
    if unlabelled := rows.unlabelled(clusters):
        raise Refusal.MISSING_TRAIT(
            f"groups has no label for {unlabelled}. Any {rows.noun} that stands alone needs a "
            "label of its own."
        )
    return clusters


def node_positions(option: str, given: Any, axis: Axis) -> list[int]:
    """Return the positions of the nodes that an option names, as they are or as text."""
    labels = axis.labels.tolist()
    known = {label_text(x): k for k, x in enumerate(labels)} | {x: k for k, x in enumerate(labels)}
    is_one = not pd.api.types.is_list_like(given) or (isinstance(given, tuple) and given in known)
    names = [given] if is_one else list(given)
    # True and False would pass for the labels 1 and 0.
    usable = [pd.api.types.is_hashable(x) and not isinstance(x, bool | np.bool_) for x in names]
    if absent := [x for x, ok in zip(names, usable, strict=True) if not (ok and x in known)]:
        raise Refusal.UNKNOWN_NAME(
            f"{option} must hold labels, and names {listed(absent)}, but the {axis.noun}s are "
            f"{listed(labels)}."
        )
    if not names:
        raise Refusal.BAD_OPTION(f"{option} is empty. Name at least one {axis.noun}.")
    return sorted({known[x] for x in names})


def grouped_nodes(option: str, given: Any, axis: Axis) -> tuple[Array, pd.Index]:
    """Return each node's group number, and the groups in order of first appearance.

    A mapping or a Series is matched by label, and a sequence by position.
    """
    labels, by_label = axis.labels, isinstance(given, Mapping | pd.Series)
    if isinstance(given, pd.Series) and given.index.has_duplicates:
        twice = given.index[given.index.duplicated()].unique()
        raise Refusal.BAD_OPTION(f"{option} names {listed(twice)} more than once.")
    if by_label:
        given = dict(given.items())
        if absent := [label for label in labels if label not in given]:
            raise Refusal.BAD_OPTION(f"{option} has no group for {listed(absent)}.")
        given = [given[label] for label in labels]
    flat = pd.api.types.is_list_like(given, allow_sets=False) and getattr(given, "ndim", 1) == 1
    given = list(given) if flat else []
    if len(given) != len(labels) or not all(map(pd.api.types.is_hashable, given)):
        raise Refusal.BAD_OPTION(f"{option} must give a group for each of the {len(labels)} nodes.")
    codes, groups = pd.factorize(pd.Index(given, tupleize_cols=False), use_na_sentinel=False)
    if not by_label and axis.input_rank is not None:
        order = np.argsort(axis.input_rank)
        if (codes[order] != codes).any():
            raise unclear_order(option, axis.noun, labels, order, "{by_node}")
    return codes, groups
