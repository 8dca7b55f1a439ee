"""One deal of each kind, on the models of `portfolios` and `desks` alike."""

SPAN = {"start": "1Y", "end": "3Y"}
CAP = {"type": "cap", "strike": 0.038} | SPAN
BERMUDAN = {"type": "bermudan_swaption", "side": "payer", "strike": 0.038} | SPAN
SWAPTION = {"type": "swaption", "side": "receiver", "expiry": "14M", "tenor": "2Y", "strike": 0.038}


def structured(coupon, **changes):
    return {"type": "structured", "coupon": coupon} | SPAN | changes


CONTINUOUS = {
    "zero_bond": {"type": "zero_bond", "maturity": "31M"},
    "swap": {"type": "swap", "side": "payer", "fixed_rate": 0.03, "spread": 0.001, "start": "4M", "end": "3Y"},
    "cap": CAP,
    "floor_off_grid": CAP | {"type": "floor", "start": "1M", "end": "25M"},
    "cms": CAP | {"cms": "2Y"},
    "swaption": SWAPTION,
    "cash_swaption": SWAPTION | {"settlement": "cash"},
    "momentum": {"type": "momentum_cap", "spread": 0.001} | SPAN,
    "sticky": {"type": "sticky_cap", "spread": 0.002} | SPAN,
    "spread": {
        "type": "spread_option",
        "long": {"tenor": "3Y", "fixing": "1Y"},
        "short": {"tenor": "3M", "fixing": "8M", "start": "1Y"},
        "strike": 0.001,
        "option": "call",
        "payments": [{"at": "18M", "accrual": 0.5}, {"at": "26M", "accrual": 1}],
    },
    "snowball": structured(
        "max(previous + 0.04 - rate, 0) / (1 + abs(cms('2Y')))", initial=0.03, funding={"spread": 0}
    ),
}
TERM_ONLY = {
    "in_arrears": CAP | {"in_arrears": True},
    "momentum_at_reset": CONTINUOUS["momentum"] | {"pay_at": "reset"},
}
JUMPING = {
    "digital": CAP | {"digital": True},
    "flexi": CAP | {"type": "flexi_cap", "max_exercises": 2},
    "barrier": CAP | {"type": "barrier_cap", "barrier": 0.05, "barrier_type": "up_and_out"},
    "tarn": structured("max(0.11 - 2 * rate, 0)", target=0.045, funding={"spread": -0.01}),
    "range": {"type": "range_accrual", "start": "6M", "end": "9M", "fixed_rate": 0.05, "lower": 0.025, "upper": 0.036},
}
CALLABLE = {
    "bermudan": BERMUDAN,
    "callable_snowball": CONTINUOUS["snowball"] | {"callable": {"by": "issuer"}},
    "callable_tarn": JUMPING["tarn"] | {"callable": {"by": "holder"}},
}
EVERY = CONTINUOUS | JUMPING | CALLABLE
