"""The option `latent`: which nodes are coarse readings of a normal variable."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._compute.blocks import by_node
from mggmfdr._input.labelled import Axis, shown
from mggmfdr._typing import Array
from mggmfdr.labels import as_list, label_text, label_texts, listed
from mggmfdr.messages import Advice, Choice, Message, Note, Refusal, error_context

_FEW_VALUES = 12  # which covers a scale from 0 to 10
_FLOOR = 0.1  # share of the values that are the least, or the greatest
_LEAST_TIED = 3
_SCREENED = 256  # values of a node, among which a coarse one is sure to have ties


def has_few_values(values: Array) -> bool:
    """Say whether a variable takes only a few values, each several times. NaN is ignored."""
    values = values[~np.isnan(values)]
    return 1 < len(pd.unique(values)) <= min(_FEW_VALUES, len(values) / 2)


def is_coarse(values: Array) -> bool:
    """Say whether a variable has few values, a floor or a ceiling. NaN is ignored."""
    values = values[~np.isnan(values)]
    if not len(values) or values.min() == values.max():
        return False
    tied = max(np.count_nonzero(values == end) for end in (values.min(), values.max()))
    return bool(tied >= max(_LEAST_TIED, _FLOOR * len(values))) or has_few_values(values)


def has_ties(values: Array) -> bool:
    """Say whether some cell of the (n, ...) `values` often repeats a value, as coarse ones do."""
    return bool((np.diff(np.sort(values, axis=0), axis=0) == 0).mean(axis=0).max(initial=0) > 0.02)


def nodes_that(test: Callable[[Array], bool], values: Array, index: int) -> Array:
    """Return a mask of one axis's nodes that pass a `test`, given (n, ...) `values`."""
    nodes = by_node(values, 1 + index)
    ordered = np.sort(nodes[:, :: -(-nodes.shape[1] // _SCREENED)])
    passed = (ordered[:, 1:] == ordered[:, :-1]).any(axis=1) | np.isnan(ordered[:, -1])
    passed[passed] = [test(nodes[k]) for k in np.flatnonzero(passed)]
    return passed


def axis_of_variables(values: Array) -> int:
    """Return the axis on which the largest share of the nodes has few values; of equals, the last.

    Only on the variables' own axis does a node hold a single scale.
    """
    axes = [k for k, size in enumerate(values.shape[1:]) if size > 1] or [values.ndim - 2]
    if len(axes) == 1:
        return axes[0]

    def evidence(k: int) -> tuple[Any, ...]:
        return nodes_that(has_few_values, values, k).mean(), nodes_that(is_coarse, values, k).any()

    return max(reversed(axes), key=evidence)


def _without_constant_cells(values: Array) -> Array:
    """Blank the cells that never vary, such as a zero diagonal, which would pass for a floor."""
    constant = np.fmin.reduce(values) == np.fmax.reduce(values)
    return np.where(constant, np.nan, values) if constant.any() else values


@dataclass(frozen=True, eq=False)
class CoarseNodes:
    """The `labels` of the coarse nodes, on the axis at `index`.

    If they are `optional`, a fit that cannot treat them as coarse takes them as numbers.
    """

    index: int
    labels: pd.Index
    optional: bool

    @classmethod
    def chosen(
        cls, given: Any, axes: Sequence[Axis], read: Callable[[], Array]
    ) -> "CoarseNodes | None":
        """Check the option `latent`. `read` returns the (n, ...) values, with NaN for gaps."""
        if given is None or (isinstance(given, bool | np.bool_) and not given):
            return None
        if isinstance(given, bool | np.bool_):
            index = max(range(len(axes)), key=lambda k: (axes[k].size > 1, k))
            return cls(index, axes[index].labels, False)
        names = [] if pd.api.types.is_list_like(given) else [label_text(given)]
        named = [k for k, x in enumerate(axes) if {label_text(x.key), x.title} & {*names}]
        if names != ["auto"] and not named:
            return cls._listed(as_list(given), axes)
        values = _without_constant_cells(read())
        index = named[0] if named else axis_of_variables(values)
        return cls(index, axes[index].labels[nodes_that(is_coarse, values, index)], not named)

    @classmethod
    def detected(cls, axes: Sequence[Axis], values: Array) -> "CoarseNodes | None":
        """Return the nodes that "auto" would take, or None if there are none."""
        coarse = cls.chosen("auto", axes, lambda: values)
        return None if coarse is None or coarse.labels.empty else coarse

    @classmethod
    def _listed(cls, labels: list[Any], axes: Sequence[Axis]) -> "CoarseNodes | None":
        """Find the one axis that has all the `labels`."""
        if not (wanted := set(label_texts(labels))):
            return None
        texts = {k: label_texts(x.labels) for k, x in enumerate(axes) if x.size > 1}
        texts = texts or {len(axes) - 1: label_texts(axes[-1].labels)}
        matches = [k for k, known in texts.items() if wanted <= set(known)]
        if len(matches) > 1:
            raise Refusal.AMBIGUOUS(
                "",
                "{latent} names {}, which label the nodes of more than one axis. Give the axes "
                "different labels, or name the axis.",
                listed(labels),
            )
        if not matches:
            nearest = max(texts, key=lambda k: (len(wanted & set(texts[k])), k))
            raise Refusal.UNKNOWN_NAME(
                "",
                "{latent} names {}, and the data have only the {}. It must be {true_or_false}, "
                "'auto', {}or a list of nodes.",
                listed(x for x in labels if label_text(x) not in texts[nearest]),
                axes[nearest].named(slice(None), 20),
                f"one of the axes {listed(x.key for x in axes)}, " if len(texts) > 1 else "",
            )
        (index,) = matches
        return cls(index, axes[index].labels[[x in wanted for x in texts[index]]], False)

    def among(self, axes: Sequence[Axis]) -> "CoarseNodes":
        """Keep those that the `axes` still have."""
        return replace(self, labels=axes[self.index].labels[self._mask(axes)])

    def _mask(self, axes: Sequence[Axis]) -> Array:
        return axes[self.index].labels.to_flat_index().astype(object).isin(list(self.labels))

    def names(self, axes: Sequence[Axis]) -> tuple[str, ...]:
        """Return as text the labels of those that the `axes` still have."""
        return tuple(label_texts(self.among(axes).labels))

    def choice(self, axes: Sequence[Axis]) -> list[Choice]:
        """Return the choice of these nodes for a latent fit, unless the user named them."""
        axis, mask = axes[self.index], self._mask(axes)
        value: Any = axis.key
        if len(shown(axes)) == 1:
            value = True if mask.all() else list(self.names(axes))
        reason = f"There are few values, a floor or a ceiling in the {axis.named_alone(mask)}."
        return [Choice("latent", value, reason)] if self.optional else []

    def count_ordinal(self, axes: Sequence[Axis], values: Array) -> int:
        """Count those that have only a few different `values`, of shape (n, ...)."""
        nodes = by_node(values, 1 + self.index)[self._mask(axes)]
        return sum(len(pd.unique(x[~np.isnan(x)])) <= _FEW_VALUES for x in nodes)

    def cells(self, axes: Sequence[Axis]) -> Array:
        """Return a mask of the coarse cells, in the shape of an observation with these `axes`."""
        mask = np.zeros([axis.size for axis in axes], dtype=bool)
        np.moveaxis(mask, self.index, 0)[self._mask(axes)] = True
        return mask


def usable(
    coarse: CoarseNodes | None,
    axes: Sequence[Axis],
    obstacles: Mapping[str, Message | None],
    weight: float | None,
    may_load: bool,
) -> tuple[CoarseNodes | None, list[Message]]:
    """Return the nodes for a latent fit; or None for a plain one, with any note on why; or refuse.

    `obstacles` say for each group, by its name, why it cannot have a latent fit. If the user gave a
    `weight`, a plain fit will not do. Data are loaded unasked only if they `may_load`.
    """
    if coarse is None and weight is not None:
        raise Refusal.BAD_OPTION("", "{latent_weight} needs {option:latent}.")
    if coarse is None or (coarse := coarse.among(axes)).labels.empty:
        return None, []
    for place, obstacle in obstacles.items():
        if obstacle and coarse.optional and weight is None:
            cause = f"The values of {listed(coarse.labels, most=5)} were taken as numbers, and not"
            advice = "as coarse readings of latent variables, because {}."
            return None, [Note.AS_NUMBERS(cause, advice, obstacle)]
        if obstacle:
            with error_context(place):
                raise Refusal.NO_LATENT("", "This fit cannot use {latent}, because {}.", obstacle)
    if coarse.optional and not may_load:
        (choice,) = coarse.choice(axes)
        raise Refusal.TOO_LARGE(
            f"{choice.reason} Allowing for that needs all the data in memory.",
            "Pass {} to load them, or {} to take the values as numbers.",
            Advice("latent", choice.value),
            Advice("latent", False),
        )
    return coarse, []
