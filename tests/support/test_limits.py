"""Sizes beyond the stated limits, and a machine that withholds memory, a cache or a file."""

import os
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import refused, run_python

from mggmfdr import MatrixGGM, SeriesGGM, VectorGGM, load

rng = np.random.default_rng(0)
TABLE, SERIES = rng.normal(size=(12_000, 3)), rng.normal(size=(4, 2000, 3))
ROWS = np.arange(len(TABLE))
CROSSED = pd.DataFrame({"pupil": ROWS % 5900, "teacher": ROWS % 5101}).astype(str)
SCHOOLS = pd.DataFrame({"first": ROWS % 509, "second": ROWS % 503}).astype(str)
TOWN = (ROWS % 201).astype(str)


@pytest.mark.parametrize(
    ("call", "code", "words"),
    [
        (lambda: SeriesGGM(SERIES).fit(lags=51), "bad-option", "lags must be at most 50"),
        (lambda: SeriesGGM(SERIES, trend=51), "bad-option", "trend must be at most 50"),
        (lambda: VectorGGM(TABLE, trend=51), "bad-option", "trend must be at most 50"),
        (lambda: SeriesGGM(SERIES, rhythm=401), "bad-option", "rhythm must be at most 400"),
        (lambda: SeriesGGM(SERIES, rhythm=[300, 301]), "bad-option", "at most 400 phases"),
        (lambda: VectorGGM(TABLE, rhythm=10**9), "bad-option", "rhythm must be at most 100,000"),
        (lambda: VectorGGM(TABLE).compare(TOWN), "too-large", "by has 201"),
        (lambda: VectorGGM(TABLE, exog=CROSSED), "too-many-covariates", "'teacher' has 5,101"),
        (
            lambda: VectorGGM(np.sign(TABLE), exog=SCHOOLS, latent=True).fit(),
            "no-latent",
            "exog at most 500 levels",
        ),
    ],
)
def test_a_size_beyond_a_limit_is_refused_by_its_option(call, code, words):
    with refused(code, words):
        call()


def test_a_few_levels_may_be_named_among_too_many_groups():
    results = VectorGGM(TABLE).compare(TOWN, levels=["0", "1"])
    rows = ROWS % 201 < 2
    alone = VectorGGM(TABLE[rows]).compare(TOWN[rows])
    np.testing.assert_allclose(results.graph.pvalues, alone.graph.pvalues, atol=1e-9)


@pytest.mark.skipif(sys.platform != "linux", reason="psutil reads the limits on Linux")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_a_limit_on_the_process_counts(kind):
    code = f"""
import resource, numpy as np, psutil, mggmfdr
limit = psutil.Process().memory_info().vms + 2**28
resource.setrlimit(resource.{kind}, (limit, limit))
try:
    mggmfdr.MatrixGGM(np.broadcast_to(0.0, (4, 4000, 4000)))
except mggmfdr.MGGMError as error:
    print(error.code)
"""
    assert run_python(code) == "too-large\n"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_or_blocked_cache_changes_nothing(tmp_path, suffix):
    def run():
        code = "import mggmfdr; print(mggmfdr.variance_correction([[1, 1], [1, 1]]))"
        return run_python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})

    assert run() == "2.0\n"
    files = list(tmp_path.rglob(f"*.{suffix}"))
    assert files
    for file in files:
        file.write_bytes(file.read_bytes()[:40])
    assert run() == "2.0\n"
    assert all(file.stat().st_size > 40 for file in files)
    for file in files:  # a folder in its place can be neither read nor replaced
        file.unlink()
        file.mkdir()
    assert run() == "2.0\n"


@pytest.fixture(scope="module")
def results():
    return MatrixGGM(TABLE[:240].reshape(60, 4, 3)).fit()


def test_a_write_protected_file_is_not_replaced(results, tmp_path, monkeypatch):
    results.save(path := tmp_path / "kept.mggm")
    path.chmod(0o444)
    if os.access(path, os.W_OK):  # as root, who may write any file
        monkeypatch.setattr(os, "access", lambda name, _: bool(os.stat(name).st_mode & 0o200))
    with pytest.raises(PermissionError) as caught:
        results.with_alpha(0.3).save(path)
    assert caught.value.filename == str(path)
    assert load(path).alpha == 0.1


def test_a_failure_to_save_names_the_path_given(results, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space") as caught:
        results.save(path := tmp_path / "new.mggm")
    assert caught.value.filename == str(path)
    assert not list(tmp_path.iterdir())
