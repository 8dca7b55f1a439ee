"""Jumps: the simulation against the formulas and the martingale property, and each against something independent."""

import numpy as np
import pytest

from engine.formulas.options import option_prices
from engine.formulas.underlyings import grid_forwards
from engine.payoffs.arithmetic import normal_call
from engine.payoffs.hedge_gains import JUMP_TERMS, HedgeShape, instruments
from engine.payoffs.swap_market import curve_state
from engine.simulation.backends.base import Chunk
from engine.simulation.markets import in_markets
from engine.simulation.planning import adjoint_plan
from engine.tracing import gradients, leaf
from schemas.base import InputError
from schemas.pricing import Simulation
from tests.support.portfolios import (
    CAP,
    DISCOUNTS,
    FORWARDS,
    JUMPS,
    MEASURES,
    SWAPTION,
    built,
    document,
    observing_plan,
    price,
)
from validation.references.closed_forms import merton_caplet
from validation.references.lattice import Jumps

LARGE = JUMPS | {"intensity": 2, "means": -0.01, "deviations": 0.02}
BERMUDAN = {"type": "bermudan_swaption", "side": "payer", "start": 1, "end": 5, "strike": 0.045}
CHUNK = Chunk(range(2), range(64))
ON_NATIVE = pytest.mark.parametrize("backend_name", ["native"])  # the back ends are compared path by path elsewhere


def jumping(dynamics=JUMPS, vol=0.007, **changes):
    return document("gaussian", vol, **changes) | {"dynamics": dynamics}


def assert_simulates_to_its_formulas(deals, model, runtime, paths=32768, bias=0.0, **simulation):
    formulas = price(deals, runtime, model, "approximation").results
    simulated = price(deals, runtime, model, paths=paths, **simulation).results
    for formula, result in zip(formulas, simulated, strict=True):
        assert result.price == pytest.approx(formula.price, abs=4 * result.std_error + bias * formula.price)


@pytest.mark.parametrize("vol", [0.007, 0.0005, 0])
@pytest.mark.parametrize(("intensity", "mean", "deviation"), [(0.5, -0.004, 0.008), (20, 0.001, 0.002), (3, 0.01, 0)])
def test_the_first_caplet_is_mertons_series(vol, intensity, mean, deviation):
    model = built(
        jumping({"type": "jump_diffusion", "intensity": intensity, "means": mean, "deviations": deviation}, vol)
    )
    strikes = np.array([-0.03, 0.0, 0.02, 0.032, 0.04, 0.06, 0.5])
    caplets = grid_forwards(model, np.ones(len(strikes), np.intp), 0.5)
    series = [merton_caplet(FORWARDS[1], strike, 0.5, vol, Jumps(intensity, mean, deviation)) for strike in strikes]
    values = option_prices(model, caplets, strikes, 1) / caplets.annuities
    np.testing.assert_allclose(values, series, atol=1e-11 if vol else 1e-8, rtol=0)


@pytest.mark.parametrize("measure", MEASURES)
@ON_NATIVE
def test_bonds_and_caplets_are_exact_at_one_step_a_period(runtime, measure):
    model = jumping(LARGE)
    caplets = [{"type": "cap", "start": 3, "end": 3.5, "strike": strike} for strike in (-0.03, 0.04, 0.12)]
    assert_simulates_to_its_formulas(caplets, model, runtime, measure=measure)
    [bond] = price([{"type": "zero_bond", "maturity": 4}], runtime, model, paths=32768, measure=measure).results
    assert bond.price == pytest.approx(DISCOUNTS[8], abs=4 * bond.std_error + 1e-12)


@pytest.mark.parametrize("steps", [1, 3])
@ON_NATIVE
def test_an_overnight_rate_takes_its_share_of_each_jump(runtime, steps):
    model = jumping(LARGE, 0.002, index={"tenor": "1Y", "kind": "overnight"})
    deals = [{"type": "cap", "start": 0, "end": 1, "strike": strike} for strike in (-0.05, -0.01, 0.03, 0.06)]
    deals.append({"type": "floor", "start": 1, "end": 3, "strike": 0.0})
    assert_simulates_to_its_formulas(deals, model, runtime, 131072, steps_per_period=steps, measure="terminal")


@ON_NATIVE
def test_simulation_bears_out_the_swaption_formula(runtime):
    deals = [SWAPTION | {"strike": strike} for strike in (0.045, 0.065)] + [
        SWAPTION | {"side": "receiver", "strike": 0.02}
    ]
    assert_simulates_to_its_formulas(deals, jumping(), runtime, bias=0.003, control_variates=True)


def test_with_no_intensity_it_is_gaussian(runtime, backend_name):
    still = jumping(JUMPS | {"intensity": 0})
    for method in ("approximation", "monte_carlo"):
        prices = [
            price([CAP, SWAPTION], runtime, model, method, paths=256).total
            for model in (still, document("gaussian", 0.007))
        ]
        assert prices[0].price == prices[1].price

    # The same through the jumps' own step.
    simulate = runtime.backend(backend_name).prepare
    rare = simulate(observing_plan(jumping(JUMPS | {"intensity": 1e-14}))).run(CHUNK)
    plain = simulate(observing_plan(document("gaussian", 0.007))).run(CHUNK)
    is_overnight = np.isin(np.arange(rare.shape[1]), rare.shape[1] - np.array([5, 4]))  # whose own draw is another
    np.testing.assert_allclose(rare[:, ~is_overnight], plain[:, ~is_overnight], rtol=1e-11)


@pytest.mark.parametrize("numeraire_index", [0, 10])
@ON_NATIVE
def test_the_simulated_derivatives_by_the_jumps_are_the_formulas(runtime, numeraire_index):
    model = built(jumping(LARGE | {"intensity": 0.5}, 0.003))
    leaves = {name: leaf(array) for name, array in model.volatility_arrays.items()}
    traced = model.with_volatility_arrays(leaves)

    def by_log_scales(seeds):
        bars = gradients(seeds, list(leaves.values()))
        terms = [(bar * array.value).reshape(len(bar), -1) for bar, array in zip(bars, leaves.values(), strict=True)]
        return np.array([each.sum(axis=1) for each in terms])

    def formula(model):
        return option_prices(model, grid_forwards(model, np.array([4]), 2.0), 0.05, 1)

    [exact] = by_log_scales([(formula(traced), np.ones((1, 1)))]).T
    for slope, (name, array) in zip(exact, model.volatility_arrays.items(), strict=True):
        up, down = (formula(model.with_volatility_arrays({name: array * scale}))[0] for scale in (1.0001, 0.9999))
        assert slope == pytest.approx((up - down) / 2e-4, rel=1e-6)

    state = curve_state(traced, numeraire_index)
    caplet = (state.forward(2, 4) - 0.05).at_least(0.0).affine(0.5) * state.bond(2, 5) * state.deflator(2)
    swept = adjoint_plan([caplet], Simulation())
    means = runtime.backend("native").prepare(swept.plan).run(Chunk(range(32), range(4096))) / 4096
    simulated = by_log_scales(swept.seeds(means))
    errors = simulated.std(axis=1, ddof=1) / 32**0.5
    assert (np.abs(simulated.mean(axis=1) - exact) < 4 * errors).all()
    assert (errors < 0.04 * np.abs(exact)).all()


@pytest.mark.parametrize("backend_name", ["native", "cuda"])
@pytest.mark.parametrize("numeraire_index", [0, 7])
@pytest.mark.slow
def test_the_kernels_sweep_is_the_references_through_the_last_period(runtime, backend_name, numeraire_index):
    """No forward is left to step there. The likelihood ratio's sums are among the results."""
    model = built(jumping(LARGE))
    state = curve_state(model.with_volatility_arrays({"intensities": leaf(model.jumps.intensities)}), numeraire_index)
    output = (state.accruing(1.3) + state.bond(2, 9)) * state.deflator(5)
    plan = adjoint_plan([output], Simulation(), np.array([5.0])).plan
    found, expected = (runtime.backend(name).prepare(plan).run(CHUNK) for name in (backend_name, "numpy"))
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def test_markets_with_other_jumps_share_a_plan(runtime, backend_name):
    documents = [jumping(JUMPS), jumping(JUMPS | {"intensity": 30}), jumping(LARGE)]
    plans = [observing_plan(each, 6) for each in documents]
    together = in_markets(plans[0], list(map(built, documents)), np.array([plan.inputs for plan in plans]))
    simulate = runtime.backend(backend_name).prepare
    apart = np.hstack([simulate(plan).run(CHUNK) for plan in plans])
    np.testing.assert_allclose(simulate(together).run(CHUNK), apart, rtol=1e-12)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"intensity": None}, ("intensity",)),
        ({"means": None}, ("means",)),
        ({"deviations": [0.01, 0.01]}, ("deviations",)),
        ({"intensity": 50, "means": -0.2, "size_scales": {"times": [0], "values": [10]}}, ()),
    ],
)
def test_unusable_jumps_are_refused(changes, field):
    with pytest.raises(InputError) as refusal:
        built(jumping(JUMPS | changes))
    assert tuple(refusal.value.loc) == ("dynamics", *field)


@pytest.mark.parametrize("expected", [0.2, 3.0])
def test_each_of_a_hedges_instruments_has_a_mean_of_zero(expected):
    random = np.random.default_rng(0)
    paths = 100_000
    counts = random.poisson(expected, paths)
    terms = np.array([counts, counts**0.5 * random.normal(size=paths), np.full(paths, expected)])
    shocks = np.array([0.6, 1, 1])[:, None] * random.normal(size=(3, paths))
    moneyness = np.linspace(-2, 2, 5)[:, None] * np.ones(paths)
    loadings = np.array([[[-0.7], [0.9], [0.36]]])
    shape = HedgeShape(0, 3, JUMP_TERMS)
    [gains], _ = instruments(shape, moneyness[None], shocks[None], terms[None], loadings, normal_call, np)
    assert (np.abs(gains.mean(axis=1)) < 4 * gains.std(axis=1) / paths**0.5).all()


@pytest.mark.parametrize("backend_name", ["native", "cuda"])
@pytest.mark.slow
def test_the_kernels_hedge_is_the_references(runtime, backend_name):
    ours, reference = (
        price([BERMUDAN], runtime, jumping(), control_variates=True, paths=1024, backend=name).total
        for name in (backend_name, "numpy")
    )
    assert (ours.price, ours.std_error) == pytest.approx((reference.price, reference.std_error), rel=1e-4)


@ON_NATIVE
def test_a_bermudans_hedge_holds_the_jumps(runtime, backend_name):
    model = jumping(JUMPS, 0.003)
    settings = {"paths": 131072, "training_paths": 4096, "generator": "pseudo"}
    [hedged], [plain] = (
        price([BERMUDAN], runtime, model, control_variates=on, **settings).results for on in (True, False)
    )
    assert hedged.price == pytest.approx(plain.price, abs=4 * plain.std_error)
    assert hedged.std_error < plain.std_error / 8
