"""Clear errors for files that are damaged, or too large to load."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mggmfdr._messages.exceptions import MGGMError
from mggmfdr._messages.kinds import Refusal
from mggmfdr._support.memory import require_memory


@contextmanager
def refusing_damage(message: str, advice: str) -> Iterator[None]:
    """Re-raise an exception in the block as a "damaged-file" error that begins with `message`.

    Parsers raise almost anything on unexpected bytes, so the block should hold little else.
    """
    try:
        yield
    except Warning:  # which is raised if the user's filter says "error"
        raise
    except Exception as error:
        is_ours = isinstance(error, MGGMError)
        if is_ours and vars(error)["code"] in (Refusal.TOO_LARGE.code, Refusal.NOT_INSTALLED.code):
            raise
        cause = str(error) if is_ours else f"{type(error).__name__}: {error}"
        raise Refusal.DAMAGED_FILE(f"{message} ({cause}).", advice) from error


def require_room(path: Path | str, size: float) -> None:
    """Raise an error if `size`, the bytes of the decompressed file, would not fit in memory."""
    require_memory(
        int(size // 8),
        f"{path}, once it is decompressed,",
        "Keep fewer lines or columns; or save the data as npy, which is mapped and not loaded.",
    )


def verify_zip(path: Path, file: Any) -> None:
    """Check a zip archive's size and checksums, which its readers may not get as far as."""
    with zipfile.ZipFile(file) as archive:
        require_room(path, sum(member.file_size for member in archive.infolist()))
        if broken := archive.testzip():
            raise Refusal.DAMAGED_FILE(f"{broken} has the wrong checksum")
