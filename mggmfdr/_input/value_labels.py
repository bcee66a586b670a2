"""Codes that stand for words, as in Stata, SPSS and R's haven."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mggmfdr._input.missing import MissingCodes
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import quoted
from mggmfdr._messages.wording import Term
from mggmfdr._typing import NUMERIC

VALUE_LABELS = "mggmfdr_value_labels"
"""The key, in a DataFrame's `attrs`, of each column's words by their codes."""


def worded(codes: pd.Series, words: Mapping[Any, str], *, ordered: bool = False) -> pd.Series:
    """Return categories if every code has a word, and else the codes, as integers if they are.

    Codes that share a word are kept apart, so they are then their own labels.
    """
    if codes.dtype.kind not in NUMERIC:
        codes = codes.mask(codes.isin([""]))
    elif codes.dtype.kind != "b" and (codes % 1 == 0).all() and codes.abs().max() < 2**53:
        codes = codes.astype("int64")
    used = sorted(codes.dropna().unique()) if words else []
    texts = [words[code] for code in used if isinstance(words.get(code), str)]
    if not texts or len(texts) < len(used):
        return codes
    if len(set(texts)) < len(texts):
        return codes.astype(pd.CategoricalDtype(used, ordered))
    return codes.map(words).astype(pd.CategoricalDtype(texts, ordered))


def doubt_partly_worded(covariate: pd.Series, words: Mapping[Any, str]) -> None:
    """Warn of a covariate that stays a number, although some of its values have words."""
    if covariate.dtype.kind in NUMERIC and (met := [x for x in words if (covariate == x).any()]):
        Note.PARTLY_LABELLED.warn(
            f"The covariate {quoted(covariate.name)} was taken as a number, because only some of "
            f"its values have labels, such as {met[0]:g} ({quoted(words[met[0]])}).",
            "If those are codes for a missing value, declare them with {option:na_values}. If all "
            "are categories, {}.",
            Term("as_categories", [str(covariate.name)]),
        )


def with_words(table: pd.DataFrame, codes: MissingCodes) -> pd.DataFrame:
    """Word the columns that have value labels, once the codes for a missing value are gone."""
    table = table.copy()
    for name, words in table.attrs.get(VALUE_LABELS, {}).items():
        table[name] = worded(codes.masked(table[name]), words)
    return table
