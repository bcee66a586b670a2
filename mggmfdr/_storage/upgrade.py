"""Headers of older formats, brought up to the current one. What is here must never change."""

from typing import Any

from mggmfdr._input.labelled import MATRIX_NOUNS
from mggmfdr._messages.kinds import Note


def upgraded(header: dict[str, Any]) -> dict[str, Any]:
    """Return a header as the current version would have written it."""
    if header["version"] == 1:
        header |= {"resampling": None, "remarks": [], "ignored_groups": False}
        header |= {"separate_notes": True, "covariates": [], "mean_rank": 1}
        header |= {"rank": None, "missing_share": 0.0}
        for noun in MATRIX_NOUNS.values():
            header[noun] |= {"method": header["method"], "excess": None, "has_errors": False}
            header[noun] |= {"title": None, "has_correlations": False}
    if header["version"] <= 2:
        if (comparison := header.get("comparison")) is None:
            return _with_axes(header, "")
        comparison["sets"] = [_with_axes(comparison[x], f"{x}/") for x in ("first", "second")]
        comparison["axes"] = [[each] for each in _with_axes(comparison, "difference/")["axes"]]
        comparison["contrasts"] = [[1, -1]]
    return header


def _with_axes(record: dict[str, Any], folder: str) -> dict[str, Any]:
    record["axes"] = [
        record[noun]
        | {"key": key, "noun": noun, "folder": f"{folder}{noun}/", "graph": None, "lags": 0}
        | {"bulk": None, "has_sketch": False}
        | {"extras": ["collinearity"] + ["correlations"] * record[noun].get("has_correlations", 0)}
        for key, noun in MATRIX_NOUNS.items()
    ]
    record |= {"source": [], "scale": None, "relative": [], "untested": [], "series": None}
    record["remarks"] = list(map(_remark, record["remarks"]))
    return record


def _remark(text: str) -> dict[str, Any]:
    """Version 2 kept only a note's text. That on a constant sum needs its code too."""
    for key, noun in MATRIX_NOUNS.items():
        if text.startswith(f"The {noun}s ") and " have a constant sum, " in text:
            return {"code": Note.CONSTANT_SUM.code, "axis": key, "parts": [text]}
    return {"code": Note.SAVED.code, "axis": None, "parts": [text]}
