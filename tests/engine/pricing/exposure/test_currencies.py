"""Exposure in several currencies."""

import math

import numpy as np
import pytest

from engine.pricing.exposure import deal_values
from engine.pricing.exposure.relearning import Relearner
from schemas.risk import Sensitivity
from tests.support.currencies import dated_model, results, two_currencies
from tests.support.exposures import CREDIT, MARGIN, agree, column, exposure

EURO = {"currency": "EUR"}
SWAP = {"type": "swap", "side": "payer", "start": 1, "end": 4, "fixed_rate": 0.02}
BERMUDAN = {"type": "bermudan_swaption", "side": "payer", "start": 1, "end": 4, "strike": 0.02}
FORWARD = {"type": "fx_forward", "pair": "EURUSD", "side": "buy", "at": 4, "strike": 1.19}
CALL = {"type": "fx_option", "pair": "EURUSD", "option": "call", "expiry": 3, "strike": 1.15}
BASIS_SWAP = {"type": "cross_currency_swap", "pair": "EURUSD", "side": "receive", "start": 1, "end": 4, "spread": 0.004}
COUPON_LEG = {
    "type": "formula",
    "side": "receive",
    "start": 1,
    "end": 4,
    "coupon": "max(0.05 * fx('EURUSD') - 0.02, 0)",
}
FIXED_LEGS = [
    {"type": "fixed", "side": side, "start": 1, "end": 4, "rate": 0.03, "currency": code}
    for side, code in (("receive", "EUR"), ("pay", "USD"))
]
DEALS = {
    "swap": SWAP | EURO | {"fixed_rate": 0.015},
    "cap": {"type": "cap", "start": 1, "end": 4, "strike": 0.02} | EURO,
    "swaption": {"type": "swaption", "side": "payer", "expiry": 0.5, "start": 1, "tenor": 3, "strike": 0.02} | EURO,
    "bermudan": BERMUDAN | EURO,
    "quanto": SWAP | EURO | {"pay_currency": "USD", "fixed_rate": 0.015},
    "quanto_bermudan": BERMUDAN | EURO | {"pay_currency": "USD"},
    "forward": FORWARD | {"strike": 1.1},
    "option": CALL,
    "basis_swap": BASIS_SWAP | {"start": 1.25},
    "fx_coupons": {"type": "legs", "legs": [COUPON_LEG]},
    "right_to_enter": {"type": "legs", "legs": FIXED_LEGS, "right": {"to": "enter", "by": "holder"}},
    "right_to_cancel": {"type": "legs", "legs": FIXED_LEGS, "right": {"to": "cancel", "by": "holder"}},
}


@pytest.mark.parametrize("name", DEALS)
def test_before_any_payment_epe_less_ene_is_the_price(name):
    [result] = results([DEALS[name]], model=two_currencies(), simulation={"paths": 8192})
    answer = exposure([DEALS[name]], model=two_currencies(), dates=[0.3, 1.1])
    errors = column(answer, "epe", "std_error") + column(answer, "ene", "std_error") + result.std_error
    misses = np.abs(column(answer, "epe") - column(answer, "ene") - result.price)
    assert (misses < 4 * errors + 0.01 * abs(result.price) * ("right" in name or "bermudan" in name)).all()


def test_a_forwards_exposure_is_an_option_on_it(runtime, backend_name):
    simulation = {"paths": 2048, "backend": backend_name}
    [row] = exposure([FORWARD], runtime, two_currencies(), simulation, dates=[2.5]).profile
    options = [CALL | {"option": side, "expiry": 2.5, "at": 4, "strike": 1.19} for side in ("call", "put")]
    for found, option in zip(
        (row.discounted_epe, row.discounted_ene), results(options, model=two_currencies()), strict=True
    ):
        assert abs(found.value - option.price) < 4 * found.std_error


def test_a_call_less_a_put_has_the_margined_exposure_of_the_forward():
    fields = {"model": two_currencies(), "dates": [1, 2.8], "collateral": MARGIN}
    options = exposure([CALL, CALL | {"option": "put", "notional": -1}], **fields)
    forward = exposure([FORWARD | {"at": 3, "strike": 1.15}], **fields)
    for one, other in zip(options.profile, forward.profile, strict=True):
        assert agree(one.pfe[0], other.pfe[0])
        assert agree(one.discounted_epe, other.discounted_epe, 0.01)


def test_a_regressed_foreign_deal_moves_with_the_exchange_rate():
    leg = {"type": "floating", "side": "receive", "start": 1, "end": 4}
    exact, regressed = (
        exposure([{"type": "legs", "legs": [own]} | EURO], model=two_currencies(), dates=[0.7, 2.2], collateral=MARGIN)
        for own in (leg, leg | {"floor": -0.3})
    )
    assert (exact.deals[0].method, regressed.deals[0].method) == ("exact", "regression")
    assert column(regressed, "pfe") == pytest.approx(column(exact, "pfe"), rel=0.02)


def test_a_resetting_swap_is_exposed_only_to_the_exchange_rates_move_since_its_reset():
    """With still rates, that is a forward-starting option at the money."""
    still = {"volatility": {"type": "constant", "value": 1e-6}}
    fields = {"model": two_currencies(still, still, {"vols": {"6Y": 0.09}}), "dates": [2.2]}
    fields["simulation"] = {"paths": 32768}
    resetting, constant = (
        exposure([BASIS_SWAP | {"spread": 0, "resetting": each}], **fields) for each in (True, False)
    )
    assert resetting.deals[0].method == "exact"
    option = 1.1 * math.exp(-0.02 * 2) * math.erf(0.09 * math.sqrt(0.2 / 8))
    assert abs(column(resetting, "epe")[0] - option) < 4 * column(resetting, "epe", "std_error")[0]
    assert column(constant, "epe")[0] > 2 * column(resetting, "epe")[0]


def test_a_dated_resetting_swap_has_the_exposure_of_its_cash_flows(monkeypatch):
    """With its replication turned off, it is valued from the payments that a price simulates."""
    swap = BASIS_SWAP | {"start": "1M", "end": "2Y"}
    fields = {"model": dated_model(("USD", "EUR"), factors=1), "dates": ["2W", "2026-07-19", "11M"]}
    exact = exposure([swap], **fields)
    monkeypatch.setattr(deal_values, "resetting_loan", lambda product: None)
    regressed = exposure([swap], **fields)
    assert regressed.deals[0].method == "regression"
    for one, other in zip(exact.profile[1:], regressed.profile[1:], strict=True):
        assert agree(one.discounted_epe, other.discounted_epe, 0.01)
        assert agree(one.discounted_ene, other.discounted_ene, 0.01)


def test_the_cva_is_the_same_with_the_other_currency_as_base():
    deals = [SWAP | EURO, SWAP | {"currency": "USD", "side": "receiver", "fixed_rate": 0.04}, FORWARD, BASIS_SWAP]
    dollars, euros = (
        exposure(deals, model=two_currencies(base=base), counterparty=CREDIT, every="2Y") for base in ("USD", "EUR")
    )
    for one, other in zip(
        (dollars.cva, *(deal.cva_share for deal in dollars.deals)),
        (euros.cva, *(deal.cva_share for deal in euros.deals)),
        strict=True,
    ):
        assert agree(one, other.model_copy(update={"value": 1.1 * other.value}), 0.002)


def test_the_cvas_greeks_match_differences():
    deals = [SWAP | EURO, FORWARD, BASIS_SWAP]

    def answer(spot=1.1, vol=0.008, **fields):
        model = two_currencies(euro={"volatility": {"type": "constant", "value": vol}}, fx={"spot": spot})
        return exposure(deals, model=model, counterparty=CREDIT, dates=[0.6, 2.2, 3.4], **fields)

    greeks = answer(greeks=["delta", "vega"]).greeks
    by_spot = (answer(spot=1.1011).cva.value - answer(spot=1.0989).cva.value) * 5
    by_vol = (answer(vol=0.00808).cva.value - answer(vol=0.00792).cva.value) / 2
    assert greeks.delta.fx[-1].value == pytest.approx(by_spot, rel=0.01)
    assert sum(entry.value for entry in greeks.vega.forwards if entry.currency == "EUR") == pytest.approx(
        by_vol, rel=0.02
    )


def test_a_vega_that_is_learnt_again_moves_every_currency(monkeypatch):
    def answer(scale, seed, **fields):
        dollar, euro = ({"volatility": {"type": "constant", "value": scale * vol}} for vol in (0.01, 0.008))
        simulation = {"paths": 32768 if seed else 512, "seed": seed, "training_paths": 1024}
        deals = [BERMUDAN | EURO, FORWARD]
        return exposure(
            deals, None, two_currencies(dollar, euro), simulation, counterparty=CREDIT, dates=[0.6, 2.2], **fields
        )

    bound = []

    def revalue(trained, context, step):
        bound.append(Relearner(trained, context).cva(1.3, 7, 32768, context))
        return Sensitivity(value=1e-5, std_error=0)

    monkeypatch.setattr("engine.pricing.exposure.greeks._relearnt_vega", revalue)
    vega = answer(1, 0, greeks=["vega"]).greeks.vega
    expected = answer(1.3, 7).cva  # on other draws, since a request has steps for its checks too
    assert bound == [pytest.approx(expected.value, abs=4 * 2**0.5 * expected.std_error)]
    assert sum(entry.value for entry in vega.forwards) == pytest.approx(1e-5, rel=1e-5)


def test_a_foreign_bond_is_called_as_often_as_it_is_at_home():
    """What is left after the call is never negative, so its discounted EPE is a price, and converts at spot."""
    bond = {"type": "bond", "start": 0, "end": 5, "frequency": "1Y", "coupon": 0.021, "calls": [{"at": 2}]} | EURO
    rows = [
        exposure([bond], model=two_currencies(base=base), dates=[2.5], simulation={"paths": 4096}).profile[0]
        for base in ("USD", "EUR")
    ]
    abroad, at_home = (row.discounted_epe for row in rows)
    assert abroad.value == pytest.approx(1.1 * at_home.value, abs=4 * math.hypot(abroad.std_error, at_home.std_error))
