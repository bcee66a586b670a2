import literal
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import SAVED, refused
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import squareform

import mggmfdr
from mggmfdr import MatrixGGM, SeriesGGM, simulate
from mggmfdr._cli import main

SIDES = np.array(list("xxxyyz"))
CROSSING = SIDES[:, None] != SIDES


@pytest.fixture(scope="module")
def values():
    return simulate.sample(240, np.eye(1), simulate.band_graph(6), rng=0)


def literal_refits(values, groups):
    """The partial correlations; and their refits, scaled so that squares add up to variances."""

    def z(kept):
        return literal.partial_z(literal.whitened_samples(values[kept], np.eye(1)))

    rho, count = np.tanh(z(groups >= 0)), len(set(groups))
    refits = np.array([z(groups != group) for group in np.unique(groups)])
    scale = np.sqrt((count - 1) / count * (1 - 6 / (len(values) - 1))) * (1 - rho**2)
    return squareform(rho), np.array([*map(squareform, scale * (refits - refits.mean(axis=0)))])


def assert_tests(table, estimates, refits, alpha=0.05):
    errors, law = np.linalg.norm(refits, axis=0), stats.t(len(refits) - 1)
    assert_allclose(table.estimate, estimates)
    assert_allclose(table.upper - table.estimate, law.isf(alpha / 2) * errors, rtol=0.01)
    assert_allclose(
        stats.t(len(refits) - 1).isf(table.pvalue / 2), np.abs(estimates) / errors, 0.01
    )
    assert_allclose(table.pvalue_corrected, stats.false_discovery_control(table.pvalue))


def test_sums_follow_the_literal_jackknife(values):
    groups = np.arange(240) % 12
    cols, (rho, refits) = (
        MatrixGGM(values, groups=groups).fit(method="auto").cols,
        literal_refits(values, groups),
    )
    nodes, moves = rho.sum(axis=1), refits.sum(axis=2)
    assert_tests(cols.influence(alpha=0.2), nodes, moves, 0.2)
    assert_tests(cols.influence(reference=0), nodes[1:] - nodes[0], moves[:, 1:] - moves[:, :1])
    assert_tests(cols.influence(SIDES), (rho * CROSSING).sum(1), (refits * CROSSING).sum(2))
    assert_tests(cols.total_influence(), [nodes.sum() / 2], moves.sum(1, keepdims=True) / 2)
    blocks = cols.total_influence(dict(enumerate(SIDES)))
    assert ["".join(x) for x in blocks.index] == ["xx", "xy", "xz", "yy", "yz"]
    masks = np.array([np.outer(x == SIDES, y == SIDES) / (1 + (x == y)) for x, y in blocks.index])
    assert_tests(blocks, np.tensordot(masks, rho), np.einsum("gij,bij->gb", refits, masks))


def test_a_paired_difference_leaves_each_group_out_of_both_sets(values):
    groups, by = np.arange(240) % 12, np.arange(240) >= 120
    one, other = (literal_refits(values[own], groups[own]) for own in (~by, by))
    found = MatrixGGM(values, groups=groups).compare(by).cols.influence()
    assert_tests(found, (one[0] - other[0]).sum(axis=1), (one[1] - other[1]).sum(axis=2))


def test_the_sketch_of_many_groups_is_right_on_average():
    values = simulate.sample(60, np.eye(10), simulate.band_graph(60), rng=0)
    cols = MatrixGGM(values).fit(method="auto", axes="cols", block_length=1).cols
    # With a community for each node, every link counts, as it does in the exact sums.
    exact, sketched = (x.upper - x.estimate for x in (cols.influence(), cols.influence(range(60))))
    widening = stats.t.isf(0.025, 16) / stats.t.isf(0.025, 59)
    assert (sketched / exact).mean() == pytest.approx(widening, abs=0.07)


def test_a_lagged_graph_has_directions_and_no_own_lags():
    lagged = 0.3 * np.eye(4) + 0.3 * np.outer([1, 0, 0, 0], [0, 1, 1, 0])
    scans = simulate.sample_series(30, 60, np.eye(4), lagged, rng=0)
    axis = SeriesGGM(scans).fit(lags=1).lagged
    rho = axis.partial_correlation.to_numpy() * (1 - np.eye(4))
    for direction, sums in {
        "out": rho.sum(1),
        "in": rho.sum(0),
        "both": (rho + rho.T).sum(0),
    }.items():
        assert_allclose(axis.influence(direction=direction).estimate, sums)
    blocks = axis.total_influence(list("aabb")).estimate
    assert_allclose(blocks, rho.reshape(2, 2, 2, 2).sum(axis=(1, 3)).ravel())


def test_influence_is_refused_where_it_has_no_test(values, rng):
    long = rng.standard_normal((30, 4, 100))
    summed = rng.standard_normal((30, 4, 20))
    old = sorted(SAVED.glob("*.mggm"))[0]
    for results, message in [
        (MatrixGGM(long).fit(method="auto"), "With so many nodes"),
        (MatrixGGM(summed, relative="cols").fit(method="auto"), "constant sum"),
        (MatrixGGM(values).fit(method="mle"), "jackknife's refits"),
        (mggmfdr.load(old), "older release"),
    ]:
        with pytest.raises(ValueError, match=message):
            results.cols.influence()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"communities": list("xy")}, "each of the 6 nodes"),
        ({"communities": list("xxxxxx")}, "one community"),
        ({"communities": [*"xxyyy", None]}, "no group for 5"),
        ({"communities": pd.Series(list("xy"), [0, 0])}, "more than once"),
        ({"reference": "z"}, "'z' is not among"),
        ({"direction": "out"}, "Only a temporal"),
    ],
)
def test_bad_options_are_refused(values, options, message):
    with pytest.raises(ValueError, match=message):
        MatrixGGM(values).fit(method="auto").cols.influence(**options)


def test_the_figure_and_the_command_line_give_the_table(values, tmp_path, capsys):
    cols = MatrixGGM(values).fit(method="auto").cols
    table, ax = cols.influence(SIDES), cols.plot_influence(SIDES)
    drawn = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_allclose(drawn, table.sort_values("estimate")[["lower", "upper"]])
    plt.close("all")

    np.save(tmp_path / "a.npy", values)
    sheet = pd.DataFrame({"node": range(6), "community": SIDES})[::-1]
    command = ["fit", str(tmp_path / "a.npy"), "--method", "auto", "--out", str(tmp_path)]
    for lines, status in ((sheet[1:], 2), (sheet, 0)):
        lines.to_csv(tmp_path / "sides.csv", sep=";", index=False)
        assert main([*command, "--communities", str(tmp_path / "sides.csv")]) == status
    assert "has no community for 5" in capsys.readouterr().err
    assert_allclose(pd.read_csv(tmp_path / "col_bridge_influence.csv", index_col="node"), table)


def test_a_plain_list_for_nodes_that_were_sorted_is_warned_of(rng, tmp_path):
    items, groups = ["sad", "tired", "anxious", "worried"], ["A", "A", "B", "B"]
    table = pd.DataFrame(rng.normal(size=(60, 4)), columns=items).reset_index()
    model = MatrixGGM.from_long(table.melt("index"), obs="index", col="variable", value="value")
    model.fit(method="auto").save(tmp_path / "fit")
    graph = mggmfdr.load(tmp_path / "fit").cols
    for use in (
        graph.influence,
        graph.total_influence,
        lambda x: graph.plot_graph(node_groups=x),
        lambda x: graph.plot_heatmap(node_groups=x),
    ):
        with refused("unclear-order", "that of the input, 'sad', 'tired'"):
            use(groups)
        use(dict(zip(items, groups, strict=True)))
