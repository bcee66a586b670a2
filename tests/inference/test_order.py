"""The order of independent groups, and of the rows within them, changes no result."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mggmfdr import MatrixGGM, SeriesGGM, TensorGGM, simulate
from mggmfdr._inference import sketch


def matrices(n, p, q):
    return simulate.sample(n, simulate.band_graph(p), simulate.band_graph(q), rng=0)


def with_gaps(values, shape):
    """Leave out a tenth of the cells, or of whatever else has this shape."""
    missing = np.random.default_rng(0).random(shape) < 0.1
    missing[..., 0] = False
    return np.where(missing, np.nan, values)


def heavy_tailed(values):
    return values / np.sqrt(np.random.default_rng(0).chisquare(5, (len(values), 1, 1)))


def series(n):
    return simulate.sample_series(n, 12, simulate.band_graph(4), 0.3 * np.eye(4), np.eye(4), rng=0)


EM = {"missing": "em"}
STUDIES = {
    "table": (MatrixGGM, lambda n: matrices(n, 1, 8), {}),
    "matrix": (MatrixGGM, lambda n: matrices(n, 7, 5), {}),
    "heavy tails": (MatrixGGM, lambda n: heavy_tailed(matrices(n, 7, 5)), {}),
    "tensor": (TensorGGM, lambda n: matrices(n, 12, 3).reshape(n, 3, 4, 3), {}),
    "relative": (MatrixGGM, lambda n: matrices(n, 16, 3), {"relative": "rows"}),
    "selection": (MatrixGGM, lambda n: matrices(n, n // 2 + 30, 1), {}),
    "missing cells": (MatrixGGM, lambda n: with_gaps(matrices(n, 3, 4), (n, 3, 4)), EM),
    "missing nodes": (MatrixGGM, lambda n: with_gaps(matrices(n, n + 20, 2), (n, 1, 2)), EM),
    "series": (SeriesGGM, series, {}),
}


@cache
def study(name, n):
    rng = np.random.default_rng(1)
    return STUDIES[name][1](n), rng.permutation(n) // 2, rng.normal(size=n)


def analysed(name, n, design, order):
    model, _, options = STUDIES[name]
    values, families, age = (x[order] for x in study(name, n))
    if design == "families and covariates":
        # The families' labels are as arbitrary as the order.
        options = options | {"groups": pd.factorize(families)[0], "exog": age}
    model, lags = model(values, **options), {"lags": 1} if model is SeriesGGM else {}
    return model.compare(order % 2, **lags) if design == "two sets" else model.fit(**lags)


original = cache(lambda name, n, design: analysed(name, n, design, np.arange(n)))


@pytest.mark.parametrize("design", ["plain", "families and covariates", "two sets"])
@pytest.mark.parametrize("n", [80, 260])
@pytest.mark.parametrize("name", STUDIES)
@settings(max_examples=2)
@given(seed=st.integers(0, 2**32))
def test_any_order_gives_the_same_statistics(name, n, design, seed):
    expected = original(name, n, design)
    shuffled = analysed(name, n, design, np.random.default_rng(seed).permutation(n))
    # Without groups, an order that happens to look like a series is taken for one, and said to be.
    fits = shuffled.results.values() if design == "two sets" else [shuffled]
    assume(all((fit.block_length or 1) == 1 for fit in fits))
    assert list(shuffled.axes) == list(expected.axes)
    for graph, other in zip(shuffled.axes.values(), expected.axes.values(), strict=True):
        assert_allclose(graph.tvalues, other.tvalues, rtol=0, atol=1e-6)
        if name not in ("relative", "selection", "missing nodes") and len(graph.labels) > 1:
            assert_allclose(graph.influence(), other.influence(), rtol=0, atol=1e-6)
            communities = np.arange(len(graph.labels)) % 2
            tables = (x.total_influence(communities) for x in (graph, other))
            assert_allclose(*tables, rtol=0, atol=1e-4)


@pytest.mark.parametrize("room", [2**22, 0], ids=["every group kept", "groups pooled"])
def test_intervals_for_communities_are_the_literal_jackknife_s_in_any_order(monkeypatch, rng, room):
    monkeypatch.setattr(sketch, "_LEAST_BYTES", room)
    values, communities = matrices(1500, 1, 12), np.arange(12) // 4
    widths = []
    for order in (np.arange(1500), rng.permutation(1500), rng.permutation(1500)):
        table = MatrixGGM(values[order]).fit(method="auto").cols.total_influence(communities)
        widths.append(table.upper - table.lower)
    assert_allclose(widths[1:], [widths[0]] * 2, rtol=0.002)

    def sums(rows):
        precision = np.linalg.inv(np.cov(rows.T))
        rho = np.triu(-precision / np.sqrt(np.outer(*[np.diag(precision)] * 2)), 1)
        return rho.reshape(3, 4, 3, 4).sum(axis=(1, 3))[np.triu_indices(3)]

    refits = [sums(np.delete(values[:, 0], k, axis=0)) for k in range(1500)]
    literal = 2 * 1.96 * np.sqrt(1499 * np.var(refits, axis=0))
    # With 128 pools, a standard error has a relative error of 1 / √254, and this allows 3 of those.
    assert_allclose(widths[0], literal, rtol=0.01 if room else 0.19)


def test_a_sum_whose_terms_cancel_is_never_surer_than_the_sketch_can_tell(rng):
    values = matrices(400, 1, 5)
    total = values[..., :1] + values[..., 1:2] + 1e-4 * rng.normal(size=(400, 1, 1))
    model = MatrixGGM(np.concatenate([values, total], axis=2))
    difference = model.compare(np.arange(400) % 2).cols.total_influence(np.arange(6) % 2)
    assert difference.pvalue.min() > 0.01
