"""Spell the advice in messages as command-line flags."""

import shlex
from typing import Any

from mggmfdr._messages.labels import quoted
from mggmfdr._messages.wording import Wording


def _flag(option: str, value: Any) -> str:
    """Spell an option and its value as a flag, such as ``--method auto``."""
    flag = "--" + option.replace("_", "-")
    if value is False:
        return f"--no-{flag[2:]}"
    if option == "diff" and value == 1:
        return flag
    if isinstance(value, list):
        return f"{flag} {' '.join(map(quoted, value)) or 'with no value'}"
    return flag if value is None or value is True else f"{flag} {shlex.quote(str(value))}"


FLAGS = Wording(
    _flag,
    {
        "the_option": "",
        "to_numbers": "the program that wrote the file",
        "as_categories": "write 'C({})'",
        "series_model": "mggmfdr series",
        "calibration_plot": "the calibration figure that --out writes",
        "table_model": "mggmfdr table",
        "compare": "--by",
        "regress": "mggmfdr regress, or --on for a table or series",
        "matrix_model": "mggmfdr fit",
    },
)
