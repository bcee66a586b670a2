"""Do the graphs of ratings, yes/no items and values with a floor hold? Seeded simulations.

    python benchmarks/latent.py          # everything
    python benchmarks/latent.py tables   # one part

Each figure is a mean ± its Monte Carlo standard error, at alpha = 0.1. An edge is false if the
latent graph lacks it. The exit status is 1 if a target is missed.
"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import real
from common import in_r
from scipy import stats
from series import lagged_partials, partials, truth
from study import AS_GIVEN, autoregressive, generator, line, replicate, run, summarise, target

from mggmfdr import MatrixGGM, MGGMError, SeriesGGM, VectorGGM, simulate

# Each category's share, and the correlation of neighbours in a chain.
SCALES = {
    "five points": ([0.1, 0.2, 0.4, 0.2, 0.1], 0.6),
    "four points, 70% lowest": ([0.7, 0.15, 0.1, 0.05], 0.6),
    "yes/no, 20% yes": ([0.8, 0.2], 0.6),
    "40% under a limit": (None, 0.9),
}
SIZES = 250, 1000, 5000


def coarsened(latent, scale):
    """Read standard normal values, whose last axis holds the variables, on a coarse scale."""
    if scale == "mixed":
        kinds = [*SCALES, "continuous"]
        nodes = np.moveaxis(latent, -1, 0)
        return np.stack([coarsened(x, kinds[k % len(kinds)]) for k, x in enumerate(nodes)], -1)
    if scale == "continuous":
        return latent
    if scale == "40% under a limit":
        return np.exp(np.maximum(latent, stats.norm.ppf(0.4)))
    shares = SCALES[scale][0] if scale in SCALES else scale
    return np.searchsorted(stats.norm.ppf(np.cumsum(shares)[:-1]), latent).astype(float)


def standardised(precision):
    spread = np.sqrt(np.diag(np.linalg.inv(precision)))
    return precision * np.outer(spread, spread)


def graph_of(kind, scale, rng, size=20):
    if kind == "chain":
        return autoregressive(size, SCALES.get(scale, (None, 0.6))[1])
    if kind == "hub":  # two hubs, each correlated 0.6 with nine nodes
        loadings = np.eye(size) * 0.8
        for hub in range(0, size, 10):
            loadings[hub, hub : hub + 10], loadings[hub, hub] = 0.6, 1
        return np.linalg.inv(loadings.T @ loadings).round(12)
    upper = np.triu(rng.random((size, size)) < 0.12, 1) * rng.choice([-1.0, 1.0], (size, size))
    links = upper + upper.T
    return standardised(links + (0.3 - np.linalg.eigvalsh(links)[0]) * np.eye(size))


def normal(n, precision, rng):
    return simulate.sample(n, np.eye(1), precision, rng=rng)[:, 0]


def outcome(adjacency, true, name=""):
    found, real_edges = np.asarray(adjacency), np.abs(true) > 1e-9
    links = real_edges & ~np.eye(len(true), dtype=bool)  # power ignores a node's own lag
    return {
        f"{name}FDR": (found & ~real_edges).sum() / max(found.sum(), 1),
        f"{name}power": found[links].mean(),
    }


def beside_plain(fits, key, true):
    plain, latent = (fit.axes[key] for fit in fits)
    figures = outcome(plain.adjacency, true, "plain ") | outcome(latent.adjacency, true)
    lost = figures["plain power"] - figures["power"]
    return figures | {"power lost": lost, "weight": latent.latent_weight}


def judged(case, mean, error, limit):
    """FDR within its limit, and no power lost where the plain fit holds."""
    plain = mean["plain FDR"]
    missed = {
        "FDR": mean["FDR"] - 2 * error["FDR"] > limit,
        "power": plain <= 0.1 and mean["power lost"] - 2 * error["power lost"] > 0.03,
    }
    cells = line(case, mean.drop("power lost"), error, not any(missed.values()))
    return cells | {"missed": ", ".join(name for name, miss in missed.items() if miss)}


def one_table(n, kind, scale, extra, rng):
    precision, options = (
        graph_of(kind, scale, rng),
        {"rank": scale in ("40% under a limit", "mixed")},
    )
    latent = normal(n, precision, rng)
    if extra == "covariates":
        exog = pd.DataFrame({"age": rng.normal(size=n), "site": rng.choice(list("abc"), n)})
        effect = 0.5 * exog["age"] + exog["site"].map({"a": -0.4, "b": 0, "c": 0.4})
        latent += np.outer(effect, rng.uniform(0.5, 1.2, len(precision)))
        options["exog"] = exog
    if extra == "t, 5 df":
        latent = stats.norm.ppf(stats.t.cdf(latent / np.sqrt(rng.chisquare(5, (n, 1)) / 5), 5))
    if extra == "skewed":  # the same regressions on the earlier nodes, with exponential errors
        errors = rng.exponential(size=latent.shape) - 1
        latent = errors @ np.linalg.cholesky(np.linalg.inv(precision)).T
        latent = stats.norm.ppf(stats.rankdata(latent, axis=0) / (n + 1))
    values = coarsened(latent, scale)
    if extra == "5% missing":
        values[rng.random(values.shape) < 0.05], options["missing"] = np.nan, "em"
    if extra == "missing at random":  # those high on one item skip a third of the next
        high = values[:, ::2] > np.median(values[:, ::2], axis=0)
        values[:, 1::2][high & (rng.random(high.shape) < 1 / 3)] = np.nan
        options["missing"] = "em"
    fits = [
        VectorGGM(values, **AS_GIVEN | options | {"latent": x}).fit(n_jobs=1)
        for x in (False, "auto")
    ]
    return beside_plain(fits, "graph", precision)


def table_lines(cases, replications, has_target=True):
    for n, kind, scale, extra in cases:
        case = {"people": n, "graph": kind, "scale": scale, "with": extra}
        draw = partial(one_table, n, kind, scale, extra)
        mean, error = replicate(draw, replications, "latent", *case.values())
        cells = judged(case, mean, error, 0.12)
        yield cells if has_target else cells | target(None) | {"missed": ""}


def tables():
    """20 variables. Values under a limit are ranked for the plain fit. FDR must be at most 0.12.

    Where the plain fit's FDR is at most 0.1, the latent fit may lose 0.03 of power.
    """
    cases = product(["chain", "hub", "random"], [*SCALES, "mixed"], SIZES)
    yield from table_lines(((n, kind, scale, "") for kind, scale, n in cases), 60)


def adjusted():
    """The same graphs and targets, with missing values or with two covariates."""
    cases = product(["5% missing", "covariates"], ["chain", "hub"], SIZES)
    yield from table_lines(((n, kind, "mixed", extra) for extra, kind, n in cases), 40)


def misfit():
    """Outside the model: latent variables that are not normal, informative gaps, and rare items."""
    extras = "t, 5 df", "skewed", "missing at random"
    cases = product(extras, ["five points", "yes/no, 20% yes"], SIZES[1:])
    yield from table_lines(((n, "chain", scale, extra) for extra, scale, n in cases), 40, False)
    yield from table_lines(((n, "chain", (0.96, 0.04), "") for n in (500, 1000, 5000)), 40, False)


def one_cover(kind, scale, rng):
    precision = graph_of(kind, scale, rng)
    model = VectorGGM(coarsened(normal(5000, precision, rng), scale))
    table = model.fit(latent_weight=1, n_jobs=1).graph.conf_int()
    true = partials(precision)[table.source, table.target]
    covered = (table.lower <= true) & (true <= table.upper)
    return {
        "cover of edges": covered[true != 0].mean(),
        "cover of the rest": covered[true == 0].mean(),
    }


def intervals():
    """The cover of 95% intervals, with 5,000 people and the weight 1. It must be at least 0.93."""
    for kind, scale in product(["chain", "hub"], [*SCALES, "mixed"]):
        mean, error = replicate(partial(one_cover, kind, scale), 60, "cover", kind, scale)
        yield line({"graph": kind, "scale": scale}, mean, error, mean.min() >= 0.93)


def one_matrix(shape, scale, rho, rng):
    n, p, q = shape
    true = {"rows": autoregressive(p, rho), "cols": graph_of("chain", scale, rng, q)}
    values = coarsened(
        simulate.sample(n, *true.values(), rng=rng) + rng.normal(0, 0.3, (p, q)), scale
    )
    rank = "cols" if scale == "40% under a limit" else None
    models = (MatrixGGM(values, **AS_GIVEN | {"latent": x, "rank": rank}) for x in (False, "cols"))
    fits = [model.fit(method="auto", block_length=1, n_jobs=1) for model in models]
    return {
        (key, name): x for key in true for name, x in beside_plain(fits, key, true[key]).items()
    }


def by_graph(case, draw):
    mean, error = (
        x.set_axis(pd.MultiIndex.from_tuples(x.index)) for x in replicate(draw, 40, *case.values())
    )
    for key in mean.index.unique(0):
        yield judged(case | {"graph": key}, mean[key], error[key], 0.15)


def matrices():
    """Chains on both axes; the rows' neighbours correlate as given. FDR must be at most 0.15."""
    shapes = ((30, 10, 16), 0.4), ((500, 10, 16), 0.4), ((100, 30, 16), 0.7)
    for scale, (shape, rho) in product(SCALES, shapes):
        case = {"shape": shape, "rows": rho, "scale": scale}
        yield from by_graph(case, partial(one_matrix, shape, scale, rho))


def panel_graphs(values, **options):
    try:
        return SeriesGGM(values, time_axis=1, **options).fit(lags=1, n_jobs=1).axes
    except MGGMError as error:
        if "stable solution" not in str(error):
            raise
        return {}


def one_panel(shape, scale, rng):
    (n, waves, skipped), (_, lagged, between) = shape, truth(8)
    within = autoregressive(8, SCALES[scale][1])
    latent = simulate.sample_series(n, waves, within, lagged, rng=rng)
    levels = simulate.sample_series(n, 1, standardised(between), rng=rng)
    latent = 0.8 * latent / latent.std(axis=(0, 1)) + 0.6 * levels + rng.normal(0, 0.15, (waves, 8))
    values, options = coarsened(latent, scale), {"rank": scale == "40% under a limit"}
    values[rng.random((n, waves)) < skipped] = np.nan
    plain, ours = (panel_graphs(values, latent=x, **options) for x in (False, True))
    figures = {}
    for key, true in ("within", partials(within)), ("lagged", lagged_partials(within, lagged)):
        scores = {"plain no graph": key not in plain, "no graph": key not in ours}
        if key in plain:
            scores |= outcome(plain[key].adjacency, true, "plain ")
        if key in ours:
            scores |= outcome(ours[key].adjacency, true) | {"weight": ours[key].latent_weight}
        scores["power lost"] = scores.get("plain power", np.nan) - scores.get("power", np.nan)
        figures |= {(key, name): x for name, x in scores.items()}
    return figures


def panels():
    """Eight nodes in series too short for thresholds of their own. FDR must be at most 0.15.

    The subjects' normal levels hold a third of the variance, and each wave has a mean of its own.
    `no graph` is how often a fit had no stable solution, or found the first wave unlike the others
    and left out the lags. Each fit's other figures are of its remaining samples.
    """
    shapes = (150, 5, 0), (600, 3, 0), (2000, 4, 0)
    for scale, shape in product(SCALES, shapes):
        case = {"subjects, waves, skipped": shape, "scale": scale}
        yield from by_graph(case, partial(one_panel, shape, scale))


def one_comparison(n, shares, rng):
    latent = normal(2 * n, autoregressive(12, 0.6), rng)
    latent[:n] -= 1  # the healthy, who mostly sit at the floor
    values, by, figures = coarsened(latent, shares), np.arange(2 * n) // n, {}
    for name, option in ("plain ", False), ("", "auto"):
        graph = VectorGGM(values, latent=option).compare(by, n_jobs=1).graph
        figures[f"{name}pairs"] = (graph.edges(all=True).pvalue < 0.05).mean()
        figures[f"{name}total"] = graph.total_influence().pvalue.item() < 0.05
    return figures | {"any edge": graph.n_edges > 0, "weight": graph._estimates[0].latent_weight}


def floors():
    """Two groups with one latent graph, whose means lie a standard deviation apart.

    Pairs, and the total influence, may differ at 0.05 in at most 0.065 of the tests.
    """
    scales = {"four points": (0.35, 0.3, 0.2, 0.15), "yes/no": (0.5, 0.5)}
    for (scale, shares), n in product(scales.items(), SIZES[::2]):
        mean, error = replicate(partial(one_comparison, n, shares), 400, "floors", scale, n)
        met = all(mean[x] - 2 * error[x] <= 0.065 for x in ("pairs", "total"))
        yield line({"people in each": n, "scale": scale}, mean, error, met)


def latent_correlations(model):
    """Recover the latent correlation matrix from the partial correlations at the weight 1."""
    rho = model.fit(latent_weight=1).graph.partial_correlation.to_numpy()
    return -partials(np.linalg.inv(2 * np.eye(len(rho)) - rho))


def polychoric():
    """The largest difference from lavaan's lavCor, on real items. It must be at most 0.02."""
    survey = real.survey()
    for name, items in {"PTSD": real.ptsd(), "depression": survey and survey[0]}.items():
        for missing in () if items is None else ("drop", "em"):
            values = (items.dropna() if missing == "drop" else items.dropna(how="all")).to_numpy(
                float
            )
            if (theirs := in_r("polychoric", values)) is not None:
                ours = latent_correlations(VectorGGM(values, missing="em"))
                gap = np.abs(ours.ravel() - theirs).max()
                yield {"data": name, "missing": missing, "difference": f"{gap:.4f}"} | target(
                    gap <= 0.02
                )


def peers():
    """Qgraph's EBICglasso on polychoric correlations, at its defaults and with its threshold."""
    for scale, n in product(list(SCALES)[:3], SIZES):
        precision, figures = graph_of("chain", scale, None), []
        for rng in generator("peers", scale, n).spawn(10):
            values = coarsened(normal(n, precision, rng), scale)
            if (graphs := in_r("EBICglasso", values)) is None:
                return
            found = outcome(VectorGGM(values).fit().graph.adjacency, precision)
            for name, weights in zip(
                ("EBICglasso ", "threshold "), graphs.reshape(2, 20, 20), strict=True
            ):
                found |= outcome(weights != 0, precision, name)
            figures.append(found)
        yield line({"people": n, "scale": scale}, *summarise(figures))


if __name__ == "__main__":
    simulations = tables, adjusted, intervals, misfit, matrices, panels, floors
    run(__doc__, *simulations, polychoric, peers)
