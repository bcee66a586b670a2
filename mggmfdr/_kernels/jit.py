"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # wrappers that nothing calls would double the time to compile
}
_HELPER = {"forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}
_FUSED = {"contract", "nsz"}


def kernel(function: Function) -> Function:
    """Compile on first use, caching the machine code if there is anywhere to write it."""
    try:
        return cast(Function, numba.njit(cache=True, fastmath=_FUSED, **_OPTIONS)(function))
    except RuntimeError:  # a read-only install and no writable home
        return cast(Function, numba.njit(fastmath=_FUSED, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Mark a helper of kernels.

    Numba's cache watches only a kernel's own file, so helpers stay in the file that uses them.
    """
    return cast(Function, numba.njit(fastmath=_FUSED, **_HELPER)(function))


def summation(function: Function) -> Function:
    """Mark a helper that only adds up, and may do so in any order so as to vectorise.

    A loop that also stores must keep its order. It is compiled twice, vectorised and not, and the
    arrays' addresses decide which runs, so its rounding would differ from one call to the next.
    """
    return cast(Function, numba.njit(fastmath=_FUSED | {"reassoc"}, **_HELPER)(function))
