"""The model of observations with any number of axes."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mggmfdr._core.multiple import checked_correction
from mggmfdr._input.cube import Cube
from mggmfdr._input.files.options import FileOptions
from mggmfdr._input.layout import Columns, Layout, as_list
from mggmfdr._input.observations import as_tensors
from mggmfdr._input.paths import read_cube
from mggmfdr._input.table import Table
from mggmfdr._input.tables import pivot
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import label_text
from mggmfdr._models.reading import layout_of, noted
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
    obs_axis : int, optional
        The dimension that counts the observations; by default the first.
    names : dict or list, optional
        The name of each axis in turn, and in a dict its labels too (or None). A dict may also
        relabel some axes by the names that they have. By default the names are those of an
        xarray's dimensions, or else 0, 1, 2, ...
    standardize, missing, log1p, diff, series, groups, exog, na_values, scale, drop_redundant
        As in `MatrixGGM`. Under ``missing="em"``, a cell may be missing in every observation, as
        the diagonal of a trade table is.
    nodes, exclude, trend, rhythm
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
        obs_axis: int | None = None,
        names: Any = None,
        nodes: Any = None,
        exclude: Any = None,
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
        layout = layout_of({"nodes": nodes, "exclude": exclude, "na_values": na_values})
        super().__init__(
            partial(as_tensors, data, layout, obs_axis, names),
            standardize=standardize,
            missing=missing,
            log1p=log1p,
            diff=diff,
            series=series,
            groups=groups,
            exog=exog,
            rank=rank,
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
        layout = _layout(obs, axes, value, strip_flags, options)
        cube = noted(lambda: pivot(Table.of(frame), layout), "The table")
        return cls(_named_by_keys(cube, layout), **options)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        obs: Columns = None,
        axes: Sequence[Columns] | None = None,
        value: Columns = None,
        obs_axis: int | None = None,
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
        layout = layout_of(options, strip_flags=strip_flags)
        if (obs, axes, value) != (None,) * 3:
            layout = _layout(obs, axes, value, strip_flags, options)
        file = FileOptions(sep, decimal, encoding, sheet, variable, skip_lines, header)
        cube = noted(
            partial(read_cube, Path(path).expanduser(), layout, file, obs_axis, True), path
        )
        return cls(_named_by_keys(cube, layout), obs_axis=obs_axis, **options)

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
) -> Layout:
    """Return the layout of a long table."""
    keys = [as_list(columns) for columns in as_list(axes)]
    # Several columns of values make one more axis, which has no key column.
    roles = [*keys, []] if len(as_list(value)) > 1 else keys
    if len(roles) < 2 or not all(keys) or value is None:
        raise Refusal.BAD_OPTION(
            "",
            "A table needs {obs}, the key columns of at least two axes, and {value}, the column "
            "of numbers.",
        )
    return layout_of(options, value, keys=[as_list(obs), *roles], strip_flags=strip_flags)


def _named_by_keys(cube: Cube, layout: Layout) -> Cube:
    """Name a table's axes after their key columns. An axis of value columns is "variable"."""
    names = (
        x[0] if len(x) == 1 else ", ".join(map(label_text, x)) or "variable" for x in layout.keys
    )
    return replace(cube, dims=list(names)) if layout.value else cube
