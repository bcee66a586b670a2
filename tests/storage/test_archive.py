import datetime
import json
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import SAVED, doubts, refused
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import mggmfdr
from mggmfdr import MatrixGGM, simulate

DAYS = pd.date_range("2021-03-24", periods=9)
LABELS = {
    "default": pd.RangeIndex(9),
    "text": pd.Index(["NA", "1", "é", "", *"abcde"], name="tissue"),
    "floats": pd.Index(np.arange(9) / 7),
    "small integers": pd.Index(np.arange(9, dtype=np.uint8)),
    "dates": DAYS,
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "UTC": DAYS.tz_localize("UTC"),
    "periods": DAYS.to_period("D"),
    "durations": pd.to_timedelta(np.arange(9) - 2, "ms"),
    "intervals": pd.interval_range(0, 9),
    "categories": pd.CategoricalIndex(list("abcdefghi"), list("zihgfedcba"), ordered=True),
    "composite": pd.MultiIndex.from_product([[1.5, 2, 3], DAYS[:3]], names=["lat", "day"]),
    "mixed": pd.Index(
        [1, "1", 2.5, (1, "a"), datetime.date(2020, 1, 1), datetime.time(3), b"x", False, np.inf]
    ),
}


def assert_identical(loaded, original):
    assert str(loaded.summary()) == str(original.summary())
    for one, other in ((loaded.rows, original.rows), (loaded.cols, original.cols)):
        pd.testing.assert_frame_equal(one.edges(all=True), other.edges(all=True), check_exact=True)
        assert one.labels.equals(other.labels)
        assert (one.labels.dtype, one.labels.names) == (other.labels.dtype, other.labels.names)
        assert list(map(type, one.labels)) == list(map(type, other.labels))


@pytest.mark.parametrize("kind", LABELS)
def test_labels_keep_their_types(data, tmp_path, kind):
    fit = MatrixGGM(data, col_names=LABELS[kind]).fit(delta=1)
    fit.save(tmp_path / "fit")
    assert_identical(mggmfdr.load(tmp_path / "fit"), fit)


@pytest.mark.parametrize("rows", [1, 12])
@pytest.mark.parametrize("method", ["lasso", "mle"])
def test_loaded_results_do_all_that_fresh_ones_do(data, tmp_path, method, rows):
    model = MatrixGGM(data[:, :rows], diff=1)
    fit = model.fit(method=method, cov_type="robust", joint_alpha=0.2, correction="holm")
    fit.save(tmp_path / "fit")
    loaded = mggmfdr.load(tmp_path / "fit")
    assert_identical(loaded, fit)
    assert_identical(loaded.with_alpha(0.5), fit.with_alpha(0.5))


@pytest.mark.filterwarnings("ignore::mggmfdr.DependenceWarning")
@pytest.mark.parametrize(
    ("rows", "groups", "options"),
    [
        (12, None, {"method": "auto"}),
        (12, np.arange(30) // 5, {"method": "auto"}),
        (12, np.arange(30) // 5, {"method": "lasso"}),
        (1, None, {"method": "auto", "block_length": 4}),
    ],
)
def test_the_jackknife_and_its_notes_are_kept(tmp_path, rows, groups, options):
    data = simulate.sample(30, simulate.hub_graph(rows), simulate.band_graph(40), rng=0)
    fit = MatrixGGM(data, diff=1, groups=groups).fit(**options)
    fit.save(tmp_path / "fit")
    loaded = mggmfdr.load(tmp_path / "fit")
    assert_identical(loaded, fit)
    assert (loaded.n_groups, loaded.block_length) == (fit.n_groups, fit.block_length)
    if fit.method == "auto":
        assert loaded.cols.bse.equals(fit.cols.bse)
        assert loaded.cols.conf_int().equals(fit.cols.conf_int())


def test_an_old_file_is_unchanged_by_saving_it_again(tmp_path):
    old = mggmfdr.load(SAVED / "v1-lasso.mggm")
    old.save(tmp_path / "fit")
    assert_identical(mggmfdr.load(tmp_path / "fit"), old)


@pytest.mark.parametrize("name", ["v1-lasso", "v1-mle"])
def test_files_of_every_released_format_open(name):
    """These files are never regenerated. Each JSON file records what its release reported."""
    fit = mggmfdr.load(SAVED / f"{name}.mggm")
    expected = json.loads((SAVED / f"{name}.json").read_text())
    assert {key: getattr(fit, key) for key in expected["fit"]} == expected["fit"]
    assert fit.joint.alpha_prime == pytest.approx(expected["alpha_prime"])
    assert fit.rows.labels[1] == (1.5, pd.Timestamp("2021-03-25"))
    assert {key: getattr(fit.cols, key) for key in expected["cols"]} == expected["cols"]
    pd.testing.assert_frame_equal(fit.cols.edges(all=True), pd.DataFrame(expected["edges"]))
    assert fit.notes[-1].code == "unsuited"


def test_files_of_format_2_open():
    fit, comparison = (mggmfdr.load(SAVED / f"v2-{x}.mggm") for x in ("lasso", "comparison"))
    found = {
        "lasso": fit.cols.edges(all=True),
        "precision": fit.cols.precision().reset_index(drop=True),
        "differences": comparison.cols.edges(all=True),
        "intervals": comparison.results["after"].cols.conf_int(),
    }
    for name, table in json.loads((SAVED / "v2.json").read_text()).items():
        pd.testing.assert_frame_equal(found[name], pd.DataFrame(table))
    assert (comparison.n_paired, comparison.results["after"].missing_share) == (20, 1 / 240)


@pytest.mark.parametrize(
    ("version", "name"),
    [(k, name) for k in (3, 4, 5) for name in json.loads((SAVED / f"v{k}.json").read_text())],
)
def test_files_of_later_formats_open_and_can_be_saved_again(version, name, tmp_path):
    expected = json.loads((SAVED / f"v{version}.json").read_text())[name]
    old = mggmfdr.load(SAVED / f"v{version}-{name}.mggm")
    old.save(tmp_path / "again")
    for fit in (old, mggmfdr.load(tmp_path / "again")):
        assert [x.code for x in doubts(fit)] == [code for code, _ in expected["notes"]]
        stored = {*fit._state[0].notes}
        assert stored <= {text for _, text in expected["notes"]}
        for key, tables in expected["graphs"].items():
            graph = {str(key): graph for key, graph in fit.axes.items()}[key]
            actual = {
                "edges": partial(graph.edges, all=True),
                "influence": graph.influence,
                "communities": partial(graph.total_influence, np.arange(len(graph.labels)) % 2),
            }
            for kind, table in tables.items():
                columns = actual[kind]().reset_index(drop=True)[list(table)]
                # Through lists, since pandas 3 infers a type for text that the file does not have.
                columns = pd.DataFrame(columns.to_dict("list"))
                pd.testing.assert_frame_equal(columns, pd.DataFrame(table), rtol=1e-7)


def test_a_pair_exactly_at_the_level_stays_an_edge_under_another_scipy(
    results, tmp_path, monkeypatch
):
    fit = results.with_alpha(results.rows.edges().pvalue_corrected.max())
    fit.save(tmp_path / "fit")
    ndtr = special.ndtr
    monkeypatch.setattr(special, "ndtr", lambda x: ndtr(x) * (1 + 1e-14))
    assert_identical(mggmfdr.load(tmp_path / "fit"), fit)


@given(place=st.floats(0, 0.999), cut=st.booleans())
def test_damage_is_never_silent(tmp_path_factory, place, cut):
    content = bytearray((SAVED / "v1-lasso.mggm").read_bytes())
    at = int(place * len(content))
    content[at] ^= 0x55
    path = tmp_path_factory.mktemp("damaged") / "fit"
    path.write_bytes(content[:at] if cut else content)
    try:
        loaded = mggmfdr.load(path)
    except ValueError as error:
        assert "truncated or damaged" in str(error)  # noqa: PT017
    else:  # the byte was one that zip archives do not use
        assert not cut
        assert_identical(loaded, mggmfdr.load(SAVED / "v1-lasso.mggm"))


def test_a_newer_file_says_to_upgrade(tmp_path):
    with zipfile.ZipFile(tmp_path / "fit", "w") as archive:
        archive.writestr("header.json", '{"format": "mggmfdr-results", "version": 99}')
    with refused("newer-file", "version 99"):
        mggmfdr.load(tmp_path / "fit")


def test_a_failed_save_leaves_the_old_file_and_no_litter(data, results, tmp_path, monkeypatch):
    results.save(tmp_path / "fit")
    with pytest.raises(TypeError, match="frozenset"):
        MatrixGGM(data, col_names=[frozenset([k]) for k in range(9)]).fit(method="lasso").save(
            tmp_path / "fit"
        )
    with monkeypatch.context() as patch:
        patch.setattr(np, "save", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            results.with_alpha(0.5).save(tmp_path / "fit")
    assert [path.name for path in tmp_path.iterdir()] == ["fit"]
    assert_identical(mggmfdr.load(tmp_path / "fit"), results)


def test_the_notes_of_format_2_still_show():
    """The constant sum's note must go on silencing those that it explains."""
    notes = doubts(mggmfdr.load(SAVED / "v2-notes.mggm"))
    # The first of that release's notes was worked out from the edges, and is not in the file.
    assert notes == json.loads((SAVED / "v2-notes.json").read_text())[1:]
    assert ("constant-sum", "cols") in [(note.code, note.axis) for note in notes]
