import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import refused
from hypothesis import given, settings
from hypothesis import strategies as st
from latent_cases import (
    CHAIN,
    assert_unbiased,
    codes,
    latent_series,
    mixed,
    normal,
    partials,
)
from scipy import linalg, stats

import mggmfdr
from mggmfdr import MatrixGGM, MGGMError, SeriesGGM, TensorGGM, VectorGGM
from mggmfdr._latent import weight as weight_search


@pytest.mark.parametrize("extra", ["", "covariates", "gaps", "both", "families"])
def test_the_weight_1_estimates_the_latent_graph_of_a_mixed_table(extra, rng):
    latent, options = normal(rng, 8000), {}
    if extra == "families":  # pairs of twins
        latent, options["groups"] = latent[:4000].repeat(2, axis=0), np.arange(8000) // 2
    if extra in ("covariates", "both"):
        options["exog"] = {"age": rng.normal(size=8000), "site": np.array(["a", "b"] * 4000)}
        latent += np.outer(options["exog"]["age"] + np.arange(8000) % 2, np.linspace(-0.5, 1, 8))
    values = mixed(latent)
    if extra in ("gaps", "both"):
        values[rng.random(values.shape) < 0.1], options["missing"] = np.nan, "em"
    results = VectorGGM(values, **options).fit(latent_weight=1)
    assert_unbiased(results.graph, partials(CHAIN))
    assert "Taken as coarse readings of normal variables: 0, 1, 2, 4, 5, 6." in str(
        results.summary()
    )
    assert codes(results) == []
    plain = VectorGGM(values, latent=False, **options).fit()
    with pytest.raises(AssertionError):
        assert_unbiased(plain.graph, partials(CHAIN))


def test_the_weight_0_is_the_plain_fit_of_the_conditional_means(rng):
    values = np.digitize(normal(rng, 600), [-1, 0, 0.7])
    scores = np.empty(values.shape)
    for column, out in zip(values.T, scores.T, strict=True):
        cuts = stats.norm.ppf(np.append(0, np.bincount(column).cumsum() / 600))
        out[:] = stats.truncnorm.mean(cuts[:-1], cuts[1:])[column]
    latent, plain = VectorGGM(values).fit(latent_weight=0), VectorGGM(scores, latent=False).fit()
    pd.testing.assert_frame_equal(latent.graph.edges(all=True), plain.graph.edges(all=True))


def test_standard_errors_are_those_of_refits_with_new_thresholds(rng):
    values = np.digitize(normal(rng, 1500, CHAIN[:3, :3]), [0.5])
    graph = VectorGGM(values).fit(latent_weight=1).graph
    _, first, counts = np.unique(values, axis=0, return_index=True, return_counts=True)
    models = (VectorGGM(np.delete(values, k, axis=0)) for k in first)
    refits = np.array([x.fit(latent_weight=1).graph.partial_correlation for x in models])
    refits = refits.repeat(counts, axis=0)
    ratios = graph.bse / np.sqrt(1499 * refits.var(axis=0)).clip(1e-9)
    np.testing.assert_allclose(ratios.to_numpy()[np.triu_indices(3, 1)], 1, atol=0.05)


def test_the_weight_grows_with_the_sample_and_removes_the_false_edges(rng):
    chain = linalg.toeplitz(0.6 ** np.arange(16))
    values = normal(rng, 6000, chain) > 0.8
    small, large = (VectorGGM(x).fit(alpha=0.01).graph for x in (values[:150], values))
    assert small.latent_weight < 0.3
    assert 0.6 < large.latent_weight < 1
    plain = VectorGGM(values, latent=False).fit(alpha=0.01).graph
    true = np.abs(partials(chain) - np.eye(16)) > 1e-9
    assert large.adjacency.to_numpy()[true].all()
    assert large.n_edges - 15 < (plain.n_edges - 15) / 3


@settings(max_examples=8)
@given(seed=st.integers(0, 1000), n=st.sampled_from([80, 400]))
def test_the_order_of_rows_the_coding_and_reversing_an_item_change_nothing(seed, n):
    rng = np.random.default_rng(seed)
    values, age = np.digitize(normal(rng, n, CHAIN[:5, :5]), [-0.5, 0.3, 1]), rng.normal(size=n)
    order, signs = rng.permutation(n), np.array([1, -1, 1, 1, -1])
    one = VectorGGM(values, exog=age).fit().graph
    other = VectorGGM((values * signs)[order], exog=age[order]).fit().graph
    recoded = VectorGGM(values**3, exog=age).fit(latent_weight=one.latent_weight).graph
    assert one.latent_weight == other.latent_weight
    np.testing.assert_allclose(other.tvalues * np.outer(signs, signs), one.tvalues, atol=1e-6)
    np.testing.assert_allclose(recoded.tvalues, one.tvalues, atol=1e-6)


@pytest.mark.parametrize("model", [VectorGGM, SeriesGGM])
def test_order_does_not_move_the_weight_where_all_answers_are_equally_far_out(
    model, rng, monkeypatch
):
    """Median splits give everyone one sum of squares. Few pools make their choice matter."""
    monkeypatch.setattr(weight_search, "_POOLS", (3, 3))
    latent = normal(rng, 400) if model is VectorGGM else normal(rng, 800).reshape(200, 4, 8)
    values, weights = latent > np.median(latent, axis=0), set()
    for _ in range(6):
        shuffled = rng.permutation(rng.permutation(values), axis=-1)
        results = model(shuffled, latent=True, groups=np.arange(len(values))).fit()
        weights.add(next(iter(results.axes.values())).latent_weight)
    assert len(weights) == 1


@pytest.mark.parametrize("gaps", [False, True])
def test_both_graphs_of_matrices_are_corrected(gaps, rng):
    rows = linalg.toeplitz(0.5 ** np.arange(5))
    latent = normal(rng, 2500, np.kron(rows, CHAIN)).reshape(-1, 5, 8) + rng.normal(0, 0.4, (5, 8))
    values = mixed(latent)
    values[gaps & (rng.random(values.shape) < 0.05)] = np.nan
    results = MatrixGGM(values, latent="cols", missing="em").fit(method="auto", latent_weight=1)
    assert_unbiased(results.rows, partials(rows))
    assert_unbiased(results.cols, partials(CHAIN))


def test_the_coarse_axis_may_be_named_found_or_listed(rng):
    values = mixed(normal(rng, 1200).reshape(100, 3, 4, 8)).swapaxes(1, 3)
    names = {"item": list("abcdefgh"), "day": None, "rater": None}
    fits = [
        TensorGGM(values, names=names, latent=x).fit() for x in ("item", "auto", list("abcefg"))
    ]
    for fit in fits[1:]:
        pd.testing.assert_frame_equal(fit.edges(all=True), fits[0].edges(all=True))
    assert {graph.method for graph in fits[0].axes.values()} == {"latent"}


def test_groups_with_other_floors_and_the_same_latent_graph_do_not_differ(rng):
    sets = np.arange(8000) % 2
    values = np.digitize(normal(rng, 8000) - 1.3 * sets[:, None], [-0.5, 0.3, 1])
    plain, latent = (VectorGGM(values, latent=x).compare(sets) for x in (False, "auto"))
    assert plain.graph.total_influence().pvalue.item() < 1e-6
    assert latent.graph.total_influence().pvalue.item() > 0.01
    assert [fit.graph.latent_weight for fit in latent.results.values()] == [1, 1]


def test_latent_fits_keep_their_level_in_the_check(rng):
    ratings = np.digitize(latent_series(rng, 40, 40)[0], [0, 1])
    for model, options in [
        (VectorGGM(mixed(normal(rng, 600))), {"latent_weight": 0.5}),
        (MatrixGGM(ratings[:, :4], latent="cols"), {"method": "auto"}),
        (SeriesGGM(ratings, latent=True), {"lags": 1, "latent_weight": 0.8}),
        (SeriesGGM(ratings.reshape(-1, 5, 4), latent=True), {"lags": 1}),
    ]:
        check = model.check_calibration(rng=0, replications=30, **options)
        assert check.holds is not False
        assert (check.table.replications == 30).all()
        assert 0.4 < check.table.query("level == 0.05").ratio.mean() < 1.6


def test_an_axis_of_one_node_may_have_gaps(rng):
    values = np.digitize(normal(rng, 200), [0, 1]).astype(float)
    values[rng.random(values.shape) < 0.05] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        matrix = MatrixGGM(values[:, :, None], missing="em", latent="rows").fit(method="auto")
    table = VectorGGM(values, missing="em").fit()
    np.testing.assert_allclose(matrix.rows.tvalues, table.graph.tvalues, rtol=1e-4)


def test_latent_results_are_saved_whole(rng, tmp_path):
    model = VectorGGM(mixed(normal(rng, 500)))
    for results in (model.fit(latent_weight=0.5), model.compare(np.arange(500) % 2)):
        results.save(tmp_path / "fit")
        again = mggmfdr.load(tmp_path / "fit")
        assert type(again) is type(results)
        assert str(again.summary()) == str(results.summary())
        pd.testing.assert_frame_equal(again.graph.influence(), results.graph.influence())


def test_rare_items_that_never_meet_are_not_joined(rng):
    values = np.zeros((1000, 12))
    values[np.arange(180), np.arange(180) % 12] = 1  # 0.2 such meetings would be expected of a pair
    for weight in (None, 0):
        graph = VectorGGM(values).fit(latent_weight=weight).graph
        assert graph.n_edges == 0
        assert np.isfinite(graph.edges(all=True).select_dtypes(float)).all().all()
    assert VectorGGM(values, latent=False).fit().graph.n_edges > 0


def test_an_item_with_nothing_to_estimate_is_named(rng):
    frame = pd.DataFrame(normal(rng, 400) > 0.5, columns=list("abcdefgh"))
    sets = np.arange(400) % 2
    with refused("constant", "In the group 0: 1 constant variable: 'c'"):
        VectorGGM(frame.assign(c=frame.c & (sets == 1)), drop_redundant=False).compare(sets)
    with refused("unrefittable", "Without the observation 7, the variables 'c' never vary"):
        VectorGGM(frame.assign(c=np.arange(400) == 7), drop_redundant=False).fit()
    with refused("collinear", "'a', 'b', 'total' are exactly collinear"):
        VectorGGM(frame.assign(total=1 * frame.a + frame.b)).fit()


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), n=st.integers(12, 60), weight=st.sampled_from([None, 0, 1]))
def test_small_sparse_tables_give_finite_results_or_a_refusal(seed, n, weight):
    rng = np.random.default_rng(seed)
    values = np.digitize(normal(rng, n, CHAIN[:4, :4]) * rng.choice([-1, 1], 4), [0.7, 1.6]) * 1.0
    values[rng.random(values.shape) < 0.03] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mggmfdr.MGGMWarning)
        try:
            model = VectorGGM(values, missing="em", exog=rng.normal(size=n) if seed % 2 else None)
            table = model.fit(latent_weight=weight).graph.edges(all=True)
        except MGGMError as error:
            assert error.code != "numerical"  # noqa: PT017
            return
    assert np.isfinite(table.select_dtypes(float)).all().all()


def test_a_weight_that_the_sample_cannot_bear_is_refused_with_one_that_it_can(rng):
    model = VectorGGM(normal(rng, 80, linalg.toeplitz(0.8 ** np.arange(12))) > 0.7)
    with pytest.raises(MGGMError, match=r"variables \d.* not positive definite") as caught:
        model.fit(latent_weight=1)
    weight = caught.value.args[0].advice[-1].value
    assert model.fit(latent_weight=weight).graph.latent_weight == weight


@pytest.mark.parametrize(
    ("shape", "model_options", "fit_options", "reason"),
    [
        ((200, 8), {}, {"method": "lasso"}, 'needs method="auto"'),
        ((200, 8), {}, {"cov_type": "robust"}, "with its jackknife"),
        ((200, 8), {"diff": 1}, {}, "no categories after diff"),
        (
            (200, 8),
            {"exog": [f"family {k // 4}" for k in range(200)]},
            {},
            "10 observations for each",
        ),
        ((90, 60), {}, {}, "the 60 variables have 89"),
    ],
)
def test_what_cannot_be_valid_is_refused_or_with_auto_noted(
    shape, model_options, fit_options, reason, rng
):
    values = rng.integers(5, size=shape)
    with pytest.raises(MGGMError, match=reason):
        VectorGGM(values, latent=True, **model_options).fit(**fit_options)
    automatic, plain = (
        VectorGGM(values, latent=x, **model_options).fit(**fit_options) for x in ("auto", False)
    )
    pd.testing.assert_frame_equal(automatic.edges(all=True), plain.edges(all=True))
    assert reason in automatic.notes[codes(automatic).index("as-numbers")]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: VectorGGM(x[:, 0], latent=[1, 9]), "latent names 9"),
        (lambda x: VectorGGM(x[:, 0]).fit(latent_weight=1.5), "from 0 to 1"),
        (
            lambda x: VectorGGM(x[:, 0], latent=False).fit(latent_weight=1),
            "needs the option latent",
        ),
        (lambda x: MatrixGGM(x, latent=[1, 2]), "more than one axis"),
        (lambda x: MatrixGGM(x, latent="columns"), "one of the axes 'rows', 'cols'"),
        (lambda x: MatrixGGM(x, latent="cols").fit(method="lasso"), 'needs method="auto"'),
        (lambda x: SeriesGGM(x, latent=True, trend=1).fit(), "have 9 on average.* with trend"),
        (lambda x: SeriesGGM(x[:20], latent=True).fit(), "needs 30 subjects"),
        (lambda x: SeriesGGM(x, latent=True).fit(lags=2), "short panels: one lag"),
    ],
)
def test_bad_options_are_refused(call, message, rng):
    with pytest.raises(MGGMError, match=message):
        call(rng.integers(5, size=(40, 9, 4)))


@pytest.mark.parametrize("cuts", [[0.8], [0.5, 1, 1.6]])
@pytest.mark.parametrize("latent", [False, "auto"])
def test_ratings_at_their_floor_set_off_no_other_note(cuts, latent, rng):
    values = np.digitize(normal(rng, 300, 0.5 + 0.5 * np.eye(14)), cuts)
    assert set(codes(VectorGGM(values, latent=latent).fit())) <= {"coarse"}


def test_the_other_notes_still_see_the_continuous_variables(rng):
    ratings = np.digitize(normal(rng, 300), [0.5, 1])
    measures = rng.normal(size=(300, 4)) + 6 * (rng.random((300, 1)) < 0.5)
    results = VectorGGM(np.column_stack([ratings, measures, rng.lognormal(size=300)])).fit()
    assert codes(results) == ["clusters"]
    assert results.choices == {"rank": True, "latent": list("01234567")}


def test_a_latent_variable_that_the_others_nearly_determine_is_named(rng):
    causes = rng.normal(size=(4000, 3))
    values = np.column_stack([causes, causes.sum(axis=1) + 0.3 * rng.normal(size=4000) > 0])
    note = VectorGGM(values).fit(latent_weight=1).notes[0]
    share = re.match(
        r"The other nodes explain up to (\d+)% of the latent variables [\d, ]*3,", note
    )[1]
    assert int(share) == pytest.approx(100 * 3 / 3.09, abs=1.5)
