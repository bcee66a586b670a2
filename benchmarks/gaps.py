"""Do missing="em" and rank hold? Seeded simulations, and sign-flip checks on real data.

    python benchmarks/gaps.py            # everything
    python benchmarks/gaps.py missing    # one part

Each figure is a mean ± its Monte Carlo standard error. The exit status is 1 if a target is missed.
"""

from functools import partial

import numpy as np
import planted
import real
from auto import figures, subjects
from study import AS_GIVEN, autoregressive, line, replicate, run

from mggmfdr import MatrixGGM, simulate


def gaps(kind, share, shape, rng):
    n, p, q = shape
    if kind == "series cut short":  # half of them, anywhere in their last four fifths
        lost = (rng.random((n, 1, 1)) < 2.5 * share) * rng.uniform(0, 0.8 * q, (n, 1, 1))
        return np.broadcast_to(np.arange(q) >= q - lost.round(), shape)
    sizes = {"cells": shape, "rows": (n, p, 1), "columns": (n, 1, q)}[kind]
    return np.broadcast_to(rng.random(sizes) < share, shape)


def missing_draw(kind, share, method, rng, design=""):
    shape, options = (50, 15, 20), {}
    truth = simulate.band_graph(15, f=3), simulate.band_graph(20, f=3)
    values, lacking = simulate.sample(50, *truth, rng=rng), gaps(kind, share, shape, rng)
    if design:
        groups = np.arange(50) // 2
        values = subjects([2] * 25, 50, truth, rng) if design == "subjects differ" else values
        options = {"groups": groups, "exog": groups.astype(str) if "mean" in design else None}
        lacking = lacking[groups] if "alike" in design else lacking
    model = MatrixGGM(np.where(lacking, np.nan, values), missing="em", **options)
    return figures(model.fit(method=method), truth)


def missing():
    """50 × 15 × 20, band graphs at f = 3, alpha = 0.1.

    Where there is a design, the observations come in pairs, which are given as groups.
    """
    for kind, share, least_power, design in [
        ("cells", 0, 0.78, ""),
        ("cells", 0.05, 0.75, ""),
        ("cells", 0.2, 0.65, ""),
        ("rows", 0.2, 0.64, ""),
        ("columns", 0.2, 0.64, ""),
        ("series cut short", 0.2, 0.64, ""),
        ("cells", 0.4, 0, ""),
        ("cells", 0.1, 0, "subjects differ"),
        ("cells", 0.1, 0, "a mean for each pair"),
        ("rows", 0.1, 0, "a mean for each pair, gaps alike"),
    ]:
        for method in ("auto",) if design else ("mle", "auto"):
            case = {"missing": f"{share:.0%} of {kind}", "design": design, "method": method}
            task = partial(missing_draw, kind, share, method, design=design)
            mean, error = replicate(task, 300, kind, share, design)
            met = mean.filter(like="FDR").max() <= 0.12 and mean["power cols"] >= least_power
            yield line(case, mean, error, met)


def serology_draw(values, axis, plant, rng):
    values = (values - values.mean(axis=0)).swapaxes(axis, 2)
    half = rng.permutation(values.shape[2]) < values.shape[2] // 2
    values[:, :, half] = plant(values[:, :, half], np.arange(len(values)), rng)
    values[rng.random(values.shape) < 0.1] = np.nan
    pvalues = MatrixGGM(values, missing="em", **AS_GIVEN).fit().cols.pvalues.to_numpy()
    return {f"rate/{x}": (pvalues[half][:, ~half] <= x).mean() / x for x in (0.05, 0.001)}


def serology():
    """A sign-flip check on the serology data, with 10% of its cells removed, under "auto"."""
    for axis, name in ((1, "rows"), (2, "columns")):
        for plant in (planted.shuffled, planted.flipped):
            case = {"axis": name, "nulls": plant.__name__}
            mean, error = replicate(partial(serology_draw, real.serology(), axis, plant), 400, case)
            yield line(case, mean, error, mean["rate/0.05"] <= 1.3)


def skewed_draw(rank, method, rng):
    truth = autoregressive(40, 0.5), simulate.band_graph(40)
    values, options = simulate.sample(20, *truth, rng=rng), AS_GIVEN | {"rank": rank}
    results = MatrixGGM(np.exp(values / values.std(axis=(0, 1))), **options).fit(method=method)
    return {name: x for name, x in figures(results, truth).items() if "cover" not in name}


def skewed():
    """Log-normal 20 × 40 × 40, AR(0.5) rows and band columns, alpha = 0.1."""
    for method in ("auto", "mle", "lasso"):
        for rank in (None, "cols"):
            mean, error = replicate(partial(skewed_draw, rank, method), 200, "skewed")
            met = rank and mean.filter(like="FDR").max() <= 0.12
            yield line({"method": method, "rank": str(rank)}, mean, error, met)


def tissues_draw(shape, spread, rng):
    n, p, q = shape
    truth = simulate.band_graph(p), simulate.band_graph(q)
    values, sets = simulate.sample(2 * n, *truth, rng=rng), np.arange(2 * n) // n
    values = np.exp(0.6 * (values / values.std() + spread * rng.normal(size=(2, p, q))[sets]))
    found = figures(MatrixGGM(values[:n], rank="rows").fit(method="auto"), truth)
    differs = MatrixGGM(values, rank="rows").compare(sets).global_pvalue < 0.05
    return {name: x for name, x in found.items() if "cover" not in name} | {"compare": differs}


def tissues():
    """Log-normal genes whose cells' means differ, ranked; and two groups with different means.

    The means have `spread` times the standard deviation of the values. `compare` is how often two
    groups that differ only in their means get a global p-value below 0.05.
    """
    for shape in ((20, 40, 40), (150, 20, 6), (40, 30, 9)):
        for spread in (0, 3, 6):
            mean, error = replicate(partial(tissues_draw, shape, spread), 300, shape, spread)
            met = mean.filter(like="FDR").max() <= 0.12 and mean["compare"] <= 0.07
            yield line({"shape": shape, "spread": spread}, mean, error, met if spread < 6 else None)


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
    run(__doc__, missing, serology, crowded, skewed, tissues)
