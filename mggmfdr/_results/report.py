"""The folders that the command line's ``--out`` writes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from mggmfdr import _checks
from mggmfdr._atomic import replacing
from mggmfdr._plots.comparison import PANEL
from mggmfdr._results.calibration import CalibrationResults
from mggmfdr._results.comparison import ComparisonResults
from mggmfdr._results.fit import MatrixGGMResults
from mggmfdr._warnings import MGGMWarning, warn
from mggmfdr._wording import in_flags


def summary_text(results: Any, **options: Any) -> str:
    """Return the summary, with its advice in the command line's words."""
    summary = results.summary(**options)
    summary.reword(in_flags)
    return f"{summary}\n"


def write_report(results: MatrixGGMResults, folder: Path) -> None:
    """Write the results, summary and edge lists, then what needs the optional libraries."""
    axes = {"row": results.rows, "col": results.cols}
    results.save(folder / "results.mggm")
    with replacing(folder / "summary.txt") as file:
        file.write(summary_text(results).encode())
    for name, axis in axes.items():
        axis.to_csv(folder / f"{name}_edges.csv")
        # An earlier run's file, if this one does not replace it, would pass for this one's.
        for kind in ("graph.graphml", "graph.png", "heatmap.png", "calibration.png", "tuning.png"):
            (folder / f"{name}_{kind}").unlink(missing_ok=True)
    try:
        for name, axis in axes.items():
            axis.to_graphml(folder / f"{name}_graph.graphml")
            if len(axis.labels) > 1:
                _save_figure(axis.plot_graph, (8, 8), folder / f"{name}_graph.png")
                _save_figure(axis.plot_heatmap, (9, 8), folder / f"{name}_heatmap.png")
                _save_figure(axis.plot_calibration, (6, 4), folder / f"{name}_calibration.png")
            if axis.delta is not None:
                _save_figure(axis.plot_tuning, (6, 4), folder / f"{name}_tuning.png")
    except ModuleNotFoundError as error:
        warn(f"GraphML and figures were not all written. {error}", MGGMWarning)


def write_comparison(comparison: ComparisonResults, folder: Path) -> None:
    """Write the comparison, its differences and figures, and a folder for each set's own fit."""
    axes = {"row": comparison.rows, "col": comparison.cols}
    comparison.save(folder / "comparison.mggm")
    with replacing(folder / "summary.txt") as file:
        file.write(summary_text(comparison).encode())
    for name, axis in axes.items():
        axis.to_csv(folder / f"{name}_differences.csv")
        for kind in ("differences.graphml", "comparison.png"):
            (folder / f"{name}_{kind}").unlink(missing_ok=True)
    for number, results in enumerate(comparison.results.values(), 1):
        (folder / f"set{number}").mkdir(exist_ok=True)
        write_report(results, folder / f"set{number}")
    try:
        for name, axis in axes.items():
            axis.to_graphml(folder / f"{name}_differences.graphml")
            if len(axis.labels) > 1:
                figure = _new_figure((3 * PANEL, PANEL + 0.5))
                comparison._plot(figure, f"{name}s")
                _write_figure(figure, folder / f"{name}_comparison.png")
    except ModuleNotFoundError as error:
        warn(f"GraphML and figures were not all written. {error}", MGGMWarning)


def write_check(check: CalibrationResults, folder: Path) -> None:
    """Write the summary, the table and the figure of a calibration check."""
    texts = {
        "txt": summary_text(check),
        "csv": check.table.to_csv(index=False, lineterminator="\n"),
    }
    for suffix, text in texts.items():
        with replacing(folder / f"check.{suffix}") as file:
            file.write(text.encode())
    (folder / "check.png").unlink(missing_ok=True)
    try:
        _save_figure(check.plot, (6, 4), folder / "check.png")
    except ModuleNotFoundError as error:
        warn(f"The figure was not written. {error}", MGGMWarning)


def _new_figure(size: tuple[float, float]) -> Any:
    module = _checks.optional_module("matplotlib.figure", extra="plot", purpose="Plotting")
    return module.Figure(figsize=size, layout="constrained")


def _save_figure(plot: Callable[..., Any], size: tuple[float, float], path: Path) -> None:
    figure = _new_figure(size)
    plot(ax=figure.subplots())
    _write_figure(figure, path)


def _write_figure(figure: Any, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=200, bbox_inches="tight")
