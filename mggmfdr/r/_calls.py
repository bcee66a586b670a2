"""The functions that the R package can call, listed by name in `CALLS`.

They take and return plain Python values, and positions are 1-based both ways. `data` is described
in `_input.py`, and `state` holds the bytes of saved results.
"""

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
from mggmfdr._input.attributes import FromR, attribute, columns_named
from mggmfdr._input.files.read import OPENERS, unpacked
from mggmfdr._input.layout import as_list
from mggmfdr._input.missing import MissingCodes
from mggmfdr._typing import Array
from mggmfdr.r import _input
from mggmfdr.r._fields import check_fields, restore_results, result_fields
from mggmfdr.r._input import model_of, table_of


def _axis_results(state: bytes, key: str) -> Any:
    """Restore the results, and return those of the axis whose key, as text, is `key`."""
    return {str(name): axis for name, axis in restore_results(state).axes.items()}[key]


def _check_size(path: str) -> None:
    """Refuse a compressed file that would not fit in memory, before R reads it."""
    with open(path, "rb") as file:  # R's suffixes do not tell the compression
        suffix = {b"\x1f\x8b": ".gz", b"BZ": ".bz2", b"\xfd7": ".xz"}.get(file.read(2))
    for _ in unpacked(Path(path), OPENERS[suffix]) if suffix else ():
        pass


def _pop_fit_options(options: dict[str, Any]) -> dict[str, Any]:
    """Remove and return the options of the analysis, leaving those of the model."""
    names = [*inspect.signature(MatrixGGM.fit).parameters, "lags", "rng", "replications"]
    return {name: options.pop(name) for name in names if name in options}


def _fit(data: dict[str, Any], **options: Any) -> dict[str, Any]:
    fit_options = _pop_fit_options(options)
    return result_fields(model_of(data, **options).fit(**fit_options))


def _check(data: dict[str, Any], **options: Any) -> dict[str, Any]:
    model, fit_options = _model_and_options(data, **options)
    return check_fields(model.check_calibration(**fit_options))


def _compare(data: dict[str, Any], **options: Any) -> dict[str, Any]:
    model, fit_options = _model_and_options(data, **options)
    return result_fields((model.regress if "on" in options else model.compare)(**fit_options))


def _model_and_options(
    data: dict[str, Any], levels: Any = None, contrast: dict[str, Any] | None = None, **options: Any
) -> tuple[Any, dict[str, Any]]:
    """Return the model, and the options of its check, comparison or regression."""
    fit_options = _pop_fit_options(options)
    sent = {name: options.pop(name) for name in ("by", "on", "adjust") if name in options}
    fit_options |= {name: _input.per_observation_from_r(given) for name, given in sent.items()}
    # Where the value columns are not named, the columns of these would be read as values too.
    unnamed_values = "wide" in options or ("time" in options and "value" not in options)
    unnamed_values |= options.get("model") == "table" and "nodes" not in options
    named = [fit_options[name] for name, given in sent.items() if "names" in given]
    if unnamed_values and named and not isinstance(options.get("exclude"), dict):
        columns = [name for names in named for name in columns_named(names)]
        options["exclude"] = [*as_list(options.get("exclude")), *columns]
    by, sets = sent.get("by", {}), fit_options.get("by")

    def as_labels(given: Any) -> list[Any]:
        """Replace the codes among the `given` levels by their value labels, if `by` has any."""
        table = (
            sets.table if isinstance(sets, FromR) else table_of(data.get("table", pd.DataFrame()))
        )
        name = (
            table.frame.columns[0] if isinstance(sets, FromR) else as_list(by.get("names", ""))[0]
        )
        words, codes = (
            dict(table.value_labels.get(name, {})),
            MissingCodes.checked(options.get("na_values")),
        )
        if not (
            words and attribute("by", table.column(name), table, codes).isin(words.values()).any()
        ):
            words = {}
        # The names of a contrast's weights are text.
        words = words | {f"{code:g}": x for code, x in words.items() if not isinstance(code, str)}
        return [words.get(level, level) for level in pd.Index(as_list(given))]

    if contrast is not None:
        weights = as_list(contrast["weights"])
        fit_options["contrast"] = pd.Series(weights, as_labels(contrast["levels"]), dtype=object)
    if levels is not None:
        fit_options["levels"] = as_labels(levels)
    return model_of(data, **options), fit_options


def _influence(state: bytes, axis: str, total: bool = False, **options: Any) -> dict[str, Any]:
    """Return the table of influence. Nodes go by position, and communities by number."""
    tests = _axis_results(state, axis)
    if "communities" in options:
        options["communities"] = dict(
            zip(tests.labels, as_list(options["communities"]), strict=True)
        )
    if total:
        return {"table": tests.total_influence(**options).reset_index()}
    reference = options.pop("reference", None)
    reference = None if reference is None else tests.labels[reference - 1]
    quantity = tests._influence_quantity("communities" in options, None, options["direction"])
    return {"table": tests.influence(reference=reference, **options), "quantity": quantity.name}


def _conf_int(state: bytes, axis: str, alpha: float, all: bool = True) -> dict[str, Array]:
    """Return the pairs' confidence limits, with each pair's row and column in R's matrices."""
    results = _axis_results(state, axis)
    pairs = results._ranked(all)
    ends = results._pairs.ends(pairs)
    # A lagged graph's matrix has a block of rows for each lag.
    rows = ends["source"] + (ends.get("lag", 1) - 1) * len(results.labels)
    return {"source": rows + 1, "target": ends["target"] + 1, **results._intervals(pairs, alpha)}


def _restrict(state: bytes, axis: str, every: bool, **positions: Any) -> dict[str, Any]:
    graph = _axis_results(state, axis)
    labels = {name: graph.labels[np.ravel(x) - 1].tolist() for name, x in positions.items()}
    key = None if every else graph._axis.key
    return result_fields(restore_results(state).restrict(**labels, axis=key))


def _tests_of_size(state: bytes, axis: str, **options: Any) -> pd.DataFrame:
    """Return the table of `negligible` or of `edges`, with the nodes' positions."""
    graph = _axis_results(state, axis)
    table = (graph.negligible if "bound" in options else graph.edges)(**options)
    labels = graph.labels.to_flat_index()
    return table.assign(**{x: labels.get_indexer(table[x]) + 1 for x in ("source", "target")})


def _forecast(state: bytes, axis: str, n: Any = None) -> dict[str, Any]:
    graph = _axis_results(state, axis)
    table = graph.forecast(graph._usual_sizes if n is None else n).reset_index()
    return {"table": table, "study": [graph._sample.count, graph.n_edges]}


def _precision(state: bytes, axis: str) -> Array:
    return _axis_results(state, axis).precision().to_numpy()


def _nodes(state: bytes, axis: str) -> pd.DataFrame:
    return _axis_results(state, axis).nodes()


def _joint_edges(state: bytes) -> dict[str, Any]:
    first, second = restore_results(state).joint.adjacency().nonzero()
    return {"i": first + 1, "j": second + 1}


def _score(adjacency: list[Any], row_precision: Any, col_precision: Any) -> dict[str, Any]:
    scores = simulate.score(adjacency, row_precision, col_precision)
    return {
        name: {"fdp": score.fdp, "power": score.power, **asdict(score)}
        for name, score in vars(scores).items()
    }


def _baseline(test: Callable[..., MatrixGGMResults], data: dict[str, Any], **options: Any) -> Any:
    return result_fields(test(model_of(data, obs_axis=3), **options))


def _penalized(data: dict[str, Any], held_out: dict[str, Any], **options: Any) -> dict[str, Any]:
    models = (model_of(sample, obs_axis=3) for sample in (data, held_out))
    results = baselines.penalized_likelihood(*models, **options)
    return {"best": asdict(results.best), "path": [asdict(fit) for fit in results.path]}


def _study(**options: Any) -> pd.DataFrame:
    table = simulate.run_study(**options)
    return table.assign(replication=table["replication"] + 1)


# R calls these under their own names, with no change to arguments or values.
_UNWRAPPED: list[Callable[..., Any]] = [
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
    **{function.__name__: function for function in _UNWRAPPED},
    "fit": _fit,
    "check": _check,
    "check_size": _check_size,
    "compare": _compare,
    "formula_variables": _input.formula_variables,
    "plain_variables": _input.plain_variables,
    "with_alpha": lambda state, **level: result_fields(restore_results(state).with_alpha(**level)),
    "conf_int": _conf_int,
    "methods": lambda state: restore_results(state).methods(),
    "restrict": _restrict,
    "tests_of_size": _tests_of_size,
    "forecast": _forecast,
    "sample_size": lambda state, axis, **options: _axis_results(state, axis).sample_size(**options),
    "precision": _precision,
    "nodes": _nodes,
    "influence": _influence,
    "joint_edges": _joint_edges,
    "save": lambda state, path: restore_results(state).save(path),
    "load": lambda path: result_fields(mggmfdr.load(path)),
    "sample": lambda **options: np.moveaxis(simulate.sample(**options), 0, 2),
    "sample_series": lambda **options: np.moveaxis(simulate.sample_series(**options), 0, 2),
    "score": _score,
    "run_study": _study,
    "liu_test": partial(_baseline, baselines.liu_test),
    "decorrelation_test": partial(_baseline, baselines.decorrelation_test),
    "penalized_likelihood": _penalized,
}
