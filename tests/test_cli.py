import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_statistics, long_table

import mggmfdr
from mggmfdr._cli import main

KEYS = ["--obs", "obs", "--row", "row", "--col", "col", "--value", "value"]


@pytest.fixture
def path(tmp_path, data):
    long_table(np.exp(data)).to_csv(tmp_path / "long.csv", index=False)
    return str(tmp_path / "long.csv")


def test_fit_prints_the_summary_and_writes_everything(path, data, tmp_path, capsys):
    out = tmp_path / "new" / "folder"
    options = ["--log1p", "--lag", "2", "--robust", "--alpha", "0.2", "--out", str(out)]
    assert main(["fit", path, *KEYS, *options]) == 0
    expected = mggmfdr.MatrixGGM(np.exp(data), log1p=True, diff=2).fit(cov_type="robust", alpha=0.2)
    assert capsys.readouterr().out == f"{expected.summary()}\n"
    assert_same_statistics(mggmfdr.load(out / "results.mggm"), expected)
    pd.testing.assert_frame_equal(pd.read_csv(out / "col_edges.csv"), expected.cols.edges())
    assert len(list(out.glob("*.png"))) == 8
    assert len(list(out.glob("*.graphml"))) == 2

    assert main(["fit", path, *KEYS, *options, "--method", "mle"]) == 0
    assert not list(out.glob("*tuning*"))


@pytest.mark.filterwarnings("default")
def test_advice_is_given_in_flags(path, capsys):
    assert main(["fit", path, *KEYS, "--diff"]) == 0
    assert capsys.readouterr().err.endswith("Use --robust.\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv", *KEYS], "absent.csv: No such file"),
        (["{path}"], "needs obs"),
        (["{path}", *KEYS, "--alpha", "5"], "between 0 and 1"),
        (["{path}", *KEYS[:4], *KEYS[6:]], "repeated cells"),
        (["{path}", *KEYS, "--lag", "0"], "--lag"),
        (["{path}", *KEYS, "--out", "{path}"], "File exists"),
    ],
)
def test_a_mistake_exits_2_with_a_message(path, arguments, message, capsys):
    assert main(["fit", *(each.format(path=path) for each in arguments)]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert printed.out == ""


def test_the_demo_runs_as_a_module():
    done = subprocess.run([sys.executable, "-m", "mggmfdr", "demo"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "General Motors" in done.stdout
    assert "true FDP" in done.stdout
