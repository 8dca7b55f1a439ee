"""Turns a leg's terms and its strip into the payments that it has yet to make."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.arrays import Array
from engine.market.index import RateIndex
from engine.market.legs import Periods
from engine.products.cash_flows import LONGEST_LAG, settlement_times
from engine.products.coupons.parser import parse_formula
from engine.products.coupons.schedule import resolve_schedule
from engine.products.legs.compounding import compounded_leg
from engine.products.legs.formula import FormulaLeg
from engine.products.legs.leg import DiscountedLeg, KnownLeg, Leg, Options, RateLeg
from engine.products.legs.observations import index_rates, observed_rates
from engine.products.legs.refusals import check_known_when_paid, refuse_fields
from engine.products.legs.schedule import Strip
from engine.products.legs.stubs import stubs_of
from engine.watch import watched
from schemas import legs as forms
from schemas.base import InputError
from schemas.terms import offset_from_par


def build_legs(strips: Sequence[Strip], market_index: RateIndex) -> list[Leg]:
    """The legs of those strips that have something left to pay: the coupons of each, and any notional it exchanges."""
    priced = [strip for strip in strips if len(strip.live)]
    legs = [build_leg(strip, market_index) for strip in watched(priced)]
    return legs + [leg for strip in priced if (leg := principal_leg(strip)) is not None]


def build_leg(strip: Strip, market_index: RateIndex) -> Leg:
    """The coupons of a strip's priced periods. A rate such as "par" must have been set first."""
    method = strip.terms.compounding
    groups = strip.dates.groups
    if method == "none" or groups is None:
        return _simple_leg(strip, market_index)
    # Each part is found as if it were paid at its own end, from where the compounding carries it.
    at_own_ends = replace(strip, periods=replace(strip.periods, payments=strip.periods.ends))
    parts = _simple_leg(at_own_ends, market_index)
    return compounded_leg(parts, method, groups[strip.rows], strip.live.payments, _paid_spreads(strip))


def _paid_spreads(strip: Strip) -> Array:
    """The spread [priced period] that each payment includes, which two methods of compounding treat apart.

    Only a floating leg pays one. A cap's merely moves its strike, and a stub's `fixed_rate` has none.
    """
    if not isinstance(strip.terms, forms.FloatingLeg):
        return np.zeros(len(strip.live))
    spreads = strip.stepped(strip.terms.spread, "spread")
    spreads[[stub.row for stub in stubs_of(strip) if stub.fixed_rate is not None]] = 0.0
    return spreads[strip.rows]


def _simple_leg(strip: Strip, market_index: RateIndex) -> Leg:
    terms = strip.terms
    if isinstance(terms, forms.FixedLeg):
        return _fixed_leg(strip, terms)
    if isinstance(terms, forms.FormulaLeg):
        return _formula_leg(strip, terms)
    if isinstance(terms, forms.FloatingLeg) and terms.discounted:
        unused = ("in_arrears", "cms", "reset_frequency", "rate_tenor", "payment_frequency")
        refuse_fields(strip, unused, "A discounted payment is on the index over its own period")
        if np.abs(strip.live.payments - strip.live.starts).max() > LONGEST_LAG:
            raise InputError(strip.source.at("discounted"), "This is for payments at their periods' starts. Remove it.")
        at_ends = replace(strip, periods=replace(strip.periods, payments=strip.periods.ends))
        in_full = rate_leg(at_ends.with_terms(pay_at="end", payment_dates=None, payment_lag=0), market_index)
        coupons = in_full.observed.plain_coupons
        check_known_when_paid(strip, strip.live.ends if coupons is None else coupons.last_fixing)
        return DiscountedLeg("floating", strip.live, strip.live_notionals, strip.source.number, in_full)
    return rate_leg(strip, market_index)


def _fixed_leg(strip: Strip, terms: forms.FixedLeg) -> Leg:
    live = strip.live
    number = strip.source.number
    if terms.amount is not None:
        amounts = strip.stepped(terms.amount, "amount")[strip.rows] * (1 if terms.side == "receive" else -1)
        ones = np.ones(len(live))
        return KnownLeg("fixed", replace(live, accruals=ones), amounts, number, ones)
    assert terms.rate is not None and not isinstance(terms.rate, str)
    rates = strip.stepped(terms.rate, "rate")
    stubs = stubs_of(strip)
    for stub in stubs:
        if stub.fixed_rate is None:
            msg = "A fixed leg reads no index. Give a `fixed_rate`, or make this a leg of its own."
            raise InputError((*stub.loc, "indices"), msg)
        rates[stub.row] = stub.fixed_rate
    return KnownLeg("fixed", live, strip.live_notionals, number, rates[strip.rows], is_simple_interest=not stubs)


def rate_leg(strip: Strip, market_index: RateIndex) -> RateLeg:
    """A floating, cap or floor leg, with no compounding or discounting."""
    terms = strip.terms
    assert isinstance(terms, forms.FloatingLeg | forms.OptionLeg)
    rows = strip.rows
    gearings = strip.stepped(terms.gearing, "gearing")
    spreads = strip.stepped(terms.spread, "spread")
    follows_index = np.ones(len(gearings))
    for stub in stubs_of(strip):
        if stub.fixed_rate is not None:
            if isinstance(terms, forms.OptionLeg):
                msg = "A cap or floor pays no fixed rate. Use `first_rate` for an agreed fixing."
                raise InputError((*stub.loc, "fixed_rate"), msg)
            gearings[stub.row] = follows_index[stub.row] = 0.0
            spreads[stub.row] = stub.fixed_rate
    leg = RateLeg(
        name="floating" if isinstance(terms, forms.FloatingLeg) else "coupon",
        periods=strip.live,
        notionals=strip.live_notionals,
        number=strip.source.number,
        observed=observed_rates(strip, market_index),
        gearings=gearings[rows],
        spreads=spreads[rows],
    )
    if isinstance(terms, forms.OptionLeg):
        assert not isinstance(terms.strike, str)
        strikes = strip.stepped(terms.strike, "strike")
        options = Options(follows_index[rows], strikes[rows], 1 if terms.type == "cap" else -1, terms.digital)
        return replace(leg, options=(options,), pays_rate=False)
    if terms.cap is None and terms.floor is None and terms.index_floor is None:
        return leg
    return replace(leg, options=_limits(strip, terms, leg, follows_index[rows]))


def _limits(strip: Strip, terms: forms.FloatingLeg, leg: RateLeg, weights: Array) -> tuple[Options, ...]:
    """A capped rate is the rate less a call, and a floored one the rate plus a put.

    A floor on the index is one on the whole rate, or a cap where the gearing is negative.
    """
    unlimited = np.full(len(weights), np.inf)
    caps = unlimited if terms.cap is None else strip.stepped(terms.cap, "cap")[strip.rows]
    floors = -unlimited if terms.floor is None else strip.stepped(terms.floor, "floor")[strip.rows]
    if (caps < floors).any():
        raise InputError(strip.source.at("cap"), "The cap is below the floor in some period. Swap them.")
    if terms.index_floor is not None:
        index_floors = strip.stepped(terms.index_floor, "index_floor")[strip.rows]
        limits = np.clip(leg.gearings * index_floors + leg.spreads, floors, caps)
        caps, floors = np.where(leg.gearings < 0, limits, caps), np.where(leg.gearings < 0, floors, limits)
    return tuple(
        Options(-sign * weights * is_limited, np.where(is_limited, strikes, 0.0), sign)
        for strikes, sign in ((caps, 1), (floors, -1))
        if (is_limited := np.isfinite(strikes)).any()
    )


def at_the_money(strip: Strip, forwards: Array, strike: str) -> float:
    """The number that a strike such as "atm+25bp" stands for, given the forwards [period] of the priced periods.

    At the money is their mean, weighted by their annuities: the strike at which a cap and a floor are worth the same.
    """
    notionals = np.abs(strip.live_notionals) if strip.live_notionals.any() else 1.0
    weights = notionals * strip.live.annuities(strip.todays_curves)
    return float(np.average(forwards, weights=weights)) + offset_from_par(strike)


def _formula_leg(strip: Strip, terms: forms.FormulaLeg) -> FormulaLeg:
    loc = strip.source.at("coupon")
    schedule = resolve_schedule(terms, strip, parse_formula(terms.coupon, loc), loc)
    live = strip.live
    check_known_when_paid(strip, schedule.last_fixings[-len(live) :])
    times = settlement_times(live)
    live_rates = None
    if schedule.observations.rates is not None:
        live_rates = index_rates(strip, strip.rows, int(terms.in_arrears))
        is_paid_at_end = (np.abs(live.payments - live.ends) <= LONGEST_LAG) & (not terms.in_arrears)
        times = np.where(is_paid_at_end, live_rates.settlement_times, times)
    return FormulaLeg("coupon", live, strip.live_notionals, strip.source.number, strip, schedule, live_rates, times)


def principal_leg(strip: Strip) -> Leg | None:
    """The notional that the priced periods exchange: each step as its period ends, and any loan at the start."""
    exchange = strip.terms.notional_exchange
    if exchange == "none":
        return None
    periods = strip.periods
    repayments = strip.notionals - np.append(strip.notionals[1:], 0.0)
    rows = np.arange(len(periods))[strip.rows]
    rows = rows[repayments[rows] != 0]
    payments = periods.payments[rows]
    if strip.terms.repay_at == "end":
        payments = np.minimum(payments, strip.business_days(periods.ends[rows]))
        is_due = payments > strip.index.clock.settled
        rows, payments = rows[is_due], payments[is_due]
    starts, amounts = strip.exercise_cutoffs[rows], repayments[rows]
    [first_day] = strip.business_days(periods.starts[:1])
    is_to_come = first_day > strip.index.clock.settled or not strip.index.clock.is_dated
    if exchange == "initial_and_final" and strip.rows.start == 0 and is_to_come:
        starts = np.append(periods.starts[0], starts)
        payments = np.append(first_day, payments)
        amounts = np.append(-strip.notionals[0], amounts)
    if not len(amounts):
        return None
    ends = np.append(starts[: len(starts) - len(rows)], periods.ends[rows])
    ones = np.ones(len(amounts))
    return KnownLeg("principal", Periods(starts, ends, ones, payments), amounts, strip.source.number, ones)
