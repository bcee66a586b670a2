"""Memory, growth with the size of the input, start-up, and the delay of Ctrl-C."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import Table, best_times, simulated

from mggmfdr import MatrixGGM

SMALL_FIT = (
    "import mggmfdr; from mggmfdr.simulate import *; "
    "mggmfdr.MatrixGGM(sample(20, hub_graph(30), band_graph(30), rng=0)).fit()"
)


def peak_mib(call):
    """The peak of what NumPy, pandas and Python allocate; a mapped file's pages do not count."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def fit(data, **options):
    return MatrixGGM(data).fit(progress=False, **options)


def growth(table, case, small, large, memory_limit):
    short, long = best_times(small, large, repeats=5)
    table.add(f"{case}: time", f"{long:.3g} s / {short:.3g} s", long / short, at_most=12)
    low, high = peak_mib(small), peak_mib(large)
    table.add(
        f"{case}: memory", f"{high:.0f} MiB / {low:.0f} MiB", high / low, at_most=memory_limit
    )


def wide(table):
    data = simulated(20, 2000)
    for method in ("lasso", "mle"):
        peak = peak_mib(partial(fit, data, method=method))
        case = f"{method}, n = 20, p = q = 2000: peak beyond the input, in p × p matrices"
        table.add(case, f"{peak:.0f} MiB", peak / (8 * 2000**2 / 2**20))

    delays = []
    for method, after in [("lasso", 1), ("lasso", 6), ("lasso", 15), ("mle", 8)]:
        threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT)).start()
        start = time.perf_counter()
        try:
            fit(data, method=method)
            time.sleep(after)
        except KeyboardInterrupt:
            delays.append(time.perf_counter() - start - after)
    table.add("Ctrl-C at that size: longest of four delays, s", "", max(delays), aim="1")


def observations(table, folder):
    path = folder / "data.npy"
    mapped = np.lib.format.open_memmap(path, "w+", np.float32, (20_000, 100, 100))
    for start in range(0, len(mapped), 1000):
        mapped[start : start + 1000] = np.random.default_rng(start).standard_normal(
            (1000, 100, 100)
        )
    mapped.flush()
    data = np.load(path, mmap_mode="r")
    for method in ("lasso", "mle"):
        small, large = (partial(fit, data[:n], method=method) for n in (2000, 20_000))
        growth(table, f"{method}, memory map, n = 20,000 against 2,000", small, large, 1.1)


def long_table(table, folder):
    keys = {"obs": "day", "row": "region", "col": "product", "value": "value"}
    rng, frames, files = np.random.default_rng(0), [], []
    for n in (100, 1000):
        labels = [range(n), [f"region {k}" for k in range(100)], [f"item {k}" for k in range(100)]]
        index = pd.MultiIndex.from_product(labels, names=list(keys.values())[:3])
        frame = pd.DataFrame({"value": rng.normal(size=len(index)).round(5)}, index).reset_index()
        frame.to_csv(folder / f"{n}.csv", index=False)
        frames.append(partial(MatrixGGM.from_long, frame, **keys))
        files.append(partial(MatrixGGM.from_file, folder / f"{n}.csv", **keys))
    growth(table, "DataFrame of 10 million lines against 1 million", *frames, 12)
    growth(table, "CSV file of 10 million lines against 1 million", *files, 12)


def start_up(table, folder):
    def seconds(cache):
        start = time.perf_counter()
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / cache)}
        subprocess.run([sys.executable, "-c", SMALL_FIT], env=environment, check=True)
        return time.perf_counter() - start

    cold, warm = min(map(seconds, "ab")), min(map(seconds, "aaaaa"))
    table.add("import and a small fit, cold cache, s", "", cold, at_most=15)
    table.add("import and a small fit, warm cache, s", "", warm, at_most=2.5)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    table = Table()
    fit(simulated(20, 100))
    with tempfile.TemporaryDirectory() as scratch:
        for part in (start_up, observations, long_table):
            part(table, Path(scratch))
    wide(table)
    table.finish()
