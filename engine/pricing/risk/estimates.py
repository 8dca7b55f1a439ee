"""Estimates the Greeks of one position in the model: all of them but those that need the calibration."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.model.model import Model
from engine.model.scaled_loadings import scales_bar
from engine.pricing.context import SimulationContext
from engine.pricing.risk.adjoint import Adjoints, ByVolatility
from engine.pricing.risk.bumps import BASIS_POINT, POINT, exchange_quote_moves
from engine.pricing.risk.positions import Position
from engine.pricing.risk.reports import Tables
from schemas.risk import GreekName


class Wanted(NamedTuple):
    """The Greeks that are asked for, and whether the model was calibrated to a market."""

    names: Sequence[GreekName]
    has_market: bool

    @property
    def needs_adjoints(self) -> bool:
        """Whether any is a first derivative in today's model."""
        return bool({"delta", "vega", "recalibrated_delta"}.intersection(self.names))

    @property
    def by_volatility(self) -> ByVolatility:
        """The least that gives them."""
        if self.has_market and {"vega", "recalibrated_delta"}.intersection(self.names):
            return ByVolatility.ARRAYS
        return ByVolatility.SCALES if "vega" in self.names else ByVolatility.NONE


class Estimates(NamedTuple):
    """A position's tables, and the derivatives behind them if any of the first order were asked for."""

    tables: Tables
    adjoints: Adjoints | None


def estimate_greeks(
    position: Position, context: SimulationContext, wanted: Wanted, adjoints: Adjoints | None = None
) -> Estimates:
    """The asked Greeks. Theta lacks its carry, and a recalibrated delta the new fit's part.

    adjoints: the position's, if another pass has found them already.
    """
    tables: Tables = {}
    asked = wanted.names
    model = context.model
    if wanted.needs_adjoints:
        adjoints = adjoints or position.adjoints(context, wanted.by_volatility)
        for name in {"delta", "recalibrated_delta"}.intersection(asked):
            tables[f"{name}.parallel"] = BASIS_POINT * adjoints.forwards_bar.sum(axis=1, keepdims=True)
            tables |= quote_deltas(name, adjoints.curve_quotes_bar, model)
        if "delta" in asked:
            tables["delta.forwards"] = BASIS_POINT * adjoints.forwards_bar
        if "vega" in asked:
            tables["vega.forwards"] = POINT * _scales_bar(adjoints, model)
            if model.others is not None:
                tables["vega.fx"] = POINT * adjoints.exchange_vols_bar(model)
    if "gamma" in asked:
        tables["gamma"] = BASIS_POINT**2 * position.gamma(context)[:, None]
    if "theta" in asked:
        tables["theta"] = position.time_decay(context)[:, None]
    return Estimates(tables, adjoints)


def quote_deltas(name: str, quotes_bar: Array, model: Model) -> Tables:
    """The ladders of the delta of that name, from the derivatives [replicate, quote] by the curves' quotes."""
    if model.others is None:
        return {f"{name}.quotes": BASIS_POINT * quotes_bar}
    moves = exchange_quote_moves(model)
    rates_bar, exchange_bar = np.split(quotes_bar, [-len(moves)], axis=1)
    return {f"{name}.quotes": BASIS_POINT * rates_bar, f"{name}.fx": moves * exchange_bar}


def _scales_bar(adjoints: Adjoints, model: Model) -> Array:
    def own_bar(currency: int, own: Model) -> Array:
        bars = adjoints.own_volatility_bar(currency)
        if "loadings" in bars:
            return scales_bar(own.loadings, bars["loadings"])
        return bars.get("scales", np.zeros((len(adjoints.value), len(own.forwards))))

    return np.hstack([own_bar(currency, own) for currency, own in enumerate(model.currencies)])
