"""The summary of a comparison."""

from collections.abc import Sequence

from mggmfdr._core.records import Comparison
from mggmfdr._messages.labels import one_line_texts
from mggmfdr._results.differences import AxisComparison
from mggmfdr._results.summary import (
    axis_line,
    input_tables,
    jackknife_groups,
    missing_lines,
    transforms,
)
from mggmfdr._results.tables import Table, edge_table, probability, prose, side_by_side


def question(comparison: Comparison, names: Sequence[str]) -> str:
    """Spell what is tested, given the names of the sets."""
    if len(comparison.contrasts) > 1:
        return "Highest − lowest"
    terms = [
        f"{'+' if weight > 0 else '−'} {f'{abs(weight):.3g} × ' * (abs(weight) != 1)}{name}"
        for weight, name in zip(comparison.contrasts[0].tolist(), names, strict=True)
        if weight
    ]
    return " ".join(terms).removeprefix("+ ")


def meaning(comparison: Comparison, axis: AxisComparison) -> list[str]:
    """Say what a difference is, unless it is simply one set less another."""
    if axis._kind == "range":
        return [
            "Each pair is tested for any difference among the sets. Its range is the highest set's "
            "partial correlation less the lowest's."
        ]
    names = [f"({text})" for text in one_line_texts(comparison.levels)]
    spelled = question(comparison, names).replace("−", "-").replace("×", "x")
    return [f"{axis._quantity.name}: {spelled}."] * (axis._kind == "contrast")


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
    count = "two" if len(preparations) == 2 else len(preparations)
    title = f"Comparison of {count} sets of {kind}" + f" by {one_line_texts([by])[0]}" * bool(by)
    overview = side_by_side(title, left, right, *missing_lines(preparations))
    data = input_tables(preparations)[: 1 if kind == "series" else None]
    tables = [overview, *data, _sets(comparison, axes), _axes(axes)]
    if sentences := meaning(comparison, axes[0]):
        tables.insert(-1, prose("What is tested", sentences))
    headers = {"lag": "Lag"}
    headers |= {f"partial_correlation_{k + 1}": f"Set {k + 1}" for k in range(len(preparations))}
    headers["difference"] = {"difference": "1 - 2"}.get(axes[0]._kind, axes[0]._kind.capitalize())
    headers |= {"interval": "95% interval", "pvalue_corrected": "Adjusted p"}
    for axis in axes:
        if shown := min(axis.n_edges, max_edges):
            title = f"Clearest {axis._noun} differences ({shown} of {axis.n_edges})"
            tables.append(edge_table(axis, title, headers, shown))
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
