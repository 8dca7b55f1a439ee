"""Finds out whether a back end works on this machine, by running it."""

from dataclasses import replace
from typing import Any

import numpy as np

from engine.arrays import Array
from engine.model.build import build_model
from engine.payoffs.curve_state import CurveState
from engine.simulation.backends.base import Backend, Chunk
from engine.simulation.backends.numpy_backend import NumpyBackend
from engine.simulation.markets import in_markets
from engine.simulation.planning import adjoint_plan, make_plan
from engine.tracing import leaf
from schemas.model import ModelDocument
from schemas.pricing import Simulation

_MODEL = {
    "index": {"tenor": "6M"},
    "curve": {"type": "flat", "rate": 0.04, "compounding": "continuous"},
    "horizon": 3,
    "dynamics": {"type": "lognormal"},
    "volatility": {"type": "constant", "value": 0.3},
}

_FEW_PATHS = Chunk(replicates=range(2), points=range(100))
# CuPy sums and sorts long rows in other ways than short ones, so a card runs a default request's points.
_USUAL_POINTS = Chunk(replicates=range(4), points=range(2048))


def check_against_numpy(backend: Backend) -> None:
    """Raises unless the back end's results match NumPy's, for each kind of work that requests give it.

    Nothing less will do, since CuPy imports even where it cannot run, and compiles or loads each of those apart.
    """
    model, _ = build_model(ModelDocument.model_validate(_MODEL), ())
    state = CurveState(model, 3)
    outputs = [state.deflator(0.5), state.accruing(0.7), state.deflator(3)]
    plan = make_plan(state, outputs, Simulation())
    traced_state = CurveState(model.with_volatility_arrays({"loadings": leaf(model.loadings)}), 3)
    markets = [model, replace(model, loadings=2 * model.loadings)]
    trials = [
        ("paths", plan, 1e-9),
        ("float32 paths", make_plan(state, outputs, Simulation(precision="float32")), 1e-4),
        ("derivatives", adjoint_plan([traced_state.deflator(3)], Simulation()).plan, 1e-9),
        ("scenarios", in_markets(plan, markets, np.array([plan.inputs] * len(markets), float)), 1e-9),
    ]
    chunk = _FEW_PATHS if backend.threaded else _USUAL_POINTS
    for subject, trial, tolerance in trials:
        _compare(subject, tolerance, *(each.prepare(trial).run(chunk) for each in (backend, NumpyBackend())))
    if not backend.threaded:  # on a CPU the reductions are NumPy's own
        kept = replace(plan, per_path=True)
        _compare("reductions", 1e-7, *(each.prepare(kept).reduce(chunk, _reduce) for each in (backend, NumpyBackend())))


def _compare(subject: str, tolerance: float, found: Array, expected: Array) -> None:
    # Some derivatives are sums that all but cancel, so they have an absolute tolerance too.
    if not np.allclose(found, expected, rtol=tolerance, atol=tolerance):
        raise RuntimeError(f"its {subject} differ from the reference's")


def _reduce(outputs: Any, xp: Any) -> Any:
    """Each reduction that regressions, exposure and the paths' reports make of outputs [output, replicate, point]."""
    rows = outputs.swapaxes(0, 1) - outputs.mean(axis=(1, 2))[:, None]
    places = xp.abs(20 * rows).astype(np.intp).ravel()
    counts = xp.bincount(places, minlength=64)
    results = [
        rows @ rows.swapaxes(1, 2),
        xp.einsum("rop,rop->ro", rows, rows),
        xp.sort(rows, axis=2)[..., ::256],
        xp.cumsum(counts),
        xp.bincount(places, rows.ravel(), 64),
        xp.cumsum(rows, axis=2)[..., ::256],
        rows.sum(axis=2, dtype=np.float64),
        (rows > 0).sum(axis=2),
        rows.max(axis=2),
        rows.min(axis=2),
    ]
    return xp.concatenate([result.astype(np.float64).ravel() for result in results])
