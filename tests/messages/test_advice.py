"""Advice runs as it is spelled, in each interface, and cures what it was given for."""

import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from advice_cases import CASES, advised
from helpers import values_of

import mggmfdr
from mggmfdr import MatrixGGM, MGGMError, SeriesGGM, VectorGGM
from mggmfdr._cli import main
from mggmfdr._cli.commands import FLAGS
from mggmfdr.messages import PYTHON, Advice


@pytest.mark.parametrize("name", CASES)
def test_in_python(name):
    case = CASES[name].written()
    message = case.message()
    for advice in advised(message, case):
        spelled = [PYTHON([part]) for part in advice]
        options = eval(f"dict({', '.join(spelled)})")
        assert case.code not in [x.code for x in case.run(options)]


@pytest.mark.parametrize("name", CASES)
def test_on_the_command_line(name, capsys):
    case = CASES[name].written()

    def run(options):
        flags = [FLAGS([Advice(*item)]).removesuffix(" with no value") for item in options.items()]
        with warnings.catch_warnings():
            warnings.simplefilter("always")
            command = {SeriesGGM: "series", VectorGGM: "table", MatrixGGM: "fit"}[case.model]
            status = main([command, case.path, *shlex.split(" ".join(flags))])
        return status, re.sub(r"\s", "", "".join(capsys.readouterr()))

    message, (_, printed) = case.message(), run(case.options)
    text = re.sub(r"\s", "", FLAGS(message.parts))
    assert text in printed
    for advice in advised(message, case):
        status, printed = run(case.options | {x.option: x.value for x in advice})
        assert status == 0
        assert text not in printed


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(call):
    with pytest.raises(MGGMError) as refused:
        call()
    return str(refused.value)


def test_the_model_that_is_advised_takes_the_same_data(rng):
    frame = pd.DataFrame(rng.normal(size=(40, 3)), columns=list("abc"))
    for data in (frame, frame.to_numpy(), frame.to_numpy().tolist()):
        name = re.search(r"use (\w+)\.", refusal(lambda data=data: MatrixGGM(data)))[1]
        assert np.array_equal(values_of(getattr(mggmfdr, name)(data))[:, 0], frame)


def notes_or_refusal(values, model_options, fit_options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return MatrixGGM(values, **model_options).fit(**fit_options).notes
        except MGGMError as error:
            return [error.args[0]]


AUTO = {"method": "auto"}


@pytest.mark.parametrize(
    ("spoil", "model_options", "fit_options", "code"),
    [
        (lambda x: np.where(x > 2.5, -999, x), {"missing": "em"}, AUTO, "missing-code"),
        (lambda x: np.where(x == x.max(), np.inf, x), {"missing": "em"}, AUTO, "infinite-values"),
        (
            lambda x: np.exp(x) / np.exp(x).sum(1, keepdims=True),
            {"relative": "rows"},
            AUTO,
            "untested",
        ),
        (lambda x: x - x[:, :4].mean(axis=1, keepdims=True), {}, AUTO, "untested"),
        (lambda x: np.exp(3 * x), {"rank": "cols", "scale": "obs"}, AUTO, None),
        (lambda x: x.cumsum(axis=0), {"diff": 0}, AUTO | {"cov_type": "nonrobust"}, "dependent"),
        (
            lambda x: np.where(x > 2.5, np.nan, x).reshape(30, 1, -1),
            {"missing": "em"},
            AUTO,
            "too-many-gaps",
        ),
    ],
)
def test_no_option_is_advised_that_was_given(data, spoil, model_options, fit_options, code):
    messages = notes_or_refusal(spoil(data), model_options, fit_options)
    assert code is None or code in [message.code for message in messages]
    for message in messages:
        # A message may open by naming the option that it is about.
        advice = [x for x in message.advice if not message.startswith(PYTHON([x]))]
        assert not [x for x in advice if (model_options | fit_options).get(x.option, x) == x.value]
