"""Nodes that do not vary, or no longer do once the covariates are removed."""

from collections.abc import Sequence

import numpy as np

from mggmfdr._input.labelled import Axis
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted, listed
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._stack.blocks import by_node
from mggmfdr._typing import Array

# Beyond these variances the squares of a Gram matrix's entries leave the range of float64.
SMALLEST, LARGEST = 1e-140, 1e140
_ROUNDED = 1e-9  # share of a variance that may be the rounding error of the data


def refuse_degenerate(
    axes: Sequence[Axis], variance: Array, *, differenced: bool, droppable: bool
) -> None:
    """Refuse nodes of an extreme scale, and those that never vary unless they are `droppable`."""
    after = " after differencing" if differenced else ""
    if not variance.any():
        where = " and the ".join(axis.named(slice(None), 3) for axis in axes)
        raise Refusal.CONSTANT(
            f"Every cell is constant{after}: the observations are all the same, in the {where}."
        )
    for k, axis in reversed(list(enumerate(axes))):
        largest, noun = by_node(variance, k).max(axis=1), axis.noun
        if (constant := largest == 0).any() and not droppable:
            raise Refusal.CONSTANT(
                f"{counted(constant.sum(), f'constant {noun}')}{after}: "
                f"{listed(axis.labels[constant])}. A {noun} that never varies between observations "
                "has no graph; leave it out,",
                "as {} does.",
                Advice("drop_redundant", True),
                axis=axis.key,
            )
        if (extreme := ~(constant | ((largest > SMALLEST) & (largest < LARGEST)))).any():
            raise Refusal.EXTREME_VALUES(
                f"The values in {noun} {listed(axis.labels[extreme])} vary by more than 1e70 or "
                "less than 1e-70, which floating point cannot handle. Change their unit.",
                axis=axis.key,
            )


def refuse_explained(axes: Sequence[Axis], variance: Array, before: Array) -> list[Message]:
    """Refuse nodes that the covariates leave nothing of, and note those that they nearly do."""
    remarks = []
    for k, axis in reversed(list(enumerate(axes))):
        shares = by_node(variance / np.where(before > 0, before, np.inf), k).max(axis=1)
        if (shares == 0).any():
            raise Refusal.EXPLAINED(
                f"The covariates explain {counted((shares == 0).sum(), axis.noun)} entirely: "
                f"{listed(axis.labels[shares == 0])}. Nothing is left to have a graph, so leave "
                f"out either the {axis.noun} or the covariate that it follows from.",
                axis=axis.key,
            )
        if (shares < _ROUNDED).any():
            remarks.append(
                Note.NEARLY_EXPLAINED(
                    f"The covariates explain all but a trace of the "
                    f"{axis.named(shares < _ROUNDED)}.",
                    "If what is left is only rounding error, their edges mean nothing; leave them "
                    "out.",
                    axis=axis.key,
                )
            )
    return remarks
