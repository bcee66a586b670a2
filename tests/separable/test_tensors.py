"""Observations with three or more axes."""

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import refused
from numpy.testing import assert_allclose
from scipy import optimize

import mggmfdr
from mggmfdr import MatrixGGM, TensorGGM, simulate
from mggmfdr._cli import main

NAMES = {"site": list("abcd"), "gas": ["x", "y", "z"], "hour": range(5)}


def tensors(count, *sizes, seed=0):
    values = np.random.default_rng(seed).standard_normal((count, *sizes))
    for axis, size in enumerate(sizes, 1):
        root = np.linalg.cholesky(np.linalg.inv(simulate.band_graph(size)))
        values = np.moveaxis(np.tensordot(root, values, (1, axis)), 0, axis)
    return values + 3


def assert_same(one, other, atol=1e-6):
    for first, second in zip(one.axes.values(), other.axes.values(), strict=True):
        assert_allclose(first.tvalues, second.tvalues, atol=atol)


@pytest.fixture(scope="module")
def values():
    return tensors(20, 4, 3, 5)


@pytest.fixture
def table(values):
    keys = pd.MultiIndex.from_product([range(20), *NAMES.values()], names=["day", *NAMES])
    return (
        pd.DataFrame({"level": values.ravel()}, keys).reset_index().sample(frac=1, random_state=0)
    )


@pytest.mark.parametrize("gaps", ["none", "scattered", "always"])
def test_the_mle_is_the_maximum_that_scipy_finds(gaps, rng):
    values, sizes = tensors(14, 2, 2, 3), (2, 2, 3)
    values[rng.random(values.shape) < 0.1 * (gaps == "scattered")] = np.nan
    if gaps == "always":
        values[:, 0, 0, 0] = np.nan
    flat, places = values.reshape(14, -1), [np.tril_indices(size) for size in sizes]

    def precisions(theta):
        roots = [np.eye(size) for size in sizes]
        for root, place, own in zip(roots, places, np.split(theta[:12], [3, 6]), strict=True):
            root[place] += own
        return [root.T @ root for root in roots]

    def deviance(theta):
        first, second, third = map(np.linalg.inv, precisions(theta))
        cov, total = np.kron(np.kron(first, second), third), 0
        for each in flat - theta[12:]:
            own, seen = cov[np.ix_(*[~np.isnan(each)] * 2)], each[~np.isnan(each)]
            total += np.linalg.slogdet(own)[1] + seen @ np.linalg.solve(own, seen)
        return total

    found = optimize.minimize(deviance, np.r_[np.zeros(12), np.full(12, 3.0)], tol=1e-4).x
    results = TensorGGM(values, missing="em").fit(method="mle", tol=1e-8)
    for axis, precision in zip(results.axes.values(), precisions(found), strict=True):
        scale = np.sqrt(np.diag(precision))
        expected = 2 * np.eye(len(scale)) - precision / np.outer(scale, scale)
        assert_allclose(axis.partial_correlation, expected, atol=1e-4)


@pytest.mark.parametrize("options", [{"method": "auto"}, {"method": "mle", "cov_type": "robust"}])
@pytest.mark.parametrize("share", [0, 0.05])
def test_two_axes_are_a_matrix_and_an_axis_of_one_node_changes_nothing(data, options, share, rng):
    data = np.where(rng.random(data.shape) < share, np.nan, data)
    data[:3, 2] = np.nan if share else data[:3, 2]
    expected = MatrixGGM(data, missing="em").fit(tol=1e-8, **options)
    assert_same(TensorGGM(data, missing="em").fit(tol=1e-8, **options), expected, 0)
    thin = TensorGGM(data[:, :, None], missing="em").fit(axes=[0, 2], tol=1e-8, **options)
    assert_same(thin, expected, 1e-5)


@pytest.mark.parametrize(
    ("shape", "method"), [((12, 4, 6, 5), "mle"), ((12, 3, 90, 3), "selection")]
)
def test_neither_the_order_of_the_axes_nor_the_stack_matters(shape, method):
    values, age = tensors(*shape), np.cos(np.arange(12) ** 2)
    first = TensorGGM(values, exog=age).fit(tol=1e-8)
    turned = da.from_array(values.transpose(0, 2, 3, 1), (5, -1, -1, -1))
    second = TensorGGM(turned, exog=age).fit(tol=1e-8)
    assert first.axes[1].method == method
    for k in range(3):
        assert_allclose(first.axes[k].tvalues, second.axes[(k - 1) % 3].tvalues, atol=1e-6)


def test_every_container_gives_one_result(values, table, tmp_path):
    expected = TensorGGM(values, names=NAMES).fit()
    array = xr.DataArray(values, {"day": range(20), **NAMES})
    np.save(tmp_path / "a.npy", np.moveaxis(values, 0, 3))
    np.savez(tmp_path / "a.npz", data=values, **{k: list(v) for k, v in NAMES.items()})
    table.to_csv(tmp_path / "a.csv", index=False)
    keys = {"obs": "day", "axes": list(NAMES), "value": "level"}
    for model in (
        TensorGGM(array),
        TensorGGM([array[0], *(each.sel(gas=["z", "x", "y"]).T for each in array[1:])]),
        TensorGGM(list(values), names=NAMES),
        TensorGGM.from_long(table, **keys),
        TensorGGM.from_file(tmp_path / "a.csv", **keys),
        TensorGGM.from_file(tmp_path / "a.npz"),
        TensorGGM.from_file(tmp_path / "a.npy", obs_axis=3, names=NAMES),
    ):
        assert {k: list(v) for k, v in model.names.items()} == {
            k: list(v) for k, v in NAMES.items()
        }
        assert_same(model.fit(), expected)
    panel = table.pivot(index=["day", "site", "gas"], columns="hour", values="level")
    model = TensorGGM.from_long(panel, obs="day", axes=["site", "gas"], value=list(range(5)))
    assert list(model.names) == ["site", "gas", "variable"]
    assert_same(model.fit(), expected)


def test_the_options_of_matrices_apply(values, rng):
    model = TensorGGM(np.exp(values), names=NAMES, rank="gas", groups=np.arange(20) // 2)
    assert_same(model.fit(), TensorGGM(values, rank=1, groups=np.arange(20) // 2).fit())
    steps = TensorGGM(values.cumsum(axis=0), diff=1).fit(block_length=1)
    assert_same(steps, TensorGGM(values[1:]).fit(block_length=1))
    check = model.check_calibration(axes=["site", "hour"], replications=4, rng=0)
    assert check.table.axis.unique().tolist() == ["site", "hour"]


def test_a_comparison_finds_the_axis_that_differs(tmp_path):
    first, second = tensors(25, 4, 3, 5), tensors(25, 4, 3, 5, seed=1)
    second[:, :, 0] += second[:, :, 2]
    found = TensorGGM(np.concatenate([first, second]), names=NAMES).compare(
        np.arange(50) // 25, alpha=0.001
    )
    assert [axis.n_edges > 0 for axis in found.axes.values()] == [False, True, False]
    for results in (found, found.results[0]):
        results.save(tmp_path / "r.mggm")
        again = mggmfdr.load(tmp_path / "r.mggm")
        assert (type(again), str(again.summary())) == (type(results), str(results.summary()))
    assert found.results[0].plot().axes[1].get_title().startswith("Gas network")
    plt.close("all")


def test_refusals_point_the_way(values):
    for data in (values, list(values)):
        with refused("tensor", "TensorGGM"):
            MatrixGGM(data)
    with pytest.raises(ValueError, match="one of 'site', 'gas', 'hour', not 'rows'"):
        TensorGGM(values, names=NAMES).fit(axes="rows")
    with pytest.raises(ValueError, match="Name every axis"):
        TensorGGM(values, names=["site", "gas"])
    with pytest.raises(ValueError, match="method"):
        TensorGGM(values).fit(method="lasso")


def test_the_command_line_takes_tensors(values, table, tmp_path, capsys):
    np.save(tmp_path / "a.npy", values)
    table.to_csv(tmp_path / "a.csv", index=False)
    assert main(["fit", str(tmp_path / "a.npy"), "--axes", "1"]) == 0
    assert (
        capsys.readouterr().out
        == f"{TensorGGM.from_file(tmp_path / 'a.npy').fit(axes=1).summary()}\n"
    )
    keys = ["--obs", "day", "--keys", *NAMES, "--value", "level", "--axes", "gas"]
    assert main(["fit", str(tmp_path / "a.csv"), *keys, "--out", str(tmp_path / "out")]) == 0
    assert {x.stem for x in (tmp_path / "out").glob("*.csv")} == {"gas_edges", "gas_influence"}
