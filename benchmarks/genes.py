"""Do high-dimensional networks hold? Seeded simulations with hidden factors, and real genes.

    python benchmarks/genes.py           # everything
    python benchmarks/genes.py factors   # one part

Each figure is a mean ± its Monte Carlo standard error. The exit status is 1 if a target is missed.
"""

from functools import partial

import numpy as np
import pandas as pd
import real
from axes import scores
from common import with_factors
from scipy import special
from statsmodels.stats.multitest import multipletests
from study import AS_GIVEN, SHARE, generator, line, replicate, run, summarise

from mggmfdr import MatrixGGM, simulate


def fitted(values, **options):
    return MatrixGGM(values, obs_axis=0, **AS_GIVEN | options).fit(axes="rows", block_length=1)


def factors_draw(shape, graph, count, share, rng):
    n, p, q = shape
    rows, cols = getattr(simulate, f"{graph}_graph")(p), simulate.band_graph(q)
    values = simulate.sample(n, rows, cols, rng=rng)
    results = fitted(with_factors(values, cols, count, share, rng) if count else values)
    genes, upper = results.rows, np.triu_indices(p, 1)
    raw = genes.bulk_factor * np.abs(genes.tvalues.to_numpy()[upper])
    reject, true = (
        multipletests(2 * special.stdtr(genes.df_resid, -raw), 0.1, "fdr_bh")[0],
        rows[upper] != 0,
    )
    before = {
        "FDR unscaled": (reject & ~true).sum() / max(reject.sum(), 1),
        "power unscaled": reject[true].mean(),
    }
    noted = any(note.code == "hidden-factors" for note in results.notes)
    return scores(genes, rows) | before | {"bulk": genes.bulk_factor, "noted": noted}


def factors():
    """Genes with hidden factors, which have `share` times the variance of the rest; alpha = 0.1.

    The unscaled figures are those before the statistics are divided by their bulk. `noted` is how
    often the note on hidden factors appears.
    """
    for shape in ((40, 500, 9), (128, 400, 1)):
        for graph in ("band", "hub"):
            for count, share in ((0, 0), (3, 0.16), (10, 1)):
                case = {
                    "shape": " × ".join(map(str, shape)),
                    "graph": graph,
                    "factors": count,
                    "share": share,
                }
                mean, error = replicate(
                    partial(factors_draw, shape, graph, count, share), 20 if count else 40, case
                )
                met = mean["FDR"] <= 0.12 and mean["power"] >= mean["power unscaled"] - 0.03
                if count:
                    met = mean["FDR"] <= 0.15 or (mean["FDR"] <= 0.3 and mean["noted"] >= 0.9)
                yield line(case, mean, error, met)


def absences_draw(share, rng):
    truth = simulate.band_graph(300), simulate.band_graph(9, f=20)
    values = simulate.sample(40, *truth, rng=rng) + 3 * rng.normal(size=(300, 9))
    values[np.broadcast_to(rng.random((40, 1, 9)) < share, values.shape)] = np.nan
    results = MatrixGGM(values, missing="em", obs_axis=0).fit(
        method="auto", block_length=1, n_jobs=1
    )
    return scores(results.rows, truth[0], " genes") | scores(results.cols, truth[1], " tissues")


def absences():
    """40 subjects × 300 genes × 9 tissues, of which each subject lacks some; alpha = 0.1."""
    for share in (0, 0.3):
        mean, error = replicate(partial(absences_draw, share), 60, share)
        yield line({"tissues missing": share}, mean, error, mean.filter(like="FDR").max() <= 0.12)


def planted():
    """Rejections in a sign-flip check on real probes, as multiples of the level."""
    for count, replications in ((400, 20), (1500, 4)):
        if (values := real.probes(count)) is None:
            return
        options = {
            "axes": "rows",
            "block_length": 1,
            "replications": max(2, round(replications * SHARE)),
        }
        table = MatrixGGM(values, obs_axis=0, **AS_GIVEN).check_calibration(rng=0, **options).table
        table = table.set_index("level").loc[[0.05, 0.001]].rename("rate/{}".format)
        met = (table.ratio <= pd.Series([1.2, 2], table.index)).all()
        yield line({"probes": count}, table.ratio, table.ratio_se, met)


def halves():
    """The share of one half of the patients' edges that keep their sign in the other half."""
    if (values := real.probes(400)) is None:
        return
    draws = []
    for rng in generator("halves").spawn(max(2, round(20 * SHARE))):
        pair = [fitted(values[own]).rows for own in np.split(rng.permutation(len(values)), 2)]
        for one, other in (pair, pair[::-1]):
            agree = np.sign(one.partial_correlation) == np.sign(other.partial_correlation)
            draws.append(
                {"edges": one.n_edges, "same sign": agree.to_numpy()[one.adjacency].mean()}
            )
    mean, error = summarise(draws)
    yield line({"probes": 400}, mean, error, mean["same sign"] >= 0.93)


if __name__ == "__main__":
    run(__doc__, factors, absences, planted, halves)
