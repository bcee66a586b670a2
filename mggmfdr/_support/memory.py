"""Refusing sizes that cannot fit in memory, before anything is allocated."""

import contextlib
from collections.abc import Hashable, Iterator
from pathlib import Path, PurePosixPath

import psutil

from mggmfdr.messages import Refusal

_MEMBERSHIPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


SMALL_ALLOCATION = 2**17  # float64 numbers (1 MiB), up to which the limits are not worth looking up


def _limit_files() -> Iterator[Path]:
    """Yield the paths that may hold a memory limit of this process's cgroups or their ancestors."""
    # Each line is "id:controllers:path". These two stand for the roots of cgroup v2 and v1.
    lines = ["0::/", "1:memory:/"]
    with contextlib.suppress(OSError):
        lines += _MEMBERSHIPS.read_text().splitlines()
    for _, controllers, cgroup in (line.split(":", 2) for line in lines):
        # The parents of a dummy child are the cgroup itself and all its ancestors.
        for group in (PurePosixPath(cgroup.lstrip("/")) / "child").parents:
            if not controllers:  # cgroup v2
                yield _CGROUPS / group / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUPS / "memory" / group / "memory.limit_in_bytes"


def total_memory() -> float:
    """Return the bytes that this process may use: the physical memory, or a lower cgroup limit."""
    limits = [psutil.virtual_memory().total]
    for path in set(_limit_files()):
        with contextlib.suppress(ValueError, OSError):  # the limit is "max", or there is no file
            limits.append(int(path.read_text()))
    return min(limits)


def spare_cells() -> float:
    """Return how many more float64 numbers this process may hold."""
    process = psutil.Process()
    usage = process.memory_info()
    # The pages of a memory-mapped file count as shared, and the system can evict them.
    spare = total_memory() - usage.rss + getattr(usage, "shared", 0)
    if hasattr(process, "rlimit"):  # the limits of ulimit, and of many schedulers
        for kind, used in (psutil.RLIMIT_AS, usage.vms), (psutil.RLIMIT_DATA, usage.data):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                spare = min(spare, limit - used)
    return max(spare, 0) / 8


def require_memory(cells: int, subject: str, advice: str, axis: Hashable = None) -> None:
    """Raise an error if `cells` more float64 numbers would not fit. `subject` names the task."""
    if cells > SMALL_ALLOCATION and cells > (spare := spare_cells()):
        raise Refusal.TOO_LARGE(
            f"{subject} needs about {8 * cells / 2**30:,.1f} GiB of memory, and there are "
            f"{8 * spare / 2**30:,.1f} GiB to spare.",
            advice,
            axis=axis,
        )
