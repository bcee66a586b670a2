import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mggmfdr import MGGMError, MGGMWarning
from mggmfdr._cli.commands import FLAGS
from mggmfdr._support.threads import Workers

ROOT = Path(__file__).parents[1]
SAVED = ROOT / "tests" / "storage" / "saved"
CASES = ROOT / "tests" / "input" / "files" / "cases"
any_dependence = pytest.mark.filterwarnings("ignore::mggmfdr.DependenceWarning")


def assert_same_statistics(actual, expected, atol=1e-7):
    for one, other in ((actual.rows, expected.rows), (actual.cols, expected.cols)):
        assert_allclose(one.tvalues, other.tvalues, rtol=0, atol=atol)
        assert one.n_edges == other.n_edges
        if "auto" not in (actual.method, expected.method):
            assert (one.delta, one.lam) == (other.delta, other.lam)


def values_of(model):
    """The observations that a model will analyse."""
    return model._data.stack.read()


@contextmanager
def estimated(model, **options):
    """The core's `Fit` of a model, with its threads still running."""
    with Workers(2) as workers:
        yield model._analysis(model._options(options, None), None, workers).estimate()[0]


def refits(graph, pairs=slice(None)):
    """Fisher's z without each group, as the jackknife is given it."""
    return graph.z[pairs] + np.concatenate(list(graph.leave_outs(pairs)))


def long_table(data, obs=None, rows=None, cols=None):
    labels = [
        range(size) if given is None else given
        for given, size in zip((obs, rows, cols), data.shape, strict=True)
    ]
    index = pd.MultiIndex.from_product(labels, names=["obs", "row", "col"])
    return pd.DataFrame({"value": data.ravel()}, index).reset_index()


def autoregressive(size, rho):
    """The covariance of an AR(1) series."""
    return rho ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


def run_python(code, **options):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=200, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def write_sav(*arguments, **options):
    pytest.importorskip("pyreadstat").write_sav(*arguments, **options)


@contextmanager
def refused(code, *words):
    """Expect a refusal with this code, whose message has all the `words`."""
    with pytest.raises(MGGMError) as caught:
        yield caught
    assert caught.value.code == code, str(caught.value)
    assert [word for word in words if word not in str(caught.value)] == [], str(caught.value)


@contextmanager
def warned(code, *words):
    """Expect a warning with this code, whose message has all the `words`."""
    with pytest.warns(MGGMWarning) as caught:
        yield
    messages = [str(x.message) for x in caught if getattr(x.message, "code", None) == code]
    assert any(all(word in message for word in words) for message in messages), caught.list


def printed(results):
    """What the command line prints for these results."""
    return f"{results.summary().reword(FLAGS)}\n"


def doubts(results):
    """The notes, but for the caution that every fit by "mle" or the paper's method has."""
    return [note for note in results.notes if note.code != "unsuited"]
