"""Zero bonds and swaps. They have no control variates: the only natural one is the deal itself."""

from itertools import pairwise

import numpy as np

from engine.market.times import years
from engine.model.model import Model
from engine.model.schedule import fixed_leg_nodes, node_at, notionals_for, span
from engine.products.product import Claim, Payment, Product
from engine.products.rates import Rates
from schemas.base import Loc
from schemas.deals import Swap, ZeroBond


def describe_zero_bond(deal: ZeroBond, model: Model, loc: Loc) -> Product:
    maturity = node_at(model.grid, years(deal.maturity), (*loc, "maturity"))
    return Product(
        notionals=notionals_for(deal.notional, 1, loc),
        exact=model.discounts[[maturity]],
        claims=lambda rates, with_controls: [Claim([Payment(rates.constant(1.0), maturity)])],
    )


def describe_swap(deal: Swap, model: Model, loc: Loc) -> Product:
    """A claim a fixed period: the sum of d[i] (L[i] + spread) over it, less the fixed coupon, for a payer."""
    grid = model.grid
    first, last = span(grid, deal.start, deal.end, loc)
    nodes = fixed_leg_nodes(grid, first, last, deal.fixed_frequency, (*loc, "fixed_frequency"))
    notionals = notionals_for(deal.notional, len(nodes) - 1, loc)
    sign = 1.0 if deal.side == "payer" else -1.0

    coupons = (grid.accruals * (model.forwards + deal.spread) * model.discounts[1:])[:last]
    floating = np.add.reduceat(coupons, nodes[:-1])
    annuities = np.diff(grid.times[nodes]) * model.discounts[nodes[1:]]
    weights = notionals if notionals.any() else np.ones_like(notionals)
    annuity = float(weights @ annuities)
    par_rate = float(weights @ floating) / annuity if annuity else None

    def claim(rates: Rates, start: int, end: int) -> Claim:
        fixed = rates.constant(-sign * deal.fixed_rate * float(grid.times[end] - grid.times[start]))
        payments = [Payment(fixed, end)]
        for i in range(start, end):
            accrual = sign * rates.accruals[i]
            payments.append(Payment(rates.fixing(i).affine(accrual, accrual * deal.spread), i + 1))
        return Claim(payments)

    return Product(
        notionals=notionals,
        exact=sign * (floating - deal.fixed_rate * annuities),
        claims=lambda rates, with_controls: [claim(rates, start, end) for start, end in pairwise(nodes)],
        period_times=grid.times[nodes],
        details=lambda price, noise: {"par_rate": par_rate},
    )
