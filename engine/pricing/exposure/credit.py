"""A party's chance of default, from its hazard rates or its CDS spreads, and the weights that it gives to exposure."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from engine.arrays import Array
from engine.market.curve import Curves
from engine.market.times import SAME_TIME, Clock, check_length
from engine.watch import watched
from schemas.base import InputError, Loc, Time
from schemas.exposure import CdsSpreads, Credit, FundingSpreads

_STEPS_A_YEAR = 52  # of the integrals over a CDS's life
_HIGHEST_HAZARD_RATE = 100.0


class HazardCurve(NamedTuple):
    """A hazard rate that is `rates[k]` up to `times[k]`, and stays at the last of them."""

    times: Array
    rates: Array

    def survival(self, times: Array) -> Array:
        """The chance of no default by each of those times."""
        knots = np.append(0.0, self.times)
        integrals = np.append(0.0, np.cumsum(self.rates * np.diff(knots)))
        return np.exp(-np.interp(times, knots, integrals) - self.rates[-1] * np.maximum(times - knots[-1], 0.0))


class Party(NamedTuple):
    """One side's risk of default. `loss` is the share of a claim that its default costs."""

    hazards: HazardCurve
    loss: float

    def losses(self, bounds: Array) -> Array:
        """The loss times the chance of default, in each interval between those times."""
        return self.loss * -np.diff(self.hazards.survival(bounds))


class Weights(NamedTuple):
    """What a unit of discounted exposure in each interval adds to each adjustment; None for one that is not asked for.

    The CVA and the funding cost weigh the EPE, and the DVA and the funding benefit weigh the ENE.
    """

    cva: Array | None
    dva: Array | None
    funding_cost: Array | None
    funding_benefit: Array | None


def adjustment_weights(
    bounds: Array, counterparty: Party | None, own: Party | None, funding: FundingSpreads | None
) -> Weights:
    """The weights of the intervals between those times. Funding lasts until either side defaults."""
    funded_years = np.diff(bounds)
    for party in filter(None, (counterparty, own)):
        funded_years = funded_years * party.hazards.survival((bounds[:-1] + bounds[1:]) / 2)
    return Weights(
        cva=counterparty.losses(bounds) if counterparty else None,
        dva=own.losses(bounds) if own else None,
        funding_cost=funding.borrowing_spread * funded_years if funding else None,
        funding_benefit=funding.lending_spread * funded_years if funding else None,
    )


def resolve_credit(credit: Credit, clock: Clock, curves: Curves, loc: Loc) -> Party:
    """The party whose credit the request gives at `loc`."""
    return Party(hazard_curve(credit, clock, curves, loc), 1 - credit.recovery)


def hazard_curve(credit: Credit, clock: Clock, curves: Curves, loc: Loc) -> HazardCurve:
    """The party's hazard rates, in whichever form they were given."""
    if credit.cds_spreads:
        return _bootstrap(credit.cds_spreads, credit.recovery, clock, curves, (*loc, "cds_spreads"))
    if curve := credit.hazard_rates:
        check_length(curve.rates, len(curve.times), "one for each time", (*loc, "hazard_rates", "rates"))
        return HazardCurve(_future_times(curve.times, clock, (*loc, "hazard_rates", "times")), np.array(curve.rates))
    return HazardCurve(np.ones(1), np.array([credit.hazard_rate]))


def _future_times(given: list[Time], clock: Clock, loc: Loc) -> Array:
    times = clock.increasing(given, loc)
    if times[0] < SAME_TIME:
        raise InputError((*loc, 0), f"{given[0]} is not after today, and each time ends a period. Drop it.")
    return times


def _bootstrap(quotes: CdsSpreads, recovery: float, clock: Clock, curves: Curves, loc: Loc) -> HazardCurve:
    """Finds each hazard rate in turn, so that its CDS is worth nothing. The premium accrues continuously.

    With the survival S and the discount factor P, a CDS is worth the integral of ((1 - recovery) rate - spread) S P.
    """
    check_length(quotes.spreads, len(quotes.times), "one for each time", (*loc, "spreads"))
    times = _future_times(quotes.times, clock, (*loc, "times"))
    day_count_factor = 365 / 360 if clock.is_dated else 1.0  # the market's premiums are ACT/360
    rates = []
    survival = 1.0
    protection = 0.0
    annuity = 0.0
    for k, (start, end) in enumerate(watched(zip(np.append(0.0, times), times, strict=False))):
        bounds = np.linspace(start, end, int((end - start) * _STEPS_A_YEAR) + 2)
        period = _Period(bounds - start, survival * curves.discounts((bounds[1:] + bounds[:-1]) / 2))
        spread = quotes.spreads[k] * day_count_factor
        terms = (period, 1 - recovery, spread, protection - spread * annuity)
        if _cds_value(0.0, *terms) > 1e-12 or _cds_value(_HIGHEST_HAZARD_RATE, *terms) < 0:
            msg = f"No hazard rate gives a spread of {quotes.spreads[k]:g} after the earlier ones. Check the curve."
            raise InputError((*loc, "spreads", k), msg)
        rate = brentq(_cds_value, 0.0, _HIGHEST_HAZARD_RATE, terms, 1e-14) if _cds_value(0.0, *terms) < 0 else 0.0
        rates.append(rate)
        annuity += period.annuity(rate)
        protection += (1 - recovery) * rate * period.annuity(rate)
        survival *= np.exp(-rate * (end - start))
    return HazardCurve(times, np.array(rates))


class _Period(NamedTuple):
    """The time between two maturities, in short steps.

    elapsed: [step + 1], since its start. discounts: [step], times the chance of surviving to its start.
    """

    elapsed: Array
    discounts: Array

    def annuity(self, hazard_rate: float) -> float:
        """The value of a premium of 1 a year, paid until default."""
        lengths = (
            -np.diff(np.expm1(-hazard_rate * self.elapsed)) / hazard_rate if hazard_rate else np.diff(self.elapsed)
        )
        return float(self.discounts @ lengths)


def _cds_value(hazard_rate: float, period: _Period, loss: float, spread: float, earlier_value: float) -> float:
    return earlier_value + (loss * hazard_rate - spread) * period.annuity(hazard_rate)
