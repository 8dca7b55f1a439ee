"""A history's scenarios are those that a person would work out from it by hand."""

import numpy as np
import pytest
from pydantic import ValidationError

import engine
from schemas.base import InputError
from schemas.pricing import PriceRequest

TENORS = {"1Y": 0.04, "2Y": 0.039, "5Y": 0.038, "10Y": 0.04}
CURVE = {"type": "quotes", "quotes": [{"type": "swap", "tenor": tenor, "rate": rate} for tenor, rate in TENORS.items()]}
MARKET = {"valuation_date": "2025-02-10", "index": "USD-SOFR", "curve": CURVE}
VOLS = {"vol_type": "normal", "expiries": ["1Y", "2Y", "3Y"], "tenors": ["1Y", "2Y"], "vols": [[0.01, 0.0098]] * 3}
WITH_VOLS = MARKET | {"swaptions": [VOLS]}
SWAP = {"type": "swap", "side": "payer", "tenor": "4Y", "fixed_rate": 0.035, "notional": 1e7}
SWAPTION = {"type": "swaption", "side": "payer", "expiry": "2Y", "tenor": "2Y", "strike": 0.04, "notional": 1e7}
DAYS = ["2025-02-03", "2025-02-04", "2025-02-05", "2025-02-06", "2025-02-07"]


def price(market=MARKET, deals=(SWAP,), **fields):
    return engine.price(PriceRequest.model_validate({"market": market, "deals": list(deals), **fields}))


def profits(answer):
    return [scenario.total.value for scenario in answer.scenarios]


def levels(labels, rows, days=DAYS):
    return {
        day: {label: level for label, level in zip(labels, row, strict=True) if level is not None}
        for day, row in zip(days, rows, strict=False)
    }


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("days", [1, 3])
def test_each_scenario_is_a_separate_request_in_the_moved_market(seed, days):
    rates = 0.04 + 1e-3 * np.random.default_rng(seed).standard_normal((5, 4))
    history = {"curve": dict(reversed(levels(TENORS, rates.tolist()).items())), "days": days}
    answer = price(history=history, value_at_risk=[0.5])

    def moved(changes):
        quotes = [
            quote | {"rate": quote["rate"] + change} for quote, change in zip(CURVE["quotes"], changes, strict=True)
        ]
        return price(MARKET | {"curve": CURVE | {"quotes": quotes}}).total.price - answer.total.price

    expected = [moved(changes) for changes in (rates[days:] - rates[:-days]).tolist()]
    assert [scenario.id for scenario in answer.scenarios] == DAYS[days:]
    assert profits(answer) == pytest.approx(expected, abs=0.01)
    assert answer.value_at_risk[0].var.value == pytest.approx(-sorted(expected)[len(expected) // 2 - 1], abs=0.01)


def test_changes_are_interpolated_across_other_tenors_and_holes():
    rows = [[0.03, 0.03, 0.03, 0.03], [0.031, None, 0.034, 0.029], [0.031, 0.05, 0.034, 0.029]]
    answer = price(history={"curve": levels(["1Y", "2Y", "4Y", "9Y"], rows)})
    by_hand = [{"curve_quotes": [0.001, 0.002, 0.003, -0.001]}, {"curve_quotes": [0.0] * 4}]
    assert profits(answer) == pytest.approx(profits(price(scenarios=by_hand)), abs=1e-6)


def test_a_forward_quote_moves_as_the_forward_rate_does():
    """So the same history moves a curve of FRAs, or of zero rates, as it does one of swaps, but for compounding."""
    history = {"curve": levels(["1Y", "2Y"], [[0.04, 0.04], [0.04, 0.041]])}
    fras = [{"type": "fra", "start": f"{months}M", "rate": 0.04} for months in range(0, 24, 3)]
    curves = [CURVE, {"type": "quotes", "quotes": fras}, {"type": "flat", "rate": 0.04}]
    found = [
        profits(price(MARKET | {"curve": curve}, [SWAP | {"tenor": "2Y"}], history=history))[0] for curve in curves
    ]
    assert found == pytest.approx([1e7 * 1.9 * 0.001] * 3, rel=0.05)


def test_a_discount_curve_follows_the_curve_unless_it_has_a_history():
    market = MARKET | {"discount_curve": CURVE}
    up, down = (levels(["1Y", "10Y"], [[0.04] * 2, [0.04 + change] * 2]) for change in (0.001, -0.002))
    histories = [{"curve": up}, {"curve": up, "discount_curve": down}, {"discount_curve": down}]
    by_hand = [{"curve_quotes": [own] * 4 + [other] * 4} for own, other in [(1e-3, 1e-3), (1e-3, -2e-3), (0.0, -2e-3)]]
    found = [profits(price(market, history=history))[0] for history in histories]
    assert found == pytest.approx(profits(price(market, scenarios=by_hand)), abs=1e-6)


@pytest.mark.parametrize(("vol_changes", "scales"), [("absolute", [1, 1]), ("relative", [1.25, 1.225])])
def test_vols_are_interpolated_by_expiry_and_tenor(vol_changes, scales):
    rows = [[0.008] * 4, [0.0081, 0.0083, 0.0085, 0.0079]]
    history = {"swaptions": levels(["1Yx1Y", "1Yx3Y", "3Yx1Y", "3Yx3Y"], rows), "vol_changes": vol_changes}
    changes = 1e-4 * np.array([[1, 2], [3, 2], [5, 2]]) * scales
    expected = price(
        WITH_VOLS, [SWAPTION], scenarios=[{"vol_quotes": changes.ravel().tolist()}], method="approximation"
    )
    answer = price(WITH_VOLS, [SWAPTION], history=history, method="approximation")
    assert profits(answer) == pytest.approx(profits(expected), rel=1e-6)
    assert profits(answer)[0] > 1000


FLAT = levels(["1Y", "10Y"], [[0.04, 0.04]] * 5)


def test_last_keeps_the_latest_changes_and_ladders_follow_them():
    answer = price(history={"curve": FLAT, "last": 2}, ladders=[{"name": "parallel", "sizes": [0.01]}])
    assert [scenario.id for scenario in answer.scenarios] == [*DAYS[-2:], "parallel +100 bp"]
    assert not answer.warnings


@pytest.mark.parametrize(
    ("history", "warning"),
    [
        ({"curve": FLAT | {"2025-02-11": FLAT[DAYS[0]]}}, "history_in_the_future"),
        ({"curve": FLAT | {"2024-12-02": FLAT[DAYS[0]]}}, "history_has_gaps"),
        ({"curve": FLAT | {DAYS[2]: {}}}, "history_days_dropped"),
        ({"curve": levels(["1Y", "5Y"], [[0.04, 0.04]] * 2)}, "history_extrapolated"),
        ({"curve": levels(["1Y", "10Y"], [[0.0004, 0.0004]] * 2)}, "history_units"),
    ],
)
def test_a_doubtful_history_gets_a_warning(history, warning):
    assert [notice.type for notice in price(history=history).warnings] == [warning]


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"history": {"curve": FLAT, "days": 5}}, "make 0 changes"),
        ({"history": {"curve": FLAT, "last": 5}}, "make 4 changes"),
        ({"history": {"discount_curve": FLAT}}, "needs a market with a discount_curve"),
        ({"history": {"caps": FLAT}}, "no caps to move"),
        ({"history": {"curve": levels(["1Y", "2Y"], [[0.04, None], [None, 0.04]])}}, "No series has a level both"),
        ({"history": {"curve": levels(["soon"], [[0.04]])}}, "named by its tenor"),
        ({"history": {"curve": levels(["1Y", "12M"], [[0.04, 0.04]])}}, "also written"),
        ({"history": {"curve": levels(["1Y"], [[4.2]])}}, "did you mean 0.042"),
        ({"history": {"curve": FLAT}, "scenarios": [{"rate_shift": 0.01}]}, "Keep one"),
        ({"market": WITH_VOLS, "history": {"swaptions": levels(["1Yx1Y"], [[0.25], [0.26]])}}, "quotes' type"),
        ({"market": WITH_VOLS, "history": {"swaptions": levels(["1Yx1Y"], [[0.025], [0.01]])}}, "below zero"),
    ],
)
def test_a_history_that_cannot_be_used_says_why(fields, said):
    with pytest.raises((InputError, ValidationError), match=said):
        price(**fields)
