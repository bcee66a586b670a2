"""Spell the advice in messages as command-line flags."""

import shlex
from typing import Any

from mggmfdr._messages.labels import quoted
from mggmfdr._messages.wording import Wording


def _word(value: Any) -> str:
    return shlex.quote(value) if isinstance(value, str) and "'" in value else quoted(value)


def _flag(option: str, value: Any) -> str:
    """Spell an option and its value as a flag, such as ``--method auto``."""
    flag = "--" + option.replace("_", "-")
    if value is False:
        return f"--no-{flag[2:]}"
    if option == "diff" and value == 1:
        return flag
    if isinstance(value, dict):
        value = [f"{name}={x}" for name, own in value.items() for x in own or [""]]
    if isinstance(value, list):
        return f"{flag} {' '.join(map(_word, value)) or 'with no value'}"
    return flag if value is None or value is True else f"{flag} {shlex.quote(str(value))}"


FLAGS = Wording(
    _flag,
    {
        "the_option": "",
        "as_categories": "write 'C({})'",
        "series_model": "mggmfdr series",
        "calibration_plot": "the calibration figure that --out writes",
        "table_model": "mggmfdr table",
        "compare": "--by",
        "regress": "mggmfdr regress, or --on for a table or series",
        "matrix_model": "mggmfdr fit",
    },
)
