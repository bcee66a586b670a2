"""The summary of a fit."""

import textwrap
from collections.abc import Sequence

from statsmodels.iolib.summary import Summary

from mggmfdr import _checks
from mggmfdr._data.prepare import Preparation
from mggmfdr._inference.estimate import Estimate, Resampling
from mggmfdr._labels import one_line_texts
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.joint import JointResults
from mggmfdr._results.tables import EscapingSummary, Table

Axes = tuple[AxisResults, AxisResults]
State = tuple[Estimate, str, float, float | None]


def summarize(
    state: State, axes: Axes, joint: JointResults, notes: list[str], max_edges: int
) -> Summary:
    """Build the summary."""
    max_edges = _checks.integer("max_edges", max_edges, least=0)
    preparation = state[0].preparation
    covariates = covariate_tables(preparation.covariates, str(preparation.mean_rank - 1))
    tables = [_overview(state, joint), *covariates, _axes(state[0].method, axes)]
    for name, axis in zip(("row", "column"), axes, strict=True):
        if axis.n_edges and max_edges:
            tables.append(_strongest(name, axis, max_edges))
    return EscapingSummary(tables, notes)


def _overview(state: State, joint: JointResults) -> Table:
    estimate, correction, alpha, joint_alpha = state
    preparation = estimate.preparation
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
    if estimate.resampling is not None:
        sample = {"Jackknife over:": jackknife_groups(estimate.resampling)}
    right = {
        "Observations:": str(estimate.nobs),
        **sample,
        "Incomplete, dropped:": str(preparation.n_dropped),
        "Rows x columns:": f"{len(estimate.rows.labels)} x {len(estimate.cols.labels)}",
        "Joint edges:": str(joint.n_edges),
        "Joint FDP (alpha'):": f"{joint.alpha_prime:.3f}{target}",
    }
    lines = [[*a, *b] for a, b in zip(left.items(), right.items(), strict=True)]
    lines += missing_lines([preparation])
    resampling = estimate.resampling
    if resampling is not None and (
        resampling.detected or not (resampling.given or resampling.block_length)
    ):
        found = "detected" if resampling.detected else "none found"
        lines.append(["Serial dependence:", found, "", ""])
    return Table("Matrix-variate Gaussian graphical model", None, lines, "llll")


def transforms(preparation: Preparation) -> str:
    """Spell what was done to the values."""
    steps = ["log1p"] * preparation.log1p + [f"diff({preparation.diff})"] * (preparation.diff > 0)
    steps += [f"rank({preparation.rank})"] * bool(preparation.rank)
    return ", ".join(steps) or "none"


def missing_lines(preparations: Sequence[Preparation]) -> list[list[str]]:
    """Give the share of missing cells, if any are, and what is assumed of them."""
    shares = [each.missing_share for each in preparations]
    text = " and ".join("<0.1%" if 0 < share < 0.001 else f"{share:.1%}" for share in shares)
    return [["Missing cells:", text, "Assumed to be:", "missing at random"]] * any(shares)


def covariate_tables(names: Sequence[str], used: str) -> list[Table]:
    """List the covariates, if there are any, and the degrees of freedom that they have `used`."""
    text = textwrap.wrap(", ".join(one_line_texts(names)), 78)
    title = f"Covariates (degrees of freedom used: {used})"
    return [Table(title, None, [[line] for line in text], "l")] if names else []


def probability(value: float) -> str:
    """Spell a p-value."""
    return "<1e-300" if value < 1e-300 else f"{value:.3g}"


def jackknife_groups(resampling: Resampling) -> str:
    """Spell what the jackknife left out."""
    if resampling.given:
        return f"{resampling.n_groups} groups"
    if (resampling.block_length or 1) == 1:
        return "observations"
    return f"{resampling.n_groups} blocks of {resampling.block_length}"


def _axes(method: str, axes: Axes) -> Table:
    tuned = {"delta": ("delta", "g"), "lambda": ("lam", "g")}
    tuned["Variance correction"] = "variance_correction", ".3f"
    fields = {
        "mle": {"Df residuals": ("df_resid", ".1f")},
        "auto": {"Estimator": ("method", ""), "Df": ("df_resid", ".1f")},
    }.get(method, tuned)
    lines = []
    for name, axis in zip(("Rows", "Columns"), axes, strict=True):
        size = len(axis.labels)
        tuning = [
            "n/a"
            if size == 1 or getattr(axis, field) is None
            else format(getattr(axis, field), spec)
            for field, spec in fields.values()
        ]
        lines.append(
            [axis._titled(name), str(size), str(size * (size - 1) // 2), str(axis.n_edges), *tuning]
        )
    headers = ["Axis", "Nodes", "Tests", "Edges", *fields]
    return Table("Graphs", headers, lines, "l".ljust(len(headers), "r"))


def _strongest(name: str, axis: AxisResults, most: int) -> Table:
    texts = one_line_texts(axis.labels)
    edges = axis._positional_edges().head(most)
    lines = [
        [
            texts[edge.source],
            texts[edge.target],
            f"{edge.partial_correlation:.3f}",
            f"{edge.tvalue:.2f}",
            probability(edge.pvalue),
            probability(edge.pvalue_corrected),
        ]
        for edge in edges.itertuples()
    ]
    headers = ["Source", "Target", "Partial corr.", "Statistic", "P-value", "Adjusted"]
    caution = "; partial correlations are biased" if axis._axis.biased else ""
    title = f"Strongest {axis._titled(name)} edges ({len(lines)} of {axis.n_edges}{caution})"
    return Table(title, headers, lines, "llrrrr")
