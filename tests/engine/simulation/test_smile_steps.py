"""The paths of the smile models, against closed forms and differential equations that share no code with them."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import BSpline
from scipy.linalg import solve_banded
from scipy.stats import norm

from engine.payoffs.swap_market import curve_state
from engine.simulation.backends.base import Chunk
from engine.simulation.driver import record, simulate
from engine.simulation.planning import make_plan
from schemas.pricing import Simulation
from tests.support.portfolios import FORWARDS, built, document, observing_plan, sliced_document

SHIFT, VOL = 0.03, 0.14
NATIVE = pytest.mark.parametrize("backend_name", ["native"])


def skew_model(values, times=(0,), terms=(0,), centres=FORWARDS, **dynamics):
    skew = {"centres": list(centres), "times": list(times), "terms": list(terms), "values": values}
    given = document("stochastic_vol")
    return given | {"dynamics": given["dynamics"] | {"skew": skew} | dynamics}


def assert_means(runtime, outputs, expected, slack=0.0, paths=16384, **settings):
    """To four standard errors, and `slack` of each expected value."""
    plan = make_plan(outputs[0].graph.curve, outputs, Simulation(**settings))
    [tally] = simulate(plan, runtime.backend("native"), runtime, paths, in_rounds=False)
    means = tally.sums / tally.counts[:, None]
    errors = means.std(axis=0, ddof=1) / np.sqrt(len(means))
    assert (errors < 0.05 * np.abs(expected)).all(), "the test is too noisy to fail"
    np.testing.assert_array_less(np.abs(means.mean(axis=0) - expected), 4 * errors + slack * np.abs(expected))


def test_a_flat_surface_of_one_gives_the_old_models_paths(runtime, backend_name):
    flat = skew_model([[1, 1], [1, 1]], [0, 3], [1, 2], np.linspace(-0.02, 0.2, 10))
    flat["dynamics"]["vol_of_vol_scales"] = {"times": [2], "values": [1]}
    new, old = (
        runtime.backend(backend_name).prepare(observing_plan(given, 5)).run(Chunk(range(2), range(9)))
        for given in (flat, document("stochastic_vol"))
    )
    np.testing.assert_array_equal(new, old)


@NATIVE
@pytest.mark.parametrize("skew", [-2.0, 0.5])
def test_a_constant_skew_is_a_shifted_lognormal_or_its_mirror_image(runtime, skew):
    model = built(skew_model([[skew]], vol_of_vol=0))
    state = curve_state(model)
    offsets = np.array([-0.01, 0.0, 0.01])
    paid = state.deflator(4).discounted(0.5, state.forward(4, 8)).affine(1 / model.bonds[9])
    calls = [(state.forward(4, 8) - (FORWARDS[8] + offset)).at_least(0.0) * paid for offset in offsets]

    # The local volatility itself is lognormal, and a call on the forward is a call or a put on that.
    level, deviation, side = FORWARDS[8] + SHIFT, abs(skew) * VOL * 2, np.sign(skew)
    strikes = level + skew * offsets
    d1 = np.log(level / strikes) / deviation + deviation / 2
    assert_means(runtime, calls, (level * norm.cdf(side * d1) - strikes * norm.cdf(side * (d1 - deviation))) / skew)


@NATIVE
def test_a_skew_that_changes_sign_gives_the_right_variance_and_skewness(runtime):
    state = curve_state(built(skew_model([[-1.5, -1.0], [0.5, 2.0]], [0, 4], [0, 4], vol_of_vol=0)), 9)
    move = state.forward(4, 8) - FORWARDS[8]
    level = FORWARDS[8] + SHIFT

    def growth(time, moments):
        middle = (np.floor(2 * time) + 0.5) / 2
        early, late = np.interp(4 - middle, [0, 4], [-1.5, -1.0]), np.interp(4 - middle, [0, 4], [0.5, 2.0])
        skew = np.interp(middle, [0, 4], [early, late])
        second, third = moments
        return VOL**2 * np.array([level**2 + skew**2 * second, 6 * level * skew * second + 3 * skew**2 * third])

    expected = solve_ivp(growth, (0, 4), [0, 0], max_step=0.01, rtol=1e-8, atol=1e-14).y[:, -1]
    assert_means(runtime, [move * move, move * move * move], expected, paths=65536)


@NATIVE
def test_the_variance_follows_a_vol_of_vol_that_varies_with_time(runtime):
    state = curve_state(built(skew_model([[0.0]], vol_of_vol_scales={"times": [0.25, 0.75], "values": [2.0, 0.5]})))
    deviations = [state.variance(time) - 1.0 for time in (0.5, 2)]
    # Var v grows at vol_of_vol^2, and decays at twice the mean reversion of 0.4.
    early = 2.4**2 * -np.expm1(-0.8 * 0.5) / 0.8
    late = early * np.exp(-0.8 * 1.5) + 0.6**2 * -np.expm1(-0.8 * 1.5) / 0.8
    assert_means(runtime, [deviation * deviation for deviation in deviations], [early, late])


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("values", [[[-30], [-30]], [[-1000], [1000]], [[40], [-40]]])
def test_bonds_stay_positive_and_finite_under_any_skew(runtime, backend_name, values, precision):
    state = curve_state(built(skew_model(values, [0, 3], vol_of_vol=3)))
    rates = [state.forward(time, i) for time in (1.2, 4) for i in (8, 9)] + [state.accruing(3.9)]
    plan = make_plan(state, [*rates, state.deflator(4)], Simulation(precision=precision, steps_per_period=2))
    *rates, deflators = record(plan, runtime.backend(backend_name), runtime, 8)
    assert np.isfinite([*rates, deflators]).all()
    assert (1 + 0.5 * np.array(rates)).min() > 0.099
    assert deflators.min() >= 0


def test_a_surface_takes_each_slice_in_its_own_time(runtime, backend_name):
    state = curve_state(built(sliced_document()), 10)
    shock = state.shocks(3, 3.5)
    plan = make_plan(state, [state.forward(3.5, 9) - state.forward(3, 9), *shock], Simulation())
    move, *shocks = record(plan, runtime.backend(backend_name), runtime, 2).reshape(4, -1)
    # The last slice is flat at 1.2, and the last forward has no drift in the terminal measure.
    np.testing.assert_allclose(move, 1.2 * np.sqrt(0.5) * state.model.loadings[6, 9] @ shocks, atol=1e-12)


def local_vol_calls(width, reach, values, times, offset):
    """Calls on a driftless rate with 100 bp of volatility times the surface, by Dupire's equation on a fine grid."""
    x = 0.004 * np.sinh(np.linspace(-5.5, 5.5, 1201))
    count = len(values)
    places = np.arcsinh(np.clip(x, -reach, reach) / width) / np.arcsinh(reach / width) * count / 2 + count / 2
    vols = 0.01 * BSpline(np.arange(-2, count + 3), [values[0], *values, values[-1]], 2)(places)[1:-1]
    gaps = np.diff(x)
    lower, upper = (vols**2 / (gap * (gaps[:-1] + gaps[1:])) for gap in (gaps[:-1], gaps[1:]))
    calls, prices = np.maximum(-x, 0), []
    for start, end in zip([0, *times], times, strict=False):
        for length in np.diff(np.linspace(np.sqrt(start), np.sqrt(end), 100 if start else 1000) ** 2):
            bands = np.zeros((3, len(x)))
            bands[0, 2:], bands[1, 1:-1], bands[2, :-2] = -length * upper, length * (lower + upper), -length * lower
            bands[1] += 1
            calls = solve_banded((1, 1), bands, calls)
        prices.append(np.interp(offset, x, calls))
    return np.array(prices)


@NATIVE
@pytest.mark.parametrize(
    ("width", "values", "paths"),
    [
        (0.01, [1.8, 1.4, 1.1, 0.9, 1.0, 1.3, 1.9], 1 << 16),
        pytest.param(0.004, [2.6, 2.2, 1.6, 1.15, 0.8, 0.6, 0.8, 1.2, 1.7, 2.4, 3.0], 1 << 18, marks=pytest.mark.slow),
    ],
)
def test_local_vols_default_steps_price_a_ten_year_cap_to_a_tenth_of_a_percent(runtime, width, values, paths):
    surface = {"centres": [0.04] * 20, "width": width, "reach": 0.05, "values": [values] * 20}
    curve = {"type": "flat", "rate": 0.04, "compounding": "semiannual"}
    given = document("local_vol", factors=1, horizon=10, curve=curve)
    model = built(given | {"dynamics": {"type": "local_vol", "surface": surface}})
    state = curve_state(model)
    resets = model.grid.times[1:-1].tolist()
    caplets = [
        (state.forward(time, i) - 0.04).at_least(0.0) * state.deflator(time).discounted(0.5, state.forward(time, i))
        for i, time in enumerate(resets, 1)
    ]
    expected = local_vol_calls(width, 0.05, values, resets, 0.0) @ model.bonds[2:]
    assert_means(runtime, [state.total(caplets)], [expected], slack=0.001, paths=paths)
