"""What all of a request's simulations share."""

from typing import NamedTuple

from engine.arrays import Array
from engine.model.model import Model
from engine.simulation.backends.base import Backend
from engine.simulation.runtime import Runtime
from schemas.pricing import Simulation


class SimulationContext(NamedTuple):
    """The model, the measure and the machines of a request's simulations.

    numeraire_index: the grid date at which the numeraire's bond matures; 0 for the spot measure.
    asked: the request's own settings, which size the training even where `settings` repeat a run that a target ended.
    directions: those that an earlier run's first draws drove, if its paths are to be taken again.
    """

    model: Model
    numeraire_index: int
    settings: Simulation
    backend: Backend
    runtime: Runtime
    asked: Simulation
    directions: Array | None = None

    @property
    def asked_paths(self) -> int:
        """The request's own number of paths."""
        return self.asked.paths

    def portable(self) -> "PortableContext":
        """This context without its machines, so that it can be sent to a task that has its own."""
        return PortableContext(self.model, self.numeraire_index, self.settings, self.asked, self.directions)


class PortableContext(NamedTuple):
    """A `SimulationContext` less its back end and runtime, which cannot be pickled."""

    model: Model
    numeraire_index: int
    settings: Simulation
    asked: Simulation
    directions: Array | None

    def on(self, runtime: Runtime, backend: Backend) -> SimulationContext:
        """The whole context, on those machines."""
        return SimulationContext(runtime=runtime, backend=backend, **self._asdict())


def simulation_context(model: Model, settings: Simulation, runtime: Runtime) -> SimulationContext:
    """The context for those settings, on the back end and in the measure that they name."""
    backend = runtime.backend(settings.backend)
    return SimulationContext(model, _numeraire_index(model, settings), settings, backend, runtime, settings)


def _numeraire_index(model: Model, settings: Simulation) -> int:
    if isinstance(settings.measure, str):
        return 0 if settings.measure == "spot" else len(model.forwards)
    clock = model.index.clock
    loc = ("simulation", "measure", "forward")
    maturity = clock.rolled(clock.from_spot(settings.measure.forward, loc))
    model.check_curve_time(maturity, loc)
    return model.grid.period(maturity) + 1
