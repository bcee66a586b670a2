"""Files as people save them: each must give exactly what the clean one gives."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from helpers import long_table, refused, values_of, warned
from numpy.testing import assert_allclose, assert_array_equal

from mggmfdr import MatrixGGM, VectorGGM

KEYS = {"obs": "obs", "row": "row", "col": "col", "value": "value"}
ROWS, COLS = ["NA", "São Paulo", "Zürich"], ["007", "null"]
VALUES = (np.random.default_rng(0).normal(size=(5, 3, 2)) * 2000).round(2)
TABLE = long_table(VALUES, range(1998, 2003), ROWS, COLS)
CLEAN = TABLE.to_csv(index=False)


def spelled(spell, sep=","):
    return TABLE.assign(value=TABLE.value.map(spell)).to_csv(index=False, sep=sep)


def with_line(line, at):
    lines = CLEAN.splitlines()
    return "\n".join([*lines[:at], line, *lines[at:]])


SAVED = {
    "clean": CLEAN,
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN[:200]) + CLEAN[200:],
    "Windows lines": CLEAN.replace("\n", "\r\n"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": spelled(lambda x: f"{x}".replace(".", ",")),
    "thousands commas": spelled("{:,}".format),
    "thousands points": spelled(lambda x: f"{x:,}".translate(str.maketrans(",.", ".,")), ";"),
    "thousands spaces": spelled(lambda x: f"{x:,}".translate(str.maketrans(",.", "\u202f,")), ";"),
    "thousands apostrophes": spelled(lambda x: f"{x:,}".replace(",", "'"), ";"),
    "accounting": spelled(lambda x: f"${x:,}" if x > 0 else f"(${-x:,})"),
    "typographic minus": CLEAN.replace("-", "−"),
    "titles": 'Exports, by "region\nsep=,\n\n' + CLEAN,
    "empty rows": with_line("\n,,,\n   ", 5) + "\n,,,\n\n",
    "footnote": CLEAN + "\nSource: our own survey\n",
    "joined files": with_line("obs,row,col,value", 9),
    "R's write.csv": TABLE.to_csv(quoting=2),
    "R's write.table": TABLE.to_csv(sep=" ", index_label=False, quoting=2),
    "R's write.table with tabs": TABLE.to_csv(sep="\t", index_label=False),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", "\xa0\n"),
    "header case": CLEAN.replace("obs,row,col,value", "OBS,Row, col ,VALUE"),
    "trailing delimiters": CLEAN.replace("\n", ",\n").replace("value,", "value"),
    "other columns": TABLE.assign(remark="é, or not").iloc[:, ::-1].to_csv(index=False),
}


def read(tmp_path, content, **options):
    path = tmp_path / "data.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return MatrixGGM.from_file(path, **KEYS | options)


def assert_is_the_table(model):
    assert_allclose(values_of(model), VALUES, rtol=1e-14)
    assert (list(model.row_names), list(model.col_names)) == (ROWS, COLS)
    assert list(model.obs_names) == list(range(1998, 2003))


@pytest.mark.parametrize("kind", SAVED)
def test_saved_forms(tmp_path, kind):
    assert_is_the_table(read(tmp_path, SAVED[kind]))


def test_a_legacy_code_page_is_read_with_a_warning_that_shows_the_guess(tmp_path):
    with warned("encoding", "cp1252"):
        assert_is_the_table(read(tmp_path, CLEAN.encode("cp1252")))
    russian = CLEAN.replace("São Paulo", "Москва").replace("ü", "u").encode("cp1251")
    assert "Москва" in read(tmp_path, russian, encoding="cp1251").row_names


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        ("obs,row,col,value\n", "no lines of data"),
        (CLEAN.replace("row,", "region,"), "no column 'row'.*'region'"),
        (CLEAN.replace("obs,", "obs,value,"), "more than one column named 'value'"),
        (with_line("2003,NA,007,#DIV/0!", 3), r"'#DIV/0!' \(line 4, column value\)"),
        (with_line("2003,NA,007,1,234.5", 3), "Line 4 has more fields"),
        (CLEAN.replace(".", ","), "Line 2 has more fields"),
        (CLEAN + CLEAN[18:] * 20 + "1,2,3,4,5,6,7,8", "too many fields near line 632"),
        (with_line('2003,"NA,007,1', 3), "quote"),
        (CLEAN + "2003,,,12", "key 'row' is missing on 1 line with values, first on line 32"),
        (with_line('2003,NA,007,"1,5"', 3), "mix decimal points"),
        (CLEAN.encode().replace("ü".encode(), b"\xfc", 1), "mixes two encodings"),
        (spelled(lambda x: f"{abs(x):,.0f}".replace(",", "."), ";"), "ambiguous"),
        (spelled(lambda x: f"{abs(x):,.0f}", "\t"), "ambiguous"),
        (b"\xd0\xcf\x11\xe0\x00\x00", "no text file"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_unclear_files_get_a_message(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_the_decimal_mark_must_be_given_where_no_value_settles_it(tmp_path):
    expected = np.abs(VALUES).round()
    points = spelled(lambda x: f"{abs(x):,.0f}".replace(",", "."), ";")
    assert_array_equal(values_of(read(tmp_path, points, decimal=",")), expected)
    commas = spelled(lambda x: f"{abs(x):,.0f}")
    assert_array_equal(values_of(read(tmp_path, commas, decimal=".")), expected)
    with refused("ambiguous", 'decimal="."'):
        read(tmp_path, commas)


@pytest.mark.parametrize("gap", ["", "NA", "n/a", " NaN ", "#N/A"])
def test_missing_values(tmp_path, gap):
    model = read(tmp_path, with_line(f"2003,NA,007,{gap}", 3), missing="drop")
    assert model.n_dropped == 1
    assert_is_the_table(model)


def test_keys_become_numbers_only_when_nothing_is_lost(tmp_path):
    table = long_table(VALUES, None, [-1.5, 2.0, 10.25], ["1.1", "1.10"])
    model = read(tmp_path, table.to_csv(index=False, sep=";", decimal=","))
    assert list(model.row_names) == [-1.5, 2.0, 10.25]
    assert list(model.col_names) == ["1.1", "1.10"]


def test_a_workbook_with_a_title_on_a_later_sheet(tmp_path):
    panel = TABLE.pivot(index=["obs", "row"], columns="col", values="value").reset_index()
    panel["null"] = [f"{x:,}" if k % 2 else x for k, x in enumerate(panel["null"])]
    options = {"obs": "OBS", "row": "row", "value": COLS}
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame(["Read me"]).to_excel(book, sheet_name="About")
        panel.to_excel(book, sheet_name="Data", startrow=3, startcol=1)
    assert_is_the_table(MatrixGGM.from_file(tmp_path / "a.xlsx", **options))

    with pd.ExcelWriter(tmp_path / "a.xlsx", mode="a") as book:
        panel.to_excel(book, sheet_name="Copy")
    with refused("ambiguous", "'Data', 'Copy'"):
        MatrixGGM.from_file(tmp_path / "a.xlsx", **options)
    assert_is_the_table(MatrixGGM.from_file(tmp_path / "a.xlsx", sheet="Copy", **options))


def test_arrays(tmp_path):
    np.save(tmp_path / "a.npy", VALUES.transpose(1, 2, 0))
    assert_array_equal(values_of(MatrixGGM.from_file(tmp_path / "a.npy", obs_axis=2)), VALUES)
    np.savez(tmp_path / "a.npz", x=VALUES, rows=ROWS, cols=COLS, obs=range(1998, 2003))
    assert_is_the_table(MatrixGGM.from_file(tmp_path / "a.npz"))
    with pytest.raises(ValueError, match="array, not a table"):
        MatrixGGM.from_file(tmp_path / "a.npz", **KEYS)
    np.savez(tmp_path / "a.npz", x=VALUES, y=VALUES)
    with refused("ambiguous", "'x', 'y'"):
        MatrixGGM.from_file(tmp_path / "a.npz")
    np.savez(tmp_path / "a.npz", x=VALUES, rows=np.array(ROWS, dtype=object))
    with refused("damaged-file"):
        MatrixGGM.from_file(tmp_path / "a.npz")


@pytest.mark.parametrize("sep", [",", ";", "\t"])
@pytest.mark.parametrize("place", [0, 2, 4])
@pytest.mark.parametrize("every", [1, 40])
def test_quoted_line_breaks_are_read_as_pandas_reads_them(tmp_path, rng, sep, place, every):
    names = ["age", "How sad\nare you?", "tired", "tense"]
    table = pd.DataFrame(values := rng.normal(size=(300, 4)).round(3), columns=names)
    text = "ok, I guess;\nbut 1, 2,\t3\n\nbye"
    table.insert(place, "comment", ["" if k % every else text for k in range(300)])
    table.to_csv(tmp_path / "a.csv", sep=sep, index=False)
    model = VectorGGM.from_file(tmp_path / "a.csv")
    assert list(model.node_names) == names
    assert_array_equal(values_of(model)[:, 0], values)


@pytest.mark.parametrize(
    "notes", ["Source: ours", "\nSource: ours, in spring\nNote: none", ",,\n* p"]
)
def test_a_footnote_needs_no_id_column_above_it(tmp_path, rng, notes):
    table = pd.DataFrame(rng.normal(size=(80, 3)).round(2), columns=list("abc"))
    (tmp_path / "a.csv").write_text(table.to_csv(index=False) + notes)
    assert_array_equal(values_of(VectorGGM.from_file(tmp_path / "a.csv"))[:, 0], table)


def test_a_sheet_with_no_numbers_is_not_the_data(tmp_path, rng):
    table = pd.DataFrame(rng.normal(size=(80, 3)).round(2), columns=list("abc"))
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame([["Collected in", 2020]]).to_excel(
            book, sheet_name="Read me", index=False, header=False
        )
        table.to_excel(book, sheet_name="Data", index=False)
    assert_array_equal(values_of(VectorGGM.from_file(tmp_path / "a.xlsx"))[:, 0], table)


def test_valid_utf_8_is_never_taken_for_a_code_page(tmp_path, rng):
    table = pd.DataFrame(-rng.random((80, 3)).round(2), columns=["Köln", "b", "c"])
    (tmp_path / "a.csv").write_bytes(table.to_csv().replace("-", "−").encode())
    model = VectorGGM.from_file(tmp_path / "a.csv")
    assert model.node_names[0] == "Köln"
    assert_array_equal(values_of(model)[:, 0], table)
