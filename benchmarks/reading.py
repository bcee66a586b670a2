"""The time to build a model from a file or a table, over the time that pandas takes to read it.

    python benchmarks/reading.py

The model's time includes the screen of its values. A DataFrame needs no reading, so it is set
against the same model built from ``frame.to_numpy()``.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import study
from common import best_times, line

from mggmfdr import MatrixGGM, SeriesGGM, VectorGGM

_RNG = np.random.default_rng(0)


def table(lines, columns, digits=5):
    return pd.DataFrame(_RNG.standard_normal((lines, columns)).round(digits)).add_prefix("v")


def against_pandas(case, ours, theirs):
    seconds, plain = best_times(ours, theirs, repeats=3)
    return line(case, f"{seconds:.3g} s / {plain:.3g} s", seconds / plain, at_most=3, aim="1.5")


def folders():
    """A file for each subject."""
    for count, lines, columns, digits in (60, 200, 100, 5), (12, 1200, 400, 5), (30, 300, 200, 17):
        with tempfile.TemporaryDirectory() as name:
            paths = [Path(name, f"sub-{k:02}.tsv") for k in range(count)]
            for path in paths:
                table(lines, columns, digits).to_csv(path, sep="\t", index=False)
            yield against_pandas(
                f"{count} scans of {lines:,} × {columns}, with {digits} decimals",
                partial(SeriesGGM.from_file, name),
                lambda paths=paths: [pd.read_csv(path, sep="\t") for path in paths],
            )


def single_files():
    """A long table, and a plain one with decimal commas."""
    with tempfile.TemporaryDirectory() as name:
        path, keys = Path(name, "table.csv"), {"obs": "day", "row": "site", "col": "item"}
        for days in (20, 1000):
            labels = range(days), [f"s{k}" for k in range(100)], [f"q{k}" for k in range(50)]
            index = pd.MultiIndex.from_product(labels, names=keys.values())
            table(len(index), 1).set_axis(index).to_csv(path)
            ours = partial(MatrixGGM.from_file, path, value="v0", **keys)
            yield against_pandas(f"long, {len(index):,} lines", ours, partial(pd.read_csv, path))
        for lines in (50_000, 500_000):
            table(lines, 20).to_csv(path, sep=";", decimal=",", index=False)
            theirs = partial(pd.read_csv, path, sep=";", decimal=",")
            case = f"decimal commas, {lines:,} × 20"
            yield against_pandas(case, partial(VectorGGM.from_file, path), theirs)


def frames():
    """A DataFrame of many columns."""
    for lines in (100, 1000):
        frame = table(lines, 5000)
        yield against_pandas(
            f"a DataFrame of {lines:,} × 5,000",
            partial(VectorGGM, frame),
            lambda frame=frame: VectorGGM(frame.to_numpy()),
        )


if __name__ == "__main__":
    study.run(__doc__, folders, single_files, frames)
