"""A paragraph for the methods section of a paper, from what a fit really did."""

import re
from collections.abc import Iterable, Iterator, Sequence

from mggmfdr._inference.records import AxisEstimate, Comparison, Estimate, choices_of, estimates_of
from mggmfdr._input.labelled import shown
from mggmfdr._results.graph import Graph
from mggmfdr._results.summary import analysed_sentences, contrast_label
from mggmfdr.labels import counted, joined, one_line_texts, uncapitalised

# Each is listed under the paragraph if that has its key, in brackets or not.
REFERENCES = {
    "Bell and McCaffrey, 2002": "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in "
    "standard errors for linear regression with multi-stage samples. Survey Methodology, 28, "
    "169–181.",
    "Belloni, Chernozhukov and Hansen, 2014": "Belloni, A., Chernozhukov, V. and Hansen, C. "
    "(2014). Inference on treatment effects after selection among high-dimensional controls. "
    "Review of Economic Studies, 81, 608–650.",
    "Benjamini and Hochberg, 1995": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B, 57, 289–300.",
    "Benjamini and Yekutieli, 2001": "Benjamini, Y. and Yekutieli, D. (2001). The control of the "
    "false discovery rate in multiple testing under dependency. Annals of Statistics, 29, "
    "1165–1188.",
    "Chen and Liu, 2019": "Chen, X. and Liu, W. (2019). Graph estimation for matrix-variate "
    "Gaussian data. Statistica Sinica, 29, 479–504.",
    "Devlin and Roeder, 1999": "Devlin, B. and Roeder, K. (1999). Genomic control for association "
    "studies. Biometrics, 55, 997–1004.",
    "Dhaene and Jochmans, 2015": "Dhaene, G. and Jochmans, K. (2015). Split-panel jackknife "
    "estimation of fixed-effect models. Review of Economic Studies, 82, 991–1030.",
    "Epskamp et al., 2018": "Epskamp, S., Waldorp, L. J., Mõttus, R. and Borsboom, D. (2018). The "
    "Gaussian graphical model in cross-sectional and time-series data. Multivariate Behavioral "
    "Research, 53, 453–480.",
    "Simes, 1986": "Simes, R. J. (1986). An improved Bonferroni procedure for multiple tests of "
    "significance. Biometrika, 73, 751–754.",
    "Smyth, 2004": "Smyth, G. K. (2004). Linear models and empirical Bayes methods for assessing "
    "differential expression in microarray experiments. Statistical Applications in Genetics and "
    "Molecular Biology, 3, Article 3.",
}
_TITLE = "mggmfdr: Gaussian graphical models with false discovery rate control"
# What each estimator does to the partial correlations, by the kind of data.
_OF_MATRICES = {
    "mle": "were estimated by maximum likelihood, with a covariance that is a Kronecker product",
    "pooled": "were estimated with the other axes' cells as samples",
    "ridge": "were estimated after whitening the other axis, with a ridge penalty",
    "relative": "were estimated from the nodes' differences, assuming a sparse network",
    "selection": "were estimated by double selection (Belloni, Chernozhukov and Hansen, 2014)",
    "latent": "were estimated from the scores of the categories",
    "lasso": "were tested with Lasso regressions on the other nodes (Chen and Liu, 2019)",
    "dantzig": "were tested with Dantzig selectors on the other nodes (Chen and Liu, 2019), under "
    "a constraint of the software's own",
}
_OF_TABLES = _OF_MATRICES | dict.fromkeys(
    ("mle", "pooled", "latent"), "were those of each pair given all the other variables"
)
_OF_SERIES = {
    "pooled": "were pooled over the subjects, after centring each series",
    "least-squares": "came from a vector autoregression of order {}, fitted by least squares",
    "half-panel": "came from a vector autoregression of order {}, pooled over the subjects, with "
    "the half-panel correction of its bias (Dhaene and Jochmans, 2015)",
    "short-panel": "came from a stationary vector autoregression of order {}, fitted by moment "
    "equations that allow for each subject's and each wave's mean",
    "split-half": "were those of the subjects' means, corrected for their sampling error",
}
_CHOICES = {
    "groups": "the clusters",
    "relative": "the treatment of a constant sum",
    "diff": "the differencing",
    "rhythm": "the cycle",
    "trend": "the trend",
    "rank": "the normal scores",
    "scale": "the scaling",
    "latent": "the latent model",
}
_LEVELS = re.compile(r" \([\d,]+ levels?\)$")


def citation(version: str) -> str:
    """Return the reference for this software."""
    return f"The mggmfdr developers. {_TITLE}. Version {version}."


def methods_text(
    record: Estimate | Comparison, graphs: Sequence[Graph], correction: str, alpha: float
) -> str:
    """Return the paragraph, and then its references, one to a line."""
    comparison, estimates = record if isinstance(record, Comparison) else None, estimates_of(record)
    first = estimates[0]
    estimates = estimates[:1] if comparison and comparison.on else estimates
    sentences = [
        f"We used mggmfdr {first.version} to fit {_model(first)}.",
        *_sample(record, estimates),
        *_preparation(estimates),
        *_latent_variables(first),
        *_choices(record),
        *_estimators(estimates),
        *(_question(comparison) if comparison else ()),
        *_variances(estimates, comparison),
        *_multiplicity(graphs, correction, alpha),
    ]
    paragraph = " ".join(sentence[0].upper() + sentence[1:] for sentence in sentences)
    cited = [entry for key, entry in REFERENCES.items() if key in paragraph]
    return "\n".join([paragraph, "", *cited, citation(first.version)])


def _names(labels: Iterable[object]) -> str:
    return joined(one_line_texts([*labels]))


def _model(estimate: Estimate) -> str:
    axes = shown(estimate.every_axis)
    if estimate.series:
        kinds = [x.axis.name for x in estimate.axes]
        networks = f"the {kinds[0]} network" if len(kinds) == 1 else f"the {joined(kinds)} networks"
        return f"{networks} of {axes[0].size:,} variables (Epskamp et al., 2018)"
    if estimate.model == "table":
        return f"a Gaussian graphical model of {axes[0].size:,} variables"
    shape = " × ".join(f"{x.size:,} ({x.title or x.graph or x.noun + 's'})" for x in axes)
    return f"a {estimate.model}-variate Gaussian graphical model to arrays of {shape}"


def _sample(record: Estimate | Comparison, estimates: Sequence[Estimate]) -> Iterator[str]:
    """Say who was analysed. Older files hold no tallies, and so cannot say who was not."""
    series = estimates[0].series
    sizes = [
        counted(x.series.n_subjects, "subject") if x.series else counted(x.nobs, "observation")
        for x in estimates
    ]
    yield from analysed_sentences(record.tallies)
    if isinstance(record, Comparison) and not record.on:
        groups = map("{} ({})".format, one_line_texts(record.levels), sizes)
        by = f" by {_names([record.by])}" if record.by else ""
        yield f"The groups{by} were {joined([*groups])}."
    elif not record.tallies:
        yield f"We analysed {sizes[0]}."
    between = sum(x.series.n_between for x in estimates if x.series)
    if between not in (0, sum(x.series.n_subjects for x in estimates if x.series)):
        yield (
            "Those counts are of the networks within subjects; that between them rests on "
            f"{counted(between, 'subject')}{', counted in each group' * (len(estimates) > 1)}."
        )
    if series and series.lags:
        count = sum(x.nobs for x in estimates)
        if record.tallies and count < record.tallies[-1].analysed:
            past = "another" if series.lags == 1 else f"{series.lags} others"
            yield f"Of the occasions analysed, {count:,} directly followed {past}."
        if series.lag_rule:
            yield series.lag_rule
    if share := sum(x.preparation.missing_share * x.nobs for x in estimates):
        share /= sum(x.nobs for x in estimates)
        how = "handled by the EM algorithm"
        if any(x.preparation.filled_in for x in estimates):
            how = "single ones were predicted from the most closely correlated variables"
        yield (
            f"Missing values ({100 * share:.2g}% of those analysed) were assumed to be missing at "
            f"random, and {how}."
        )


def _preparation(estimates: Sequence[Estimate]) -> Iterator[str]:
    preparation, series = estimates[0].preparation, estimates[0].series
    steps = {
        "transformed by log(1 + x)": preparation.log1p,
        f"differenced at lag {preparation.diff}": preparation.diff,
        "replaced by normal scores": preparation.rank,
        "standardised within each series": preparation.scale == "node",
        "brought to the same overall scale in each observation": preparation.scale == "obs",
    }
    if done := [step for step, applies in steps.items() if applies]:
        yield f"The values were {joined(done)}."
    # A category's number of levels may differ between the groups.
    used = dict.fromkeys(
        _LEVELS.sub("", name)
        for x in estimates
        for name in x.preparation.covariates
        if name not in x.preparation.idle
    )
    constant = [_LEVELS.sub("", name) for name in series.constant] if series else []
    if varying := [name for name in used if name not in constant]:
        yield f"The variables' means were adjusted for {_names(varying)}."
    if len(varying) < len(used):
        names = _names(name for name in used if name in constant)
        yield f"The between-subjects network{' also' * bool(varying)} allowed for {names}."
    if preparation.course:
        yield f"We removed {joined(preparation.course)}."
    if series and series.has_runs:
        yield "Each run of a subject had its own means, and no lag spanned two runs."
    if series and series.trend:
        yield f"A polynomial trend of degree {series.trend} was removed from each series."
    if series and series.rhythm:
        yield f"Each series had its own mean for each {series.rhythm}."


def _latent_variables(estimate: Estimate) -> Iterator[str]:
    graphs, done = _graphs_of(estimate), estimate.preparation
    weights = dict.fromkeys(f"{x.latent_weight:g}" for x in graphs if x.latent_weight is not None)
    if not weights:
        return
    kinds = {"coarse": len(done.latent)}
    if done.n_ordinal is not None:
        kinds = {
            "ordinal": done.n_ordinal,
            "censored or rounded": len(done.latent) - done.n_ordinal,
        }
    taken = [f"{counted(count, 'variable')} as {kind}" for kind, count in kinds.items() if count]
    yield f"We took {joined(taken)} readings of latent normal variables."
    latent = "polychoric" if done.n_ordinal == estimate.axes[-1].axis.size else "latent"
    if [*weights] == ["1"]:
        yield f"We used their {latent} correlations."
    elif [*weights] == ["0"]:
        yield f"We used the correlations of their normal scores, and not the {latent} ones."
    else:
        yield (
            f"We used a weighted mean of the {latent} correlations and those of the normal scores, "
            f"with the weight {joined([*weights])} on the former."
        )
    if plain := [uncapitalised(x.axis.caption) for x in graphs if x.latent_weight is None]:
        yield f"The {joined(plain)} used the values as they came."


def _choices(record: Estimate | Comparison) -> Iterator[str]:
    options = [choice.option for choice in choices_of(record)]
    if "drop_redundant" in options:
        yield "Variables that were constant, or copies of others, are not among those counted."
    if chosen := [words for option, words in _CHOICES.items() if option in options]:
        yield (
            f"The software chose {joined(chosen)} from the data, and the tests take "
            f"{'that choice' if len(chosen) == 1 else 'those choices'} as given."
        )


def _graphs_of(estimate: Estimate) -> list[AxisEstimate]:
    return [tested for tested in estimate.axes if tested.axis.size > 1 or tested.axis.lags]


def _estimators(estimates: Sequence[Estimate]) -> Iterator[str]:
    """Say how the graphs were estimated. Those with one estimator share a sentence."""
    first, graphs = estimates[0], _graphs_of(estimates[0])
    words = _OF_SERIES if first.series else _OF_TABLES if first.model == "table" else _OF_MATRICES
    for method in dict.fromkeys(tested.method for tested in graphs):
        names = [uncapitalised(x.axis.caption) for x in graphs if x.method == method]
        where = "" if len(names) == len(graphs) else f" of the {' and the '.join(names)}"
        how = words.get(method, f"were tested by the method {method}")
        how = how.format(first.series.lags) if first.series else how
        yield f"The partial correlations{where} {how}."
    if first.method in ("lasso", "dantzig"):
        if first.preparation.standardize:
            yield "Unlike in that paper, rows and columns were first rescaled to equal variance."
        if not any(tested.biased for tested in graphs):
            yield "The estimates come from least-squares refits, which are not in that paper."
    for tested in graphs:
        where = "" if len(graphs) == 1 else f"in the {uncapitalised(tested.axis.caption)}, "
        if (tuning := tested.statistics.tuning) is not None:
            threshold = "" if tuning.lam is None else f" and λ = {tuning.lam:g}"
            yield f"{where}the tuning parameters were δ = {tuning.delta:g}{threshold}."


def _question(comparison: Comparison) -> Iterator[str]:
    held = f", adjusting for {_names(comparison.adjust)}" if comparison.adjust else ""
    if comparison.on:
        yield f"Each partial correlation was regressed on {_names([comparison.on])}{held}."
    elif len(comparison.contrasts) > 1:
        yield f"Each partial correlation was tested for any difference among the groups{held}."
    else:
        contrast = contrast_label(comparison, one_line_texts(comparison.levels))
        yield f"For each pair, we tested the contrast {contrast}{held}."
    if comparison.on or comparison.adjust:
        yield (
            "That regression was of jackknife pseudo-values of Fisher's z, after removing the "
            "covariates' effects on the means and variances."
        )
    if comparison.n_paired:
        yield f"The comparison was paired in {comparison.n_paired:,} of the independent units."
    yield "The global test combined all the pairs by Simes' rule (Simes, 1986)."


def _variances(estimates: Sequence[Estimate], comparison: Comparison | None) -> Iterator[str]:
    units, series = [x.resampling for x in estimates if x.resampling], estimates[0].series
    if len(units) < len(estimates):
        if comparison is not None or estimates[0].cov_type == "robust":
            yield (
                "The variances were those of the Gaussian model, corrected for dependence between "
                "the observations by a method of the software's own."
            )
        else:
            yield "The variances were those of the Gaussian model, for independent observations."
        return

    def of_groups(texts: Sequence[str]) -> str:
        if len(texts) == 1:
            return f"the {texts[0]}"
        kinds = dict.fromkeys(re.sub(r"^[\d,]+ ", "", text) for text in texts)
        return f"each group's {' or '.join(kinds)}"

    over = of_groups([x.units("occasion" if series else "observation") for x in units])
    between = [x.series.between_units for x in estimates if x.series and x.series.between_units]
    if between and of_groups(between) != over:
        over += f" in the networks within subjects, and over {of_groups(between)} between them"
    how = f"a jackknife over {over}"
    if comparison and (comparison.on or comparison.adjust):
        how = f"a sandwich estimator over {over} (Bell and McCaffrey, 2002)"
    yield f"The variances came from {how}, and were moderated across the pairs (Smyth, 2004)."


def _multiplicity(graphs: Sequence[Graph], correction: str, alpha: float) -> Iterator[str]:
    for graph in graphs:
        where = "" if len(graphs) == 1 else f"in the {uncapitalised(graph._heading())}, "
        if graph.bulk_factor is not None:
            yield (
                f"{where}the statistics were divided by an inflation factor of "
                f"{graph.bulk_factor:.2f} (Devlin and Roeder, 1999)."
            )
        if graph._statistics.tested is not None:
            yield f"{where}we tested only {counted(graph.n_tests, 'chosen pair')}."
    scope = " in each network" if sum(graph.n_tests > 0 for graph in graphs) > 1 else ""
    level = f"{100 * alpha:.3g}%"
    sources = {"fdr_bh": "Benjamini and Hochberg, 1995", "fdr_by": "Benjamini and Yekutieli, 2001"}
    source = sources.get(correction, f"the method {correction} of statsmodels")
    if correction == "none":
        yield f"Each pair was tested at the level {level}, with no correction for their number."
    elif correction == "lfdr":
        yield f"We report the pairs whose local false discovery rate was at most {level}."
    else:
        rate = "false discovery rate" if correction.startswith("fdr") else "familywise error rate"
        yield f"The {rate} was controlled at {level}{scope} ({source})."
