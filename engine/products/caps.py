"""Caps and floors."""

from engine.arrays import Array
from engine.formulas.black import black
from engine.model.model import Model
from engine.model.schedule import notionals_for, span
from engine.products.product import Claim, Control, Payment, Product
from engine.products.rates import Rates
from schemas.base import Loc
from schemas.deals import CapFloor


def optionlet_values(model: Model, first: int, last: int, expiry: int, strikes: Array | float, sign: int) -> Array:
    """Today's value of d[i] (sign (L[i] - K))+ paid at T[i+1], for first <= i < last. The result is [period].

    L[i] is read at grid date `expiry` or at its reset, whichever is first. L[i] + shift is lognormal in the measure
    of its own payment date, so Black's formula is exact.
    """
    periods = slice(first, last)
    shifts = model.shifts[periods]
    options = black(model.forwards[periods] + shifts, strikes + shifts, model.variances(expiry)[periods], sign)
    return model.grid.accruals[periods] * model.discounts[first + 1 : last + 1] * options


def describe_cap_floor(deal: CapFloor, model: Model, loc: Loc) -> Product:
    """A claim a period, controlled by the forward rate agreement at the same strike."""
    first, last = span(model.grid, deal.start, deal.end, loc)
    sign = 1 if deal.type == "cap" else -1

    def claim(rates: Rates, i: int, with_controls: bool) -> Claim:
        accrual = sign * rates.accruals[i]
        agreement = rates.fixing(i).affine(accrual, -accrual * deal.strike)
        payments = [Payment(agreement.positive_part(), i + 1)]
        if not with_controls:
            return Claim(payments)
        value = accrual * (model.forwards[i] - deal.strike) * model.discounts[i + 1]
        return Claim(payments, [Control([Payment(agreement, i + 1)], value)])

    return Product(
        notionals=notionals_for(deal.notional, last - first, loc),
        exact=optionlet_values(model, first, last, last, deal.strike, sign),
        claims=lambda rates, with_controls: [claim(rates, i, with_controls) for i in range(first, last)],
        period_times=model.grid.times[first : last + 1],
    )
