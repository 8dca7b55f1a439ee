"""Theta: what the passing of one business day does to a position if the forwards come true.

On that day the curve is today's forward curve, and the day's volatility is gone. That is the model with no volatility
until then. Its price, carried forward at the discount rate, is the position's value then, with the day's payments.
"""

from dataclasses import replace

import numpy as np

from engine.formulas.exchange import segment_bounds
from engine.market.times import DAYS_A_YEAR, SAME_TIME
from engine.model.model import Model


def next_business_day(model: Model) -> float:
    """The next business day's time in years. With no valuation date it is a day from now."""
    clock = model.index.clock
    days = np.arange(1, 15) / DAYS_A_YEAR
    return float(days[np.abs(clock.all_rolled(days) - days) < SAME_TIME][0])


def carry_rate(model: Model, credit_spread: float) -> float:
    """What 1 earns until the next business day, on the discount curve plus that spread."""
    day = next_business_day(model)
    return float(np.exp(credit_spread * day) / model.curves.discounts(np.array([day]))[0] - 1)


def with_first_day_scaled(model: Model, scale: float) -> Model:
    """The model with its random moves until the next business day multiplied by `scale`.

    A stochastic variance's moves and the jumps' means keep their signs. Every scale gives the same steps and draws.
    """
    day = next_business_day(model)
    cut = model.with_currencies([own.cut_at(day) for own in model.currencies])
    scaled = cut.with_currencies([_scaled_until(own, day, scale) for own in cut.currencies])
    if scaled.others is None:
        return scaled
    scales = np.where(segment_bounds(cut)[1:] < day + SAME_TIME, scale, 1.0)
    return replace(scaled, others=replace(scaled.others, held=(cut, scales)))


def _scaled_until(model: Model, day: float, scale: float) -> Model:
    scales = np.where(model.grid.interval_bounds[1:] < day + SAME_TIME, scale, 1.0)
    arrays = {"loadings": model.loadings * scales[:, None, None]}
    if model.stochastic is not None:
        arrays["vols_of_vol"] = model.stochastic.vols_of_vol * np.abs(scales)
    if model.jumps is not None:
        arrays["jump_means"] = model.jumps.jump_means * np.abs(scales)[:, None]
        arrays["jump_deviations"] = model.jumps.jump_deviations * scales[:, None]
    return model.with_volatility_arrays(arrays)
