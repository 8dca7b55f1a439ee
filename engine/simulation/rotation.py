"""Turns the draws, so that the first Sobol dimensions, which are the most even, drive what a payoff depends on most.

The directions that matter are those in which the payoff's gradient by the shocks mostly lies: its active subspace
(Constantine, 2015). A rotation of independent normals leaves them independent and normal, so it adds no bias.
"""

from dataclasses import replace

import numpy as np

from engine.arrays import Array
from engine.payoffs.expression import Expression
from engine.simulation import draws
from engine.simulation.backends.base import Backend
from engine.simulation.driver import record
from engine.simulation.plan import Plan
from engine.simulation.planning import adjoint_plan
from engine.simulation.runtime import Runtime
from schemas.pricing import Simulation


def shock_gradients(
    output: Expression, settings: Simulation, times: Array, backend: Backend, runtime: Runtime, paths: int, stream: int
) -> Array:
    """The derivatives of `output` by each step's standard normal shocks, [path, step, factor], on pilot paths.

    The paths step to `times` as well as to the output's own, and take their draws from `stream`. The output's jumps
    should be smoothed, since a jump has no derivative.
    """
    plan = adjoint_plan([output], settings, times).plan
    shock_count = plan.steps * plan.factors
    keys = draws.replicate_keys(settings.seed, stream, 1)
    plan = replace(plan, keys=keys, output_count=1 + shock_count, shock_outputs=shock_count)
    return record(plan, backend, runtime, paths)[1:, 0].T.reshape(paths, plan.steps, plan.factors)


def with_leading_directions(plan: Plan, directions: Array) -> Plan:
    """The same plan, in which the first draws move the steps' shocks along `directions`, [direction, step, factor].

    Each direction is first made orthogonal to those before it. The other draws stay as near to the bridge's as they
    can, since the rotation is one Householder reflection for each direction.
    """
    if directions.shape[1:] != (plan.steps, plan.factors):
        raise ValueError(f"directions of shape {directions.shape} are not for {plan.steps} steps of {plan.factors}")
    if not directions.size:
        return plan
    directions = np.pad(directions, ((0, 0), (0, 0), (0, plan.motions - plan.factors)))
    in_bridge = _in_bridge_normals(plan, directions).reshape(len(directions), -1)
    # LAPACK's Q is the product of the reflections I - tau v v', and keeps each v after its leading 1.
    packed, taus = np.linalg.qr(in_bridge.T, mode="raw")
    vectors = np.triu(packed, 1)[: len(taus)] + np.eye(len(taus), packed.shape[1])
    reflections = (np.sqrt(taus)[:, None] * vectors)[::-1].reshape(-1, plan.steps, plan.motions)
    return replace(plan, reflections=np.ascontiguousarray(reflections, plan.starts.dtype))


def _in_bridge_normals(plan: Plan, directions: Array) -> Array:
    """The same directions, in terms of the bridge's normals.

    The bridge is an orthogonal map from its normals to the shocks, so its inverse is its adjoint.
    """
    increments = directions.swapaxes(0, 1) / np.sqrt(np.diff(plan.times))[:, None, None]
    motion = np.zeros((plan.steps + 1, *increments.shape[1:]))
    motion[1:] += increments
    motion[:-1] -= increments
    rows = zip(plan.bridge_nodes.tolist(), plan.bridge_weights.tolist(), strict=True)
    for (left, right, middle), (left_weight, right_weight, _) in reversed(list(rows)):
        motion[left] += left_weight * motion[middle]
        motion[right] += right_weight * motion[middle]
    normals = motion[plan.bridge_nodes[:, 2]] * plan.bridge_weights[:, 2, None, None]
    return np.asarray(normals, float).swapaxes(0, 1)
