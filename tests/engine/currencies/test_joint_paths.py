"""The joint simulation: its martingales, what it gives back, and that each back end runs it alike."""

from dataclasses import replace

import numpy as np
import pytest

from engine.payoffs.currencies import curve_of, deflated_bonds, forward_rates, joint_curve
from engine.payoffs.curve_state import CurveKey
from engine.payoffs.swap_market import curve_state
from engine.simulation.backends.base import Chunk
from engine.simulation.backends.numpy_backend import NumpyBackend
from engine.simulation.driver import simulate
from engine.simulation.markets import in_markets
from engine.simulation.planning import adjoint_plan, make_plan
from engine.simulation.runtime import default_runtime
from engine.tracing import gradients, leaf
from schemas.pricing import Simulation
from tests.support.currencies import FX, dated_model, two_currencies
from tests.support.portfolios import ALL_DYNAMICS, built, document

NATIVE = default_runtime().backend("native")
CHUNK = Chunk(range(2), range(3, 40))


def with_euro_dynamics(dynamics, **terms):
    """The euro has the model of that name in `portfolios`, and the dollar another kind of step."""
    euro = document(dynamics, **terms)
    euro["index"] = euro["index"] | {"currency": "EUR"}
    dollar = {"dynamics": {"type": "displaced", "shift": 0.02}, "factors": 2}
    dollar["volatility"] = {"type": "constant", "value": 0.15}
    model = two_currencies(dollar, fx={"vols": {"1Y": 0.15, "4Y": 0.2}})
    model["other_currencies"] = [euro | {"fx": model["other_currencies"][0]["fx"]}]
    model["currency_correlations"] = [["USD", "EUR", 0.4], ["EUR", "EURUSD", 0.7]]
    return built(model)


def means_and_errors(state, outputs, paths, **settings):
    plan = make_plan(state, outputs, Simulation(paths=paths, seed=5, **settings))
    [tally] = simulate(plan, NATIVE, default_runtime(), paths, in_rounds=False)
    means = tally.sums / tally.counts[:, None]
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(len(means))


@pytest.mark.parametrize("dynamics", ALL_DYNAMICS)
def test_converted_bonds_are_martingales(dynamics):
    """Without the shift of the euro's draws, the last of these would be out by over 3%."""
    model = with_euro_dynamics(dynamics)
    state = curve_state(model)
    times, maturities = np.array([0.6, 2.0, 4.0, 4.1]), np.array([0.6, 3.3, 4.0, 4.9])
    outputs = deflated_bonds(joint_curve(state, 1), times, maturities)
    means, errors = means_and_errors(state, outputs, 1 << 14)
    assert (np.abs(means - model.values_in_base(1, maturities)) < 4 * errors + 2e-5).all()
    assert errors.max() < 1e-3


def test_so_they_are_through_a_chain_of_pairs():
    model = built(dated_model(("EUR", "JPY", "USD")))
    state = curve_state(model)
    times, maturities = np.array([3.0, 5.0]), np.array([7.5, 5.0])
    outputs = [bond for currency in (1, 2) for bond in deflated_bonds(joint_curve(state, currency), times, maturities)]
    means, errors = means_and_errors(state, outputs, 1 << 14)
    expected = np.concatenate([model.values_in_base(currency, maturities) for currency in (1, 2)])
    assert (np.abs(means - expected) < 4 * errors).all() and (errors / expected).max() < 5e-4


def test_a_payoff_steps_only_the_currencies_that_it_reads():
    state = curve_state(built(dated_model()))
    alone = curve_of(state, CurveKey(2))
    [euro] = deflated_bonds(joint_curve(state, 1), np.array([2.0]), np.array([2.0]))
    for outputs, curves, motions in [
        ([state.deflator(3)], [CurveKey(0)], 2),
        ([alone.deflator(3)], [CurveKey(2)], 2),
        ([euro, state.deflator(6)], [CurveKey(0), CurveKey(1, True)], 5),
    ]:
        plan = make_plan(state, outputs, Simulation())
        assert ([part.curve for part in plan.parts], plan.motions) == (curves, motions)
    assert plan.times[plan.parts[1].steps] == pytest.approx(2.0) and plan.parts[0].steps == plan.steps


def mixed_payoff(model):
    """It reads bonds and overnight rates in both currencies, the exchange rate, and the euro in its own measure."""
    state = curve_state(model)
    euro, alone = joint_curve(state, 1), curve_of(state, CurveKey(1))
    [rate] = forward_rates(state, 1, 0, np.array([1.3]), np.array([3.1]))
    late = euro.accruing(2.2) * euro.deflator(2.2) + alone.bond(0.7, 4) * alone.deflator(0.7)
    return rate * rate * state.deflator(1.3) + state.accruing(0.4) * late + state.deflator(2.9)


def traced(model, arrays):
    """The model with those loadings for each currency, and those FX vols."""
    dollar, euro, vols = arrays
    others = replace(
        model.others,
        models=(model.currencies[1].with_volatility_arrays({"loadings": euro}),),
        vol_quotes=(model.others.vol_quotes[0]._replace(vols=vols),),
    )
    return replace(model.with_volatility_arrays({"loadings": dollar}), others=others)


def inputs_of(model):
    return [model.loadings, model.currencies[1].loadings, model.others.vol_quotes[0].vols]


@pytest.mark.parametrize("dynamics", ALL_DYNAMICS)
def test_the_adjoint_is_the_derivative_on_the_same_paths(dynamics):
    model = with_euro_dynamics(dynamics)
    settings = Simulation(steps_per_period=1)
    leaves = list(map(leaf, inputs_of(model)))
    swept = adjoint_plan([mixed_payoff(traced(model, leaves))], settings)
    results = NATIVE.prepare(swept.plan).run(CHUNK)
    np.testing.assert_allclose(results, NumpyBackend().prepare(swept.plan).run(CHUNK), rtol=1e-7, atol=1e-9)
    random = np.random.default_rng(1)
    for k, bar in enumerate(gradients(swept.seeds(results), leaves)):
        move = random.normal(size=leaves[k].shape) * np.abs(inputs_of(model)[k]).mean()

        def value(step, k=k, move=move):
            output = mixed_payoff(
                traced(model, [x + step * move if j == k else x for j, x in enumerate(inputs_of(model))])
            )
            return NATIVE.prepare(make_plan(output.graph.curve, [output], settings)).run(CHUNK).sum()

        assert (bar * move).sum() == pytest.approx((value(1e-6) - value(-1e-6)) / 2e-6, rel=1e-4, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("dynamics", ["stochastic_vol", "jump_diffusion"])
def test_the_gpus_code_gives_the_same(emulated_gpu_runtime, dynamics):
    model = with_euro_dynamics(dynamics)
    settings = Simulation(steps_per_period=1)
    swept = adjoint_plan([mixed_payoff(traced(model, list(map(leaf, inputs_of(model)))))], settings).plan
    output = mixed_payoff(model)
    plan = make_plan(output.graph.curve, [output], settings)
    models = [model, traced(model, [1.2 * array for array in inputs_of(model)])]
    for each in (swept, in_markets(plan, models, np.array([plan.inputs] * 2))):
        found = emulated_gpu_runtime.backend("cuda").prepare(each).run(CHUNK)
        np.testing.assert_allclose(found, NumpyBackend().prepare(each).run(CHUNK), rtol=1e-7, atol=1e-9)


@pytest.mark.slow
def test_a_converted_currencys_kernels_compile_without_spills(emulated_gpu_runtime, cupy_on_cpu):
    model = with_euro_dynamics("displaced")
    output = mixed_payoff(traced(model, list(map(leaf, inputs_of(model)))))
    backend = emulated_gpu_runtime.backend("cuda")
    simulator = backend.prepare(adjoint_plan([output], Simulation(steps_per_period=1)).plan)
    backend.cupy.launches.clear()
    simulator.run(CHUNK)
    for kernel, args in {kernel.name: (kernel, args) for kernel, args in backend.cupy.launches}.values():
        report = cupy_on_cpu.compile_for(kernel, args, 90)
        assert report.spill_bytes == 0, kernel.name


def test_markets_side_by_side_are_each_market_alone():
    model = built(dated_model(("USD", "EUR")) | {"currency_correlations": [["EUR", FX["EUR"]["pair"], 0.5]]})
    models = [
        model,
        traced(model, [scale * array for scale, array in zip((0.9, 1.1, 1.3), inputs_of(model), strict=True)]),
    ]
    plans = [make_plan((output := mixed_payoff(each)).graph.curve, [output], Simulation()) for each in models]
    together = in_markets(plans[0], models, np.array([plans[0].inputs] * 2))
    run = [NATIVE.prepare(plan).run(CHUNK) for plan in (together, *plans)]
    np.testing.assert_allclose(run[0], np.hstack(run[1:]), rtol=1e-12)
