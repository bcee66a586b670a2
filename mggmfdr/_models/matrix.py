"""The model: checks the options and runs the steps."""

import inspect
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from mggmfdr._axes.options import Options
from mggmfdr._messages.foreign import computing
from mggmfdr._models.base import ModelBase
from mggmfdr._prepare.sets import sets_of
from mggmfdr._procedures import planted
from mggmfdr._procedures.comparison import compare
from mggmfdr._procedures.fitting import estimate
from mggmfdr._procedures.multiple import checked_correction, checked_levels
from mggmfdr._results.calibration import CalibrationResults
from mggmfdr._results.comparison import ComparisonResults
from mggmfdr._results.fit import MatrixGGMResults
from mggmfdr._results.notes import warn_of_dependence
from mggmfdr._support import checks
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Seed


class MatrixGGM(ModelBase):
    """Gaussian graphical model of n matrices of p rows and q columns.

    The covariance of a matrix is taken to be Σ ⊗ Ψ. Two rows depend directly on each other if
    their entry in Σ⁻¹ is not zero, and two columns likewise with Ψ⁻¹.

    Parameters
    ----------
    data : array_like
        A 3-D array, memory map, ``xarray.DataArray`` or Dask array; an ``xarray.Dataset``, whose
        variables become the columns; MNE's ``Epochs``; or a list (or dict) of matrices. Matrices
        that have labels, such as DataFrames and DataArrays, are aligned by them. Arrays are not
        copied, so they must not change between building the model and fitting it.
    obs_axis : int, default 0
        The axis of a 3-D array that counts the observations. If it is left unsaid and the shape
        suggests another, there is a warning.
    row_names, col_names : sequence or dict, optional
        Unique labels. They replace any that `data` has; the default is 0, 1, 2, ... A dict gives
        the new name of each present label.
    standardize : bool, default True
        Rescale rows and columns so that no result depends on their units. False is the paper to
        the letter.
    missing : {"raise", "drop", "em"}, default "raise"
        What to do about observations with a NaN, masked or absent cell. "em" keeps them, for the
        methods "auto" and "mle", and assumes that the cells are missing at random. "drop" also
        drops those that lack a covariate.
    log1p : bool, default False
        Replace each value x by log(1 + x), before any differencing.
    diff : int, default 0
        Replace each observation by its difference from the one `diff` steps earlier: 1 (or True)
        for the paper's differencing, 12 for seasonal differences of monthly data. Time order
        comes from the observations' labels if they are times, and else from their position. No
        difference is formed with a dropped or absent observation.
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
    rank : {"rows", "cols"}, optional
        The axis that holds the variables, each of which is replaced by its normal scores, after
        any logs and differences. The scores allow for the cells' different means. Use it for skewed
        data.
    na_values : scalar, list or dict, optional
        More codes for a missing value, such as -999 or ":"; or a dict of them by column. They
        apply to `exog` and to the `by` of a comparison too.

    Attributes
    ----------
    shape : tuple of int
        (n, p, q), after dropping and differencing.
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

    def fit(
        self,
        *,
        method: str = "lasso",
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
    ) -> MatrixGGMResults:
        """Test every pair of rows and every pair of columns.

        Parameters
        ----------
        method : {"lasso", "dantzig", "mle", "auto"}, default "lasso"
            "auto" is the fit that we recommend. It chooses each axis's estimator from the sizes,
            and gives each pair a variance of its own, by the jackknife.
            "lasso" is Chen and Liu's procedure, and "dantzig" its much slower variant with the
            Dantzig selector. "mle" is a finite-sample test that needs no sparsity and no tuning,
            but needs (n − 1) p q > p² + q² and no exactly collinear rows or columns.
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
            dependence is looked for, and blocks are chosen if it is found.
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
        options = Options.checked(method, cov_type, delta, lam, tol, max_iter, block_length)
        checked_levels(alpha, joint_alpha)
        correction = checked_correction(correction)
        with computing(), Progress(progress) as bar, Workers(n_jobs, bar.step) as workers:
            fitted = estimate(self._data, options, workers, bar)
        results = MatrixGGMResults._at_level(fitted, correction, alpha, joint_alpha)
        warn_of_dependence(results.notes)
        return results

    def check_calibration(
        self, *, rng: Seed = None, replications: int | None = None, **fit_options: Any
    ) -> CalibrationResults:
        """Check whether a fit keeps its level on these very data.

        A random half of an axis's nodes has its sign flipped at random, a whole group at a time,
        which makes every pair across the two halves a true null. The data are then fitted again,
        and the nulls that are rejected are counted. Without `groups`, blocks are flipped if the
        observations are serially dependent, and single observations if not.

        The check tests the variances. It cannot see the bias from an axis that is too long for
        its samples, or from a graph that is too dense.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            The seed or generator.
        replications : int, optional
            The number of refits for each axis. By default 20, or up to 100 for a short axis.
        **fit_options
            The options of `fit`, with the same defaults. Those of multiple testing have no effect.

        Returns
        -------
        CalibrationResults

        Examples
        --------
        >>> from mggmfdr import MatrixGGM, simulate
        >>> data = simulate.sample(40, simulate.hub_graph(30), simulate.band_graph(20), rng=0)
        >>> check = MatrixGGM(data).check_calibration(method="auto", rng=0, replications=10)
        >>> list(check.table.columns[:5])
        ['axis', 'level', 'rate', 'ratio', 'ratio_se']
        """
        given = inspect.signature(self.fit).bind(**fit_options)
        given.apply_defaults()
        names = inspect.signature(Options.checked).parameters
        options = Options.checked(*(given.arguments[name] for name in names))
        replications = checks.optional_count("replications", replications, least=2)
        generator, n_jobs = np.random.default_rng(rng), given.arguments["n_jobs"]
        with computing(), Progress(given.arguments["progress"]) as bar, Workers(n_jobs) as workers:
            found = planted.check(self._data, options, replications, generator, workers, bar)
        return CalibrationResults(*found)

    def compare(
        self,
        by: Any,
        levels: Sequence[Hashable] | None = None,
        alpha: float = 0.1,
        *,
        method: str = "auto",
        correction: str = "fdr_bh",
        block_length: int | None = None,
        tol: float = 1e-5,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ComparisonResults:
        """Test which partial correlations differ between two sets of observations.

        Each set is fitted by itself, with its own means, scales and coefficients of `exog`. The
        variances come from the jackknife. If the model's `groups` span both sets, as subjects do
        when they are measured before and after, the comparison is paired.

        Parameters
        ----------
        by : array_like, Series or name
            Each observation's set, given as `groups` is. For a table it may name any column.
        levels : pair of labels, optional
            The two sets; a difference is the first less the second. By default `by` must have two
            labels, which are taken in sorted order.
        alpha : float, default 0.1
            The false discovery rate among each axis's differences.
        method : {"auto", "mle"}, default "auto"
            The estimator. Under "auto", both sets get the one that the smaller allows.
        correction, block_length, tol, max_iter, n_jobs, progress
            As in `fit`.

        Returns
        -------
        ComparisonResults

        Examples
        --------
        >>> import numpy as np
        >>> from mggmfdr import MatrixGGM, simulate
        >>> rows = simulate.band_graph(10)
        >>> before = simulate.sample(40, rows, np.eye(3), rng=0)
        >>> after = simulate.sample(40, rows, [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], rng=1)
        >>> model = MatrixGGM(np.concatenate([before, after]), col_names=["a", "b", "c"])
        >>> comparison = model.compare(["before"] * 40 + ["after"] * 40, alpha=0.01)
        >>> comparison.cols.edges()[["source", "target"]].to_numpy().tolist()
        [['a', 'b']]
        """
        cov_type = (
            None if checks.choice("method", method, ("auto", "mle")) == "auto" else "jackknife"
        )
        options = Options.checked(method, cov_type, None, None, tol, max_iter, block_length)
        alpha, correction = checked_levels(alpha, None)[0], checked_correction(correction)
        with computing(), Progress(progress) as bar, Workers(n_jobs, bar.step) as workers:
            found = compare(sets_of(self._data, by, levels, workers), options, workers, bar)
        return ComparisonResults(found, correction, alpha)

    def __repr__(self) -> str:
        return "<MatrixGGM: {} observations of {} × {}>".format(*self.shape)


def as_model(data: Any) -> MatrixGGM:
    """Return a model as it is, and build one from anything else."""
    return data if isinstance(data, MatrixGGM) else MatrixGGM(data)
