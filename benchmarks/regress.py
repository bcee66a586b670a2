"""Do slopes and adjusted comparisons hold? Seeded simulations, and real data.

    python benchmarks/regress.py         # everything
    python benchmarks/regress.py scans   # one part

Each figure is a mean ± its Monte Carlo standard error, at alpha = 0.1. `global` is how often the
global p-value is below 0.05 when no link changes. The exit status is 1 if a target is missed.
"""

from functools import partial

import numpy as np
import real
from study import generator, line, replicate, run

from mggmfdr import MatrixGGM, SeriesGGM, VectorGGM

SIZE = 16
CHAIN = 0.3 * np.eye(SIZE, k=1)


def marked(*pairs):
    matrix = np.zeros((SIZE, SIZE))
    matrix[tuple(np.transpose(pairs))] = 1
    return matrix


ASKED, CONFOUNDED = (
    marked((0, 1), (4, 9), (6, 8)),
    marked((2, 3), (1, 5), (7, 12), (10, 11), (3, 14)),
)


def draw(links, length, rng, tails=None):
    """Return `length` independent rows for each subject's upper triangle of `links`, as z."""
    partials = np.tanh(links + links.swapaxes(1, 2))
    values, vectors = np.linalg.eigh(np.eye(SIZE) - partials)
    roots = vectors / np.sqrt(values.clip(0.05))[:, None]
    rows = rng.normal(size=(len(links), length, SIZE)) @ roots.swapaxes(1, 2)
    return rows / np.sqrt(rng.chisquare(tails, (len(links), length, 1)) / tails) if tails else rows


def score(graph, truth):
    """Return FDR, power and cover, given the upper triangle of the `truth`."""
    table = graph.edges(all=True)
    true, found = truth[table.source, table.target], table.reject.to_numpy()
    covered = (table.lower <= true) & (true <= table.upper)
    return {
        "FDR": (found & (true == 0)).sum() / max(found.sum(), 1),
        "power": found[true != 0].mean(),
        "cover": covered.mean(),
        "cover of changes": covered[true != 0].mean(),
    }


def covariates(n, kind, rng):
    """Return the covariate that is asked about, and a confounder that correlates 0.45 with it."""
    values = rng.exponential(size=(2, n)) - 1 if "skewed" in kind else rng.normal(size=(2, n))
    if "families" in kind:
        values = (values + values[:, ::4].repeat(4, axis=1)[:, :n]) / 1.6
    return values[0], (values[0] + 2 * values[1]) / np.sqrt(5)


def one_study(n, length, kind, effect, rng):
    """Draw a study, and return its model with the options of its regression."""
    on, other = covariates(n, kind, rng)
    links = CHAIN + effect * ASKED * on[:, None, None] + 0.05 * CONFOUNDED * other[:, None, None]
    groups = np.arange(n) // 4 if "families" in kind or "sessions" in kind else None
    if groups is not None or length > 1:  # families, or else subjects, have links of their own
        own = 0.03 * np.triu(rng.normal(size=(n, SIZE, SIZE)), 1)
        links += own if groups is None else own[groups]
    values = draw(links, length, rng, 5 if "heavy" in kind else None)
    if "families" in kind and length == 1:
        values = 0.8 * values + 0.6 * draw(CHAIN[None], n, rng)[0][groups, None]
    if "spread" in kind:  # of every third node, which doubles over the covariate's usual range
        values *= np.exp(0.35 * np.multiply.outer(on, np.arange(SIZE) % 3 == 0))[:, None]
    values += np.multiply.outer(on, rng.normal(0.3, 0.3, SIZE))[:, None]
    if "ratings" in kind:
        values = np.digitize(values, [0.6, 1.3, 2]).astype(float)
    options = {"on": on, "adjust": other, "n_jobs": 1}
    if length == 1:
        return VectorGGM(values[:, 0], groups=groups), options
    if "matrices" in kind:
        return MatrixGGM(values, groups=groups), options | {"axes": "cols"}
    related = {"subjects" if "sessions" in kind else "groups": groups}
    return SeriesGGM(values, time_axis=1, subject_axis=0, **related), options


def first_graph(results):
    return next(iter(results.axes.values()))


def one_regression(n, length, kind, effect, rng):
    model, options = one_study(n, length, kind, effect, rng)
    results = model.regress(**options)
    low, high = (np.tanh(CHAIN + effect * ASKED * level) for level in results.levels)
    figures = score(first_graph(results), (high - low) / np.ptp(results.levels))
    model, options = one_study(n, length, kind, 0, rng)
    return figures | {"global": first_graph(model.regress(**options)).global_pvalue < 0.05}


def holds(mean, error):
    least = mean - 2 * error
    return least["FDR"] <= 0.12 and least["global"] <= 0.06


def regression_line(n, length, kind, effect, count, judged=True):
    case = {"subjects": n, "rows each": length, "with": kind, "slope": effect}
    mean, error = replicate(partial(one_regression, *case.values()), count, *case.values())
    return line(case, mean, error, holds(mean, error) if judged else None)


KINDS = "nothing", "families", "skewed, spread, heavy"


def tables():
    """A chain of 16 nodes. Three links change with the covariate, and five with a confounder.

    FDR must be at most 0.12, and the global test's level at most 0.06. The covariate also shifts
    the means, which moves people off the floor of ratings. What a family shares dilutes the
    slopes, so there `cover of changes` is not of the true values.
    """
    for kind in (*KINDS, "ratings"):
        yield regression_line(2000, 1, kind, 0.1, 200)


def scans():
    """The same for series and matrices, in which each subject also has links of their own."""
    for kind in (KINDS[2], "four sessions", "matrices"):
        yield regression_line(160, 120, kind, 0.04, 200)
    yield regression_line(10, 120, KINDS[2], 0.08, 200, judged=False)


def one_comparison(n, kind, rng):
    figures = {}
    for effect in (0.08, 0):
        patient = np.arange(n) % 2
        motion = covariates(n, kind, rng)[0] + patient
        links = CHAIN + np.multiply.outer(patient, effect * ASKED)
        links += np.multiply.outer(motion - 0.5, 0.05 * CONFOUNDED)
        values = draw(links + 0.03 * np.triu(rng.normal(size=links.shape), 1), 120, rng)
        if "spread" in kind:
            values *= np.exp(0.35 * np.multiply.outer(motion, np.arange(SIZE) % 3 == 0))[:, None]
        model = SeriesGGM(values, time_axis=1, exog={"motion": motion})
        adjusted = model.compare(patient, [1, 0], adjust={"motion": motion}, n_jobs=1).within
        if not effect:
            return figures | {"global": adjusted.global_pvalue < 0.05}
        plain, truth = (
            model.compare(patient, [1, 0], n_jobs=1),
            np.tanh(CHAIN + effect * ASKED) - np.tanh(CHAIN),
        )
        figures["FDR unadjusted"] = score(plain.within, truth)["FDR"]
        figures["note"] = any(note.code == "confounded" for note in plain.notes)
        figures |= score(adjusted, truth)


def motion():
    """Scans of patients, who move more than controls. Motion changes five links, and illness three.

    The targets are as above.
    """
    for n, kind in ((160, "spread"), (40, "nothing")):
        mean, error = replicate(partial(one_comparison, n, kind), 200, n, kind)
        yield line({"subjects": n, "with": kind}, mean, error, holds(mean, error))


def real_models():
    if (values := real.scans()) is not None:
        yield "scans", SeriesGGM(values, scale="node"), len(values), {}, 30
    if (survey := real.survey()) is not None:
        items = survey[0].dropna()
        yield "depression", VectorGGM(items), survey[1].RIDAGEYR[items.index].to_numpy(), {}, 400
    if (diary := real.diaries()) is not None:
        model = SeriesGGM.from_long(diary, subject="person", time=["day", "beep"], series="day")
        yield "diaries", model, len(model.subject_names), {"lags": 1}, 300


def one_permutation(model, values, options, rng):
    results, rates = model.regress(rng.permutation(values), n_jobs=1, **options), {}
    for key, graph in results.axes.items():
        pvalues = graph.edges(all=True).pvalue
        rates |= {(key, f"rate/{x}"): (pvalues < x).mean() / x for x in (0.05, 0.001)}
        rates[key, "global"] = graph.global_pvalue < 0.05
    return {" ".join(key): rate for key, rate in rates.items()}


def permuted():
    """Real data with a permuted covariate: age for the survey, and else a skewed one.

    The rates must be at most 1.2 times the level 0.05, and twice the level 0.001.
    """
    for name, model, given, options, count in real_models():
        kind = "age" if np.ndim(given) else "skewed"
        values = given if np.ndim(given) else covariates(given, kind, generator(name))[0]
        draws = replicate(partial(one_permutation, model, values, options), count, name, kind)
        for key in dict.fromkeys(label.split()[0] for label in draws[0].index):
            mean, error = (x.filter(like=key).rename(lambda label: label.split()[1]) for x in draws)
            met = mean["rate/0.05"] <= 1.2 and mean["rate/0.001"] <= 2
            yield line({"data": name, "covariate": kind, "graph": key}, mean, error, met)


if __name__ == "__main__":
    run(__doc__, tables, scans, motion, permuted)
