import inspect
from dataclasses import fields

import pytest

from mggmfdr import MatrixGGM, SeriesGGM, TensorGGM, VectorGGM
from mggmfdr._cli.parser import declared
from mggmfdr.options import FitOptions

MODELS = {"fit": MatrixGGM, "series": SeriesGGM, "table": VectorGGM}


@pytest.mark.parametrize("model", [*MODELS.values(), TensorGGM])
def test_the_signatures_have_the_declared_defaults(model):
    _, *parameters = inspect.signature(model.fit).parameters.values()
    given, declared = FitOptions(**{x.name: x.default for x in parameters}), FitOptions()
    assert all(getattr(given, x.name) == getattr(declared, x.name) for x in fields(FitOptions))


@pytest.mark.parametrize(("command", "model"), MODELS.items())
def test_every_option_but_the_labels_is_a_flag_and_is_documented(command, model):
    flags = {x.name for section in declared(command).values() for x in section}
    for function in (model, model.fit):
        names = set(inspect.signature(function).parameters) - {"self", "data"}
        assert {x for x in names if not x.endswith("_names")} <= flags
        assert [x for x in names if x not in inspect.getdoc(function)] == []
