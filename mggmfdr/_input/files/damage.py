"""Turning whatever a library raises on a damaged file into one clear error."""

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
    """Guard the calls that parse a file. Parsers raise almost anything on unexpected bytes."""
    try:
        yield
    except Exception as error:
        raise Refusal.DAMAGED_FILE(
            f"{message} ({type(error).__name__}: {error}).", advice
        ) from error


def require_room(path: Path, size: float) -> None:
    """Refuse a file that would take `size` bytes once it is unpacked, if memory has fewer."""
    require_memory(
        int(size // 8),
        f"{path}, once it is decompressed,",
        "Keep fewer lines or columns; or save the data as npy, which is mapped and not loaded.",
    )


def read_member(archive: zipfile.ZipFile, name: str) -> Array:
    """Read an npy array from a zip archive, and compare its checksum."""
    with archive.open(name) as member:
        values = np.lib.format.read_array(member, allow_pickle=False)
        if member.read():  # the checksum is compared only at the member's end
            raise Refusal.DAMAGED_FILE(f"the header of {name} does not match its size")
    return values
