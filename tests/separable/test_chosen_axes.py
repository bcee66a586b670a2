"""Untested axes, constant sums and unequal scales."""

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import any_dependence, autoregressive, doubts, refused
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mggmfdr
from mggmfdr import MatrixGGM, simulate
from mggmfdr._compute.scaling import cell_moments
from mggmfdr._compute.stack import LocalStack, gathered
from mggmfdr._estimators.relative import RelativeCorrelations
from mggmfdr._prepare.design import Design
from mggmfdr._prepare.transforms import equalise_scales, residuals_and_variances
from mggmfdr._support.threads import Workers

ROWS = simulate.band_graph(20)


def codes(results):
    return [(note.code, note.axis) for note in results.notes]


def centred(values, axis):
    return values - values.mean(axis=axis, keepdims=True)


def band_passed(values):
    spectrum = np.fft.rfft(values)
    spectrum[..., :2] = spectrum[..., values.shape[2] // 4 :] = 0
    return np.fft.irfft(spectrum, values.shape[2])


@pytest.fixture(scope="module")
def trials():
    return simulate.sample(30, ROWS, np.linalg.inv(autoregressive(40, 0.8)), rng=0)


@any_dependence
@pytest.mark.parametrize("method", ["auto", "mle", "lasso"])
def test_one_axis_alone_gets_the_tests_that_it_had(data, method, tmp_path):
    model = MatrixGGM(data)
    both, rows = model.fit(method=method), model.fit(method=method, axes="rows")
    assert_allclose(rows.rows.tvalues, both.rows.tvalues, atol=1e-9)
    rows.save(tmp_path / "r.mggm")
    for results in (rows, mggmfdr.load(tmp_path / "r.mggm")):
        assert list(results.axes) == results.edges().axis.unique().tolist() == ["rows"]
        assert "12 x 9" in (text := str(results.summary()))
        assert "column edges" not in text
        assert "Joint" not in text
        for ask in (lambda x: x.cols, lambda x: x.joint, lambda x: x.with_alpha(joint_alpha=0.1)):
            with refused("not-tested"):
                ask(results)
    assert len(rows.plot().axes) == 1
    plt.close("all")


@pytest.mark.parametrize(
    "treat",
    [
        lambda x: centred(x, 2),
        lambda x: stats.zscore(x, axis=2),
        band_passed,
        lambda x: (x - x[:, :, :1])[:, :, 1:],
        lambda x: np.concatenate([x, x[:, :, :2]], axis=2),
        lambda x: np.tile(x, 30),
    ],
)
@pytest.mark.parametrize("method", ["auto", "mle"])
def test_an_untested_axis_causes_no_refusal_and_no_note(trials, treat, method):
    results = MatrixGGM(treat(trials), obs_axis=0).fit(
        method=method, axes="rows", cov_type="jackknife", alpha=0.01
    )
    score = simulate.score([results.rows.adjacency, np.eye(2)], ROWS, np.eye(2)).rows
    assert (score.fdp < 0.1, score.power > 0.9, doubts(results)) == (True, True, [])


def test_gaps_go_with_an_untested_axis_that_is_centred_or_long(rng):
    values = simulate.sample(
        25, simulate.band_graph(6), np.linalg.inv(autoregressive(120, 0.5)), rng=0
    )
    values[np.broadcast_to(rng.random((25, 1, 120)) < 0.2, values.shape)] = np.nan
    for data in (values, values[:, :, :20] - np.nanmean(values[:, :, :20], axis=2, keepdims=True)):
        rows = MatrixGGM(data, missing="em").fit(method="auto", axes="rows").rows
        assert rows.method == "pooled"
        assert_allclose(rows.partial_correlation, 2 * np.eye(6) - simulate.band_graph(6), atol=0.15)


def test_auto_goes_on_without_an_axis_that_cannot_be_tested(trials):
    model = MatrixGGM(band_passed(trials))
    results = model.fit(method="auto")
    assert_allclose(
        results.rows.tvalues, model.fit(method="auto", axes="rows").rows.tvalues, atol=0.5
    )
    assert codes(results) == [("untested", "cols")]
    for ask in (lambda: results.cols, lambda: model.fit(method="auto", axes=["rows", "cols"])):
        with pytest.raises(ValueError, match="collinear"):
            ask()
    assert list(model.compare(np.arange(30) % 2).axes) == ["rows"]
    assert set(model.check_calibration(method="auto", replications=3, rng=0).table.axis) == {"rows"}


@pytest.mark.parametrize("graph", [simulate.band_graph, simulate.hub_graph])
def test_the_offsets_of_the_true_covariance_give_the_true_graph(graph):
    precision, centring = graph(20), (np.eye(20) - 1 / 20)[:-1]
    factor = np.linalg.inv(np.linalg.cholesky(centring @ np.linalg.inv(precision) @ centring.T))
    scale = np.sqrt(np.diag(precision))
    expected = -(precision / np.outer(scale, scale))[np.triu_indices(20, 1)]
    assert_allclose(
        RelativeCorrelations(factor, np.ones(19)).partial_correlation, expected, atol=1e-6
    )


@given(st.integers(0, 1000))
def test_a_relative_axis_ignores_its_reference_and_its_order(trials, seed):
    rng = np.random.default_rng(seed)
    order, few = rng.permutation(20), trials[:, :, :8]
    shifted = (few + 5 * rng.normal(size=(30, 1, 8)))[:, order]
    one, other = (
        MatrixGGM(x, relative="rows").fit(method="auto", axes="rows", block_length=1, tol=1e-8).rows
        for x in (few, shifted)
    )
    assert_allclose(
        other.partial_correlation, one.partial_correlation.iloc[order, order], atol=2e-3
    )


def test_auto_finds_a_reference_and_a_baseline(trials):
    values = centred(trials, 1)
    values -= values[:, :, :6].mean(axis=2, keepdims=True)
    results = MatrixGGM(da.from_array(values, (7, -1, -1))).fit(method="auto", alpha=0.01)
    declared = MatrixGGM(trials, relative=["rows", "cols"]).fit(method="auto", alpha=0.01)
    assert codes(results) == [("relative", "rows"), ("relative", "cols")]
    assert (codes(declared), "relative(rows)" in str(declared.summary())) == ([], True)
    for key in ("rows", "cols"):
        assert_allclose(results.axes[key].tvalues, declared.axes[key].tvalues, atol=0.02)
    score = simulate.score(results, ROWS, np.linalg.inv(autoregressive(40, 0.8)).round(9))
    assert max(score.rows.fdp, score.cols.fdp) < 0.1
    assert min(score.rows.power, score.cols.power) == 1


def test_a_relative_axis_goes_with_groups_covariates_comparisons_and_checks(trials, rng):
    age = rng.normal(size=30)
    plain, aged = (
        MatrixGGM(centred(x, 1), relative="rows", groups=np.arange(30) // 2, exog=age)
        for x in (trials, trials + age[:, None, None] * rng.normal(size=(20, 40)))
    )
    assert_allclose(
        aged.fit(method="auto").rows.tvalues, plain.fit(method="auto").rows.tvalues, atol=1e-3
    )
    found = aged.compare(np.arange(30) % 2, alpha=0.01, axes="rows")
    assert (found.rows.method, found.rows.n_edges, found.n_paired) == ("relative", 0, 15)
    assert (
        aged.check_calibration(method="auto", axes="rows", replications=8, rng=0).table.ratio[0]
        < 1.5
    )


def test_shares_too_few_nodes_and_dense_graphs_are_not_passed(trials):
    shares = np.exp(trials) / np.exp(trials).sum(axis=1, keepdims=True)
    assert "Take their logs" in MatrixGGM(shares).fit(method="auto").notes[0]
    logs = MatrixGGM(np.log(shares), relative="rows").fit(method="auto").rows
    assert_allclose(
        logs.tvalues, MatrixGGM(trials, relative="rows").fit(method="auto").rows.tvalues, atol=1e-3
    )
    for values, words in ((shares, "Take their logs"), (trials[:, :9], "at least 10 nodes")):
        with pytest.raises(ValueError, match=words):
            MatrixGGM(values, relative="rows").fit(method="auto", axes="rows")
    dense = np.eye(20)
    dense[0, 1:] = dense[1:, 0] = np.linspace(-0.36, 0.36, 19)
    for graph in (dense, simulate.hub_graph(12)):
        model = MatrixGGM(simulate.sample(30, graph, np.eye(100), rng=0), relative="rows")
        assert ("relative-doubt", "rows") in codes(model.fit(method="auto", axes="rows"))


@pytest.mark.parametrize("share", [0, 0.03])
def test_scaling_restores_observations_that_count_for_nothing(trials, rng, share):
    gaps, mean = np.where(rng.random((30, 20, 10)) < share, np.nan, 0), rng.normal(size=(20, 10))
    values = trials[:, :, :10] + gaps
    uneven = values * np.repeat([1e-3, 1, 4], 10)[:, None, None] + mean
    expected = MatrixGGM(values, missing="em").fit(method="auto").rows.partial_correlation
    plain, scaled = (
        MatrixGGM(uneven, missing="em", scale=x, rank=False).fit() for x in (None, "obs")
    )
    errors = [
        np.abs(x.rows.partial_correlation - expected).to_numpy().mean() for x in (plain, scaled)
    ]
    assert errors[1] < 0.5 * errors[0]
    assert (plain.block_length, scaled.block_length, scaled.notes) == (None, None, [])
    assert MatrixGGM(uneven, missing="em").fit().choices == {"scale": "obs"}


@pytest.mark.parametrize("shape", [(8, 12, 12), (12, 2, 12), (20, 1, 12)])
def test_no_scale_collapses_among_few_observations(rng, shape):
    """All have one true scale, so no estimate should be a small part of the others."""
    n, p, q = shape
    for _ in range(40):
        values = simulate.sample(n, np.eye(p), simulate.hub_graph(q), rng=rng)
        values[::2] += values.std()
        with Workers(1) as workers:
            moments = cell_moments(stack := LocalStack.of(values), workers)
            divided = equalise_scales(stack, Design.intercept(n), moments, None, workers)[0]
            scales = (values - moments.mean)[:, 0, 0] / gathered(divided, workers)[:, 0, 0]
        for squares in (scales**2, residuals_and_variances(values.reshape(n, -1))[1]):
            assert squares.min() > np.median(squares) / 100


@pytest.mark.parametrize("q", [9, 300])
def test_redundant_nodes_are_counted_and_can_be_dropped(rng, q):
    values = rng.standard_normal((30, 4, q))
    padded = np.concatenate([values, 1 - 3 * values[:, :, [1, 1, 4]]], axis=2)
    with refused("collinear", "3 of them are copies", "drop_redundant=True"):
        MatrixGGM(padded, drop_redundant=False).fit(axes="cols")
    padded = np.concatenate([padded, np.ones((30, 1, q + 3))], axis=1)
    with refused("constant", "constant row: 4", "drop_redundant=True"):
        MatrixGGM(padded, drop_redundant=False)
    model = MatrixGGM(padded, drop_redundant=True)
    results = model.fit(method="auto")
    assert_allclose(
        results.cols.tvalues, MatrixGGM(values).fit(method="auto").cols.tvalues, atol=1e-6
    )
    assert model.shape == values.shape
    assert [note for note in results.notes if note.code == "redundant"] == [
        "Left out: 1 row (4) with no variation.",
        f"Left out: 3 columns ({q}, {q + 1}, {q + 2}) as copies of 1, 1, 4.",
    ]


def test_a_node_that_is_redundant_in_one_set_is_dropped_from_both(data):
    flat, by = data.copy(), np.arange(30) // 15
    flat[:15, 3] = 1.0
    found = MatrixGGM(flat, drop_redundant=True).compare(by)
    assert_allclose(
        found.rows.tvalues, MatrixGGM(np.delete(data, 3, 1)).compare(by).rows.tvalues, atol=1e-6
    )
    assert "In the group 0: Left out: 1 row (3)" in found.notes[0]


@pytest.mark.parametrize("shape", [(60, 3, 12), (60, 1, 100)], ids=["full order", "selection"])
def test_nodes_that_are_redundant_but_for_one_observation_can_be_dropped(rng, shape):
    values, seventh = rng.normal(size=shape), (np.arange(60) == 7)[:, None]
    values[:, :, 1], values[:, :, 5] = values[:, :, 0] + seventh, 2.0 * seventh[::-1]
    fit = MatrixGGM(values, drop_redundant=True, rank=False).fit(block_length=1)
    kept = list(fit.cols.labels)
    assert len(kept) == shape[2] - 2
    assert set(range(shape[2])) - set(kept) in ({0, 5}, {1, 5})
    assert [note.code for note in fit.notes].count("redundant") == 2
    expected = MatrixGGM(values[:, :, kept], rank=False).fit(block_length=1)
    assert_allclose(fit.cols.tvalues, expected.cols.tvalues)
