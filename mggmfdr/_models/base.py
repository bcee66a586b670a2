"""Building a model from arrays, tables and files."""

import os
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from mggmfdr._input.files.read import read_file
from mggmfdr._input.files.reading import Reading
from mggmfdr._input.frames import typed
from mggmfdr._input.labelled import Labelled
from mggmfdr._input.layout import Columns, Layout, Wide, as_list
from mggmfdr._input.missing import MissingCodes
from mggmfdr._input.observations import as_labelled
from mggmfdr._input.per_observation import columns_named, names_in, names_of_columns
from mggmfdr._input.plausibility import FIRST_AXIS
from mggmfdr._messages.foreign import computing, explaining
from mggmfdr._messages.kinds import Refusal, collected
from mggmfdr._prepare.prepare import prepare
from mggmfdr._prepare.sample import Request
from mggmfdr._support import checks
from mggmfdr._support.parallel import Workers

Model = TypeVar("Model", bound="ModelBase")


class ModelBase:
    """The checked and prepared observations. `MatrixGGM` documents the parameters."""

    def __init__(
        self,
        data: Any,
        *,
        obs_axis: int = FIRST_AXIS,
        row_names: Iterable[Hashable] | None = None,
        col_names: Iterable[Hashable] | None = None,
        standardize: bool = True,
        missing: str = "raise",
        log1p: bool = False,
        diff: int = 0,
        series: Columns = None,
        groups: Any = None,
        exog: Any = None,
        rank: str | None = None,
        na_values: Any = None,
    ) -> None:
        standardize, log1p = checks.flag("standardize", standardize), checks.flag("log1p", log1p)
        missing = checks.choice("missing", missing, ("raise", "drop", "em"))
        rank = None if rank is None else checks.choice("rank", rank, ("rows", "cols"))
        diff = checks.integer("diff", int(diff) if isinstance(diff, bool) else diff, least=0)
        if series is not None and not diff:
            raise Refusal.BAD_OPTION(
                "", "{series} only says where differences stop, so it needs {diff}."
            )
        keys = None if series is None else [] if series is False else as_list(series)
        request = Request(standardize, missing, log1p, diff, keys, groups, exog, rank)
        codes = MissingCodes.checked(na_values)
        names, pad = (None, row_names, col_names), missing == "em"
        labelled = _read(partial(as_labelled, data, obs_axis, names, pad=pad, codes=codes), "data")
        labelled = replace(labelled, codes=codes)
        described = [*labelled.source.columns, *labelled.traits, *names_of_columns(exog)]
        if (numbers := codes.table(labelled.axes[-1].labels, described)) is not None:
            labelled = replace(labelled, stack=labelled.stack.masked(numbers))
        with computing(), Workers(1) as workers:  # the threads allowed are not known until `fit`
            self._data = prepare(labelled, request, workers)
        self.shape = self._data.stack.shape
        self.nobs = self.shape[0]
        self.n_dropped = self._data.preparation.n_dropped
        self.obs_names = self._data.obs
        self.row_names, self.col_names = (axis.labels for axis in self._data.axes)

    @classmethod
    def from_long(
        cls: type[Model],
        frame: Any,
        *,
        obs: Columns = None,
        row: Columns = None,
        col: Columns = None,
        value: Columns = None,
        wide: str | Sequence[str] | None = None,
        exclude: Columns = None,
        strip_flags: bool = False,
        **options: Any,
    ) -> Model:
        """Build the model from a table with one cell a line, a panel, or a wide table.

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
        exclude : label or list of labels, optional
            Numeric columns of a wide table that are not values.
        strip_flags : bool, default False
            Remove letters after a value, as in "54.4 p".
        **options
            As for `MatrixGGM`: `standardize`, `missing`, `log1p`, `diff` and so on.

        Returns
        -------
        MatrixGGM

        Examples
        --------
        Grunfeld's panel has a line for each year and firm, and a column for each variable.

        >>> from statsmodels.datasets import grunfeld
        >>> from mggmfdr import MatrixGGM
        >>> panel = grunfeld.load_pandas().data
        >>> MatrixGGM.from_long(panel, obs="year", row="firm", value=["invest", "capital"], diff=1)
        <MatrixGGM: 19 observations of 11 × 2>
        """
        layout = layout_of((obs, row, col, value), wide, exclude, strip_flags, options)
        return cls(_read(lambda: typed(frame, layout.checked()).labelled(), "The table"), **options)

    @classmethod
    def from_file(
        cls: type[Model],
        path: str | os.PathLike[str],
        *,
        obs: Columns = None,
        row: Columns = None,
        col: Columns = None,
        value: Columns = None,
        obs_axis: int = FIRST_AXIS,
        sep: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        variable: str | None = None,
        wide: str | None = None,
        exclude: Columns = None,
        strip_flags: bool = False,
        skip_lines: int | Sequence[int] | None = None,
        **options: Any,
    ) -> Model:
        """Build the model from a file, or from a folder with a table for each observation.

        Parameters
        ----------
        path : str or path
            A CSV, TSV, xlsx, Parquet, Stata, SPSS, MATLAB, npy or npz file, perhaps compressed
            with gzip; or a folder of such files, or a pattern such as ``"scans/*.tsv"``. An npy
            file is mapped, not loaded. An npz or MATLAB file holds a 3-D array, and may hold the
            labels ``obs``, ``rows`` and ``cols``.
        obs, row, col, value, wide, exclude, strip_flags
            For tables, as in `from_long`. Letter case and stray spaces in the header do not
            matter, and it may stand below a title.
        obs_axis : int, default 0
            For arrays, the axis that counts the observations.
        sep, decimal, encoding, sheet : str, optional
            The delimiter, the decimal mark, the text encoding and the worksheet. Each is found
            from the file, and needed only when a message says that the file is ambiguous.
        variable : str, optional
            Which array of an npz or MATLAB file to use, if it has several.
        skip_lines : int or list of int, optional
            Lines under the header of a text file or a worksheet that are not data, counted from 1.
        **options
            As for `MatrixGGM`: `standardize`, `missing`, `log1p`, `diff` and so on.

        Returns
        -------
        MatrixGGM

        Examples
        --------
        >>> from statsmodels.datasets import grunfeld
        >>> from mggmfdr import MatrixGGM
        >>> grunfeld.load_pandas().data.to_csv("firms.csv", index=False)
        >>> MatrixGGM.from_file("firms.csv", obs="year", row="firm", value=["invest", "capital"])
        <MatrixGGM: 20 observations of 11 × 2>
        """
        layout = layout_of((obs, row, col, value), wide, exclude, strip_flags, options)
        lines = [checks.integer("skip_lines", line, least=1) for line in as_list(skip_lines)]
        pad = options.get("missing") == "em"
        reading = Reading(obs_axis, sep, decimal, encoding, sheet, variable, pad)
        read = partial(
            read_file, Path(path).expanduser(), replace(layout, skip_lines=lines), reading
        )
        return cls(_read(read, path), **options)


def _read(read: Callable[[], Labelled], what: object) -> Labelled:
    """Read the input, and keep any warnings for the notes, which are saved with the results."""
    with explaining(what), collected(quietly=False) as notes:
        data = read()
    return replace(data, source=replace(data.source, notes=[*data.source.notes, *notes]))


def layout_of(
    roles: tuple[Columns, ...],
    wide: Any,
    exclude: Columns,
    strip_flags: bool,
    options: dict[str, Any],
) -> Layout:
    """Gather the roles of a table's columns, with those that the model's `options` name."""
    labels, covariates = columns_named(options.get("exog"))
    obs, row, col, value = map(as_list, roles)
    return Layout(
        obs,
        row,
        col,
        value,
        traits=list(dict.fromkeys(names_in(options.get("groups")) + labels + covariates)),
        covariates=covariates,
        wide=Wide.checked(wide),
        exclude=as_list(exclude),
        codes=MissingCodes.checked(options.get("na_values")),
        strip_flags=checks.flag("strip_flags", strip_flags),
    )
