"""Exposures and their adjustments, against a lattice and closed forms."""

import math
from collections.abc import Iterator

import numpy as np

from validation.common import Findings
from validation.comparison import Comparison, exposed, market_model, of_amount, schedule, tabulate
from validation.references.closed_forms import black_call
from validation.references.lattice import Lattice

_HO_LEE = Lattice(rate=0.04, vol=0.01, period=0.5)
_STRIKE = 0.04
_CREDIT = {"hazard_rate": 0.03, "recovery": 0.4}
_SWAP = {"type": "swap", "side": "payer", "start": 0, "end": 10, "fixed_rate": _STRIKE, "fixed_frequency": "1Y"}


def exposure(paths: int) -> Findings:
    """Compares the exposures of a swap, a cap, a margined bond and a Bermudan with their references."""
    return tabulate([*_swap(paths), _cap(paths), _margined_bond(paths), *_bermudan(paths)])


def _lost_by(time: float) -> float:
    """The expected loss on a claim of 1 from a default before `time`."""
    return (1 - _CREDIT["recovery"]) * -math.expm1(-_CREDIT["hazard_rate"] * time)


def _swap(paths: int) -> Iterator[Comparison]:
    """On its payment dates, a swap's exposures are swaptions on what is left of it."""
    dates = schedule(1, 9)
    ours = exposed(
        market_model(_HO_LEE), _SWAP, paths, dates=dates, quantiles=[0.99], counterparty=_CREDIT, own=_CREDIT
    )
    epe, ene = ([_HO_LEE.swaption(schedule(time, 10), _STRIKE, sign) for time in dates] for sign in (1, -1))
    pfe = _HO_LEE.quantile(_HO_LEE.payer_swap(3, schedule(3, 10), _STRIKE), 3, 0.99)
    losses = np.diff([_lost_by(time) for time in (0, *dates)])
    at_three = ours.profile[2]
    yield of_amount("swap's EPE at 3 years", "lattice", epe[2], at_three.discounted_epe)
    yield of_amount("its ENE at 3 years", "lattice", ene[2], at_three.discounted_ene)
    yield of_amount("its 99% PFE at 3 years", "lattice", pfe, at_three.pfe[0])
    yield of_amount("its CVA on yearly dates", "lattice", float(losses @ epe), ours.cva)
    yield of_amount("its DVA on yearly dates", "lattice", float(losses @ ene), ours.dva)


def _cap(paths: int) -> Comparison:
    """A bought caplet is lost in any default before it is paid."""
    period = _HO_LEE.period
    expected = 0.0
    for fixing in schedule(period, 5 - period, period):
        call = black_call(math.exp(_HO_LEE.rate * period), 1 + period * _STRIKE, (period * _HO_LEE.vol) ** 2 * fixing)
        expected += math.exp(-_HO_LEE.rate * (fixing + period)) * call * _lost_by(fixing + period)
    cap = {"type": "cap", "start": period, "end": 5, "strike": _STRIKE}
    ours = exposed(market_model(_HO_LEE, 5), cap, paths, counterparty=_CREDIT, quantiles=[])
    return of_amount("five-year cap's CVA over every day", "Black's formula", expected, ours.cva)


def _margined_bond(paths: int) -> Comparison:
    """The exposure is a call on the bond, struck at its price on the day of the last margin call."""
    call, default, maturity = 2.5, 3, 10
    variance = (_HO_LEE.vol * (maturity - default)) ** 2 * (default - call)
    calls = [black_call(1, strike, variance) for strike in _HO_LEE.bond(call, default)]
    expected = _HO_LEE.european(_HO_LEE.bond(call, maturity) * calls, call)
    bond = {"type": "zero_bond", "maturity": maturity}
    ours = exposed(market_model(_HO_LEE), bond, paths, dates=[default], collateral={"margin_period": default - call})
    return of_amount("margined zero bond's EPE at 3 years", "lattice", expected, ours.profile[0].discounted_epe)


def _bermudan(paths: int) -> Iterator[Comparison]:
    deal = {"type": "bermudan_swaption", "side": "payer", "start": 1, "end": 10, "strike": _STRIKE}
    ours = exposed(market_model(_HO_LEE), deal | {"fixed_frequency": "1Y"}, paths, dates=[3, 6])
    for row in ours.profile:
        for name, sign, amount in (("EPE", 1, row.discounted_epe), ("ENE", -1, row.discounted_ene)):
            expected = _bermudan_exposure(row.time, sign)
            yield of_amount(f"Bermudan's {name} at {row.time:g} years", "lattice", expected, amount)


def _bermudan_exposure(date: float, sign: int) -> float:
    """The discounted mean of max(sign x value, 0) on an exercise date. The value is the swap's once it is entered."""
    option = if_entered = if_waiting = np.zeros_like(_HO_LEE.moves)
    for time in reversed(schedule(1, 9)):
        swap = _HO_LEE.payer_swap(time, schedule(time, 10), _STRIKE)
        if time == date:
            if_entered, if_waiting = np.maximum(sign * swap, 0), np.maximum(sign * option, 0)
        # The share of each state's cell in which the holder exercises, which keeps the error of the second order.
        gain = swap - option
        share = np.clip(0.5 + gain / np.abs(np.gradient(gain)), 0, 1)
        stepped = np.maximum(option, swap), if_entered, share * if_entered + (1 - share) * if_waiting
        option, if_entered, if_waiting = (_HO_LEE.rolled_back(values, time, time - 1) for values in stepped)
    return _HO_LEE.european(if_waiting, 0)
