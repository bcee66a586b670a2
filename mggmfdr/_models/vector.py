"""The model of a plain table: subjects × variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mggmfdr._input.cube import Cube
from mggmfdr._input.files.header import Reading
from mggmfdr._input.labelled import TABLE_KEY, Axis
from mggmfdr._input.layout import Layout
from mggmfdr._input.observations import as_vectors
from mggmfdr._input.paths import read_plain
from mggmfdr._models.base import SeparableModel, layout_of
from mggmfdr._results.results import VectorGGMResults
from mggmfdr._support import checks
from mggmfdr.options import DEFAULT_METHOD, FitOptions, Question, Roles, option


@dataclass(eq=False, repr=False, kw_only=True)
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

    relative: bool = option(False, "only the differences between the variables are known")
    node_names: Any = None

    def __post_init__(self, data: Any) -> None:
        layout = self._layout(Roles(), vars(self))
        self._prepare(partial(as_vectors, data, layout, self.node_names))
        self.node_names = self._axes[-1].labels
        self.shape = self.nobs, len(self.node_names)

    def _positions(self, option: str, given: Any, axes: Sequence[Axis]) -> list[int]:
        return [len(axes) - 1] if checks.flag(option, given) else []

    @staticmethod
    def _layout(roles: Roles, options: Mapping[str, Any]) -> Layout:
        return layout_of(options, replace(roles, value=options.get("nodes")))

    @staticmethod
    def _read(source: Any, layout: Layout, file: Reading, options: Mapping[str, Any]) -> Cube:
        return read_plain(source, layout, file)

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
        options = FitOptions(
            method=method,
            alpha=alpha,
            latent_weight=latent_weight,
            correction=correction,
            cov_type=cov_type,
            block_length=block_length,
            delta=delta,
            lam=lam,
            tol=tol,
            max_iter=max_iter,
            n_jobs=n_jobs,
            progress=progress,
            axes=TABLE_KEY,
        )
        return self._fit(options)

    def _options(self, given: Mapping[str, Any], question: Question | None) -> FitOptions:
        options = super()._options(given, question)
        options.axes = TABLE_KEY
        return options

    def __repr__(self) -> str:
        return f"<VectorGGM: {self.nobs} observations of {len(self.node_names)} variables>"
