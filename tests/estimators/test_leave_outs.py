"""Each estimator's leave-outs against literal refits."""

import itertools
from contextlib import ExitStack

import literal
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_statistics, estimated, refits
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

from mggmfdr import MatrixGGM, simulate
from mggmfdr._inference import statistics

UNEVEN = np.array([0, 1, 1, 2, 0, 3, 3, 3, 4, 5, 5, 6, 0, 7, 7, 2, 8, 8, 3, 9, 9, 1, 4, 3])
LONG = simulate.sample(24, simulate.band_graph(4), simulate.band_graph(60), rng=0) + 3
AGES = np.random.default_rng(0).standard_normal((24, 2))
DESIGNS = {
    "single": (np.arange(24), None),
    "uneven": (UNEVEN, None),
    "single, covariates": (
        np.arange(24),
        {"age": AGES[:, 0], "dose": AGES[:, 1], "site": list("abc" * 7 + "aad")},
    ),
    "uneven, covariates": (UNEVEN, {"age": AGES[:, 0], "site": list("abc" * 8)}),
    "uneven, their dummies": (
        UNEVEN,
        {"age": AGES[:, 0], "own": np.minimum(UNEVEN, 3).astype(str)},
    ),
}
each_design = pytest.mark.parametrize(("codes", "exog"), DESIGNS.values(), ids=DESIGNS)


def without(group, values, codes, exog):
    """The other groups' residuals, from a fit to them alone."""
    if exog is None:
        return values[codes != group]
    return literal.residuals(values[codes != group], pd.DataFrame(exog)[codes != group])


@pytest.fixture
def estimates():
    """Return the function that fits an array, unstandardised, and gives its graphs."""
    with ExitStack() as stack:

        def graphs(values, codes=None, exog=None):
            model = MatrixGGM(values, standardize=False, groups=codes, exog=exog)
            return stack.enter_context(estimated(model)).graphs

        yield graphs


@each_design
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("method", ["mle", "pooled"])
def test_leave_outs_are_refits_with_the_whitening_kept(estimates, data, method, axis, codes, exog):
    values = data[:24] + 5 if method == "mle" else LONG.swapaxes(1, 1 + axis)
    estimate = estimates(values, codes, exog)[axis]
    assert estimate.method == method
    values = values if axis == 1 else values.swapaxes(1, 2)
    factor = estimate.fitted.others[1 - axis] if method == "mle" else np.eye(values.shape[1])
    expected = [
        literal.partial_z(literal.whitened_samples(without(group, values, codes, exog), factor))
        for group in range(codes.max() + 1)
    ]
    assert_allclose(refits(estimate), expected, rtol=0, atol=1e-10)


@each_design
@pytest.mark.parametrize("axis", [0, 1])
def test_leave_outs_are_refits_with_the_selection_kept(estimates, axis, codes, exog):
    estimate = estimates(LONG.swapaxes(2, 1 + axis), codes, exog)[axis]
    neighbours = [row[:count] for row, count in zip(*estimate._kernel_inputs[1:], strict=True)]
    chosen = np.arange(0, 1770, 30)
    pairs = np.array(list(itertools.combinations(range(60), 2)))[chosen]

    def z(values):
        samples = literal.whitened_samples(values, estimate._neighbourhoods.factors[1 - axis])
        return [literal.selected_z(samples, neighbours, *pair) for pair in pairs]

    assert_allclose(
        np.arctanh(estimate.partial_correlation[chosen]),
        z(without(-1, LONG, codes, exog)),
        rtol=0,
        atol=1e-10,
    )
    expected = [z(without(group, LONG, codes, exog)) for group in range(codes.max() + 1)]
    assert_allclose(refits(estimate, chosen), expected, rtol=0, atol=1e-10)


def test_the_neighbours_are_scikit_learns_at_the_iterated_penalty(estimates):
    estimate = estimates(LONG)[1]._neighbourhoods
    samples = literal.whitened_samples(LONG, estimate.factors[0])
    samples *= np.sqrt(len(samples)) / np.linalg.norm(samples, axis=0)
    for node in range(0, 60, 3):
        others, y = np.delete(np.arange(60), node), samples[:, node]
        variance, previous = 1.0, np.inf
        while variance < previous - 1e-9:
            lasso = Lasso(np.sqrt(variance * 2 * np.log(60) / 92), fit_intercept=False, tol=1e-12)
            chosen = others[lasso.fit(samples[:, others], y).coef_ != 0]
            residual = (
                y - samples[:, chosen] @ np.linalg.lstsq(samples[:, chosen], y, rcond=None)[0]
            )
            previous, variance = variance, np.mean(residual**2) * 92 / (92 - len(chosen))
        assert sorted(estimate.neighbours[node, : estimate.counts[node]]) == list(chosen)


def test_sparing_the_hopeless_pairs_their_jackknife_changes_no_edge(monkeypatch):
    exhaustive = MatrixGGM(LONG).fit(method="auto").cols
    monkeypatch.setattr(statistics, "ALL_EXACT", 0)
    monkeypatch.setattr(statistics, "_SAMPLED", 600)
    spared = MatrixGGM(LONG).fit(method="auto").cols
    small = (exhaustive.pvalues < 0.001).to_numpy()
    assert_allclose(spared.tvalues.to_numpy()[small], exhaustive.tvalues.to_numpy()[small], 0.06)
    assert not spared.tvalues.equals(exhaustive.tvalues)
    assert spared.adjacency.equals(exhaustive.adjacency)


@pytest.mark.parametrize("long", [False, True])
def test_units_order_transposing_and_threads_change_nothing(data, rng, long):
    values = LONG if long else data[:24]
    _, p, q = values.shape
    fit = MatrixGGM(values, groups=UNEVEN).fit(method="auto", n_jobs=1)
    assert_same_statistics(MatrixGGM(values, groups=UNEVEN).fit(method="auto", n_jobs=3), fit, 0)
    scaled = values * rng.lognormal(0, 5, (p, 1)) * rng.lognormal(0, 5, q)
    assert_same_statistics(MatrixGGM(scaled, groups=UNEVEN).fit(method="auto"), fit, 1e-4)
    order = rng.permutation(24)
    shuffled = MatrixGGM(values[order], groups=UNEVEN[order]).fit(method="auto")
    assert_same_statistics(shuffled, fit, 1e-4)
    turned = MatrixGGM(values.swapaxes(1, 2), groups=UNEVEN).fit(method="auto")
    assert_allclose(turned.rows.tvalues, fit.cols.tvalues, atol=1e-4)
