"""Spell the advice in messages as R code."""

from typing import Any

from mggmfdr.labels import listed
from mggmfdr.messages import Wording


def _argument(option: str, value: Any) -> str:
    """Spell an option and its value as an R argument, such as ``method = "auto"``."""
    if option == "na_values" and value == []:
        return f"{option} = list()"
    if isinstance(value, dict):
        items = ", ".join(f"`{name}` = c({listed(own, most=99)})" for name, own in value.items())
        return f"{option} = list({items})"
    if isinstance(value, list):
        return f"{option} = c({listed(value, most=99)})" if value else f"{option} = FALSE"
    if option.endswith("_axis") and value is not None:
        value += 1  # R counts from 1
    spelled = f'"{value}"' if isinstance(value, str) else str(value).upper()
    return option if value is None else f"{option} = {spelled}"


R_WORDS = Wording(
    _argument,
    {
        "the_option": "the argument ",
        "true_or_false": "TRUE or FALSE",
        "nan": "NA",
        "kinds_of_gap": "NA or absent",
        "table_library": "R",
        "categorical": "factor",
        "to_ordered": "make it ordered(), with the levels from lowest to highest",
        "as_categories": "make it a factor",
        "by_label": "give it the observations' labels as its names",
        "by_old_names": "give them the present labels as their names",
        "by_node": "give it the nodes' labels as its names",
        "by_subject": "give the list the subjects' labels as its names",
        "by_position": "unname() it",
        "from_file": "mggm_fdr(path, ...)",
        "series_from_file": "mggm_series(path, ...)",
        "tensor_model": "mggm_tensor()",
        "series_model": "mggm_series()",
        "install": 'run install_mggmfdr(source, extras = "{1}")',
        "table_model": "mggm_table()",
        "table_from_file": "mggm_table(path, ...)",
        "compare": "mggm_compare()",
        "regress": "mggm_regress()",
        "matrix_model": "mggm_fdr()",
    },
)
