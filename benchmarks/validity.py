"""Where does the paper's method hold? Seeded simulations of it, and of the mle's own test.

    python benchmarks/validity.py            # everything
    python benchmarks/validity.py robust     # one part

Each figure is a mean ± its Monte Carlo standard error. The exit status is 1 if a target is missed.
"""

import itertools
from functools import partial

import numpy as np
from auto import GRAPHS
from scipy import signal
from study import autoregressive, line, replicate, run

from mggmfdr import MatrixGGM, simulate


def dense(size, rng):
    """A precision matrix with no zero, and eigenvalues over four orders of magnitude."""
    basis = np.linalg.qr(rng.standard_normal((size, size)))[0]
    return (basis * np.geomspace(0.01, 100, size)) @ basis.T


def mle_draw(n, p, q, rng):
    """Columns are a weak hub graph; the rows' covariance is arbitrary."""
    truth = simulate.hub_graph(q, f=2)
    cols = (
        MatrixGGM(simulate.sample(n, dense(p, rng), truth, rng=rng))
        .fit(method="mle", tol=1e-3)
        .cols
    )
    pairs, interval = cols.edges(all=True), cols.conf_int()
    rho = (-truth / np.sqrt(np.outer(np.diag(truth), np.diag(truth))))[pairs.source, pairs.target]
    null = rho == 0
    return {
        "rate/0.05": (pairs.pvalue[null] <= 0.05).mean() / 0.05,
        "rate/0.01": (pairs.pvalue[null] <= 0.01).mean() / 0.01,
        "FDR": pairs.reject[null].sum() / max(cols.n_edges, 1),
        "coverage": ((interval.lower <= rho) & (rho <= interval.upper))[~null].mean(),
    }


def mle():
    """Level of the mle test, column graph, alpha = 0.1.

    The columns are a hub graph at f = 2. The rows' covariance is dense, with eigenvalues over four
    orders of magnitude.
    """
    shapes = [(20, 30, 30), (20, 80, 20), (20, 20, 80), (20, 1, 10), (20, 170, 10), (4, 30, 30)]
    for n, p, q in shapes:
        replications = 5000 if p == 1 else 600 if q <= 20 else 300 if q <= 60 else 100
        mean, error = replicate(partial(mle_draw, n, p, q), replications, "mle", n, p, q)
        rates = mean[["rate/0.05", "rate/0.01"]]
        met = rates.max() <= 1.15 and mean["FDR"] <= 0.11 + 2 * error["FDR"]
        if n >= 20:
            met = met and rates.min() >= 0.85 and mean["coverage"] >= 0.93
        yield line({"n": n, "p": p, "q": q}, mean, error, bool(met))


def power_draw(graphs, method, rng):
    truth = graphs(rng)
    fit = MatrixGGM(simulate.sample(20, *truth, rng=rng)).fit(method=method)
    score = simulate.score(fit, *truth).cols
    return {"FDR": score.fdp, "power": score.power}


def power():
    """Where the paper's test struggles: n = 20, p = q = 60, column graph, alpha = 0.1."""
    cases = {
        "hub rows, no column edges": lambda rng: (simulate.hub_graph(60), np.eye(60)),
        "AR(0.9) rows, random columns, f = 3": lambda rng: (
            autoregressive(60, 0.9),
            simulate.random_graph(60, f=3, rng=rng),
        ),
    }
    for name, graphs in cases.items():
        for method in ("lasso", "auto"):
            mean, error = replicate(partial(power_draw, graphs, method), 400, name)
            met = mean["FDR"] <= 0.11 + 2 * error["FDR"] and not mean["power"] < 0.9
            case = {"case": name, "method": method}
            yield line(case, mean.dropna(), error, bool(met) if method == "auto" else None)


def effect_draw(n, p, q, kinds, rng):
    truth = [GRAPHS[kind](size, rng) for kind, size in zip(kinds, (p, q), strict=True)]
    fit, found = MatrixGGM(simulate.sample(n, *truth, rng=rng)).fit(method="lasso"), {}
    for name, precision in zip(("rows", "cols"), truth, strict=True):
        scale = np.sqrt(np.diag(precision))
        edges = np.triu(precision, 1) != 0
        rho = (-precision / np.outer(scale, scale))[edges]
        error = getattr(fit, name).partial_correlation.to_numpy()[edges] - rho
        found[f"bias {name}"] = (error * np.sign(rho)).mean()
        found[f"absolute error {name}"] = np.abs(error).mean()
    return found


def effects():
    """The paper's method's partial correlations on true edges. Bias is positive away from zero."""
    for n, p, q in [(20, 100, 100), (100, 100, 100), (20, 200, 50)]:
        for kinds in itertools.combinations_with_replacement(GRAPHS, 2):
            draw = partial(effect_draw, n, p, q, kinds)
            mean, error = replicate(draw, 20, "effects", n, p, q, kinds)
            case = {"n": n, "p": p, "q": q, "graphs": " x ".join(kinds)}
            yield line(case, mean, error, bool(mean.filter(like="bias").abs().max() < 0.03))


def clusters(draw, rng):
    """Ten subjects, whose five observations each have correlation 0.8."""
    return draw(50) + 2 * np.repeat(draw(10), 5, axis=0)


def serial(draw, rho):
    return signal.lfilter([1], [1, -rho], draw(80), axis=0)[30:]


# Each kind of sample, from a function that draws independent matrices, and the FDR to stay under.
SAMPLES = {
    "independent Gaussian": (lambda draw, rng: draw(50), 0.12),
    "matrix t, 5 df": (lambda draw, rng: draw(50) / np.sqrt(rng.chisquare(5, (50, 1, 1))), 0.12),
    "differenced": (lambda draw, rng: np.diff(draw(51), axis=0), 0.12),
    "clusters of five": (clusters, 0.17),
    "AR(0.7)": (lambda draw, rng: serial(draw, 0.7), 0.17),
    "clusters, shuffled": (lambda draw, rng: rng.permutation(clusters(draw, rng)), None),
    "random walk": (lambda draw, rng: draw(50).cumsum(axis=0), None),
}


def robust_draw(make, size, f, rng):
    truth = simulate.hub_graph(size, f=f), simulate.random_graph(size, f=f, rng=rng)
    model = MatrixGGM(make(lambda n: simulate.sample(n, *truth, rng=rng), rng))
    draw = {}
    for cov_type in ("nonrobust", "robust"):
        fit = model.fit(method="lasso", cov_type=cov_type)
        score = simulate.score(fit, *truth).cols
        draw |= {f"FDR {cov_type}": score.fdp, f"power {cov_type}": score.power}
    return draw | {"effective n": fit.effective_nobs}


def robust():
    """The paper's test and its robust form: column graph, alpha = 0.1.

    n = 50 and p = q = 60, with hub x random graphs. Observations within a cluster have correlation
    0.8.
    """
    cases = [(name, 2) for name in SAMPLES] + [("independent Gaussian", 5)]
    for name, f in cases:
        make, limit = SAMPLES[name]
        mean, error = replicate(partial(robust_draw, make, 60, f), 100, name, f)
        met = limit and bool(mean["FDR robust"] <= limit)
        if name == "independent Gaussian":
            met = bool(met and mean["power nonrobust"] - mean["power robust"] <= 0.02)
        yield line({"sample": name, "f": f}, mean, error, met)


def lopsided_draw(n, p, q, rho, rng):
    noise, found = rng.standard_normal((n + 30, p, q)), {}
    model = MatrixGGM(signal.lfilter([1], [1, -rho], noise, axis=0)[30:])
    for method in ("lasso", "mle"):
        fit = model.fit(method=method, cov_type="robust", tol=1e-3)
        found[method] = ((fit.rows if p > q else fit.cols).edges(True).pvalue <= 0.05).mean() / 0.05
    return found


def lopsided():
    """Robust tests where whitening has few samples: rejection rate of null pairs, over 0.05.

    AR is the correlation between consecutive observations.
    """
    for n, p, q in [(50, 80, 10), (20, 11, 3), (200, 1, 10)]:
        for rho in (0, 0.7):
            case = {"n": n, "p": p, "q": q, "AR": rho}
            yield line(case, *replicate(partial(lopsided_draw, n, p, q, rho), 200, case))


if __name__ == "__main__":
    run(__doc__, mle, power, robust, lopsided, effects)
