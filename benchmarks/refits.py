"""The jackknife over many groups, on real data, against literal refits.

The variables in real.py name the data sets.
"""

from functools import partial

import numpy as np
import real
from joblib import Parallel, delayed
from study import AS_GIVEN, run, target

from mggmfdr import MatrixGGM
from mggmfdr._inference.moderation import Prior


def fit(values, groups):
    return MatrixGGM(values, groups=groups, obs_axis=0, **AS_GIVEN).fit(method="auto", n_jobs=1)


def studies():
    """Yield each study's name, its data and its groups."""
    values = real.serology()
    yield "serology, 438 × 6 × 11", values, np.arange(len(values))
    if (ratings := real.ptsd()) is not None:
        values = ratings.dropna().to_numpy()[:, None]
        yield f"PTSD ratings, {len(values)} × 17", values, np.arange(len(values))
    if (air := real.air()) is not None:
        daily = np.log(np.ma.masked_invalid(air).mean(axis=3).filled(np.nan))
        days = np.flatnonzero(np.isfinite(daily).all(axis=(1, 2)))
        name = f"air, {len(days):,} days × 12 × 6, by week"
        yield name, daily[days], np.unique(days // 7, return_inverse=True)[1]


def pairs(table):
    return table.to_numpy()[np.triu_indices(len(table), 1)]


def without(values, groups, group):
    results = fit(values[groups != group], groups[groups != group])
    return [np.arctanh(pairs(graph.partial_correlation)) for graph in results.axes.values()]


def literal():
    """Our standard errors over those from fitting everything again without each group.

    The literal variances are moderated as ours are. The target is a ratio within 2% of 1 for the
    median pair, and the table also has the least and the greatest ratio.
    """
    for name, values, groups in studies():
        count, refit = groups.max() + 1, delayed(partial(without, values, groups))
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


if __name__ == "__main__":
    run(__doc__, literal)
