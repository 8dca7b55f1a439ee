"""FX vols around the rates' own, options and quantos by formula, and the calibration of several currencies."""

import math

import pytest
from scipy.special import ndtr

import engine
from schemas.base import InputError
from schemas.calibration import CalibrateRequest
from tests.support.currencies import (
    FX,
    FX_VOLS,
    RATES,
    TODAY,
    answer,
    constant,
    dated_market,
    dated_model,
    refusal,
    results,
    swaptions,
    two_currencies,
)

CALL = {"type": "fx_option", "pair": "EURUSD", "option": "call", "strike": "atm", "expiry": "3Y"}


def calibrated(market, **settings):
    return engine.calibrate(CalibrateRequest.model_validate({"market": market, "settings": settings}))


@pytest.mark.parametrize("codes", [("USD", "EUR", "JPY"), ("JPY", "EUR", "USD")])
def test_the_formula_gives_back_each_quote(codes):
    for fx in FX.values():
        options = results(
            [CALL | {"pair": fx["pair"], "expiry": expiry} for expiry in fx["vols"]], model=dated_model(codes)
        )
        assert [option.implied_vol.lognormal for option in options] == pytest.approx(
            list(fx["vols"].values()), rel=1e-9
        )


def test_with_still_rates_an_option_is_garman_and_kohlhagens():
    model = two_currencies(constant(0.0), constant(0.0))
    deviation = math.sqrt((0.08**2 + 3 * 0.085**2) / 2)  # half way between the first two quotes' variances
    forward = 1.1 * math.exp(0.04)
    d = math.log(forward / 1.2) / deviation + deviation / 2
    call, put = results([CALL | {"expiry": 2, "strike": 1.2, "option": kind} for kind in ("call", "put")], model=model)
    assert call.price == pytest.approx(math.exp(-0.08) * (forward * ndtr(d) - 1.2 * ndtr(d - deviation)), rel=1e-10)
    assert call.price - put.price == pytest.approx(math.exp(-0.08) * (forward - 1.2), rel=1e-10)


def test_a_quanto_rate_drifts_by_its_covariance():
    """With still dollar rates and a still euro bond before the fixing, only the exchange rate's own vol is left."""
    euro = {"volatility": {"type": "constant", "values": [0.0] * 8 + [0.008] + [0.0] * 7}}
    model = two_currencies(constant(0.0), euro, {"vols": {"3Y": 0.1}}, correlations=[["EUR", "EURUSD", 0.5]])
    leg = {"type": "floating", "side": "receive", "start": 4, "end": 4.5, "currency": "EUR", "pay_currency": "USD"}
    [quanto] = results([{"type": "legs", "legs": [leg]}], model=model)
    loading = 0.5 * 0.008
    growth = math.exp(0.01 - 4 * loading * (0.5 * 0.1 - loading))
    assert quanto.price == pytest.approx((growth - 1) * math.exp(-0.18), rel=1e-10)


def test_prices_do_not_depend_on_the_base_where_there_is_no_basis():
    cap = {"type": "cap", "start": 1, "end": 6, "strike": 0.03}
    deals = [
        CALL | {"expiry": 4.5, "strike": 1.3},
        cap | {"currency": "EUR", "pay_currency": "USD"},
        cap | {"currency": "USD", "pay_currency": "EUR"},
    ]
    in_dollars, in_euros = (results(deals, model=two_currencies(base=base)) for base in ("USD", "EUR"))
    assert [each.price for each in in_dollars] == pytest.approx([1.1 * each.price for each in in_euros], rel=1e-11)


def test_a_correlation_may_name_its_pair_either_way_round():
    quanto = {"type": "cap", "start": 1, "end": 6, "strike": 0.03, "currency": "EUR", "pay_currency": "USD"}
    variants = [
        (None, ["EUR", "EURUSD", 0.4]),
        (None, ["USDEUR", "EUR", -0.4]),
        ({"pair": "USDEUR", "spot": 1 / 1.1}, ["EUR", "EURUSD", 0.4]),
    ]
    first, *others = (
        results([quanto], model=two_currencies(fx=fx, correlations=[row]))[0].price for fx, row in variants
    )
    assert others == pytest.approx([first] * 2, rel=1e-12)


@pytest.mark.parametrize(
    ("model", "loc", "words"),
    [
        (two_currencies(fx={"vols": FX_VOLS | {"6Y": 0.05}}), ("vols", "6Y"), "at least"),
        (two_currencies(fx={"vols": {"20Y": 0.2}}), ("vols", "20Y"), "horizon"),
        (two_currencies(fx={"vols": None}), ("fx", "vols"), "EURUSD"),
        (two_currencies(correlations=None), ("currency_correlations",), "empty list"),
        (two_currencies(correlations=[["USD", "GBP", 0.1]]), ("currency_correlations", 0, 1), "EURUSD"),
        (
            two_currencies(correlations=[["USD", "EUR", 0.1], ["EUR", "USD", 0.1]]),
            ("currency_correlations", 1),
            "Keep one",
        ),
        (
            two_currencies(correlations=[["USD", "EUR", 0.9], ["USD", "EURUSD", 0.8]]),
            ("currency_correlations", 0),
            "USD with EURUSD",
        ),
    ],
)
def test_an_impossible_vol_or_correlation_is_named(model, loc, words):
    error = refusal([{"type": "cap", "end": 2, "strike": 0.02, "currency": "EUR", "pay_currency": "USD"}], model=model)
    assert error.loc[-len(loc) :] == loc and words in error.msg


def test_each_currency_is_fitted_as_it_would_be_alone():
    market = dated_market(("USD", "EUR"), each=swaptions)
    joined = calibrated(market, factors=2, by_currency={"EUR": {"factors": 1}})
    alone = calibrated({"valuation_date": TODAY} | RATES["EUR"] | swaptions("EUR"), factors=1)
    assert joined.model.factors == 2 and joined.model.each_alone()[1].content_id() == alone.model_id
    assert joined.fit.other_currencies["EUR"].swaptions == alone.fit.swaptions
    stored = type(joined.model).model_validate_json(joined.model.canonical_json())
    assert stored.content_id() == joined.model_id
    priced = answer(
        [CALL], market=market, settings={"factors": 2, "by_currency": {"EUR": {"factors": 1}}}, method="approximation"
    )
    assert priced.run.model_id == joined.model_id
    assert priced.results[0].implied_vol.lognormal == pytest.approx(FX_VOLS["3Y"], rel=1e-9)


def test_a_calibrations_error_names_its_currency():
    market = dated_market(("USD", "EUR"), each=swaptions)
    market["other_currencies"][0]["swaptions"][0]["expiries"][0] = "0D"
    with pytest.raises(InputError) as caught:
        calibrated(market)
    assert caught.value.loc[:4] == ("market", "other_currencies", 0, "swaptions")


def test_an_option_that_depends_on_correlations_does_not_take_them_as_0():
    market = dated_market() | {"currency_correlations": None}
    model = two_currencies(correlations=None, fx={"vols": {"1Y": 0.08}})
    assert refusal([CALL | {"pair": "EURJPY", "expiry": "1Y"}], market=market).loc[-1] == "currency_correlations"
    assert refusal([CALL | {"expiry": 5}], model=model).loc[-1] == "currency_correlations"
    [quoted] = results([CALL | {"expiry": "1Y"}], model=model)
    [with_still_rates] = results([CALL | {"pair": "USDEUR", "expiry": "2Y"}], market=market)
    assert quoted.implied_vol.lognormal == pytest.approx(0.08) and 0.08 < with_still_rates.implied_vol.lognormal < 0.085
