"""What keeps a small study from being misread: its power, predictability, and doubtful signs."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from mggmfdr import MatrixGGM, SeriesGGM, VectorGGM, simulate

pytestmark = pytest.mark.filterwarnings("ignore::mggmfdr.MGGMWarning")


def detectable(results):
    return float(
        re.search(r"power of 80% for a .*? of\s+(0\.\d+)", str(results.summary()), re.S)[1]
    )


@pytest.mark.parametrize(("count", "size"), [(150, 6), (400, 20)])
def test_a_link_of_the_size_in_the_summary_is_found_four_times_in_five(count, size):
    rng = np.random.default_rng(0)
    precision = np.eye(size)
    precision[0, 1] = precision[1, 0] = -detectable(VectorGGM(rng.normal(size=(count, size))).fit())
    tables = simulate.sample(150 * count, [[1]], precision, rng=rng).reshape(150, count, size)
    found = [VectorGGM(x).fit().graph.adjacency.iloc[0, 1] for x in tables]
    assert abs(np.mean(found) - 0.8) < 3 * np.sqrt(0.8 * 0.2 / 150)


def test_the_papers_method_states_no_power():
    cells = simulate.sample(30, np.eye(5), np.eye(4), rng=0)
    assert "power" not in str(MatrixGGM(cells).fit(method="lasso").summary())


def test_predictability_is_the_adjusted_share_that_all_the_others_explain():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(500, 30)) + rng.normal(size=(500, 1))
    results = VectorGGM(table).fit()
    nodes = results.graph.nodes()
    fits = (sm.OLS(table[:, k], sm.add_constant(np.delete(table, k, 1))).fit() for k in range(30))
    # What chance explains is measured by the jackknife, and so differs a little from 29 / 499.
    assert_allclose(nodes.predictability, [fit.rsquared_adj for fit in fits], atol=0.002)
    assert nodes.r_squared.min() == 0
    part = results.graph.restrict([3, 7, 20]).restrict([7, 20]).nodes()
    assert_allclose(part.predictability, nodes.predictability[[7, 20]])


def test_predictability_of_series_is_that_of_the_process():
    series = simulate.sample_series(200, 60, np.eye(3), 0.5 * np.eye(3), rng=0)
    results = SeriesGGM(series).fit(lags=1)
    assert_allclose(results.lagged.nodes().predictability, 0.25, atol=0.04)
    assert_allclose(results.within.nodes().predictability, 0, atol=0.002)


def test_there_is_no_predictability_with_more_nodes_than_samples():
    table = np.random.default_rng(0).normal(size=(90, 100))
    assert "predictability" not in VectorGGM(table).fit().graph.nodes()


def test_an_edge_whose_estimate_and_statistic_differ_in_sign_is_marked():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        walks = rng.normal(1, 1, (51, 3)) @ rng.normal(size=(44, 3, 3)).cumsum(0)
        results = MatrixGGM(walks + 0.3 * rng.normal(size=(44, 51, 3)).cumsum(0)).fit(
            method="lasso"
        )
        edges = results.edges()
        count = (edges.partial_correlation * edges.tvalue < 0).sum()
        assert len(re.findall(r"\? -?\d", str(results.summary(max_edges=9999)))) == count
        assert any(x.code == "doubtful-sign" for x in results.notes) == (count > 0)
        if count:
            title = results.rows.plot_graph(max_edges=None).get_title()
            assert f", {count} of doubtful sign" in title
            return
    pytest.fail("These data no longer give such an edge.")
