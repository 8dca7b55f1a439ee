"""Momentum (ratchet) caps, whose strikes are set one period before their own rates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.formulas.black import black
from engine.formulas.momentum import momentum_caplets
from engine.formulas.underlyings import coupon_rates
from engine.market.legs import Coupons
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.payoffs.fixings import index_fixings
from engine.products.cash_flows import Control
from engine.products.legs.observations import index_rates
from engine.products.legs.plain import matured
from engine.products.legs.rates import IndexRates
from engine.products.legs.refusals import refuse_early_payment
from engine.products.legs.schedule import Strip
from engine.products.product import FormulaKind, Product
from engine.products.strip import StripProduct
from schemas import deals
from schemas.base import InputError

_NODES = 0.6 * np.arange(-3, 4)  # the controls' strikes, in standard deviations of the last period's move


@dataclass(frozen=True, eq=False)
class MomentumCap(StripProduct):
    """Pays (R[j] - R[j-1] - spread)+. `rates` are the R[j], and `previous_rates` the R[j-1]. spreads: [period]."""

    spreads: Array
    pays_at_reset: bool
    previous_rates: IndexRates
    rates: IndexRates

    @override
    def amounts(self, state: CurveState) -> list[Expression]:
        rates = self.rates.simulated(state)
        return [(rate - strike).at_least(0.0) for rate, strike in zip(rates, self._strikes(state), strict=True)]

    @property
    @override
    def settlement_times(self) -> Array:
        return self.strip.live.starts if self.pays_at_reset else self.rates.settlement_times

    @override
    def controls(self, state: CurveState) -> list[list[Control]]:
        """Each caplet's surprise in its last period where that has an exact mean; else its two rates' agreements."""
        todays_strikes = self.previous_rates.forwards(state.model.curves) + self.spreads
        surprises = _forward_start_controls(state, self.rates.coupons, self._strikes(state), todays_strikes)
        if surprises is not None:
            return [[control] for control in surprises]
        pairs = zip(self.rates.controls(state), self.previous_rates.controls(state), strict=True)
        return [current + previous for current, previous in pairs]

    @override
    def formula_kind(self, model: Model) -> FormulaKind | None:
        """Karasinski's approximation is for shifted lognormal dynamics, and for rates that are not averaged."""
        return "approximate" if model.diffusion is DiffusionKind.SHIFTED and self.rates.days is None else None

    @override
    def formula_values(self, model: Model) -> Array:
        """Options on the difference of two jointly lognormal shifted rates, with frozen drifts."""
        live = self.strip.live
        previous = coupon_rates(model, self.previous_rates.coupons)
        current = coupon_rates(model, self.rates.coupons)
        caplets = momentum_caplets(model, previous, current, live.accruals, self.spreads, self.pays_at_reset)
        return live.annuities(model.curves) * caplets * self.strip.live_notionals

    @override
    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        """The coming caplet also depends on the latest strike that has been set."""
        known_strikes = [strike for strike in self._strikes(state) if strike.time <= state.snap_time(time)]
        return super().regressors(state, time) + known_strikes[-1:]

    def _strikes(self, state: CurveState) -> list[Expression]:
        previous_rates = state.shared(self.previous_rates.simulated)
        return [previous + spread for previous, spread in zip(previous_rates, self.spreads.tolist(), strict=True)]


def resolve_momentum_cap(deal: deals.MomentumCap, strip: Strip) -> Product:
    """The cap, with each live period's rate and the one before it."""
    clock = strip.index.clock
    if not clock.is_dated and strip.periods.starts[0] == 0:
        raise InputError((*strip.loc, "start"), "The first caplet needs the rate before it. Start one period later.")
    pays_at_reset = deal.pay_at == "reset"
    if pays_at_reset:
        if strip.index.is_overnight:
            refuse_early_payment(strip, "pay_at")
        periods = replace(strip.periods, payments=clock.payment_times(strip.periods.starts))
        strip = replace(strip, periods=periods, rows=periods.unpaid(clock.settled))
        if not len(strip.live):
            return matured([strip])
    spreads = strip.stepped(deal.spread, "spread")[strip.rows]
    return MomentumCap(
        strip, spreads, pays_at_reset, index_rates(strip, strip.rows, -1), index_rates(strip, strip.rows)
    )


def _forward_start_controls(
    state: CurveState, coupons: Coupons, strikes: Sequence[Expression], todays_strikes: Array
) -> list[Control] | None:
    """For each caplet, its payoff less what it is worth when its strike is set; or None, where that is not exact.

    Most of such a caplet's noise is in its last move, which is a Sobol dimension of its own. Under shifted dynamics
    that move is lognormal whatever came before, so an option on it at a fixed relative strike has Black's value. The
    caplet is interpolated between a few of those, with weights that are known in time, which keeps the mean at 0.
    """
    model = state.model
    underlyings = coupon_rates(model, coupons)
    is_exact = underlyings.is_exact.all() and len(coupons.pieces.owners) <= len(strikes)
    if model.diffusion is not DiffusionKind.SHIFTED or not is_exact:
        return None
    forward_numbers = underlyings.forwards[:, 0]
    strike_times = np.array([strike.time for strike in strikes])
    last_variances = underlyings.variances(model) - model.forward_variances(forward_numbers, strike_times)
    deviations = np.sqrt(np.maximum(last_variances, 0.0))
    relative_strikes = (todays_strikes - underlyings.rates) / (underlyings.rates + underlyings.shifts)
    nodes = relative_strikes[:, None] + deviations[:, None] * _NODES
    black_values = black(1.0, 1 + nodes, np.square(deviations)[:, None], 1)
    amounts = []
    for k, (strike, rate) in enumerate(zip(strikes, index_fixings(state, coupons), strict=True)):
        spacing = float(nodes[k, 1] - nodes[k, 0])
        if spacing < 1e-9:
            amounts.append(state.zero)
            continue
        forward = state.forward(strike.time, int(forward_numbers[k]))
        shifted_forward = (forward + float(underlyings.shifts[k])).at_least(1e-12)
        last_move = rate - forward
        place_among_nodes = ((strike - forward) / shifted_forward).affine(1 / spacing, -float(nodes[k, 0]) / spacing)
        surprises = [
            last_move.plus(-node, shifted_forward).at_least(0.0).plus(-value, shifted_forward)
            for node, value in zip(nodes[k].tolist(), black_values[k].tolist(), strict=True)
        ]
        interpolated = surprises[0]
        for j in range(1, len(surprises)):
            weight = (place_among_nodes - (j - 1.0)).at_least(0.0).at_most(1.0)
            interpolated += weight * (surprises[j] - surprises[j - 1])
        amounts.append(interpolated)
    return [Control(value, 0.0) for value in state.deflated_payments(amounts, coupons.rate_end, underlyings.annuities)]
