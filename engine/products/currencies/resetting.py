"""A leg whose notional is set for each period, to be worth a fixed amount of another currency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from typing_extensions import override

from engine.arrays import Array, Indices
from engine.formulas.exchange import forward_rates
from engine.market.exchange import ExchangeFixings, Pair
from engine.market.index import RateIndex
from engine.market.legs import Periods
from engine.market.times import SAME_TIME
from engine.model.model import Model
from engine.payoffs.currencies import exchange_fixings
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import Control, DeflatedCashFlow, ListedLeg
from engine.products.currencies.foreign import OnOneCurrency, paid_on
from engine.products.legs.build import build_leg
from engine.products.legs.deal import LegsDeal
from engine.products.legs.leg import KnownLeg, Leg, RateLeg
from engine.products.legs.notices import leg_warnings
from engine.products.legs.schedule import Strip
from engine.products.product import FormulaKind

_LARGEST_PLAIN_SPREAD = 0.01

# A spread's payment has a convexity: spread x accrual^2 x the covariance of its period's rate with the exchange rate.
_TYPICAL_COVARIANCE = 5e-4  # a year, of a normal vol of 1% with a lognormal one of 10%, half correlated
_SLIGHT_CONVEXITY = 5e-5  # of the notional


@dataclass(frozen=True, eq=False)
class ResettingLeg(OnOneCurrency):
    """Pays what `product` does, each payment times a reading of the exchange rate.

    product: a `LegsDeal` whose notionals are in the other currency, and each of whose payments is a part.
    resets: the other currency's price in this one, for each period. rows: [part], the period of each.
    is_loan: whether each period lends its notional at the index, and so is worth all but nothing at its start.
    has_convex_spread: whether a loan's spread is paid for so long that its convexity matters.
    """

    resets: ExchangeFixings
    rows: Indices
    is_loan: bool
    has_convex_spread: bool

    @property
    @override
    def currencies(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys((self.currency, self.resets.first, *super().currencies)))

    @override
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        curve = self.curve(state)
        resets = state.shared(exchange_fixings, self.resets)
        flows = curve.shared(self.product.cash_flows)
        return paid_on(curve, flows, [flow.coupon.rate * resets[self.rows[flow.part]] for flow in flows if flow.coupon])

    @override
    def controls(self, state: CurveState) -> list[Sequence[Control]]:
        return [()] * self.part_count

    @override
    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        """The notional of the period that was last set comes first."""
        row = int(np.searchsorted(self.resets.times, time + SAME_TIME)) - 1
        return [state.shared(exchange_fixings, self.resets)[row]] * (row >= 0) + super().regressors(state, time)

    @property
    @override
    def needs_volatility(self) -> bool:
        return self.product.needs_volatility if self._is_set else not self.is_loan

    @property
    @override
    def has_convexity(self) -> bool:
        return self.product.has_convexity if self._is_set else self.has_convex_spread or not self.is_loan

    @override
    def formula_kind(self, model: Model) -> FormulaKind | None:
        """The forward rates stand in for the resets, which leaves out their covariance with the coupons."""
        kind = self.product.formula_kind(model.currencies[self.currency])
        is_convex = self.has_convex_spread and all(model.currencies[each].has_volatility for each in self.currencies)
        return kind if kind is None or self._is_set or (self.is_loan and not is_convex) else "approximate"

    @override
    def formula_values(self, model: Model) -> Array:
        return self.product.formula_values(model.currencies[self.currency]) * self._scales(model)

    @override
    def listed_legs(self, model: Model, prices: Array) -> list[ListedLeg]:
        """A notional that is yet to be set is listed at today's forward rate."""
        assert isinstance(self.product, LegsDeal)
        legs = self.product.listed_legs(model.currencies[self.currency], prices / self._scales(model))
        rates = forward_rates(model, self.resets)[self.rows]
        return [
            leg._replace(notionals=leg.notionals * rates[parts], currency=self.currency)
            for leg, parts in zip(legs, self.product.parts, strict=True)
        ]

    @property
    def _is_set(self) -> bool:
        return not np.isnan(self.resets.known).any()

    def _scales(self, model: Model) -> Array:
        return forward_rates(model, self.resets)[self.rows] * model.exchange_rates[self.currency]


def resetting_leg(
    strip: Strip, market_index: RateIndex, currency: int, pair: Pair, initial_rate: float | None, lag: int | None
) -> ResettingLeg:
    """The leg of a strip that has periods left to pay, and whose notionals are in the pair's other currency.

    initial_rate: the first period's, if it was agreed. lag: business days from each fixing to its period's start.
    """
    starts = strip.live.starts
    agreed = np.full(len(starts), np.nan)
    if initial_rate is not None and strip.rows.start == 0:
        agreed[0] = initial_rate
    resets = pair.fixings(pair.fixing_times(starts, lag), starts, strip.loc, agreed)
    coupons = build_leg(strip, market_index)
    exchanges = _exchanges(strip)
    legs = [coupons, *(leg for leg, _ in exchanges)]
    return ResettingLeg(
        product=LegsDeal(legs, strip.dates.end_loc, term_warnings=leg_warnings([strip])),
        currency=currency,
        resets=resets if pair.second == currency else resets.inverted(),
        rows=np.concatenate([np.arange(len(starts)), *(rows for _, rows in exchanges)]),
        is_loan=_is_loan(strip, coupons),
        has_convex_spread=_spread_convexity(coupons, resets) > _SLIGHT_CONVEXITY,
    )


def _exchanges(strip: Strip) -> Sequence[tuple[Leg, Indices]]:
    """The notionals still to be lent and repaid, on the periods' own dates, each leg with its payments' periods."""
    exchange = strip.terms.notional_exchange
    if exchange == "none":
        return []
    clock = strip.index.clock
    live = strip.live
    legs = []
    for sign, dates in ((-1.0, live.starts), (1.0, live.ends)):
        times = strip.business_days(dates)
        is_due = (times > clock.settled) | (not clock.is_dated)
        is_due[0] &= not (sign < 0 and exchange == "final" and strip.rows.start == 0)
        if is_due.any():
            ones = np.ones(len(times))
            periods = Periods(live.starts, dates, ones, times)[is_due]
            leg = KnownLeg("principal", periods, sign * strip.live_notionals[is_due], strip.source.number, ones[is_due])
            legs.append((leg, np.flatnonzero(is_due)))
    return legs


def _is_loan(strip: Strip, coupons: Leg) -> bool:
    if strip.terms.notional_exchange == "none" or not isinstance(coupons, RateLeg) or coupons.linear is None:
        return False
    return bool((coupons.gearings == 1).all() and np.abs(coupons.spreads).max() <= _LARGEST_PLAIN_SPREAD)


def _spread_convexity(coupons: Leg, resets: ExchangeFixings) -> float:
    """Its rough size, as a share of the notional."""
    if not isinstance(coupons, RateLeg):
        return 0.0
    return _TYPICAL_COVARIANCE * float(np.abs(coupons.spreads * np.square(coupons.periods.accruals)) @ resets.times)
