"""What would change the numbers is refused, with the option that settles it."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import long_table, refused, values_of, warned
from numpy.testing import assert_allclose, assert_array_equal

from mggmfdr import MatrixGGM, SeriesGGM, VectorGGM, simulate
from mggmfdr._cli import main

ITEMS = [f"q{k}" for k in range(1, 9)]
WORDS = ["Never", "Rarely", "Sometimes", "Often", "Always"]


@pytest.fixture
def ratings(rng):
    latent = simulate.sample(600, [[1]], np.linalg.inv(0.3 + 0.7 * np.eye(8)), rng=rng)[:, 0]
    return pd.DataFrame(np.digitize(latent, [-1.2, -0.4, 0.4, 1.2]) + 1, columns=ITEMS)


def worded(column, levels):
    return pd.Categorical.from_codes(column - 1, levels, ordered=True)


def advised(caught):
    first = caught.value.args[0].advice[0]
    return {first.option: first.value}


def cells(model):
    return model._data.sample.data.stack.read()[:, 0]


@pytest.mark.parametrize(
    "levels", [["15 min", "30 min", "1 hour", "2 hrs", "3 hrs"], ["0", "1-2", "3-5", "6-9", "10+"]]
)
@pytest.mark.parametrize(
    "hold",
    [pd.DataFrame, pa.table, lambda x: pa.table(x).to_pandas(types_mapper=pd.ArrowDtype)],
)
def test_ordered_levels_count_by_their_order(ratings, levels, hold):
    assert_array_equal(
        cells(VectorGGM(hold(ratings.assign(q2=worded(ratings.q2, levels))))), ratings
    )


def test_levels_that_are_plain_numbers_keep_their_values(ratings):
    model = VectorGGM(ratings.assign(q2=worded(ratings.q2, ["0", "1", "2", "4", "6"])))
    assert set(cells(model)[:, 1]) == {0, 1, 2, 4, 6}


def test_an_alphabetical_order_is_shown(ratings, diary):
    with warned("alphabetical", "Always < Never < Often"):
        VectorGGM(ratings.assign(q1=worded(ratings.q1, sorted(WORDS))))
    waves = worded(diary.beep, ["evening", "morning", "night", "noon"])
    with warned("alphabetical", "evening < morning"):
        SeriesGGM.from_long(diary.assign(beep=waves), subject=["person", "day"], time="beep")


@pytest.mark.parametrize("answers", [("No", "Yes"), ("false", "TRUE"), ("N", "Y")])
def test_yes_and_no_are_a_variable(ratings, answers, tmp_path):
    table = ratings.assign(q3=np.where(ratings.q3 > 2, answers[1], answers[0]))
    table.loc[5, "q3"] = None
    table.to_csv(tmp_path / "a.csv", index=False)
    expected = ratings.assign(q3=(ratings.q3 > 2).astype(float).mask(ratings.index == 5))
    for model in VectorGGM(table), VectorGGM.from_file(tmp_path / "a.csv"):
        assert_array_equal(cells(model), expected)
    assert set(VectorGGM(table.dropna()).compare("q3").levels) == set(answers)


def test_an_id_holds_whole_numbers_or_text(ratings, rng):
    table = ratings.assign(ethnic_id=rng.normal(size=600))
    table.insert(0, "income", np.sort(rng.choice(10**5, 600, replace=False)))
    assert list(VectorGGM(table).node_names) == list(table)
    rated = ratings.rename(columns={"q3": "ethnic_id"})
    with refused("ambiguous", "'ethnic_id'"):
        VectorGGM(rated)
    assert list(VectorGGM(rated, nodes=list(rated)).node_names) == list(rated)
    assert list(VectorGGM(ratings.rename_axis("row").reset_index()).node_names) == ITEMS


def test_stacked_copies_of_the_same_people_are_clusters(ratings):
    copies = pd.concat([ratings[:100].assign(**{".id": range(100)})] * 5, ignore_index=True)
    assert VectorGGM(copies).fit().n_groups == 100


def test_a_table_that_is_mostly_text_is_refused(ratings, rng):
    table = ratings.map("A{}".format).assign(seed=rng.random(600), seconds=rng.random(600))
    with refused("bad-table", "'q1'", "nodes"):
        VectorGGM(table)


def test_a_column_that_is_not_used_stops_nothing(ratings):
    frame = pl.from_pandas(ratings).with_columns(pair=pl.struct("q1", "q2"))
    odd = {"zip": ["10115", "20095"] * 300, "lists": [[1]] * 600, "code": -999}
    for table, exclude in (frame, None), (ratings.assign(**odd), "code"):
        with warned("passed-over"):
            assert list(VectorGGM(table, exclude=exclude).fit().graph.labels) == ITEMS


def test_a_column_that_a_comparison_uses_gets_no_warning(ratings):
    assert VectorGGM(ratings.assign(sex=["f", "m"] * 300)).compare("sex").notes == []


def test_all_the_codes_are_named_at_once_and_the_option_can_be_pasted(ratings, rng, tmp_path):
    gaps = rng.random(ratings.shape) < 0.02
    table = ratings.mask(gaps, -1).assign(age=np.where(gaps[:, 0], 999, rng.integers(18, 80, 600)))
    table["q2"] = worded(ratings.q2.mask(gaps[:, 1], 6), [*WORDS, "Don't know"])
    table["q3"] = ratings.q3.astype(str).mask(gaps[:, 2], "?")
    with refused("unreadable-number", "-1", "999", "Don't know", "'?'") as caught:
        VectorGGM(table, exog="age")
    with warned("left-out"):
        model = VectorGGM(table, exog="age", **advised(caught))
    assert_array_equal(cells(model), ratings.mask(gaps))


def test_a_code_that_is_a_real_value_elsewhere_is_advised_by_column(ratings, rng, tmp_path, capsys):
    table = ratings.mask(rng.random(ratings.shape) < 0.02, 9).assign(age=rng.integers(6, 15, 600))
    with refused("missing-code") as caught:
        VectorGGM(table, exog="age")
    assert advised(caught) == {"na_values": {item: [9] for item in ITEMS}}
    table.to_csv(path := tmp_path / "a.csv", index=False)
    assert main(command := ["table", str(path), "--exog", "age"]) == 2
    assert "--na-values 'q1=9' 'q2=9'" in capsys.readouterr().err
    assert main([*command, "--na-values", *(f"{item}=9" for item in ITEMS)]) == 0


@pytest.mark.parametrize("option", ["by", "adjust", "on"])
@pytest.mark.parametrize("code", [999, -99])
def test_a_code_in_what_describes_the_subjects_is_refused(ratings, rng, option, code):
    own = rng.integers(1, 3, 600) if option == "by" else rng.integers(18, 80, 600)
    table = ratings.assign(x=np.where(rng.random(600) < 0.1, code, own), arm=["a", "b"] * 300)

    def ask(**options):
        model = VectorGGM(table, nodes=ITEMS, **options)
        question = {"by": "arm"} | {option: "x"}
        return model.regress("x") if option == "on" else model.compare(**question)

    with refused("missing-code", str(code), "'x'"):
        ask()
    ask(na_values=[])
    ask(na_values={"x": [], "q1": 7})


def test_a_negative_code_among_clusters_or_keys_is_refused(diary):
    keys = {"subject": "person", "time": ["day", "beep"], "value": list("abcd")}
    with refused("missing-code", "key"):
        SeriesGGM.from_long(diary.replace({"day": {6: -99}}), **keys)
    with refused("missing-code", "'family'"):
        SeriesGGM.from_long(
            diary.assign(family=(diary.person // 2).replace(3, -99)), groups="family", **keys
        )
    assert len(SeriesGGM.from_long(diary.replace({"person": {6: 999}}), **keys).subject_names) == 30


@pytest.mark.parametrize("code", ["Don't know", 6])
def test_a_label_or_its_code_may_be_declared(ratings, tmp_path, code):
    gaps = ratings.index % 9 == 0
    labels = {"q1": dict(enumerate([*WORDS, "Don't know"], 1))}
    table = ratings.assign(q1=ratings.q1.mask(gaps, 6))
    table.to_stata(path := tmp_path / "a.dta", write_index=False, value_labels=labels)
    for read in VectorGGM.from_file, lambda x: VectorGGM(pd.read_stata(x)):
        with refused("missing-code", "Don't know"):
            read(path)
    expected = ratings.assign(q1=ratings.q1.mask(gaps))
    assert_array_equal(cells(VectorGGM.from_file(path, na_values=code)), expected)


@pytest.mark.parametrize("label", ["Total", ""])
@pytest.mark.parametrize("summary", [["sum"], ["mean"], ["mean", "std"]])
def test_lines_of_totals_are_left_out(ratings, tmp_path, label, summary):
    lines = pd.concat([ratings, ratings.agg(summary).round(2)])
    lines.set_axis([*range(600), *[label] * len(summary)]).to_csv(
        tmp_path / "a.csv", index_label="id"
    )
    with warned("totals", "602"):
        assert_array_equal(cells(VectorGGM.from_file(tmp_path / "a.csv")), ratings)


@pytest.mark.parametrize("digits", [1, 2])
@pytest.mark.parametrize("options", [{}, {"latent": False}, {"rank": True, "latent": False}])
def test_a_rounded_mean_beside_its_items_is_refused(ratings, digits, options):
    table = ratings.assign(somatic=ratings[ITEMS[:3]].mean(axis=1).round(digits))
    with refused("collinear", "'somatic'", "'q1', 'q2', 'q3'"):
        VectorGGM(table, **options).fit()
    with refused("collinear", "'somatic'"):
        SeriesGGM(np.split(table.to_numpy(), 10), node_names=list(table), **options).fit()


@pytest.mark.parametrize("options", [{"log1p": True}, {"rank": "rows"}])
def test_a_transform_hides_no_subtotal(rng, options):
    values = rng.lognormal(4, 0.7, (150, 8, 10))
    values[:, 2] = values[:, 0] + values[:, 1]
    with refused("collinear", "The row 2 is a sum"):
        MatrixGGM(values, **options).fit(axes="rows")


@pytest.mark.parametrize("items", [ITEMS, ITEMS[:4]])
def test_groups_that_are_cut_from_a_sum_of_the_nodes_get_a_warning(ratings, rng, items):
    score = ratings[items].sum(axis=1)
    for groups in score > score.quantile(0.7), pd.qcut(score, 3, labels=["mild", "some", "grave"]):
        with warned("from-nodes", "'severity'"):
            VectorGGM(ratings.assign(severity=groups)).compare("severity")
    with warned("from-nodes"):
        VectorGGM(ratings, exog=score > score.median())
    other_measure = score + rng.normal(0, 2, 600)
    assert "from-nodes" not in [
        x.code for x in VectorGGM(ratings).compare(other_measure > score.median()).notes
    ]


def test_two_kinds_that_are_far_apart_were_not_cut(rng):
    kind = np.arange(400) % 2
    assert VectorGGM(rng.normal(size=(400, 4)) + 4 * kind[:, None]).compare(kind).notes == []


def test_a_covariate_called_none_keeps_that_level(data, tmp_path):
    drug = np.array(["None", "A", "B"] * 10)
    long_table(data).assign(drug=drug.repeat(108)).to_csv(tmp_path / "a.csv")
    model = MatrixGGM.from_file(
        tmp_path / "a.csv", obs="obs", row="row", col="col", value="value", exog="drug"
    )
    assert_allclose(values_of(model), values_of(MatrixGGM(data, exog=drug)), atol=1e-12)
