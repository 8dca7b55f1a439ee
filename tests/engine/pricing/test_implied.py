import numpy as np
import pytest

from schemas.base import InputError
from tests.support.markets import implied, known_model
from tests.support.portfolios import DYNAMICS, document

LOGNORMAL = {"vol_type": "lognormal"}


@pytest.mark.parametrize("dynamics", DYNAMICS)
def test_the_terminal_correlation_formula_agrees_with_simulation(runtime, backend_name, dynamics):
    asked, simulation = {"correlations": {"at": 5}}, {"paths": 16384, "backend": backend_name}
    formula = implied(known_model(dynamics), **asked).correlations
    simulated = implied(
        known_model(dynamics), runtime, method="monte_carlo", simulation=simulation, **asked
    ).correlations
    assert 0 < simulated.terminal_std_error < 0.005
    frozen_drift = 0 if dynamics == "gaussian" else 0.004  # only a gaussian drift is really constant
    assert (
        np.abs(np.array(formula.terminal) - simulated.terminal).max() < frozen_drift + 4 * simulated.terminal_std_error
    )
    assert formula.terminal[0][-1] < formula.instantaneous[0][-1]


def test_a_displaced_model_is_flat_in_its_own_units_and_null_past_its_horizon():
    axes = {"starts": [1, 4.5, 5], "strikes": [0.01, "atm", 0.08], "vol_type": "shifted_lognormal", "shift": 0.03}
    vols = implied(document("displaced"), caplets=axes).caplets.vols
    assert vols == [pytest.approx([0.14] * 3), pytest.approx([0.14] * 3), [None] * 3]
    simulated = implied(
        document("displaced"),
        caplets=axes | {"starts": [3]},
        method="monte_carlo",
        simulation={"control_variates": False},
    ).caplets
    assert (np.abs(np.array(simulated.vols) - 0.14) < 4 * np.array(simulated.std_errors)).all()


def test_a_time_homogeneous_term_structure_keeps_its_shape():
    today, later = (implied(known_model(), term_structure={"at": at} | LOGNORMAL).term_structure for at in (0, 3))
    assert later.starts[0] == 3.5
    assert later.vols == pytest.approx(today.vols[:13])
    assert today.vols[3] == pytest.approx(
        implied(known_model(), caplets={"starts": [2]} | LOGNORMAL).caplets.vols[0][0]
    )


@pytest.mark.parametrize("method", ["approximation", "monte_carlo"])
def test_a_forward_that_does_not_move_has_no_correlation(method):
    model = document(volatility={"type": "constant", "values": [0.2] * 9 + [0]})
    found = implied(model, correlations={"at": 4}, method=method).correlations
    assert found.terminal == found.instantaneous == [[1, None], [None, None]]


def test_correlations_are_exactly_symmetric_with_ones_on_the_diagonal():
    found = implied(document(), correlations={"at": 0.7}).correlations
    for matrix in map(np.array, (found.terminal, found.instantaneous)):
        np.testing.assert_array_equal(matrix, matrix.T)
        np.testing.assert_array_equal(matrix.diagonal(), 1)


@pytest.mark.parametrize(
    ("parts", "loc"),
    [
        ({}, ()),
        ({"correlations": {"at": 0}}, ("correlations", "at")),
        ({"caplets": {"starts": [1, 0]} | LOGNORMAL}, ("caplets", "starts", 1)),
        ({"correlations": {"at": 1}, "method": "monte_carlo", "simulation": {"measure": "terminal"}}, ("simulation",)),
    ],
)
def test_a_bad_question_is_refused_at_its_field(parts, loc):
    with pytest.raises(InputError) as refusal:
        implied(document(), **parts)
    assert refusal.value.loc == loc
