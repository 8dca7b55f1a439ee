"""Searches for the best model: by formula first, and then, where the formula may be wrong, against simulation."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.calibration.parameters.jumps import JumpParameters
from engine.calibration.parameters.smile import SurfaceParameters
from engine.calibration.search.least_squares import Memory, least_squares
from engine.calibration.search.objective import Objective
from engine.calibration.search.problem import Problem, Solution
from engine.calibration.targets.corrections import doubt, true_vols
from engine.calibration.targets.formulas import TotalVarianceFormula
from engine.calibration.targets.simulated import needs_simulation, simulated_vols
from engine.calibration.targets.targets import Targets
from schemas.base import InputError
from schemas.calibration import PowerError

MAX_EVALUATIONS = 300
SMOOTHNESS_WITH_SWAPTIONS = 0.04  # swaptions overlap, and conflict a little

_SQUARES = PowerError(type="power")
_ROUGH_TOLERANCE = 1e-4  # of a smile surface's first search, which another always follows
_USUAL_SMILE_ERROR = 0.02  # these two are shares of a vol, in root mean square
_LOOSE_FIT = 0.015
_LIGHTEST_PENALTY = 0.005  # on jumps, as a share of the firmest
_SLACK = 0.0075  # of a vol

_FORMULA_ROUNDS = 4
_SIMULATED_ROUNDS = 5
_WORTH_A_ROUND = 0.15  # of the cost: a smaller error in the corrections is left, and one twice as large mended in full
_STIFFENINGS = 3  # times that a smile whose paths explode is fitted again, each with a tenfold penalty


def best_fit(problem: Problem, objective: Objective) -> Solution:
    """The fit by formula, checked by simulation where the formula is in doubt, and corrected where it is wrong."""
    instruments = objective.targets.instruments
    for _ in range(1 + _STIFFENINGS):
        solution = _fit_by_formula(problem, objective)
        if not needs_simulation(solution.model, instruments):
            return _finished(problem, solution)
        if (checked := _fit_by_simulation(problem, solution)) is not None:
            return checked
        if not isinstance(objective.smile, SurfaceParameters):
            break
        objective = replace(objective, smile_smoothness=10 * objective.smile_smoothness)
    msg = (
        f"The paths of the best {solution.model.dynamics.type} model for these quotes explode: simulation does not "
        "give back today's curve. Check the vols' units and the longest quotes, or use other dynamics."
    )
    raise InputError(("settings", "dynamics"), msg, "cannot_fit")


def _fit_by_formula(problem: Problem, objective: Objective) -> Solution:
    """The fit to pricing's formulas. Where the search's own differs, it is repeated with the ratio between the two.

    A smile surface's is only a first search, since simulation will most often correct it too.
    """
    start = np.concatenate(
        [
            objective.vol_parameters.nearest(_starting_vols(problem, objective.targets)),
            np.zeros(objective.perturbation.size),
            objective.smile.start,
        ]
    )
    if isinstance(objective.smile, JumpParameters):
        return _fit_jumps(problem, objective, start)
    is_surface = isinstance(objective.smile, SurfaceParameters)
    first = replace(objective, tolerance=_ROUGH_TOLERANCE) if is_surface else objective
    # Any other problem starts from least squares under the firmer penalty, which is the easiest.
    easiest = replace(first, error=_SQUARES, smoothness=problem.settings.smoothness * SMOOTHNESS_WITH_SWAPTIONS)
    solution = _search(problem, easiest, start, 0)
    if (easiest.error, easiest.smoothness) != (objective.error, objective.smoothness):
        solution = _search(problem, first, solution.parameters, solution.iterations)
    if is_surface:
        if solution.model.stochastic is not None:
            objective = replace(objective, targets=objective.targets.averaged_as_in(solution.model))
        return solution._replace(objective=_firmed(objective, solution))
    instruments = solution.targets.instruments
    is_rough = not isinstance(solution.targets.formula, TotalVarianceFormula)
    if not (is_rough or (instruments.swaps and problem.settings.approximation == "bgm")):
        return solution

    rounds = [solution]
    for _ in range(_FORMULA_ROUNDS - 1):
        rounds.append(_search_corrected(problem, rounds[-1]))
    return _best(rounds)


def _firmed(objective: Objective, solution: Solution) -> Objective:
    """A smile surface's objective, with a firmer penalty if its first search shows that the quotes conflict a lot.

    Errors that no model removes would otherwise buy any roughness in the volatility, for the little that it gains.
    """
    weights = solution.targets.weights
    error = _rms_error(solution, weights.values * (1 - weights.wing_shares))  # a wing's pull is bounded already
    return replace(objective, smoothness=max(error / _USUAL_SMILE_ERROR, 1.0) * objective.smoothness)


def _fit_jumps(problem: Problem, objective: Objective, start: Array) -> Solution:
    """The fit of jumps, whose penalty is as firm as a first search, with hardly any, is far from the quotes.

    A real smile says little of how its variance is split between jumps and diffusion, and only a firm penalty keeps
    that split from swinging from day to day. Quotes that jumps can meet need no such help.
    """
    firmest = objective.smile_smoothness
    loose = replace(objective, error=_SQUARES, smile_smoothness=_LIGHTEST_PENALTY * firmest, tolerance=_ROUGH_TOLERANCE)
    first = _search(problem, loose, start, 0)
    share = float(np.clip((_rms_error(first, first.targets.weights.values) / _LOOSE_FIT) ** 2, _LIGHTEST_PENALTY, 1))
    return _search(problem, replace(objective, smile_smoothness=share * firmest), first.parameters, first.iterations)


def _rms_error(solution: Solution, weights: Array) -> float:
    """The weighted root mean square of the targets' errors, as a share of a vol."""
    assert solution.objective is not None
    market = solution.targets.market
    errors = (solution.values - market) / solution.objective.loss.vol_scales(market)
    return float(np.sqrt(np.average(np.square(errors), weights=weights)))


def _finished(problem: Problem, by_formula: Solution) -> Solution:
    """The fit to pricing's formulas, which for a smile surface takes one more search."""
    assert by_formula.objective is not None
    is_surface = isinstance(by_formula.objective.smile, SurfaceParameters)
    return _search_corrected(problem, by_formula) if is_surface else by_formula


def _fit_by_simulation(problem: Problem, by_formula: Solution) -> Solution | None:
    """The fit by formula if simulation bears it out, or else the best of some corrected rounds. None if it explodes.

    A round takes up a share of what the simulation found, which rises steadily from 0 with the need for it. So the fit
    moves smoothly with the quotes even where the number of rounds changes.
    """
    assert by_formula.objective is not None
    if (checked := _checked(problem, by_formula, by_formula.values, is_for_report=False)) is None:
        return None
    true, share = checked
    is_surface = isinstance(by_formula.objective.smile, SurfaceParameters)
    # On a real cube the doubt hangs on a few paths in some wing, and would shake the fit. So each quote is corrected
    # on its own, by as much of its gap as matters. The rest is largely noise, and small beside the fit's own errors.
    slack = _SLACK if is_surface and problem.money_first else 0.0
    share = 1.0 if slack else share
    if not share:  # under jumps the formula may still be a little out, so the report is the simulation's
        return _finished(problem, by_formula) if by_formula.model.jumps is None else true
    # A surface's first search stops short of the minimum, so is never the answer.
    rounds = [] if is_surface else [true]
    believed = by_formula.values
    for _ in range(_SIMULATED_ROUNDS - 1):
        gaps = _beyond(true.values - believed, slack * np.abs(believed))
        solution = _search_corrected(problem, true._replace(values=believed + share * gaps))
        believed = _corrected_values(solution)
        if (checked := _checked(problem, solution, believed, is_for_report=True)) is None:
            break
        true = checked.solution
        rounds.append(true)
        share = checked.doubt * _need_of_a_round(true, believed, slack)
        if not share or _best(rounds).parameters is not true.parameters:
            break
    return _best(rounds) if rounds else None


class _Checked(NamedTuple):
    """A solution with its values by simulation, and how surely those contradict the values that were believed."""

    solution: Solution
    doubt: float


def _checked(problem: Problem, solution: Solution, believed: Array, is_for_report: bool) -> _Checked | None:
    """Simulates a solution whose values are by pricing's formulas. It is None if the paths explode."""
    instruments, quote_count = solution.targets.instruments, len(problem.quotes)
    simulated = simulated_vols(solution.model, instruments, problem.runtime, is_for_report)
    if simulated.explodes:
        return None
    vols, errors = true_vols(simulated, solution.values[:quote_count], instruments)
    values = np.append(vols, solution.values[quote_count:])
    true = solution._replace(values=values, std_errors=np.pad(errors, (0, len(values) - quote_count)))
    return _Checked(true, doubt(simulated, believed, solution.model.jumps is not None))


def _beyond(gaps: Array, allowances: Array) -> Array:
    """The part of each gap that is beyond its allowance, on either side of 0."""
    return gaps - np.clip(gaps, -allowances, allowances)


def _need_of_a_round(true: Solution, believed: Array, slack: float) -> float:
    """From 0 to 1, by how far the values that a search believed are from the true ones, beside the fit's own errors."""
    assert true.objective is not None and true.std_errors is not None
    sure = believed + _beyond(true.values - believed, true.std_errors + slack * np.abs(believed))
    gaps = true.objective.loss.of(sure).residuals - true.objective.loss.of(believed).residuals
    return float(np.clip(gaps @ gaps / max(_WORTH_A_ROUND * _cost(true), 1e-300) - 1, 0, 1))


def _search(
    problem: Problem, objective: Objective, start: Array, iterations_so_far: int, memory: Memory | None = None
) -> Solution:
    """The model at which a search ends, as its document gives it."""
    functions = objective.residuals, objective.jacobian
    minimum = least_squares(*functions, start, objective.bounds, objective.tolerance, MAX_EVALUATIONS, memory=memory)
    state = objective.state(minimum.point)
    volatility = objective.vol_parameters.document(objective.split(minimum.point).vols)
    return problem.read_back(state.targets, volatility, state.directions)._replace(
        objective=objective,
        parameters=minimum.point,
        iterations=iterations_so_far + minimum.evaluations,
        converged=minimum.converged,
        memory=minimum.memory,
    )


def _search_corrected(problem: Problem, solution: Solution) -> Solution:
    """The next search, in which the formula is corrected to give the solution's own values where it stands."""
    assert solution.objective is not None
    objective = replace(solution.objective, corrections=_corrections(solution))
    return _search(problem, objective, solution.parameters, solution.iterations, solution.memory)


def _corrections(solution: Solution) -> Array:
    """The ratios [target] of the solution's values to those of the search's formula."""
    assert solution.objective is not None
    uncorrected = solution.objective.search_values(solution.parameters)
    ratios = np.divide(
        solution.values, uncorrected, out=np.ones_like(uncorrected), where=solution.values * uncorrected > 0
    )
    return np.clip(ratios, 0.5, 2.0)


def _corrected_values(solution: Solution) -> Array:
    """The targets' values as the search that found the solution saw them."""
    assert solution.objective is not None
    return solution.objective.corrections * solution.objective.search_values(solution.parameters)


def _cost(solution: Solution) -> float:
    assert solution.objective is not None
    return float(np.square(solution.objective.residuals_given(solution.values, solution.parameters)).sum())


def _best(rounds: list[Solution]) -> Solution:
    return min(rounds, key=_cost)._replace(iterations=rounds[-1].iterations)


def _starting_vols(problem: Problem, targets: Targets) -> Array:
    """A table [interval * forward] of the warm start's moves at the same times, or else of the quotes' own vols."""
    today, earlier = targets.instruments.today, problem.warm_start
    grid = problem.grid
    if earlier is None or len(earlier.forwards) < 2:
        vols = np.tile(targets.instruments.rough_model_vols(), (len(grid.interval_periods), 1))
    else:
        forwards = np.maximum(earlier.grid.locate(grid.times[:-1] + grid.tenor / 2).periods, 1)
        intervals = earlier.grid.intervals((grid.interval_bounds[:-1] + grid.interval_bounds[1:]) / 2)
        intervals = np.minimum(intervals[:, None], earlier.grid.last_intervals[forwards])
        vols = (earlier.interval_vols() * earlier.local_vols)[intervals, forwards] / today.local_vols
    return np.asarray(np.maximum(vols / today.scales, 1e-5).ravel())
