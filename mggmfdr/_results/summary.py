"""The summary of a fit, a comparison or a regression, as sections of plain text."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, zip_longest
from typing import TYPE_CHECKING, Any, cast

from mggmfdr._inference.clusters import Resampling
from mggmfdr._inference.records import Comparison, Estimate
from mggmfdr._inference.tally import Tally
from mggmfdr._input.labelled import TABLE_KEY
from mggmfdr._prepare.prepare import Preparation
from mggmfdr._results.graph import Graph
from mggmfdr._storage.export import doubtful_signs
from mggmfdr.labels import joined, listed, one_line_texts, quoted, shortened, uncapitalised
from mggmfdr.messages import AUTO, by_option

if TYPE_CHECKING:
    from mggmfdr._results.results import Results

_POWER = 0.8
_SHAPES = {"table": "Variables:", "matrix": "Rows x columns:", "tensor": "Shape:"}
_MEANINGS = {
    "within": (
        "Contemporaneous network (within): two nodes are joined if they rise and fall together, or "
        "in opposition, within a subject, with the other nodes%(past)s held fixed."
    ),
    "lagged": (
        "Temporal network (lagged): an arrow says that, within a subject, the source predicts the "
        "target %(when)s, with the rest of the past held fixed. That need not be cause."
    ),
    "between": (
        "Between-subjects network (between): two nodes are joined if subjects with a high mean of "
        "one tend to have a high (or a low) mean of the other, with the other means held fixed."
    ),
}


@dataclass(frozen=True)
class Section:
    """A table of plain text cells. `aligns` has "l" (left) or "r" (right) for each column.

    A table of prose also keeps its `paragraphs` unwrapped, for a page that wraps them itself.
    """

    title: str
    headers: list[str] | None
    lines: list[list[str]]
    aligns: str
    paragraphs: tuple[str, ...] = ()


def sections(results: "Results[Any]", max_edges: int) -> list[Section]:
    """Return all the summary but its notes, with at most `max_edges` edges of each graph."""
    first, comparison, graphs = results._estimate, results._comparison, [*results.axes.values()]
    fits = [first] if comparison is None or comparison.on else comparison.estimates
    found = [_overview(results, fits), *_inputs(fits, results._record.tallies)]
    if comparison is not None:
        found += [
            _groups(results, comparison),
            prose("What is tested", _question(comparison, graphs[0])),
        ]
    found += [_networks(results), prose("What this study could find", _power_sentences(graphs))]

    if first.series and comparison is None:
        lags = first.series.lags
        when = "at the next occasion" if lags == 1 else "so many occasions later"
        words = {"past": " and the past" if lags else "", "when": when}
        found.append(
            prose("What the networks mean", [_MEANINGS[str(x)] % words for x in results.axes])
        )
    found.append(prose("Latent variables", _latent_sentences(first)))
    for graph in graphs:
        count = f"{min(graph.n_edges, max_edges)} of {graph.n_edges}"
        count += "; partial correlations are biased" if graph._estimates[0].biased else ""
        what = graph._qualified(f"{graph._edge_noun}s")
        title = f"{'Clearest' if comparison else 'Strongest'} {what} ({count})"
        found.append(edge_section(graph, comparison, title, max_edges, brief=True))
    return [section for section in found if section.lines]


def _overview(results: "Results[Any]", fits: Sequence[Estimate]) -> Section:
    """Return the options and the sample, in two columns."""
    fit, comparison, footer = fits[0], results._comparison, list[list[str]]()
    left = {"Lags:": str(fit.series.lags)} if fit.series else {"Method:": fit.method}
    if not (fit.series or comparison):
        left["Covariance type:"] = fit.cov_type
    left["Correction:"] = results.correction
    left["Alpha:" if len(results.axes) == 1 else "Alpha, each network:"] = f"{results.alpha:.4g}"
    left["Transform:"] = _transforms(fit.preparation)
    if any(shares := [x.preparation.missing_share for x in fits]):
        text = " and ".join("<0.1%" if 0 < share < 0.001 else f"{share:.1%}" for share in shares)
        footer.append(["Missing cells:", text, "Assumed to be:", "missing at random"])

    if comparison is None:
        right = _sample(results)
        titles = {
            "table": "Gaussian graphical model",
            "series": "Gaussian graphical models of series",
        }
        title = titles.get(fit.model, f"{fit.model.capitalize()}-variate Gaussian graphical model")
    else:
        name, count = one_line_texts([comparison.on or comparison.by])[0], len(fits)
        title = f"Comparison of {'two' if count == 2 else count} groups of "
        title += ("series" if fit.series else "observations") + (
            f" by {name}" if comparison.by else ""
        )
        right = {"Paired:": f"{comparison.n_paired} clusters" if comparison.n_paired else "no"}
        if comparison.on:
            title, right = f"Regression of the links on {name}", {}
        pvalue = probability(cast("Any", results).global_pvalue)
        right[f"P-value, any {'slope' if comparison.on else 'difference'}:"] = pvalue
    pairs = zip_longest(left.items(), right.items(), fillvalue=("", ""))
    return Section(title, None, [*([*x, *y] for x, y in pairs), *footer], "llll")


def _sample(results: "Results[Any]") -> dict[str, str]:
    """Return the overview's facts on the sample of a plain fit."""
    fit, resampling = results._estimate, results._estimate.resampling
    facts = {"Subjects:": str(fit.series.n_subjects)} if fit.series else {}
    facts["Occasions:" if fit.series else "Observations:"] = str(fit.nobs)
    if resampling is None:
        facts["Effective observations:"] = f"{fit.effective_nobs:.1f}".removesuffix(".0")
    else:
        facts["Jackknife over:"] = _left_out_in_turn(resampling)
        is_free = not (resampling.given or resampling.block_length or fit.model == "table")
        if resampling.detected or is_free:
            facts["Serial dependence:"] = "detected" if resampling.detected else "none found"
    facts["Incomplete, dropped:"] = str(fit.preparation.n_dropped)
    if fit.model in _SHAPES:
        facts[_SHAPES[fit.model]] = " x ".join(map(str, results.sizes))
    # Only matrices have a joint graph, and only if both their axes were tested.
    if joint := getattr(results, "joint", None):
        target = "" if results.joint_alpha is None else f" (target {results.joint_alpha:g})"
        facts["Joint edges:"] = str(joint.n_edges)
        facts["Joint FDP (alpha'):"] = f"{joint.alpha_prime:.3f}{target}"
    return facts


def analysed_sentences(tallies: Sequence[Tally]) -> Iterator[str]:
    """Say how many were analysed, and how many were left out for each reason."""
    if not any(tally.left_out for tally in tallies):
        if tallies:
            yield f"We analysed {' with '.join(tally.share for tally in tallies)}."
        return
    for k, tally in enumerate(tallies):
        others = f", and left out {tally.others}" if tally.left_out else ""
        yield f"We {'used' if k else 'analysed'} {tally.share}{' that had any value' * k}{others}."


def _inputs(fits: Sequence[Estimate], tallies: Sequence[Tally]) -> Iterator[Section]:
    """Yield the sections on what was read, on the covariates and on the choices."""
    done = [fit.preparation for fit in fits]
    sentences = (
        text if all(text in other.source for other in done) else f"Group {number}. {text}"
        for number, own in enumerate(done, 1)
        for text in own.source
    )
    counts = analysed_sentences(tallies) if any(x.left_out for x in tallies) else ()
    yield prose("Data", dict.fromkeys([*sentences, *counts]))
    names = dict.fromkeys(name for x in done for name in (*x.covariates, *x.course))
    if not fits[0].series:  # whose sentences name them
        used = " and ".join(str(x.mean_rank - 1) for x in done)
        yield prose(
            f"Covariates (degrees of freedom used: {used})", [", ".join(one_line_texts(names))]
        )
    yield prose(
        "Chosen by the fit", [x.line for x in by_option(y for x in done for y in x.choices)]
    )


def _groups(results: Any, comparison: Comparison) -> Section:
    """Return a line on each group's own fit, or on each prediction."""
    lines, names = [], group_names(comparison, one_line_texts(comparison.levels))
    for k, fit in enumerate(results.results.values()):
        resampling = fit._estimate.resampling
        counts = fit.nobs, fit.n_dropped, *(graph.n_edges for graph in fit.axes.values())
        name = names[k] if comparison.on else f"{k + 1}: {names[k]}"
        lines.append(
            [name, _left_out_in_turn(resampling) if resampling else "none", *map(str, counts)]
        )
    headers = ["At" if comparison.on else "Group", "Jackknife over", "Obs.", "Dropped"]
    headers += [graph.axis.qualified("edges").capitalize() for graph in results.axes.values()]
    title = "Predicted networks" if comparison.on or comparison.adjust else "Each group by itself"
    return Section(title, headers, lines, "ll".ljust(len(headers), "r"))


def _networks(results: "Results[Any]") -> Section:
    """Return a line on each graph. A column is shown if any graph has a value for it."""
    comparison, series, rows = results._comparison, results._estimate.series, []
    title, found = "Networks", "Edges"
    if comparison is not None:
        title = f"{'Slopes of' if comparison.on else 'Differences in'} partial correlation"
        found = "Change" if comparison.on else "Differ"
    for key, graph in results.axes.items():
        subjects = series and (series.n_between if key == "between" else series.n_subjects)
        tuning, pvalue = graph._statistics.tuning, getattr(graph, "global_pvalue", None)
        facts = {
            "Subjects": (None if comparison else subjects, "d"),
            "Estimator": (graph.method if results.method == AUTO else None, ""),
            "Df": (graph.df_resid, ".1f"),
            "delta": (tuning and tuning.delta, "g"),
            "lambda": (tuning and tuning.lam, "g"),
            "Variance correction": (tuning and tuning.variance_correction, ".3f"),
            "Global p-value": (None if pvalue is None else probability(pvalue), ""),
            "Bulk factor": (graph.bulk_factor, ".3f"),
        }
        row = {"Network": graph._titled(graph.axis.heading), "Nodes": len(graph.labels)}
        row |= {"Tests": graph.n_tests, found: graph.n_edges}
        rows.append(
            row
            | {
                x: None if y is None or not graph.n_tests else f"{y:{spec}}"
                for x, (y, spec) in facts.items()
            }
        )
    headers = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    lines = [["n/a" if row[x] is None else str(row[x]) for x in headers] for row in rows]
    return Section(title, headers, lines, "l".ljust(len(headers), "r"))


def _power_sentences(graphs: Sequence[Graph]) -> Iterator[str]:
    """Say how large a link had to be, to be found with the usual power."""
    sizes = {graph: size for graph in graphs if (size := graph._detectable(_POWER)) is not None}
    if not sizes:
        return
    first = next(iter(sizes))
    parts = [
        f"{size:.2g}" + ("" if len(graphs) == 1 else f" in the {graph._qualified('network')}")
        for graph, size in sizes.items()
    ]
    yield (
        f"It had a power of {_POWER:.0%} for a {uncapitalised(first.quantity())} of "
        f"{joined(parts)}. A pair that was not found may well have a smaller one."
    )


def edge_section(
    graph: Graph, comparison: Comparison | None, title: str, most: int, brief: bool = False
) -> Section:
    """Tabulate at most `most` edges, those with the largest statistics first.

    A `brief` table fits a summary's width, and lists a plain fit's strongest edges instead.
    """
    edges, texts = graph._positional_edges(), one_line_texts(graph.labels)
    if brief and comparison is None:
        edges = edges.sort_values("partial_correlation", key=lambda x: -x.abs(), kind="stable")
    edges, headers = edges.head(most), {"lag": "Lag", "coefficient": "Coefficient"}
    for k, text in enumerate(one_line_texts(comparison.levels) if comparison else (), 1):
        headers[f"partial_correlation_{k}"] = (
            f"At {text}" if graph.kind == "slope" else f"Group {k}"
        )
    short = {"partial correlation": "Partial corr.", "difference": "1 - 2"}
    headers[graph._column] = short.get(graph.kind, graph.kind.capitalize())
    # A slope's size depends on the units.
    number = ("{:.3g}" if graph.kind == "slope" else "{:.3f}").format
    if graph.has_errors and (comparison or not brief):
        limits = graph._intervals(graph._ranked(False)[edges.index], 0.05).values()
        edges["interval"] = [f"[{number(x)}, {number(y)}]" for x, y in zip(*limits, strict=True)]
    headers["interval"] = "95% interval"
    headers |= {} if brief and comparison else {"tvalue": "Statistic", "pvalue": "P-value"}
    headers["pvalue_corrected"] = "Adjusted p"

    formats: dict[str, Any] = {"tvalue": "{:.2f}".format, "interval": str, "lag": str}
    formats |= {"slope": number, "pvalue": probability, "pvalue_corrected": probability}
    names = [name for name in headers if name in edges]
    columns = [[texts[node] for node in edges[end]] for end in ("source", "target")]
    columns += [list(map(formats.get(name, "{:.3f}".format), edges[name])) for name in names]
    lines = [list(cells) for cells in zip(*columns, strict=True)]
    if (doubtful := doubtful_signs(edges)).any():
        title += "; ? marks a doubtful sign"
        for line in compress(lines, doubtful):
            line[2] = f"? {line[2]}"
    return Section(
        title,
        ["Source", "Target", *map(headers.__getitem__, names)],
        lines,
        "ll" + "r" * len(names),
    )


def _question(comparison: Comparison, graph: Graph) -> Iterator[str]:
    """Yield the sentences on what is tested, or none if that is simply one group less another."""
    texts = one_line_texts(comparison.levels)
    if graph.kind == "slope":
        yield (
            f"A slope is the change in partial correlation for one unit of {quoted(comparison.on)}"
            f", between the networks predicted at {texts[0]} and at {texts[1]}."
        )
    elif graph.kind == "range":
        yield (
            "Each pair is tested for any difference among the groups. Its range is the highest "
            "group's partial correlation less the lowest's."
        )
    elif graph.kind == "contrast":
        label = contrast_label(comparison, [f"({text})" for text in texts])
        yield f"{graph.quantity()}: {label.replace('−', '-').replace('×', 'x')}."
    if comparison.adjust:
        yield (
            f"The links are adjusted for {listed(comparison.adjust, most=20)}: each network is "
            "predicted at the overall mean of those covariates."
        )


def group_names(comparison: Comparison, texts: Sequence[str]) -> list[str]:
    """Name the groups, given the `texts` of their levels. Bare numbers get their column's name."""
    name = comparison.on or comparison.by
    is_bare = name is not None and comparison.levels.dtype.kind in "biuf"
    prefix = f"{one_line_texts([name])[0]} = " if is_bare else ""
    return [prefix + text for text in texts]


def contrast_label(comparison: Comparison, names: Sequence[str]) -> str:
    """Write the contrast in the `names` of the groups, as in "a − 0.5 × b − 0.5 × c"."""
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


def _transforms(preparation: Preparation) -> str:
    """List the transformations of the values, as in "log1p, diff(1)"."""
    steps = ["log1p"] if preparation.log1p else []
    settings = {"diff": preparation.diff, "rank": preparation.rank, "scale": preparation.scale}
    steps += [f"{name}({setting})" for name, setting in settings.items() if setting]
    steps += [] if preparation.standardize else ["not standardized"]
    steps += [f"relative({key})" for key in preparation.relative]
    return ", ".join(steps).replace(f"({TABLE_KEY})", "") or "none"


def _latent_sentences(estimate: Estimate) -> list[str]:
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


def _left_out_in_turn(resampling: Resampling) -> str:
    """Describe the units that the jackknife left out, as in "12 blocks of 5"."""
    if resampling.given:
        return f"{resampling.n_groups} {resampling.display_noun}s"
    if (resampling.block_length or 1) == 1:
        return "observations"
    return f"{resampling.n_groups} blocks of {resampling.block_length}"


def probability(value: float | None) -> str:
    """Format a p-value."""
    return "n/a" if value is None else "<1e-300" if value < 1e-300 else f"{value:.3g}"


def prose(title: str, texts: Iterable[str]) -> Section:
    """Lay out paragraphs as a table of one column, wrapped to the width of a summary."""
    texts = tuple(texts)
    lines = (line for text in texts for line in textwrap.wrap(text, 78, break_on_hyphens=False))
    return Section(title, None, [[line] for line in lines], "l", texts)
