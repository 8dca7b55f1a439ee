"""The fields that a result declares for an editor must be those of its route's answer."""

import importlib
import sys
import typing
from pathlib import Path

import pytest

import lmm

RESPONSES = {
    "Calibration": "calibration.CalibrateResponse",
    "Implied": "implied.ImpliedResponse",
    "Prices": "pricing.PriceResponse",
    "Explanation": "explain.ExplainResponse",
    "Exposure": "exposure.ExposureResponse",
    "Paths": "paths.PathsResponse",
}


def as_an_editor_sees(result_class):
    """The class's annotations, with the imports that only a type checker makes."""
    source = Path(sys.modules[result_class.__module__].__file__).read_text()
    names = {}
    exec(source.replace("if TYPE_CHECKING:", "if True:"), names)
    return typing.get_type_hints(result_class, names)


@pytest.mark.parametrize("name", RESPONSES)
def test_a_result_declares_each_field_of_its_answer_with_its_type(name):
    module, _, response = RESPONSES[name].partition(".")
    answered = typing.get_type_hints(getattr(importlib.import_module(f"schemas.{module}"), response))
    fields = getattr(importlib.import_module(f"schemas.{module}"), response).model_fields.keys() - {"warnings"}
    declared = as_an_editor_sees(getattr(lmm, name))
    assert {field: kind | None for field, kind in declared.items()} == {
        field: answered[field] | None for field in fields
    }
