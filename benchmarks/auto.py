"""Does method="auto" hold? Seeded simulations, within the model and outside it.

    python benchmarks/auto.py          # everything
    python benchmarks/auto.py long     # one part

Each figure is a mean ± its Monte Carlo standard error. The exit status is 1 if a target is missed.
"""

from functools import partial

import numpy as np
from scipy import signal, stats
from study import AS_GIVEN, autoregressive, generator, line, replicate, run

from mggmfdr import MatrixGGM, simulate


def figures(results, truth):
    """FDR, power and the coverage of true edges, on each axis whose graph is given."""
    found = {}
    for name, precision in zip(("rows", "cols"), truth, strict=True):
        if precision is None or len(precision) == 1:
            continue
        axis, scale = getattr(results, name), np.sqrt(np.diag(precision))
        rho, upper = -precision / np.outer(scale, scale), np.triu_indices(len(scale), 1)
        edge, reject = rho[upper] != 0, axis.adjacency.to_numpy()[upper]
        found[f"FDR {name}"] = reject[~edge].sum() / max(reject.sum(), 1)
        found[f"power {name}"] = reject[edge].mean() if edge.any() else np.nan
        if results.method == "auto" and edge.any():
            interval = axis.conf_int()
            true = rho[interval.source, interval.target]
            covered = (interval.lower <= true) & (true <= interval.upper)
            found[f"cover {name}"] = covered[true != 0].mean()
    return found


def holds(mean, least_power, covered=("rows", "cols")):
    coverage = mean[[name for axis in covered if (name := f"cover {axis}") in mean]]
    return bool(
        mean.filter(like="FDR").max() <= 0.12
        and mean["power cols"] >= least_power
        and (coverage >= 0.93).all()
    )


def gaussian(n, truth, rng):
    return simulate.sample(n, *truth, rng=rng)


def own_covariances(n, truth, rng):
    q = len(truth[1])
    covs = stats.wishart(4 * q, np.linalg.inv(truth[1]) / (4 * q)).rvs(n, random_state=rng)
    return simulate.sample(n, truth[0], np.eye(q), rng=rng) @ np.linalg.cholesky(covs).swapaxes(
        1, 2
    )


def own_innovations(n, truth, rng):
    """A spoke is its hub times a constant, plus an innovation, so the graph stays a hub graph."""
    p, q = map(len, truth)
    innovations = [
        simulate.sample(n, autoregressive(p, rho), np.eye(1), rng=rng) for rho in innovation_rhos(q)
    ]
    return np.concatenate(innovations, axis=2) @ np.linalg.cholesky(np.linalg.inv(truth[1])).T


def innovation_rhos(q):
    return generator("innovations").permutation(np.linspace(-0.3, 0.95, q))


def pooled_precision(truth):
    """The column precision that the mle tends to there: each innovation's size, once whitened."""
    p, q = map(len, truth)
    covs = np.array([np.linalg.inv(autoregressive(p, rho)) for rho in innovation_rhos(q)])
    sizes = np.ones(q)
    for _ in range(50):
        sizes = (
            np.einsum("ab,jab->j", np.linalg.inv(np.tensordot(1 / sizes, covs, 1) / q), covs) / p
        )
    root = np.linalg.inv(np.linalg.cholesky(np.linalg.inv(truth[1])))
    return (root.T / sizes) @ root * (truth[1] != 0)


def heavy_tails(n, truth, rng):
    return gaussian(n, truth, rng) / np.sqrt(rng.chisquare(5, (n, 1, 1)))


def serial(n, truth, rng, rho=0.7):
    return signal.lfilter([1], [1, -rho], gaussian(n + 50, truth, rng), axis=0)[50:]


def differenced(n, truth, rng):
    return np.diff(gaussian(n + 1, truth, rng), axis=0)


def draw(make, shape, rng, groups=None):
    n, p, q = shape
    truth = autoregressive(p, 0.5), simulate.hub_graph(q, f=3)
    results = MatrixGGM(make(n, truth, rng), groups=groups, **AS_GIVEN).fit()
    # A mixture of autoregressions has a complete graph, and so no false edge.
    return figures(results, (None, pooled_precision(truth)) if make is own_innovations else truth)


def misfit():
    """AR(0.5) rows, hub columns at f = 3, alpha = 0.1.

    Where each observation has its own column covariance, that is Wishart on 4q degrees of freedom.
    Where each column has its own row covariance, that is autoregressive with a coefficient from
    −0.3 to 0.95; the pooled row graph is then complete, and is not scored.
    """
    cases = [
        ("Gaussian", gaussian, (20, 60, 60), 0.59),
        ("a column covariance for each observation", own_covariances, (50, 40, 30), 0.88),
        ("a row covariance for each column", own_innovations, (50, 40, 30), 0.85),
        ("matrix t, 5 df", heavy_tails, (50, 40, 30), 0.71),
        ("AR(0.7), blocks chosen", serial, (200, 10, 30), 0.42),
        ("differenced, blocks chosen", differenced, (50, 40, 30), 0),
    ]
    for name, make, shape, least_power in cases:
        mean, error = replicate(partial(draw, make, shape), 500, name, shape)
        case = {"sample": name, "n × p × q": " × ".join(map(str, shape))}
        yield line(case, mean, error, holds(mean, least_power))


def long_draw(shape, graph, rng):
    n, p, q = shape
    truth = simulate.band_graph(p), GRAPHS[graph](q, rng)
    return figures(MatrixGGM(gaussian(n, truth, rng)).fit(), truth)


GRAPHS = {
    "band": lambda size, rng: simulate.band_graph(size),
    "hub": lambda size, rng: simulate.hub_graph(size),
    "random": lambda size, rng: simulate.random_graph(size, rng=rng),
}


def long():
    """High-dimensional columns, with a band graph on the rows, alpha = 0.1.

    FDR must be at most 0.12, and the power at least 0.96, 0.70 and 0.68 in the first three rows.
    The last two have fewer than 80 samples, and get a note.
    """
    cases = [
        ((40, 9, 1000), "band", 40, 0.96),
        ((100, 1, 200), "band", 300, 0.70),
        ((40, 4, 300), "hub", 300, 0.68),
        ((80, 1, 200), "band", 200, None),
        ((28, 1, 200), "band", 200, None),
    ]
    for shape, graph, replications, least_power in cases:
        mean, error = replicate(partial(long_draw, shape, graph), replications, shape, graph)
        case = {"n × p × q": " × ".join(map(str, shape)), "graph": graph}
        yield line(case, mean, error, least_power and holds(mean, least_power, ()))


def subjects(sizes, n, truth, rng):
    """Each subject has its own mean, and its own column covariance."""
    q = len(truth[1])
    covs = stats.wishart(4 * q, np.linalg.inv(truth[1]) / (4 * q)).rvs(len(sizes), random_state=rng)
    white = truth[0], np.eye(q)
    values = gaussian(n, white, rng) + 0.5 * np.repeat(gaussian(len(sizes), white, rng), sizes, 0)
    return values @ np.repeat(np.linalg.cholesky(covs).swapaxes(1, 2), sizes, axis=0)


def groups():
    """Few or uneven groups: subjects who differ in mean and in covariance."""
    for p, q in [(30, 30), (6, 10)]:
        for sizes in [[5] * 5, [5] * 10, [2] * 8 + [17] * 2]:
            labels = np.repeat(np.arange(len(sizes)), sizes)
            task = partial(draw, partial(subjects, sizes), (len(labels), p, q), groups=labels)
            mean, error = replicate(task, 400, p, q, sizes)
            spelled = " and ".join(f"{sizes.count(k)} of {k}" for k in sorted(set(sizes)))
            yield line({"p × q": f"{p} × {q}", "groups": spelled}, mean.filter(like="FDR"), error)
    task = partial(draw, partial(subjects, [4] * 15), (60, 5, 200), groups=np.arange(60) // 4)
    mean, error = replicate(task, 100, "long")
    yield line({"p × q": "5 × 200", "groups": "15 of 4"}, mean.filter(like="FDR"), error)


if __name__ == "__main__":
    run(__doc__, misfit, long, groups)
