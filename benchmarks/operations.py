"""Every public operation, at a usual size and at ten times the rows and the nodes.

Each is timed beside its plain counterpart. That of a plain fit is its floor: NumPy's time for the
Gram products of its axes. R's figures need R, with the package installed.
"""

import contextlib
import io
import os
import resource
import tempfile
import time
import warnings
from functools import cache, partial
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import study
from common import in_r, line, peak_mib
from joblib import Parallel, delayed

import mggmfdr
from mggmfdr import MatrixGGM, SeriesGGM, TensorGGM, VectorGGM, baselines, simulate
from mggmfdr._cli import main

warnings.simplefilter("ignore", mggmfdr.MGGMWarning)
SIZES = {"usual": (1, 1), "10 × rows": (10, 1), "10 × both": (10, 10)}
SLACK = 1.5  # of a growth, for the noise of the clock and for the processor's caches
SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(SCRATCH.name)


def seconds(call):
    """Return the best of up to five runs, which stop once they have taken a second."""
    times = []
    while len(times) < 5 and sum(times) < 1:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def with_gaps(values, occasions=False):
    """Remove 5% of the cells, or of the whole occasions."""
    shape = (*values.shape[:-1], 1) if occasions else values.shape
    return np.where(np.random.default_rng(0).random(shape) < 0.05, np.nan, values)


def rated(values):
    return np.digitize(values / values.std(), [-1, -0.3, 0.3, 1]).astype(float)


def table_of(count, size):
    return simulate.sample(count, [[1]], simulate.band_graph(size), rng=0)[:, 0]


def series_of(count, length, size):
    within, identity = simulate.band_graph(size, f=2), np.eye(size)
    return simulate.sample_series(count, length, within, 0.3 * identity, identity, rng=0)


def factors(count, levels):
    codes = np.random.default_rng(0).integers(levels, size=(count, 2))
    return pd.DataFrame(codes, columns=["a", "b"]).astype(str)


def floor(values, *axes):
    samples = [np.moveaxis(values, k, -1).reshape(-1, values.shape[k]).copy() for k in axes]
    return lambda: [each.T @ each for each in samples]


def fit(model, values, **options):
    given = {name: options.pop(name) for name in ("method", "lags") if name in options}
    return lambda: model(values, **options).fit(progress=False, **given)


def draw(plot):
    figure = plot().figure
    figure.savefig(FOLDER / "figure.png", dpi=100)
    plt.close(figure)


def scatter(graph):
    """Draw as many points as the graph has pairs, with Matplotlib alone."""
    return plt.subplots(figsize=(7, 7))[1].plot(*np.triu_indices(len(graph.pvalues), 1), ".")[0]


@cache
def data(rows, nodes):
    """Return a table, scans, matrices and a tensor."""
    bands = simulate.band_graph(20 * nodes), simulate.band_graph(12)
    tensor = simulate.sample(30 * rows, simulate.band_graph(8 * nodes), np.eye(30), rng=0)
    return (
        table_of(600 * rows, 18 * nodes),
        series_of(30 * rows, 140, 11 * nodes),
        simulate.sample(40 * rows, *bands, rng=0),
        tensor.reshape(len(tensor), -1, 6, 5),
    )


def calls(rows, nodes):
    """Yield each operation's name, its counterpart's, the power of the nodes it needs, its call."""
    table, scans, matrices, tensor = data(rows, nodes)
    diaries, panel = series_of(50 * rows, 50, 6 * nodes), series_of(200 * rows, 5, 4 * nodes)
    for name, values, axes, call in (
        ("table", table, [1], fit(VectorGGM, table)),
        ("scans", scans, [2], fit(SeriesGGM, scans)),
        ("diaries", diaries, [2, 2, 2, 2], fit(SeriesGGM, diaries, lags=1)),
        ("panel", panel, [2, 2, 2, 2], fit(SeriesGGM, panel, lags=1)),
        ("matrices", matrices, [1, 2], fit(MatrixGGM, matrices)),
        ("tensor", tensor, [1, 2, 3], fit(TensorGGM, tensor)),
    ):
        yield f"floor of {name}", None, 0, floor(values, *axes)
        yield name, f"floor of {name}", 3, call
    for name, model, values, options in (
        ("table", VectorGGM, table, {}),
        ("diaries", SeriesGGM, diaries, {"lags": 1}),
        ("matrices", MatrixGGM, matrices, {}),
    ):
        fitted, order = partial(fit, model, **options), np.arange(len(values))
        yield f"{name} with gaps", name, 3, fitted(with_gaps(values, model is SeriesGGM))
        yield f"{name} of ratings", name, 3, fitted(rated(values))
        yield f"{name}, skewed", name, 3, fitted(np.exp(values / values.std()))
        yield f"{name} with a trend", name, 3, fitted(values, trend=3)
        yield f"{name} in clusters", name, 3, fitted(values, groups=order // 4)
        yield f"{name} with a covariate", name, 3, fitted(values, exog=np.sin(order))
        made, options = partial(model, values), options | {"progress": False}
        asked = {
            "compare": {"by": order % 2},
            "regress": {"on": np.sin(order)},
            "check_calibration": {"rng": 0},
        }
        for method, given in asked.items():
            call = partial(lambda m, x, y: getattr(m(), x)(**y), made, method, options | given)
            yield f"{method}: {name}", name, 3, call
    for method in ("lasso", "dantzig", "mle"):
        yield f"matrices, {method}", "matrices", 3, fit(MatrixGGM, matrices, method=method)
    for rival in (baselines.liu_test, baselines.decorrelation_test):
        yield rival.__name__, "matrices, lasso", 3, partial(rival, matrices)
    bands = simulate.band_graph(20 * nodes), simulate.band_graph(12)
    yield "simulate.sample", "matrices", 2, partial(simulate.sample, len(matrices), *bands, rng=0)
    yield from questions(fit(VectorGGM, table)())


def questions(results):
    graph, path = results.graph, FOLDER / "results.mggm"
    for name, call in {
        "summary": lambda: str(results.summary()),
        "methods": results.methods,
        "edges": partial(graph.edges, all=True),
        "nodes": graph.nodes,
        "precision": graph.precision,
        "conf_int": graph.conf_int,
        "with_alpha": partial(results.with_alpha, 0.05),
        "restrict": partial(results.restrict, graph.pvalues.index[::2]),
        "negligible": partial(graph.negligible, 0.1),
        "forecast": graph.forecast,
        "sample_size": partial(graph.sample_size, effect=0.1),
        "influence": graph.influence,
        "to_csv": partial(graph.to_csv, FOLDER / "edges.csv"),
        "to_graphml": partial(graph.to_graphml, FOLDER / "edges.graphml"),
        "save and load": lambda: (results.save(path), mggmfdr.load(path)),
    }.items():
        yield name, "table", 3, call
    yield "a plain figure", None, 0, partial(draw, partial(scatter, graph))
    for name in ("graph", "heatmap", "calibration", "intervals", "influence", "forecast"):
        yield f"plot_{name}", "a plain figure", 2, partial(draw, getattr(graph, f"plot_{name}"))


IN_R = (
    *("table", "scans", "matrices", "tensor"),
    *("compare: table", "regress: table", "check_calibration: table"),
    *("summary", "edges", "nodes", "with_alpha", "forecast", "influence", "save and load"),
    "plot_graph",
)


def commands(rows, nodes):
    """Yield calls of the command line, in this process. scale.py times the start of a new one."""
    table, scans, matrices, _ = data(rows, nodes)
    files = [FOLDER / name for name in ("table.csv", "scans.npy", "matrices.npy", "results.mggm")]
    frame = pd.DataFrame(table.round(4)).add_prefix("x")
    frame.assign(half=np.resize(["a", "b"], len(frame))).to_csv(files[0], index=False)
    np.save(files[1], scans)
    np.save(files[2], matrices)

    def run(*words):
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            assert main([*map(str, words)]) == 0

    plain = "table", files[0], "--exclude", "half"
    for name, counterpart, words in (
        ("table", "table", plain),
        ("table --by", "compare: table", ("table", files[0], "--by", "half")),
        ("table --out", "plot_graph", (*plain, "--out", FOLDER / f"{rows} {nodes}")),
        ("series", "scans", ("series", files[1])),
        ("fit", "matrices", ("fit", files[2])),
        ("check", "check_calibration: matrices", ("check", files[2], "--rng", 0)),
        ("ask --forecast", "forecast", ("ask", files[3], "--forecast")),
    ):
        yield f"mggmfdr {name}", counterpart, 3, partial(run, *words)


def operations():
    """Seconds at each size, with the multiple of the counterpart's in brackets.

    The usual sizes are a table of 600 × 18, 30 scans of 140 × 11, 50 diaries of 50 × 6, 200
    people's five waves of 4 nodes, 40 matrices of 20 × 12, and 30 tensors of 8 × 6 × 5. The growths
    are from ten times the rows, and then from ten times the nodes. They must be within half again
    of what the job needs: 10 for the rows; and for the nodes 100 in memory, and in time 1,000 if
    matrices are inverted, or else 100.
    """
    times, peaks, facts = {}, {}, {}
    for size in SIZES.values():
        for name, counterpart, power, call in (*calls(*size), *commands(*size)):
            peaks.setdefault(name, []).append(peak_mib(call))
            times.setdefault(name, []).append(seconds(call))
            facts[name] = counterpart, power
        arrays = (
            values.T if values.ndim < 4 else np.moveaxis(values, 0, -1) for values in data(*size)
        )
        arrays = [x.swapaxes(0, 1) if k == 2 else x for k, x in enumerate(arrays)]
        if (found := in_r(str(FOLDER), *arrays, script="operations.R")) is not None:
            for name, taken in zip(IN_R, found, strict=True):
                times.setdefault(f"R: {name}", []).append(max(taken, 0.001))
                facts[f"R: {name}"] = name, facts[name][1]
    for name, (counterpart, power) in facts.items():
        if counterpart is None:
            continue
        row = {"operation": name, "beside": counterpart}
        for size, own, other in zip(SIZES, times[name], times[counterpart], strict=True):
            row[size] = f"{own:.2g} ({float(f'{own / other:.2g}'):g})"
        met = True
        for kind, series, most in ("time", times, 10**power), ("memory", peaks, 100):
            if name in series:
                growth = np.divide(series[name][1:], series[name][:-1])
                row[f"{kind} grows"] = "{:.1f}, {:.1f}".format(*growth)
                met &= bool((growth <= SLACK * np.array([10, most])).all())
        yield row | study.target(met)


def corners():
    """Costly kinds of data on one thread, each as a multiple of its plain counterpart."""
    table, noise = table_of(2000, 250), np.random.default_rng(0).normal(size=(30_000, 8))
    matrices = simulate.sample(100, simulate.band_graph(300), simulate.band_graph(20), rng=0)
    panel, smaller = series_of(1000, 5, 40), series_of(1000, 5, 35)
    survey, scans = VectorGGM(with_gaps(rated(table_of(2000, 25)))), series_of(600, 150, 80)
    crossed, groups = factors(len(noise), 1000), np.arange(len(noise))

    def diaries(values):
        """Fit as many occasions in long series, whose estimator needs no iteration."""
        return fit(SeriesGGM, values.reshape(100, -1, values.shape[-1]), lags=1)

    def with_factors(count, columns):
        return fit(VectorGGM, noise[:count], exog=crossed[columns][:count])

    cases = {
        "a table of 2,000 × 250: with 5% missing, × complete": (
            *(fit(VectorGGM, x) for x in (with_gaps(table), table)),
            8,
        ),
        "100 × 300 × 20: with 5% missing, × complete": (
            *(fit(MatrixGGM, x) for x in (with_gaps(matrices), matrices)),
            10,
        ),
        "1,000 × 5 × 40: as a panel, × as 100 diaries": (
            fit(SeriesGGM, panel, lags=1),
            diaries(panel),
            20,
        ),
        "1,000 × 5 × 35: a rated panel, × a normal one": (
            *(fit(SeriesGGM, x, lags=1) for x in (rated(smaller), smaller)),
            8,
        ),
        "2,000 × 25 ratings with gaps: the check, × the fit": (
            partial(survey.check_calibration, rng=0, progress=False),
            partial(survey.fit, progress=False),
            30,
        ),
        "600 scans of 150 × 80: the check, × the fit": (
            partial(SeriesGGM(scans).check_calibration, rng=0, progress=False),
            fit(SeriesGGM, scans),
            12,
        ),
        "20,000 × 8: two factors of 1,000 levels, × one": (
            *(with_factors(20_000, x) for x in (["a", "b"], ["a"])),
            8,
        ),
        "30,000 × 8: comparing 100 groups, × two": (
            *(partial(VectorGGM(noise).compare, (groups % k).astype(str)) for k in (100, 2)),
            34,
        ),
    }
    for case, (costly, plain, most) in cases.items():
        with mock.patch.dict(os.environ, OMP_NUM_THREADS="1"):
            long, short = [seconds(call) for call in (costly, plain) * 2][2:]
        yield line(case, f"{long:.3g} s / {short:.3g} s", long / short, at_most=most)
    low, high = (peak_mib(with_factors(count, ["a", "b"])) for count in (10_000, 30_000))
    case = "two factors of 1,000 levels: memory at 30,000 rows, × at 10,000"
    yield line(case, f"{high:.0f} MiB / {low:.0f} MiB", high / low, at_most=3)


def refusal(call):
    """Return a refusal's code and its seconds, in a process that may have 4 GB."""
    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
    for model, shape in (VectorGGM, (99, 3)), (SeriesGGM, (9, 99, 3)):  # to load the kernels
        model(np.random.default_rng(0).normal(size=shape)).fit()
    start = time.perf_counter()
    try:
        call()
    except mggmfdr.MGGMError as error:
        return error.code, time.perf_counter() - start
    return "not refused", np.inf


def refusals():
    """Seconds until an input beyond a limit is refused, under a cap of 4 GB."""
    table, scans = table_of(50_000, 8), series_of(20, 3000, 8)
    labels = (np.arange(len(table)) % 1000).astype(str)
    cases = {
        "lags=1000": fit(SeriesGGM, scans, lags=1000),
        "trend=2000, series": fit(SeriesGGM, scans, trend=2000),
        "trend=2000, table": fit(VectorGGM, table, trend=2000),
        "rhythm=1400, series": fit(SeriesGGM, scans, rhythm=1400),
        "rhythm=10⁹, table": fit(VectorGGM, table, rhythm=10**9),
        "1,000 groups": lambda: VectorGGM(table).compare(labels),
        "adjust with 1,000 levels": lambda: VectorGGM(table).compare(labels < "5", adjust=labels),
        "two factors of 10,000 levels": fit(VectorGGM, table, exog=factors(len(table), 10_000)),
        "4 matrices of 9,000 × 9,000": lambda: MatrixGGM(np.broadcast_to(0.0, (4, 9000, 9000))),
    }
    found = Parallel(2, max_nbytes=None)(map(delayed(refusal), cases.values()))
    for case, (code, taken) in zip(cases, found, strict=True):
        yield line(case, code, taken, at_most=1)


if __name__ == "__main__":
    plt.switch_backend("agg")
    study.run(__doc__, operations, corners, refusals)
