"""What the description of a product promises to the code that prices it."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from engine.payoffs.quadratics import monomials
from engine.payoffs.swap_market import curve_state
from engine.pricing import regression
from engine.pricing.book import open_book
from engine.pricing.book_value import fit_exercise_strategies, value_book
from engine.pricing.exercise.recording import record_paths
from engine.pricing.exercise.strategy import follow_strategy
from engine.products.cash_flows import total_value
from engine.products.product import Owner
from schemas.pricing import PriceRequest
from tests.support.desks import dated_model
from tests.support.portfolios import document
from tests.support.products import BERMUDAN, EVERY, SWAPTION, structured


@pytest.fixture
def book_of(real_runtime):
    def opened(*deals, model=None, paths=8192):
        request = {
            "model": model or document(),
            "deals": deals,
            "method": "monte_carlo",
            "simulation": {"paths": paths},
        }
        return open_book(PriceRequest.model_validate(request), real_runtime, None)

    return opened


def prices(book, *products):
    book = replace(book, products=products, methods=["monte_carlo"] * len(products))
    return [each.sum(axis=1).mean() for each in value_book(book, fit_exercise_strategies(book)).estimates]


def on_paths(book, state, *outputs):
    return record_paths(state, outputs, book.context, book.context.settings.paths, 0).read(outputs)


def price_of_flows(book, state, flows):
    return on_paths(book, state, total_value(state, flows, 1.0)).mean()


def test_every_product_survives_pickling(book_of):
    book = book_of(*EVERY.values(), model=dated_model(), paths=64)
    assert prices(book, *pickle.loads(pickle.dumps(book.products))) == prices(book, *book.products)


def test_the_owner_of_a_call_does_not_depend_on_the_order_of_the_legs(book_of):
    book = book_of(structured("0.038", funding={}, callable={"by": "issuer"}), structured("0.038", funding={}))
    callable_deal, plain_deal = book.products
    usual, reordered, plain = prices(
        book, callable_deal, replace(callable_deal, legs=callable_deal.legs[::-1]), plain_deal
    )
    assert reordered == pytest.approx(usual, rel=1e-9)
    assert usual < plain


@pytest.mark.parametrize(("by", "notional", "owner"), [("holder", 2, 1), ("holder", -2, -1), ("issuer", -2, 1)])
def test_a_short_position_hands_the_right_to_the_other_side(book_of, by, notional, owner):
    book = book_of(structured("0.038", funding={}, callable={"by": by}, notional=notional))
    assert {each.owner for each in book.products[0].exercise_opportunities(book.spot_state)} == {Owner(owner)}


def test_an_exercise_fee_on_an_amortiser_keeps_its_own_notional(book_of):
    # So high a coupon is always called, and then only the fee is paid.
    leg = {"type": "fixed", "side": "receive", "start": 1, "end": 3, "rate": 0.5, "notional": [8, 4, 2, 1]}
    book = book_of({"type": "legs", "legs": [leg], "right": {"to": "cancel", "by": "counterparty", "fee_rate": 0.01}})
    [found] = prices(book, *book.products)
    assert found == pytest.approx(0.08 * book.model.curves.discounts(np.ones(1))[0], rel=1e-4)


def test_a_swaps_payments_after_the_middle_of_a_period_leave_out_the_coupon_already_paid(book_of):
    book = book_of({"type": "swap", "side": "payer", "start": 1, "end": 3, "fixed_rate": 0.04, "fixed_frequency": "1Y"})
    state = curve_state(book.model)
    later = [flow for flow in book.products[0].cash_flows(state) if flow.payment_time > 1.75]
    assert sorted((flow.leg, flow.payment_time) for flow in later) == [
        *(("fixed", time) for time in (2, 3)),
        *(("floating", time) for time in (2, 2.5, 3)),
    ]
    at_18_months, at_2, at_3 = book.model.curves.discounts(np.array([1.5, 2, 3]))
    assert price_of_flows(book, state, later) == pytest.approx(at_18_months - at_3 - 0.04 * (at_2 + at_3), abs=2e-5)


@pytest.mark.parametrize("deal", [SWAPTION, BERMUDAN], ids=["european", "bermudan"])
def test_an_exercised_option_lives_on_as_its_underlying(book_of, deal):
    book = book_of(deal | {"notional": -3}, paths=1 << 15)
    [product] = book.products
    [strategy] = fit_exercise_strategies(book)
    state = curve_state(book.model)
    exercised = follow_strategy(product, strategy, state)
    delivered = [
        flow.only_where(event.indicator)
        for event in exercised.events or [product.european_exercise(state)]
        for flow in product.underlying.cash_flows(state)
        if flow.exercise_cutoff >= event.effective_time
    ]
    assert {flow.leg for flow in exercised.cash_flows} == {"underlying"}
    expected = price_of_flows(book, state, exercised.cash_flows)
    assert price_of_flows(book, state, delivered) == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize("model", [document(), dated_model()], ids=["term", "overnight"])
def test_every_product_gives_regressors_that_are_known_at_any_time(book_of, model):
    book = book_of(*EVERY.values(), model=model)
    state = curve_state(book.model)
    for product in book.products:
        for time in (0.1, 1.0, 1.77, 2.9, 4.0):
            known = [*product.regressors(state, time), product.is_alive(state, time)]
            assert max(each.time for each in known) <= state.snap_time(time)


def test_the_regression_finds_a_value_at_a_date_with_no_right_to_exercise(book_of):
    book = book_of({"type": "zero_bond", "maturity": 4})
    [bond] = book.products
    state = curve_state(book.model)
    realised = total_value(state, bond.cash_flows(state), 1.0) / state.deflator(1.3)
    realised, exact, *regressors = on_paths(book, state, realised, state.bond(1.3, 8), *bond.regressors(state, 1.3))
    regressors = np.array([regressors])
    rows = monomials(regressors, regression.scaling(regressors, np.ones((1, len(exact))), np), np, spare_rows=1)
    rows[:, -1] = realised
    [fitted] = regression.fitted(regression.regress(regression.sums_of_products(rows, np), 1e-9), rows[:, :-1], np)
    assert np.std(fitted - exact) < 0.05 * np.std(realised - exact)
