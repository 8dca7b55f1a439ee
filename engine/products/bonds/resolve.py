"""Resolves a bond as it was written."""

import numpy as np

from engine.market.leg_dates import refuse_without_dates
from engine.market.snapshot import Snapshot
from engine.market.times import SAME_TIME
from engine.products.bonds.bond import Bond, MarketPrice
from engine.products.bonds.coupons import BondCoupons, resolve_coupons
from engine.products.bonds.redemptions import resolve_redemptions
from engine.products.bonds.settlement import Settlement, resolve_settlement
from engine.products.bonds.yields import promised_payments
from engine.products.legs.deal import LegsDeal
from engine.products.legs.exercises import hedge_of
from engine.products.legs.plain import plain_deal
from engine.products.legs.rights import Right
from engine.products.product import ExerciseTerms, MaturedDeal, Product
from schemas import deals
from schemas.base import InputError, Loc, Notice, iso_date


def resolve_bond(deal: deals.Bond, snapshot: Snapshot, loc: Loc) -> Product:
    """The bond's payments to come, and its calls and puts that are left."""
    index = snapshot.index
    refuse_without_dates(deal, ("notice", "settlement_lag", "ex_coupon"), index.clock, loc)
    coupons = resolve_coupons(deal, snapshot, loc)
    interest = plain_deal(coupons.strips, index)
    if isinstance(interest, MaturedDeal):
        return interest
    whole = LegsDeal([*interest.legs, *coupons.principal_legs()], interest.loc)
    settlement = resolve_settlement(deal, coupons, index)
    redemptions = resolve_redemptions(deal, coupons, index, loc)
    dates = redemptions.dates
    dates_left = [date for date in dates if date.time >= 0]
    bound_owner = dates[0].owner if deal.upper_bound and dates else None
    terms = ExerciseTerms(np.array([date.time for date in dates]), bound_owner)
    right = Right(terms, dates_left, hedge_of(whole, coupons.strips), any(date.accrued for date in dates_left))
    promised = None
    if deal.floating is None and not isinstance(deal.coupon, str):
        promised = promised_payments(coupons, settlement, [call for call in redemptions.calls if call.time >= 0])
    notional = _notional_bought(deal, coupons, settlement, loc)
    bond = Bond(
        whole.legs,
        whole.loc,
        term_warnings=[*interest.term_warnings, *_issue_warnings(deal, coupons, loc)],
        right=right,
        credit_spread=0.0,
        settlement=settlement,
        promised=promised if notional else None,
        market_price=MarketPrice(deal.market_price * notional, (*loc, "market_price")) if deal.market_price else None,
        analytics_loc=(*loc, "analytics") if deal.analytics else None,
    )
    return bond.at_credit_spread(deal.credit_spread)


def _notional_bought(deal: deals.Bond, coupons: BondCoupons, settlement: Settlement, loc: Loc) -> float:
    """The notional that is left at settlement. If there is none, what needs a price per unit of it is refused."""
    notionals_left = coupons.notionals[settlement.first_row :]
    notional = float(notionals_left[0]) if len(notionals_left) else 0.0
    for name in ("market_price", "analytics"):
        if getattr(deal, name) and not notional:
            when = coupons.strips[0].index.clock.shown(settlement.time)
            raise InputError((*loc, name), f"The bond has no notional left at its settlement, {when}. Remove this.")
    return notional


def _issue_warnings(deal: deals.Bond, coupons: BondCoupons, loc: Loc) -> list[Notice]:
    """A bond that is known by its maturity alone is most likely one that was issued some time ago."""
    if deal.start is not None or deal.end is None:
        return []
    schedule = coupons.strips[0].dates.schedule
    starts_with_stub = np.abs(schedule.regular - schedule.bounds[0]).min() > SAME_TIME
    if not (iso_date(deal.end) or starts_with_stub):
        return []
    start = coupons.strips[0].index.clock.shown(schedule.bounds[0])
    msg = (
        f"With no `start`, this bond is taken as newly issued on {start}, so has no accrued interest. If it is already "
        "running, give its issue date or its last coupon date as `start`."
    )
    return [Notice(type="bond_taken_as_new", msg=msg, loc=[*loc, "start"])]
