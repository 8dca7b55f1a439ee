from dataclasses import replace

import numpy as np
import pytest

from engine.products.rates import Rates
from engine.simulation.backends.base import Chunk
from engine.simulation.program import compile_program
from tests.support.portfolios import FORWARDS, document, observing_plan


@pytest.mark.parametrize("seed", range(5))
def test_random_expressions_survive_register_reuse(runtime, backend_name, seed):
    random = np.random.default_rng(seed)
    rates = Rates(np.full(10, 0.5))
    made = [(rates.forward(0, i), value) for i, value in enumerate(FORWARDS)]
    for _ in range(150):
        (a, x), (b, y) = (made[k] for k in random.integers(len(made), size=2))
        c = random.uniform(-1, 1)
        choices = [
            (a.plus(c, b), x + c * y),
            (a * b, x * y),
            (a.affine(c, 0.3), c * x + 0.3),
            (a.positive_part(), max(x, 0)),
            (a.discounted(0.5, b * b), x / (1 + 0.5 * y * y)),
            (a / (b * b).affine(1, 2), x / (y * y + 2)),
        ]
        made.append(choices[random.integers(len(choices))])
    outputs, expected = zip(*(made[k] for k in random.integers(len(made), size=40)), strict=True)
    program = compile_program(outputs)
    plan = observing_plan(document())
    stages = np.zeros_like(plan.stages)
    stages[0, 4] = len(program.code)
    fields = {name: getattr(program, name) for name in ("code", "constants", "register_count", "output_count")}
    found = runtime.backend(backend_name).prepare(replace(plan, stages=stages, **fields)).run(Chunk(range(1), range(1)))
    np.testing.assert_allclose(found[0], expected, rtol=1e-12, atol=1e-15)


def test_a_long_chain_needs_few_registers():
    assert compile_program([Rates(np.full(400, 0.25)).bond(0, 400)]).register_count == 2
