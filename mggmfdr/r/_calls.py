"""What the R package can ask for, in plain Python values. Positions are 1-based both ways."""

import inspect
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mggmfdr
from mggmfdr import MatrixGGM, MatrixGGMResults, baselines, simulate
from mggmfdr._axes.matrices import nodes_of
from mggmfdr._input.files.formats import unpacked_chunks
from mggmfdr._input.layout import as_list
from mggmfdr._input.observations import as_labelled
from mggmfdr._input.plausibility import FIRST_AXIS, LAST_AXIS
from mggmfdr._messages.kinds import Refusal
from mggmfdr._stack.blocks import others
from mggmfdr._support import checks
from mggmfdr._typing import Array
from mggmfdr.r._fields import describe, describe_check, restore

_NAMES = ("row_names", "col_names")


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
    if not 1 <= checks.integer("obs_axis", options["obs_axis"], least=1) <= 3:
        raise Refusal.BAD_OPTION(f"obs_axis must be 1, 2 or 3, not {options['obs_axis']}.")
    return options["obs_axis"] - 1


def _has_names(data: dict[str, Any], options: dict[str, Any]) -> bool:
    """Say whether the observations have labels to align by."""
    if "array" in data:
        return data["dimnames"][_obs_axis(data, options)] is not None
    return data.get("names", "keys") is not None


def _model(data: dict[str, Any], **options: Any) -> MatrixGGM:
    """Build a model from what R's ``as_data()`` sends."""
    for name in set(_NAMES) & set(options):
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
        values, dims = data["array"], others(data["titles"], obs_axis)
        labels = list(map(_index, data["dimnames"], values.shape))
        names = [labels[obs_axis], *map(options.pop, _NAMES, others(labels, obs_axis))]
    else:
        values = [
            pd.DataFrame(each["array"], *map(_index, each["dimnames"], each["array"].shape))
            for each in data["matrices"]
        ]
        names, dims = (
            [_index(data["names"], len(values)), None, None],
            data["matrices"][0]["titles"],
        )
    return MatrixGGM(as_labelled(values, obs_axis, names, dims=list(dims)), **options)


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
    return describe_check(_model(data, **options).check_calibration(**fitting))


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
    results = restore(state).axes[axis]
    pairs = results._ranked(all)
    first, second = nodes_of(pairs, len(results.labels))
    return {"source": first + 1, "target": second + 1, **results._intervals(pairs, alpha)}


def _precision(state: bytes, axis: str) -> Array:
    return restore(state).axes[axis].precision().to_numpy()


def _nodes(state: bytes, axis: str) -> pd.DataFrame:
    return restore(state).axes[axis].nodes()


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
