"""Bringing observations to one overall scale."""

from functools import partial

import numpy as np

from mggmfdr._prepare.design import Design
from mggmfdr._prepare.incomplete import fill_with_means
from mggmfdr._stack.blocks import by_node, outer
from mggmfdr._stack.scaling import Moments, Scaling, cell_moments
from mggmfdr._stack.stack import LocalStack, Stack, Sums, gathered
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

_MOST_ROUNDS = 12  # any scales give valid tests, so they need not be exact
_SETTLED = 0.01
_LEAST_FREE = 1e-6  # of 1 − leverage, which is 0 for an observation that has a mean of its own


def _residual_share(leverages: Array, unweighted: Array | float) -> Array:
    """Return the share of an observation's variance that its residual is taken to keep.

    That is 1 − leverage, until weights raise the leverage. A small residual would then earn more
    weight, and so a smaller residual, until the mean was that one observation. The square measures
    each observation from the fit of the others instead, which its own weight cannot move.
    """
    return (1 - leverages).clip(_LEAST_FREE) ** 2 / np.maximum(1 - unweighted, _LEAST_FREE)


def _slopes(basis: Array, part: LocalStack) -> Sums:
    return (sum(basis[piece.numbers].T @ by_node(piece.read(), 0) for piece in part.parts()),)


def _subtract_fit(basis: Array, slopes: Array, block: Array, numbers: Array) -> Array:
    return block - (basis[numbers] @ slopes).reshape(block.shape)


def _mean_squares(scale: Array, missing: Array | None, part: LocalStack) -> Sums:
    norms = []
    for piece in part.parts():
        squares = (piece.read() * scale) ** 2
        seen = True if missing is None else ~by_node(missing[piece.numbers], 0)
        norms.append(by_node(squares, 0).mean(axis=1, where=seen))
    return (norms,)


def _divide(origin: Array, scales: Array, block: Array, numbers: Array) -> Array:
    return ((block - origin).T / scales[numbers]).T


def equalise_scales(
    stack: Stack, design: Design, moments: Moments, missing: Array | None, workers: Workers
) -> tuple[Stack, Design, Stack]:
    """Divide each observation by the size of its residuals from the weighted fit of the means.

    Return the divided values, their design, and the residuals. Weighted least squares is the plain
    fit of the divided values on the divided design, and the scales and that fit are estimated in
    turn. Like every design, the returned one has an intercept. The scales and the residuals are
    estimated without it, since it would fit any one observation, or any cluster, whose scale stood
    out.
    """
    basis, scales = design.orthonormal_matrix(), np.ones(stack.shape[0])
    unweighted, levels = (basis**2).sum(axis=1), np.zeros(len(scales), dtype=np.int64)
    divided = stack.edited(partial(_divide, moments.mean, scales))
    for iteration in range(_MOST_ROUNDS):
        weighted = np.linalg.qr(basis / scales[:, None])[0]
        (slopes,) = divided.reduce(partial(_slopes, weighted), workers)
        residuals = divided.edited(partial(_subtract_fit, weighted, slopes))
        units = outer(Scaling.of(cell_moments(residuals, workers), True).scales)
        (squares,) = residuals.reduce(partial(_mean_squares, units, missing), workers)
        leverages = (weighted**2).sum(axis=1)
        steps = np.sqrt(np.concatenate(squares) / _residual_share(leverages, unweighted))
        # An observation that equals its fitted mean has no scale of its own.
        has_scale = steps > 1e-9 * steps.max()
        steps = np.where(has_scale, steps / np.median(steps[has_scale]), 1.0)
        if iteration and np.abs(np.log(steps)).max() < _SETTLED:
            break
        scales = scales * steps
        divided = stack.edited(partial(_divide, moments.mean, scales))
        design = Design.of(levels, basis / scales[:, None])
        if missing is not None:
            fill_with_means(values := gathered(divided, workers), missing, design)
            divided = LocalStack.of(values)
    return divided, design, residuals


def residuals_and_variances(flat: Array) -> tuple[Array, Array]:
    """Return the residuals of (n, cells) `flat` from its weighted mean, and each row's variance."""
    weights = np.ones(len(flat))
    for _ in range(_MOST_ROUNDS):
        shares = weights / weights.sum()
        residuals = flat - shares @ flat
        squares = (residuals**2).mean(axis=1) / _residual_share(shares, 1 / len(flat))
        before, weights = weights, 1 / squares.clip(1e-18 * squares.max())
        if np.ptp(np.log(weights / before)) < 4 * _SETTLED:
            break
    return residuals, squares
