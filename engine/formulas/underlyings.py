"""The rates that options are on, and how each moves with the model's forwards."""

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Array, Indices, Mask
from engine.formulas.black import black, black_digital
from engine.market.legs import Coupons, SwapLegs
from engine.market.times import SAME_TIME
from engine.model.dynamics import Today
from engine.model.model import Model


@dataclass(frozen=True)
class Underlyings:
    """Rates S, each taken to follow the forwards' own law, with its slopes by them frozen today.

    rates, annuities, first_seen, last_seen: [rate]; the last two as in `Coupons`.
    shifts: [rate], which make S + shift nearly lognormal.
    forwards, slopes: [rate, forward], the numbers of those that it depends on, and dS / dL.
    is_exact: [rate], whether S is linear in one forward or in none, so that nothing is approximated.
    """

    rates: Array
    annuities: Array
    shifts: Array
    forwards: Indices
    slopes: Array
    first_seen: Array
    last_seen: Array
    is_exact: Mask

    def elasticities(self, today: Today) -> Array:
        """[rate, forward]: d log(S + shift) / d log(L + shift)."""
        return self.slopes * (today.forwards + today.shifts)[self.forwards] / (self.rates + self.shifts)[:, None]

    def variances(self, model: Model) -> Array:
        """[rate]: of log(S + shift)."""
        moves = model.moves(self.forwards, self.first_seen, self.last_seen) * self.elasticities(model)[..., None]
        return np.square(moves.sum(axis=2)).sum(axis=2).sum(axis=0)

    def covariances(self, model: Model, later: "Underlyings") -> Array:
        """[rate]: of its log(S + shift) with that of a rate whose volatility lasts at least as long."""
        own, other = (
            (model.loadings[:, each.forwards] * each.elasticities(model)[..., None]).sum(axis=2)
            for each in (self, later)
        )
        return ((own * other).sum(axis=2) * model.grid.durations(self.first_seen, self.last_seen, 1).T).sum(axis=0)

    def options(self, model: Model, strikes: Array | float, sign: int, is_digital: bool = False) -> Array:
        """[rate]: today's value of (sign (S - K))+ on each annuity, or of 1 where that is positive."""
        formula = black_digital if is_digital else black
        return self.annuities * formula(self.rates + self.shifts, strikes + self.shifts, self.variances(model), sign)

    def options_paid_early(self, model: Model, accruals: Array, strike: float, sign: int, is_digital: bool) -> Array:
        """The same paid at the start of S's span, where each is worth 1 + d S times as much.

        For a lognormal x = S + shift with variance v, the mean of x f(x) is that of x[0] f(x exp(v)).
        """
        shifted = self.rates + self.shifts
        raised = replace(
            self,
            rates=self.rates + shifted * np.expm1(self.variances(model)),
            slopes=self.slopes * np.exp(self.variances(model))[:, None],
        )
        plain, weighted = (each.options(model, strike, sign, is_digital) for each in (self, raised))
        return (1 - accruals * self.shifts) * plain + accruals * shifted * weighted


def grid_forwards(today: Today, forwards: Indices, time: float) -> Underlyings:
    """The model's own forwards as seen at `time`, paid at their ends and discounted on the projection curve."""
    seen = np.full(len(forwards), time)
    annuities = today.grid.accruals[forwards] * today.bonds[forwards + 1]
    ones = np.ones((len(forwards), 1))
    return Underlyings(
        today.forwards[forwards], annuities, today.shifts[forwards], forwards[:, None], ones, seen, seen, seen >= 0
    )


def coupon_rates(today: Today, coupons: Coupons) -> Underlyings:
    """With s[i](u) the share of period i after u, a bond is proportional to the product of 1 + s[i](u) d[i] L[i]."""
    grid, periods = today.grid, coupons.periods
    firsts, lasts = grid.locate(coupons.opens + 2 * SAME_TIME)[0], grid.locate(coupons.closes)[0]
    is_fixed = coupons.closes <= coupons.opens
    unclipped = firsts[:, None] + np.arange(max((lasts - firsts).max(), 0) + 1)
    forwards = np.minimum(unclipped, len(grid.accruals) - 1)
    opening, closing = (
        grid.shares_after(times[:, None], forwards) * grid.accruals[forwards] * (unclipped == forwards)
        for times in (coupons.opens, coupons.closes)
    )
    own, growths = today.forwards[forwards], coupons.growths(today.curves)
    slopes = (opening / (1 + opening * own) - closing / (1 + closing * own)) * (growths / periods.accruals)[:, None]
    rates = (growths - 1) / periods.accruals
    levels = (slopes * (own + today.shifts[forwards])).sum(axis=1) + is_fixed
    is_whole = (firsts == lasts) & (opening[:, 0] == grid.accruals[firsts]) & (closing[:, 0] == 0)
    annuities, seen = periods.annuities(today.curves), (coupons.first_seen, coupons.last_seen)
    return Underlyings(rates, annuities, levels - rates, forwards, slopes, *seen, is_whole | (coupons.last_seen == 0))


@dataclass(frozen=True)
class GridSwap:
    """A swap's legs as holdings [grid date] of the bonds from T[first] to T[last], to be entered at `expiry`.

    fixed_length: of its usual fixed period, in years.
    """

    expiry: float
    first: int
    last: int
    floating: Array
    fixed: Array
    fixed_length: float

    def rate(self, today: Today, approximation: str = "hull_white") -> Underlyings:
        """L[i] enters every bond from T[i+1] on, so dS / dL[i] is -d[i] / (1 + d[i] L[i]) times the par swap's value
        from there on, over the annuity. Rebonato's formula takes for it L[i]'s weight in S.
        """
        numbers, bonds = np.arange(self.first, self.last), today.bonds[self.first : self.last + 1]
        accruals, annuity = today.grid.accruals[numbers], self.fixed @ bonds
        rate = self.floating @ bonds / annuity
        weights = np.cumsum(self.floating)[:-1] * accruals * bonds[1:] / annuity
        earlier = np.cumsum((self.floating - rate * self.fixed) * bonds)[:-1]
        slopes = accruals / (1 + accruals * today.forwards[numbers]) * earlier / annuity
        if len(numbers) == 1:
            shift = (slopes * (today.forwards + today.shifts)[numbers]).sum() - rate
        else:
            # A fixed period compounds its forwards, which steepens the skew: a gaussian S has the shift 1 / accrual.
            shift = weights @ today.shifts[numbers]
            compounding = np.maximum(shift, 0.0) * max(self.fixed_length - today.grid.tenor, 0.0)
            shift = shift - (rate + shift) * compounding / (1 + compounding)
            slopes = weights if approximation == "rebonato" else slopes
        seen, is_exact = np.array([self.expiry]), len(numbers) == 1 and bool(self.fixed[0] == 0)
        return Underlyings(
            rate[None], annuity[None], shift[None], numbers[None], slopes[None], seen, seen, np.array([is_exact])
        )


def grid_swap(today: Today, legs: SwapLegs, expiry: float) -> GridSwap:
    (floating, nodes), (fixed, fixed_nodes) = (
        today.on_grid(bonds._replace(times=np.maximum(bonds.times, expiry)))
        for bonds in (legs.floating_leg(today.curves), legs.annuity(today.curves))
    )
    last = int(max(nodes[-1], fixed_nodes[-1], 1))
    first = int(min(nodes[0], fixed_nodes[0], last - 1))
    length = float(np.median(legs.fixed.ends - legs.fixed.starts))
    return GridSwap(expiry, first, last, floating[first : last + 1], fixed[first : last + 1], length)
