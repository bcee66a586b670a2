"""Numbers as people write them, with either decimal mark and any thousands separator."""

import re
from decimal import Decimal
from numbers import Real

import numpy as np

from mggmfdr._messages.labels import tidy

# A value followed by a flag, as in 54.4 p, 54.4 (e) and 54.4**. The group is the value.
_FLAGGED = re.compile(r"(.*[\d%]|[^\w\s]+) ?(?:[A-Za-z]{1,4}|[(\[][A-Za-z]{1,4}[)\]]|[*†]{1,3})")
_CURRENCY = re.compile(r"^([+-]?\(?)[$€£¥] ?| ?[$€£¥]$")
# Typographic minus signs, and the apostrophe and thin spaces that separate thousands.
_TO_ASCII = str.maketrans("−–\u2019\u202f\u2009", "--'  ")
_SEPARATORS = {".": "' ,", ",": "' ."}
_INTEGERS = {x: rf"\d+|[1-9]\d{{0,2}}(?:[{y}]\d{{3}})+" for x, y in _SEPARATORS.items()}
_INTEGERS["."] += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
_PLAIN = {x: re.compile(rf"-?\d+([{x}]\d+)?") for x in ".,"}
_WRITTEN = {
    x: re.compile(rf"(?i)([+-]?(?:(?:(?:{y})(?:[{x}]\d*)?|[{x}]\d+)(?:e[+-]?\d+)?|inf)) ?(%?)")
    for x, y in _INTEGERS.items()
}
_TO_DIGITS = {x: str.maketrans(x, ".", y) for x, y in _SEPARATORS.items()}


def is_number(value: object) -> bool:
    """Say whether a value is a real number, of any library's type."""
    return isinstance(value, Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64)


def number_in(text: str, mark: str) -> float | None:
    """Return the number that text spells with this decimal `mark`, or None if it spells none."""
    if _PLAIN[mark].fullmatch(text):
        return float(text.replace(",", "."))
    text = _CURRENCY.sub(r"\1", tidy(text).translate(_TO_ASCII))
    text = f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text
    if match := _WRITTEN[mark].fullmatch(text):
        return float(match[1].translate(_TO_DIGITS[mark])) / (100 if match[2] else 1)
    return None


def without_flag(text: str) -> str:
    """Remove the letters or stars that statistical offices put after a value, as in "54.4 p"."""
    match = _FLAGGED.fullmatch(tidy(text))
    return match[1] if match else text


def any_number(text: str) -> float | None:
    """Return the number in text, with a decimal point or else a comma, or None if it has none."""
    number = number_in(text, ".")
    return number_in(text, ",") if number is None else number
