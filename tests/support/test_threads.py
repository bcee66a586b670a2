"""Being a good guest: threads, forks, signals, BLAS, and places that cannot be written."""

import importlib.metadata
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
from helpers import assert_same_statistics, run_python
from threadpoolctl import threadpool_info

from mggmfdr import MatrixGGM, simulate

DATA = simulate.sample(30, simulate.hub_graph(140), simulate.band_graph(150), rng=0)


def fit(method, n_jobs=2):
    return MatrixGGM(DATA).fit(method=method, cov_type="robust", n_jobs=n_jobs)


@pytest.fixture(scope="module")
def expected():
    return {method: fit(method, 1) for method in ("lasso", "mle")}


def assert_all_identical(fits, expected):
    for each in fits:
        assert_same_statistics(each, expected[each.method], atol=0)


def test_the_number_of_threads_changes_no_bit(expected):
    assert_all_identical([fit(method, n) for method in expected for n in (2, 5)], expected)


def test_concurrent_fits_agree(expected):
    before = set(threading.enumerate())
    with ThreadPoolExecutor(4) as pool:
        assert_all_identical(pool.map(fit, [*expected] * 2), expected)
    assert set(threading.enumerate()) <= before


BLAS = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from mggmfdr import MatrixGGM, simulate
from mggmfdr._separable import estimators as setup
from mggmfdr._support.threads import Workers
def show():
    print({each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"})
threadpool_limits(2, "blas")  # threads to take away, and this thread becomes their owner
"""


def test_blas_is_serial_until_the_last_of_overlapping_fits_ends():
    """In a process of its own, since the tests' session already limits BLAS."""
    code = """
first, second, a, b = Workers(1), Workers(1), ThreadPoolExecutor(1), ThreadPoolExecutor(1)
show()
for thread, call in [(a, first.__enter__), (b, second.__enter__), (a, first.__exit__)]:
    thread.submit(call).result()
b.submit(show).result()
b.submit(second.__exit__).result()
show()
"""
    assert run_python(BLAS + code).splitlines() == ["{2}", "{1}", "{2}"]


def test_blas_gets_no_threads_during_a_fit_in_any_thread():
    code = """
model, original = MatrixGGM(simulate.sample(9, [[1]], [[1, 0], [0, 1]])), setup.covariances
setup.covariances = lambda *arguments: show() or original(*arguments)
for run in (lambda fit: fit(), lambda fit: ThreadPoolExecutor(1).submit(fit).result()):
    threadpool_limits(2, "blas")
    run(lambda: model.fit(method="mle", cov_type="robust"))
    show()
threadpool_limits(1, "blas")  # the first thread can still set it
show()
"""
    assert run_python(BLAS + code).splitlines() == ["{1}", "{2}", "{1}", "{2}", "{1}"]


def test_threadpoolctl_is_new_enough_to_find_the_blas_of_current_wheels():
    assert "threadpoolctl>=3.5" in importlib.metadata.requires("mggmfdr")
    assert any(each["user_api"] == "blas" for each in threadpool_info())


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")  # pytest-xdist's thread
def test_forked_workers_after_the_parent_has_fitted(expected):
    fit("lasso")
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert_all_identical(pool.map_async(fit, expected).get(timeout=120), expected)


def test_joblib(expected):
    assert_all_identical(
        joblib.Parallel(2)(joblib.delayed(fit)(method) for method in expected), expected
    )


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_stops_a_fit_and_leaves_the_process_usable():
    code = """
import signal, numpy as np, mggmfdr
signal.signal(signal.SIGINT, signal.default_int_handler)
x = np.random.default_rng(0).normal(size=(5, 1500, 1500))
small = mggmfdr.MatrixGGM(x[:, :80, :80])
before, model = small.fit().cols.tvalues, mggmfdr.MatrixGGM(x)
try:
    print("started", flush=True)
    model.fit(delta=np.geomspace(1e-4, 0.1, 2000))
except KeyboardInterrupt:
    print(small.fit().cols.tvalues.equals(before))
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "started\n"
            time.sleep(2)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=100)[0] == "True\n"
        finally:
            child.kill()


def test_kernels_work_with_nowhere_to_cache_them():
    code = """
import tempfile
def refuse(*args, **kwargs):  # how Numba finds out that a folder is read-only
    raise PermissionError
tempfile.TemporaryFile = refuse
import mggmfdr
from mggmfdr._paper.step4_correction import surviving_squares
print(type(surviving_squares._cache).__name__, mggmfdr.variance_correction([[1, 1], [1, 1]]))
"""
    assert run_python(code) == "NullCache 2.0\n"


def test_a_fit_needs_no_optional_library():
    code = """
import sys
sys.modules |= dict.fromkeys("rpy2 matplotlib networkx dask xarray sklearn openpyxl".split())
import mggmfdr, mggmfdr.r, numpy as np
fit = mggmfdr.MatrixGGM(np.random.default_rng(0).normal(size=(20, 4, 3))).fit()
str(fit.summary())
for call in (fit.cols.plot_graph, lambda: mggmfdr.r.to_r(fit)):
    try:
        call()
    except ModuleNotFoundError as error:
        print(error)
"""
    plotting, bridge = run_python(code).splitlines()
    assert "pip install matplotlib" in plotting
    assert "rpy2" in bridge


def test_the_progress_bar_shows_only_when_asked_or_on_a_terminal(data, capsys):
    MatrixGGM(data).fit(method="lasso")
    assert capsys.readouterr().err == ""
    MatrixGGM(data).fit(method="lasso", progress=True)
    assert "80/80" in capsys.readouterr().err
