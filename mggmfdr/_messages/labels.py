"""Users' labels as text."""

import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime, time
from typing import Any

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


def label_text(label: Any) -> str:
    """Spell a label: a composite key as its parts, a midnight timestamp as a date."""
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    if isinstance(label, datetime) and label == label and label.time() == time():
        return label.date().isoformat()
    return str(label)


def label_texts(labels: Iterable[Any]) -> list[str]:
    """Spell distinct labels as distinct texts, even 1 beside "1"."""
    labels = list(labels)
    texts = [label_text(label) for label in labels]
    return texts if len(set(texts)) == len(texts) else [repr(label) for label in labels]


def one_line_texts(labels: Iterable[Any]) -> list[str]:
    """Spell labels for a table or a figure, with no line breaks or tabs."""
    return [" ".join(text.split()) for text in label_texts(labels)]


def quoted(label: Any) -> str:
    """Spell a label for a message."""
    if isinstance(label, tuple):
        return f"({label_text(label)})"
    return repr(str(label)) if isinstance(label, str) else label_text(label)


def listed(labels: Iterable[Any], *, most: int = 8) -> str:
    """List labels for a message, cutting a long list short."""
    return shortened([quoted(label) for label in labels], most=most)


def shortened(phrases: list[str], *, most: int = 8) -> str:
    """Join phrases with commas, counting those beyond the first few."""
    rest = f" and {len(phrases) - most} more" if len(phrases) > most else ""
    return ", ".join(phrases[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Put a count before a regular noun."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def tidy(text: str) -> str:
    """Remove what a person cannot see: outer spaces, odd spaces, marks, decomposed accents."""
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\xa0", " ").strip()


def folded(name: Any) -> str:
    """Spell a name without regard to case or spacing."""
    return " ".join(tidy(str(name)).lstrip("# ").casefold().replace("_", " ").split())


def enumerated(labels: Sequence[Any], noun: str, most: int = 30) -> str:
    """Count some labels, and then list them."""
    return f"{counted(len(labels), noun)} ({listed(labels, most=most)})"


def joined(phrases: Sequence[str]) -> str:
    """Join phrases with commas, and the last two with "and"."""
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))
