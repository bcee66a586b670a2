import re
from pathlib import Path

import numpy as np
import pytest

import mggmfdr
from mggmfdr import MatrixGGM, SeriesGGM, TensorGGM, VectorGGM, simulate
from mggmfdr._cli.commands import main

CELLS = simulate.sample(120, simulate.band_graph(6), simulate.band_graph(5), rng=0)
SERIES = simulate.sample_series(120, 24, simulate.band_graph(4), 0.3 * np.eye(4), np.eye(4), rng=0)
GAPS = np.where(np.arange(600).reshape(120, 5) % 23 == 0, np.nan, CELLS[:, 0])
AGE, HALVES = {"age": np.sin(np.arange(120))}, np.arange(120) % 2
# Each is in the paragraph of the fits that list it, and in no other.
PHRASES = (
    "Lasso", "jackknife over", "EM algorithm", "polychoric", "normal scores.", "adjusted for age",
    "half-panel", "wave's mean", "trend of degree 1", "Each run", "double selection", "sandwich",
    "paired", "familywise", "leaving out", "chosen pairs", "corrected for dependence",
    "between-subjects network used the values",
)  # fmt: skip
CASES = {
    "paper": (lambda: MatrixGGM(CELLS).fit(method="lasso", correction="holm"), "Lasso; familywise"),
    "robust": (
        lambda: TensorGGM(CELLS.reshape(120, 2, 3, 5)).fit(method="mle", cov_type="robust"),
        "corrected for dependence",
    ),
    "gaps": (
        lambda: VectorGGM(GAPS, missing="em", exog=AGE, rank=True).fit(),
        "jackknife over; EM algorithm; adjusted for age; normal scores.",
    ),
    "ratings": (
        lambda: VectorGGM(GAPS.round(), missing="drop").fit().restrict([0, 1, 2]),
        "jackknife over; polychoric; leaving out; chosen pairs",
    ),
    "genes": (
        lambda: VectorGGM(simulate.sample(90, [[1]], np.eye(70), rng=0)[:, 0]).fit(),
        "jackknife over; double selection",
    ),
    "runs": (
        lambda: SeriesGGM(SERIES, subjects=np.arange(120) // 2, trend=1).fit(),
        "jackknife over; trend of degree 1; Each run",
    ),
    "panel": (
        lambda: SeriesGGM(SERIES[:, :5], time_axis=1).fit(lags=1),
        "jackknife over; wave's mean",
    ),
    "rated panel": (
        lambda: SeriesGGM(SERIES[:, :5].round(), time_axis=1, latent=True).fit(lags=1),
        "jackknife over; wave's mean; polychoric; between-subjects network used the values",
    ),
    "paired": (
        lambda: MatrixGGM(CELLS, groups=np.arange(120) // 2).compare(HALVES),
        "jackknife over; paired",
    ),
    "slopes": (lambda: SeriesGGM(SERIES).regress(AGE, lags=1), "sandwich; half-panel"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_paragraph_says_what_was_done_and_no_more(case, tmp_path):
    fit, expected = CASES[case]
    (results := fit()).save(tmp_path / "fit.mggm")
    paragraph, references = results.methods().split("\n\n")
    assert {phrase for phrase in PHRASES if phrase in paragraph} == set(expected.split("; "))
    cited = set(re.findall(r"\(([A-Z][a-z]+)[^()]*, (\d{4})\)", paragraph))
    assert cited == set(re.findall(r"(?m)^(\w+),.*?\((\d{4})\)", references))
    assert mggmfdr.load(tmp_path / "fit.mggm").methods() == results.methods()


def test_an_old_file_names_the_release_that_made_it():
    for path in (Path(__file__).parents[1] / "storage" / "saved").rglob("*.mggm"):
        assert re.match(r"We used mggmfdr 0\.[123]\.0 ", mggmfdr.load(path).methods())


def test_the_report_holds_the_methods_the_command_and_the_citation(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a <b>.npy", CELLS)
    assert main(["fit", "a <b>.npy", "--axes", "cols", "--method", "mle", "--out", "out"]) == 0
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "mggmfdr fit &#x27;a &lt;b&gt;.npy&#x27; --axes cols" in page
    assert "by maximum likelihood" in page
    assert f"Version {mggmfdr.__version__}." in page
