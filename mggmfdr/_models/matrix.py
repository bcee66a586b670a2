"""The model of matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from mggmfdr._input.layout import Columns, Layout, header_roles
from mggmfdr._input.observations import as_matrices
from mggmfdr._models.base import SeparableModel, layout_of
from mggmfdr._prepare.prepare import Prepared, as_given
from mggmfdr._results.results import MatrixGGMResults
from mggmfdr._support.threads import Workers
from mggmfdr.labels import as_list
from mggmfdr.options import DEFAULT_METHOD, FitOptions, Roles, option

if TYPE_CHECKING:
    from typing_extensions import Self


@dataclass(eq=False, repr=False, kw_only=True)
class MatrixGGM(SeparableModel):
    """Gaussian graphical model of n matrices of p rows and q columns.

    The covariance of a matrix is taken to be Σ ⊗ Ψ. Two rows depend directly on each other if
    their entry in Σ⁻¹ is not zero, and two columns likewise with Ψ⁻¹.

    The default fit sets the options that are left at "auto" by itself, from the margins and the
    course in time, and lists them in ``results.choices``. Give any other value to decide for
    yourself, or False to rule one out. The other methods of `fit` choose nothing.

    Parameters
    ----------
    data : array_like
        A 3-D array, memory map, ``xarray.DataArray`` or Dask array; an ``xarray.Dataset``, whose
        variables become the columns; MNE's ``Epochs``; or a list (or dict) of matrices. Matrices
        that have labels, such as DataFrames and DataArrays, are aligned by them. Arrays are not
        copied, so they must not change between building the model and fitting it.
    obs_axis : int, optional
        The axis of a 3-D array that counts the observations; by default the first. If it is left
        unsaid and the shape suggests another, there is a warning.
    row_names, col_names : sequence or dict, optional
        Unique labels. They replace any that `data` has; the default is 0, 1, 2, ... A dict gives
        the new name of each present label.
    nodes, exclude : label, list or dict, optional
        The labels of the only rows or columns to analyse, in this order, or of those to leave out.
        An axis that has none of the `nodes` is kept whole. Where a label is on both axes, give them
        by axis, as in ``{"cols": [0, 3]}``.
    standardize : bool, default True
        Rescale rows and columns so that no result depends on their units. False is the paper to
        the letter.
    missing : {"auto", "em", "drop", "raise"}, default "auto"
        What to do about observations with a NaN, masked or absent cell. "em" keeps them, for the
        methods "auto" and "mle", and assumes that the cells are missing at random. "auto" takes
        "em", or "drop" if that cannot run and they are few. Unless it is "raise", observations that
        lack a covariate are dropped.
    log1p : bool, default False
        Replace each value x by log(1 + x), before any differencing.
    diff : int or "auto", default "auto"
        Replace each observation by its difference from the one `diff` steps earlier: 1 (or True)
        for the paper's differencing, 12 for seasonal differences of monthly data. Time order
        comes from the observations' labels if they are times, and else from their position. No
        difference is formed with a dropped or absent observation. "auto" takes 1 for a series that
        wanders.
    series : label or list of labels, optional
        Where the observations have several keys, those that mark separate series, which no
        difference spans: "day" for beeps within days. An empty list (or False) says that all the
        keys together tell one time. Unless the keys are plainly a calendar, leaving this unsaid
        gives a warning that says what was assumed.
    groups : array_like, Series, name or list of names, optional
        A label for each observation, such as its subject. Observations with one label may depend
        on each other, and the jackknife of ``method="auto"`` allows for that. An array is in the
        order of the observations, before any dropping or differencing. A Series or DataFrame is
        aligned by label. A name is that of a table's column, of a key of the observations, of an
        xarray coordinate or of an array in an npz file.
    exog : array_like, Series, DataFrame, name or list of names, optional
        Covariates of the observations, such as age, site or time, given as `groups` is. They are
        regressed out of every cell, with an intercept. Text and categoricals become dummies, and
        so does a column that is named as ``"C(site)"``; dates count as numbers. With `diff`, the
        covariates are differenced too.
    rank : {"auto", "rows", "cols", False}, default "auto"
        The axis that holds the variables, each of which is replaced by its normal scores, after
        any logs and differences. The scores allow for the cells' different means. "auto" finds the
        axis, and ranks it if some variables are clearly not normal.
    na_values : scalar, list or dict, optional
        More codes for a missing value, such as -999 or ":"; or a dict of them by column. They
        apply to `exog` and to the `by` of a comparison too. Values that look like such codes are
        refused, and an empty list says that they are real.
    relative : {"rows", "cols"} or list, optional
        An axis of which only the differences between nodes are known, as after an average
        reference or a baseline correction, or for the logs of shares. Its graph is that of the
        values before that step, and can be found if it is sparse and has at least 10 nodes.
        ``method="auto"`` does this unasked where it finds a constant sum.
    scale : {"auto", "obs", None}, default "auto"
        "obs" gives every observation the same overall scale, so that all count alike. "auto" does
        that if the scales differ widely.
    drop_redundant : bool or "auto", default "auto"
        Leave out nodes that never vary, and all but the first of any that are copies of each other
        up to unit and offset. The summary names them.
    latent : {"auto", "rows", "cols"}, bool or list, default "auto"
        Test the graphs of the normal variables behind ratings, yes/no items and values with a floor
        or a ceiling. Name the axis that holds the variables, and those with at most 12 values, or
        with a tenth of their values at one end, are taken as such coarse readings. "auto" also
        finds the axis. A list names the nodes, and True takes all. It needs ``method="auto"``.
    trend : int or "auto", default "auto"
        The degree of a polynomial in time that is fitted to every cell. Time is as for `diff`.
    rhythm : int, list of int, None or "auto", default "auto"
        The period of a cycle, such as 12 for monthly seasons. Every cell gets a mean for each
        phase. A cycle of more than 168 observations is cut into 24 parts.

    Attributes
    ----------
    shape : tuple of int
        (n, p, q), after the dropping and differencing that were asked for. The results tell what is
        left after a fit's own choices.
    nobs : int
        The number n of observations analysed.
    n_dropped : int
        The number of incomplete observations dropped.
    obs_names, row_names, col_names : pandas.Index
        The labels. A difference has the label of its later observation.

    Raises
    ------
    ValueError, TypeError
        For data that cannot be analysed; the message names the cells, rows or columns at fault.

    Examples
    --------
    >>> from mggmfdr import MatrixGGM, simulate
    >>> data = simulate.sample(50, simulate.hub_graph(30), simulate.band_graph(20), rng=0)
    >>> results = MatrixGGM(data).fit(method="auto", alpha=0.1)
    >>> bool(results.cols.adjacency.loc[0, 1])
    True
    """

    obs_axis: int | None = option(
        None, "the axis of an array that counts the observations", "K", int
    )
    row_names: Any = None
    col_names: Any = None

    def __post_init__(self, data: Any) -> None:
        names, keep_gaps = (self.row_names, self.col_names), self.missing == "em"
        self._prepare(
            partial(as_matrices, data, self._own_layout(), self.obs_axis, names, keep_gaps)
        )
        self.row_names, self.col_names = (axis.labels for axis in self._axes)

    @classmethod
    def from_long(
        cls,
        frame: Any,
        *,
        obs: Columns = None,
        row: Columns = None,
        col: Columns = None,
        value: Columns = None,
        wide: str | Sequence[str] | None = None,
        strip_flags: bool = False,
        **options: Any,
    ) -> "Self":
        """Build the model from a table with one value per row, a panel, or a wide table.

        The order of the lines does not matter. Labels are sorted (x9 before x10; a categorical
        in its own order; observations by time where they are times). A cell that no line gives
        is a missing value, and one that two lines give is an error.

        Parameters
        ----------
        frame : pandas or polars DataFrame
            The table. Keys may be columns or named levels of its index.
        obs, row, col : label or list of labels
            The key columns of each axis. Without `row` each observation has a single row.
        value : label or list of labels
            The column of numbers. With a list and no `col`, these variables are the columns. In
            a wide table it is optional: by default, all the numeric columns with no other role.
        wide : {"obs", "row", "col"}, pattern or list, optional
            The axis whose labels run across the header, as years often do. A pattern such as
            ``"{col}_{obs}"`` splits names like ``liver_mouse1`` between two axes, and a list gives
            an axis for each level of a MultiIndex. If no key is named, the index or the first
            column labels the lines.
        strip_flags : bool, default False
            Remove letters after a value, as in "54.4 p".
        **options
            As for `MatrixGGM`: `nodes`, `missing`, `log1p`, `diff` and so on. `exclude` may also
            name columns of a wide table that are not values.

        Returns
        -------
        MatrixGGM

        Examples
        --------
        Grunfeld's panel has a row for each year and firm, and a column for each variable.

        >>> from statsmodels.datasets import grunfeld
        >>> from mggmfdr import MatrixGGM
        >>> panel = grunfeld.load_pandas().data
        >>> MatrixGGM.from_long(panel, obs="year", row="firm", value=["invest", "capital"], diff=1)
        <MatrixGGM: 19 observations of 11 × 2>
        """
        roles = Roles(
            obs=obs,
            row=row,
            col=col,
            value=value,
            wide=wide,
            strip_flags=strip_flags,
        )
        return cls._from_table(frame, roles, options)

    @staticmethod
    def _layout(roles: Roles, options: Mapping[str, Any]) -> Layout:
        keys = list(map(as_list, (roles.obs, roles.row, roles.col)))
        header = header_roles(roles.wide, {"obs": 0, "row": 1, "col": 2})
        return layout_of(options, roles, keys=keys, **header)

    def fit(
        self,
        *,
        method: str = DEFAULT_METHOD,
        alpha: float | None = None,
        joint_alpha: float | None = None,
        correction: str = "fdr_bh",
        cov_type: str | None = None,
        block_length: int | None = None,
        delta: float | Sequence[float] | None = None,
        lam: float | Sequence[float] | None = None,
        tol: float = 1e-5,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        axes: str | Sequence[str] | None = None,
        latent_weight: float | None = None,
    ) -> MatrixGGMResults:
        """Test every pair of rows and every pair of columns.

        Parameters
        ----------
        method : {"auto", "lasso", "dantzig", "mle"}, default "auto"
            "auto" chooses the model's open options, and each axis's estimator, and gives each pair
            a variance of its own, by the jackknife. "lasso" is Chen and Liu's procedure, which is
            also what `delta` or `lam` alone ask for, and "dantzig" is its much slower variant with
            the Dantzig selector. "mle" is a finite-sample test that needs no sparsity and no
            tuning, but needs (n − 1) p q > p² + q² and no exactly collinear rows or columns.
        alpha : float, optional
            The false discovery rate of each axis; 0.1 by default.
        joint_alpha : float, optional
            In place of `alpha`, a target for the joint graph: `alpha` becomes the largest level,
            at most the target, whose α′ does not exceed the target.
        correction : str, default "fdr_bh"
            Any method of ``statsmodels.stats.multitest.multipletests``, or of R's ``p.adjust``.
        cov_type : {"nonrobust", "robust", "jackknife"}, optional
            By default "jackknife" under ``method="auto"``, and else "nonrobust", which trusts the
            model. "robust" allows for heavy tails and for dependence between observations, by one
            correction for all pairs. "jackknife", for "auto" and "mle", refits without each group
            of observations, and needs at least five groups.
        block_length : int, optional
            For the jackknife on a time series, the number of consecutive observations in each
            group; 1 for independent observations. If neither this nor `groups` is given, serial
            dependence is looked for, and blocks are chosen if it is found. With 1, no course in
            time is looked for either.
        delta, lam : float or sequence of float, optional
            The regression penalty δ and the covariance threshold λ. A number fixes the value and
            a sequence is the grid to tune over. By default δ = 0.05, 0.10, ..., 2 (for "dantzig",
            0.25, 0.5, ..., 2) and λ = 0, 0.1, ..., 4. Not for "mle" or "auto".
        tol : float, default 1e-5
            How far the statistics may be from the fully converged ones.
        max_iter : int, optional
            The limit on iterations: 10,000 for each Lasso, 2,000 for "mle", none for "dantzig".
        n_jobs : int, optional
            The number of threads, BLAS included; it does not affect the results. By default every
            core, or ``OMP_NUM_THREADS`` if that is set and smaller.
        progress : bool, optional
            Whether to show a progress bar. By default, for long fits on a terminal or notebook.
        axes : {"rows", "cols"}, title or list, optional
            The axes to test. The other is only whitened, and may be centred, filtered or too long
            for its samples. By default both, but "auto" leaves out one that cannot be tested.
        latent_weight : float, optional
            With `latent`, the weight of the latent correlations in the estimates, from 0 to 1. With
            1, the graph is that of the polychoric correlations. By default it is the least weight
            that removes the false edges, as far as the sample is large enough to bear it.

        Returns
        -------
        MatrixGGMResults

        Warns
        -----
        DependenceWarning
            If the observations look dependent or heavy-tailed and `cov_type` is "nonrobust",
            or if the model has `groups` and the fit does not use the jackknife.
        CollinearityWarning
            If two rows, or two columns, are copies of each other.
        ConvergenceWarning
            If an iteration reaches `max_iter`.

        Examples
        --------
        In a band graph, each column is linked to the next two.

        >>> from mggmfdr import MatrixGGM, simulate
        >>> data = simulate.sample(50, simulate.hub_graph(30), simulate.band_graph(4), rng=0)
        >>> results = MatrixGGM(data, col_names=list("abcd")).fit(method="auto", alpha=0.01)
        >>> results.cols.n_edges
        5
        >>> bool(results.cols.adjacency.loc["a", "d"])
        False
        """
        options = FitOptions(
            method=method,
            alpha=alpha,
            joint_alpha=joint_alpha,
            correction=correction,
            cov_type=cov_type,
            block_length=block_length,
            delta=delta,
            lam=lam,
            tol=tol,
            max_iter=max_iter,
            n_jobs=n_jobs,
            progress=progress,
            axes=axes,
            latent_weight=latent_weight,
        )
        return self._fit(options)


def prepared_as_given(data: Any) -> Prepared:
    """Return the observations of a model, or of anything that makes one, with no choice made."""
    with Workers(1) as workers:
        return as_given((data if isinstance(data, MatrixGGM) else MatrixGGM(data))._data, workers)
