"""The rate that each period of a leg observes: the index, an average of its fixings, or a swap rate."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.formulas.options import option_prices
from engine.formulas.underlyings import coupon_rates
from engine.market.curve import Curves
from engine.market.legs import Coupons
from engine.market.resets import Resets
from engine.market.times import LONGEST_ROLL
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.payoffs.fixings import index_fixings
from engine.products.cash_flows import Control
from engine.products.legs.convexity import Convexity, PaymentGaps, averaging_convexity, timing_convexity
from engine.products.observed import SwapFixing
from engine.watch import watched


@dataclass(frozen=True, eq=False)
class PeriodRates(ABC):
    """One rate for each of some periods.

    settlement_times: [period], to which the model discounts what is paid on it. Today's curve adds any payment lag.
    """

    settlement_times: Array

    @property
    @abstractmethod
    def last_curve_time(self) -> float:
        """The end of the last rate."""

    @abstractmethod
    def forwards(self, curves: Curves) -> Array:
        """Each rate if today's forward rates come true."""

    @abstractmethod
    def simulated(self, state: CurveState) -> list[Expression]:
        """Each rate on the paths."""

    def convexity(self, model: Model) -> Convexity | None:
        """What to add to the forwards to give the rates' means; None if no formula gives that."""
        return None

    @property
    def plain_coupons(self) -> Coupons | None:
        """The index's coupons, if the rates are just those and each is paid at its own end."""
        return None

    @property
    def needs_volatility(self) -> bool:
        """Whether the forwards alone would misprice the rates by more than a slight convexity."""
        return True

    def controls(self, state: CurveState, strikes: Array | None = None) -> list[list[Control]]:
        """Control variates for what is paid on each rate. With `strikes`, they may include options at those."""
        return [[] for _ in self.settlement_times]

    def seen_at(self, state: CurveState, period: int, time: float) -> list[Expression]:
        """What is known at that time of one period's rate, beyond what the next forward tells."""
        return []


@dataclass(frozen=True, eq=False)
class IndexRates(PeriodRates):
    """The index's own rate over each period, or the arithmetic mean of its overnight rates.

    days: the overnight rates to average; None if they are compounded. gaps: None if each rate is paid at its end.
    """

    coupons: Coupons
    days: Resets | None = None
    gaps: PaymentGaps | None = None

    @property
    @override
    def last_curve_time(self) -> float:
        return float(self.coupons.rate_end[-1])

    @override
    def forwards(self, curves: Curves) -> Array:
        return self.coupons.rates(curves) if self.days is None else self.days.averages(curves)

    @override
    def simulated(self, state: CurveState) -> list[Expression]:
        """An average moves as the logarithm of the compounded growth does."""
        rates = index_fixings(state, self.coupons)
        if self.days is None:
            return rates
        curves = state.model.curves
        averages = state.register_inputs(self.days.averages(curves))
        scales = state.register_inputs(1 / self.coupons.growths(curves))
        is_open = self.coupons.rate_end > self.coupons.rate_start
        rows = zip(rates, averages, scales, self.coupons.periods.accruals.tolist(), is_open, strict=True)
        return [
            state.constant(average).plus(1 / accrual if moves else 0.0, _log(rate.affine(accrual, 1.0).affine(scale)))
            for rate, average, scale, accrual, moves in rows
        ]

    @override
    def convexity(self, model: Model) -> Convexity | None:
        if self.plain_coupons is not None:
            return Convexity(np.zeros(len(self.settlement_times)), 0.0)
        if model.surface is not None:
            return None
        if self.days is None:
            assert self.gaps is not None
            return timing_convexity(model, self.coupons, self.gaps)
        averaging = averaging_convexity(model, self.coupons)
        if self.gaps is None:
            return averaging
        timing = timing_convexity(model, self.coupons, self.gaps)
        adjustments = averaging.adjustments + timing.adjustments / self.coupons.growths(model.curves)
        return Convexity(adjustments, averaging.error + timing.error)

    @property
    @override
    def plain_coupons(self) -> Coupons | None:
        return self.coupons if self.days is None and self.gaps is None else None

    @property
    def is_paid_at_its_start(self) -> bool:
        """Whether each open rate is paid as it starts, as in arrears."""
        if self.gaps is None or self.days is not None:
            return False
        is_open = self.coupons.rate_end > self.coupons.rate_start
        return bool(np.abs(self.settlement_times - self.coupons.rate_start)[is_open].max() < LONGEST_ROLL)

    @property
    @override
    def needs_volatility(self) -> bool:
        """The convexity of a rate that is paid a whole period early is too large to leave out."""
        return self.is_paid_at_its_start

    @override
    def controls(self, state: CurveState, strikes: Array | None = None) -> list[list[Control]]:
        """Each rate has its forward rate agreement, and its caplet if there are `strikes`."""
        return caplet_controls(state, self.coupons, strikes)


def _log(x: Expression) -> Expression:
    """Pade's approximation, which is wrong by (x - 1)^5 / 180: by 6e-8 for a growth 10% away from today's."""
    square = x * x
    return square.affine(3.0, -3.0) / (square.plus(4.0, x) + 1.0)


def caplet_controls(state: CurveState, coupons: Coupons, strikes: Array | None = None) -> list[list[Control]]:
    """For each coupon, a forward rate agreement on it and, where the value is exact, its caplet at `strikes`."""
    model = state.model
    underlyings = coupon_rates(model, coupons)
    agreed_rates = underlyings.rates if strikes is None else strikes

    def controls(amounts: list[Expression], means: Array) -> list[Control]:
        values = state.deflated_payments(amounts, coupons.rate_end, underlyings.annuities)
        return list(map(Control, values, means.tolist()))

    fixings = index_fixings(state, coupons)
    excesses = [fixing - rate for fixing, rate in zip(fixings, agreed_rates.tolist(), strict=True)]
    kinds = [controls(excesses, underlyings.annuities * (underlyings.rates - agreed_rates))]
    if strikes is not None and underlyings.is_exact.all():
        caplets = [excess.at_least(0.0) for excess in excesses]
        kinds.append(controls(caplets, option_prices(model, underlyings, agreed_rates, 1)))
    return [list(per_coupon) for per_coupon in zip(*kinds, strict=True)]


@dataclass(frozen=True, eq=False)
class ResetRates(PeriodRates):
    """Rates that are made of several fixings, each of which is simulated.

    compounds: whether they are compounded, and not averaged. cap, floor: of each fixing.
    gaps: from each fixing's end to its period's payment.
    """

    resets: Resets
    compounds: bool
    cap: float | None
    floor: float | None
    gaps: PaymentGaps | None

    @property
    @override
    def last_curve_time(self) -> float:
        return float(self.resets.coupons.rate_end.max())

    @override
    def forwards(self, curves: Curves) -> Array:
        resets = self.resets
        rates = resets.coupons.rates(curves)
        if self.floor is not None:
            rates = np.maximum(rates, self.floor)
        if self.cap is not None:
            rates = -np.maximum(-rates, -self.cap)
        interest = resets.accruals * rates
        total = np.expm1(resets.period_totals(np.log1p(interest))) if self.compounds else resets.period_totals(interest)
        return total / resets.period_totals(resets.accruals)

    @override
    def simulated(self, state: CurveState) -> list[Expression]:
        resets = self.resets
        interest = [state.zero] * len(self.settlement_times)
        rows = zip(resets.owners.tolist(), resets.accruals.tolist(), index_fixings(state, resets.coupons), strict=True)
        for period, accrual, fixing in watched(list(rows)):
            rate = fixing if self.floor is None else fixing.at_least(self.floor)
            rate = rate if self.cap is None else rate.at_most(self.cap)
            interest[period] = interest[period].plus(
                accrual, rate * (interest[period] + 1.0) if self.compounds else rate
            )
        accruals = resets.period_totals(resets.accruals).tolist()
        return [total.affine(1 / accrual) for total, accrual in zip(interest, accruals, strict=True)]

    @override
    def convexity(self, model: Model) -> Convexity | None:
        """A plain average has the mean of its fixings' adjustments for being paid early or late."""
        if self.needs_volatility or model.surface is not None:
            return None
        resets = self.resets
        if self.gaps is None:
            return Convexity(np.zeros(len(self.settlement_times)), 0.0)
        adjustments, error = timing_convexity(model, resets.coupons, self.gaps)
        return Convexity(
            resets.period_totals(resets.accruals * adjustments) / resets.period_totals(resets.accruals), error
        )

    @property
    @override
    def needs_volatility(self) -> bool:
        """A plain average has only a slight convexity, but compounding and limits have more."""
        return self.compounds or self.cap is not None or self.floor is not None


@dataclass(frozen=True, eq=False)
class SwapRates(PeriodRates):
    """A constant-maturity swap rate for each period."""

    fixings: Sequence[SwapFixing]

    @property
    @override
    def last_curve_time(self) -> float:
        return max(fixing.last_curve_time for fixing in self.fixings[-2:])

    @override
    def forwards(self, curves: Curves) -> Array:
        return np.array([fixing.forward(curves) for fixing in self.fixings])

    @override
    def simulated(self, state: CurveState) -> list[Expression]:
        return [fixing.rate(state) for fixing in watched(self.fixings)]

    @override
    def controls(self, state: CurveState, strikes: Array | None = None) -> list[list[Control]]:
        return [[fixing.control(state)] for fixing in self.fixings]

    @override
    def seen_at(self, state: CurveState, period: int, time: float) -> list[Expression]:
        return [self.fixings[period].rate(state, state.snap_time(time))]
