"""The CVA, the DVA, the FVA and the effective EPE, as integrals over time."""

import math

import numpy as np
import pytest

from tests.support.exposures import (
    BERMUDAN,
    CREDIT,
    MARGIN,
    SWAP,
    agree,
    column,
    exposure,
    ho_lee,
    scattered_swaps,
    warning_types,
)
from tests.support.portfolios import CAP, DISCOUNTS, SWAPTION, document, price

FEW_PATHS = {"paths": 1024}


def every_day(days):
    return [(day + 0.5) / 365 for day in range(days)]


def lost_by(time):
    return 0.6 * -math.expm1(-0.03 * time)


@pytest.mark.parametrize("every", [None, "1Y", "5M"])
def test_a_bought_caps_cva_is_each_caplets_price_times_the_loss_by_its_payment(every):
    cap = CAP | {"end": 2}
    [result] = price([cap], method="auto").results
    expected = sum(period.price * lost_by(period.end) for period in result.periods)
    cva = exposure([cap], counterparty=CREDIT, every=every).cva
    assert abs(cva.value - expected) < 4 * cva.std_error + 1e-3 * expected


@pytest.mark.parametrize("expiry", [0.02, 0.5])
def test_a_short_option_in_a_long_set_keeps_its_cva(expiry):
    option = SWAPTION | {"expiry": expiry, "strike": "atm", "settlement": "cash", "notional": 1e6}
    [result] = price([option], paths=16384).results
    cva = exposure([option, SWAP | {"notional": 1e-3}], counterparty=CREDIT).cva
    assert abs(cva.value - result.price * lost_by(expiry)) < 4 * cva.std_error + 2e-3 * cva.value


def test_a_margined_payment_is_at_risk_for_just_one_margin_period():
    """We owe a bond and have posted its value. Once we have paid, that collateral is lost in a default."""
    answer = exposure(
        [{"type": "zero_bond", "maturity": 2, "notional": -1}],
        model=document(vol=1e-6),
        collateral=MARGIN,
        counterparty=CREDIT,
        every="1W",
    )
    expected = DISCOUNTS[4] * (lost_by(2 + 14 / 365) - lost_by(2))
    assert answer.cva.value == pytest.approx(expected, rel=2e-3)
    assert answer.profile[-1].time > 2 + 7 / 365
    assert answer.profile[-1].discounted_epe.value == pytest.approx(DISCOUNTS[4], rel=2e-3)


@pytest.mark.parametrize(
    ("index", "collateral"),
    [
        ("EUR-EURIBOR-6M", MARGIN),
        ("USD-SOFR", {"margin_period": "10D", "threshold": 0.004, "independent_amount": -0.001}),
        pytest.param("EUR-EURIBOR-3M", None, marks=pytest.mark.slow),
        pytest.param("USD-SOFR", MARGIN | {"posted_by": "us"}, marks=pytest.mark.slow),
    ],
)
def test_the_integral_is_the_sum_over_every_day(index, collateral):
    swap = {"type": "swap", "side": "receiver", "start": "2025-04-30", "tenor": "1Y", "fixed_rate": 0.03}
    fields = {"counterparty": CREDIT, "own": CREDIT, "collateral": collateral, "quantiles": []}
    found, daily = (
        exposure([swap], None, ho_lee(index), {"paths": 2048}, **fields, dates=dates)
        for dates in (None, every_day(470))
    )
    assert agree(found.cva, daily.cva, 0.005)
    assert agree(found.dva, daily.dva, 0.005)
    assert not daily.warnings


@pytest.mark.slow
@pytest.mark.parametrize("collateral", [None, MARGIN])
def test_a_set_with_too_many_payments_to_cut_at_has_the_sampling_in_its_error(collateral):
    fields = {"counterparty": CREDIT, "collateral": collateral, "quantiles": []}
    deals = scattered_swaps(250)
    found, daily = (
        exposure(deals, None, ho_lee("USD-SOFR"), FEW_PATHS, **fields, dates=dates) for dates in (None, every_day(1120))
    )
    assert agree(found.cva, daily.cva)
    assert found.cva.std_error < 0.02 * found.cva.value


def test_a_zero_bonds_funding_is_its_price_times_the_spread_until_either_side_defaults():
    fields = {"counterparty": CREDIT, "own": CREDIT | {"hazard_rate": 0.02}}
    fields["funding"] = {"borrowing_spread": 0.01, "lending_spread": 0.004}
    held, owed = (exposure([{"type": "zero_bond", "maturity": 4, "notional": sign}], **fields) for sign in (1, -1))
    funded = DISCOUNTS[8] * -math.expm1(-0.05 * 4) / 0.05
    assert (held.fva.value, held.funding_cost.value) == pytest.approx((0.01 * funded,) * 2, rel=3e-4)
    assert (-owed.fva.value, owed.funding_benefit.value) == pytest.approx((0.004 * funded,) * 2, rel=3e-4)
    assert (held.funding_benefit.value, owed.funding_cost.value) == (0, 0)


@pytest.mark.parametrize("dates", [None, [0.25, 0.75, 1, 3]])
def test_the_effective_epe_does_not_fall_when_a_deal_matures(dates):
    bonds = [{"type": "zero_bond", "maturity": 0.5}, {"type": "zero_bond", "maturity": 5, "notional": 0.1}]
    answer = exposure(bonds, model=document("gaussian", curve={"type": "flat", "rate": 0.0}), dates=dates)
    assert answer.effective_epe.value == pytest.approx(1.1, rel=1e-4)


def test_a_swaps_effective_epe_is_the_mean_of_its_growing_exposure_over_a_year():
    """By Bachelier's formula, a forward par swap's expected exposure is annuity x vol x sqrt(t / 2 pi)."""
    model = document("gaussian", factors=1, curve={"type": "flat", "rate": 0.0})
    answer = exposure([SWAP | {"start": 2, "fixed_rate": 0}], model=model)
    assert answer.effective_epe.value == pytest.approx(3 * 0.01 / math.sqrt(2 * math.pi) * 2 / 3, rel=0.01)
    assert exposure([SWAP], dates=[2]).effective_epe is None


@pytest.mark.parametrize(
    ("dates", "collateral", "expected"),
    [
        (np.arange(1, 21) / 4, None, []),
        (np.arange(1, 13) / 4, None, ["dates_end_too_soon"]),
        (np.arange(1, 6), None, ["too_few_dates"]),
        (np.arange(1, 21) / 4, MARGIN, ["too_few_dates"]),
        ([7], None, ["too_few_dates"]),
    ],
)
def test_dates_that_stand_poorly_for_the_integral_are_warned_of(dates, collateral, expected):
    fields = {"dates": list(map(float, dates)), "collateral": collateral, "simulation": {"paths": 256}}
    assert warning_types(exposure([SWAP], counterparty=CREDIT, **fields)) == expected
    assert not exposure([SWAP], **fields).warnings


def test_a_field_that_an_exposure_cannot_use_is_warned_of():
    bond = {"type": "bond", "start": 0, "end": 2, "coupon": 0.04, "frequency": "1Y", "market_price": 0.99}
    deals = [bond, BERMUDAN | {"upper_bound": True}, SWAPTION | {"approximation": "rebonato"}]
    answer = exposure(deals, dates=[1], simulation={"paths": 256, "dual_paths": 64})
    assert [warning.loc for warning in answer.warnings if warning.type == "field_not_used"] == [
        ["deals", 0, "market_price"],
        ["deals", 1, "upper_bound"],
        ["deals", 2, "approximation"],
        ["simulation", "dual_paths"],
    ]
    assert column(answer, "epe").all()
