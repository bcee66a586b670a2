"""The jackknife over many groups, on real data: against literal refits, and in other orders.

The variables in real.py name the data sets.
"""

from functools import partial

import numpy as np
import real
from joblib import Parallel, delayed
from study import AS_GIVEN, generator, run, target

from mggmfdr import MatrixGGM, SeriesGGM
from mggmfdr._inference.moderation import Prior


def matrices(values, groups):
    return MatrixGGM(values, groups=groups, obs_axis=0, **AS_GIVEN).fit(method="auto", n_jobs=1)


def series(values, groups):
    return SeriesGGM(values, groups=groups, time_axis=1, **AS_GIVEN | {"scale": "node"}).fit(
        n_jobs=1
    )


def studies():
    """Yield each study's name, how it is fitted, its data and its groups."""
    values = real.serology()
    yield "serology, 438 × 6 × 11", matrices, values, np.arange(len(values))
    if (ratings := real.ptsd()) is not None:
        values = ratings.dropna().to_numpy()[:, None]
        yield f"PTSD ratings, {len(values)} × 17", matrices, values, np.arange(len(values))
    if survey := real.survey():
        values = survey[0].dropna().to_numpy()[:, None]
        yield f"depression survey, {len(values):,} × 9", matrices, values, np.arange(len(values))
    if scans := real.scans():
        yield "scans, 120 × 122 × 116", series, np.array(scans), np.arange(len(scans))
    if (air := real.air()) is not None:
        daily = np.log(np.ma.masked_invalid(air).mean(axis=3).filled(np.nan))
        days = np.flatnonzero(np.isfinite(daily).all(axis=(1, 2)))
        name = f"air, {len(days):,} days × 12 × 6, by week"
        yield name, matrices, daily[days], np.unique(days // 7, return_inverse=True)[1]


def pairs(table):
    return table.to_numpy()[np.triu_indices(len(table), 1)]


def without(fit, values, groups, group):
    results = fit(values[groups != group], groups[groups != group])
    return [np.arctanh(pairs(graph.partial_correlation)) for graph in results.axes.values()]


def literal():
    """Our standard errors over those from fitting everything again without each group.

    The literal variances are moderated as ours are. The target is a ratio within 2% of 1 for the
    median pair, and the table also has the least and the greatest ratio.
    """
    for name, fit, values, groups in studies():
        count, refit = groups.max() + 1, delayed(partial(without, fit, values, groups))
        refits = zip(*Parallel(-1)(map(refit, range(count))), strict=True)
        for (key, graph), z in zip(fit(values, groups).axes.items(), refits, strict=True):
            if len(graph.labels) > 1:
                variances, sizes = (count - 1) * np.var(z, axis=0), np.bincount(groups)
                df = sizes.sum() ** 2 / (sizes**2).sum() - 1
                errors = np.sqrt(Prior.fitted(variances, df).moderated(variances, df))
                ratios = pairs(graph.bse / (1 - graph.partial_correlation**2)) / errors
                least, median, most = np.quantile(ratios, [0, 0.5, 1])
                case = {"data": name, "groups": count, "graph": key}
                figures = {
                    "least": f"{least:.3f}",
                    "median": f"{median:.3f}",
                    "most": f"{most:.3f}",
                }
                yield case | figures | target(abs(median - 1) <= 0.02)


def order():
    """The largest change over five shuffles of the observations, and of the groups' labels."""
    for name, fit, values, groups in studies():
        rng, fits = generator(name), [fit(values, groups)]
        for shuffled in (rng.permutation(len(values)) for _ in range(5)):
            fits.append(fit(values[shuffled], rng.permutation(groups.max() + 1)[groups[shuffled]]))
        graphs = [list(results.axes.values())[-1] for results in fits]
        change = np.ptp([pairs(graph.tvalues) for graph in graphs], axis=0).max()
        sums = [graph.total_influence(np.arange(len(graph.labels)) % 3) for graph in graphs]
        widths = np.array([table.upper - table.lower for table in sums])
        spread = (widths.max(axis=0) / widths.min(axis=0)).max() - 1
        figures = {"statistics": f"{change:.0e}", "widths for communities": f"{spread:.1%}"}
        yield {"data": name} | figures | target(change < 1e-6 and spread < 0.1)


if __name__ == "__main__":
    run(__doc__, literal, order)
