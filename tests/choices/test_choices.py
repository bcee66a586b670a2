"""What a fit chooses by itself, and that passing it back changes nothing."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import autoregressive, refused
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mggmfdr
from mggmfdr import MatrixGGM, MGGMError, SeriesGGM, TensorGGM, VectorGGM
from mggmfdr._choices import margins
from mggmfdr._cli.commands import main
from mggmfdr._compute import stack

AS_GIVEN = dict.fromkeys(["rank", "scale", "diff", "trend", "rhythm", "latent"], False)


def chains(shape, rng, first=1):
    """Normal values with a chain on each axis from the `first`."""
    values = rng.normal(size=shape)
    for k in range(first, len(shape)):
        root = np.linalg.cholesky(autoregressive(shape[k], 0.45))
        values = np.moveaxis(np.tensordot(root, values, (1, k)), 0, k)
    return values


def along(x, axis, curve):
    return np.expand_dims(curve(np.arange(x.shape[axis])), [k for k in range(x.ndim) if k != axis])


def with_copy(x):
    return np.concatenate([x, x[..., :1]], axis=-1)


# In the order in which they can come together. Each takes values, the axis of time and a generator.
PROBLEMS = {
    "walk": lambda x, time, rng: x.cumsum(axis=time),
    "trend": lambda x, time, rng: x + along(x, time, lambda t: 3 * t / len(t)),
    "seasons": lambda x, time, rng: x + along(x, time, lambda t: 1.5 * np.sin(t * np.pi / 6)),
    "scales": lambda x, time, rng: x * along(x, 0, lambda t: np.exp(1.5 * rng.normal(size=len(t)))),
    "wild": lambda x, time, rng: x + 20 * (rng.random(x.shape) < 0.005),
    "skewed": lambda x, time, rng: np.exp(x / x.std()),
    "ratings": lambda x, time, rng: np.digitize(x, np.quantile(x, [0.4, 0.7, 0.9])) + 1.0,
    "copy": lambda x, time, rng: with_copy(x),
    "gaps": lambda x, time, rng: np.where(rng.random(x.shape) < 0.02, np.nan, x),
}


def dated(values, **options):
    days = pd.date_range("2020-01-01", periods=len(values))
    return VectorGGM(pd.DataFrame(values, days), **options)


def as_series(values, **options):
    return SeriesGGM(values, time_axis=1, **options)


MODELS = {
    "matrices": (MatrixGGM, (96, 5, 6), {}),
    "tensors": (TensorGGM, (60, 3, 4, 5), {}),
    "table": (VectorGGM, (300, 6), {}),
    "dated table": (dated, (300, 6), {}),
    "diary": (as_series, (24, 48, 4), {"lags": 1}),
    "one series": (as_series, (1, 600, 4), {}),
    "panel": (as_series, (300, 5, 3), {"lags": 1}),
}


def spoilt(kind, problems, rng):
    model, shape, _ = MODELS[kind]
    time = int(model is as_series)
    values = chains(shape, rng, 1 + time)
    values += time * rng.normal(size=(shape[0], *[1] * (len(shape) - 2), shape[-1]))
    for name in sorted(problems, key=list(PROBLEMS).index):
        values = PROBLEMS[name](values, time, rng)
    return values


def assert_same(one, other):
    assert list(one.axes) == list(other.axes)
    for key, graph in one.axes.items():
        assert_allclose(graph.tvalues, other.axes[key].tvalues, atol=1e-8)


@pytest.mark.parametrize("kind", MODELS)
@settings(max_examples=12)
@given(
    problems=st.sets(st.sampled_from(list(PROBLEMS)), min_size=1, max_size=3),
    task=st.sampled_from(["fit", "fit", "compare", "regress"]),
    seed=st.integers(0, 1000),
)
def test_passing_the_choices_back_gives_the_same_statistics(kind, problems, task, seed):
    (model, shape, options), rng = MODELS[kind], np.random.default_rng(seed)
    values = spoilt(kind, problems, rng)
    task = "fit" if shape[0] == 1 else task
    about = {
        "fit": [],
        "compare": [rng.permutation(shape[0]) % 2],
        "regress": [rng.random(shape[0])],
    }
    try:
        first = getattr(model(values), task)(*about[task], **options)
    except MGGMError:
        # Only a walk or a copy with gaps of its own may be beyond a fit.
        assume(not ("walk" in problems or {"copy", "gaps"} <= problems))
        raise
    again = getattr(model(values, **first.choices), task)(*about[task], **options)
    assert again.choices == {}
    assert_same(first, again)


@pytest.mark.parametrize(
    ("kind", "problem", "choices"),
    [
        ("matrices", "walk", {"diff": 1}),
        ("matrices", "trend", {"trend": 1}),
        ("matrices", "seasons", {"rhythm": 12}),
        ("matrices", "scales", {"scale": "obs"}),
        ("matrices", "wild", {"rank": "cols"}),
        ("matrices", "skewed", {"rank": "cols"}),
        ("matrices", "ratings", {"latent": "cols"}),
        ("matrices", "copy", {"drop_redundant": True}),
        ("matrices", "gaps", {"missing": "em"}),
        ("tensors", "skewed", {"rank": 2}),
        ("table", "wild", {"rank": True}),
        ("table", "ratings", {"latent": True}),
        ("table", "walk", {"diff": 1}),
        ("dated table", "seasons", {"rhythm": 12}),
        ("diary", "seasons", {"trend": "shared"}),
        ("diary", "skewed", {"rank": True}),
        ("diary", "ratings", {"latent": True}),
        ("diary", "scales", {"scale": "node"}),
        ("diary", "copy", {"drop_redundant": True}),
        ("one series", "trend", {"trend": 1}),
        ("one series", "seasons", {"rhythm": 12}),
        ("one series", "walk", {"diff": 1}),
    ],
)
def test_each_problem_gets_its_cure(kind, problem, choices, rng):
    model, _, options = MODELS[kind]
    values = spoilt(kind, [problem], rng)
    results = model(values).fit(**options)
    assert choices.items() <= results.choices.items()
    assert_same(results, model(values, **AS_GIVEN | results.choices).fit(**options))
    assert "Chosen by the fit" in str(results.summary())


@pytest.mark.parametrize("kind", MODELS)
def test_clean_data_seldom_get_a_choice_and_are_then_fitted_as_given(kind, rng):
    (model, _, options), plain = MODELS[kind], []
    for _ in range(20):
        values = spoilt(kind, [], rng)
        if not (results := model(values).fit(**options)).choices:
            plain.append((values, results))
    assert len(plain) >= 18
    values, results = plain[0]
    assert_same(results, model(values, **AS_GIVEN).fit(**options))
    assert "Chosen" not in str(results.summary())


@pytest.mark.parametrize("problem", ["wild", "ratings", "nothing"])
def test_sorting_a_table_changes_no_edge(problem, rng):
    table = pd.DataFrame(spoilt("table", {problem} & {*PROBLEMS}, rng))
    expected = VectorGGM(table).fit()
    keys = [table.sum(axis=1), *(table[x] for x in table)]
    tables = [table.iloc[np.argsort(key, kind="stable")] for key in keys]
    for each in (*tables, table.sort_values(list(table))):
        results = VectorGGM(each).fit()
        assert results.choices == expected.choices
        assert_array_equal(results.graph.adjacency, expected.graph.adjacency)


def test_a_trend_and_a_rhythm_are_those_covariates(rng):
    values, time = spoilt("matrices", ["trend", "seasons"], rng), np.arange(96)
    exog = pd.DataFrame({"month": (time % 12).astype(str), "t": time, "square": time**2})
    by_hand = MatrixGGM(values, exog=exog, **AS_GIVEN).fit()
    assert_same(MatrixGGM(values, **AS_GIVEN | {"trend": 2, "rhythm": 12}).fit(), by_hand)


def test_a_yearly_cycle_in_four_years_is_not_taken_for_a_trend(rng):
    values = chains((1461, 3, 4), rng)
    values += along(values, 0, lambda t: 2 * np.sin(2 * np.pi * t / 365))
    assert MatrixGGM(values).fit().choices == {"rhythm": 365}


def test_a_very_long_series_is_judged_from_stretches(rng):
    values = chains((70_000, 2, 3), rng)
    values += along(values, 0, lambda t: np.sin(t * np.pi / 12) + t / 35_000)
    assert MatrixGGM(values).fit().choices == {"rhythm": 24, "trend": 1}


def test_values_that_were_carried_forward_can_be_fitted(rng):
    results = MatrixGGM(chains((40, 12, 5), rng).repeat(3, axis=0)).fit()
    assert "scale" not in results.choices
    assert results.cols.adjacency.to_numpy()[np.eye(5, k=1, dtype=bool)].all()


def test_shared_means_are_those_of_least_squares(rng):
    values = spoilt("diary", ["seasons"], rng)
    values[rng.random((24, 48)) < 0.2] = np.nan
    person, occasion = np.nonzero(~np.isnan(values[..., 0]))
    design = np.hstack([np.eye(24)[person], np.eye(48)[occasion]])
    seen = values[person, occasion]
    residuals = seen - design @ np.linalg.lstsq(design, seen)[0]
    precision = np.linalg.inv(residuals.T @ residuals)
    expected = -precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    within = as_series(values, **AS_GIVEN | {"trend": "shared"}).fit().within
    pairs = np.triu_indices(4, 1)
    assert_allclose(within.partial_correlation.to_numpy()[pairs], expected[pairs], atol=2e-3)


def test_the_network_between_subjects_survives_scales_and_shared_means(rng):
    values = spoilt("diary", [], rng)
    plain = as_series(values, **AS_GIVEN).fit().between.partial_correlation
    for option in ({"scale": "node"}, {"trend": "shared"}):
        between = as_series(values, **AS_GIVEN | option).fit().between
        assert_allclose(between.partial_correlation, plain, atol=0.02)


@pytest.mark.parametrize("method", ["lasso", "dantzig", "mle"])
@pytest.mark.filterwarnings("ignore::mggmfdr.DependenceWarning")
def test_the_other_methods_choose_nothing_and_say_that_they_are_unsuited(method, rng):
    values = spoilt("matrices", ["trend", "skewed"], rng)
    results = MatrixGGM(values).fit(method=method)
    assert results.choices == {}
    assert_same(results, MatrixGGM(values, **AS_GIVEN).fit(method=method))
    assert "unsuited" in [note.code for note in results.notes]
    with refused("missing-values"):
        MatrixGGM(PROBLEMS["gaps"](values, 0, rng)).fit(method=method)


def test_the_papers_options_mean_the_papers_method(data):
    assert MatrixGGM(data).fit().method == "auto"
    assert MatrixGGM(data).fit(delta=2).method == MatrixGGM(data).fit(lam=0).method == "lasso"
    with pytest.raises(AttributeError, match='method="lasso"'):
        _ = MatrixGGM(data).fit().rows.delta
    with refused("too-few-observations", 'method="lasso"'):
        MatrixGGM(data[:2, :9]).fit()


@pytest.mark.parametrize("model", [VectorGGM, as_series])
def test_ranks_do_not_hide_a_total(model, rng):
    items = np.exp(chains((400, 5), rng))
    table = np.column_stack([items, items.sum(axis=1)])
    with pytest.raises(MGGMError, match=r"collinear|linear|total|sum"):
        model(table if model is VectorGGM else table.reshape(10, 40, 6)).fit()


def test_logs_of_shares_are_taken_as_relative(rng):
    values = chains((60, 20, 5), rng)
    results = MatrixGGM(values - np.log(np.exp(values).sum(axis=1, keepdims=True))).fit()
    assert results.choices == {"relative": "rows"}
    assert_allclose(
        results.rows.tvalues, MatrixGGM(values, relative="rows").fit().rows.tvalues, atol=1
    )


def test_a_long_axis_with_a_few_gaps_is_tested(rng):
    values = chains((30, 150, 4), rng)
    whole = MatrixGGM(values).fit().rows
    results = MatrixGGM(np.where(rng.random(values.shape) < 0.003, np.nan, values)).fit()
    assert results.choices == {"missing": "em"}
    assert np.nanmean(np.abs(results.rows.tvalues - whole.tvalues)) < 0.15


def test_the_few_observations_that_em_cannot_use_are_dropped(rng):
    values = chains((40, 150), rng)
    values[:3, 30:] = np.nan
    results = VectorGGM(values).fit()
    assert results.choices == {"missing": "drop"}
    assert_same(results, VectorGGM(values[3:]).fit())
    values[:20, ::2] = np.nan
    with pytest.raises(MGGMError):
        VectorGGM(values).fit()


@pytest.mark.parametrize("kind", ["table", "diary"])
def test_an_item_that_one_person_in_a_group_varies_is_left_out_by_name(kind, rng):
    model, shape, _ = MODELS[kind]
    values, by = spoilt(kind, [], rng), np.arange(shape[0]) % 2
    values[2::2, ..., 0] = 1
    comparison = model(values, node_names=list("abcdef")[: shape[-1]]).compare(by)
    assert comparison.choices["drop_redundant"] is True
    assert "a" not in next(iter(comparison.axes.values())).labels
    assert "'a'" in str(comparison.summary())


def test_the_calibration_check_makes_the_same_choices(rng):
    values = spoilt("matrices", ["seasons", "skewed"], rng)
    choices = MatrixGGM(values).fit().choices
    checks = [
        MatrixGGM(values, **x).check_calibration(replications=2, rng=0) for x in ({}, choices)
    ]
    assert checks[0].choices == choices
    pd.testing.assert_frame_equal(*(x.table for x in checks))


def test_the_choices_are_kept_and_described(rng, tmp_path):
    results = MatrixGGM(spoilt("matrices", ["seasons", "skewed", "gaps"], rng)).fit()
    assert list(results.choices) == ["missing", "rhythm", "rank"]
    results.save(tmp_path / "fit.mggm")
    for each in (mggmfdr.load(tmp_path / "fit.mggm"), pickle.loads(pickle.dumps(results))):
        assert each.choices == results.choices
        assert each.methods() == results.methods()
        assert "rhythm=12: The means repeat every 12 observations." in str(each.summary())
    assert "a cycle of 12. The software chose the cycle" in results.methods()


def test_the_command_line_shows_its_choices_as_flags_and_can_decline_them(rng, tmp_path, capsys):
    np.save(path := str(tmp_path / "x.npy"), spoilt("matrices", ["seasons", "skewed"], rng))
    assert main(["fit", path]) == 0
    printed = capsys.readouterr().out
    assert "--rhythm 12: " in printed
    assert "--rank cols: " in printed
    for flags in (["--rhythm", "12", "--rank", "cols"], [f"--no-{x}" for x in AS_GIVEN]):
        assert main(["fit", path, *flags]) == 0
        assert "Chosen" not in capsys.readouterr().out


@pytest.mark.parametrize("kind", ["memory map", "Dask"])
def test_data_on_disk_are_ranked_without_being_loaded(kind, rng, tmp_path, monkeypatch):
    values = spoilt("matrices", ["trend", "skewed"], rng)
    expected = MatrixGGM(values).fit()
    np.save(tmp_path / "x.npy", values)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    monkeypatch.setattr(stack, "_LOADED_CELLS", 100)
    monkeypatch.setattr("mggmfdr._prepare.prepare.gathered", pytest.fail)
    results = MatrixGGM(da.from_array(mapped, (20, 5, 6)) if kind == "Dask" else mapped).fit()
    assert results.choices == expected.choices == {"trend": 1, "rank": "cols"}
    assert_allclose(results.cols.partial_correlation, expected.cols.partial_correlation, atol=0.03)


def test_the_scores_of_shape_are_scipys(rng):
    values = rng.gamma(4, size=(50, 6))
    assert_allclose(margins._skewness_score(stats.skew(values), 50), stats.skewtest(values)[0])
    excess = stats.kurtosis(values, fisher=False) - 3 * 49 / 51
    assert_allclose(margins._kurtosis_score(excess, 50), stats.kurtosistest(values)[0])


def test_the_axis_of_the_genes_is_ranked_although_it_is_the_first(rng):
    values = mggmfdr.simulate.sample(40, mggmfdr.simulate.hub_graph(100), np.eye(9), rng=rng)
    assert MatrixGGM(np.exp(0.7 * values)).fit().choices == {"rank": "rows"}


def test_a_few_matrices_of_rare_answers_keep_the_power_of_a_plain_fit(rng):
    edges = np.eye(16, k=1, dtype=bool)
    samples = [1.0 * (chains((30, 10, 16), rng) > 0.85) for _ in range(6)]
    plain, default = (
        np.mean([MatrixGGM(x, latent=y).fit().cols.adjacency.to_numpy()[edges] for x in samples])
        for y in (False, "auto")
    )
    assert default > plain - 0.1


def test_no_choice_rules_out_a_latent_fit_that_was_asked_for(rng):
    values = chains((600, 6, 3), rng, 2) + rng.normal(size=(600, 1, 3)) * np.arange(6)[:, None] / 2
    ratings = np.digitize(values, [-1, 0, 1])
    assert as_series(ratings).fit().choices["trend"] in (1, ["shared", 1])
    assert as_series(ratings, latent=True).fit().within.latent_weight is not None
