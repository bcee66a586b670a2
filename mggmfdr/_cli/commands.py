"""Run a command: build the model, analyse it, print the summary and report errors."""

import argparse
import inspect
import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import pandas as pd

from mggmfdr import Graph, MatrixGGM, TensorGGM, load, simulate
from mggmfdr._cli.parser import MODELS, build_parser, declared, value_of
from mggmfdr.data import read_labels, with_described
from mggmfdr.labels import label_text, one_line_texts, quoted
from mggmfdr.messages import Advice, MGGMError, Refusal, Wording, message_of
from mggmfdr.options import Question
from mggmfdr.report import file_prefixes, write_answer, write_report


def _word(value: Any) -> str:
    return shlex.quote(value) if isinstance(value, str) and "'" in value else quoted(value)


def _flag(option: str, value: Any) -> str:
    """Spell an option and its value as a flag, such as ``--method auto``."""
    flag = "--" + option.replace("_", "-")
    if value is False:
        return f"--no-{flag[2:]}"
    if option == "diff" and value == 1:
        return flag
    if isinstance(value, dict):
        value = [f"{name}={x}" for name, own in value.items() for x in own or [""]]
    if isinstance(value, list):
        return f"{flag} {' '.join(map(_word, value)) or 'with no value'}"
    return flag if value is None or value is True else f"{flag} {shlex.quote(str(value))}"


FLAGS = Wording(
    _flag,
    {
        "the_option": "",
        "as_categories": "write 'C({})'",
        "series_model": "mggmfdr series",
        "table_model": "mggmfdr table",
        "compare": "--by",
        "regress": "mggmfdr regress, or --on for a table or series",
        "matrix_model": "mggmfdr fit",
    },
)


def _run(args: argparse.Namespace) -> None:
    """Run the analysis, print its summary, and write the folder of --out."""
    kind, is_check = MODELS.get(args.command), getattr(args, "check", args.command == "check")
    roles, of_model, reading, testing, question, check = (
        {x.name: value_of(x.name, getattr(args, x.name), not kind) for x in own if x.name in args}
        for own in declared(args.command).values()
    )
    if check and not is_check:
        raise Refusal.BAD_OPTION("", "{} needs --check.", Advice(min(check)))
    if (args.figure_format or args.communities) and args.out is None:
        raise Refusal.BAD_OPTION("--figure-format and --communities need --out, their folder.")
    if args.communities and is_check:
        raise Refusal.BAD_OPTION("--communities needs a fit or a comparison.")
    communities = args.communities and read_labels(args.communities, "node", "community")
    if question:
        Question(**question)  # which refuses flags that do not go together
    options = with_described(roles | of_model | reading, question, kind)
    model = kind.from_file(args.file, **options) if kind else _array_model(args.file, options)
    if stray := testing.keys() - inspect.signature(model.fit).parameters:
        raise Refusal.BAD_OPTION("", "{} applies only to matrices.", Advice(min(stray)))
    if args.out is not None:
        args.out.mkdir(parents=True, exist_ok=True)  # before a long fit, in case it cannot be done
    task = model.regress if "on" in question else model.compare if question else model.fit
    results = (model.check_calibration if is_check else task)(**testing, **question, **check)
    _report(results, args, communities)


def _array_model(path: str, options: dict[str, Any]) -> Any:
    """Read the file as matrices, unless the flags or the file's shape call for a tensor."""
    if (keys := options.pop("keys", None)) is None:
        try:
            return MatrixGGM.from_file(path, **options)
        except MGGMError as error:
            if error.code != Refusal.TENSOR.code:
                raise
    if options.keys() & {"row", "col", "wide"}:
        raise Refusal.BAD_OPTION("", "A tensor has no {row}, {col} or {wide}.")
    return TensorGGM.from_file(path, axes=keys, **options)


def _report(results: Any, args: argparse.Namespace, communities: pd.Series | None = None) -> None:
    try:
        print(results.summary().reword(FLAGS), flush=True)
    finally:  # even if the reader of the summary has gone
        if args.out is not None:
            shown = {"formats": args.figure_format or ["png"], "command": args.line}
            write_report(results, args.out, communities=communities, wording=FLAGS, **shown)


def _ask(args: argparse.Namespace) -> None:
    """Print the answers for each graph of saved results, or else their summary."""
    if args.others and not args.restrict:
        raise Refusal.BAD_OPTION("--others needs --restrict.")
    results = load(args.file)
    results = results if args.alpha is None else results.with_alpha(args.alpha)
    key = {label_text(key): key for key in results.axes}.get(args.axis, args.axis)
    if args.restrict:
        results = results.restrict(args.restrict, args.others, axis=key)
    graphs = results.axes.values() if key is None else [results.axes[key]]
    if args.out is not None:
        args.out.mkdir(parents=True, exist_ok=True)
    if all(x is None for x in (args.min_effect, args.negligible, args.forecast, args.effect)):
        return _report(results, args)
    for graph in (x for x in graphs if x.n_tests):
        print(one_line_texts([graph.axis.caption])[0])
        _answer(graph, args, file_prefixes(results)[graph.axis.key])


def _answer(graph: Graph, args: argparse.Namespace, prefix: str) -> None:
    def show(name: str, title: str, table: pd.DataFrame, plot: Any = None) -> None:
        texts = {end: one_line_texts(table[end]) for end in ("source", "target") if end in table}
        lines = table.assign(**texts).to_string(index=False, float_format="{:.3g}".format)
        print(f"\n{title}\n{lines if len(table) else 'None.'}\n")
        if args.out is not None:
            formats = args.figure_format or ["png"]
            write_answer(args.out / f"{prefix}_{name}", graph, table, plot, formats)

    if (size := args.min_effect) is not None:
        show("larger", f"Shown to be larger than {size:g}", graph.edges(min_effect=size))
    if (size := args.negligible) is not None:
        plot = partial(graph.plot_evidence, size)
        show("negligible", f"Shown to be smaller than {size:g}", graph.negligible(size), plot)
    if args.forecast is not None:
        sizes = args.forecast or None
        table = graph.forecast(sizes).round().astype(int).reset_index()
        show("forecast", "Forecast", table, partial(graph.plot_forecast, sizes))
    if args.effect is not None:
        count = graph.sample_size(effect=args.effect, power=args.power)
        print(
            f"\nTo find an effect of {args.effect:g} with power {args.power:g} takes about "
            f"{count:,} {graph.sample.noun}s.\n"
        )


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
    print(model.fit().summary(max_edges=5).reword(FLAGS))

    print(
        "\n\n2. Simulated data: 20 matrices of 100 x 100, with a hub graph on the rows and a band\n"
        "   graph on the columns, fitted by Chen and Liu's procedure (--method lasso).\n"
    )
    truth = simulate.hub_graph(100), simulate.band_graph(100)
    results = MatrixGGM(simulate.sample(20, *truth, rng=0)).fit(method="lasso")
    print(results.summary(max_edges=3).reword(FLAGS))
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
    args = build_parser().parse_args(argv)
    args.line = shlex.join(["mggmfdr", *map(str, sys.argv[1:] if argv is None else argv)])
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack some label's characters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            # Each is printed once, since Matplotlib repeats its own for every figure.
            once = cache(lambda message: _print("warning", Warning(message)))
            warnings.showwarning = lambda raised, *_, **__: once(message_of(raised))
            commands: dict[str, Any] = {"demo": _demo, "ask": _ask}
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
