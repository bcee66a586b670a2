"""The core takes any number of axes. These run it on three, below the public models."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mggmfdr import MatrixGGM, simulate
from mggmfdr._axes.options import Options
from mggmfdr._input.labelled import Axis, Labelled
from mggmfdr._prepare.prepare import prepare
from mggmfdr._prepare.sample import Request
from mggmfdr._procedures.fitting import estimate
from mggmfdr._stack.dask_stack import DaskStack
from mggmfdr._stack.stack import LocalStack
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress


def fit(values, method, cov_type=None, stack=LocalStack.of, exog=None):
    axes = tuple(Axis(k, "node", pd.RangeIndex(size)) for k, size in enumerate(values.shape[1:]))
    data = Labelled(stack(values), axes, obs=pd.RangeIndex(len(values)), positional=True)
    request = Request(True, "raise", False, 0, None, None, exog, None)
    with Workers(2) as workers:
        options = Options.checked(method, cov_type, tol=1e-8)
        return estimate(prepare(data, request, workers), options, workers, Progress(False))


def tensors(count, *sizes):
    values = np.random.default_rng(0).standard_normal((count, *sizes))
    for axis, size in enumerate(sizes, 1):
        root = np.linalg.cholesky(np.linalg.inv(simulate.band_graph(size)))
        values = np.moveaxis(np.tensordot(root, values, (1, axis)), 0, axis)
    return values + 3


def flip_flop(values):
    """Each axis's precision matrix, by the textbook iteration."""
    centred, sizes = values - values.mean(axis=0), values.shape[1:]
    precisions = list(map(np.eye, sizes))
    for _ in range(200):
        for axis, size in enumerate(sizes):
            fibres = np.moveaxis(centred, axis + 1, 1).reshape(len(values), size, -1)
            other = np.kron(*(each for k, each in enumerate(precisions) if k != axis))
            cov = (fibres @ other @ fibres.swapaxes(1, 2)).sum(axis=0)
            precisions[axis] = np.linalg.inv(cov / np.trace(cov))
    return precisions


@pytest.mark.parametrize("shape", [(9, 5, 3, 4), (40, 3, 5, 4), (4, 3, 4, 9)])
def test_the_mle_is_the_textbook_one(shape):
    values = tensors(*shape)
    for axis, precision in zip(fit(values, "mle").axes, flip_flop(values), strict=True):
        scale = np.sqrt(np.diag(precision))
        expected = -(precision / np.outer(scale, scale))[np.triu_indices(len(scale), 1)]
        assert_allclose(axis.statistics.partial_correlation, expected, atol=1e-8)


@pytest.mark.parametrize("place", [1, 2, 3])
@pytest.mark.parametrize("options", [("auto", None), ("mle", None), ("mle", "robust")])
def test_an_axis_of_one_node_changes_nothing(data, place, options):
    expected = MatrixGGM(data).fit(method=options[0], cov_type=options[1], tol=1e-8)
    axes = [x for x in fit(np.expand_dims(data, place), *options).axes if x.axis.size > 1]
    for axis, matrix in zip(axes, expected.axes.values(), strict=True):
        upper = np.triu_indices(axis.axis.size, 1)
        assert_allclose(axis.statistics.tvalues, matrix.tvalues.to_numpy()[upper], atol=1e-6)


@pytest.mark.parametrize(
    ("shape", "method"), [((12, 4, 6, 5), "mle"), ((12, 3, 90, 3), "selection")]
)
def test_neither_the_order_of_the_axes_nor_the_stack_matters(shape, method):
    values, age = tensors(*shape), np.cos(np.arange(12) ** 2)
    first = fit(values, "auto", exog=age).axes
    turned = da.from_array(values.transpose(0, 2, 3, 1), (5, -1, -1, -1))
    second = fit(turned, "auto", stack=DaskStack.of, exog=age).axes
    assert first[1].method == method
    for one, other in zip(first, np.roll(second, 1), strict=True):
        assert_allclose(one.statistics.tvalues, other.statistics.tvalues, atol=1e-6)
