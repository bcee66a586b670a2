"""Studies: methods run over settings and replications, with a checkpoint to resume from."""

import hashlib
import itertools
import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import asdict, dataclass
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr import baselines
from mggmfdr._models.matrix import MatrixGGM
from mggmfdr._results.results import MatrixGGMResults
from mggmfdr._support import checks
from mggmfdr._support.threads import Progress
from mggmfdr._typing import Array, Seed
from mggmfdr.messages import Refusal
from mggmfdr.options import METHODS
from mggmfdr.simulate._sampler import band_graph, hub_graph, random_graph, sample
from mggmfdr.simulate._scores import score

# --------------------------------------------------------------------------------------------------
# The design of a simulation, and the data of one replication.

_GRAPHS = {
    "hub": lambda size, f, rng: hub_graph(size, f=f),
    "band": lambda size, f, rng: band_graph(size, f=f),
    "random": lambda size, f, rng: random_graph(size, f=f, rng=rng),
    "empty": lambda size, f, rng: np.eye(size),
}


@dataclass(frozen=True)
class Setting:
    """One design of a simulation study.

    Parameters
    ----------
    n, p, q : int
        The numbers of observations, rows and columns.
    row_graph, col_graph : {"hub", "band", "random", "empty"}
        The true graphs. A random one is drawn anew in each replication.
    f : float, default 1
        The signal factor of both graphs: larger values give weaker edges.
    noise : float, default 0
        The ν of the covariance Σ ⊗ Ψ + νI.
    """

    n: int
    p: int
    q: int
    row_graph: str
    col_graph: str
    f: float = 1.0
    noise: float = 0.0

    def __post_init__(self) -> None:
        # Plain types, so that equal settings have equal seeds.
        checked = {
            "n": checks.integer("n", self.n, least=2),
            "p": checks.integer("p", self.p, least=1),
            "q": checks.integer("q", self.q, least=1),
            "row_graph": str(checks.choice("row_graph", self.row_graph, _GRAPHS)),
            "col_graph": str(checks.choice("col_graph", self.col_graph, _GRAPHS)),
            "f": checks.positive("f", self.f),
            "noise": checks.positive("noise", self.noise, or_zero=True),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)


class Replicate:
    """The data of one replication, which depend on its setting, its number and the seed alone.

    Parameters
    ----------
    setting : Setting
        The design.
    replication : int
        The number of the replication.
    seed : int
        The study's seed.

    Attributes
    ----------
    data : ndarray of shape (n, p, q)
        The sample; read-only, because every method sees it.
    row_precision, col_precision : ndarray
        The truth.
    """

    def __init__(self, setting: Setting, replication: int, seed: int) -> None:
        # The stream is keyed by the setting's values, so other settings in a study do not affect
        # it.
        digest = hashlib.sha256(json.dumps(asdict(setting), sort_keys=True).encode()).digest()
        key = int.from_bytes(digest[:8], "big"), replication
        data_seed, self._held_out_seed = np.random.SeedSequence(seed, spawn_key=key).spawn(2)
        rng = np.random.default_rng(data_seed)
        self.setting = setting
        self.row_precision: Array = _GRAPHS[setting.row_graph](setting.p, setting.f, rng)
        self.col_precision: Array = _GRAPHS[setting.col_graph](setting.q, setting.f, rng)
        self.data = self._draw(rng)
        self.data.flags.writeable = False

    def held_out(self) -> Array:
        """Return a second, independent sample of the same size; the same one at each call."""
        return self._draw(np.random.default_rng(self._held_out_seed))

    def _draw(self, rng: np.random.Generator) -> Array:
        truth = self.row_precision, self.col_precision
        return sample(self.setting.n, *truth, noise=self.setting.noise, rng=rng)


# --------------------------------------------------------------------------------------------------
# Run methods over settings and replications, with a checkpoint from which to resume.

Method = str | Mapping[str, Any] | Callable[[Replicate], Any]
Rows = list[dict[str, Any]]
_BASELINES = ("scad", "l1", "decorrelation", "liu")
_MAX_PENDING = 1024  # tasks submitted to an executor and not yet finished
_FORMAT, _VERSION = "mggmfdr-study", 1  # of a checkpoint file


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
        A row for each setting, replication, method and level: the fields of `Setting`,
        ``replication``, ``method``, ``alpha``, ``alpha_prime``, the joint graph's ``fdp``,
        ``power`` and ``n_edges``, and those three again after ``row_`` and ``col_``. A method
        that has no level has one row, with NaN for ``alpha`` and ``alpha_prime``. Power is NaN
        where there is no true edge.
    """
    designs = _checked_settings(settings)
    by_label = _checked_methods(methods)
    replications = checks.integer("replications", replications, least=1)
    levels = [checks.level("alphas", alpha) for alpha in checks.grid("alphas", alphas)]
    seed = rng if isinstance(rng, Integral) else np.random.default_rng(rng).integers(2**63)
    store = _Checkpoint(
        checkpoint, checks.integer("rng", seed, least=0), levels, any_seed=rng is None
    )

    def key(setting: Setting, replication: int, label: str) -> str:
        method = None if callable(by_label[label]) else by_label[label]
        identity = [asdict(setting), replication, label, method]
        return json.dumps(identity, sort_keys=True, default=lambda x: np.asarray(x).tolist())

    cases = list(itertools.product(designs, range(replications)))
    run = partial(_run_replication, store.seed, levels, None if executor is None else 1)
    tasks = []
    for case in cases:
        todo = {label: by_label[label] for label in by_label if key(*case, label) not in store.rows}
        if todo:
            tasks.append(partial(run, *case, todo))
    with Progress(progress) as bar:
        bar.stage("replications", len(tasks))
        for setting, replication, results in _execute(tasks, executor):
            for label, rows in results.items():
                store.add(key(setting, replication, label), rows)
            bar.step()

    table = pd.DataFrame(
        {**asdict(setting), "replication": replication, "method": label, **row}
        for setting, replication in cases
        for label in by_label
        for row in store.rows[key(setting, replication, label)]
    )
    table.attrs["seed"] = store.seed
    return table


class _Checkpoint:
    """A study's finished tasks: `rows` maps each task's key to its rows of the result.

    The file has a JSON header, and then a JSON line for each task. Without a path, nothing is
    written. With `any_seed`, an existing file's seed replaces `seed`.
    """

    def __init__(
        self, path: str | os.PathLike[str] | None, seed: int, alphas: list[float], *, any_seed: bool
    ) -> None:
        self.seed = seed
        self.rows: dict[str, Rows] = {}
        self._path = None if path is None else Path(path).expanduser()
        if self._path is None:
            return
        if not self._path.exists() or self._path.stat().st_size == 0:
            self._append({"format": _FORMAT, "version": _VERSION, "seed": seed, "alphas": alphas})
            return

        header, *records = map(_parse_record, self._path.read_bytes().strip().split(b"\n"))
        is_header = header.keys() == {"format", "version", "seed", "alphas"}
        if (
            not is_header
            or header["format"] != _FORMAT
            or header["version"] not in range(_VERSION + 1)
        ):
            raise Refusal.FOREIGN_FILE(
                f"{path} is not a checkpoint of this mggmfdr. Give another path."
            )
        if header["alphas"] != alphas or not (any_seed or header["seed"] == seed):
            raise Refusal.BAD_OPTION(
                f"{path} belongs to a study with rng={header['seed']} and "
                f"alphas={header['alphas']}. Use those, or give another path."
            )
        self.seed = header["seed"]
        self.rows = {
            record["key"]: record["rows"] for record in records if record.keys() == {"key", "rows"}
        }

    def add(self, key: str, rows: Rows) -> None:
        """Record a finished task."""
        self.rows[key] = rows
        self._append({"key": key, "rows": rows})

    def _append(self, record: dict[str, Any]) -> None:
        if self._path is not None:
            with self._path.open("a", encoding="utf-8") as file:
                # The line break comes first, to close any line that an interruption cut short.
                file.write("\n" + json.dumps(record))


def _parse_record(line: bytes) -> dict[str, Any]:
    """Parse a line of a checkpoint. A damaged line gives an empty dict."""
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}


def _checked_settings(settings: Any) -> list[Setting]:
    """Return the user's settings as a list of distinct `Setting` objects."""
    if isinstance(settings, pd.DataFrame):
        settings = settings.to_dict("records")
    settings = [settings] if isinstance(settings, Setting | Mapping) else settings
    designs = [item if isinstance(item, Setting) else Setting(**item) for item in settings]
    if not designs or len(set(designs)) < len(designs):
        raise Refusal.BAD_OPTION("settings must hold at least one setting, and none twice.")
    return designs


def _checked_methods(methods: Any) -> dict[str, Method]:
    """Return the user's methods as a dict from label to name, options or function."""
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
    """Yield the tasks' results as they finish, and cancel pending tasks if anything fails."""
    if executor is None:
        yield from (task() for task in tasks)
        return
    waiting = iter(tasks)
    pending: set[Future[Any]] = set()
    try:
        while pending := pending | {
            executor.submit(task) for task in itertools.islice(waiting, _MAX_PENDING - len(pending))
        }:
            done, pending = wait(pending, return_when=FIRST_COMPLETED)
            # Successes first, so that they reach the checkpoint before a failure is raised.
            for future in sorted(done, key=lambda future: future.exception() is not None):
                yield future.result()
    finally:
        for future in pending:
            future.cancel()


def _fit_method(method: Method, replicate: Replicate, n_jobs: int | None) -> Any:
    """Apply a method to the data, and return its results or a pair of adjacency matrices."""
    if callable(method):
        return method(replicate)
    if method in ("scad", "l1"):
        held_out = replicate.held_out()
        return baselines.penalized_likelihood(replicate.data, held_out, penalty=method).best.graphs
    if method in ("decorrelation", "liu"):
        return getattr(baselines, f"{method}_test")(replicate.data, n_jobs=n_jobs)
    options: Mapping[str, Any] = {"method": method} if isinstance(method, str) else method
    defaults: Any = {"method": "lasso", "n_jobs": n_jobs, "progress": False}
    return MatrixGGM(replicate.data).fit(**{**defaults, **options})


def _run_replication(
    seed: int,
    alphas: list[float],
    n_jobs: int | None,
    setting: Setting,
    replication: int,
    methods: dict[str, Method],
) -> tuple[Setting, int, dict[str, Rows]]:
    """Draw one data set, and return each method's rows of scores with the task's identity."""
    replicate = Replicate(setting, replication, seed)
    results = {}
    for label, method in methods.items():
        fit = _fit_method(method, replicate, n_jobs)
        fits = map(fit.with_alpha, alphas) if isinstance(fit, MatrixGGMResults) else [fit]
        results[label] = [_score_row(fit_at_level, replicate) for fit_at_level in fits]
    return setting, replication, results


def _score_row(fit: Any, replicate: Replicate) -> dict[str, Any]:
    """Return one row of the study's table: the levels, and the scores of the three graphs."""
    has_level = isinstance(fit, MatrixGGMResults)
    row = {
        "alpha": fit.alpha if has_level else math.nan,
        "alpha_prime": fit.joint.alpha_prime if has_level else math.nan,
    }
    scores = score(fit, replicate.row_precision, replicate.col_precision)
    for prefix, graph_score in (("", scores.joint), ("row_", scores.rows), ("col_", scores.cols)):
        row |= {prefix + name: getattr(graph_score, name) for name in ("fdp", "power", "n_edges")}
    return row
