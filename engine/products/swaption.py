"""European swaptions, physically settled."""

from typing import Any

import numpy as np

from engine.arrays import Array
from engine.formulas.implied import implied_lognormal_vol, implied_normal_vol
from engine.formulas.swap_rate import swap_rate
from engine.formulas.swaptions import swaption_value
from engine.market.times import years
from engine.model.model import Model
from engine.model.schedule import fixed_leg_nodes, node_at, notionals_for
from engine.products.caps import optionlet_values
from engine.products.expression import Expression
from engine.products.product import Claim, Control, Payment, Product
from engine.products.rates import Rates
from schemas.base import InputError, Loc
from schemas.deals import Swaption
from schemas.pricing import ImpliedVol


def describe_swaption(deal: Swaption, model: Model, loc: Loc) -> Product:
    """One claim: the positive part of the swap's value at expiry.

    Its controls are the swap, and a strip of options on the swap's forwards, all expiring with the swaption and each
    as far from the money as the swaption is.
    """
    grid = model.grid
    expiry = node_at(grid, years(deal.expiry), (*loc, "expiry"))
    last = node_at(grid, grid.times[expiry] + years(deal.tenor), (*loc, "tenor"))
    if last == expiry:
        raise InputError((*loc, "tenor"), f"A tenor of {deal.tenor} leaves no swap. Give at least one index period.")
    nodes = fixed_leg_nodes(grid, expiry, last, deal.fixed_frequency, (*loc, "fixed_frequency"))
    notional, weights = _split_notional(notionals_for(deal.notional, len(nodes) - 1, loc), loc)
    sign = 1 if deal.side == "payer" else -1

    fixed_accruals = weights * np.diff(grid.times[nodes])
    underlying = swap_rate(grid, model, nodes, weights)
    annuity, forward_rate = underlying.annuity, underlying.rate
    swap_today = sign * annuity * (forward_rate - deal.strike)

    exact = None
    if last == expiry + 1:
        exact = optionlet_values(model, expiry, last, expiry, deal.strike, sign)
    elif not model.variances(expiry)[expiry:last].any():
        exact = np.array([max(swap_today, 0.0)])

    def claims(rates: Rates, with_controls: bool) -> list[Claim]:
        swap = _payer_swap(rates, nodes, weights, fixed_accruals, deal.strike).affine(sign, 0.0)
        payments = [Payment(swap.positive_part(), expiry)]
        if not with_controls:
            return [Claim(payments)]
        strikes = model.forwards[expiry:last] + (deal.strike - forward_rate)
        sizes = np.repeat(weights, np.diff(nodes))
        strip = rates.constant(0.0)
        for i, strike, size in zip(range(expiry, last), strikes.tolist(), sizes.tolist(), strict=True):
            option = rates.forward(expiry, i).affine(sign, -sign * strike).positive_part()
            strip = strip.plus(size * rates.accruals[i], option * rates.bond(expiry, i + 1))
        strip_today = float(sizes @ optionlet_values(model, expiry, last, expiry, strikes, sign))
        controls = [Control([Payment(swap, expiry)], swap_today), Control([Payment(strip, expiry)], strip_today)]
        return [Claim(payments, controls)]

    def details(price: float, noise: float) -> dict[str, Any]:
        vols = ImpliedVol(normal=None, lognormal=None)
        if notional and expiry and abs(price - notional * max(swap_today, 0.0)) >= noise:
            quote = (price / notional / annuity, forward_rate, deal.strike, float(grid.times[expiry]), sign)
            vols = ImpliedVol(normal=implied_normal_vol(*quote), lognormal=implied_lognormal_vol(*quote))
        return {"forward_rate": forward_rate, "annuity": annuity, "implied_vol": vols}

    def approximate() -> Array:
        return np.array([swaption_value(model, underlying, deal.strike, sign, deal.approximation or "hull_white")])

    return Product(notionals=np.array([notional]), exact=exact, claims=claims, approximate=approximate, details=details)


def _split_notional(notionals: Array, loc: Loc) -> tuple[float, Array]:
    """The largest notional, with its sign, and each fixed period's share of it."""
    if notionals.min() < 0 < notionals.max():
        raise InputError(
            (*loc, "notional"),
            f"The notionals run from {notionals.min():g} to {notionals.max():g}. A swaption is either long or short: "
            "give them all one sign.",
        )
    largest = float(notionals[np.abs(notionals).argmax()])
    return largest, notionals / largest if largest else np.ones_like(notionals)


def _payer_swap(rates: Rates, nodes: list[int], weights: Array, fixed_accruals: Array, strike: float) -> Expression:
    """At its start: the sum over fixed periods p of w[p] (P[p] - P[p+1]) - K w[p] d[p] P[p+1].

    The floating leg telescopes to the dates at which the notional changes.
    """
    floating = annuity = rates.constant(0.0)
    for node, change in zip(nodes, np.diff(weights, prepend=0.0, append=0.0).tolist(), strict=True):
        if change:
            floating = floating.plus(change, rates.bond(nodes[0], node))
    for node, accrual in zip(nodes[1:], fixed_accruals.tolist(), strict=True):
        annuity = annuity.plus(accrual, rates.bond(nodes[0], node))
    return floating.plus(-strike, annuity)
