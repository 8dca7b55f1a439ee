"""A longer horizon only extends a model, and a model's correlation says when it cannot be trusted."""

import re

import numpy as np
import pytest

from engine.calibration.reports.model_checks import FactorCheck
from engine.formulas.underlyings import grid_swap
from engine.market.quotes import quoted_swap
from engine.model.build import build_model
from engine.products.product import RateSpread
from schemas.model import ModelDocument
from tests.support.cubes import RATES, cube_market
from tests.support.markets import calibrate, calibrated, known_model, market_of
from tests.support.portfolios import price

MARKET = market_of(known_model())


@pytest.mark.parametrize(
    ("market", "settings"),
    [
        *((MARKET, {"volatility": form}) for form in ("piecewise", "abcd", "constant", "time_homogeneous")),
        (MARKET, {"correlation_method": "spherical"}),
        (MARKET, {"correlation_method": "fit"}),
        (MARKET | {"swaptions": []}, {}),
        (MARKET | {"correlation": {"type": "schoenmakers_coffey", "long_term": 0.4}}, {}),
        (cube_market([0.25, 1], [2]), {"dynamics": {"type": "stochastic_vol"}}),
        (cube_market([0.25, 1], [2]), {"dynamics": {"type": "local_vol"}}),
    ],
)
def test_the_model_over_the_quoted_span_does_not_depend_on_the_horizon(market, settings):
    short, long = (calibrated(market, horizon=horizon, **settings).solution.model for horizon in (None, 25))
    for name, array in short.volatility_arrays.items():
        np.testing.assert_allclose(long.volatility_arrays[name][tuple(map(slice, array.shape))], array, atol=1e-6)


def spread_warnings(model_document, **terms):
    document = ModelDocument.model_validate(model_document)
    model = build_model(document, ()).model
    swaps = [quoted_swap(model.index, 2, tenor, None, ()) for tenor in (10, 2)]
    rates = [grid_swap(model, swap.legs, swap.expiry).rate(model) for swap in swaps]
    return FactorCheck(model, document).warnings([RateSpread(*rates, **terms)], ("deals", 0))


def test_too_few_factors_for_a_spread_are_measured_as_simulation_does():
    model = RATES | {"horizon": 12, "dynamics": {"type": "gaussian"}, "volatility": {"type": "constant", "value": 0.01}}
    model["correlation"] = {"type": "exponential", "beta": 0.1, "long_term": 0.4}
    [warning] = spread_warnings(model | {"factors": 2}, strike=0, sign=-1)
    percent, enough = (int(re.search(pattern, warning.msg)[1]) for pattern in (r"about (\d+)% cheaper", r"Use (\d+)"))

    deal = {"type": "spread_option", "long": {"tenor": 10, "fixing": 2}, "short": {"tenor": 2, "fixing": 2}}
    deal |= {"strike": 0, "option": "put", "payments": [{"at": 2, "accrual": 1}]}
    few, advised, whole = (
        price([deal], model=model | {"factors": n}, paths=16384).total.price for n in (2, enough, 23)
    )
    assert 100 * (1 - few / whole) == pytest.approx(percent, abs=2)
    assert advised == pytest.approx(whole, rel=0.025)
    assert spread_warnings(model | {"factors": enough}, strike=0, sign=-1) == []


@pytest.mark.parametrize(("beta", "expected"), [(0.3, ["wild_forwards"]), (0.005, [])])
def test_a_swap_market_correlation_that_makes_forwards_wild_is_said(beta, expected):
    swaptions = [{"expiry": t, "tenor": 10 - t, "vol": 0.2, "vol_type": "lognormal"} for t in (1, 5, 9)]
    market = RATES | {"swaptions": swaptions, "correlation": {"type": "exponential", "beta": beta}}
    assert [warning.type for warning in calibrate(market, dynamics={"type": "swap_market"}).warnings] == expected
