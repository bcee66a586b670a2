"""The summary of a comparison."""

from typing import TYPE_CHECKING

from statsmodels.iolib.summary import Summary

from mggmfdr._labels import one_line_texts
from mggmfdr._results.summary import (
    covariate_tables,
    jackknife_groups,
    missing_lines,
    probability,
    transforms,
)
from mggmfdr._results.tables import EscapingSummary, Table

if TYPE_CHECKING:
    from mggmfdr._results.comparison import AxisComparison, ComparisonResults


def summarize(results: "ComparisonResults", max_edges: int) -> Summary:
    """Build the summary."""
    preparations = [each.preparation for each in results._comparison.estimates]
    names = list(dict.fromkeys(name for each in preparations for name in each.covariates))
    used = " and ".join(str(each.mean_rank - 1) for each in preparations)
    tables = [_overview(results), *covariate_tables(names, used), _sets(results), _axes(results)]
    for axis in (results.rows, results.cols):
        if axis.n_edges and max_edges:
            tables.append(_clearest(axis, max_edges))
    return EscapingSummary(tables, results.notes)


def _overview(results: "ComparisonResults") -> Table:
    comparison, overall = results._comparison, results.global_pvalue
    left = {
        "Method:": results.method,
        "Correction:": results.correction,
        "Alpha, each axis:": f"{results.alpha:.4g}",
    }
    right = {
        "Paired:": f"{results.n_paired} groups" if results.n_paired else "no",
        "Transform:": transforms(comparison.estimates[0].preparation),
        "P-value, any difference:": "n/a" if overall is None else probability(overall),
    }
    lines = [[*a, *b] for a, b in zip(left.items(), right.items(), strict=True)]
    lines += missing_lines([each.preparation for each in comparison.estimates])
    by = "" if comparison.by is None else f" by {one_line_texts([comparison.by])[0]}"
    return Table(f"Comparison of two sets of observations{by}", None, lines, "llll")


def _sets(results: "ComparisonResults") -> Table:
    lines: list[list[str]] = []
    for text, fit in zip(one_line_texts(results.levels), results.results.values(), strict=True):
        resampling = fit._estimate.resampling
        over = "none" if resampling is None else jackknife_groups(resampling)
        counts = fit.nobs, fit.n_dropped, fit.rows.n_edges, fit.cols.n_edges
        lines.append([f"{len(lines) + 1}: {text}", over, *map(str, counts)])
    headers = ["Set", "Jackknife over", "Obs.", "Dropped", "Row edges", "Column edges"]
    return Table("Each set by itself", headers, lines, "llrrrr")


def _axes(results: "ComparisonResults") -> Table:
    lines = [
        [
            axis._titled(name),
            str(len(axis.labels)),
            str(len(axis._reject)),
            str(axis.n_edges),
            axis.method,
            "n/a" if axis.df_resid is None else f"{axis.df_resid:.1f}",
            "n/a" if axis.global_pvalue is None else probability(axis.global_pvalue),
        ]
        for name, axis in (("Rows", results.rows), ("Columns", results.cols))
    ]
    headers = ["Axis", "Nodes", "Tests", "Differ", "Estimator", "Df", "Global p-value"]
    return Table("Differences in partial correlation", headers, lines, "lrrrrrr")


def _clearest(axis: "AxisComparison", most: int) -> Table:
    texts = one_line_texts(axis.labels)
    lines = [
        [
            texts[edge.source],
            texts[edge.target],
            f"{edge.partial_correlation_1:.3f}",
            f"{edge.partial_correlation_2:.3f}",
            f"{edge.difference:.3f}",
            f"[{edge.lower:.3f}, {edge.upper:.3f}]",
            probability(edge.pvalue_corrected),
        ]
        for edge in axis._positional_edges().head(most).itertuples()
    ]
    headers = ["Source", "Target", "Set 1", "Set 2", "1 - 2", "95% interval", "Adjusted p"]
    title = f"Clearest {axis._titled(axis._name)} differences ({len(lines)} of {axis.n_edges})"
    return Table(title, headers, lines, "llrrrrr")
