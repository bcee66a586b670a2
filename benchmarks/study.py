"""What the seeded simulations share."""

import argparse
import inspect
import os
import re
import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mggmfdr

warnings.simplefilter("ignore", mggmfdr.DependenceWarning)
SHARE = float(os.environ.get("SHARE", 1))  # of the replications, for a quick look
# The options that rule out a fit's own choices, for the studies of an estimator by itself.
AS_GIVEN = dict.fromkeys(["rank", "scale", "diff", "trend", "rhythm", "latent"], False)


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


def target(met):
    return {"target": "none" if met is None else "met" if met else "MISSED"}


def line(case, mean, error, met=None):
    cells = {name: f"{mean[name]:.3f} ± {error[name]:.3f}" for name in mean.dropna().index}
    return {**case, **cells, **target(met)}


def write(folder, description, parts, new):
    """Replace some parts of the running script's page, and keep the others."""
    script = Path(sys.argv[0])
    page = folder / f"{script.stem}.md"
    old = re.split(r"\n## (\w+)\n\n", page.read_text(encoding="utf-8")) if page.exists() else [""]
    texts = dict(zip(old[1::2], old[2::2], strict=True)) | new
    opening = (
        f"# {description.splitlines()[0]}\n\nWritten by `benchmarks/{script.name}`. "
        "[Validation](../validation.md) and [Performance](../performance.md) explain the terms.\n"
    )
    sections = "".join(f"\n## {part}\n\n{texts[part]}" for part in parts if part in texts)
    page.write_text(opening + sections, encoding="utf-8")


def run(description, *parts):
    """Print a table for each part asked for, and exit with status 1 if a target was missed."""
    parts = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="update this script's page")
    args, missed = parser.parse_args(), False
    for part in args.parts or parts:
        table = pd.DataFrame(parts[part]()).fillna("")
        if table.empty:  # its data were not given
            continue
        table = table[[*table.columns.drop("target"), "target"]]
        share = f"Run with SHARE={SHARE:g}, the share of the script's replications.\n\n" * (
            SHARE < 1
        )
        text = f"{inspect.getdoc(parts[part])}\n\n{share}{table.to_markdown(index=False)}\n"
        print(text, flush=True)
        if args.write:
            write(args.write, description, parts, {part: text})
        missed |= (table.target == "MISSED").any()
    sys.exit(int(missed))
