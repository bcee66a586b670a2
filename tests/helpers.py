import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

any_dependence = pytest.mark.filterwarnings("ignore::mggmfdr.DependenceWarning")


def assert_same_statistics(actual, expected, atol=1e-7):
    for one, other in ((actual.rows, expected.rows), (actual.cols, expected.cols)):
        assert_allclose(one.tvalues, other.tvalues, rtol=0, atol=atol)
        assert (one.delta, one.lam, one.n_edges) == (other.delta, other.lam, other.n_edges)


def values_of(model):
    """The observations that a model will analyse."""
    return model._data.stack.read()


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
