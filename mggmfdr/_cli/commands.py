"""Running a command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mggmfdr._cli import report
from mggmfdr._cli.demo import demo
from mggmfdr._cli.parser import new_parser
from mggmfdr._cli.wording import FLAGS
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import message_of
from mggmfdr._models.matrix import MatrixGGM
from mggmfdr._support import checks


def _same(args: argparse.Namespace, names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names.split()}


def _model(args: argparse.Namespace) -> MatrixGGM:
    return MatrixGGM.from_file(
        args.file,
        **_same(args, "obs row col value obs_axis sep decimal encoding sheet missing log1p"),
        **_same(args, "groups exog rank na_values wide strip_flags variable skip_lines"),
        exclude=(args.exclude or []) + ([args.by] if args.wide and "by" in args else []),
        series=args.series,
        diff=checks.optional_count("lag", args.lag) or args.diff,
        standardize=not args.no_standardize,
    )


def _run(args: argparse.Namespace) -> None:
    if args.figure_format and args.out is None:
        raise Refusal.BAD_OPTION("--figure-format needs --out, the folder for the figures.")
    model = _model(args)
    if args.out is not None:
        args.out.mkdir(parents=True, exist_ok=True)  # before a long fit, in case it cannot be done
    options = _same(args, "method block_length alpha correction max_iter n_jobs progress")
    results: Any
    write: Callable[[Any, Path, Sequence[str]], None]
    if args.command == "compare":
        results, write = model.compare(args.by, args.levels, **options), report.write_comparison
    else:
        options |= _same(args, "cov_type joint_alpha delta lam")
        if args.command == "fit":
            results, write = model.fit(**options), report.write_report
        else:
            options |= _same(args, "rng replications")
            results, write = model.check_calibration(**options), report.write_check
    try:
        print(report.summary_text(results), end="", flush=True)
    finally:  # even if the reader of the summary has gone
        if args.out is not None:
            write(results, args.out, args.figure_format or ["png"])


def _say(kind: str, raised: Any) -> None:
    print(f"mggmfdr: {kind}: {FLAGS(message_of(raised).parts)}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    args = new_parser().parse_args(argv)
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
