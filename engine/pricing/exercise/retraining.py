"""Learns some deals' exercise strategies again in other markets, with their training program compiled once."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from engine.arrays import Array
from engine.model.model import Model
from engine.payoffs.swap_market import curve_state
from engine.pricing.context import SimulationContext
from engine.pricing.exercise.strategy import ExerciseStrategy
from engine.pricing.exercise.training import TRAINING_STREAM, TrainingSet
from engine.products.product import Product
from engine.simulation.binding import Binder
from engine.simulation.driver import record, reduce_together
from engine.simulation.markets import MARKETS_AT_ONCE, plans_in_markets
from engine.simulation.plan import Plan

_PILOT_PATHS = 128


class Retrainer:
    """The training of some callable products, which can be bound to any market. strategies: today's."""

    def __init__(
        self, products: Sequence[Product], strategies: Sequence[ExerciseStrategy], context: SimulationContext
    ) -> None:
        self._binder = Binder(context.model)
        self.training = TrainingSet(products, curve_state(self._binder.model), context, strategies)

    def learn(
        self, models: Sequence[Model], wanted: Sequence[Sequence[int]], context: SimulationContext
    ) -> list[dict[int, ExerciseStrategy]]:
        """For each model, the strategies of the deals that are wanted there, by their positions, on today's draws."""
        learnt: list[dict[int, ExerciseStrategy]] = []
        for plan in self._plans(models, self.training.markets_at_once):
            pairs = [(market, deal) for market in range(plan.market_count) for deal in wanted[len(learnt) + market]]
            found: list[dict[int, ExerciseStrategy]] = [{} for _ in range(plan.market_count)]
            for (market, deal), strategy in zip(pairs, self.training.learn(plan, context, pairs), strict=True):
                found[market][deal] = strategy
            learnt += found
        return learnt

    def pilot(self, context: SimulationContext) -> Array:
        """The training rows [row, path] on a few paths of today's market."""
        return record(
            self.training.todays_plan().with_replicates(range(1)), context.backend, context.runtime, _PILOT_PATHS
        )[:, 0]

    def pilot_moments(self, models: Sequence[Model], context: SimulationContext) -> tuple[Array, Array]:
        """The means and the deviations [model, row] of those rows in each of the models, on the same draws."""
        moments = [
            reduce_together(plan.with_replicates(range(1)), context.backend, context.runtime, _PILOT_PATHS, _moments)
            for plan in self._plans(models, MARKETS_AT_ONCE)
        ]
        means, deviations = np.concatenate(moments, axis=1).reshape(2, len(models), -1)
        return means, deviations

    def _plans(self, models: Sequence[Model], size: int) -> Iterator[Plan]:
        training = self.training
        for first in range(0, len(models), size):
            some = models[first : first + size]
            inputs = self._binder.inputs(training.program, some)
            yield from plans_in_markets(
                training.state, training.program, training.settings, some, inputs, TRAINING_STREAM
            )


def _moments(outputs: Any, xp: Any) -> Any:
    values = xp.asarray(outputs[:, 0], dtype=np.float64)
    means = values.mean(axis=1)
    values -= means[:, None]
    return xp.stack([means, xp.sqrt(xp.einsum("rp,rp->r", values, values) / values.shape[1])])
