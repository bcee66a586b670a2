import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from tensorly.datasets import load_covid19_serology

from mggmfdr import MatrixGGM, simulate
from mggmfdr._results import calibration


@pytest.fixture(scope="module")
def subjects():
    """Fifteen subjects of four trials, each subject with links of their own between the columns."""
    rng = np.random.default_rng(0)
    mixing = np.eye(16) + 0.12 * rng.standard_normal((15, 16, 16))
    values = rng.standard_normal((60, 12, 16)) @ np.repeat(mixing, 4, axis=0)
    return MatrixGGM(values, groups=np.arange(60) // 4)


def test_the_check_tells_the_fit_that_holds_from_one_that_does_not(subjects):
    good = subjects.check_calibration(method="auto", rng=0, replications=30)
    bad = subjects.check_calibration(method="mle", rng=0, replications=30)
    # Strong edges alone could make the model's variance fail, so that is not called a failure.
    assert (good.holds, bad.holds, bad.verdict.code) == (True, None, "inconclusive")
    assert bad.table.query("axis == 'cols' and level == 0.05").lower.item() > 1.3
    assert "of columns" in bad.verdict
    assert 'method="auto"' in bad.verdict
    text = " ".join(str(good.summary()).split())
    assert good.verdict in text
    assert "too many nodes for its samples or is too dense" in text
    assert [t.get_text() for t in bad.plot().get_legend().texts][1:] == ["Rows", "Columns"]


def test_the_rates_are_those_of_flipping_by_hand(data):
    check = MatrixGGM(data[:, :1]).check_calibration(method="mle", rng=5, replications=8)
    rates, rng = [], np.random.default_rng(5)
    for _ in range(8):
        values = data[:, :1] - data[:, :1].mean(axis=0)
        half = rng.permutation(9) < 4
        values[:, :, half] *= rng.choice([-1.0, 1.0], 30)[:, None, None]
        pvalues = MatrixGGM(values).fit(method="mle", cov_type="nonrobust").cols.pvalues
        rates.append(np.mean(pvalues.loc[half, ~half] <= 0.05))
    line = check.table.iloc[0]
    assert (line.axis, line.level, line.tests) == ("cols", 0.05, 160)
    assert_allclose(line.rate, np.mean(rates))
    error = max(np.std(rates, ddof=1) / np.sqrt(8), np.sqrt(0.05 * 0.95 / 160))
    assert_allclose(line.ratio_se, error / 0.05)


def test_the_seed_alone_decides_the_result(subjects):
    one, other = (
        subjects.check_calibration(method="auto", rng=1, replications=3, n_jobs=n) for n in (1, 2)
    )
    assert one.table.equals(other.table)


def test_strong_edges_alone_do_not_condemn_a_fit_whose_model_holds():
    values = simulate.sample(40, simulate.hub_graph(30), simulate.band_graph(20), rng=0)
    check = MatrixGGM(values).check_calibration(method="mle", rng=0, replications=10)
    assert check.table.lower.max() > 2
    assert check.holds is None
    assert "strong edges" in check.verdict


def test_blocks_that_are_too_short_are_exposed(rng):
    values = signal.lfilter([1], [1, -0.8], rng.standard_normal((100, 1, 16)), axis=0)
    check = MatrixGGM(values).check_calibration(
        method="auto", block_length=1, rng=0, replications=8
    )
    assert check.holds is False
    assert check.n_groups <= 15


def test_auto_holds_on_the_serology_data():
    model = MatrixGGM(load_covid19_serology().tensor)
    table = model.check_calibration(method="auto", rng=0, replications=40).table
    assert (table.lower < 1.3).all()
    assert (table.upper[table.level == 0.05] > 0.5).all()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"replications": 1}, ValueError, "at least 2"),
        ({"metod": "auto"}, TypeError, "metod"),
        ({"method": "best"}, ValueError, "method must be one of"),
        ({"method": "mle"}, ValueError, "at least 5 groups or observations to flip"),
    ],
)
def test_mistakes_are_refused(data, options, error, message):
    with pytest.raises(error, match=message):
        MatrixGGM(data, groups=np.arange(30) % 3).check_calibration(**options)


@pytest.mark.parametrize("grouped", [True, False])
def test_a_failed_check_gives_advice_that_can_be_followed(data, monkeypatch, grouped):
    monkeypatch.setattr(calibration, "_TOLERATED", dict.fromkeys([0.05, 0.01, 0.001], -1))
    model = MatrixGGM(data, groups=np.arange(30) // 3 if grouped else None)
    verdict = model.check_calibration(method="auto", rng=0, replications=2).verdict
    assert ("divide alpha" if grouped else "give groups of related observations") in verdict
