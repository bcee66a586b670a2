"""BLAS and LAPACK without the GIL, which SciPy's own wrappers keep."""

from typing import Any

import llvmlite.binding
import numba.extending
import numpy as np
from numba import types

from mggmfdr._kernels.jit import kernel
from mggmfdr._typing import Array


def _routine(name: str, arguments: int = 5, library: str = "lapack") -> Any:
    """Link one of SciPy's routines by name: a kernel that held its address could not be cached."""
    address = numba.extending.get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    llvmlite.binding.add_symbol(f"mggmfdr_{name}", address)
    return types.ExternalFunction(f"mggmfdr_{name}", types.void(*[types.voidptr] * arguments))


_CHOLESKY, _INVERSE = _routine("dpotrf"), _routine("dpotri")
_TRIANGULAR_INVERSE = _routine("dtrtri", 6)
_RANK_K_UPDATE = _routine("dsyrk", 10, "blas")
_SINGLE_TRMM, _DOUBLE_TRMM = _routine("strmm", 11, "blas"), _routine("dtrmm", 11, "blas")


@kernel
def triangular_product(factor: Array, stack: Array, transposed: bool) -> bool:
    """Multiply each matrix of a `stack` by a lower-triangular `factor`, or by its transpose.

    That is done in place and from the left, at half the cost of a general product. Both arrays are
    C-ordered and of one type. Ignore the return value.
    """
    count, size, width = stack.shape
    flags, sizes, one = np.empty(4, np.uint8), np.empty(3, np.int32), np.ones(1, stack.dtype)
    # Fortran sees every matrix transposed. A stack of single columns is one matrix to it.
    columns = width == 1
    flags[0], flags[1], flags[3] = ord("L") if columns else ord("R"), ord("U"), ord("N")
    flags[2] = ord("T") if columns != transposed else ord("N")
    sizes[0], sizes[1], sizes[2] = size if columns else width, count if columns else size, size
    side, upper, turn, diagonal = flags.ctypes, flags[1:].ctypes, flags[2:].ctypes, flags[3:].ctypes
    m, n, k, a = sizes.ctypes, sizes[1:].ctypes, sizes[2:].ctypes, factor.ctypes
    for index in range(1 if columns else count):
        if stack.itemsize == 4:
            _SINGLE_TRMM(
                side, upper, turn, diagonal, m, n, one.ctypes, a, k, stack[index].ctypes, m
            )
        else:
            _DOUBLE_TRMM(
                side, upper, turn, diagonal, m, n, one.ctypes, a, k, stack[index].ctypes, m
            )
    # Reading the arrays keeps them alive through the call, which has only their addresses.
    return flags[0] > 0 and sizes[0] > 0 and one[0] > 0


@kernel
def cross_product(rows: Array, out: Array) -> bool:
    """Put X′X of C-ordered `rows` in `out`, at half the cost of a general product.

    Ignore the return value.
    """
    assert rows.flags.c_contiguous  # BLAS gets only an address
    flags, sizes, scalars = np.empty(2, np.uint8), np.empty(2, np.int32), np.zeros(2)
    flags[0], flags[1] = ord("U"), ord("N")  # as Fortran sees it
    sizes[0], sizes[1], scalars[0] = rows.shape[1], rows.shape[0], 1.0
    upper, plain, n, k = flags.ctypes, flags[1:].ctypes, sizes.ctypes, sizes[1:].ctypes
    _RANK_K_UPDATE(
        upper, plain, n, k, scalars.ctypes, rows.ctypes, n, scalars[1:].ctypes, out.ctypes, n
    )
    for a in range(len(out)):
        for b in range(a):
            out[b, a] = out[a, b]
    # Reading the arrays keeps them alive through the call, which has only their addresses.
    return flags[0] > 0 and sizes[0] > 0 and scalars[0] > 0


@kernel
def invert_root(matrix: Array) -> bool:
    """Replace a matrix by the inverse of its lower Cholesky factor, and say whether it had one."""
    flags = np.full(2, ord("U"), np.uint8)  # as Fortran sees it
    flags[1] = ord("N")
    size, status = np.full(1, len(matrix), np.int32), np.zeros(1, np.int32)
    _CHOLESKY(flags.ctypes, size.ctypes, matrix.ctypes, size.ctypes, status.ctypes)
    if status[0]:
        return False
    _TRIANGULAR_INVERSE(
        flags.ctypes, flags[1:].ctypes, size.ctypes, matrix.ctypes, size.ctypes, status.ctypes
    )
    for a in range(size[0]):
        for b in range(a + 1, size[0]):
            matrix[a, b] = 0.0
    return status[0] == 0 and flags[0] > 0  # reading the flags keeps them alive through the calls


@kernel
def invert(matrix: Array) -> float:
    """Invert a lower triangle in place, and return the log-determinant that it had, or NaN."""
    upper = np.full(1, ord("U"), np.uint8)  # as Fortran sees it
    size, status = np.full(1, len(matrix), np.int32), np.zeros(1, np.int32)
    _CHOLESKY(upper.ctypes, size.ctypes, matrix.ctypes, size.ctypes, status.ctypes)
    if status[0]:
        return np.nan
    total = 0.0
    for a in range(len(matrix)):
        total += 2 * np.log(matrix[a, a])
    _INVERSE(upper.ctypes, size.ctypes, matrix.ctypes, size.ctypes, status.ctypes)
    # Reading the arrays keeps them alive through the call, which has only their addresses.
    return np.nan if status[0] or not (size[0] and upper[0]) else total


@kernel
def pair_correlations_of(precision: Array) -> Array:
    """Return the partial correlations of a precision matrix's lower triangle, pair by pair."""
    size = len(precision)
    scale, out, pair = np.empty(size), np.empty(size * (size - 1) // 2), 0
    for i in range(size):
        scale[i] = 1 / np.sqrt(precision[i, i])
    for i in range(size):
        for j in range(i + 1, size):
            out[pair] = max(-1 + 1e-16, min(1 - 1e-16, -precision[j, i] * scale[i] * scale[j]))
            pair += 1
    return out


@kernel
def invert_each(matrices: Array) -> None:
    """Invert symmetric matrices in place. One that is not positive definite becomes NaN."""
    for matrix in matrices:
        failed = np.isnan(invert(matrix))
        for a in range(len(matrix)):
            for b in range(a + 1):
                matrix[a, b] = matrix[b, a] = np.nan if failed else matrix[a, b]
