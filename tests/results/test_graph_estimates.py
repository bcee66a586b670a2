import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
from helpers import SAVED, refused
from numpy.testing import assert_allclose

import mggmfdr
from mggmfdr import MatrixGGM, simulate


def test_the_default_method_s_effect_sizes_are_right():
    truth = simulate.band_graph(100)
    fit = MatrixGGM(simulate.sample(20, simulate.hub_graph(100), truth, rng=0)).fit(method="lasso")
    for lag in (1, 2, 3):
        found = np.diagonal(fit.cols.partial_correlation, lag)
        assert found.mean() == pytest.approx(-truth[0, lag], abs=0.02)
    assert "biased" not in str(fit.summary())
    old = mggmfdr.load(SAVED / "v1-lasso.mggm")
    assert "partial correlations are biased" in str(old.summary())
    with pytest.raises(ValueError, match="saved by an older release"):
        old.cols.precision()
    assert mggmfdr.load(SAVED / "v1-mle.mggm").cols.precision().notna().all(axis=None)


@pytest.mark.parametrize(
    ("method", "size"), [("lasso", 12), ("mle", 12), ("auto", 120), ("lasso", 120)]
)
def test_the_precision_and_the_nodes_follow_their_definitions(tmp_path, method, size):
    values = simulate.sample(100, np.eye(1), simulate.band_graph(size), rng=0)
    MatrixGGM(values).fit(method=method).save(tmp_path / "a.mggm")
    cols, corr = mggmfdr.load(tmp_path / "a.mggm").cols, np.corrcoef(values[:, 0].T)
    joined, precision = cols.adjacency.to_numpy(), cols.precision().to_numpy()
    free = joined | np.eye(size, dtype=bool)
    # These conditions hold at the maximum of the likelihood, and only there.
    assert not precision[~free].any()
    assert_allclose(np.linalg.inv(precision)[free], corr[free], atol=1e-7)
    assert np.linalg.eigvalsh(precision)[0] > 0

    nodes, rho = cols.nodes(), cols.partial_correlation * joined
    assert nodes.degree.tolist() == joined.sum(axis=0).tolist()
    assert_allclose(nodes[["strength", "expected_influence"]].T, [rho.abs().sum(), rho.sum()])
    for node in range(10):
        ols = sm.OLS(values[:, 0, node], np.c_[np.ones(100), values[:, 0, joined[node]]]).fit()
        assert nodes.r_squared[node] == pytest.approx(ols.rsquared, abs=1e-8)


def test_the_precision_is_found_for_a_smooth_series(rng):
    series = rng.standard_normal((300, 1, 40)).cumsum(axis=2).cumsum(axis=2)
    cols, corr = MatrixGGM(series).fit(method="mle").cols, np.corrcoef(series[:, 0].T)
    free, precision = (
        cols.adjacency.to_numpy() | np.eye(40, dtype=bool),
        cols.precision().to_numpy(),
    )
    assert np.linalg.cond(corr) > 1e6
    assert not precision[~free].any()
    assert_allclose(np.linalg.inv(precision)[free], corr[free], atol=1e-7)


def test_a_graph_too_dense_for_its_samples_has_no_precision(rng):
    cols = (
        MatrixGGM(rng.standard_normal((10, 1, 30)))
        .fit(method="lasso", correction="none", alpha=0.99)
        .cols
    )
    with refused("no-precision"):
        cols.precision()


def test_both_axes_are_listed_and_drawn_together(data):
    fit = MatrixGGM(data, col_names=np.arange(9) / 2).fit(method="auto")
    edges = fit.edges()
    assert edges.axis.tolist() == ["rows"] * fit.rows.n_edges + ["cols"] * fit.cols.n_edges
    assert list(map(str, edges.source[:3])) == list(map(str, fit.rows.edges().source[:3]))
    widths = np.concatenate([ax.collections[0].get_linewidths() for ax in fit.plot().axes])
    sizes = [np.sort(x.abs()) for _, x in edges.groupby("axis", sort=False).partial_correlation]
    assert_allclose(widths / widths.max(), np.concatenate([each / each.max() for each in sizes]))

    ax = fit.cols.plot_intervals(alpha=0.2)
    expected = fit.cols.edges().merge(fit.cols.conf_int(0.2)).sort_values("partial_correlation")
    assert_allclose(
        np.array(ax.collections[0].get_segments())[:, :, 0], expected[["lower", "upper"]]
    )
    assert "80% interval" in ax.get_xlabel()
    plt.close("all")
