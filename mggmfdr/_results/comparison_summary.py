"""The summary of a comparison."""

from collections.abc import Sequence

from mggmfdr._messages.labels import one_line_texts
from mggmfdr._procedures.comparison import Comparison
from mggmfdr._results.differences import AxisComparison
from mggmfdr._results.summary import (
    axis_line,
    input_tables,
    jackknife_groups,
    missing_lines,
    transforms,
)
from mggmfdr._results.tables import Table, edge_table, probability, side_by_side

_DIFFERENCES = {
    "lag": "Lag",
    "partial_correlation_1": "Set 1",
    "partial_correlation_2": "Set 2",
    "difference": "1 - 2",
    "interval": "95% interval",
    "pvalue_corrected": "Adjusted p",
}


def comparison_tables(
    comparison: Comparison,
    correction: str,
    alpha: float,
    axes: Sequence[AxisComparison],
    overall: float | None,
    max_edges: int,
) -> list[Table]:
    """Return the tables of a comparison's summary. `overall` is its global p-value."""
    preparations = [each.preparation for each in comparison.estimates]
    method, by = comparison.estimates[0].method, comparison.by
    left = {"Method:": method, "Correction:": correction, "Alpha, each axis:": f"{alpha:.4g}"}
    right = {
        "Paired:": f"{comparison.n_paired} groups" if comparison.n_paired else "no",
        "Transform:": transforms(preparations[0]),
        "P-value, any difference:": probability(overall),
    }
    kind = "observations" if comparison.estimates[0].series is None else "series"
    title = f"Comparison of two sets of {kind}" + f" by {one_line_texts([by])[0]}" * bool(by)
    overview = side_by_side(title, left, right, *missing_lines(preparations))
    data = input_tables(preparations)[: 1 if kind == "series" else None]
    tables = [overview, *data, _sets(comparison, axes), _axes(axes)]
    for axis in axes:
        if count := min(axis.n_edges, max_edges):
            title = f"Clearest {axis._noun} differences ({count} of {axis.n_edges})"
            tables.append(edge_table(axis, title, _DIFFERENCES, count))
    return tables


def _sets(comparison: Comparison, axes: Sequence[AxisComparison]) -> Table:
    lines, texts = [], one_line_texts(comparison.levels)
    for k, fit in enumerate(comparison.estimates):
        over = "none" if fit.resampling is None else jackknife_groups(fit.resampling)
        counts = fit.nobs, fit.preparation.n_dropped, *(axis._sets[k].n_edges for axis in axes)
        lines.append([f"{k + 1}: {texts[k]}", over, *map(str, counts)])
    headers = ["Set", "Jackknife over", "Obs.", "Dropped"]
    headers += [f"{axis._axis.name.capitalize()} edges" for axis in axes]
    return Table("Each set by itself", headers, lines, "ll".ljust(len(headers), "r"))


def _axes(axes: Sequence[AxisComparison]) -> Table:
    bulk = any(axis.bulk_factor for axis in axes)
    lines = [
        axis_line(
            x,
            [(x.method, ""), (x.df_resid, ".1f"), (probability(x.global_pvalue), "")]
            + [(x.bulk_factor, ".3f")] * bulk,
        )
        for x in axes
    ]
    headers = ["Axis", "Nodes", "Tests", "Differ", "Estimator", "Df", "Global p-value"]
    headers += ["Bulk factor"] * bulk
    return Table("Differences in partial correlation", headers, lines, "l".ljust(len(headers), "r"))
