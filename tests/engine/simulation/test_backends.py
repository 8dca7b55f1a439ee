import numpy as np
import pytest

from engine import Runtime
from engine.payoffs.curve_state import CurveState
from engine.simulation import draws
from engine.simulation.backends import native
from engine.simulation.backends.base import Chunk
from engine.simulation.backends.numpy_backend import NumpyBackend
from engine.simulation.backends.probe import check_against_numpy
from engine.simulation.planning import make_plan
from schemas.base import InputError
from schemas.pricing import Simulation
from tests.support.portfolios import (
    ALL_DYNAMICS,
    CAP,
    SWAPTION,
    built,
    document,
    observing_plan,
    price,
    skewed_document,
)

KERNELS = pytest.mark.parametrize("backend_name", ["native", "cuda"])


def assert_same_paths(backend, plan, tolerance=1e-9):
    """Single paths, in every position of a SIMD vector, and then ragged runs of them."""
    ours, reference = backend.prepare(plan), NumpyBackend().prepare(plan)
    singles = [Chunk(range(3, 6), range(point, point + 1)) for point in (0, 5, 10, 15, 30, 4_000_001)]
    for chunk in [*singles, Chunk(range(2), range(7, 150))]:
        found, expected = ours.run(chunk), reference.run(chunk)
        assert np.isfinite(found).all()
        np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance * 0.1)


@KERNELS
@pytest.mark.parametrize("dynamics", ALL_DYNAMICS)
@pytest.mark.parametrize("numeraire_index", [0, 5, 10])
@pytest.mark.parametrize(("scheme", "generator"), [("euler", "pseudo"), ("predictor_corrector", "sobol")])
def test_paths_match_the_reference(runtime, backend_name, dynamics, numeraire_index, scheme, generator):
    plan = observing_plan(document(dynamics), numeraire_index, scheme=scheme, generator=generator, steps_per_period=2)
    assert_same_paths(runtime.backend(backend_name), plan)


@KERNELS
@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-9), ("float32", 1e-4)])
@pytest.mark.parametrize("numeraire_index", [0, 10])
def test_paths_match_under_a_skew_surface(runtime, backend_name, precision, tolerance, numeraire_index):
    plan = observing_plan(skewed_document(), numeraire_index, precision=precision, steps_per_period=2)
    assert_same_paths(runtime.backend(backend_name), plan, tolerance)


@KERNELS
def test_paths_match_over_several_blocks_of_forwards(runtime, backend_name):
    state = CurveState(built(document(index={"tenor": "1M"})), 25)
    plan = make_plan(state, [state.forward(0.3, i) for i in range(3, 60)], Simulation())
    chunk = Chunk(range(2), range(5))
    expected = NumpyBackend().prepare(plan).run(chunk)
    np.testing.assert_allclose(runtime.backend(backend_name).prepare(plan).run(chunk), expected, rtol=1e-9, atol=1e-10)


@KERNELS
@pytest.mark.parametrize("factors", [1, 2, 4, 5, 6, 9])
@pytest.mark.slow
def test_paths_match_for_any_number_of_factors(runtime, backend_name, factors):
    assert_same_paths(runtime.backend(backend_name), observing_plan(document(factors=factors), 5))


@KERNELS
@pytest.mark.parametrize("dynamics", ["lognormal", "gaussian", "local_vol", "stochastic_vol"])
def test_paths_match_in_float32(runtime, backend_name, dynamics):
    assert_same_paths(runtime.backend(backend_name), observing_plan(document(dynamics), 5, precision="float32"), 2e-5)


@KERNELS
def test_paths_match_where_exponents_are_too_large_for_the_short_series(runtime, backend_name):
    assert_same_paths(runtime.backend(backend_name), observing_plan(document(vol=1.5), steps_per_period=1), 1e-7)


@KERNELS
def test_paths_match_past_the_last_sobol_dimension(runtime, backend_name, monkeypatch):
    monkeypatch.setattr(draws, "MAX_SOBOL_DIMENSIONS", 10)
    plan = observing_plan(document())
    assert len(plan.directions) == 10 < plan.steps * plan.factors
    assert_same_paths(runtime.backend(backend_name), plan)


@pytest.mark.parametrize("backend_name", ["native"])
@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-9), ("float32", 2e-5)])
@pytest.mark.usefixtures("runtime")
def test_every_build_that_this_cpu_runs_matches(precision, tolerance):
    for name in native.instruction_sets():
        assert_same_paths(native.NativeBackend(name), observing_plan(document(), 5, precision=precision), tolerance)


@pytest.mark.parametrize("backend_name", ["native", "numpy"])
@pytest.mark.parametrize("generator", ["sobol", "pseudo"])
@pytest.mark.usefixtures("runtime")
def test_a_seed_gives_the_same_bits_on_any_number_of_threads(backend_name, generator):
    answers = []
    for threads in (1, 2, 5):
        own = Runtime(threads)
        settings = {"backend": backend_name, "generator": generator, "paths": 150_001, "control_variates": True}
        answers.append(price([CAP, SWAPTION], own, **settings).model_dump(exclude={"run"}))
        own.close()
    assert answers[0] == answers[1] == answers[2]


def test_a_missing_back_end_is_an_error_and_auto_says_why(monkeypatch):
    monkeypatch.setattr(native, "_library_path", lambda name: None)
    own = Runtime(1)
    assert "not built" in own.backends().unavailable["native"]
    assert price([CAP], own).run.backend == own.backends().selected != "native"
    with pytest.raises(InputError, match="not built") as refusal:
        price([CAP], own, backend="native")
    assert refusal.value.loc == ("simulation", "backend")
    own.close()


def test_the_probe_refuses_a_back_end_with_wrong_paths():
    class Doubling(NumpyBackend):
        def prepare(self, plan):
            simulator = super().prepare(plan)
            right = simulator.run
            simulator.run = lambda chunk: 2 * right(chunk)
            return simulator

    with pytest.raises(RuntimeError, match="differ"):
        check_against_numpy(Doubling())
