import numpy as np
import pandas as pd
import pytest

from mggmfdr import simulate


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
