"""Adjoint (AAD) sensitivities: the derivatives of a value by everything in the model at once.

The back end's adjoint sweep gives the derivatives by the initial states, the volatility and the payoffs'
curve-dependent constants. Tracing carries those, or a formula's, on to the forwards and the curves' quotes.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple, cast

import numpy as np

from engine.arrays import Array
from engine.model.model import Model
from engine.model.scaled_loadings import ScaledLoadings
from engine.pricing.risk.bumps import curve_quote_count, forward_count, moved_curves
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

    def own_volatility_bar(self, currency: int) -> dict[str, Array]:
        """Those by one currency's volatility, under the names that a model with no others has."""
        names = {key: key.rpartition(".")[2] for key in self.volatility_bar}
        return {name: self.volatility_bar[key] for key, name in names.items() if key == _key(currency, name)}

    def exchange_vols_bar(self, model: Model) -> Array:
        """Those [replicate, quote] by the vol quotes of the model's exchange rates, one pair's after another's."""
        bars = [
            self.volatility_bar.get(_exchange_key(pair), np.zeros((len(self.value), len(quotes.tenors))))
            for pair, quotes in enumerate(model.joint.vol_quotes)
        ]
        return np.hstack(bars)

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
    forward_moves = leaf(np.zeros(forward_count(model)))
    quote_moves = leaf(np.zeros(curve_quote_count(model)))
    traced = model.on_curves(moved_curves(model, forward_moves, quote_moves), ("greeks",))
    if by_volatility is ByVolatility.NONE:
        return TracedModel(traced, forward_moves, quote_moves, {})
    models, leaves = zip(*(_with_traced_volatility(own, by_volatility) for own in traced.currencies), strict=True)
    traced = traced.with_currencies(models)
    volatility = {_key(currency, name): array for currency, own in enumerate(leaves) for name, array in own.items()}
    if traced.others is not None:
        quoted = tuple(quotes._replace(vols=leaf(quotes.vols)) for quotes in traced.others.vol_quotes)
        traced = replace(traced, others=replace(traced.others, vol_quotes=quoted))
        volatility |= {_exchange_key(pair): quotes.vols for pair, quotes in enumerate(quoted)}
    return TracedModel(traced, forward_moves, quote_moves, volatility)


def _with_traced_volatility(model: Model, by_volatility: ByVolatility) -> tuple[Model, dict[str, Array]]:
    if by_volatility is ByVolatility.ARRAYS:
        leaves = {name: leaf(array) for name, array in model.volatility_arrays.items()}
        return model.with_volatility_arrays(leaves), leaves
    scales = leaf(np.ones(len(model.forwards)))
    loadings = cast(Array, ScaledLoadings(model.loadings, scales))
    return model.with_volatility_arrays({"loadings": loadings}), {"scales": scales}


def _key(currency: int, name: str) -> str:
    return f"{currency}.{name}" if currency else name


def _exchange_key(pair: int) -> str:
    return f"fx.{pair}"
