"""What the R package can ask for, in plain Python values. Positions are 1-based both ways."""

import inspect
import io
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mggmfdr
from mggmfdr import ComparisonResults, MatrixGGM, MatrixGGMResults, _checks, baselines, simulate
from mggmfdr._data.labelled import as_labelled, titles_of
from mggmfdr._data.layout import as_list
from mggmfdr._data.plausibility import FIRST_AXIS, LAST_AXIS
from mggmfdr._files.formats import unpacked_chunks
from mggmfdr._inference.axis import matrix_of, nodes_of
from mggmfdr._labels import label_texts
from mggmfdr._plots.layout import are_times, map_positions
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.comparison import AxisComparison
from mggmfdr._results.loading import read_results
from mggmfdr._storage import archive
from mggmfdr._typing import Array
from mggmfdr._wording import in_r_words

_FIT = ("method", "correction", "cov_type", "alpha", "joint_alpha")
_SIZES = ("nobs", "effective_nobs", "n_dropped", "missing_share", "n_groups", "block_length")
_AXIS = ("title", "method", "n_edges", "delta", "lam", "variance_correction", "df_resid")
_CHECK = ("table", "holds", "method", "cov_type", "n_groups")
_COMPARISON = ("method", "correction", "alpha", "n_paired", "global_pvalue")
_DIFFERENCES = ("title", "method", "n_edges", "df_resid", "global_pvalue")
_TESTS = ("tvalues", "pvalues", "pvalues_corrected", "adjacency")
_MATRICES = (*_TESTS[:3], "partial_correlation", "adjacency")


def _notes(notes: list[str]) -> Array:
    return np.array([in_r_words(note) for note in notes], dtype=object)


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
        **{name: getattr(axis, name) for name in _AXIS},
        # They are symmetric, so the transpose is already in R's order.
        **{name: getattr(axis, name).to_numpy().T for name in _MATRICES},
        "biased": axis._axis.biased,
        "bse": axis.bse.to_numpy().T if axis._statistics.has_errors else None,
        "tuning": tuning and {"delta": tuning.deltas, "loss": tuning.loss.min(axis=1)},
    }


def _differences(axis: AxisComparison) -> dict[str, Any]:
    limits = axis._intervals(np.arange(len(axis._reject)), 0.05)
    return {
        **_nodes_fields(axis.labels),
        **{name: getattr(axis, name) for name in _DIFFERENCES},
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
        fields = {name: getattr(results, name) for name in _COMPARISON} | {
            "by": results._comparison.by,
            "levels": label_texts(results.levels),
            "results": [describe(each) for each in results.results.values()],
            "rows": _differences(results.rows),
            "cols": _differences(results.cols),
        }
    return fields | {"notes": _notes(results.notes), "state": state.getvalue()}


def _fit_fields(results: MatrixGGMResults) -> dict[str, Any]:
    resampling = results._estimate.resampling
    return {
        **{name: getattr(results, name) for name in _FIT + _SIZES},
        **{
            name: getattr(results._estimate.preparation, name)
            for name in ("standardize", "log1p", "diff", "rank")
        },
        "grouped": bool(resampling and resampling.given),
        "detected": bool(resampling and resampling.detected),
        "rows": _axis(results.rows),
        "cols": _axis(results.cols),
        "joint": {
            "alpha_prime": results.joint.alpha_prime,
            "n_edges": float(results.joint.n_edges),
        },
        "exog_names": np.array(results.exog_names, dtype=object),
    }


def restore(state: bytes) -> Any:
    """Return the results that R's fit, or comparison, describes."""
    return read_results(io.BytesIO(state), "The fit")


def _index(labels: Any, size: int) -> pd.Index:
    return pd.RangeIndex(1, size + 1) if labels is None else pd.Index(np.atleast_1d(labels))


def _per_observation(values: Any, labels: Any, *, by_label: bool) -> Any:
    """Return what R's ``as_per_observation()`` sends as names, as values, or labelled to align."""
    aligned = labels is not None and by_label and not np.isscalar(values)
    if isinstance(values, pd.DataFrame):
        return values.set_axis(labels) if aligned else dict(values.items())
    if aligned:
        return pd.Series(values, labels)
    return values.tolist() if isinstance(values, np.ndarray) else values


def _obs_axis(data: dict[str, Any], options: dict[str, Any]) -> int:
    if "obs_axis" not in options:
        return LAST_AXIS if "array" in data else FIRST_AXIS
    if not 1 <= _checks.integer("obs_axis", options["obs_axis"], least=1) <= 3:
        raise ValueError(f"obs_axis must be 1, 2 or 3, not {options['obs_axis']}.")
    return options["obs_axis"] - 1


def _has_names(data: dict[str, Any], options: dict[str, Any]) -> bool:
    """Say whether the observations have labels to align by."""
    if "array" in data:
        return data["dimnames"][_obs_axis(data, options)] is not None
    return data.get("names", "keys") is not None


def _model(data: dict[str, Any], **options: Any) -> MatrixGGM:
    """Build a model from what R's ``as_data()`` sends."""
    for name in ("row_names", "col_names"):
        if name in options:
            options[name] = _index(options[name], 0)
    for name in {"groups", "exog"} & set(options):
        options[name] = _per_observation(**options[name], by_label=_has_names(data, options))
    obs_axis = _obs_axis(data, options)
    options.pop("obs_axis", None)
    if "path" in data:
        return MatrixGGM.from_file(data["path"], obs_axis=obs_axis, **options)
    if "table" in data:
        return MatrixGGM.from_long(data["table"], **options)

    if "array" in data:
        values, titles = data["array"], list(data["titles"])
        titles.pop(obs_axis)
        labels = list(map(_index, data["dimnames"], values.shape))
        obs = labels.pop(obs_axis)
        names = (
            options.pop(name, own)
            for name, own in zip(("row_names", "col_names"), labels, strict=True)
        )
        labelled = as_labelled(values, obs_axis, next(names), next(names), obs)
    else:
        frames = [
            pd.DataFrame(each["array"], *map(_index, each["dimnames"], each["array"].shape))
            for each in data["matrices"]
        ]
        labelled = as_labelled(frames, 0, None, None, _index(data["names"], len(frames)))
        titles = list(data["matrices"][0]["titles"])
    return MatrixGGM(
        replace(labelled, titles=titles_of(labelled.rows, labelled.cols, titles)), **options
    )


def _check_size(path: str) -> None:
    """Refuse a compressed file that would not fit in memory, before R reads it."""
    for _ in unpacked_chunks(Path(path)) or ():
        pass


def _take_fit_options(options: dict[str, Any]) -> dict[str, Any]:
    names = [*inspect.signature(MatrixGGM.fit).parameters, "rng", "replications"]
    return {name: options.pop(name) for name in names if name in options}


def _fit(data: dict[str, Any], **options: Any) -> dict[str, Any]:
    fitting = _take_fit_options(options)
    return describe(_model(data, **options).fit(**fitting))


def _check(data: dict[str, Any], **options: Any) -> dict[str, Any]:
    fitting = _take_fit_options(options)
    check = _model(data, **options).check_calibration(**fitting)
    fields = {name: getattr(check, name) for name in _CHECK}
    return fields | {"verdict": in_r_words(check.verdict), "notes": _notes(check.notes)}


def _compare(
    data: dict[str, Any], by: dict[str, Any], levels: Any = None, **options: Any
) -> dict[str, Any]:
    fitting, sets = (
        _take_fit_options(options),
        _per_observation(**by, by_label=_has_names(data, options)),
    )
    if "wide" in options and isinstance(sets, str):
        options["exclude"] = [*as_list(options.get("exclude")), sets]
    if levels is not None:
        levels = list(pd.Index(levels if pd.api.types.is_list_like(levels) else [levels]))
    return describe(_model(data, **options).compare(sets, levels, **fitting))


def _conf_int(state: bytes, axis: str, alpha: float, all: bool = True) -> dict[str, Array]:
    results = getattr(restore(state), axis)
    pairs = results._ranked(all)
    first, second = nodes_of(pairs, len(results.labels))
    return {"source": first + 1, "target": second + 1, **results._intervals(pairs, alpha)}


def _precision(state: bytes, axis: str) -> Array:
    return getattr(restore(state), axis).precision().to_numpy()


def _nodes(state: bytes, axis: str) -> pd.DataFrame:
    return getattr(restore(state), axis).nodes()


def _joint_edges(state: bytes) -> dict[str, Any]:
    first, second = restore(state).joint.adjacency().nonzero()
    return {"i": first + 1, "j": second + 1}


def _score(adjacency: list[Any], row_precision: Any, col_precision: Any) -> dict[str, Any]:
    scores = simulate.score(adjacency, row_precision, col_precision)
    return {
        name: {"fdp": score.fdp, "power": score.power, **asdict(score)}
        for name, score in vars(scores).items()
    }


def _baseline(test: Callable[..., MatrixGGMResults], data: dict[str, Any], **options: Any) -> Any:
    return describe(test(_model(data, obs_axis=3), **options))


def _penalized(data: dict[str, Any], held_out: dict[str, Any], **options: Any) -> dict[str, Any]:
    models = (_model(each, obs_axis=3) for each in (data, held_out))
    results = baselines.penalized_likelihood(*models, **options)
    return {"best": asdict(results.best), "path": [asdict(fit) for fit in results.path]}


def _study(**options: Any) -> pd.DataFrame:
    table = simulate.run_study(**options)
    return table.assign(replication=table["replication"] + 1)


_PLAIN: list[Callable[..., Any]] = [
    mggmfdr.residual_correlation,
    mggmfdr.nodewise_lasso,
    mggmfdr.threshold_covariance,
    mggmfdr.variance_correction,
    mggmfdr.joint_fdp,
    simulate.hub_graph,
    simulate.band_graph,
    simulate.random_graph,
    baselines.clime,
]
CALLS: dict[str, Callable[..., Any]] = {
    **{function.__name__: function for function in _PLAIN},
    "fit": _fit,
    "check": _check,
    "check_size": _check_size,
    "compare": _compare,
    "with_alpha": lambda state, **level: describe(restore(state).with_alpha(**level)),
    "conf_int": _conf_int,
    "precision": _precision,
    "nodes": _nodes,
    "joint_edges": _joint_edges,
    "save": lambda state, path: restore(state).save(path),
    "load": lambda path: describe(mggmfdr.load(path)),
    "sample": lambda **options: np.moveaxis(simulate.sample(**options), 0, 2),
    "score": _score,
    "run_study": _study,
    "liu_test": partial(_baseline, baselines.liu_test),
    "decorrelation_test": partial(_baseline, baselines.decorrelation_test),
    "penalized_likelihood": _penalized,
}
