import numpy as np
import pytest

from engine.payoffs.curve_state import CurveState
from engine.simulation.planning import adjoint_plan, make_plan
from engine.tracing import leaf
from schemas.pricing import Simulation
from tests.support.portfolios import built, document, skewed_document

LOW_RATES = {"type": "flat", "rate": 0.01}


@pytest.mark.parametrize(
    "other", [document(curve=LOW_RATES), document(vol=0.1), document("displaced", 0.25), document(factors=2)]
)
def test_outputs_of_another_model_are_refused(other):
    ours, theirs = CurveState(built(document())), CurveState(built(other))
    for outputs in ([ours.deflator(2), theirs.deflator(2)], [ours.deflator(2) * theirs.forward(1, 3)]):
        with pytest.raises(ValueError, match="one model"):
            make_plan(ours, outputs, Simulation())


def test_outputs_under_another_numeraire_are_refused():
    model = built(document())
    with pytest.raises(ValueError, match="one numeraire"):
        make_plan(CurveState(model), [CurveState(model, 10).deflator(2)], Simulation())


def test_a_traced_copy_may_share_the_plan_and_alone_asks_for_volatility_derivatives():
    model = built(document())
    traced = model.with_volatility_arrays({"loadings": leaf(model.loadings)})
    priced = CurveState(model).deflator(2)
    with_vega, without = (
        adjoint_plan([priced, CurveState(copy).deflator(2)], Simulation()).plan for copy in (traced, model)
    )
    assert with_vega.result_layout.volatility == 3 * 4 * 3  # periods, forwards and factors
    assert without.result_layout.volatility == 0


@pytest.mark.parametrize("steps_per_period", [None, 1, 3])
def test_a_plan_steps_to_every_time_at_which_the_volatility_changes(steps_per_period):
    state = CurveState(built(skewed_document()))
    plan = make_plan(state, [state.forward(1, 5)], Simulation(steps_per_period=steps_per_period))
    assert all(np.abs(plan.times - time).min() < 1e-9 for time in (7 / 365, 0.2, 0.5))
    variance = np.square(plan.parts[0].pseudo_roots[:, 5, :-1]).sum()
    vols = [row[5 - 10] for row in skewed_document()["volatility"]["values"][:4]]
    assert variance == pytest.approx(np.square(vols) @ np.diff([0, 7 / 365, 0.2, 0.5, 1]), rel=1e-12)
