"""Properties of the readers and of labels, on generated input."""

import csv
import io
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import SAVED, long_table, values_of
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mggmfdr
from mggmfdr import MatrixGGM, simulate
from mggmfdr._cli import main

KEYS = {"obs": "obs", "row": "row", "col": "col", "value": "value"}
SMALL = simulate.sample(7, np.eye(2), simulate.band_graph(3), rng=0)
TESLA = Path(__file__).with_name("cases") / "tesla.csv"


def test_every_digit_of_a_tiny_number_is_read():
    model = MatrixGGM.from_file(TESLA, obs="trial", row="sensor", value=["early", "late"])
    with TESLA.open(encoding="utf-8") as file:
        expected = [[float(line["early"]), float(line["late"])] for line in csv.DictReader(file)]
    assert_array_equal(values_of(model).reshape(-1, 2), expected)


WORDS = st.text("abcXYZéß東 ,;\"'=-_", min_size=1, max_size=6).filter(lambda x: x == x.strip())
KEY_KINDS = st.sampled_from([WORDS, st.integers(-8, 10**12), st.dates().map(str)])


@pytest.mark.filterwarnings("ignore::mggmfdr.DataWarning")
@given(
    labels=st.tuples(
        *(
            KEY_KINDS.flatmap(lambda kind, n=n: st.lists(kind, min_size=n, max_size=n, unique=True))
            for n in SMALL.shape
        )
    ),
    exponent=st.integers(-30, 30),
    sep=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    positional=st.booleans(),
    seed=st.integers(0, 99),
)
def test_a_table_gives_one_model_from_memory_and_from_a_file(
    tmp_path_factory, labels, exponent, sep, encoding, positional, seed
):
    table = long_table(SMALL * 10.0**exponent, *labels).sample(frac=1, random_state=seed)
    spell = (lambda x: np.format_float_positional(x, trim="0")) if positional else repr
    texts = [spell(x).replace(".", "," if sep == ";" else ".") for x in table.value]
    path = tmp_path_factory.mktemp("table") / "long.csv"
    table.assign(value=texts).to_csv(path, sep=sep, encoding=encoding, index=False)
    read, held = MatrixGGM.from_file(path, **KEYS), MatrixGGM.from_long(table, **KEYS)
    assert_array_equal(values_of(read), values_of(held))
    for name in ("obs_names", "row_names", "col_names"):
        assert list(getattr(read, name)) == list(getattr(held, name))


def three(kind):
    return st.lists(kind, min_size=3, max_size=3, unique=True)


def arrow(kind, convert=lambda x: x):
    return three(kind).map(lambda x: pd.Index(pd.arrays.ArrowExtensionArray(convert(pa.array(x)))))


INTEGERS = st.integers(-(2**62), 2**62)
DECIMALS = st.decimals(-99, 99, places=2)
TIMES = st.datetimes(pd.Timestamp("1980").to_pydatetime(), pd.Timestamp("2030").to_pydatetime())
DURATIONS = st.integers(-(10**15), 10**15).map(lambda x: pd.Timedelta(x, "us").to_pytimedelta())
SCALARS = [st.text(), INTEGERS, st.floats(allow_nan=False), st.dates(), st.times(), st.binary()]
SCALARS += [DECIMALS, TIMES, DURATIONS, st.uuids()]
INDEXES = st.one_of(
    *(three(kind).map(pd.Index) for kind in SCALARS),
    three(st.one_of(*SCALARS)).map(lambda x: pd.Index(x, dtype=object)),
    three(st.tuples(st.text(), INTEGERS)).map(pd.MultiIndex.from_tuples),
    three(st.text()).map(pd.CategoricalIndex),
    three(TIMES).map(lambda x: pd.DatetimeIndex(x, tz="UTC").tz_convert("Asia/Kolkata")),
    *(arrow(kind) for kind in (st.text(), INTEGERS, DECIMALS, TIMES, DURATIONS, st.dates())),
    arrow(st.text(), pa.Array.dictionary_encode),
)


@settings(max_examples=80)
@given(INDEXES)
def test_whatever_labels_are_accepted_save_and_load_unchanged(tmp_path_factory, labels):
    fit = MatrixGGM(SMALL, col_names=labels).fit(method="mle")
    fit.save(path := tmp_path_factory.mktemp("labels") / "fit")
    loaded = mggmfdr.load(path)
    assert list(loaded.cols.labels) == list(labels)
    assert str(loaded.summary()) == str(fit.summary())


def test_arrow_labels_that_the_released_code_saved_now_load():
    """The file is never regenerated."""
    fit = mggmfdr.load(SAVED / "v1-arrow.mggm")
    assert list(fit.rows.labels) == ["left", "right"]
    assert list(fit.cols.labels) == [Decimal("0.50"), Decimal("1.25"), Decimal("2.00")]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Each format's bytes, and the way to read it."""
    folder, table = tmp_path_factory.mktemp("whole"), long_table(SMALL)
    table.to_csv(folder / "csv", index=False)
    table.to_excel(folder / "x.xlsx", index=False)
    np.save(folder / "x.npy", SMALL)
    np.savez(folder / "x.npz", data=SMALL, cols=list("abc"))
    np.savez_compressed(folder / "compressed.npz", data=SMALL)
    MatrixGGM(SMALL).fit(method="mle").save(folder / "x.mggm")
    readers = dict.fromkeys(["csv", "x.xlsx"], lambda path: MatrixGGM.from_file(path, **KEYS))
    readers |= dict.fromkeys(["x.npy", "x.npz", "compressed.npz"], MatrixGGM.from_file)
    readers["x.mggm"] = mggmfdr.load
    return {name: ((folder / name).read_bytes(), read) for name, read in readers.items()}


def damaged(content, how, place, noise):
    at = int(place * len(content))
    if how == "inside" and zipfile.is_zipfile(io.BytesIO(content)):  # so that checksums still hold
        out = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(out, "w") as new:
            names = old.namelist()
            for name in names:
                hit = name == names[at % len(names)]
                whole = old.read(name)
                new.writestr(name, damaged(whole, "overwrite", place, noise) if hit else whole)
        return out.getvalue()
    rest = {"cut": b"", "insert": noise + content[at:], "delete": content[at + len(noise) :]}
    return content[:at] + rest.get(how, noise + content[at + len(noise) :])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["csv", "x.xlsx", "x.npy", "x.npz", "compressed.npz", "x.mggm"])
@settings(max_examples=60)
@given(
    how=st.sampled_from(["cut", "insert", "delete", "overwrite", "inside"]),
    place=st.floats(0, 0.999),
    noise=st.binary(min_size=1, max_size=8),
)
def test_a_damaged_file_gives_a_value_error_and_nothing_else(
    files, tmp_path_factory, name, how, place, noise
):
    content, read = files[name]
    path = tmp_path_factory.mktemp("damaged") / name
    path.write_bytes(damaged(content, how, place, noise))
    try:
        found = read(path)
    except ValueError:
        return
    if name.endswith(("xlsx", "npz")) and how != "inside":  # the bytes were unused ones
        path.write_bytes(content)
        assert_array_equal(values_of(found), values_of(read(path)))


def rezipped(content, change):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(out, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return out.getvalue()


def strict(_, member):
    usual = b"schemas.openxmlformats.org/spreadsheetml/2006/main"
    return member.replace(usual, b"purl.oclc.org/ooxml/spreadsheetml/main")


def test_a_strict_open_xml_workbook_is_read(files, tmp_path):
    (tmp_path / "x.xlsx").write_bytes(rezipped(files["x.xlsx"][0], strict))
    assert_allclose(values_of(MatrixGGM.from_file(tmp_path / "x.xlsx", **KEYS)), SMALL, rtol=1e-14)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("x.xlsx", lambda x: rezipped(x, lambda n, m: m[:-200] if "sheet1" in n else m), "damaged"),
        ("x.npy", lambda x: x.replace(b"(7, 2, 3)", b"(7, 2, 3 "), "damaged"),
        ("x.npy", lambda x: x.replace(b"(7, 2, 3)", b"(7, 2, 2)"), "does not match its size"),
        ("compressed.npz", lambda x: x[:58] + b"\xff" + x[59:], "damaged"),
        ("csv", lambda x: x[:-12] + bytes(12), "holds zero bytes"),
    ],
)
def test_the_command_line_names_the_damage(files, tmp_path, capsys, name, change, cause):
    (tmp_path / name).write_bytes(change(files[name][0]))
    keys = [] if "np" in name else [each for key in KEYS for each in (f"--{key}", key)]
    assert main(["fit", str(tmp_path / name), *keys]) == 2
    assert cause in capsys.readouterr().err
