"""The back end `auto`, which stands for the fastest that works and remembers which ones ran."""

from collections.abc import Iterable

from engine.simulation.backends.base import Backend, Simulator
from engine.simulation.plan import Plan


class Auto:
    """One request's `auto`, which is the only back end that may change while the request runs."""

    def __init__(self, current: Backend) -> None:
        self.current = current
        self.threaded = current.threaded
        self.used: set[str] = set()
        self.name = current.name

    def prepare(self, plan: Plan) -> Simulator:
        """Prepares the plan on the back end that `auto` stands for now."""
        return self.current.prepare(plan)

    def note(self, used: Iterable[str]) -> None:
        """Makes `name` list every back end that has simulated for the request."""
        self.used.update(used)
        self.name = "+".join(sorted(self.used)) or self.name


def current_of(backend: Backend) -> Backend:
    """Returns the back end that an `auto` stands for now, or a named one itself."""
    return backend.current if isinstance(backend, Auto) else backend


def requested_name(backend: Backend) -> str:
    """Returns the name by which the request asked for the back end."""
    return "auto" if isinstance(backend, Auto) else backend.name


def note_used(backend: Backend, names: Iterable[str]) -> None:
    """Records that those back ends have simulated for an `auto`."""
    if isinstance(backend, Auto):
        backend.note(names)


def backends_used(backend: Backend) -> set[str]:
    """Returns the names of the back ends that have simulated for an `auto`, or a named back end's own."""
    return backend.used if isinstance(backend, Auto) else {backend.name}
