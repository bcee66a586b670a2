"""A model can be sent to another process, as joblib does."""

import pickle

import numpy as np
import pytest

from mggmfdr import MatrixGGM, SeriesGGM, TensorGGM, VectorGGM, simulate

CELLS = simulate.sample(120, simulate.band_graph(6), simulate.band_graph(5), rng=0)
SERIES = simulate.sample_series(40, 24, simulate.band_graph(4), 0.3 * np.eye(4), np.eye(4), rng=0)
GAPS = np.where(np.arange(600).reshape(120, 5) % 23 == 0, np.nan, CELLS[:, 0])


@pytest.mark.parametrize(
    "make",
    [
        lambda: VectorGGM(GAPS.round(), exog=np.sin(np.arange(120))),
        lambda: MatrixGGM(np.exp(CELLS).cumsum(axis=0)),
        lambda: TensorGGM(CELLS.reshape(120, 2, 3, 5), groups=np.arange(120) // 2),
        lambda: SeriesGGM(SERIES.round()),
        lambda: SeriesGGM(np.exp(SERIES), rank=True, trend="shared", rhythm=4),
    ],
)
def test_a_pickled_model_gives_the_same_fit_before_and_after_one(make):
    model = make()
    before, expected = pickle.dumps(model), str(model.fit().summary())
    for pickled in (before, pickle.dumps(model)):
        assert str(pickle.loads(pickled).fit().summary()) == expected
