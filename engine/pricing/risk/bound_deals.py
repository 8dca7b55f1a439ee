"""A few simulated deals, compiled once, whose values can then be found in any number of markets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.model.model import Model
from engine.payoffs.swap_market import curve_state
from engine.pricing.context import SimulationContext
from engine.pricing.exercise.retraining import Retrainer
from engine.pricing.exercise.strategy import ExerciseStrategy, replaced_tables
from engine.pricing.exercise.training import training_groups
from engine.pricing.monte_carlo.control_variates import MIN_PATHS_FOR_CONTROLS
from engine.pricing.monte_carlo.diagnostics import bonds_by_curve, check_finite, is_finite
from engine.pricing.monte_carlo.parts import simulated_deal
from engine.pricing.monte_carlo.valuation import simulate_products
from engine.pricing.risk.strategy_choice import strategies_by_market
from engine.products.product import Product
from engine.simulation.binding import Binder
from engine.simulation.driver import simulate
from engine.simulation.markets import MARKETS_AT_ONCE, plans_in_markets
from engine.simulation.program import compile_program
from engine.watch import watched
from schemas.base import InputError


class BoundMarket(NamedTuple):
    """A model, and the strategy that each deal follows in it. scenario: the number to blame for a fault."""

    scenario: int
    model: Model
    strategies: Sequence[ExerciseStrategy | None]


class CheckedCurve(NamedTuple):
    """A simulated curve, and the grid dates of the bonds by which its paths are checked."""

    currency: int
    numeraire_index: int
    nodes: list[int]


class BoundDeals:
    """The program of some deals' values, and those of their training. Any thread may use it once it is made.

    A path's outputs are each deal's value, less the gain of any hedge; then whether any of them has a fault; and then
    the deflated bonds that `checked` lists.
    """

    def __init__(
        self, products: Sequence[Product], strategies: Sequence[ExerciseStrategy | None], context: SimulationContext
    ) -> None:
        self.products = products
        self._strategies = strategies
        self._binder = Binder(context.model)
        state = self._state = curve_state(self._binder.model, context.numeraire_index)
        is_hedged = context.settings.control_variates and context.settings.paths >= MIN_PATHS_FOR_CONTROLS
        values = []
        faults = []
        for product, strategy in zip(watched(products), strategies, strict=True):
            parts, _ = simulated_deal(product, strategy, state, with_controls=is_hedged and strategy is not None)
            value = state.total(
                [part.unit_value for part in parts], [part.notional / (product.size or 1) for part in parts]
            )
            values.append(value - state.total([hedge.value for hedge in parts[0].controls]))
            faults += [part.fault for part in parts]
        by_curve = bonds_by_curve(products, state, max(value.time for value in values))
        self.checked = [CheckedCurve(own.key.currency, own.numeraire_index, list(by_curve[own])) for own in by_curve]
        bonds = [bond for of_curve in by_curve.values() for bond in of_curve.values()]
        self._program = compile_program([*values, state.total(faults), *bonds])
        self._units = np.array([product.size for product in products] + [1.0] * (1 + len(bonds)))

        callables = {k: strategy for k, strategy in enumerate(strategies) if strategy and strategy.boundaries}
        numbers = list(callables)
        groups = [[numbers[k] for k in group] for group in training_groups([products[k] for k in numbers], context)]
        self._retrainers = [
            (group, Retrainer([products[k] for k in group], [callables[k] for k in group], context)) for group in groups
        ]

    @property
    def last_time(self) -> float:
        """The time of the paths' last step."""
        return float(self._program.times[-1])

    def markets(
        self, scenarios: Sequence[int], models: Sequence[Model], context: SimulationContext
    ) -> list[BoundMarket]:
        """Those models, of which the first is today's, each with strategies that are as good as its own would be."""
        chosen = [list(self._strategies) for _ in models]
        for group, retrainer in self._retrainers:
            todays = [strategy for k in group if (strategy := self._strategies[k])]
            for strategies, found in zip(chosen, strategies_by_market(retrainer, todays, models, context), strict=True):
                for k, strategy in zip(group, found, strict=True):
                    strategies[k] = strategy
        return list(map(BoundMarket, scenarios, models, chosen))

    def sums(self, markets: Sequence[BoundMarket], paths: range, context: SimulationContext) -> Array:
        """The outputs' sums [market, replicate, output] over the paths of those numbers, with notionals applied."""
        sums = []
        for first in range(0, len(markets), MARKETS_AT_ONCE):
            some = markets[first : first + MARKETS_AT_ONCE]
            models = [market.model for market in some]
            fits = replaced_tables(self._strategies, [market.strategies for market in some])
            inputs = self._binder.inputs(self._program, models, fits)
            for plan in plans_in_markets(self._state, self._program, context.settings, models, inputs):
                [tally] = simulate(plan, context.backend, context.runtime, paths.stop, False, first_path=paths.start)
                sums.append(tally.sums.reshape(plan.replicates, plan.market_count, -1).swapaxes(0, 1))
        joined = np.concatenate(sums)
        if not is_finite(joined) or joined[..., len(self.products)].any():
            for market, market_sums in zip(markets, joined, strict=True):
                self._check(market, market_sums, context)
        return joined * self._units

    def _check(self, market: BoundMarket, sums: Array, context: SimulationContext) -> None:
        """If some path has no value, an ordinary pricing in that market tells which deal and period to blame."""
        if is_finite(sums) and not sums[:, len(self.products)].any():
            return
        try:
            state = curve_state(market.model, context.numeraire_index)
            simulate_products(self.products, market.strategies, context._replace(model=market.model), state).run()
            check_finite(np.full(1, np.inf), context.settings)
        except InputError as error:
            raise InputError(("scenarios", market.scenario), f"In this scenario, at {error}", error.type) from None
