"""Many genes: the screen, the rescaling by the bulk, and whole tissues that are missing."""

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mggmfdr
from mggmfdr import MatrixGGM, simulate
from mggmfdr._estimators import selection
from mggmfdr._inference import statistics
from mggmfdr._inference.statistics import EdgeStatistics
from mggmfdr._kernels.pairs import neighbour_blocks, pair_estimates


def genes(count, factors, seed=0):
    rng = np.random.default_rng(seed)
    values = simulate.sample(40, simulate.band_graph(count), np.eye(3), rng=rng)
    return values + 0.5 * rng.normal(size=(count, factors)) @ rng.normal(size=(40, factors, 3))


def fitted(values, **options):
    return MatrixGGM(values, obs_axis=0, missing="em").fit(method="auto", **options)


@pytest.mark.parametrize("step", [1, 301])  # with few partners, a node shares no work
def test_exact_estimates_are_regressions_on_both_neighbourhoods(rng, step):
    samples = rng.normal(size=(60, 200))
    samples -= samples.mean(axis=0)
    counts, corr = rng.integers(0, 10, 200), np.corrcoef(samples.T)
    neighbours = np.array(
        [rng.permutation(np.delete(np.arange(30), k % 30))[:9] for k in range(200)]
    )
    first, second = (np.ascontiguousarray(x[: 600 * step : step]) for x in np.triu_indices(200, 1))
    z, sizes = np.empty(len(first)), np.empty(len(first), np.uint8)
    blocks = neighbour_blocks(corr, neighbours, counts)
    pair_estimates(corr, neighbours, counts, blocks, first, second, z, sizes)
    lists = [row[:count] for row, count in zip(neighbours, counts, strict=True)]
    pairs = list(zip(first, second, strict=True))
    assert_allclose(z, [literal.selected_z(samples, lists, i, j) for i, j in pairs], atol=1e-10)
    assert sizes.tolist() == [len({i, j, *lists[i], *lists[j]}) for i, j in pairs]


@pytest.mark.parametrize("groups", [None, np.r_[:30, :10]])
def test_low_rank_updates_are_the_refits(monkeypatch, groups):
    model, found = MatrixGGM(genes(100, 6), groups=groups), []
    for limit in (0, np.inf):
        monkeypatch.setattr(selection, "_SMALL_CLUSTER", limit)
        found.append(model.fit(method="auto").rows.tvalues)
    assert_allclose(*found, atol=1e-9)
    assert not found[0].equals(found[1])


@pytest.mark.parametrize("options", [{}, {"correction": "none", "alpha": 0.05}])
def test_the_screen_keeps_the_pairs_that_matter(monkeypatch, options):
    values, by = np.concatenate([genes(330, 4), genes(330, 4, seed=1)]), np.arange(80) // 40

    def graphs():
        comparison = MatrixGGM(values, obs_axis=0).compare(by, axes="rows", **options)
        return [comparison.rows, comparison.results[0].with_alpha(0.1 if options else 0.3).rows]

    screened = graphs()
    monkeypatch.setattr(statistics, "ALL_EXACT", np.inf)
    for one, exact in zip(screened, graphs(), strict=True):
        wanted = (exact.adjacency | (exact.pvalues < 0.001)).to_numpy()
        close = np.isclose(one.tvalues, exact.tvalues, rtol=0.03)
        assert close[wanted].mean() > 0.98 > close.mean()


def test_hidden_factors_widen_the_bulk_and_are_divided_out(tmp_path):
    plain, hidden = fitted(genes(250, 0)), fitted(genes(250, 6))
    assert (plain.rows.bulk_factor < 1.03, plain.notes, plain.cols.bulk_factor) == (True, [], None)
    assert hidden.rows.bulk_factor > 1.05
    assert ("hidden-factors", "rows") in [(note.code, note.axis) for note in hidden.notes]
    table = hidden.rows.edges(all=True)
    assert (table.pvalue < 0.1).mean() == pytest.approx(0.1, abs=0.01)
    limits = hidden.rows.conf_int(0.05)
    assert ((limits.lower > 0) | (limits.upper < 0)).equals(table.pvalue < 0.05)
    hidden.save(tmp_path / "r.mggm")
    assert f"{hidden.rows.bulk_factor:.3f}" in str(mggmfdr.load(tmp_path / "r.mggm").summary())


def test_tabled_pvalues_are_students(rng):
    values = 1.5 * rng.normal(size=300_000)
    found = EdgeStatistics.of(values, values, 17.3, bulk=1.0).pvalues
    assert_allclose(found, 2 * stats.t.sf(np.abs(values), 17.3), rtol=1e-8)


def test_the_tissues_are_estimated_by_maximum_likelihood_from_those_that_are_there(rng):
    values = simulate.sample(30, np.eye(200), simulate.band_graph(3), rng=0) + rng.normal(
        size=(200, 3)
    )
    seen = np.arange(30)[:, None] % 5 != np.arange(3)
    values[np.broadcast_to(~seen[:, None], values.shape)] = np.nan
    residuals, counts = values - np.nanmean(values, axis=0), seen.sum(axis=0)
    shrinkage = (
        1 - 1 / counts - 1 / counts[:, None] + (1.0 * seen.T @ seen) / np.outer(counts, counts)
    )

    def cov(theta):
        root = np.eye(3)
        root[np.tril_indices(3)] += theta
        return root @ root.T

    def deviance(theta):
        total = 0
        for each, own in zip(residuals, seen, strict=True):
            block, products = (
                cov(theta)[np.ix_(own, own)],
                (each.T @ each / shrinkage)[np.ix_(own, own)],
            )
            total += np.linalg.slogdet(block)[1] + np.trace(np.linalg.solve(block, products)) / 200
        return total

    precision = np.linalg.inv(cov(optimize.minimize(deviance, np.zeros(6), tol=1e-7).x))
    expected = 2 * np.eye(3) - precision / np.sqrt(np.outer(*[np.diag(precision)] * 2))
    found = MatrixGGM(values, missing="em", standardize=False).fit(method="auto")
    assert_allclose(found.cols.partial_correlation, expected, atol=1e-5)


def test_subjects_who_lack_tissues_still_count(rng):
    truth = simulate.band_graph(150), simulate.band_graph(5)
    values = simulate.sample(60, *truth, rng=0) + 5 * rng.normal(size=(150, 5))
    values[:40][np.broadcast_to(rng.random((40, 1, 5)) < 0.45, (40, 150, 5))] = np.nan
    model = MatrixGGM(values, missing="em", exog=rng.normal(size=60))
    kept, dropped = model.fit(method="auto"), MatrixGGM(values, missing="drop").fit(method="auto")
    scores = [simulate.score(each, *truth).rows for each in (kept, dropped)]
    assert (kept.rows.method, scores[0].fdp < 0.2) == ("selection", True)
    assert scores[0].power > scores[1].power + 0.1
    found = model.compare(np.arange(60) < 40, alpha=0.01)  # of which one set is complete
    assert (found.rows.n_edges, found.cols.n_edges) == (0, 0)
    assert (
        model.check_calibration(method="auto", axes="rows", replications=2, rng=0).table.ratio[0]
        < 1.3
    )
