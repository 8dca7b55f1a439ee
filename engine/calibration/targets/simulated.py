"""The quotes' vols in a model's own simulation, which is what pricing gives and what a fit must answer to."""

from collections.abc import Iterator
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
from engine.simulation.planning import make_plan
from engine.simulation.runtime import Runtime, default_runtime
from engine.watch import watched
from schemas.pricing import Simulation

_STREAM = 7  # of draws: not pricing's, so that a price is an independent test of the fit
_USUAL_PATHS = 16_384
_PATHS_UNDER_LOCAL_VOL = 8192  # whose steps are many and slow, and whose paths have less noise
_MOST_PATHS = 65_536
_FEWEST_PATHS = 2048
_SHORT_EXPIRY = 0.45  # years: here steps are few, and the wings many deviations away

# Work is paths times steps times forwards times factors. Paths are fewer above the first, and more within the others.
_MOST_WORK = 4e9
_WORK_AT_SHORT_EXPIRIES = 3e8
_WORK_FOR_A_REPORT = 3e9  # of the longest expiries; shorter ones get a third of it
_USUAL_QUOTES = 300  # with more, some wing is likelier to be unlucky, so a report's work grows as their root

_CONTROLS = 3
_EXPIRY_RATIO = 7.0  # of the longest to the shortest in one simulation
_MOST_GROUPS = 3
_OPTIONS_A_RUN = 4000
_ROUNDING = 1e-6  # of a control's mean, on paths in single precision

# As shares of an annuity, which has a known value: how far its mean may be out beyond its noise, and that noise.
_WILD_BIAS = 0.02
_WILD_NOISE = 0.2

# Within these, frozen weights are good to 1% under shifted dynamics.
_SAFE_LOG_VARIANCE = 0.4
_SAFE_ANNUITY_DEVIATION = 0.8  # a swap rate's standard deviation times its tenor
_SAFE_DEVIATIONS = 1.0  # from the money


class SimulatedVols(NamedTuple):
    """The quotes' vols [quote]. A standard error is infinite where too few paths reach the strike."""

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


def simulated_vols(
    model: Model, instruments: Instruments, runtime: Runtime | None, is_for_report: bool = False
) -> SimulatedVols:
    """Simulates every quote. The draws are always the same, and so is the result.

    is_for_report: whether to take more paths, since the result is to be reported and not only to steer a search.
    """
    count = len(instruments.quotes)
    estimates = np.zeros(1)
    for options in _runs(instruments):
        paths = _path_budget(model, instruments, options, is_for_report)
        values = _option_values(model, instruments, options, paths, runtime)
        if values is None:
            return SimulatedVols(np.zeros(count), np.full(count, np.inf), explodes=True)
        estimates = estimates + values @ instruments.holdings[:, options].T

    prices = estimates.mean(axis=0)
    price_errors = estimates.std(axis=0, ddof=_CONTROLS + 1) / np.sqrt(len(estimates) - _CONTROLS)
    vols = instruments.formulas.implied_vols(prices)
    errors = vols - instruments.formulas.implied_vols(prices - price_errors)
    return SimulatedVols(vols, np.where(prices > 2 * price_errors, errors, np.inf), explodes=False)


def _runs(instruments: Instruments) -> Iterator[Indices]:
    """The options of each simulation.

    Sobol's best dimensions go to the longest times, so short expiries are far sharper in a simulation of their own.
    """
    expiries = instruments.expiries[instruments.row_of]
    groups = np.minimum(np.log(expiries.max() / expiries) // np.log(_EXPIRY_RATIO), _MOST_GROUPS - 1)
    for group in np.unique(groups):
        options = np.flatnonzero(groups == group)
        yield from np.array_split(options, -(-len(options) // _OPTIONS_A_RUN))


class _PathBudget(NamedTuple):
    """The usual paths of a simulation, and the work within which it may take more."""

    paths: int
    spare_work: float

    def count(self, work_a_path: int) -> int:
        paths = self.paths
        while paths < _MOST_PATHS and 2 * paths * work_a_path <= self.spare_work:
            paths *= 2
        while paths > _FEWEST_PATHS and paths * work_a_path > max(_MOST_WORK, self.spare_work):
            paths //= 2
        return paths


def _path_budget(model: Model, instruments: Instruments, options: Indices, is_for_report: bool) -> _PathBudget:
    # The forward equation is exact for one forward, so there the simulation only looks for a gross fault.
    if model.surface is not None and not instruments.is_mixed().any():
        return _PathBudget(_FEWEST_PATHS, 0.0)
    paths = _USUAL_PATHS if model.surface is None else _PATHS_UNDER_LOCAL_VOL
    expiry = instruments.expiries[instruments.row_of[options]].max()
    if is_for_report:
        work = _WORK_FOR_A_REPORT * np.sqrt(max(len(instruments.quotes) / _USUAL_QUOTES, 1))
        return _PathBudget(paths, work if expiry == instruments.expiries.max() else work / 3)
    # A count that followed the steps, which under local volatility change from day to day, would shake the fit.
    return _PathBudget(paths, _WORK_AT_SHORT_EXPIRIES if expiry < _SHORT_EXPIRY and model.surface is None else 0.0)


def _option_values(
    model: Model, instruments: Instruments, options: Indices, paths: _PathBudget, runtime: Runtime | None
) -> Array | None:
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
    means = _replicate_means(state, outputs, paths, runtime)
    floating, annuities, variances, values = np.split(means, len(rows) * np.arange(1, 4), axis=1)
    annuity_errors = annuities / underlyings.annuities[rows] - 1
    if not (np.abs(means) < 1e30).all() or _are_wild(annuity_errors):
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
    # The ridge keeps a mix of controls that hardly varies from magnifying the rounding in its mean.
    grams = centred.swapaxes(1, 2) @ centred + len(values) * _ROUNDING**2 * np.eye(_CONTROLS)
    solvers = np.linalg.solve(grams, centred.swapaxes(1, 2))
    coefficients = np.einsum("ocr,ro->oc", solvers[rows], values)
    return np.asarray(values - np.einsum("roc,oc->ro", control_errors[:, rows], coefficients))


def _are_wild(errors: Array) -> bool:
    """Whether the relative errors [replicate, rate] of simulated annuities are more than noise, or too noisy."""
    noises = errors.std(axis=0, ddof=1) / np.sqrt(len(errors))
    return bool(((np.abs(errors.mean(axis=0)) > _WILD_BIAS + 4 * noises) | (noises > _WILD_NOISE)).any())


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


def _replicate_means(
    state: CurveState, outputs: list[Expression], budget: _PathBudget, runtime: Runtime | None
) -> Array:
    """The outputs' means [replicate, output], on the CPU, so that every replica makes the same model."""
    runtime = runtime or default_runtime()
    backend = runtime.backend("numpy" if "native" in runtime.backends().unavailable else "native")
    plan = make_plan(state, outputs, Simulation(paths=budget.paths, precision="float32"), _STREAM)
    paths = budget.count(plan.steps * plan.forward_count * plan.factors)
    [tally] = simulate(plan, backend, runtime, paths, in_rounds=False)
    return tally.sums / tally.counts[:, None]
