"""Caps and floors."""

from engine.formulas.underlyings import coupon_rates
from engine.model.model import Model
from engine.products.product import Claim, Product, Terms
from engine.products.rates import Rates
from engine.products.strip import Strip, on_strip
from schemas.deals import CapFloor


@on_strip
def describe_cap_floor(deal: CapFloor, strip: Strip) -> Terms:
    """Black's formula is exact on the grid, where L + shift is lognormal in the measure of its own payment date."""
    coupons, sign = strip.coupons(strip.live), 1 if deal.type == "cap" else -1

    def claims(rates: Rates, with_controls: bool) -> list[Claim]:
        amounts = [rate.affine(sign, -sign * deal.strike).at_least(0.0) for rate in rates.fixings(coupons)]
        return strip.controlled(rates, strip.paid(rates, amounts, coupons.closes), coupons if with_controls else None)

    def product(model: Model) -> Product:
        today = coupon_rates(model, coupons)
        values = today.options(model, deal.strike, sign)
        return strip.product(claims, exact=values if today.is_exact.all() else None, approximate=lambda: values)

    return strip.terms(product)
