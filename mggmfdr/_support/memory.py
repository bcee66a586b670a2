"""Refusing sizes that cannot fit in memory, before anything is allocated."""

import contextlib
from collections.abc import Hashable, Iterator
from pathlib import Path, PurePosixPath

import psutil

from mggmfdr._messages.kinds import Refusal

_MEMBERSHIPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


TRIFLE = 2**17  # numbers, which are not worth a look at the limits


def _limit_files() -> Iterator[Path]:
    """Yield where Linux would keep a limit on this process, or on any group that contains it."""
    lines = ["0::/", "1:memory:/"]
    with contextlib.suppress(OSError):
        lines += _MEMBERSHIPS.read_text().splitlines()
    for _, controllers, own in (line.split(":", 2) for line in lines):
        for group in (PurePosixPath(own.lstrip("/")) / "within").parents:
            if not controllers:
                yield _CGROUPS / group / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUPS / "memory" / group / "memory.limit_in_bytes"


def total_memory() -> float:
    """Return the bytes that this process may use."""
    limits = [psutil.virtual_memory().total]
    for path in set(_limit_files()):
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(path.read_text()))
    return min(limits)


def spare_cells() -> float:
    """Return how many more float64 numbers this process may hold."""
    held = psutil.Process().memory_info()  # a mapped file's pages count as shared, and can go
    return max(total_memory() - held.rss + getattr(held, "shared", 0), 0) / 8


def require_memory(cells: int, subject: str, advice: str, axis: Hashable = None) -> None:
    """Refuse a task that needs more float64 `cells` than there is memory for."""
    if cells > TRIFLE and cells > (spare := spare_cells()):
        raise Refusal.TOO_LARGE(
            f"{subject} needs about {8 * cells / 2**30:,.1f} GiB of memory, and there are "
            f"{8 * spare / 2**30:,.1f} GiB to spare.",
            advice,
            axis=axis,
        )
