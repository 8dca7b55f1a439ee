"""Curves after moves in their quotes must be those that a market with the moved quotes gives."""

import copy

import numpy as np
import pytest

from engine.market.requoting import Requoter
from engine.market.snapshot import resolve_snapshot
from schemas.base import InputError
from schemas.market import Market
from tests.support.desks import TODAY, quoted_curve

LONG_RATES = {"1Y": 0.031, "2Y": 0.033, "5Y": 0.036, "10Y": 0.038, "30Y": 0.037, "50Y": 0.034}
SHORT_END = [
    {"type": "deposit", "tenor": "1M", "rate": 0.03},
    {"type": "future", "start": "2025-03-19", "price": 96.9, "convexity": 1e-5},
    {"type": "fra", "start": "6M", "rate": 0.0305},
]
TIMES = np.linspace(0, 60, 241)


def market(**curve_terms):
    curve = quoted_curve(LONG_RATES, **curve_terms)
    return {
        "valuation_date": TODAY,
        "index": "EUR-EURIBOR-3M",
        "curve": curve | {"quotes": curve["quotes"] + SHORT_END},
        "discount_curve": curve | {"index": "EUR-ESTR"},
        "other_indices": [
            {"index": "EUR-EURIBOR-12M", "curve": {"type": "flat", "rate": 0.04}},
            {"index": "EUR-EURIBOR-6M", "curve": quoted_curve(LONG_RATES)},
        ],
    }


def with_moves(given, moves):
    curves = [copy.deepcopy(curve) for curve in (given["curve"], given["discount_curve"], quoted_curve(LONG_RATES))]
    for quote, move in zip([quote for curve in curves for quote in curve["quotes"]], moves, strict=True):
        name, change = ("price", -100 * move) if "price" in quote else ("rate", move)
        quote[name] += change
    flat, quoted = given["other_indices"]
    return given | {
        "curve": curves[0],
        "discount_curve": curves[1],
        "other_indices": [flat, quoted | {"curve": curves[2]}],
    }


def snapshot_of(given):
    return resolve_snapshot(Market.model_validate(given), ("market",))


def logs(curves):
    return [curve.log_discounts(TIMES) for curve in (curves.projection, curves.discount, *curves.others)]


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"interpolation": "linear_zero"},
        {"interpolation": "monotone_cubic"},
        {"smith_wilson": {"ultimate_forward_rate": 0.033}},
    ],
    ids=["log_linear", "linear_zero", "monotone_cubic", "smith_wilson"],
)
def test_moved_curves_are_those_of_the_moved_market(terms):
    given = market(**terms)
    requoter = Requoter(Market.model_validate(given), snapshot_of(given))
    chance = np.random.default_rng(1)
    for level, noise in [(0.0005, 0.0002), (0.02, 0.0005), (-0.03, 0.001)]:
        moves = level + noise * chance.standard_normal(21)
        expected = snapshot_of(with_moves(given, moves.tolist())).curves
        np.testing.assert_allclose(logs(requoter.curves(moves)), logs(expected), rtol=0, atol=1e-9)


def test_moves_that_no_curve_can_meet_are_refused_as_that_market_is():
    given = market()
    moves = np.zeros(21)
    moves[13] = 0.2
    with pytest.raises(InputError) as whole:
        snapshot_of(with_moves(given, moves.tolist()))
    with pytest.raises(InputError) as moved:
        Requoter(Market.model_validate(given), snapshot_of(given)).curves(moves)
    assert (moved.value.loc, moved.value.msg) == (whole.value.loc, whole.value.msg)
