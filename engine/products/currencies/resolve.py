"""Finds whose currency a deal and each of its legs are in, and resolves them against that currency's market."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from engine.market.exchange import need_exchange
from engine.market.index import check_currency
from engine.market.snapshot import Snapshot
from engine.products.bonds.bond import Bond
from engine.products.currencies.foreign import ForeignDeal, OnOneCurrency
from engine.products.currencies.joined import JoinedDeal
from engine.products.currencies.quanto import Quanto, with_learnt_exercise
from engine.products.currencies.resetting import resetting_leg
from engine.products.legs.deal import LegsDeal
from engine.products.legs.exercise_dates import resolve_right_dates
from engine.products.legs.exercises import RightTerms
from engine.products.legs.plain import matured, plain_deal
from engine.products.legs.resolve import (
    check_targets,
    deal_with_right,
    leading_leg_first,
    leg_strip,
    payment_legs,
    resolve_legs,
)
from engine.products.legs.rights import OptionToEnter
from engine.products.legs.schedule import Source, Strip
from engine.products.product import MaturedDeal, Owner, Product
from engine.watch import watched
from schemas import legs as forms
from schemas.base import InputError, Loc
from schemas.terms import BaseDeal, is_from_par

Resolver = Callable[[Any, Snapshot, Loc], Product]


class _Currencies(NamedTuple):
    """The numbers of the currency whose rates and conventions something follows, and of the one that it pays."""

    rates: int
    paid: int


def resolve_in_currency(resolver: Resolver, deal: BaseDeal, snapshot: Snapshot, loc: Loc) -> Product:
    """A deal on one currency's rates, which `resolver` makes a product of."""
    if not snapshot.others:
        _check_one_currency([(deal, loc)], snapshot)
        return resolver(deal, snapshot, loc)
    currencies = _currencies_of(deal, _Currencies(0, 0), None, snapshot, loc)
    return _in_base(resolver(deal, snapshot.currencies[currencies.rates], loc), currencies, loc)


def _check_one_currency(holders: Sequence[tuple[Any, Loc]], snapshot: Snapshot) -> None:
    """Refuses any currency but the market's; or if that has no code, any but the first that is named."""
    expected = snapshot.index.currency
    for holder, loc in holders:
        for name in ("currency", "pay_currency"):
            if given := getattr(holder, name, None):
                check_currency(given, expected, (*loc, name))
                expected = given


def _currencies_of(terms: Any, usual: _Currencies, paid: int | None, snapshot: Snapshot, loc: Loc) -> _Currencies:
    """The currencies of a deal, a leg or a payment. paid: the one in which its deal says all is paid, if any."""
    exchange = need_exchange(snapshot.index.exchange, loc)
    rates = None if terms.currency is None else exchange.number(terms.currency, (*loc, "currency"))
    name = getattr(terms, "index", None)
    owners = [k for k, each in enumerate(snapshot.currencies) if name and each.index.has_index(name)]
    if owners and rates is not None and rates not in owners:
        code = exchange.currencies[owners[0]]
        msg = f"This is in {terms.currency}, but {name} is an index of {code}. For a quanto, make this `pay_currency`."
        raise InputError((*loc, "currency"), msg, "currency_mismatch")
    if rates is None:
        rates = owners[0] if owners and usual.rates not in owners else usual.rates
    if pay_code := getattr(terms, "pay_currency", None):
        paid = exchange.number(pay_code, (*loc, "pay_currency"))
    return _Currencies(rates, rates if paid is None else paid)


def _in_base(product: Product, currencies: _Currencies, loc: Loc) -> Product:
    """The product, which was resolved against its own currency's market, as one of the whole market's."""
    if isinstance(product, MaturedDeal):
        return product
    if currencies.rates == currencies.paid and not product.exchange_currencies:
        return ForeignDeal(product, currencies.rates, is_alone=True) if currencies.rates else product
    if isinstance(product, Bond) and (product.market_price or product.analytics_loc):
        msg = "A quanto bond, or one that reads an exchange rate, has no spread or duration here. Remove this."
        raise InputError((*loc, "market_price" if product.market_price else "analytics"), msg)
    return JoinedDeal(_pieces(product, currencies, loc))


def _pieces(product: Product, currencies: _Currencies, loc: Loc) -> list[OnOneCurrency]:
    components = [each for each in product.components if not isinstance(each, MaturedDeal)]
    if currencies.rates == currencies.paid:
        return [ForeignDeal(each, currencies.rates) for each in components]
    components = list(map(with_learnt_exercise, components))
    if sum(each.exercise is not None for each in components) > 1:
        msg = "A quanto straddle that delivers its swap has two decisions. Give a payer and a receiver as two deals."
        raise InputError((*loc, "pay_currency"), msg)
    if any(isinstance(each, OptionToEnter) and not (each.is_delivered or each.legs.linear_legs) for each in components):
        msg = "A quanto is settled in cash only on fixed and plain floating legs. Remove this, or the `settlement`."
        raise InputError((*loc, "pay_currency"), msg)
    return [Quanto(each, *currencies) for each in components]


def resolve_legs_in_currencies(deal: forms.Legs, snapshot: Snapshot, loc: Loc) -> Product:
    """A deal that is given as legs and payments, each in its own currency."""
    legs = [(leg, (*loc, "legs", k)) for k, leg in enumerate(deal.legs)]
    payments = [(payment, (*loc, "payments", k)) for k, payment in enumerate(deal.payments)]
    resets = [(*here, "notional_reset") for leg, here in legs if leg.notional_reset]
    if not snapshot.others:
        for here in resets:
            need_exchange(None, here)
        _check_one_currency([(deal, loc), *legs, *payments], snapshot)
        return resolve_legs(deal, snapshot, loc)

    stated = _currencies_of(deal, _Currencies(0, 0), None, snapshot, loc)
    paid = stated.paid if deal.pay_currency else None
    of_indices = {
        k: _currencies_of(leg, stated, paid, snapshot, here)
        for k, (leg, here) in enumerate(legs)
        if isinstance(leg, forms.IndexLeg)
    }
    # As with a short form, an index says whose deal it is.
    own = stated
    if deal.currency is None and not any(leg.currency for leg, _ in legs):
        distinct = {each.rates for each in of_indices.values()}
        own = _currencies_of(deal, _Currencies(min(distinct), 0), None, snapshot, loc) if len(distinct) == 1 else own
    of_legs = [
        of_indices.get(k) or _currencies_of(leg, own, paid, snapshot, here) for k, (leg, here) in enumerate(legs)
    ]
    of_payments = [_currencies_of(payment, own, paid, snapshot, here) for payment, here in watched(payments)]
    [first, *others] = {*of_legs, *of_payments}
    has_fee = deal.right is not None and (deal.right.fee != 0 or deal.right.fee_rate != 0)
    if not (others or resets or (has_fee and deal.currency and first.paid != own.paid)):
        return _in_base(resolve_legs(deal, snapshot.currencies[first.rates], loc), first, loc)
    strips = _strips(deal, of_legs, snapshot, loc)
    pieces = _leg_pieces(deal, strips, own, snapshot, loc) if strips else []
    for currencies in dict.fromkeys(of_payments):
        chosen = [k for k, each in enumerate(of_payments) if each == currencies]
        if due := payment_legs(deal.payments, snapshot.currencies[currencies.rates].index, loc, chosen):
            pieces += _pieces(LegsDeal(due, (*loc, "payments")), currencies, loc)
    if pieces:
        return JoinedDeal(pieces)
    if not strips:
        return MaturedDeal((*loc, "payments"), "All is paid")
    is_paid = not any(len(strip.live) for strip in strips)
    return matured(list(strips)) if is_paid else MaturedDeal((*loc, "right"), "The last exercise is past")


def _strips(deal: forms.Legs, of_legs: Sequence[_Currencies], snapshot: Snapshot, loc: Loc) -> dict[Strip, _Currencies]:
    """The legs' strips, the leading one first. A fixed leg follows the index of its currency's other legs."""
    indices = {
        k: snapshot.currencies[of_legs[k].rates].index.named(leg.index, (*loc, "legs", k, "index"))
        for k, leg in enumerate(deal.legs)
        if isinstance(leg, forms.IndexLeg)
    }
    strips = {}
    for k, (leg, currencies) in enumerate(zip(watched(deal.legs), of_legs, strict=True)):
        source = Source((*loc, "legs", k), number=k)
        if is_from_par(getattr(leg, "rate", None)):
            raise InputError(source.at("rate"), "Par is for legs in one currency. Give a number, or use `solve`.")
        market = snapshot.currencies[currencies.rates]
        alike = {index.curve_number: index for j, index in indices.items() if of_legs[j].rates == currencies.rates}
        index = indices.get(k) or (next(iter(alike.values())) if len(alike) == 1 else market.index)
        if leg.notional_reset:
            leg = leg.model_copy(update={"notional": leg.notional_reset.notional})
            source = source._replace(aliases=(("notional", ("notional_reset", "notional")),))
        strips[leg_strip(leg, source, index, deal, market)] = currencies
    return {strip: strips[strip] for strip in leading_leg_first(list(strips))} if strips else {}


def _leg_pieces(
    deal: forms.Legs, strips: dict[Strip, _Currencies], own: _Currencies, snapshot: Snapshot, loc: Loc
) -> list[OnOneCurrency]:
    """A piece for the legs of each currency, all under the deal's right, and one for each leg that resets."""
    check_targets(list(strips), deal.right)
    groups: dict[_Currencies, list[Strip]] = defaultdict(list)
    resetting: list[OnOneCurrency] = []
    for strip, currencies in strips.items():
        if getattr(strip.terms, "target", None) and (len(set(strips.values())) > 1 or strip.terms.notional_reset):
            msg = "A target cannot end legs in other currencies, or ones that reset. Remove one or the other."
            raise InputError(strip.source.at("target"), msg)
        if strip.terms.notional_reset is None:
            groups[currencies].append(strip)
        else:
            resetting += _resetting_piece(strip, currencies, deal, snapshot)
    groups = {currencies: group for currencies, group in groups.items() if any(len(strip.live) for strip in group)}
    products: dict[_Currencies, Product]
    if deal.right is None or not groups:
        products = {each: plain_deal(group, snapshot.currencies[each.rates].index) for each, group in groups.items()}
    else:
        products = _under_right(deal.right, list(strips), groups, own, snapshot, Source((*loc, "right")))
    return [piece for each, product in products.items() for piece in _pieces(product, each, loc)] + resetting


def _under_right(
    right: forms.Right,
    strips: Sequence[Strip],
    groups: dict[_Currencies, list[Strip]],
    own: _Currencies,
    snapshot: Snapshot,
    source: Source,
) -> dict[_Currencies, Product]:
    """Each currency's legs under the same dates. Any fee goes with those that pay the deal's own currency."""
    if right.straddle or right.settlement != "physical":
        msg = "This is for legs in one currency. Remove it."
        raise InputError(source.at("straddle" if right.straddle else "settlement"), msg)
    dates = resolve_right_dates(right, strips, strips[0].index, source)
    owner = Owner.US if right.by == "holder" else Owner.COUNTERPARTY
    without_fee = right.model_copy(update={"fee": 0.0, "fee_rate": 0.0})
    with_fee = next((currencies for currencies in groups if currencies.paid == own.paid), None)
    if with_fee is None and right != without_fee:
        code = snapshot.currencies[own.paid].index.currency
        msg = f"A fee is in the deal's currency, {code}, which no leg pays. Give the deal a leg's `currency`."
        raise InputError(source.at("fee" if right.fee != 0 else "fee_rate"), msg)
    products = {}
    for currencies, group in groups.items():
        terms = RightTerms(right if currencies == with_fee else without_fee, source, dates, owner, True)
        products[currencies] = deal_with_right(group, terms, snapshot.currencies[currencies.rates].index)
    return products


def _resetting_piece(
    strip: Strip, currencies: _Currencies, deal: forms.Legs, snapshot: Snapshot
) -> list[OnOneCurrency]:
    """The leg as a piece, unless it has all been paid."""
    reset = strip.terms.notional_reset
    assert reset is not None
    loc = strip.source.at("notional_reset")
    if deal.right is not None or currencies.rates != currencies.paid or any(getattr(x, "target", 0) for x in deal.legs):
        msg = "A leg that resets cannot be a quanto, be under a right or end at a target. Remove one or the other."
        raise InputError(loc, msg)
    market = snapshot.currencies[currencies.rates]
    pair = need_exchange(market.index.exchange, loc).pair(reset.pair, (*loc, "pair"))
    if currencies.rates not in (pair.first, pair.second):
        msg = f"This leg is in {market.index.currency}, which is not in {reset.pair}. Check the leg's `currency`."
        raise InputError((*loc, "pair"), msg, "currency_mismatch")
    if reset.fixing_lag is not None and not pair.clock.is_dated:
        raise InputError((*loc, "fixing_lag"), "A `fixing_lag` needs a valuation_date. Give one, or remove this.")
    if not len(strip.live):
        return []
    return [resetting_leg(strip, market.index, currencies.rates, pair, reset.initial_rate, reset.fixing_lag)]
