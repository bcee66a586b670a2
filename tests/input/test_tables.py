"""Plain tables, as people hold them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from helpers import printed, refused, warned
from scipy import stats

from mggmfdr import MatrixGGM, MGGMError, VectorGGM, simulate
from mggmfdr._cli.commands import main

ITEMS = ["sad", "q2", "q10", "q1", "guilt"]
WORDS = ["never", "seldom", "at times", "half the time", "often", "mostly", "always"]


@pytest.fixture
def survey(rng):
    latent = simulate.sample(300, [[1]], simulate.band_graph(5), rng=rng)[:, 0]
    frame = pd.DataFrame((4 + latent).round().clip(1, 7), columns=ITEMS)
    frame.insert(0, "ResponseId", rng.permutation(300) + 1000)
    frame.insert(2, "remark", rng.choice(["", "too long", "fine"], 300))
    return frame.assign(sex=rng.integers(1, 3, 300), age=rng.uniform(20, 70, 300).round())


def statistics(model, **options):
    return model.fit(**options).graph.tvalues.to_numpy()


@pytest.mark.parametrize("method", ["auto", "mle", "lasso"])
def test_a_table_is_a_matrix_of_one_row(method, rng):
    values = simulate.sample(80, [[1]], simulate.band_graph(12), rng=rng)
    expected = MatrixGGM(values).fit(method=method).cols.tvalues
    np.testing.assert_array_equal(statistics(VectorGGM(values[:, 0]), method=method), expected)


def test_the_mle_of_two_variables_is_pearsons_test(rng):
    values = rng.normal(size=(30, 2))
    pvalue = VectorGGM(values).fit(method="mle").graph.pvalues.iloc[0, 1]
    assert pvalue == pytest.approx(stats.pearsonr(*values.T).pvalue)


def test_ids_and_text_are_left_out_and_the_columns_keep_their_order(survey):
    before = survey.copy()
    with warned("passed-over", "'remark'"):
        results = VectorGGM(survey, exog="age").fit()
    assert list(results.graph.labels) == [*ITEMS, "sex"]
    text = " ".join(str(results.summary()).split())
    assert "300 observations (ResponseId) of 6 variables" in text
    assert "Not analysed: 1 other column ('remark')" in text
    assert results.exog_names == ["age"]
    pd.testing.assert_frame_equal(survey, before)


def test_every_container_and_file_gives_the_same_fit(survey, tmp_path):
    values = survey[ITEMS].to_numpy()
    words = {x: pd.Categorical.from_codes(survey[x].astype(int) - 1, WORDS, True) for x in ITEMS}
    survey.to_csv(tmp_path / "x.csv")
    survey.to_excel(tmp_path / "x.xlsx", index=False)
    survey.to_stata(tmp_path / "x.dta", write_index=False)
    survey.assign(**words).to_parquet(tmp_path / "x.parquet")
    np.save(tmp_path / "x.npy", values)
    others = ["sex", "age", "remark"]
    models = [
        *map(VectorGGM, (values.tolist(), xr.DataArray(values), survey[ITEMS].to_dict("list"))),
        VectorGGM(survey.set_index("remark"), nodes=ITEMS),
        VectorGGM(pl.from_pandas(survey), exclude=others),
        # Seven is the score of "always", and no code for a refusal.
        VectorGGM(survey.assign(**words), exclude=others, na_values=[7, 9]),
        VectorGGM(np.hstack([values, values]), nodes=range(5)),
        VectorGGM.from_file(tmp_path / "x.npy"),
    ]
    for suffix in ("csv", "xlsx", "dta", "parquet"):
        models.append(VectorGGM.from_file(tmp_path / f"x.{suffix}", exclude=others))
    for model in models:
        np.testing.assert_allclose(statistics(model), statistics(VectorGGM(values)), rtol=1e-9)


def test_refusals_may_be_codes_or_levels(survey):
    gaps = survey.assign(sad=survey.sad.mask(survey.index % 20 == 0))
    expected = statistics(VectorGGM(gaps, nodes=ITEMS, missing="em"))
    levels = pd.Categorical.from_codes(
        gaps.sad.fillna(8).astype(int) - 1, [*WORDS, "refused"], True
    )
    for column, code in (gaps.sad.fillna(99), 99), (levels, "refused"):
        model = VectorGGM(survey.assign(sad=column), nodes=ITEMS, missing="em", na_values=code)
        np.testing.assert_allclose(statistics(model), expected, rtol=1e-6)
    with pytest.raises(MGGMError, match=r"the first at observation 1\d+, variable 'sad'"):
        VectorGGM(gaps, missing="raise")


@pytest.mark.parametrize("others", [["ResponseId"], ["ResponseId", "age"]])
def test_people_who_answered_nothing_are_counted_and_footnotes_are_not(others, survey, tmp_path):
    table, silent = survey[[*others, *ITEMS]].copy(), [3, 40, 299][: 1 + len(others)]
    table.loc[silent, ITEMS] = np.nan
    (path := tmp_path / "x.csv").write_text(table.to_csv(index=False) + ",,\nSource: a survey\n")
    options = {"nodes": ITEMS, "missing": "em", "exog": survey.sex.to_numpy()}
    results = VectorGGM.from_file(path, **options).fit()
    assert f"left out {len(silent)} that had no values" in results.methods()
    assert results.methods() == VectorGGM(table, **options).fit().methods()


def test_spss_labels_name_the_sets_and_give_away_an_undeclared_refusal(survey, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    labels = {"sex": {1: "man", 2: "woman"}, "sad": {1: "never", 7: "Don't know"}}
    pyreadstat.write_sav(survey, str(tmp_path / "x.sav"), variable_value_labels=labels)
    with refused("missing-code", "Don't know", "'sad'"):
        VectorGGM.from_file(tmp_path / "x.sav")
    model = VectorGGM.from_file(
        tmp_path / "x.sav", na_values={"sad": 7}, missing="drop", exclude="remark"
    )
    assert model.compare("sex").levels == ("man", "woman")


def test_a_variable_that_marks_the_sets_is_left_out_of_their_graphs(survey, tmp_path):
    survey.to_csv(tmp_path / "x.csv", index=False)
    expected = VectorGGM(survey[ITEMS].to_numpy()).compare(survey.sex.to_numpy()).graph.tvalues
    for model in (
        VectorGGM(survey, exclude=["age", "remark"]),
        VectorGGM.from_file(tmp_path / "x.csv", exclude=["age", "remark"]),
        VectorGGM.from_file(tmp_path / "x.csv", nodes=ITEMS),
    ):
        comparison = model.compare("sex")
        assert comparison.levels == (1, 2)
        np.testing.assert_allclose(comparison.graph.tvalues, expected)


def test_values_are_aligned_by_the_index_or_by_the_id(survey):
    shuffled = survey.sample(frac=1, random_state=0)
    expected = statistics(VectorGGM(survey, nodes=ITEMS, exog="age"))
    for age in (shuffled.age, shuffled.set_index("ResponseId").age, survey.age.to_numpy()):
        np.testing.assert_allclose(statistics(VectorGGM(survey, nodes=ITEMS, exog=age)), expected)


def test_ids_that_repeat_are_clusters(survey):
    survey["ResponseId"] //= 3
    results = VectorGGM(survey, exclude="remark", latent=False, rank=False).fit()
    assert results.choices == {"groups": "ResponseId"}
    assert results.n_groups == survey.ResponseId.nunique()


def test_rows_that_are_clearly_a_series_get_blocks(rng):
    model = VectorGGM(simulate.sample_series(1, 400, np.eye(6), 0.5 * np.eye(6), rng=rng)[0])
    assert model.fit().block_length > 2
    assert model.fit(block_length=1).n_groups == 400


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: VectorGGM(x, nodes=["sad", "remark"]), "'remark' must hold real numbers"),
        (lambda x: VectorGGM(x, nodes=["sad", "sda"]), "no column 'sda'"),
        (lambda x: VectorGGM(x, nodes=["sad", "sad"]), "names repeat 'sad'"),
        (lambda x: VectorGGM(x, exclude="aeg"), "exclude names 'aeg'"),
        (lambda x: VectorGGM(x[ITEMS].astype("category")), "make it ordered"),
        (lambda x: VectorGGM(x[ITEMS].corr()), "correlation"),
        (lambda x: VectorGGM(np.ones((5, 4, 3))), "use MatrixGGM or SeriesGGM"),
        (lambda x: VectorGGM("survey.csv"), "VectorGGM.from_file"),
        (MatrixGGM, "use VectorGGM"),
    ],
)
def test_bad_tables_are_refused(call, message, survey):
    with pytest.raises(MGGMError, match=message):
        call(survey)


def test_the_command_fits_compares_and_checks(survey, tmp_path, capsys):
    survey.drop(columns="remark").to_csv(path := tmp_path / "x.csv", index=False)
    model = VectorGGM.from_file(path, exog="age", latent=ITEMS[:2])
    command = ["table", str(path), "--exog", "age", "--latent", *ITEMS[:2]]
    assert main([*command, "--latent-weight", "1", "--out", str(tmp_path / "out")]) == 0
    assert capsys.readouterr().out == printed(model.fit(latent_weight=1))
    assert len(pd.read_csv(tmp_path / "out" / "network_edges.csv")) > 0
    assert main([*command, "--by", "sex"]) == 0
    assert f"{model.compare('sex').global_pvalue:.3g}" in capsys.readouterr().out
    assert main([*command[:2], "--no-latent", "--check", "--replications", "5", "--rng", "0"]) == 0
    assert "Null pairs rejected" in capsys.readouterr().out


def test_a_table_that_is_sorted_by_a_variable_is_no_time_series(rng):
    values = simulate.sample(600, [[1]], simulate.band_graph(9), rng=rng)[:, 0]
    assert VectorGGM(values[np.argsort(values[:, 2])]).fit().notes == []
    walks = np.column_stack([np.arange(600) ** 0.5, values.cumsum(axis=0)])
    assert VectorGGM(walks).fit().choices["diff"] == 1


def test_messages_about_a_table_call_its_one_network_by_no_other_name(rng):
    values = rng.normal(size=(2000, 6)) + rng.normal(size=(2000, 1))
    results = VectorGGM(values).fit()
    assert results.notes[0].startswith("The network is nearly complete")
    assert "Strongest edges (10 of 15)" in str(results.summary())
