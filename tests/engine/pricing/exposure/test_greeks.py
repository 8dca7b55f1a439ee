import math

import pytest
from scipy.stats import norm

import engine
from schemas.exposure import ExposureRequest
from tests.support import products
from tests.support.portfolios import DISCOUNTS, FORWARDS, SWAPTION, TIMES, document

SWAP = {"type": "swap", "side": "payer", "start": 0.2, "end": 5, "fixed_rate": 0.04, "fixed_frequency": "1Y"}
BERMUDAN = {"type": "bermudan_swaption", "side": "payer", "start": 1, "end": 5, "strike": 0.045}
CALLS = [{"at": year, "price": 1} for year in range(1, 5)]
CALLABLE_BOND = {"type": "bond", "start": 0, "end": 5, "coupon": 0.04, "frequency": "6M", "calls": CALLS}
SEVEN_MONTHLY = [7 * k / 12 for k in range(1, 9)]
MARGIN = {"threshold": 0.01, "margin_period": "2W", "minimum_transfer": 0.004}


def answer(paths, **request):
    request = {"counterparty": {"hazard_rate": 0.03, "recovery": 0.4}, "dates": SEVEN_MONTHLY} | request
    return engine.exposure(ExposureRequest.model_validate(request | {"simulation": {"paths": paths}}))


def check_against_differences(deals, paths, tolerance, step=1.0, index=None, **fields):
    """`step` scales moves of 10 bp in the forwards and of a tenth in the volatility."""

    def moved(shift=0.0, scale=1.0, **more):
        curve = {"type": "forwards", "times": TIMES.tolist(), "rates": (FORWARDS + shift).tolist()}
        model = document("displaced", 0.14 * scale, curve=curve, index=index or {"tenor": "6M"})
        return answer(paths, model=model, deals=deals, **fields, **more)

    greeks = moved(greeks=["delta", "vega"]).greeks
    delta = (moved(shift=1e-3 * step).cva.value - moved(shift=-1e-3 * step).cva.value) / (20 * step)
    vega = (moved(scale=1 + 0.1 * step).cva.value - moved(scale=1 - 0.1 * step).cva.value) / (20 * step)
    assert abs(greeks.delta.parallel.value - delta) < tolerance * abs(delta) + 3 * greeks.delta.parallel.std_error
    vega_error = sum(entry.std_error for entry in greeks.vega.forwards)
    assert abs(sum(entry.value for entry in greeks.vega.forwards) - vega) < tolerance * abs(vega) + 3 * vega_error


@pytest.mark.parametrize("kind", ["term", "overnight"])
def test_a_swaps_cva_greeks_match_differences(kind):
    check_against_differences([SWAP], 4096, 1e-3, step=0.01, index={"tenor": "6M", "kind": kind}, dates=None)


def test_a_swaptions_count_the_paths_that_cross_into_exercise():
    check_against_differences([SWAPTION], 16384, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("deals", "collateral"),
    [
        ([SWAP | {"side": "receiver"}, BERMUDAN, products.CAP], None),
        ([products.structured("0.045", funding={"spread": 0}, callable={"by": "holder"}, end=5)], None),
        ([products.JUMPING["tarn"]], None),
        ([SWAP], MARGIN),
        ([SWAPTION], {"threshold": 0.01}),
        ([SWAPTION], {"margin_period": "2W"}),
    ],
)
def test_those_of_callables_and_under_collateral_are_near_differences(deals, collateral):
    check_against_differences(deals, 32768, 0.05, collateral=collateral)


def test_the_greeks_to_the_quotes_match_a_recalibration():
    def with_quotes(rate=0.036, vol=0.01, **fields):
        quotes = [{"type": "swap", "tenor": "2Y", "rate": 0.033}, {"type": "swap", "tenor": "5Y", "rate": rate}]
        caplets = [{"start": 1, "vol": 0.009, "vol_type": "normal"}, {"start": 3, "vol": vol, "vol_type": "normal"}]
        market = {"index": {"tenor": "6M"}, "curve": {"type": "quotes", "quotes": quotes}, "caplets": caplets}
        return answer(4096, market=market, deals=[SWAP], **fields)

    greeks = with_quotes(greeks=["recalibrated_delta", "vega"]).greeks
    delta = (with_quotes(rate=0.0361).cva.value - with_quotes(rate=0.0359).cva.value) / 2
    vega = (with_quotes(vol=0.0101).cva.value - with_quotes(vol=0.0099).cva.value) / 2
    assert greeks.recalibrated_delta.quotes[1].value == pytest.approx(delta, rel=0.01)
    assert greeks.vega.quotes[1].value == pytest.approx(vega, rel=0.01)


def test_a_deal_whose_legs_read_the_same_rate_has_the_greeks_of_its_legs():
    """On a traced graph the two readings are two expressions, and a fit must still find each of its regressors."""
    leg = {"start": 1, "end": 2.5, "side": "receive", "strike": 0.04, "cms": "2Y"}
    legs = [leg | {"type": "cap"}, leg | {"type": "floor"}]
    whole, apart = (
        answer(1024, model=document(), deals=[{"type": "legs", "legs": some} for some in groups], greeks=["delta"])
        for groups in ([legs], [legs[:1], legs[1:]])
    )
    assert whole.greeks.delta.parallel.value == pytest.approx(apart.greeks.delta.parallel.value, rel=1e-6)


@pytest.mark.parametrize(
    ("deal", "collateral"),
    [
        (products.CAP | {"digital": True, "notional": 0.01}, {"margin_period": "2W"}),
        pytest.param(BERMUDAN, {"margin_period": "2W"}, marks=pytest.mark.slow),
        pytest.param(CALLABLE_BOND, None, marks=pytest.mark.slow),
    ],
)
def test_the_vega_counts_how_what_is_learnt_moves_with_the_volatility(deal, collateral):
    def at_vol(vol, **fields):
        return answer(8192, model=document("normal", vol), deals=[deal], collateral=collateral, **fields)

    found = at_vol(0.01, greeks=["vega"])
    vega = found.greeks.vega
    difference = (at_vol(0.012).cva.value - at_vol(0.008).cva.value) / 40
    one_differences_error = 8**0.5 * vega.proportional.std_error
    assert abs(vega.proportional.value - difference) < 0.1 * abs(difference) + 3 * one_differences_error
    assert sum(entry.value for entry in vega.forwards) == pytest.approx(vega.proportional.value, rel=1e-6)
    assert "approximate_vega_buckets" in [warning.type for warning in found.warnings]


def test_far_out_of_the_money_the_vega_is_the_slope_and_not_a_wide_chord():
    """Until its one exercise date the option's discounted EPE is its price, which Bachelier's formula gives."""
    terms = {"side": "payer", "start": 1, "end": 1.5, "strike": 0.061, "fixed_frequency": "6M", "notional": 1e9}
    request = {"deals": [BERMUDAN | terms], "dates": [0.5], "counterparty": {"hazard_rate": 0.03, "recovery": 0.4}}
    request |= {"model": document("normal", 0.01, factors=1), "simulation": {"paths": 1 << 19, "training_paths": 4096}}
    vega = engine.exposure(ExposureRequest.model_validate(request | {"greeks": ["vega"]})).greeks.vega.proportional
    price_vega = 1e9 * 0.5 * DISCOUNTS[3] * norm.pdf((0.061 - FORWARDS[2]) / 0.01) * 1e-4
    expected = 0.6 * -math.expm1(-0.03 * 0.5) * price_vega
    assert vega.std_error < 0.02 * expected
    assert abs(vega.value - expected) < 0.01 * expected + 3 * vega.std_error


@pytest.mark.parametrize(("deal", "is_warned"), [(BERMUDAN, True), (SWAP, False), (SWAPTION, False)])
def test_a_delta_that_holds_what_was_learnt_says_so(deal, is_warned):
    warnings = answer(256, model=document(), deals=[deal], greeks=["delta"]).warnings
    assert ("approximate_delta" in [warning.type for warning in warnings]) == is_warned
