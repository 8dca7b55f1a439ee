"""Premiums and SABR parameters as quotes, and the advice on vols in the wrong units."""

import re

import numpy as np
import pytest
import QuantLib as ql
from pydantic import ValidationError

from engine.calibration.quotes.listing import vol_quotes
from engine.market.snapshot import resolve_snapshot
from schemas.base import InputError
from schemas.market import Market
from tests.support.markets import calibrate
from tests.support.portfolios import DISCOUNTS, FORWARDS, document

BARE = {"index": {"tenor": "6M"}, "curve": document()["curve"]}
SWAPTION = {"expiry": 1, "tenor": 2}
ANNUITY = 0.5 * DISCOUNTS[3:7].sum()
RATE = (DISCOUNTS[2] - DISCOUNTS[6]) / ANNUITY
SABR = {"expiries": [1], "tenors": [2], "alpha": 0.04, "beta": 0.5, "rho": [[-0.3]], "nu": 0.6, "vol_type": "lognormal"}


def quotes_of(**lists):
    market = Market.model_validate(BARE | lists)
    return vol_quotes(market, resolve_snapshot(market, ("market",)))


def refusal_of(**lists):
    """The path and the message, whether the schema or the engine refuses."""
    with pytest.raises((InputError, ValidationError)) as refusal:
        quotes_of(**lists)
    if isinstance(refusal.value, InputError):
        return refusal.value.loc[1:], refusal.value.msg
    [error] = refusal.value.errors()
    return error["loc"], error["msg"]


@pytest.mark.parametrize(("side", "signs"), [("payer", [1]), ("receiver", [-1]), ("straddle", [1, -1])])
def test_a_swaptions_premium_gives_its_vol(side, signs):
    def premium(vol):
        return sum(ql.bachelierBlackFormula(sign, 0.03, RATE, vol, ANNUITY) for sign in signs)

    terms = {"strike": 0.03, "side": side, "premium": premium(0.009), "bid": premium(0.008), "ask": premium(0.01)}
    [quote] = quotes_of(swaptions=[SWAPTION | terms])
    assert (quote.vol_type, quote.vol, *quote.spread) == pytest.approx(("normal", 0.009, 0.008, 0.01))


def test_a_floors_premium_is_fitted_as_a_vol_of_the_type_asked_for():
    floorlets = [
        ql.blackFormula(-1, 0.04, FORWARDS[i], 0.2 * np.sqrt(i / 2), DISCOUNTS[i + 1] / 2) for i in range(1, 6)
    ]
    cap = {"maturity": 3, "strike": 0.04, "premium": sum(floorlets), "side": "floor", "vol_type": "lognormal"}
    [row] = calibrate(BARE | {"caps": [cap]}).fit.caps.quotes
    assert (row.market, row.model) == pytest.approx((0.2, 0.2))


@pytest.mark.parametrize("shift", [None, 0.02])
def test_lognormal_sabr_quotes_are_quantlibs(shift):
    units = {"vol_type": "shifted_lognormal", "shift": shift} if shift else {}
    quotes = quotes_of(swaptions=[SABR | units])
    assert len(quotes) == 7
    expected = [ql.shiftedSabrVolatility(RATE + q.offset, RATE, 1, 0.04, 0.5, 0.6, -0.3, shift or 0) for q in quotes]
    assert [quote.vol for quote in quotes] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("beta", "alpha"), [(0, 0.009), (0.5, 0.04), (1, 0.17)])
def test_normal_sabr_quotes_are_quantlibs(beta, alpha):
    quotes = quotes_of(swaptions=[SABR | {"vol_type": "normal", "shift": 0.02, "beta": beta, "alpha": alpha}])
    expected = [
        ql.shiftedSabrVolatility(RATE + q.offset, RATE, 1, alpha, beta, 0.6, -0.3, 0.02, ql.Normal) for q in quotes
    ]
    # At a beta of 0 the two use different forms of z, which agree to the expansion's order.
    assert [quote.vol for quote in quotes] == pytest.approx(expected, rel=1e-10 if beta else 3e-3)
    assert {quote.shift for quote in quotes} == {0}


@pytest.mark.parametrize(("vol_type", "vol"), [("normal", 0.009), ("lognormal", 0.3)])
def test_sabr_vols_at_the_money_set_alpha_and_a_null_is_a_hole(vol_type, vol):
    cube = SABR | {"tenors": [2, 3], "alpha": None, "atm_vols": [[vol, None]], "rho": 0.2, "offsets": [0, 0.01]}
    at_the_money, above = quotes_of(swaptions=[cube | {"vol_type": vol_type}])
    assert (at_the_money.vol, above.offset) == pytest.approx((vol, 0.01))


def test_a_sabr_cube_is_fitted():
    answer = calibrate(BARE | {"swaptions": [SABR | {"vol_type": "normal"}]}, dynamics={"type": "stochastic_vol"})
    assert answer.fit.swaptions.max_error < 1.5e-4


@pytest.mark.parametrize(
    ("item", "field"),
    [
        (SWAPTION | {"premium": 0.001, "side": "payer", "strike": 0.01}, ("premium",)),
        (SWAPTION | {"premium": 0.9, "side": "payer"}, ("premium",)),
        (SWAPTION | {"premium": 250, "side": "payer"}, ("premium",)),
        (SWAPTION | {"premium": 0.01}, ("side",)),
        (SWAPTION | {"premium": 0.01, "side": "payer", "vol": 0.2}, ("premium",)),
        (SWAPTION | {"vol": 0.2}, ("vol_type",)),
        (SWAPTION | {"vol": 0.2, "vol_type": "lognormal", "side": "payer"}, ("side",)),
        (SWAPTION | {"vol": 0.2, "vol_type": "lognormal", "tenor": 1e-6}, ("tenor",)),
        (SABR | {"rho": [[0.1, 0.2]]}, ("rho", 0)),
        (SABR | {"rho": [[1]]}, ("rho", 0, 0)),
        (SABR | {"atm_vols": [[0.2]]}, ("alpha",)),
        (SABR | {"offsets": [-0.05]}, ("alpha",)),
        (SABR | {"alpha": 4}, ("alpha",)),
    ],
)
def test_a_quote_that_makes_no_sense_is_refused_at_its_field(item, field):
    assert refusal_of(swaptions=[item])[0] == ("swaptions", 0, *field)


@pytest.mark.parametrize("vol_type", ["normal", "lognormal"])
@pytest.mark.parametrize("vol", [0.25, 0.739, 8, 25, 73.9, 480, 900, 2500])
def test_whatever_is_suggested_for_a_vol_is_accepted(vol_type, vol):
    if vol_type == "lognormal" and vol < 5:
        return
    _, msg = refusal_of(swaptions=[{"expiries": [1], "tenors": [2], "vols": [[vol]], "vol_type": vol_type}])
    suggestions = msg.partition("did you mean ")[2].split(", or ") if "did you mean" in msg else []
    assert bool(suggestions) == (vol < 1000)
    for suggestion in suggestions:
        number, named_type = re.match(r"[0-9.e-]*", suggestion)[0], re.search(r"vol_type (\w+)", suggestion)
        quote = {"vol": float(number or vol), "vol_type": named_type[1] if named_type else vol_type}
        assert quotes_of(swaptions=[SWAPTION | quote])
    assert ("0.00739" in msg) == (vol in (73.9, 0.739))


def test_lognormal_vols_of_a_normal_size_are_questioned():
    [warning] = calibrate(BARE | {"swaptions": [SWAPTION | {"vol": 0.00739, "vol_type": "lognormal"}]}).warnings
    assert (warning.type, warning.loc) == ("vol_type_doubtful", ["market", "swaptions", 0, "vol_type"])


def test_twenty_thousand_quotes_are_read_and_more_are_too_large():
    grid = {"starts": [1] * 100, "strikes": [0.04] * 200, "vols": [[0.01] * 200] * 100, "vol_type": "normal"}
    assert len(quotes_of(caplets=[grid])) == 20_000
    with pytest.raises(InputError) as refusal:
        quotes_of(caplets=[grid, {"start": 1, "vol": 0.01, "vol_type": "normal"}])
    assert refusal.value.type == "too_large"
