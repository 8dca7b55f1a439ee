"""Finds a compiled program's inputs in other markets, with no product asked for its cash flows again.

The payoffs are written once in a traced model. Each of their tables then remembers the operations that made it from
the curves, and `tracing.replay` does those again for many markets at once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from engine.arrays import Array
from engine.market.curve import Curves
from engine.model.model import Model
from engine.simulation.program import Program
from engine.tracing import is_traced, leaf, replay
from engine.watch import watched


class CurveRead(NamedTuple):
    """The log discount factors that were read from one curve. `curve_number` is None for the discount curve."""

    curve_number: int | None
    times: Array
    logs: Array
    currency: int = 0


class RecordedCurves:
    """Stands in for `Curves`, and makes each log discount factor that is read a traced input."""

    def __init__(self, curves: Curves, currency: int = 0, reads: list[CurveRead] | None = None) -> None:
        self._curves = curves
        self._currency = currency
        self.reads = [] if reads is None else reads  # in any currency
        self._abroad = [RecordedCurves(own, number, self.reads) for number, own in enumerate(curves.abroad, 1)]
        self._spot = leaf(curves.spot()) if currency else np.ones(1)

    def in_currency(self, currency: int) -> "RecordedCurves":
        """The stand-in for that currency's curves, which adds to the same `reads`."""
        return self._abroad[currency - 1] if currency else self

    def spot(self) -> Array:
        """The spot rate [1] of this currency's pair, as a traced input."""
        return self._spot

    def projected_logs(self, times: Array, curve_number: int | None = 0) -> Array:
        """Reads a curve's log discount factors, and records the read."""
        logs = leaf(curve_logs(self._curves, curve_number, times))
        self.reads.append(CurveRead(curve_number, times, logs, self._currency))
        return logs

    def discounts(self, times: Array) -> Array:
        """Reads the discount factors, and records the read."""
        return np.exp(self.projected_logs(times, None))


def curve_logs(curves: Curves, curve_number: int | None, times: Array) -> Array:
    """The log discount factors of the curve of a `CurveRead`."""
    if curve_number is None:
        return replace(curves, projection=curves.discount).projected_logs(times)
    return curves.projected_logs(times, curve_number)


class Binder:
    """Gives the `model` in which to write payoffs that can be bound to other markets, and then binds them."""

    def __init__(self, today: Model) -> None:
        self._curves = RecordedCurves(today.curves)
        self.model = today.on_curves(cast(Curves, self._curves), ())

    def inputs(
        self, program: Program, models: Sequence[Model], fits: Mapping[int, Sequence[Array]] | None = None
    ) -> Array:
        """The program's inputs in each of those models, [model, input].

        fits: by the `id` of a fitted table, the one to take its place in each model. Any other is held.
        """
        traced = [table for table in program.tables if is_traced(table)]
        replayed = iter(replay(traced, self._read_in(models)))
        inputs = np.empty((len(models), sum(map(len, program.tables))))
        first = 0
        for table in program.tables:
            columns = slice(first, first + len(table))
            inputs[:, columns] = next(replayed).T if is_traced(table) else (fits or {}).get(id(table), table)
            first = columns.stop
        return inputs

    def _read_in(self, models: Sequence[Model]) -> list[tuple[Array, Array]]:
        """Each read's logs, with what they are in those models, [..., model]. Each curve is read once in each."""
        values = [
            (
                self._curves.in_currency(k).spot(),
                np.column_stack([model.curves.in_currency(k).spot() for model in models]),
            )
            for k in range(1, len(self.model.currencies))
        ]
        for currency, number in {(read.currency, read.curve_number) for read in self._curves.reads}:
            reads = [read for read in self._curves.reads if (read.currency, read.curve_number) == (currency, number)]
            times, places = np.unique(np.concatenate([np.ravel(read.times) for read in reads]), return_inverse=True)
            curves = (model.curves.in_currency(currency) for model in watched(models, 16))
            logs = np.column_stack([curve_logs(each, number, times) for each in curves])[places]
            first = 0
            for read in reads:
                values.append((read.logs, logs[first : first + read.logs.size].reshape(*read.logs.shape, len(models))))
                first += read.logs.size
        return values
