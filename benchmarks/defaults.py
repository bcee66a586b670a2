"""The first call: does a fit with no option hold its level? Seeded simulations.

    python benchmarks/defaults.py

Each figure is a mean ± its Monte Carlo standard error. The exit status is 1 if a target is missed.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from study import AS_GIVEN, SHARE, autoregressive, replicate, run, target

from mggmfdr import MatrixGGM, MGGMError, SeriesGGM, TensorGGM, VectorGGM, simulate

CUTS = [0.0, 0.7, 1.3, 1.9]  # of skewed ratings from 1 to 5

# Each problem changes values of unit variance, in which `time` is the axis of time.


def along(values, time, curve):
    return np.expand_dims(curve, [k for k in range(values.ndim) if k != time])


def loadings(values, rng):
    """Most of the variables on the last axis respond, each by its own amount."""
    return rng.uniform(0.5, 1.5, values.shape[-1]) * (rng.random(values.shape[-1]) < 0.7)


def heavy_tails(x, time, rng):
    return x * along(x, 0, np.sqrt(4 / rng.chisquare(4, len(x))))


def serial_dependence(x, time, rng):
    return np.tensordot(np.linalg.cholesky(np.linalg.inv(autoregressive(len(x), 0.6))), x, 1)


def unequal_scales(x, time, rng):
    return x * along(x, 0, np.exp(1.5 * rng.normal(size=len(x))))


def wild_cells(x, time, rng):
    return x + (rng.random(x.shape) < 1 / 200) * rng.normal(size=x.shape) * 15


def typing_errors(x, time, rng):
    return (x + 5) * np.where(rng.random(x.shape) < 1 / 500, 10, 1)


def log_normal(x, time, rng):
    return np.exp(x)


def ratings(x, time, rng):
    return 1.0 + np.digitize(x, CUTS)


def gaps(x, time, rng, share=0.05):
    return np.where(rng.random(x.shape) < share, np.nan, x)


def few_gaps(x, time, rng):
    return gaps(x, time, rng, 0.025)


def trend(x, time, rng):
    return x + along(x, time, np.linspace(-1.5, 1.5, x.shape[time])) * loadings(x, rng)


def seasons(x, time, rng):
    return x + along(x, time, np.sin(np.arange(x.shape[time]) * np.pi / 6)) * loadings(x, rng)


def random_walk(x, time, rng):
    return x.cumsum(axis=time)


def settling(x, time, rng):
    return x + along(x, time, 2 * np.exp(-8 * np.linspace(0, 1, x.shape[time]))) * loadings(x, rng)


def weekends(x, time, rng):
    return x + along(x, time, 1.2 * (np.arange(x.shape[time]) % 7 > 4)) * loadings(x, rng)


def stimulus(x, time, rng):
    return x + along(x, time, 1.2 * (np.arange(x.shape[time]) % 32 < 16)) * loadings(x, rng)


def personal_trends(x, time, rng):
    slopes = rng.normal(size=(len(x), 1, 1)) * loadings(x, rng)
    return x + along(x, time, np.linspace(-1, 1, x.shape[time])) * slopes


def personal_rhythms(x, time, rng):
    phases = np.arange(x.shape[time]) / 4 + rng.random((len(x), 1))
    return x + 0.7 * np.sin(2 * np.pi * phases)[:, :, None] * loadings(x, rng)


def skipped_occasions(x, time, rng):
    return np.where(rng.random((*x.shape[:2], 1)) < 0.2, np.nan, x)


def arrays(shape, rng, rho=0.45):
    """Return independent arrays with a chain on every axis, and each axis's true graph."""
    values, truth = rng.normal(size=shape), []
    for k, size in enumerate(shape[1:], 1):
        root = np.linalg.cholesky(np.linalg.inv(precision := autoregressive(size, rho)))
        values = np.moveaxis(np.tensordot(root, values, (1, k)), 0, k)
        truth.append(np.abs(np.triu(precision, 1)) > 0)
    return values, truth


def series(shape, rng):
    """Return series in which each node predicts itself, and every other one the next node."""
    count, length, size = shape
    lagged = 0.3 * np.eye(size) + 0.15 * np.diag(np.arange(size - 1) % 2 == 0, 1)
    within, between = autoregressive(size, 0.45), 2 * autoregressive(size, 0.4)
    values = simulate.sample_series(count, length, within, lagged, between, rng=rng) / 1.3
    return values, [np.triu(within, 1) != 0, lagged != 0, np.triu(between, 1) != 0]


def score(graph, truth):
    """Return the false discovery proportion and the power."""
    found, places = np.zeros_like(truth), np.ix_(graph.labels, graph.labels)
    found[places] = graph.adjacency.to_numpy()
    found = found if np.tril(truth).any() else np.triu(found)
    return (found & ~truth).sum() / max(found.sum(), 1), (found & truth).sum() / max(truth.sum(), 1)


def draw(kind, shape, problems, settings, rng):
    """Fit one sample with no option, and with each of the `settings`."""
    is_series = kind in ("series", "panel")
    values, truth = (series if is_series else arrays)(shape, rng)
    if kind == "comparison":  # the second half lacks one link of each axis's chain
        truth = [np.zeros_like(x) for x in truth]
        values[shape[0] // 2 :, ..., 0] = arrays(shape, rng)[0][shape[0] // 2 :, ..., 0]
        truth = [None, truth[1]]
        truth[1][0, 1] = True
    for problem in problems:
        values = problem(values, int(is_series), rng)

    def fit(options):
        if is_series:
            return SeriesGGM(values, time_axis=1, **options).fit(lags=1, n_jobs=1)
        if kind == "comparison":
            by = np.arange(shape[0]) >= shape[0] // 2
            return MatrixGGM(values, **options).compare(by, axes="cols", n_jobs=1)
        if kind == "dated table":
            days = pd.date_range("2020-01-01", periods=len(values))
            return VectorGGM(pd.DataFrame(values, days), **options).fit(n_jobs=1)
        model = {"table": VectorGGM, "tensor": TensorGGM}.get(kind, MatrixGGM)
        return model(values, **options).fit(n_jobs=1)

    figures = {}
    for number, options in enumerate([{}, *({**AS_GIVEN, **x} for x in settings)]):
        try:
            results = fit(options)
        except MGGMError:
            figures[f"refused {number}"] = 1
            continue
        graphs = list(results.axes.values())[
            : 2 if "ratings" in names(problems) and is_series else None
        ]
        keys = ["within", "lagged", "between"] if is_series else None
        known = [x for x in truth if x is not None]
        known = [truth[keys.index(x)] for x in results.axes] if keys else known
        for k, (fdp, power) in enumerate(map(score, graphs, known)):
            figures |= {f"fdr {number} {k}": fdp, f"power {number} {k}": power}
        figures[f"refused {number}"] = 0
        if not number:
            figures |= {f"chose {x}": x in results.choices for x in (*AS_GIVEN, "missing")}
            figures["any choice"] = bool(results.choices)
    return figures


def names(problems):
    return ", ".join(x.__name__.replace("_", " ") for x in problems) or "none"


def line(kind, shape, problems, *settings, replications=40):
    """Compare the worst network's FDR with its limit, and the power with the best setting's."""
    case = {"data": kind, "shape": " × ".join(map(str, shape)), "problems": names(problems)}
    settings = [{}, *settings]
    mean, error = replicate(partial(draw, kind, shape, problems, settings), replications, case)

    def worst(number):
        key = max(mean.filter(like=f"fdr {number} ").index, key=lambda x: mean[x] - 2 * error[x])
        return mean[key], error[key]

    limit = 0.15 if len(problems) > 2 else 0.12
    fitted = [k for k in range(len(settings) + 1) if mean[f"refused {k}"] < 0.5]
    power = {k: mean.filter(like=f"power {k} ").mean() for k in fitted}
    (fdr, se), plain = worst(0), f"{worst(1)[0]:.2f}" if 1 in fitted else "refused"
    best = max(power[k] for k in fitted if k == 0 or worst(k)[0] <= limit)
    chose = ", ".join(f"{x[6:]} {y:.0%}" for x, y in mean.filter(like="chose ").items() if y)
    met = fdr - 2 * se <= limit and power[0] >= best - 0.05
    return case | {
        "FDR": f"{fdr:.3f} ± {se:.3f}",
        "with no choice": plain,
        "power": f"{power[0]:.2f}",
        "best power": f"{best:.2f}",
        "chose": chose + (f"; refused {mean['refused 0']:.0%}" if mean["refused 0"] else ""),
        **target(met),
    }


RANK, SCALE, LATENT, DIFF = {"rank": "cols"}, {"scale": "obs"}, {"latent": "cols"}, {"diff": 1}
ONE_PROBLEM = [
    ([heavy_tails], SCALE, RANK),
    ([serial_dependence], DIFF),
    ([unequal_scales], SCALE, RANK),
    ([wild_cells], RANK),
    ([log_normal], RANK),
    ([ratings], LATENT),
    ([trend], {"trend": 1}, DIFF),
    ([seasons], {"rhythm": 12}),
    ([random_walk], DIFF),
]


def matrices():
    """Matrices with a chain on both axes.

    The FDR is that of the worst network at α = 0.1, and must be at most 0.12, or 0.15 with three
    problems. The power is the networks' mean. It must be within 0.05 of the best among some
    settings that were chosen with knowledge of the problem, as far as those hold their level.
    """
    for shape in (120, 12, 15), (30, 6, 7):
        for problems, *settings in ONE_PROBLEM:
            yield line("matrices", shape, problems, *settings)
    yield line("matrices", (400, 12, 15), [ratings], LATENT)
    yield line("matrices", (120, 12, 15), [unequal_scales, wild_cells], RANK, RANK | SCALE)
    yield line("matrices", (120, 12, 15), [trend, ratings, gaps], LATENT | {"trend": 1})
    yield line(
        "matrices", (120, 12, 15), [trend, seasons, log_normal], RANK | {"trend": 1, "rhythm": 12}
    )
    yield line("matrices", (120, 12, 15), [serial_dependence, seasons, gaps], {"rhythm": 12})


def others():
    """Tensors, a high-dimensional axis, tables, and comparisons of two halves of a sample."""
    for problems, *settings in ONE_PROBLEM:
        of_tensors = [{k: 2 if x == "cols" else x for k, x in y.items()} for y in settings]
        yield line("tensor", (60, 5, 6, 7), problems, *of_tensors, replications=24)
    for problems, *settings in [*ONE_PROBLEM[2:5], *ONE_PROBLEM[6:], ([few_gaps],)]:
        yield line("matrices", (48, 300, 5), problems, *settings, replications=12)
    yield line("table", (120, 300), [few_gaps], replications=12)
    yield line("table", (3000, 12), [typing_errors], {"rank": True})
    yield line("table", (300, 25), [heavy_tails], {"rank": True}, SCALE)
    yield line("table", (1000, 12), [log_normal, gaps], {"rank": True})
    yield line("table", (600, 10), [serial_dependence])
    yield line("table", (600, 10), [random_walk], DIFF)
    yield line("dated table", (600, 10), [trend, weekends], {"trend": 1, "rhythm": 7})
    for problems, *settings in ONE_PROBLEM[2:]:
        yield line("comparison", (160, 8, 10), problems, *settings, replications=60)


def diaries():
    """Series with one lag. The network between subjects is not scored for ratings."""
    shared, rated, ranked = {"trend": "shared"}, {"latent": "auto"}, {"rank": True}
    for shape in (100, 70, 7), (8, 70, 7):
        yield line("series", shape, [ratings], rated)
        yield line("series", shape, [log_normal], ranked)
        yield line("series", shape, [settling, ratings], shared | rated)
        yield line("series", shape, [weekends], shared)
        yield line("series", shape, [personal_trends], {"trend": 1})
        yield line("series", shape, [personal_rhythms], {"rhythm": 4})
        all_three = rated | {"trend": ["shared", 1]}
        yield line("series", shape, [settling, weekends, personal_trends, ratings], all_three)
        yield line("series", shape, [trend, ratings, skipped_occasions], shared | rated)
    yield line("series", (26, 128, 9), [stimulus], shared)
    yield line("series", (60, 100, 10), [unequal_scales], {"scale": "node"})
    yield line("series", (60, 100, 10), [wild_cells], ranked)
    yield line("series", (1, 1500, 8), [trend], {"trend": 1})
    yield line("series", (1, 1500, 8), [seasons], {"rhythm": 12})
    yield line(
        "series", (1, 1500, 8), [trend, weekends, log_normal], ranked | {"trend": 1, "rhythm": 7}
    )
    yield line("panel", (400, 4, 6), [ratings], rated)
    yield line("panel", (400, 4, 6), [log_normal], ranked)
    yield line("panel", (400, 4, 6), [settling, ratings, skipped_occasions], rated)
    yield line("panel", (400, 6, 6), [personal_trends], {"trend": 1})


def clean():
    """Normal data that have no problem. At least 95% of the samples must get no choice."""
    shapes = {
        "matrices": [(120, 12, 15), (30, 6, 7), (20, 60, 60), (48, 300, 5)],
        "tensor": [(60, 5, 6, 7)],
        "table": [(40, 8), (300, 25), (3000, 12)],
        "dated table": [(300, 10)],
        "comparison": [(160, 8, 10)],
        "series": [(100, 70, 7), (8, 70, 7), (300, 20, 10), (1, 1500, 8)],
        "panel": [(400, 3, 6), (400, 6, 6)],
    }
    for kind, shape in ((k, x) for k in shapes for x in shapes[k]):
        mean, error = replicate(partial(draw, kind, shape, [], []), 200, kind, shape)
        share = f"{1 - mean['any choice']:.3f} ± {error['any choice']:.3f}"
        case = {"data": kind, "shape": " × ".join(map(str, shape)), "no choice": share}
        yield case | target(mean["any choice"] <= 0.05)


def paper():
    """The 48 settings of the paper's main table, at α = 0.1 on each axis, 4 replications each.

    Each line pools six pairs of graphs. The FDR and power are those of the joint graph, as in the
    paper, and the default's FDR must not exceed the level α′ that the paper derives for that graph.
    """
    sizes = ["n", "p", "q"]
    settings = pd.read_csv(Path(__file__).parent / "paper" / "published.csv")
    settings = settings[[*sizes, "row_graph", "col_graph"]]
    with ProcessPoolExecutor() as executor:
        options = {"replications": max(2, round(4 * SHARE)), "executor": executor, "rng": 2016}
        table = simulate.run_study(settings, ["auto", "lasso"], progress=False, **options)
    for shape, rows in table.groupby(sizes):
        ours, lasso = (rows[rows.method == x] for x in ("auto", "lasso"))
        gains = rows.pivot_table("power", ["row_graph", "col_graph"], "method").eval("auto - lasso")
        yield {
            "n × p × q": " × ".join(map(str, shape)),
            "α′": f"{ours.alpha_prime.mean():.3f}",
            "FDR": f"{ours.fdp.mean():.3f} ± {ours.fdp.sem():.3f}",
            "Lasso's FDR": f"{lasso.fdp.mean():.3f} ± {lasso.fdp.sem():.3f}",
            "power": f"{ours.power.mean():.3f}",
            "Lasso's power": f"{lasso.power.mean():.3f}",
            "gain, by setting": f"{gains.min():+.2f} to {gains.max():+.2f}",
            **target(ours.fdp.mean() - 2 * ours.fdp.sem() <= ours.alpha_prime.mean()),
        }


if __name__ == "__main__":
    run(__doc__, matrices, others, diaries, clean, paper)
