"""Turns the quotes that are not vols into vols: premiums, and SABR parameters."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from engine.arrays import Array
from engine.calibration.quotes.formulas import QuoteFormulas
from engine.formulas.sabr import Sabr, sabr_lognormal_vols, sabr_normal_vols
from engine.market.legs import coupons_over
from engine.market.quotes import Quote, QuotedSwap, quoted_expiries
from engine.market.snapshot import Snapshot
from schemas.base import MAX_VOL, InputError
from schemas.quotes import MAX_NORMAL_VOL, SabrCube

_SIGNS = {"payer": (1,), "cap": (1,), "receiver": (-1,), "floor": (-1,), "straddle": (1, -1)}
_DEVIATIONS = np.array([-2, -1, -0.5, 0, 0.5, 1, 2])  # of a SABR smile's default strikes, from the money
_WIDEST_DEVIATION = 0.01  # further than twice this from the money, Hagan's expansions are not to be trusted
_NEAREST_TO_FLOOR = 0.25  # as a share of the shifted forward
_ALPHA_LADDER = np.geomspace(1e-2, 1e2, 41)


def premium_vol(quote: Quote, premium: float, side: str, snapshot: Snapshot) -> float:
    """The vol, in the quote's units, at which that side of its option is worth the premium today."""
    underlying = quote.underlying
    curves = snapshot.curves
    if isinstance(underlying, QuotedSwap):
        annuities = np.array([underlying.legs.annuity(curves).values.sum()])
        rates = np.array([underlying.legs.par_rate(curves)])
        expiries = np.array([underlying.expiry])
    else:
        coupons = coupons_over(snapshot.index, underlying, quote.time_loc)
        annuities = underlying.annuities(curves)
        rates = coupons.rates(curves)
        expiries = quoted_expiries(snapshot.index, coupons)
    formulas = QuoteFormulas([quote], np.zeros(len(rates), np.intp), annuities, rates, expiries)
    signs = _SIGNS[side]
    intrinsic = sum(float(annuities @ np.maximum(sign * (rates - formulas.strikes[0]), 0)) for sign in signs)
    largest_vol = MAX_NORMAL_VOL if quote.vol_type == "normal" else MAX_VOL
    dearest = intrinsic + len(signs) * float(formulas.values(np.array([largest_vol]))[0])
    if not intrinsic * (1 - 1e-12) <= premium <= dearest:
        raise InputError(
            quote.loc,
            f"No {quote.vol_type} vol gives {quote.label} a premium of {premium:g}: as a {side} it is worth from "
            f"{intrinsic:.6g} to {dearest:.6g}. Check the side, and that the premium is today's, for a notional of 1.",
        )
    return float(formulas.implied_vols(np.array([max(premium - intrinsic, 0.0) / len(signs)]))[0])


def sabr_smile(cube: SabrCube, sabr: Sabr, at_the_money: Quote, snapshot: Snapshot) -> list[Quote]:
    """The quotes along one SABR smile. If the cube has `atm_vols`, `sabr.alpha` is that vol."""
    swap = at_the_money.underlying
    assert isinstance(swap, QuotedSwap)
    shift = cube.shift or 0.0
    forward = float(swap.legs.par_rate(snapshot.curves)) + shift
    is_normal = cube.vol_type == "normal"
    has_floor = sabr.beta > 0 or not is_normal

    def vols(alpha: float, offsets: Array) -> Array:
        lowest = forward + offsets.min()
        if has_floor and lowest <= 0:
            raise InputError(
                at_the_money.loc,
                f"SABR gives {at_the_money.label} no vol at a rate of {lowest - shift:.6g}. "
                f"Give a shift above {shift - lowest:.6g}, or the vol_type normal with a beta of 0.",
            )
        formula = sabr_normal_vols if is_normal else sabr_lognormal_vols
        return formula(sabr._replace(alpha=alpha), forward, forward + offsets, swap.expiry)

    def money_vol(alpha: float) -> float:
        return float(vols(alpha, np.zeros(1))[0])

    alpha = sabr.alpha
    if cube.atm_vols is not None:
        # The vol is a cubic in alpha, and the smallest root is the one that is meant.
        ladder = sabr.alpha * _ALPHA_LADDER * (abs(forward) ** ((not is_normal) - sabr.beta) if forward else 1.0)
        above = next((rung for rung in ladder.tolist() if sabr.alpha and money_vol(rung) > sabr.alpha), ladder[0])
        if above == ladder[0]:
            msg = f"No alpha gives {at_the_money.label} a vol of {sabr.alpha:g}. Check its beta, rho and nu."
            raise InputError(at_the_money.loc, msg)
        alpha = brentq(lambda alpha: money_vol(alpha) - sabr.alpha, ladder[0], above, xtol=1e-300, rtol=1e-14)

    if cube.offsets is None:
        deviation = money_vol(alpha) * (1.0 if is_normal else forward) * np.sqrt(swap.expiry)
        offsets = np.unique(np.round(min(abs(deviation), _WIDEST_DEVIATION) * _DEVIATIONS, 4)) + 0.0
        offsets = offsets[forward + offsets > _NEAREST_TO_FLOOR * forward] if has_floor else offsets
    else:
        offsets = np.array(cube.offsets)
    smile = [
        replace(at_the_money, offset=offset, vol=vol)
        for offset, vol in zip(offsets.tolist(), vols(alpha, offsets).tolist(), strict=True)
    ]
    for quote in smile:
        if not 0 < quote.vol <= (MAX_NORMAL_VOL if is_normal else MAX_VOL):
            raise InputError(
                quote.loc,
                f"These SABR parameters give {quote.label} a {cube.vol_type} vol of {quote.vol:.4g}. They are "
                "decimals, and alpha is in units of (rate + shift)^beta: check them, or give nearer offsets.",
            )
    return smile
