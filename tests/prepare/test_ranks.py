import numpy as np
import pytest
from helpers import assert_same_statistics, values_of
from numpy.testing import assert_allclose
from scipy import optimize, stats

from mggmfdr import MatrixGGM, simulate


def test_with_one_mean_the_scores_are_the_ordinary_ones(data):
    values = data[:, :1].round(1)
    expected = stats.norm.ppf(stats.rankdata(values, axis=0) / 31)
    assert_allclose(values_of(MatrixGGM(values, rank="cols")), expected)


@pytest.mark.parametrize("covariate", [False, True])
def test_the_scores_are_the_quantiles_of_the_mixture_on_their_own_fitted_means(rng, covariate):
    age = rng.standard_normal(25)
    values = np.exp(
        rng.standard_normal((25, 2, 3)) + rng.normal(0, 0.7, (2, 3)) + age[:, None, None] / 2
    )
    design = np.c_[np.ones(25), age][:, : 1 + covariate]
    hat = design @ np.linalg.pinv(design)
    found = values_of(MatrixGGM(values, rank="rows", exog=age if covariate else None))
    for gene in range(2):
        shares = stats.rankdata(values[:, gene]) / 76
        scores = stats.norm.ppf(shares).reshape(25, 3)
        for _ in range(30):
            means = hat @ scores
            means /= np.sqrt(((scores - means) ** 2).sum() / (3 * (24 - covariate)))

            def excess(x, means=means, shares=shares):
                return stats.norm.cdf(x[:, None] - means.ravel()).mean(axis=1) - shares

            scores = optimize.newton(excess, scores.ravel()).reshape(25, 3)
        own = found[:, gene]
        assert_allclose(own - hat @ own, scores - hat @ scores, atol=0.01)  # ours are from a grid


def test_ranks_recover_the_logs_when_the_means_differ(rng):
    truth = simulate.band_graph(20), simulate.band_graph(6)
    logs = simulate.sample(150, *truth, rng=rng)
    logs = logs / logs.std(axis=0) + 3 * rng.standard_normal((20, 6))
    logs[rng.random(logs.shape) < 0.02] = np.nan
    ranked, right = (
        MatrixGGM(x, rank=rank, missing="em").fit(method="auto")
        for x, rank in ((np.exp(logs), "rows"), (logs, None))
    )
    for axis, expected in zip(ranked.axes.values(), right.axes.values(), strict=True):
        assert_allclose(axis.partial_correlation, expected.partial_correlation, atol=0.03)


def test_heavy_ties_are_noted_once_they_are_ranked(rng):
    values = rng.standard_normal((200, 1, 4))
    values[:, 0, 2] = np.where(rng.permutation(200) < 156, 1, rng.integers(2, 6, 200))
    (note,) = MatrixGGM(values, rank="cols", latent=False).fit(block_length=1).notes
    assert "columns 2 normal, because up to 78% of their values are the same" in note


def test_no_increasing_transform_of_a_variable_changes_a_ranked_fit(data):
    skewed = data.copy()
    skewed[:, :, 2], skewed[:, :, 5] = np.exp(data[:, :, 2]), -np.exp(-data[:, :, 5])
    ranked = MatrixGGM(skewed, rank="cols").fit(method="auto")
    assert_same_statistics(ranked, MatrixGGM(data, rank="cols").fit(method="auto"), 0)
    assert ranked.notes == []
    assert "rank(cols)" in str(ranked.summary())
    assert MatrixGGM(skewed).fit().choices == {"rank": "cols"}
    assert MatrixGGM(skewed.swapaxes(1, 2)).fit().choices == {"rank": "rows"}
    differenced = MatrixGGM(np.exp(data), log1p=True, diff=1, rank="cols").fit(method="auto")
    by_hand = MatrixGGM(np.diff(np.log1p(np.exp(data)), axis=0), rank="cols").fit(method="auto")
    assert_same_statistics(differenced, by_hand)
