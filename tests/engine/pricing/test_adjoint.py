"""The adjoint sweep against central differences of the same paths' value."""

import numpy as np
import pytest

from engine.pricing.book import open_book
from engine.pricing.book_value import fit_exercise_strategies
from engine.pricing.exercise import smoothing
from engine.pricing.risk import positions
from engine.pricing.risk.adjoint import ByVolatility
from engine.pricing.risk.bumps import curve_quote_count, moved_curves
from engine.pricing.risk.payoffs import DealPayoff
from engine.pricing.risk.positions import FormulaPosition, SimulatedPosition
from schemas.pricing import PriceRequest
from tests.support.desks import dated_model, quoted_curve
from tests.support.portfolios import ALL_DYNAMICS, MEASURES, document
from tests.support.products import CONTINUOUS, EVERY, TERM_ONLY

OVERNIGHT = {"tenor": "6M", "kind": "overnight"}
WEAK_INPUTS = ("skews", "vols_of_vol", "mean_reversion")
ABCD = {"type": "abcd", "a": 0.001, "b": 0.004, "c": 0.7, "d": 0.008}


@pytest.fixture(autouse=True)
def _one_payoff_in_every_model(monkeypatch):
    """The Greeks hold a ramp's width and a fitted advantage, which a difference would move."""
    monkeypatch.setattr(positions, "with_fitted_ramps", lambda values, state, context: values)
    monkeypatch.setattr(smoothing, "_MOST_JUMPS", 0)


def assert_matches_differences(
    runtime, model, deals, together=False, method="monte_carlo", tolerance=1e-6, **simulation
):
    """Along a random direction of the forwards, of the quotes, and of each array of the volatility in turn."""
    simulation = {"paths": 64, "training_paths": 512, "steps_per_period": 2} | simulation
    request = PriceRequest.model_validate({"model": model, "deals": deals, "method": method, "simulation": simulation})
    book = open_book(request, runtime, None)
    strategies = fit_exercise_strategies(book)
    base = book.model
    random = np.random.default_rng(0)

    def moved(name, move):
        if name in base.volatility_arrays:
            return base.with_volatility_arrays({name: base.volatility_arrays[name] + move})
        moves = {"forwards_bar": np.zeros(len(base.forwards)), "curve_quotes_bar": np.zeros(curve_quote_count(base))}
        return base.on_curves(moved_curves(base, *(moves | {name: move}).values()), ())

    def value(position, model):
        context = book.context._replace(model=model)
        is_callable = any(payoff.strategy for payoff in getattr(position, "payoffs", ()))
        return position.adjoints(context, ByVolatility.NONE).value if is_callable else position.value(context)

    for numbers in [range(len(deals))] if together else [[k] for k in range(len(deals))]:
        position = FormulaPosition([book.products[k] for k in numbers])
        if method == "monte_carlo":
            payoffs = [DealPayoff(book.products[k], strategies[k]) for k in numbers]
            position = SimulatedPosition(payoffs, 8e-4, base.states)
        _, forwards_bar, quotes_bar, volatility_bar = position.adjoints(book.context, ByVolatility.ARRAYS)
        for name, slopes in ({"forwards_bar": forwards_bar, "curve_quotes_bar": quotes_bar} | volatility_bar).items():
            if (
                name == "intensities" and method == "monte_carlo"
            ):  # a likelihood ratio, which no path's difference gives
                continue
            way = random.normal(size=slopes.shape[1:])
            step = 1e-8 if method == "monte_carlo" and name not in WEAK_INPUTS else 1e-6
            up, down = (value(position, moved(name, sign * step * way)) for sign in (1, -1))
            along = (slopes * way).reshape(len(slopes), -1).sum(axis=1)
            allowed = tolerance * np.abs(slopes * way).mean(axis=0).sum() + 2e-7
            misses = np.abs(along - (up - down) / (2 * step)) > allowed
            # Now and then one path crosses a kink or a boundary within the step.
            assert misses.sum() <= (len(misses) > 1), (name, deals[numbers[0]])


@pytest.mark.slow
@pytest.mark.parametrize("backend_name", ["native"])
@pytest.mark.parametrize("dynamics", ALL_DYNAMICS)
def test_every_product_under_every_dynamics(runtime, backend_name, dynamics):
    assert_matches_differences(runtime, document(dynamics), list((EVERY | TERM_ONLY).values()), backend=backend_name)


@pytest.mark.parametrize("dynamics", ["mixed", "cev", "local_vol", "stochastic_vol", "swap_market"])
@pytest.mark.parametrize(
    ("measure", "scheme"),
    list(zip(MEASURES * 2, ["predictor_corrector"] * 3 + ["euler"] * 3, strict=True))[:5],
    ids=str,
)
@pytest.mark.slow
def test_every_law_measure_and_scheme_on_an_overnight_index(runtime, backend_name, dynamics, measure, scheme):
    deals = [EVERY[name] for name in ("floor_off_grid", "swaption", "snowball", "digital", "bermudan")]
    model = document(dynamics, index=OVERNIGHT)
    assert_matches_differences(runtime, model, deals, True, backend=backend_name, measure=measure, scheme=scheme)


@pytest.mark.parametrize("index", ["USD-SOFR", "EUR-EURIBOR-6M"])
@pytest.mark.slow
def test_dated_deals_on_two_quoted_curves(runtime, backend_name, index):
    discount = quoted_curve({"1Y": 0.028, "4Y": 0.031, "8Y": 0.034}, index="EUR-ESTR", interpolation="monotone_cubic")
    model = dated_model(index, discount_curve=discount, volatility=ABCD, horizon="5Y")
    assert_matches_differences(runtime, model, list(EVERY.values()), True, backend=backend_name, steps_per_period=1)


@pytest.mark.parametrize("factors", [1, 2, 5])
def test_any_number_of_factors(runtime, backend_name, factors):
    assert_matches_differences(
        runtime, document(factors=factors), [EVERY["cms"]], backend=backend_name, measure={"forward": 2}
    )


@pytest.mark.parametrize("dynamics", ALL_DYNAMICS)
@pytest.mark.parametrize("index", [{"tenor": "6M"}, OVERNIGHT], ids=["term", "overnight"])
@pytest.mark.slow
def test_every_formula(real_runtime, dynamics, index):
    deals = [CONTINUOUS[name] for name in ("zero_bond", "swap", "cap", "floor_off_grid", "swaption", "cash_swaption")]
    is_shifted = dynamics in ("lognormal", "displaced", "mixed", "gaussian")
    if is_shifted:
        deals += [EVERY["momentum"], *(EVERY["swaption"] | {"approximation": name} for name in ("bgm", "rebonato"))]
        deals += [] if index is OVERNIGHT else TERM_ONLY.values()
    model = document(dynamics, index=index, discount_curve=quoted_curve({"1Y": 0.028, "6Y": 0.031}))
    assert_matches_differences(
        real_runtime, model, [*deals, EVERY["digital"]], method="approximation", tolerance=1e-6 if is_shifted else 1e-3
    )
