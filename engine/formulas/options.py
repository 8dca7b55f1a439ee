"""The value of options on rates, under each kind of diffusion."""

from dataclasses import replace

import numpy as np

from engine.arrays import Array, Indices
from engine.formulas.averaging import averaged_rates
from engine.formulas.black import bachelier, black, black_digital
from engine.formulas.cev import cev
from engine.formulas.differences import differenced_rows
from engine.formulas.jumps import jump_values, rate_jumps
from engine.formulas.local_vol import LocalRates, local_vol_time_values
from engine.formulas.stochastic_vol import stochastic_vol_values
from engine.formulas.underlyings import Underlyings
from engine.model.dynamics import DiffusionKind, InitialState
from engine.model.model import Model
from engine.model.surface import spline_coefficients
from engine.tracing import is_traced, value_of

_STEP = 1e-4  # of a difference, as a share of what it is taken over
_DIGITAL_SPREAD = 1e-3  # standard deviations


def option_prices(
    model: Model, underlyings: Underlyings, strikes: Array | float, sign: int, is_digital: bool = False
) -> Array:
    """Today's value [rate] of (sign (S - K))+ on each rate's annuity, or for a digital of 1 where that is positive."""
    rows = np.arange(len(underlyings.annuities))
    ones = np.ones(len(rows))
    if not is_digital:
        return underlyings.annuities * model_option_values(model, underlyings, rows, strikes * ones, sign * ones)
    variances = underlyings.variances(model.with_jumps_as_factors)
    if model.diffusion in (DiffusionKind.SHIFTED, DiffusionKind.SWAP_RATES):
        chances = black_digital(underlyings.shifted_rates, strikes + underlyings.shifts, variances, sign)
        return underlyings.annuities * chances

    # Any other digital is a narrow call spread. Paths pile up where a rate is absorbed, so no spread may span that.
    spread = _DIGITAL_SPREAD * _deviations(model, underlyings, variances)
    above_floor = value_of(strikes) + value_of(underlyings.shifts)
    is_at_floor = (model.diffusion is DiffusionKind.LOCAL) & (np.abs(above_floor) <= spread)
    middle = np.where(is_at_floor, spread - value_of(underlyings.shifts), strikes)
    below = model_option_values(model, underlyings, rows, middle - spread, sign * ones)
    above = model_option_values(model, underlyings, rows, middle + spread, sign * ones)
    never_pays = is_at_floor & (above_floor <= 1e-12) & (sign < 0)
    chances = np.where(never_pays, 0.0, sign * (below - above) / (2 * spread))
    is_in_the_money = sign * (value_of(underlyings.rates) - strikes) > 0
    return underlyings.annuities * np.where(value_of(variances) > 0, chances, is_in_the_money)


def prices_paid_early(
    model: Model, underlyings: Underlyings, accruals: Array, strike: Array | float, sign: int, is_digital: bool
) -> Array:
    """The `option_prices` of shifted rates that are paid at the start of their spans, where 1 is worth 1 + d S.

    For a lognormal x = S + shift with variance v, the mean of x f(x) is that of x[0] f(x exp(v)).
    """
    shifted = underlyings.shifted_rates
    growth = np.exp(underlyings.variances(model))
    raised = replace(
        underlyings, rates=shifted * growth - underlyings.shifts, slopes=underlyings.slopes * growth[:, None]
    )
    plain_prices = option_prices(model, underlyings, strike, sign, is_digital)
    raised_prices = option_prices(model, raised, strike, sign, is_digital)
    return (1 - accruals * underlyings.shifts) * plain_prices + accruals * shifted * raised_prices


def model_option_values(model: Model, underlyings: Underlyings, rows: Indices, strikes: Array, signs: Array) -> Array:
    """Undiscounted values [option] in any model. rows: [option], its rate; for Greeks, each has its own."""
    if model.diffusion is DiffusionKind.STOCHASTIC:
        spans, skews = averaged_rates(model, underlyings)
        return stochastic_vol_values(spans, skews, rows, strikes - underlyings.rates[rows], signs)
    if model.jumps is not None:
        jumps = rate_jumps(model, underlyings)
        return jump_values(underlyings, underlyings.variances(model), jumps, rows, strikes, signs)
    if model.surface is not None:
        intrinsic = np.maximum(signs * (underlyings.rates[rows] - strikes), 0.0)
        return _local_time_values(model, underlyings, underlyings.interval_variances(model), rows, strikes) + intrinsic
    return option_values(model, underlyings, underlyings.variances(model), rows, strikes, signs)


def forward_start_values(model: Model, underlyings: Underlyings, since: float) -> Array:
    """Undiscounted values [rate] of options at the money, as they will be at `since` if all is then as it is today."""
    rows = np.arange(len(underlyings.rates))
    ones = np.ones(len(rows))
    if model.diffusion is DiffusionKind.STOCHASTIC:
        spans, skews = averaged_rates(model, underlyings, since)
        return stochastic_vol_values(spans, skews, rows, 0 * ones, ones)
    variances = underlyings.interval_variances(model)
    spent = replace(underlyings, first_fixing=since * ones, last_fixing=since * ones).interval_variances(model)
    variances = np.maximum(variances - np.pad(spent, ((0, len(variances) - len(spent)), (0, 0))), 0.0)
    if model.surface is not None:
        return _local_time_values(model, underlyings, variances, rows, underlyings.rates)
    if model.jumps is not None:
        jumps = rate_jumps(model, underlyings, since)
        return jump_values(underlyings, variances.sum(axis=0), jumps, rows, underlyings.rates, ones)
    return option_values(model, underlyings, variances.sum(axis=0), rows, underlyings.rates, ones)


def option_values(
    today: InitialState, underlyings: Underlyings, variances: Array, rows: Indices, strikes: Array, signs: Array
) -> Array:
    """Undiscounted values [option] from each rate's total variance, with no surface, random variance or jumps."""
    assert today.stochastic is None and today.surface is None and today.jumps is None
    shifted_rates = underlyings.shifted_rates[rows]
    shifted_strikes = strikes + underlyings.shifts[rows]
    if today.diffusion is not DiffusionKind.LOCAL:
        return black(shifted_rates, shifted_strikes, variances[rows], signs)
    if not today.power:
        return bachelier(underlyings.rates[rows], strikes, variances[rows], signs)
    rate_steps = _STEP * _deviations(today, underlyings, variances)[rows]
    return differenced_rows(
        lambda rates, strikes, variances: cev(rates, strikes, variances, signs, today.power),
        (shifted_rates, shifted_strikes, variances[rows]),
        (rate_steps, rate_steps, _STEP * np.maximum(value_of(variances), 1e-300)[rows]),
    )


def _local_time_values(
    model: Model, underlyings: Underlyings, variances: Array, rows: Indices, strikes: Array
) -> Array:
    """Time values [option] with each rate's forwards moving in parallel on their mean surface.

    variances: [interval, rate].
    """
    surface = model.surface
    assert surface is not None
    slices = surface.slices[: len(variances)]
    slice_count = int(slices[-1]) + 1
    sizes, weights = underlyings.sizes(), underlyings.weights()
    coefficients = (
        (weights[..., None] * spline_coefficients(surface.tables[:slice_count])[:, underlyings.forwards])
        .sum(axis=2)
        .swapaxes(0, 1)
    )
    offsets = (weights * (model.forwards - surface.centres)[underlyings.forwards]).sum(axis=1)
    slice_variances = variances.swapaxes(0, 1) @ (slices[:, None] == np.arange(slice_count)) / np.square(sizes)[:, None]
    moneyness = (strikes - underlyings.rates[rows]) / sizes[rows]
    # A time value has a kink at the money, which a difference must not span, so the call's is taken.
    is_of_call = is_traced(moneyness)
    intrinsic = np.maximum(-moneyness, 0.0) if is_of_call else 0.0

    def values(coefficients: Array, offsets: Array, log_variances: Array, moneyness: Array) -> Array:
        is_live = value_of(slice_variances) > 0
        rates = LocalRates(
            coefficients.reshape(len(offsets), slice_count, -1), offsets, np.where(is_live, np.exp(log_variances), 0.0)
        )
        time_values = local_vol_time_values(surface, rates, rows, moneyness)
        return time_values + np.maximum(-moneyness, 0.0) * is_of_call

    rate_steps = _STEP * _deviations(model, underlyings, variances.sum(axis=0))
    terms = coefficients.reshape(len(sizes), -1), offsets, np.log(slice_variances + 1e-300), moneyness
    return sizes[rows] * (differenced_rows(values, terms, (_STEP, rate_steps, _STEP, rate_steps[rows])) - intrinsic)


def _deviations(today: InitialState, underlyings: Underlyings, variances: Array) -> Array:
    """Roughly each rate's standard deviation, to size a difference by."""
    return np.maximum(np.sqrt(value_of(variances)) * value_of(underlyings.shifted_rates) ** today.power, 1e-6)
