"""Memory, growth with the size of the input, start-up, and the delay of Ctrl-C."""

import os
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial, wraps
from pathlib import Path

import numpy as np
import pandas as pd
import real
import study
from common import best_times, costly_genes, line, peak_mib, simulated

import mggmfdr
from mggmfdr import MatrixGGM

SMALL_FIT = (
    "import mggmfdr; from mggmfdr.simulate import *; "
    "mggmfdr.MatrixGGM(sample(20, hub_graph(30), band_graph(30), rng=0)).fit("
    "method='lasso')"
)


def fit(data, method="lasso", **options):
    return MatrixGGM(data).fit(method=method, progress=False, **options)


def growth(case, small, large, memory_limit):
    short, long = best_times(small, large, repeats=5)
    yield line(f"{case}: time", f"{long:.3g} s / {short:.3g} s", long / short, at_most=12)
    low, high = peak_mib(small), peak_mib(large)
    yield line(
        f"{case}: memory", f"{high:.0f} MiB / {low:.0f} MiB", high / low, at_most=memory_limit
    )


def wide():
    """Very large matrices."""
    data = simulated(20, 2000)
    for method in ("lasso", "mle"):
        peak = peak_mib(partial(fit, data, method=method))
        case = f"{method}, n = 20, p = q = 2000: peak beyond the input, in p × p matrices"
        yield line(case, f"{peak:.0f} MiB", peak / (8 * 2000**2 / 2**20))

    moments = [("lasso", 1), ("lasso", 6), ("lasso", 15), ("mle", 8)]
    delays = [interruption(data, method, after) for method, after in moments]
    yield line("Ctrl-C at that size: longest of four delays, s", "", max(delays), aim="1")


def interruption(data, method, after):
    """Return how long a fit takes to stop, if Ctrl-C comes after so many seconds."""
    threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT)).start()
    start = time.perf_counter()
    try:
        fit(data, method=method)
        time.sleep(after)
    except KeyboardInterrupt:
        return time.perf_counter() - start - after


def timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def expression_study(folder):
    """A whole array: the real probes if they are given, and else simulated genes."""
    large = real.probes()
    large = costly_genes(128, 12625, 1) if large is None else large
    small = large[:, :3000]
    fit(small[:, :300], method="auto")
    short = timed(partial(fit, small, method="auto"))[1]
    results, long = timed(partial(fit, large, method="auto"))
    case = "auto, 128 × 12,625 × 1"
    yield line(
        f"{case}: time, × that of 3,000", f"{long:.3g} s / {short:.3g} s", long / short, at_most=20
    )
    uses = {
        "summary and edges": lambda: (str(results.summary()), results.rows.edges()),
        "three figures": lambda: [
            plot().figure.savefig(folder / "figure.png")
            for plot in (
                results.rows.plot_graph,
                results.rows.plot_heatmap,
                results.rows.plot_calibration,
            )
        ],
        "saving and loading": lambda: (
            results.save(folder / "a.mggm"),
            mggmfdr.load(folder / "a.mggm"),
        ),
    }
    for name, use in uses.items():
        yield line(f"{case}: {name}, s", "", timed(use)[1])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    yield line(f"{case}: the process's peak with all of that, GiB", "", peak, at_most=8)
    delays = [interruption(large, "auto", after) for after in (0.5, 2, 5, 15)]
    yield line(f"{case}: Ctrl-C, longest of four delays, s", "", max(delays), aim="1")


def cores(folder):
    """What a second core gains."""
    for size in (100, 200):
        model = MatrixGGM(simulated(100, size))
        check = partial(model.check_calibration, method="auto", replications=2, rng=0)
        compare = partial(model.compare, np.arange(100) % 2)
        for name, call in {"check_calibration": check, "compare": compare}.items():
            one, every = best_times(partial(call, n_jobs=1), call, repeats=3)
            case = f"{name}, n = 100, p = q = {size}: times faster on every core than on one"
            yield line(case, f"{one:.3g} s / {every:.3g} s", one / every)


def observations(folder):
    """Ten times the observations of 100 × 100. Memory leaves out a mapped file's pages."""
    path = folder / "data.npy"
    mapped = np.lib.format.open_memmap(path, "w+", np.float32, (20_000, 100, 100))
    for start in range(0, len(mapped), 1000):
        mapped[start : start + 1000] = np.random.default_rng(start).standard_normal(
            (1000, 100, 100)
        )
    mapped.flush()
    data = np.load(path, mmap_mode="r")
    for method in ("lasso", "mle", "auto"):
        small, large = (partial(fit, data[:n], method=method) for n in (2000, 20_000))
        yield from growth(f"{method}, memory map, n = 20,000 against 2,000", small, large, 1.1)


def long_table(folder):
    """Reading ten times as many lines."""
    keys = {"obs": "day", "row": "region", "col": "product", "value": "value"}
    rng, frames, files = np.random.default_rng(0), [], []
    for n in (100, 1000):
        labels = [range(n), [f"region {k}" for k in range(100)], [f"item {k}" for k in range(100)]]
        index = pd.MultiIndex.from_product(labels, names=list(keys.values())[:3])
        frame = pd.DataFrame({"value": rng.normal(size=len(index)).round(5)}, index).reset_index()
        frame.to_csv(folder / f"{n}.csv", index=False)
        frames.append(partial(MatrixGGM.from_long, frame, **keys))
        files.append(partial(MatrixGGM.from_file, folder / f"{n}.csv", **keys))
    yield from growth("DataFrame of 10 million lines against 1 million", *frames, 12)
    yield from growth("CSV file of 10 million lines against 1 million", *files, 12)


def other_tables(folder):
    """Reading ten times as many values."""
    rng, calls = np.random.default_rng(0), {"wide CSV file": [], "Parquet file": []}
    for n in (200, 2000):
        index = pd.MultiIndex.from_product(
            [range(n), [f"region {k}" for k in range(50)]], names=["day", "region"]
        )
        frame = pd.DataFrame(rng.normal(size=(len(index), 50)).round(5), index).add_prefix("item ")
        frame.to_csv(folder / f"wide{n}.csv")
        frame.reset_index().melt(["day", "region"]).to_parquet(folder / f"{n}.parquet")
        read = partial(MatrixGGM.from_file, obs="day", row="region")
        calls["wide CSV file"].append(partial(read, folder / f"wide{n}.csv", wide="col"))
        calls["Parquet file"].append(
            partial(read, folder / f"{n}.parquet", col="variable", value="value")
        )
    for name, (small, large) in calls.items():
        yield from growth(f"{name} of 5 million values against half a million", small, large, 12)


def start_up(folder):
    """A new process."""

    def seconds(cache):
        start = time.perf_counter()
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / cache)}
        subprocess.run([sys.executable, "-c", SMALL_FIT], env=environment, check=True)
        return time.perf_counter() - start

    cold, warm = min(map(seconds, "ab")), min(map(seconds, "aaaaa"))
    yield line("import and a small fit, cold cache, s", "", cold, at_most=15)
    yield line("import and a small fit, warm cache, s", "", warm, at_most=2.5)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    fit(simulated(20, 100))
    with tempfile.TemporaryDirectory() as scratch:
        parts = start_up, expression_study, cores, observations, long_table, other_tables
        study.run(__doc__, *(wraps(x)(partial(x, folder=Path(scratch))) for x in parts), wide)
