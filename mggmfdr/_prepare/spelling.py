"""Finding labels that are two spellings of the same name."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._typing import Array
from mggmfdr.labels import label_text, quoted, shortened
from mggmfdr.messages import Note

_ALIKE = 0.75  # difflib's ratio
_MOST_TRIED = 200


def _normalised(label: object) -> str:
    """Drop case, accents, spaces, punctuation and leading zeros."""
    text = unicodedata.normalize("NFKD", label_text(label)).casefold()
    words = re.findall(r"-?\d+(?:\.\d*[1-9])?|[^\W\d_]", re.sub(r"(?<=\d)\.0+\b", "", text))
    return "".join(f" {Decimal(x):f} " if x[-1].isdecimal() else x for x in words).replace("-", "")


def _alike(first: str, second: str) -> bool:
    numbers = [re.findall(r"[\d.]+", text) for text in (first, second)]
    return (
        numbers[0] == numbers[1] and difflib.SequenceMatcher(None, first, second).ratio() >= _ALIKE
    )


def misspellings(noun: str, labels: pd.Index, gaps: Array, full: int) -> Iterator[str]:
    """Describe the pairs of like labels that, between them, have only one label's values.

    `gaps` counts the values that each label lacks, of the `full` number.
    """
    present = full - gaps
    partial = np.flatnonzero((present > 0) & (present < full))
    partial = partial[present[partial] + present[partial].min(initial=full) <= full]
    order = partial[np.argsort(present[partial], kind="stable")]
    texts = np.array([_normalised(label) for label in labels[order]], dtype=object)
    for position, rare in enumerate(order[:_MOST_TRIED]):
        others, other_texts, text = order[position + 1 :], texts[position + 1 :], texts[position]
        together = present[others] + present[rare]
        same = list(others[(together <= full) & (other_texts == text)])
        # Merely similar labels must complete each other exactly.
        exact = np.flatnonzero(together == full)[:_MOST_TRIED]
        if matches := same or [others[k] for k in exact if _alike(other_texts[k], text)]:
            usual = matches[-1]
            yield (
                f"The {noun} {quoted(labels[rare])} looks like a misspelling of "
                f"{quoted(labels[usual])}: they have {present[rare]:,} and {present[usual]:,} of "
                f"the {full:,} values that each should have. Spell them alike."
            )


def warn_of_spelling(what: str, labels: Iterable[Any]) -> None:
    """Warn of labels that differ only in case, accents, spaces or punctuation."""
    spellings: dict[tuple[str, str], list[str]] = {}
    for label in labels:
        if isinstance(label, str):
            signs = "".join(re.findall(r"[+<>=≤≥]|^[-−]|[-−]\s*$", label))  # as in HER2+ and HER2-
            spellings.setdefault((_normalised(label) or label, signs), []).append(label)
    twice = [" and ".join(map(quoted, forms)) for forms in spellings.values() if len(forms) > 1]
    if twice:
        Note.MISSPELT.warn(
            f"{what} has labels that look like one, spelled in different ways: "
            f"{shortened(twice)}. They were taken as different. If they are not, spell them alike."
        )
