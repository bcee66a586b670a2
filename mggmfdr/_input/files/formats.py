"""Detection of a file's format from its first bytes, and decompression of gzip, bzip2 and xz."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from mggmfdr._input.files.damage import refusing_damage, require_room
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import Message, message_of

ARRAYS = ("npy", "npz", "MATLAB")
# Regular expressions for the first bytes of each format.
_SIGNATURES = {
    rb"\x93NUMPY": "npy",
    rb"PAR1": "Parquet",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00": "Stata",
    rb"\$FL[23]": "SPSS",
    rb"MATLAB \d\.\d MAT-file": "MATLAB",
    rb"PK\x03\x04": "zip",
}
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    rb"\x89HDF": "an HDF5 file",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"%PDF": "a PDF document",
    rb"ARROW1": "an Arrow (Feather) file",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": "a SAS file",
}
_R_DATA = rb"RD[ABX][23]\n|X\n\x00\x00\x00[\x02\x03]|B\n[\x02\x03]\x00\x00\x00|A\n[23]\n\d{6}\n"
_CHUNK, _PACKED_CHUNK = 2**22, 2**13  # bytes at a time, decompressed and compressed
_TRIAL = 2**27  # bytes to decompress before the full size is extrapolated from their ratio


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(32)


def _refuse_r_data(path: Path, start: bytes) -> None:
    if re.match(_R_DATA, start):
        raise Refusal.FOREIGN_FILE(
            f"{path} is one of R's data files (rds or RData), which only R reads. In R, pass its "
            "path to mggm_fdr(); or write it out with write.csv()."
        )


def format_of(path: Path) -> str:
    """Return the format of an uncompressed file, or raise an error if it is not supported.

    The formats are "text", "xlsx", "Parquet", "Stata", "SPSS" and those in `ARRAYS`.
    """
    start = _first_bytes(path)
    if not start:
        raise Refusal.DAMAGED_FILE(f"{path} is empty.")
    _refuse_r_data(path, start)
    for signature, kind in _UNSUPPORTED.items():
        if re.match(signature, start):
            raise Refusal.FOREIGN_FILE(
                f"{path} is {kind}. Save it as CSV, xlsx, Parquet, npy or npz."
            )
    kind = next((kind for magic, kind in _SIGNATURES.items() if re.match(magic, start)), "text")
    if kind != "zip":
        return kind
    # Both npz and xlsx are zip archives, which only the names of their members tell apart.
    damaged = f"{path} is truncated or damaged"
    with refusing_damage(damaged, "Copy or save it again."), zipfile.ZipFile(path) as archive:
        members, size = archive.namelist(), sum(info.file_size for info in archive.infolist())
    require_room(path, size)
    if members and all(name.endswith(".npy") for name in members):
        return "npz"
    if "xl/workbook.xml" not in members:
        raise Refusal.FOREIGN_FILE(
            f"{path} is an archive, but not xlsx or npz. Unpack it, or save as CSV."
        )
    return "xlsx"


def _gzip_chunks(packed: BinaryIO) -> Iterator[bytes]:
    with gzip.open(packed) as file:
        yield from iter(partial(file.read, _CHUNK), b"")


def _stream_chunks(new_decompressor: Callable[[], Any], packed: BinaryIO) -> Iterator[bytes]:
    """Yield the decompressed chunks of a bzip2 or xz file, which may hold several streams.

    ``bz2.open`` and ``lzma.open`` would stop without an error at a later stream that is damaged.
    """
    pending = b""
    while pending := pending or packed.read(_PACKED_CHUNK):
        if pending := pending.lstrip(b"\0"):  # the padding that may follow a stream
            stream = new_decompressor()
            while not stream.eof:
                if stream.needs_input and not (pending := pending or packed.read(_PACKED_CHUNK)):
                    raise EOFError("it ends within a stream")
                yield stream.decompress(pending, _CHUNK)
                pending = b""
            pending = stream.unused_data


_UNPACKERS: dict[bytes, Callable[[BinaryIO], Iterator[bytes]]] = {
    b"\x1f\x8b": _gzip_chunks,
    b"BZh[1-9]1AY": partial(_stream_chunks, bz2.BZ2Decompressor),
    b"\xfd7zXZ\x00": partial(_stream_chunks, partial(lzma.LZMADecompressor, lzma.FORMAT_XZ)),
}


def unpacked_chunks(path: Path) -> Iterator[bytes] | None:
    """Return an iterator over a file's decompressed bytes, or None if it is not compressed.

    The iterator raises an error once the contents look too large for memory. Their size is not
    known in advance, so it is extrapolated from what has been read.
    """
    start = _first_bytes(path)
    unpack: Any = next((read for magic, read in _UNPACKERS.items() if re.match(magic, start)), None)

    def chunks() -> Iterator[bytes]:
        size, total = path.stat().st_size, 0
        with path.open("rb") as packed:
            pieces = filter(None, unpack(packed))
            while True:
                with refusing_damage(f"{path} is truncated or damaged", "Copy it again."):
                    chunk = next(pieces, b"")
                if not chunk:
                    return
                total += len(chunk)
                if total // _CHUNK > (total - len(chunk)) // _CHUNK:  # once in every _CHUNK bytes
                    require_room(path, 2 * total * (size / packed.tell() if total >= _TRIAL else 1))
                yield chunk

    return None if unpack is None else chunks()


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Yield `path`, or the path of a temporary decompressed copy if the file is compressed."""
    chunks = unpacked_chunks(path)
    if chunks is None:
        yield path
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder) / path.name
        with copy.open("wb") as file:
            for chunk in chunks:
                if not file.tell():  # R's files are usually compressed: refuse at the first chunk
                    _refuse_r_data(path, chunk)
                file.write(chunk)
        try:
            yield copy
        except MGGMValueError as error:
            # The message must name the user's file, and not the temporary copy.
            message = message_of(error)
            parts = (
                x.replace(str(copy), str(path)) if isinstance(x, str) else x for x in message.parts
            )
            error.args = (Message(message.code, parts, message.axis),)
            raise
