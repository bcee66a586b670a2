"""Does a fit with missing cells hold? Seeded simulations.

    python benchmarks/gaps.py            # everything
    python benchmarks/gaps.py missing    # one part

Each figure is a mean ± its Monte Carlo standard error. The exit status is 1 if a target is missed.
"""

from functools import partial

import numpy as np
from auto import figures, subjects
from study import line, replicate, run

from mggmfdr import MatrixGGM, simulate


def gaps(kind, share, shape, rng):
    n, p, q = shape
    if kind == "series cut short":  # half of them, anywhere in their last four fifths
        lost = (rng.random((n, 1, 1)) < 2.5 * share) * rng.uniform(0, 0.8 * q, (n, 1, 1))
        return np.broadcast_to(np.arange(q) >= q - lost.round(), shape)
    sizes = {"cells": shape, "rows": (n, p, 1), "columns": (n, 1, q)}[kind]
    return np.broadcast_to(rng.random(sizes) < share, shape)


def missing_draw(kind, share, rng, design=""):
    shape, options = (50, 15, 20), {}
    truth = simulate.band_graph(15, f=3), simulate.band_graph(20, f=3)
    values, lacking = simulate.sample(50, *truth, rng=rng), gaps(kind, share, shape, rng)
    if design:
        groups = np.arange(50) // 2
        values = subjects([2] * 25, 50, truth, rng) if design == "subjects differ" else values
        options = {"groups": groups, "exog": groups.astype(str) if "mean" in design else None}
        lacking = lacking[groups] if "alike" in design else lacking
    model = MatrixGGM(np.where(lacking, np.nan, values), missing="em", **options)
    return figures(model.fit(), truth)


def missing():
    """50 × 15 × 20, band graphs at f = 3, alpha = 0.1.

    Where there is a design, the observations come in pairs, which are given as groups.
    """
    for kind, share, least_power, design in [
        ("cells", 0, 0.78, ""),
        ("cells", 0.05, 0.75, ""),
        ("rows", 0.2, 0.64, ""),
        ("series cut short", 0.2, 0.64, ""),
        ("cells", 0.4, 0, ""),
        ("cells", 0.1, 0, "subjects differ"),
        ("rows", 0.1, 0, "a mean for each pair, gaps alike"),
    ]:
        case = {"missing": f"{share:.0%} of {kind}", "design": design}
        task = partial(missing_draw, kind, share, design=design)
        mean, error = replicate(task, 300, kind, share, design)
        met = mean.filter(like="FDR").max() <= 0.12 and mean["power cols"] >= least_power
        yield line(case, mean, error, met)


def crowded_draw(size, share, rng):
    truth = simulate.band_graph(4, f=3), simulate.band_graph(size, f=2)
    values = simulate.sample(60, *truth, rng=rng)
    values[gaps("columns", share, values.shape, rng)] = np.nan
    try:
        results = MatrixGGM(values, missing="em").fit(method="auto", axes=["rows", "cols"])
    except ValueError:
        return {"refused": True}
    noted = any(note.code == "crowded-gaps" for note in results.notes)
    return {"refused": False, "noted": noted, "FDR": simulate.score(results, *truth).cols.fdp}


def crowded():
    """60 × 4 × q, with whole columns missing."""
    for size, share in ((20, 0.1), (40, 0.1), (60, 0.1), (10, 0.25), (25, 0.25), (40, 0.25)):
        mean, error = replicate(partial(crowded_draw, size, share), 100, size, share)
        met = mean["refused"] == 1 or mean["noted"] >= 0.9 or mean["FDR"] <= 0.12
        yield line({"q": size, "missing": share}, mean, error, met)


if __name__ == "__main__":
    run(__doc__, missing, crowded)
