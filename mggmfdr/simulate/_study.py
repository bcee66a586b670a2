"""Running methods over settings and replications."""

import itertools
import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import asdict
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr import baselines
from mggmfdr._estimators.options import METHODS
from mggmfdr._messages.kinds import Refusal
from mggmfdr._models.matrix import MatrixGGM
from mggmfdr._results.fit import MatrixGGMResults
from mggmfdr._support import checks
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Seed
from mggmfdr.simulate._checkpoint import Checkpoint, Rows
from mggmfdr.simulate._scores import score
from mggmfdr.simulate._settings import Replicate, Setting

Method = str | Mapping[str, Any] | Callable[[Replicate], Any]
_BASELINES = ("scad", "l1", "decorrelation", "liu")
_MOST_PENDING = 1024


def run_study(
    settings: Iterable[Setting | Mapping[str, Any]] | pd.DataFrame,
    methods: Sequence[str] | Mapping[str, Method] = ("lasso",),
    *,
    replications: int = 100,
    alphas: float | Sequence[float] = 0.1,
    rng: Seed = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Score methods on simulated data.

    All methods see the same data. A replication's data depend only on the seed, its setting and
    its number, so neither the executor, nor an interruption, nor the other settings change them.

    Parameters
    ----------
    settings : iterable of Setting or of dict, or DataFrame
        The designs.
    methods : sequence of str, or mapping, default ("lasso",)
        Names among "lasso", "dantzig", "mle", "auto" and the baselines "scad", "l1",
        "decorrelation" and "liu". A mapping gives labels of your own to names, to dicts of
        options of `MatrixGGM.fit`, or to functions that take a `Replicate` and return results or
        a pair of adjacency matrices.
    replications : int, default 100
        The number of data sets for each setting.
    alphas : float or sequence of float, default 0.1
        The levels at which each fit is scored.
    rng : int or numpy.random.Generator, optional
        The seed. If None, a checkpoint's seed or else a fresh one; see ``attrs["seed"]``.
    executor : concurrent.futures.Executor, optional
        Where to run replications, each on one thread; for Dask, ``client.get_executor()``. By
        default they run here, one after another, each on every core.
    checkpoint : str or path, optional
        A file to which finished replications are added, and from which the study resumes. A
        function among `methods` is known there by its label alone.
    progress : bool, optional
        Whether to show a progress bar. By default, for long studies on a terminal or notebook.

    Returns
    -------
    pandas.DataFrame
        A line for each setting, replication, method and level: the fields of `Setting`,
        ``replication``, ``method``, ``alpha``, ``alpha_prime``, the joint graph's ``fdp``,
        ``power`` and ``n_edges``, and those three again after ``row_`` and ``col_``. A method
        that has no level has one line, with NaN for ``alpha`` and ``alpha_prime``. Power is NaN
        where there is no true edge.
    """
    designs = _checked_settings(settings)
    named = _checked_methods(methods)
    replications = checks.integer("replications", replications, least=1)
    levels = [checks.level("alphas", alpha) for alpha in checks.grid("alphas", alphas)]
    seed = rng if isinstance(rng, Integral) else np.random.default_rng(rng).integers(2**63)
    store = Checkpoint(
        checkpoint, checks.integer("rng", seed, least=0), levels, any_seed=rng is None
    )

    def key(setting: Setting, replication: int, label: str) -> str:
        method = None if callable(named[label]) else named[label]
        identity = [asdict(setting), replication, label, method]
        return json.dumps(identity, sort_keys=True, default=lambda x: np.asarray(x).tolist())

    cases = list(itertools.product(designs, range(replications)))
    run = partial(_replicate, store.seed, levels, None if executor is None else 1)
    tasks = [
        partial(run, *case, todo)
        for case in cases
        if (todo := {label: m for label, m in named.items() if key(*case, label) not in store.rows})
    ]
    with Progress(progress) as bar:
        bar.stage("replications", len(tasks))
        for setting, replication, results in _execute(tasks, executor):
            for label, rows in results.items():
                store.add(key(setting, replication, label), rows)
            bar.step()

    table = pd.DataFrame(
        {**asdict(setting), "replication": replication, "method": label, **row}
        for setting, replication in cases
        for label in named
        for row in store.rows[key(setting, replication, label)]
    )
    table.attrs["seed"] = store.seed
    return table


def _checked_settings(settings: Any) -> list[Setting]:
    if isinstance(settings, pd.DataFrame):
        settings = settings.to_dict("records")
    settings = [settings] if isinstance(settings, Setting | Mapping) else settings
    designs = [each if isinstance(each, Setting) else Setting(**each) for each in settings]
    if not designs or len(set(designs)) < len(designs):
        raise Refusal.BAD_OPTION("settings must hold at least one setting, and none twice.")
    return designs


def _checked_methods(methods: Any) -> dict[str, Method]:
    if not isinstance(methods, Mapping):
        names = [methods] if isinstance(methods, str) else methods
        methods = {checks.choice("methods", name, METHODS + _BASELINES): name for name in names}
    if not methods:
        raise Refusal.BAD_OPTION("methods must name at least one method.")
    for method in methods.values():
        if isinstance(method, Mapping):
            if "alpha" in method or "joint_alpha" in method:
                raise Refusal.BAD_OPTION(
                    "A study's levels are given as alphas, not among a fit's options."
                )
        elif not callable(method):
            checks.choice("methods", method, METHODS + _BASELINES)
    return dict(methods)


def _execute(tasks: Sequence[Callable[[], Any]], executor: Executor | None) -> Iterator[Any]:
    """Yield results as they come, and cancel what is pending if anything goes wrong."""
    if executor is None:
        yield from (task() for task in tasks)
        return
    waiting = iter(tasks)
    pending: set[Future[Any]] = set()
    try:
        while pending := pending | {
            executor.submit(task)
            for task in itertools.islice(waiting, _MOST_PENDING - len(pending))
        }:
            done, pending = wait(pending, return_when=FIRST_COMPLETED)
            for future in sorted(done, key=lambda future: future.exception() is not None):
                yield future.result()
    finally:
        for future in pending:
            future.cancel()


def _apply(method: Method, replicate: Replicate, n_jobs: int | None) -> Any:
    if callable(method):
        return method(replicate)
    if method in ("scad", "l1"):
        held_out = replicate.held_out()
        return baselines.penalized_likelihood(replicate.data, held_out, penalty=method).best.graphs
    if method in ("decorrelation", "liu"):
        return getattr(baselines, f"{method}_test")(replicate.data, n_jobs=n_jobs)
    options: Mapping[str, Any] = {"method": method} if isinstance(method, str) else method
    return MatrixGGM(replicate.data).fit(**{"n_jobs": n_jobs, "progress": False, **options})


def _replicate(
    seed: int,
    alphas: list[float],
    n_jobs: int | None,
    setting: Setting,
    replication: int,
    methods: dict[str, Method],
) -> tuple[Setting, int, dict[str, Rows]]:
    replicate = Replicate(setting, replication, seed)
    results = {}
    for label, method in methods.items():
        fit = _apply(method, replicate, n_jobs)
        fits = map(fit.with_alpha, alphas) if isinstance(fit, MatrixGGMResults) else [fit]
        results[label] = [_row(each, replicate) for each in fits]
    return setting, replication, results


def _row(fit: Any, replicate: Replicate) -> dict[str, Any]:
    has_level = isinstance(fit, MatrixGGMResults)
    row = {
        "alpha": fit.alpha if has_level else math.nan,
        "alpha_prime": fit.joint.alpha_prime if has_level else math.nan,
    }
    scores = score(fit, replicate.row_precision, replicate.col_precision)
    for prefix, each in (("", scores.joint), ("row_", scores.rows), ("col_", scores.cols)):
        row |= {prefix + name: getattr(each, name) for name in ("fdp", "power", "n_edges")}
    return row
