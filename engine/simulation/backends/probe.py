"""Finds out whether a back end works on this machine, by running it."""

import numpy as np

from engine.model.build import build_model
from engine.payoffs.curve_state import CurveState
from engine.simulation.backends.base import Backend, Chunk
from engine.simulation.backends.numpy_backend import NumpyBackend
from engine.simulation.plan import adjoint_plan, make_plan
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


def check_against_numpy(backend: Backend) -> None:
    """Raises unless a few paths of the back end match NumPy's, in both precisions and through the adjoint sweep.

    Nothing less will do, since CuPy imports even where it cannot run, and compiles each of those kernels apart.
    """
    model, _ = build_model(ModelDocument.model_validate(_MODEL), ())
    state = CurveState(model, 3)
    outputs = [state.deflator(0.5), state.accruing(0.7), state.deflator(3)]
    traced_state = CurveState(model.with_volatility_arrays({"loadings": leaf(model.loadings)}), 3)
    trials = [
        ("paths", make_plan(state, outputs, Simulation()), 1e-9),
        ("float32 paths", make_plan(state, outputs, Simulation(precision="float32")), 1e-4),
        ("derivatives", adjoint_plan([traced_state.deflator(3)], Simulation()).plan, 1e-9),
    ]
    chunk = Chunk(replicates=range(2), points=range(100))
    for subject, plan, tolerance in trials:
        sums = backend.prepare(plan).run(chunk)
        expected = NumpyBackend().prepare(plan).run(chunk)
        # Some derivatives are sums that all but cancel, so they have an absolute tolerance too.
        if not np.allclose(sums, expected, rtol=tolerance, atol=tolerance):
            raise RuntimeError(f"its {subject} differ from the reference's")
