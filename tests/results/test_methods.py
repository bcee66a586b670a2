"""Every sentence of the methods paragraph is matched to a fact of the fit."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mggmfdr
from mggmfdr import MatrixGGM, SeriesGGM, TensorGGM, VectorGGM, simulate
from mggmfdr._cli.commands import main

pytestmark = pytest.mark.filterwarnings("ignore::mggmfdr.MGGMWarning")

ROWS = np.arange(120)
CELLS = simulate.sample(120, simulate.band_graph(6), simulate.band_graph(5), rng=0)
TABLE = CELLS[:, 0]
SERIES = simulate.sample_series(120, 24, simulate.band_graph(4), 0.3 * np.eye(4), np.eye(4), rng=0)
GAPS = np.where(np.arange(600).reshape(120, 5) % 23 == 0, np.nan, TABLE)  # in 27 rows
AGE, HALVES = {"age": np.sin(ROWS)}, ROWS % 2
GENES = simulate.sample(200, [[1]], simulate.hub_graph(120), rng=0)[:, 0]
GENES[:100] += TABLE[:100, :2] @ CELLS[:, 1, :2].T  # hidden factors, in one half

# 4 people answer nothing, 10 skip an item, 9 give no sex or age, and 7 are of a third sex.
PEOPLE = pd.DataFrame(TABLE, columns=list("abcde")).assign(sex=np.where(HALVES, "m", "f"), **AGE)
PEOPLE.loc[:3, list("abcde")] = PEOPLE.loc[4:13, "a"] = PEOPLE.loc[14:22, ["sex", "age"]] = np.nan
PEOPLE.loc[23:29, "sex"] = "x"
ITEMS = list("abcde")

# Of 120 people's 24 prompts, all skip the third. The first person answers none, the second two,
# and the third leaves out an item five times.
KEYS = pd.MultiIndex.from_product([ROWS, range(6), range(4)], names=["id", "day", "beep"])
ANSWERS = SERIES.copy()
ANSWERS[:, 2] = ANSWERS[0] = ANSWERS[1, 2:] = ANSWERS[2, -5:, 0] = np.nan
DIARY = pd.DataFrame(ANSWERS.reshape(-1, 4), KEYS, ITEMS[:4]).reset_index()
WHO = (
    "We analysed 118 of the 120 subjects, and left out 1 that had no values and 1 that had too few "
    "complete occasions in a row. We used 2,709 of the 2,716 occasions that had any value, and "
    "left out 5 that were incomplete and 2 that were in series too short to use"
)


def diary(**options):
    return SeriesGGM.from_long(DIARY, subject="id", time=["day", "beep"], **options)


def people(**options):
    return VectorGGM(PEOPLE, nodes=ITEMS, **options)


# Each case has what the fit cannot show by its attributes: the sentences that its input calls for.
CASES = {
    "table": (lambda: VectorGGM(TABLE).fit(correction="fdr_by", alpha=0.05), ""),
    "paper": (lambda: MatrixGGM(CELLS).fit(method="lasso", correction="holm"), "Unlike in that"),
    "to the letter": (lambda: MatrixGGM(CELLS, standardize=False).fit(method="lasso"), ""),
    "dantzig": (lambda: MatrixGGM(CELLS).fit(method="dantzig", delta=1), "Unlike in that"),
    "robust": (
        lambda: TensorGGM(CELLS.reshape(120, 2, 3, 5)).fit(method="mle", cov_type="robust"),
        "",
    ),
    "gaps": (
        lambda: VectorGGM(GAPS, exog=AGE, rank=True).fit(),
        "The values were replaced by normal scores|The variables' means were adjusted for age",
    ),
    "ratings": (
        lambda: VectorGGM(GAPS.round().clip(-2, 2), missing="drop").fit().restrict([0, 1, 2]),
        "We analysed 93 of the 120 observations, and left out 27 that were incomplete"
        "|We took 5 variables as ordinal readings",
    ),
    "censored": (
        lambda: VectorGGM(np.c_[TABLE[:, :2].clip(-0.5), TABLE[:, 2] > 0, TABLE[:, 3]]).fit(),
        "We took 1 variable as ordinal and 2 variables as censored",
    ),
    "adjusted ratings": (
        lambda: VectorGGM(TABLE.round().clip(-2, 2), exog=AGE).fit(),
        "The variables' means were adjusted for age|We took 5 variables as ordinal readings",
    ),
    "genes": (lambda: VectorGGM(GENES).compare(np.arange(200) // 100), ""),
    "dropped": (
        lambda: people(missing="drop").compare("sex", levels=["f", "m"]),
        "We analysed 90 of the 120 observations, and left out 4 that had no values, 9 that lacked "
        "sex, 7 that were in other groups and 10 that were incomplete",
    ),
    "slopes of a table": (
        lambda: people().regress("age"),
        "We analysed 107 of the 120 observations, and left out 4 that had no values and 9 that "
        "lacked age",
    ),
    "covariate": (
        lambda: people(exog="age").fit(),
        "We analysed 107 of the 120 observations, and left out 4 that had no values and 9 that "
        "lacked a covariate|The variables' means were adjusted for age",
    ),
    "idle covariate": (lambda: VectorGGM(TABLE, exog={"sex": HALVES}).compare(HALVES), ""),
    "differences": (
        lambda: MatrixGGM(np.exp(CELLS.cumsum(0) / 9), log1p=True, diff=2, rank=False).fit(
            block_length=6
        ),
        "We analysed 118 of the 120 observations, and left out 2 that had no earlier one to "
        "subtract|The values were transformed by log(1 + x) and differenced at lag 2",
    ),
    "seasons": (
        lambda: MatrixGGM(CELLS + 3 * np.sin(ROWS * np.pi / 6)[:, None, None]).fit(),
        "We removed a mean for each phase of a cycle of 12",
    ),
    "paired": (lambda: MatrixGGM(CELLS, groups=ROWS // 2).compare(HALVES), ""),
    "three groups": (lambda: VectorGGM(TABLE).compare(ROWS % 3, adjust=AGE), ""),
    "runs": (
        lambda: SeriesGGM(SERIES, subjects=ROWS // 2, trend=1).fit(),
        "Each run of a subject|A polynomial trend of degree 1",
    ),
    "panel": (
        lambda: SeriesGGM(SERIES[:, :5], time_axis=1).fit(lags=1),
        "A lag joined only successive occasions, and never spanned a skipped one",
    ),
    "rated panel": (
        lambda: SeriesGGM(SERIES[:, :5].round().clip(-2, 2), time_axis=1).fit(lags=1),
        "A lag joined only|We took 4 variables as ordinal",
    ),
    "nights": (
        lambda: diary(series="day").fit(lags=1),
        f"{WHO}|A lag joined only successive occasions, and never one day's last and the next",
    ),
    "no nights": (
        lambda: diary(series=[]).fit(lags=1),
        f"{WHO}|A lag joined only successive occasions, among them one day's last and the next",
    ),
    "diaries compared": (
        lambda: diary(series="day").compare(HALVES, lags=1),
        f"{WHO}|A lag joined only",
    ),
    "blocks": (lambda: SeriesGGM(SERIES[:30]).fit(block_length=6), ""),
    "trait": (
        lambda: SeriesGGM(SERIES, exog=AGE).fit(),
        "The between-subjects network allowed for age",
    ),
    "idle trait": (
        lambda: SeriesGGM(SERIES, exog=AGE, diff=True).fit(),
        "We analysed 120 subjects. We used 2,760 of the 2,880 occasions that had any value, and "
        "left out 120 that had no earlier one to subtract|The values were differenced at lag 1",
    ),
    "slopes": (lambda: SeriesGGM(SERIES).regress(AGE, lags=1), "A lag joined only"),
}
ESTIMATORS = {
    "mle": "maximum likelihood|given all the other",
    "pooled": "pooled over the subjects|given all the other",
    "latent": "scores of the categories|given all the other",
    "selection": "double selection",
    "lasso": "Lasso",
    "dantzig": "Dantzig .* own",
    "half-panel": "order 1.*half-panel",
    "short-panel": "order 1.*each wave's mean",
    "split-half": "subjects' means",
}
CHOICES = {"rhythm": "the cycle", "latent": "the latent model"}


def units(fit):
    """What the jackknife of a plain fit left out in turn."""
    single = "occasions" if fit.model == "series" else "observations"
    if (fit.block_length or 1) > 1:
        return f"{fit.n_groups} blocks of {fit.block_length} {single}"
    return f"{fit.n_groups} " + ("subjects" if fit.model == "series" else "(observations|clusters)")


def facts_of(results, told):
    """Yield a pattern for each sentence that the attributes of the `results` call for."""
    graphs, is_series = [*results.axes.values()], results.model == "series"
    compares, on = hasattr(results, "levels"), getattr(results, "on", None)
    fits = [*results.results.values()][: 1 if on else None] if compares else [results]
    counts = [fit.n_subjects if is_series else fit.nobs for fit in fits]
    sizes = results.sizes[:1] if is_series else results.sizes
    yield f"We used mggmfdr {mggmfdr.__version__} to fit .* of " + ".*× ".join(
        f"{x} " for x in sizes
    )
    if "We analysed" in told:
        assert f"We analysed {sum(counts)} " in told
    else:
        yield f"We analysed {sum(counts)} " + (r"subjects with [\d,]+ occ" if is_series else "obs")
    if compares and not on:
        named = (rf"{x} \({n} \w+\)" for x, n in zip(results.levels, counts, strict=True))
        yield "The groups .*were " + "(, | and )".join(named)
    if is_series and "between" in results.axes:
        between = sum(fit.between.sample.count for fit in fits)
        yield from [f"Those counts .* rests on {between} subjects"] * (between != sum(counts))
    if is_series and fits[0].lags and graphs[0].method != "short-panel":
        yield f"Of the occasions analysed, {sum(x.nobs for x in fits):,} directly followed another"
    if fits[0].missing_share:
        yield rf"Missing values \({100 * fits[0].missing_share:.2g}% .* EM algorithm"
    own = fits[0].axes.values()
    if weights := {x.latent_weight for x in own} - {None}:
        blend = f"a weighted mean .* the weight {max(weights):g} on the former"
        ends = {1: "their latent correlations", 0: "the correlations of their normal scores"}
        yield "We used " + ends.get(max(weights), blend)
        yield from ["The between-subjects network used the values"] * (is_series and len(own) > 2)
    if chosen := [CHOICES[x] for x in results.choices if x != "missing"]:
        yield f"The software chose {' and '.join(chosen)} from the data"
    yield from (f"The partial correlations .*({ESTIMATORS[x]})" for x in {x.method for x in own})
    if results.method in ("lasso", "dantzig"):
        yield "The estimates come from least-squares refits"
        yield from (f"In the .*{x.axis.noun}.* δ = {x.delta:g} and λ = {x.lam:g}$" for x in own)
    held = getattr(results, "adjust", ())
    if compares:
        question = "contrast 0 − 1|contrast f − m" if results.contrast else "any difference"
        yield (
            f".*({f'regressed on {on}' if on else question})"
            + "".join(f".* {x}" for x in held)
            + ".*"
        )
        yield from ["That regression was of jackknife pseudo-values"] * bool(on or held)
        yield from [f"The comparison was paired in {results.n_paired} "] * bool(results.n_paired)
        yield "The global test"
    if fits[0].cov_type == "jackknife":
        over = f"the {units(fits[0])}" if len(fits) == 1 else "each group's (obs|clus|subj)[a-z]+"
        if is_series and fits[0].block_length:
            over += (
                f" in the networks within subjects, and over the {counts[0]} subjects between them"
            )
        how = "sandwich estimator" if on or held else "jackknife"
        yield rf"The variances came from a {how} over {over}( \(Bell.*\))?, and were moderated"
    else:
        yield "The variances were .*" + ("corrected" if fits[0].cov_type == "robust" else "indep")
    for graph in graphs:
        if graph.bulk_factor:
            yield f".*inflation factor of {graph.bulk_factor:.2f} "
        if any(note.code == "restricted" for note in results.notes):
            yield f"We tested only {graph.n_tests} chosen pairs"
    source = {"fdr_bh": "Hochberg", "fdr_by": "Yekutieli"}.get(results.correction, "holm")
    rate = "familywise error" if source == "holm" else "false discovery"
    yield f"The {rate} rate was controlled at {results.alpha:.0%}.*{source}"


def sentences_of(text):
    return re.split(r"(?<!et al)\. (?=[A-Z])", text.removesuffix("."))


@pytest.mark.parametrize("case", CASES)
def test_the_paragraph_says_what_was_done_and_no_more(case, tmp_path):
    fit, told = CASES[case]
    (results := fit()).save(tmp_path / "fit.mggm")
    paragraph, references = results.methods().split("\n\n")
    left = sentences_of(paragraph)
    given = [re.escape(x) for text in told.split("|") if text for x in sentences_of(text)]
    for pattern in [*given, *facts_of(results, told)]:
        matches = [sentence for sentence in left if re.match(pattern, sentence)]
        assert matches, (pattern, left)
        left.remove(matches[0])
    assert left == []
    cited = set(re.findall(r"\(([A-Z][a-z]+)[^()]*, (\d{4})\)", paragraph))
    assert cited == set(re.findall(r"(?m)^(\w+),.*?\((\d{4})\)", references))
    assert ("Chen and Liu" in paragraph) == (results.method in ("lasso", "dantzig"))
    assert mggmfdr.load(tmp_path / "fit.mggm").methods() == results.methods()
    summary = " ".join(str(results.summary()).split())
    assert all(x in summary for x in sentences_of(paragraph) if "left out" in x)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("model", [VectorGGM, MatrixGGM, TensorGGM, SeriesGGM])
def test_those_analysed_and_those_left_out_add_up_to_those_given(model, seed):
    rng = np.random.default_rng(seed)
    shapes = {VectorGGM: TABLE, MatrixGGM: CELLS, TensorGGM: CELLS.reshape(120, 2, 3, 5)}
    values = shapes.get(model, SERIES).copy()
    values[rng.random(120) < 0.05] = np.nan
    values.reshape(120, -1)[rng.random(120) < 0.1, 0] = np.nan
    by = pd.Series(rng.choice(["a", "b", "c", None], 120, p=[0.45, 0.45, 0.05, 0.05]))
    age = np.where(rng.random(120) < 0.05, np.nan, AGE["age"])
    made = model(values, **({} if model is SeriesGGM or seed % 2 else {"missing": "drop"}))
    results = [made.fit, lambda: made.compare(by, levels=["a", "b"]), lambda: made.regress(age)][
        seed % 3
    ]()
    fits = [*results.results.values()][: 3 - seed % 3] if seed % 3 else [results]
    analysed = sum(x.n_subjects if model is SeriesGGM else x.nobs for x in fits)
    said = re.search(r"We analysed (\d+) of the 120 \w+, and left out (.*?)\. ", results.methods())
    assert int(said[1]) == analysed == 120 - sum(map(int, re.findall(r"(\d+) that", said[2])))


def test_skipped_occasions_are_not_dropped_ones():
    results = SeriesGGM(ANSWERS).compare(HALVES)
    assert [fit.n_dropped for fit in results.results.values()] == [5, 0]


def test_an_old_file_names_the_release_that_made_it():
    for path in (Path(__file__).parents[1] / "storage" / "saved").glob("v[1-5]*.mggm"):
        assert re.match(r"We used mggmfdr 0\.[123]\.0 ", mggmfdr.load(path).methods())


def test_the_report_holds_the_methods_the_command_and_the_citation(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a <b>.npy", CELLS)
    assert main(["fit", "a <b>.npy", "--axes", "cols", "--method", "mle", "--out", "out"]) == 0
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "mggmfdr fit &#x27;a &lt;b&gt;.npy&#x27; --axes cols" in page
    assert "by maximum likelihood" in page
    assert f"Version {mggmfdr.__version__}." in page
