import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import refused, warned
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mggmfdr
from mggmfdr import MatrixGGM, MGGMError, SeriesGGM, TensorGGM, VectorGGM, simulate
from mggmfdr._cli.commands import main
from mggmfdr._estimators import deletion
from mggmfdr._inference import moderation
from mggmfdr._prepare import prepare
from mggmfdr._prepare.spread import log_variances

UPPER = np.triu_indices(4, 1)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def draw(x, length, rng, other=0.0):
    """Rows of four nodes. The link 0–1 is 0.2 + `x`, 1–2 is 0.3, and 2–3 is `other`."""
    precisions = np.tile(np.eye(4), (len(x), 1, 1))
    for k, link in enumerate((0.2 + x, 0.3, other)):
        precisions[:, k, k + 1] = precisions[:, k + 1, k] = -link
    roots = np.linalg.cholesky(np.linalg.inv(precisions))
    return rng.normal(size=(len(x), length, 4)) @ roots.swapaxes(1, 2)


def pairs(graph):
    return set(zip(graph.edges().source, graph.edges().target, strict=True))


def codes(results):
    return [note.code for note in results.notes]


def partial_z(gram):
    precision = np.linalg.inv(gram)
    return np.arctanh(-(precision / np.sqrt(np.outer(*[np.diag(precision)] * 2)))[UPPER])


@pytest.fixture
def people(rng):
    age, sex = rng.uniform(20, 70, 600), rng.choice(["f", "m"], 600)
    table = pd.DataFrame(draw((age - 45) / 80, 1, rng)[:, 0], columns=list("abcd"))
    return table.assign(age=age, sex=sex)


@pytest.mark.parametrize("size", [1, 3])
def test_slopes_are_the_least_squares_of_literal_pseudo_values(size, rng, monkeypatch):
    monkeypatch.setattr(prepare, "with_constant_spread", lambda stack, *_: stack)
    monkeypatch.setattr(moderation.Prior, "fitted", lambda *_: moderation.Prior(1.0, 0.0))
    monkeypatch.setattr(deletion, "_BATCH_CELLS", 56)  # so that batches end within groups
    design = sm.add_constant(rng.normal(size=(60, 2)))
    values, groups = draw(design[:, 1] / 8, 1, rng)[:, 0], rng.permutation(60) // size
    results = VectorGGM(values, groups=groups).regress(design[:, 1], adjust=design[:, 2])

    def z(rows):
        residuals = (
            values[rows] - design[rows] @ np.linalg.lstsq(design[rows], values[rows], None)[0]
        )
        return partial_z(residuals.T @ residuals)

    every = np.arange(60)
    pseudo = 59 * np.array([z(every) - z(every != k) for k in every])
    fits = [sm.OLS(column, design).fit(cov_type="HC2") for column in pseudo.T]
    expected = [fit.tvalues[1] for fit in fits]
    if size > 1:  # CR2, from its definition
        weights, hat = np.linalg.pinv(design)[1], design @ np.linalg.pinv(design)
        for rows in (np.flatnonzero(groups == k) for k in range(20)):
            scales, vectors = np.linalg.eigh(np.eye(size) - hat[np.ix_(rows, rows)])
            weights[rows] = vectors / np.sqrt(scales) @ vectors.T @ weights[rows]
        expected = [
            x.params[1] / np.linalg.norm(np.bincount(groups, weights * x.resid)) for x in fits
        ]
    # The jackknife centres the groups' terms, whose sum is nearly zero.
    assert_allclose(results.graph.tvalues.to_numpy()[UPPER], expected, rtol=1e-3)


def test_the_model_of_the_variances_is_a_gamma_regression(rng):
    columns, counts = rng.exponential(size=(200, 2)), rng.integers(5, 30, (200, 1))
    squares = rng.chisquare(counts, (200, 3)) * np.exp(columns[:, :1] * [0, 0.4, -0.4])
    fitted = np.matmul(*log_variances(squares, np.tile(counts, 3), columns))
    gamma = sm.families.Gamma(sm.families.links.Log())
    for ours, means in zip(fitted.T, (squares / counts).T, strict=True):
        model = sm.GLM(means, sm.add_constant(columns), gamma, var_weights=counts[:, 0])
        theirs = np.log(model.fit().fittedvalues)
        assert_allclose(ours, theirs - theirs.mean(), atol=0.02)


@pytest.mark.parametrize("model", [VectorGGM, MatrixGGM, SeriesGGM])
def test_a_binary_covariate_gives_the_comparison(model, rng):
    n, length = (20_000, 1) if model is VectorGGM else (400, 30)
    arm = rng.random(n) < 0.4
    values = (
        draw(0.15 * arm, length, rng) * (1 + arm[:, None, None] * np.arange(4)) + arm[:, None, None]
    )
    model = model(values[:, 0] if length == 1 else values)
    key = {VectorGGM: "graph", MatrixGGM: "cols"}.get(type(model), "within")
    plain = model.compare(arm, [True, False]).axes[key]
    slopes, adjusted = (
        model.regress(arm).axes[key],
        model.compare(arm, [True, False], adjust=[]).axes[key],
    )
    assert_allclose(slopes.slope, plain.difference, atol=0.7 / np.sqrt(n * length))  # s.e. / 3
    assert_allclose(slopes.tvalues, plain.tvalues, atol=1 / 3, rtol=0.03)
    assert_allclose(adjusted.difference, plain.difference, atol=1e-12)
    assert_allclose(adjusted.tvalues, plain.tvalues, rtol=0.02)


def test_slopes_and_predictions_agree_with_fits_in_strata(rng):
    dose = np.repeat([0, 5, 10, 15], 15_000)
    values = draw(dose / 60, 1, rng)[:, 0] * (1 + dose[:, None] * [0.1, 0, 0, 0])
    results = VectorGGM(values).regress(dose)
    strata = np.tanh([partial_z(np.cov(values[dose == level].T)) for level in (0, 5, 10, 15)])
    slopes, intercepts = np.polyfit([0, 5, 10, 15], strata, 1)
    assert_allclose(results.graph.slope.to_numpy()[UPPER], slopes, atol=2e-4, rtol=0.05)
    assert results.levels == (0, 15)
    assert_allclose(
        results.results[0].graph.partial_correlation.to_numpy()[UPPER], intercepts, atol=0.005
    )


@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from([1e-6, -1, 365]))
def test_units_and_order_change_no_test(seed, unit):
    rng = np.random.default_rng(seed)
    on, other = rng.normal(size=(2, 40))
    values, order = draw(on / 10, 20, rng) + rng.normal(size=(40, 1, 4)), rng.permutation(40)
    for model in (MatrixGGM, SeriesGGM):
        one = model(values).regress(on, adjust=other)
        moved = model(values[order] * [1, 1e3, 1, 0.1])
        two = moved.regress((on[order] + 100) * unit, adjust=3 * other[order] - 7)
        for key, graph in one.axes.items():
            assert_allclose(two.axes[key].tvalues * np.sign(unit), graph.tvalues, atol=1e-3)
            assert_allclose(two.axes[key].slope * unit, graph.slope, atol=1e-3)


def test_a_confounder_is_named_and_its_advice_removes_the_false_difference(rng):
    patient = np.arange(300) % 2
    motion = patient + rng.normal(0, 0.7, 300)
    model = SeriesGGM(draw(0.1 * patient, 60, rng, 0.12 * motion), exog={"motion": motion})
    plain = model.compare(patient, alpha=0.001)
    assert pairs(plain.within) == {(0, 1), (2, 3)}
    (note,) = (note for note in plain.notes if note.code == "confounded")
    adjusted = model.compare(patient, alpha=0.001, adjust=note.advice[-1].value)
    assert (pairs(adjusted.within), adjusted.adjust) == ({(0, 1)}, ("motion",))
    assert "confounded" not in codes(adjusted) + codes(model.compare(np.arange(300) // 150))
    edge = adjusted.within.edges().iloc[0]
    assert edge.difference == pytest.approx(edge.partial_correlation_1 - edge.partial_correlation_2)
    assert "confounded" in codes(model.regress(patient))


@pytest.mark.parametrize("model", [MatrixGGM, SeriesGGM])
def test_a_change_of_spread_or_of_mean_is_no_slope(model, rng):
    on = rng.exponential(size=500).clip(0, 4)
    values = (
        draw(0 * on, 60, rng) * np.exp(0.5 * on[:, None, None] * [1, 0, 0, 1]) + on[:, None, None]
    )
    graph = model(values).regress(on).axes["cols" if model is MatrixGGM else "within"]
    assert graph.global_pvalue > 0.01


def test_moving_people_to_the_floor_of_ratings_is_no_slope(rng):
    on = rng.normal(size=20_000)
    latent = simulate.sample(20_000, np.eye(1), np.linalg.inv(0.5 + 0.5 * np.eye(4)), rng=rng)[:, 0]
    ratings = np.digitize(latent + 0.8 * on[:, None], [1, 1.7, 2.3])
    plain, corrected = (VectorGGM(ratings, latent=x).regress(on).graph for x in (False, True))
    assert plain.total_influence().pvalue.item() < 1e-6
    assert corrected.total_influence().pvalue.item() > 0.01


def test_a_covariate_may_differ_between_a_subjects_sessions(rng):
    subject, session = np.divmod(np.arange(80), 2)
    values = draw(0.1 * session + rng.normal(0, 0.15, 40)[subject], 200, rng)
    model = SeriesGGM(values + rng.normal(size=(40, 1, 4))[subject], subjects=subject)
    results, paired = model.regress(session), model.compare(session, [1, 0])
    assert_allclose(results.within.tvalues, paired.within.tvalues, rtol=0.05, atol=0.1)
    (note,) = (note for note in results.notes if note.code == "no-between")
    assert "does not vary" in note
    fixed = model.regress(session, adjust=subject.astype(str))
    assert_allclose(fixed.within.slope, results.within.slope, atol=0.01)


@pytest.mark.parametrize("waves", [4, 40])
def test_each_graph_of_series_has_its_own_slopes(waves, rng):
    n, lagged = 4000 if waves == 4 else 1000, 0.3 * np.eye(4)
    changed = lagged + 0.2 * (np.arange(16) == 11).reshape(4, 4)
    on = np.repeat([0.0, 2.0], n // 2)
    values = np.vstack(
        [simulate.sample_series(n // 2, waves, np.eye(4), x, rng=rng) for x in (lagged, changed)]
    )
    values += (
        2 * draw(0.2 * on, 1, rng)
        + np.multiply.outer(on, np.arange(waves) * (waves == 4))[:, :, None]
    )
    results = SeriesGGM(values, time_axis=1).regress(on, lags=1, alpha=0.001)
    assert [pairs(graph) for graph in results.axes.values()] == [set(), {(2, 3)}, {(0, 1)}]
    assert results.results[2].lagged.coefficient.iloc[2, 3] == pytest.approx(0.2, abs=0.05)


def test_tensors_gaps_constant_sums_and_many_nodes(rng):
    on = rng.normal(size=200)
    values = draw(0.15 * on.clip(-3, 3), 12, rng)
    gaps = np.where(rng.random(values.shape) < 0.1, np.nan, values)
    wide = np.concatenate([values, rng.normal(size=(200, 12, 8))], axis=2)
    many = np.concatenate([values[:, :2], rng.normal(size=(200, 2, 220))], axis=2)
    graphs = [
        TensorGGM(values.reshape(200, 3, 4, 4)).regress(on, axes=[2]).axes[2],
        MatrixGGM(gaps, missing="em").regress(on).cols,
        MatrixGGM(wide - wide.mean(axis=2, keepdims=True)).regress(on).cols,
        MatrixGGM(many).regress(on, axes="cols").cols,
    ]
    assert [graph.method for graph in graphs] == ["mle", "mle", "relative", "selection"]
    for graph in graphs:
        edge = graph.conf_int(0.001).set_index(["source", "target"]).loc[0, 1]
        assert max(edge.upper - 0.4, 0) < edge.lower + 0.02 < 0.17 < edge.upper + 0.02


def test_designs_that_cannot_answer_are_named(people):
    model, age = VectorGGM(people, nodes=list("abcd")), people.age
    old = age > 45
    assert not {"no-overlap", "high-leverage"} & set(codes(model.regress("age", adjust="sex")))
    assert "no-overlap" in codes(model.compare(old, adjust=age + 20 * old))
    assert "no-overlap" in codes(model.regress("age", adjust=age.round(-1).rename("decade")))
    (note,) = (
        x for x in model.regress(age.mask(age.index == 7, 950)).notes if x.code == "high-leverage"
    )
    assert "observation 7" in note


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on": None}, "Give either by"),
        ({"on": "sex"}, "'sex' does not. To compare"),
        ({"on": ["age", "a"]}, "one covariate, not 2"),
        ({"on": np.ones(600)}, "always 1"),
        ({"on": np.arange(600) == 5}, "always 0, except in 1 observation"),
        ({"on": pd.date_range("2020", periods=600)}, "such as days"),
        ({"on": "age", "adjust": "age"}, "no slope of its own"),
        ({"on": "age", "adjust": np.arange(600).astype(str)}, "at most 500 levels"),
        ({"on": [np.nan, *range(599)]}, "missing for 1 observation"),
        ({"on": "height"}, "height"),
        ({"by": "sex", "adjust": "sex"}, "do not overlap at all in 'sex'"),
        ({"by": "age"}, "regress"),
    ],
)
def test_refusals(people, options, message):
    model = VectorGGM(people, nodes=list("abcd"), missing="raise")
    with pytest.raises(MGGMError, match=message):
        (model.compare if "by" in options else model.regress)(**options)


def test_rows_without_the_covariate_can_be_left_out(people):
    gaps = people.assign(age=people.age.mask(people.index < 9))
    with warned("left-out", "'age': 9 observations"):
        results = VectorGGM(gaps, nodes=list("abcd"), missing="drop").regress("age")
    expected = VectorGGM(people[9:], exclude="sex").regress(
        "age"
    )  # which finds age among its variables
    assert_allclose(results.graph.tvalues, expected.graph.tvalues)


def test_covariates_that_change_within_a_series(rng):
    values, motion = draw(np.zeros(30), 40, rng), rng.normal(size=(30, 40))
    model, on = SeriesGGM(values), rng.normal(size=30)
    results = model.regress(on, adjust=list(motion))
    assert "averaged" in codes(results)
    assert_allclose(
        results.within.tvalues, model.regress(on, adjust=motion.mean(axis=1)).within.tvalues
    )
    with pytest.raises(MGGMError, match="changes within a subject"):
        model.regress(list(motion))
    with refused("no-latent"):
        SeriesGGM(values.round(), latent=True).regress(on)


def test_results_save_summarise_export_and_plot(people):
    results = VectorGGM(people).regress("age", adjust="sex", alpha=0.01)
    results.save("slopes.mggm")
    for copy in (mggmfdr.load("slopes.mggm"), pickle.loads(pickle.dumps(results))):
        assert (type(copy), copy.on, copy.adjust) == (mggmfdr.RegressionResults, "age", ("sex",))
        pd.testing.assert_frame_equal(copy.graph.influence(), results.graph.influence())
        assert str(copy.summary()) == str(results.summary())
    assert results.graph.total_influence().estimate.item() == pytest.approx(
        results.graph.slope.sum().sum() / 2
    )
    assert results.graph.to_networkx()["a"]["b"]["weight"] == results.graph.slope.a.b
    assert results.with_alpha(1e-30).graph.n_edges == 0
    titles = [ax.get_title() for ax in results.plot().axes]
    assert titles[0].startswith(f"age = {results.levels[0]}")
    assert titles[2].startswith("Change with age")


@pytest.mark.parametrize("question", [{"on": "age", "adjust": "sex"}, {"by": "sex"}])
def test_the_calibration_check_holds(people, question):
    model = VectorGGM(people, nodes=list("abcd"))
    table = model.check_calibration(rng=0, replications=60, **question).table
    assert table.lower[0] < 1 < table.upper[0]


def test_the_check_flips_a_subject_in_all_its_sets(rng):
    subject, session = np.divmod(np.arange(40), 2)
    model = SeriesGGM(draw(0.0 * session, 30, rng), subjects=subject)
    for question in ({"by": session}, {"on": session}):
        assert model.check_calibration(**question, lags=1, rng=0, replications=5).n_groups == 20


def test_the_command_line(people):
    people.to_csv("people.csv", index=False)
    assert main(["table", "people.csv", "--on", "age", "--adjust", "sex", "--out", "out"]) == 0
    expected = VectorGGM(people).regress("age", adjust="sex").graph.edges()
    assert_allclose(pd.read_csv("out/network_slopes.csv").slope, expected.slope)
    long = people.rename_axis("id").reset_index().melt(["id", "age", "sex"]).assign(row=1)
    long.to_csv("long.csv", index=False)
    keys = "long.csv --obs id --row row --col variable --value value"
    assert main(f"regress {keys} --on age --adjust sex --block-length 1 --out cells".split()) == 0
    assert_allclose(mggmfdr.load("cells/regression.mggm").cols.edges().slope, expected.slope)
    assert main(f"compare {keys} --by sex --adjust age".split()) == 0
    assert main(f"check {keys} --on age --replications 3".split()) == 0
    assert main(["table", "people.csv", "--adjust", "age"]) == 2
