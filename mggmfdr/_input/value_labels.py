"""Value labels, as in Stata, SPSS and R's haven: text that stands for a column's codes."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mggmfdr._input.missing import MissingCodes
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import quoted
from mggmfdr._messages.wording import Term
from mggmfdr._typing import NUMERIC

VALUE_LABELS = "mggmfdr_value_labels"
"""The key, in a DataFrame's `attrs`, of the value labels, as {column: {code: label}}."""


def worded(codes: pd.Series, labels: Mapping[Any, str], *, ordered: bool = False) -> pd.Series:
    """Return a column of codes as a categorical of their `labels`, if every code has a label.

    Otherwise return the codes, as integers if they are whole. If two codes share a label, the
    categories are the codes, so that the two stay apart.
    """
    if codes.dtype.kind not in NUMERIC:
        codes = codes.mask(codes.isin([""]))
    elif codes.dtype.kind != "b" and (codes % 1 == 0).all() and codes.abs().max() < 2**53:
        codes = codes.astype("int64")
    used = sorted(codes.dropna().unique()) if labels else []
    texts = [labels[code] for code in used if isinstance(labels.get(code), str)]
    if not texts or len(texts) < len(used):
        return codes
    if len(set(texts)) < len(texts):
        return codes.astype(pd.CategoricalDtype(used, ordered))
    return codes.map(labels).astype(pd.CategoricalDtype(texts, ordered))


def warn_if_partly_labelled(covariate: pd.Series, labels: Mapping[Any, str]) -> None:
    """Warn of a covariate that stays numeric although some of its values have labels."""
    if covariate.dtype.kind in NUMERIC and (used := [x for x in labels if (covariate == x).any()]):
        Note.PARTLY_LABELLED.warn(
            f"The covariate {quoted(covariate.name)} was taken as a number, because only some of "
            f"its values have labels, such as {used[0]:g} ({quoted(labels[used[0]])}).",
            "If those are codes for a missing value, declare them with {option:na_values}. If all "
            "are categories, {}.",
            Term("as_categories", [str(covariate.name)]),
        )


def with_words(table: pd.DataFrame, codes: MissingCodes) -> pd.DataFrame:
    """Return a copy of a table with its value labels applied, after masking the missing `codes`."""
    table = table.copy()
    for name, labels in table.attrs.get(VALUE_LABELS, {}).items():
        table[name] = worded(codes.masked(table[name]), labels)
    return table
