"""Headers and arrays of older formats, brought up to the current one.

- Version 5 has no choices, tallies, course in time or gaps that were filled in. It has each axis's
  `excess` of false rejections in a subsample, which becomes a note.
- Version 4 has no latent variables, regressions or restricted graphs.
- Version 3 keeps only 16 random sums of the refits.
- Version 2 has exactly two axes and no refits, and keeps its notes as bare text.
- Version 1 also lacks comparisons, covariates, ranks, missing cells, titles, groups, notes,
  estimators, `errors` and `correlations`.

Users' files depend on these conversions, so add to them and never change what they do.
"""

from typing import Any

import numpy as np

from mggmfdr._inference.sketch import Sketch
from mggmfdr._input.labelled import MATRIX_NOUNS
from mggmfdr._typing import Array
from mggmfdr.messages import Note


def upgraded(header: dict[str, Any]) -> dict[str, Any]:
    """Return a header as the current version would have written it."""
    if header["version"] == 1:
        header |= {"resampling": None, "remarks": [], "ignored_groups": False}
        header |= {"covariates": [], "mean_rank": 1}
        header |= {"rank": None, "missing_share": 0.0}
        for noun in MATRIX_NOUNS.values():
            header[noun] |= {"method": header["method"], "excess": None, "has_errors": False}
            header[noun] |= {"title": None, "has_correlations": False}
    comparison: Any = header.get("comparison")
    if header["version"] <= 2 and comparison is None:
        _with_axes(header, "")
    elif header["version"] <= 2:
        comparison["sets"] = [_with_axes(comparison[x], f"{x}/") for x in ("first", "second")]
        comparison["axes"] = [[axis] for axis in _with_axes(comparison, "difference/")["axes"]]
        comparison["contrasts"] = [[1, -1]]
    if header["version"] <= 3:
        for fit in [header] if comparison is None else comparison["sets"]:
            fit |= {"notes": fit["remarks"], "design_effect": fit["suspected_inflation"]}
            for axis in fit["axes"]:
                axis["extras"] = ["vif" if x == "collinearity" else x for x in axis["extras"]]
                axis["old_names"] = {"vif": "collinearity"}
        if comparison is not None:
            comparison["notes"] = comparison["remarks"]
    if header["version"] <= 4:
        for fit in [header] if comparison is None else comparison["sets"]:
            fit |= {"latent": [], "restrictions": [], "fitted_by": header["written_by"]}
            if fit["series"] is not None:
                fit["series"] |= {"has_runs": False, "trend": 0, "rhythm": None}
            for axis in fit["axes"]:
                axis["latent_weight"] = None
        if comparison is not None:
            comparison |= {"on": None, "adjust": []}
    if header["version"] <= 5:
        for fit in [header] if comparison is None else comparison["sets"]:
            fit |= {"choices": [], "course": [], "filled_in": False}
            fit |= {"tallies": [], "idle": [], "n_ordinal": None}

            fit["notes"] = fit["notes"] + [_excess_note(x) for x in fit["axes"] if x["excess"]]
        if comparison is not None:
            comparison["tallies"] = []

    return header


def upgraded_sketch(sides: Array, codes: Array, steps: Array, noise: Array) -> Sketch:
    """Convert the sketch of version 3, whose centred rows each add every 16th group.

    The rows' loadings give the degrees of freedom that version 3 gave: those of the groups, with
    the further error from adding them with random signs.
    """
    rows, shares = np.arange(len(noise)) % len(codes), noise / noise.sum()
    loadings = np.append(np.bincount(rows, shares), shares * np.sqrt(noise.sum() ** 2 - 1))
    return Sketch(sides, noise, codes, steps, np.ones(len(codes)), np.zeros(len(codes)), loadings)


def _with_axes(record: dict[str, Any], folder: str) -> dict[str, Any]:
    """Upgrade a record of version 2, which has an entry for each matrix axis, in place."""
    record["axes"] = []
    for key, noun in MATRIX_NOUNS.items():
        axis = record[noun] | {"key": key, "noun": noun, "folder": f"{folder}{noun}/"}
        axis |= {"graph": None, "lags": 0, "bulk": None, "has_sketch": False}
        axis["extras"] = ["collinearity"]
        if axis.get("has_correlations"):
            axis["extras"].append("correlations")
        record["axes"].append(axis)
    record |= {"source": [], "scale": None, "relative": [], "untested": [], "series": None}
    record["remarks"] = list(map(_note_record, record["remarks"]))
    return record


def _note_record(text: str) -> dict[str, Any]:
    """Make a record of a note's text, all that version 2 kept. A constant sum needs its code."""
    for key, noun in MATRIX_NOUNS.items():
        if text.startswith(f"The {noun}s ") and " have a constant sum, " in text:
            return {"code": Note.CONSTANT_SUM.code, "axis": key, "parts": [text]}
    return {"code": Note.SAVED.code, "axis": None, "parts": [text]}


def _excess_note(axis: dict[str, Any]) -> dict[str, Any]:
    text = (
        "Many pairs vary more between observations than the tests assume, so the p-values are too "
        f"small: in a subsample, tests at the level 0.001 would reject null pairs of "
        f"{axis['noun']}s about {axis['excess']:.0f} times as often as they should."
    )
    return {"code": Note.SAVED.code, "axis": axis["key"], "parts": [text]}
