"""What exposure needs of deals in other currencies: their linear legs, and their values in the base's units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, totals
from engine.market.legs import Bonds
from engine.market.times import SAME_TIME
from engine.model.model import Model
from engine.payoffs.currencies import exchange_fixings, joint_curve
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.exposure.holdings import TaggedLeg, replicating_holdings
from engine.pricing.exposure.linear import holding_values
from engine.products.cash_flows import LinearLeg
from engine.products.currencies.foreign import ForeignDeal
from engine.products.currencies.joined import JoinedDeal
from engine.products.currencies.quanto import Quanto
from engine.products.currencies.resetting import ResettingLeg
from engine.products.legs.deal import LegsDeal
from engine.products.product import Product

_LEAST_DEFLATOR = 1e-30  # it underflows on a path that explodes


class LinearPart(NamedTuple):
    """Legs that the bonds of one currency replicate."""

    currency: int
    legs: list[LinearLeg]


def on_joint_paths(product: Product) -> Product:
    """The product on the paths that every currency shares. For a price, a foreign one has paths of its own."""
    return replace(product, is_alone=False) if isinstance(product, ForeignDeal) else product


def linear_parts(product: Product) -> list[LinearPart] | None:
    """The product as legs that bonds replicate, if it is nothing more."""
    if isinstance(product, JoinedDeal):
        pieces = [linear_parts(piece) for piece in product.pieces]
        return None if None in pieces else [part for parts in pieces for part in parts or ()]
    currency = 0
    if isinstance(product, ForeignDeal):
        currency, product = product.currency, product.product
    elif isinstance(product, Quanto) and not product.needs_volatility:
        currency, product = product.pay_currency, product.product
    legs = product.linear_legs
    return None if legs is None else [LinearPart(currency, legs)]


def todays_rate(model: Model, currency: int) -> float:
    """Today's price of one unit of that currency in the base."""
    return float(model.exchange_rates[currency][0]) if currency else 1.0


def _conversion(curve: CurveState, time: float) -> Expression:
    """What turns a value at that time in the curve's own units into one in the base curve's."""
    base = curve.graph.curve
    return curve.one if curve is base else curve.deflator(time) / base.deflator(time).at_least(_LEAST_DEFLATOR)


def resetting_loan(product: Product) -> ResettingLeg | None:
    """The product's one piece, if that is a leg which resets and lends each period's notional at the index."""
    piece = product.pieces[0] if isinstance(product, JoinedDeal) and len(product.pieces) == 1 else product
    if isinstance(piece, ResettingLeg) and piece.is_loan and piece.product.linear_legs is not None:
        return piece
    return None


def resetting_values(
    loan: ResettingLeg, state: CurveState, times: Array, unit: float, pools_fixings: bool
) -> list[Expression]:
    """The loan's value at each valuation time, in the base curve's units and for each `unit` of notional.

    Once a period's notional is set, it is that reading times bonds. Until then it will be worth a known share of the
    notional at its start, as its formula has it, and so is a bond of the other currency.
    """
    deal = loan.product
    assert isinstance(deal, LegsDeal)
    resets = loan.resets
    set_from = np.searchsorted(times, resets.times - SAME_TIME) * np.isnan(resets.known)
    own, other = joint_curve(state, loan.currency), joint_curve(state, resets.first)
    legs = [TaggedLeg(leg, loan.rows[parts]) for leg, parts in zip(deal.linear_legs or (), deal.parts, strict=True)]
    holdings = replicating_holdings(own.model, legs, times, unit, pools_fixings)
    holdings = holdings._replace(first=np.maximum(holdings.first, set_from[holdings.tags])).chosen(holdings.tags >= 0)
    set_values = holding_values(own, holdings, holdings.tags, times.tolist())
    readings = state.shared(exchange_fixings, resets)

    todays = totals(loan.rows, loan.formula_values(state.model), len(set_from)) / unit
    owners, periods = np.nonzero(np.arange(len(times))[:, None] < set_from)
    bonds = Bonds(resets.deliveries[periods], (todays / state.model.exchange_rates[resets.first])[periods])
    unset_values = other.portfolio_values(times, bonds, owners)
    values = []
    for time, by_period, unset in zip(times.tolist(), set_values, unset_values, strict=True):
        was_set = state.total([readings[period] * value for period, value in by_period.items()])
        values.append(in_base(own, was_set, time) + in_base(other, unset, time))
    return values


def in_base(curve: CurveState, value: Expression, time: float) -> Expression:
    """A value at that time in the curve's own units, in the base curve's. Nothing is read to convert a 0."""
    return value if value.value == 0 else value * curve.shared(_conversion, time)
