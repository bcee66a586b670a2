"""Time and memory, in turn with an earlier release.

BASELINE names its commit, which is taken from this repository's history. Each version runs in a
process of its own.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import study
from common import best_times, costly_genes, genes, line, peak_mib, simulated

from mggmfdr import MatrixGGM, SeriesGGM, TensorGGM, simulate

ROOT = Path(__file__).parents[1]
BASELINE = os.environ.get("BASELINE", "df3baf2")
TIME, MEMORY = 1.25, 1.1  # the most that each may be, as a multiple of the release's


def fit(data, method="auto", **options):
    return lambda: MatrixGGM(data, **options).fit(method=method, progress=False)


def compare(data):
    return lambda: MatrixGGM(data).compare(np.arange(len(data)) % 2, progress=False)


def check(data):
    options = {"method": "auto", "replications": 4, "rng": 0, "progress": False}
    return lambda: MatrixGGM(data).check_calibration(**options)


def tensor(data):
    return lambda: TensorGGM(data).fit(progress=False)


def series(subjects, length, size, lags):
    truth = simulate.band_graph(size), 0.3 * np.eye(size), np.eye(size)
    data = simulate.sample_series(subjects, length, *truth, rng=0)
    return lambda: SeriesGGM(data, time_axis=1).fit(lags=lags, progress=False)


def with_gaps(data):
    return np.where(np.random.default_rng(0).random(data.shape) < 0.05, np.nan, data)


def table(n, size):
    return simulate.sample(n, np.eye(1), simulate.band_graph(size), rng=0)


# Each case makes its data, and returns the call to time. All the data are clean and normal.
CASES = {
    "auto, 100 × 400 × 400": lambda: fit(simulated(100, 400)),
    "auto, a table of 100,000 × 40": lambda: fit(table(100_000, 40)),
    "auto, a table of 2,500 × 25": lambda: fit(table(2500, 25)),
    "auto, 30 × 12 × 9": lambda: fit(simulated(30, 12)[..., :9]),
    "auto, 100 × 20 × 20": lambda: fit(simulated(100, 20)),
    "auto, 100 × 100 × 100": lambda: fit(simulated(100, 100)),
    "auto, 2,000 × 100 × 100": lambda: fit(simulated(2000, 100)),
    "auto, 5,000 × 30 × 30": lambda: fit(simulated(5000, 30)),
    "auto, 50 × 40 × 40 × 40": lambda: tensor(simulated(2000, 40).reshape(50, 40, 40, 40)),
    "auto, genes, 40 × 3,000 × 9": lambda: fit(genes(3000)),
    "auto, genes, 128 × 1,500 × 1": lambda: fit(costly_genes(128, 1500, 1)),
    "auto, 100 × 60 × 60, 5% missing": lambda: fit(with_gaps(simulated(100, 60)), missing="em"),
    "mle, 100 × 400 × 400": lambda: fit(simulated(100, 400), "mle"),
    "lasso, 100 × 400 × 400": lambda: fit(simulated(100, 400), "lasso"),
    "compare, 100 × 100 × 100": lambda: compare(simulated(100, 100)),
    "check_calibration, 100 × 60 × 60": lambda: check(simulated(100, 60)),
    "series, 120 × 122 × 116": lambda: series(120, 122, 116, 0),
    "series, 80 × 50 × 18, one lag": lambda: series(80, 50, 18, 1),
    "series, 2,000 × 10 × 20, one lag": lambda: series(2000, 10, 20, 1),
}


def serve(name):
    """Run one case for each line that comes in. A line with any text asks for the peak memory."""
    call = CASES[name]()
    for request in sys.stdin:
        print(peak_mib(call) if request.strip() else bool(call()), flush=True)


def ask(server, request=""):
    print(request, file=server.stdin, flush=True)
    return server.stdout.readline() or sys.exit("A case failed.")


def measure(name, folders):
    """Return the best times and the peaks of the versions in these folders."""
    command = [sys.executable, "-c", f"import release; release.serve({name!r})"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        environment = os.environ | {"PYTHONPATH": str(ROOT / "benchmarks")}
        servers = [
            stack.enter_context(subprocess.Popen(command, cwd=folder, env=environment, **pipes))
            for folder in folders
        ]
        times = best_times(*(partial(ask, server) for server in servers), repeats=7)
        return times, [float(ask(server, "peak")) for server in servers]


def against_release():
    """Each figure is this version's over the release's, so that less is better."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder) / "release.tar"
        subprocess.run(["git", "archive", "-o", archive, BASELINE, "mggmfdr"], cwd=ROOT, check=True)
        with tarfile.open(archive) as files:
            files.extractall(folder, filter="data")
        for name in CASES:
            (now, then), (peak, earlier) = measure(name, [ROOT, folder])
            yield line(f"{name}: time", f"{now:.3g} s / {then:.3g} s", now / then, at_most=TIME)
            peaks = f"{peak:.1f} MiB / {earlier:.1f} MiB"
            yield line(f"{name}: memory", peaks, peak / earlier, at_most=MEMORY)


if __name__ == "__main__":
    study.run(__doc__, against_release)
