"""Do the p-values hold on real data? Some pairs are unlinked, and their rejections counted.

    EEG_NPZ=... CLIMATE_CSV=... python benchmarks/planted.py

The pairs are unlinked here, so that the test does not depend on `check_calibration`. Each rate is a
multiple of the nominal level, ± its Monte Carlo standard error. The exit status is 1 if a target is
missed.
"""

from functools import partial

import numpy as np
import real
from study import AS_GIVEN, line, replicate, run

from mggmfdr import MatrixGGM


def data_sets():
    """Yield a name, the values, the groups and the number of replications."""
    if eeg := real.eeg():
        yield "EEG, subjects as groups", eeg[0], eeg[1], 20
        yield "EEG, every 8th time", eeg[0][:, :, ::8], eeg[1], 60
        yield "EEG, one channel (a long axis)", eeg[0][:, 5:6, ::2], eeg[1], 100
    if climate := real.climate():
        years = np.arange(144) // 12
        yield "climate less monthly means, years as groups", real.anomalies(*climate), years, 40
        yield "climate, differenced, years as groups", np.diff(climate[0], axis=0), years[1:], 40
    yield "serology", real.serology(), None, 600


def draw(values, groups, axis, method, rng):
    codes = np.arange(len(values)) if groups is None else np.unique(groups, return_inverse=True)[1]
    values = (values - values.mean(axis=0)).swapaxes(axis, 2)
    half = rng.permutation(values.shape[2]) < values.shape[2] // 2
    values[:, :, half] *= rng.choice([-1, 1], codes.max() + 1)[codes, None, None]
    pvalues = (
        MatrixGGM(values, groups=groups, **AS_GIVEN).fit(method=method).cols.pvalues.to_numpy()
    )
    across = pvalues[half][:, ~half]
    return {f"rate/{level}": (across <= level).mean() / level for level in (0.05, 0.001)}


def auto():
    """Rejections of the unlinked pairs under method="auto".

    A random half of an axis's nodes has its sign flipped, a whole group at a time. That keeps each
    subject's own links, and cancels them on average. Where monthly means are removed, so are the
    derived factors TMP and DTR. The rates may be at most 1.3 and 2.
    """
    for name, values, groups, replications in data_sets():
        for axis, axis_name in ((1, "rows"), (2, "columns")):
            if values.shape[axis] > 1:
                case = {"data": name, "axis": axis_name}
                task = partial(draw, values, groups, axis, "auto")
                mean, error = replicate(task, replications, case)
                low, high = mean - 2 * error, mean + 2 * error
                met = high.iloc[0] >= 0.5 and low.iloc[0] <= 1.3 and low.iloc[1] <= 2
                yield line(case, mean, error, met)


def lasso():
    """The same under the paper's method."""
    for name, values, groups, replications in data_sets():
        if values.shape[1] > 1 and values.shape[2] <= 100:
            for axis, axis_name in ((1, "rows"), (2, "columns")):
                case = {"data": name, "axis": axis_name}
                task = partial(draw, values, groups, axis, "lasso")
                yield line(case, *replicate(task, replications // 3, case))


def climate_edges():
    """The paper's climate analysis: 144 months, differenced. Edges at alpha = 0.1, 0.2 and 0.3.

    The data are those of Lozano and others (KDD 2009), without the factor UV.
    """
    if climate := real.climate():
        model, levels = MatrixGGM(climate[0], **AS_GIVEN | {"diff": 1}), (0.1, 0.2, 0.3)
        yield {
            "fit": "paper",
            "factors": "30, 40, 42",
            "locations": "1059, 1539, 2065",
            "target": "none",
        }
        for method in ("lasso", "auto"):
            fits = [*map(model.fit(method=method).with_alpha, levels)]
            counts = {
                name: ", ".join(str(fit.axes[key].n_edges) for fit in fits)
                for name, key in (("factors", "cols"), ("locations", "rows"))
            }
            yield {"fit": method, **counts, "target": "none"}


if __name__ == "__main__":
    run(__doc__, auto, lasso, climate_edges)
