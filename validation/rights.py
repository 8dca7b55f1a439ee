"""Callable swaps and bonds, against a lattice and QuantLib."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import QuantLib as ql

from validation.common import Findings
from validation.comparison import BP, ROUNDING, Comparison, market_model, of_price, priced, schedule, tabulate
from validation.references.hull_white import HullWhite
from validation.references.lattice import Lattice, Values

_HO_LEE = Lattice(rate=0.04, vol=0.01, period=0.5)
_HULL_WHITE = HullWhite(rate=0.04, reversion=0.05, vol=0.01)
_PDE_POINTS, _PDE_ERROR = 800, 0.005  # in bp: twice the points move a price by 0.001
_TREE_STEPS, _TREE_ERROR = 2000, 0.1  # in bp: from 1,000 to 3,000 steps, the price wanders by 0.05
_BERMUDAN = {"type": "bermudan_swaption", "start": 1, "end": 10, "fixed_frequency": "1Y", "upper_bound": True}
_BOND = {"type": "bond", "start": 0, "end": 10, "coupon": 0.05, "frequency": "1Y"}
_SPREAD = 0.008


def callables(paths: int) -> Findings:
    """Compares Bermudans and a cancellable swap with the lattice, and with QuantLib's finite differences."""
    model, dates = market_model(_HO_LEE), schedule(1, 10)
    rows = []
    for side, sign, strike in (("payer", 1, 0.04), ("payer", 1, 0.06), ("receiver", -1, 0.04)):
        result = priced(model, _BERMUDAN | {"side": side, "strike": strike}, paths)
        rows.append(
            of_price(f"{side} Bermudan at {strike:.0%}", "lattice", _HO_LEE.bermudan(dates, strike, sign), result)
        )

    fee, notices = 0.002, schedule(1.5, 8.5)

    def cancel(time: float, later: Values) -> Values:
        rest = _HO_LEE.payer_swap(time, schedule(time + 0.5, 10), 0.04)
        return np.maximum(later, -rest - fee * _HO_LEE.bond(time, time + 0.5))

    expected = _HO_LEE.european(_HO_LEE.payer_swap(1, dates, 0.04), 1) + _HO_LEE.price(notices, cancel)
    legs = [
        {"type": "fixed", "side": "pay", "rate": 0.04, "frequency": "1Y", "start": 1, "end": 10},
        {"type": "floating", "side": "receive", "start": 1, "end": 10},
    ]
    right = {"to": "cancel", "exercise": notices, "effective": schedule(2, 9), "fee": fee, "upper_bound": True}
    result = priced(model, {"type": "legs", "legs": legs, "right": right}, paths)
    rows.append(of_price("swap cancellable with notice and a fee", "lattice", expected, result))

    for strike in (0.03, 0.05):
        result = priced(_HULL_WHITE.market_model(10), _BERMUDAN | {"side": "payer", "strike": strike}, paths)
        expected = _HULL_WHITE.payer_bermudan(10, strike, _PDE_POINTS)
        rows.append(of_price(f"Hull-White payer Bermudan at {strike:.0%}", "QuantLib", expected, result, _PDE_ERROR))
    return tabulate(rows)


def bonds(paths: int) -> Findings:
    """Compares a seasoned bond's figures with QuantLib's, and callable bonds' with the lattice and QuantLib's tree."""
    deal = _BOND | {"coupon": 0.045, "calls": [{"at": 2, "every": "1Y"}], "upper_bound": True}
    result = priced(_HULL_WHITE.market_model(10), deal, paths)
    expected = _HULL_WHITE.callable_bond(10, 0.045, 2, _TREE_STEPS)
    on_tree = of_price("Hull-White callable bond", "QuantLib", expected, result, _TREE_ERROR)
    return tabulate([*_seasoned_bond(), on_tree, *_bonds_on_the_lattice(paths)])


def _seasoned_bond() -> Iterator[Comparison]:
    today, start, first, end = map(ql.DateParser.parseISO, ("2026-03-16", "2023-08-10", "2023-11-15", "2033-11-15"))
    deal = _BOND | {"start": start.ISO(), "first_regular_start": first.ISO(), "end": end.ISO(), "frequency": "6M"}
    deal |= {"day_count": "30/360", "roll": "unadjusted", "settlement_lag": 2, "credit_spread": _SPREAD}
    model = market_model(_HO_LEE) | {"valuation_date": today.ISO(), "index": "GBP-SONIA"}
    ours = priced(model, deal | {"market_price": 0.98, "analytics": True}, 2, "analytic")

    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        days, years = ql.Thirty360(ql.Thirty360.BondBasis), ql.Actual365Fixed()
        rule = ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False, first
        bond = ql.FixedRateBond(
            2, 100, ql.Schedule(start, end, ql.Period("6M"), ql.UnitedKingdom(), *rule), [0.05], days
        )
        curve = ql.YieldTermStructureHandle(ql.FlatForward(today, _HO_LEE.rate + _SPREAD, years))
        bond.setPricingEngine(ql.DiscountingBondEngine(curve))
        quote = ql.BondPrice(98, ql.BondPrice.Clean)
        flat_rate = bond.bondYield(quote, years, ql.Continuous, ql.Annual, ql.Date(), 1e-13)
        at_market = ql.InterestRate(flat_rate, years, ql.Continuous, ql.Annual)
        to_maturity = bond.bondYield(quote, days, ql.Compounded, ql.Semiannual, ql.Date(), 1e-13)
        figures = {
            "clean price": (bond.cleanPrice() / 100, ours.clean_price, BP),
            "accrued interest": (bond.accruedAmount() / 100, ours.accrued, BP),
            "yield at 98": (to_maturity, ours.yield_to_maturity, BP),
            "OAS at 98": (flat_rate - _HO_LEE.rate, ours.oas, BP),
            "duration, years": (
                ql.BondFunctions.duration(bond, at_market, ql.Duration.Modified),
                ours.effective_duration,
                1,
            ),
            "convexity, years²": (ql.BondFunctions.convexity(bond, at_market), ours.effective_convexity, 1),
        }
    for name, (expected, found, unit) in figures.items():
        assert found is not None
        yield Comparison(f"seasoned bond's {name}", "QuantLib", unit * expected, unit * found, 0.0, ROUNDING)


def _bonds_on_the_lattice(paths: int) -> Iterator[Comparison]:
    calls = {time: 1.01 if time < 5 else 1.0 for time in schedule(2, 9.5, 0.5)}
    puts = {3.0: 0.98, 6.0: 0.99}

    def on_lattice(puts: dict[float, float], move: float = 0.0) -> float:
        def decide(time: float, later: Values) -> Values:
            accrued = 0.05 * (time % 1)
            value = np.clip(later, puts.get(time, -np.inf) + accrued, calls.get(time, np.inf) + accrued)
            return value + 0.05 * (time % 1 == 0) + (time == 10)

        return replace(_HO_LEE, rate=_HO_LEE.rate + move).price(schedule(0.5, 10, 0.5), decide, _SPREAD)

    model = market_model(_HO_LEE)
    deal = _BOND | {"credit_spread": _SPREAD, "calls": [{"at": at, "price": price} for at, price in calls.items()]}
    step = 0.0025  # as the engine's own for a simulated bond
    down, middle, up = (on_lattice({}, move) for move in (-step, 0, step))
    duration, convexity = (down - up) / (2 * step * middle), (down + up - 2 * middle) / (step**2 * middle)
    price = of_price("callable bond", "lattice", middle, priced(model, deal | {"upper_bound": True}, paths))
    yield price

    ours = priced(model, deal | {"credit_spread": 0.0, "market_price": middle, "analytics": True}, paths)
    assert ours.oas is not None and price.bound is not None
    slope, gap = middle * duration, price.ours - price.bound.price
    yield Comparison("its OAS", "lattice", BP * _SPREAD, BP * ours.oas, price.std_error / slope, gap / slope)
    for name, expected, found, error in (
        ("duration, years", duration, ours.effective_duration, ours.effective_duration_std_error),
        ("convexity, years²", convexity, ours.effective_convexity, ours.effective_convexity_std_error),
    ):
        assert found is not None and error is not None
        yield Comparison(f"its {name}", "lattice", expected, found, error, ROUNDING)

    both = priced(model, deal | {"puts": [{"at": at, "price": price} for at, price in puts.items()]}, paths)
    yield of_price("the same bond with two puts", "lattice", on_lattice(puts), both)
