import numpy as np
import pytest
import QuantLib as ql

import engine
from schemas.base import InputError
from schemas.calibration import CalibrateRequest
from tests.support.portfolios import DISCOUNTS, DYNAMICS, FORWARDS, document, price

QUOTED = {
    "lognormal": ({"vol_type": "lognormal"}, 0.25),
    "shifted_lognormal": ({"vol_type": "shifted_lognormal", "shift": 0.02}, 0.16),
    "normal": ({"vol_type": "normal"}, 0.009),
}


def quote(start, vol, **changes):
    return {"start": start, "vol": vol, "vol_type": "lognormal"} | changes


def calibrate(caplets, curve=None, **settings):
    market = {"index": {"tenor": "6M"}, "curve": curve or document()["curve"], "caplets": caplets}
    return engine.calibrate(CalibrateRequest.model_validate({"market": market, "settings": settings}))


@pytest.mark.parametrize("volatility", ["constant", "time_homogeneous"])
@pytest.mark.parametrize("dynamics", DYNAMICS)
@pytest.mark.parametrize("vol_type", QUOTED)
def test_the_model_gives_back_quantlibs_price_of_each_quote(vol_type, dynamics, volatility):
    terms, level = QUOTED[vol_type]
    cells = [(1, 0.03, level), (4, 0.045, 1.1 * level), (9, 0.04, level)]
    caplets = [quote(i / 2, vol, strike=strike, **terms) for i, strike, vol in cells]
    answer = calibrate(caplets, dynamics=DYNAMICS[dynamics][0], volatility=volatility)
    assert answer.fit.caplets.max_error < 1e-11
    assert answer.warnings == []
    for i, strike, vol in cells:
        inputs = ql.Option.Call, strike, FORWARDS[i], vol * np.sqrt(i / 2), 0.5 * DISCOUNTS[i + 1]
        expected = (
            ql.bachelierBlackFormula(*inputs)
            if vol_type == "normal"
            else ql.blackFormula(*inputs, terms.get("shift", 0))
        )
        deal = {"type": "cap", "start": i / 2, "end": (i + 1) / 2, "strike": strike}
        found = price([deal], model=answer.model.model_dump(), method="analytic").total.price
        assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("vol_type", "dynamics"), list(zip(QUOTED, ["lognormal", "displaced", "gaussian"], strict=True))
)
def test_the_defaults_suit_the_quotes_and_are_written_down(vol_type, dynamics):
    terms, level = QUOTED[vol_type]
    model = calibrate([quote(3, level, **terms)]).model
    assert (model.dynamics.type, model.factors, model.horizon, model.correlation.beta) == (dynamics, 3, 3.5, 0.1)


def test_a_grid_with_holes_is_interpolated():
    grid = {"starts": [1, 1.5, 2], "vols": [[0.2], [None], [0.3]], "vol_type": "lognormal"}
    answer = calibrate([grid], horizon=3)
    assert answer.model.volatility.values == pytest.approx([0.2, 0.2, 0.2, 0.25, 0.3, 0.3])
    assert [row.start for row in answer.fit.caplets.quotes] == [1, 2]


def test_a_smile_gets_the_weighted_fit_and_a_warning():
    answer = calibrate([quote(1, 0.3, strike=0.02), quote(1, 0.2, weight=3)])
    assert [row.model for row in answer.fit.caplets.quotes] == pytest.approx([0.225, 0.225], abs=1e-5)
    assert [(each.type, each.loc) for each in answer.warnings] == [
        ("quotes_not_repriced", ["market", "caplets", 0, "vol"])
    ]


def test_negative_rates_and_zero_vols_fit():
    answer = calibrate(
        [quote(1, 0, vol_type="normal"), quote(2, 0.005, vol_type="normal")], {"type": "flat", "rate": -0.005}
    )
    assert [row.model for row in answer.fit.caplets.quotes] == pytest.approx([0, 0.005])


def test_the_correlation_error_is_of_the_live_forwards():
    fit = calibrate([quote(1, 0.2)], factors=1).fit.correlation
    gap = 0.6 * (1 - np.exp(-0.05))
    assert (fit.max_error, fit.frobenius_error) == pytest.approx((gap, np.sqrt(2) * gap))


@pytest.mark.parametrize(
    ("caplets", "settings", "loc", "words"),
    [
        ([quote(1, 0.4), quote(2, 0.2)], {"volatility": "time_homogeneous"}, (1, "vol"), "less variance"),
        ([quote(0, 0.2)], {}, (0, "start"), "fixed by today"),
        ([quote(3, 0.2)], {"horizon": 3}, (0, "start"), "horizon"),
        ([quote(1, 0.8, vol_type="normal")], {}, (0, "vol"), "decimals"),
        ([quote(1, 0.2, strike=0)], {}, (0, "vol"), "shift"),
        ([quote(4, 0.09, vol_type="normal")], {"dynamics": {"type": "lognormal"}}, (0, "vol"), "No volatility"),
    ],
)
def test_what_cannot_be_fitted_says_why(caplets, settings, loc, words):
    with pytest.raises(InputError, match=words) as refusal:
        calibrate(caplets, **settings)
    assert refusal.value.loc == ("market", "caplets", *loc)
