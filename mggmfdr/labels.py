"""Formatting of users' labels and of counts, for messages, tables and figures."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from datetime import datetime, time
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._typing import Array

# The byte-order mark, the zero-width space, the two marks of direction, and DOS's end of file.
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


def label_text(label: Any) -> str:
    """Return a label as text: a tuple joined with commas, and a midnight timestamp as a date."""
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    # pandas' NaT is a datetime too, and is not equal to itself.
    if isinstance(label, datetime) and label == label and label.time() == time():
        return label.date().isoformat()
    return str(label)


def label_texts(labels: Iterable[Any]) -> list[str]:
    """Return labels as texts, using ``repr`` if two would look the same, as 1 and "1" do."""
    labels = list(labels)
    texts = [label_text(label) for label in labels]
    if len(set(texts)) == len(texts):
        return texts
    reprs = [repr(label) for label in labels]
    return reprs if len(set(reprs)) > len(set(texts)) else texts  # a label may simply recur


def one_line_texts(labels: Iterable[Any]) -> list[str]:
    """Return `label_texts` with each run of white space as one space, for a table or a figure."""
    return [" ".join(text.split()) for text in label_texts(labels)]


def quoted(label: Any) -> str:
    """Format a label for a message: a string in quotes, a tuple in brackets, anything else bare."""
    if isinstance(label, tuple):
        return f"({label_text(label)})"
    return repr(str(label)) if isinstance(label, str) else label_text(label)


def listed(labels: Iterable[Any], *, most: int = 8) -> str:
    """Quote and join the first `most` labels, as in "'a', 'b' and 3 more"."""
    return shortened([quoted(label) for label in labels], most=most)


def shortened(phrases: list[str], *, most: int = 8) -> str:
    """Join the first `most` phrases with commas, and count the rest, as in "a, b and 3 more"."""
    rest = f" and {len(phrases) - most} more" if len(phrases) > most else ""
    return ", ".join(phrases[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Return a count and a noun with a regular plural, as in "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def tidy(text: str) -> str:
    """Normalize text to NFC and plain spaces, without invisible characters or outer spaces."""
    if text.isascii() and text.isprintable():  # as nearly every cell of a file is
        return text.strip()
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\xa0", " ").strip()


def folded(name: Any) -> str:
    """Return a key for comparing names that ignores case, spacing, "_" and a leading "#"."""
    return " ".join(tidy(str(name)).lstrip("# ").casefold().replace("_", " ").split())


def enumerated(labels: Sequence[Any], noun: str, most: int = 30) -> str:
    """Count and list labels, as in "2 rows ('a', 'b')"."""
    return f"{counted(len(labels), noun)} ({listed(labels, most=most)})"


def uncapitalised(text: str) -> str:
    """Return a sentence as a clause, with a small first letter."""
    return text[:1].lower() + text[1:]


def joined(phrases: Sequence[str]) -> str:
    """Join phrases with commas, and the last two with "and"."""
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def as_list(names: Any) -> list[Hashable]:
    """Return no name, one name or several names as a list."""
    if names is None:
        return []
    return list(names) if pd.api.types.is_list_like(names) else [names]


_TIME_LIKE_TYPES = ("floating", "datetime64", "datetime", "date", "period", "timedelta64")


def are_times(labels: pd.Index) -> bool:
    """Say whether the labels are times, or other measurements, and are in increasing order."""
    measured = getattr(labels, "ordered", False) or labels.inferred_type in _TIME_LIKE_TYPES
    if not measured and labels.nlevels == 1 and len(labels) > 2:
        # Numbers such as wavelengths, unless they merely count the nodes, perhaps with a few gaps.
        texts = labels.astype(str).str.removesuffix("nm").str.removesuffix("Hz")
        steps = np.diff(pd.to_numeric(texts, errors="coerce").astype(float))
        return bool((steps > 0).all() and np.median(steps) != 1)
    return bool(measured and labels.is_monotonic_increasing)


def map_positions(labels: pd.Index) -> Array | None:
    """Return each node's (longitude, latitude) if the labels have those two levels, or None."""
    coordinates = [
        labels.get_level_values(level)
        for pattern in ("lon|long|longitude|lng", "lat|latitude")
        for level, name in enumerate(labels.names)
        if re.fullmatch(pattern, str(name), re.IGNORECASE)
    ]
    if len(coordinates) != 2 or labels.nlevels != 2:
        return None
    points = np.column_stack([pd.to_numeric(values, errors="coerce") for values in coordinates])
    return points if np.isfinite(points).all() else None
