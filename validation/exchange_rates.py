"""Deals in two currencies, against closed forms and lattices."""

import math
from typing import Any

import numpy as np
from scipy.stats import norm

from validation.common import Findings
from validation.comparison import ROUNDING, exposed, market_model, of_amount, of_price, priced, schedule, tabulate
from validation.references.closed_forms import TwoCurrencies
from validation.references.lattice import Lattice, Values, mean_after_a_step

_MOVING = TwoCurrencies(
    spot=1.1,
    period=0.5,
    home_rate=0.04,
    foreign_rate=0.02,
    fx_vol=0.09,
    home_vol=0.01,
    foreign_vol=0.008,
    home_with_foreign=0.5,
    home_with_fx=-0.2,
    foreign_with_fx=0.3,
)
_STILL = _MOVING._replace(home_vol=0.0, foreign_vol=0.0)
_QUOTED_EXPIRY = 5
_CALL = {"type": "fx_option", "pair": "EURUSD", "option": "call", "strike": 1.25}
_GEARING, _COUPON_STRIKE, _YEARS = 0.2, 1.05, 8  # of the power reverse dual


def currencies(paths: int) -> Findings:
    """Compares FX options, a quanto, a foreign Bermudan, power reverse duals and an FX forward's exposure."""
    moving, still = _model(_MOVING), _model(_STILL)
    result = priced(still, _CALL | {"expiry": 2}, paths)
    rows = [of_price("two-year call, still rates", "Garman-Kohlhagen", _STILL.call(1.25, 2, 2), result, ROUNDING)]

    quanto = {"type": "cap", "start": 1, "end": 10, "strike": 0.02, "currency": "EUR", "pay_currency": "USD"}
    caplets = sum(_MOVING.quanto_caplet(0.02, fixing) for fixing in schedule(1, 9.5, 0.5))
    for label, deal, expected in (
        ("ten-year call", _CALL | {"expiry": 10}, _MOVING.call(1.25, 10, 10)),
        ("quanto cap", quanto, caplets),
    ):
        for how, method in (("by formula", "approximation"), ("simulated", "monte_carlo")):
            result = priced(moving, deal, paths, method)
            rows.append(of_price(f"{label}, {how}", "closed form", expected, result, ROUNDING))

    bermudan = {"type": "bermudan_swaption", "side": "payer", "start": 1, "end": 10, "strike": 0.02}
    result = priced(moving, bermudan | {"fixed_frequency": "1Y", "currency": "EUR", "upper_bound": True}, paths)
    expected = _MOVING.spot * _foreign(_MOVING).bermudan(schedule(1, 10), 0.02)
    rows.append(of_price("euro Bermudan, in dollars", "lattice", expected, result))

    coupons = _GEARING * sum(_MOVING.call(_COUPON_STRIKE, year, year) for year in range(1, _YEARS + 1))
    expected = -math.expm1(-_MOVING.home_rate * _YEARS) - coupons
    result = priced(moving, _power_reverse_dual(), paths)
    rows.append(of_price("power reverse dual", "closed form", expected, result, ROUNDING))
    right = {"to": "cancel", "exercise": schedule(1, _YEARS - 1), "upper_bound": True}
    result = priced(still, _power_reverse_dual() | {"right": right}, paths)
    rows.append(of_price("the same, cancellable, still rates", "lattice", _cancellable_on_a_lattice(), result))

    forward = {"type": "fx_forward", "pair": "EURUSD", "side": "buy", "strike": 1.25, "at": 10}
    epe = exposed(moving, forward, paths, dates=[4]).profile[0].discounted_epe
    rows.append(of_amount("ten-year forward's EPE at 4 years", "closed form", _MOVING.call(1.25, 4, 10), epe, ROUNDING))
    return tabulate(rows)


def _foreign(market: TwoCurrencies) -> Lattice:
    return Lattice(market.foreign_rate, market.foreign_vol, market.period)


def _model(market: TwoCurrencies) -> dict[str, Any]:
    """Dollars and euros. The engine is given one option's Black vol, and must find the exchange rate's own from it."""
    dollar = market_model(Lattice(market.home_rate, market.home_vol, market.period))
    euro = market_model(_foreign(market))
    dollar["index"]["currency"], euro["index"]["currency"] = "USD", "EUR"
    quote = math.sqrt(market.variance(_QUOTED_EXPIRY, _QUOTED_EXPIRY) / _QUOTED_EXPIRY)
    euro["fx"] = {"pair": "EURUSD", "spot": market.spot, "vols": {f"{_QUOTED_EXPIRY}Y": quote}}
    correlations = [
        ["USD", "EUR", market.home_with_foreign],
        ["USD", "EURUSD", market.home_with_fx],
        ["EUR", "EURUSD", market.foreign_with_fx],
    ]
    return dollar | {"other_currencies": [euro], "currency_correlations": correlations}


def _power_reverse_dual() -> dict[str, Any]:
    """A swap that receives the dollar's floating rate, and pays a call on the euro at the end of each year."""
    span = {"start": 0, "end": _YEARS}
    coupon = f"{_GEARING} * max(fx('EURUSD') - {_COUPON_STRIKE}, 0)"
    paid = {"type": "formula", "side": "pay", "coupon": coupon, "frequency": "1Y", "in_arrears": True}
    return {"type": "legs", "legs": [paid | span, {"type": "floating", "side": "receive"} | span]}


def _cancellable_on_a_lattice() -> float:
    """The power reverse dual with still rates, by yearly steps back through the exchange rate's logarithm."""
    logs = np.linspace(-2.5, 2.5, 20_001)
    density = norm.pdf(logs, _STILL.home_rate - _STILL.foreign_rate - _STILL.fx_vol**2 / 2, _STILL.fx_vol)
    payment = math.expm1(_STILL.home_rate) - _GEARING * np.maximum(_STILL.spot * np.exp(logs) - _COUPON_STRIKE, 0)
    values: Values = np.zeros_like(logs)
    for _ in range(_YEARS):
        values = math.exp(-_STILL.home_rate) * mean_after_a_step(payment + np.maximum(values, 0), density)
    return float(values[len(logs) // 2])
