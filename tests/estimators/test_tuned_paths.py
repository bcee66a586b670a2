"""Each path that large inputs take gives the numbers of the plain one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mggmfdr import MatrixGGM, SeriesGGM, VectorGGM, simulate
from mggmfdr._prepare import design
from mggmfdr._series import between, panel, panel_equations

pytestmark = pytest.mark.filterwarnings("ignore::mggmfdr.MGGMWarning")


def assert_same_either_way(monkeypatch, module, name, tuned, plain, graphs):
    """Compare the `graphs()` under two values of a constant that chooses the path."""
    outcomes = []
    for value in (tuned, plain):
        monkeypatch.setattr(module, name, value)
        outcomes.append(graphs())
    for one, other in zip(*outcomes, strict=True):
        assert np.isfinite(one.tvalues.to_numpy()).any()
        assert_allclose(one.tvalues, other.tvalues, atol=1e-5)


def series(count, length, size):
    within = simulate.band_graph(size, f=2)
    return simulate.sample_series(count, length, within, 0.3 * np.eye(size), np.eye(size), rng=0)


def networks(values, **options):
    results = SeriesGGM(values).fit(**options)
    return [results.within, results.between, *([results.lagged] if options else [])]


@pytest.mark.parametrize("kind", ["normal", "rated", "gaps"])
def test_a_panel_is_solved_alike_by_gmres_and_by_its_jacobian(monkeypatch, kind):
    values = series(400, 5, 4)
    if kind == "rated":
        values = np.digitize(values, [-1, 0, 1]).astype(float)
    elif kind == "gaps":
        values[::3, 2] = np.nan
    assert_same_either_way(
        monkeypatch, panel_equations, "_FEW_NODES", 0, 99, lambda: networks(values, lags=1)
    )


def test_a_panel_s_steps_do_not_depend_on_their_batches(monkeypatch):
    values = series(400, 5, 4)
    assert_same_either_way(
        monkeypatch, panel, "_SOLVED_AT_ONCE", 37, 400, lambda: networks(values, lags=1)
    )


@pytest.mark.parametrize(("count", "length", "size"), [(60, 40, 6), (150, 80, 22), (40, 200, 12)])
def test_the_network_between_subjects_is_updated_as_it_is_refitted(
    monkeypatch, count, length, size
):
    values = series(count, length, size)
    assert_same_either_way(monkeypatch, between, "_MANY_NODES", 0, 99, lambda: networks(values))


@pytest.mark.parametrize(
    "kind", ["plain", "diff", "clusters", "numbers", "gaps", "nested", "matrix"]
)
def test_sparse_dummies_are_the_dense_ones(monkeypatch, kind):
    rng = np.random.default_rng(0)
    values = simulate.sample(500, np.eye(2), simulate.band_graph(4), rng=rng)
    codes = rng.integers([30, 20, 3], size=(500, 3))
    values += rng.normal(size=(20, 2, 4))[codes[:, 1]]
    exog = pd.DataFrame(codes, columns=["a", "b", "c"]).astype(str)
    if kind == "numbers":
        exog = exog.assign(age=rng.normal(size=500), of_b=codes[:, 1] ** 2.0)
    elif kind == "nested":
        exog = exog.assign(c=(codes[:, 1] // 4).astype(str))
    elif kind == "gaps":
        values[rng.random(values.shape) < 0.04] = np.nan
    options = {"diff": {"diff": 1}, "clusters": {"groups": np.arange(500) // 5}}.get(kind, {})

    def graphs():
        if kind == "matrix":
            return [MatrixGGM(values, exog=exog).fit().cols]
        return [VectorGGM(values[:, 0], exog=exog, **options).fit(tol=1e-7).graph]

    assert_same_either_way(monkeypatch, design, "_DENSE_DUMMIES", 0, 999, graphs)


def test_a_panel_s_steps_may_be_solved_on_several_threads(monkeypatch):
    values = series(1500, 5, 12)
    monkeypatch.setattr(panel, "_SOLVED_AT_ONCE", 16)
    alone, together = (networks(values, lags=1, n_jobs=count) for count in (1, 4))
    for one, other in zip(alone, together, strict=True):
        assert_allclose(one.tvalues, other.tvalues, atol=1e-9)
