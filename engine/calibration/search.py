"""Finds the best model under given dynamics."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from engine.arrays import Array
from engine.calibration.directions import Bend
from engine.calibration.exact import fit_exactly, is_exact
from engine.calibration.forms import make_form
from engine.calibration.objective import Objective
from engine.calibration.targets import Targets
from engine.market.quotes import Quote
from engine.market.snapshot import Snapshot
from engine.model.build import build_model
from engine.model.dynamics import Today, todays_forwards
from engine.model.grid import Grid
from engine.model.model import Model
from schemas.base import Notice
from schemas.calibration import CalibrationSettings, FitError, PowerError
from schemas.correlations import Correlation, DirectionsCorrelation
from schemas.market import Market, RatesSnapshot
from schemas.model import Dynamics, ModelDocument, Volatility

MAX_EVALUATIONS = 300

# Swaptions overlap, and conflict a little. Caplets and caps can be met, so there the penalty only breaks ties.
_SMOOTHNESS_WITH_SWAPTIONS, _SMOOTHNESS_WITHOUT = 0.04, 1e-3
_BGM_ROUNDS = 4
_SQUARES = PowerError(type="power")


@dataclass(frozen=True)
class Problem:
    """All but the dynamics. `correlation` is the document's form of `directions` [forward from 1, factor]."""

    market: Market
    snapshot: Snapshot
    settings: CalibrationSettings
    quotes: list[Quote]
    grid: Grid
    form: str
    correlation: Correlation
    directions: Array
    fit_correlation: bool
    earlier: Model | None


class Solution(NamedTuple):
    """values: [target], read back from the document."""

    document: ModelDocument
    model: Model
    targets: Targets
    values: Array
    cost: float
    iterations: int
    converged: bool
    warnings: list[Notice]


def solve(problem: Problem, dynamics: Dynamics) -> Solution:
    market, settings, grid = problem.market, problem.settings, problem.grid
    today = todays_forwards(problem.snapshot, grid, dynamics, ("settings", "dynamics"))
    warnings = problem.snapshot.warnings(grid.times[-1])
    targets = Targets(problem.quotes, market.swap_correlations, today, settings.approximation)
    bend = Bend(problem.directions, problem.fit_correlation)

    def read_back(volatility: Volatility, directions: Array) -> tuple[ModelDocument, Model, Array]:
        bent = DirectionsCorrelation(type="directions", values=directions[1:].tolist())
        document = ModelDocument(
            **{name: getattr(market, name) for name in RatesSnapshot.model_fields},
            horizon=today.index.clock.label(grid.times[-1]),
            dynamics=dynamics,
            factors=directions.shape[1],
            volatility=volatility,
            correlation=bent if problem.fit_correlation else problem.correlation,
        )
        model = build_model(document, ("market",), problem.snapshot)[0]
        return document, model, targets.of_model(model, (model.period_vols() / model.scales).ravel(), directions)

    plain = not problem.fit_correlation and settings.smoothness == 1 and isinstance(settings.error, PowerError)
    if plain and is_exact(problem.form, targets.instruments):
        volatility = fit_exactly(problem.form, targets.instruments, today)
        document, model, values = read_back(volatility, bend.directions(np.empty(0)))
        return Solution(document, model, targets, values, 0.0, 0, True, warnings)

    kinds = {quote.kind for quote in problem.quotes}
    form = make_form(problem.form, grid, with_scales=kinds != {"swaptions"})
    parameters = np.pad(form.nearest(_starting_vols(problem, targets, today)), (0, bend.size))
    iterations, offsets = 0, np.zeros_like(targets.market)
    for error, smoothness in _rounds(settings, "swaptions" in kinds):
        objective = Objective(targets, form, bend, error, smoothness, offsets)
        start = np.clip(parameters, objective.bounds[0] + 1e-6, objective.bounds[1] - 1e-6)
        found = least_squares(
            objective.residuals,
            start,
            objective.jacobian,
            objective.bounds,
            ftol=1e-7,
            gtol=1e-12,
            max_nfev=MAX_EVALUATIONS,
        )
        parameters, iterations = found.x, iterations + found.nfev
        vols, directions = objective.state(parameters)
        document, model, values = read_back(form.document(parameters[: len(parameters) - bend.size]), directions)
        offsets = values - targets.values(targets.variances.values(vols, directions))
    return Solution(document, model, targets, values, float(found.cost), iterations, bool(found.success), warnings)


def _rounds(settings: CalibrationSettings, with_swaptions: bool) -> list[tuple[FitError, float]]:
    """The error and the penalty's weight for each search in turn.

    Any other problem starts from least squares under the firmer penalty, which is the easiest. The BGM formula is met
    by refitting with its gap to Hull-White's.
    """
    easiest = _SQUARES, settings.smoothness * _SMOOTHNESS_WITH_SWAPTIONS
    weight = easiest[1] if with_swaptions else settings.smoothness * _SMOOTHNESS_WITHOUT
    if isinstance(settings.error, PowerError):
        # A low power makes a large miss cheap, and the full penalty would then buy smoothness with good quotes.
        weight *= min(settings.error.exponent / 2, 1.0) ** 2
    asked = settings.error, weight
    repeats = _BGM_ROUNDS if with_swaptions and settings.approximation == "bgm" else 1
    return [asked] * repeats if asked == easiest else [easiest, *[asked] * repeats]


def _starting_vols(problem: Problem, targets: Targets, today: Today) -> Array:
    """[period * n + forward]: the earlier model's moves at the same times, or else the quotes' own levels."""
    count, earlier = len(today.forwards), problem.earlier
    if earlier is None or len(earlier.forwards) < 2:
        vols = np.tile(targets.instruments.rough_model_vols(count), (count, 1))
    else:
        numbers = earlier.grid.locate(problem.grid.times[:-1] + problem.grid.tenor / 2)[0]
        forwards = np.clip(numbers, 1, len(earlier.forwards) - 1)
        moves = earlier.period_vols() * (earlier.forwards + earlier.shifts)
        vols = moves[np.minimum(numbers[:, None], forwards - 1), forwards] / (today.forwards + today.shifts)
    return np.asarray(np.maximum(vols / today.scales, 1e-5).ravel())
