import pickle

import literal
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_statistics, long_table, refused
from numpy.testing import assert_allclose
from scipy import stats

import mggmfdr
from mggmfdr import MatrixGGM, simulate
from mggmfdr._cli import main
from mggmfdr._inference import statistics
from mggmfdr._inference.moderation import Prior

ARM = np.array(["treated", "control"] * 25 + ["control"] * 10)
KEYS = {"obs": "obs", "row": "row", "col": "col", "value": "value"}


@pytest.fixture(scope="module")
def values():
    """Only the first two columns' link differs between the arms."""
    graph, changed = simulate.band_graph(6, f=2), simulate.band_graph(6, f=2)
    changed[0, 1] = changed[1, 0] = -0.3
    one, other = (simulate.sample(60, simulate.band_graph(8), x, rng=0) for x in (graph, changed))
    return np.where((ARM == "control")[:, None, None], one, other)


@pytest.fixture(scope="module")
def comparison(values):
    return MatrixGGM(values, col_names=list("abcdef")).compare(ARM, alpha=0.01)


def test_the_pair_that_differs_is_found(comparison, values):
    assert comparison.levels == ("control", "treated")
    (edge,) = comparison.cols.edges().itertuples()
    assert (edge.source, edge.target, comparison.rows.n_edges) == ("a", "b", 0)
    assert edge.lower < -0.6 < edge.upper
    assert edge.difference == comparison.cols.difference.loc["b", "a"]
    assert edge.difference == edge.partial_correlation_1 - edge.partial_correlation_2
    for level, fit in comparison.results.items():
        assert_same_statistics(fit, MatrixGGM(values[level == ARM]).fit(method="auto", alpha=0.01))
    for axis in (comparison.rows, comparison.cols):
        squares, df = axis.edges(all=True).tvalue ** 2, axis.df_resid
        scores = stats.chi2(1).sf((df + 1) * squares / (df + squares))
        assert axis.global_pvalue == pytest.approx(stats.false_discovery_control(scores).min())
    assert comparison.global_pvalue == pytest.approx(2 * comparison.cols.global_pvalue)


@pytest.mark.parametrize("shift", [0, 9, 15], ids=["paired", "partly", "separate"])
def test_with_one_row_the_test_follows_its_formulas(values, shift):
    values, by = values[:, :1], np.arange(60) >= 30
    groups = np.arange(60) % 15 + shift * by

    def z(chosen):
        return literal.partial_z(literal.whitened_samples(values[chosen], np.eye(1)))

    deviations, variances = np.zeros((15 + shift, 15)), []
    for sign, inside in ((1, ~by), (-1, by)):
        refits = np.array([z(inside & (groups != group)) for group in np.unique(groups[inside])])
        scaled = (refits - refits.mean(axis=0)) * np.sqrt(14 / 15 * (1 - 6 / 29))
        deviations[np.unique(groups[inside])] += sign * scaled
        variances.append(np.mean((scaled**2).sum(axis=0)))
    one, other = variances
    df = 14 * (one + other) ** 2 / (one**2 + other**2 + 2 * one * other * (15 - shift) / 15)
    own = (deviations**2).sum(axis=0)
    prior = Prior.fitted(own, df)

    comparison = MatrixGGM(values, groups=groups).compare(by)
    assert comparison.n_paired == 15 - shift
    assert comparison.cols.df_resid == pytest.approx(min(df + prior.df, 15 * df))
    found = comparison.cols.tvalues.to_numpy()[np.triu_indices(6, 1)]
    assert_allclose(found, (z(~by) - z(by)) / np.sqrt(prior.moderated(own, df)))


@pytest.mark.parametrize("alpha", [0.01, 0.3, 0.7])
def test_an_interval_excludes_zero_when_the_test_rejects(comparison, alpha):
    edges, limits = comparison.rows.edges(all=True), comparison.rows.conf_int(alpha)
    assert ((limits.lower > 0) | (limits.upper < 0)).equals(edges.pvalue < alpha)
    assert ((limits.lower < edges.difference) & (edges.difference < limits.upper)).all()


def test_each_set_has_its_own_means_units_and_coefficients(values, rng):
    age, changed = rng.standard_normal(60), values.copy()
    changed[ARM == "treated"] *= rng.lognormal(0, 2, (8, 1)) * rng.lognormal(0, 2, 6)
    changed += np.multiply.outer((ARM == "treated") * (5 + age), rng.standard_normal((8, 6)))
    one = MatrixGGM(values, exog=age).compare(ARM)
    other = MatrixGGM(changed, exog={"age": age, "arm": ARM}).compare(ARM, ["treated", "control"])
    assert_allclose(one.cols.tvalues, -other.cols.tvalues, atol=1e-4)
    assert_allclose(one.cols.edges(True).lower, -other.cols.edges(True).upper, atol=1e-5)


def test_many_pairs_stay_matched(rng):
    first = rng.standard_normal((330, 3, 12))
    order = rng.permutation(330)
    values = np.concatenate([first, first[order] + 0.2 * rng.standard_normal(first.shape)])
    model = MatrixGGM(values, groups=np.r_[np.arange(330), order])
    comparison = model.compare(np.arange(660) >= 330)
    assert comparison.n_paired == 330
    assert np.nanstd(comparison.cols.tvalues) == pytest.approx(1, abs=0.25)


def test_a_long_axis_is_adjusted_for_the_same_neighbours_in_both_sets(monkeypatch):
    values = simulate.sample(100, simulate.band_graph(4), simulate.band_graph(60), rng=0)
    by = np.arange(100) % 4 == 0
    assert MatrixGGM(values[~by]).fit(method="auto").cols.method == "mle"
    comparison = MatrixGGM(values).compare(by)
    assert [fit.cols.method for fit in comparison.results.values()] == ["selection"] * 2
    neighbouring = np.diagonal(comparison.cols.tvalues, 1)
    assert abs(neighbouring.mean()) < 0.5
    assert np.nanstd(comparison.cols.tvalues) == pytest.approx(1, abs=0.1)

    monkeypatch.setattr(statistics, "ALL_EXACT", 600)
    spared, small = MatrixGGM(values).compare(by).cols, (comparison.cols.pvalues < 0.05).to_numpy()
    assert_allclose(
        spared.tvalues.to_numpy()[small], comparison.cols.tvalues.to_numpy()[small], 0.05
    )


def test_sets_too_small_for_the_jackknife_get_a_note(rng):
    comparison = MatrixGGM(rng.standard_normal((14, 30, 30))).compare(np.arange(14) < 4)
    assert "In the group True: The jackknife needs at least 5" in comparison.notes[0]
    assert np.nanstd(comparison.cols.tvalues) == pytest.approx(1, abs=0.15)


def test_by_may_be_any_column_of_a_table_or_a_file(values, comparison, tmp_path):
    table = (
        long_table(values).assign(arm=lambda table: ARM[table.obs]).sample(frac=1, random_state=0)
    )
    table.to_csv(tmp_path / "a.csv")
    models = MatrixGGM.from_long(table, **KEYS), MatrixGGM.from_file(tmp_path / "a.csv", **KEYS)
    for model, by in [
        *(
            (models[0], by)
            for by in ("arm", table.arm, table.arm == "treated", table.arm.to_numpy())
        ),
        *((models[1], by) for by in ("arm", pd.Series(ARM)[::-1])),
    ]:
        assert_allclose(model.compare(by).cols.tvalues, comparison.cols.tvalues, atol=1e-6)
    ordered = pd.Categorical(ARM, ["treated", "other", "control"])
    assert models[0].compare(ordered).levels == ("treated", "control")
    with refused("bad-trait", "'row' must have one value in each observation"):
        models[0].compare("row")
    table.to_parquet(path := tmp_path / "a.parquet")
    model = MatrixGGM.from_file(path, obs="obs", row="row", col="col", value="value")
    assert_allclose(model.compare("arm").cols.tvalues, comparison.cols.tvalues, atol=1e-6)
    table[1:].to_parquet(path)
    with refused("data-changed"):
        model.compare("arm")


def test_no_difference_spans_the_sets(values):
    by = np.arange(60) >= 30
    comparison = MatrixGGM(values + 100 * by[:, None, None], diff=1).compare(by)
    assert_same_statistics(
        comparison.results[True], MatrixGGM(values[30:], diff=1).fit(method="auto"), 1e-5
    )
    assert comparison.notes[0].endswith("another group: 1 difference.")


@pytest.mark.parametrize(
    ("by", "options", "message"),
    [
        (np.zeros(60), {}, "needs two groups"),
        (ARM[1:], {}, "59 values for 60 observations"),
        ([None, *ARM[1:]], {}, "no label for 1 observation: 0"),
        (ARM, {"levels": ["control", "placebo"]}, "no label 'placebo'"),
        (ARM, {"levels": ["control", "control"]}, "must name different groups"),
        (ARM, {"levels": "control"}, "a pair of labels"),
        (ARM, {"method": "lasso"}, "'auto', 'mle'"),
        (np.arange(60) == 0, {}, "In the group True: At least 2 observations"),
        (
            np.arange(60) < 2,
            {"axes": ["rows", "cols"]},
            'In the group True: method="auto" needs at least',
        ),
    ],
)
def test_bad_sets_are_refused(values, by, options, message):
    with pytest.raises(ValueError, match=message):
        MatrixGGM(values, missing="raise").compare(by, **options)


def test_an_error_names_its_set(values):
    changed = values.copy()
    changed[ARM == "treated", :, 2] = 1
    with refused("constant", "In the group 'treated': 1 constant column: 2"):
        MatrixGGM(changed, drop_redundant=False).compare(ARM)
    with refused("copied-groups"):
        MatrixGGM(np.r_[values, values], groups=np.arange(120) % 60).compare(np.arange(120) < 60)


def test_a_comparison_is_saved_exported_and_drawn(comparison, tmp_path):
    comparison.save(tmp_path / "a.mggm")
    for copy in (mggmfdr.load(tmp_path / "a.mggm"), pickle.loads(pickle.dumps(comparison))):
        assert str(copy.summary()) == str(comparison.summary())
        assert (
            copy.with_alpha(0.9)
            .rows.edges(True)
            .iloc[:, :-1]
            .equals(comparison.rows.edges(True).iloc[:, :-1])
        )
    assert "Clearest column differences (1 of 1)" in comparison.summary().as_html()
    comparison.cols.to_graphml(tmp_path / "a.graphml")
    weight = nx.read_graphml(tmp_path / "a.graphml").edges["a", "b"]["weight"]
    assert weight == pytest.approx(-comparison.cols.difference.loc["a", "b"])

    panels = comparison.plot("cols").axes
    edges = [fit.cols.edges().partial_correlation for fit in comparison.results.values()]
    sizes = [np.sort(np.abs(each)) for each in (*edges, comparison.cols.edges().difference)]
    widths = np.concatenate([ax.collections[0].get_linewidths() for ax in panels])
    assert np.ptp(widths / np.concatenate(sizes)) < 1e-9
    assert all(
        (ax.collections[1].get_offsets() == panels[0].collections[1].get_offsets()).all()
        for ax in panels
    )
    plt.close("all")


def test_the_command_line_compares(values, tmp_path, capsys):
    age = np.cos(np.arange(60) ** 2)
    table = long_table(values[:, :1]).assign(arm=lambda x: x.obs % 3, age=lambda x: age[x.obs])
    table.to_csv(tmp_path / "a.csv")
    flags = [
        "--obs",
        "obs",
        "--row",
        "row",
        "--col",
        "col",
        "--value",
        "value",
        "--exog",
        "age",
        "--by",
        "arm",
    ]
    command = ["compare", str(tmp_path / "a.csv"), *flags]
    assert main([*command, "--levels", "2", "0", "--alpha", "0.9", "--out", str(tmp_path)]) == 0
    assert "Comparison of two groups of observations by arm" in capsys.readouterr().out
    expected = MatrixGGM(values[:, :1], exog=age).compare(np.arange(60) % 3, (2, 0), 0.9)
    assert_allclose(mggmfdr.load(tmp_path / "comparison.mggm").cols.tvalues, expected.cols.tvalues)
    assert len(pd.read_csv(tmp_path / "col_differences.csv")) == expected.cols.n_edges
    assert (tmp_path / "col_comparison.png").exists()
    assert mggmfdr.load(tmp_path / "set2" / "results.mggm").nobs == 20


def test_groups_that_have_no_varying_node_in_common_are_refused(rng):
    by = np.arange(40) % 2
    values = rng.normal(size=(40, 3, 2)) * np.eye(2)[by, None]
    with refused("constant"):
        MatrixGGM(values, drop_redundant=True).compare(by)
