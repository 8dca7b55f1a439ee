"""For each optional field of a deal, a value that must move the answer, or the reason why none can.

A field is looked up as "Class.field", through the class's bases, and then by its name alone. So a new field needs a
line in `PROBES` or in `CANNOT_MOVE`, and a new class needs one in `HOSTS`.
"""

from typing import Any, NamedTuple

_TIMES = ["1Y", "3Y", "9Y"]
MODEL = {
    "valuation_date": "2026-03-16",
    "index": "EUR-EURIBOR-6M",
    "horizon": "8Y",
    "curve": {"type": "zero_rates", "times": _TIMES, "rates": [0.027, 0.032, 0.038]},
    "discount_curve": {"type": "zero_rates", "times": _TIMES, "rates": [0.025, 0.029, 0.036]},
    "other_indices": [
        {"index": index, "curve": {"type": "zero_rates", "times": _TIMES, "rates": [0.024 + gap, 0.03, 0.035 + gap]}}
        for index, gap in [("EUR-ESTR", 0), ("EUR-EURIBOR-3M", 0.001)]
    ],
    "dynamics": {"type": "gaussian"},
    "factors": 2,
    "volatility": {"type": "constant", "value": 0.009},
}
_FLAT = {"type": "flat", "rate": 0.04}
_FX = {
    "pair": "EURUSD",
    "spot": 1.1,
    "fixings": {"2026-03-16": 1.12},
    "vols": {"1Y": 0.08},
    "forward_points": {"1Y": 150},
    "basis_spreads": {"8Y": -0.001},
}
_DOLLARS = {name: MODEL[name] for name in ("horizon", "dynamics", "volatility")} | {"index": "USD-SOFR", "curve": _FLAT}
# For a deal that names the dollar.
WITH_DOLLARS = MODEL | {"other_currencies": [_DOLLARS | {"fx": _FX}], "currency_correlations": [["EUR", "EURUSD", 0.3]]}

# A front stub, and dates on weekends, at a month's end and on London's holidays, so that each convention tells.
_SPAN = {"start": "2026-12-28", "end": "2029-04-29"}
_SHORT_SPAN = {"start": "2026-12-28", "end": "2027-07-30"}  # where each day is simulated
_FIXED = {"type": "fixed", "side": "pay", "rate": 0.033} | _SPAN
_FLOATING = {"type": "floating", "side": "receive"} | _SPAN
_SWAP = {"type": "legs", "legs": [_FIXED, _FLOATING]}
_STRUCTURED = {"type": "structured", "coupon": "max(previous + 0.035 - rate, 0)"} | _SPAN
_BOND = {"type": "bond", "coupon": 0.035} | _SPAN
_LONG = {"tenor": "3Y", "fixing": "1Y"}
_SPREAD_OPTION = {
    "type": "spread_option",
    "option": "call",
    "strike": 0.001,
    "long": _LONG,
    "short": {"tenor": "6M", "fixing": "1Y"},
    "payments": [{"at": "2Y", "accrual": 1}],
}
_TURNS_FLOATING = {"start": "2028-04-29", "coupon": "rate + 0.01"}
_CALLS = [{"at": "2027-04-29"}, {"at": "2028-04-29"}]
_RESET = {"pair": "EURUSD", "notional": 2}
_LOAN = _FLOATING | {"start": "spot", "spread": 0.004, "notional_exchange": "initial_and_final"}


def _deal(kind, **terms):
    return lambda more: {"type": kind} | terms | more


def _leg(**terms):
    return lambda more: {"type": "legs", "legs": [{"side": "receive"} | _SPAN | terms | more]}


# For each class, a deal that holds one of it with the given terms.
HOSTS = {
    "ZeroBond": _deal("zero_bond", maturity="2Y"),
    "Swap": _deal("swap", side="payer", fixed_rate=0.033, **_SPAN),
    "Fra": _deal("fra", side="payer", fixed_rate=0.02, start="1Y"),
    "CapFloor": _deal("cap", strike=0.03, **_SPAN),
    "Collar": _deal("collar", cap_strike=0.035, floor_strike=0.025, **_SPAN),
    "Swaption": _deal("swaption", side="payer", strike=0.033, expiry="2026-11-16", **_SPAN),
    "BermudanSwaption": _deal("bermudan_swaption", side="payer", strike=0.028, **_SPAN),
    "MomentumCap": _deal("momentum_cap", spread=0.001, **_SPAN),
    "StickyCap": _deal("sticky_cap", spread=0.001, **_SPAN),
    "FlexiCap": _deal("flexi_cap", strike=0.03, max_exercises=2, **_SPAN),
    "BarrierCapFloor": _deal("barrier_cap", strike=0.03, barrier=0.05, barrier_type="up_and_out", **_SPAN),
    "SpreadOption": lambda more: _SPREAD_OPTION | more,
    "SpreadRate": lambda more: _SPREAD_OPTION | {"long": _LONG | more},
    "Structured": lambda more: _STRUCTURED | more,
    "RangeAccrual": _deal("range_accrual", fixed_rate=0.05, lower=0.02, upper=0.04, funding={}, **_SHORT_SPAN),
    "Funding": lambda more: _STRUCTURED | {"funding": more},
    "CallRights": lambda more: _STRUCTURED | {"funding": {}, "initial": 0.03, "callable": {"by": "issuer"} | more},
    "Bond": lambda more: _BOND | more,
    "Redemption": lambda more: _BOND | {"calls": [_CALLS[0] | more]},
    "FloatingCoupon": lambda more: _BOND | {"floating": _TURNS_FLOATING | more},
    "Legs": lambda more: _SWAP | more,
    "FixedLeg": _leg(type="fixed", rate=0.033, frequency="6M"),
    "FloatingLeg": _leg(type="floating", spread=0.004),
    "OptionLeg": _leg(type="cap", strike=0.03),
    "FormulaLeg": _leg(type="formula", coupon="max(previous + 0.035 - rate, 0)"),
    "OddPeriod": lambda more: {"type": "legs", "legs": [_FLOATING | {"first_period": more}]},
    "Payment": lambda more: {"type": "legs", "payments": [{"at": "2026-12-26", "amount": 1} | more]},
    "NotionalReset": lambda more: {"type": "legs", "legs": [_LOAN | {"notional_reset": _RESET | more}]},
    "FxForward": _deal("fx_forward", pair="EURUSD", side="buy", strike=1.0, at="2Y"),
    "FxOption": _deal("fx_option", pair="EURUSD", option="call", strike=1.1, expiry="2Y"),
    "CrossCurrencySwap": _deal("cross_currency_swap", pair="EURUSD", side="pay", spread=0.004, **_SPAN),
    "Right": lambda more: _SWAP | {"right": {"to": "enter"} | more},
    "AmericanExercise": lambda more: _SWAP | {"right": {"to": "enter", "american": {"end": "2027-06-15"} | more}},
}


class Probe(NamedTuple):
    """With the terms `given`, setting the field to `value` moves that entry of the deal's result on that route."""

    value: Any
    given: dict | None = None
    moves: str = "price"
    route: str = "/price"


_OVERNIGHT = {"index": "EUR-ESTR"}
_GROUPED = {"payment_frequency": "1Y"}
_ONE_DATE = {"exercise": ["2026-12-21"]}
_STARTS = ["2026-12-28", "2027-06-28", "2028-06-28"]

PROBES = {
    # Of any deal.
    "id": Probe("mine", moves="id"),
    "netting_set": Probe("bank", moves="netting_sets", route="/exposure"),
    "notional": Probe(2),
    "solve": Probe({"for": "notional", "price": 0.001}),
    "index": Probe("EUR-EURIBOR-3M"),
    "start": Probe("2027-01-20"),
    "end": Probe("2028-10-29"),
    "tenor": Probe("1Y", {"end": None, "tenor": "18M"}),
    "frequency": Probe("3M"),
    "stub": Probe("short_back"),
    "roll_day": Probe(28),
    "first_rate": Probe(0.06),
    "averaging": Probe("arithmetic", _OVERNIGHT),
    "lookback": Probe(5, _OVERNIGHT),
    "lockout": Probe(20, _OVERNIGHT),
    "observation_shift": Probe(True, _OVERNIGHT | {"lookback": 3}),
    "spread": Probe(0.002),
    "in_arrears": Probe(True),
    "cms": Probe("3Y"),
    "digital": Probe(True),
    "initial": Probe(0.02),
    "target": Probe(0.01),
    "exercise": Probe(["2027-04-27"]),
    # Of swaps, FRAs and swaptions.
    "fixed_frequency": Probe("6M"),
    "fixed_day_count": Probe("ACT/360"),
    "float_frequency": Probe("1Y"),
    "Fra.pay_at": Probe("end"),
    "exercise_fee": Probe(0.002),
    "Swaption.settlement": Probe("cash"),
    "approximation": Probe("rebonato"),
    "BermudanSwaption.settlement": Probe("collateralized_cash", moves="profile", route="/exposure"),
    "upper_bound": Probe(True, moves="upper_bound"),
    # Of exotic deals.
    "MomentumCap.pay_at": Probe("reset"),
    "SpreadRate.start": Probe("2Y"),
    "funding": Probe({}),
    "callable": Probe({"by": "issuer"}),
    "CouponDeal.upper_bound": Probe(True, {"callable": {"by": "holder"}}, "upper_bound"),
    "RangeAccrual.end": Probe("2027-10-29"),
    "RangeAccrual.funding": Probe({"spread": 0.001}),
    "lower": Probe(0.028),
    "upper": Probe(0.03),
    # Of bonds.
    "Bond.initial": Probe(0.02, {"coupon": "max(previous + 0.035 - rate, 0)"}),
    **{
        f"Bond.{name}": Probe(value, {"coupon": "rate + 0.002"} | given)
        for name, value, given in [
            ("first_rate", 0.06, {}),
            ("averaging", "arithmetic", _OVERNIGHT),
            ("lookback", 5, _OVERNIGHT),
            ("lockout", 20, _OVERNIGHT),
            ("observation_shift", True, _OVERNIGHT | {"lookback": 3}),
            ("index", "EUR-EURIBOR-3M", {}),
        ]
    },
    "calls": Probe(_CALLS),
    "puts": Probe(_CALLS),
    "Bond.notice": Probe(60, {"calls": _CALLS}),
    "credit_spread": Probe(0.01),
    "market_price": Probe(0.99, moves="oas"),
    "Bond.upper_bound": Probe(True, {"puts": _CALLS}, "upper_bound"),
    "Bond.first_regular_start": Probe("2027-02-15"),
    "Bond.last_regular_end": Probe("2029-02-15"),
    "floating": Probe(_TURNS_FLOATING),
    "redemption": Probe(1.02),
    "settlement_lag": Probe(2, moves="clean_price"),
    "ex_coupon": Probe(7, {"start": "2025-03-20", "end": "2028-03-20"}, "accrued"),
    "analytics": Probe(True, moves="effective_duration"),
    "Redemption.price": Probe(1.01),
    "Redemption.every": Probe("6M"),
    "Redemption.until": Probe("2027-12-01", {"every": "6M"}),
    "FloatingCoupon.frequency": Probe("3M"),
    "FloatingCoupon.day_count": Probe("30/360"),
    "FloatingCoupon.roll": Probe("unadjusted"),
    # Of a leg's periods and payments.
    "start_lag": Probe(2),
    "dates": Probe(_STARTS, {"start": None, "end": None, "frequency": None, "dates": _STARTS[:2]}),
    "first_regular_start": Probe("2027-10-29"),
    "last_regular_end": Probe("2028-12-28"),
    "calendar": Probe("UK"),
    "roll": Probe("preceding"),
    "start_roll": Probe("preceding", {"start": "2026-12-26"}),
    "end_roll": Probe("preceding"),
    "day_count": Probe("ACT/365F"),
    "payment_frequency": Probe("1Y"),
    "first_payment": Probe("2027-10-29", _GROUPED),
    "compounding": Probe("straight", _GROUPED),
    "pay_at": Probe("start"),
    "payment_lag": Probe(5),
    "payment_calendar": Probe("JAPAN", {"payment_lag": 3}),
    "payment_roll": Probe("preceding", {"roll": "unadjusted"}),
    "payment_dates": Probe(["2029-05-15"]),
    "notional_exchange": Probe("final"),
    "first_period": Probe({"fixed_rate": 0.05}),
    "last_period": Probe({"fixed_rate": 0.05}, {"stub": "short_back"}),
    "OptionLeg.first_period": Probe({"indices": ["EUR-EURIBOR-3M"]}),
    "OptionLeg.last_period": Probe({"indices": ["EUR-EURIBOR-3M"]}, {"stub": "short_back"}),
    "OddPeriod.fixed_rate": Probe(0.05, {"fixed_rate": 0.04}),
    "OddPeriod.indices": Probe(["EUR-EURIBOR-3M", "EUR-EURIBOR-6M"], {"indices": ["EUR-EURIBOR-3M"]}),
    "repay_at": Probe("end", {"notional_exchange": "final", "payment_lag": 5}),
    # Of several currencies.
    "FxOption.at": Probe("30M"),
    "resetting": Probe(False),
    "initial_rate": Probe(1.5),
    "NotionalReset.fixing_lag": Probe(0, moves="price"),
    # Of a leg's rate.
    "rate": Probe(0.04),
    "amount": Probe(2, {"rate": None, "amount": 1}),
    "fixing_lag": Probe(10, {"frequency": "3M"}),
    "FloatingLeg.fixing_lag": Probe(10, {"floor": 0.035}),
    "fixing_calendar": Probe("JAPAN", {"fixing_lag": 5}),
    "FloatingLeg.fixing_calendar": Probe("JAPAN", {"fixing_lag": 5, "floor": 0.035}),
    "rate_tenor": Probe("12M"),
    "reset_frequency": Probe("3M"),
    "reset_weekday": Probe("friday", {"reset_frequency": "1W", "end": "2027-04-29"}),
    "first_regular_rate": Probe(0.06, {"first_regular_start": "2027-04-29"}),
    "cut_off": Probe(30, {"reset_frequency": "1M", "end": "2027-04-29"}),
    "index_floor": Probe(0.03),
    "daily_cap": Probe(0.03, {"reset_frequency": "3M"}),
    "daily_floor": Probe(0.03, {"reset_frequency": "3M"}),
    "gearing": Probe(1.5),
    "cap": Probe(0.035),
    "floor": Probe(0.035),
    "discounted": Probe(True, {"pay_at": "start"}),
    # Of a deal of legs, and its right.
    "legs": Probe([_FLOATING]),
    "payments": Probe([{"at": "1Y", "amount": 0.01}]),
    "right": Probe({"to": "cancel"}),
    "by": Probe("counterparty"),
    "american": Probe({"end": "2027-06-15", "every": "3M"}),
    "effective": Probe(["2027-04-29"], _ONE_DATE),
    "Right.notice": Probe(60),
    "Right.calendar": Probe("JAPAN", {"notice": 60}),
    "Right.roll": Probe("preceding", {"exercise": ["2026-12-19"]}),
    "fee": Probe(0.002),
    "fee_rate": Probe(0.002),
    "fee_at": Probe("exercise", {"fee": 0.002, "notice": 60}),
    "Right.settlement": Probe("cash", _ONE_DATE),
    "straddle": Probe(True, _ONE_DATE),
    "AmericanExercise.start": Probe("2027-05-15"),
    "every": Probe("3M"),
}

# Each has its reason, and a value that must be refused and not ignored.
CANNOT_MOVE = {
    "currency": ("The model has no such currency", "GBP"),
    "pay_currency": ("The model has no such currency", "GBP"),
    "notional_reset": ("The model has no such currency", {"pair": "EURGBP", "notional": 1}),
    "FormulaLeg.first_period": ("The formula gives every period's rate", {"fixed_rate": 0.05}),
    "FormulaLeg.last_period": ("The formula gives every period's rate", {"fixed_rate": 0.05}),
}
