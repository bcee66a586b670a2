"""Do the notes appear when a fit overstates its evidence, and only then? Seeded simulations.

    EEG_NPZ=... CLIMATE_CSV=... python benchmarks/notes.py

Each figure is a mean ± its Monte Carlo standard error. The exit status is 1 if a target is missed.
"""

from functools import partial

import auto
import numpy as np
import real
from study import autoregressive, line, replicate, run

from mggmfdr import MatrixGGM, simulate

FITS = {
    "lasso": {"method": "lasso"},
    "lasso, robust": {"method": "lasso", "cov_type": "robust"},
    "mle": {"method": "mle"},
    "mle, robust": {"method": "mle", "cov_type": "robust"},
    "auto": {"method": "auto"},
}


def noted(results):
    text = " ".join(results.notes)
    return {"own variances": "pairs vary more" in text, "few samples": "too few samples" in text}


def real_data():
    """The note on the pairs' own variances, on real data."""
    sets = {}
    if eeg := real.eeg():
        sets["EEG"] = eeg[0]
    if climate := real.climate():
        sets["climate"] = climate[0]
        sets["climate, differenced"] = np.diff(climate[0], axis=0)
        sets["climate less monthly means"] = real.anomalies(*climate)
    for name, values in sets.items():
        for fit in ("lasso", "mle, robust"):
            found = noted(MatrixGGM(values).fit(**FITS[fit]))["own variances"]
            yield {"data": name, "fit": fit, "noted": found, "target": "met" if found else "MISSED"}


def draw(make, shape, graphs, fit, rng):
    n, p, q = shape
    rows = autoregressive(p, 0.5) if graphs[0] == "AR" else auto.GRAPHS[graphs[0]](p, rng)
    truth = rows, auto.GRAPHS[graphs[1]](q, rng)
    results = MatrixGGM(make(n, truth, rng)).fit(**FITS[fit])
    found = {"FDR cols": simulate.score(results, *truth).cols.fdp}
    if fit == "auto":
        return found | {"noted": bool(results.notes), "blocks": results.block_length is not None}
    return found | {"noted": any(noted(results).values())}


def case_line(make, shape, graphs, fit, replications, target):
    case = {"sample": make.__name__.replace("_", " "), "n × p × q": " × ".join(map(str, shape))}
    case |= {"graphs": " × ".join(graphs), "fit": fit}
    mean, error = replicate(partial(draw, make, shape, graphs, fit), replications, case)
    return line(case, mean, error, target(mean["noted"]))


def failing():
    """Where a fit does not hold its level: the share of samples with either note.

    The two notes are that pairs vary more than the tests assume, and that there are too few
    samples.
    """
    for make, shape, graphs, fit, replications in [
        (auto.gaussian, (50, 1, 200), ("band", "band"), "lasso", 40),
        (auto.gaussian, (40, 9, 1000), ("band", "band"), "lasso", 10),
        (auto.own_covariances, (50, 40, 30), ("AR", "hub"), "mle, robust", 100),
    ]:
        yield case_line(make, shape, graphs, fit, replications, lambda share: share >= 0.9)


def holding():
    """Where a fit holds its level: the share with either note, or under "auto" with any note."""
    plain, robust = ("lasso", "mle", "auto"), ("lasso, robust", "mle, robust", "auto")
    for make, shape, graphs, fits in [
        (auto.gaussian, (20, 100, 100), ("hub", "band"), plain),
        (auto.gaussian, (50, 40, 30), ("AR", "random"), plain),
        (auto.gaussian, (200, 1, 10), ("AR", "band"), plain),
        (auto.gaussian, (1000, 5, 5), ("AR", "hub"), plain),
        (auto.gaussian, (20, 11, 3), ("AR", "hub"), plain[1:]),
        (auto.gaussian, (6, 30, 30), ("AR", "hub"), ("mle",)),
        (auto.heavy_tails, (50, 40, 30), ("AR", "random"), robust),
        (auto.differenced, (50, 40, 30), ("AR", "random"), robust),
        (auto.serial, (200, 10, 30), ("AR", "random"), robust),
    ]:
        for fit in fits:
            yield case_line(make, shape, graphs, fit, 200, lambda share: share <= 0.05)


def shifted(cause, n, truth, rng):
    """Each column's mean moves with the cause, by about one and a half standard deviations."""
    values = auto.gaussian(n, truth, rng)
    causes = {
        "two sets": rng.permutation(n) % 2,
        "three sets": rng.permutation(n) % 3,
        "trend": np.arange(n) / n,
    }
    effects = rng.normal(1.5, 0.5, values.shape[2]) * values.std(axis=(0, 1))
    return values + np.multiply.outer(causes[cause], effects)[:, None]


def means_draw(make, shape, rng):
    truth = autoregressive(shape[1], 0.5), simulate.hub_graph(shape[2])
    results = MatrixGGM(make(shape[0], truth, rng)).fit(method="mle")
    found = {"noted": any(note.code in ("clusters", "unsuited") for note in results.notes)}
    return found | {"FDR cols": simulate.score(results, *truth).cols.fdp}


def means():
    """The notes on subgroups and on data that are unsuited to the mle.

    In the first three kinds of sample, each column's mean moves by about one and a half standard
    deviations. The others have no such shift, but only the Gaussian one suits the mle.
    """
    shifts = {cause: partial(shifted, cause) for cause in ("two sets", "three sets", "trend")}
    plain = {
        x.__name__: x for x in (auto.gaussian, auto.heavy_tails, auto.serial, auto.differenced)
    }
    for name, make in (shifts | plain).items():
        for shape in [(20, 12, 12), (60, 12, 12), (200, 1, 12)]:
            case = {"sample": name.replace("_", " "), "n × p × q": " × ".join(map(str, shape))}
            mean, error = replicate(partial(means_draw, make, shape), 300, case)
            yield line(case, mean, error, None)


def samples_draw(n, p, q, rng):
    found = [draw(auto.gaussian, (n, p, q), ("band", each), "lasso", rng) for each in auto.GRAPHS]
    return {name: np.mean([each[name] for each in found]) for name in found[0]}


def samples():
    """The Lasso's FDR by samples and nodes, over three kinds of graph; * marks the note."""
    for n, p in [(51, 1), (101, 1), (21, 10), (41, 10), (21, 40), (41, 40)]:
        cells = {"samples": (n - 1) * p, "n × p": f"{n} × {p}"}
        for q, replications in {20: 60, 50: 20, 100: 10, 200: 6, 400: 4}.items():
            mean, error = replicate(partial(samples_draw, n, p, q), replications, n, p, q)
            mark = "*" * bool(mean["noted"] > 0.5)
            cells[f"q = {q}"] = f"{mean['FDR cols']:.2f} ± {error['FDR cols']:.2f}{mark}"
        yield cells | {"target": "none"}


if __name__ == "__main__":
    run(__doc__, real_data, failing, holding, means, samples)
