import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.stats.multitest import multipletests, multitest_methods_names

from mggmfdr import MatrixGGM, joint_fdp, simulate
from mggmfdr._paper.step6_joint import alpha_for_joint


def test_the_default_is_benjamini_and_hochberg(results):
    pairs = results.rows.edges(all=True)
    assert_allclose(pairs.pvalue_corrected, stats.false_discovery_control(pairs.pvalue))
    assert_array_equal(pairs.reject, pairs.pvalue_corrected <= 0.1)


@pytest.mark.parametrize("correction", multitest_methods_names)
def test_every_correction_agrees_with_statsmodels(data, correction):
    fit = MatrixGGM(data).fit(correction=correction, delta=0.5)
    pairs = fit.with_alpha(0.3).rows.edges(all=True)
    assert_array_equal(pairs.reject, multipletests(pairs.pvalue, 0.3, correction)[0])
    assert 0.05 < fit.with_alpha(joint_alpha=0.1).joint.alpha_prime <= 0.1


def test_alpha_prime_counts_each_edge_twice():
    a, b = 6, 10
    expected = 0.1 * (1.9 * a * b + a * 7 + b * 4) / (a * b + a * 7 + b * 4)
    assert joint_fdp(0.1, row_edges=3, col_edges=5, p=4, q=7) == pytest.approx(expected)
    assert joint_fdp(0.1, row_edges=0, col_edges=0, p=4, q=7) == 0


@given(seed=st.integers(0, 999), target=st.floats(0.01, 0.9), skew=st.sampled_from([1, 3, 10]))
def test_joint_alpha_is_the_largest_level_that_meets_the_target(seed, target, skew):
    rng = np.random.default_rng(seed)
    pvalues = rng.random(15) ** skew, rng.random(28) ** skew
    adjusted = [stats.false_discovery_control(each) for each in pvalues]

    def achieved(alpha):
        rows, cols = (int((each <= alpha * (1 - 1e-14)).sum()) for each in adjusted)
        return joint_fdp(alpha, row_edges=rows, col_edges=cols, p=6, q=8)

    alpha = alpha_for_joint(target, pvalues, "fdr_bh", 6, 8)
    assert alpha <= target
    assert achieved(alpha) <= target
    if alpha < target - 1e-9:
        assert all(achieved(x) > target for x in np.linspace(alpha + 1e-9, target, 200))


@given(seed=st.integers(0, 99), alpha=st.sampled_from([1e-9, 0.1, 0.6]))
def test_the_joint_graph_and_its_scores_equal_an_explicit_kronecker_product(seed, alpha):
    truth = simulate.hub_graph(7, f=2), simulate.band_graph(5, f=3)
    fit = MatrixGGM(simulate.sample(12, *truth, rng=seed)).fit(
        method="lasso", alpha=alpha, cov_type="robust"
    )
    off_diagonal = ~np.eye(35, dtype=bool)
    found = np.kron(fit.rows.adjacency + np.eye(7), fit.cols.adjacency + np.eye(5)) != 0
    found, true = found & off_diagonal, (np.kron(*truth) != 0) & off_diagonal

    assert_array_equal(fit.joint.adjacency().toarray(), found)
    assert fit.joint.adjacency().nnz == 2 * fit.joint.n_edges == found.sum()
    score = simulate.score(fit, *truth).joint
    assert score.n_edges == found.sum() / 2
    assert score.fdp == pytest.approx((found & ~true).sum() / max(found.sum(), 1))
    assert score.power == pytest.approx((found & true).sum() / true.sum())


@pytest.mark.parametrize("alpha", [1e-30, 0.1, 0.9])
def test_sorting_only_the_small_pvalues_gives_statsmodels_edges(results, alpha):
    rows = results.with_alpha(alpha).rows
    everything = rows.edges(all=True)
    expected = multipletests(everything.pvalue, method="fdr_bh")[1]
    assert everything.pvalue_corrected.tolist() == expected.tolist()
    assert rows.edges().pvalue_corrected.tolist() == expected[expected <= alpha].tolist()
