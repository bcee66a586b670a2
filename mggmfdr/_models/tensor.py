"""The model of observations with any number of axes."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mggmfdr._core.multiple import checked_correction
from mggmfdr._input.files.read import read_file
from mggmfdr._input.files.reading import ReadOptions
from mggmfdr._input.labelled import tensor_axes
from mggmfdr._input.layout import Columns, Layout, as_list
from mggmfdr._input.tensors import as_tensors, keyed_by_columns
from mggmfdr._messages.kinds import Refusal
from mggmfdr._models.reading import labelled_from, layout_of, read_frame, with_lines
from mggmfdr._models.separable import SeparableModel
from mggmfdr._results.fit import TensorGGMResults
from mggmfdr._results.notes import warn_of_dependence
from mggmfdr._support import checks


class TensorGGM(SeparableModel):
    """Gaussian graphical model of n arrays, such as stations × pollutants × hours on each day.

    The covariance of an array is taken to be the Kronecker product of one matrix for each axis, and
    each axis has a graph. With two axes this is `MatrixGGM`. It is not in Chen and Liu's paper.

    Parameters
    ----------
    data : array_like
        An array, memory map, ``xarray.DataArray`` or Dask array with three or more dimensions; an
        ``xarray.Dataset``, whose variables become the last axis; or a list (or dict) of arrays.
    obs_axis : int, default 0
        The dimension that counts the observations.
    names : dict or list, optional
        The name of each axis in turn, and in a dict its labels too (or None). A dict may also
        relabel some axes by the names that they have. By default the names are those of an
        xarray's dimensions, or else 0, 1, 2, ...
    standardize, missing, log1p, diff, series, groups, exog, na_values, scale, drop_redundant
        As in `MatrixGGM`. Under ``missing="em"``, a cell may be missing in every observation, as
        the diagonal of a trade table is.
    trend, rhythm
        As in `MatrixGGM`.
    rank, relative, latent : name of an axis, optional
        As in `MatrixGGM`.

    Attributes
    ----------
    shape : tuple of int
        The number of observations, after dropping and differencing, and each axis's length.
    names : dict of pandas.Index
        Each axis's labels.
    nobs, n_dropped, obs_names
        As in `MatrixGGM`.

    Examples
    --------
    >>> import numpy as np
    >>> from mggmfdr import TensorGGM
    >>> data = np.random.default_rng(0).normal(size=(30, 4, 3, 5))
    >>> data[:, :, 0] += data[:, :, 2]
    >>> model = TensorGGM(data, names={"site": None, "gas": ["NO2", "O3", "CO"], "hour": None})
    >>> edges = model.fit(axes="gas", alpha=0.01).axes["gas"].edges()
    >>> edges[["source", "target"]].to_numpy().tolist()
    [['NO2', 'CO']]
    """

    _methods = ("auto", "mle")

    def __init__(
        self,
        data: Any,
        *,
        obs_axis: int = 0,
        names: Any = None,
        standardize: bool = True,
        missing: str = "auto",
        log1p: bool = False,
        diff: int | str = "auto",
        series: Columns = None,
        groups: Any = None,
        exog: Any = None,
        rank: Hashable = "auto",
        na_values: Any = None,
        relative: Any = None,
        scale: str | None = "auto",
        drop_redundant: bool | str = "auto",
        latent: Any = "auto",
        trend: int | str = "auto",
        rhythm: int | Sequence[int] | str | None = "auto",
    ) -> None:
        super().__init__(
            lambda codes, _: as_tensors(data, obs_axis, names, codes),
            standardize=standardize,
            missing=missing,
            log1p=log1p,
            diff=diff,
            series=series,
            groups=groups,
            exog=exog,
            rank=rank,
            na_values=na_values,
            relative=relative,
            scale=scale,
            drop_redundant=drop_redundant,
            latent=latent,
            trend=trend,
            rhythm=rhythm,
        )
        self.names = {axis.key: axis.labels for axis in self._axes}

    @classmethod
    def from_long(
        cls,
        frame: Any,
        *,
        obs: Columns = None,
        axes: Sequence[Columns] | None = None,
        value: Columns = None,
        strip_flags: bool = False,
        **options: Any,
    ) -> "TensorGGM":
        """Build the model from a table with one value per row, in any order.

        Parameters
        ----------
        frame : pandas or polars DataFrame
            The table. A cell that no line gives is a missing value.
        obs : label or list of labels
            The key columns of the observations.
        axes : list
            The key column of each axis, which gives it its name; or for any, a list of them.
        value : label or list of labels
            The column of numbers. Several columns make one more axis, named "variable".
        strip_flags : bool, default False
            Remove letters after a value, as in "54.4 p".
        **options
            As for `TensorGGM`: `missing`, `groups`, `exog` and so on.

        Returns
        -------
        TensorGGM
        """
        layout, keys = _layout(obs, axes, value, strip_flags, options)
        return cls(keyed_by_columns(read_frame(frame, layout), keys), **options)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        obs: Columns = None,
        axes: Sequence[Columns] | None = None,
        value: Columns = None,
        obs_axis: int = 0,
        strip_flags: bool = False,
        sep: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        variable: str | None = None,
        skip_lines: int | Sequence[int] | None = None,
        header: bool | None = None,
        **options: Any,
    ) -> "TensorGGM":
        """Build the model from a file, or from a folder with a table for each observation.

        Parameters
        ----------
        path : str or path
            A long table or an array, in any format that `MatrixGGM.from_file` reads. In an npz or
            MATLAB file, a vector of distinct labels that fits only one axis gives it its name.
        obs, axes, value, strip_flags
            For tables, as in `from_long`.
        obs_axis, sep, decimal, encoding, sheet, variable, skip_lines, header
            As in `MatrixGGM.from_file`.
        **options
            As for `TensorGGM`: `names`, `missing`, `groups` and so on.

        Returns
        -------
        TensorGGM
        """
        layout, keys = layout_of((None,) * 4, None, None, strip_flags, options), None
        if (obs, axes, value) != (None,) * 3:
            layout, keys = _layout(obs, axes, value, strip_flags, options)
        reading = ReadOptions(obs_axis, sep, decimal, encoding, sheet, variable, False, tensor=True)
        layout = with_lines(layout, skip_lines, header)
        data = labelled_from(partial(read_file, Path(path).expanduser(), layout, reading), path)
        if keys is None and data.axes[0].graph is None:  # a folder of matrices
            data = replace(data, axes=tensor_axes(data.axes, range(2)))
        return cls(data if keys is None else keyed_by_columns(data, keys), **options)

    def fit(
        self,
        *,
        axes: Any = None,
        method: str = "auto",
        alpha: float = 0.1,
        correction: str = "fdr_bh",
        cov_type: str | None = None,
        block_length: int | None = None,
        tol: float = 1e-5,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        latent_weight: float | None = None,
    ) -> TensorGGMResults:
        """Test every pair of nodes of each axis.

        Parameters
        ----------
        axes : name or list of names, optional
            The axes to test. The others are only whitened. By default all, but "auto" leaves out
            one that cannot be tested.
        method : {"auto", "mle"}, default "auto"
            As in `MatrixGGM.fit`. The paper's method is for matrices alone.
        alpha : float, default 0.1
            The false discovery rate of each axis.
        correction, cov_type, block_length, tol, max_iter, n_jobs, progress, latent_weight
            As in `MatrixGGM.fit`.

        Returns
        -------
        TensorGGMResults
        """
        alpha, correction = checks.level("alpha", alpha), checked_correction(correction)
        results = TensorGGMResults(self._fit(locals()), correction, alpha)
        warn_of_dependence(results.notes)
        return results


def _layout(
    obs: Columns, axes: Any, value: Columns, strip_flags: bool, options: dict[str, Any]
) -> tuple[Layout, list[list[Hashable]]]:
    """Return the layout of a long table, and the key columns of each axis."""
    keys = [as_list(columns) for columns in as_list(axes)]
    # Several columns of values make one more axis, which has no key column.
    roles = [*keys, []] if len(as_list(value)) > 1 else keys
    if len(roles) < 2 or not all(keys) or value is None:
        raise Refusal.BAD_OPTION(
            "",
            "A table needs {obs}, the key columns of at least two axes, and {value}, the column "
            "of numbers.",
        )
    layout = layout_of((obs, roles[0], roles[-1], value), None, None, strip_flags, options)
    return replace(layout, middle=roles[1:-1]), keys
