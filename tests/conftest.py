import gc

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from mggmfdr import MatrixGGM, simulate

matplotlib.use("agg")
# No deadline: the first example of a test may compile kernels.
settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def serial_blas():
    """The reference implementations are far slower when BLAS's threads compete with other tests."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="module", autouse=True)
def frozen_heap():
    """Spare the garbage collector what earlier modules left, which is mostly Numba's.

    statsmodels runs a full collection for each of Holm's corrections.
    """
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def data():
    """n, p and q all differ, so that a mixed-up axis shows. Read-only, since tests share it."""
    sample = simulate.sample(30, simulate.hub_graph(12), simulate.band_graph(9), rng=0)
    sample.flags.writeable = False
    return sample


@pytest.fixture(scope="session")
def names():
    return {"row_names": [f"r{i}" for i in range(12)], "col_names": list("abcdefghi")}


@pytest.fixture(scope="session")
def results(data, names):
    return MatrixGGM(data, **names).fit(method="lasso")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def series():
    """30 subjects × 24 occasions × 4 nodes, in which the first node predicts the second."""
    lagged = 0.3 * np.eye(4)
    lagged[0, 1] = 0.3
    sample = simulate.sample_series(30, 24, simulate.band_graph(4, f=2), lagged, np.eye(4), rng=0)
    sample.flags.writeable = False
    return sample


@pytest.fixture
def diary(series):
    """The same as six days of four beeps, with an arm and an age for each person."""
    keys = pd.MultiIndex.from_product(
        [range(1, 31), range(1, 7), range(1, 5)], names=["person", "day", "beep"]
    )
    frame = pd.DataFrame(series.reshape(-1, 4), keys, list("abcd")).reset_index()
    return frame.assign(arm=np.where(frame.person % 2, "x", "y"), age=20 + frame.person * 7 % 13)
