"""What a calibration is given and what it finds, and the document that joins the two."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.calibration.search.least_squares import Memory
from engine.calibration.search.objective import Objective
from engine.calibration.targets.targets import Targets
from engine.market.quotes import Kind, Quote
from engine.market.snapshot import Snapshot
from engine.model.build import build_model
from engine.model.dynamics import initial_state
from engine.model.grid import Grid
from engine.model.model import Model
from engine.simulation.runtime import Runtime
from schemas.base import Notice
from schemas.calibration import CalibrationSettings
from schemas.correlations import Correlation, DirectionsCorrelation
from schemas.market import Market, RatesSnapshot
from schemas.model import Dynamics, ModelDocument, Volatility


class Solution(NamedTuple):
    """A fitted model. An exact fit has no objective and no parameters."""

    document: ModelDocument
    model: Model
    targets: Targets
    values: Array  # [target], in the model as it is read back from the document
    warnings: list[Notice]
    objective: Objective | None = None
    parameters: Array = np.empty(0)
    iterations: int = 0
    converged: bool = True
    std_errors: Array | None = None  # [target], if the values are by simulation
    memory: Memory | None = None  # of the search


@dataclass(frozen=True)
class Problem:
    """A market and the settings for its fit, resolved."""

    market: Market
    snapshot: Snapshot
    settings: CalibrationSettings
    quotes: list[Quote]  # with a weight of 0 on any that is not fitted
    grid: Grid
    quoted_count: int  # the forwards that the quotes reach; the rest only extend the model
    form: str  # of the volatility
    correlation: Correlation  # the document's form of `directions`
    directions: Array  # [forward from 1, factor]
    given_correlation: Array  # [forward from 1, forward from 1]
    fit_correlation: bool
    warm_start: Model | None
    runtime: Runtime | None
    money_first: frozenset[Kind]  # the kinds of quote that get a trader's weights

    @property
    def has_swaptions(self) -> bool:
        """Whether any of the quotes is a swaption's. They come last."""
        return self.quotes[-1].kind == "swaptions"

    def targets_for(self, dynamics: Dynamics, like: Targets | None = None) -> Targets:
        """The targets under those dynamics. They share what they can with `like`, which are this problem's too."""
        today = initial_state(self.snapshot, self.grid, dynamics, ("settings", "dynamics"))
        if like is not None:
            return like.with_dynamics(today)
        return Targets(self.quotes, self.market.swap_correlations, today, self.settings.approximation, self.money_first)

    def read_back(self, targets: Targets, volatility: Volatility, directions: Array) -> Solution:
        """Writes the document of a model, and values the targets in it as pricing's formulas would."""
        label = self.snapshot.index.clock.label
        correlation = self.correlation
        if self.fit_correlation:
            correlation = DirectionsCorrelation(type="directions", values=directions[1:].tolist())
        is_extended = self.quoted_count < len(self.grid.accruals)
        document = ModelDocument(
            **{name: getattr(self.market, name) for name in RatesSnapshot.model_fields},
            horizon=label(self.grid.times[-1]),
            dynamics=targets.instruments.today.dynamics,
            factors=directions.shape[1],
            volatility=volatility,
            correlation=correlation,
            correlation_horizon=label(self.grid.times[self.quoted_count]) if is_extended else None,
        )
        model = build_model(document, ("market",), self.snapshot).model
        return Solution(document, model, targets, targets.formula_values(model, directions), [])
