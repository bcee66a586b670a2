"""Groups, covariates and sets reach their own subjects, or the user is told."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import refused, warned
from numpy.testing import assert_allclose

from mggmfdr import MatrixGGM, SeriesGGM

KEYS = {"subject": "person", "time": ["day", "beep"], "series": "day", "value": list("abcd")}


def test_a_list_for_a_folder_whose_names_sort_in_two_ways_is_refused(series, tmp_path, rng):
    for k, values in enumerate(series):
        np.savetxt(tmp_path / f"sub-{k}.txt", values)
    arms, motion = ["x"] * 15 + ["y"] * 15, list(rng.normal(size=(30, 24)))
    model = SeriesGGM.from_file(tmp_path)
    for call in (
        lambda: model.compare(arms),
        lambda: SeriesGGM.from_file(tmp_path, groups=np.arange(30) // 2).fit(),
        lambda: SeriesGGM.from_file(tmp_path, exog=motion).fit(),
        lambda: SeriesGGM.from_file(tmp_path, exog=np.concatenate(motion)).fit(),
    ):
        with refused("unclear-order"):
            call()
    by_name = SeriesGGM.from_file(tmp_path, exog={f"sub-{k}": motion[k] for k in range(30)})
    assert_allclose(
        by_name.fit().within.tvalues, SeriesGGM(series, exog=motion).fit().within.tvalues
    )


def test_the_columns_of_by_keep_their_order(diary):
    diary["visit"] = np.where(diary.day > 3, "late", "early")
    model = SeriesGGM.from_long(diary, **KEYS)
    assert model.compare(["visit", "arm"]).levels[1] == ("early", "y")
    assert model.compare(["arm", "visit"]).levels[1] == ("x", "late")


@pytest.mark.parametrize("wrap", [list, np.asarray, lambda x: {"motion": list(x)}])
@pytest.mark.parametrize("length", [20, 29])
def test_confounds_of_another_length_are_refused_with_both_lengths(series, rng, wrap, length):
    with pytest.raises(ValueError, match=f"has {length} values, and the series has 24 occasions"):
        SeriesGGM(series, exog=wrap(rng.normal(size=(30, length))))


def test_rows_about_as_long_as_a_short_series_are_refused(series, rng):
    with refused("not-aligned", "pass a table"):
        SeriesGGM(series[:, :6], exog=(rows := rng.normal(size=(30, 7))))
    assert len(SeriesGGM(series[:, :6], exog=pd.DataFrame(rows)).fit().exog_names) == 7


@pytest.mark.parametrize(("count", "lags"), [(30, 0), (30, 1), (3, 0)])
def test_each_subject_s_own_outliers_are_regressed_out(series, rng, count, lags):
    confounds, spoilt = [], series[:count].copy()
    for k in range(count):
        volumes = 2 + rng.choice(20, k % 3, replace=False)
        outliers = {f"outlier{j}": 1.0 * (np.arange(24) == t) for j, t in enumerate(volumes)}
        confounds.append(pd.DataFrame({"trans_x": rng.normal(size=24), **outliers}))
        spoilt[k, volumes] += 50
    clean, fit = (SeriesGGM(x, exog=confounds).fit(lags=lags) for x in (series[:count], spoilt))
    assert_allclose(fit.within.tvalues, clean.within.tvalues, atol=1e-6)
    assert fit.exog_names == ["trans_x", "outlier0", "outlier1"]


@pytest.mark.parametrize("na_values", [None, "n/a"])
def test_a_confound_that_is_text_for_the_sake_of_its_gap_is_numbers(series, rng, na_values):
    tables = [pd.DataFrame({"change": rng.normal(size=24)}).diff() for _ in series]
    texts = (table.to_csv(na_rep="n/a", index=False).encode() for table in tables)
    fit = SeriesGGM(series, exog=list(map(pl.read_csv, texts)), na_values=na_values).fit()
    assert_allclose(fit.within.tvalues, SeriesGGM(series, exog=tables).fit().within.tvalues)


def test_one_person_can_have_a_mean_for_each_beep(diary):
    fit = SeriesGGM.from_long(diary[diary.person == 1], exog="C(beep)", **KEYS).fit()
    assert fit.exog_names == ["beep (4 levels)"]


def test_a_continuous_by_is_called_that(series, data, rng):
    for model in (SeriesGGM(series), MatrixGGM(data)):
        with pytest.raises(ValueError, match="by looks continuous: it has 30 different values"):
            model.compare(rng.normal(40, 9, 30))
    with warned("many-sets", "by looks continuous: it has 21"):
        MatrixGGM(rng.normal(size=(420, 1, 2))).compare(np.arange(420) % 21)


def test_covariates_without_names_are_called_x1_and_so_on(rng):
    values = rng.normal(size=(12, 30, 4))
    covariates = rng.normal(size=(12, 30, 2))
    for exog in (covariates, list(covariates)):
        assert list(SeriesGGM(values, exog=exog).fit().exog_names) == ["x1", "x2"]
