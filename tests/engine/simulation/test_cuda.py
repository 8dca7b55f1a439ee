"""What can be checked of the GPU's work without one. The tests of prices and paths also run on `cuda`."""

import datetime
import importlib
import random
import sys
from unittest import mock

import pytest

import engine
from engine.payoffs.swap_market import curve_state
from engine.simulation.backends.base import Chunk
from engine.simulation.backends.cuda import THREADS_A_BLOCK, CudaBackend, device_bytes_per_path
from engine.simulation.backends.probe import check_against_numpy
from engine.simulation.planning import adjoint_plan
from schemas.exposure import ExposureRequest
from schemas.pricing import PriceRequest, Simulation
from tests.support.desks import TODAY, dated_model
from tests.support.portfolios import built, document, observing_plan
from tests.support.products import BERMUDAN, CONTINUOUS, SWAPTION


def launches_of_one_chunk(backend, plan):
    simulator = backend.prepare(plan)
    backend.cupy.launches.clear()
    backend.cupy.copies_in = backend.cupy.meter.copies_out = 0
    simulator.run(Chunk(range(2), range(4)))
    return list(backend.cupy.launches)


def test_a_chunk_is_one_launch_a_step_and_one_copy(emulated_gpu_runtime):
    backend = emulated_gpu_runtime.backend("cuda")
    plan = observing_plan(document(), steps_per_period=3)
    names = [kernel.name for kernel, _ in launches_of_one_chunk(backend, plan)]
    assert names == ["lmm_scramble", "lmm_draw"] + ["lmm_stage_shifted_3"] * (1 + 27 + 2)
    assert (backend.cupy.copies_in, backend.cupy.meter.copies_out) == (0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("factors", [1, 3, 5])
def test_kernels_compile_without_spills(emulated_gpu_runtime, cupy_on_cpu, factors, precision):
    plan = observing_plan(document(factors=factors), precision=precision)
    _, draw, stage, *_ = launches_of_one_chunk(emulated_gpu_runtime.backend("cuda"), plan)
    for kernel, args in [draw, stage] if factors == 1 else [stage]:  # one draw kernel serves every factor count
        for arch in (80, 90, 120):
            report = cupy_on_cpu.compile_for(kernel, args, arch)
            assert (report.spill_bytes, report.stack_bytes) == (0, 0), (kernel.name, arch, report)


@pytest.mark.parametrize("dynamics", ["gaussian", "jump_diffusion", "local_vol", "stochastic_vol", "swap_market"])
@pytest.mark.slow
def test_each_diffusion_and_its_adjoint_compile_without_spills(emulated_gpu_runtime, cupy_on_cpu, dynamics):
    backend, rates = emulated_gpu_runtime.backend("cuda"), curve_state(built(document(dynamics)))
    plan = adjoint_plan([rates.deflator(2)], Simulation(steps_per_period=1)).plan
    launches = launches_of_one_chunk(backend, plan)
    assert (len(launches), backend.cupy.copies_in, backend.cupy.meter.copies_out) == (2 + 2 * 4, 0, 1)
    for kernel, args in (launches[2], launches[-1]):
        assert cupy_on_cpu.compile_for(kernel, args, 90).spill_bytes == 0


@pytest.mark.slow
def test_many_factors_are_not_unrolled(emulated_gpu_runtime, cupy_on_cpu):
    rates = curve_state(built(document(factors=40, horizon=21)))
    launches = launches_of_one_chunk(
        emulated_gpu_runtime.backend("cuda"), adjoint_plan([rates.deflator(1)], Simulation()).plan
    )
    for kernel, args in (launches[2], launches[-1]):
        report = cupy_on_cpu.compile_for(kernel, args, 90)
        assert (report.spill_bytes, report.registers <= 128) == (0, True), report


def test_each_card_has_a_back_end_whose_chunks_follow_its_memory(cupy_on_cpu):
    plan = adjoint_plan([curve_state(built(document())).deflator(4)], Simulation(steps_per_period=50)).plan
    for memory_bytes in (10**6, 10**9, 16 * 10**9):
        cupy = cupy_on_cpu.HostCupy(device_count=2, memory_bytes=memory_bytes)
        with mock.patch.dict(sys.modules, cupy=cupy):
            backend = CudaBackend(1)
        devices = set()
        upload = cupy.asarray
        cupy.asarray = lambda host: devices.add(cupy.current_device) or upload(host)  # noqa: B023
        assert 0.5 < backend.prepare(plan).chunk_paths * device_bytes_per_path(plan) / memory_bytes < 0.8
        assert (backend.device_count, devices) == (2, {1})


@pytest.fixture
def counting_card(cupy_on_cpu):
    return importlib.import_module("tests.support.counting_card").counting_card


BOOK = {"model": document("gaussian"), "deals": [BERMUDAN, SWAPTION, CONTINUOUS["swap"]]}
ON_THE_CARD = {
    "greeks": (engine.price, PriceRequest, {"greeks": ["delta", "vega", "gamma", "theta"]}),
    "scenarios": (engine.price, PriceRequest, {"scenarios": [{"rate_shift": 0.02}, {"vol_scale": 0.5}]}),
    "exposure": (
        engine.exposure,
        ExposureRequest,
        {"counterparty": {"hazard_rate": 0.02, "recovery": 0.4}, "dates": [0.5, 1.2, 2.5]},
    ),
}


@pytest.mark.parametrize("name", ON_THE_CARD)
def test_the_bytes_copied_back_do_not_grow_with_the_paths(counting_card, name):
    run, form, fields = ON_THE_CARD[name]
    copied = []
    for paths in (2048, 8192):
        simulation = {"paths": paths, "training_paths": paths}
        with counting_card(40 * 10**9) as (runtime, card):
            answer = run(form.model_validate(BOOK | fields | {"simulation": simulation}), runtime)
        assert answer.run.backend == "cuda"
        copied.append(card.meter.bytes_out)
    assert 0 < copied[1] <= copied[0]


def test_the_probe_tries_every_reduction_that_requests_use(counting_card):
    """Elementwise functions are left out: CuPy compiles those as it does the kernels."""
    across_paths = {"matmul", "einsum", "sort", "argsort", "partition", "cumsum", "bincount", "searchsorted", "unique"}
    across_paths |= {"sum", "mean", "std", "var", "min", "max", "any", "all", "dot", "histogram", "quantile"}

    def used_by(work):
        with counting_card(40 * 10**9) as (runtime, card), mock.patch.object(card.meter, "run", wraps=card.meter.run):
            work(runtime)
            return {call.args[0].__name__ for call in card.meter.run.call_args_list} & across_paths

    def requests(runtime):
        for run, form, fields in ON_THE_CARD.values():
            run(form.model_validate(BOOK | fields | {"simulation": {"paths": 1024, "training_paths": 2048}}), runtime)

    assert (
        {"matmul", "sort"} <= used_by(requests) <= used_by(lambda runtime: check_against_numpy(runtime.backend("cuda")))
    )


def test_a_large_books_greeks_fill_a_40_gb_card(counting_card):
    chance, today, deals = random.Random(0), datetime.date.fromisoformat(TODAY), []
    for k in range(250):
        start = today + datetime.timedelta(chance.randrange(30, 3650))
        end = start + datetime.timedelta(chance.randrange(365, 3650))
        cap = {"type": "cap", "start": start.isoformat(), "end": end.isoformat()}
        swaption = {"type": "swaption", "side": "payer", "expiry": start.isoformat(), "tenor": f"{k % 19 + 1}Y"}
        deals.append((cap if k % 2 else swaption) | {"strike": 0.04})
    model = dated_model("USD-SOFR", horizon="30Y")
    request = {"model": model, "deals": deals, "method": "monte_carlo", "greeks": ["delta", "vega"]}
    with counting_card(40 * 10**9, is_rough=True) as (runtime, card):
        engine.price(PriceRequest.model_validate(request | {"greeks_for": "total"}), runtime)
    taped = [chunk for chunk in card.chunks if chunk.plan.parts[0].volatility_width]
    assert sum(chunk.paths for chunk in taped) >= Simulation().paths
    assert sum(chunk.paths for chunk in taped) / len(taped) >= 100 * THREADS_A_BLOCK
    assert max(chunk.paths * device_bytes_per_path(chunk.plan) for chunk in taped) < 40 * 10**9
