"""Results as the fields of R's lists."""

import io
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._core.records import Estimate
from mggmfdr._input.labelled import Axis
from mggmfdr._messages.labels import label_texts
from mggmfdr._messages.message import Message
from mggmfdr._plots.layout import are_times, map_positions
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.calibration import CalibrationResults
from mggmfdr._results.comparison import ComparisonResults
from mggmfdr._results.comparison_summary import meaning
from mggmfdr._results.differences import AxisComparison
from mggmfdr._results.fit import TensorGGMResults
from mggmfdr._results.graphs import FitResults
from mggmfdr._results.loading import read_results
from mggmfdr._results.pairs import PairTests
from mggmfdr._results.series import SeriesGGMResults
from mggmfdr._results.summary import jackknife_groups
from mggmfdr._storage import archive
from mggmfdr._typing import Array
from mggmfdr.r._wording import R_WORDS

_FIT = (
    "method",
    "correction",
    "cov_type",
    "alpha",
    "nobs",
    "n_dropped",
    "n_groups",
    "block_length",
)
_AXIS = (
    "bulk_factor",
    "title",
    "method",
    "n_edges",
    "delta",
    "lam",
    "variance_correction",
    "df_resid",
)
_CHECK = ("holds", "method", "cov_type", "n_groups")
_COMPARISON = ("method", "correction", "alpha", "n_paired", "global_pvalue")
_DIFFERENCES = ("bulk_factor", "title", "method", "n_edges", "df_resid", "global_pvalue")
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


def _matrices(axis: PairTests, names: Iterable[str]) -> dict[str, Array]:
    # The transpose of a symmetric one is already in R's order.
    found = {name: getattr(axis, name).to_numpy() for name in names}
    return found if axis._axis.lags else {name: matrix.T for name, matrix in found.items()}


def _nodes_fields(axis: Axis) -> dict[str, Any]:
    """Return the labels as text, with what R's figures need to know of them."""
    labels = axis.labels
    places = map_positions(labels)
    return {
        "labels": _labels(labels),
        "name": axis.name,
        "lags": axis.lags,
        "timed": are_times(labels),
        "places": None if places is None else {"Longitude": places[:, 0], "Latitude": places[:, 1]},
    }


def _axis(axis: AxisResults) -> dict[str, Any]:
    tuning = axis._statistics.tuning
    return {
        **_nodes_fields(axis._axis),
        **_pick(axis, _AXIS),
        **_matrices(axis, _MATRICES + ("coefficient",) * bool(axis._axis.lags)),
        "biased": axis._estimate.biased,
        "bse": _matrices(axis, ["bse"])["bse"] if axis._statistics.has_errors else None,
        "tuning": tuning and {"delta": tuning.deltas, "loss": tuning.loss.min(axis=1)},
    }


def _differences(axis: AxisComparison) -> dict[str, Any]:
    limits = axis._intervals(np.arange(len(axis._reject)), 0.05)
    return {
        **_nodes_fields(axis._axis),
        **_pick(axis, _DIFFERENCES),
        "quantity": axis._quantity.name,
        "signed": axis._quantity.signed,
        **_matrices(axis, (*_TESTS, "difference")),
        **{name: axis._pairs.matrix(pairs, np.nan) for name, pairs in limits.items()},
    }


def describe(results: FitResults | ComparisonResults) -> dict[str, Any]:
    """Return the fields of R's object. `state` is the saved file, from which Python can go on."""
    state = io.BytesIO()
    archive.write(state, results._state)
    if isinstance(results, FitResults):
        fields = _fit_fields(results) | _axes(results._estimate, results.axes, _axis)
    else:
        fields = _pick(results, _COMPARISON) | {
            "by": results._comparison.by,
            "levels": label_texts(results.levels),
            "contrast": results.contrast and list(results.contrast.values()),
            "meaning": "".join(meaning(results._comparison, next(iter(results.axes.values())))),
            "results": [describe(each) for each in results.results.values()],
            **_axes(results._comparison.estimates[0], results.axes, _differences),
        }
    return fields | _notes(results.notes) | {"state": state.getvalue()}


def _axes(
    estimate: Estimate, axes: Mapping[Any, Any], fields: Callable[[Any], Any]
) -> dict[str, Any]:
    reasons = {str(each.axis.key): R_WORDS(each.reason.parts) for each in estimate.untested}
    graphs = {str(key): fields(axis) for key, axis in axes.items()}
    return {
        "model": estimate.model,
        "tested": np.array([*graphs], dtype=object),
        "untested": reasons or None,
        "sizes": [axis.size for axis in estimate.every_axis],
        # The names of a tensor's axes are the user's, and might be those of other fields.
        **({"axes": graphs} if estimate.model == "tensor" else graphs),
    }


def _fit_fields(results: FitResults) -> dict[str, Any]:
    resampling, own = results._estimate.resampling, dict[str, Any]()
    if isinstance(results, SeriesGGMResults):
        own = _pick(results, ("lags", "n_subjects")) | {"meanings": results._meanings()}
    elif isinstance(results, TensorGGMResults):
        own = _pick(results, ("joint_alpha", "effective_nobs", "missing_share"))
        own["relative"] = np.array(results._estimate.preparation.relative, dtype=object)
    if (joint := getattr(results, "joint", None)) is not None:
        own["joint"] = {
            "alpha_prime": joint.alpha_prime,
            "n_edges": float(joint.n_edges),
        }
    return {
        **_pick(results, _FIT),
        **own,
        **_pick(results._estimate.preparation, ("standardize", "log1p", "diff", "rank", "scale")),
        "grouped": bool(resampling and resampling.given),
        "detected": bool(resampling and resampling.detected),
        "left_out": resampling and jackknife_groups(resampling),
        "source": np.array(results._estimate.preparation.source, dtype=object),
        "exog_names": np.array(results.exog_names, dtype=object),
    }


def describe_check(check: CalibrationResults) -> dict[str, Any]:
    """Return the fields of R's result of a check."""
    table = check.table.astype({"axis": str})
    own = {
        "table": table,
        "verdict": R_WORDS(check.verdict.parts),
        "headings": [*check._names.values()],
    }
    return _pick(check, _CHECK) | own | _notes(check.notes)


def restore(state: bytes) -> Any:
    """Return the results that R's fit, or comparison, describes."""
    return read_results(io.BytesIO(state), "The fit")
