import numpy as np
import pytest

from engine.market.snapshot import resolve_snapshot
from schemas.base import InputError
from schemas.market import RatesSnapshot

ZEROS = {"type": "zero_rates", "times": ["1Y", "3Y"], "rates": [0.02, 0.04]}


def discounts(curve, times):
    snapshot = resolve_snapshot(RatesSnapshot.model_validate({"index": {"tenor": "6M"}, "curve": curve}), ())
    return snapshot.curves.discounts(np.array(times, float)), snapshot.warnings(times[-1])


@pytest.mark.parametrize(
    ("compounding", "expected"),
    [("continuous", np.exp(-0.12)), ("annual", 1.04**-3), ("semiannual", 1.02**-6), ("quarterly", 1.01**-12)],
)
def test_compounding(compounding, expected):
    for curve in ({"type": "flat", "rate": 0.04}, ZEROS):
        assert discounts(curve | {"compounding": compounding}, [0, 3])[0] == pytest.approx([1, expected])


@pytest.mark.parametrize(("interpolation", "expected"), [("log_linear", 0.07), ("linear_zero", 0.06)])
def test_interpolation_by_hand(interpolation, expected):
    assert discounts(ZEROS | {"interpolation": interpolation}, [0.5, 2])[0] == pytest.approx(np.exp([-0.01, -expected]))


@pytest.mark.parametrize("interpolation", ["log_linear", "monotone_cubic"])
@pytest.mark.parametrize("seed", range(5))
def test_positive_forwards_stay_positive_and_are_met(interpolation, seed):
    random = np.random.default_rng(seed)
    gaps, rates = random.uniform(0.1, 3, 8), random.uniform(1e-4, 0.1, 8)
    times = np.cumsum([0, *gaps])
    curve = {"type": "forwards", "times": times.tolist(), "rates": rates.tolist(), "interpolation": interpolation}
    assert discounts(curve, times)[0][1:] == pytest.approx(1 / np.cumprod(1 + gaps * rates))
    assert (np.diff(discounts(curve, np.linspace(0, times[-1], 500))[0]) < 0).all()


def test_the_last_forward_holds_with_a_warning_after_a_year():
    assert discounts(ZEROS, [4])[1] == []
    found, warnings = discounts(ZEROS, [5])
    assert found == pytest.approx(np.exp([-0.12 - 2 * 0.05]))
    assert [warning.type for warning in warnings] == ["curve_extrapolated"]


@pytest.mark.parametrize(
    ("curve", "loc"),
    [
        (ZEROS | {"times": [3, 1]}, ("times", 1)),
        (ZEROS | {"rates": [0.02]}, ("rates",)),
        (ZEROS | {"times": [0], "rates": [0.02]}, ("times",)),
        (ZEROS | {"type": "forwards", "rates": [0.02]}, ("times", 0)),
        ({"type": "discount_factors", "times": [1, 2], "values": [98.0, 95.0]}, ("values", 0)),
        ({"type": "discount_factors", "times": [0, 2], "values": [0.99, 0.95]}, ("values", 0)),
    ],
)
def test_a_bad_curve_is_refused_at_its_field(curve, loc):
    with pytest.raises(InputError) as refusal:
        discounts(curve, [1])
    assert refusal.value.loc == ("curve", *loc)


@pytest.mark.parametrize("interpolation", ["log_linear", "linear_zero", "monotone_cubic"])
def test_the_forward_does_not_jump_at_the_last_point(interpolation):
    logs = np.log(discounts(ZEROS | {"interpolation": interpolation}, [3 - 1e-5, 3, 4])[0])
    assert (logs[0] - logs[1]) / 1e-5 == pytest.approx(logs[1] - logs[2], rel=1e-4)
