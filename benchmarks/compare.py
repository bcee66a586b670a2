"""Do covariates and comparisons hold? Seeded simulations.

    python benchmarks/compare.py               # everything
    python benchmarks/compare.py differences   # one part

Each figure is a mean ± its Monte Carlo standard error. The exit status is 1 if a target is missed.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from auto import figures
from scipy import stats
from study import AS_GIVEN, autoregressive, line, replicate, run

from mggmfdr import MatrixGGM, simulate


@dataclass(frozen=True)
class Study:
    """Two sets of subjects. `spread` is the Wishart degrees of freedom of each one's columns."""

    name: str
    subjects: tuple[int, int] = (30, 30)
    shape: tuple[int, int] = (30, 20)
    trials: int = 1
    paired: int = 0
    spread: int | None = None
    second: str = ""
    replications: int = 1000


def subject_roots(precision, spread, own):
    """Return each subject's root of the column covariance, given its own Wishart factor."""
    root = np.linalg.cholesky(np.linalg.inv(precision))
    return root @ own if spread else np.broadcast_to(root, own.shape)


def two_sets(study, precisions, rng):
    (p, q), (n1, n2) = study.shape, study.subjects
    count, df = n1 + n2 - study.paired, study.spread or q
    own = np.linalg.cholesky(stats.wishart(df, np.eye(q) / df).rvs(count, random_state=rng))
    # A subject's lasting pattern is shared by its trials, and by its two sets if it is paired.
    lasting, shared = (
        rng.standard_normal((count, p, q)),
        0.4 * bool(study.paired or study.trials > 1),
    )
    sets, groups = [], [np.arange(n1), np.arange(count - n2, count)]
    for k, (members, precision) in enumerate(zip(groups, precisions, strict=True)):
        members, changes = np.repeat(members, study.trials), study.second * k
        white = np.sqrt(1 - shared) * rng.standard_normal((len(members), p, q))
        white += np.sqrt(shared) * lasting[members]
        rows = np.linalg.inv(autoregressive(p, -0.3 if changes == "rows" else 0.5))
        roots = subject_roots(precision, study.spread, own)[members]
        values = np.linalg.cholesky(rows) @ white @ roots.swapaxes(1, 2)
        values += 3 * rng.standard_normal((p, q)) * bool(changes)
        values *= (
            3 * rng.lognormal(0, 1, (p, 1)) * rng.lognormal(0, 1, q) if changes == "scale" else 1
        )
        sets.append(values)
    return sets, np.repeat(np.concatenate(groups), study.trials)


def partial_correlations(precision):
    scale = np.sqrt(np.diagonal(precision, axis1=-2, axis2=-1))
    first, second = np.triu_indices(precision.shape[-1], 1)
    return -precision[..., first, second] / (scale[..., first] * scale[..., second])


def usual_practice(study, sets):
    """Return the p-values of a t-test on each subject's own partial correlations, if it has any."""
    (p, q), own = study.shape, []
    if p * study.trials <= q + 1 or study.paired not in (0, max(study.subjects)):
        return None
    for values, count in zip(sets, study.subjects, strict=True):
        values = (values - values.mean(axis=0)).reshape(count, -1, q)
        own.append(np.arctanh(partial_correlations(np.linalg.inv(values.swapaxes(1, 2) @ values))))
    return (
        stats.ttest_rel(*own) if study.paired else stats.ttest_ind(*own, equal_var=False)
    ).pvalue


def discoveries(reject, differs):
    return reject[~differs].sum() / max(reject.sum(), 1), reject[differs].mean()


def difference_draw(study, changed, rng):
    q = study.shape[1]
    first = simulate.band_graph(q, f=2 if q <= 20 else 1)
    second, nodes = first.copy(), np.arange(q)
    if changed and q <= 20:  # every other link between neighbours is halved
        second[(nodes[:, None] // 2 == nodes // 2) & (nodes[:, None] != nodes)] /= 2
    elif changed:  # the band is cut after every eighth node
        second[nodes[:, None] // 8 != nodes // 8] = 0
    sets, groups = two_sets(study, (first, second), rng)
    by = np.repeat([1, 2], [len(each) for each in sets])
    grouped = study.paired or study.trials > 1
    model = MatrixGGM(np.concatenate(sets), groups=groups if grouped else None, **AS_GIVEN)
    comparison = model.compare(by)
    if not changed:
        found = {"level, columns": comparison.cols.global_pvalue <= 0.05}
        return found | (
            {} if study.second == "rows" else {"level, both": comparison.global_pvalue <= 0.05}
        )

    truth = partial_correlations(first) - partial_correlations(second)
    edges = comparison.cols.edges(all=True).sort_values(["source", "target"])
    differs = np.abs(truth) > 1e-12
    found = dict(zip(("FDR", "power"), discoveries(edges.reject.to_numpy(), differs), strict=True))
    found["cover"] = ((edges.lower <= truth) & (truth <= edges.upper))[differs].mean()
    if (pvalues := usual_practice(study, sets)) is not None:
        reject = stats.false_discovery_control(pvalues) <= 0.1
        found["t-test FDR"], found["t-test power"] = discoveries(reject, differs)
    return found


STUDIES = [
    Study("equal sizes"),
    Study("half of them paired", paired=15),
    Study("means and scales differ", second="scale"),
    Study("3 to 1, means and row graphs differ", (45, 15), second="rows"),
    Study("subjects differ, 3 to 1", (30, 10), trials=3, spread=80),
    Study("long axis, 3 to 1", (60, 20), (5, 120), replications=500),
]


def differences():
    """Band columns, AR(0.5) rows. FDR at alpha = 0.1, and the global tests' level at 0.05.

    In the second group, every other link between neighbouring columns is halved. On a long, or
    high-dimensional, axis the band is cut after every eighth column instead. Where subjects differ,
    each has three trials and a column covariance of its own. The levels are measured with no
    difference between the column graphs. The t-test is the usual practice, on each subject's own
    partial correlations. It cannot be used where a subject has too few samples, or where only some
    are paired.
    """
    for study in STUDIES:
        parts = [
            replicate(partial(difference_draw, study, changed), count, study.name, changed)
            for changed, count in ((True, study.replications // 3), (False, study.replications))
        ]
        mean, error = (first.combine_first(second) for first, second in zip(*parts, strict=True))
        met = mean["FDR"] <= 0.12 and mean.filter(like="level").max() <= 0.06
        sizes = {
            "subjects": "{} and {}".format(*study.subjects),
            "p × q": "{} × {}".format(*study.shape),
        }
        yield line({"study": study.name, **sizes}, mean, error, met)


def covariate_draw(shape, kind, rng):
    n, p, q = shape
    truth, subjects = (autoregressive(p, 0.5), simulate.hub_graph(q, f=2)), np.arange(n) // 3
    exog = (
        subjects.astype(str)
        if kind == "a mean for each subject"
        else rng.standard_normal((n, n // 3))
    )
    dummies = exog if exog.ndim == 2 else subjects[:, None] == np.arange(n // 3)
    noise = simulate.sample(n, *truth, rng=rng)
    noise /= np.sqrt(rng.chisquare(5, (n, 1, 1))) if "heavy" in kind else 1
    values = noise + np.tensordot(dummies, rng.standard_normal((n // 3, p, q)), 1)
    results = MatrixGGM(values, exog=exog, **AS_GIVEN).fit()
    null = results.cols.pvalues.to_numpy()[np.triu(truth[1] == 0)]
    found = figures(results, (None, truth[1]))
    return {"rate/0.05": np.mean(null <= 0.05) / 0.05} | found


def covariates():
    """Covariates that use a third of the observations; hub columns at f = 2, alpha = 0.1."""
    for shape, kind in [
        ((45, 15, 30), "numbers"),
        ((45, 15, 30), "a mean for each subject"),
        ((45, 15, 30), "numbers, heavy tails"),
        ((60, 4, 150), "numbers"),
    ]:
        case = {"n × p × q": " × ".join(map(str, shape)), "covariates": kind}
        mean, error = replicate(partial(covariate_draw, shape, kind), 300, case)
        yield line(case, mean, error, mean["FDR cols"] <= 0.12)


if __name__ == "__main__":
    run(__doc__, differences, covariates)
