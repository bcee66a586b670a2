"""The time of a whole warm fit, against the floor and against other Lasso solvers.

The floor is NumPy's time for the two Gram products, on data already laid out for them.
The variables in real.py may name real data sets. R's figures need R, huge, glmnet and lme4.
"""

import warnings
from functools import partial
from unittest import mock

import latent
import numpy as np
import real
import study
from common import best_times, costly_genes, genes, in_r, line, peak_mib, simulated
from nilearn.connectome import ConnectivityMeasure
from sklearn.linear_model import lasso_path
from threadpoolctl import threadpool_limits

import mggmfdr
from mggmfdr import MatrixGGM, SeriesGGM, TensorGGM, VectorGGM, simulate
from mggmfdr._series.analysis import SeriesAnalysis

warnings.simplefilter("ignore", mggmfdr.DependenceWarning)
DELTAS = np.arange(40, 0, -1) / 20


def samples_of_each_axis(data):
    centred = data - data.mean(axis=0)
    return [each.reshape(-1, each.shape[2]) for each in (centred.transpose(0, 2, 1), centred)]


def against_floor(case, data, method, repeats=5, groups=None, **limits):
    samples = samples_of_each_axis(data)
    # A slow spell would flatter the fit if it hit the short floor, so that is timed more often.
    *floors, fit = best_times(
        *[lambda: [each.T @ each for each in samples]] * 4,
        lambda: MatrixGGM(data, groups=groups, obs_axis=0).fit(method=method, progress=False),
        repeats=repeats,
    )
    floor = min(floors)
    return line(f"{method}, {case}: × floor", f"{fit:.3g} s / {floor:.3g} s", fit / floor, **limits)


def lasso_problems(data):
    """For each axis: the samples at unit mean square, their Gram matrix and the 40 penalties."""
    for samples in samples_of_each_axis(data):
        count, size = samples.shape
        samples = np.asfortranarray(samples / np.sqrt((samples**2).mean(axis=0)))
        unit = len(data) / (len(data) - 1) * np.sqrt(np.log(max(size, count)) / count)
        yield samples, samples.T @ samples, DELTAS * unit


def against_sklearn(case, data):
    """Time `lasso_path` alone, given each node's Gram matrix, in three ways of calling it."""
    nodes = []
    for samples, gram, penalties in lasso_problems(data):
        for node in range(len(gram)):
            others = np.arange(len(gram)) != node
            given = {"precompute": gram[np.ix_(others, others)], "Xy": gram[others, node]}
            given |= {"X": np.asfortranarray(samples[:, others]), "y": samples[:, node]}
            nodes.append(given | {"alphas": penalties, "copy_X": False})

    def paths(options):
        with threadpool_limits(1):  # faster than with threads, at this size
            for given in nodes:
                lasso_path(**given, **options)

    calls = {
        "default options": ({}, {"at_least": 10, "aim": "30"}),
        "no input checks, our accuracy": ({"check_input": False, "tol": 1e-8}, {}),
        "no input checks, its default accuracy": ({"check_input": False}, {}),
    }
    fit, *times = best_times(
        lambda: MatrixGGM(data).fit(method="lasso", progress=False),
        *(partial(paths, options) for options, _ in calls.values()),
        repeats=7,
    )
    for (way, (_, limits)), seconds in zip(calls.items(), times, strict=True):
        name = f"lasso, {case}: times faster than scikit-learn's paths, {way}"
        yield line(name, f"{seconds:.3g} s / {fit:.3g} s", seconds / fit, **limits)


def r_seconds(task, *arrays):
    """Time one task of peers.R; None if R or the package is absent."""
    printed = in_r(task, *arrays)
    return None if printed is None else printed.item()


def against_r(case, data, peers):
    methods = "lasso", "auto"
    calls = (lambda x=x: MatrixGGM(data).fit(method=x, progress=False) for x in methods)
    fits = best_times(*calls, repeats=5)
    for peer in peers:
        parts = [r_seconds(peer, x, penalties) for x, _, penalties in lasso_problems(data)]
        if None in parts:
            print(f"R's {peer} is not installed, so it is left out.")
            continue
        for method, fit in zip(methods, fits, strict=True):
            name = f"{method}, {case}: times faster than {peer}'s paths"
            yield line(name, f"{sum(parts):.3g} s / {fit:.3g} s", sum(parts) / fit)


def bridge(data):
    times = [
        (
            r_seconds("bridge", data.transpose(1, 2, 0)),
            *best_times(lambda: MatrixGGM(data).fit(method="lasso", progress=False), repeats=4),
        )
        for _ in range(4)
    ]
    if times[0][0] is not None:
        r, python = np.min(times, axis=0)
        case = "lasso, n = 100, p = q = 400: from R, × Python"
        yield line(case, f"{r:.3g} s / {python:.3g} s", r / python, at_most=1.2)


def accuracy(case, data):
    """The distance of the mle's statistics from the converged ones, in units of the tolerance."""
    usual, exact = (MatrixGGM(data).fit(method="mle", tol=tol) for tol in (1e-5, 1e-9))
    axes = (usual.rows, exact.rows), (usual.cols, exact.cols)
    error = max(np.nanmax(np.abs(one.tvalues - other.tvalues)) for one, other in axes)
    return line(f"mle, {case}: largest error, × tol", f"{error:.1e}", error / 1e-5, at_most=1)


def users_shapes():
    """Genes, many small matrices, EEG trials and the climate data."""
    case = "40 × 3,000 × 9, band graphs"
    yield against_floor(case, genes(3000), "auto", 3, at_most=100, aim="50")
    yield against_floor(case, genes(3000), "lasso", 1, at_most=500, aim="150")
    case = "14 × 2,000 × 15, ten hidden factors"
    yield against_floor(case, costly_genes(14, 2000, 15), "auto", 2)
    if (probes := real.probes(3000)) is not None:
        yield against_floor("leukaemia, 128 × 3,000 × 1", probes, "auto", 2)
    yield against_floor("5,000 × 30 × 30", simulated(5000, 30), "mle", 9, at_most=8, aim="4")
    yield accuracy("5,000 × 30 × 30", simulated(5000, 30))
    if eeg := real.eeg():
        yield against_floor("EEG, 100 × 64 × 256", eeg[0], "mle", at_most=80, aim="30")
        case = "EEG, each trial a group"
        yield against_floor(case, eeg[0], "auto", 3, np.arange(100), at_most=150, aim="60")
        yield accuracy("EEG", eeg[0])
    if climate := real.climate():
        with warnings.catch_warnings():
            warnings.simplefilter("error", mggmfdr.ConvergenceWarning)
            yield against_floor("climate less monthly means", real.anomalies(*climate), "mle", 3)
        yield accuracy("climate less monthly means", real.anomalies(*climate))


def scans_and_diaries():
    """Series, against the usual tools."""
    scans = real.scans() or list(simulate.sample_series(120, 122, simulate.band_graph(116), rng=0))
    theirs, ours = best_times(
        lambda: ConnectivityMeasure(kind="partial correlation").fit_transform(scans),
        lambda: SeriesGGM(scans, scale="node").fit(progress=False),
        repeats=5,
    )
    case = "series, 120 scans of 122 × 116: times faster than nilearn's partial correlations"
    yield line(case, f"{theirs:.3g} s / {ours:.3g} s", theirs / ours, at_least=1, aim="3")
    if (diary := real.diaries()) is None:
        return
    keys = {"subject": "person", "time": ["day", "beep"], "series": "day"}
    items = list(diary.columns[3:])
    (ours,) = best_times(
        lambda: SeriesGGM.from_long(diary, value=items, **keys).fit(lags=1), repeats=5
    )
    centred = diary.assign(**diary[items] - diary.groupby("person")[items].transform("mean"))
    pairs = diary.merge(centred.assign(beep=diary.beep + 1), on=["person", "day", "beep"]).dropna()
    if theirs := r_seconds("lme4", pairs.drop(columns=["day", "beep"]).to_numpy(dtype=float)):
        case = "series, the diaries with one lag: times faster than a mixed model for each item"
        yield line(case, f"{theirs:.3g} s / {ours:.3g} s", theirs / ours, at_least=300)


def other_axes():
    """A tensor, and a matrix with one untested axis."""
    data = np.random.default_rng(0).standard_normal((50, 40, 40, 40))
    for axis in (1, 2, 3):
        root = np.linalg.cholesky(np.linalg.inv(simulate.band_graph(40)))
        data = np.ascontiguousarray(np.moveaxis(np.tensordot(root, data, (1, axis)), 0, axis))
    samples = [np.moveaxis(data, axis, -1).reshape(-1, 40) for axis in (1, 2, 3)]
    *floors, fit = best_times(
        *[lambda: [each.T @ each for each in samples]] * 4,
        lambda: TensorGGM(data).fit(progress=False),
        repeats=5,
    )
    case, floor = "auto, 50 × 40 × 40 × 40: × its three Gram products", min(floors)
    yield line(case, f"{fit:.3g} s / {floor:.3g} s", fit / floor, at_most=30, aim="15")
    model = MatrixGGM(simulated(50, 200))
    both, rows = best_times(
        *(partial(model.fit, method="auto", axes=x) for x in (None, "rows")), repeats=5
    )
    yield line(
        "auto, n = 50, p = q = 200: rows alone, × both axes",
        f"{rows:.3g} s / {both:.3g} s",
        rows / both,
        at_most=1,
    )


def real_data():
    if climate := real.climate():
        yield "climate, 143 × 125 × 17", np.diff(climate[0], axis=0)
    if eeg := real.eeg():
        yield "EEG, 100 × 64 × 256", eeg[0]


def large_matrices():
    """Hub and band graphs, unless another kind is named."""
    medium, case = simulated(100, 400), "n = 100, p = q = 400"
    yield against_floor(case, medium, "lasso", 9, at_most=6, aim="2")
    yield against_floor(
        "n = 20, p = q = 1000", simulated(20, 1000), "lasso", 3, at_most=25, aim="8"
    )
    yield against_floor(case, medium, "mle", at_most=13, aim="6")
    yield against_floor(case, medium, "auto", 3, at_most=25, aim="7")
    yield against_floor(
        f"random graphs, {case}", simulated(100, 400, "random", "random"), "lasso", 3
    )
    for name, sample in real_data():
        yield against_floor(name, sample, "lasso", 3)


def questionnaires():
    """Five-point ratings, with the weight chosen and every pair tested."""

    def ratings(n, size):
        return latent.coarsened(latent.normal(n, study.autoregressive(size, 0.6), 0), "five points")

    def seconds(*tables, repeats):
        fits = [lambda x=x: VectorGGM(x).fit(progress=False) for x in tables]
        return best_times(*fits, repeats=repeats)

    (fit,) = seconds(values := ratings(5000, 25), repeats=7)
    if peer := r_seconds("lavCor", values):
        name = "5,000 × 25: times faster than lavaan's lavCor alone"
        yield line(name, f"{peer:.3g} s / {fit:.3g} s", peer / fit, at_least=3, aim="10")
    small, large = seconds(ratings(50_000, 50), ratings(500_000, 50), repeats=1)
    name = "500,000 × 50 over 50,000 × 50"
    yield line(name, f"{large:.3g} s / {small:.3g} s", large / small, at_most=12)


def short_panels():
    """Five waves of 20 nodes."""
    lagged, within = 0.4 * np.eye(20), simulate.band_graph(20)
    small, large = (
        simulate.sample_series(n, 5, within, lagged, np.eye(20), rng=0) for n in (2000, 20_000)
    )

    def fit(values):
        return lambda: SeriesGGM(values).fit(lags=1, progress=False)

    def half_panel():
        with mock.patch.object(SeriesAnalysis, "_can_be_panel", return_value=False):
            fit(small)()

    before, now, many = best_times(half_panel, fit(small), fit(large), repeats=3)
    yield line(
        "2,000 people, over the half-panel fit",
        f"{now:.3g} s / {before:.3g} s",
        now / before,
        at_most=10,
    )
    yield line("20,000 people over 2,000", f"{many:.3g} s / {now:.3g} s", many / now, at_most=12)


def regressions():
    """A regression on a number, and an adjusted comparison, each over a plain comparison."""
    rng = np.random.default_rng(0)
    scans = simulate.sample_series(160, 120, simulate.hub_graph(100), rng=rng)
    diaries = simulate.sample_series(200, 56, simulate.band_graph(18), None, np.eye(18), rng=rng)
    table = simulate.sample(20_000, np.eye(1), simulate.band_graph(25), rng=rng)[:, 0]
    models = {
        "160 scans of 100 regions": (SeriesGGM(scans), 160, {}),
        "200 diaries of 18 items": (SeriesGGM(diaries), 200, {"lags": 1}),
        "a table, 20,000 × 25": (VectorGGM(table), 20_000, {}),
        "ratings, 5,000 × 25": (VectorGGM(np.digitize(table[:5000], [-1, 0, 1])), 5000, {}),
        "matrices, 100 × 100 × 100": (MatrixGGM(simulated(100, 100)), 100, {}),
    }
    for name, (model, count, options) in models.items():
        (on, other), by = rng.normal(size=(2, count)), np.arange(count) % 2
        calls = (
            partial(model.compare, by, progress=False, **options),
            partial(model.regress, on, adjust=other, progress=False, **options),
            partial(model.compare, by, adjust=other, progress=False, **options),
        )
        plain, *seconds = best_times(*calls, repeats=5)
        least, *peaks = map(peak_mib, calls)
        for kind, taken, peak in zip(("regression", "adjusted"), seconds, peaks, strict=True):
            measured = f"{taken:.3g} s / {plain:.3g} s; {peak:.0f} / {least:.0f} MiB"
            yield line(f"{kind}, {name}", measured, taken / plain, at_most=2)


def other_programs():
    """Our whole fit against other programs' Lasso paths alone; and R's call against Python's."""
    medium, small, case = simulated(100, 400), simulated(20, 100), "n = 20, p = q = 100"
    yield from against_sklearn(case, small)
    yield from against_r(case, small, ["huge", "glmnet"])
    yield from against_r("n = 100, p = q = 400", medium, ["huge"])
    yield from bridge(medium)


if __name__ == "__main__":
    parts = large_matrices, users_shapes, scans_and_diaries, other_axes
    study.run(__doc__, *parts, questionnaires, short_panels, regressions, other_programs)
