"""What the seeded simulations share."""

import argparse
import os
import sys
import warnings
import zlib

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mggmfdr

warnings.simplefilter("ignore", mggmfdr.DependenceWarning)
SHARE = float(os.environ.get("SHARE", 1))  # of the replications, for a quick look


def generator(*case):
    return np.random.default_rng(zlib.crc32(repr(case).encode()))


def autoregressive(size, rho):
    """The precision matrix of an AR(1) series with unit variance."""
    diagonal = np.full(size, 1 + rho**2)
    diagonal[0] -= rho**2
    diagonal[-1] -= rho**2
    return (np.diag(diagonal) - rho * (np.eye(size, k=1) + np.eye(size, k=-1))) / (1 - rho**2)


def summarise(draws):
    frame = pd.DataFrame(draws, dtype=float)
    return frame.mean(), frame.sem()


def _quietly(draw, rng):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mggmfdr.MGGMWarning)
        return draw(rng)


def replicate(draw, replications, *case):
    """Summarise `draw(rng)` over seeds that the case alone decides, on every core."""
    seeds = generator(*case).spawn(max(2, round(replications * SHARE)))
    return summarise(Parallel(-1)(delayed(_quietly)(draw, rng) for rng in seeds))


def line(case, mean, error, met=None):
    cells = {name: f"{mean[name]:.3f} ± {error[name]:.3f}" for name in mean.dropna().index}
    return {**case, **cells, "target": "none" if met is None else "met" if met else "MISSED"}


def run(description, *parts):
    """Print a table for each part asked for, and exit with status 1 if a target was missed."""
    parts = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    missed = False
    for part in parser.parse_args().parts or parts:
        table = pd.DataFrame(parts[part]()).fillna("")
        if table.empty:  # its data were not given
            continue
        table = table[[*table.columns.drop("target"), "target"]]
        print(f"{parts[part].__doc__}\n\n{table.to_markdown(index=False)}\n", flush=True)
        missed |= (table.target == "MISSED").any()
    sys.exit(int(missed))
