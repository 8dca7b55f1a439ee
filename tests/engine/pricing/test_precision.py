import pytest

from tests.support.desks import dated_model, quoted_curve
from tests.support.portfolios import ALL_DYNAMICS, SMILE, price
from tests.support.products import BERMUDAN, CAP, CONTINUOUS, SWAPTION

LONG = {"start": "1Y", "end": "30Y"}
DEALS = [
    {"type": "zero_bond", "maturity": "30Y"},
    SWAPTION | {"expiry": "10Y", "tenor": "19Y"},
    *(deal | LONG for deal in (CONTINUOUS["swap"], CAP, CONTINUOUS["momentum"])),
]


@pytest.mark.slow
@pytest.mark.parametrize("backend_name", ["native"])
@pytest.mark.parametrize("dynamics", ALL_DYNAMICS)
def test_float32_is_within_a_twentieth_of_a_basis_point_out_to_30_years(runtime, backend_name, dynamics):
    form, vol = ALL_DYNAMICS[dynamics]
    if dynamics == "local_vol":
        form = form | {"surface": SMILE | {"centres": [0.035] * 120, "values": SMILE["values"][:1] * 120}}
    if dynamics == "jump_diffusion":
        form = form | {"means": -0.002, "deviations": 0.005}
    model = dated_model(horizon="30Y", dynamics=form, curve=quoted_curve({"1Y": 0.03, "30Y": 0.04}))
    model |= {
        "volatility": {"type": "constant", "value": 0.7 * vol},
        "correlation": {"type": "exponential", "beta": 0.02},
    }
    single, double = (
        price(DEALS, runtime, model, backend=backend_name, paths=512, precision=each).results
        for each in ("float32", "float64")
    )
    assert [each.price for each in single] == pytest.approx([each.price for each in double], abs=5e-6)


def test_float32_exercises_as_float64_does():
    model = dated_model(horizon="30Y", curve=quoted_curve({"1Y": 0.03, "30Y": 0.04}))
    single, double = (
        price([BERMUDAN | LONG], model=model, paths=32768, precision=each, control_variates=True).total
        for each in ("float32", "float64")
    )
    assert single.price == pytest.approx(double.price, abs=5e-6)
