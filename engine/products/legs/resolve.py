"""Resolves a deal that is given as legs, and puts any strips under a right to enter, cancel or extend them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from engine.market.index import RateIndex
from engine.market.leg_dates import refuse_without_dates, resolve_leg_dates, with_conventions
from engine.market.snapshot import Snapshot
from engine.market.swaps import swap_frequencies
from engine.market.times import LONGEST_ROLL
from engine.products.legs.deal import LegsDeal
from engine.products.legs.exercise_dates import period_starts, resolve_right_dates
from engine.products.legs.exercises import RightTerms, exercise_fees, resolve_right
from engine.products.legs.leg import KnownLeg, Leg
from engine.products.legs.plain import plain_deal, set_rates_from_par
from engine.products.legs.rights import CancellableDeal, OptionToEnter, Right
from engine.products.legs.schedule import Source, Strip, make_strip, stepped_values
from engine.products.legs.swaption import european_swaption
from engine.products.package import Package
from engine.products.product import MaturedDeal, Owner, Product, ResultFields
from engine.watch import watched
from schemas import legs as forms
from schemas.base import InputError, Loc


def resolve_legs(deal: forms.Legs, snapshot: Snapshot, loc: Loc) -> Product:
    """A deal that is given as a list of legs, all in the snapshot's currency."""
    market_index = snapshot.index
    leg_indices = {
        k: market_index.named(leg.index, (*loc, "legs", k, "index"))
        for k, leg in enumerate(deal.legs)
        if isinstance(leg, forms.IndexLeg)
    }
    # Fixed legs, payments and the right follow the floating legs' index, if those have just one.
    distinct = {index.curve_number: index for index in leg_indices.values()}
    usual_index = next(iter(distinct.values())) if len(distinct) == 1 else market_index
    strips = [
        leg_strip(leg, Source((*loc, "legs", k), number=k), leg_indices.get(k, usual_index), deal, snapshot)
        for k, leg in enumerate(watched(deal.legs))
    ]
    check_targets(strips, deal.right)
    payments = payment_legs(deal.payments, usual_index, loc, range(len(deal.payments)))
    if not strips:
        return LegsDeal(payments, (*loc, "payments")) if payments else MaturedDeal((*loc, "payments"), "All is paid")
    strips = leading_leg_first(strips)
    if deal.right is None:
        product: Product = plain_deal(strips, market_index)
    else:
        source = Source((*loc, "right"))
        dates = resolve_right_dates(deal.right, strips, usual_index, source)
        owner = Owner.US if deal.right.by == "holder" else Owner.COUNTERPARTY
        product = deal_with_right(strips, RightTerms(deal.right, source, dates, owner), market_index)
    if not payments:
        return product
    if isinstance(product, LegsDeal):
        return replace(product, legs=[*product.legs, *payments])
    paid = LegsDeal(payments, (*loc, "payments"))
    return paid if isinstance(product, MaturedDeal) else Package(product, [paid])


def leg_strip(leg: forms.Leg, source: Source, index: RateIndex, deal: forms.Legs, snapshot: Snapshot) -> Strip:
    """The schedule and the notionals of one of the deal's legs."""
    fixed_frequency, float_frequency = swap_frequencies(index)
    usual_frequency = {"fixed": fixed_frequency, "floating": float_frequency}.get(leg.type, index.tenor)
    dates = resolve_leg_dates(leg, index, usual_frequency, source.loc)
    notionals = stepped_values(deal.notional if leg.notional is None else leg.notional, dates, source, "notional")
    return make_strip(leg, source, index, dates, notionals, snapshot.curves)


def leading_leg_first(strips: list[Strip]) -> list[Strip]:
    """The strips in an order that does not depend on the request's.

    The first is the one with the fewest periods among those that run to the deal's end. It sets a right's usual dates.
    """
    last_end = max(strip.periods.ends[-1] for strip in strips)

    def rank(strip: Strip) -> tuple[Any, ...]:
        starts = period_starts(strip).tolist()
        return strip.periods.ends[-1] < last_end - LONGEST_ROLL, len(starts), starts, strip.terms.model_dump_json()

    return sorted(strips, key=rank)


def check_targets(strips: Sequence[Strip], right: forms.Right | None) -> None:
    """Refuses a target that the other legs or the right cannot go with."""
    with_targets = [strip for strip in strips if getattr(strip.terms, "target", None)]
    if not with_targets:
        return
    loc = with_targets[-1].source.at("target")
    if len(with_targets) > 1:
        raise InputError(loc, "Another leg has a target too. A deal has one.")
    if any(strip.terms.notional_exchange != "none" or strip.terms.compounding != "none" for strip in strips):
        raise InputError(loc, "A target cannot end legs that compound or exchange notionals. Remove one or the other.")
    if right is not None and (right.to != "cancel" or right.american):
        raise InputError(loc, "A target goes only with a right to cancel on listed dates. Remove one or the other.")


def payment_legs(payments: Sequence[forms.Payment], index: RateIndex, loc: Loc, chosen: Sequence[int]) -> list[Leg]:
    """The dated payments of those numbers that are still to be made, as one leg or none."""
    times = []
    for k in watched(chosen):
        payment = payments[k]
        here = (*loc, "payments", k)
        refuse_without_dates(payment, ("calendar", "roll"), index.clock, here)
        clock = with_conventions(index, payment.calendar, payment.roll)
        times.append(clock.rolled(clock.from_spot(payment.at, (*here, "at"))))
    order = [
        k
        for k in np.argsort(times, kind="stable").tolist()
        if times[k] > index.clock.settled or not index.clock.is_dated
    ]
    due = np.array([times[k] for k in order])
    return [KnownLeg.of_amounts("payment", due, np.array([payments[chosen[k]].amount for k in order]))] if order else []


def deal_with_right(strips: Sequence[Strip], terms: RightTerms, market_index: RateIndex, **reporting: Any) -> Product:
    """The strips' legs under a right to enter, cancel or extend them."""
    if terms.written.to == "enter":
        return _option_to_enter(strips, terms, market_index, {})
    strips, result_fields = set_rates_from_par(strips, market_index)
    if terms.written.to == "extend":
        return _extendible(strips, terms, market_index, result_fields)
    deal = plain_deal(strips, market_index, **reporting)
    if isinstance(deal, MaturedDeal):
        return deal
    deal = replace(deal, fixed_fields=result_fields, term_warnings=[*deal.term_warnings, *terms.dates.warnings])
    return cancellable(deal, resolve_right(deal, strips, terms, market_index))


def cancellable(deal: LegsDeal, right: Right) -> CancellableDeal:
    """The deal with a right to cancel it."""
    return CancellableDeal(
        deal.legs, deal.loc, deal.by_period, deal.lists_net, deal.fixed_fields, deal.term_warnings, right=right
    )


def _extendible(
    strips: Sequence[Strip], terms: RightTerms, market_index: RateIndex, result_fields: ResultFields
) -> Product:
    """The periods before the first effective date, and a right to enter the rest."""
    for strip in strips:
        if strip.terms.notional_exchange != "none":
            msg = "An extension would move this repayment. Run the legs to the later end, with a right to cancel."
            raise InputError(strip.source.at("notional_exchange"), msg)
    if terms.dates.splits_periods and np.ptp(terms.dates.effective_times):
        raise InputError(terms.source.at("effective"), "Give the date from which the extension runs.", "missing")
    terms = terms._replace(dates=terms.dates._replace(splits_periods=False))
    firm = plain_deal([strip.starting_before(terms.dates.effective_times[0]) for strip in strips], market_index)
    extension = _option_to_enter(strips, terms, market_index, result_fields)
    if isinstance(firm, MaturedDeal):
        return extension
    firm = replace(firm, fixed_fields=result_fields)
    return firm if isinstance(extension, MaturedDeal) else Package(extension, [firm])


def _option_to_enter(
    strips: Sequence[Strip], terms: RightTerms, market_index: RateIndex, known_fields: ResultFields
) -> Product:
    written, source, dates, owner, _ = terms
    shown = strips[0].index.clock.shown
    if dates.times[-1] < 0:
        return MaturedDeal(source.at("exercise"), f"The last exercise was on {shown(dates.times[-1])}")
    first_effective = dates.effective_times[dates.times >= 0][0]
    entered, result_fields = set_rates_from_par(
        [strip.starting_from(first_effective) for strip in strips], market_index
    )
    legs = plain_deal(entered, market_index)
    if isinstance(legs, MaturedDeal):
        raise InputError(source.loc, f"No whole period starts on or after {shown(first_effective)}. Check the dates.")
    if result_fields or known_fields or dates.warnings:
        warnings = [*legs.term_warnings, *dates.warnings]
        legs = replace(legs, fixed_fields=result_fields | known_fields, term_warnings=warnings)
    if len(dates.times) == 1 and not dates.splits_periods and not (written.upper_bound or terms.is_always_trained):
        [fee] = exercise_fees(entered, terms)
        swaption = european_swaption(legs, entered, written, float(dates.times[0]), fee, owner)
        if swaption is not None:
            return swaption
    for field in ("straddle", "settlement"):
        if getattr(written, field) in (True, "cash", "cash_unadjusted"):
            raise InputError(
                source.at(field),
                "This is for one exercise date, on a fixed leg against a plain floating one with the same notionals. "
                "Remove it.",
            )
    return OptionToEnter(legs, resolve_right(legs, entered, terms, market_index), written.settlement == "physical")
