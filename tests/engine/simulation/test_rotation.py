from itertools import pairwise

import numpy as np
import pytest

from engine.payoffs.swap_market import curve_state
from engine.simulation.backends.base import Chunk
from engine.simulation.backends.numpy_draws import normals
from engine.simulation.columns import StepConstant
from engine.simulation.driver import record
from engine.simulation.planning import make_plan
from engine.simulation.rotation import shock_gradients, with_leading_directions
from schemas.pricing import Simulation
from tests.support.portfolios import built, document, skewed_document

TIMES = [0, 0.1, 0.5, 0.6, 1, 1.5]
SETTINGS = Simulation(steps_per_period=1)
# The variance has stopped taking shocks by the step that is tested.
SKEWED = skewed_document()
SKEWED["dynamics"]["vol_of_vol_scales"] = {"times": [0.1, 0.5], "values": [3, 0]}


def test_the_first_draws_move_the_shocks_along_the_directions(runtime, backend_name):
    state = curve_state(built(document()))
    shocks = [shock for start, end in pairwise(TIMES) for shock in state.shocks(start, end)]
    plan = make_plan(state, shocks, SETTINGS)
    directions = np.linalg.qr(np.random.default_rng(0).normal(size=(15, 4)))[0].T
    chunk = Chunk(range(plan.replicates), range(2))
    draws = normals(plan, chunk).reshape(15, -1)

    turned = with_leading_directions(plan, directions.reshape(4, 5, 3))
    values = record(turned, runtime.backend(backend_name), runtime, 2).reshape(15, -1)
    np.testing.assert_allclose(np.abs(directions @ values), np.abs(draws[:4]), atol=1e-8)
    np.testing.assert_allclose(values.T @ values, draws.T @ draws, atol=1e-7)  # a rotation keeps lengths and angles


@pytest.mark.parametrize("dynamics", ["lognormal", "gaussian", "jump_diffusion", "swap_market", "skewed"])
@pytest.mark.parametrize("numeraire_index", [0, 6])
def test_shock_gradients_match_a_small_change_of_the_shocks(runtime, backend_name, dynamics, numeraire_index):
    state = curve_state(built(SKEWED if dynamics == "skewed" else document(dynamics)), numeraire_index)
    output = state.bond(1.2, 9) * state.deflator(1.2) + state.accruing(0.8)
    backend = runtime.backend(backend_name)
    slopes = shock_gradients(output, SETTINGS, np.array(TIMES[:4]), backend, runtime, paths=19, stream=3)

    # Scaling one step's shocks by 1 + h moves the output by h times gradient . shocks.
    times = make_plan(state, [output, *state.shocks(0.1, 0.6)], SETTINGS).times
    step = len(times) - 3
    shocks = state.shocks(times[step], times[step + 1])
    plan = make_plan(state, [output, *shocks, *state.shocks(0.1, 0.6)], SETTINGS, stream=3)
    values = []
    for scale in (1 + 1e-6, (1 - 1e-6) / (1 + 1e-6)):
        plan.parts[0].step_constants[step, StepConstant.PER_ROOT_LENGTH] *= scale
        values.append(record(plan, backend, runtime, 19)[:, 0])
    expected = (values[0][0] - values[1][0]) / 2e-6
    np.testing.assert_allclose((slopes[:, step] * values[0][1:4].T).sum(axis=1), expected, atol=1e-8)
