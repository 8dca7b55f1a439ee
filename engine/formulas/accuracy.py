"""How far an option formula with frozen weights may be from the model's own simulation.

The formulas are exact to first order in a few strains on their assumptions, so their errors are sums of products of
those. The coefficients are an envelope, fitted by linear programming to the gaps from simulation of about 5,000
swaptions in models of four published cubes, and then widened. It is an estimate that errs high, and no bound.
"""

from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.formulas.averaging import variance_memory
from engine.formulas.black import bachelier, vega_density
from engine.formulas.jumps import rate_jumps
from engine.formulas.underlyings import Underlyings
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model
from engine.model.surface import spline_at, spline_cells, spline_coefficients

_TINY = 1e-300
_FARTHEST = 40.0  # standard deviations
_ONE_FORWARD = 0.95  # of a rate's weight


class FormulaOptions(NamedTuple):
    """Options that a formula values, one on each of the rates. All are [rate].

    sizes: what today's value of a payoff of 1 is, notionals and annuities included.
    known_errors: by how much each price is known to differ from that of the best formula.
    """

    rates: Underlyings
    strikes: Array
    signs: Array
    sizes: Array
    known_errors: Array


class FormulaErrors(NamedTuple):
    """Roughly each option's price [option], and by how much its formula may miss that."""

    prices: Array
    errors: Array


def formula_errors(model: Model, options: FormulaOptions) -> FormulaErrors:
    """The errors to expect of those options' formulas. The rates are taken as normal, to turn vols into prices."""
    rates = options.rates
    strains = _strains(model.with_jumps_as_factors, rates)
    variances = np.square(strains.deviations) + _TINY
    distances = np.minimum(np.abs(options.strikes - rates.rates) / np.sqrt(variances), _FARTHEST)
    vol_errors = _vol_errors(model, rates, strains, distances) * ~rates.is_exact
    vegas = vega_density(rates.rates, options.strikes, variances, is_normal=True) * strains.deviations
    prices = bachelier(rates.rates, options.strikes, variances, options.signs)
    return FormulaErrors(options.sizes * prices, options.sizes * vegas * vol_errors + options.known_errors)


class _Strains(NamedTuple):
    """What stretches the formulas' assumptions, for each rate [rate]. All but the first have no units."""

    deviations: Array  # the rate's standard deviation at its fixing
    annuity: Array  # that times its tenor: how much its annuity, and so its weights, move
    skew: Array  # the share by which its forwards' volatilities change over one deviation, in root mean square
    smile: Array  # the spread of the variance that it realises, as a share of its mean


def _vol_errors(model: Model, rates: Underlyings, strains: _Strains, z: Array) -> Array:
    """The errors, as shares [rate] of the vols of options that are `z` standard deviations from the money."""
    _, annuity, skew, smile = strains
    is_mixed = rates.weights().max(axis=1) < _ONE_FORWARD
    tilted = annuity * (1 + z / 2)
    if model.stochastic is not None:
        of_skew = np.square(skew * smile) * (0.009 + 0.034 * z)
        return of_skew + is_mixed * (0.003 * z + 0.002 * tilted + np.square(annuity) * (0.041 + 0.006 * smile**2))
    if model.surface is not None:  # whose forward equation is exact for one forward
        return is_mixed * (0.006 * z + 0.06 * tilted + annuity * (0.02 * skew + smile * (0.08 + 0.1 * skew)))
    if model.diffusion is DiffusionKind.LOCAL:
        of_annuity = 0.021 * tilted + annuity * (0.06 * annuity + 0.023 * skew)
        return is_mixed * (0.0024 * z + of_annuity + 0.076 * skew**2 * z)
    shifted = 0.0005 * z + 0.004 * tilted + annuity * (0.04 * annuity + 0.035 * skew) + 0.003 * skew**2 * z
    if model.jumps is not None:  # one jump moves the weights as much at a short expiry as at a long one
        counts, means, deviations = rate_jumps(model, rates)
        fourth_moments = (counts * np.square(np.square(means) + np.square(deviations))).sum(axis=0)
        sizes = np.sqrt(fourth_moments) * np.square(rates.shifted_rates) / (strains.deviations + _TINY)
        shifted = shifted + 0.06 * z * sizes * annuity / (strains.deviations + _TINY)
    return is_mixed * shifted


def _strains(model: Model, rates: Underlyings) -> _Strains:
    variances = rates.interval_variances(model) * np.square(rates.shifted_rates**model.power)
    shares = variances / (variances.sum(axis=0) + _TINY)
    deviations = np.sqrt(variances.sum(axis=0))
    weights = np.abs(rates.slopes) / (np.abs(rates.slopes).sum(axis=1, keepdims=True) + _TINY)
    slopes = (model.power / (model.states + model.shifts))[rates.forwards] * np.ones((len(shares), 1, 1))
    smile = np.zeros_like(deviations)
    if model.stochastic is not None:
        slopes = slopes * model.stochastic.skews[: len(shares), rates.forwards]
        smile = np.sqrt(2 * (shares * (variance_memory(model, len(shares)) @ shares)).sum(axis=0))
    if (surface := model.surface) is not None:
        slices = surface.slices[: len(shares)]
        coefficients = np.einsum("ri,srik->srk", weights, spline_coefficients(surface.tables[:, rates.forwards]))
        offsets = (weights * (model.forwards - surface.centres)[rates.forwards]).sum(axis=1, keepdims=True)

        def local_vols(moves: Array) -> Array:
            """At those moves [rate] from each rate, [interval, rate]."""
            cells, parts, _ = spline_cells(offsets + moves[:, None], surface.axis, coefficients.shape[2])
            return np.array([spline_at(table, cells, parts).values[:, 0] for table in coefficients])[slices]

        middle = local_vols(0 * deviations)
        deviations = np.sqrt((variances * np.square(middle)).sum(axis=0))
        down, up = (np.log(local_vols(way * deviations) / middle) for way in (-1, 1))
        slopes = ((up - down) / (2 * deviations + _TINY))[..., None] * np.ones_like(weights)
        smile = np.sqrt((shares * np.square(up + down)).sum(axis=0))
    skew = deviations * np.sqrt(np.einsum("pr,ri,pri->r", shares, weights, np.square(slopes)))
    tenors = model.grid.tenor * np.count_nonzero(rates.slopes, axis=1)
    return _Strains(deviations, deviations * tenors, skew, smile)
