"""Fits the shift of displaced or mixed dynamics to a skew."""

import numpy as np
from scipy.optimize import minimize_scalar

from engine.calibration.search import Problem, Solution, solve
from engine.model.dynamics import forwards_on
from schemas.base import InputError, Notice
from schemas.model import Displaced, Dynamics, Mixed

_LEAST_ROOM = 1e-4  # between the shift and the least that keeps every forward and strike positive
_LOC = ("settings", "fit_shift")


def solve_with_shift(problem: Problem) -> Solution:
    """Brent's search over the logarithm of that room, refitting the volatility at each shift."""
    given, tenor = problem.settings.dynamics, float(problem.grid.accruals.max())
    if given is not None and not isinstance(given, Displaced | Mixed):
        raise InputError(_LOC, f"The {given.type} dynamics have no shift to fit. Use displaced or mixed ones.")
    strikes: dict[object, set[float | None]] = {}
    for quote in problem.quotes:
        strikes.setdefault((quote.kind, quote.start, quote.end), set()).add(quote.strike)
    if all(len(each) == 1 for each in strikes.values()):
        raise InputError(_LOC, "A shift shows only in a skew. Quote at least one option at two or more strikes.")

    forwards, _ = forwards_on(problem.grid, problem.snapshot.curves)
    lowest = min(forwards.min(), *(quote.strike for quote in problem.quotes if quote.strike is not None))
    is_mixed = isinstance(given, Mixed)
    most = 1 / tenor if is_mixed else min(1 / tenor, 1.0)
    least = max(_LEAST_ROOM - lowest, 0.0 if is_mixed else -0.5)
    if least >= most:
        raise InputError(_LOC, f"No shift up to {most:g} keeps a rate of {lowest:g} positive. Drop that strike.")

    def solve_at(log_room: float) -> Solution:
        shift = float(np.clip(np.exp(log_room) - lowest, least, most))
        dynamics: Dynamics = (
            Mixed(type="mixed", alpha=shift * tenor) if is_mixed else Displaced(type="displaced", shift=shift)
        )
        return solve(problem, dynamics)

    bounds = float(np.log(least + lowest)), float(np.log(most + lowest))
    best = minimize_scalar(lambda x: solve_at(x).cost, bounds=bounds, method="bounded", options={"xatol": 1e-4}).x
    solution = solve_at(float(best))
    if min(best - bounds[0], bounds[1] - best) < 1e-2:
        msg = "The best shift is at the end of its range: the skew is outside what these dynamics can give."
        solution.warnings.append(Notice(type="shift_at_limit", msg=msg, loc=list(_LOC)))
    return solution
