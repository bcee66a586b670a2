import doctest
import importlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import mggmfdr
import mggmfdr.r

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("vignettes/*.md")]
EXAMPLES = sorted(path for path in ROOT.glob("mggmfdr/**/*.py") if b">>>" in path.read_bytes())


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    modules = mggmfdr, mggmfdr.simulate, mggmfdr.baselines, mggmfdr.r
    classes = mggmfdr.MatrixGGM, mggmfdr.MatrixGGMResults, mggmfdr.AxisResults
    classes += mggmfdr.CalibrationResults, mggmfdr.ComparisonResults, mggmfdr.AxisComparison
    classes += mggmfdr.SeriesGGM, mggmfdr.SeriesGGMResults, mggmfdr.LaggedResults
    names = [name for module in modules for name in module.__all__]
    names += [name for each in classes for name in dir(each)]
    assert [name for name in names if name[0] != "_" and name not in reference] == []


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


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md"])
def test_the_first_pages_python_runs(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )
    exec("".join(blocks), {})
    plt.close("all")
    assert "Strongest column edges" in capsys.readouterr().out


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_the_docstrings_examples_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    failed, attempted = doctest.testmod(module, optionflags=doctest.NORMALIZE_WHITESPACE)
    plt.close("all")
    assert attempted > 0
    assert failed == 0
