"""What becomes of a book's deals between two days: their payments, their accrued interest and their exercise dates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.curve import Curves
from engine.market.dates import DatedClock
from engine.market.index import RateIndex
from engine.market.legs import Periods
from engine.market.snapshot import Snapshot
from engine.market.times import SAME_TIME
from engine.model.model import Model
from engine.payoffs.swap_market import curve_state
from engine.pricing.book import Book
from engine.products.cash_flows import LinearLeg
from engine.products.catalogue import resolve_deal
from engine.products.currencies.foreign import ForeignDeal, OnOneCurrency
from engine.products.currencies.fx import FxOption
from engine.products.currencies.joined import JoinedDeal
from engine.products.from_par import strikes_from_par
from engine.products.legs.deal import LegsDeal
from engine.products.legs.rights import OptionToEnter
from engine.products.legs.swaption import Swaption
from engine.products.product import Product
from engine.watch import watched
from schemas.base import Notice
from schemas.deals import Deal
from schemas.editing import with_value

_INTEREST = ("fixed", "floating", "coupon")


class Payments(NamedTuple):
    """What a deal has paid us in each currency, and the part of that which is interest. Both are [currency]."""

    totals: Array
    interest: Array


def with_strikes_set(deals: Sequence[Deal], book: Book) -> list[Deal]:
    """The book's deals, with each strike such as "atm" as the number that it came to."""
    fixed = []
    for k, deal in enumerate(watched(deals, 16)):
        for path, strike in strikes_from_par(deal, book.snapshot, book.model, ("deals", k)).items():
            deal = with_value(deal, path, strike)
        fixed.append(deal)
    return fixed


def as_booked(later: Snapshot, first: Snapshot, *, keeps_payments: bool = False) -> Snapshot:
    """The later snapshot, for resolving deals that were written on the first one's date.

    keeps_payments: whether the payments since then are still listed, with times below 0.
    """

    def booked(index: RateIndex, first_index: RateIndex) -> RateIndex:
        clock, first_clock = index.clock, first_index.clock
        if not (isinstance(clock, DatedClock) and isinstance(first_clock, DatedClock)):
            return index
        then = clock.time(first_clock.today)
        spot = clock.time(first_clock.day(first_clock.spot))
        others = {name: booked(other, first_index.others.get(name, other)) for name, other in index.others.items()}
        clock = replace(clock, booked=then, spot=spot, settled=then if keeps_payments else 0.0)
        return replace(index, clock=clock, others=others)

    indices = [booked(own.index, then.index) for own, then in zip(later.currencies, first.currencies, strict=True)]
    if exchange := later.index.exchange:
        exchange = replace(exchange, clock=indices[0].clock)
        indices = [index.in_exchange(exchange) for index in indices]
    base, *abroad = (replace(own, index=index) for own, index in zip(later.currencies, indices, strict=True))
    return replace(base, others=tuple(abroad))


def pays_by(product: Product, model: Model, time: float) -> bool:
    """Whether the product lists any payment up to that time."""
    legs = product.listed_legs(model, np.zeros(product.part_count))
    return any((leg.periods.payments < time + SAME_TIME).any() for leg in legs)


def payments_made(deal: Deal, number: int, with_payments: Snapshot, model: Model) -> Payments:
    """The deal's payments that are past on a snapshot which keeps them, if no right has been used."""
    if deal.type == "bond":  # whose credit spread discounts the payments to come
        deal = deal.model_copy(update={"credit_spread": 0.0})
    totals, interest = np.zeros((2, len(model.currencies)))
    for flow in resolve_deal(deal, with_payments, ("deals", number)).cash_flows(curve_state(model)):
        if flow.coupon is not None and flow.payment_time <= 0:
            assert flow.coupon.rate.value is not None  # it has fixed by now
            amount = flow.notional * flow.coupon.accrual * flow.coupon.rate.value
            totals[flow.currency] += amount
            interest[flow.currency] += amount * (flow.leg in _INTEREST)
    return Payments(totals, interest)


def accrued_interest(product: Product, model: Model, estimates: Array) -> Array:
    """The interest [replicate] that has accrued and is not yet paid, from the parts' prices [replicate, part].

    A coupon accrues evenly over its days, at its expected rate. A compounded overnight rate accrues by its fixings.
    """

    def evenly(prices: Array) -> float:
        legs = [leg for leg in product.listed_legs(model, prices) if leg.name in _INTEREST]
        amounts = [leg.notionals * leg.rates @ (leg.periods.accruals * _shares(leg.periods)) for leg in legs]
        return float(np.dot(amounts, rates[[leg.currency for leg in legs]]))

    rates = np.concatenate(model.exchange_rates)
    mean = evenly(estimates.mean(axis=0))
    accrued = np.array(list(map(evenly, estimates))) if mean and len(estimates) > 1 else np.full(1, mean, float)
    for deal, currency in _plain_parts(product):
        if isinstance(deal, LegsDeal) and not deal.lists_net and currency is not None:
            curves = model.curves.in_currency(currency)
            accrued += rates[currency] * sum(_uneven_part(leg.linear, curves) for leg in deal.legs if leg.linear)
    return accrued


def _plain_parts(product: Product) -> list[tuple[Product, int | None]]:
    """The components of a product's pieces, in its parts' order. Each has its currency, unless it is paid otherwise."""
    if isinstance(product, JoinedDeal):
        return [part for piece in product.pieces for part in _plain_parts(piece)]
    if isinstance(product, OnOneCurrency):
        currency = product.currency if isinstance(product, ForeignDeal) else None
        return [(part, currency) for part in product.product.components]
    return [(part, 0) for part in product.components]


def _shares(periods: Periods) -> Array:
    """The share of each period that has passed."""
    return np.clip(-periods.starts / np.maximum(periods.ends - periods.starts, SAME_TIME), 0.0, 1.0)


def _uneven_part(leg: LinearLeg, curves: Curves) -> float:
    """What a running overnight period has earned so far, less its even share of the whole coupon."""
    coupons = leg.coupons
    if coupons is None:
        return 0.0
    is_running = (leg.periods.starts < 0) & (coupons.first_fixing < coupons.last_fixing)
    if not is_running.any():
        return 0.0
    growths = coupons.growths(curves)
    so_far = growths * np.exp(curves.projected_logs(np.maximum(leg.periods.ends, 0.0), coupons.curve_number)) - 1
    return float(leg.notionals * leg.gearings * is_running @ (so_far - _shares(leg.periods) * (growths - 1)))


def last_exercise_time(product: Product) -> float | None:
    """When the product's right to enter something runs out; None if it has no such right."""
    for part, _ in _plain_parts(product):
        if isinstance(part, Swaption):
            return part.expiry
        if isinstance(part, FxOption):
            return float(part.fixing.times[0])
        if isinstance(part, OptionToEnter):
            return part.right.dates[-1].time
    return None


def option_parts(product: Product) -> Array:
    """For each of the product's parts, 1 if it is such a right's, and 0 if it is a premium's or a firm leg's."""
    parts = [part for part, _ in _plain_parts(product)]
    return np.repeat(
        [float(last_exercise_time(part) is not None) for part in parts], [part.part_count for part in parts]
    )


def enters_options(product: Product) -> bool:
    """Whether what its right enters has a value that depends on volatility."""
    return any(isinstance(part, OptionToEnter) and part.legs.needs_volatility for part in product.components)


def expires_before(product: Product, time: float) -> bool:
    """Whether its right to enter something runs out from today until before that time."""
    last = last_exercise_time(product)
    return last is not None and last < time - SAME_TIME


def exercise_warnings(book: Book, elapsed: float) -> list[Notice]:
    """What is assumed of each deal that could be exercised from the book's day until before that time."""
    shown = book.model.index.clock.shown
    warnings = []
    for k, product in enumerate(book.products):
        times = product.exercise.times if product.exercise else np.empty(0)
        passed = times[(times >= 0) & (times < elapsed - SAME_TIME)]
        if expires_before(product, elapsed):
            msg = (
                f"The option ran out on {shown(last_exercise_time(product) or 0.0)}. It is taken as exercised then if "
                "that was worth anything at the later quotes, and that value is in `paid`. Book any swap that it "
                "delivered as a deal of its own."
            )
            warnings.append(Notice(type="option_expired", msg=msg, loc=["deals", k]))
            passed = passed[:-1]
        if len(passed):
            more = f" and {len(passed) - 1} later dates" if len(passed) > 1 else ""
            msg = (
                f"The right could be exercised on {shown(passed[0])}{more}, and is taken as not used. If it should "
                "have been, what was lost is in `steps.time` and `unexplained`. If it was, book what it left."
            )
            warnings.append(Notice(type="exercise_assumed", msg=msg, loc=["deals", k]))
    return warnings
