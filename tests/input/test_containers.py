"""Whatever has labels is aligned by them, or refused."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import long_table, refused, values_of, warned
from numpy.testing import assert_array_equal

import mggmfdr
from mggmfdr import MatrixGGM, simulate

KEYS = {"obs": "obs", "row": "row", "col": "col", "value": "value"}
COLUMNS_ONLY = {
    "polars": lambda frame: pl.DataFrame(frame.to_dict("list")),
    "lazy polars": lambda frame: pl.DataFrame(frame.to_dict("list")).lazy(),
    "Arrow": lambda frame: pa.table(frame.to_dict("list")),
    "records": lambda frame: frame.to_records(index=False),
    "dict of lists": lambda frame: frame.to_dict("list"),
    "list of dicts": lambda frame: frame.to_dict("records"),
}
BOTH_AXES = {
    "DataArray": lambda frame: xr.DataArray(frame, dims=("i", "j")),
    "plain coordinates": lambda frame: xr.DataArray(
        frame.to_numpy(), {"r": ("i", list(frame.index)), "c": ("j", list(frame))}, ("i", "j")
    ),
    "Dataset": lambda frame: frame.to_xarray(),
    "dict of dicts": lambda frame: frame.to_dict(),
    "list of Series": lambda frame: [row for _, row in frame.iterrows()],
    "Dask": lambda frame: dd.from_pandas(frame, npartitions=1, sort=False),
}


@pytest.mark.parametrize("kind", [*COLUMNS_ONLY, *BOTH_AXES])
def test_observations_in_two_orders_are_aligned(data, names, kind):
    frames = [pd.DataFrame(each, *names.values()) for each in data[:6]]
    rows = slice(None, None, -1 if kind in BOTH_AXES else 1)
    frames[3:] = [frame.iloc[rows, ::-1] for frame in frames[3:]]
    model = MatrixGGM([(COLUMNS_ONLY | BOTH_AXES)[kind](frame) for frame in frames])
    assert_array_equal(values_of(model), data[:6])
    assert list(model.col_names) == names["col_names"]


def test_dimensions_are_aligned_by_name_or_refused(data):
    items = [xr.DataArray(each[:9], dims=("i", "j")) for each in data]
    items[1] = items[1].T
    assert_array_equal(values_of(MatrixGGM(items)), data[:, :9])
    with refused("not-aligned", "Observation 2 has the dimensions 'i', 'k'"):
        MatrixGGM([*items[:2], items[2].rename(j="k")])
    with pytest.raises(TypeError, match="Observation 1 has no labels"):
        MatrixGGM([items[0], data[1, :9]])


def test_a_datasets_variables_are_the_columns(data):
    coords = {"time": pd.date_range("2020", periods=30), "station": list("abcdefghijkl")}
    dataset = xr.Dataset({f"v{k}": (("time", "station"), data[:, :, k]) for k in range(6)}, coords)
    dataset["v3"] = dataset.v3.T
    model = MatrixGGM(dataset)
    assert_array_equal(values_of(model), data[:, :, :6])
    assert (model.obs_names[0], model.row_names[1], model.col_names[2]) == (
        pd.Timestamp("2020"),
        "b",
        "v2",
    )
    assert MatrixGGM(dataset.isel(station=0)).shape == (30, 1, 6)
    assert MatrixGGM(xr.Dataset({"only": (("k", "i", "j"), data)})).shape == data.shape
    with warned("obs-axis", "If 'time' does, pass obs_axis=1"):
        MatrixGGM(dataset.transpose("station", "time"))
    assert MatrixGGM(dataset.transpose("station", "time"), obs_axis=1).shape == (30, 12, 6)
    with pytest.raises(ValueError, match="variables 'height' do not have the dimensions"):
        MatrixGGM(dataset.assign(height=("station", np.arange(12))))


def test_labelled_square_matrices_are_aligned(results, names, rng):
    truth = pd.DataFrame(simulate.band_graph(9), *[names["col_names"]] * 2)
    order = rng.permutation(9)
    shuffled, rows = truth.iloc[order, order], simulate.hub_graph(12)
    assert simulate.score(results, rows, shuffled) == simulate.score(results, rows, truth)
    coefs = pd.DataFrame(mggmfdr.nodewise_lasso(truth, 0.1), truth.index, truth.index)
    assert_array_equal(
        mggmfdr.residual_correlation(truth.iloc[:, order], coefs.iloc[order, order]),
        mggmfdr.residual_correlation(truth, coefs),
    )
    with refused("not-aligned", "col_precision cannot be aligned"):
        simulate.score(results, rows, truth.rename(index={"a": "z"}, columns={"a": "z"}))


@pytest.mark.parametrize("encode", [lambda x: x, pa.Array.dictionary_encode])
def test_arrow_keys_are_read_as_the_plain_types(data, names, encode):
    table = long_table(data, pd.to_timedelta(np.arange(30), "h"), names["row_names"])[::-1]
    arrow = table.assign(
        row=pd.arrays.ArrowExtensionArray(encode(pa.array(list(table.row)))),
        obs=table.obs.astype("duration[ns][pyarrow]"),
    )
    model = MatrixGGM.from_long(arrow, **KEYS, diff=1)
    assert list(model.row_names) == names["row_names"]
    assert_array_equal(values_of(model), np.diff(data, axis=0))
