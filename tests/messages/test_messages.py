"""Notes, warnings and refusals are data, which each interface words for itself."""

import ast
import inspect
import pickle
import re
import string

import numpy as np
import pytest
from helpers import ROOT

import mggmfdr
from mggmfdr import AxisResults, DataWarning, MatrixGGM, MatrixGGMResults, SeriesGGM, VectorGGM
from mggmfdr._cli.commands import FLAGS
from mggmfdr._models.tensor import TensorGGM
from mggmfdr.messages import PYTHON, Advice, Note, phrase
from mggmfdr.r._wording import R_WORDS


def literals():
    """Yield each text in the source that is not a docstring."""
    for path in ROOT.glob("mggmfdr/**/*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            if text and node not in docstrings and "wording" not in path.name:
                yield path, node.value


def test_a_note_has_a_code_an_axis_and_advice_that_outlive_saving(rng, tmp_path):
    fit = MatrixGGM(np.log(rng.dirichlet(np.ones(12), (40, 5))).swapaxes(1, 2)).fit(method="mle")
    fit.save(tmp_path / "fit.mggm")
    for each in (fit, mggmfdr.load(tmp_path / "fit.mggm"), pickle.loads(pickle.dumps(fit))):
        (note,) = [note for note in each.notes if note.code == "normalised-block"]
        assert isinstance(note, str)
        assert (note.axis, note.advice) == ("rows", [Advice("relative", "rows")])
        assert 'relative="rows"' in note
        assert "--relative rows" in FLAGS(note.parts)
        assert 'relative = "rows"' in R_WORDS(note.parts)
    assert fit.axes == {"rows": fit.rows, "cols": fit.cols}


def test_refusals_and_warnings_have_them_too_even_within_a_set(data):
    flat = data.copy()
    flat[:15, 3] = 1.0
    with pytest.raises(ValueError, match="In the group 0: 1 constant row") as refused:
        MatrixGGM(flat, drop_redundant=False).compare(np.arange(30) // 15)
    for error in (refused.value, pickle.loads(pickle.dumps(refused.value))):
        assert isinstance(error, mggmfdr.MGGMError)
        assert (error.code, error.axis) == ("constant", "rows")
    with pytest.warns(DataWarning) as warned:
        MatrixGGM(np.random.default_rng(0).normal(size=(4, 5, 400)))
    assert warned[0].message.code == "obs-axis"
    assert Advice("obs_axis", 2) in warned[0].message.args[0].advice


@pytest.mark.parametrize(
    ("advice", "spellings"),
    [
        (Advice("max_iter"), ["max_iter", "--max-iter", "max_iter"]),
        (Advice("obs_axis", 0), ["obs_axis=0", "--obs-axis 0", "obs_axis = 1"]),
        (Advice("strip_flags", True), ["strip_flags=True", "--strip-flags", "strip_flags = TRUE"]),
        (
            Advice("series", ["a", "b"]),
            ["series=['a', 'b']", "--series 'a' 'b'", "series = c('a', 'b')"],
        ),
        (Advice("series", []), ["series=[]", "--series with no value", "series = FALSE"]),
    ],
)
def test_each_interface_spells_advice_its_own_way(advice, spellings):
    assert [wording([advice]) for wording in (PYTHON, FLAGS, R_WORDS)] == spellings


@pytest.mark.parametrize("label", ['method="auto"', "{method:auto}", "the option exog", "it's {"])
def test_labels_are_never_reworded(label):
    note = Note.TIES(f"The {label}.", "Leave out {}.", label)
    assert {wording(note.parts) for wording in (PYTHON, FLAGS, R_WORDS)} == {
        f"The {label}. Leave out {label}."
    }


def test_all_advice_names_a_real_option_and_none_is_written_for_python_alone():
    models = [MatrixGGM, SeriesGGM, TensorGGM, VectorGGM]
    methods = (
        inspect.getmembers(kind, callable) for kind in [*models, AxisResults, MatrixGGMResults]
    )
    calls = models + [x for each in methods for name, x in each if name[0] != "_"]
    options = {name for call in calls for name in inspect.signature(call).parameters}
    named = set()
    for path, text in literals():
        if path.name != "page.py":  # whose HTML has attributes
            assert not re.search(r'\b(method|missing|rank|cov_type)="\w|the option \w', text), path
        if path.name not in ("page.py", "parser.py") and re.search(r" \{[a-z_]+[:}]", " " + text):
            fields = [name for _, name, _, _ in string.Formatter().parse(text)]
            named |= {each.option for each in phrase(text, *fields).advice}
    assert {"method", "exog", "block_length"} <= named <= options


def test_every_code_of_a_note_is_documented():
    page = (ROOT / "docs" / "notes.md").read_text(encoding="utf-8")
    assert [kind.code for kind in Note if f"`{kind.code}`" not in page] == []


@pytest.mark.parametrize(
    ("broken", "call"),
    [
        ("_separable.estimators.fit_mle", lambda x, _: MatrixGGM(x).fit(method="auto")),
        (
            "_inference.sign_flips.compute_tests",
            lambda x, _: MatrixGGM(x).check_calibration(method="lasso", rng=0),
        ),
        ("_series.analysis.between_estimator", lambda _, x: SeriesGGM(x).fit()),
        ("_missing.estimates.maximise", lambda x, _: with_a_gap(x).fit(method="auto")),
    ],
)
def test_a_bug_is_never_turned_into_a_note_or_a_refusal(monkeypatch, data, series, broken, call):
    monkeypatch.setattr(f"mggmfdr.{broken}", lambda *_, **__: int("a bug"))
    with pytest.raises(ValueError, match="a bug") as raised:
        call(data, series)
    assert not isinstance(raised.value, mggmfdr.MGGMError)


def with_a_gap(data):
    return MatrixGGM(np.where(data == data.max(), np.nan, data), missing="em")
