"""Convert results to dicts, which become the fields of the R package's objects."""

import io
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr import AxisResults, CalibrationResults, ComparisonResults, Graph, load
from mggmfdr.labels import are_times, label_texts, map_positions
from mggmfdr.r._wording import R_WORDS

# The attributes that R receives under the same names, as far as the results have them.
_OF_RESULTS = (
    "model method correction cov_type alpha joint_alpha nobs effective_nobs n_dropped n_groups "
    "missing_share block_length lags n_subjects sizes n_paired global_pvalue by on holds choices"
)
_OF_GRAPHS = "title method kind n_edges df_resid bulk_factor latent_weight global_pvalue"
_MATRICES = "tvalues pvalues pvalues_corrected partial_correlation coefficient adjacency"


def _pick(source: Any, names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names.split() if hasattr(source, name)}


def _texts(values: Iterable[Any]) -> np.ndarray:
    """Return what R takes for a character vector, even if it is empty."""
    return np.array(list(values), dtype=object)


def _shared_fields(results: Any) -> dict[str, Any]:
    """Return the fields of fits, comparisons and checks alike, with the summary in R's words."""
    notes = results.notes
    return _pick(results, _OF_RESULTS) | {
        "summary": str(results.summary().reword(R_WORDS)),
        "notes": _texts(R_WORDS(note.parts) for note in notes),
        "note_codes": _texts(note.code for note in notes),
        "note_axes": _texts(note.axis for note in notes),
    }


def _labels(labels: pd.Index) -> Any:
    """Return the labels as text; or 1, 2, ..., if the nodes were only numbered."""
    numbered = isinstance(labels, pd.RangeIndex) and (labels.name, labels.step) == (None, 1)
    return (
        np.arange(1, len(labels) + 1) if numbered and labels[0] in (0, 1) else label_texts(labels)
    )


def positions(graph: Graph, table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return the positions of the nodes in a table of a graph's pairs."""
    labels = graph.labels.to_flat_index()
    return {end: labels.get_indexer(table[end]) for end in ("source", "target")}


def interval_matrices(graph: Graph, alpha: float) -> dict[str, np.ndarray]:
    """Return the pairs' `lower` and `upper` limits, laid out as the graph's other matrices are."""
    table, limits = graph.conf_int(alpha), np.full((2, *graph.adjacency.shape), np.nan)
    source, target = positions(graph, table).values()
    values = table[["lower", "upper"]].to_numpy().T
    # A lagged graph's matrix has a block of rows for each lag.
    limits[:, source + (table.get("lag", 1) - 1) * len(graph.labels), target] = values
    if not graph.axis.lags:
        limits[:, target, source] = values
    return {"lower": limits[0], "upper": limits[1]}


def _graph_fields(graph: Any) -> dict[str, Any]:
    """Return the fields of one graph, with what R's figures need."""
    fields = _pick(graph, _OF_GRAPHS) | _pick(graph.axis, "name caption lags input_rank")
    names, places = _MATRICES, map_positions(graph.labels)
    if isinstance(graph, AxisResults):
        tuning, names = graph.tuning, f"{names} bse" if graph.has_errors else names
        fields |= {x: getattr(tuning, x, None) for x in ("delta", "lam", "variance_correction")}
        fields["tuning"] = tuning and {"delta": tuning.deltas, "loss": tuning.loss.min(axis=1)}
    else:
        names += " slope" if graph.kind == "slope" else " difference"
        fields |= interval_matrices(graph, 0.05) | {"signed": graph.kind != "range"}
    # A symmetric matrix equals its transpose, which is already in R's column-major order.
    for name, frame in _pick(graph, names).items():
        fields[name] = frame.to_numpy() if graph.axis.lags else frame.to_numpy().T
    return fields | {
        "labels": _labels(graph.labels),
        "quantity": graph.quantity(),
        "timed": are_times(graph.labels),
        "places": None if places is None else {"Longitude": places[:, 0], "Latitude": places[:, 1]},
    }


def result_fields(results: Any) -> dict[str, Any]:
    """Return the fields of R's object for a fit, a comparison or a regression.

    The field `state` holds the bytes of the saved results, for `restore_results`.
    """
    results.save(state := io.BytesIO())
    fields = _shared_fields(results) | {"state": state.getvalue()}
    if isinstance(results, ComparisonResults):
        fields["levels"], fields["adjust"] = label_texts(results.levels), _texts(results.adjust)
        fields["contrast"] = results.contrast and list(results.contrast.values())
        fields["results"] = [result_fields(fit) for fit in results.results.values()]
    else:
        fields |= {x: _texts(getattr(results, x)) for x in ("exog_names", "latent", "source")}
    if (joint := getattr(results, "joint", None)) is not None:
        fields["joint"] = {"alpha_prime": joint.alpha_prime, "n_edges": float(joint.n_edges)}
    reasons = {str(key): R_WORDS(reason.parts) for key, reason in results.axes.untested.items()}
    graphs = {str(key): _graph_fields(graph) for key, graph in results.axes.items()}
    fields |= {"tested": _texts(graphs), "untested": (results.model != "table" and reasons) or None}
    # The names of a tensor's axes are the user's, and might be those of other fields.
    return fields | ({"axes": graphs} if results.model == "tensor" else graphs)


def check_fields(check: CalibrationResults) -> dict[str, Any]:
    """Return the fields of R's object for a calibration check."""
    return _shared_fields(check) | {
        "table": check.table.astype({"axis": str}),
        "verdict": R_WORDS(check.verdict.parts),
        "headings": [*check.headings.values()],
    }


def restore_results(state: bytes) -> Any:
    """Load the results from the `state` field of R's fit or comparison."""
    return load(io.BytesIO(state))
