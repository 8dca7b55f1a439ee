"""Finds the dates of the rates that a leg observes: the index, its resets within a period, or a swap rate."""

from dataclasses import replace

import numpy as np

from engine.arrays import Array
from engine.market.calendars import weekday
from engine.market.dates import DatedClock
from engine.market.index import RateIndex
from engine.market.leg_dates import refuse_without_dates
from engine.market.legs import (
    Periods,
    at_index_tenor,
    coupons_over,
    fixed_at,
    periods_between,
    tenor_periods,
)
from engine.market.resets import Resets, overnight_resets
from engine.market.times import LONGEST_ROLL, SAME_TIME, years
from engine.products.cash_flows import LONGEST_LAG, settlement_times
from engine.products.legs.convexity import payment_gaps
from engine.products.legs.rates import IndexRates, PeriodRates, ResetRates, SwapRates
from engine.products.legs.refusals import check_known_when_paid, refuse_averaging, refuse_early_payment, refuse_fields
from engine.products.legs.schedule import Strip
from engine.products.legs.stubs import agreed_rates, interpolated_stubs, refuse_stub_indices
from engine.products.observed import SwapFixing, swap_fixings
from engine.watch import watched, watcher
from schemas.base import InputError
from schemas.legs import IndexLeg, RateLeg

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
_OVERNIGHT_FIELDS = ("lookback", "lockout", "observation_shift")
_MAX_RESETS = 20_000
_BYTES_A_RESET = 2000


def observed_rates(strip: Strip, market_index: RateIndex) -> PeriodRates:
    """The rate that each priced period of a floating, cap or floor leg observes."""
    terms = strip.terms
    assert isinstance(terms, RateLeg)
    index = strip.index
    limits_each_fixing = terms.daily_cap is not None or terms.daily_floor is not None
    if terms.cms:
        unused = (*_OVERNIGHT_FIELDS, "rate_tenor", "reset_frequency", "daily_cap", "daily_floor")
        refuse_fields(strip, unused, "A swap rate is fixed once, and is not compounded")
        refuse_averaging(strip, "A swap rate is fixed once")
        refuse_stub_indices(strip)
        fixings = swap_rates(strip, strip.rows, terms.cms, int(terms.in_arrears), agreed_rates(strip, strip.rows))
        check_known_when_paid(strip, np.array([fixing.time for fixing in fixings]))
        return SwapRates(settlement_times(strip.live), fixings)
    if index.is_overnight:
        if terms.in_arrears:
            refuse_early_payment(strip, "in_arrears")
        refuse_fields(strip, ("rate_tenor", "reset_frequency"), "An overnight rate resets each day")
        if limits_each_fixing or terms.averaging == "unweighted":
            return _reset_rates(strip, terms, _overnight_resets(strip, strip.rows, 0))
    elif terms.reset_frequency:
        refuse_fields(strip, ("lookback", "observation_shift"), "A term rate is not compounded daily")
        return _reset_rates(strip, terms, _term_resets(strip, terms, terms.reset_frequency))
    elif limits_each_fixing:
        refuse_fields(strip, ("daily_cap", "daily_floor"), "With no `reset_frequency` a period has one fixing")
    rates = index_rates(strip, strip.rows, int(terms.in_arrears))
    if terms.first_period or terms.last_period:
        rates = replace(rates, coupons=replace(rates.coupons, stubs=interpolated_stubs(strip, market_index)))
    return _with_payment_gaps(strip, terms, rates)


def index_rates(strip: Strip, rows: slice, step: int = 0) -> IndexRates:
    """The index's rate over those periods; or with a `step` of -1 or 1, over the period before or after each."""
    terms = strip.terms
    assert isinstance(terms, IndexLeg)
    index = strip.index
    if terms.averaging == "unweighted":
        raise InputError(
            strip.source.at("averaging"), "Only a floating, cap or floor leg takes this. Use `arithmetic`."
        )
    if not index.is_overnight:
        refuse_averaging(strip, "A term rate is fixed once a period")
    if terms.observation_shift and not (index.is_overnight and index.clock.is_dated):
        msg = "An observation shift needs an overnight index and a valuation_date. Remove it."
        raise InputError(strip.source.at("observation_shift"), msg)
    lookback = 0 if terms.observation_shift else terms.lookback
    spans = _observed_spans(strip, rows, step)
    coupons = coupons_over(index, spans, strip.loc, lookback, terms.lockout, agreed_rates(strip, rows, step))
    if not (strip.has_fresh_rate or (isinstance(terms, RateLeg) and terms.rate_tenor)):
        coupons = at_index_tenor(index, coupons, strip.dates.end_loc)
    days = _overnight_resets(strip, rows, step) if terms.averaging == "arithmetic" else None
    return IndexRates(coupons.rate_end, coupons, days)


def swap_rates(strip: Strip, rows: slice, tenor: str, step: int = 0, agreed: Array | None = None) -> list[SwapFixing]:
    """The swap rate of that tenor, fixed for the start of each of those periods, or with a `step` of 1, its end."""
    spans = strip.rate_spans[rows]
    starts = spans.ends if step else spans.starts
    times = strip.index.clock.fixing_times(starts)
    agreed = np.full(len(starts), np.nan) if agreed is None else agreed
    is_observed = np.isnan(agreed)
    observed = iter(
        swap_fixings(strip.index, tenor, times[is_observed].tolist(), starts[is_observed].tolist(), strip.loc)
    )
    return [next(observed) if np.isnan(rate) else SwapFixing(0.0, rate) for rate in agreed.tolist()]


def _observed_spans(strip: Strip, rows: slice, step: int) -> Periods:
    terms = strip.terms
    assert isinstance(terms, IndexLeg)
    index = strip.index
    spans = _neighbours(strip, step)[rows] if step else strip.rate_spans[rows]
    if isinstance(terms, RateLeg) and terms.rate_tenor:
        return tenor_periods(index, spans.starts, terms.rate_tenor, strip.dates.end_loc)
    if not (terms.observation_shift and terms.lookback):
        return spans
    starts, ends = (index.clock.fixing_days(times, -terms.lookback) for times in (spans.starts, spans.ends))
    if (ends <= starts).any():
        raise InputError(strip.source.at("observation_shift"), "A period has no fixing day to shift. Use a long stub.")
    return replace(periods_between(index, starts, ends), payments=spans.payments)


def _neighbours(strip: Strip, step: int) -> Periods:
    """For each of the leg's periods, the one before it (step -1) or after it (step 1)."""
    dates = strip.dates
    edge = dates.schedule.unrolled[0 if step < 0 else -1]
    length = dates.frequency or strip.index.tenor
    loc = strip.source.at("start") if step < 0 else dates.end_loc
    roll_day = dates.roll_day
    if isinstance(dates.clock, DatedClock) and roll_day is not None and dates.clock.roll_month(edge, roll_day) is None:
        roll_day = None  # the edge is a stub's
    beyond = strip.index.clock.rolled(dates.clock.after(edge, length, loc, step, roll_day))
    bounds = np.append(strip.rate_spans.starts, strip.rate_spans.ends[-1])
    bounds = np.append(beyond, bounds[:-1]) if step < 0 else np.append(bounds[1:], beyond)
    return periods_between(strip.index, bounds[:-1], bounds[1:])


def _with_payment_gaps(strip: Strip, terms: RateLeg, rates: IndexRates) -> IndexRates:
    """The rates with the gaps to their payments. A lag, a lookback or an interpolated stub makes no gap."""
    live = strip.live
    coupons = rates.coupons
    own_timing = (terms.in_arrears, terms.rate_tenor, terms.payment_lag, terms.payment_dates, terms.payment_frequency)
    if terms.pay_at == "end" and not any(own_timing):
        return rates
    check_known_when_paid(strip, coupons.last_fixing)
    is_paid_at_end = np.abs(live.payments - live.ends) <= LONGEST_LAG
    times = live.starts if terms.pay_at == "start" and terms.payment_dates is None else settlement_times(live)
    if terms.pay_at == "end" and not terms.in_arrears:
        is_own_span = np.abs(coupons.periods.ends - live.ends) <= LONGEST_ROLL if terms.rate_tenor else True
        times = np.where(is_paid_at_end & is_own_span, coupons.rate_end, times)
    times = np.maximum(times, 0.0)
    return replace(rates, settlement_times=times, gaps=payment_gaps(strip.index, coupons, times, strip.loc))


def _overnight_resets(strip: Strip, rows: slice, step: int) -> Resets:
    terms = strip.terms
    assert isinstance(terms, IndexLeg)
    if not strip.index.clock.is_dated:
        refuse_fields(strip, _OVERNIGHT_FIELDS, "With no valuation_date the index has no business days")
    lookback = 0 if terms.observation_shift else terms.lookback
    spans = _observed_spans(strip, rows, step)
    return overnight_resets(strip.index, spans, strip.loc, lookback, terms.lockout, agreed_rates(strip, rows, step))


def _reset_rates(strip: Strip, terms: RateLeg, resets: Resets) -> ResetRates:
    refuse_stub_indices(strip)
    _check_reset_count(strip, len(resets.owners))
    watcher().reserve(_BYTES_A_RESET * len(resets.owners), strip.loc, "Reset the rate less often.")
    last_resets = np.searchsorted(resets.owners, np.arange(len(strip.live)), "right") - 1
    check_known_when_paid(strip, resets.coupons.last_fixing[last_resets])
    if terms.averaging == "unweighted":
        resets = replace(resets, accruals=np.ones(len(resets.owners)))
    compounds = (terms.averaging or ("compounded" if strip.index.is_overnight else "arithmetic")) == "compounded"
    times = settlement_times(strip.live)
    gaps = payment_gaps(strip.index, resets.coupons, times[resets.owners], strip.loc)
    return ResetRates(times, resets, compounds, terms.daily_cap, terms.daily_floor, gaps)


def _check_reset_count(strip: Strip, count: float) -> None:
    if count > _MAX_RESETS:
        msg = f"This leg simulates over {_MAX_RESETS:,} fixings one by one. Shorten it, or split it."
        raise InputError(strip.loc, msg, "too_large")


def _term_resets(strip: Strip, terms: RateLeg, frequency: str) -> Resets:
    """The fixings of a term index within each priced period. Under a lockout the last few repeat the one before."""
    index = strip.index
    clock = index.clock
    spans = strip.rate_spans[strip.rows]
    _check_reset_count(strip, (spans.ends[-1] - spans.starts[0]) / years(frequency) * 5 / 7)
    reset_times = []
    accruals = []
    rows = zip(spans.starts.tolist(), spans.ends.tolist(), _cut_off_times(strip, terms).tolist(), strict=True)
    for start, end, cut_off in watched(list(rows)):
        resets = _reset_times(strip, terms, frequency, start, end)
        bounds = np.concatenate([[start], resets[1:], [end]])
        accruals.append(clock.accruals(bounds[:-1], bounds[1:], index.day_count))
        last_free = int(resets.searchsorted(cut_off + SAME_TIME)) - 1 - terms.lockout
        reset_times.append(np.minimum(resets, resets[max(last_free, 0)]))
    owners = np.repeat(np.arange(len(spans)), [len(times) for times in reset_times])
    starts = np.concatenate(reset_times)
    rate_spans = tenor_periods(index, starts, terms.rate_tenor or index.tenor, strip.dates.end_loc)
    firsts = owners.searchsorted(owners)
    agreed = agreed_rates(strip, strip.rows, owners=owners)
    if agreed is not None:  # a reset that repeats the first takes its agreed rate too
        agreed = np.where(starts == starts[firsts], agreed[firsts], agreed)
    coupons = fixed_at(index, rate_spans, clock.fixing_times(starts), strip.loc, agreed)
    return Resets(owners, np.concatenate(accruals), coupons)


def _cut_off_times(strip: Strip, terms: RateLeg) -> Array:
    """The time [priced period] after which the rate resets no more. Only a payment's last period is cut off."""
    ends = strip.rate_spans.ends
    if not terms.cut_off:
        return ends[strip.rows]
    clock = strip.dates.clock
    refuse_without_dates(terms, ("cut_off",), clock, strip.loc)
    assert isinstance(clock, DatedClock)
    is_last = np.append(np.diff(strip.periods.payments) > 0, True)
    return np.where(is_last, clock.business_days(strip.periods.ends, -terms.cut_off), ends)[strip.rows]


def _reset_times(strip: Strip, terms: RateLeg, frequency: str, start: float, end: float) -> Array:
    """When the rates of one period start. On a given weekday, the first is the last reset on or before its start."""
    clock = strip.index.clock
    if frequency == "1D":
        return clock.days(start, end)[:-1]
    if terms.reset_weekday is None:
        resets = clock.schedule(start, end, frequency, "short_back", strip.dates.end_loc).bounds[:-1]
        # A period whose ends were rolled can be a few days longer than its resets, which makes no further one.
        return resets[:-1] if len(resets) > 1 and end - resets[-1] < min(LONGEST_ROLL, years(frequency) / 4) else resets
    if not isinstance(clock, DatedClock):
        raise InputError(
            strip.source.at("reset_weekday"), "A weekday needs a valuation_date. Give one, or remove this."
        )
    first_day = clock.day(start)
    latest_reset = first_day - (weekday(first_day) - _WEEKDAYS.index(terms.reset_weekday)) % 7
    resets = clock.all_rolled(clock.all_times(np.arange(latest_reset - 7, clock.day(end), 7)))
    return resets[np.searchsorted(resets, start, "right") - 1 : np.searchsorted(resets, end)]
