import subprocess
import sys
from collections import defaultdict
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_statistics, long_table, printed

import mggmfdr
from mggmfdr._cli import main

KEYS = ["--obs", "obs", "--row", "row", "--col", "col", "--value", "value"]
ROLES = {role: role for role in ("obs", "row", "col", "value")}


class Page(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tags, self.attributes, self.texts = [""], [], defaultdict(list)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.texts[self.tags[-1]].append(data)


@pytest.fixture
def path(tmp_path, data):
    long_table(np.exp(data)).to_csv(tmp_path / "long.csv", index=False)
    return str(tmp_path / "long.csv")


def test_fit_prints_the_summary_and_writes_everything(path, data, tmp_path, capsys):
    out = tmp_path / "new" / "folder"
    options = [
        "--log1p",
        "--diff",
        "2",
        "--cov-type",
        "robust",
        "--alpha",
        "0.2",
        "--out",
        str(out),
    ]
    assert main(["fit", path, *KEYS, *options, "--method", "lasso"]) == 0
    expected = mggmfdr.MatrixGGM.from_file(path, **ROLES, log1p=True, diff=2).fit(
        method="lasso", cov_type="robust", alpha=0.2
    )
    assert capsys.readouterr().out == printed(expected)
    assert_same_statistics(mggmfdr.load(out / "results.mggm"), expected)
    pd.testing.assert_frame_equal(pd.read_csv(out / "col_edges.csv"), expected.cols.edges())
    assert len(list(out.glob("*.png"))) == 8
    assert len(list(out.glob("*.graphml"))) == 2

    assert main(["fit", path, *KEYS, *options, "--method", "mle"]) == 0
    assert not list(out.glob("*tuning*"))


@pytest.mark.filterwarnings("default")
def test_advice_is_given_in_flags(path, capsys):
    assert main(["fit", path, *KEYS, "--diff", "--method", "lasso"]) == 0
    assert capsys.readouterr().err.endswith("Use --method auto.\n")


@pytest.mark.filterwarnings("ignore::mggmfdr.DependenceWarning")
def test_notes_are_in_flags_too_but_labels_are_left_alone(data, tmp_path, capsys):
    values = data.copy()
    values[:, :, 2] = values[:, :, 0] - values[:, :, 1] + 1e-3 * data[::-1, :, 5]
    np.savez(tmp_path / "x.npz", data=values, cols=["max_iter", *"bcdefghi"])
    options = ["--diff", "--method", "lasso", "--correction", "holm", "--out", str(tmp_path)]
    assert main(["fit", str(tmp_path / "x.npz"), *options]) == 0
    printed = capsys.readouterr().out
    assert printed == (tmp_path / "summary.txt").read_text(encoding="utf-8")
    text = " ".join(printed.split())
    assert "Use --method auto." in text
    assert "Correction: holm " in text
    assert "The columns 'max_iter', 'b', 'c' are nearly collinear" in text
    assert 'method="' not in text


def test_auto_takes_groups_and_blocks_and_can_be_checked(data, tmp_path, capsys):
    table = long_table(data).assign(subject=lambda table: table.obs % 10)
    table.to_csv(path := tmp_path / "long.csv", index=False)
    command = [str(path), *KEYS, "--method", "auto"]
    model = mggmfdr.MatrixGGM.from_file(path, **ROLES, groups="subject")
    assert main(["fit", *command, "--groups", "Subject"]) == 0
    assert capsys.readouterr().out == printed(model.fit(method="auto"))
    assert main(["fit", *command, "--block-length", "3"]) == 0
    assert "10 blocks of 3" in capsys.readouterr().out
    assert main(["fit", *command, "--block-length", "10"]) == 2
    assert "--block-length of at most 6" in capsys.readouterr().err

    own = ["--groups", "subject", "--rng", "1", "--replications", "3", "--out", str(tmp_path)]
    assert main(["check", *command, *own]) == 0
    expected = model.check_calibration(method="auto", rng=1, replications=3)
    assert capsys.readouterr().out == printed(expected)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "check.csv"), expected.table)
    assert (tmp_path / "check.png").stat().st_size > 5000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv", *KEYS], "absent.csv: No such file"),
        (["{path}"], "needs --obs"),
        (["{path}", *KEYS, "--alpha", "5"], "between 0 and 1"),
        (["{path}", *KEYS[:4], *KEYS[6:]], "repeated cells"),
        (["{path}", *KEYS, "--figure-format", "pdf"], "need --out"),
        (["{path}", *KEYS, "--diff", "-1"], "at least 0"),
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
    assert "jackknife" in done.stdout
    assert "Westinghouse" in done.stdout
    assert "true FDP" in done.stdout


def test_the_report_stands_alone_and_keeps_labels_as_text(data, tmp_path):
    labels = ["<script>x</script>", "a & b", "$x^2$", '<b id="1">', "</svg>", *"fghi"]
    np.savez(tmp_path / "x.npz", data=data, cols=labels)
    command = ["fit", str(tmp_path / "x.npz"), "--method", "auto", "--out", str(tmp_path)]
    assert main([*command, "--figure-format", "pdf", "svg"]) == 0
    assert (tmp_path / "col_intervals.pdf").read_bytes().startswith(b"%PDF")
    key = {f"{number}: {label}" for number, label in enumerate(labels, 1)}
    assert key <= set(ElementTree.parse(tmp_path / "col_graph.svg").getroot().itertext())
    assert not list(tmp_path.glob("*.png"))

    page = Page()
    page.feed((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert page.tags.count("svg") == 10
    assert any("x.npz" in text and text.endswith(".") for text in page.texts["p"])
    assert not {"script", "b", "link", "img"} & set(page.tags)
    assert set(labels) <= set(page.texts["td"]) & set(page.texts["text"])
    names = [value for name, value in page.attributes if name == "id"]
    assert len(set(names)) == len(names)
    targets = {value for name, value in page.attributes if name.endswith(("href", "src"))}
    assert {x[1:] for x in targets if not x.startswith("data:")} <= set(names)
    cols = mggmfdr.load(tmp_path / "results.mggm").cols
    assert "[{lower:.3f}, {upper:.3f}]".format(**cols.conf_int().iloc[0]) in page.texts["td"]


def test_a_negative_seed_is_refused_but_a_bug_keeps_its_traceback(
    data, tmp_path, capsys, monkeypatch
):
    np.save(path := str(tmp_path / "x.npy"), data)
    assert main(["check", path, "--rng", "-1"]) == 2
    assert "must be at least 0" in capsys.readouterr().err
    monkeypatch.setattr("mggmfdr._models.base.run", lambda *_: int("a bug"))
    with pytest.raises(ValueError, match="a bug"):
        main(["fit", path])
