"""Telling a text file's encoding."""

import codecs
import re
from pathlib import Path

from mggmfdr._warnings import DataWarning, warn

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
            raise ValueError(f"Unknown encoding {given!r}; try 'utf-8' or 'cp1252'.") from None
    if start.count(0) > len(start) / 8:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"

    word = _first_non_utf8_word(path)
    if word is None:
        return "utf-8"
    # No code page marks itself. Digits are the same in all, so only labels are at stake.
    encoding = "cp1252" if not re.search(rb"[\x81\x8d\x8f\x90\x9d]", word) else "latin-1"
    warn(
        f"{path.name} is not UTF-8, so it was read as {encoding} (Western European), giving "
        f"{word.decode(encoding)!r}. If labels look wrong, give the encoding, such as cp1251.",
        DataWarning,
    )
    return encoding


def _first_non_utf8_word(path: Path) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        try:
            while chunk := file.read(_CHUNK):
                decoder.decode(chunk)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            before = re.split(rb'[,;\t\r\n"]', error.object[: error.start][-20:])[-1]
            return before + re.split(rb'[,;\t\r\n"]', error.object[error.start :][:20])[0]
    return None
