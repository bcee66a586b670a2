import doctest
import importlib
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mggmfdr
import mggmfdr.data
import mggmfdr.r

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("vignettes/*.md")]
EXAMPLES = sorted(path for path in ROOT.glob("mggmfdr/**/*.py") if b">>>" in path.read_bytes())


def test_every_public_name_has_a_docstring():
    modules = mggmfdr, mggmfdr.simulate, mggmfdr.baselines, mggmfdr.r, mggmfdr.data

    public = [getattr(module, name) for module in modules for name in module.__all__]
    ours = [kind for kind in public if isinstance(kind, type) and not issubclass(kind, Exception)]
    members = [x for kind in ours for name, x in inspect.getmembers(kind) if name[0] != "_"]
    members = [
        x for x in members if callable(x) or inspect.isdatadescriptor(x) or hasattr(x, "func")
    ]
    assert [x for x in public + members if not inspect.getdoc(x)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles
            ]


def write_the_readmes_files():
    series = mggmfdr.simulate.sample_series(200, 40, np.eye(3), 0.3 * np.eye(3), np.eye(3), rng=0)
    pd.DataFrame(series[:, 0].round(), columns=list("abc")).to_csv("survey.csv", index=False)
    names = [f"{node}_{wave}" for wave in range(1, 6) for node in "abc"]
    pd.DataFrame(series[:, :5].reshape(200, -1), columns=names).to_csv("waves.csv", index=False)
    keys = pd.MultiIndex.from_product(
        [range(200), range(10), range(4)], names=["id", "day", "beep"]
    )
    pd.DataFrame(series.reshape(-1, 3), keys, list("abc")).to_csv("diary.csv")
    Path("scans").mkdir()
    for number, scan in enumerate(series[:8]):
        np.savetxt(f"scans/{number}.tsv", scan, delimiter="\t")
    np.save("trials.npy", series[:, :6])


@pytest.mark.parametrize("page", ["../README", "guide", "questions", "figures"])
def test_the_pages_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_the_readmes_files()
    for name in ("nilearn", "mne_connectivity") if page == "figures" else ():
        pytest.importorskip(name)
    text, names = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8"), {}
    exec("".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    assert plt.get_fignums()
    plt.close("all")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_the_docstrings_examples_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    failed, attempted = doctest.testmod(module, optionflags=doctest.NORMALIZE_WHITESPACE)
    plt.close("all")
    assert attempted > 0
    assert failed == 0
