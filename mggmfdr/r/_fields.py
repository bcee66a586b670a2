"""Convert results to dicts, which become the fields of the R package's objects."""

import io
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._core.records import Estimate
from mggmfdr._input.labelled import Axis, shown
from mggmfdr._messages.labels import label_texts
from mggmfdr._messages.message import Message
from mggmfdr._plots.layout import are_times, map_positions
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.calibration import CalibrationResults
from mggmfdr._results.comparison import ContrastResults
from mggmfdr._results.comparison_summary import meaning, set_names
from mggmfdr._results.differences import ContrastTests
from mggmfdr._results.fit import TensorGGMResults
from mggmfdr._results.graphs import FitResults
from mggmfdr._results.loading import read_results
from mggmfdr._results.pairs import PairTests
from mggmfdr._results.series import SeriesGGMResults
from mggmfdr._results.summary import jackknife_groups, latent_sentences
from mggmfdr._storage import archive
from mggmfdr._typing import Array
from mggmfdr.r._wording import R_WORDS

# Attributes of results that R receives under the same names.
_FIT_FIELDS = (
    "method",
    "correction",
    "cov_type",
    "alpha",
    "nobs",
    "n_dropped",
    "n_groups",
    "block_length",
)
_AXIS_FIELDS = (
    "bulk_factor",
    "title",
    "method",
    "n_edges",
    "df_resid",
    "latent_weight",
)
_CHECK_FIELDS = ("holds", "method", "cov_type", "n_groups")
_COMPARISON_FIELDS = ("method", "correction", "alpha", "n_paired", "global_pvalue")
_DIFFERENCE_FIELDS = ("bulk_factor", "title", "method", "n_edges", "df_resid", "global_pvalue")
_TEST_MATRICES = ("tvalues", "pvalues", "pvalues_corrected", "adjacency")
_GRAPH_MATRICES = (*_TEST_MATRICES[:3], "partial_correlation", "adjacency")


def _note_fields(notes: list[Message]) -> dict[str, Array]:
    fields = {
        "notes": [R_WORDS(note.parts) for note in notes],
        "note_codes": [note.code for note in notes],
        "note_axes": [note.axis for note in notes],
    }
    return {name: np.array(values, dtype=object) for name, values in fields.items()}


def _choice_fields(results: Any) -> dict[str, Any]:
    """Return the choices, and their lines for the summary."""
    lines = [R_WORDS(choice.line.parts) for choice in results._choices]
    return {"choices": results.choices, "choice_lines": np.array(lines, dtype=object)}


def _pick(source: Any, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _labels(labels: pd.Index) -> Any:
    """Return the labels as text; or 1, 2, ..., if the nodes were only numbered."""
    numbered = isinstance(labels, pd.RangeIndex) and (labels.name, labels.step) == (None, 1)
    return (
        np.arange(1, len(labels) + 1) if numbered and labels[0] in (0, 1) else label_texts(labels)
    )


def _matrices(axis: PairTests, names: Iterable[str]) -> dict[str, Array]:
    """Return the named DataFrames of an axis's results as arrays."""
    # A symmetric matrix equals its transpose, which is already in R's column-major order.
    matrices = {name: getattr(axis, name).to_numpy() for name in names}
    return matrices if axis._axis.lags else {name: matrix.T for name, matrix in matrices.items()}


def _node_fields(axis: Axis) -> dict[str, Any]:
    """Return an axis's labels, and what R's figures need to choose a layout."""
    labels = axis.labels
    places = map_positions(labels)
    return {
        "labels": _labels(labels),
        "name": axis.name,
        "caption": axis.caption,
        "lags": axis.lags,
        "input_rank": axis.input_rank,
        "timed": are_times(labels),
        "places": None if places is None else {"Longitude": places[:, 0], "Latitude": places[:, 1]},
    }


def _axis_fields(axis: AxisResults) -> dict[str, Any]:
    """Return the fields of one graph of a fit."""
    tuning = axis._statistics.tuning
    matrices = (*_GRAPH_MATRICES, "coefficient") if axis._axis.lags else _GRAPH_MATRICES
    return {
        **_node_fields(axis._axis),
        **_pick(axis, _AXIS_FIELDS),
        **{x: getattr(tuning, x, None) for x in ("delta", "lam", "variance_correction")},
        **_matrices(axis, matrices),
        "biased": axis._estimate.biased,
        "bse": _matrices(axis, ["bse"])["bse"] if axis._statistics.has_errors else None,
        "tuning": tuning and {"delta": tuning.deltas, "loss": tuning.loss.min(axis=1)},
    }


def _difference_fields(axis: ContrastTests) -> dict[str, Any]:
    """Return the fields of one axis of a comparison, with 95% intervals."""
    limits = axis._intervals(np.arange(len(axis._reject)), 0.05)
    return {
        **_node_fields(axis._axis),
        **_pick(axis, _DIFFERENCE_FIELDS),
        "quantity": axis._quantity.name,
        "signed": axis._quantity.signed,
        **_matrices(axis, (*_TEST_MATRICES, axis._column)),
        **{name: axis._pairs.matrix(pairs, np.nan) for name, pairs in limits.items()},
    }


def result_fields(results: FitResults | ContrastResults[Any]) -> dict[str, Any]:
    """Return the fields of R's object for a fit or a comparison.

    The field `state` holds the bytes of the saved results, for `restore_results`.
    """
    state = io.BytesIO()
    archive.write(state, results._state)
    if isinstance(results, FitResults):
        fields = _fit_fields(results) | _axes_fields(results._estimate, results.axes, _axis_fields)
    else:
        fields = _pick(results, _COMPARISON_FIELDS) | {
            "by": results._comparison.by,
            "on": results._comparison.on,
            "adjust": np.array(results.adjust, dtype=object),
            "set_names": set_names(results._comparison, label_texts(results.levels)),
            "levels": label_texts(results.levels),
            "contrast": results.contrast and list(results.contrast.values()),
            "meaning": " ".join(meaning(results._comparison, next(iter(results.axes.values())))),
            "results": [result_fields(fit) for fit in results.results.values()],
            **_axes_fields(results._comparison.estimates[0], results.axes, _difference_fields),
        }
    return (
        fields | _choice_fields(results) | _note_fields(results.notes) | {"state": state.getvalue()}
    )


def _axes_fields(
    estimate: Estimate, axes: Mapping[Any, Any], fields_of: Callable[[Any], Any]
) -> dict[str, Any]:
    """Return `fields_of(axis)` for each tested axis, and the reason for each untested one."""
    reasons = {str(entry.axis.key): R_WORDS(entry.reason.parts) for entry in estimate.untested}
    graphs = {str(key): fields_of(axis) for key, axis in axes.items()}
    return {
        "model": estimate.model,
        "tested": np.array([*graphs], dtype=object),
        "untested": None if estimate.model == "table" else reasons or None,
        "sizes": [axis.size for axis in shown(estimate.every_axis)],
        # The names of a tensor's axes are the user's, and might be those of other fields.
        **({"axes": graphs} if estimate.model == "tensor" else graphs),
    }


def _fit_fields(results: FitResults) -> dict[str, Any]:
    """Return the fields that describe a whole fit, and not one of its axes."""
    resampling, model_fields = results._estimate.resampling, dict[str, Any]()
    if isinstance(results, SeriesGGMResults):
        model_fields = _pick(results, ("lags", "n_subjects")) | {"meanings": results._meanings()}
    elif isinstance(results, TensorGGMResults):
        model_fields = _pick(results, ("joint_alpha", "effective_nobs", "missing_share"))
        model_fields["relative"] = np.array(results._estimate.preparation.relative, dtype=object)
    if (joint := getattr(results, "joint", None)) is not None:
        model_fields["joint"] = {
            "alpha_prime": joint.alpha_prime,
            "n_edges": float(joint.n_edges),
        }
    return {
        **_pick(results, _FIT_FIELDS),
        **model_fields,
        **_pick(results._estimate.preparation, ("standardize", "log1p", "diff", "rank", "scale")),
        "grouped": bool(resampling and resampling.given),
        "detected": bool(resampling and resampling.detected),
        "left_out": resampling and jackknife_groups(resampling),
        "source": np.array(results._estimate.preparation.source, dtype=object),
        "latent": np.array(results._estimate.preparation.latent, dtype=object),
        "latent_meaning": np.array(latent_sentences(results._estimate), dtype=object),
        "exog_names": np.array(results.exog_names, dtype=object),
    }


def check_fields(check: CalibrationResults) -> dict[str, Any]:
    """Return the fields of R's object for a calibration check."""
    table = check.table.astype({"axis": str})
    fields = {
        "table": table,
        "verdict": R_WORDS(check.verdict.parts),
        "headings": [*check._names.values()],
    }
    return _pick(check, _CHECK_FIELDS) | fields | _choice_fields(check) | _note_fields(check.notes)


def restore_results(state: bytes) -> Any:
    """Load the results from the `state` field of R's fit or comparison."""
    return read_results(io.BytesIO(state), "The fit")
