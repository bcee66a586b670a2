import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same_statistics, long_table, refused, warned

from mggmfdr import MatrixGGM, baselines

SUBJECTS = np.array([f"s{k % 10}" for k in range(30)])
KEYS = {"obs": "obs", "row": "row", "col": "col", "value": "value"}


@pytest.fixture(scope="module")
def expected(data):
    return MatrixGGM(data, groups=SUBJECTS).fit(method="auto")


@pytest.fixture
def table(data):
    return long_table(data).assign(subject=np.repeat(SUBJECTS, 108)).sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    "groups",
    [
        list(SUBJECTS),
        9 - np.arange(30) % 10,
        pd.Categorical(SUBJECTS),
        [(k % 2, k % 5) for k in range(30)],
        pd.Series(SUBJECTS).sample(frac=1, random_state=0),
        pd.Series([*SUBJECTS, "spare"]),
        dict(reversed(list(enumerate(SUBJECTS)))),
        pd.DataFrame({"a": np.arange(30) % 2, "b": np.arange(30) % 5})[::-1],
        xr.DataArray(np.roll(SUBJECTS, 3)[::-1], {"k": np.roll(np.arange(30), 3)[::-1]}),
    ],
)
def test_every_spelling_of_the_groups_gives_one_fit(data, expected, groups):
    fit = MatrixGGM(data, groups=groups).fit(method="auto")
    assert fit.n_groups == 10
    assert_same_statistics(fit, expected)


def test_groups_can_be_named(data, table, expected, tmp_path):
    table.to_csv(tmp_path / "long.csv")
    np.savez(tmp_path / "x.npz", data=data, subject=SUBJECTS)
    array = xr.DataArray(data, {"subject": ("k", SUBJECTS)}, ("k", "i", "j"))
    for model in (
        MatrixGGM.from_long(table, **KEYS, groups="subject"),
        MatrixGGM.from_long(table, **KEYS, groups=table.subject),
        MatrixGGM.from_long(table, **KEYS, groups=SUBJECTS),
        MatrixGGM.from_long(table, **KEYS | {"obs": ["subject", "obs"]}, groups=["subject"]),
        MatrixGGM.from_file(tmp_path / "long.csv", **KEYS, groups="subject"),
        MatrixGGM.from_file(tmp_path / "x.npz", groups="subject"),
        MatrixGGM(array.transpose("i", "j", "k"), obs_axis=2, groups="subject"),
    ):
        assert_same_statistics(model.fit(method="auto"), expected, 1e-5)


def test_groups_follow_dropping_and_differencing(data):
    values, groups = data.copy(), np.repeat(np.arange(10.0), 3)
    values[7, 0, 0] = groups[7] = np.nan
    fit = MatrixGGM(values, groups=groups, missing="drop", diff=1).fit(method="auto")
    later = np.setdiff1d(np.arange(1, 30), [7, 8])
    by_hand = MatrixGGM(data[later] - data[later - 1], groups=groups[later]).fit(method="auto")
    assert_same_statistics(fit, by_hand)
    assert "Of the 27 differences, 9 subtract an observation of another group" in fit.notes[0]


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (SUBJECTS[1:], "29 values for 30 observations"),
        ([], "0 values for 30"),
        ([*SUBJECTS[:4], None, *SUBJECTS[5:]], "no label for 1 observation: 4"),
        (np.ma.masked_equal(np.arange(30), 6), "1 observation: 6"),
        (pd.Series(SUBJECTS, range(1, 31)), "lacks the observations 0"),
        (pd.Series(SUBJECTS, [0, *range(29)]), "repeats 0"),
        ("subject", "names 'subject', but these observations are described by no name"),
        (np.zeros((30, 2)), "flat sequence"),
        ([[k] for k in range(30)], "not lists"),
    ],
)
def test_bad_groups_are_refused_by_name(data, groups, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MatrixGGM(data, groups=groups)


def test_a_column_that_varies_within_an_observation_is_refused(table):
    table.loc[120, "subject"] = "typo"
    with refused("bad-trait", "'subject' must have one value", "observation 1 ", "'typo'"):
        MatrixGGM.from_long(table, **KEYS, groups="subject")


@pytest.mark.parametrize(
    "fit",
    [
        lambda model: model.fit(method="lasso"),
        lambda model: model.fit(method="mle", cov_type="robust"),
        lambda model: model.fit(method="auto", cov_type="nonrobust"),
        baselines.liu_test,
    ],
)
def test_a_fit_that_cannot_use_groups_says_so(data, fit):
    with warned("groups-ignored"):
        results = fit(MatrixGGM(data, groups=SUBJECTS))
    assert "does not use groups" in results.notes[0]
