from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

import mggmfdr
from mggmfdr import MatrixGGM, MGGMError, SeriesGGM, VectorGGM, simulate
from mggmfdr._cli.commands import main

NAMES = list("abcdefgh")
LINKS = np.diag([0.4, 0.05, 0.3, 0, 0.15, 0.1, -0.2], 1)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(n, rng, links=LINKS):
    return simulate.sample(n, [[1]], np.eye(len(links)) - links - links.T, rng=rng)[:, 0]


def indexed(edges):
    return edges.set_index([x for x in ("source", "target", "lag") if x in edges]).sort_index()


@pytest.fixture(scope="module")
def model():
    return VectorGGM(table(1500, 0), node_names=NAMES)


@pytest.fixture(scope="module")
def graphs(model):
    series = simulate.sample_series(20, 40, np.eye(8) - LINKS - LINKS.T, 0.3 * np.eye(8), rng=0)
    labels = np.arange(1500) % 3
    return {
        "fit": model.fit().graph,
        "lasso": model.fit(method="lasso").graph,
        "lagged": SeriesGGM(series, node_names=NAMES).fit(lags=2).lagged,
        "two": model.compare(labels, [0, 1]).graph,
        "three": model.compare(labels).graph,
        "slopes": model.regress(labels).graph,
    }


NODES = st.lists(st.sampled_from(NAMES), min_size=2, unique=True)


@settings(max_examples=15)
@given(NODES, st.none() | NODES)
def test_a_restriction_corrects_over_its_own_pairs(graphs, nodes, others):
    for graph in graphs.values():
        every, ends = graph.edges(all=True), (nodes, others or nodes)
        chosen = every.source.isin(ends[0]) & every.target.isin(ends[1])
        chosen |= every.source.isin(ends[1]) & every.target.isin(ends[0])
        expected = indexed(every[chosen])
        tests = multipletests(expected.pvalue, 0.1, "fdr_bh")[:2]
        expected["reject"], expected["pvalue_corrected"] = tests
        part = graph.restrict(nodes, others)
        pd.testing.assert_frame_equal(indexed(part.edges(all=True)), expected)
        assert (part.n_edges, set(part.labels)) == (expected.reject.sum(), {*ends[0], *ends[1]})


def test_a_restricted_graph_is_like_any_other(model):
    results = model.fit()
    part = results.graph.restrict(["a", "c"], ["b", "d", "h"])
    blocks = results.graph.total_influence(list("xyxyzzzy")).loc["x", "y"]
    assert_allclose(part.total_influence().iloc[0, :4], blocks[:4])
    assert part.nodes().r_squared.d == pytest.approx(np.corrcoef(table(1500, 0).T)[2, 3] ** 2)
    assert sorted(part.to_networkx().edges) == sorted(indexed(part.edges()).index)
    assert np.isnan(part.pvalues.a.c)
    for plot in (part.plot_graph, part.plot_heatmap, part.plot_intervals, part.plot_calibration):
        assert plot().get_title()
    with pytest.raises(MGGMError, match="all the pairs"):
        part.precision()


def test_restricted_results_are_saved_and_say_so(model):
    for results in (model.fit(), model.compare(np.arange(1500) % 2)):
        part = results.restrict(NAMES[1:], NAMES[:5]).restrict(NAMES[3:]).with_alpha(0.5)
        part.save("part.mggm")
        loaded = mggmfdr.load("part.mggm")
        assert len(loaded.graph.edges(all=True)) == 7
        assert str(loaded.summary()) == str(part.summary())
        assert "Only 7 pairs" in loaded.notes[0]
        assert len(results.graph.labels) == 8
    matrices = MatrixGGM(simulate.sample(20, np.eye(5), np.eye(4), rng=0)).fit(method="auto")
    with pytest.raises(MGGMError, match="which axis"):
        matrices.restrict([0, 1])
    assert not hasattr(matrices.restrict([0, 1], axis="rows"), "joint")


def test_the_tests_of_size_are_their_definitions(graphs):
    graph = graphs["fit"]
    plain = indexed(graph.edges(all=True))
    z, bound, law = np.arctanh(plain.partial_correlation), np.arctanh(0.1), stats.t(graph.df_resid)
    errors = z / plain.tvalue
    larger = law.sf((z.abs() - bound) / errors) + law.sf((z.abs() + bound) / errors)
    smaller = np.maximum(law.sf((z + bound) / errors), law.cdf((z - bound) / errors))
    ours = graph.edges(all=True, min_effect=0.1), graph.negligible(0.1, all=True)
    for found, expected in zip(map(indexed, ours), (larger, smaller), strict=True):
        assert_allclose(found.pvalue, expected)
        assert_allclose(found.pvalue_corrected, multipletests(expected, method="fdr_bh")[1])
    assert set(indexed(graph.edges(min_effect=0.22)).index) == {("a", "b"), ("c", "d")}
    assert_allclose(indexed(graph.edges(all=True, min_effect=0)).pvalue, plain.pvalue)


@pytest.mark.parametrize("kind", ["fit", "lagged", "two", "slopes"])
def test_they_agree_with_the_intervals(graphs, kind):
    graph, bound = graphs[kind], 0.1
    limits, small = indexed(graph.conf_int(0.1)), indexed(graph.negligible(bound, all=True))
    reach = np.maximum(limits.upper, -limits.lower)
    clear = (reach - bound).abs() > 1e-3
    assert ((small.pvalue < 0.05) == (reach < bound))[clear].all()
    assert 0 < (reach < bound).mean() < 1


def test_of_three_sets_every_two_must_be_close(model, graphs):
    labels = np.arange(1500) % 3
    of_two = [
        model.compare(labels, x).graph.negligible(0.2, all=True) for x in ([0, 1], [0, 2], [1, 2])
    ]
    expected = np.max([indexed(x).pvalue for x in of_two], axis=0)
    assert_allclose(indexed(graphs["three"].negligible(0.2, all=True)).pvalue, expected)


def test_the_figure_counts_each_kind_of_pair(graphs):
    for graph in (graphs["fit"], graphs["lagged"].restrict("a", NAMES)):
        texts = [text.get_text() for text in graph.plot_evidence(0.1).get_legend().get_texts()]
        counts = [int(text.split("(")[1][:-1]) for text in texts]
        assert (counts[2], sum(counts)) == (len(graph.negligible(0.1)), len(graph.edges(all=True)))


def test_a_forecast_is_near_what_larger_studies_find(rng):
    links = np.triu(rng.normal(0, 0.06, (40, 40)) * (rng.random((40, 40)) < 0.3), 1)
    pilot = VectorGGM(table(500, rng, links)).fit().graph
    forecast = pilot.forecast([500, 2000, 8000])
    found = [VectorGGM(table(n, rng, links)).fit().graph.n_edges for n in forecast.index]
    assert forecast.index.name == "observations"
    assert ((forecast.lower <= found) & (found <= forecast.upper)).all()
    assert forecast.n_edges[2000] == pytest.approx(found[1], rel=0.3)
    assert pilot.plot_forecast().get_xlabel() == "Observations"


def test_without_multiple_testing_the_sample_size_is_fishers(rng):
    graph = VectorGGM(table(300, rng)).fit(method="mle", correction="none", alpha=0.05).graph
    expected = ((stats.norm.isf(0.025) + stats.norm.ppf(0.8)) / np.arctanh(0.1)) ** 2 + 3 + 6
    assert graph.sample_size(effect=0.1) == pytest.approx(expected, rel=0.01)


def test_a_pilot_without_signal_gets_no_forecast_but_a_sample_size(rng):
    graph = VectorGGM(rng.normal(size=(200, 12))).fit(alpha=0.01).graph
    with pytest.raises(MGGMError, match="no clear sign"):
        graph.forecast(800)
    bonferroni = ((stats.norm.isf(0.005 / 66) + stats.norm.ppf(0.8)) / np.arctanh(0.1)) ** 2
    assert 0.7 * bonferroni < graph.sample_size(effect=0.1) < 1.1 * bonferroni


@pytest.mark.parametrize(
    ("kind", "question", "message"),
    [
        ("fit", lambda x: x.restrict(["a", "z"]), "names 'z'"),
        ("fit", lambda x: x.restrict("a"), "no pair"),
        ("fit", lambda x: x.restrict([]), "empty"),
        ("fit", lambda x: x.restrict([True] * 8), "must hold labels"),
        ("fit", lambda x: x.negligible(1.5), "bound must"),
        ("fit", lambda x: x.edges(min_effect=-1), "min_effect must"),
        ("fit", lambda x: x.forecast(5), "n must"),
        ("fit", lambda x: x.sample_size(effect=0.1, power=80), "power must"),
        ("lasso", lambda x: x.negligible(0.1), "standard errors"),
        ("three", lambda x: x.forecast(5000), "choose two"),
    ],
)
def test_refusals(graphs, kind, question, message):
    with pytest.raises(MGGMError, match=message):
        question(graphs[kind])


def test_the_command_line(model, capsys):
    (results := model.fit()).save("fit.mggm")
    questions = "--min-effect 0.1 --negligible 0.1 --forecast 3000 --effect 0.05"
    assert main(f"ask fit.mggm --restrict a b c d {questions} --out out".split()) == 0
    graph = results.graph.restrict(list("abcd"))
    printed = capsys.readouterr().out
    assert f"{graph.sample_size(effect=0.05):,} observations" in printed
    assert graph.negligible(0.1).source.duplicated().any()
    assert "'" not in printed
    assert_allclose(pd.read_csv("out/network_negligible.csv").pvalue, graph.negligible(0.1).pvalue)
    assert Path("out/network_forecast.png").exists()
    assert main(["ask", "fit.mggm", "--restrict", "a", "--others", "b", "c", "--out", "part"]) == 0
    assert len(mggmfdr.load("part/results.mggm").edges(all=True)) == 2
    assert main(["ask", "fit.mggm", "--others", "b"]) == 2
