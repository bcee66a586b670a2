"""Running a command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mggmfdr._cli import report
from mggmfdr._cli.demo import demo
from mggmfdr._cli.parser import parsed
from mggmfdr._cli.wording import FLAGS
from mggmfdr._input.files.read import read_labels
from mggmfdr._input.labelled import MATRIX_NOUNS
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import label_text, listed
from mggmfdr._messages.message import message_of
from mggmfdr._messages.wording import Advice
from mggmfdr._models.matrix import MatrixGGM
from mggmfdr._models.series import SeriesGGM
from mggmfdr._models.tensor import TensorGGM
from mggmfdr._support import checks


def _same(args: argparse.Namespace, names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names.split()}


def _model(args: argparse.Namespace) -> MatrixGGM | TensorGGM:
    options = _same(
        args, "obs value obs_axis sep decimal encoding sheet missing log1p series groups"
    )
    options |= _same(args, "exog rank na_values strip_flags variable skip_lines relative scale")
    options["drop_redundant"] = args.drop_redundant
    options["diff"] = checks.optional_count("lag", args.lag) or args.diff
    options["standardize"] = not args.no_standardize
    of_matrices = args.row or args.col or args.wide or args.exclude
    keys = args.keys
    if keys is None and args.obs and not of_matrices and len(args.axes or ()) > 1:
        keys = None if set(args.axes) == set(MATRIX_NOUNS) else args.axes
    if keys is None:
        exclude = (args.exclude or []) + (args.by if args.wide and "by" in args else [])
        try:
            return MatrixGGM.from_file(
                args.file, **_same(args, "row col wide"), exclude=exclude, **options
            )
        except ValueError as error:
            if message_of(error).code != Refusal.TENSOR.code:
                raise
    if of_matrices:
        raise Refusal.BAD_OPTION("", "A tensor has no {row}, {col}, {wide} or {exclude}.")
    return TensorGGM.from_file(args.file, axes=keys, **options)


def _series_model(args: argparse.Namespace) -> SeriesGGM:
    return SeriesGGM.from_file(
        args.file,
        **_same(args, "subject time series value node time_axis subject_axis scale rank groups"),
        **_same(args, "exog na_values strip_flags sep decimal encoding sheet variable skip_lines"),
        exclude=(args.exclude or []) + (args.by or []) * bool(args.subject and not args.value),
    )


def _task(args: argparse.Namespace) -> str:
    """Name the analysis, which for series the flags choose."""
    if args.command != "series":
        return args.command
    task = "check" if args.check else "fit" if args.by is None else "compare"
    for own, names in (("--by", "levels contrast"), ("--check", "rng replications")):
        stray = [name for name, value in _same(args, names).items() if value is not None]
        if stray and task != {"--by": "compare", "--check": "check"}[own]:
            raise Refusal.BAD_OPTION("", "{} needs {}.", Advice(stray[0]), own)
    return task


def _run(args: argparse.Namespace) -> None:
    if args.figure_format and args.out is None:
        raise Refusal.BAD_OPTION("--figure-format needs --out, the folder for the figures.")
    communities = _communities(args)
    task, series = _task(args), args.command == "series"
    model: Any = _series_model(args) if series else _model(args)
    if args.out is not None:
        args.out.mkdir(parents=True, exist_ok=True)  # before a long fit, in case it cannot be done
    names = "method block_length alpha correction n_jobs progress"
    names += (
        " lags"
        if series
        else " max_iter axes" + " cov_type joint_alpha delta lam" * (task != "compare")
    )
    names += {"fit": "", "compare": " by levels contrast", "check": " rng replications"}[task]
    options = {name: value for name, value in _same(args, names).items() if value is not None}
    if "contrast" in options:
        options["contrast"] = pd.DataFrame(args.contrast).set_index(0)[1]
    if isinstance(model, TensorGGM) and (stray := {"joint_alpha", "delta", "lam"} & set(options)):
        raise Refusal.BAD_OPTION("", "{} applies only to matrices.", Advice(stray.pop()))
    steps: dict[str, Any] = {
        "fit": (model.fit, report.write_report),
        "compare": (model.compare, report.write_comparison),
        "check": (model.check_calibration, partial(report.write_check, file=Path(args.file).name)),
    }
    run, write = steps[task]
    results = run(**options)
    try:
        print(report.summary_text(results), end="", flush=True)
    finally:  # even if the reader of the summary has gone
        if args.out is not None:
            write(results, args.out, args.figure_format or ["png"], **communities)
    if communities:
        _check_used(results, args.communities, **communities)


def _communities(args: argparse.Namespace) -> dict[str, pd.Series]:
    if getattr(args, "communities", None) is None:
        return {}
    if args.out is None or getattr(args, "check", False):
        raise Refusal.BAD_OPTION("--communities needs a fit or a comparison, and --out.")
    table = read_labels(args.communities, "node", "community")
    if len(twice := table.index[table.index.duplicated()].unique()):
        raise Refusal.BAD_OPTION(f"{args.communities} names {listed(twice)} more than once.")
    return {"communities": table.dropna()}


def _check_used(results: Any, path: Path, communities: pd.Series) -> None:
    """Say why a table of communities found no use. The rest has been written by now."""
    axes, named = results._drawn(results.axes.values()), set(map(label_text, communities.index))
    for axis in axes:
        if report.communities_of(axis, communities) is not None:
            return axis._require_sums()
    nearest = max(axes, key=lambda axis: len(named & set(map(label_text, axis.labels))))
    absent = [label for label in nearest.labels if label_text(label) not in named]
    raise Refusal.BAD_OPTION(f"{path} has no community for {listed(absent)}.")


def _say(kind: str, raised: Any) -> None:
    print(f"mggmfdr: {kind}: {FLAGS(message_of(raised).parts)}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    args = parsed(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack some label's characters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            demo() if args.command == "demo" else _run(args)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit
        return 141
    except OSError as error:
        _say("error", OSError(f"{error.filename}: {error.strerror}") if error.filename else error)
        return 2
    except (ValueError, TypeError, ModuleNotFoundError) as error:
        _say("error", error)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
