"""Do restricted graphs, tests of size and forecasts hold? Seeded simulations, and real data.

    python benchmarks/questions.py          # everything
    python benchmarks/questions.py blocks   # one part

Each figure is a mean ± its Monte Carlo standard error, at alpha = 0.1. The exit status is 1 if a
target is missed.
"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import real
from study import SHARE, generator, line, replicate, run, target

from mggmfdr import MGGMError, SeriesGGM, VectorGGM, simulate


def table(n, links, rng):
    """Draw a table whose partial correlations are the upper triangle `links`."""
    return simulate.sample(n, [[1]], np.eye(len(links)) - links - links.T, rng=rng)[:, 0]


def one_pair_of_blocks(n, count, rng):
    links = np.kron(np.eye(2), np.triu(np.full((15, 15), -0.3), 1))
    links[np.arange(count), 15 + np.arange(count)] = 0.12
    graph = VectorGGM(table(n, links, rng)).fit(n_jobs=1).graph
    picked = graph.edges().query("source < 15 <= target")
    kept = graph.restrict(range(15), range(15, 30)).edges()
    false = [(links[x.source, x.target] == 0).sum() / max(len(x), 1) for x in (picked, kept)]
    power = np.count_nonzero(links[kept.source, kept.target]) / count if count else np.nan
    return {"FDR picked": false[0], "FDR restricted": false[1], "power": power}


def blocks():
    """Two complete blocks of 15 nodes. FDR between them must be at most 0.11."""
    for n, count in product((300, 1000), (0, 3)):
        mean, error = replicate(partial(one_pair_of_blocks, n, count), 600, n, count)
        met = (mean - 2 * error)["FDR restricted"] <= 0.11
        yield line({"people": n, "links between": count}, mean, error, met)


def one_at_the_bound(kind, n, bound, rng):
    """Every other link of a chain of 16 is at the bound; or their difference is."""
    chain = np.eye(16, k=1) * (np.arange(16) % 2)
    if kind == "table":
        graph = VectorGGM(table(n, bound * chain, rng)).fit(n_jobs=1).graph
    elif kind == "series":
        values = table(n * 50, bound * chain, rng).reshape(n, 50, 16)
        graph = SeriesGGM(values, time_axis=1).fit(n_jobs=1).within
    else:
        values = np.vstack([table(n, (0.3 + bound) * chain, rng), table(2 * n, 0.3 * chain, rng)])
        graph = VectorGGM(values).compare(np.arange(3 * n) >= n, n_jobs=1).graph
    tests = {
        "larger": graph.edges(True, min_effect=bound),
        "smaller": graph.negligible(bound, all=True),
    }
    return {
        name: (x.pvalue[chain[x.source, x.target] > 0] < 0.05).mean() for name, x in tests.items()
    }


def bounds():
    """How often each test rejects at 0.05, when the truth is at the bound. At most 0.055 may."""
    sizes = {"table": (200, 2000), "series": (20,), "difference": (200,)}
    for kind, bound in product(sizes, (0.05, 0.2)):
        for n in sizes[kind]:
            case = {"of": kind, "subjects": n, "bound": bound}
            mean, error = replicate(partial(one_at_the_bound, kind, n, bound), 500, *case.values())
            yield line(case, mean, error, (mean - 2 * error).max() <= 0.055)


def studies():
    """Yield each study's name, its number of subjects, and what fits some of them."""
    if (scans := real.scans()) is not None:
        yield (
            "scans",
            len(scans),
            lambda rows: SeriesGGM([scans[k] for k in rows], scale="node").fit(),
        )
    if (survey := real.survey()) is not None:
        items = survey[0].dropna()
        yield "depression", len(items), lambda rows: VectorGGM(items.iloc[rows]).fit()
    if (ptsd := real.ptsd()) is not None:
        complete = ptsd.dropna()
        yield "PTSD", len(complete), lambda rows: VectorGGM(complete.iloc[rows]).fit()
    if (diary := real.diaries()) is not None:
        people, keys = diary.person.unique(), {"subject": "person", "time": ["day", "beep"]}

        def fit(rows):
            return SeriesGGM.from_long(
                diary[diary.person.isin(people[rows])], **keys, series="day"
            ).fit(lags=1)

        yield "diaries", len(people), fit


def quarters():
    """Forecasts from 40 random quarters. The median must be within 30% of the whole study's edges.

    `holds` is how often the range has that number. Quarters that are `refused` do not count.
    """
    for name, count, fit in studies():
        whole, rng = fit(np.arange(count)), generator(name)
        pilots = [
            fit(rng.permutation(count)[: count // 4]) for _ in range(max(3, round(40 * SHARE)))
        ]
        for key in pilots[0].axes:
            found, tables = whole.axes[key].n_edges, []
            for pilot in pilots:
                try:
                    tables.append(pilot.axes[key].forecast(count))
                except MGGMError as error:
                    if "no clear sign" not in str(error):
                        raise
            frame = pd.concat(tables)
            median = frame.median()
            yield {
                "data": name,
                "graph": key,
                "edges": found,
                "in a quarter": np.median([x.axes[key].n_edges for x in pilots]),
                "forecast": round(median.n_edges),
                "range": f"{median.lower:.0f} to {median.upper:.0f}",
                "holds": f"{((frame.lower <= found) & (found <= frame.upper)).mean():.2f}",
                "refused": len(pilots) - len(tables),
            } | target(abs(median.n_edges / found - 1) <= 0.3)


def one_plan(kind, pilot, effect, others, power, rng):
    """Plan from a pilot, and run the study. Five links have the effect, among 20 nodes."""
    links = np.zeros((20, 20))
    links[np.arange(0, 10, 2), np.arange(1, 10, 2)] = effect
    links[10:, 10:] = others * np.eye(10, k=1)

    def fit(n):
        if kind == "table":
            return VectorGGM(table(n, links, rng)).fit(n_jobs=1).graph
        if kind == "series":
            return (
                SeriesGGM(table(n * 30, links, rng).reshape(n, 30, 20), time_axis=1)
                .fit(n_jobs=1)
                .within
            )
        values = np.vstack(
            [table(n // 2, links, rng), table(n - n // 2, links * (links != effect), rng)]
        )
        return VectorGGM(values).compare(np.arange(n) >= n // 2, n_jobs=1).graph

    n = fit(pilot).sample_size(effect=effect, power=power)
    return {"n": n, "found": fit(n).adjacency.to_numpy()[links == effect].mean()}


def plans():
    """The share of the links that the planned study finds must be within 0.07 of the power."""
    cases = [("table", 100, 0.15), ("table", 500, 0.3), ("table", 300, 0.1), ("series", 15, 0.08)]
    for (kind, pilot, effect), others, power in product(
        [*cases, ("difference", 400, 0.2)], (0, 0.35), [0.8]
    ):
        case = {"of": kind, "pilot": pilot, "effect": effect, "other links": others, "power": power}
        mean, error = replicate(partial(one_plan, *case.values()), 200, *case.values())
        yield line(case, mean, error, abs(mean["found"] - power) <= 0.07)


if __name__ == "__main__":
    run(__doc__, blocks, bounds, quarters, plans)
