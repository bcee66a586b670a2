"""The model of a plain table: subjects × variables."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mggmfdr._estimators.options import DEFAULT_METHOD
from mggmfdr._input.files.options import FileOptions
from mggmfdr._input.labelled import TABLE_KEY
from mggmfdr._input.layout import Columns
from mggmfdr._input.observations import as_vectors
from mggmfdr._input.paths import read_plain
from mggmfdr._messages.choice import is_off
from mggmfdr._models.base import MakeAnalysis
from mggmfdr._models.reading import layout_of, noted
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
        of yes and no, and of ordered categories that have no other role, except for IDs. A warning
        names any others.
    exclude : label or list of labels, optional
        The columns that are not to be analysed.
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
        layout = layout_of(locals(), nodes)
        super().__init__(
            partial(as_vectors, data, layout, node_names),
            standardize=standardize,
            missing=missing,
            log1p=log1p,
            diff=diff,
            series=series,
            groups=groups,
            exog=exog,
            rank=rank if is_off(rank) or not checks.flag("rank", rank) else TABLE_KEY,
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
        options |= {"nodes": nodes, "exclude": exclude}
        layout = layout_of(options, nodes, strip_flags=strip_flags)
        file = FileOptions(sep, decimal, encoding, sheet, variable, skip_lines, header)
        return cls(
            noted(partial(read_plain, Path(path).expanduser(), layout, file), path), **options
        )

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
