"""The summary of a comparison."""

from collections.abc import Sequence

from mggmfdr._core.records import Comparison
from mggmfdr._messages.labels import listed, one_line_texts, quoted
from mggmfdr._results.differences import ContrastTests
from mggmfdr._results.summary import (
    axis_row,
    input_tables,
    jackknife_groups,
    latent_tables,
    missing_rows,
    transforms,
)
from mggmfdr._results.tables import Table, edge_table, probability, prose, side_by_side


def set_names(comparison: Comparison, texts: Sequence[str]) -> list[str]:
    """Name the sets, given the `texts` of their levels. Bare numbers get their column's name."""
    name = comparison.on or comparison.by
    is_bare = name is not None and comparison.levels.dtype.kind in "biuf"
    prefix = f"{one_line_texts([name])[0]} = " if is_bare else ""
    return [prefix + text for text in texts]


def contrast_label(comparison: Comparison, names: Sequence[str]) -> str:
    """Write the contrast in the `names` of the sets, as in "a − 0.5 × b − 0.5 × c"."""
    if comparison.on:
        return f"Change with {one_line_texts([comparison.on])[0]}"
    if len(comparison.contrasts) > 1:
        return "Highest − lowest"
    terms = []
    for weight, name in zip(comparison.contrasts[0].tolist(), names, strict=True):
        if weight:
            factor = "" if abs(weight) == 1 else f"{abs(weight):.3g} × "
            terms.append(f"{'+' if weight > 0 else '−'} {factor}{name}")
    return " ".join(terms).removeprefix("+ ")


def meaning(comparison: Comparison, axis: ContrastTests) -> list[str]:
    """Return the sentences on what is tested, or none if that is simply one set less another."""
    sentences = _contrast_meaning(comparison, axis)
    if comparison.adjust:
        sentences.append(
            f"The links are adjusted for {listed(comparison.adjust, most=20)}: each network is "
            "predicted at the overall mean of those covariates."
        )
    return sentences


def _contrast_meaning(comparison: Comparison, axis: ContrastTests) -> list[str]:
    if comparison.on:
        low, high = one_line_texts(comparison.levels)
        return [
            f"A slope is the change in partial correlation for one unit of "
            f"{quoted(comparison.on)}, between the networks predicted at {low} and at {high}."
        ]
    if axis._kind == "difference":
        return []
    if axis._kind == "range":
        return [
            "Each pair is tested for any difference among the groups. Its range is the highest "
            "group's partial correlation less the lowest's."
        ]
    names = [f"({text})" for text in one_line_texts(comparison.levels)]
    label = contrast_label(comparison, names).replace("−", "-").replace("×", "x")
    return [f"{axis._quantity.name}: {label}."]


def comparison_tables(
    comparison: Comparison,
    correction: str,
    alpha: float,
    axes: Sequence[ContrastTests],
    global_pvalue: float | None,
    max_edges: int,
) -> list[Table]:
    """Return the tables of a comparison's summary."""
    preparations = [estimate.preparation for estimate in comparison.estimates]
    method, by = comparison.estimates[0].method, comparison.by
    left = {"Method:": method, "Correction:": correction, "Alpha, each axis:": f"{alpha:.4g}"}
    right = {
        "Paired:": f"{comparison.n_paired} clusters" if comparison.n_paired else "no",
        "Transform:": transforms(preparations[0]),
        f"P-value, any {axes[0]._column}:": probability(global_pvalue),
    }
    kind = "observations" if comparison.estimates[0].series is None else "series"
    count = "two" if len(preparations) == 2 else len(preparations)
    title = f"Comparison of {count} groups of {kind}"
    if by:
        title += f" by {one_line_texts([by])[0]}"
    if comparison.on:
        title, preparations = (
            f"Regression of the links on {one_line_texts([comparison.on])[0]}",
            preparations[:1],
        )
        del right["Paired:"]
    overview = side_by_side(title, left, right, *missing_rows(preparations))
    inputs = input_tables(preparations, kind == "series")
    tables = [overview, *inputs, _sets_table(comparison, axes)]
    if sentences := meaning(comparison, axes[0]):
        tables.append(prose("What is tested", sentences))
    tables += [_axes_table(axes), *latent_tables(comparison.estimates[0])]
    headers = {"lag": "Lag"}
    headers |= {
        f"partial_correlation_{k + 1}": name for k, name in enumerate(column_names(comparison))
    }
    headers[axes[0]._column] = (
        "1 - 2" if axes[0]._kind == "difference" else axes[0]._kind.capitalize()
    )
    headers |= {"interval": "95% interval", "pvalue_corrected": "Adjusted p"}
    for axis in axes:
        if shown := min(axis.n_edges, max_edges):
            title = f"Clearest {axis._qualified(axis._column)}s ({shown} of {axis.n_edges})"
            tables.append(edge_table(axis, title, headers, shown))
    return tables


def column_names(comparison: Comparison) -> list[str]:
    """Return a short heading for each set's column of estimates."""
    texts = enumerate(one_line_texts(comparison.levels), 1)
    return [f"At {text}" if comparison.on else f"Group {k}" for k, text in texts]


def _sets_table(comparison: Comparison, axes: Sequence[ContrastTests]) -> Table:
    rows, texts = [], set_names(comparison, one_line_texts(comparison.levels))
    for k, fit in enumerate(comparison.estimates):
        over = "none" if fit.resampling is None else jackknife_groups(fit.resampling)
        counts = fit.nobs, fit.preparation.n_dropped, *(axis._sets[k].n_edges for axis in axes)
        rows.append(
            [texts[k] if comparison.on else f"{k + 1}: {texts[k]}", over, *map(str, counts)]
        )
    headers = ["At" if comparison.on else "Group", "Jackknife over", "Obs.", "Dropped"]
    headers += [axis._axis.qualified("edges").capitalize() for axis in axes]
    title = "Predicted networks" if comparison.on or comparison.adjust else "Each group by itself"
    return Table(title, headers, rows, "ll".ljust(len(headers), "r"))


def _axes_table(axes: Sequence[ContrastTests]) -> Table:
    is_slope = axes[0]._kind == "slope"
    headers = [
        "Axis",
        "Nodes",
        "Tests",
        "Change" if is_slope else "Differ",
        "Estimator",
        "Df",
        "Global p-value",
    ]
    if has_bulk := any(axis.bulk_factor for axis in axes):
        headers.append("Bulk factor")
    rows = []
    for axis in axes:
        facts = [(axis.method, ""), (axis.df_resid, ".1f"), (probability(axis.global_pvalue), "")]
        rows.append(axis_row(axis, [*facts, (axis.bulk_factor, ".3f")] if has_bulk else facts))
    return Table(
        f"{'Slopes of' if is_slope else 'Differences in'} partial correlation",
        headers,
        rows,
        "l".ljust(len(headers), "r"),
    )
