"""The model of observations with any number of axes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from mggmfdr._input.cube import Cube
from mggmfdr._input.files.header import Reading
from mggmfdr._input.layout import Columns, Layout
from mggmfdr._input.observations import as_tensors
from mggmfdr._input.paths import read_cube
from mggmfdr._models.base import SeparableModel, layout_of
from mggmfdr._results.results import TensorGGMResults
from mggmfdr._support import checks
from mggmfdr.labels import as_list, label_text
from mggmfdr.messages import AUTO, Refusal
from mggmfdr.options import FitOptions, Roles, option

if TYPE_CHECKING:
    from typing_extensions import Self


@dataclass(eq=False, repr=False, kw_only=True)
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

    obs_axis: int | None = option(
        None, "the axis of an array that counts the observations", "K", int
    )
    names: Any = None

    def __post_init__(self, data: Any) -> None:
        self._prepare(partial(as_tensors, data, self._own_layout(), self.obs_axis, self.names))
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
    ) -> "Self":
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
        roles = Roles(
            obs=obs,
            keys=axes,
            value=value,
            strip_flags=strip_flags,
        )
        return cls._from_table(frame, roles, options)

    @staticmethod
    def _layout(roles: Roles, options: Mapping[str, Any]) -> Layout:
        if (roles.obs, roles.keys, roles.value) == (None, None, None):
            return layout_of(options, roles)
        keys = [as_list(columns) for columns in as_list(roles.keys)]
        # Several columns of values make one more axis, which has no key column.
        axes = [*keys, []] if len(as_list(roles.value)) > 1 else keys
        if len(axes) < 2 or not all(keys) or roles.value is None:
            raise Refusal.BAD_OPTION(
                "",
                "A table needs {obs}, the key columns of at least two axes, and {value}, the "
                "column of numbers.",
            )
        return layout_of(options, roles, keys=[as_list(roles.obs), *axes])

    @staticmethod
    def _read(source: Any, layout: Layout, file: Reading, options: Mapping[str, Any]) -> Cube:
        """Name a table's axes after their key columns. An axis of value columns is "variable"."""
        cube = read_cube(source, layout, file, options.get("obs_axis"), True)
        names = (x[0] if len(x) == 1 else label_text(tuple(x)) or "variable" for x in layout.keys)
        return replace(cube, dims=list(names)) if layout.value else cube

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
        checks.choice("method", method, (AUTO, "mle"))
        options = FitOptions(
            axes=axes,
            method=method,
            alpha=alpha,
            correction=correction,
            cov_type=cov_type,
            block_length=block_length,
            tol=tol,
            max_iter=max_iter,
            n_jobs=n_jobs,
            progress=progress,
            latent_weight=latent_weight,
        )
        return self._fit(options)
