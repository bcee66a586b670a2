"""Every value reaches its own observation, and every name its own node, or the user is told."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import long_table, refused, values_of, warned
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mggmfdr import MatrixGGM

ITEMS = ["sad", "tired", "tense"]
_RNG = np.random.default_rng(0)
SHEET = pd.DataFrame(
    {
        "id": range(40),
        "arm": _RNG.permutation(["ctl", "trt"] * 20),
        "age": _RNG.normal(40, 9, 40).round(),
        "family": _RNG.permutation(np.arange(40) // 2),
    }
)
SORTED = SHEET.join(pd.DataFrame(_RNG.standard_normal((40, 3)), columns=ITEMS))
SORTED["tired"] += SORTED.sad * (SORTED.arm == "trt")
MIXED = SORTED.sample(frac=1, random_state=0).reset_index(drop=True)
KEYS = {"obs": "id", "value": ITEMS}


def statistics(model, by="arm"):
    found = model.compare(by).cols.tvalues
    return found.loc[ITEMS, ITEMS].to_numpy()


@pytest.fixture(scope="module")
def expected():
    return statistics(MatrixGGM.from_long(SORTED, **KEYS, groups="family", exog="age"))


@pytest.mark.parametrize(
    "take",
    [
        lambda name: MIXED[name].to_numpy(),
        lambda name: MIXED[name].tolist(),
        lambda name: pl.from_pandas(MIXED)[name],
        lambda name: pa.table(MIXED)[name],
        lambda name: MIXED[name].rename("other"),
        lambda name: MIXED[name][::-1],
        lambda name: SHEET[name].to_numpy(),
    ],
)
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.from_pandas])
def test_a_tables_own_column_follows_its_lines(expected, take, frame):
    model = MatrixGGM.from_long(frame(MIXED), **KEYS, groups=take("family"), exog=take("age"))
    assert_allclose(statistics(model, take("arm")), expected)


def test_a_series_computed_from_a_column_follows_the_lines(expected):
    model = MatrixGGM.from_long(MIXED, **KEYS, groups=MIXED.family + 1, exog=MIXED.age / 10)
    assert_allclose(statistics(model, MIXED.arm == "trt"), expected)


@pytest.mark.parametrize("layout", ["lines", "header", "file"])
def test_a_vector_that_fits_two_orders_is_refused(layout, tmp_path):
    bare = MIXED[["id", *ITEMS]]
    bare.to_csv(tmp_path / "a.csv", index=False)
    build = {
        "lines": lambda **x: MatrixGGM.from_long(bare, **KEYS, **x),
        "header": lambda **x: MatrixGGM.from_long(bare.set_index("id").T, wide="obs", **x),
        "file": lambda **x: MatrixGGM.from_file(tmp_path / "a.csv", **KEYS, **x),
    }[layout]
    expected = statistics(MatrixGGM.from_long(SORTED, **KEYS))
    for call in (
        lambda: build().compare(SHEET.arm.to_numpy()),
        lambda: build(exog=SHEET.age.to_numpy()),
        lambda: build().compare(MIXED.arm.rename(None)),
    ):
        with refused("unclear-order", "pass a Series"):
            call()
    assert_allclose(statistics(build(), MIXED.set_index("id").arm), expected)
    assert build(groups=np.arange(40)).fit(method="auto").n_groups == 40  # the same in any order


@given(st.permutations(range(120)), st.permutations(range(6)), st.permutations(range(40)))
def test_no_shuffle_of_lines_columns_or_a_labelled_sheet_matters(expected, lines, columns, rows):
    long = SORTED.melt(list(SHEET), ITEMS, "item").iloc[lines, columns]
    sheet = SHEET.set_index("id").iloc[rows]
    keys = {"obs": "id", "col": "item", "value": "value"}
    named = MatrixGGM.from_long(long, **keys, groups="family", exog="age")
    wide = SORTED.set_index("id")[ITEMS].iloc[rows[::-1], np.argsort(columns[:3])]
    aligned = MatrixGGM.from_long(wide, wide="col", groups=sheet.family, exog=sheet[["age"]])
    assert_allclose(statistics(named), expected, atol=1e-9)
    assert_allclose(statistics(aligned, sheet.arm), expected, atol=1e-9)


def test_names_follow_the_header(rng):
    table = pd.DataFrame(rng.standard_normal((30, 4)), columns=["PHQ1", "PHQ2", "GAD1", "GAD2"])
    nice = ["Sad", "Tired", "Nervous", "Worry"]
    assert list(MatrixGGM.from_long(table, wide="col").col_names) == list(table)
    for header in (list(table), [2003, 2001, 2002, 2000]):
        model = MatrixGGM.from_long(table.set_axis(header, axis=1), wide="col", col_names=nice)
        found = pd.DataFrame(values_of(model)[:, 0], columns=model.col_names)
        assert_array_equal(found[nice], table)


def test_names_for_a_long_tables_keys_are_matched_by_label_or_refused(data):
    table = long_table(data[:, :2, :3], cols=["c", "a", "b"])
    keys, names = {"obs": "obs", "row": "row", "col": "col", "value": "value"}, ["C", "A", "B"]
    with refused("unclear-order", "pass a dict"):
        MatrixGGM.from_long(table, **keys, col_names=names)
    for keyed in (dict(zip("cab", names, strict=True)), pd.Series(names, list("cab"))):
        assert list(MatrixGGM.from_long(table, **keys, col_names=keyed).col_names) == list("ABC")


@pytest.mark.parametrize("option", ["groups", "exog", "by"])
def test_a_label_spelled_twice_is_named(data, option):
    sites = np.array(["North", "South", "East", "West", "Centre"] * 6, dtype=object)
    sites[[5, 10]] = "NORTH", "North."

    def notes():
        if option == "by":
            return MatrixGGM(data).compare(sites, ["South", "East"]).notes
        return MatrixGGM(data, **{option: sites}).fit(method="auto").notes

    with warned("misspelt", "'North' and 'NORTH' and 'North.'"):
        assert any("'NORTH'" in note for note in notes())
    assert MatrixGGM(data, exog=["HER2+", "HER2-", "<5", ">5", "A"] * 6).nobs == 30


@pytest.mark.parametrize("codes", [99, {"age": 99}, {"age": "99", "sad": -1}])
@pytest.mark.parametrize("named", [True, False])
def test_a_missing_covariate_is_dropped_with_its_observation(codes, named):
    table = SORTED.assign(age=SORTED.age.mask(SORTED.id == 3, 99))
    options = {"exog": "age" if named else table.age, "na_values": codes}
    with refused("missing-trait", "'age' is missing for 1 observation: 3"):
        MatrixGGM.from_long(table, **KEYS, **options, missing="raise")
    with warned("left-out", "covariate 'age': 1 observation (3)"):
        model = MatrixGGM.from_long(table, **KEYS, **options, missing="drop")
    assert model.n_dropped == 1
    without = MatrixGGM.from_long(SORTED.drop(index=3), **KEYS, exog="age")
    assert_allclose(values_of(model), values_of(without))


def test_declared_codes_are_missing_in_by_and_in_groups():
    table = SORTED.assign(arm=np.where(SORTED.id < 3, -99, SORTED.id % 2))
    model = MatrixGGM.from_long(table, **KEYS, na_values=-99, missing="raise")
    with refused("missing-trait", "by has no label for 3 observations: 0, 1, 2"):
        model.compare("arm")
    comparison = MatrixGGM.from_long(table, **KEYS, na_values=-99, missing="drop").compare("arm")
    assert (comparison.levels, [x.nobs for x in comparison.results.values()]) == ((0, 1), [18, 19])
    assert "no label in by: 3 observations" in comparison.notes[0]
    with refused("missing-trait", "groups has no label for 3"):
        MatrixGGM.from_long(table, **KEYS, na_values=-99, groups="arm")


def test_a_dataarray_keeps_the_labels_of_plain_coordinates(data, names):
    trials, ages = [f"t{k}" for k in range(60, 0, -2)], np.cos(np.arange(30))
    coords = {"depth": ("i", np.arange(12) / 2), "channel": ("i", names["row_names"])}
    coords |= {"age": ("k", ages), "trial": ("k", trials)}
    array = xr.DataArray(data, coords, ("k", "i", "j"))
    model = MatrixGGM(array, diff=1, exog=pd.Series(ages))
    assert (list(model.row_names), list(model.obs_names)) == (names["row_names"], trials[1:])
    assert_allclose(values_of(model), values_of(MatrixGGM(data, diff=1, exog=ages)))


def test_mne_chooses_the_data_channels_and_an_unnamed_event_keeps_its_code(rng):
    import mne

    kinds = ["eeg"] * 3 + ["gsr", "temperature", "bio", "eyegaze", "pupil", "gof", "dipole"]
    info, values = mne.create_info(10, 100, kinds), rng.standard_normal((24, 10, 6))
    events = np.c_[np.arange(24) * 10, np.zeros(24, int), np.arange(24) % 2 + 1]
    epochs = mne.EpochsArray(values, info, events, 0, {"go": 1, "stop": 2}, verbose=False)
    del epochs.event_id["stop"]
    with warned("left-out", "'3', '4', '5', '6', '7', '8', '9' are marked bad or"):
        model = MatrixGGM(epochs)
    assert_array_equal(values_of(model), values[:, :3])
    assert model.compare("condition").levels == ("2", "go")
    with pytest.raises(TypeError, match=r"list of MNE's EpochsArray.*concatenate_epochs"):
        MatrixGGM([epochs, epochs.copy()])


def test_anndata_is_told_the_line_that_converts_it(rng):
    anndata = pytest.importorskip("anndata")
    adata = anndata.AnnData(rng.standard_normal((40, 3)))
    line = 'MatrixGGM.from_long(adata.to_df(), wide="col")'
    for call in (MatrixGGM, lambda x: MatrixGGM.from_long(x, wide="col")):
        with pytest.raises(TypeError, match="AnnData") as refusal:
            call(adata)
        assert line in str(refusal.value)
    assert_array_equal(values_of(eval(line))[:, 0], adata.X)
