"""What the models' constructors share on the way from a table or a file."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mggmfdr._input.frames import table_from_frame
from mggmfdr._input.labelled import Labelled
from mggmfdr._input.layout import Columns, Layout, Wide, as_list
from mggmfdr._input.missing import MissingCodes
from mggmfdr._input.per_observation import columns_named, names_in
from mggmfdr._messages.foreign import reading_errors
from mggmfdr._messages.kinds import collect_warnings
from mggmfdr._support import checks


def labelled_from(read: Callable[[], Labelled], what: object) -> Labelled:
    """Call `read`, and keep its warnings as notes. Errors refer to the input as `what`."""
    with reading_errors(what), collect_warnings(quietly=False) as notes:
        data = read()
    return replace(data, source=replace(data.source, notes=[*data.source.notes, *notes]))


def read_frame(frame: Any, layout: Layout) -> Labelled:
    """Read a DataFrame whose columns have the roles in `layout`."""
    return labelled_from(lambda: table_from_frame(frame, layout.checked()).labelled(), "The table")


def layout_of(
    roles: tuple[Columns, ...],
    wide: Any,
    exclude: Columns,
    strip_flags: bool,
    options: dict[str, Any],
) -> Layout:
    """Return the layout of a table.

    `roles` holds the columns given as obs, row, col and value. Of the model's `options`, `groups`
    and `exog` may name further columns, and `na_values` gives the codes for a missing value.
    """
    labels, covariates = columns_named(options.get("exog"))
    obs, row, col, value = map(as_list, roles)
    return Layout(
        obs,
        row,
        col,
        value,
        metadata=list(dict.fromkeys(names_in(options.get("groups")) + labels + covariates)),
        covariates=covariates,
        wide=Wide.checked(wide),
        exclude=as_list(exclude),
        codes=MissingCodes.checked(options.get("na_values")),
        strip_flags=checks.flag("strip_flags", strip_flags),
    )


def with_lines(layout: Layout, skip_lines: Any, header: Any) -> Layout:
    """Check the options `skip_lines` and `header`, and add them to a layout."""
    lines = [checks.integer("skip_lines", line, least=1) for line in as_list(skip_lines)]
    header = None if header is None else checks.flag("header", header)
    return replace(layout, skip_lines=lines, header=header)
