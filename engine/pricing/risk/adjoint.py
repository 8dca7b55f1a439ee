"""Adjoint (AAD) sensitivities: the derivatives of a value by everything in the model at once.

The back end's adjoint sweep gives the derivatives by the initial states, the volatility and the payoffs'
curve-dependent constants. Tracing carries those, or a formula's, on to the forwards and the curves' quotes.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, NamedTuple, cast

import numpy as np

from engine.arrays import Array
from engine.model.model import Model
from engine.model.scaled_loadings import ScaledLoadings
from engine.pricing.risk.bumps import curve_quote_count, moved_curves
from engine.tracing import gradients, leaf


class ByVolatility(Enum):
    """Which derivatives by the volatility are found. Those by the whole arrays are much the largest."""

    NONE = auto()
    SCALES = auto()  # by a factor on each forward's loadings, under the name "scales"
    ARRAYS = auto()  # by each of the model's `volatility_arrays`, which is what a calibration needs


class Adjoints(NamedTuple):
    """A value and its derivatives. Each is [replicate, ...], and a formula has one replicate."""

    value: Array
    forwards_bar: Array  # [forward]
    curve_quotes_bar: Array  # [curve quote]
    volatility_bar: dict[str, Array]

    def plus(self, other: "Adjoints") -> "Adjoints":
        """The adjoints of the sum of the two values."""
        return Adjoints(
            self.value + other.value,
            self.forwards_bar + other.forwards_bar,
            self.curve_quotes_bar + other.curve_quotes_bar,
            {name: bar + other.volatility_bar[name] for name, bar in self.volatility_bar.items()},
        )


class TracedModel(NamedTuple):
    """A model whose inputs record what is done with them, and those inputs."""

    model: Model
    forward_moves: Array
    quote_moves: Array
    volatility: dict[str, Array]

    def adjoints(self, value: Array, seeds: Sequence[tuple[Array, Any]]) -> Adjoints:
        """The derivatives of a value [replicate], given those by some traced results, as `gradients` takes them."""
        inputs = [self.forward_moves, self.quote_moves, *self.volatility.values()]
        forwards_bar, quotes_bar, *volatility_bars = gradients(seeds, inputs)
        return Adjoints(value, forwards_bar, quotes_bar, dict(zip(self.volatility, volatility_bars, strict=True)))


def trace_model(model: Model, by_volatility: ByVolatility) -> TracedModel:
    """The same model, as a function of moves in its forwards and curve quotes, and if asked, of its volatility."""
    forward_moves = leaf(np.zeros(len(model.forwards)))
    quote_moves = leaf(np.zeros(curve_quote_count(model)))
    traced = model.on_curves(moved_curves(model, forward_moves, quote_moves), ("greeks",))
    volatility = {}
    if by_volatility is ByVolatility.ARRAYS:
        volatility = {name: leaf(array) for name, array in model.volatility_arrays.items()}
        traced = traced.with_volatility_arrays(volatility)
    elif by_volatility is ByVolatility.SCALES:
        volatility = {"scales": leaf(np.ones(len(model.forwards)))}
        loadings = ScaledLoadings(model.loadings, volatility["scales"])
        traced = traced.with_volatility_arrays({"loadings": cast(Array, loadings)})
    return TracedModel(traced, forward_moves, quote_moves, volatility)
