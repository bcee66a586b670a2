"""What the models' constructors share on the way from a table or a file."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from mggmfdr._input.attributes import columns_named
from mggmfdr._input.layout import Layout, as_list
from mggmfdr._input.missing import MissingCodes
from mggmfdr._messages.choice import AUTO
from mggmfdr._messages.foreign import reading_errors
from mggmfdr._messages.kinds import collect_warnings
from mggmfdr._series.calendar import TIME_OF_DAY
from mggmfdr._support import checks


def noted(read: Callable[[], Any], what: object) -> Any:
    """Call `read`, and keep its warnings in the result's source. Errors call the input `what`."""
    with reading_errors(what), collect_warnings(quietly=False) as notes:
        data = read()
    return replace(data, source=replace(data.source, notes=[*data.source.notes, *notes]))


def layout_of(options: Mapping[str, Any], value: Any = None, **roles: Any) -> Layout:
    """Return the layout that a model's `options` give, with the `roles` of a table's columns."""
    described = [
        x for name in ("groups", "exog", "subjects") for x in columns_named(options.get(name))
    ]
    cycles = (x for x in as_list(options.get("rhythm")) if isinstance(x, str) and not x.isdecimal())
    described += [x for x in cycles if x not in (AUTO, TIME_OF_DAY)]
    checks.flag("strip_flags", roles.get("strip_flags", False))
    return Layout(
        value=as_list(value),
        described=described,
        nodes=options.get("nodes"),
        exclude=options.get("exclude"),
        codes=MissingCodes.checked(options.get("na_values")),
        **roles,
    )
