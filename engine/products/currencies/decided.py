"""A callable deal's payments in another currency, valued at the last decision that can cancel each.

The exchange rate's later move on a payment has a mean of 0, but is many times what an exercise gains. Left in, it
drowns that gain in the regressions, and the strategy that they learn loses much of the option's value.
"""

from collections.abc import Sequence

import numpy as np

from engine.arrays import Array
from engine.market.legs import Bonds
from engine.market.times import SAME_TIME
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import DeflatedCashFlow, linear_bonds
from engine.products.legs.early_fixings import first_fixings
from engine.products.legs.rights import CancellableDeal
from engine.products.product import Product


def valued_at_decisions(
    product: Product, flows: Sequence[DeflatedCashFlow], own: CurveState, paying: CurveState
) -> list[DeflatedCashFlow]:
    """The product's flows, of which those that have an exact value at their last decision take it.

    own: the curve whose rates it reads. paying: that of the currency which it pays.
    """
    valued = list(flows)
    if not (paying.key.is_converted and isinstance(product, CancellableDeal) and product.right.dates):
        return valued
    dates = product.right.dates
    cutoffs = np.array([flow.exercise_cutoff for flow in flows]) + SAME_TIME
    chances = np.searchsorted([date.effective_time for date in dates], cutoffs, "right")
    times = np.array([0.0, *(date.time for date in dates)])[chances]
    values = _known_amounts(flows, times, paying)
    if own is paying and not product.has_target:
        values |= _floating_coupons(product, times, own)
    for row, value in values.items():
        flow = flows[row]
        valued[row] = flow._replace(unit_value=value * paying.deflator(float(times[row])), as_paid=flow.unit_value)
    return valued


def _known_amounts(flows: Sequence[DeflatedCashFlow], times: Array, curve: CurveState) -> dict[int, Expression]:
    """By its row, the value of each flow whose rate has fixed by its time, for each unit of notional."""
    known = {
        row: flow.coupon
        for row, (flow, time) in enumerate(zip(flows, times.tolist(), strict=True))
        if flow.coupon and flow.coupon.rate.time <= curve.snap_time(time) < flow.coupon.settlement_time
    }
    if not known:
        return {}
    accruals, settlement_times = np.array([(each.accrual, each.settlement_time) for each in known.values()]).T
    discounts = curve.model.curves.discounts(np.array([flows[row].payment_time for row in known]))
    bonds = Bonds(settlement_times, accruals * discounts)
    annuities = curve.portfolio_values(times[list(known)], bonds, np.arange(len(known)))
    return {row: coupon.rate * annuity for (row, coupon), annuity in zip(known.items(), annuities, strict=True)}


def _floating_coupons(deal: CancellableDeal, times: Array, curve: CurveState) -> dict[int, Expression]:
    """The same for each plain floating coupon that has not begun to fix by its time, which two bonds replicate."""
    values: dict[int, Expression] = {}
    first = 0
    for leg in deal.legs:
        count = len(leg.periods)
        rows = first + np.arange(count)
        first += count
        if leg.linear is None or leg.linear.coupons is None:
            continue
        fixings = first_fixings(leg.linear)
        [unfixed] = np.nonzero(np.isfinite(fixings) & (times[rows] < fixings))
        per_unit = leg.linear._replace(notionals=leg.periods.accruals / leg.linear.periods.accruals)
        bonds, _ = linear_bonds([per_unit], curve.model.curves)
        held = np.concatenate([unfixed, count + unfixed])
        owners = np.tile(np.arange(len(unfixed)), 2)
        found = curve.portfolio_values(times[rows[unfixed]], Bonds(bonds.times[held], bonds.values[held]), owners)
        values.update(zip(rows[unfixed].tolist(), found, strict=True))
    return values
