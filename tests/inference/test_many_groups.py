"""With far more than 100 groups, each is still left out by itself."""

import dask.array as da
import literal
import numpy as np
import pytest
from helpers import estimated, refits
from numpy.testing import assert_allclose

from mggmfdr import MatrixGGM, SeriesGGM, simulate
from mggmfdr._estimators import deletion
from mggmfdr._inference.moderation import Prior
from mggmfdr._missing import long_axis as nodes
from mggmfdr._series import grams


def matrices(n, p, q):
    return simulate.sample(n, simulate.band_graph(p), simulate.band_graph(q), rng=0)


@pytest.mark.parametrize("wrap", [np.asarray, lambda x: da.from_array(x, chunks=(70, 1, 6))])
@pytest.mark.parametrize("size", [1, 2, 5], ids=["rank one", "low rank", "inverted"])
def test_a_table_s_standard_errors_are_those_of_literal_refits(monkeypatch, rng, size, wrap):
    monkeypatch.setattr(deletion, "_BATCH_CELLS", 2**9)
    n, groups = 150 * size, rng.permutation(150 * size) // size
    values = matrices(n, 1, 6) / np.sqrt(rng.chisquare(5, (n, 1, 1)))
    samples = (literal.whitened_samples(values[groups != k], np.eye(1)) for k in range(150))
    variances = 149 * np.var(list(map(literal.partial_z, samples)), axis=0) * (1 - 6 / (n - 1))
    expected = np.sqrt(Prior.fitted(variances, 149).moderated(variances, 149))
    cols = MatrixGGM(wrap(values), groups=groups, rank=False).fit().cols
    errors = (cols.bse / (1 - cols.partial_correlation**2)).to_numpy()[np.triu_indices(6, 1)]
    assert_allclose(errors, expected, rtol=1e-8)


def test_selection_gives_each_of_many_groups_its_own_refit():
    values, pairs = matrices(200, 1, 120), np.array([0, 1, 500, 7000])
    ends = np.transpose(np.triu_indices(120, 1))[pairs]
    with estimated(MatrixGGM(values, standardize=False), axes="cols") as fit:
        (graph,) = fit.graphs
        actual = refits(graph, pairs)
    neighbours = [row[:count] for row, count in zip(*graph._kernel_inputs[1:], strict=True)]
    for k in range(0, 200, 9):
        samples = literal.whitened_samples(np.delete(values, k, axis=0), np.eye(1))
        expected = [literal.selected_z(samples, neighbours, *pair) for pair in ends]
        assert_allclose(actual[k], expected, rtol=0, atol=1e-10)


def test_newton_s_refits_with_missing_nodes_are_those_of_em(monkeypatch, rng):
    values = matrices(120, 200, 3)
    values[np.broadcast_to(rng.random((120, 1, 3)) < [0, 0.2, 0.2], values.shape)] = np.nan
    model = MatrixGGM(values, missing="em")
    quick = model.fit(method="auto", axes="cols").cols
    monkeypatch.setattr(nodes, "_FEW_CLUSTERS", np.inf)
    exact = model.fit(method="auto", axes="cols").cols
    assert not quick.bse.equals(exact.bse)
    assert_allclose(quick.bse, exact.bse, rtol=0.002)


@pytest.mark.parametrize("length", [6, 40], ids=["rows kept", "shares kept"])
def test_series_without_room_for_the_shares_get_the_same_tests(monkeypatch, length):
    truth = simulate.band_graph(4), 0.3 * np.eye(4), np.eye(4)
    model = SeriesGGM(simulate.sample_series(150, length, *truth, rng=0))
    expected = model.fit(lags=1)
    monkeypatch.setattr(grams, "STORED_CELLS", 0)
    monkeypatch.setattr(grams, "_BATCH_CELLS", 2**11)
    for key, graph in model.fit(lags=1).axes.items():
        assert_allclose(graph.tvalues, expected.axes[key].tvalues, rtol=0, atol=1e-8)
    assert expected.n_groups == 150
