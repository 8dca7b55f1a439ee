"""A leg whose periods are paid together, and earn interest on each other until then."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np
from typing_extensions import override

from engine.arrays import Array, Indices, totals
from engine.market.curve import Curves
from engine.market.legs import Periods
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import DeflatedCashFlow
from engine.products.legs.formula import FormulaLeg
from engine.products.legs.leg import KnownLeg, Leg, RateLeg
from engine.products.product import FormulaKind

Method = Literal["straight", "flat", "spread_exclusive"]
Rate = TypeVar("Rate", Array, Expression)

_SHORT_GROUP = 1.05  # years
_TYPICAL_VOL = 0.01  # normal
_NEGLIGIBLE_RATE = 1e-5


@dataclass(frozen=True, eq=False)
class CompoundedLeg(Leg):
    """Pays the interest of several periods at once, compounded by one of ISDA's methods.

    parts: the leg of the short periods. groups: [part], the payment that each is in.
    shares: [part], its notional x accrual over that of its payment. spreads: [part].
    """

    parts: Leg
    method: Method
    groups: Indices
    shares: Array
    spreads: Array

    @override
    def rates(self, state: CurveState) -> list[Expression]:
        balances = state.shared(self._balances)
        rows = zip(self._last_parts, self._interest_kept_apart.tolist(), strict=True)
        return [balances[last] + kept_apart for last, kept_apart in rows]

    @override
    def cash_flows(
        self, state: CurveState, parts: Sequence[int] | None = None, survivals: Sequence[Expression] | None = None
    ) -> list[DeflatedCashFlow]:
        """A payment has no value on a path where a formula fails in any of its periods."""
        flows = super().cash_flows(state, parts, survivals)
        if not isinstance(self.parts, FormulaLeg):
            return flows
        faults = [state.zero] * len(flows)
        for group, fault in zip(self.groups.tolist(), self.parts.faults(state), strict=True):
            faults[group] += fault
        return [flow._replace(fault=fault) for flow, fault in zip(flows, faults, strict=True)]

    def _balances(self, state: CurveState) -> list[Expression]:
        """After each part, the interest so far in its payment, as a rate on the whole payment."""
        balances: list[Expression] = []
        accruals = self.parts.periods.accruals.tolist()
        for j, (rate, spread) in enumerate(zip(self.parts.rates(state), self.spreads.tolist(), strict=True)):
            earlier = balances[-1] if j and self.groups[j] == self.groups[j - 1] else state.zero
            grown = earlier.plus(accruals[j], earlier * self._rate_on_interest(rate, spread))
            balances.append(grown.plus(float(self.shares[j]), self._rate_on_notional(rate, spread)))
        return balances

    @override
    def forward_rates(self, curves: Curves) -> Array | None:
        """Each part's interest grows at the later parts' forwards."""
        rates = self.parts.forward_rates(curves)
        return None if rates is None else self.compounded(rates)

    def compounded(self, rates: Array) -> Array:
        """The rate of each payment, if its parts pay those rates."""
        log_growths = np.cumsum(np.log1p(self.parts.periods.accruals * self._rate_on_interest(rates, self.spreads)))
        later_growths = np.exp(log_growths[self._last_parts[self.groups]] - log_growths)
        interest = self.shares * self._rate_on_notional(rates, self.spreads) * later_growths
        return totals(self.groups, interest, len(self.periods)) + self._interest_kept_apart

    @property
    @override
    def last_curve_time(self) -> float:
        return max(self.parts.last_curve_time, super().last_curve_time)

    @property
    @override
    def needs_volatility(self) -> bool:
        return not self._is_lent_at_the_index

    @property
    @override
    def has_convexity(self) -> bool:
        return self.needs_volatility

    @override
    def formula_kind(self, model: Model) -> FormulaKind | None:
        """Interest that is lent on at the index is worth what it would be if it were paid, so has no convexity."""
        return "exact" if self._is_lent_at_the_index else None

    @override
    def expected_rates(self, model: Model) -> Array:
        return self.compounded(self.parts.expected_rates(model))

    @override
    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        """The coming payment depends on the balance that has built up."""
        started = int(np.searchsorted(self.parts.periods.starts, time))
        known = [balance for balance in state.shared(self._balances)[:started] if balance.time <= state.snap_time(time)]
        return known[-1:]

    @property
    def _is_lent_at_the_index(self) -> bool:
        """Whether the interest earns the index, or so nearly that the difference is worth under about 0.1 bp a year.

        Within a year, any spread and day count pass. Over longer, the convexity of a day count that is a share m away
        from the index's is about m vol^2 T L / 2 a year, for a payment at T of L years' interest.
        """
        parts = self.parts
        if not isinstance(parts, RateLeg) or parts.linear is None:
            return False
        coupons = parts.linear.coupons
        assert coupons is not None
        if (parts.gearings != 1)[coupons.rate_end > coupons.rate_start].any():
            return False
        if (self.settlement_times != self.periods.ends).any():
            return False
        lengths = self.periods.ends - self.periods.starts
        if lengths.max() < _SHORT_GROUP:
            return True
        mismatches = self.periods.accruals / totals(self.groups, coupons.periods.accruals, len(lengths)) - 1
        convexities = np.abs(mismatches) * _TYPICAL_VOL**2 * self.periods.ends * lengths / 2
        earns_spread = self.method == "straight" and self.spreads.any()
        return not earns_spread and convexities.max() < _NEGLIGIBLE_RATE

    @property
    def _last_parts(self) -> Indices:
        return np.searchsorted(self.groups, np.arange(len(self.periods)), "right") - 1

    def _rate_on_interest(self, rate: Rate, spread: Any) -> Rate:
        """What the interest so far earns in a part, given the part's whole rate and its spread."""
        match self.method:
            case "straight":
                return rate
            case "flat" | "spread_exclusive":
                return rate - spread

    def _rate_on_notional(self, rate: Rate, spread: Any) -> Rate:
        """What the notional earns in a part, as far as that interest goes on to compound."""
        match self.method:
            case "straight" | "flat":
                return rate
            case "spread_exclusive":
                return rate - spread

    @property
    def _interest_kept_apart(self) -> Array:
        """The interest [payment] that earns nothing, as a rate on the whole payment."""
        match self.method:
            case "straight" | "flat":
                return np.zeros(len(self.periods))
            case "spread_exclusive":
                return totals(self.groups, self.shares * self.spreads, len(self.periods))


def compounded_leg(parts: Leg, method: Method, groups: Indices, payments: Array, spreads: Array) -> Leg:
    """The leg that pays those parts in groups.

    groups, payments: [part], the number and the time of its payment. spreads: [part], the spread within its rate.
    """
    groups = groups - groups[0]
    count = int(groups[-1]) + 1
    firsts = np.searchsorted(groups, np.arange(count))
    lasts = np.searchsorted(groups, np.arange(count), "right") - 1
    short_periods = parts.periods
    accruals = totals(groups, short_periods.accruals, count)
    periods = Periods(short_periods.starts[firsts], short_periods.ends[lasts], accruals, payments[lasts])
    notionals = np.array([max(part.tolist(), key=abs) for part in np.split(parts.notionals, firsts[1:])])
    sizes = (notionals * accruals)[groups]
    shares = parts.notionals * short_periods.accruals / np.where(sizes == 0, 1.0, sizes)
    leg = CompoundedLeg(parts.name, periods, notionals, parts.number, parts, method, groups, shares, spreads)
    if isinstance(parts, KnownLeg):
        return KnownLeg(parts.name, periods, notionals, parts.number, leg.compounded(parts.known_rates))
    return leg
