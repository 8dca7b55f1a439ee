from contextlib import closing

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.special import ndtr

import engine
from schemas.base import InputError
from schemas.paths import PathsRequest
from tests.support import products
from tests.support.desks import dated_model
from tests.support.exposures import BERMUDAN, CREDIT, SWAP, column, exposure
from tests.support.portfolios import ALL_DYNAMICS, DISCOUNTS, FORWARDS, SWAPTION, document, price


def net(answer):
    """The discounted EPE less the ENE on each date, and a bound on its error."""
    errors = column(answer, "epe", "std_error") + column(answer, "ene", "std_error")
    return column(answer, "epe") - column(answer, "ene"), errors


def test_a_swaps_exposure_is_its_strip_of_swaptions(runtime, backend_name):
    simulation = {"paths": 2048, "backend": backend_name}
    answer = exposure([SWAP], runtime, simulation=simulation, dates=[1, 2, 3, 4, 5])
    assert [row.time for row in answer.profile] == [1, 2, 3, 4, 5]
    assert (answer.deals[0].method, answer.profile[-1].discounted_epe.value) == ("exact", 0)
    for name, side in (("epe", "payer"), ("ene", "receiver")):
        strip = [SWAPTION | {"side": side, "strike": 0.04, "expiry": t, "tenor": 5 - t} for t in (1, 2, 3, 4)]
        prices = [result.price for result in price(strip, runtime, **simulation).results]
        assert column(answer, name)[:4] == pytest.approx(prices, rel=1e-9)  # the same draws


def check_the_price_of_the_payments_left(deal, model, dates, **simulation):
    """The dates are all before a deal's first payment if its result lists no periods."""
    [result] = price([deal], model=model, method="auto", paths=8192, seed=1, control_variates=True).results
    periods = result.periods if deal["type"] != "spread_option" else None
    dates = dates if periods else dates[:2]
    left, errors = net(exposure([deal], model=model, dates=dates, simulation=simulation))
    for time, value, error in zip(dates, left, errors, strict=True):
        paid = "start" if deal.get("pay_at") == "reset" else "end"
        parts = [period for period in periods if getattr(period, paid) > time] if periods else [result]
        bound = 4 * (error + sum(part.std_error for part in parts)) + 2e-5
        assert abs(value - sum(part.price for part in parts)) < bound, time


@pytest.mark.parametrize("name", products.EVERY | products.TERM_ONLY)
def test_epe_less_ene_is_the_price_of_the_payments_left(name):
    deal = (products.EVERY | products.TERM_ONLY)[name]
    check_the_price_of_the_payments_left(deal, document("displaced"), [0, 0.6, 1.5, 1.9, 2.7])


@pytest.mark.slow
@pytest.mark.parametrize("index", ["USD-SOFR", "EUR-EURIBOR-6M"])
@pytest.mark.parametrize("name", [name for name in products.EVERY if name != "swap"])
def test_so_it_is_on_a_dated_market(name, index):
    model = dated_model(index, discount_curve={"type": "flat", "rate": 0.03})
    check_the_price_of_the_payments_left(products.EVERY[name], model, [0, 0.6, 1.4, 1.9, 2.7])


@pytest.mark.parametrize("dynamics", ALL_DYNAMICS)
def test_so_it_is_under_every_dynamics(dynamics):
    deal = products.CALLABLE["callable_snowball"]
    check_the_price_of_the_payments_left(deal, document(dynamics), [0.6, 1.9], paths=2048)


@pytest.mark.parametrize("index", ["USD-SOFR", "EUR-EURIBOR-3M"])
def test_a_dated_swaps_coupons_count_from_before_their_fixing_until_they_are_paid(index):
    """A structured deal with the same coupons has no bonds to replicate it: it is valued from its cash flows."""
    span = {"start": "2025-03-20", "end": "2026-09-21"}
    swap = span | {"type": "swap", "side": "payer", "fixed_rate": 0.03, "fixed_day_count": "ACT/360"}
    swap |= {"fixed_frequency": "3M", "float_frequency": "3M"}
    dates = ["2025-03-19", "2025-05-05", "2025-06-21", "2025-12-19", "2026-08-03", "2026-09-20", "2026-09-22"]
    model = dated_model(index, discount_curve={"type": "flat", "rate": 0.025})
    exact = exposure([swap], model=model, dates=dates)
    from_flows = exposure([span | {"type": "structured", "coupon": "rate - 0.03"}], model=model, dates=dates)
    assert (exact.deals[0].method, from_flows.deals[0].method) == ("exact", "regression")
    assert (column(exact, "epe")[-1] > 0) == (index == "USD-SOFR")  # which pays two days late
    for name in ("epe", "ene", "pfe"):
        errors = column(exact, name, "std_error") + column(from_flows, name, "std_error")
        assert (np.abs(column(exact, name) - column(from_flows, name)) <= 4 * errors + 2e-7).all()


def test_an_exercised_swaption_lives_on_as_its_swap():
    """Whichever of a bought payer and a sold receiver is exercised, the same swap results."""
    dates = [2, 2.2, 3.5, 4.9]
    pair = exposure([SWAPTION, SWAPTION | {"side": "receiver", "notional": -1}], dates=dates)
    swap = exposure([SWAP | {"start": 2, "fixed_rate": SWAPTION["strike"]}], dates=dates)
    for name in ("epe", "ene", "pfe"):
        assert (np.abs(column(pair, name) - column(swap, name)) < 4 * column(swap, name, "std_error") + 1e-4).all()
    assert column(exposure([SWAPTION], dates=dates), "ene")[2] > 1e-4
    assert not column(exposure([SWAPTION | {"settlement": "cash"}], dates=dates), "epe")[1:].any()


@pytest.mark.parametrize("notional", [1, -1])
def test_a_swaptions_fee_is_owed_from_its_exercise_until_the_swap_starts(notional):
    swaption = SWAPTION | {"expiry": 1, "start": 3, "tenor": 2, "strike": 0.035, "exercise_fee": 0.02}
    values, errors = net(exposure([swaption | {"notional": notional}], dates=[0.5, 1.5, 2.5, 3.2]))
    assert (np.abs(values[1:3] - values[0]) < 4 * (errors[1:3] + errors[0])).all()
    assert notional * (values[3] - values[0]) > 0.005


def test_a_straddle_delivers_a_payer_or_a_receiver():
    fields = {"dates": [1, 3], "counterparty": CREDIT}
    straddle = exposure([SWAPTION | {"side": "straddle"}, SWAP], **fields)
    apart = exposure([SWAPTION, SWAPTION | {"side": "receiver"}, SWAP], **fields)
    assert column(straddle, "ene") == pytest.approx(column(apart, "ene"))
    assert straddle.deals[0].cva_share.value == pytest.approx(sum(deal.cva_share.value for deal in apart.deals[:2]))


def test_a_bermudan_that_is_sure_to_be_exercised_becomes_its_swap():
    terms = {"fixed_frequency": "1Y", "start": 1}
    dates = [0.5, 1, 1.7, 2.5, 4.2]
    bermudan = exposure([BERMUDAN | terms | {"strike": -0.01}], dates=dates)
    swap = exposure([SWAP | terms | {"fixed_rate": -0.01}], dates=dates)
    assert column(bermudan, "epe") == pytest.approx(column(swap, "epe"), rel=2e-3)
    assert column(bermudan, "pfe") == pytest.approx(column(swap, "pfe"), rel=3e-2)


def test_a_cancellable_swap_is_the_swap_and_a_bermudan_to_enter_its_opposite():
    cancellable = products.structured("0.045", funding={"spread": 0}, callable={"by": "holder"}, end=5)
    parts = [SWAP | {"side": "receiver", "start": 1, "fixed_rate": 0.045}, BERMUDAN]
    whole, apart = (
        exposure(deals, dates=[0.5, 1.7, 3], simulation={"paths": 16384}) for deals in ([cancellable], parts)
    )
    for name in ("epe", "ene", "pfe"):
        errors = column(whole, name, "std_error") + column(apart, name, "std_error")
        assert (np.abs(column(whole, name) - column(apart, name)) < 3 * errors + 2e-5).all()


@pytest.mark.parametrize("measure", ["spot", "terminal"])
def test_a_called_bond_is_its_call_price_until_that_is_paid(measure):
    bond = {"type": "bond", "start": "2025-02-12", "end": "2031-02-12", "coupon": 0.2, "frequency": "1Y"}
    bond |= {"calls": [{"at": "2027-02-12", "price": 1}], "notice": 30}
    dates = ["2027-02-11", "2027-02-20"]
    answer = exposure([bond], model=dated_model("EUR-EURIBOR-6M"), dates=dates, simulation={"measure": measure})
    assert column(answer, "pfe") == pytest.approx([1.2, 0], abs=0.005)  # with its last coupon


@pytest.mark.parametrize(
    "deal",
    [
        products.CAP | {"type": "barrier_cap", "barrier": 0.034, "barrier_type": "up_and_out", "strike": 0.01},
        products.structured("0.05 + rate", callable={"by": "issuer"}),
        products.structured("0.05 + rate", target=0.04),
    ],
)
def test_a_deal_that_has_ended_on_most_paths_has_no_median_exposure(deal):
    answer = exposure([deal], dates=[2.2], quantiles=[0.5])
    assert answer.profile[0].pfe[0].value == 0


@pytest.mark.slow
def test_a_caps_pfe_is_that_of_blacks_formula_on_the_same_model():
    """Its first caplet has been fixed, and counts."""
    time = 1.2
    cap = {"type": "cap", "start": 1, "end": 5, "strike": 0.04}
    answer = exposure([cap], dates=[time], quantiles=[0.5, 0.95, 0.99], simulation={"paths": 65536})
    tenors = [f"{round(365 * (end - time))}D" for end in np.arange(1.5, 5.1, 0.5)]
    request = {"model": document(horizon=6), "dates": [1, time], "bonds": ["6M", *tenors]}
    paths = engine.paths(PathsRequest.model_validate(request | {"simulation": {"paths": 16384, "seed": 5}}))
    bonds = np.array([paths.bonds[tenor] for tenor in tenors])[:, :, 1]
    lengths = np.diff([int(tenor[:-1]) / 365 for tenor in tenors])[:, None]
    forwards = (bonds[:-1] / bonds[1:] - 1) / lengths
    deviations = 0.25 * np.sqrt(np.arange(1.5, 5, 0.5) - time)[:, None]
    d1 = np.log(forwards / 0.04) / deviations + deviations / 2
    values = 0.5 * (bonds[1:] * (forwards * ndtr(d1) - 0.04 * ndtr(d1 - deviations))).sum(axis=0)
    values += bonds[0] * np.maximum(1 / np.array(paths.bonds["6M"])[:, 0] - 1 - 0.5 * 0.04, 0)
    pfe = [quantile.value for quantile in answer.profile[0].pfe]
    assert pfe == pytest.approx(np.quantile(values, [0.5, 0.95, 0.99]), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["spot", "terminal"])
def test_the_pfe_is_in_the_spot_measure_and_its_error_is_honest(measure):
    """At the first reset, one period of a swap is worth a known function of a forward that is all but lognormal."""
    model = document(factors=1, vol=0.3)
    levels = np.array([0.6, 0.9, 0.99])
    spot_drift = 0.3**2 * 0.5 * FORWARDS[1] / (1 + 0.5 * FORWARDS[1])
    rates = FORWARDS[1] * np.exp(0.5 * (spot_drift - 0.3**2 / 2) + 0.3 * 0.5**0.5 * np.array([0.2533, 1.2816, 2.3263]))
    expected = 0.5 * (rates - 0.03) / (1 + 0.5 * rates)
    scores = []
    for seed in range(12):
        simulation = {"seed": seed, "measure": measure, "generator": "pseudo", "paths": 16384}
        deal = SWAP | {"start": 0.5, "end": 1, "fixed_rate": 0.03}
        [row] = exposure([deal], None, model, simulation, dates=[0.5], quantiles=levels.tolist()).profile
        scores.append([(pfe.value - value) / pfe.std_error for pfe, value in zip(row.pfe, expected, strict=True)])
    assert np.abs(np.mean(scores, axis=0)).max() < 1
    assert 0.6 < np.std(scores) < 1.5


@pytest.mark.parametrize("deal", [SWAP, BERMUDAN, products.CAP, products.CALLABLE["callable_tarn"]])
def test_a_deal_and_its_opposite_net_to_nothing(deal):
    answer = exposure([deal | {"notional": 3e6}, deal | {"notional": -3e6}], every="9M", counterparty=CREDIT)
    assert max(np.abs(column(answer, name)).max() for name in ("epe", "ene", "pfe")) < 1e-7
    assert answer.cva.value < 1e-7


def test_full_collateral_with_no_margin_period_leaves_nothing():
    answer = exposure([SWAP, BERMUDAN, products.CAP], collateral={}, counterparty=CREDIT, every="5M")
    assert not any(column(answer, name).any() for name in ("epe", "ene", "pfe"))
    assert [deal.cva_share.value for deal in answer.deals] == [0, 0, 0]


@pytest.mark.slow
def test_collateral_follows_the_agreement_on_every_path():
    """Against the same agreement, run in NumPy on a zero bond's exported paths."""
    terms = {"threshold": 0.8, "minimum_transfer": 0.01, "margin_period": "6M", "independent_amount": 0.005}
    bond = {"type": "zero_bond", "maturity": 5}
    answer = exposure([bond], dates=[1, 2, 3], collateral=terms, quantiles=[0.9])
    request = {"model": document(horizon=8), "every": "6M", "simulation": {"paths": 16384}}
    paths = engine.paths(PathsRequest.model_validate(request | {"bonds": [f"{6 * k}M" for k in range(4, 10)]}))

    def value(time):
        return np.array(paths.bonds[f"{round(12 * (5 - time))}M"])[:, round(2 * time) - 1]

    balance = max(DISCOUNTS[-1] - 0.8, 0)
    for row in answer.profile:
        called = np.maximum(value(row.time - 0.5) - 0.8, 0)
        balance = np.where(np.abs(called - balance) > 0.01, called, balance)
        exposed = value(row.time) - balance - 0.005
        epe = np.mean(np.array(paths.deflator)[:, round(2 * row.time) - 1] * exposed)
        assert abs(row.discounted_epe.value - epe) < 5 * row.discounted_epe.std_error
        assert abs(row.pfe[0].value - np.quantile(exposed, 0.9)) < 5 * row.pfe[0].std_error


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_threshold_caps_the_pfe_exactly(precision):
    deals = [SWAP | {"notional": 1e9}, BERMUDAN | {"notional": 1e8}]
    answer = exposure(deals, dates=[1, 2.2], collateral={"threshold": 1e7}, simulation={"precision": precision})
    assert column(answer, "pfe") == pytest.approx(1e7, rel=1e-9 if precision == "float64" else 2e-5)


def test_with_dates_the_cva_and_dva_are_the_profiles_sums_and_mirror_each_other():
    fields = {"counterparty": CREDIT, "own": CREDIT | {"recovery": 0.7}, "dates": [k / 2 for k in range(1, 11)]}
    answer = exposure([SWAP], **fields)
    defaults = -np.diff(np.exp(-0.03 * np.arange(11) / 2))
    assert answer.cva.value == pytest.approx(0.6 * defaults @ column(answer, "epe"))
    assert answer.dva.value == pytest.approx(0.3 * defaults @ column(answer, "ene"))
    assert exposure([SWAP | {"side": "receiver"}], **fields).dva.value == pytest.approx(answer.cva.value / 2)


@pytest.mark.parametrize(
    "index", [{"tenor": "6M"}, pytest.param({"tenor": "6M", "kind": "overnight"}, marks=pytest.mark.slow)]
)
def test_a_deals_share_is_the_cvas_derivative_by_its_size(index):
    hedge = SWAP | {"side": "receiver", "end": 3, "fixed_rate": 0.035}
    deals = [SWAP | {"start": 0.2, "fixed_frequency": "1Y"}, hedge, BERMUDAN]
    fields = {"model": document(index=index), "counterparty": CREDIT, "dates": [7 * k / 12 for k in range(1, 9)]}
    fields["simulation"] = {"paths": 32768, "training_paths": 4096}  # the differences are noisier than the shares

    def cva(number, notional):
        resized = [deal | {"notional": notional if k == number else 1} for k, deal in enumerate(deals)]
        return exposure(resized, **fields).cva.value

    answer = exposure(deals, **fields)
    shares = [deal.cva_share.value for deal in answer.deals]
    assert shares[1] < 0 < shares[0]
    assert sum(shares) == pytest.approx(answer.cva.value)
    assert shares == pytest.approx([(cva(k, 1.03) - cva(k, 0.97)) / 0.06 for k in range(3)], abs=0.01 * sum(shares))


def test_under_collateral_like_deals_share_the_cva_by_their_sizes():
    collateral = {"threshold": 0.02, "margin_period": "2W", "minimum_transfer": 0.002}
    deals = [SWAP | {"notional": 3}, SWAP | {"notional": -1}, SWAP | {"notional": 2}]
    answer = exposure(deals, collateral=collateral | {"minimum_transfer": 0}, counterparty=CREDIT)
    assert [deal.cva_share.value / answer.cva.value for deal in answer.deals] == pytest.approx([0.75, -0.25, 0.5])
    answer = exposure(deals, collateral=collateral | {"independent_amount": 0.003}, counterparty=CREDIT)
    assert sum(deal.cva_share.value for deal in answer.deals) == pytest.approx(answer.cva.value)


def test_every_back_end_agrees(runtime, backend_name, real_runtime):
    fields = {"counterparty": CREDIT, "dates": [0.5, 1.7], "collateral": {"threshold": 0.01, "margin_period": "2W"}}
    small = {"paths": 512, "training_paths": 512}
    answer = exposure([SWAP, BERMUDAN], runtime, simulation=small | {"backend": backend_name}, **fields)
    expected = exposure([SWAP, BERMUDAN], real_runtime, simulation=small | {"backend": "numpy"}, **fields)
    assert answer.cva.value == pytest.approx(expected.cva.value, rel=1e-5)
    assert column(answer, "pfe") == pytest.approx(column(expected, "pfe"), rel=1e-3)


def test_the_bits_are_the_same_on_any_threads():
    with closing(engine.Runtime(1)) as one, closing(engine.Runtime(3)) as three:
        fields = {"simulation": {"paths": 9001}, "counterparty": CREDIT, "every": "1Y"}
        first, second = (exposure([SWAP, BERMUDAN], runtime, **fields) for runtime in (one, three))
    assert first.model_dump(exclude={"run"}) == second.model_dump(exclude={"run"})


def test_a_target_error_is_the_cvas():
    answer = exposure([SWAP], counterparty=CREDIT, simulation={"paths": 1 << 20, "target_std_error": 4e-7})
    assert answer.cva.std_error <= 4e-7
    assert 4096 < answer.run.paths < 1 << 20
    [warning] = exposure([SWAP], simulation={"target_std_error": 1e-9}).warnings
    assert warning.type == "target_not_reached"


@pytest.mark.parametrize(
    ("deal", "fields"),
    [
        (SWAP, {"dates": [6, 30]}),
        (SWAP, {"dates": [5], "collateral": {"minimum_transfer": 0.1}}),
        (SWAP | {"notional": 0}, {}),
        ({"type": "zero_bond", "maturity": 2e-6}, {}),
        (BERMUDAN | {"notional": 0}, {"simulation": {"paths": 2}, "quantiles": []}),
        (SWAP | {"start": "2020-01-06", "end": "2024-01-08"}, {"model": dated_model()}),
    ],
)
def test_a_set_with_nothing_left_has_no_exposure(deal, fields):
    answer = exposure([deal, deal], counterparty=CREDIT, **fields)
    assert answer.profile
    assert (answer.cva.value, column(answer, "epe").any(), column(answer, "ene").any()) == (0, False, False)


def test_a_set_that_ends_within_one_interval_still_has_a_cva():
    answer = exposure([SWAP | {"end": 0.5, "fixed_rate": 0}], every="1Y", counterparty=CREDIT)
    assert [row.time for row in answer.profile] == [0.25, 0.5]
    assert answer.profile[0].discounted_epe.value == pytest.approx(1 - DISCOUNTS[1], rel=1e-4)


def test_what_the_errors_do_not_cover_is_warned_of():
    bond = {"type": "bond", "start": 0, "end": 2, "coupon": 0.04, "frequency": "1Y", "credit_spread": 0.02}
    answer = exposure([products.CAP, products.JUMPING["digital"], bond], dates=[1], collateral={"margin_period": "2W"})
    assert [(warning.type, warning.loc[1]) for warning in answer.warnings] == [
        ("jump_under_collateral", 1),
        ("credit_spread_from_today", 2),
    ]


def test_a_quantile_beyond_the_paths_is_warned_of():
    [warning] = exposure([SWAP], quantiles=[0.9, 0.9999]).warnings
    assert (warning.type, warning.loc) == ("quantile_too_extreme", ["quantiles", 1])


def test_a_coupon_that_divides_by_zero_is_refused():
    with pytest.raises(InputError, match="divides by zero"):
        exposure([products.structured("0.001 / max(rate - 0.04, 0)")])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"quantiles": [95]}, "less than 1"),
        ({"collateral": {"margin_period": 10}}, "10D"),
        ({"counterparty": {"recovery": 0.4}}, "exactly one"),
        ({"counterparty": CREDIT | {"hazard_rate": 2}}, "decimals"),
        ({"greeks": ["delta"]}, "counterparty"),
        ({"greeks": ["recalibrated_delta"], "counterparty": CREDIT}, "market"),
    ],
)
def test_a_likely_slip_is_refused(fields, words):
    with pytest.raises(ValidationError, match=words):
        exposure([SWAP], **fields)


def test_an_exposure_has_the_warnings_that_its_deals_prices_have():
    steepener = products.structured("max(cms('2Y') - cms('6M'), 0)")
    model = document("gaussian", 0.01, factors=1, horizon=8, curve={"type": "flat", "rate": 0.04})
    expected = price([steepener], model=model, paths=256).warnings
    assert "too_few_factors" in [warning.type for warning in expected]
    assert exposure([steepener], model=model, dates=[0.5], simulation={"paths": 256}).warnings == expected
