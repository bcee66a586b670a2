"""The functions that the R package can call, listed by name in `CALLS`.

They take and return plain Python values, and positions are 1-based both ways. `data` is described
in `_input.py`, and `state` holds the bytes of saved results.
"""

from collections.abc import Callable
from dataclasses import asdict, fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import mggmfdr
from mggmfdr import MatrixGGMResults, baselines, simulate
from mggmfdr.data import Described, check_size, labels_of, with_described
from mggmfdr.labels import as_list
from mggmfdr.options import CheckOptions, FitOptions, Question
from mggmfdr.r._fields import (
    check_fields,
    interval_matrices,
    positions,
    restore_results,
    result_fields,
)
from mggmfdr.r._input import (
    MODELS,
    formula_variables,
    model_of,
    per_observation_from_r,
    plain_variables,
    table_of,
)
from mggmfdr.r._wording import R_WORDS


def _analyse(data: dict[str, Any], check: bool = False, **options: Any) -> dict[str, Any]:
    """Run a fit, a comparison or a regression, or the `check` of one."""
    testing, question = (
        {x.name: options.pop(x.name) for x in declared if x.name in options}
        for declared in (fields(FitOptions) + fields(CheckOptions), fields(Question))
    )
    for name in question.keys() & {"by", "on", "adjust"}:
        question[name] = per_observation_from_r(question[name])
    labelled = partial(_as_labels, question.get("by"), data, options.get("na_values"))
    if contrast := question.get("contrast"):
        weights = as_list(contrast["weights"])
        question["contrast"] = pd.Series(weights, labelled(contrast["levels"]), dtype=object)
    if "levels" in question:
        question["levels"] = labelled(question["levels"])
    model = model_of(
        data, **with_described(options, question, MODELS.get(options.get("model", "")))
    )
    if check:
        return check_fields(model.check_calibration(**testing, **question))
    task = model.regress if "on" in question else model.compare if question else model.fit
    return result_fields(task(**testing, **question))


def _as_labels(by: Any, data: dict[str, Any], na_values: Any, given: Any) -> list[Any]:
    """Replace the codes among the `given` levels by their value labels, if `by` has any."""
    table = by.table if isinstance(by, Described) else table_of(data.get("table", pd.DataFrame()))
    names = table.frame if isinstance(by, Described) else [x for x in by if isinstance(x, str)]
    words = dict(table.value_labels.get(name := next(iter(names), None), {}))
    if words and not labels_of(table, name, na_values).isin(words.values()).any():
        words = {}
    # The names of a contrast's weights are text.
    words |= {f"{code:g}": x for code, x in words.items() if not isinstance(code, str)}
    return [words.get(level, level) for level in pd.Index(as_list(given))]


def _graph(state: bytes, key: str) -> Any:
    """Restore the results, and return the graph whose key, as text, is `key`."""
    return {str(name): graph for name, graph in restore_results(state).axes.items()}[key]


def _influence(state: bytes, axis: str, total: bool = False, **options: Any) -> dict[str, Any]:
    """Return the table of influence. Nodes go by position, and communities by number."""
    tests = _graph(state, axis)
    if "communities" in options:
        options["communities"] = dict(
            zip(tests.labels, as_list(options["communities"]), strict=True)
        )
    if total:
        return {"table": tests.total_influence(**options).reset_index()}
    reference = options.pop("reference", None)
    reference = None if reference is None else tests.labels[reference - 1]
    return {
        "table": tests.influence(reference=reference, **options),
        "quantity": tests.quantity("%s"),
    }


def _restrict(state: bytes, axis: str, every: bool, **positions: Any) -> dict[str, Any]:
    graph = _graph(state, axis)
    labels = {name: graph.labels[np.ravel(x) - 1].tolist() for name, x in positions.items()}
    key = None if every else graph.axis.key
    return result_fields(restore_results(state).restrict(**labels, axis=key))


def _tests_of_size(state: bytes, axis: str, **options: Any) -> pd.DataFrame:
    """Return the table of `negligible` or of `edges`, with the nodes' positions."""
    graph = _graph(state, axis)
    table = (graph.negligible if "bound" in options else graph.edges)(**options)
    return table.assign(**{end: x + 1 for end, x in positions(graph, table).items()})


def _forecast(state: bytes, axis: str, n: Any = None) -> dict[str, Any]:
    graph = _graph(state, axis)
    return {"table": graph.forecast(n).reset_index(), "study": [graph.sample.count, graph.n_edges]}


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
    "analyse": _analyse,
    "check_size": check_size,
    "summary": lambda state, **how: str(restore_results(state).summary(**how).reword(R_WORDS)),
    "formula_variables": formula_variables,
    "plain_variables": plain_variables,
    "with_alpha": lambda state, **level: result_fields(restore_results(state).with_alpha(**level)),
    "conf_int": lambda state, axis, alpha: interval_matrices(_graph(state, axis), alpha),
    "methods": lambda state: restore_results(state).methods(),
    "restrict": _restrict,
    "tests_of_size": _tests_of_size,
    "forecast": _forecast,
    "sample_size": lambda state, axis, **options: _graph(state, axis).sample_size(**options),
    "precision": lambda state, axis: _graph(state, axis).precision().to_numpy(),
    "nodes": lambda state, axis: _graph(state, axis).nodes(),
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
