"""The parts of a message whose wording depends on the interface, and their wording in Python.

The same advice reads ``rank="cols"`` in Python, ``rank = "cols"`` in R, and ``--rank cols`` on the
command line.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mggmfdr._messages.labels import listed


@dataclass(frozen=True)
class Advice:
    """The name of an `option`, and the `value` recommended for it, or None to name it only."""

    option: str
    value: Any = None


@dataclass(frozen=True)
class Term:
    """The `name` of an entry in `Wording.terms`, and the `subjects` that fill its ``{}`` fields."""

    name: str
    subjects: Sequence[str] = ()


Part = str | Advice | Term


@dataclass(frozen=True)
class Wording:
    """The wording of one interface. Call it on a message's parts to get the text.

    Attributes
    ----------
    advice
        Formats an option and its value.
    terms
        A template for each name of a `Term`. Names that are absent take Python's template.
    """

    advice: Callable[[str, Any], str]
    terms: Mapping[str, str]

    def __call__(self, parts: Iterable[Part]) -> str:
        return "".join(map(self._format, parts))

    def _format(self, part: Part) -> str:
        if isinstance(part, Term):
            return self.terms.get(part.name, PYTHON.terms[part.name]).format(*part.subjects)
        return self.advice(part.option, part.value) if isinstance(part, Advice) else part


def _keyword_argument(option: str, value: Any) -> str:
    if isinstance(value, list | dict):
        return f"{option}={value if isinstance(value, dict) else f'[{listed(value, most=99)}]'}"
    literal = f'"{value}"' if isinstance(value, str) else value
    return option if value is None else f"{option}={literal}"


TO_SERIES = (
    "If the observations are subjects, each with a series of occasions as in a scan or a diary, "
    "use {series_model}."
)
TO_TABLE = "If it has a row for each subject and a column for each variable, use {table_model}."
PYTHON = Wording(
    _keyword_argument,
    {
        "the_option": "the option ",
        "true_or_false": "True or False",
        "nan": "NaN",
        "kinds_of_gap": "NaN, masked or absent",
        "table_library": "pandas",
        "categorical": "categorical (factor)",
        "to_ordered": "make it ordered, with the levels from lowest to highest",
        "as_categories": "write C({})",
        "by_label": "pass a Series whose index has the name and the labels of the observations",
        "by_old_names": "pass a dict from the present labels to the new ones",
        "by_node": "pass a dict from each node's label to its group",
        "by_subject": "pass a dict from each subject's label to its values",
        "by_position": "pass a plain array",
        "from_file": "MatrixGGM.from_file",
        "series_from_file": "SeriesGGM.from_file",
        "tensor_model": "TensorGGM",
        "series_model": "SeriesGGM",
        "calibration_plot": "plot_calibration()",
        "install": "run `pip install {0}`, or install mggmfdr with its [{1}] extra",
        "table_model": "VectorGGM",
        "table_from_file": "VectorGGM.from_file",
        "compare": "compare()",
        "regress": "regress()",
        "matrix_model": "MatrixGGM",
    },
)
