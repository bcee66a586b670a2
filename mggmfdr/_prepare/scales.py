"""Observations, or subjects, whose overall scales differ."""

from functools import partial

import numpy as np
import pandas as pd

from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import enumerated, listed
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.design import Design, adjusted
from mggmfdr._prepare.incomplete import fill_with_means
from mggmfdr._stack.blocks import by_node, outer
from mggmfdr._stack.scaling import Moments, Scaling, cell_moments
from mggmfdr._stack.stack import LocalStack, Stack, Sums, gathered
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

_NEGLIGIBLE = 1e-3  # variance beside the median's, at which an observation counts for nothing
_DOMINANT = 1 / 3  # share of the observations that all are then worth
_LEAST = 8
_MOST_ROUNDS = 12  # any scales give valid tests, so they need not be exact
_SETTLED = 0.01
_LEAST_FREE = 0.05  # share of its own variance that an observation's residual is taken to keep


def scales_note(variances: Array, labels: pd.Index, noun: str, advice: Advice) -> list[Message]:
    """Return the note that a few observations, of these mean `variances`, dominate or vanish."""
    varies = variances > 0
    if varies.sum() < _LEAST:
        return []
    ratios = variances / np.median(variances[varies])
    worth = ratios.sum() ** 2 / (ratios @ ratios)
    if worth < _DOMINANT * varies.sum():
        largest = np.argsort(-ratios)[: max(1, round(worth))]
        cause = (
            f"A few {noun}s vary far more than the rest, such as {listed(labels[largest], most=4)} "
            f"with up to {np.sqrt(ratios.max()):,.0f} times the usual spread. They dominate the "
            f"estimates, so that the {len(ratios):,} are worth about {worth:.0f}."
        )
    elif (tiny := varies & (ratios < _NEGLIGIBLE)).any():
        cause = (
            f"The spread of {enumerated(labels[tiny], noun, 4)} is about "
            f"{np.median(ratios[tiny]) ** -0.5:,.0f} times smaller than usual, so that they count "
            "for nothing."
        )
    else:
        return []
    return [Note.UNEVEN_SCALES(cause, "Unless that is meant, pass {}.", advice)]


def _residual_norms(mean: Array, scale: Array, missing: Array | None, part: LocalStack) -> Sums:
    norms = []
    for piece in part.parts():
        squares = ((piece.read() - mean) * scale) ** 2
        seen = True if missing is None else ~by_node(missing[piece.numbers], 0)
        norms.append(by_node(squares, 0).mean(axis=1, where=seen))
    return (norms,)


def _divide(origin: Array, scales: Array, block: Array, numbers: Array) -> Array:
    return ((block - origin).T / scales[numbers]).T


def equalised(
    stack: Stack, design: Design, moments: Moments, missing: Array | None, workers: Workers
) -> tuple[Stack, Design]:
    """Divide each observation by the size of its residuals from the weighted fit of the means.

    Weighted least squares is the plain fit of the divided values on the divided design, which is
    returned too. The scales and the fit are found in turn.
    """
    basis, scales = design.fitted(np.eye(design.rank)), np.ones(stack.shape[0])
    divided, levels = stack, np.zeros(len(scales), dtype=np.int64)
    for _ in range(_MOST_ROUNDS):
        residuals, own = adjusted(divided, design, cell_moments(divided, workers), workers)
        task = partial(_residual_norms, own.mean, outer(Scaling.of(own, True).scales), missing)
        free = (1 - design.leverages() - 1 / len(scales)).clip(_LEAST_FREE)
        steps = np.sqrt(np.concatenate(residuals.reduce(task, workers)[0]) / free)
        # An observation that equals its fitted mean has no scale of its own.
        steps = np.where(steps > 1e-9 * steps.max(), steps / np.median(steps[steps > 0]), 1.0)
        if divided is not stack and np.abs(np.log(steps)).max() < _SETTLED:
            break
        scales = scales * steps
        divided = stack.edited(partial(_divide, moments.mean, scales))
        design = Design.of(levels, basis / scales[:, None])
        if missing is not None:
            fill_with_means(values := gathered(divided, workers), missing, design)
            divided = LocalStack.of(values)
    return divided, design


def scales_among(flat: Array) -> tuple[Array, Array]:
    """Return the residuals of some rows from their weighted mean, and each row's mean square."""
    weights = np.ones(len(flat))
    for _ in range(_MOST_ROUNDS):
        shares = weights / weights.sum()
        residuals = flat - shares @ flat
        squares = (residuals**2).mean(axis=1) / (1 - shares).clip(_LEAST_FREE)
        before, weights = weights, 1 / squares.clip(1e-18 * squares.max())
        if np.ptp(np.log(weights / before)) < 4 * _SETTLED:
            break
    return residuals, squares
