"""Refusing sizes that cannot fit in memory, before anything is allocated."""

import contextlib
from pathlib import Path

import psutil

from mggmfdr._messages.kinds import Refusal

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def total_memory() -> float:
    """Return the bytes that this process may use."""
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(cells: int, subject: str, advice: str) -> None:
    """Refuse a task that needs more float64 `cells` than there is memory for."""
    available = total_memory()
    if 8 * cells > available:
        raise Refusal.TOO_LARGE(
            f"{subject} needs about {8 * cells / 2**30:,.0f} GiB of memory, and there are "
            f"{available / 2**30:,.0f} GiB.",
            advice,
        )
