"""The one way that kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # wrappers that nothing calls would double the time to compile
}
_HELPER = {"forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}
_FUSED = {"contract", "nsz"}


class _ForgivingCache(FunctionCache):
    """Numba's cache, with a damaged entry taken as absent and a failure to write ignored."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling damaged bytes can raise almost anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(*arguments)


def kernel(function: Function) -> Function:
    """Compile on first use, caching the machine code if there is anywhere to write it."""
    compiled: Any = numba.njit(fastmath=_FUSED, **_OPTIONS)(function)
    with suppress(RuntimeError):  # a read-only install and no writable home
        compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)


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
