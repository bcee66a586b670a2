"""Run the paper's simulations, and write small tables to docs/results.

    python benchmarks/paper/studies.py main      # one study; with no name, all of them

A study that is interrupted resumes from its checkpoint in build/.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
import pandas as pd

import mggmfdr
from mggmfdr import baselines, simulate
from mggmfdr.simulate import Setting

ROOT = Path(__file__).resolve().parents[2]
RESULTS = ROOT / "docs" / "results"
PUBLISHED = pd.read_csv(Path(__file__).with_name("published.csv"))
DESIGN = ["n", "p", "q", "row_graph", "col_graph"]
PAIRS = list(combinations_with_replacement(["hub", "band", "random"], 2))
SEED = 2016
ROC_ALPHAS = [1e-6, 1e-4, 1e-3, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5]

warnings.simplefilter("ignore", mggmfdr.DependenceWarning)


def run(name, settings, methods, executor, **options):
    checkpoint = ROOT / "build" / f"{name}.jsonl"
    checkpoint.parent.mkdir(exist_ok=True)
    return simulate.run_study(
        settings, methods, rng=SEED, executor=executor, checkpoint=checkpoint, **options
    )


def means(table, by):
    return table.groupby(by, sort=False).agg(
        replications=("fdp", "size"),
        fdp=("fdp", "mean"),
        fdp_se=("fdp", "sem"),
        alpha_prime=("alpha_prime", "mean"),
        power=("power", "mean"),
        power_se=("power", "sem"),
    )


def main_table(executor):
    """All 48 settings. The quantiles of the FDP are for the boxplots."""
    table = run("main", PUBLISHED[DESIGN], ["lasso", "mle"], executor, replications=100)
    by = [*DESIGN, "method"]
    quantiles = table.groupby(by).fdp.quantile([0, 0.25, 0.5, 0.75, 1]).unstack()
    quantiles.columns = ["fdp_min", "fdp_q1", "fdp_median", "fdp_q3", "fdp_max"]
    return means(table, by).join(quantiles).reset_index()


def competitors(executor):
    """The de-correlation approach, Liu's test alone and the penalised likelihood."""
    settings = [Setting(20, 100, 100, *pair) for pair in PAIRS]
    tests = run("tests", settings, ["decorrelation", "liu"], executor, replications=10)
    penalized = run("penalized", settings, ["scad", "l1"], executor, replications=5)
    return means(pd.concat([tests, penalized]), [*DESIGN, "method"]).reset_index()


def scad_path(setting, replication):
    case = simulate.Replicate(setting, replication, SEED)
    lines = []
    for fit in baselines.penalized_likelihood(case.data, case.held_out()).path:
        joint = simulate.score(fit.graphs, case.row_precision, case.col_precision).joint
        lines.append({"level": fit.strength, "fdp": joint.fdp, "power": joint.power})
    return pd.DataFrame(lines).assign(method="scad", **vars(setting))


def roc(executor):
    """FDP against power: band graphs at f = 1, 2, 3, and every pair of graphs at f = 3."""
    settings = [Setting(20, 100, 100, "band", "band", f) for f in (1, 2)]
    settings += [Setting(20, 100, 100, *pair, 3) for pair in PAIRS]
    tests = run("roc", settings, ["lasso", "mle"], executor, replications=100, alphas=ROC_ALPHAS)
    paths = [executor.submit(scad_path, each, k) for each in settings for k in range(5)]
    table = pd.concat([tests.rename(columns={"alpha": "level"}), *(p.result() for p in paths)])
    return means(table, ["row_graph", "col_graph", "f", "method", "level"]).reset_index()


def perturbation(executor):
    """The covariance Σ ⊗ Ψ + νI."""
    settings = [
        Setting(20, 30, 30, graph, "random", noise=noise)
        for graph in ("band", "hub")
        for noise in (0, 0.2, 0.5, 2, 5)
    ]
    table = run("noise", settings, ["lasso", "mle"], executor, replications=100, alphas=ROC_ALPHAS)
    return means(table, ["row_graph", "noise", "method", "alpha"]).reset_index()


def correction_ratio(setting, replication):
    case = simulate.Replicate(setting, replication, SEED)
    fit = mggmfdr.MatrixGGM(case.data, standardize=False).fit(
        method="lasso", n_jobs=1, progress=False
    )
    return fit.cols.variance_correction / mggmfdr.variance_correction(
        np.linalg.inv(case.row_precision)
    )


def correction(executor):
    """Â / A for hub graphs, unstandardised as in the paper."""
    lines = []
    for n in (20, 100):
        for size in (50, 100, 200, 400):
            task = partial(correction_ratio, Setting(n, size, size, "hub", "hub"))
            ratios = pd.Series(executor.map(task, range(30)))
            lines.append((n, size, len(ratios), ratios.mean(), ratios.std()))
    return pd.DataFrame(lines, columns=["n", "size", "replications", "mean", "sd"])


STUDIES = {
    "main": main_table,
    "competitors": competitors,
    "roc": roc,
    "perturbation": perturbation,
    "correction": correction,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}")
    parser.add_argument("--processes", type=int, help="default: one for each core")
    arguments = parser.parse_args()
    RESULTS.mkdir(exist_ok=True)
    with ProcessPoolExecutor(arguments.processes) as pool:
        for study in arguments.studies or STUDIES:
            STUDIES[study](pool).to_csv(RESULTS / f"{study}.csv", index=False, float_format="%.4g")
