"""Clear errors for files that are damaged, or too large to load."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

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
        raise Refusal.DAMAGED_FILE(
            f"{message} ({type(error).__name__}: {error}).", advice
        ) from error


def require_room(path: Path, size: float) -> None:
    """Raise an error if `size`, the bytes of the decompressed file, would not fit in memory."""
    require_memory(
        int(size // 8),
        f"{path}, once it is decompressed,",
        "Keep fewer lines or columns; or save the data as npy, which is mapped and not loaded.",
    )


def read_member(archive: zipfile.ZipFile, name: str) -> Array:
    """Read an npy array from a zip archive, and verify its size and checksum."""
    with archive.open(name) as member:
        values = np.lib.format.read_array(member, allow_pickle=False)
        if member.read():  # the checksum is compared only at the member's end
            raise Refusal.DAMAGED_FILE(f"the header of {name} does not match its size")
    return values
