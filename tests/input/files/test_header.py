"""One rule tells a header from data, in every kind of table."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import refused, values_of
from numpy.testing import assert_allclose
from scipy import io

from mggmfdr import MatrixGGM, SeriesGGM, VectorGGM

NAMES, ATLAS = ["PCC", "mPFC", "LIPL", "RIPL"], [1001, 2001, 1002, 2002]
WRITERS = {
    "no header": (lambda x, path: np.savetxt(path, x), range(4)),
    "no header, commas": (lambda x, path: np.savetxt(path, x, delimiter=","), range(4)),
    "pandas' default": (lambda x, path: pd.DataFrame(x).to_csv(path), range(4)),
    "no index": (lambda x, path: pd.DataFrame(x).to_csv(path, index=False), range(4)),
    "index alone": (lambda x, path: pd.DataFrame(x).to_csv(path, header=False), range(1, 5)),
    "atlas": (lambda x, path: pd.DataFrame(x, None, ATLAS).to_csv(path, index=False), ATLAS),
    "hash": (lambda x, path: np.savetxt(path, x, header=" ".join(NAMES)), NAMES),
    "hash, commas": (
        lambda x, path: np.savetxt(path, x, delimiter=",", header=",".join(NAMES)),
        NAMES,
    ),
    "comment": (lambda x, path: np.savetxt(path, x, header="made by a tool of ours"), range(4)),
    "comment and hash": (
        lambda x, path: np.savetxt(path, x, header="made by a tool of ours\n" + " ".join(NAMES)),
        NAMES,
    ),
    "workbook": (
        lambda x, path: pd.DataFrame(x).to_excel(
            path, header=False, index=False, engine="openpyxl"
        ),
        range(4),
    ),
}


@pytest.mark.parametrize("whole", [False, True], ids=["fractions", "whole numbers"])
@pytest.mark.parametrize("way", WRITERS)
def test_every_model_reads_a_folder_and_a_file_alike(tmp_path, rng, way, whole):
    (write, names), values = WRITERS[way], rng.normal(1500, 300, (6, 30, 4))
    values = values.round() if whole and way != "workbook" else values
    for k, matrix in enumerate(values):
        write(matrix, tmp_path / f"sub-{k}.{'xlsx' if way == 'workbook' else 'csv'}")
    series, matrices = SeriesGGM.from_file(tmp_path, time_axis=0), MatrixGGM.from_file(tmp_path)
    assert list(map(str, series.node_names)) == list(map(str, names))
    assert_allclose(series.fit().within.tvalues, SeriesGGM(values).fit().within.tvalues)
    order = [list(map(str, matrices.col_names)).index(str(name)) for name in names]
    assert_allclose(values_of(matrices)[:, :, order], values)
    if not whole:
        table = MatrixGGM.from_file(min(tmp_path.iterdir()), wide="col")
        assert_allclose(values_of(table)[:, 0, order], values[0])


def test_a_line_that_could_be_either_is_asked_about(tmp_path, rng):
    np.savetxt(path := tmp_path / "counts.txt", rng.poisson([20, 40, 60, 80], (60, 4)), fmt="%d")
    for read in (SeriesGGM.from_file, lambda x, **more: MatrixGGM.from_file(x, wide="col", **more)):
        with refused("ambiguous", "header=True"):
            read(path)
        assert (read(path, header=False).nobs, read(path, header=True).nobs) == (60, 59)


def test_columns_without_a_header_are_named_by_their_numbers(tmp_path, rng):
    values = rng.normal(size=(40, 3))
    np.savetxt(path := tmp_path / "x.csv", np.c_[values, np.arange(40)][::-1], delimiter=",")
    fit = SeriesGGM.from_file(path, header=False, time=3).fit(lags=1)
    assert_allclose(fit.lagged.tvalues, SeriesGGM(values).fit(lags=1).lagged.tvalues)


def test_a_rising_first_column_is_a_variable(tmp_path, rng):
    table = pd.DataFrame({"cases": rng.integers(1, 50, 40).cumsum(), "a": rng.random(40)})
    table.assign(b=rng.random(40)).to_csv(path := tmp_path / "x.csv", index=False)
    assert MatrixGGM.from_file(path, wide="col").shape == (40, 1, 3)
    for model in (VectorGGM.from_file(path), SeriesGGM.from_file(path, exclude="cases")):
        assert list(model.node_names)[-3:] == ["cases", "a", "b"][isinstance(model, SeriesGGM) :]


def test_names_with_spaces_between_spaces_are_refused(tmp_path, rng):
    np.savetxt(tmp_path / "x.txt", rng.normal(size=(30, 2)), header="left PCC mPFC", comments="")
    with pytest.raises(ValueError, match="has 3 words, and the lines under it have 2 values"):
        SeriesGGM.from_file(tmp_path / "x.txt", exclude="mPFC")


def test_a_word_for_missing_belongs_to_its_own_column(tmp_path, rng):
    table = pd.DataFrame(rng.normal(size=(90, 2)), columns=["pain", "sleep"]).astype(object)
    table = table.assign(id=range(90), therapy=["X", "Y", "Z"] * 30)
    table.loc[:4, "pain"] = "X"
    options = {"obs": "id", "value": ["pain", "sleep"], "exog": "therapy", "missing": "drop"}

    def models():
        table.to_csv(tmp_path / "x.csv", index=False)
        yield lambda: MatrixGGM.from_long(table, na_values={"pain": "X"}, **options)
        yield lambda: MatrixGGM.from_file(tmp_path / "x.csv", na_values={"pain": "X"}, **options)

    assert [build().n_dropped for build in models()] == [5, 5]


def test_parquet_that_polars_partitioned_loads(diary, tmp_path):
    pl.from_pandas(diary).write_parquet(tmp_path / "parts", partition_by="person")
    keys = {"subject": "person", "time": ["day", "beep"], "value": list("abcd")}
    fit = SeriesGGM.from_file(tmp_path / "parts", **keys).fit()
    assert_allclose(fit.within.tvalues, SeriesGGM.from_long(diary, **keys).fit().within.tvalues)


def test_a_struct_array_has_an_observation_in_each_element(data, tmp_path):
    fields = [("data", object), ("condition", object)]
    trials = np.array([[(x, "ab"[k % 2]) for k, x in enumerate(data)]], dtype=fields)
    io.savemat(tmp_path / "trials.mat", {"D": trials})
    model = MatrixGGM.from_file(tmp_path / "trials.mat", variable="D.data")
    assert_allclose(values_of(model), data)
    assert list(model.compare("D.condition").levels) == ["a", "b"]
