"""Run a command: build the model, analyse it, print the summary and report errors."""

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

from mggmfdr import simulate
from mggmfdr._cli import report
from mggmfdr._cli.parser import parse_arguments
from mggmfdr._cli.wording import FLAGS
from mggmfdr._input.files.read import read_labels
from mggmfdr._input.labelled import MATRIX_NOUNS
from mggmfdr._messages.exceptions import MGGMError, MGGMValueError
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import label_text, listed
from mggmfdr._messages.message import message_of
from mggmfdr._messages.wording import Advice
from mggmfdr._models.matrix import MatrixGGM
from mggmfdr._models.series import SeriesGGM
from mggmfdr._models.tensor import TensorGGM
from mggmfdr._support import checks


def _pick(args: argparse.Namespace, names: str) -> dict[str, Any]:
    """Return the arguments with these space-separated `names`, as keyword options."""
    return {name: getattr(args, name) for name in names.split()}


def _matrix_or_tensor_model(args: argparse.Namespace) -> MatrixGGM | TensorGGM:
    """Read the file as matrices, unless the flags or the file's shape call for a tensor."""
    options = _pick(
        args, "obs value obs_axis sep decimal encoding sheet missing log1p series groups"
    )
    options |= _pick(args, "exog rank na_values strip_flags variable skip_lines relative scale")
    options["header"] = args.header
    options["drop_redundant"] = args.drop_redundant
    options["diff"] = checks.optional_count("lag", args.lag) or args.diff
    options["standardize"] = not args.no_standardize
    has_matrix_flags = args.row or args.col or args.wide or args.exclude
    keys = args.keys
    if keys is None and args.obs and not has_matrix_flags and len(args.axes or ()) > 1:
        # Without --row and --col, several --axes name a tensor's key columns.
        keys = None if set(args.axes) == set(MATRIX_NOUNS) else args.axes
    if keys is None:
        exclude = (args.exclude or []) + (args.by if args.wide and "by" in args else [])
        try:
            return MatrixGGM.from_file(
                args.file, **_pick(args, "row col wide"), exclude=exclude, **options
            )
        except MGGMValueError as error:
            if error.code != Refusal.TENSOR.code:
                raise
    if has_matrix_flags:
        raise Refusal.BAD_OPTION("", "A tensor has no {row}, {col}, {wide} or {exclude}.")
    return TensorGGM.from_file(args.file, axes=keys, **options)


def _series_model(args: argparse.Namespace) -> SeriesGGM:
    # Without --value, every numeric column of a table would be a node, even those of --by.
    by_columns = (args.by or []) if (args.subject or args.wide) and not args.value else []
    return SeriesGGM.from_file(
        args.file,
        **_pick(args, "subject time series value node time_axis subject_axis scale rank groups"),
        **_pick(args, "exog na_values strip_flags sep decimal encoding sheet variable skip_lines"),
        exclude=(args.exclude or []) + by_columns,
        **_pick(args, "header wide"),
    )


def _task(args: argparse.Namespace) -> str:
    """Return "fit", "compare" or "check". For series, --by and --check make the choice."""
    if args.command != "series":
        return args.command
    task = "check" if args.check else "fit" if args.by is None else "compare"
    for flag, names in (("--by", "levels contrast"), ("--check", "rng replications")):
        stray = [name for name, value in _pick(args, names).items() if value is not None]
        if stray and task != {"--by": "compare", "--check": "check"}[flag]:
            raise Refusal.BAD_OPTION("", "{} needs {}.", Advice(stray[0]), flag)
    return task


def _run(args: argparse.Namespace) -> None:
    """Run the analysis, print its summary, and write the folder of --out."""
    if args.figure_format and args.out is None:
        raise Refusal.BAD_OPTION("--figure-format needs --out, the folder for the figures.")
    communities = _read_communities(args)
    task, series = _task(args), args.command == "series"
    model: Any = _series_model(args) if series else _matrix_or_tensor_model(args)
    if args.out is not None:
        args.out.mkdir(parents=True, exist_ok=True)  # before a long fit, in case it cannot be done
    names = "method block_length alpha correction n_jobs progress"
    names += " lags" if series else " max_iter axes"
    if not series and task != "compare":
        names += " cov_type joint_alpha delta lam"
    names += {"fit": "", "compare": " by levels contrast", "check": " rng replications"}[task]
    options = {name: value for name, value in _pick(args, names).items() if value is not None}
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
        _require_communities_used(results, args.communities, **communities)


def _read_communities(args: argparse.Namespace) -> dict[str, pd.Series]:
    """Read the file of --communities, if any, as a keyword option for the report's writer."""
    if getattr(args, "communities", None) is None:
        return {}
    if args.out is None or getattr(args, "check", False):
        raise Refusal.BAD_OPTION("--communities needs a fit or a comparison, and --out.")
    table = read_labels(args.communities, "node", "community")
    if len(twice := table.index[table.index.duplicated()].unique()):
        raise Refusal.BAD_OPTION(f"{args.communities} names {listed(twice)} more than once.")
    return {"communities": table.dropna()}


def _require_communities_used(results: Any, path: Path, communities: pd.Series) -> None:
    """Raise an error that says why, if the report could not use the table of communities.

    This runs last, so that the rest of the report is written in any case.
    """
    axes, named = results._drawn(results.axes.values()), set(map(label_text, communities.index))
    for axis in axes:
        if report.communities_of(axis, communities) is not None:
            return axis._require_sums()
    nearest = max(axes, key=lambda axis: len(named & set(map(label_text, axis.labels))))
    absent = [label for label in nearest.labels if label_text(label) not in named]
    raise Refusal.BAD_OPTION(f"{path} has no community for {listed(absent)}.")


def _demo() -> None:
    """Analyse a real panel, then simulated data whose graphs are known."""
    from statsmodels.datasets import grunfeld

    print(
        "1. Grunfeld's panel: investment, market value and capital of General Motors and\n"
        "   ten other firms, 1935 to 1954.\n"
        "   The observations are yearly changes in logs, and the fit is our own, auto.\n"
        "   The default, Chen and Liu's procedure, takes one variance for all pairs from\n"
        "   the model, which real data seldom follow. Auto chooses each axis's estimator\n"
        "   from the sizes, and measures each pair's variance in the data.\n"
    )
    model = MatrixGGM.from_long(
        grunfeld.load_pandas().data,
        obs="year",
        row="firm",
        value=["invest", "value", "capital"],
        log1p=True,
        diff=1,
    )
    print(report.summary_text(model.fit(method="auto"), max_edges=5), end="")

    print(
        "\n\n2. Simulated data: 20 matrices of 100 x 100, with a hub graph on the rows and a band\n"
        "   graph on the columns, fitted by Chen and Liu's procedure.\n"
    )
    truth = simulate.hub_graph(100), simulate.band_graph(100)
    results = MatrixGGM(simulate.sample(20, *truth, rng=0)).fit()
    print(report.summary_text(results, max_edges=3), end="")
    print("\nAgainst the true graphs:")
    scores = simulate.score(results, *truth)
    for name, score, level in (
        ("rows", scores.rows, results.alpha),
        ("columns", scores.cols, results.alpha),
        ("joint", scores.joint, results.joint.alpha_prime),
    ):
        print(f"  {name:8} true FDP {score.fdp:.3f} (nominal {level:.3f}), power {score.power:.3f}")


def _print(kind: str, raised: Any) -> None:
    """Print an error or a warning to stderr, with its advice spelled as flags."""
    print(f"mggmfdr: {kind}: {FLAGS(message_of(raised).parts)}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    args = parse_arguments(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack some label's characters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _print("warning", message)
            _demo() if args.command == "demo" else _run(args)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit
        return 141  # 128 + SIGPIPE, as shells report it
    except OSError as error:
        _print("error", OSError(f"{error.filename}: {error.strerror}") if error.filename else error)
        return 2
    except (MGGMError, ModuleNotFoundError) as error:  # anything else is a bug
        _print("error", error)
        return 2
    except KeyboardInterrupt:
        return 130  # 128 + SIGINT
    return 0
