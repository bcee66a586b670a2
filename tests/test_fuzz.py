"""Damaged files give a result or a clear refusal, and never much work.

The cap on the work is one on memory, and Hypothesis's own on the time of an example.
"""

import json
import tracemalloc
import warnings
import zipfile
from contextlib import contextmanager
from datetime import timedelta

import numpy as np
import pytest
from helpers import SAVED, refused
from hypothesis import given, settings
from hypothesis import strategies as st

import mggmfdr
from mggmfdr import MatrixGGM, MGGMError, SeriesGGM, VectorGGM

fuzzing = settings(max_examples=150, deadline=timedelta(seconds=20))


@contextmanager
def little_memory():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 30 * 2**20
    finally:
        tracemalloc.stop()


def rewritten(source, target, edit):
    """Copy an archive, with each member passed through `edit`."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, edit(name, old.read(name)))
    return target


@pytest.mark.parametrize("field", [{"alpha": None}, {"alpha": 5}, {"axes": []}, {"format": "x"}])
def test_a_bad_header_is_refused(tmp_path, field):
    def edit(name, content):
        return json.dumps(json.loads(content) | field) if name == "header.json" else content

    with refused("damaged-file"):
        mggmfdr.load(rewritten(SAVED / "v3-matrix.mggm", tmp_path / "fit", edit))


@pytest.mark.parametrize("member", ["header.json", "tvalues.npy", "collinearity.npy", "codes.npy"])
def test_a_member_beyond_memory_is_refused_before_it_is_unpacked(tmp_path, monkeypatch, member):
    monkeypatch.setattr("mggmfdr._support.memory.spare_cells", lambda: 10**6)
    np.save(tmp_path / "huge.npy", np.zeros(5 * 10**6))
    huge = b" " * 4 * 10**7 if member == "header.json" else (tmp_path / "huge.npy").read_bytes()
    path = rewritten(
        SAVED / "v3-matrix.mggm", tmp_path / "fit", lambda name, x: huge if member in name else x
    )
    with little_memory(), refused("too-large"):
        mggmfdr.load(path)


TABLE = "id,day,a,b\n" + "".join(
    f"s{k // 6},2024-01-0{1 + k % 6},{a:.2f},{b:.2f}\n"
    for k, (a, b) in enumerate(np.random.default_rng(0).normal(size=(36, 2)))
)
MATRIX = "".join(line.split(",", 2)[2] for line in TABLE.splitlines(True)[1:])
PIECES = [
    *',;\t |"#\n\r-.0e9',
    "",
    "\0",
    "\xff",
    "NA",
    "1e999",
    "9" * 30,
    "0000-W1",
    "\n\n",
    "," * 300,
]
READERS = [
    (TABLE, lambda path: SeriesGGM.from_file(path, subject="id", time="day")),
    (TABLE, lambda path: MatrixGGM.from_file(path, obs="day", row="id", value=["a", "b"], diff=1)),
    (TABLE, lambda path: MatrixGGM.from_file(path, wide="col")),
    (MATRIX, SeriesGGM.from_file),
    (MATRIX, lambda path: MatrixGGM.from_file(path, wide="obs")),
]
places = st.integers(0, 40) | st.integers(0, len(TABLE))  # the header most often


@fuzzing
@given(
    st.sampled_from(READERS),
    st.lists(
        st.tuples(places, st.sampled_from([0, 1, 4, 900]), st.sampled_from(PIECES)), max_size=3
    ),
)
def test_any_damage_to_a_text_file(tmp_path_factory, reader, edits):
    text, read = reader
    for place, length, piece in edits:
        text = text[:place] + piece + text[place + length :]
    (path := tmp_path_factory.getbasetemp() / "table.csv").write_bytes(text.encode("latin-1"))
    with little_memory(), warnings.catch_warnings():
        warnings.simplefilter("ignore", mggmfdr.DataWarning)
        try:
            assert read(path).nobs > 0
        except MGGMError as error:
            # That code is for an exception that nothing foresaw.
            assert error.code != "unreadable", str(error)  # noqa: PT017


CELLS = st.sampled_from(
    [
        *(
            "",
            "a",
            "b",
            "id",
            "X",
            "Total",
            "NA",
            "yes",
            "no",
            "# a",
            '"',
            '"a\nb"',
            ":",
            "é",
            "inf",
        ),
        *(
            "0",
            "1",
            "2",
            "007",
            "1990",
            "-999",
            "0.5",
            "1,5",
            "1.234",
            "1,234",
            "1 234,5",
            "(3)",
            "5%",
        ),
        *("$2", "4 p", "1e999", "9" * 20, "2020-01-05", "01/02/20", "a_1", "a_2", "b_1", "b_2"),
    ]
)
ANY_TABLE = [
    VectorGGM.from_file,
    SeriesGGM.from_file,
    lambda path: VectorGGM.from_file(path, exog="a", strip_flags=True, na_values=[]),
    lambda path: MatrixGGM.from_file(path, wide="obs"),
    lambda path: SeriesGGM.from_file(path, wide="{node}_{time}"),
    lambda path: SeriesGGM.from_file(path, time="a", decimal=","),
]


@settings(max_examples=500)
@given(
    read=st.sampled_from(ANY_TABLE),
    sep=st.sampled_from(",;\t "),
    top=st.lists(st.lists(CELLS, max_size=5), max_size=3),
    edits=st.lists(st.tuples(st.integers(0, 47), CELLS), max_size=6),
    size=st.sampled_from([0, 1, 12]),
    end=st.lists(st.lists(CELLS, max_size=5), max_size=2),
)
def test_any_header_above_any_numbers(tmp_path_factory, read, sep, top, edits, size, end):
    cells = np.random.default_rng(0).normal(size=48).round(2).astype(str).astype(object)
    for place, text in edits:
        cells[place] = text
    lines = [*top, *cells.reshape(12, 4)[:size], *end]
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("\n".join(map(sep.join, lines)), encoding="utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mggmfdr.DataWarning)
        try:
            assert read(path).nobs >= 0
        except MGGMError as error:
            assert error.code != "unreadable", str(error)  # noqa: PT017
