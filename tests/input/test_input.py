import decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import any_dependence, assert_same_statistics, refused, values_of
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mggmfdr import CollinearityWarning, MatrixGGM

METHODS = pytest.mark.parametrize("method", ["lasso", "mle"])
FORMS = {
    "integers": lambda x: x.astype(np.int16),
    "unsigned": lambda x: (x + 20_000).astype(np.uint16),
    "float32": lambda x: x.astype(np.float32),
    "big-endian": lambda x: x.astype(">f8"),
    "Fortran": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=2)[:, :, ::2],
    "offset": lambda x: x + 1e9,
    "reversed": lambda x: x[::-1],
    "list": list,
    "nested lists": lambda x: x.tolist(),
    "objects": lambda x: np.vectorize(decimal.Decimal)(x),
    "nothing masked": np.ma.array,
    "dict": lambda x: {f"s{k}": each for k, each in enumerate(x)},
}


@METHODS
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_result(data, form, method):
    whole = (data * 1000).round()
    expected = MatrixGGM(whole).fit(method=method)
    assert_same_statistics(MatrixGGM(FORMS[form](whole)).fit(method=method), expected, 1e-6)


@METHODS
@given(seed=st.integers(0, 999), dead_cells=st.booleans())
def test_units_and_order_do_not_matter(data, method, seed, dead_cells):
    rng = np.random.default_rng(seed)
    data = data * (rng.random((12, 9)) > 0.1 * dead_cells)
    units = 10.0 ** rng.integers(-18, 19, (12, 1)) * 10.0 ** rng.integers(-18, 19, 9)
    fits = (
        MatrixGGM(x).fit(method=method, cov_type="robust")
        for x in (data, rng.permutation(data) * units)
    )
    assert_same_statistics(*fits, atol=1e-5)


@METHODS
def test_transposing_swaps_rows_and_columns(data, method):
    fit, other = (MatrixGGM(x).fit(method=method) for x in (data, data.transpose(0, 2, 1)))
    assert_allclose(fit.rows.tvalues, other.cols.tvalues, atol=1e-5)
    assert_allclose(fit.cols.tvalues, other.rows.tvalues, atol=1e-5)


@pytest.mark.parametrize("axis", [1, 2, -1])
def test_observations_on_another_axis(data, axis):
    assert_array_equal(values_of(MatrixGGM(np.moveaxis(data, 0, axis), obs_axis=axis)), data)


def test_dataframes_are_aligned_by_label(data, names):
    frames = [pd.DataFrame(each, *names.values()) for each in data]
    frames[1:] = [
        frame.sample(frac=1, random_state=k).iloc[:, ::-1] for k, frame in enumerate(frames[1:])
    ]
    model = MatrixGGM(frames)
    assert_array_equal(values_of(model), data)
    assert list(model.col_names) == names["col_names"]
    frames[4] = frames[4].drop(index="r3")
    with refused("missing-values", "observation 4, row 'r3'"):
        MatrixGGM(frames, missing="raise")


def test_xarray_brings_its_coordinates(data, names):
    coords = {"gene": names["row_names"], "tissue": names["col_names"], "day": np.arange(30)[::-1]}
    array = xr.DataArray(np.moveaxis(data, 0, 2), coords=coords, dims=list(coords))
    model = MatrixGGM(array, obs_axis=2, diff=1)
    assert list(model.row_names) == names["row_names"]
    assert_array_equal(values_of(model), np.diff(data[::-1], axis=0))


def changed(data, where, value):
    data = data.astype(object) if isinstance(value, str) else data.copy()
    data[where] = value
    return data


CELL = "observation 3, row 'r2', column 'b'"
REFUSALS = [
    (lambda x: changed(x, (3, 2, 1), np.nan), f"missing.*{CELL}"),
    (lambda x: changed(x, (3, 2, 1), -np.inf), f"infinite.*{CELL}"),
    (lambda x: np.ma.array(x, mask=changed(0 * x, (3, 2, 1), 1)), f"missing.*{CELL}"),
    (lambda x: list(np.ma.array(x, mask=changed(0 * x, (3, 2, 1), 1))), f"missing.*{CELL}"),
    (lambda x: changed(x, (3, 2, 1), "n/a"), f"{CELL} holds the text value 'n/a'"),
    (lambda x: changed(x, (3, 2, 1), "n/a").tolist(), f"{CELL} holds the text value 'n/a'"),
    (lambda x: x + 1j, "complex"),
    (lambda x: x.astype("m8[s]"), "real numbers"),
    (lambda x: changed(x, np.s_[:, 5], 0.1), "constant row: 'r5'"),
    (lambda x: changed(x, np.s_[:, :, 2], np.arange(12) / 10), "constant column: 'c'"),
    (lambda x: changed(changed(x, np.s_[:, 5], 0.3), np.s_[::2, 5], 0.1 + 0.2), "constant row"),
    (lambda x: 0 * x, "Every cell is constant"),
    (lambda x: x * 1e200, "Change their unit"),
    (lambda x: x[:1], "At least 2 observations"),
    (lambda x: [], "At least 2 observations"),
    (lambda x: x[:, :0], "empty"),
    (lambda x: [x[0], x[1], x[2, :5]], "ragged: observation 2"),
    (lambda x: [[[1, 2], [3]], [[1, 2], [3, 4]]], "ragged"),
    (lambda x: x[0], "use VectorGGM"),
    (lambda x: x[0].tolist(), "use VectorGGM"),
    (lambda x: pd.DataFrame(x[0]), "from_long"),
    (lambda x: [pd.DataFrame(x[0]), x[1]], "cannot be aligned"),
    (lambda x: "data.csv", "from_file"),
    (lambda x: np.broadcast_to(0.0, (5, 10**7, 3)), "GiB of memory"),
]


@pytest.mark.parametrize(("spoil", "message"), REFUSALS)
def test_bad_data_are_refused_with_the_cause(data, names, spoil, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MatrixGGM(spoil(data), **names).fit(method="lasso")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"col_names": list("abcdefgha")}, "repeat 'a'"),
        ({"col_names": list("abc")}, "3 names for 9 columns"),
        ({"col_names": "abcdefghi"}, "sequence"),
        ({"col_names": [*"abcdefgh", None]}, "position 8 is missing"),
        ({"obs_axis": 3}, "obs_axis"),
        ({"standardize": "no"}, "standardize"),
        ({"missing": "none"}, "missing"),
        ({"diff": -1}, "diff"),
        ({"diff": 29}, "lag 29 leaves 1"),
        ({"rownames": None}, "rownames"),
    ],
)
def test_bad_model_options_are_refused(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MatrixGGM(data, **options)


@pytest.mark.parametrize(
    "options",
    [
        *({"alpha": value} for value in (0, 1, 5, np.nan, "0.1", True)),
        *({"delta": value} for value in (0, [], [[1]], [1, np.inf], "auto")),
        *({"n_jobs": value} for value in (0, -2, 1.5)),
        {"joint_alpha": 0.1, "alpha": 0.1},
        {"delta": 1, "method": "mle"},
        {"method": "glasso"},
        {"correction": "best"},
        {"cov_type": "HC0"},
        {"lam": -1},
        {"tol": 0},
        {"max_iter": 0},
        {"progress": "yes"},
        {"alfa": 0.1},
    ],
    ids=str,
)
def test_bad_fit_options_are_refused_by_name(data, options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        MatrixGGM(data).fit(**options)


@any_dependence
def test_copies_are_named_in_a_warning(data, names):
    with pytest.warns(CollinearityWarning, match="rows 'r1' and 'r7'"):
        fit = MatrixGGM(changed(data, np.s_[:, 7], 3 - 2 * data[:, 1]), **names).fit(method="lasso")
    assert fit.rows.adjacency.loc["r1", "r7"]
    assert np.isfinite(fit.rows.edges(all=True).tvalue).all()


@any_dependence
def test_a_column_with_one_varying_cell_is_ordinary_and_free_of_units(data, rng):
    data = changed(data, np.s_[:, 1:, 0], 0)
    rescaled = data * rng.lognormal(0, 5, (12, 1)) * rng.lognormal(0, 5, 9)
    assert_same_statistics(
        MatrixGGM(rescaled).fit(method="lasso"), MatrixGGM(data).fit(method="lasso"), 1e-5
    )


@any_dependence
@pytest.mark.filterwarnings("ignore::mggmfdr.CollinearityWarning")
@given(
    shape=st.tuples(st.integers(2, 6), st.integers(1, 4), st.integers(1, 30)),
    cov_type=st.sampled_from(["nonrobust", "robust"]),
)
def test_tiny_and_lopsided_shapes_give_finite_statistics(shape, cov_type):
    fit = MatrixGGM(np.random.default_rng(0).normal(size=shape)).fit(
        method="lasso", cov_type=cov_type
    )
    for axis, size in zip((fit.rows, fit.cols), shape[1:], strict=True):
        pairs = axis.edges(all=True)
        assert len(pairs) == size * (size - 1) // 2
        assert np.isfinite(pairs.iloc[:, 2:6].to_numpy(dtype=float)).all()
    assert "nan" not in str(fit.summary()).split()


def test_changing_the_data_after_building_the_model_is_noticed(data):
    data = data.copy()
    model = MatrixGGM(data)
    data[0] += 5
    with refused("data-changed"):
        model.fit(method="lasso")
