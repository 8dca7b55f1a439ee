"""A market's currencies, and the dates and fixings of the exchange rates between them.

Currencies go by number: 0 is the market's own, the base, and its `other_currencies` follow from 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.calendars import joint_calendar
from engine.market.curve import Curves
from engine.market.dates import DatedClock
from engine.market.times import SAME_TIME, Clock
from schemas.base import InputError, Loc
from schemas.index import CalendarName

DOLLAR = "USD"

_USUAL_SPOT_LAG = 2
_NEXT_DAY_AGAINST_THE_DOLLAR = ("CAD", "PHP", "RUB", "TRY")
_COUPON_LAG = 2  # of a basis swap, in business days
_NAMED_DATES = 10  # in a message


class Centre(NamedTuple):
    """Where a currency is settled: the calendars' names, and any extra holidays."""

    calendars: tuple[CalendarName, ...]
    holidays: tuple[str, ...]


class QuotedPair(NamedTuple):
    """The exchange rate by which one of the other currencies is joined to the market.

    first, second: the currencies' numbers. fixings: past spot rates, by time. point_count: of its forward points.
    """

    first: int
    second: int
    spot_lag: int | None
    fixings: Mapping[float, float]
    point_count: int


@dataclass(frozen=True, eq=False)
class Exchange:
    """The currencies of a market that has several.

    quoted: the pair of each other currency, so that of currency c is the pair numbered c - 1.
    powers: [currency, quoted pair]. A currency's price in the base is the product of those rates to these powers.
    clock: the base's.
    """

    currencies: tuple[str, ...]
    centres: tuple[Centre, ...]
    quoted: tuple[QuotedPair, ...]
    powers: Array
    clock: Clock

    def number(self, currency: str, loc: Loc) -> int:
        """The number of the currency that is named at `loc`."""
        if currency not in self.currencies:
            msg = f"The market has {', '.join(self.currencies)}, but no {currency}. Add it to `other_currencies`."
            raise InputError(loc, msg, "currency_mismatch")
        return self.currencies.index(currency)

    def pair(self, name: str, loc: Loc) -> "Pair":
        """The pair that is named at `loc`, which may be any two of the currencies."""
        return self.between(self.number(name[:3], loc), self.number(name[3:], loc))

    def quoted_pair(self, number: int) -> "Pair":
        """The pair of that number, the way round that it is quoted."""
        return self.between(self.quoted[number].first, self.quoted[number].second)

    def between(self, first: int, second: int) -> "Pair":
        """The price of one currency in another, by their numbers."""
        clock = self.clock
        if not isinstance(clock, DatedClock):
            return Pair(self, first, second, clock, 0)
        centres = self.centres[first], self.centres[second]
        calendar = joint_calendar(
            [name for centre in centres for name in centre.calendars],
            sorted({day for centre in centres for day in centre.holidays}),
        )
        clock = replace(
            clock,
            calendar=calendar,
            fixing_calendar=calendar,
            roll="modified_following",
            end_of_month=True,
            payment_lag=_COUPON_LAG,
        )
        pair = Pair(self, first, second, clock, self._spot_lag(first, second))
        return replace(pair, clock=replace(clock, spot=float(pair.deliveries(np.array([clock.booked]))[0])))

    def todays_rates(self, curves: Curves) -> list[Array]:
        """The price [1] in the base of one unit of each currency, for delivery today. The curves may be traced."""
        rates = [np.ones(1)] * len(self.currencies)
        for number in range(len(self.quoted)):
            pair = self.quoted_pair(number)
            delivery = pair.deliveries(np.zeros(1))
            first, second = (curves.in_currency(each).discounts(delivery) for each in (pair.first, pair.second))
            today = curves.in_currency(number + 1).spot() * second / first
            for currency in np.flatnonzero(self.powers[:, number]).tolist():
                is_direct = self.powers[currency, number] > 0
                rates[currency] = rates[currency] * today if is_direct else rates[currency] / today
        return rates

    def _spot_lag(self, first: int, second: int) -> int:
        for quoted in self.quoted:
            if {quoted.first, quoted.second} == {first, second} and quoted.spot_lag is not None:
                return quoted.spot_lag
        codes = {self.currencies[first], self.currencies[second]}
        return 1 if DOLLAR in codes and not codes.isdisjoint(_NEXT_DAY_AGAINST_THE_DOLLAR) else _USUAL_SPOT_LAG


@dataclass(frozen=True, eq=False)
class ExchangeFixings:
    """Readings of the price of the currency `first` in `second`. The arrays are [fixing].

    deliveries: the date that each rate is for. known: the rate where it is fixed already, and NaN elsewhere.
    """

    first: int
    second: int
    times: Array
    deliveries: Array
    known: Array

    def chosen(self, rows: slice) -> "ExchangeFixings":
        """Some of the readings."""
        return replace(self, times=self.times[rows], deliveries=self.deliveries[rows], known=self.known[rows])

    def inverted(self) -> "ExchangeFixings":
        """The same readings of the price of `second` in `first`."""
        return replace(self, first=self.second, second=self.first, known=1 / self.known)


@dataclass(frozen=True, eq=False)
class Pair:
    """The price of the currency `first` in `second`, with its conventions.

    clock: on both currencies' calendars, with the pair's spot date, and the payment lag of a basis swap's coupons.
    """

    exchange: Exchange
    first: int
    second: int
    clock: Clock
    spot_lag: int

    @property
    def name(self) -> str:
        """The pair's two codes, such as EURUSD."""
        return self.exchange.currencies[self.first] + self.exchange.currencies[self.second]

    @property
    def powers(self) -> Array:
        """The powers [quoted pair] of the quoted rates of which it is the product."""
        return np.asarray(self.exchange.powers[self.first] - self.exchange.powers[self.second])

    @property
    def basis_currencies(self) -> tuple[int, int]:
        """The currencies of a basis swap's two legs: first the one with the spread, and then the one that resets."""
        codes = self.exchange.currencies
        is_first_flat = codes[self.first] == DOLLAR or (self.first == 0 and codes[self.second] != DOLLAR)
        return (self.second, self.first) if is_first_flat else (self.first, self.second)

    def deliveries(self, fixings: Array) -> Array:
        """The spot date of a trade at each of those times.

        The lag is counted in each centre but the dollar's, and the date must then be good in both.
        """
        clock = self.clock
        if not isinstance(clock, DatedClock):
            return fixings
        exchange = self.exchange
        centres = [exchange.centres[each] for each in (self.first, self.second) if exchange.currencies[each] != DOLLAR]
        days = [joint_calendar(*centre).advanced(clock.all_days(fixings), self.spot_lag) for centre in centres]
        return clock.all_times(clock.calendar.rolled(np.max(days, axis=0), "following"))

    def fixing_times(self, dates: Array, lag: int | None = None) -> Array:
        """When the rates for those dates are fixed: by default a spot lag earlier, on both calendars."""
        clock = self.clock
        if not isinstance(clock, DatedClock):
            return dates
        if lag is not None:
            return clock.fixing_days(dates, -lag)
        times = clock.fixing_days(dates, -self.spot_lag)
        # A holiday of the dollar's may lie between today and its spot date, for which today's rate still stands.
        return np.where(dates > self.deliveries(np.zeros(1)) - SAME_TIME, np.maximum(times, 0.0), times)

    def fixings(self, times: Array, deliveries: Array, loc: Loc, agreed: Array | None = None) -> ExchangeFixings:
        """The readings at those times, which what is at `loc` needs. Today's is known if it was given.

        agreed: [fixing], rates that stand in for some of them, and NaN elsewhere.
        """
        known = np.full(len(times), np.nan) if agreed is None else agreed.copy()
        for row in np.flatnonzero((times <= 0) & np.isnan(known)).tolist():
            known[row] = self._past_rate(float(times[row]))
        if missing := np.unique(times[(times < 0) & np.isnan(known)]).tolist():
            raise self._missing_fixings(missing, loc)
        is_open = np.isnan(known)
        return ExchangeFixings(self.first, self.second, times * is_open, np.maximum(deliveries, 0.0) * is_open, known)

    def _past_rate(self, time: float) -> float:
        """NaN unless every quoted rate that it is made of has a fixing then."""
        rows = zip(self.exchange.quoted, self.powers.tolist(), strict=True)
        return float(np.prod([quoted.fixings.get(time, np.nan) ** power for quoted, power in rows if power]))

    def _missing_fixings(self, times: list[float], loc: Loc) -> InputError:
        dates = ", ".join(map(self.clock.shown, times[:_NAMED_DATES]))
        if len(times) > _NAMED_DATES:
            dates += f" and {len(times) - _NAMED_DATES} more to {self.clock.shown(times[-1])}"
        owners = " and ".join(self.exchange.currencies[number + 1] for number in np.flatnonzero(self.powers))
        msg = f"Past fixings of {self.name} are missing: {dates}. Add them to `fx.fixings` of {owners}."
        return InputError(loc, msg, "missing_fixings")


def need_exchange(exchange: Exchange | None, loc: Loc) -> Exchange:
    """The market's currencies, for what is at `loc` and needs at least two."""
    if exchange is None:
        msg = "This needs an exchange rate, but the market has one currency. Add `other_currencies` to it."
        raise InputError(loc, msg, "currency_mismatch")
    return exchange
