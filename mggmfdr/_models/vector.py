"""The model of a plain table: subjects × variables."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._estimators.options import DEFAULT_METHOD
from mggmfdr._input.containers import column_names, is_instance
from mggmfdr._input.files.read import read_file
from mggmfdr._input.files.reading import ReadOptions
from mggmfdr._input.frames import table_from_frame
from mggmfdr._input.labelled import TABLE_KEY, Labelled
from mggmfdr._input.layout import Columns, Layout, as_list
from mggmfdr._input.missing import MissingCodes
from mggmfdr._input.observations import as_labelled, renamed_axis
from mggmfdr._input.vectors import as_table_of_variables
from mggmfdr._messages.choice import is_off
from mggmfdr._messages.kinds import Refusal
from mggmfdr._models.base import MakeAnalysis
from mggmfdr._models.reading import labelled_from, layout_of, with_lines
from mggmfdr._models.separable import SeparableModel
from mggmfdr._results.comparison import ComparisonResults
from mggmfdr._results.fit import VectorGGMResults
from mggmfdr._results.notes import warn_of_dependence
from mggmfdr._support import checks


class VectorGGM(SeparableModel):
    """Gaussian graphical model of a table with a row for each subject, such as a questionnaire.

    Two variables are joined if they are correlated when all the others are held fixed. Ratings,
    yes/no items and values with a detection limit are taken as coarse readings of normal variables,
    and the graph is that of those latent variables. The default fit sets the options that are left
    at "auto" by itself, as in `MatrixGGM`.

    Parameters
    ----------
    data : DataFrame or array_like
        A pandas, polars or Arrow table, or a 2-D array of subjects × variables. The rows are
        independent, unless their IDs repeat, they are dated or clearly form a series, or `groups`
        or `block_length` says otherwise.
    nodes : list of labels, optional
        The columns to analyse, in this order. By default they are all the columns of numbers,
        booleans and ordered categories that have no other role, except for IDs. The summary lists
        what was left out.
    exclude : label or list of labels, optional
        In place of `nodes`, the columns of numbers that are not to be analysed.
    node_names : sequence or dict, optional
        Unique labels, which replace any that `data` has. A dict gives each present label's new
        name.
    latent : "auto", bool or list, default "auto"
        The variables that are coarse readings: a list of them, True for all, or False for none.
        "auto" takes those with at most 12 values, or with a tenth of their values at a floor or a
        ceiling. Where a fit cannot treat them so, as under ``method="lasso"``, "auto" takes them as
        numbers and says so in a note.
    missing : {"auto", "em", "drop", "raise"}, default "auto"
        What to do about rows with a missing value. "em" keeps them, and assumes that the values are
        missing at random. "auto" takes "em", or "drop" if that cannot run and they are few.
    groups, exog : array_like, Series, name or list of names, optional
        Labels of rows that may depend on each other, such as their family; and covariates, such as
        age. They are given as in `MatrixGGM`.
    na_values : scalar, list or dict, optional
        More codes for a missing value, such as 7 and 9 for refusals; or a dict of them by column.
        Codes that are not given by column apply to the covariates too. An empty list says that
        values which look like such codes are real.
    rank : bool or "auto", default "auto"
        Replace each variable by its normal scores. "auto" does that if some are clearly not normal.
    relative : bool, default False
        Whether only the differences between the variables are known, as for the logs of shares.
    standardize, log1p, diff, series, scale, drop_redundant, trend, rhythm
        As in `MatrixGGM`.

    Attributes
    ----------
    shape : tuple of int
        The numbers of rows and of variables that are analysed.
    nobs, n_dropped : int
        The number of rows that are analysed, and of incomplete ones that were dropped.
    obs_names, node_names : pandas.Index
        The labels.

    Raises
    ------
    ValueError, TypeError
        For data that cannot be analysed; the message names the rows or variables at fault.

    Examples
    --------
    >>> from statsmodels.datasets import anes96
    >>> from mggmfdr import VectorGGM
    >>> voters = anes96.load_pandas().data
    >>> model = VectorGGM(voters, nodes=["selfLR", "ClinLR", "DoleLR", "PID", "vote"], exog="age")
    >>> graph = model.fit().graph
    >>> bool(graph.adjacency.loc["PID", "vote"])
    True
    """

    def __init__(
        self,
        data: Any,
        *,
        nodes: Columns = None,
        exclude: Columns = None,
        node_names: Iterable[Hashable] | None = None,
        latent: Any = "auto",
        missing: str = "auto",
        groups: Any = None,
        exog: Any = None,
        na_values: Any = None,
        rank: bool | str = "auto",
        relative: bool = False,
        standardize: bool = True,
        log1p: bool = False,
        diff: int | str = "auto",
        series: Columns = None,
        scale: str | None = "auto",
        drop_redundant: bool | str = "auto",
        trend: int | str = "auto",
        rhythm: int | Sequence[int] | str | None = "auto",
    ) -> None:
        layout = table_layout(nodes, exclude, False, locals())

        def read(codes: MissingCodes, _: bool) -> Labelled:
            row, variables = (table := as_vectors(data, layout, codes)).axes
            return replace(table, axes=(row, renamed_axis(variables, node_names)))

        super().__init__(
            read,
            standardize=standardize,
            missing=missing,
            log1p=log1p,
            diff=diff,
            series=series,
            groups=groups,
            exog=exog,
            rank=rank if is_off(rank) or not checks.flag("rank", rank) else TABLE_KEY,
            na_values=na_values,
            relative=TABLE_KEY if checks.flag("relative", relative) else None,
            scale=scale,
            drop_redundant=drop_redundant,
            latent=latent,
            trend=trend,
            rhythm=rhythm,
        )
        self.node_names = self._axes[-1].labels
        self.shape = self.nobs, len(self.node_names)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        nodes: Columns = None,
        exclude: Columns = None,
        sep: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        variable: str | None = None,
        strip_flags: bool = False,
        skip_lines: int | Sequence[int] | None = None,
        header: bool | None = None,
        **options: Any,
    ) -> "VectorGGM":
        """Build the model from a file with a row for each subject.

        Parameters
        ----------
        path : str or path
            A CSV, TSV, xlsx, Parquet, Stata or SPSS file, or a 2-D array in an npy, npz or MATLAB
            file. Values that an SPSS or Stata file declares missing are missing.
        nodes, exclude
            As for `VectorGGM`.
        sep, decimal, encoding, sheet, variable, strip_flags, skip_lines, header
            As in `MatrixGGM.from_file`.
        **options
            As for `VectorGGM`: `latent`, `missing`, `exog` and so on.

        Returns
        -------
        VectorGGM
        """
        layout = with_lines(table_layout(nodes, exclude, strip_flags, options), skip_lines, header)
        reading = ReadOptions(0, sep, decimal, encoding, sheet, variable, False)
        read = partial(read_file, Path(path).expanduser(), layout, reading)
        return cls(labelled_from(read, path), **options)

    def fit(
        self,
        *,
        method: str = DEFAULT_METHOD,
        alpha: float = 0.1,
        latent_weight: float | None = None,
        correction: str = "fdr_bh",
        cov_type: str | None = None,
        block_length: int | None = None,
        delta: float | Sequence[float] | None = None,
        lam: float | Sequence[float] | None = None,
        tol: float = 1e-5,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> VectorGGMResults:
        """Test every pair of variables.

        Parameters
        ----------
        method : {"auto", "mle", "lasso", "dantzig"}, default "auto"
            "auto" gives each pair a variance of its own, by the jackknife, and is the only one that
            allows for coarse variables. "mle" is the classical t-test of a partial correlation.
            "lasso" and "dantzig" are Chen and Liu's procedure, for matrices of one row.
        alpha : float, default 0.1
            The false discovery rate.
        latent_weight : float, optional
            The weight of the latent correlations in the estimates, from 0 to 1. With 1, the graph
            is that of the polychoric correlations. By default it is the least weight that removes
            the false edges, as far as the sample is large enough to bear it.
        block_length : int, optional
            For rows that form a time series, the number of them that the jackknife leaves out at
            once.
        correction, cov_type, delta, lam, tol, max_iter, n_jobs, progress
            As in `MatrixGGM.fit`.

        Returns
        -------
        VectorGGMResults
        """
        alpha, correction = self._level(locals())
        results = VectorGGMResults(self._fit(locals()), correction, alpha)
        warn_of_dependence(results.notes)
        return results

    def compare(  # type: ignore[override]
        self,
        by: Any,
        levels: Sequence[Hashable] | None = None,
        alpha: float = 0.1,
        *,
        method: str = "auto",
        latent_weight: float | None = None,
        correction: str = "fdr_bh",
        block_length: int | None = None,
        tol: float = 1e-5,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        contrast: Mapping[Any, float] | None = None,
        adjust: Any = None,
    ) -> ComparisonResults:
        """Test which partial correlations differ between groups of subjects.

        Each group has thresholds of its own, so a group that merely sits at the floor of the items
        is not found to have other links.

        Parameters
        ----------
        by : array_like, Series or name
            Each row's group, such as the column "sex". If that column is among the variables, it is
            left out of the graphs.
        latent_weight : float, optional
            As in `fit`. By default, the greatest weight that every group can bear.
        adjust : array_like, DataFrame or names, optional
            Covariates whose effects on the links are held fixed, given as `exog` is. Each group's
            graph is then predicted at their overall means.
        levels, alpha, method, correction, block_length, tol, max_iter, n_jobs, progress, contrast
            As in `MatrixGGM.compare`.

        Returns
        -------
        ComparisonResults
            Its `graph` has the tests of the differences.
        """
        return self._compare(locals())

    def _analysis(self, arguments: Mapping[str, Any]) -> MakeAnalysis:
        return super()._analysis({**arguments, "axes": TABLE_KEY})

    def __repr__(self) -> str:
        return f"<VectorGGM: {self.nobs} observations of {len(self.node_names)} variables>"


def table_layout(
    nodes: Columns, exclude: Columns, strip_flags: bool, options: dict[str, Any]
) -> Layout:
    """Return the roles of a plain table's columns, some of which the model's `options` name."""
    if nodes is not None and (as_list(exclude) or not as_list(nodes)):
        raise Refusal.BAD_OPTION("", "Name some {nodes}, or give {exclude}, but not both.")
    layout = layout_of((None, None, None, nodes), "col", exclude, strip_flags, options)
    return replace(layout, vectors=True)


def as_vectors(data: Any, layout: Layout, codes: MissingCodes) -> Labelled:
    """Convert any supported container of subjects × variables to labelled observations."""
    if isinstance(data, Labelled):
        return data
    if is_instance(data, "xarray", "DataArray") and data.ndim == 2:
        data = data.to_pandas()
    data = pd.DataFrame(data) if isinstance(data, Mapping) else data
    if column_names(data) is None:
        if isinstance(data, str | os.PathLike) or np.ndim(data) != 2:
            advice = "To read a file, use {table_from_file}."
            if np.ndim(data) > 2:
                advice = "For a matrix of each subject, use {matrix_model} or {series_model}."
            raise Refusal.BAD_SHAPE(
                "data must be a table, or a 2-D array with a row for each subject.", advice
            )
        data = data if hasattr(data, "shape") else np.array(data, dtype=object)
        if not (layout.value or layout.exclude):
            return as_table_of_variables(as_labelled(data[:, None, :], 0, codes=codes))
        data = pd.DataFrame(data)
    return table_from_frame(data, layout.checked()).labelled()
