"""The quotes' vols in a model's own simulation, which is what pricing gives and what a fit must answer to."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.calibration.quotes.instruments import Instruments
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model
from engine.model.tails import has_heavy_spot_tail
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.payoffs.fixings import index_fixings
from engine.payoffs.swap_market import curve_state
from engine.simulation.driver import simulate
from engine.simulation.plan import make_plan
from engine.simulation.runtime import Runtime, default_runtime
from engine.watch import watched
from schemas.pricing import Simulation

_STREAM = 7  # of draws: not pricing's, so that a price is an independent test of the fit
_USUAL_PATHS = 16_384
_PATHS_AT_SHORT_EXPIRIES = 65_536  # where steps are few, and the wings many deviations away
_SHORT_EXPIRY = 0.45  # years
_FEWEST_PATHS = 2048
_WORK = 2.5e9  # paths times steps times forwards times factors, above which the paths are fewer
_WORK_FOR_EXTRA_PATHS = 3e8
_CONTROLS = 3
_EXPIRY_RATIO = 7.0  # of the longest to the shortest in one simulation
_MOST_GROUPS = 3
_MOST_QUOTES = 800
_MOST_OPTIONS = 2400

# As shares of an annuity, which has a known value: how far its mean may be out beyond its noise, and that noise.
_WILD_BIAS = 0.02
_WILD_NOISE = 0.2

# Within these, frozen weights are good to 1% under shifted dynamics.
_SAFE_LOG_VARIANCE = 0.4
_SAFE_ANNUITY_DEVIATION = 0.8  # a swap rate's standard deviation times its tenor
_SAFE_DEVIATIONS = 1.0  # from the money


class SimulatedVols(NamedTuple):
    """The vols of some of the quotes. A standard error is infinite where too few paths reach the strike."""

    quotes: Indices
    vols: Array
    std_errors: Array
    explodes: bool  # whether the paths fail to give back today's annuities


class _Legs(NamedTuple):
    """What a rate and its annuity are worth on a path, deflated. An option is the positive part of a mix of the two."""

    floating: Expression
    annuity: Expression


def needs_simulation(model: Model, instruments: Instruments) -> bool:
    """Whether the quotes' formulas may be more than about 1% from the model's simulation."""
    underlyings = instruments.underlyings
    if model.diffusion is not DiffusionKind.SHIFTED:
        is_skewed = model.stochastic is not None and bool(np.ptp(model.stochastic.skews))
        return is_skewed or not underlyings.is_exact.all()
    is_swaption = instruments.row_of >= len(underlyings.rates) - len(instruments.swaps)
    rows = instruments.row_of[is_swaption]
    deviations = instruments.normal_vols[is_swaption] * np.sqrt(instruments.expiries[rows])
    tenors = model.grid.tenor * np.count_nonzero(underlyings.slopes[rows], axis=1)
    is_doubtful = (
        (np.square(deviations / underlyings.shifted_rates[rows]) > _SAFE_LOG_VARIANCE)
        | (deviations * tenors > _SAFE_ANNUITY_DEVIATION)
        | (np.abs(instruments.moneyness[is_swaption]) > _SAFE_DEVIATIONS * deviations)
    )
    return bool((is_doubtful & ~underlyings.is_exact[rows]).any())


def simulated_vols(model: Model, instruments: Instruments, runtime: Runtime | None) -> SimulatedVols:
    """Simulates the quotes, or an even sample of very many. The draws are always the same, and so is the result."""
    quotes = _sample(instruments)
    holdings = instruments.holdings[quotes]
    options = np.unique(holdings.indices)
    # Sobol's best dimensions go to the longest times, so short expiries are far sharper in a simulation of their own.
    expiries = instruments.expiries[instruments.row_of[options]]
    groups = np.minimum(np.log(expiries.max() / expiries) // np.log(_EXPIRY_RATIO), _MOST_GROUPS - 1)
    estimates = np.zeros(1)
    for group in np.unique(groups):
        values = _option_values(model, instruments, options[groups == group], runtime)
        if values is None:
            return SimulatedVols(quotes, np.zeros(len(quotes)), np.full(len(quotes), np.inf), explodes=True)
        estimates = estimates + values @ holdings[:, options[groups == group]].T

    prices, price_errors = np.zeros((2, len(instruments.quotes)))
    prices[quotes] = estimates.mean(axis=0)
    price_errors[quotes] = estimates.std(axis=0, ddof=_CONTROLS + 1) / np.sqrt(len(estimates) - _CONTROLS)
    vols = instruments.formulas.implied_vols(prices)[quotes]
    errors = vols - instruments.formulas.implied_vols(prices - price_errors)[quotes]
    is_reached = (prices > 2 * price_errors)[quotes]
    return SimulatedVols(quotes, vols, np.where(is_reached, errors, np.inf), explodes=False)


def _option_values(model: Model, instruments: Instruments, options: Indices, runtime: Runtime | None) -> Array | None:
    """The undiscounted values [replicate, option] of those options, or None if the paths explode."""
    rows, rate_of = np.unique(instruments.row_of[options], return_inverse=True)
    underlyings = instruments.underlyings
    state = _curve_state(model, instruments, rows)
    legs = _legs(state, instruments, rows)
    terms = zip(
        rate_of.tolist(), instruments.strikes[options].tolist(), instruments.sides[options].tolist(), strict=True
    )
    outputs = [
        *(leg.floating for leg in legs),
        *(leg.annuity for leg in legs),
        *_mean_variances(state, underlyings.first_fixing[rows]),
    ]
    outputs += [
        legs[row].floating.plus(-strike, legs[row].annuity).affine(side).at_least(0.0)
        for row, strike, side in watched(terms, 256)
    ]
    # The forward equation is exact for one forward, so there the simulation only looks for a gross fault.
    is_exact = model.surface is not None and not instruments.is_mixed().any()
    is_short = underlyings.last_fixing[rows].max() < _SHORT_EXPIRY
    paths = _FEWEST_PATHS if is_exact else _PATHS_AT_SHORT_EXPIRIES if is_short else _USUAL_PATHS
    means = _replicate_means(state, outputs, paths, runtime)
    floating, annuities, variances, values = np.split(means, len(rows) * np.arange(1, 4), axis=1)
    annuity_errors = annuities / underlyings.annuities[rows] - 1
    if not (np.abs(means) < 1e100).all() or _are_wild(annuity_errors):
        return None
    # Each rate's legs and mean variance have known values, and control its options by regression.
    rate_errors = floating / underlyings.annuities[rows] - underlyings.rates[rows]
    control_errors = np.stack([rate_errors, annuity_errors, variances - 1], axis=2)
    return _controlled(values / underlyings.annuities[rows[rate_of]], control_errors, rate_of)


def _curve_state(model: Model, instruments: Instruments, rows: Indices) -> CurveState:
    """A graph in the measure that pricing would choose: spot, or if that has a heavy tail, the last bond's."""
    last_forward = int(instruments.weights.elasticities[rows].indices.max())
    is_heavy = has_heavy_spot_tail(model, float(model.grid.times[last_forward + 1]))
    return curve_state(model, last_forward + 1 if is_heavy else 0)


def _mean_variances(state: CurveState, expiries: Array) -> list[Expression]:
    """The mean of the stochastic variance up to about each expiry, whose expected value is 1."""
    grid = state.model.grid
    if state.model.stochastic is None:
        return [state.one] * len(expiries)
    lasts = np.maximum(np.searchsorted(grid.interval_bounds, expiries, side="right") - 1, 0).tolist()
    bounds = grid.interval_bounds[: max(lasts) + 1].tolist()
    integrals = [state.zero]
    for start, end in pairwise(bounds):
        integrals.append(integrals[-1].plus(end - start, state.variance(end)))
    return [integrals[last].affine(1 / bounds[last]) if last else state.one for last in lasts]


def _controlled(values: Array, control_errors: Array, rows: Indices) -> Array:
    """The values [replicate, option], less their regression on their rates' errors [replicate, rate, control]."""
    centred = (control_errors - control_errors.mean(axis=0)).swapaxes(0, 1)
    sizes = np.linalg.norm(centred, axis=1, keepdims=True)
    scales = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 1e-13)
    solvers = np.linalg.pinv(centred * scales, rcond=1e-6) * scales.swapaxes(1, 2)
    coefficients = np.einsum("ocr,ro->oc", solvers[rows], values)
    return np.asarray(values - np.einsum("roc,oc->ro", control_errors[:, rows], coefficients))


def _are_wild(errors: Array) -> bool:
    """Whether the relative errors [replicate, rate] of simulated annuities are more than noise, or too noisy."""
    noises = errors.std(axis=0, ddof=1) / np.sqrt(len(errors))
    return bool(((np.abs(errors.mean(axis=0)) > _WILD_BIAS + 4 * noises) | (noises > _WILD_NOISE)).any())


def _sample(instruments: Instruments) -> Indices:
    """The numbers of the quotes to simulate: all of them, or as many as can be afforded, scattered evenly."""
    count = len(instruments.quotes)
    scattered = np.argsort(np.arange(count) * (np.sqrt(5) - 1) / 2 % 1)[:_MOST_QUOTES]
    while len(scattered) > 1 and len(np.unique(instruments.holdings[scattered].indices)) > _MOST_OPTIONS:
        scattered = scattered[: int(0.8 * len(scattered))]
    return np.sort(scattered)


def _legs(state: CurveState, instruments: Instruments, rows: Indices) -> list[_Legs]:
    """The legs of each of those rates."""
    curves = state.model.curves
    caplet_count = len(instruments.expiries) - len(instruments.swaps)
    legs: dict[int, _Legs] = {}
    if (caplets := instruments.caplets) is not None:
        fixings = index_fixings(state, caplets)
        ones = [state.one] * caplet_count
        terms = caplets.rate_end, instruments.underlyings.annuities[:caplet_count]
        legs |= enumerate(map(_Legs, state.deflated_payments(fixings, *terms), state.deflated_payments(ones, *terms)))
    wanted = set(rows.tolist())
    for row, swap in watched(enumerate(instruments.swaps, caplet_count), 16):
        if row in wanted:
            deflator = state.deflator(swap.expiry)
            floating = state.portfolio_value(swap.expiry, swap.legs.floating_leg(curves))
            annuity = state.portfolio_value(swap.expiry, swap.legs.annuity(curves))
            legs[row] = _Legs(floating * deflator, annuity * deflator)
    return [legs[row] for row in rows.tolist()]


def _replicate_means(state: CurveState, outputs: list[Expression], paths: int, runtime: Runtime | None) -> Array:
    """The outputs' means [replicate, output], on the CPU, so that every replica makes the same model."""
    runtime = runtime or default_runtime()
    backend = runtime.backend("numpy" if "native" in runtime.backends().unavailable else "native")
    plan = make_plan(state, outputs, Simulation(paths=paths), _STREAM)
    work_a_path = plan.steps * plan.forward_count * plan.factors
    while paths > _FEWEST_PATHS and paths * work_a_path > (_WORK_FOR_EXTRA_PATHS if paths > _USUAL_PATHS else _WORK):
        paths //= 2
    [tally] = simulate(plan, backend, runtime, paths, in_rounds=False)
    return tally.sums / tally.counts[:, None]
