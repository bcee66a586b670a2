"""Dividing each node by the standard deviation that covariates predict for it.

To first order, a node's scale does not move its partial correlations. But a covariate may well
double a node's variance, and the higher orders would then show as a change in all its links.
"""

from functools import partial

import numpy as np

from mggmfdr._compute.blocks import others, products
from mggmfdr._compute.scaling import Moments, Scaling
from mggmfdr._compute.stack import LocalStack, Stack, Sums
from mggmfdr._prepare.design import Design
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.messages import Note

_FLOOR = 1e-3  # of a node's mean variance, which keeps the fit finite where it never varies
_TOLERANCE, _MOST_STEPS = 1e-3, 500
_NEARLY_SINGULAR = 1e-4  # least eigenvalue of the correlations


def log_variances(squares: Array, counts: Array, columns: Array) -> tuple[Array, Array]:
    """Fit each node's variance by a gamma regression with a log link (Harvey, 1976).

    `squares` has a row for each unit and a column for each node, and holds sums of so many `counts`
    terms. Return a basis of the covariates' `columns`, and each node's slopes. Their product is the
    log of the fitted variance, up to a constant.
    """
    basis = Design.of(np.zeros(len(columns), dtype=np.int64), columns).basis
    design = np.column_stack([np.ones(len(basis)), basis])
    weights = counts.mean(axis=1)
    information = np.linalg.pinv((design.T * weights) @ design)
    # With a fixed information matrix, this is Fisher's scoring for all the nodes at once.
    totals = design.T @ counts
    squares = squares / (squares.sum(axis=0) / counts.sum(axis=0)).clip(1e-300) + _FLOOR * counts
    slopes, ratios = np.zeros((design.shape[1], squares.shape[1])), squares
    for _ in range(_MOST_STEPS):
        scores = design.T @ ratios - totals
        step = information @ scores
        if (np.einsum("kj,kj->j", step, scores) < _TOLERANCE**2 * weights.sum()).all():
            break
        before = ratios.sum(axis=0)
        while True:  # halve the steps of the nodes whose deviance they would raise
            ratios = squares * np.exp(np.minimum(design @ -(slopes + step), 50))
            change = ratios.sum(axis=0) - before + np.einsum("kj,kj->j", totals, step)
            if not (worse := change > 1e-9 * before).any():
                break
            step[:, worse] /= 2
        slopes += step
    else:
        Note.NOT_CONVERGED.warn(
            "The model of the nodes' variances did not converge, so a covariate that changes only "
            "their spread may seem to change their links."
        )
    return basis, slopes[1:]


def with_constant_spread(
    stack: Stack, moments: Moments, missing: Array | None, columns: Array, workers: Workers
) -> Stack:
    """Divide the residuals in `stack` by the standard deviations that the `columns` predict.

    Each axis has a factor for each of its nodes, unless they are nearly collinear: those factors
    would hide a constant sum, or a total among its parts.
    """
    count, *sizes = stack.shape
    cells = moments.mean.size
    inverted = [size for size in sizes if 1 < 2 * size**2 < count * cells]
    task = partial(_squares_and_grams, Scaling.of(moments, True), inverted)
    parts = stack.reduce(task, workers)
    squares, grams = list(map(np.concatenate, parts[: len(sizes)])), parts[len(sizes) :]
    counts = [np.full((count, 1), cells / size) for size in sizes]
    if missing is not None:
        axes = range(1, missing.ndim)
        counts = [(~missing).sum(axis=tuple(others(axes, k))) for k in range(len(sizes))]
    counts = [np.broadcast_to(x, y.shape) for x, y in zip(counts, squares, strict=True)]

    total, n_terms = (x[0].sum(axis=1, keepdims=True) for x in (squares, counts))
    basis, overall = log_variances(total, n_terms, columns)
    slopes = np.broadcast_to(overall.reshape(-1, *[1] * len(sizes)), (len(overall), *sizes))
    for k, gram in enumerate(grams):
        if sizes[k] > 1 and not _is_nearly_singular(gram):
            of_nodes = log_variances(squares[k], counts[k], columns)[1] - overall
            slopes = slopes + np.expand_dims(of_nodes, others(range(1, len(sizes) + 1), k))
    return stack.edited(partial(_divide_by_spread, moments.mean, basis, slopes / -2))


def _squares_and_grams(scaling: Scaling, inverted: list[int], part: LocalStack) -> Sums:
    """Return each axis's (observations, nodes) sums of squares, and then its Gram matrix."""
    sizes = part.shape[1:]
    squares: list[list[Array]] = [[] for _ in sizes]
    grams = [np.zeros((size, size) if size in inverted else (0, 0)) for size in sizes]
    for values in part.blocks():
        block = scaling.apply(values)
        squared = np.square(block).swapaxes(0, 1)
        for k, gram in enumerate(grams):
            squares[k].append(squared.sum(axis=tuple(others(range(1, block.ndim), k))))
            gram += products(block, k) if len(gram) else 0
    return *squares, *grams


def _is_nearly_singular(gram: Array) -> bool:
    spread = np.sqrt(np.diag(gram))
    return (
        len(gram) > 0 and np.linalg.eigvalsh(gram / np.outer(spread, spread))[0] < _NEARLY_SINGULAR
    )


def _divide_by_spread(
    mean: Array, basis: Array, slopes: Array, block: Array, numbers: Array
) -> Array:
    factors = np.tensordot(basis[numbers], slopes, 1)
    np.exp(factors, out=factors)
    factors *= block - mean
    return factors
