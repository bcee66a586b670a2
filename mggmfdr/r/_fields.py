"""Results as the fields of R's lists."""

import io
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._axes.matrices import matrix_of
from mggmfdr._messages.labels import label_texts
from mggmfdr._messages.message import Message
from mggmfdr._plots.layout import are_times, map_positions
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.calibration import CalibrationResults
from mggmfdr._results.comparison import ComparisonResults
from mggmfdr._results.differences import AxisComparison
from mggmfdr._results.fit import MatrixGGMResults
from mggmfdr._results.loading import read_results
from mggmfdr._storage import archive
from mggmfdr._typing import Array
from mggmfdr.r._wording import R_WORDS

_FIT = ("method", "correction", "cov_type", "alpha", "joint_alpha")
_SIZES = ("nobs", "effective_nobs", "n_dropped", "missing_share", "n_groups", "block_length")
_AXIS = ("title", "method", "n_edges", "delta", "lam", "variance_correction", "df_resid")
_CHECK = ("table", "holds", "method", "cov_type", "n_groups")
_COMPARISON = ("method", "correction", "alpha", "n_paired", "global_pvalue")
_DIFFERENCES = ("title", "method", "n_edges", "df_resid", "global_pvalue")
_TESTS = ("tvalues", "pvalues", "pvalues_corrected", "adjacency")
_MATRICES = (*_TESTS[:3], "partial_correlation", "adjacency")


def _notes(notes: list[Message]) -> dict[str, Array]:
    fields = {
        "notes": [R_WORDS(note.parts) for note in notes],
        "note_codes": [note.code for note in notes],
        "note_axes": [note.axis for note in notes],
    }
    return {name: np.array(values, dtype=object) for name, values in fields.items()}


def _pick(source: Any, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _labels(labels: pd.Index) -> Any:
    """Return text; or positions, for nodes that were only numbered, in Python or in R."""
    numbered = isinstance(labels, pd.RangeIndex) and (labels.name, labels.step) == (None, 1)
    return (
        np.arange(1, len(labels) + 1) if numbered and labels[0] in (0, 1) else label_texts(labels)
    )


def _nodes_fields(labels: pd.Index) -> dict[str, Any]:
    """Return the labels as text, with what R's figures need to know of their types."""
    places = map_positions(labels)
    return {
        "labels": _labels(labels),
        "timed": are_times(labels),
        "places": None if places is None else {"Longitude": places[:, 0], "Latitude": places[:, 1]},
    }


def _axis(axis: AxisResults) -> dict[str, Any]:
    tuning = axis._statistics.tuning
    return {
        **_nodes_fields(axis.labels),
        **_pick(axis, _AXIS),
        # They are symmetric, so the transpose is already in R's order.
        **{name: getattr(axis, name).to_numpy().T for name in _MATRICES},
        "biased": axis._estimate.biased,
        "bse": axis.bse.to_numpy().T if axis._statistics.has_errors else None,
        "tuning": tuning and {"delta": tuning.deltas, "loss": tuning.loss.min(axis=1)},
    }


def _differences(axis: AxisComparison) -> dict[str, Any]:
    limits = axis._intervals(np.arange(len(axis._reject)), 0.05)
    return {
        **_nodes_fields(axis.labels),
        **_pick(axis, _DIFFERENCES),
        **{name: getattr(axis, name).to_numpy().T for name in (*_TESTS, "difference")},
        **{name: matrix_of(pairs, len(axis.labels), np.nan).T for name, pairs in limits.items()},
    }


def describe(results: MatrixGGMResults | ComparisonResults) -> dict[str, Any]:
    """Return the fields of R's object. `state` is the saved file, from which Python can go on."""
    state = io.BytesIO()
    archive.write(state, results._state)
    if isinstance(results, MatrixGGMResults):
        fields = _fit_fields(results)
    else:
        fields = _pick(results, _COMPARISON) | {
            "by": results._comparison.by,
            "levels": label_texts(results.levels),
            "results": [describe(each) for each in results.results.values()],
            **{str(key): _differences(axis) for key, axis in results.axes.items()},
        }
    return fields | _notes(results.notes) | {"state": state.getvalue()}


def _fit_fields(results: MatrixGGMResults) -> dict[str, Any]:
    resampling = results._estimate.resampling
    return {
        **_pick(results, _FIT + _SIZES),
        **_pick(results._estimate.preparation, ("standardize", "log1p", "diff", "rank")),
        "grouped": bool(resampling and resampling.given),
        "detected": bool(resampling and resampling.detected),
        **{str(key): _axis(axis) for key, axis in results.axes.items()},
        "joint": {
            "alpha_prime": results.joint.alpha_prime,
            "n_edges": float(results.joint.n_edges),
        },
        "source": np.array(results._estimate.preparation.source, dtype=object),
        "exog_names": np.array(results.exog_names, dtype=object),
    }


def describe_check(check: CalibrationResults) -> dict[str, Any]:
    """Return the fields of R's result of a check."""
    return _pick(check, _CHECK) | {"verdict": R_WORDS(check.verdict.parts)} | _notes(check.notes)


def restore(state: bytes) -> Any:
    """Return the results that R's fit, or comparison, describes."""
    return read_results(io.BytesIO(state), "The fit")
