import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mggmfdr import MatrixGGM, simulate
from mggmfdr._plots import diagnostics


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def large():
    """Named hubs on the rows, and a numbered band on the columns."""
    values = simulate.sample(20, simulate.hub_graph(260), simulate.band_graph(60), rng=0)
    return MatrixGGM(values, row_names=[f"gene {k}x" for k in range(260)]).fit(delta=1)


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
    ax = MatrixGGM(data, col_names=places).fit().cols.plot_graph()
    assert (ax.axison, ax.get_xlabel()) == (True, "Longitude")
    assert ax.collections[1].get_offsets()[1].tolist() == [-80, 40]


def test_a_heatmap_names_sixty_nodes_and_keeps_the_strongest_of_more(large, monkeypatch):
    assert len(large.cols.plot_heatmap().get_xticklabels()) == 60
    monkeypatch.setattr(diagnostics, "_MOST_PIXELS", 26)
    pixels = large.rows.plot_heatmap().images[0].get_array()
    values = (large.rows.partial_correlation * large.rows.adjacency).to_numpy()
    assert_allclose(np.abs(pixels), np.abs(values).reshape(26, 10, 26, 10).max(axis=(1, 3)))
