from functools import reduce
from unittest import mock

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_statistics, doubts, long_table, refused
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mggmfdr
from mggmfdr import MatrixGGM, baselines, simulate
from mggmfdr._missing.em import Expectation, Gaps
from mggmfdr._prepare.design import Design
from mggmfdr._support.threads import Workers

KEYS = {"obs": "obs", "row": "row", "col": "col", "value": "value"}


def with_gaps(values, share=0.1, seed=0):
    """Scattered cells, a whole row, a whole column, and both at once."""
    gapped = np.where(np.random.default_rng(seed).random(values.shape) < share, np.nan, values)
    gapped[1, 0] = gapped[2, :, 1] = gapped[3, 1] = gapped[3, :, 0] = np.nan
    return gapped


def em(values, method="auto", **options):
    return MatrixGGM(values, missing="em", **options).fit(method=method)


@pytest.mark.parametrize("method", ["auto", "mle", "lasso"])
def test_with_nothing_missing_it_is_the_ordinary_fit(data, method):
    assert_same_statistics(em(data, method), MatrixGGM(data).fit(method=method), 0)


@pytest.mark.parametrize("method", ["auto", "mle"])
def test_one_missing_cell_changes_little(data, method):
    gapped = data.copy()
    gapped[4, 2, 3] = np.nan
    fit, whole = em(gapped, method), MatrixGGM(data).fit(method=method)
    assert_allclose(fit.cols.bse, whole.cols.bse, rtol=0.02)
    assert_allclose(fit.rows.tvalues, whole.rows.tvalues, atol=0.3)


def test_it_reaches_the_maximum_of_the_likelihood_of_what_was_observed():
    values = with_gaps(
        3 + simulate.sample(16, simulate.band_graph(3), simulate.band_graph(3), rng=0)
    )
    lower = np.tril_indices(3)

    def precisions(point):
        roots = np.zeros((2, 3, 3))
        roots[0][lower], roots[1][lower] = np.r_[1, point[:5]], point[5:11]
        return roots @ roots.swapaxes(1, 2)

    def misfit(point):
        cov, total = np.linalg.inv(np.kron(*precisions(point))), 0
        for cells in values.reshape(16, 9) - point[11:]:
            seen = ~np.isnan(cells)
            own = cov[np.ix_(seen, seen)]
            total += np.linalg.slogdet(own)[1] + cells[seen] @ np.linalg.solve(own, cells[seen])
        return total

    start = np.r_[np.eye(3)[lower][1:], np.eye(3)[lower], np.nanmean(values, axis=0).ravel()]
    fit = em(values, "mle")
    for axis, found in zip(
        (fit.rows, fit.cols), precisions(optimize.minimize(misfit, start).x), strict=True
    ):
        scale = np.sqrt(np.diag(found))
        assert_allclose(
            axis.partial_correlation, 2 * np.eye(3) - found / np.outer(scale, scale), atol=1e-5
        )


@pytest.mark.parametrize("sweep_work", [0, np.inf])
@given(st.integers(0, 2**32), st.lists(st.integers(1, 4), min_size=2, max_size=3))
def test_the_e_step_is_gaussian_conditioning(sweep_work, seed, sizes):
    rng = np.random.default_rng(seed)
    factors = [np.tril(0.4 * rng.standard_normal((k, k)), -1) + np.eye(k) * 1.5 for k in sizes]
    values, missing = rng.standard_normal((2, *sizes)), rng.random((2, *sizes)) < 0.3
    for k, size in enumerate(sizes):
        np.moveaxis(missing, 1 + k, 0)[rng.random(size) < 0.3] = True
    missing[1] = missing[0].flat[0] = False
    with mock.patch("mggmfdr._missing.em._SWEEP_WORK", sweep_work), Workers(1) as workers:
        expectation = Expectation(Gaps.of(values, missing, Design.intercept(2)), factors)
        (block, sums, _, log_det), kept = (
            expectation.of(np.arange(1), {}),
            expectation.kept(workers),
        )

    root, absent, cells = reduce(np.kron, factors), missing[0].ravel(), values[0].ravel().copy()
    precision = root.T @ root
    own = precision[np.ix_(absent, absent)]
    cells[absent] = -np.linalg.solve(own, precision[np.ix_(absent, ~absent)] @ cells[~absent])
    assert_allclose(block.ravel(), cells, atol=1e-10)
    assert log_det == pytest.approx(np.linalg.slogdet(own)[1], abs=1e-9)
    noise = root[:, absent] @ np.linalg.cholesky(np.linalg.inv(own))
    for k, factor in enumerate(factors):
        samples = np.moveaxis(noise.reshape(*sizes, -1), k, 0).reshape(sizes[k], -1)
        assert_allclose(factor @ sums[k][0] @ factor.T, samples @ samples.T, atol=1e-10)
        lost = ((factor.T @ samples) ** 2).sum(axis=1) / (factor**2).sum(axis=0)
        seen = (~missing[0].all(axis=k)).sum()
        assert_allclose(kept[k][0], (len(cells) / sizes[k] - lost) / seen, atol=1e-10)


@pytest.mark.parametrize("shape", [(60, 30, 30), (60, 30, 1), (60, 1, 30)], ids=str)
@pytest.mark.parametrize("method", ["auto", "mle"])
def test_null_statistics_keep_their_spread(rng, shape, method):
    values = np.where(rng.random(shape) < 0.15, np.nan, rng.standard_normal((60, 30, 30)))
    fit = em(values, method)
    assert np.nanstd([fit.rows.tvalues, fit.cols.tvalues]) == pytest.approx(1, abs=0.07)
    assert doubts(fit) == []


def test_units_covariates_threads_and_containers_change_nothing(data, rng):
    values, age = with_gaps(data), rng.standard_normal(30)
    options = {
        "groups": np.arange(30) // 2,
        "exog": {"age": age, "site": list("abc" * 10)},
        "diff": 1,
    }
    fit = em(values, **options)
    changed = values + np.multiply.outer(100 * age, rng.standard_normal((12, 9)))
    changed *= rng.lognormal(0, 3, (12, 1)) * rng.lognormal(0, 3, 9)
    assert_same_statistics(em(changed, **options), fit, 1e-4)
    assert_same_statistics(em(da.from_array(values, (7, -1, -1)), **options), fit, 1e-9)
    assert_same_statistics(
        MatrixGGM(values, missing="em", **options).fit(method="auto", n_jobs=1), fit, 0
    )
    assert np.isnan(values).sum() == np.isnan(with_gaps(data)).sum()


def test_series_of_unequal_length_are_missing_at_their_ends(data):
    series = [matrix[:, : 9 - k % 3] for k, matrix in enumerate(data)]
    expected = em(np.where(np.arange(9) >= 9 - np.arange(30)[:, None, None] % 3, np.nan, data))
    assert_same_statistics(em(series), expected)
    assert_same_statistics(
        em([pd.DataFrame(x).iloc[::-1] for x in series], row_names=range(11, -1, -1)).with_alpha(
            0.1
        ),
        em([x[::-1] for x in series]),
    )
    with pytest.raises(ValueError, match=r'ragged.*pass missing="em"'):
        MatrixGGM(series)
    with pytest.raises(ValueError, match="ragged"):
        em([*series, data[0, :5]])


def test_the_summary_and_the_saved_file_give_the_share_missing(data, tmp_path):
    values = with_gaps(data)
    values[5] = np.nan
    em(values).save(tmp_path / "a.mggm")
    fit = mggmfdr.load(tmp_path / "a.mggm")
    assert (fit.nobs, fit.n_dropped) == (29, 1)
    assert fit.missing_share == np.isnan(np.delete(values, 5, 0)).mean()
    assert f"{fit.missing_share:.1%}" in str(fit.summary())
    assert "missing at random" in str(fit.summary())


def test_comparing_and_checking_allow_missing_cells(data):
    values = np.concatenate([with_gaps(data[:15]), data[15:]])
    model = MatrixGGM(values, missing="em", groups=np.arange(30) % 15)
    comparison = model.compare(np.arange(30) >= 15)
    assert_same_statistics(comparison.results[False], em(values[:15], groups=np.arange(15)))
    assert np.nanstd(comparison.rows.tvalues) == pytest.approx(1, abs=0.2)
    assert model.check_calibration(method="auto", rng=0, replications=4).table.ratio[0] < 2


def test_too_little_information_is_named(data, names):
    values = data.copy()
    values[6:, :, 2] = np.nan
    assert "quarter of the information on the columns" in em(values, **names).notes[0]
    assert "'c'" in em(values, **names).notes[0]
    values[:6, :, 4] = np.nan
    with refused("too-many-gaps", "both of the columns 'c' and 'e'"):
        em(values, **names)
    values[2:, :, 2] = np.nan
    with refused("too-many-gaps", "values for 1 column: 'c'"):
        em(values, **names)
    values = data.copy()
    values[:, :, 3] = values[:, :, 1] + values[:, :, 2]
    with refused("too-many-gaps"):
        em(with_gaps(values))


def test_where_it_cannot_be_used_the_message_says_what_can(data, rng):
    model = MatrixGGM(with_gaps(data), missing="em")
    for fit in (lambda: model.fit(method="lasso"), lambda: baselines.liu_test(model)):
        with refused("missing-values", 'use method="auto" or method="mle"; or else', '"drop"'):
            fit()
    with refused("too-many-gaps", "enough samples: the 200 columns", 'missing="drop"'):
        MatrixGGM(with_gaps(rng.standard_normal((30, 4, 200))), missing="em").fit(
            method="auto", axes="cols"
        )
    with refused("missing-values", 'Pass missing="em"'):
        MatrixGGM(with_gaps(data)).fit(method="mle")
    with pytest.warns(mggmfdr.ConvergenceWarning, match="missing cells did not converge"):
        model.fit(method="mle", max_iter=2)


def test_a_misspelt_label_does_not_become_a_node(data):
    table = long_table(data, rows=["Alabama", *"bcdefghijkl"])
    table.loc[0, "row"] = "ALABAMA"
    with pytest.raises(ValueError, match="'ALABAMA' looks like a misspelling of 'Alabama'"):
        MatrixGGM.from_long(table, **KEYS, missing="em")


@pytest.mark.parametrize("seed", range(3))
def test_centred_series_of_unequal_length_are_refused_for_that(seed):
    rng = np.random.default_rng(seed)
    series = [stats.zscore(rng.standard_normal((length, 8))) for length in [16, 20, 24] * 8]
    results = em(series)
    assert list(results.axes) == ["cols"]
    with refused("not-tested"):
        _ = results.rows


def skipping(rng, shape, share):
    return np.where(rng.random((shape[0], 1, shape[2])) < share, np.nan, rng.standard_normal(shape))


def test_gaps_that_leave_no_estimate_are_refused_before_any_iteration(rng):
    model = MatrixGGM(skipping(rng, (125, 8, 240), 0.28), missing="em")
    with refused("too-many-gaps", "the 240 columns have too few samples"):
        model.fit(
            method="auto", max_iter=1, axes="cols"
        )  # one iteration would warn that it is not enough


def test_gaps_that_nearly_do_get_a_note(rng):
    crowded, roomy = (em(skipping(rng, (60, 4, size), 0.1)).notes for size in (40, 15))
    assert ("crowded-gaps", "cols") in [(note.code, note.axis) for note in crowded]
    assert roomy == []
