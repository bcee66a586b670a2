import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from mggmfdr._latent.scores import OrderedProbit, Scores
from mggmfdr._prepare.design import Design
from mggmfdr._support.threads import Workers

SHARES = st.lists(st.integers(3, 60), min_size=2, max_size=5)


def scored(values, design=None):
    design = design or Design.intercept(len(values))
    with Workers(1) as workers:
        return Scores.of(values.astype(float), np.ones(values.shape[1], bool), design, workers)


def link_of(scores):
    with Workers(1) as workers:
        return scores.model.link(0, workers)


def correlation_of_scores(first, second, rho):
    """From the bivariate normal probability of every cell of the table."""
    limits, scores = [], []
    for counts in (first, second):
        shares = np.divide(counts, sum(counts))
        limits.append(stats.norm.ppf(np.append(0, shares.cumsum()).clip(0, 1)).clip(-9, 9))
        means = -np.diff(stats.norm.pdf(limits[-1])) / shares
        scores.append(means / np.sqrt(shares @ means**2))
    grid = np.stack(np.meshgrid(*limits, indexing="ij"), axis=-1)
    below = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(grid)
    return scores[0] @ np.diff(np.diff(below, axis=0), axis=1) @ scores[1]


@given(first=SHARES, second=SHARES, rho=st.floats(-0.85, 0.85))
def test_the_link_is_the_correlation_of_the_scores(first, second, rho):
    columns = [
        np.repeat(np.arange(len(x)), np.multiply(x, sum(y)))
        for x, y in [(first, second), (second, first)]
    ]
    link = link_of(scored(np.column_stack(columns)))
    observed = link(np.array([[1, rho], [rho, 1]]))
    assert observed[0, 1] == pytest.approx(correlation_of_scores(first, second, rho), abs=2e-4)


@pytest.mark.parametrize("table", [[[500, 100], [150, 250]], [[700, 200], [90, 10]]])
def test_yes_no_items_get_the_tetrachoric_correlation(table):
    table = np.array(table)
    values = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], table.ravel(), axis=0)
    cuts = stats.norm.ppf(1 - values.mean(axis=0))

    def excess(rho):
        return stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(cuts) - table[0, 0] / 1000

    scores = scored(values)
    latent = link_of(scores).inverse(np.corrcoef(scores.values.T))
    assert latent[0, 1] == pytest.approx(optimize.brentq(excess, -0.9, 0.9), abs=2e-4)


def test_an_empty_cell_gets_about_the_usual_continuity_correction():
    def latent(counts):
        values = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], counts, axis=0)
        scores = scored(values)
        return link_of(scores).inverse(np.corrcoef(scores.values.T))[0, 1]

    # Twice the counts, with one observation moved into the empty cell, is half a count.
    assert latent([400, 50, 50, 0]) == pytest.approx(latent([801, 99, 99, 1]), abs=0.08)


def test_the_ordered_probit_is_statsmodels(rng):
    x = rng.normal(size=(400, 2)) * [1, 30] + [0, 50]
    y = np.digitize(x @ [0.8, -0.02] + rng.normal(size=400), [-1.5, -1, 0.3])
    design = Design.of(np.zeros(400, int), x)
    model, scores = OrderedProbit.fit(y.astype(float), design)
    theirs = OrderedModel(y, design.basis * 20).fit(method="newton", disp=False)
    # The prior on the slopes is worth 1 / 25 of an observation.
    np.testing.assert_allclose(model.slopes / 20, theirs.params[:2], rtol=1e-3)
    cuts = theirs.model.transform_threshold_params(theirs.params)
    np.testing.assert_allclose(model.thresholds, cuts[1:], rtol=1e-3)
    fitted = design.basis @ model.slopes
    limits = np.append(-np.inf, model.thresholds)
    np.testing.assert_allclose(
        scores, stats.truncnorm.mean(limits[y] - fitted, limits[y + 1] - fitted)
    )


def test_strata_have_thresholds_of_their_own_and_share_the_slopes(rng):
    levels, x = np.arange(300) % 3, rng.normal(size=(300, 1))
    y = (x[:, 0] + levels - 1 + rng.normal(size=300) > 0).astype(float)
    design = Design.of(levels, x)
    model, _ = OrderedProbit.fit(y, design)
    dummies = np.column_stack([design.basis * 17, levels == 1, levels == 2])
    theirs = OrderedModel(y, dummies).fit(method="newton", disp=False).params
    np.testing.assert_allclose(model.slopes / 17, theirs[:1], rtol=2e-3)
    np.testing.assert_allclose(model.thresholds[::2], theirs[3] - [0, *theirs[1:3]], atol=2e-3)


def test_a_covariate_that_separates_the_categories_leaves_finite_scores():
    x = np.linspace(-2, 2, 200)[:, None]
    model, scores = OrderedProbit.fit((x[:, 0] > 1.5) * 1.0, Design.of(np.zeros(200, int), x))
    assert np.isfinite(scores).all()
    assert np.isfinite(model.coefficients(np.zeros(200, int), x / 16, 40)).all()
    assert np.abs(scores[:150]).max() < 1e-3  # those far below the threshold tell nothing
