"""Caps whose caplets depend on all the rates before them: sticky, flexi and barrier caps."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

from typing_extensions import override

from engine.arrays import Array
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import Control
from engine.products.legs.build import at_the_money
from engine.products.legs.observations import index_rates
from engine.products.legs.rates import IndexRates
from engine.products.legs.schedule import Strip
from engine.products.product import ResultFields
from engine.products.strip import StripProduct
from schemas import deals

_ALL_PERIODS = slice(None)


class Caplet(NamedTuple):
    """One period's amount, and the one number that later periods take from it and from those before."""

    amount: Expression
    memory: Expression


@dataclass(frozen=True, eq=False)
class PathDependentCap(StripProduct):
    """A strip whose amounts follow from all of its rates. `rates` are those, past ones too."""

    rates: IndexRates

    @abstractmethod
    def caplets(self, state: CurveState) -> list[Caplet]:
        """Every period's, past ones too."""

    @property
    def control_strikes(self) -> Array | None:
        """The strikes [live period] of the caplets that serve as controls; None for at the money."""
        return None

    @property
    def ends_at_zero_memory(self) -> bool:
        """Whether a memory of 0 means that no later caplet pays."""
        return False

    @override
    def amounts(self, state: CurveState) -> list[Expression]:
        return [caplet.amount for caplet in state.shared(self.caplets)[-self.part_count :]]

    @property
    @override
    def settlement_times(self) -> Array:
        return self.rates.settlement_times[-self.part_count :]

    @override
    def controls(self, state: CurveState) -> list[list[Control]]:
        live_rates = index_rates(self.strip, self.strip.rows)
        strikes = live_rates.forwards(state.model.curves) if self.control_strikes is None else self.control_strikes
        return live_rates.controls(state, strikes)

    @override
    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        return super().regressors(state, time) + self._known_memories(state, time)[-1:]

    @override
    def is_alive(self, state: CurveState, time: float) -> Expression:
        """The deal ends once the latest memory shows that no later caplet can pay."""
        memories = self._known_memories(state, time)
        return memories[-1].is_positive(smooth=False) if memories and self.ends_at_zero_memory else state.one

    def _known_memories(self, state: CurveState, time: float) -> list[Expression]:
        now = state.snap_time(time)
        return [caplet.memory for caplet in state.shared(self.caplets) if caplet.memory.time <= now]


@dataclass(frozen=True, eq=False)
class StickyCap(PathDependentCap):
    """Pays (R[j] - K[j])+, with K[j] = min(R[j-1], K[j-1]) + spread. `initial_rate` is the one before the first."""

    spreads: Array
    initial_rate: IndexRates

    @classmethod
    def resolve(cls, deal: deals.StickyCap, strip: Strip) -> Self:
        """The cap, with the rate that sets its first strike."""
        initial_rate = index_rates(strip, slice(0, 1), -1)
        return cls(strip, index_rates(strip, _ALL_PERIODS), strip.stepped(deal.spread, "spread"), initial_rate)

    @override
    def caplets(self, state: CurveState) -> list[Caplet]:
        """Each caplet remembers its capped rate."""
        [capped_rate] = self.initial_rate.simulated(state)
        caplets = []
        for rate, spread in zip(self.rates.simulated(state), self.spreads.tolist(), strict=True):
            strike = capped_rate + spread
            capped_rate = rate.at_most(strike)
            caplets.append(Caplet((rate - strike).at_least(0.0), capped_rate))
        return caplets


@dataclass(frozen=True, eq=False)
class StruckCap(PathDependentCap):
    """A path-dependent cap with strikes [period] of its own, past ones too."""

    deal: deals.FlexiCap | deals.BarrierCapFloor
    strikes: Array

    @classmethod
    def resolve(cls, deal: deals.FlexiCap | deals.BarrierCapFloor, strip: Strip) -> Self:
        """The cap with all of its rates, since past ones may have used up exercises or touched the barrier."""
        strike = deal.strike
        if isinstance(strike, str):
            strike = at_the_money(strip, index_rates(strip, strip.rows).forwards(strip.todays_curves), strike)
        return cls(strip, index_rates(strip, _ALL_PERIODS), deal, strip.stepped(strike, "strike"))

    @property
    @override
    def control_strikes(self) -> Array:
        return self.strikes[self.strip.rows]

    @override
    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        return {"strike": float(self.strikes[0])} if isinstance(self.deal.strike, str) else {}


@dataclass(frozen=True, eq=False)
class FlexiCap(StruckCap):
    """Pays only the first `max_exercises` caplets that are in the money."""

    deal: deals.FlexiCap

    @property
    @override
    def ends_at_zero_memory(self) -> bool:
        return True

    @override
    def caplets(self, state: CurveState) -> list[Caplet]:
        """Each caplet remembers how many exercises are left."""
        exercises_left = state.constant(self.deal.max_exercises)
        caplets = []
        for rate, strike in zip(self.rates.simulated(state), self.strikes.tolist(), strict=True):
            moneyness = rate - strike
            amount = moneyness.at_least(0.0) * exercises_left.at_most(1.0)
            exercises_left = (exercises_left - moneyness.is_positive(smooth=True)).at_least(0.0)
            caplets.append(Caplet(amount, exercises_left))
        return caplets


@dataclass(frozen=True, eq=False)
class BarrierCapFloor(StruckCap):
    """A cap or floor that is knocked in or out, for good, by the first rate at or beyond its barrier."""

    deal: deals.BarrierCapFloor

    @property
    @override
    def ends_at_zero_memory(self) -> bool:
        return self.deal.barrier_type.endswith("out")

    @override
    def caplets(self, state: CurveState) -> list[Caplet]:
        """Each caplet remembers whether the barrier is still untouched."""
        deal = self.deal
        sign = 1.0 if deal.type == "barrier_cap" else -1.0
        safe_side = 1.0 if deal.barrier_type.startswith("down") else -1.0
        is_untouched = state.one
        caplets = []
        for rate, strike in zip(self.rates.simulated(state), self.strikes.tolist(), strict=True):
            is_untouched *= rate.affine(safe_side, -safe_side * deal.barrier).is_positive(smooth=True)
            is_alive = is_untouched if deal.barrier_type.endswith("out") else ~is_untouched
            option = rate.affine(sign, -sign * strike).at_least(0.0)
            caplets.append(Caplet(option * is_alive, is_untouched))
        return caplets
