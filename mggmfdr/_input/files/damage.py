"""Clear errors for files that are damaged, or too large to load."""

import math
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from mggmfdr._messages.exceptions import MGGMError
from mggmfdr._messages.kinds import Refusal
from mggmfdr._support.memory import require_memory
from mggmfdr._typing import Array


@contextmanager
def refusing_damage(message: str, advice: str) -> Iterator[None]:
    """Re-raise any exception in the block as a "damaged-file" error that begins with `message`.

    Parsers raise almost anything on unexpected bytes, so the block should hold only their calls.
    """
    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, MGGMError) else f"{type(error).__name__}: {error}"
        raise Refusal.DAMAGED_FILE(f"{message} ({cause}).", advice) from error


def require_room(path: Path | str, size: float) -> None:
    """Raise an error if `size`, the bytes of the decompressed file, would not fit in memory."""
    require_memory(
        int(size // 8),
        f"{path}, once it is decompressed,",
        "Keep fewer lines or columns; or save the data as npy, which is mapped and not loaded.",
    )


def read_member(
    archive: zipfile.ZipFile, name: str, shape: Sequence[int | None] | None = None
) -> Array:
    """Read an npy array from a zip archive, and verify its checksum.

    Before it is unpacked, its size must agree with its header. If a `shape` is given, it must also
    hold numbers in that shape, in which None stands for any length.
    """
    with archive.open(name) as member:
        version = np.lib.format.read_magic(member)
        read_header = (
            np.lib.format.read_array_header_1_0
            if version == (1, 0)
            else np.lib.format.read_array_header_2_0
        )
        stored, _, dtype = read_header(member)
        size = member.tell() + math.prod(stored) * dtype.itemsize
        if not dtype.hasobject and size != archive.getinfo(name).file_size:
            raise Refusal.DAMAGED_FILE(f"the header of {name} does not match its size")
        if shape is not None:
            fits = len(shape) == len(stored) and all(map(_allows, shape, stored))
            if not fits or dtype.kind not in "if":
                raise Refusal.DAMAGED_FILE(f"{name} does not match the labels")
        member.seek(0)
        values = np.lib.format.read_array(member, allow_pickle=False)
        member.read()  # the checksum is compared only at the member's end
    return values


def _allows(wanted: int | None, length: int) -> bool:
    return wanted in (None, length)
