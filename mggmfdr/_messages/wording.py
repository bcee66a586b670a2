"""The parts of a message that each interface spells in its own way, and Python's way."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mggmfdr._messages.labels import listed


@dataclass(frozen=True)
class Advice:
    """An option, and the value to give it, if any one value is meant."""

    option: str
    value: Any = None


@dataclass(frozen=True)
class Term:
    """A phrase of a `Wording`, with the `subjects` that fill its gaps."""

    name: str
    subjects: Sequence[str] = ()


Part = str | Advice | Term


@dataclass(frozen=True)
class Wording:
    """How one interface spells advice, and those `terms` in which it differs from Python."""

    advice: Callable[[str, Any], str]
    terms: Mapping[str, str]

    def __call__(self, parts: Iterable[Part]) -> str:
        return "".join(map(self._spelled, parts))

    def _spelled(self, part: Part) -> str:
        if isinstance(part, Term):
            return self.terms.get(part.name, PYTHON.terms[part.name]).format(*part.subjects)
        return self.advice(part.option, part.value) if isinstance(part, Advice) else part


def _keyword(option: str, value: Any) -> str:
    if isinstance(value, list):
        return f"{option}=[{listed(value)}]"
    spelled = f'"{value}"' if isinstance(value, str) else value
    return option if value is None else f"{option}={spelled}"


TO_SERIES = (
    "If the observations are subjects, each with a series of occasions as in a scan or a diary, "
    "use {series_model}."
)
PYTHON = Wording(
    _keyword,
    {
        "the_option": "the option ",
        "true_or_false": "True or False",
        "nan": "NaN",
        "kinds_of_gap": "NaN, masked or absent",
        "table_library": "pandas",
        "categorical": "categorical (factor)",
        "to_numbers": "astype(float)",
        "as_categories": "write C({})",
        "by_label": "pass a Series whose index has the name and the labels of the observations",
        "by_old_names": "pass a dict from the present labels to the new ones",
        "by_position": "pass a plain array",
        "from_file": "MatrixGGM.from_file",
        "series_from_file": "SeriesGGM.from_file",
        "tensor_model": "TensorGGM",
        "series_model": "SeriesGGM",
        "calibration_plot": "plot_calibration()",
        "install": "run `pip install {0}`, or install mggmfdr with its [{1}] extra",
        "for_vectors": "For an ordinary vector GGM, with n observations of q variables, pass "
        "x[:, None, :] and read the graph from `cols`.",
    },
)
