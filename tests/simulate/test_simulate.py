import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import refused
from numpy.testing import assert_allclose, assert_array_equal

from mggmfdr import MatrixGGM, simulate
from mggmfdr.simulate import Setting, run_study

SETTINGS = [Setting(15, 10, 8, "hub", "random"), Setting(20, 6, 12, "band", "empty", f=2)]
STUDY = {"settings": SETTINGS, "methods": ["lasso", "mle"], "replications": 3, "rng": 1}


def test_the_graphs_are_the_papers():
    hub = simulate.hub_graph(30)
    assert (hub != 0).sum(axis=1).tolist() == [10, *[2] * 9] * 3
    assert_allclose([hub[10, 19], hub[0, 0]], [0.5, 1.55])
    assert_allclose(simulate.band_graph(5, f=2)[2], [0.15, 0.3, 1, 0.3, 0.15])
    random = simulate.random_graph(400, rng=0)
    weights = random[np.triu(random, 1) != 0]
    assert len(weights) == pytest.approx(5 * 399 / 2, rel=0.1)
    assert 0.4 <= weights.min() < 0.41 < 0.79 < weights.max() <= 0.8
    assert np.linalg.eigvalsh(random)[0] == pytest.approx(0.05)


@pytest.mark.parametrize("noise", [0, 2])
def test_the_sampler_has_the_kronecker_covariance(noise):
    rows, cols = simulate.hub_graph(3), simulate.band_graph(4, f=1.5)
    sample = simulate.sample(200_000, rows, cols, noise=noise, rng=0)
    expected = np.linalg.inv(np.kron(rows, cols)) + noise * np.eye(12)
    assert_allclose(np.cov(sample.reshape(-1, 12).T), expected, atol=0.04)


def test_a_seed_decides_everything_and_global_state_nothing():
    first, second = (
        simulate.sample(2, np.eye(2), np.eye(3), rng=rng) for rng in (4, np.random.default_rng(4))
    )
    assert_array_equal(first, second)
    with pytest.raises(ValueError, match="col_precision must be positive definite"):
        simulate.sample(2, np.eye(2), [[1, 2], [2, 1]])


def test_scores_count_each_edge_once():
    found = np.eye(4, k=1) + np.eye(4, k=-1)
    truth = np.linalg.inv(np.linalg.inv(simulate.hub_graph(4)))  # zeros with rounding errors
    scores = simulate.score((found, np.zeros((2, 2))), truth, np.eye(2))
    assert (scores.rows.n_edges, scores.rows.fdp, scores.rows.power) == (3, 2 / 3, 1 / 3)
    assert scores.cols.fdp == 0
    assert np.isnan(scores.cols.power)


def test_a_line_of_the_table_is_that_fit_scored():
    table = run_study(**STUDY, alphas=[0.1, 0.3])
    assert len(table) == 2 * 2 * 3 * 2
    line = table.query("n == 15 and replication == 2 and method == 'mle' and alpha == 0.3").iloc[0]
    case = simulate.Replicate(SETTINGS[0], 2, 1)
    fit = MatrixGGM(case.data).fit(method="mle", alpha=0.3)
    scores = simulate.score(fit, case.row_precision, case.col_precision)
    assert (line.fdp, line.row_power) == (scores.joint.fdp, scores.rows.power)
    assert (line.alpha_prime, line.col_n_edges) == (fit.joint.alpha_prime, fit.cols.n_edges)


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_every_executor_gives_the_same_table(pool):
    expected = run_study(**STUDY)
    with pool(2) as executor:
        pd.testing.assert_frame_equal(run_study(**STUDY, executor=executor), expected)


def test_a_setting_does_not_depend_on_the_others():
    alone = run_study(**STUDY | {"settings": SETTINGS[1:]})
    pd.testing.assert_frame_equal(alone, run_study(**STUDY).query("n == 20").reset_index(drop=True))


def test_a_study_resumes_where_it_was_interrupted(tmp_path):
    calls = []

    def method(replicate):
        calls.append(replicate)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return MatrixGGM(replicate.data).fit(method="lasso")

    study = STUDY | {"methods": {"lasso": method}, "checkpoint": tmp_path / "study"}
    with pytest.raises(KeyboardInterrupt):
        run_study(**study)
    with open(tmp_path / "study", "a") as file:
        file.write('\n{"key": "cut sh')
    resumed = run_study(**study | {"rng": None})
    assert len(calls) == 7
    pd.testing.assert_frame_equal(resumed, run_study(**STUDY | {"methods": ["lasso"]}))
    pd.testing.assert_frame_equal(resumed, run_study(**study))
    assert len(calls) == 7
    with pytest.raises(ValueError, match="rng=1"):
        run_study(**study | {"rng": 2})


def test_another_file_is_not_taken_for_a_checkpoint(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with refused("foreign-file"):
        run_study(**STUDY, checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"


def test_baselines_and_progress_in_a_study(capsys):
    table = run_study(
        SETTINGS[0], ["scad", "liu", "decorrelation"], replications=1, rng=0, progress=True
    )
    assert table.alpha.isna().tolist() == [True, False, False]
    assert "1/1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "methods"),
    [
        ("v1", {"lasso": "lasso", "robust": {"method": "mle", "cov_type": "robust"}}),
        ("v3", {"auto": "auto", "lasso": "lasso"}),
        ("v5", {"auto": "auto", "robust": {"cov_type": "robust"}}),
    ],
)
def test_a_released_checkpoint_resumes(tmp_path, name, methods):
    """The file is never regenerated."""
    path = shutil.copy(Path(__file__).with_name("saved") / f"{name}.jsonl", tmp_path)
    before = Path(path).read_bytes()
    study = {"settings": simulate.Setting(15, 10, 8, "hub", "band"), "replications": 2, "rng": 0}
    resumed = simulate.run_study(methods=methods, checkpoint=path, **study)
    assert Path(path).read_bytes() == before
    assert resumed.equals(simulate.run_study(methods=methods, **study))
