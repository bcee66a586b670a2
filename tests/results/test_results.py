import csv
import html
import pickle

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_statistics
from numpy.testing import assert_allclose, assert_array_equal

from mggmfdr import MatrixGGM, simulate

AWKWARD = ["<b>x</b>", "a_b&c", r"$\bad$", "=SUM(1)", "[5%]", "Zürich", "-1.5", 1, "1"]


@pytest.fixture(scope="module")
def awkward(data):
    return MatrixGGM(data, col_names=[*AWKWARD[:7], "@x", "tab\tbed"]).fit(method="lasso")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_matrices_are_symmetric_labelled_and_agree_with_the_edge_list(results, names):
    cols, pairs = results.cols, results.cols.edges(all=True)
    fields = {
        "tvalues": ("tvalue", np.nan),
        "pvalues": ("pvalue", np.nan),
        "pvalues_corrected": ("pvalue_corrected", np.nan),
        "partial_correlation": ("partial_correlation", 1),
        "adjacency": ("reject", False),
    }
    for field, (column, diagonal) in fields.items():
        frame = getattr(cols, field)
        assert list(frame.index) == list(frame.columns) == names["col_names"]
        assert_array_equal(frame, frame.T)
        assert_array_equal(np.diag(frame), [diagonal] * 9)
        assert [frame.loc[a, b] for a, b in pairs[["source", "target"]].to_numpy()] == list(
            pairs[column]
        )
    assert pairs.tvalue.abs().is_monotonic_decreasing
    assert len(pairs) == 36 > cols.n_edges == len(cols.edges()) == cols.adjacency.sum().sum() / 2


def test_with_alpha_equals_a_refit_and_leaves_the_original(data, results):
    assert_same_statistics(
        results.with_alpha(0.4), MatrixGGM(data).fit(method="lasso", alpha=0.4), 0
    )
    assert results.with_alpha(0.4).joint.n_edges > results.joint.n_edges
    assert (
        results.with_alpha(joint_alpha=0.1).alpha
        == MatrixGGM(data).fit(method="lasso", joint_alpha=0.1).alpha
        < 0.1
    )
    assert results.alpha == 0.1


def test_results_pickle(results):
    assert str(pickle.loads(pickle.dumps(results)).summary()) == str(results.summary())


def test_the_summary_shows_the_fit_in_every_format(results):
    top, summary = results.rows.edges().iloc[0], results.summary()
    expected = ["12 x 9", top.target, f"{top.tvalue:.2f}", f"{results.joint.alpha_prime:.3f}"]
    expected += [
        f"{results.cols.variance_correction:.3f}",
        str(results.joint.n_edges),
        "Notes",
    ]
    for text in (str(summary), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert all(each in text for each in expected)


def test_labels_stay_text_in_the_summary(awkward):
    summary = awkward.summary(max_edges=99)
    assert "<b>" not in summary._repr_html_()
    assert html.escape("<b>x</b>") in summary.as_html()
    for escaped in (r"a\_b\&c", r"\$\textbackslash{}bad\$", r"{[}5\%{]}", r"\textless{}b"):
        assert escaped in summary._repr_latex_()
    assert "'=SUM(1)" in summary.as_csv()


def test_csv_keeps_the_numbers_and_defuses_formulas(awkward, tmp_path):
    awkward.cols.to_csv(tmp_path / "e.csv", all=True)
    with open(tmp_path / "e.csv", encoding="utf-8-sig", newline="") as file:
        lines = list(csv.DictReader(file))
    labels = {line[end] for line in lines for end in ("source", "target")}
    assert labels == {*AWKWARD[:3], "'=SUM(1)", *AWKWARD[4:7], "'@x", "tab\tbed"}
    assert [float(line["pvalue"]) for line in lines] == list(awkward.cols.edges(all=True).pvalue)


def test_graphs_have_every_node_and_the_edges_numbers(data, tmp_path):
    cols = MatrixGGM(data, col_names=AWKWARD).fit(method="lasso", alpha=1e-12).cols
    graph = cols.to_networkx()
    assert list(graph) == AWKWARD
    assert_allclose(nx.to_numpy_array(graph), cols.partial_correlation.abs() * cols.adjacency)
    cols.to_graphml(tmp_path / "g.graphml")
    assert_allclose(
        nx.to_numpy_array(nx.read_graphml(tmp_path / "g.graphml")), nx.to_numpy_array(graph)
    )


@pytest.mark.parametrize("plot", ["plot_graph", "plot_heatmap", "plot_calibration", "plot_tuning"])
@pytest.mark.parametrize("alpha", [0.1, 1e-300])
def test_plots_draw_on_the_axes_given_and_change_no_setting(awkward, plot, alpha):
    figure, ax = plt.subplots()
    before = dict(plt.rcParams)
    assert getattr(awkward.with_alpha(alpha).cols, plot)(ax=ax) is ax
    figure.canvas.draw()  # an unescaped $\bad$ fails here
    assert ax.has_data()
    assert dict(plt.rcParams) == before


def test_the_graph_shows_sign_by_colour_and_strength_by_width(results, names):
    pos = {name: (k, k**2) for k, name in enumerate(names["col_names"])}
    ax = results.cols.plot_graph(pos=pd.DataFrame(pos).T.iloc[::-1])
    lines = ax.collections[0]
    ends = np.array(lines.get_segments())[:, [0, -1], 0].round().astype(int)
    rho = results.cols.partial_correlation.to_numpy()[ends[:, 0], ends[:, 1]]
    assert len(rho) == results.cols.n_edges
    assert_array_equal(lines.get_colors()[:, 0] > lines.get_colors()[:, 2], rho > 0)
    assert np.corrcoef(lines.get_linewidths(), np.abs(rho))[0, 1] > 0.999
    with pytest.raises(ValueError, match="no position for 'b'"):
        results.cols.plot_graph(pos={"a": (0, 0)})


@pytest.mark.parametrize("alpha", [0.1, 1e-300])
def test_a_large_graph_has_distinct_positions_and_few_labels(alpha):
    data = simulate.sample(20, np.eye(20), simulate.hub_graph(120, f=2), rng=0)
    ax = MatrixGGM(data).fit(method="lasso", alpha=alpha).cols.plot_graph(max_labels=15)
    assert len(np.unique(ax.collections[-1].get_offsets().round(3), axis=0)) == 120
    assert 0 < len(ax.texts) <= 15


HUB = simulate.hub_graph(40, f=2)


@pytest.mark.parametrize(
    ("method", "codes"), [("auto", []), ("lasso", ["unsuited"]), ("mle", ["unsuited"])]
)
def test_on_clean_data_only_a_method_that_chooses_nothing_has_a_note(method, codes):
    notes = MatrixGGM(simulate.sample(40, HUB, HUB, rng=0)).fit(method=method).notes
    assert [note.code for note in notes] == codes
    assert all([(x.option, x.value) for x in note.advice] == [("method", "auto")] for note in notes)
