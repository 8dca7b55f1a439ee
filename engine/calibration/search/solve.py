"""Solves a calibration: exactly where it can, and otherwise by setting up a search."""

import numpy as np

from engine.calibration.parameters.directions import CorrelationPerturbation, with_forward_zero
from engine.calibration.parameters.jumps import JumpParameters
from engine.calibration.parameters.smile import SmileParameters, SurfaceParameters
from engine.calibration.parameters.vols import vol_parameterisation
from engine.calibration.search.exact import fit_exactly, is_exact
from engine.calibration.search.objective import Objective
from engine.calibration.search.problem import Problem, Solution
from engine.calibration.search.rounds import SMOOTHNESS_WITH_SWAPTIONS, best_fit
from engine.calibration.search.smiles import choose_smile
from engine.calibration.targets.targets import Targets
from engine.model.dynamics import DiffusionKind
from engine.watch import reserving
from schemas.base import InputError
from schemas.calibration import PowerError

_SMOOTHNESS_WITHOUT_SWAPTIONS = 1e-3  # caplets and caps can be met, so there the penalty only breaks ties

_TOLERANCE = 1e-7
_SURFACE_TOLERANCE = 1e-6
_SMILE_SMOOTHNESS_MONEY_FIRST = 0.3  # the wings weigh less, and so must the penalty on the smile that they set

_BYTES_A_TERM = 80
_JACOBIAN_COPIES = 4


def solve(problem: Problem) -> Solution:
    """The best model for the problem. Raises `InputError` if there is none that can be simulated."""
    smile, targets, warnings = choose_smile(problem)
    settings, today = problem.settings, targets.instruments.today
    if settings.approximation == "bgm" and today.diffusion is not DiffusionKind.SHIFTED:
        msg = f"The formula bgm is not for {today.dynamics.type} dynamics. Use hull_white."
        raise InputError(("settings", "approximation"), msg)

    is_plain = not (problem.fit_correlation or len(smile.start)) and settings.smoothness == 1
    if is_plain and isinstance(settings.error, PowerError) and is_exact(problem.form, targets.instruments):
        directions = with_forward_zero(problem.directions)
        solution = problem.read_back(targets, fit_exactly(problem.form, targets.instruments), directions)
    else:
        objective = _objective(problem, smile, targets)
        with reserving(_memory(objective), ("market",), "Use fewer quotes, or a longer index tenor."):
            solution = best_fit(problem, objective)
        warnings += smile.warnings(objective.split(solution.parameters).smile)
    return solution._replace(warnings=problem.snapshot.warnings(problem.grid.times[-1]) + warnings + solution.warnings)


def _objective(problem: Problem, smile: SmileParameters, targets: Targets) -> Objective:
    settings = problem.settings
    kinds = {quote.kind for quote in problem.quotes}
    # One co-terminal swaption a rate can be met, as caplets can.
    is_co_terminal = targets.instruments.today.diffusion is DiffusionKind.SWAP_RATES and problem.form == "constant"
    has_conflicts = (problem.has_swaptions and not is_co_terminal) or isinstance(
        smile, SurfaceParameters | JumpParameters
    )
    smoothness = settings.smoothness * (SMOOTHNESS_WITH_SWAPTIONS if has_conflicts else _SMOOTHNESS_WITHOUT_SWAPTIONS)
    if isinstance(settings.error, PowerError):
        # A low power makes a large miss cheap, and the full penalty would then buy smoothness with good quotes.
        smoothness *= min(settings.error.exponent / 2, 1.0) ** 2
    return Objective(
        snapshot=problem.snapshot,
        targets=targets,
        vol_parameters=vol_parameterisation(problem.form, problem.grid, problem.quoted_count, kinds != {"swaptions"}),
        perturbation=CorrelationPerturbation(problem.directions, problem.quoted_count, problem.fit_correlation),
        smile=smile,
        error=settings.error,
        smoothness=smoothness,
        corrections=np.ones_like(targets.market),
        tolerance=_SURFACE_TOLERANCE if isinstance(smile, SurfaceParameters) else _TOLERANCE,
        smile_smoothness=_SMILE_SMOOTHNESS_MONEY_FIRST if problem.money_first else 1.0,
    )


def _memory(objective: Objective) -> int:
    """Roughly the bytes that a search takes at its peak."""
    targets = objective.targets
    variances = int(np.prod(targets.variances.shape))
    parameters = len(objective.bounds[0])
    numbers = parameters * (_JACOBIAN_COPIES * (len(targets.market) + 2 * parameters) + variances)
    numbers += 2 * len(targets.instruments.row_of) * len(objective.smile.start)
    if objective.perturbation.size:
        numbers += 4 * variances * objective.perturbation.directions(np.zeros(objective.perturbation.size)).size
    return 8 * numbers + _BYTES_A_TERM * targets.variances.term_count
