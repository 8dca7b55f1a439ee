import numpy as np
import pytest
from scipy.stats import norm

import engine
from engine.pricing.solve.search import Domain, NoRootError, RootSearch, Trial
from schemas.base import InputError
from schemas.exposure import ExposureRequest
from schemas.pricing import PriceRequest
from tests.support.desks import TODAY, ask, dated_model

MODEL = dated_model()
SWAP = {"type": "swap", "side": "payer", "tenor": "5Y", "fixed_rate": 0.01, "notional": 1e8}
OPTION = {"type": "swaption", "side": "payer", "expiry": "1Y", "tenor": "3Y", "strike": 0.03, "notional": 1e6}
BERMUDAN = {"type": "bermudan_swaption", "side": "payer", "start": "1Y", "end": "4Y", "strike": "atm", "notional": 1e6}
LEGS = {
    "type": "legs",
    "notional": 1e9,
    "legs": [
        {"type": "fixed", "side": "pay", "rate": 0.03, "tenor": "2Y"},
        {"type": "floating", "side": "receive", "tenor": "2Y", "spread": [0.0, 0.001]},
    ],
    "payments": [{"at": "1Y", "amount": 0}],
}


def solved(deal, field, price, model=MODEL, **fields):
    [result] = ask(model=model, deals=[deal | {"solve": {"for": field, "price": price}}], **fields).results
    return result


def refusal(*arguments, **fields):
    with pytest.raises(InputError) as caught:
        solved(*arguments, **fields)
    return caught.value


@pytest.mark.parametrize("guess", [0.01, -0.4, "par", "par+50bp"])
def test_a_swaps_rate_for_nothing_is_the_curves_quote(guess):
    result = solved(SWAP | {"fixed_rate": guess}, "fixed_rate", 0)
    assert (result.solved.value, result.solved.std_error) == (pytest.approx(0.036, abs=1e-12), 0)


@pytest.mark.parametrize("field", ["legs.0.rate", "legs.1.spread.1", "legs.1.gearing", "payments.0.amount", "notional"])
def test_any_number_of_a_legs_deal_can_be_found(field):
    assert solved(LEGS, field, 3e6).price == pytest.approx(3e6, abs=1e-3)


def test_a_caplets_strike_is_blacks():
    model = {"index": {"tenor": "1Y"}, "curve": {"type": "flat", "rate": 0.04, "compounding": "annual"}, "horizon": 3}
    model |= {"dynamics": {"type": "lognormal"}, "volatility": {"type": "constant", "value": 0.2}}
    upper = np.log(0.04 / 0.055) / 0.2 + 0.1
    price = (0.04 * norm.cdf(upper) - 0.055 * norm.cdf(upper - 0.2)) / 1.04**2
    caplet = {"type": "cap", "start": 1, "end": 2, "strike": 0.3}  # a guess at which it is worth nothing
    assert solved(caplet, "strike", price, model).solved.value == pytest.approx(0.055, abs=1e-9)


def test_all_else_is_at_the_solution():
    fields = {"greeks": ["delta"], "simulation": {"paths": 1024}}
    result = solved(OPTION, "strike", 5000, **fields)
    [plain] = ask(model=MODEL, deals=[OPTION | {"strike": result.solved.value}], **fields).results
    assert result.model_copy(update={"solved": None}) == plain
    assert abs(plain.price - 5000) <= 0.1 * plain.std_error


@pytest.mark.slow
def test_the_error_is_the_spread_of_the_solutions_over_seeds():
    simulations = ({"paths": 2048, "seed": seed} for seed in range(24))
    found = [solved(BERMUDAN, "strike", 8000, simulation=simulation).solved for simulation in simulations]
    assert 0.6 < np.std([each.value for each in found], ddof=1) / np.mean([each.std_error for each in found]) < 1.6


def test_a_straddles_strike_is_found_past_its_cheapest_point():
    straddle = OPTION | {"side": "straddle", "strike": -0.02}
    cheapest = ask(model=MODEL, deals=[straddle | {"strike": "atm"}], method="approximation").total.price
    assert solved(straddle, "strike", 1.01 * cheapest, method="approximation").price == pytest.approx(1.01 * cheapest)
    message = refusal(straddle, "strike", 0.9 * cheapest, method="approximation").msg
    assert float(message.split("ranges from ")[1].split()[0].replace(",", "")) == pytest.approx(cheapest, rel=0.01)


@pytest.mark.parametrize("price", [-1, 0, 1e7])
def test_no_solution_gives_the_range_of_prices(price):
    error = refusal(OPTION, "strike", price, method="approximation")
    dearest = ask(model=MODEL, deals=[OPTION | {"strike": -0.5}], method="approximation").total.price
    assert (error.loc, error.type) == (("deals", 0, "solve", "price"), "no_solution")
    assert f"from -0.5 to 1, the price ranges from 0 to {dearest:,.7g}" in error.msg


def test_a_price_that_jumps_or_stands_still_has_no_solution():
    digital = {"type": "cap", "tenor": "6M", "strike": 0.02, "digital": True}
    model = dated_model("EUR-EURIBOR-6M", fixings={TODAY: 0.03})
    assert "jumps over 0.2" in refusal(digital, "strike", 0.2, model).msg
    bond = {"type": "bond", "tenor": "2Y", "coupon": 0.03, "market_price": 1.0}
    assert "stays at" in refusal(bond, "market_price", 2).msg


@pytest.mark.parametrize(
    ("deal", "field", "words"),
    [
        (SWAP, "fixed_rat", "Did you mean 'fixed_rate'"),
        (SWAP, "side", "no number"),
        (SWAP, "lookback", "a time or a count"),
        (SWAP | {"tenor": 5.0}, "tenor", "a time or a count"),
        (SWAP, "first_rate", "first guess"),
        (SWAP, "spread.0", "no parts"),
        (LEGS, "legs.2.rate", "has 2 entries"),
        (LEGS, "legs.1.spread", "'legs.1.spread.0'"),
    ],
)
def test_a_field_that_is_no_number_is_refused(deal, field, words):
    error = refusal(deal, field, 0)
    assert error.loc == ("deals", 0, "solve", "for")
    assert words in error.msg


def test_another_route_does_not_ignore_it():
    request = {"model": MODEL, "deals": [SWAP | {"solve": {"for": "spread", "price": 0}}]}
    with pytest.raises(InputError, match="Only /price"):
        engine.exposure(ExposureRequest.model_validate(request))


@pytest.mark.parametrize("seed", range(20))
def test_the_search_finds_a_root_from_a_flat_start_and_only_where_there_is_one(seed):
    centre, width, target = np.random.default_rng(seed).uniform([-0.1, 0.001, 0.01], [0.3, 0.05, 0.99])

    def search(level):
        def price(at):
            return Trial(at, norm.cdf(at, centre, width) - level, 0.0)

        return RootSearch(price, Domain(-0.5, 1.0, 0.03, 1e-3), 1e-13).root()

    assert search(target).value == pytest.approx(norm.ppf(target, centre, width), abs=1e-9)
    with pytest.raises(NoRootError):
        search(1 + target)


def test_a_bonds_par_coupon_is_the_swap_rate():
    bond = {"type": "bond", "tenor": "5Y", "coupon": 0.05, "notional": 100}
    assert solved(bond, "coupon", 100, dated_model("GBP-SONIA")).solved.value == pytest.approx(0.036, abs=1e-10)


@pytest.mark.parametrize(("target", "meant"), [(101, "10,100,000"), (1, "10,000,000"), (1e7, None)])
def test_a_quote_in_place_of_a_bonds_price_is_doubted(target, meant):
    model = {"index": {"tenor": "6M"}, "curve": {"type": "flat", "rate": 0.035}, "horizon": 5}
    model |= {"dynamics": {"type": "gaussian"}, "volatility": {"type": "constant", "value": 0.01}}
    bond = {"type": "bond", "tenor": "5Y", "coupon": 0.04, "notional": 1e7, "solve": {"for": "coupon", "price": target}}
    warnings = engine.price(PriceRequest.model_validate({"model": model, "deals": [bond]})).warnings
    assert [warning.msg.split()[-1] for warning in warnings] == ([f"{meant}?"] if meant else [])
