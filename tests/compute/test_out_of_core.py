import pickle
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from helpers import any_dependence, assert_same_statistics, refused

from mggmfdr import MatrixGGM, simulate
from mggmfdr._compute import stack


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize(("method", "cov_type"), [("lasso", "nonrobust"), ("mle", "robust")])
def test_a_cluster_gives_the_in_memory_result(client, data, method, cov_type):
    array = client.persist(da.from_array(data, chunks=(7, -1, -1)))
    fit, expected = (MatrixGGM(x).fit(method=method, cov_type=cov_type) for x in (array, data))
    assert_same_statistics(fit, expected, 1e-5)
    assert fit.effective_nobs == pytest.approx(expected.effective_nobs)


def test_a_cluster_gives_the_in_memory_jackknife_and_check(client, rng):
    data = simulate.sample(36, np.eye(1), simulate.band_graph(40), rng=0)
    array = client.persist(da.from_array(data, chunks=(13, -1, -1)))
    options = {"groups": rng.permutation(36) % 7, "exog": rng.standard_normal(36)}
    models = [MatrixGGM(x, **options) for x in (array, data)]
    assert_same_statistics(*(model.fit(method="auto") for model in models), 1e-5)
    one, other = (m.check_calibration(method="auto", rng=0, replications=2) for m in models)
    assert one.table.equals(other.table)


@any_dependence
@pytest.mark.filterwarnings("ignore:Sending large graph")
def test_a_cluster_sends_back_far_less_than_the_data(client, monkeypatch):
    """Most of it is the robust pilot's inner products: 6 MB, however large the data."""
    data = simulate.sample(2000, simulate.hub_graph(60), simulate.band_graph(60), rng=0)
    data[1:] += 0.5 * data[:-1]
    array = client.persist(da.from_array(data, chunks=(500, -1, -1)))
    sizes, gather = [], client.gather

    def measured(*args, **kwargs):
        result = gather(*args, **kwargs)
        sizes.append(len(pickle.dumps(result)))
        return result

    monkeypatch.setattr(client, "gather", measured)
    for cov_type in ("nonrobust", "robust"):
        fit, expected = (MatrixGGM(x).fit(method="lasso", cov_type=cov_type) for x in (array, data))
        assert_same_statistics(fit, expected, 1e-5)
        assert fit.notes == expected.notes
    assert 0 < sum(sizes) < data.nbytes / 5


def test_a_study_on_a_cluster_gives_the_same_table(client):
    study = {"settings": simulate.Setting(15, 10, 8, "hub", "random"), "replications": 4, "rng": 0}
    table = simulate.run_study(**study, executor=client.get_executor())
    assert table.equals(simulate.run_study(**study))


@pytest.fixture
def in_this_process():
    with dask.config.set(scheduler="synchronous"):
        yield


def test_chunked_data_can_be_adjusted_and_compared(in_this_process, data, rng):
    options = {
        "groups": rng.permutation(30) % 7,
        "exog": {"age": rng.random(30), "site": list("abc" * 10)},
    }
    chunked, whole = (MatrixGGM(x, **options) for x in (da.from_array(data, (11, -1, -1)), data))
    one, other = (model.compare(np.arange(30) < 15) for model in (chunked, whole))
    assert_same_statistics(one.results[True], other.results[True], 1e-5)
    assert np.allclose(one.cols.tvalues, other.cols.tvalues, atol=1e-5, equal_nan=True)


def test_chunked_data_can_be_transformed_and_have_gaps(in_this_process, data):
    data = np.exp(data).astype(np.float32)
    data[7, 0, 0] = np.nan
    array = xr.DataArray(da.from_array(data.transpose(1, 2, 0), chunks=(5, 4, 6)))
    options = {"missing": "drop", "log1p": True, "diff": 2}
    fit = MatrixGGM(array, obs_axis=2, **options).fit(method="lasso", cov_type="robust")
    assert_same_statistics(
        fit, MatrixGGM(data, **options).fit(method="lasso", cov_type="robust"), 1e-5
    )
    with refused("missing-values", "observation 7, row 0, column 0"):
        MatrixGGM(array, obs_axis=2, missing="raise")


@pytest.mark.parametrize(
    ("method", "cov_type"), [("lasso", "robust"), ("mle", "robust"), ("auto", "jackknife")]
)
def test_the_size_of_a_block_does_not_matter(data, method, cov_type, monkeypatch):
    options = {"diff": 1, "exog": np.cos(np.arange(30) ** 2)}
    expected = MatrixGGM(data, **options).fit(method=method, cov_type=cov_type)
    monkeypatch.setattr(stack, "_BLOCK_CELLS", 450)
    monkeypatch.setattr(stack, "_TILE_WORK", 5000)
    assert_same_statistics(
        MatrixGGM(data, **options).fit(method=method, cov_type=cov_type), expected, 1e-5
    )


@pytest.mark.parametrize("method", ["lasso", "mle", "auto"])
def test_a_memory_map_is_never_copied(tmp_path, rng, method, monkeypatch):
    monkeypatch.setattr(stack, "_BLOCK_CELLS", 2**15)
    np.save(tmp_path / "x.npy", rng.standard_normal((1500, 100, 100), dtype=np.float32))
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    MatrixGGM(mapped[:20]).fit(method=method)  # compile first
    tracemalloc.start()
    exog = {"age": rng.random(1500), "site": list("abc" * 500)} if method == "mle" else None
    MatrixGGM(mapped, exog=exog).fit(method=method, n_jobs=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < mapped.nbytes / 2
