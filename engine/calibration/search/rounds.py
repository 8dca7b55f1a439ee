"""Searches for the best model: by formula first, and then, where the formula may be wrong, against simulation."""

from dataclasses import replace

import numpy as np

from engine.arrays import Array
from engine.calibration.parameters.smile import SurfaceParameters
from engine.calibration.search.least_squares import Minimum, least_squares
from engine.calibration.search.objective import Objective
from engine.calibration.search.problem import Problem, Solution
from engine.calibration.targets.corrections import contradicts, true_vols
from engine.calibration.targets.simulated import needs_simulation, simulated_vols
from engine.calibration.targets.targets import Targets
from engine.model.dynamics import DiffusionKind
from schemas.base import InputError
from schemas.calibration import PowerError

MAX_EVALUATIONS = 300
SMOOTHNESS_WITH_SWAPTIONS = 0.04  # swaptions overlap, and conflict a little

_SQUARES = PowerError(type="power")
_ROUGH_TOLERANCE = 3e-3  # of a smile surface's first search, which another always follows
_USUAL_SMILE_ERROR = 0.02  # of a vol, in root mean square

_FORMULA_ROUNDS = 4
_SIMULATED_ROUNDS = 5
_WORTH_A_ROUND = 0.1  # the share of the cost that a corrected search must promise to remove, to be simulated in turn
_STIFFENINGS = 3  # times that a smile whose paths explode is fitted again, each with a tenfold penalty


def best_fit(problem: Problem, objective: Objective) -> Solution:
    """The fit by formula, checked by simulation where the formula is in doubt, and corrected where it is wrong."""
    instruments = objective.targets.instruments
    for _ in range(1 + _STIFFENINGS):
        solution = _fit_by_formula(problem, objective)
        if not needs_simulation(solution.model, instruments):
            return solution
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
    """The fit to pricing's formulas. Where the search's own differs, it is repeated with the ratio between the two."""
    start = np.concatenate(
        [
            objective.vol_parameters.nearest(_starting_vols(problem, objective.targets)),
            np.zeros(objective.perturbation.size),
            objective.smile.start,
        ]
    )
    is_surface = isinstance(objective.smile, SurfaceParameters)
    first = replace(objective, tolerance=_ROUGH_TOLERANCE) if is_surface else objective
    # Any other problem starts from least squares under the firmer penalty, which is the easiest.
    easiest = replace(first, error=_SQUARES, smoothness=problem.settings.smoothness * SMOOTHNESS_WITH_SWAPTIONS)
    solution = _search(problem, easiest, start, 0)
    if (easiest.error, easiest.smoothness) != (objective.error, objective.smoothness):
        solution = _search(problem, first, solution.parameters, solution.iterations)
    if is_surface:
        return _refit_surface(problem, objective, solution)
    instruments = solution.targets.instruments
    is_stochastic = instruments.today.diffusion is DiffusionKind.STOCHASTIC
    if not (is_stochastic or (instruments.swaps and problem.settings.approximation == "bgm")):
        return solution

    rounds = [solution]
    for _ in range(_FORMULA_ROUNDS - 1):
        rounds.append(_search_corrected(problem, rounds[-1]))
    return _best(rounds)


def _refit_surface(problem: Problem, objective: Objective, solution: Solution) -> Solution:
    """A smile surface's second search, on pricing's formula, and with a firmer penalty if the quotes conflict a lot.

    Errors that no model removes would otherwise buy any roughness in the volatility, for the little that it gains.
    """
    weights = solution.targets.weights.values
    market = solution.targets.market
    errors = (solution.values - market) / objective.loss.vol_scales(market)
    firmness = max(float(np.sqrt(np.average(np.square(errors), weights=weights))) / _USUAL_SMILE_ERROR, 1.0)
    firmer = replace(objective, smoothness=firmness * objective.smoothness, tolerance=firmness * objective.tolerance)
    return _search_corrected(problem, solution._replace(objective=firmer))


def _fit_by_simulation(problem: Problem, by_formula: Solution) -> Solution | None:
    """The same fit if simulation bears it out, or else the best of some corrected rounds. None if its paths explode."""
    quote_count = len(problem.quotes)
    rounds: list[Solution] = []
    solution = by_formula
    while True:
        instruments = solution.targets.instruments
        simulated = simulated_vols(solution.model, instruments, problem.runtime)
        if simulated.explodes:
            break
        if not rounds and not contradicts(simulated, solution.values):
            return solution
        vols, errors = true_vols(simulated, solution.values[:quote_count], instruments)
        values = np.append(vols, solution.values[quote_count:])
        rounds.append(solution._replace(values=values, std_errors=np.pad(errors, (0, len(values) - quote_count))))
        if len(rounds) == _SIMULATED_ROUNDS or (len(rounds) > 1 and _cost(rounds[-1]) > _cost(rounds[-2])):
            break
        if len(rounds) > 1 and not contradicts(simulated, _corrected_values(solution)):
            break
        solution = _search_corrected(problem, rounds[-1])
        if _cost(solution._replace(values=_corrected_values(solution))) > (1 - _WORTH_A_ROUND) * _cost(rounds[-1]):
            break
    return _best(rounds) if rounds else None


def _search(problem: Problem, objective: Objective, start: Array, iterations_so_far: int) -> Solution:
    minimum = least_squares(
        objective.residuals, objective.jacobian, start, objective.bounds, objective.tolerance, MAX_EVALUATIONS
    )
    return _read_back(problem, objective, minimum._replace(evaluations=iterations_so_far + minimum.evaluations))


def _read_back(problem: Problem, objective: Objective, minimum: Minimum) -> Solution:
    """The model at which a search ended, as its document gives it."""
    state = objective.state(minimum.point)
    volatility = objective.vol_parameters.document(objective.split(minimum.point).vols)
    return problem.read_back(state.targets, volatility, state.directions)._replace(
        objective=objective, parameters=minimum.point, iterations=minimum.evaluations, converged=minimum.converged
    )


def _search_corrected(problem: Problem, solution: Solution) -> Solution:
    """The next search, in which the formula is corrected to give the solution's own values where it stands."""
    assert solution.objective is not None
    objective = replace(solution.objective, corrections=_corrections(solution))
    return _search(problem, objective, solution.parameters, solution.iterations)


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
