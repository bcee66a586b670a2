import literal
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import xarray as xr
from helpers import any_dependence, assert_same_statistics, doubts, long_table, refused, values_of
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, signal

import mggmfdr
from mggmfdr import MatrixGGM, simulate
from mggmfdr._diagnostics import design_effect as subsample

AGE = np.round(50 + 10 * np.cos(np.arange(30) ** 2), 1)
EXOG = pd.DataFrame({"age": AGE, "site": list("abc" * 10), "sex": list("mmffm" * 6)})
FITS = [
    {"delta": 1},
    {"cov_type": "robust"},
    {"method": "dantzig", "delta": 1},
    {"method": "mle"},
    {"method": "mle", "cov_type": "robust"},
    {"method": "auto"},
]


def test_with_one_row_the_mle_is_the_t_test_of_least_squares(data):
    values = data[:, 0]
    cols = MatrixGGM(values[:, None], exog=EXOG).fit(method="mle").cols
    dummies = sm.add_constant(pd.get_dummies(EXOG, drop_first=True, dtype=float))
    for node in range(8):
        ols = sm.OLS(values[:, node], np.c_[np.delete(values, node, 1), dummies]).fit()
        assert_allclose(cols.tvalues[node].dropna(), ols.tvalues[:8])
        assert_allclose(cols.pvalues[node].dropna(), ols.pvalues[:8])
        assert cols.df_resid == ols.df_resid


@pytest.mark.parametrize("options", FITS, ids=str)
@pytest.mark.parametrize("rows", [12, 2])
def test_a_linear_function_of_the_covariates_changes_nothing(rng, options, rows):
    shape = (rows, 9 if rows == 12 or options.get("method") != "auto" else 45)
    data = simulate.sample(30, *map(simulate.band_graph, shape), rng=0)
    design = literal.design_matrix(EXOG)
    shifted = data + np.tensordot(design, 100 * rng.standard_normal((7, *shape)), 1)
    one, other = (MatrixGGM(x, exog=EXOG).fit(**options) for x in (data, shifted))
    assert_same_statistics(one, other, 1e-5)
    assert one.notes == other.notes


@pytest.mark.parametrize("method", ["lasso", "mle"])
def test_covariates_cost_exactly_their_rank_in_observations(data, method):
    free = linalg.null_space(literal.design_matrix(EXOG).T)
    fewer = np.tensordot(linalg.null_space(np.ones((1, 26))) @ free.T, data, 1)
    fit = MatrixGGM(data, exog=EXOG).fit(method=method)
    assert_same_statistics(fit, MatrixGGM(fewer).fit(method=method), 1e-5)
    assert (fit.nobs, fit.effective_nobs) == (30, 30)


@given(st.integers(0, 2**32), st.integers(0, 3), st.integers(0, 2))
def test_the_residuals_are_those_of_least_squares(seed, numbers, factors):
    rng = np.random.default_rng(seed)
    exog = {f"x{k}": rng.standard_normal(25) for k in range(numbers)}
    exog |= {f"f{k}": rng.integers(2 + 4 * k, size=25).astype(str) for k in range(factors)}
    exog["sum"] = sum(exog[f"x{k}"] for k in range(numbers)) + np.full(25, 1e3)
    values = rng.standard_normal((25, 2, 3))
    model = MatrixGGM(values, exog=exog)
    residuals = values_of(model) - model._data.scaling.mean
    assert_allclose(residuals, literal.residuals(values, exog), atol=1e-9)
    assert model._data.df == 25 - np.linalg.matrix_rank(literal.design_matrix(exog))


@pytest.mark.parametrize("kind", ["numbers", "subjects"])
@pytest.mark.parametrize("options", [FITS[4], FITS[5]], ids=str)
def test_null_statistics_keep_their_spread_under_many_covariates(rng, kind, options):
    exog = rng.standard_normal((45, 20)) if kind == "numbers" else (np.arange(45) // 2).astype(str)
    fit = MatrixGGM(rng.standard_normal((45, 40, 60)), exog=exog).fit(**options)
    assert np.nanstd(fit.cols.tvalues) == pytest.approx(1, abs=0.06)
    assert doubts(fit) == []


def test_a_sample_beyond_the_pilot_gets_the_same_effective_size(rng, monkeypatch):
    values = signal.lfilter([1], [1, -0.6], rng.standard_normal((120, 12, 12)), axis=0)
    model = MatrixGGM(values, exog={"x": rng.random(120), "month": list("abcdefghijkl" * 10)})
    whole = model.fit(method="mle", cov_type="robust").effective_nobs
    monkeypatch.setattr(subsample, "_PILOT_RUN_LENGTH", 25)
    assert model.fit(method="mle", cov_type="robust").effective_nobs == pytest.approx(whole, 0.02)
    assert whole - 13 == pytest.approx(107 * 0.64 / 1.36, 0.2)


def test_covariates_give_one_model_however_they_are_written(data, tmp_path):
    expected = literal.residuals(data, EXOG)
    names = [f"s{k}" for k in range(30)]
    labelled = xr.DataArray(data, {"obs": names}, ("obs", "row", "col"))
    table = long_table(data).join(EXOG, on="obs").sample(frac=1, random_state=0)
    table["code"] = table.site.map({"a": 1, "b": 2, "c": 3})
    table.to_csv(tmp_path / "a.csv", sep=";", decimal=",", float_format="%.17f")
    keys = {"obs": "obs", "row": "row", "col": "col", "value": "value"}
    models = [
        MatrixGGM(data, exog=literal.design_matrix(EXOG)),
        MatrixGGM(data, exog=EXOG.to_numpy()),
        MatrixGGM(data, exog=EXOG.to_numpy().tolist()),
        MatrixGGM(data, exog=EXOG.to_dict("list")),
        MatrixGGM(data, exog=pl.from_pandas(EXOG)),
        MatrixGGM(data, exog=EXOG.convert_dtypes(dtype_backend="pyarrow")),
        MatrixGGM(data, exog=EXOG.assign(age=pd.to_datetime(AGE * 10, unit="D"))),
        MatrixGGM(labelled, exog=EXOG.set_axis(names)[::-1]),
        MatrixGGM(
            labelled.assign_coords({k: ("obs", list(v)) for k, v in EXOG.items()}), exog=list(EXOG)
        ),
        MatrixGGM.from_long(table, **keys, exog=["age", "site", "sex"]),
        MatrixGGM.from_long(table, **keys, exog=table[["age", "site", "sex"]]),
        MatrixGGM.from_long(table, **keys, exog=EXOG),
        MatrixGGM.from_long(table, **keys, exog=["age", "C(code)", "sex"]),
        MatrixGGM.from_file(tmp_path / "a.csv", **keys, exog=["age", "C(code)", "sex"]),
    ]
    for model in models:
        assert_allclose(values_of(model), expected, atol=1e-9)
    fit = models[-1].fit(method="auto")
    fit.save(tmp_path / "fit.mggm")
    assert "age, code (3 levels), sex (2 levels)" in str(
        mggmfdr.load(tmp_path / "fit.mggm").summary()
    )


def test_covariates_follow_dropping_and_differencing(data, rng):
    gapped = data + np.multiply.outer(AGE, rng.standard_normal((12, 9)))
    gapped[4, 0, 0] = np.nan
    exog = EXOG.assign(age=np.where(np.arange(30) == 4, np.nan, AGE), time=np.arange(30) / 10)
    model = MatrixGGM(gapped, exog=exog, diff=1, missing="drop")
    kept = np.delete(np.arange(29), [3, 4])
    changes = np.diff(literal.design_matrix(EXOG), axis=0)[kept]
    assert_allclose(
        values_of(model), literal.residuals(np.diff(data, axis=0)[kept], changes), atol=1e-9
    )


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (
            EXOG.assign(age=np.where(EXOG.index == 3, np.nan, AGE)),
            "'age' is missing for 1 observation: 3",
        ),
        (EXOG.mask(EXOG == "c"), "'site' is missing for 10 observations: 2, 5"),
        (np.where(AGE[3] == AGE, np.inf, AGE), "'x1' is infinite"),
        (AGE[1:], "29 values for 30 observations"),
        (EXOG[1:], "lacks the observations 0"),
        (np.eye(30), "leaves nothing of the 30 observations"),
        (np.ones((30, 2, 2)), "a sequence or a 2-D array"),
        (AGE * 1j, "real numbers"),
        ("age", "described by no name"),
    ],
)
def test_unusable_covariates_are_refused_by_name(data, exog, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MatrixGGM(data, exog=exog, missing="raise")


def test_a_table_s_covariates_are_checked(data, tmp_path):
    table, keys = long_table(data).join(EXOG, on="obs"), {"obs": "obs", "row": "row", "col": "col"}
    with refused("bad-trait", "'row' must have one value in each observation"):
        MatrixGGM.from_long(table, **keys, value="value", exog="row")
    for word, outcome in [
        ("NA", refused("missing-trait", "'age' is missing for 1 observation: 3")),
        ("", refused("missing-trait", "'age' is missing for 1 observation: 3")),
        ("unknown", refused("unreadable-number", "'age' looks like numbers", "'unknown'")),
    ]:
        ages = (table.age // 2).astype(str).mask(table.obs == 3, word)
        table.assign(age=ages).to_csv(tmp_path / "a.csv")
        with outcome:
            MatrixGGM.from_file(
                tmp_path / "a.csv", **keys, value="value", exog="age", missing="raise"
            )


def test_a_node_that_the_covariates_explain_is_refused(data, names):
    values = data.copy()
    values[:, :, 2] = 1e3 + np.outer(AGE, np.arange(1, 13))
    with refused("explained", "explain 1 column entirely: 'c'"):
        MatrixGGM(values, exog=EXOG, **names)
    rounded = MatrixGGM(values.astype(np.float32) / 3, exog=EXOG, **names).fit(method="auto")
    assert "all but a trace of the columns 'c'" in rounded.notes[0]
    with refused(
        "too-few-observations", "n = 8 ", " of which the covariates use up 4, and there are 7"
    ):
        MatrixGGM(data[:7], exog=EXOG[:7]).fit(method="mle")


def test_the_groups_may_have_their_own_means(data, rng):
    subjects = np.r_[np.arange(27) // 3, 9, 10, 11]
    shifted = data + 5 * rng.standard_normal((12, 12, 9))[subjects]
    fit = MatrixGGM(shifted, groups=subjects, exog=subjects.astype(str)).fit(method="auto")
    alike = MatrixGGM(data, groups=subjects, exog=np.eye(12)[subjects]).fit(method="auto")
    assert_same_statistics(fit, alike, 1e-5)
    numbered = MatrixGGM(data, groups=subjects, exog=subjects).fit(method="auto")
    assert "numbers the groups" in numbered.notes[0]
    check = MatrixGGM(shifted, groups=subjects, exog=subjects.astype(str)).check_calibration(
        method="auto", rng=0, replications=10
    )
    assert check.table.ratio[0] < 1.5


@any_dependence
@pytest.mark.parametrize("shape", [(60, 1, 12), (40, 12, 12), (700, 3, 12)])
def test_means_that_differ_get_a_note_until_a_covariate_explains_them(rng, shape):
    cause = rng.permutation(shape[0]) % 2
    values = (
        rng.standard_normal(shape) + np.multiply.outer(cause, rng.normal(2, 1, shape[2]))[:, None]
    )
    for method in ("lasso", "auto"):
        assert "clusters" in [note.code for note in MatrixGGM(values).fit(method=method).notes]
    assert not any("exog" in x for x in MatrixGGM(values, exog=cause).fit(method="auto").notes)


@pytest.mark.parametrize("evened_by", ["the option", "the survey", "the user"])
def test_observations_of_one_scale_are_not_taken_for_clusters(rng, evened_by):
    """They lie on a sphere, and a hub gives them a dominant component with two poles."""

    def noted(shift):
        values = simulate.sample(200, np.eye(3), simulate.hub_graph(12), rng=rng)
        values[:, 1:] += 2 * values[:, :1]
        if evened_by == "the survey":
            values *= np.exp(rng.normal(0, 0.6, (200, 1, 1)))
        values += np.multiply.outer(rng.choice([-1, 1], 200), rng.normal(0, shift, (3, 12)))
        if evened_by == "the user":
            values /= values.std(axis=(1, 2), keepdims=True)
        model = MatrixGGM(values, scale="obs" if evened_by == "the option" else None)
        return any(note.code == "clusters" for note in model.fit(method="auto").notes)

    assert sum(noted(0) for _ in range(10)) <= 1
    assert noted(10)


def test_serial_dependence_is_not_taken_for_clusters_but_sorted_clusters_are(rng):
    def noted(values):
        model = MatrixGGM(values, diff=0, trend=0, rhythm=None)
        return any(x.code == "clusters" for x in model.fit().notes)

    noise = rng.standard_normal((25, 130, 10, 20))
    series = signal.lfilter([1], [1, -0.7], noise, axis=1)[:, 30:]
    assert sum(map(noted, series)) <= 1
    assert noted(series[0] + (np.arange(100) // 25 % 2)[:, None, None] * rng.normal(0, 3, 20))
