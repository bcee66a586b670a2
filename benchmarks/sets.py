"""Do contrasts, several groups and influence hold? Seeded simulations, and halves of real data.

    EEG_NPZ=... FMRI_NPZ=... python benchmarks/sets.py   # everything
    python benchmarks/sets.py several                    # one part

Each figure is a mean ± its Monte Carlo standard error. The exit status is 1 if a target is missed.
"""

from functools import partial

import numpy as np
import pandas as pd
import real
from compare import discoveries, partial_correlations
from scipy import stats
from study import autoregressive, line, replicate, run

from mggmfdr import MatrixGGM, SeriesGGM, simulate

ROWS, COLS = 30, 20
INTERACTION = {("a", 1): 1, ("a", 0): -1, ("b", 1): -1, ("b", 0): 1}


def weakened(changed):
    """Return a band in which every other link between neighbours is halved, if it is `changed`."""
    graph, nodes = simulate.band_graph(COLS, f=2), np.arange(COLS)
    graph[(nodes[:, None] // 2 == nodes // 2) & (nodes[:, None] != nodes)] /= 1 + changed
    return graph


def one_set(white, precision, nuisance, rng):
    rows = autoregressive(ROWS, rng.uniform(-0.3, 0.7) if nuisance == "row graphs" else 0.5)
    left, right = (np.linalg.cholesky(np.linalg.inv(each)) for each in (rows, precision))
    values = left @ white @ right.T + 3 * rng.standard_normal((ROWS, COLS)) * (nuisance == "means")
    scales = 3 * rng.lognormal(0, 1, (ROWS, 1)) * rng.lognormal(0, 1, COLS)
    return values * scales if nuisance == "scales" else values


def several_draw(sizes, design, nuisance, changed, rng):
    """Change the last set alone. Under a contrast, the arms and the times differ anyway."""
    labels, members = [*range(len(sizes))], np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    graphs, contrast = [weakened(changed and k == labels[-1]) for k in labels], None
    if design == "paired":
        members = [np.arange(size) for size in sizes]
    elif design == "arm × time":
        labels, contrast, members = [*INTERACTION], INTERACTION, [members[k] for k in (0, 0, 2, 2)]
        for graph, (arm, time) in zip(graphs, labels, strict=True):
            graph[0, 10] = graph[10, 0] = 0.3 * (arm == "a")
            graph[5, 15] = graph[15, 5] = 0.3 * time
    lasting, shared = rng.standard_normal((sum(sizes), ROWS, COLS)), 0.4 * (design != "separate")
    sets = []
    for own, graph in zip(members, graphs, strict=True):
        white = np.sqrt(1 - shared) * rng.standard_normal((len(own), ROWS, COLS))
        sets.append(one_set(white + np.sqrt(shared) * lasting[own], graph, nuisance, rng))
    model = MatrixGGM(np.concatenate(sets), groups=np.concatenate(members), obs_axis=0)
    by = pd.DataFrame(labels).iloc[np.repeat(range(len(sizes)), sizes)].reset_index(drop=True)
    comparison = model.compare(by, contrast=contrast, n_jobs=1)
    if not changed:
        whole = comparison.cols if nuisance == "row graphs" else comparison
        return {"global level": whole.global_pvalue <= 0.05}
    truth = partial_correlations(np.array(graphs))
    truth = np.ptp(truth, axis=0) if contrast is None else [*contrast.values()] @ np.arctanh(truth)
    edges = comparison.cols.edges(all=True).sort_values(["source", "target"])
    differs = np.abs(truth) > 1e-12
    found = dict(zip(("FDR", "power"), discoveries(edges.reject.to_numpy(), differs), strict=True))
    found["global power"] = comparison.cols.global_pvalue <= 0.05
    return found | {"cover": ((edges.lower <= truth) & (truth <= edges.upper))[differs].mean()}


def several():
    """30 × 20 matrices with band columns. FDR at alpha = 0.1, and the global level at 0.05.

    In the last group, every other link between neighbouring columns is halved. Paired groups share
    their first subjects. Under arm × time, the arms differ in one more link, and the times in
    another. The global level is measured with no change in the last group.
    """
    three, five, four = (45, 30, 15), (40, 30, 20, 12, 25), (30, 30, 20, 20)
    cases = [
        (three, "separate", "means"),
        (five, "separate", "row graphs"),
        (five, "paired", "scales"),
        (four, "arm × time", "means"),
    ]
    for sizes, design, nuisance in cases:
        case = {"groups": ", ".join(map(str, sizes)), "design": design, "also differ": nuisance}
        parts = [
            replicate(partial(several_draw, sizes, design, nuisance, changed), count, case, changed)
            for changed, count in ((True, 100), (False, 400))
        ]
        mean, error = map(pd.concat, zip(*parts, strict=True))
        yield line(case, mean, error, mean["FDR"] <= 0.12 and mean["global level"] <= 0.06)


def node_sums(values, chosen=True):
    matrix = np.zeros((COLS, COLS))
    matrix[np.triu_indices(COLS, 1)] = values
    return ((matrix + matrix.T) * chosen).sum(axis=1)


def subjects(count, precision, kind, rng):
    """Return three trials of each subject. Subjects who differ have Wishart covariances."""
    root = np.linalg.cholesky(np.linalg.inv(precision))
    white = rng.standard_normal((count, 3, ROWS, COLS))
    if "differ" in kind:
        own = stats.wishart(80, np.eye(COLS) / 80).rvs(count, random_state=rng)
        white = white @ np.linalg.cholesky(own).swapaxes(1, 2)[:, None]
    if "heavy" in kind:
        white /= np.sqrt(rng.chisquare(5, (count, 3, 1, 1)))
    rows = np.linalg.cholesky(np.linalg.inv(autoregressive(ROWS, 0.5)))
    return (rows @ white @ root.T).reshape(-1, ROWS, COLS)


def covered(axis, truth):
    """Return the share of each kind of interval that covers its part of the pairs' `truth`."""
    communities = np.arange(COLS) // 5
    nodes, bridges = node_sums(truth), node_sums(truth, communities[:, None] != communities)
    first, second = communities[np.array(np.triu_indices(COLS, 1))]
    tables = {
        "nodes": (axis.influence(), nodes),
        "less node 0": (axis.influence(reference=0), nodes[1:] - nodes[0]),
        "bridges": (axis.influence(communities), bridges),
        "whole graph": (axis.total_influence(), truth.sum()),
        "communities": (
            axis.total_influence(communities),
            pd.Series(truth).groupby([first, second]).sum().to_numpy(),
        ),
    }
    return {name: ((x.lower <= own) & (own <= x.upper)).mean() for name, (x, own) in tables.items()}


def influence_draw(counts, kind, rng):
    graphs = [weakened(changed) for changed in range(len(counts))]
    values = np.concatenate(
        [subjects(n, x, kind, rng) for n, x in zip(counts, graphs, strict=True)]
    )
    model = MatrixGGM(values, groups=np.arange(len(values)) // 3, obs_axis=0)
    truth, options = partial_correlations(np.array(graphs)), {"axes": "cols", "n_jobs": 1}
    if len(counts) == 1:
        return covered(model.fit(method="auto", **options).cols, truth[0])
    by = np.repeat([0, 1], 3 * np.array(counts))
    return covered(model.compare(by, **options).cols, truth[0] - truth[1])


def influence():
    """Coverage of 95% intervals for sums; three 30 × 20 trials of each subject.

    The columns have a band graph, and four communities of five. Subjects who differ have Wishart
    covariances on 80 degrees of freedom, and heavy tails are Student's on 5.
    """
    for counts in ((12,), (30, 15)):
        for kind in ("alike", "differ, heavy tails"):
            case = {"subjects": " less ".join(map(str, counts)), "who are": kind}
            mean, error = replicate(partial(influence_draw, counts, kind), 600, case)
            yield line(case, mean, error, mean.between(0.93, 0.97).all())


def halves_draw(model, codes, rng):
    comparison = model.compare(rng.permutation(codes.max() + 1)[codes] % 2, n_jobs=1)
    found = {"global": comparison.global_pvalue <= 0.05}
    tested = [axis for axis in comparison.axes.values() if len(axis.labels) > 1]
    for number, axis in enumerate(tested, 1):
        pvalues = axis.edges(all=True).pvalue
        found[f"global {number}"] = axis.global_pvalue <= 0.05
        found |= {f"pairs {number}/{x}": np.mean(pvalues <= x) / x for x in (0.05, 0.001)}
        if axis.method != "selection":
            found[f"nodes {number}/0.05"] = np.mean(axis.influence().pvalue <= 0.05) / 0.05
    return found


def real_models():
    serology = real.serology()
    yield "serology", MatrixGGM(serology), np.arange(len(serology)), 600
    if eeg := real.eeg():
        codes = np.unique(eeg[1], return_inverse=True)[1]
        yield "EEG, every 8th time", MatrixGGM(eeg[0][:, :, ::8], groups=codes), codes, 300
    if scans := real.scans():
        yield "scans", SeriesGGM(scans, scale="node"), np.arange(len(scans)), 60


def halves():
    """Random halves of real subjects, on axes 1 and 2. Pairs and nodes: multiples of the level."""
    for name, model, codes, replications in real_models():
        mean, error = replicate(partial(halves_draw, model, codes), replications, name)
        low = mean - 2 * error
        met = low.filter(like="/0.05").max() <= 1.3 and low.filter(like="/0.001").max() <= 2
        yield line({"data": name}, mean, error, met and mean.filter(like="global").max() <= 0.07)


if __name__ == "__main__":
    run(__doc__, several, influence, halves)
