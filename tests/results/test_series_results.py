"""Tables, files, figures and the command line for series."""

import pickle

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import refused
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import mggmfdr
from mggmfdr import SeriesGGM
from mggmfdr._cli import main


@pytest.fixture(scope="module")
def model(series):
    return SeriesGGM(series * [1, 10, 1, 1], node_names=list("abcd"))


@pytest.mark.parametrize("lags", [1, 2])
def test_the_lagged_tables_have_a_row_for_each_source(model, lags):
    lagged = model.fit(lags=lags, alpha=0.001).lagged
    every = lagged.edges(all=True)
    assert list(every.columns[:5]) == [
        "source",
        "target",
        "lag",
        "coefficient",
        "partial_correlation",
    ]
    assert lagged.pvalues.shape == (4 * lags, 4)
    for edge, limits in zip(every.itertuples(), lagged.conf_int().itertuples(), strict=True):
        row = edge.source if lags == 1 else (edge.lag, edge.source)
        assert lagged.coefficient.loc[row, edge.target] == edge.coefficient
        assert lagged.adjacency.loc[row, edge.target] == edge.reject
        assert limits.lower < edge.partial_correlation < limits.upper
    edges = lagged.edges().set_index(["source", "target", "lag"])
    assert set(edges.index) == {("a", "b", 1), *((x, x, 1) for x in "abcd")}
    assert edges.coefficient["a", "b", 1] == pytest.approx(3, abs=0.7)
    assert lagged.nodes()[["in_degree", "out_degree"]].to_numpy().tolist() == [
        [0, 1],
        [1, 0],
        [0, 0],
        [0, 0],
    ]


def test_exports_keep_the_direction(model, tmp_path):
    lagged = model.fit(lags=1, alpha=0.001).lagged
    lagged.to_graphml(tmp_path / "g.graphml")
    lagged.to_csv(tmp_path / "g.csv")
    for graph in (lagged.to_networkx(), nx.read_graphml(tmp_path / "g.graphml")):
        assert (graph.has_edge("a", "b"), graph.has_edge("b", "a"), graph.has_edge("c", "c")) == (
            True,
            False,
            True,
        )
    assert_allclose(pd.read_csv(tmp_path / "g.csv").coefficient, lagged.edges().coefficient)
    assert model.fit(lags=2).with_alpha(0.999).lagged.to_networkx().number_of_edges("a", "b") == 2
    with pytest.raises(ValueError, match="directed"):
        lagged.precision()


def test_results_are_saved_whole(model, tmp_path):
    for results in (model.fit(), model.fit(lags=2), model.compare(np.arange(30) % 2, lags=1)):
        results.save(tmp_path / "r.mggm")
        for again in (mggmfdr.load(tmp_path / "r.mggm"), pickle.loads(pickle.dumps(results))):
            assert (type(again), str(again.summary())) == (type(results), str(results.summary()))
            for key, graph in results.axes.items():
                assert again.axes[key].edges(all=True).equals(graph.edges(all=True))
    with refused("not-tested", "no 'rows', only 'within'"):
        _ = again.rows


def test_arrows_run_from_the_source_to_the_target(model):
    results = model.fit(lags=1, alpha=0.001)
    ax, places = results.lagged.plot_graph(), results.lagged.layout()
    tips = np.array([path.vertices[0] for path in ax.collections[1].get_paths()])
    tails = np.array([shaft[0] for shaft in ax.collections[0].get_segments()])
    ends = [places.index[cdist(x, places).argmin(axis=1)] for x in (tails, tips)]
    assert [pair for pair in zip(*ends, strict=True) if pair[0] != pair[1]] == [("a", "b")]
    assert results.lagged.plot_heatmap().images[0].get_array()[[0, 1], [1, 0]].tolist() == [
        results.lagged.partial_correlation.loc["a", "b"],
        0,
    ]
    assert "a → b" in [x.get_text() for x in results.lagged.plot_intervals().get_yticklabels()]
    assert len(results.plot().axes) == 3
    assert len(model.compare(np.arange(30) % 2, lags=2).plot().axes) == 9
    plt.close("all")


def test_the_command_line(diary, tmp_path, capsys):
    diary.drop(columns="age").to_csv(path := tmp_path / "diary.csv", index=False)
    keys = {"subject": "person", "time": ["day", "beep"], "series": "day"}
    command = [
        "series",
        str(path),
        "--subject",
        "person",
        "--time",
        "day",
        "beep",
        "--series",
        "day",
        "--lags",
        "1",
    ]
    more = ["--exog", "C(beep)", "--exclude", "arm"]
    assert main([*command, *more, "--out", str(tmp_path / "out")]) == 0
    expected = SeriesGGM.from_file(path, exog="C(beep)", exclude="arm", **keys).fit(lags=1)
    assert capsys.readouterr().out.strip() == str(expected.summary()).strip()
    assert_allclose(
        pd.read_csv(tmp_path / "out" / "lagged_edges.csv").tvalue, expected.lagged.edges().tvalue
    )
    assert (
        main([*command, "--by", "arm"]),
        main([*command, "--check", "--replications", "3"]),
    ) == (0, 0)
    assert "Comparison of two groups of series by arm" in capsys.readouterr().out
    assert main([*command, "--levels", "x", "y"]) == 2
    assert "Give either --by" in capsys.readouterr().err
