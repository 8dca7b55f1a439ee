import re
from importlib import resources

import pytest

from engine.model.dynamics import DiffusionKind
from engine.payoffs.expression import JumpSum, Operation, VarianceSum
from engine.simulation import columns

HEADERS = "".join(path.read_text() for path in (resources.files("engine.simulation") / "kernel").iterdir())
TABLES = {
    columns.Stage: "STAGE_",
    columns.StepConstant: "STEP_",
    columns.ForwardConstant: "FORWARD_",
    columns.SkewColumn: "SKEW_",
    columns.SplineColumn: "SPLINE_",
    columns.JumpColumn: "JUMP_",
    columns.Instruction: "CODE_",
}


@pytest.mark.parametrize(
    ("enum", "prefix"),
    [
        *TABLES.items(),
        (columns.Front, "FRONT_"),
        (DiffusionKind, ""),
        (Operation, ""),
        (VarianceSum, "SUM_"),
        (JumpSum, "JUMPS_"),
        (columns.JumpNoise, "NOISE_"),
        (columns.JumpSweep, "SWEPT_"),
    ],
)
def test_the_kernel_numbers_each_enum_as_python_does(enum, prefix):
    [body] = re.findall(rf"enum {enum.__name__} {{(.*?)}};", HEADERS, re.DOTALL)
    members = re.findall(r"(\w+)(?: = (\d+))?", body)
    in_kernel = {name: int(value or place) for place, (name, value) in enumerate(members)}
    expected = {prefix + member.name: member.value for member in enum}
    assert in_kernel == expected | ({prefix + "COLUMNS": len(enum)} if enum in TABLES else {})
