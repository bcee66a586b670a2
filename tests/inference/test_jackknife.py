"""The moderated jackknife against its formulas."""

import literal
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from mggmfdr import MatrixGGM
from mggmfdr._inference.jackknife import JackknifeMoments
from mggmfdr._inference.moderation import Prior


def test_with_one_row_the_whole_test_follows_its_formulas(data):
    values, groups = data[:, :1], np.arange(30) % 15
    z = literal.partial_z(literal.whitened_samples(values, np.eye(1)))
    refits = [
        literal.partial_z(literal.whitened_samples(values[groups != group], np.eye(1)))
        for group in range(15)
    ]
    variances = 14 * np.var(refits, axis=0) * (1 - 9 / 29)
    prior = Prior.fitted(variances, 14)
    errors, df = np.sqrt(prior.moderated(variances, 14)), min(14 + prior.df, 14 * 36)

    cols = MatrixGGM(values, groups=groups).fit(method="auto").cols
    upper = np.triu_indices(9, 1)
    assert cols.df_resid == pytest.approx(df)
    assert_allclose(cols.pvalues.to_numpy()[upper], 2 * stats.t.sf(np.abs(z) / errors, df))
    assert_allclose(cols.bse.to_numpy()[upper], errors * (1 - np.tanh(z) ** 2))
    interval = cols.conf_int(0.1).sort_values(["source", "target"])
    assert_allclose(interval.upper, np.tanh(z + stats.t.ppf(0.95, df) * errors))


@given(st.integers(0, 2**32), st.integers(2, 12), st.integers(1, 12))
def test_the_running_sums_are_the_centred_ones(seed, count, batch):
    changes = np.random.default_rng(seed).normal(0.5, 1, (count, 3))
    centred, moments = changes - changes.mean(axis=0), JackknifeMoments(3, serial=True)
    for start in range(0, count, batch):
        moments.add(changes[start : start + batch])
    squares, successive = (centred**2).sum(axis=0), (centred[1:] * centred[:-1]).sum(axis=0)
    assert_allclose(moments.sum_of_squares, squares, atol=1e-12)
    assert_allclose(moments.lag1_correlation, successive / squares, atol=1e-8)
