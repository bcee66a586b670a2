import tracemalloc

import numpy as np
import pytest
from helpers import autoregressive, refused
from numpy.testing import assert_allclose

from mggmfdr import DependenceWarning, MatrixGGM, simulate
from mggmfdr._diagnostics import design_effect as subsample
from mggmfdr._diagnostics.dependence import DependenceDiagnostics

TRUTH = simulate.hub_graph(40, f=2), simulate.band_graph(40, f=2)


def covariance_of_observations(kind, n):
    clusters = np.eye(n) + 4 * np.kron(np.eye(n // 5), np.ones((5, 5)))
    order = np.random.default_rng(0).permutation(n)
    return {
        "independent": np.eye(n),
        "heavy tails": np.diag(1 / np.random.default_rng(0).chisquare(5, n)),
        "two scales": np.diag(np.where(np.arange(n) % 4, 1, 8)),
        "differenced": 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1),
        "clusters": clusters,
        "shuffled clusters": clusters[np.ix_(order, order)],
        "serial": autoregressive(n, 0.7),
    }[kind]


def draw(theta, rng, truth=TRUTH):
    return np.tensordot(np.linalg.cholesky(theta), simulate.sample(len(theta), *truth, rng=rng), 1)


def true_effective_nobs(theta):
    centring = np.eye(len(theta)) - 1 / len(theta)
    centred = centring @ theta @ centring
    return np.trace(centred) ** 2 / (centred**2).sum() + 1


KINDS = ["heavy tails", "differenced", "clusters", "shuffled clusters", "serial"]


@pytest.mark.parametrize("method", ["lasso", "mle"])
@pytest.mark.parametrize("kind", ["independent", *KINDS])
def test_the_effective_size_is_the_true_one_and_the_fdr_holds(kind, method, rng):
    theta = covariance_of_observations(kind, 50)
    fits = [MatrixGGM(draw(theta, rng)).fit(method=method, cov_type="robust") for _ in range(25)]
    sizes = [fit.effective_nobs for fit in fits]
    if (method, kind) == ("mle", "heavy tails"):
        # Whitening shrinks the largest observations, so this test loses less than theta says.
        null = np.concatenate([fit.cols.tvalues.to_numpy()[TRUTH[1] == 0] for fit in fits])
        assert null.var() == pytest.approx(1, rel=0.1)
    else:
        assert np.mean(sizes) == pytest.approx(true_effective_nobs(theta), rel=0.1)
    assert max(sizes) <= 50
    assert np.mean([simulate.score(fit, *TRUTH).cols.fdp for fit in fits]) <= 0.12


@pytest.mark.parametrize("kind", ["independent", "two scales", "serial", "clusters"])
def test_a_long_sample_of_few_cells(kind, rng):
    theta = covariance_of_observations(kind, 1500)
    model = MatrixGGM(draw(theta, rng, (np.eye(4), simulate.band_graph(5))))
    size = model.fit(method="mle", cov_type="robust").effective_nobs
    assert size == pytest.approx(true_effective_nobs(theta), rel=0.1)


def test_tiles_give_what_the_whole_gram_matrix_does(rng, monkeypatch):
    model = MatrixGGM(draw(covariance_of_observations("shuffled clusters", 700), rng))
    tiled = model.fit(method="mle", cov_type="robust").effective_nobs
    monkeypatch.setattr(subsample, "_PILOT_RUN_LENGTH", 700)
    assert model.fit(method="mle", cov_type="robust").effective_nobs == pytest.approx(
        tiled, rel=1e-3
    )


@pytest.mark.parametrize("method", ["lasso", "dantzig"])
def test_the_effective_size_rescales_the_statistics_and_not_the_penalty(data, method):
    model, options = MatrixGGM(data, diff=1), {"method": method, "delta": 0.5, "lam": 1}
    with pytest.warns(DependenceWarning):
        plain = model.fit(**options)
    fit = model.fit(cov_type="robust", **options)
    assert plain.effective_nobs == 29 > fit.effective_nobs
    factor = np.sqrt((fit.effective_nobs - 1) / 28)
    assert_allclose(fit.cols.tvalues, factor * plain.cols.tvalues, atol=1e-5)


def test_no_matrix_of_all_pairs_of_observations_is_held(rng):
    model = MatrixGGM(rng.normal(size=(12_000, 2, 3)))
    MatrixGGM(rng.normal(size=(600, 2, 3))).fit(method="lasso", cov_type="robust")  # compile first
    tracemalloc.start()
    fit = model.fit(method="lasso", cov_type="robust", n_jobs=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12_000**2 * 8 / 25
    assert fit.effective_nobs == pytest.approx(12_000, rel=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_dependence_is_a_warning_and_a_note(kind, rng):
    model = MatrixGGM(draw(covariance_of_observations(kind, 50), rng))
    with pytest.warns(DependenceWarning, match='method="auto"') as caught:
        fit = model.fit(method="lasso")
    assert fit.notes[0] == str(caught[0].message)
    assert not any("look dependent" in note for note in model.fit(cov_type="robust").notes)


@pytest.mark.parametrize("shape", [(3, 4, 4), (8, 5, 3), (20, 11, 3), (20, 40, 40), (30, 1, 4)])
def test_independent_samples_are_rarely_warned_about(shape, rng):
    n, p, q = shape
    truth = np.linalg.inv(autoregressive(p, 0.9)), simulate.hub_graph(q)
    models = (MatrixGGM(simulate.sample(n, *truth, rng=rng)) for _ in range(150))
    effects = [DependenceDiagnostics.of(model._data).significant_effect for model in models]
    assert np.mean([effect is not None for effect in effects]) <= 0.02


def test_too_little_information_for_mle_is_refused(data, monkeypatch):
    monkeypatch.setattr("mggmfdr._separable.fit.effective_df", lambda *_: 2.0)
    with refused("too-few-observations", "worth only 3.0"):
        MatrixGGM(data).fit(method="mle", cov_type="robust")
