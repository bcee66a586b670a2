"""The precision matrices of the paper's simulations."""

import numpy as np
from scipy import linalg

from mggmfdr._messages.kinds import Refusal
from mggmfdr._support import checks
from mggmfdr._support.blas import serial_blas
from mggmfdr._typing import Array, Seed


def _positive_definite(upper: Array) -> Array:
    """Return I + upper + upper′, with abs(λ_min) + 0.05 added to the diagonal as in the paper."""
    matrix = np.eye(len(upper)) + upper + upper.T
    with serial_blas():  # the same bits, however many threads BLAS has
        min_eigenvalue = linalg.eigvalsh(matrix, subset_by_index=(0, 0))[0]
    return matrix + (abs(min_eigenvalue) + 0.05) * np.eye(len(upper))


def hub_graph(size: int, *, f: float = 1.0) -> Array:
    """Return a precision matrix in which every tenth node is joined to the next nine.

    The edges have weight 0.5 / f. The unit diagonal is then raised by abs(λ_min) + 0.05.

    Parameters
    ----------
    size : int
        The number of nodes. The last hub is smaller if it is not a multiple of ten.
    f : float, default 1
        The signal factor: larger values give weaker edges.

    Returns
    -------
    ndarray of shape (size, size)
    """
    nodes = np.arange(checks.integer("size", size, least=1))
    spokes = nodes[nodes % 10 > 0]
    upper = np.zeros((size, size))
    upper[spokes - spokes % 10, spokes] = 0.5 / checks.positive("f", f)
    return _positive_definite(upper)


def band_graph(size: int, *, f: float = 1.0) -> Array:
    """Return a precision matrix in which each node is joined to the next two.

    The diagonal is 1, and the two bands are 0.6 / f and 0.3 / f.

    Parameters
    ----------
    size : int
        The number of nodes.
    f : float, default 1
        The signal factor: larger values give weaker edges. It must be at least 0.9, below which
        a large matrix is not positive definite.

    Returns
    -------
    ndarray of shape (size, size)
    """
    size = checks.integer("size", size, least=1)
    if checks.number("f", f) < 0.9:
        raise Refusal.BAD_OPTION(f"f must be at least 0.9 for a band graph to be valid, not {f}.")
    upper = (0.6 * np.eye(size, k=1) + 0.3 * np.eye(size, k=2)) / f
    return np.eye(size) + upper + upper.T


def random_graph(size: int, *, f: float = 1.0, rng: Seed = None) -> Array:
    """Return a precision matrix in which each pair is joined with probability min(0.05, 5 / size).

    The weights are uniform on (0.4 / f, 0.8 / f). The unit diagonal is then raised by
    abs(λ_min) + 0.05.

    Parameters
    ----------
    size : int
        The number of nodes.
    f : float, default 1
        The signal factor: larger values give weaker edges.
    rng : int or numpy.random.Generator, optional
        The seed or generator.

    Returns
    -------
    ndarray of shape (size, size)
    """
    size, f = checks.integer("size", size, least=1), checks.positive("f", f)
    generator = np.random.default_rng(rng)
    joined = generator.random((size, size)) < min(0.05, 5 / size)
    return _positive_definite(np.triu(joined * generator.uniform(0.4, 0.8, (size, size)) / f, 1))
