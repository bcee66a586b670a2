"""The summary of a comparison."""

from collections.abc import Sequence

from mggmfdr._core.records import Comparison
from mggmfdr._messages.labels import one_line_texts
from mggmfdr._results.differences import AxisComparison
from mggmfdr._results.summary import (
    axis_row,
    input_tables,
    jackknife_groups,
    missing_rows,
    transforms,
)
from mggmfdr._results.tables import Table, edge_table, probability, prose, side_by_side


def contrast_label(comparison: Comparison, names: Sequence[str]) -> str:
    """Write the contrast in the `names` of the sets, as in "a − 0.5 × b − 0.5 × c"."""
    if len(comparison.contrasts) > 1:
        return "Highest − lowest"
    terms = []
    for weight, name in zip(comparison.contrasts[0].tolist(), names, strict=True):
        if weight:
            factor = "" if abs(weight) == 1 else f"{abs(weight):.3g} × "
            terms.append(f"{'+' if weight > 0 else '−'} {factor}{name}")
    return " ".join(terms).removeprefix("+ ")


def meaning(comparison: Comparison, axis: AxisComparison) -> list[str]:
    """Return a sentence on what is tested, or none if that is simply one set less another."""
    if axis._kind == "difference":
        return []
    if axis._kind == "range":
        return [
            "Each pair is tested for any difference among the sets. Its range is the highest set's "
            "partial correlation less the lowest's."
        ]
    names = [f"({text})" for text in one_line_texts(comparison.levels)]
    label = contrast_label(comparison, names).replace("−", "-").replace("×", "x")
    return [f"{axis._quantity.name}: {label}."]


def comparison_tables(
    comparison: Comparison,
    correction: str,
    alpha: float,
    axes: Sequence[AxisComparison],
    global_pvalue: float | None,
    max_edges: int,
) -> list[Table]:
    """Return the tables of a comparison's summary."""
    preparations = [estimate.preparation for estimate in comparison.estimates]
    method, by = comparison.estimates[0].method, comparison.by
    left = {"Method:": method, "Correction:": correction, "Alpha, each axis:": f"{alpha:.4g}"}
    right = {
        "Paired:": f"{comparison.n_paired} groups" if comparison.n_paired else "no",
        "Transform:": transforms(preparations[0]),
        "P-value, any difference:": probability(global_pvalue),
    }
    kind = "observations" if comparison.estimates[0].series is None else "series"
    count = "two" if len(preparations) == 2 else len(preparations)
    title = f"Comparison of {count} sets of {kind}"
    if by:
        title += f" by {one_line_texts([by])[0]}"
    overview = side_by_side(title, left, right, *missing_rows(preparations))
    inputs = input_tables(preparations)
    if kind == "series":
        inputs = inputs[:1]  # no table of covariates, as in the summary of one fit of series
    tables = [overview, *inputs, _sets_table(comparison, axes)]
    if sentences := meaning(comparison, axes[0]):
        tables.append(prose("What is tested", sentences))
    tables.append(_axes_table(axes))
    headers = {"lag": "Lag"}
    headers |= {f"partial_correlation_{k + 1}": f"Set {k + 1}" for k in range(len(preparations))}
    headers["difference"] = "1 - 2" if axes[0]._kind == "difference" else axes[0]._kind.capitalize()
    headers |= {"interval": "95% interval", "pvalue_corrected": "Adjusted p"}
    for axis in axes:
        if shown := min(axis.n_edges, max_edges):
            title = f"Clearest {axis._noun} differences ({shown} of {axis.n_edges})"
            tables.append(edge_table(axis, title, headers, shown))
    return tables


def _sets_table(comparison: Comparison, axes: Sequence[AxisComparison]) -> Table:
    rows, texts = [], one_line_texts(comparison.levels)
    for k, fit in enumerate(comparison.estimates):
        over = "none" if fit.resampling is None else jackknife_groups(fit.resampling)
        counts = fit.nobs, fit.preparation.n_dropped, *(axis._sets[k].n_edges for axis in axes)
        rows.append([f"{k + 1}: {texts[k]}", over, *map(str, counts)])
    headers = ["Set", "Jackknife over", "Obs.", "Dropped"]
    headers += [f"{axis._axis.name.capitalize()} edges" for axis in axes]
    return Table("Each set by itself", headers, rows, "ll".ljust(len(headers), "r"))


def _axes_table(axes: Sequence[AxisComparison]) -> Table:
    headers = ["Axis", "Nodes", "Tests", "Differ", "Estimator", "Df", "Global p-value"]
    if has_bulk := any(axis.bulk_factor for axis in axes):
        headers.append("Bulk factor")
    rows = []
    for axis in axes:
        facts = [(axis.method, ""), (axis.df_resid, ".1f"), (probability(axis.global_pvalue), "")]
        rows.append(axis_row(axis, [*facts, (axis.bulk_factor, ".3f")] if has_bulk else facts))
    return Table("Differences in partial correlation", headers, rows, "l".ljust(len(headers), "r"))
