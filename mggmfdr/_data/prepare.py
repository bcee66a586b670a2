"""From labelled data to observations that are complete, transformed and ready to scale."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mggmfdr._data import audit
from mggmfdr._data.codes import suspected_codes
from mggmfdr._data.covariates import design_of
from mggmfdr._data.design import Design
from mggmfdr._data.groups import Groups
from mggmfdr._data.incomplete import fill_with_means, missing_cells
from mggmfdr._data.labelled import Labelled
from mggmfdr._data.plausibility import check_for_correlations
from mggmfdr._data.ranks import to_normal_scores
from mggmfdr._data.sample import Request, Sample
from mggmfdr._data.scaling import Moments, Scaling, cell_moments, standardising_scales
from mggmfdr._data.stack import Edit, LocalStack, Stack, gathered
from mggmfdr._labels import counted, listed, shortened
from mggmfdr._parallel import Workers
from mggmfdr._typing import Array
from mggmfdr._warnings import DataWarning, warn

# Beyond these variances the squares of a Gram matrix's entries leave the range of float64.
_SMALLEST, _LARGEST = 1e-140, 1e140
_EXPLAINED = 1e-12  # size of a residual, beside its cell's, that is the rounding error of the fit
_ROUNDED = 1e-9  # share of a variance that may be the rounding error of the data


@dataclass(frozen=True)
class Preparation:
    """What was done to the data, for the record. Each cell's mean took `mean_rank` coefficients."""

    standardize: bool
    log1p: bool
    diff: int
    n_dropped: int
    covariates: tuple[str, ...] = ()
    mean_rank: int = 1
    rank: str | None = None
    missing_share: float = 0.0


@dataclass(frozen=True, eq=False)
class Prepared:
    """The observations to analyse, less what the covariates explain.

    `mean_squares` are the diagonals that Σ̂ and Ψ̂ will have. Any `missing` cells hold their fitted
    means. `cell_remarks` are the notes on all the data, and `remarks` those on this sample of them.
    """

    stack: Stack
    obs: pd.Index
    rows: pd.Index
    cols: pd.Index
    scaling: Scaling
    mean_squares: tuple[Array, Array]
    skewness: Array
    missing: Array | None
    preparation: Preparation
    groups: Groups | None
    design: Design
    sample: Sample
    cell_remarks: tuple[str, ...]
    remarks: tuple[str, ...]

    @property
    def df(self) -> int:
        """m: n − 1, less the rank of any covariates."""
        return self.design.df

    @property
    def titles(self) -> tuple[str | None, str | None]:
        """What the user calls the rows and the columns."""
        return self.sample.data.titles

    def shortfall(self, needed_df: int) -> str:
        """Say how many observations `needed_df` would take, and how many there are."""
        (nobs, p, q), extra = self.stack.shape, self.design.rank - 1
        covariates = f", of which the covariates use up {extra}" if extra else ""
        return (
            f"needs at least n = {needed_df + 1 + extra} observations of {p} × {q} matrices"
            f"{covariates}, and there are {nobs}"
        )


def prepare(data: Labelled, request: Request, workers: Workers) -> Prepared:
    """Check the cells, drop and transform as asked, and find the means and scales."""
    check_for_correlations(data.stack, data.obs, (data.rows, data.cols))
    moments = cell_moments(data.stack, workers)
    remarks = tuple(suspected_codes(data, moments.ends, workers))
    for remark in remarks:
        warn(remark, DataWarning)
    transformed = request.log1p or request.diff or request.rank
    if not transformed and np.isfinite(moments.variance).all():  # which spares most data the audit
        return prepared(Sample.of(data, request, None), remarks, workers, moments)
    found = audit.audit(data, workers, keep_gaps=request.missing == "em")
    return prepared(Sample.of(data, request, found), remarks, workers)


def prepared(
    sample: Sample, cell_remarks: tuple[str, ...], workers: Workers, moments: Moments | None = None
) -> Prepared:
    """Fit the means and find the scales of one sample, whose `moments` may be known."""
    data, request = sample.data, sample.request
    sample, values = (sample, None) if moments else _in_memory(sample, workers)
    names = tuple(each.describe(sample.keep) for each in sample.covariates)
    design, missing = _design(sample, names), None
    if values is not None and np.isnan(values).any():
        missing = missing_cells(values, (data.rows, data.cols))
        fill_with_means(values, missing, design)

    stack = sample.stack() if values is None else LocalStack.of(values)
    moments = moments or cell_moments(
        stack, workers, None if request.rank else sample.first_level()
    )
    _refuse_degenerate(data, moments.variance, differenced=request.diff > 0)
    remarks = sample.remarks()
    if design.rank > 1:
        before = moments.variance
        stack, moments = _adjusted(stack, design, moments, workers)
        remarks += _refuse_explained(data, moments.variance, before)
    preparation = Preparation(
        request.standardize,
        request.log1p,
        request.diff,
        int(sample.dropped.sum()),
        names,
        design.rank,
        request.rank,
        0.0 if missing is None else float(missing.mean()),
    )
    scaling = _scaling(moments, request.standardize)
    return Prepared(
        stack,
        data.obs if stack is data.stack else data.obs[sample.keep],
        data.rows,
        data.cols,
        scaling,
        scaling.mean_squares(moments.variance),
        moments.skewness,
        missing,
        preparation,
        None if sample.groups is None else sample.groups.take(sample.keep),
        design,
        sample,
        cell_remarks,
        tuple(remarks),
    )


def _in_memory(sample: Sample, workers: Workers) -> tuple[Sample, Array | None]:
    """Return a copy of the values, if ranks or missing cells need one, and the sample it holds."""
    if not (sample.request.rank or sample.has_gaps):
        return sample, None
    values = gathered(sample.stack(), workers)
    if (empty := np.asarray(np.isnan(values).all(axis=(1, 2)))).any():  # as a difference can be
        sample, values = sample.only(~empty), values[~empty]
        if len(values) < 2:
            raise ValueError("Fewer than 2 differences have any value: too many cells are missing.")
    if sample.request.rank:
        to_normal_scores(values, sample.request.rank)
    return sample, values


def _design(sample: Sample, names: tuple[str, ...]) -> Design:
    keep = sample.keep
    design = (
        design_of(sample.covariates, keep, sample.minus) if names else Design.intercept(len(keep))
    )
    if design.df < 1:
        raise ValueError(
            f"The covariates {shortened(list(names))} take {design.rank:,} coefficients with the "
            f"intercept, which leaves nothing of the {len(keep):,} observations. Use fewer; text "
            "gets a coefficient for each of its values."
        )
    return design


def with_edit(data: Prepared, edit: Edit, workers: Workers) -> Prepared:
    """Pass the prepared observations through `edit`, and fit their means and scales anew."""
    stack, moments = _centred(data.stack.edited(edit), data.design, workers)
    scaling = _scaling(moments, data.preparation.standardize)
    squares = scaling.mean_squares(moments.variance)
    return replace(data, stack=stack, scaling=scaling, mean_squares=squares)


def with_residuals(data: Prepared, residuals: Array, workers: Workers) -> Prepared:
    """Put residuals that are already scaled in the place of the observations."""
    stack, moments = _centred(LocalStack.of(residuals), data.design, workers)
    scaling = _scaling(moments, False)
    squares = scaling.mean_squares(moments.variance)
    return replace(data, stack=stack, scaling=scaling, mean_squares=squares)


def _centred(stack: Stack, design: Design, workers: Workers) -> tuple[Stack, Moments]:
    moments = cell_moments(stack, workers)
    return _adjusted(stack, design, moments, workers) if design.rank > 1 else (stack, moments)


def _adjusted(
    stack: Stack, design: Design, before: Moments, workers: Workers
) -> tuple[Stack, Moments]:
    """Return the residuals from the covariates, and their moments on m degrees of freedom."""
    stack = design.residuals(stack, before.mean, workers)
    mean, variance, skewness, ends = cell_moments(stack, workers)
    rounding = _EXPLAINED * np.sqrt(before.variance) + 4 * np.finfo(float).eps * np.abs(before.mean)
    varies = (np.sqrt(np.maximum(variance, 0)) > rounding) & (before.variance > 0)
    variance *= varies * (stack.shape[0] - 1) / design.df
    return stack, Moments(mean, variance, skewness * varies, ends)


def _scaling(moments: Moments, standardize: bool) -> Scaling:
    if standardize:
        return Scaling(moments.mean, *standardising_scales(moments.variance))
    return Scaling(moments.mean, *map(np.ones, moments.mean.shape))


def _refuse_explained(data: Labelled, variance: Array, before: Array) -> list[str]:
    """Refuse rows and columns that the covariates leave nothing of, and note those that nearly."""
    remarks = []
    for axis, labels, other in (("column", data.cols, 0), ("row", data.rows, 1)):
        shares = (variance / np.where(before > 0, before, np.inf)).max(axis=other)
        if (shares == 0).any():
            raise ValueError(
                f"The covariates explain {counted((shares == 0).sum(), axis)} entirely: "
                f"{listed(labels[shares == 0])}. Nothing is left to have a graph, so leave out "
                f"either the {axis} or the covariate that it follows from."
            )
        if (shares < _ROUNDED).any():
            remarks.append(
                f"The covariates explain all but a trace of the {axis}s "
                f"{listed(labels[shares < _ROUNDED])}. If what is left is only rounding error, "
                "their edges mean nothing; leave them out."
            )
    return remarks


def _refuse_degenerate(data: Labelled, variance: Array, *, differenced: bool) -> None:
    after = " after differencing" if differenced else ""
    if not variance.any():
        raise ValueError(
            f"Every cell is constant{after}: the observations are all the same, in the rows "
            f"{listed(data.rows, most=3)} and the columns {listed(data.cols, most=3)}."
        )
    for axis, labels, largest in (
        ("column", data.cols, variance.max(axis=0)),
        ("row", data.rows, variance.max(axis=1)),
    ):
        constant = largest == 0
        if constant.any():
            raise ValueError(
                f"{counted(constant.sum(), f'constant {axis}')}{after}: "
                f"{listed(labels[constant])}. A {axis} that never varies between observations "
                "has no graph; leave it out."
            )
        extreme = ~((largest > _SMALLEST) & (largest < _LARGEST))
        if extreme.any():
            raise ValueError(
                f"The values in {axis} {listed(labels[extreme])} vary by more than 1e70 or less "
                "than 1e-70, which floating point cannot handle. Change their unit."
            )
