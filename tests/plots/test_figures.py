import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import silhouette_score

from mggmfdr import MatrixGGM, SeriesGGM, VectorGGM, simulate
from mggmfdr._plots import charts as heatmap
from mggmfdr._plots.layout import edge_paths


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def large():
    """Named hubs on the rows, and a numbered band on the columns."""
    values = simulate.sample(20, simulate.hub_graph(260), simulate.band_graph(60), rng=0)
    return MatrixGGM(values, row_names=[f"gene {k}x" for k in range(260)]).fit(delta=1)


def node_radius(ax):
    """In pixels."""
    return ax.collections[-1].get_transforms()[0, 0, 0] * ax.transData.get_matrix()[0, 0]


def test_a_large_graph_shows_its_strongest_edges_and_says_so(large):
    rows, ax = large.rows, large.rows.plot_graph()
    assert f"the strongest 200 of {rows.n_edges} edges" in ax.get_title()
    strengths = np.sort(rows.edges().partial_correlation.abs())
    widths = ax.collections[0].get_linewidths()
    assert_allclose(widths / max(widths), strengths[-200:] / strengths[-1])
    assert f"{len(ax.collections[1].get_offsets())} of the 260 nodes" in ax.get_title()
    assert len(rows.plot_graph(min_strength=strengths[-7]).collections[0].get_segments()) == 7

    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) > 30
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_a_layout_can_be_used_again(large, results):
    for axis in (large.rows, large.cols, results.cols):
        first, second = (
            axis.plot_graph(max_edges=30),
            axis.plot_graph(pos=axis.layout(max_edges=30)[::-1], max_edges=9),
        )
        assert_array_equal(*(ax.collections[1].get_offsets() for ax in (first, second)))
    with pytest.raises(ValueError, match="no position for 'gene"):
        large.rows.plot_graph(pos=large.rows.layout(max_edges=5))


def test_an_ordered_axis_is_drawn_in_order(large, results):
    for ax, size in ((large.cols.plot_graph(), 60), (results.cols.plot_graph(ordered=True), 9)):
        assert ax.collections[1].get_offsets().tolist() == [[k, 0] for k in range(size)]
    assert large.cols.layout(ordered=False).y.nunique() > 1


def test_groups_have_colours_and_maps_have_axes(results, data):
    groups = dict(zip("ihgfedcba", "xxxyyyzzz", strict=True))
    ax = results.cols.plot_graph(node_groups=groups)
    colours = [tuple(colour) for colour in ax.collections[1].get_facecolors()]
    assert pd.factorize(pd.Series(colours))[0].tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    assert [text.get_text() for text in ax.artists[0].get_texts()] == list("zyx")
    with pytest.raises(ValueError, match="no group for 'a'"):
        results.cols.plot_graph(node_groups=pd.Series(groups)[:-1])

    places = pd.MultiIndex.from_product([[40, 45, 50], [-90, -80, -70]], names=["LAT", "LONG"])
    ax = MatrixGGM(data, col_names=places).fit(method="lasso").cols.plot_graph()
    assert (ax.axison, ax.get_xlabel()) == (True, "Longitude")
    assert ax.collections[1].get_offsets()[1].tolist() == [-80, 40]


def test_a_heatmap_names_sixty_nodes_and_keeps_the_strongest_of_more(large, monkeypatch):
    assert len(large.cols.plot_heatmap().get_xticklabels()) == 60
    monkeypatch.setattr(heatmap, "_MOST_PIXELS", 26)
    pixels = large.rows.plot_heatmap().images[0].get_array()
    values = (large.rows.partial_correlation * large.rows.adjacency).to_numpy()
    assert_allclose(np.abs(pixels), np.abs(values).reshape(26, 10, 26, 10).max(axis=(1, 3)))


def test_a_heatmap_gathers_groups_and_is_not_washed_out(rng):
    precision = simulate.band_graph(20, f=6)
    precision[0, 19] = precision[19, 0] = -0.8
    cols = MatrixGGM(simulate.sample(200, np.eye(20), precision, rng=0)).fit(method="mle").cols
    order = np.r_[0:20:2, 1:20:2]
    ax = cols.plot_heatmap(node_groups=["even", "odd"] * 10)
    values = (cols.partial_correlation * cols.adjacency).to_numpy()[np.ix_(order, order)]
    assert_allclose(ax.images[0].get_array().filled(0), values)
    assert [x.get_text() for x in ax.get_xticklabels()] == [*map(str, order)]
    assert ax.images[0].get_clim()[1] < 0.2 < 0.7 < values.max()


def test_a_small_graph_shows_its_clusters():
    cluster = np.arange(12) % 3
    precision = np.eye(12) - 0.25 * (cluster[:, None] == cluster) * (1 - np.eye(12))
    precision[[0, 1, 1, 2], [1, 0, 2, 1]] = -0.08
    values = simulate.sample(200, np.eye(30), precision, rng=0)
    cols = MatrixGGM(values).fit(method="mle", alpha=1e-4).cols
    assert cols.n_edges == 20
    assert silhouette_score(cols.layout(), cluster) > 0.4
    assert_allclose(np.linalg.norm(cols.layout(layout="circle"), axis=1), 1)
    assert to_hex(cols.plot_graph(colors="qgraph").collections[0].get_colors()[0]) == "#009900"
    ax = cols.plot_graph(layout="line", colors=("green", "black"))
    assert {to_hex(each) for each in ax.collections[0].get_colors()} == {to_hex("green")}
    for options in ({"layout": "tree"}, {"layout": "line", "ordered": True}, {"colors": "red"}):
        with pytest.raises(ValueError, match=next(iter(options))):
            cols.plot_graph(**options)


def test_shared_panels_name_the_same_nodes_and_no_label_covers_anything():
    size = 90
    scans = simulate.sample_series(20, 150, simulate.hub_graph(size), 0.3 * np.eye(size), rng=0)
    model = SeriesGGM(scans, node_names=[f"a long name {k}x" for k in range(size)], scale="node")
    figure = model.fit(lags=1).plot()
    figure.canvas.draw()
    within, lagged = ([text.get_text() for text in ax.texts] for ax in figure.axes)
    assert within == lagged
    assert len(within) >= 14
    for ax in figure.axes:
        boxes = [text.get_window_extent() for text in ax.texts]
        assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
        nodes = ax.collections[-1]
        radius = node_radius(ax)
        for centre, box in itertools.product(ax.transData.transform(nodes.get_offsets()), boxes):
            assert np.linalg.norm(centre - np.clip(centre, box.min, box.max)) > radius


def test_each_axis_has_its_own_scale_and_its_summary_the_same_strongest():
    values = simulate.sample(200, simulate.band_graph(8), simulate.hub_graph(10, f=5), rng=0)
    results = MatrixGGM(values).fit(method="auto")
    rows, cols = (max(ax.collections[0].get_linewidths()) for ax in results.plot().axes)
    assert rows == cols
    listed = results.summary(max_edges=3).plain_tables()[-1].lines
    drawn = results.cols.plot_intervals(max_edges=3).get_yticklabels()
    assert {" – ".join(line[:2]) for line in listed} == {text.get_text() for text in drawn}


def test_a_comparison_without_differences_shows_the_largest(data):
    comparison = MatrixGGM(data).compare(np.arange(len(data)) % 2, alpha=1e-6)
    ax, table = comparison.plot("cols").axes[-1], comparison.cols.edges(all=True)
    largest = table.loc[table.difference.abs().nlargest(15).index].sort_values("difference")
    assert "no differences" in ax.get_title()
    assert_allclose(
        np.array(ax.collections[0].get_segments())[:, :, 0], largest[["lower", "upper"]]
    )


@pytest.fixture(scope="module")
def diary():
    rng = np.random.default_rng(0)
    lagged = 0.3 * np.eye(14) + 0.15 * (rng.random((14, 14)) < 0.12)
    values = simulate.sample_series(60, 60, simulate.hub_graph(14), lagged, np.eye(14), rng=rng)
    names = ["Social_Offline", "Irritable", "Concentrating", *"abcdefghijk"]
    return SeriesGGM(values, node_names=names).fit(lags=1)


@pytest.mark.parametrize("inches", [3.4, 8])
def test_labels_fit_inside_their_nodes_at_any_size(diary, inches):
    ax = diary.lagged.plot_graph()
    ax.figure.set_size_inches(inches, inches)
    ax.figure.canvas.draw()
    assert [x.get_text() for x in ax.texts[:3]] == [
        "Social\nOffline",
        "Irritable",
        "Concen-\ntrating",
    ]
    assert max(x.get_window_extent().width for x in ax.texts) < 2 * node_radius(ax)
    assert min(x.get_fontsize() for x in ax.texts) > 5
    drawn = ax.figure.get_tightbbox()
    assert (drawn.min >= 0).all()
    assert (drawn.max <= inches).all()


@pytest.mark.parametrize("inches", [7, 12])
def test_panels_fit_across_a_page(diary, data, inches):
    model = MatrixGGM(data, col_names=[f"item {k:03}" for k in range(9)])
    for figure in (diary.plot(), model.compare(np.arange(30) % 2).plot("cols")):
        figure.set_size_inches(inches, 0.42 * inches)
        figure.canvas.draw()
        boxes = [ax.get_tightbbox() for ax in figure.axes]
        assert all(left.x1 <= right.x0 for left, right in itertools.pairwise(boxes))
        assert boxes[0].x0 >= 0
        assert figure.axes[0].get_position().width > 0.25  # so its legend has shrunk too
        assert figure.axes[-1].xaxis.label.get_window_extent().x1 <= figure.bbox.x1


def test_arrows_stop_at_their_nodes_and_pass_round_the_others(diary):
    ax = diary.lagged.plot_graph(layout="circle")
    ax.figure.canvas.draw()
    shafts, heads, nodes = ax.collections
    centres, radius = ax.transData.transform(nodes.get_offsets()), node_radius(ax)
    tips = ax.transData.transform([path.vertices[0] for path in heads.get_paths()])
    distances = np.linalg.norm(tips[:, None] - centres, axis=2)
    assert_allclose(distances.min(axis=1), radius, rtol=0.02)
    assert sorted(diary.lagged.labels[distances.argmin(axis=1)]) == sorted(
        diary.lagged.edges().target
    )
    points = ax.transData.transform(np.vstack(shafts.get_segments()))
    assert np.linalg.norm(points[:, None] - centres, axis=2).min() > 0.97 * radius


def test_an_edge_bends_round_a_node_in_its_way():
    (path,) = edge_paths(np.array([0, 0.5, 1, 0.5 + 1j]), np.array([[0, 2]]), None, 0.06)
    assert (path[0], path[-1]) == (0, 1)
    assert np.abs(path - 0.5).min() > 0.06


def test_long_names_get_numbers_and_one_key(data):
    names = [f"How often did you feel {letter} in the last week?" for letter in "abcdefghi"]
    figure = (
        MatrixGGM(data, col_names=names).compare(np.arange(len(data)) % 2, alpha=0.999).plot("cols")
    )
    assert all([x.get_text() for x in ax.texts] == list("123456789") for ax in figure.axes)
    (key,) = (artist for ax in figure.axes for artist in ax.artists)
    assert [x.get_text() for x in key.get_texts()] == [f"{k}: {x}" for k, x in enumerate(names, 1)]


def test_the_graphs_of_series_share_a_layout_and_have_their_fields_names(diary):
    axes = diary.plot().axes
    assert [ax.get_title().split()[0] for ax in axes] == [
        "Contemporaneous",
        "Temporal",
        "Between-subjects",
    ]
    for ax in axes[1:]:
        assert_array_equal(ax.collections[-1].get_offsets(), axes[0].collections[-1].get_offsets())


def weak_clusters(seed):
    """Four clusters of ten items, whose links are mostly too weak for 400 people to show."""
    rng = np.random.default_rng(seed)
    members = rng.permutation(np.arange(40) % 4)
    table = rng.normal(size=(400, 4))[:, members] + 1.3 * rng.normal(size=(400, 40))
    return VectorGGM(table).fit(alpha=0.01).graph, members


@pytest.mark.parametrize("seed", range(3))
def test_nodes_without_edges_lie_in_their_clusters(seed):
    graph, members = weak_clusters(seed)
    points, lone = graph.layout().to_numpy(), (graph.nodes().degree == 0).to_numpy()
    centres = np.array([points[members == k].mean(axis=0) for k in range(4)])
    nearest = np.linalg.norm(points[:, None] - centres, axis=2).argmin(axis=1)
    assert lone.sum() >= 20
    assert (nearest == members)[lone].mean() > 0.85


def test_all_draws_every_other_estimate_faintly():
    graph, _ = weak_clusters(0)
    faint = graph.plot_graph(all=True).collections[0]
    others = graph.edges(all=True).query("~reject").partial_correlation.abs().sort_values()
    assert_allclose(
        np.divide(faint.get_linewidths(), max(faint.get_linewidths())), others / others.max()
    )
    assert faint.get_alpha() < 0.2


@pytest.mark.parametrize(
    ("names", "is_line"),
    [
        (range(230, 260, 5), True),
        (["230", "235", "240", "250", "270", "300"], True),
        ([0, 2, 4, 8, 24, 48], True),
        ([1, 2, 3, 5, 6, 7], False),
        ([230, 250, 240, 260, 270, 280], False),
        (list("abcdef"), False),
    ],
)
def test_nodes_on_a_scale_are_drawn_in_their_order(names, is_line):
    table = simulate.sample(200, [[1]], simulate.band_graph(6), rng=0)[:, 0]
    points = VectorGGM(table, node_names=list(names)).fit().graph.layout()
    assert (points.to_numpy().tolist() == [[k, 0] for k in range(6)]) == is_line
