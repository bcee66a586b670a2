"""Do untested axes and constant sums hold? Seeded simulations, and real data.

    python benchmarks/axes.py            # everything
    python benchmarks/axes.py relative   # one part

Each figure is a mean ± its Monte Carlo standard error. The exit status is 1 if a target is missed.
"""

from functools import partial

import numpy as np
import real
from scipy import signal, stats
from study import AS_GIVEN, autoregressive, line, replicate, run

from mggmfdr import MatrixGGM, simulate


def scores(graph, precision, name=""):
    upper = np.triu_indices(len(precision), 1)
    found, true = graph.adjacency.to_numpy()[upper], precision[upper] != 0
    fdp = (found & ~true).sum() / max(found.sum(), 1)
    return {f"FDR{name}": fdp} | ({f"power{name}": found[true].mean()} if true.any() else {})


TREATMENTS = {
    "none": lambda x: x,
    "centred": lambda x: x - x.mean(axis=2, keepdims=True),
    "z-scored": partial(stats.zscore, axis=2),
    "band-passed": lambda x: signal.sosfiltfilt(
        signal.butter(8, (0.05, 0.4), "bandpass", output="sos"), x, padlen=20
    ),
}


def untested_draw(shape, treatment, rng):
    n, p, q = shape
    rows = simulate.band_graph(p, f=6)
    model = MatrixGGM(
        TREATMENTS[treatment](simulate.sample(n, rows, autoregressive(q, 0.5), rng=rng)), obs_axis=0
    )
    found = scores(model.fit(method="auto", axes="rows", n_jobs=1).rows, rows)
    if treatment == "none":
        found["power, both axes"] = scores(model.fit(method="auto", n_jobs=1).rows, rows)["power"]
    return found


def untested():
    """axes="rows" with weak band rows, after treating the AR(0.5) columns; alpha = 0.1."""
    for shape in ((30, 20, 40), (8, 50, 200)):
        for treatment in TREATMENTS:
            mean, error = replicate(partial(untested_draw, shape, treatment), 60, shape, treatment)
            met = mean["FDR"] <= 0.12 and mean["power"] >= mean.get("power, both axes", 0) - 0.03
            yield line(
                {"shape": " × ".join(map(str, shape)), "columns": treatment}, mean, error, met
            )


def relative_draw(kind, size, other, rng):
    graphs = {"band": simulate.band_graph, "hub": simulate.hub_graph}
    graphs["random"] = partial(simulate.random_graph, rng=rng)
    graphs["chain"] = lambda size: np.eye(size) - 0.45 * (np.eye(size, k=1) + np.eye(size, k=-1))
    rows = graphs[kind](size)
    values = simulate.sample(30, rows, autoregressive(other, 0.5), rng=rng)
    values -= values.mean(axis=1, keepdims=True)
    results = MatrixGGM(values, relative="rows").fit(method="auto", axes="rows", n_jobs=1)
    noted = any(note.code == "relative-doubt" for note in results.notes)
    return scores(results.rows, rows) | {"noted": noted}


def relative():
    """30 observations whose rows were centred, with 20 or 200 columns; alpha = 0.1."""
    for other in (20, 200):
        for size in (12, 60):
            for kind in ("band", "hub", "random", "chain"):
                case = {"samples": 30 * other, "nodes": size, "graph": kind}
                count = 100 if size > 12 else 300
                mean, error = replicate(partial(relative_draw, kind, size, other), count, case)
                yield line(case, mean, error, mean["FDR"] <= 0.12 or mean["noted"] >= 0.9)


def referenced():
    """The channel edges of the EEG trials, after an average reference and a baseline correction."""
    if (eeg := real.eeg()) is None:
        return
    values, subjects = eeg
    changed = values - values.mean(axis=1, keepdims=True)
    changed -= changed[:, :, :26].mean(axis=2, keepdims=True)
    before, after = (
        MatrixGGM(each, groups=subjects, **AS_GIVEN).fit(axes="rows").rows.adjacency.to_numpy()
        for each in (values, changed)
    )
    kept = (before & after).sum() / before.sum()
    counts = {
        "untouched": before.sum() // 2,
        "after": after.sum() // 2,
        "share kept": f"{kept:.3f}",
    }
    yield counts | {"target": "met" if kept >= 0.75 else "MISSED"}


if __name__ == "__main__":
    run(__doc__, untested, relative, referenced)
