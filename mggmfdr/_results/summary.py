"""The summary of a fit."""

from collections.abc import Iterable, Sequence
from typing import Any

from mggmfdr._core.groups import Resampling
from mggmfdr._core.records import Estimate
from mggmfdr._messages.labels import one_line_texts
from mggmfdr._prepare.prepare import Preparation
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.joint import JointResults
from mggmfdr._results.pairs import PairTests
from mggmfdr._results.tables import Table, edge_table, prose, side_by_side

_EDGES = {
    "lag": "Lag",
    "coefficient": "Coefficient",
    "partial_correlation": "Partial corr.",
    "tvalue": "Statistic",
    "pvalue": "P-value",
    "pvalue_corrected": "Adjusted",
}


def fit_tables(
    estimate: Estimate,
    correction: str,
    alpha: float,
    joint_alpha: float | None,
    axes: Sequence[AxisResults],
    joint: JointResults | None,
    max_edges: int,
) -> list[Table]:
    """Return the tables of a fit's summary."""
    preparation, resampling = estimate.preparation, estimate.resampling
    matrix = estimate.model == "matrix"
    target = "" if joint_alpha is None else f" (target {joint_alpha:g})"
    left = {
        "Method:": estimate.method,
        "Covariance type:": estimate.cov_type,
        "Correction:": correction,
        "Alpha, each axis:": f"{alpha:.4g}",
        "Standardized:": "yes" if preparation.standardize else "no",
        "Transform:": transforms(preparation),
    }
    sample = {"Effective observations:": f"{estimate.effective_nobs:.1f}".removesuffix(".0")}
    if resampling is not None:
        sample = {"Jackknife over:": jackknife_groups(resampling)}
    right = {
        "Observations:": str(estimate.nobs),
        **sample,
        "Incomplete, dropped:": str(preparation.n_dropped),
        "Rows x columns:" if matrix else "Shape:": " x ".join(
            str(x.size) for x in estimate.every_axis
        ),
    }
    if joint is not None:
        right["Joint edges:"] = str(joint.n_edges)
        right["Joint FDP (alpha'):"] = f"{joint.alpha_prime:.3f}{target}"
    lines = missing_lines([preparation])
    if resampling is not None and (
        resampling.detected or not (resampling.given or resampling.block_length)
    ):
        found = "detected" if resampling.detected else "none found"
        lines.append(["Serial dependence:", found, "", ""])
    overview = side_by_side(
        f"{estimate.model.capitalize()}-variate Gaussian graphical model", left, right, *lines
    )
    tables = [overview, *input_tables([preparation]), _axes(estimate.method, axes)]
    return tables + edge_tables(axes, max_edges)


def edge_tables(axes: Sequence[AxisResults], max_edges: int) -> list[Table]:
    """List the strongest edges of each axis that has any."""
    tables = []
    for axis in axes:
        if count := min(axis.n_edges, max_edges):
            caution = "; partial correlations are biased" if axis._estimate.biased else ""
            title = f"Strongest {axis._noun} edges ({count} of {axis.n_edges}{caution})"
            tables.append(edge_table(axis, title, _EDGES, count, strongest=True))
    return tables


def transforms(preparation: Preparation) -> str:
    """Spell what was done to the values."""
    steps = ["log1p"] * preparation.log1p + [f"diff({preparation.diff})"] * (preparation.diff > 0)
    steps += [f"rank({preparation.rank})"] * bool(preparation.rank)
    steps += [f"scale({preparation.scale})"] * bool(preparation.scale)
    steps += [f"relative({key})" for key in preparation.relative]
    return ", ".join(steps) or "none"


def missing_lines(preparations: Sequence[Preparation]) -> list[list[str]]:
    """Give the share of missing cells, if any are, and what is assumed of them."""
    shares = [each.missing_share for each in preparations]
    text = " and ".join("<0.1%" if 0 < share < 0.001 else f"{share:.1%}" for share in shares)
    return [["Missing cells:", text, "Assumed to be:", "missing at random"]] * any(shares)


def input_tables(preparations: Sequence[Preparation]) -> list[Table]:
    """Say what was read; and list any covariates, with the degrees of freedom that they used."""
    names = dict.fromkeys(name for each in preparations for name in each.covariates)
    used = " and ".join(str(each.mean_rank - 1) for each in preparations)
    sentences = (
        text if all(text in other.source for other in preparations) else f"Set {number}. {text}"
        for number, each in enumerate(preparations, 1)
        for text in each.source
    )
    contents = {
        "Data": dict.fromkeys(sentences),
        f"Covariates (degrees of freedom used: {used})": [", ".join(one_line_texts(names))]
        * bool(names),
    }
    return [prose(title, texts) for title, texts in contents.items() if texts]


def jackknife_groups(resampling: Resampling) -> str:
    """Spell what the jackknife left out."""
    if resampling.given:
        return f"{resampling.n_groups} {resampling.noun}s"
    if (resampling.block_length or 1) == 1:
        return "observations"
    return f"{resampling.n_groups} blocks of {resampling.block_length}"


def axis_line(axis: PairTests, facts: Iterable[tuple[Any, str]]) -> list[str]:
    """Give an axis's counts, and then `facts` in their formats, as far as it has them."""
    size = len(axis.labels)
    known = ["n/a" if not axis._pairs.count or x is None else format(x, spec) for x, spec in facts]
    return [axis._heading(), *map(str, (size, len(axis._reject), axis.n_edges)), *known]


def _axes(method: str, axes: Sequence[AxisResults]) -> Table:
    tuned = {"delta": ("delta", "g"), "lambda": ("lam", "g")}
    tuned["Variance correction"] = "variance_correction", ".3f"
    fields = {
        "mle": {"Df residuals": ("df_resid", ".1f")},
        "auto": {"Estimator": ("method", ""), "Df": ("df_resid", ".1f")},
    }.get(method, tuned)
    if any(axis.bulk_factor for axis in axes):
        fields["Bulk factor"] = "bulk_factor", ".3f"
    lines = [
        axis_line(axis, [(getattr(axis, field), spec) for field, spec in fields.values()])
        for axis in axes
    ]
    headers = ["Axis", "Nodes", "Tests", "Edges", *fields]
    return Table("Graphs", headers, lines, "l".ljust(len(headers), "r"))
