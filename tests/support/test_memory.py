import tracemalloc

import numpy as np
import pytest
from helpers import assert_same_statistics, refused

from mggmfdr import MatrixGGM, simulate
from mggmfdr._estimators import mle as iteration
from mggmfdr._support import memory


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("5:cpu:/other\n4:memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_any_enclosing_group_counts(tmp_path, monkeypatch, membership, file):
    (tmp_path / "cgroup").write_text(membership + "\n")
    (limit := tmp_path / file).parent.joinpath("step_0").mkdir(parents=True)
    limit.write_text(f"{2**30}\n")
    (limit.parent / "step_0" / limit.name).write_text("max\n")
    monkeypatch.setattr(memory, "_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.total_memory() == 2**30
    with refused("too-large", "needs about 1.3 GiB"):
        MatrixGGM(np.broadcast_to(0.0, (4, 4000, 4000)))


def test_a_slow_mle_stays_within_the_memory_that_there_is(monkeypatch):
    model = MatrixGGM(simulate.sample(4, *[simulate.band_graph(150)] * 2, rng=0))
    expected, matrix = model.fit(method="mle", n_jobs=1), 150**2

    def fit_within(matrices):
        def spare():
            return matrices * matrix - tracemalloc.get_traced_memory()[0] / 8

        for module in (memory, iteration):
            monkeypatch.setattr(module, "spare_cells", spare)
        tracemalloc.start()
        try:
            fit = model.fit(method="mle", n_jobs=1)
            return fit, tracemalloc.get_traced_memory()[1] / 8 / matrix
        finally:
            tracemalloc.stop()

    assert fit_within(1000)[1] > 55
    fit, peak = fit_within(55)
    assert peak < 55
    assert_same_statistics(fit, expected, 1e-5)
    with refused("too-large"):
        fit_within(25)
