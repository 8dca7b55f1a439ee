"""Makes a deal of strips with no right over them, once any rates that are at par have been set."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import root_scalar

from engine.market.index import RateIndex
from engine.products.legs.build import at_the_money, build_legs, rate_leg
from engine.products.legs.deal import LegsDeal
from engine.products.legs.notices import leg_warnings
from engine.products.legs.schedule import Strip
from engine.products.product import MaturedDeal, ResultFields
from schemas import legs as forms
from schemas.base import InputError
from schemas.terms import offset_from_par


class RatesSet(NamedTuple):
    """Strips whose rates and strikes are all numbers, and the result's field for the one that was set, if any."""

    strips: list[Strip]
    result_fields: ResultFields


def set_rates_from_par(strips: Sequence[Strip], market_index: RateIndex) -> RatesSet:
    """Sets each rate or strike such as "par" or "atm+25bp" from today's curves, over the periods that are priced."""
    numbers = []
    with_numbers = list(strips)
    for k, strip in enumerate(strips):
        terms = strip.terms
        if isinstance(terms, forms.OptionLeg) and isinstance(terms.strike, str) and len(strip.live):
            forwards = rate_leg(strip.with_terms(strike=0.0), market_index).underlying_forwards(strip.todays_curves)
            numbers.append(at_the_money(strip, forwards, terms.strike))
            with_numbers[k] = strip.with_terms(strike=numbers[-1])
        elif isinstance(terms, forms.FixedLeg) and isinstance(terms.rate, str) and len(strip.live):
            others = [*strips[:k], *strips[k + 1 :]]
            numbers.append(_par_rate(strip, others, market_index) + offset_from_par(terms.rate))
            with_numbers[k] = strip.with_terms(rate=numbers[-1])
    return RatesSet(with_numbers, {"strike": numbers[0]} if len(numbers) == 1 else {})


def _par_rate(fixed: Strip, others: Sequence[Strip], market_index: RateIndex) -> float:
    """The fixed leg's rate at which all the legs are worth nothing at today's forwards."""
    loc = fixed.source.at("rate")
    for strip in others:
        terms = strip.terms
        if isinstance(terms, forms.FormulaLeg | forms.OptionLeg) or isinstance(getattr(terms, "rate", None), str):
            raise InputError(loc, "Par is for one fixed leg, against fixed and floating ones. Give a number.")
    if not fixed.live_notionals.any():
        raise InputError(loc, "With no notional left, every rate is par. Give a number.")
    curves = fixed.todays_curves

    def value(strips: Sequence[Strip]) -> float:
        return sum(leg.value_at_forwards(curves) for leg in build_legs(strips, market_index))

    others_value = value(others)

    def imbalance(rate: float) -> float:
        return value([fixed.with_terms(rate=rate)]) + others_value

    # Under compounding the value is not linear in the rate, so it takes the secant method more than one step.
    rate = math.nan
    if imbalance(0.0) != imbalance(0.01):
        with np.errstate(all="ignore"):
            root = root_scalar(imbalance, x0=0.0, x1=0.01, xtol=1e-13, method="secant")
        rate = root.root if root.converged else math.nan
    if not -0.5 <= rate <= 1:
        raise InputError(loc, "No rate from -50% to 100% makes these legs fair. Check their sides, or give a number.")
    return float(rate)


def plain_deal(strips: Sequence[Strip], market_index: RateIndex, **reporting: Any) -> LegsDeal | MaturedDeal:
    """The strips' legs with no right over them. `reporting` has further fields of `LegsDeal`."""
    if not any(len(strip.live) for strip in strips):
        return matured(strips)
    strips, result_fields = set_rates_from_par(strips, market_index)
    legs = build_legs(strips, market_index)
    return LegsDeal(
        legs,
        _longest(strips).dates.end_loc,
        fixed_fields=result_fields,
        term_warnings=leg_warnings(strips),
        **reporting,
    )


def matured(strips: Sequence[Strip]) -> MaturedDeal:
    """A deal whose strips have all been paid."""
    longest = _longest(strips)
    last_payment = longest.index.clock.shown(longest.periods.payments[-1])
    return MaturedDeal(longest.dates.end_loc, f"The last payment was on {last_payment}")


def _longest(strips: Sequence[Strip]) -> Strip:
    return max(strips, key=lambda strip: strip.periods.payments[-1])
