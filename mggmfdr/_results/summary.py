"""The tables and cells that the summaries of matrices, series and comparisons share."""

from collections.abc import Iterable, Sequence
from typing import Any

from mggmfdr._core.groups import Resampling
from mggmfdr._core.records import Estimate
from mggmfdr._input.labelled import TABLE_KEY
from mggmfdr._messages.choice import by_option
from mggmfdr._messages.labels import one_line_texts, shortened
from mggmfdr._prepare.prepare import Preparation
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.pairs import PairTests
from mggmfdr._results.tables import Table, edge_table, prose

_EDGE_HEADERS = {
    "lag": "Lag",
    "coefficient": "Coefficient",
    "partial_correlation": "Partial corr.",
    "tvalue": "Statistic",
    "pvalue": "P-value",
    "pvalue_corrected": "Adjusted",
}


def edge_tables(axes: Sequence[AxisResults], max_edges: int) -> list[Table]:
    """Return a table of the strongest edges for each axis that has any."""
    tables = []
    for axis in axes:
        if count := min(axis.n_edges, max_edges):
            caution = "; partial correlations are biased" if axis._estimate.biased else ""
            title = f"Strongest {axis._qualified('edges')} ({count} of {axis.n_edges}{caution})"
            tables.append(edge_table(axis, title, _EDGE_HEADERS, count, strongest=True))
    return tables


def transforms(preparation: Preparation) -> str:
    """List the transformations of the values, as in "log1p, diff(1)"."""
    steps = ["log1p"] if preparation.log1p else []
    settings = {"diff": preparation.diff, "rank": preparation.rank, "scale": preparation.scale}
    steps += [f"{name}({setting})" for name, setting in settings.items() if setting]
    steps += [f"relative({key})" for key in preparation.relative]
    return ", ".join(steps).replace(f"({TABLE_KEY})", "") or "none"


def missing_rows(preparations: Sequence[Preparation]) -> list[list[str]]:
    """Return the overview's row on each set's share of missing cells, or none if all are zero."""
    shares = [preparation.missing_share for preparation in preparations]
    text = " and ".join("<0.1%" if 0 < share < 0.001 else f"{share:.1%}" for share in shares)
    return [["Missing cells:", text, "Assumed to be:", "missing at random"]] if any(shares) else []


def input_tables(preparations: Sequence[Preparation], of_series: bool = False) -> list[Table]:
    """Return tables on what was read, on the covariates and on the choices, if there are any."""
    sentences = dict.fromkeys(
        text if all(text in other.source for other in preparations) else f"Group {number}. {text}"
        for number, preparation in enumerate(preparations, 1)
        for text in preparation.source
    )
    tables = [prose("Data", sentences)] if sentences else []
    names = dict.fromkeys(name for x in preparations for name in (*x.covariates, *x.course))
    if names and not of_series:
        used = " and ".join(str(preparation.mean_rank - 1) for preparation in preparations)
        title = f"Covariates (degrees of freedom used: {used})"
        tables.append(prose(title, [", ".join(one_line_texts(names))]))
    if choices := by_option(choice for x in preparations for choice in x.choices):
        tables.append(prose("Chosen by the fit", [choice.line for choice in choices]))
    return tables


def latent_sentences(estimate: Estimate) -> list[str]:
    """Say which nodes were taken as coarse, and what scale each graph's estimates are on."""
    if not (names := one_line_texts(estimate.preparation.latent)):
        return []
    sentences = [f"Taken as coarse readings of normal variables: {shortened(names, most=40)}."]
    for tested in estimate.axes:
        if (weight := tested.latent_weight) is None:
            sentences.append(
                f"The {tested.axis.qualified('network')} is that of the values as they came."
            )
            continue
        scale = "those of the latent variables"
        if weight < 1:
            scale = "between those of the categories' scores and those of the latent variables"
            scale = scale if weight else "those of the categories' scores"
            scale += ", and their intervals need not cover the latent values"
        graph = "The" if tested.axis.of_table else f"In the {tested.axis.name} network, the"
        sentences.append(
            f"{graph} latent correlations have the weight {weight:g}, so the partial correlations "
            f"are {scale}."
        )
    return sentences


def latent_tables(estimate: Estimate) -> list[Table]:
    """Return the table of `latent_sentences`, if there are any."""
    sentences = latent_sentences(estimate)
    return [prose("Latent variables", sentences)] if sentences else []


def jackknife_groups(resampling: Resampling) -> str:
    """Describe the units that the jackknife left out, as in "12 blocks of 5"."""
    if resampling.given:
        return f"{resampling.n_groups} {resampling.display_noun}s"
    if (resampling.block_length or 1) == 1:
        return "observations"
    return f"{resampling.n_groups} blocks of {resampling.block_length}"


def axis_row(axis: PairTests, facts: Iterable[tuple[Any, str]]) -> list[str]:
    """Return an axis's heading, its counts of nodes, tests and edges, and then some `facts`.

    Each fact is a value and its format. It is "n/a" if it is None, or if the axis has no pairs.
    """
    n_pairs = axis._n_tests
    cells = ["n/a" if not n_pairs or value is None else f"{value:{spec}}" for value, spec in facts]
    return [
        axis._titled(axis._axis.heading),
        *map(str, (len(axis.labels), n_pairs, axis.n_edges)),
        *cells,
    ]
