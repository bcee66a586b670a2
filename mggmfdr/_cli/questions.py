"""The command ``ask``, which puts further questions to saved results."""

import argparse
from functools import partial
from typing import Any

import pandas as pd

from mggmfdr._cli import report
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import label_text, one_line_texts
from mggmfdr._plots import canvas
from mggmfdr._results.effects import EffectTests
from mggmfdr._results.graphs import FitResults
from mggmfdr._results.loading import load
from mggmfdr._storage import export
from mggmfdr._support.atomic import replacing


def ask(args: argparse.Namespace) -> None:
    """Print the answers for each graph, or else the summary, and write the folder of --out."""
    if args.others and not args.restrict:
        raise Refusal.BAD_OPTION("--others needs --restrict.")
    results = load(args.file)
    results = results if args.alpha is None else results.with_alpha(args.alpha)
    key = {label_text(key): key for key in results.axes}.get(args.axis, args.axis)
    if args.restrict:
        results = results.restrict(args.restrict, args.others, axis=key)
    graphs = results._drawn(results.axes.values() if key is None else [results.axes[key]])
    if args.out is not None:
        args.out.mkdir(parents=True, exist_ok=True)
    if all(x is None for x in (args.min_effect, args.negligible, args.forecast, args.effect)):
        print(report.summary_text(results), end="")
        if args.out is not None:
            write: Any = (
                report.write_report if isinstance(results, FitResults) else report.write_comparison
            )
            write(results, args.out, args.figure_format or ["png"])
        return
    prefixes = report.file_prefixes(results)
    for graph in graphs:
        print(graph._heading())
        _answer(graph, args, prefixes[graph._axis.key])


def _answer(graph: EffectTests, args: argparse.Namespace, prefix: str) -> None:
    def show(name: str, title: str, table: pd.DataFrame, plot: Any = None) -> None:
        ends = [end for end in ("source", "target") if end in table]
        printed = table.assign(**{end: one_line_texts(table[end]) for end in ends})
        lines = (
            printed.to_string(index=False, float_format="{:.3g}".format) if len(table) else "None."
        )
        print(f"\n{title}\n{lines}\n")
        if args.out is None:
            return
        path, labels = args.out / f"{prefix}_{name}", graph.labels.to_flat_index()
        export.write_labelled(
            f"{path}.csv", labels, table, {x: labels.get_indexer(table[x]) for x in ends}
        )
        with canvas.detached():
            for kind in (args.figure_format or ["png"]) if plot else ():
                with replacing(f"{path}.{kind}") as file:
                    file.write(canvas.rendered(plot().figure, kind))

    if (size := args.min_effect) is not None:
        show("larger", f"Shown to be larger than {size:g}", graph.edges(min_effect=size))
    if (size := args.negligible) is not None:
        plot = partial(graph.plot_evidence, size)
        show("negligible", f"Shown to be smaller than {size:g}", graph.negligible(size), plot)
    if args.forecast is not None:
        sizes = args.forecast or graph._usual_sizes
        table = graph.forecast(sizes).round().astype(int).reset_index()
        show("forecast", "Forecast", table, partial(graph.plot_forecast, sizes))
    if args.effect is not None:
        count = graph.sample_size(effect=args.effect, power=args.power)
        print(
            f"\nTo find an effect of {args.effect:g} with power {args.power:g} takes about "
            f"{count:,} {graph._sample.noun}s.\n"
        )
