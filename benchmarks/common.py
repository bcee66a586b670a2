"""What the timing scripts share."""

import shutil
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from study import target

from mggmfdr import simulate


def best_times(*calls, repeats):
    """Time the calls in turn, after a warm-up, so that a slow spell hits them all."""
    times = [[] for _ in calls]
    for _ in range(repeats + 1):
        for call, record in zip(calls, times, strict=True):
            time.sleep(0.2)  # BLAS's threads keep spinning for a while after a product
            start = time.perf_counter()
            call()
            record.append(time.perf_counter() - start)
    return [min(record[1:]) for record in times]


def peak_mib(call):
    """The peak of what NumPy, pandas and Python allocate; a mapped file's pages do not count."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def in_r(task, *arrays, script="peers.R"):
    """Return the numbers that one task of a script prints; None if R or the package is absent."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        for k, array in enumerate(arrays):
            header = [array.ndim, *array.shape]
            np.concatenate([header, array.ravel(order="F")]).tofile(f"{folder}/{k}")
        files = [f"{folder}/{k}" for k in range(len(arrays))]
        script = Path(__file__).with_name(script)
        printed = subprocess.check_output(["Rscript", script, task, *files], text=True)
    return np.array(printed.split(), dtype=float) if printed else None


def simulated(n, size, rows="hub", cols="band"):
    return simulate.Replicate(simulate.Setting(n, size, size, rows, cols), 0, 0).data


def genes(count):
    """40 subjects × `count` genes × 9 tissues, with band graphs."""
    return simulate.sample(40, simulate.band_graph(count), simulate.band_graph(9), rng=0)


def line(case, measured, figure, *, at_most=None, at_least=None, aim=""):
    """A figure, with its limit and its aim if it has them."""
    met = (at_most is None or figure <= at_most) and (at_least is None or figure >= at_least)
    must = f"≤ {at_most}" if at_most else f"≥ {at_least}" if at_least else ""
    cells = {"case": case, "measured": measured, "figure": f"{figure:.3g}", "must": must}
    return cells | {"aim": aim} | target(met if must else None)


def with_factors(values, cols, count, share, rng):
    """Add hidden factors with normal loadings, and `share` times the variance of the rest."""
    factors = simulate.sample(len(values), np.eye(count), cols, rng=rng)
    hidden = rng.standard_normal((values.shape[1], count)) @ factors
    return values + hidden * np.sqrt(share) * values.std() / hidden.std()


def costly_genes(n, count, tissues, factors=10):
    """Band graphs with hidden factors, which give a gene as many neighbours as a real one has."""
    rng, cols = np.random.default_rng(0), simulate.band_graph(tissues)
    return with_factors(
        simulate.sample(n, simulate.band_graph(count), cols, rng=rng), cols, factors, 1, rng
    )
