"""What can be checked of the GPU's work without one. The tests of prices and paths also run on `cuda`."""

import datetime
import random
import sys
from unittest import mock

import pytest

import engine
from engine.payoffs.swap_market import curve_state
from engine.simulation.backends.base import Chunk
from engine.simulation.backends.cuda import THREADS_A_BLOCK, CudaBackend, device_bytes_per_path
from engine.simulation.plan import adjoint_plan
from schemas.pricing import PriceRequest, Simulation
from tests.support.desks import TODAY, dated_model
from tests.support.portfolios import built, document, observing_plan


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


@pytest.mark.parametrize("dynamics", ["gaussian", "local_vol", "stochastic_vol", "swap_market"])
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


def test_a_large_books_greeks_fill_a_40_gb_card(cupy_on_cpu):
    chance, today, deals = random.Random(0), datetime.date.fromisoformat(TODAY), []
    for k in range(250):
        start = today + datetime.timedelta(chance.randrange(30, 3650))
        end = start + datetime.timedelta(chance.randrange(365, 3650))
        cap = {"type": "cap", "start": start.isoformat(), "end": end.isoformat()}
        swaption = {"type": "swaption", "side": "payer", "expiry": start.isoformat(), "tenor": f"{k % 19 + 1}Y"}
        deals.append((cap if k % 2 else swaption) | {"strike": 0.04})
    model = dated_model("USD-SOFR", horizon="30Y")
    request = {"model": model, "deals": deals, "method": "monte_carlo", "greeks": ["delta", "vega"]}
    with cupy_on_cpu.counting_card(40 * 10**9) as (runtime, chunks):
        engine.price(PriceRequest.model_validate(request | {"greeks_for": "total"}), runtime)
    taped = [chunk for chunk in chunks if chunk.plan.volatility_width]
    assert sum(chunk.paths for chunk in taped) >= Simulation().paths
    assert sum(chunk.paths for chunk in taped) / len(taped) >= 100 * THREADS_A_BLOCK
    assert max(chunk.paths * device_bytes_per_path(chunk.plan) for chunk in taped) < 40 * 10**9
