"""Every column, file and line is either used, or named as left out."""

import bz2
import gzip
import lzma
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import refused, values_of, warned, write_sav
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pyarrow import parquet
from scipy.io import savemat

from mggmfdr import MatrixGGM
from mggmfdr._cli import main

ITEMS = ["a", "b", "c"]
VALUES = np.random.default_rng(0).standard_normal((40, 3)).round(4)
TABLE = pd.DataFrame(VALUES, columns=ITEMS).assign(id=range(40))
KEYS = {"obs": "id", "value": ITEMS}


def summary(model):
    return " ".join(str(model.fit(method="auto").summary()).split())


def cells(*items):
    array = np.empty((1, len(items)), dtype=object)
    for k, item in enumerate(items):
        array[0, k] = item
    return array


@pytest.mark.parametrize(
    "names",
    [
        [f"7Networks_LH_{x}_{k}" for x, last in (("Vis", 9), ("SomMot", 6)) for k in range(last)],
        ["AFFX-Actin_at", "267612_at", "267520_at", "267517_at", "267516_at"],
        ["1000_at", "1001_at", "1002_f_at", "1003_at", "1004_at"],
        ["X", "Y", "Z"],
    ],
)
def test_every_parcel_and_probe_is_used(rng, names):
    table = pd.DataFrame(rng.standard_normal((30, len(names))), columns=names)
    model = MatrixGGM.from_long(table, wide="col")
    assert list(model.col_names) == names
    assert_array_equal(values_of(model)[:, 0], table)


@pytest.mark.parametrize("odd", [VALUES[:, 0] + 1, VALUES[:, 0] > 0, ["<LOD"] * 30 + [1.5] * 10])
def test_a_column_with_numbers_is_not_left_out_in_silence(odd):
    table = pd.DataFrame(VALUES, columns=["7157", "672", "675"]).assign(id=TABLE.id, control=odd)
    with warned("passed-over", "'control'"):
        fit = MatrixGGM.from_long(table, obs="id", wide="col").fit()
    assert fit.notes[0].code == "passed-over"


def test_the_summary_says_what_was_read_and_what_was_not(tmp_path):
    text = TABLE.assign(a=TABLE.a.mask(TABLE.id == 7), note="x").to_csv(index=False)
    (tmp_path / "mood.csv").write_text(
        f"My study\n\n{text}{text.splitlines()[0]}\n,,,,Source: us\n"
    )
    printed = summary(MatrixGGM.from_file(tmp_path / "mood.csv", **KEYS, missing="drop"))
    assert "From mood.csv (40 lines): 40 observations (id) of 1 row x 3 columns." in printed
    assert (
        "Not analysed: 1 other column ('note'); 1 line (1) above the header; 1 line (44) repeating "
        "the header; 1 line (45) below the table. Dropped: 1 incomplete observation (7)."
    ) in printed


def test_decimals_are_numbers(tmp_path):
    exact = TABLE[ITEMS].assign(a=[Decimal(str(x)) for x in TABLE.a])
    (tmp_path / "folder").mkdir()
    parquet.write_table(table := pa.table(exact.to_dict("list")), tmp_path / "a.parquet")
    for k in range(4):
        parquet.write_table(table[10 * k : 10 * k + 10], tmp_path / "folder" / f"{k}.parquet")
    for model in (
        MatrixGGM.from_long(pl.from_arrow(table), wide="col"),
        MatrixGGM.from_file(tmp_path / "a.parquet", wide="col"),
        MatrixGGM.from_file(tmp_path / "folder"),
    ):
        assert_array_equal(values_of(model).reshape(40, 3), VALUES)


def write_labelled(table, path, labels):
    if path.suffix == ".dta":
        table.to_stata(path, write_index=False, value_labels=labels)
    else:
        write_sav(table, str(path), variable_value_labels=labels)
    return path


@pytest.mark.parametrize("name", ["a.dta", "a.sav"])
class TestValueLabels:
    def test_a_declared_code_is_missing_before_it_gets_its_label(self, tmp_path, name):
        table = TABLE.assign(site=np.where(TABLE.id == 5, -9, TABLE.id % 2))
        path = write_labelled(table, tmp_path / name, {"site": {-9: "Refused", 0: "N", 1: "S"}})
        with refused("missing-trait", "'site' is missing for 1 observation: 5"):
            MatrixGGM.from_file(path, **KEYS, exog="site", na_values=-9, missing="raise")
        for codes in (-9, {"site": -9}, "Refused"):
            model = MatrixGGM.from_file(path, **KEYS, na_values=codes, missing="drop")
            assert model.compare("site").levels == ("N", "S")

    def test_a_covariate_with_some_labels_gets_a_warning(self, tmp_path, name):
        table = TABLE.assign(age=TABLE.id + 20)
        path = write_labelled(table, tmp_path / name, {"age": {59: "59 or older"}})
        with warned("partly-labelled", "'age'"):
            MatrixGGM.from_file(path, **KEYS, exog="age")
        write_labelled(table, path, {"age": {59: "Refused"}})
        with refused("missing-code", "na_values=['Refused']"):
            MatrixGGM.from_file(path, **KEYS, exog="age")

    def test_no_difference_spans_an_absent_wave(self, tmp_path, name):
        table = TABLE[1:21].drop(index=10)
        words = {k: f"Wave {chr(90 - k)}" for k in range(1, 21)}
        with warned("time-gaps", "1 gap"):
            model = MatrixGGM.from_file(
                write_labelled(table, tmp_path / name, {"id": words}), **KEYS, diff=1
            )
        assert (model.nobs, model.obs_names[0]) == (17, "Wave X")
        assert_allclose(values_of(model)[:, 0], np.delete(np.diff(VALUES[1:21], axis=0), [8, 9], 0))

    def test_codes_that_share_a_label_stay_apart(self, tmp_path, name):
        table, words = TABLE.assign(site=TABLE.id % 4), {0: "N", 1: "S", 2: "Other", 3: "Other"}
        path = write_labelled(table, tmp_path / name, {"site": words})
        assert_allclose(
            values_of(MatrixGGM.from_file(path, **KEYS, exog="site")),
            values_of(MatrixGGM.from_long(table, **KEYS, exog="C(site)")),
            atol=1e-12,
        )


@pytest.mark.parametrize("shape", [(32, 50, 30), (8, 20, 30)])
def test_eeglabs_own_fields_say_which_axis_has_the_trials(tmp_path, rng, shape):
    values = rng.standard_normal(shape)
    fields = {
        "data": values,
        **dict(zip(("nbchan", "pnts", "trials"), map(float, shape), strict=True)),
    }
    for contents in ({"EEG": fields}, fields):
        savemat(tmp_path / "a.set", contents, appendmat=False)
        assert_array_equal(
            values_of(MatrixGGM.from_file(tmp_path / "a.set")), values.transpose(2, 0, 1)
        )


def test_fieldtrips_trials_are_the_observations(tmp_path, rng):
    trials = [rng.standard_normal((3, 10 + k % 2)) for k in range(8)]
    savemat(tmp_path / "a.mat", {"data": {"trial": cells(*trials), "fsample": 100.0}})
    with pytest.raises(ValueError, match=r'unequal length.*missing="em"'):
        MatrixGGM.from_file(tmp_path / "a.mat", variable="data.trial")
    model = MatrixGGM.from_file(tmp_path / "a.mat", variable="data.trial", missing="em")
    assert_array_equal(values_of(model)[1::2], trials[1::2])
    savemat(
        tmp_path / "a.mat", {"trial": cells(*trials[::2]), "cfg": cells({"a": 1}, {"b": [1, 2]})}
    )
    assert_array_equal(values_of(MatrixGGM.from_file(tmp_path / "a.mat")), trials[::2])


def test_matlabs_format_7_3_may_hold_structs_in_cells_and_empty_arrays(tmp_path, data):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["x"], file["#refs#/a/field"] = data.T, np.ones((1, 1))
        file["history"] = np.array([[file["#refs#/a"].ref]], h5py.ref_dtype)
        file["rows"] = np.zeros(2, np.uint64)
        file["rows"].attrs["MATLAB_empty"] = 1
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_array_equal(values_of(MatrixGGM.from_file(path)), data)


@pytest.mark.parametrize(("packer", "suffix"), [(bz2, "bz2"), (lzma, "xz"), (gzip, "gz")])
def test_every_stream_of_a_compressed_file_is_read_or_it_is_refused(tmp_path, rng, packer, suffix):
    table = pd.DataFrame(rng.normal(size=(8000, 3)), columns=ITEMS).assign(id=range(8000))
    texts = table[:20].to_csv(index=False), table[20:].to_csv(index=False, header=False)
    first, second = (packer.compress(text.encode()) for text in texts)
    (path := tmp_path / f"a.csv.{suffix}").write_bytes(first + second)
    assert_array_equal(values_of(MatrixGGM.from_file(path, **KEYS))[:, 0], table[ITEMS])
    for damaged in (b"?" + second[1:], second[:40] + b"???" + second[43:], second[:-9]):
        path.write_bytes(first + damaged)
        with refused("damaged-file"):
            MatrixGGM.from_file(path, **KEYS)


@pytest.mark.parametrize(
    ("kind", "levels"),
    [(pl.Categorical, ("ctl", "trt")), (pl.Enum(["trt", "ctl"]), ("trt", "ctl"))],
)
@pytest.mark.parametrize("arms", [["trt", "ctl"], ["ctl", "trt"]])
def test_polars_categories_have_one_order_in_memory_and_in_parquet(tmp_path, kind, levels, arms):
    table = pl.from_pandas(TABLE).with_columns(arm=pl.Series(arms * 20, dtype=kind))
    table.write_parquet(tmp_path / "a.parquet")
    for model in (
        MatrixGGM.from_long(table, **KEYS),
        MatrixGGM.from_file(tmp_path / "a.parquet", **KEYS),
    ):
        assert model.compare("arm").levels == levels


def test_parquet_may_keep_its_key_as_a_range_or_in_folders(tmp_path):
    TABLE[ITEMS].rename_axis("id").to_parquet(tmp_path / "a.parquet")
    parts = TABLE.assign(site=["007", "12"] * 20, wave=TABLE.id % 3)
    parts.to_parquet(tmp_path / "parts", partition_cols=["site", "wave"])
    for name in ("a.parquet", "parts"):
        assert_array_equal(values_of(MatrixGGM.from_file(tmp_path / name, **KEYS))[:, 0], VALUES)
    model = MatrixGGM.from_file(tmp_path / "parts", **KEYS, exog="wave")
    assert model.compare("site").levels == ("007", "12")
    assert_allclose(values_of(model), values_of(MatrixGGM.from_long(parts, **KEYS, exog="wave")))


@pytest.mark.parametrize(
    ("name", "stray"),
    [
        ("participants.tsv", pd.DataFrame({"participant_id": ["s0", "s1"], "age": [9, 11]})),
        ("participants.tsv", pd.DataFrame({"participant_id": ["s0", "s1"], "sex": ["F", "M"]})),
        ("s0_relmat.tsv", pd.DataFrame(np.corrcoef(VALUES.T), ITEMS, ITEMS).reset_index()),
        ("s0_relmat.tsv", pd.DataFrame(np.corrcoef(VALUES.T), columns=ITEMS)),
        ("s0_motion.tsv", pd.DataFrame(VALUES[:5], columns=["trans_x", "trans_y", "trans_z"])),
    ],
)
def test_a_stray_file_is_named_and_a_pattern_leaves_it_out(tmp_path, name, stray):
    for k in range(8):
        TABLE[ITEMS][5 * k :][:5].to_csv(tmp_path / f"s{k}_timeseries.tsv", sep="\t", index=False)
    stray.to_csv(tmp_path / name, sep="\t", index=False)
    for missing in ("raise", "em"):
        with pytest.raises(ValueError, match=rf"{name}.*give a pattern"):
            MatrixGGM.from_file(tmp_path, missing=missing)
    model = MatrixGGM.from_file(tmp_path / "*_timeseries.tsv")
    assert_array_equal(values_of(model), VALUES.reshape(8, 5, 3))
    assert "*_timeseries.tsv (8 files, 40 lines)" in summary(model)


def test_a_file_that_a_folder_passes_over_is_named(tmp_path):
    for k in range(8):
        (tmp_path / f"s{k}").mkdir()
        TABLE[ITEMS][5 * k :][:5].to_csv(tmp_path / f"s{k}" / "scan.csv", index=False)
    assert MatrixGGM.from_file(tmp_path / "*" / "scan.csv").obs_names[1] == "s1/scan"
    (tmp_path / "s3" / "scan.csv").rename(tmp_path / "s3" / "scan.xls")
    with warned("left-out", "'scan.xls'"):
        assert "1 other file ('scan.xls')" in summary(MatrixGGM.from_file(tmp_path / "*" / "*"))


def test_qualtrics_further_header_lines_are_named_and_can_be_skipped(tmp_path, capsys):
    words = pd.DataFrame(
        [["Sad?", "Tired?", "Tense?", "ID"], ['{"ImportId":"Q"}'] * 4], None, list(TABLE)
    )
    export = pd.concat([words, TABLE], ignore_index=True)
    export.to_csv(path := tmp_path / "a.csv", index=False)
    export.to_excel(tmp_path / "a.xlsx", index=False)
    for file in (path, tmp_path / "a.xlsx"):
        with pytest.raises(ValueError, match=r"2 lines \(2, 3\).*'Sad\?'.*skip_lines=\[2, 3\]"):
            MatrixGGM.from_file(file, **KEYS)
        model = MatrixGGM.from_file(file, **KEYS, skip_lines=[2, 3])
        assert_array_equal(values_of(model)[:, 0], VALUES)
    with refused("header-lines", "2 lines (0, 1)"):
        MatrixGGM.from_long(pd.read_csv(path), **KEYS)
    command = ["fit", str(path), "--obs", "id", "--value", *ITEMS]
    assert main(command) == 2
    assert "--skip-lines 2 3" in capsys.readouterr().err
    assert main([*command, "--skip-lines", "2", "3"]) == 0


def test_a_file_of_one_matrix_is_read_once_it_is_said_which_way(tmp_path, capsys):
    np.savez(path := tmp_path / "a.npz", x=VALUES, cols=ITEMS)
    assert main(["fit", str(path)]) == 2
    assert "--wide col" in capsys.readouterr().err
    model = MatrixGGM.from_file(path, wide="col")
    assert_array_equal(values_of(model)[:, 0], VALUES)
    assert list(model.col_names) == ITEMS


@pytest.mark.parametrize("odd", [[[1, 2]] * 40, [{"a": 1}] * 40])
@pytest.mark.parametrize("role", ["obs", "col", "groups", "exog"])
def test_no_librarys_exception_escapes_from_a_table_or_a_file(tmp_path, odd, role):
    table = TABLE.assign(odd=odd)
    table.to_parquet(tmp_path / "a.parquet")
    for read, source in (
        (MatrixGGM.from_long, table),
        (MatrixGGM.from_file, tmp_path / "a.parquet"),
    ):
        with pytest.raises((ValueError, TypeError)) as refusal:
            read(source, **{"obs": "id", "value": "a", role: "odd"})
        assert refusal.value.code


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "polars.parquet": lambda table, path: pl.from_pandas(table).write_parquet(path),
    "dta": lambda table, path: table.to_stata(path, write_index=False),
    "sav": lambda table, path: write_sav(table, str(path)),
}


@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), wide=st.booleans())
def test_one_diary_gives_one_comparison_through_every_container_and_format(
    tmp_path_factory, seed, wide
):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("diary")
    person = TABLE.id // 2
    diary = TABLE.assign(id=TABLE.id % 2, person=[f"p{k}" for k in person], age=person % 7 + 20.5)
    diary = diary.assign(arm=np.where(person % 2, "ctl", "trt"), a=TABLE.a.mask(TABLE.id == 9, -9))
    array = MatrixGGM(
        np.delete(VALUES, 9, 0)[:, None], groups=np.delete(person, 9), exog=np.delete(diary.age, 9)
    )
    expected = array.compare(np.delete(diary.arm, 9)).cols.tvalues
    diary = diary.iloc[rng.permutation(40), rng.permutation(7)]
    options = {"obs": ["person", "id"], "groups": "person", "exog": "age"}
    options |= {
        "na_values": -9,
        "missing": "drop",
        **({"wide": "col", "exclude": "arm"} if wide else {"value": ITEMS}),
    }
    models = [
        MatrixGGM.from_long(x(diary), **options) for x in (pd.DataFrame, pl.from_pandas, pa.table)
    ]
    for suffix, write in WRITERS.items():
        write(diary, folder / f"a.{suffix}")
        models.append(MatrixGGM.from_file(folder / f"a.{suffix}", **options))
    for model in models:
        assert_allclose(model.compare("arm").cols.tvalues.loc[ITEMS, ITEMS], expected, atol=1e-9)
