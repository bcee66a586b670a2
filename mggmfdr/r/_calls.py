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
from mggmfdr._input.files.formats import unpacked_chunks
from mggmfdr._input.layout import as_list
from mggmfdr._input.missing import MissingCodes
from mggmfdr._input.per_observation import FromR
from mggmfdr._input.value_labels import VALUE_LABELS, worded
from mggmfdr._typing import Array
from mggmfdr.r._fields import describe, describe_check, restore
from mggmfdr.r._input import (
    built,
    built_series,
    built_tensor,
    formula_variables,
    per_observation_of,
    plain_variables,
)


def _model(data: dict[str, Any], model: str = "matrix", **options: Any) -> Any:
    builders: dict[str, Any] = {"series": built_series, "tensor": built_tensor}
    return builders.get(model, partial(built, MatrixGGM))(data, **options)


def _axis(state: bytes, key: str) -> Any:
    return {str(own): axis for own, axis in restore(state).axes.items()}[key]


def _check_size(path: str) -> None:
    """Refuse a compressed file that would not fit in memory, before R reads it."""
    for _ in unpacked_chunks(Path(path)) or ():
        pass


def _take_fit_options(options: dict[str, Any]) -> dict[str, Any]:
    names = [*inspect.signature(MatrixGGM.fit).parameters, "lags", "rng", "replications"]
    return {name: options.pop(name) for name in names if name in options}


def _fit(data: dict[str, Any], **options: Any) -> dict[str, Any]:
    fitting = _take_fit_options(options)
    return describe(_model(data, **options).fit(**fitting))


def _check(data: dict[str, Any], **options: Any) -> dict[str, Any]:
    fitting = _take_fit_options(options)
    return describe_check(_model(data, **options).check_calibration(**fitting))


def _compare(
    data: dict[str, Any],
    by: dict[str, Any],
    levels: Any = None,
    contrast: dict[str, Any] | None = None,
    **options: Any,
) -> dict[str, Any]:
    fitting, sets = _take_fit_options(options), per_observation_of(by)
    unnamed_values = "wide" in options or ("time" in options and "value" not in options)
    if unnamed_values and "names" in by:
        options["exclude"] = [*as_list(options.get("exclude")), *sets]

    def as_worded(given: Any) -> list[Any]:
        """Let the codes of a column with value labels stand for their words."""
        table = sets.table if isinstance(sets, FromR) else data.get("table", pd.DataFrame())
        name = table.columns[0] if isinstance(sets, FromR) else as_list(by.get("names", ""))[0]
        words = table.attrs.get(VALUE_LABELS, {}).get(name, {})
        codes = MissingCodes.checked(options.get("na_values"))
        if not (words and worded(codes.masked(table[name]), words).isin(words.values()).any()):
            words = {}
        # The names of a contrast's weights are text.
        words = words | {f"{code:g}": x for code, x in words.items() if not isinstance(code, str)}
        return [words.get(level, level) for level in pd.Index(as_list(given))]

    if contrast is not None:
        weights = as_list(contrast["weights"])
        fitting["contrast"] = pd.Series(weights, as_worded(contrast["levels"]), dtype=object)
    levels = None if levels is None else as_worded(levels)
    return describe(_model(data, **options).compare(sets, levels, **fitting))


def _influence(state: bytes, axis: str, total: bool = False, **options: Any) -> dict[str, Any]:
    """Take and give the nodes by position, and each community as a number."""
    tests = _axis(state, axis)
    if "communities" in options:
        options["communities"] = as_list(options["communities"])
    if total:
        return {"table": tests.total_influence(**options).reset_index()}
    reference = options.pop("reference", None)
    reference = None if reference is None else tests.labels[reference - 1]
    quantity = tests._influence_quantity("communities" in options, None, options["direction"])
    return {"table": tests.influence(reference=reference, **options), "quantity": quantity.name}


def _conf_int(state: bytes, axis: str, alpha: float, all: bool = True) -> dict[str, Array]:
    results = _axis(state, axis)
    pairs = results._ranked(all)
    ends = results._pairs.ends(pairs)
    rows = ends["source"] + (ends.get("lag", 1) - 1) * len(results.labels)  # of R's matrices
    return {"source": rows + 1, "target": ends["target"] + 1, **results._intervals(pairs, alpha)}


def _precision(state: bytes, axis: str) -> Array:
    return _axis(state, axis).precision().to_numpy()


def _nodes(state: bytes, axis: str) -> pd.DataFrame:
    return _axis(state, axis).nodes()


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
    "formula_variables": formula_variables,
    "plain_variables": plain_variables,
    "with_alpha": lambda state, **level: describe(restore(state).with_alpha(**level)),
    "conf_int": _conf_int,
    "precision": _precision,
    "nodes": _nodes,
    "influence": _influence,
    "joint_edges": _joint_edges,
    "save": lambda state, path: restore(state).save(path),
    "load": lambda path: describe(mggmfdr.load(path)),
    "sample": lambda **options: np.moveaxis(simulate.sample(**options), 0, 2),
    "sample_series": lambda **options: np.moveaxis(simulate.sample_series(**options), 0, 2),
    "score": _score,
    "run_study": _study,
    "liu_test": partial(_baseline, baselines.liu_test),
    "decorrelation_test": partial(_baseline, baselines.decorrelation_test),
    "penalized_likelihood": _penalized,
}
