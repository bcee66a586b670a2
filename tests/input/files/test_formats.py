"""One panel, in every format and layout."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import refused, values_of, warned, write_sav
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import mggmfdr
from mggmfdr import MatrixGGM
from mggmfdr._cli import main
from mggmfdr._input.files import read as reader
from mggmfdr._support import memory

CASES = Path(__file__).parent / "cases"
YEARS, FIRMS, ITEMS = (
    list(range(1990, 2002)),
    ["Alpha", "Beta, Inc.", "Gamma"],
    ["cost", "jobs", "sales", "wages"],
)
VALUES = np.random.default_rng(0).normal(50, 10, (12, 3, 4)).round(3)
LONG = pd.DataFrame(
    {"value": VALUES.ravel()},
    pd.MultiIndex.from_product([YEARS, FIRMS, ITEMS], names=["year", "firm", "item"]),
).reset_index()
PANEL = LONG.pivot(index=["year", "firm"], columns="item", values="value").reset_index()
ACROSS = LONG.pivot(index=["firm", "item"], columns="year", values="value").reset_index()
PANEL_KEYS = {"obs": "year", "row": "firm", "value": ITEMS}
ACROSS_KEYS = {"wide": "obs", "row": "firm", "col": "item"}
LAYOUTS = {
    "long": (LONG, {"obs": "year", "row": "firm", "col": "item", "value": "value"}),
    "panel": (PANEL, PANEL_KEYS),
    "variables across": (PANEL, {"obs": "year", "row": "firm", "wide": "col"}),
    "years across": (
        ACROSS.rename(columns=lambda x: x if x in ("firm", "item") else f"y{x}"),
        ACROSS_KEYS,
    ),
    "two axes across": (
        LONG.assign(name=LONG.item + "_" + LONG.year.astype(str))
        .pivot(index="firm", columns="name", values="value")
        .reset_index(),
        {"row": "firm", "wide": "{col}_{obs}"},
    ),
}


def packed(packer):
    return lambda table, path: path.write_bytes(packer.compress(table.to_csv(index=False).encode()))


WRITERS = {
    "csv": lambda table, path: table.to_csv(path),
    "txt": lambda table, path: table.to_csv(path, sep=";", decimal=",", index=False),
    "xlsx": lambda table, path: table.to_excel(path, index=False, engine="openpyxl"),
    "csv.gz": packed(gzip),
    "csv.bz2": packed(bz2),
    "xz": packed(lzma),
    "parquet": lambda table, path: table.to_parquet(path),
    "dta": lambda table, path: table.to_stata(path, write_index=False),
    "118.dta": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "sav": lambda table, path: write_sav(table, str(path)),
}


def assert_is_the_panel(model, labelled=True):
    assert_array_equal(values_of(model), VALUES)
    if labelled:
        assert [list(x) for x in (model.obs_names, model.row_names, model.col_names)] == [
            YEARS,
            FIRMS,
            ITEMS,
        ]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("writer", WRITERS)
def test_every_format_and_layout_gives_the_panel(tmp_path, writer, layout):
    table, keys = LAYOUTS[layout]
    WRITERS[writer](table.rename_axis(columns=None), path := tmp_path / f"a.{writer}")
    assert_is_the_panel(MatrixGGM.from_file(path, **keys))
    if path.suffix not in (".gz", ".bz2", ".xz"):
        (compressed := tmp_path / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
        assert_is_the_panel(MatrixGGM.from_file(compressed, **keys))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "kind", [pd.DataFrame, pl.from_pandas, lambda x: pl.from_pandas(x).lazy(), pa.table]
)
def test_every_frame_gives_the_panel(kind, layout):
    table, keys = LAYOUTS[layout]
    before = table.copy()
    assert_is_the_panel(MatrixGGM.from_long(kind(table), **keys))
    assert table.equals(before)


def test_a_header_of_two_levels_and_unnamed_keys(tmp_path):
    table = LONG.pivot(index="firm", columns=["item", "year"], values="value")
    for frame, row in ((table, None), (table, "firm"), (table.reset_index(), "firm")):
        assert_is_the_panel(MatrixGGM.from_long(frame, row=row, wide=["col", "obs"]))
    flat = table.set_axis([f"{item}.{year}" for item, year in table], axis=1).rename_axis(None)
    assert_is_the_panel(MatrixGGM.from_long(flat, wide="{col}.{obs}"))
    for text in (flat.to_csv(), flat.to_csv(sep="\t").removeprefix("\t")):
        (tmp_path / "a.txt").write_text(text)
        assert_is_the_panel(MatrixGGM.from_file(tmp_path / "a.txt", wide="{col}.{obs}"))
    assert_is_the_panel(MatrixGGM.from_long(flat.reset_index().iloc[:, ::-1], wide="{col}.{obs}"))
    awkward = flat.rename(columns=lambda name: name.replace("cost.", "cost.net."))
    assert MatrixGGM.from_long(awkward, wide="{col}.{obs}").col_names[0] == "cost.net"
    vectors = MatrixGGM.from_long(pd.DataFrame(VALUES[:, 0], columns=ITEMS), wide="col")
    assert_array_equal(values_of(vectors), VALUES[:, :1])


@pytest.mark.parametrize("spelling", ["{}", "X{}", "{0} [YR{0}]", "X{0}..YR{0}.", "{}.0"])
def test_years_are_found_beside_descriptive_columns(tmp_path, spelling):
    table = ACROSS.rename(columns=lambda x: spelling.format(x) if x in YEARS else x)
    table.insert(1, "code", table.firm.str[:3])
    table.insert(2, "staff", table.firm.str.len() * 100)
    table.assign(Total=1.5, Notes="").to_csv(tmp_path / "a.csv")
    assert_is_the_panel(MatrixGGM.from_file(tmp_path / "a.csv", **ACROSS_KEYS))


@given(st.permutations(range(14)), st.permutations(range(12)))
def test_the_order_of_a_wide_table_does_not_matter(columns, lines):
    assert_is_the_panel(MatrixGGM.from_long(ACROSS.iloc[lines, columns], **ACROSS_KEYS))


def test_a_wide_table_is_never_misread_in_silence(tmp_path):
    def read(table, **options):
        table.to_csv(tmp_path / "a.csv", index=False)
        return MatrixGGM.from_file(tmp_path / "a.csv", **ACROSS_KEYS, **options)

    with warned("passed-over", "'2001 (est.)'"):
        read(ACROSS.rename(columns={2001: "2001 (est.)"})).fit()
    with warned("totals", "'Total' was read as data"):
        read(ACROSS.replace("Gamma", "Total"))
    subjects = ACROSS.rename(columns=lambda x: f"s{x - 1989}" if x in YEARS else x).assign(
        length=range(12)
    )
    with warned("passed-over", "'length'"):
        read(subjects).fit()
    assert_is_the_panel(read(subjects, exclude="length"), labelled=False)
    for table, message in [
        (ACROSS.rename(columns={2001: 2000}), "more than one column named '2000'"),
        (ACROSS.rename(columns={1995: ""}), "Column 8 has numbers but no name"),
        (ACROSS.assign(**{"2002": "n/d"}), "'2002' must hold real numbers.*'n/d'"),
        (pd.concat([ACROSS, ACROSS[:1]]), "12 repeated cells"),
    ]:
        with pytest.raises(mggmfdr.MGGMError, match=message):
            read(table)
    with pytest.raises(ValueError, match="name that axis with the option wide"):
        MatrixGGM.from_file(CASES / "years-across.csv", row="Country", col="Indicator")
    model = MatrixGGM.from_file(
        CASES / "years-across.csv", wide="obs", row="Country", col="Indicator"
    )
    assert (model.shape, values_of(model)[1, 1, 0], model.obs_names[1]) == ((14, 3, 2), 28.5, 2002)


def test_a_wide_table_keeps_its_groups_and_sets(tmp_path, capsys):
    table = PANEL.assign(arm=PANEL.year % 2, age=np.cos(PANEL.year))
    table = pd.concat([table, table.assign(year=table.year + 12, **np.sin(table[ITEMS]))])
    keys = {"obs": "year", "row": "firm", "exog": "age"}
    expected = MatrixGGM.from_long(table, **keys, value=ITEMS).compare("arm")
    model = MatrixGGM.from_long(table, **keys, wide="col", exclude="arm")
    for by in ("arm", table.arm):
        assert_allclose(model.compare(by).cols.tvalues, expected.cols.tvalues)
    table.to_csv(tmp_path / "a.csv")
    with refused("unknown-name", "'arm'"):
        MatrixGGM.from_file(tmp_path / "a.csv", **keys, wide="col").compare("arm")
    flags = ["--obs=year", "--row=firm", "--wide=col", "--exog=age", "--by=arm"]
    assert main(["compare", str(tmp_path / "a.csv"), *flags]) == 0
    assert f"{expected.cols.global_pvalue:.3g}" in capsys.readouterr().out


def test_codes_and_flags(capsys):
    keys = {"obs": "time", "row": "geo", "value": ["jobs", "wages"], "missing": "em"}
    with refused("unreadable-number", "'54.4 p' (line 5", "strip_flags=True"):
        MatrixGGM.from_file(CASES / "flagged.csv", **keys, na_values=":")
    with refused("unreadable-number", "':' (line 9", "na_values"):
        MatrixGGM.from_file(CASES / "flagged.csv", **keys, strip_flags=True)
    keys |= {"na_values": ":", "strip_flags": True}
    for model in (
        MatrixGGM.from_file(CASES / "flagged.csv", **keys),
        MatrixGGM.from_long(pd.read_csv(CASES / "flagged.csv"), **keys),
    ):
        assert (values_of(model)[3, 0, 0], values_of(model)[3, 1, 1]) == (54.4, 47.4)
        assert np.argwhere(model._data.missing).tolist() == [[7, 0, 1]]
    flags = ["--obs=time", "--row=geo", "--value", "jobs", "wages", "--na-values", "-999", ":"]
    command = [
        "fit",
        str(CASES / "flagged.csv"),
        *flags,
        "--missing=em",
        "--method=auto",
        "--rank=cols",
    ]
    assert main(command) == 2
    assert "pass --strip-flags" in capsys.readouterr().err
    assert main([*command, "--strip-flags"]) == 0
    assert "Rows (geo)" in capsys.readouterr().out


@pytest.mark.parametrize(
    "kind", [np.array, np.float32, list, da.from_array, lambda x: x.astype(object)]
)
def test_codes_in_arrays(kind):
    coded = VALUES.copy()
    coded[2, 1, 3], coded[5, 0, 0], coded[7, 0, 1] = -999.9, 99, 99
    data = kind(coded)
    assert MatrixGGM(data, na_values=[-999.9, 99], missing="drop", log1p=True).n_dropped == 3
    model = MatrixGGM(
        data,
        na_values={"sales": 99, "jobs": 99, "wages": "-999.9"},
        col_names=ITEMS,
        missing="drop",
    )
    assert set(range(12)) - set(model.obs_names) == {2, 7}
    assert coded[5, 0, 0] == 99


def test_declared_codes_and_value_labels(tmp_path):
    table = PANEL.assign(firm=PANEL.firm.map(FIRMS.index) + 1.0).rename_axis(columns=None)
    table.loc[4, "jobs"], table.loc[9, "cost"] = 999, -2
    labels = {"firm": dict(enumerate(FIRMS, 1)), "jobs": {999: "refused"}}
    write_sav(
        table,
        str(tmp_path / "a.sav"),
        variable_value_labels=labels,
        missing_ranges={"jobs": [999], "cost": [{"lo": -9, "hi": -1}]},
    )
    table.replace([999, -2], np.nan).astype({"firm": int}).to_stata(
        tmp_path / "a.dta", value_labels=labels
    )
    for name in ("a.sav", "a.dta"):
        model = MatrixGGM.from_file(tmp_path / name, **PANEL_KEYS, missing="drop")
        assert_array_equal(values_of(model), np.delete(VALUES, [1, 3], 0))
        assert list(model.row_names) == FIRMS


def test_matlab_files(tmp_path):
    path, cells = tmp_path / "a.mat", np.empty(12, dtype=object)
    labels = {"obs": np.array(YEARS, float), "rows": np.array(FIRMS, object), "cols": ITEMS}
    cells[:] = list(VALUES)
    for contents in (
        {"x": VALUES},
        {"x": VALUES.transpose(1, 2, 0)},
        {"s": {"x": VALUES}},
        {"x": cells},
    ):
        savemat(path, contents | labels, do_compression=True)
        assert_is_the_panel(MatrixGGM.from_file(path))
    savemat(path, {"x": VALUES.transpose(1, 2, 0), "y": VALUES})
    with refused("ambiguous"):
        MatrixGGM.from_file(path)
    with warned("obs-axis", "common in MATLAB, pass obs_axis=2"):
        MatrixGGM.from_file(path, variable="x")

    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        file["x"] = VALUES.T
        for k, name in enumerate(FIRMS):
            file[f"#refs#/{k}"] = np.array([[ord(letter)] for letter in name], np.uint16)
            file[f"#refs#/{k}"].attrs["MATLAB_class"] = np.bytes_("char")
        file["rows"] = np.array([[file[f"#refs#/{k}"].ref for k in range(3)]], h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    model = MatrixGGM.from_file(path)
    assert_is_the_panel(model, labelled=False)
    assert list(model.row_names) == FIRMS


@pytest.mark.parametrize("layout", ["matrix", "panel", "long", "bare", "headed", "npy"])
def test_a_folder_has_a_table_for_each_observation(tmp_path, layout):
    (tmp_path / "README.txt").write_text("Made-up figures")
    keys = {
        "panel": {"row": "firm", "value": ITEMS},
        "long": {"row": "firm", "col": "item", "value": "value"},
    }
    for year, matrix in zip(YEARS, VALUES, strict=True):
        path, frame = tmp_path / f"{year}.csv", pd.DataFrame(matrix, FIRMS, ITEMS)
        if layout in keys:
            LAYOUTS[layout][0].query(f"year == {year}")[::-1].to_csv(path)
        elif layout == "npy":
            np.save(path.with_suffix(".npy"), matrix)
        elif layout == "matrix":
            frame.sample(frac=1, random_state=year).to_csv(path)
        else:
            frame.to_csv(path, index=False, header=layout == "headed", sep=" ")
    model = MatrixGGM.from_file(tmp_path, **keys.get(layout, {}), groups="file")
    assert_is_the_panel(model, labelled=layout in ("matrix", *keys))
    if layout == "panel":
        (tmp_path / "1995.csv").write_text("firm,cost\nAlpha,1\n")
        with refused("stray-files", "1995.csv", "no column 'jobs'"):
            MatrixGGM.from_file(tmp_path, **keys[layout])


@pytest.mark.parametrize("writer", ["csv.gz", "xz", "parquet", "dta", "118.dta", "sav", "mat"])
def test_a_truncated_file_is_refused(tmp_path, writer):
    path = tmp_path / f"a.{writer}"
    savemat(path, {"x": VALUES}) if writer == "mat" else WRITERS[writer](LONG, path)
    path.write_bytes(path.read_bytes()[: int(0.8 * path.stat().st_size)])
    with refused("damaged-file"):
        MatrixGGM.from_file(path, **({} if writer == "mat" else LAYOUTS["long"][1]))


@pytest.mark.parametrize("writer", ["xlsx", "csv.gz", "parquet", "dta", "sav"])
def test_a_file_with_the_wrong_suffix_is_refused(tmp_path, writer):
    WRITERS[writer](LONG, path := tmp_path / f"a.{writer}")
    with refused("damaged-file", "suffix of its format"):
        MatrixGGM.from_file(path.rename(tmp_path / "a.csv"), **LAYOUTS["long"][1])
    LONG.to_csv(path, compression=None)
    with refused("damaged-file"):
        MatrixGGM.from_file(path, **LAYOUTS["long"][1])


@pytest.mark.parametrize("name", ["a.rds", "a.RData"])
def test_r_data_files_are_named(tmp_path, name):
    (tmp_path / name).write_bytes(gzip.compress(b"RDX3\nX\n" + bytes(99)))
    with refused("foreign-file", "R's data files"):
        MatrixGGM.from_file(tmp_path / name, **PANEL_KEYS)


@pytest.mark.parametrize("kind", ["gz", "npz", "parquet", "mat"])
def test_what_would_not_fit_once_decompressed_is_refused_early(tmp_path, monkeypatch, kind):
    path, zeros, keys = tmp_path / f"a.{kind}", np.zeros((100, 100, 100)), {}
    if kind == "gz":
        path.write_bytes(gzip.compress(b"1,2\n" * 2**20) * 2000 + b"never reached")
        monkeypatch.setattr(reader, "_TRIAL", 2**22)
    elif kind == "npz":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            np.save(stored := io.BytesIO(), zeros)
            archive.writestr("data.npy", stored.getvalue())
    elif kind == "parquet":
        pd.DataFrame({"a": zeros.ravel(), "b": 0}).to_parquet(path)
        keys = {"obs": "a", "value": "b"}
    else:
        savemat(path, {"x": zeros}, appendmat=False, do_compression=True)
    monkeypatch.setattr(memory, "total_memory", lambda: 2**31 if kind == "gz" else 2**22)
    with refused("too-large"):
        MatrixGGM.from_file(path, **keys)


def test_epochs_keep_their_labels_and_conditions(rng):
    import mne

    values = 1e-6 * rng.standard_normal((24, 5, 6))
    info = mne.create_info(["Fz", "Cz", "Pz", "Oz", "STI"], 100, ["eeg"] * 4 + ["stim"])
    events = np.c_[np.arange(24) * 10, np.zeros(24, int), np.arange(24) % 2 + 1]
    subjects = pd.DataFrame({"subject": np.arange(24) // 2})
    epochs = mne.EpochsArray(
        values, info, events, -0.02, {"go": 1, "stop": 2}, metadata=subjects, verbose=False
    )
    epochs.info["bads"] = ["Oz"]
    with warned("left-out", "'Oz', 'STI' are marked bad or are not brain signals"):
        model = MatrixGGM(epochs, groups="subject")
    assert_array_equal(values_of(model), values[:, :3])
    assert (list(model.row_names), model.col_names[0]) == (["Fz", "Cz", "Pz"], -0.02)
    comparison = model.compare("condition")
    assert (comparison.levels, comparison.n_paired) == (("go", "stop"), 12)


def test_named_dimensions_title_the_axes(tmp_path):
    array = xr.DataArray(VALUES.transpose(1, 0, 2), dims=("channel", "trial", "$time$"))
    MatrixGGM(array, obs_axis=1).fit(method="auto").save(tmp_path / "a.mggm")
    fit = mggmfdr.load(tmp_path / "a.mggm")
    assert "Rows (channel)" in str(fit.summary())
    assert fit.cols.plot_graph().get_title().startswith("$time$ network")
    assert MatrixGGM(VALUES).fit(method="auto").rows.title is None
