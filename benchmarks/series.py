"""Do the graphs of series hold? Seeded simulations, and sign-flip checks on real data.

    python benchmarks/series.py           # everything
    python benchmarks/series.py designs   # one part

Each figure is a mean ± its Monte Carlo standard error. The exit status is 1 if a target is missed.
"""

from functools import partial

import numpy as np
import pandas as pd
import real
from scipy import linalg, stats
from sklearn.covariance import LedoitWolf
from statsmodels.stats.multitest import multipletests
from study import SHARE, line, replicate, run

from mggmfdr import SeriesGGM, simulate

OWN_LAG = 0.35


def chain(size, weight, step=1):
    return np.eye(size) - weight * (np.eye(size, k=step) + np.eye(size, k=-step))


def partials(precision):
    return -precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))


def truth(size):
    """Three different graphs: neighbours within, every third node over time, and two apart."""
    lagged = OWN_LAG * np.eye(size)
    sources = np.arange(0, size, 2)
    lagged[sources, (sources + 3) % size] = 0.15 * (-1) ** (sources // 2)
    return chain(size, 0.3), lagged, chain(size, 0.35, 2)


def lagged_partials(within, lagged):
    noise = np.linalg.inv(within)
    past = np.linalg.inv(linalg.solve_discrete_lyapunov(lagged.T, noise))
    return lagged / np.sqrt(np.outer(np.diag(past), np.diag(noise)) + lagged**2)


def draw_series(shape, kind, rng):
    """Return the subjects' series, and each graph's true partial correlations."""
    n, size, length = shape
    within, lagged, between = truth(size)
    steps = np.broadcast_to(lagged, (n, size, size))
    if kind == "own B":
        steps = steps + 0.08 * rng.normal(size=steps.shape)
    data = rng.normal(size=(n, length + 20, size)) @ np.linalg.cholesky(np.linalg.inv(within)).T
    levels = rng.multivariate_normal(np.zeros(size), np.linalg.inv(between), (n, 1))
    if kind == "heavy tails":  # Student's law on 5 degrees of freedom
        data /= np.sqrt(rng.chisquare(5, (n, length + 20, 1)) / 3)
        levels /= np.sqrt(rng.chisquare(5, (n, 1, 1)) / 3)
    for time in range(1, length + 20):
        data[:, time] += np.einsum("si,sij->sj", data[:, time - 1], steps)
    data = data[:, 20:] + levels
    if kind == "unequal lengths":
        data = [each[: rng.integers(6, length + 1)] for each in data]
    graphs = partials(within), lagged_partials(within, lagged), partials(between)
    return data, dict(zip(("within", "lagged", "between"), graphs, strict=True))


def scores(key, graph, true, cover=True):
    table = graph.edges(all=True).merge(graph.conf_int())
    value = true[table.source, table.target]
    found = {f"FDR {key}": (table.reject & (value == 0)).sum() / max(table.reject.sum(), 1)}
    if value.any():
        found[f"power {key}"] = table.reject[value != 0].mean()
    if cover:
        found[f"cover {key}"] = ((table.lower <= value) & (value <= table.upper)).mean()
    return found


def design_draw(shape, kind, skipped, rng):
    data, true = draw_series(shape, kind, rng)
    for each in data:
        each[rng.random(len(each)) < skipped] = np.nan
    results, found = SeriesGGM(data, time_axis=-2).fit(lags=1, n_jobs=1), {}
    for key, graph in results.axes.items():
        found |= scores(key, graph, true[key])
    found["mean B_ii"] = np.diag(results.lagged.coefficient).mean()
    return found | {"noted": any(note.code == "short-series" for note in results.notes)}


def designs():
    """Subjects × nodes × occasions with lags=1, at alpha = 0.1. Each node's own lag is 0.35.

    The three true graphs differ from each other. Under "own B" each subject's coefficients have
    noise of standard deviation 0.08, and coverage is judged against their mean. `noted` is how
    often the note on short series appears.
    """
    for shape, kind, skipped, count in [
        ((80, 10, 56), "", 0.1, 300),
        ((1000, 8, 10), "", 0, 200),
        ((80, 10, 56), "own B", 0, 300),
        ((80, 10, 56), "unequal lengths", 0.1, 300),
        ((80, 10, 56), "heavy tails", 0.1, 300),
        ((1, 10, 500), "", 0.1, 300),
        ((3, 10, 200), "", 0.1, 300),
        ((1000, 8, 5), "", 0, 100),
    ]:
        case = {"shape": " × ".join(map(str, shape)), "design": kind, "skipped": skipped}
        mean, error = replicate(partial(design_draw, shape, kind, skipped), count, case)
        unbiased = kind == "own B" or abs(mean["mean B_ii"] - OWN_LAG) <= 0.02
        met = mean.filter(like="FDR").max() <= 0.12 and unbiased
        yield line(case, mean, error, met or mean["noted"] >= 0.9)


def usual_draw(rng):
    size = 40
    precision = chain(size, 0.45)
    data = simulate.sample_series(100, 120, precision, 0.5 * np.eye(size), rng=rng)
    data = stats.zscore(data, axis=1)
    pairs = np.triu_indices(size, 1)
    own = [np.arctanh(partials(LedoitWolf().fit(each).precision_)[pairs]) for each in data]
    reject = multipletests(stats.ttest_1samp(own, 0).pvalue, 0.1, "fdr_bh")[0]
    ours = scores("SeriesGGM", SeriesGGM(data).fit(n_jobs=1).within, partials(precision), False)
    null = precision[pairs] == 0
    return ours | {"FDR t-test": null[reject].mean(), "power t-test": reject[~null].mean()}


def usual():
    """Ours beside a t-test on each subject's Ledoit–Wolf partial correlations: 100 × 40 × 120."""
    mean, error = replicate(usual_draw, 50, "usual")
    yield line({"graph": "chain"}, mean, error, mean["FDR SeriesGGM"] <= 0.12)


def planted():
    """Rejections in a sign-flip check on real data, as multiples of the level."""
    cases = []
    if (diaries := real.diaries()) is not None:
        keys = {"subject": "person", "time": ["day", "beep"], "series": "day"}
        cases.append(("diaries", SeriesGGM.from_long(diaries, **keys), 1, 300))
    if (scans := real.scans()) is not None:
        cases.append(("scans", SeriesGGM(scans, scale="node"), 0, 100))
        cases.append(("scans", SeriesGGM(scans, scale="node"), 1, 20))
    for name, model, lags, count in cases:
        count = max(2, round(count * SHARE))
        table = model.check_calibration(lags=lags, replications=count, rng=0).table
        for graph, own in table.groupby("axis", sort=False):
            own = own.set_index("level").loc[[0.05, 0.001]].rename("rate/{}".format)
            met = (own["lower"] <= pd.Series([1.2, 2], own.index)).all()
            yield line({"data": name, "lags": lags, "graph": graph}, own.ratio, own.ratio_se, met)


if __name__ == "__main__":
    run(__doc__, designs, usual, planted)
