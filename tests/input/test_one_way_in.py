"""One study gives one result from every container, format and order, in each of the four models."""

import itertools

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import refused, values_of, write_sav
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mggmfdr import MatrixGGM, SeriesGGM, TensorGGM, VectorGGM
from mggmfdr._cli import main

NODES = ["sad", "calm", "tired", "junk"]
WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "txt": lambda table, path: table.to_csv(
        path, index=False, sep=";", decimal=",", encoding="utf-16"
    ),
    "tsv.gz": lambda table, path: table.to_csv(path, index=False, sep="\t"),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path, index=False),
    "dta": lambda table, path: table.to_stata(path, write_index=False),
    "sav": lambda table, path: write_sav(table, str(path)),
}
# The model, the axes between the subjects and the nodes, and the roles of a table's columns.
STUDIES = {
    "table": (VectorGGM, {}, {}),
    "matrix": (MatrixGGM, {"site": 3}, {"obs": "id", "row": "site", "value": NODES}),
    "series": (SeriesGGM, {"day": 8}, {"subject": "id", "time": "day"}),
    "tensor": (
        TensorGGM,
        {"site": 3, "hour": 2},
        {"obs": "id", "axes": ["site", "hour"], "value": NODES},
    ),
}


def statistics(model):
    options = {} if isinstance(model, SeriesGGM) else {"block_length": 1, "tol": 1e-10}
    graphs = model.fit(**options).axes.values()
    found = [x.tvalues.loc[NODES[:3], NODES[:3]] for x in graphs if "sad" in x.labels]
    assert all(len(x.labels) == 3 for x in graphs if "sad" in x.labels)
    return np.array(found)


@pytest.mark.parametrize("study", STUDIES)
@settings(max_examples=3)
@given(
    seed=st.integers(0, 2**32), choice=st.sampled_from([{"exclude": "junk"}, {"nodes": NODES[:3]}])
)
def test_one_study(tmp_path_factory, study, seed, choice):
    (model, middle, roles), rng = STUDIES[study], np.random.default_rng(seed)
    coords = {"id": [f"p{k}" for k in range(40)], **{x: range(1, n + 1) for x, n in middle.items()}}
    values = rng.normal(size=(*map(len, coords.values()), 4)).round(6)
    values[..., 1] += values[..., 0]
    values[..., 3] = -999
    age = pd.Series(rng.normal(size=40).round(3), pd.Index(coords["id"], name="id"), name="age")
    array = xr.DataArray(values, {**coords, "item": NODES}).assign_coords(
        age=("id", age.to_numpy())
    )
    expected = statistics(model(array[..., :3], exog=age))

    lines = pd.DataFrame(itertools.product(*coords.values()), columns=list(coords))
    lines = lines.join(pd.DataFrame(values.reshape(-1, 4), columns=NODES)).join(age, on="id")
    lines = lines.iloc[rng.permutation(len(lines)), rng.permutation(lines.shape[1])]
    lines, folder = lines.reset_index(drop=True), tmp_path_factory.mktemp("study")
    options = roles | choice | {"exog": "age"}
    build = getattr(model, "from_long", model)
    models = [build(hold(lines), **options) for hold in (pd.DataFrame, pl.from_pandas, pa.table)]
    for suffix, write in WRITERS.items():
        write(lines, folder / f"a.{suffix}")
        models.append(model.from_file(folder / f"a.{suffix}", **options))

    shuffled = array.isel(id=rng.permutation(40), item=rng.permutation(4))
    models.append(model(shuffled, exog=age, **choice))
    names = {"table": "node_names", "series": "node_names", "matrix": "col_names"}.get(study)
    named = {names: NODES} if names else {"names": {2: NODES}}
    np.save(folder / "a.npy", values)
    for held in values, list(values), da.from_array(values, 7):
        models.append(model(held, exog=age.to_numpy(), **named, **choice))
    models.append(model.from_file(folder / "a.npy", exog=age.to_numpy(), **named, **choice))
    if middle:
        items = {x: array.sel(id=x, drop=True).isel(item=rng.permutation(4)) for x in coords["id"]}
        models.append(model(items, exog=age, **choice))
        (folder / "each").mkdir()
        for name, own in lines.groupby("id"):
            own.drop(columns="id").to_csv(folder / "each" / f"{name}.csv", index=False)
        by_file = {x: y for x, y in options.items() if x != "subject"}
        by_file |= {"obs": "file"} if "obs" in roles else {}
        models.append(model.from_file(folder / "each", **by_file))
    for each in models:
        assert_allclose(statistics(each), expected, atol=1e-6)


def test_nodes_are_chosen_on_the_axis_that_has_their_labels(data, names, tmp_path, capsys):
    model = MatrixGGM(data, **names, nodes=["c", "a", "b"], exclude=["r0", "r11"])
    assert_array_equal(values_of(model), data[:, 1:11, [2, 0, 1]])
    assert "2 rows ('r0', 'r11') as asked" in " ".join(str(model.fit().summary()).split())
    with refused("ambiguous", "exclude={'cols': [3]}"):
        MatrixGGM(data, exclude=3)
    assert_array_equal(values_of(MatrixGGM(data, exclude={"cols": 3})), np.delete(data, 3, 2))
    for options in {"nodes": "z"}, {"exclude": ["a", "z"]}:
        with refused("unknown-name", "'z'"):
            MatrixGGM(data, **names, **options)
    for options in {"nodes": []}, {"nodes": ["a", "a"]}, {"exclude": names["col_names"]}:
        with refused("bad-option"):
            MatrixGGM(data, **names, **options)
    np.save(tmp_path / "a.npy", data)
    assert main(["fit", str(tmp_path / "a.npy"), "--exclude", "cols=3", "cols=4"]) == 0
    assert "12 rows x 7 columns" in " ".join(capsys.readouterr().out.split())


def test_text_beside_the_nodes_of_a_list_of_tables_can_be_left_out(series):
    tables = [pd.DataFrame(x, columns=list("abcd")).assign(remark="fine") for x in series]
    for options in {"exclude": "remark"}, {"nodes": list("abcd")}:
        fit = SeriesGGM(tables, **options).fit()
        assert_allclose(fit.within.tvalues, SeriesGGM(series).fit().within.tvalues)
    with refused("wrong-type", "'remark'"):
        SeriesGGM(tables)
