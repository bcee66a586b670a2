"""Do short panels, trends, rhythms and runs hold? Seeded simulations.

    python benchmarks/panels.py         # everything
    python benchmarks/panels.py waves   # one part

Each figure is a mean ± its Monte Carlo standard error, at alpha = 0.1. The exit status is 1 if a
target is missed.
"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import linalg
from series import OWN_LAG, lagged_partials, partials, scores, truth
from study import AS_GIVEN, generator, line, replicate, run

from mggmfdr import MGGMError, SeriesGGM, simulate

# Waves, the share that is skipped, and the spread of the personal trends over the study.
DESIGNS = (3, 0, 0), (4, 0.1, 0), (5, 0, 0), (8, 0, 1.5)


def true_graphs(size, own_lag):
    within, lagged, between = truth(size)
    lagged = lagged + (own_lag - OWN_LAG) * np.eye(size)
    graphs = partials(within), lagged_partials(within, lagged), partials(between)
    return (within, lagged, between), dict(
        zip(("within", "lagged", "between"), graphs, strict=True)
    )


def loadings(n, size, rng):
    """Each subject's share of some change, which is correlated 0.5 between the nodes."""
    return (rng.normal(size=(n, 1, 1)) + rng.normal(size=(n, 1, size))) / np.sqrt(2)


def one_panel(n, design, own_lag, start, rng):
    (waves, skipped, drift), ((within, lagged, between), true) = design, true_graphs(6, own_lag)
    values = simulate.sample_series(n, waves, within, lagged, rng=rng)
    levels = simulate.sample_series(n, 1, between, rng=rng) * 1.5
    first = {
        "half the spread": -0.5 * values[:, 0],
        "a shared shift": np.ones((n, 6)),
        "further from the mean": 0.3 * levels[:, 0],
    }.get(start, np.zeros((n, 6)))
    values += np.stack([first @ np.linalg.matrix_power(lagged, k) for k in range(waves)], axis=1)
    values += levels + rng.normal(0, 0.3, (waves, 6))
    values += drift * loadings(n, 6, rng) * np.linspace(-0.5, 0.5, waves)[:, None]
    values[rng.random((n, waves)) < skipped] = np.nan
    if start == "dropout":  # a fifth of those left leave after each wave
        values[np.arange(waves) >= rng.geometric(0.2, (n, 1))] = np.nan
    try:
        results = SeriesGGM(values, time_axis=1, trend=int(drift > 0)).fit(lags=1, n_jobs=1)
    except MGGMError as error:
        if error.code != "no-stable-solution":
            raise
        return {"no solution": 1}
    if "lagged" not in results.axes:
        return {"no lags": 1}
    if results.lagged.method != "short-panel":
        return {"no solution": 1}
    figures = {
        "no solution": 0,
        "no lags": 0,
        "own lag": np.diag(results.lagged.coefficient).mean(),
    }
    for key, graph in results.axes.items():
        figures |= scores(key, graph, true[key])
    return figures


def panel_line(n, design, own_lag, start, count):
    case = dict(zip(("waves", "skipped", "trends"), design, strict=True))
    case = {"people": n, **case, "true lag": own_lag} | ({"with": start} if start else {})
    mean, error = replicate(partial(one_panel, n, design, own_lag, start), count, *case.values())
    fdr = (mean - 2 * error).filter(like="FDR").max()
    met = fdr <= 0.12 and abs(mean.get("own lag", np.nan) - own_lag) <= 0.02
    return line(case, mean, error, met if start in ("", "dropout") else None)


def waves():
    """Six nodes. FDR must be at most 0.12, and the mean own lag within 0.02 of the truth.

    Every wave has a mean of its own. Personal trends are fitted with trend=1. `no solution` is how
    often the equations had no stable one; the other figures are of the remaining samples.
    """
    for design, own_lag, n in product(DESIGNS, (0.3, 0.6), (150, 2000)):
        yield panel_line(n, design, own_lag, "", 200)


def first_wave():
    """Dropout, and first waves that are not stationary. The difference dies away by the lags."""
    starts = "dropout", "a shared shift", "half the spread", "further from the mean"
    for start, design in product(starts, DESIGNS[0:3:2]):
        yield panel_line(600, design, 0.4, start, 100)


def disturbed_diary(shape, kind, size, own_lag, rng):
    """Return a table of ten nodes with four beeps a day, in two sessions; and the true graphs."""
    (n, length), (model, true) = shape, true_graphs(10, own_lag)
    values, time = simulate.sample_series(n, length, *model, rng=rng), np.arange(length)[:, None]
    ramp, wave = time / (length - 1) - 0.5, np.cos(np.pi * time / 2 + 0.5)
    shared = rng.choice([-1, 1], 10) * (np.arange(10) % 3 > 0)
    values += (
        size
        * {
            "shared trend": shared * ramp,
            "personal trends": loadings(n, 10, rng) * ramp,
            "shared rhythm": shared * wave / 3,
            "personal rhythms": loadings(n, 10, rng) * wave / 3,
            "shifted runs": loadings(n, 10, rng) * (time >= length // 2) / 2,
        }[kind]
    )
    table = pd.DataFrame(values.reshape(-1, 10)).assign(person=np.arange(n).repeat(length))
    occasion = np.tile(np.arange(length), n)
    if kind == "shifted runs":
        keys = {"time": "scan", "series": "session"}
        table = table.assign(session=occasion >= length // 2, scan=occasion % (length // 2))
    else:
        keys = {"time": ["day", "beep"], "series": "day"}
        table = table.assign(day=occasion // 4, beep=occasion % 4)
    return table, keys | {"subject": "person", "value": list(range(10))}, true


def worst_fdr(results, true):
    return {
        key: scores(key, results.axes[key], true[key], False)[f"FDR {key}"]
        for key in ("within", "lagged")
        if key in results.axes
    }


def one_diary(shape, kind, size, own_lag, rng):
    table, options, true = disturbed_diary(shape, kind, size, own_lag, rng)
    plain, results = (
        SeriesGGM.from_long(table, **options, **x).fit(lags=1, n_jobs=1) for x in (AS_GIVEN, {})
    )
    figures = {f"plain {key}": x for key, x in worst_fdr(plain, true).items()}
    figures["choice"] = bool(results.choices)
    return figures | {f"FDR {key}": x for key, x in worst_fdr(results, true).items()}


def courses():
    """Ten nodes, with courses in time from weak to strong. The default's FDR must be at most 0.12.

    `size` is about the change from first to last, in standard deviations. `plain` is the FDR with
    no choice allowed.
    """
    kinds = "shared trend", "personal trends", "shared rhythm", "personal rhythms", "shifted runs"
    for shape, kind, size, own_lag in product([(80, 56)], kinds, (0.5, 1, 2), [0.35]):
        case = {"people, occasions": shape, "with": kind, "size": size, "own lag": own_lag}
        mean, error = replicate(partial(one_diary, shape, kind, size, own_lag), 60, *case.values())
        least = mean - 2 * error
        met = least.filter(like="FDR").max() <= 0.12
        yield line(case, mean, error, met)


def own_coefficients(count, rng):
    return truth(10)[1] + 0.08 * rng.normal(size=(count, 10, 10))


def pooled_graphs():
    """The regression on the past in all subjects together, each with their own covariance."""
    noise, steps = np.linalg.inv(truth(10)[0]), own_coefficients(40_000, generator("pooled"))
    past = np.array([linalg.solve_discrete_lyapunov(step.T, noise) for step in steps])
    lagged = np.linalg.solve(past.mean(axis=0), (past @ steps).mean(axis=0))
    residuals = past.mean(axis=0) - lagged.T @ past.mean(axis=0) @ lagged
    scales = np.outer(np.diag(np.linalg.inv(past.mean(axis=0))), np.diag(residuals))
    return {
        "within": partials(np.linalg.inv(residuals)),
        "lagged": lagged / np.sqrt(scales + lagged**2),
    }


def one_population(targets, rng):
    steps = own_coefficients(80, rng)
    series = [simulate.sample_series(1, 56, truth(10)[0], step, rng=rng)[0] for step in steps]
    results = SeriesGGM(series).fit(lags=1, n_jobs=1)
    return {
        f"{key}, of the {name}": scores(key, results.axes[key], true[key])[f"cover {key}"]
        for name, true in targets.items()
        for key in ("within", "lagged")
    }


def averages():
    """Which average the intervals cover, if each subject's coefficients have noise of 0.08.

    The pooled graph must be covered at least 0.93 of the time.
    """
    targets = {"mean": true_graphs(10, OWN_LAG)[1], "pooled": pooled_graphs()}
    mean, error = replicate(partial(one_population, targets), 200, "averages")
    yield line({"shape": "80 × 10 × 56"}, mean, error, mean.filter(like="pooled").min() >= 0.93)


if __name__ == "__main__":
    run(__doc__, waves, first_wave, courses, averages)
