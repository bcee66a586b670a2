"""Run a command: build the model, analyse it, print the summary and report errors."""

import argparse
import inspect
import io
import os
import shlex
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
from mggmfdr._cli.questions import ask
from mggmfdr._cli.wording import FLAGS
from mggmfdr._input.attributes import columns_named
from mggmfdr._input.files.folder import one_table
from mggmfdr._input.files.options import FileOptions
from mggmfdr._input.labelled import MATRIX_NOUNS
from mggmfdr._input.table import typed_labels
from mggmfdr._messages.exceptions import MGGMError, MGGMValueError
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import label_text, listed
from mggmfdr._messages.message import message_of
from mggmfdr._messages.wording import Advice
from mggmfdr._models.matrix import MatrixGGM
from mggmfdr._models.series import SeriesGGM
from mggmfdr._models.tensor import TensorGGM
from mggmfdr._models.vector import VectorGGM
from mggmfdr._support import checks


def _pick(args: argparse.Namespace, names: str) -> dict[str, Any]:
    """Return the arguments with these space-separated `names`, as keyword options."""
    return {name: getattr(args, name) for name in names.split()}


def _by_name(words: list[str] | None) -> Any:
    """Return words such as age=999 as a dict of lists, if all are such; and else as they are."""
    if not words or not all("=" in word for word in words):
        return words
    pairs = [word.partition("=")[::2] for word in words]
    return {name: [x for own, x in pairs if own == name and x] for name, _ in pairs}


def _choices(args: argparse.Namespace) -> dict[str, Any]:
    """Return those of the fit's own choices that the user has made instead."""
    options = _pick(args, "latent rank scale diff trend rhythm drop_redundant")
    if isinstance(names := args.latent, list):  # one word may be "auto", an axis or a node
        options["latent"] = names[0] if len(names) == 1 else names or True
    return {name: value for name, value in options.items() if value is not None}


def _shared_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options that tables, matrices and tensors share."""
    options = _pick(args, "sep decimal encoding sheet variable header skip_lines strip_flags")
    options |= _pick(args, "missing log1p series groups exog relative") | _choices(args)
    options["na_values"] = _by_name(args.na_values)
    if args.lag is not None:
        options["diff"] = checks.integer("lag", args.lag, least=1)
    return options | {"standardize": not args.no_standardize}


def _described(args: argparse.Namespace) -> list[Any]:
    """Return the columns that --by, --on and --adjust name, which are no nodes."""
    given = (getattr(args, name, None) for name in ("by", "on", "adjust"))
    return [name for names in given for name in columns_named(names)]


def _table_model(args: argparse.Namespace) -> VectorGGM:
    exclude = (args.exclude or []) + (_described(args) if args.nodes is None else [])
    return VectorGGM.from_file(
        args.file, nodes=args.nodes, exclude=exclude, **_shared_options(args)
    )


def _matrix_or_tensor_model(args: argparse.Namespace) -> MatrixGGM | TensorGGM:
    """Read the file as matrices, unless the flags or the file's shape call for a tensor."""
    options = _shared_options(args) | _pick(args, "obs value obs_axis")
    exclude = (args.exclude or []) + (_described(args) if args.wide else [])
    options |= {"nodes": _by_name(args.nodes), "exclude": _by_name(exclude)}
    has_matrix_flags = args.row or args.col or args.wide
    keys = args.keys
    if keys is None and args.obs and not has_matrix_flags and len(args.axes or ()) > 1:
        # Without --row and --col, several --axes name a tensor's key columns.
        keys = None if set(args.axes) == set(MATRIX_NOUNS) else args.axes
    if keys is None:
        try:
            return MatrixGGM.from_file(args.file, **_pick(args, "row col wide"), **options)
        except MGGMValueError as error:
            if error.code != Refusal.TENSOR.code:
                raise
    if has_matrix_flags:
        raise Refusal.BAD_OPTION("", "A tensor has no {row}, {col} or {wide}.")
    return TensorGGM.from_file(args.file, axes=keys, **options)


def _series_model(args: argparse.Namespace) -> SeriesGGM:
    # Without --value, every numeric column of a table would be a node, even those of --by.
    by_columns = _described(args) if (args.subject or args.wide) and not args.value else []
    return SeriesGGM.from_file(
        args.file,
        **_pick(args, "subject time series value node time_axis subject_axis groups"),
        **_pick(args, "exog nodes strip_flags sep decimal encoding sheet variable skip_lines"),
        na_values=_by_name(args.na_values),
        exclude=(args.exclude or []) + by_columns,
        **_pick(args, "header wide runs subjects"),
        **_choices(args),
    )


def _task(args: argparse.Namespace) -> str:
    """Return "fit", "compare", "regress" or "check". For series and tables, flags choose."""
    given = {name for name, value in vars(args).items() if value is not None and value is not False}
    task = args.command
    if task in ("series", "table"):
        tasks = {"check": "check", "on": "regress", "by": "compare"}
        task = next((task for flag, task in tasks.items() if flag in given), "fit")
    needs: dict[str, tuple[str, ...]] = dict.fromkeys(("levels", "contrast"), ("by",)) | {
        "adjust": ("by", "on")
    }
    needs |= dict.fromkeys(("rng", "replications"), ("check",) if task != "check" else ())
    for name, flags in needs.items():
        if name in given and flags and given.isdisjoint(flags):
            raise Refusal.BAD_OPTION(
                "", "{} needs {}.", Advice(name), " or ".join(f"--{x}" for x in flags)
            )
    return task


def _run(args: argparse.Namespace) -> None:
    """Run the analysis, print its summary, and write the folder of --out."""
    if args.figure_format and args.out is None:
        raise Refusal.BAD_OPTION("--figure-format needs --out, the folder for the figures.")
    communities = _read_communities(args)
    task = _task(args)
    builders: dict[str, Any] = {"series": _series_model, "table": _table_model}
    model = builders.get(args.command, _matrix_or_tensor_model)(args)
    if args.out is not None:
        args.out.mkdir(parents=True, exist_ok=True)  # before a long fit, in case it cannot be done
    names = "method block_length alpha correction n_jobs progress latent_weight lags max_iter axes"
    names += " cov_type joint_alpha delta lam"
    names += " by on adjust levels contrast rng replications"
    options = {x: value for x in names.split() if (value := getattr(args, x, None)) is not None}
    for flag, method in (("by", model.compare), ("on", model.regress)):
        stray = set(options) - {*inspect.signature(method).parameters, "rng", "replications"}
        if flag in options and stray:
            raise Refusal.BAD_OPTION(
                "", "{} does not go with {}.", Advice(min(stray)), Advice(flag)
            )
    if "contrast" in options:
        options["contrast"] = pd.DataFrame(args.contrast).set_index(0)[1]
    if isinstance(model, TensorGGM) and (stray := {"joint_alpha", "delta", "lam"} & set(options)):
        raise Refusal.BAD_OPTION("", "{} applies only to matrices.", Advice(stray.pop()))
    steps: dict[str, Any] = {
        "fit": (model.fit, report.write_report),
        "compare": (model.compare, report.write_comparison),
        "regress": (model.regress, report.write_comparison),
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
    file = one_table(args.communities, FileOptions(labels=["node", "community"]))
    nodes, names = (typed_labels(file.column(name)) for name in ("node", "community"))
    table = names.set_axis(nodes)[nodes.notna().to_numpy()]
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


def _demo(_: argparse.Namespace) -> None:
    """Analyse a real panel, then simulated data whose graphs are known."""
    from statsmodels.datasets import grunfeld

    print(
        "1. Grunfeld's panel: investment, market value and capital of General Motors and\n"
        "   ten other firms, 1935 to 1954.\n"
        "   The observations are yearly changes in logs. The fit is the default, which\n"
        "   measures each pair's variance in the data, and makes any other choice itself.\n"
    )
    model = MatrixGGM.from_long(
        grunfeld.load_pandas().data,
        obs="year",
        row="firm",
        value=["invest", "value", "capital"],
        log1p=True,
        diff=1,
    )
    print(report.summary_text(model.fit(), max_edges=5), end="")

    print(
        "\n\n2. Simulated data: 20 matrices of 100 x 100, with a hub graph on the rows and a band\n"
        "   graph on the columns, fitted by Chen and Liu's procedure (--method lasso).\n"
    )
    truth = simulate.hub_graph(100), simulate.band_graph(100)
    results = MatrixGGM(simulate.sample(20, *truth, rng=0)).fit(method="lasso")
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
    report.COMMAND.set(shlex.join(["mggmfdr", *map(str, sys.argv[1:] if argv is None else argv)]))
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack some label's characters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _print("warning", message)
            commands: dict[str, Any] = {"demo": _demo, "ask": ask}
            commands.get(args.command, _run)(args)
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
