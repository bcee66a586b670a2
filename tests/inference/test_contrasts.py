import itertools

import literal
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import long_table
from numpy.testing import assert_allclose
from scipy import stats

import mggmfdr
from mggmfdr import MatrixGGM, SeriesGGM, TensorGGM, simulate
from mggmfdr._cli import main
from mggmfdr._inference.moderation import Prior

DOSE = np.repeat(["high", "low", "mid"], [30, 24, 18])
UPPER = np.triu_indices(6, 1)


@pytest.fixture(scope="module")
def values():
    """Only the first two columns' link differs, and only at the high dose."""
    graph, changed = simulate.band_graph(6, f=2), simulate.band_graph(6, f=2)
    changed[0, 1] = changed[1, 0] = -0.3
    one, other = (simulate.sample(72, simulate.band_graph(8), x, rng=0) for x in (changed, graph))
    return np.where((DOSE == "high")[:, None, None], one, other)


@pytest.fixture(scope="module")
def model(values):
    return MatrixGGM(values, col_names=list("abcdef"))


@pytest.fixture(scope="module")
def three(model):
    return model.compare(DOSE, alpha=0.01)


def test_three_sets_combine_the_tests_of_every_two(model, three):
    assert (three.levels, three.contrast) == (("high", "low", "mid"), None)
    (edge,) = three.cols.edges().itertuples()
    own = [fit.cols.partial_correlation.loc["a", "b"] for fit in three.results.values()]
    assert (edge.source, edge.target, *edge[3:6]) == ("a", "b", *own)
    assert edge.difference == pytest.approx(np.ptp(own))
    assert edge.lower < 0.6 < edge.upper
    twos = [model.compare(DOSE, both).cols for both in itertools.combinations(three.levels, 2)]
    pvalues = np.array([each.pvalues.to_numpy()[UPPER] for each in twos])
    expected = stats.false_discovery_control(pvalues, axis=0).min(axis=0)
    assert_allclose(three.cols.pvalues.to_numpy()[UPPER], expected, rtol=1e-6)
    assert three.cols.global_pvalue < 0.001 < 0.01 < three.rows.global_pvalue


def test_a_contrast_of_two_sets_is_their_difference(model):
    plain = model.compare(DOSE, ["mid", "high"]).cols.edges(True)
    doubled = model.compare(DOSE, contrast={"mid": 2, "high": -2}).cols.edges(True)
    assert_allclose(doubled.pvalue, plain.pvalue)
    columns = ["difference", "lower", "upper"]
    assert_allclose(doubled[columns], 2 * plain[columns])


def test_a_paired_contrast_follows_its_formulas(values):
    values, by, groups = values[:, :1], np.arange(72) // 24, np.arange(72) % 12
    weights = {0: -1, 1: 3, 2: -2}

    def contrast(kept):
        sets = (literal.whitened_samples(values[kept & (by == k)], np.eye(1)) for k in weights)
        return np.array([*weights.values()]) @ [*map(literal.partial_z, sets)]

    refits = np.array([contrast(groups != group) for group in range(12)])
    own = 11 * refits.var(axis=0) * (1 - 6 / 23)
    found = MatrixGGM(values, groups=groups).compare(by, contrast=weights).cols
    assert_allclose(found.difference.to_numpy()[UPPER], contrast(True))
    errors = np.sqrt(Prior.fitted(own, 11).moderated(own, 11))
    assert_allclose(found.tvalues.to_numpy()[UPPER], contrast(True) / errors)


def test_two_kinds_of_subject_that_fall_apart_by_chance_are_weak_evidence(rng):
    """Of the 126 ways to halve ten subjects, one parts the two kinds, however unlike they are."""
    values = rng.standard_normal((10, 400, 12))
    for k in range(0, 12, 2):  # pairs that vary between subjects by very different amounts
        values[:, :, k] += 0.1 * k * rng.standard_normal((10, 1)) * values[:, :, k + 1]
    values[:, :, 0] += np.repeat([0.7, -0.7], 5)[:, None] * values[:, :, 1]
    cols = MatrixGGM(values, obs_axis=0).compare(np.arange(10) < 5, axes="cols").cols
    assert cols.edges().pvalue_corrected.min() < 1e-6
    assert cols.global_pvalue > 1 / 126


def test_several_columns_make_tuples_in_python_and_on_the_command_line(values, tmp_path, capsys):
    table = long_table(values).assign(arm=lambda x: DOSE[x.obs], visit=lambda x: x.obs % 2)
    weights = {("high", 1): 1, ("high", 0): -1, ("low", 1): -1, ("low", 0): 1}
    keys = {name: name for name in ("obs", "row", "col", "value")}
    found = MatrixGGM.from_long(table, **keys).compare(["arm", "visit"], contrast=weights)
    assert found.contrast == weights
    assert "(high, 1) - (high, 0) - (low, 1) + (low, 0)" in " ".join(str(found.summary()).split())
    assert "other column" not in str(found.summary())

    table.to_csv(path := tmp_path / "a.csv", index=False)
    command = ["compare", str(path), *(word for name in keys for word in (f"--{name}", name))]
    terms = [f"{arm},{visit}={weight}" for (arm, visit), weight in weights.items()]
    assert main([*command, "--contrast", *terms, "--by", "arm", "visit"]) == 0
    assert capsys.readouterr().out == f"{found.summary()}\n".replace("a table", "a.csv")
    for last in (["--by", "arm"], ["--by", "arm", "--levels", "low", "mid"]):
        assert main([*command, *last]) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contrast": {"low": 1, "high": 1}}, "add up to 2"),
        ({"contrast": {"low": 0, "high": 0}}, "not zero"),
        ({"contrast": {"low": 1, "top": -1}}, "no label 'top'"),
        ({"contrast": {"low": np.nan, "high": 1}}, "weight of 'low'"),
        ({"contrast": [1, 0, -1]}, "must map each group"),
        ({"contrast": {"low": 1, "mid": -1}, "levels": ["low", "mid"]}, "not both"),
    ],
)
def test_bad_contrasts_are_refused(model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.compare(DOSE, **options)


def test_several_sets_are_saved_and_drawn(three, tmp_path):
    three.save(tmp_path / "a.mggm")
    copy = mggmfdr.load(tmp_path / "a.mggm")
    assert str(copy.summary()) == str(three.summary())
    assert copy.cols.influence(list("xxxyyy")).equals(three.cols.influence(list("xxxyyy")))
    titles = [ax.get_title().split("\n")[-1].partition(":")[0] for ax in copy.plot("cols").axes]
    assert titles == ["high", "low", "mid", "Highest − lowest"]
    plt.close("all")


def test_tensors_and_series_have_several_sets(rng):
    scans = simulate.sample_series(30, 40, simulate.band_graph(4), rng=0)
    scans[:10, :, 0] *= -1
    series = SeriesGGM(scans, scale="node").compare(np.arange(30) // 10, lags=1, alpha=0.001)
    assert series.within.edges()[["source", "target"]].to_numpy().tolist() == [[0, 1], [0, 2]]
    values = rng.standard_normal((30, 4, 5, 6))
    values[20:, 0] += values[20:, 1]
    weights = pd.Series([-1, -1, 2])
    tensor = TensorGGM(values).compare(np.arange(30) // 10, contrast=weights, alpha=0.001)
    assert [axis.n_edges for axis in tensor.axes.values()] == [1, 0, 0]
    nodes, truth = tensor.axes[0].influence(alpha=0.01), np.sqrt([2, 2, 0, 0])
    assert ((nodes.lower < truth) & (truth < nodes.upper)).all()
