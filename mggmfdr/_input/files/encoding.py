"""Telling a text file's encoding."""

import codecs
import re
from pathlib import Path

from mggmfdr._messages.kinds import Note, Refusal

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK = 2**20


def detect_encoding(path: Path, given: str | None) -> str:
    """Return the encoding that the file marks or the user gives, or else the likeliest one."""
    with path.open("rb") as file:
        start = file.read(4096)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if given is not None:
        try:
            return codecs.lookup(given).name
        except LookupError:
            raise Refusal.ENCODING(
                f"Unknown encoding {given!r}; try 'utf-8' or 'cp1252'."
            ) from None
    if start.count(0) > len(start) / 8:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"

    chunk = _first_chunk_not_utf8(path)
    if chunk is None:
        return "utf-8"
    word = next(filter(_is_not_utf8, re.split(rb'[,;\t\r\n"]', chunk)))[:60]
    text = chunk.decode(errors="ignore")
    if len(text) - len(text.encode("ascii", "ignore")) > len(chunk) - len(text.encode()):
        raise Refusal.ENCODING(
            f"{path} is mostly UTF-8, but not at {word.decode(errors='replace')!r}: it mixes two "
            "encodings. Retype that text; or, if the whole file has another encoding, give it."
        )
    # No code page marks itself. Digits are the same in all, so only labels are at stake.
    encoding = "cp1252" if not re.search(rb"[\x81\x8d\x8f\x90\x9d]", word) else "latin-1"
    Note.ENCODING.warn(
        f"{path.name} is not UTF-8, so it was read as {encoding} (Western European), giving "
        f"{word.decode(encoding)!r}. If labels look wrong, give the encoding, such as cp1251."
    )
    return encoding


def _is_not_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return True
    return False


def _first_chunk_not_utf8(path: Path) -> bytes | None:
    with path.open("rb") as file:
        chunks = iter(lambda: file.read(_CHUNK) + file.readline(), b"")  # whole characters
        return next(filter(_is_not_utf8, chunks), None)
