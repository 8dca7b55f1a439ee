"""What each exercise of a right brings about: fees, repayments, and the parts of periods that it splits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.index import RateIndex
from engine.market.legs import Periods, fixed_at
from engine.market.times import SAME_TIME, check_length
from engine.products.cash_flows import LinearLeg
from engine.products.legs.build import build_leg
from engine.products.legs.deal import LegsDeal
from engine.products.legs.exercise_dates import RightDates
from engine.products.legs.leg import KnownLeg, Leg
from engine.products.legs.rights import ExerciseDate, Right
from engine.products.legs.schedule import Source, Strip
from engine.products.product import ExerciseTerms, Owner
from engine.watch import watched
from schemas import legs as forms
from schemas.base import InputError


class RightTerms(NamedTuple):
    """A right as it was written, with its dates and its owner.

    is_always_trained: whether it takes a regression even with one date, and so reports a probability of exercise.
    """

    written: forms.Right
    source: Source
    dates: RightDates
    owner: Owner
    is_always_trained: bool = False


def resolve_right(deal: LegsDeal, strips: Sequence[Strip], terms: RightTerms, market_index: RateIndex) -> Right:
    """The right's dates that are left, with what each exercise brings about."""
    written, source, dates, owner, _ = terms
    fees = exercise_fees(strips, terms)
    exercise_dates = []
    for k in watched(np.flatnonzero(dates.times >= 0).tolist()):
        effective = float(dates.effective_times[k])
        firsts = _first_periods(strips, effective, dates.splits_periods)
        running = [first for first in firsts if first.is_running]
        payments: list[Leg] = [fee] if (fee := fees[k]) else []
        payments += [leg for first in firsts if (leg := _notional_on_exercise(first, effective, terms))]
        accrued = []
        if written.to == "cancel":
            accrued = [accrued_leg(first.strip, first.row, effective, market_index) for first in running]
        else:
            payments += [_rest_of_period(first.strip, first.row, effective, market_index, source) for first in running]
        exercise_dates.append(ExerciseDate(float(dates.times[k]), effective, owner, payments, accrued))
    exercise_terms = ExerciseTerms(dates.times, owner if written.upper_bound else None)
    return Right(exercise_terms, exercise_dates, hedge_of(deal, strips), dates.splits_periods)


def accrued_leg(strip: Strip, row: int, time: float, market_index: RateIndex) -> Leg:
    """The interest that one period has accrued by that time, which is paid then."""
    [payment] = strip.business_days(np.array([time]))
    return _leg_of_piece(strip.accrued_until(row, time, payment), strip, market_index)


def _rest_of_period(strip: Strip, row: int, time: float, market_index: RateIndex, source: Source) -> Leg:
    """The part of a running period that an American exercise at that time enters."""
    for field in ("rate", "strike"):
        if isinstance(written := getattr(strip.terms, field, None), str):
            msg = f"This leg has no whole period after the first exercise, from which to set {written}. Give a number."
            raise InputError(strip.source.at(field), msg)
    piece = strip.rest_from(row, time)
    if isinstance(strip.terms, forms.IndexLeg):
        piece = piece.with_terms(first_rate=None, first_regular_rate=None)
    leg = _leg_of_piece(piece, strip, market_index)
    if leg.linear is None:
        msg = "Only fixed and plain floating legs can be entered part way through a period. List `exercise` dates."
        raise InputError(source.at("american"), msg)
    return leg


def _leg_of_piece(piece: Strip, whole: Strip, market_index: RateIndex) -> Leg:
    """The leg of part of a period. A known amount has no accrual to shorten, so is shared out."""
    leg = build_leg(piece, market_index)
    is_known_amount = isinstance(whole.terms, forms.FixedLeg) and whole.terms.amount is not None
    return leg.scaled(piece.live.accruals / whole.periods.accruals[piece.rows]) if is_known_amount else leg


class _FirstPeriod(NamedTuple):
    """The first period of a strip that an exercise enters or cancels, and the time from which it does.

    is_running: whether that time is part way through the period.
    """

    strip: Strip
    row: int
    time: float
    is_running: bool


def _first_periods(strips: Sequence[Strip], effective: float, splits_periods: bool) -> list[_FirstPeriod]:
    firsts = []
    for strip in strips:
        row = strip.row_running_at(effective) if splits_periods else None
        if row is not None:
            firsts.append(_FirstPeriod(strip, row, effective, True))
        elif (row := strip.first_row_from(effective)) < len(strip.periods):
            firsts.append(_FirstPeriod(strip, row, strip.periods.starts[row], False))
    return firsts


def exercise_fees(strips: Sequence[Strip], terms: RightTerms) -> list[KnownLeg | None]:
    """What the owner pays for each exercise, or None where that is nothing."""
    written, source, dates, owner, _ = terms
    count = len(dates.times)
    if written.fee == 0 and written.fee_rate == 0:
        return [None] * count

    def one_for_each(field: str) -> Array:
        value = getattr(written, field)
        if isinstance(value, list):
            check_length(value, count, "one for each exercise date", source.at(field))
        return np.asarray(value) * np.ones(count)

    fees: list[KnownLeg | None] = []
    rows = zip(dates.times, dates.effective_times, one_for_each("fee"), one_for_each("fee_rate"), strict=True)
    for time, effective, amount, rate in rows:
        firsts = _first_periods(strips, effective, dates.splits_periods)
        notional_left = max((abs(first.strip.notionals[first.row]) for first in firsts), default=0.0)
        start = min((first.time for first in firsts), default=effective)
        due = strips[0].business_days(np.array([time if written.fee_at == "exercise" else max(start, time)]))
        fees.append(KnownLeg.of_amounts("fee", due, np.array([-owner * (amount + rate * notional_left)])))
    return fees


def _notional_on_exercise(first: _FirstPeriod, effective: float, terms: RightTerms) -> Leg | None:
    """Cancelling a leg that repays its notional repays it early, and entering one that lends it lends it late."""
    strip = first.strip
    exchange = strip.terms.notional_exchange
    cancels = terms.written.to == "cancel"
    if exchange == "none" or (exchange == "final" and not cancels):
        return None
    # An exercise by the start takes the first loan with it. One that splits periods cancels only what comes after it.
    last_to_take_the_loan = strip.periods.starts[0] + (
        -SAME_TIME if cancels and terms.dates.splits_periods else SAME_TIME
    )
    if exchange == "initial_and_final" and effective < last_to_take_the_loan:
        return None
    amount = strip.notionals[first.row : first.row + 1] * (1 if cancels else -1)
    return KnownLeg.of_amounts("principal", strip.business_days(np.array([first.time])), amount)


def hedge_of(deal: LegsDeal, strips: Sequence[Strip]) -> list[LinearLeg]:
    """Linear legs that move with a deal's.

    They are its own if it has no others. Otherwise they are a swap near the money, on its longest other leg's periods.
    """
    others = [leg for leg in deal.legs if leg.linear is None]
    if not others:
        return [leg.linear for leg in deal.legs if leg.linear]
    leg = max(others, key=lambda leg: leg.periods.ends[-1])
    index = replace(strips[0].index, fixings={})
    starts = np.maximum(leg.periods.starts, 0.0)
    ends = np.maximum(leg.periods.ends, starts + 1 / 365)
    periods = Periods(leg.periods.starts, ends, ends - starts, leg.periods.payments)
    coupons = fixed_at(index, replace(periods, starts=starts), starts, deal.loc)
    strike = float(coupons.rates(strips[0].todays_curves).mean())
    return [LinearLeg(periods, np.abs(leg.notionals), np.full(len(periods), -strike), coupons)]
