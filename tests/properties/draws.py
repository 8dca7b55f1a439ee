"""Random dated models, and random deals of every type to price in them."""

import math
from datetime import date, timedelta
from random import Random

NOTIONAL = 1e4  # so that amounts are in basis points
TODAYS = [date(2026, 3, 16), date(2026, 1, 29), date(2026, 6, 12), date(2025, 10, 28)]  # none is before a holiday
OTHER_INDEX = {"USD-SOFR": "USD-FEDFUNDS", "EUR-EURIBOR-6M": "EUR-EURIBOR-3M", "EUR-EURIBOR-3M": "EUR-ESTR"}
DYNAMICS = [  # each with a loading that gives about 90 bp a year
    ({"type": "gaussian"}, 0.009),
    ({"type": "jump_diffusion", "intensity": 0.8, "means": -0.002, "deviations": 0.006}, 0.007),
    ({"type": "normal"}, 0.009),
    ({"type": "lognormal"}, 0.25),
    ({"type": "displaced", "shift": 0.02}, 0.16),
    ({"type": "mixed", "alpha": 0.5}, 0.018),
    ({"type": "cev", "beta": 0.5, "shift": 0.03}, 0.035),
    ({"type": "swap_market"}, 0.2),
    ({"type": "stochastic_vol", "shift": 0.05, "vol_of_vol": 0.8, "mean_reversion": 0.3}, 0.1),
    ({"type": "local_vol"}, 0.009),
]
FORMULAS = [
    "max(0.07 - rate, 0)",
    "max(previous + 0.035 - rate, 0)",
    "rate + 0.004",
    "0.05 * (rate < 0.04)",
    "min(max(0.03 + 4 * (cms('5Y') - cms('2Y')), 0), 0.07)",
    "0.05 * share_of_days(rate < 0.045)",
]
FIRST_CURVE_DAY = 400
_TERM_RATES = [
    {"in_arrears": True},
    {"reset_frequency": "1M"},
    {"cms": "5Y"},
    {"rate_tenor": "12M"},
    {"fixing_lag": 10},
    {"reset_frequency": "1M", "daily_floor": 0.03},
]
_OVERNIGHT_RATES = [
    {"averaging": "arithmetic"},
    {"lookback": 5},
    {"lockout": 3},
    {"cms": "2Y"},
    {"lookback": 2, "observation_shift": True},
    {"cms": "5Y", "in_arrears": True},
]
_GEARINGS = [{"spread": 0.003}, {"gearing": 1.5, "spread": -0.015}, {"gearing": -1, "spread": 0.07}]
_PAYMENTS = [{"payment_lag": 10}, {"payment_frequency": "1Y"}, {"day_count": "30/360"}, {"roll": "unadjusted"}]
_EXTRAS = [
    *({"payment_frequency": "1Y", "compounding": way} for way in ("flat", "straight", "spread_exclusive")),
    {"notional_exchange": "initial_and_final"},
]


def legs(given, right=None):
    return {"type": "legs", "notional": NOTIONAL, "legs": given} | ({"right": right} if right else {})


def opposite(given):
    return [leg | {"side": "pay" if leg["side"] == "receive" else "receive"} for leg in given]


def has_right(deal):
    return "swaption" in deal["type"] or bool({"right", "calls", "puts", "callable"} & set(deal))


class Draw:
    """One random model, the deals that suit it, and the requests that have been sent."""

    def __init__(self, service, seed):
        self.service, self.random, self.sent = service, Random(seed), []
        self.pick = self.random.choice
        self.today, self.index = self.pick(TODAYS), self.pick(list(OTHER_INDEX))
        dynamics, vol = self.pick(DYNAMICS)
        if dynamics["type"] == "local_vol":
            forwards = 24 if self.index.endswith("6M") else 48
            smiles = {"centres": [0.035] * forwards, "values": [[1.3, 1, 1, 1.2, 1.6]] * forwards}
            dynamics = dynamics | {"surface": smiles | {"width": 0.02, "reach": 0.06}}
        level = self.random.uniform(0.028, 0.04)
        rates = {self.day(-days): round(0.033 + 0.003 * math.sin(days / 40), 5) for days in range(620)}
        history = {"fixings": rates, "swap_fixings": {"2Y": rates, "5Y": rates}}
        self.model = history | {
            "valuation_date": str(self.today),
            "index": self.index,
            "horizon": "12Y",
            "curve": self.curve(level),
            "discount_curve": self.curve(level - 0.003),
            "other_indices": [history | {"index": OTHER_INDEX[self.index], "curve": self.curve(level - 0.002)}],
            "dynamics": dynamics,
            "volatility": {"type": "constant", "value": vol},
            "factors": self.pick([1, 2, 3]),
            "correlation": {"type": "exponential", "beta": 0.02, "long_term": 0.5},
        }

    def day(self, days):
        return str(self.today + timedelta(days))

    def curve(self, level):
        nodes = enumerate([FIRST_CURVE_DAY, 1500, 6000])
        factors = {self.day(days): math.exp(-(level + 0.001 * place) * days / 365) for place, days in nodes}
        return {"type": "discount_factors", "times": list(factors), "values": list(factors.values())}

    def market(self):
        """The model's curves and fixings, with a small matrix of swaptions to calibrate to."""
        kept = ("valuation_date", "index", "curve", "discount_curve", "other_indices", "fixings", "swap_fixings")
        vols = {"vols": [[0.3, 0.28], [0.27, 0.26], [0.25, 0.24]], "vol_type": "lognormal"}
        swaptions = {"expiries": ["6M", "2Y", "4Y"], "tenors": ["1Y", "3Y"]} | vols
        return {name: self.model[name] for name in kept} | {"swaptions": [swaptions]}

    def some(self, chance, *options):
        """With that chance, one of the options, and otherwise no terms."""
        return self.pick(options) if self.random.random() < chance else {}

    def span(self):
        """A start, which may be in the past, and an end."""
        start = self.random.randint(-200, 500)
        length = self.pick([731, 1096, 1461, self.random.randint(600, 1700)])
        return {"start": self.day(start), "end": self.day(start + length)}

    def rate_terms(self):
        """How a leg reads its rate."""
        terms = self.some(0.3, {"index": OTHER_INDEX[self.index]})
        if "EURIBOR" in terms.get("index", self.index):
            terms = terms | self.some(0.5, *_TERM_RATES)
        else:
            terms = terms | self.some(0.6, *_OVERNIGHT_RATES)
        return terms | self.some(0.4, *_GEARINGS)

    def leg_terms(self, span):
        """A leg's periods, notionals and payments."""
        steps = {"initial": NOTIONAL, "steps": [{"at": self.day(700), "value": self.pick([0.5, 1.5]) * NOTIONAL}]}
        terms = span | {"frequency": self.pick(["3M", "6M", "1Y"])} | self.some(0.3, {"notional": steps})
        terms |= self.some(0.3, {"stub": "long_back"}, {"stub": "short_back"}, {"stub": "long_front"})
        return terms | self.some(0.3, *_PAYMENTS)

    def swap_legs(self):
        """A fixed or a formula leg against a floating one."""
        span = self.span()
        floating = {"type": "floating"} | self.leg_terms(span) | self.rate_terms() | self.some(0.3, *_EXTRAS)
        floating |= self.some(0.3, {"floor": 0.03}, {"cap": 0.045}, {"first_period": {"fixed_rate": 0.03}})
        fixed = {"type": "fixed", "rate": 0.035, "day_count": "ACT/360", "payment_lag": 0}
        fixed |= self.leg_terms(span) | self.some(0.2, *_EXTRAS)
        formula = {"type": "formula", "coupon": self.pick(FORMULAS)} | self.leg_terms(span)
        sides = self.pick([("pay", "receive"), ("receive", "pay")])
        return [self.pick([fixed, fixed, formula]) | {"side": sides[0]}, floating | {"side": sides[1]}]

    def right(self):
        """When a right may be used, and by whom."""
        dates = self.some(0.4, {"notice": 20}, {"exercise": [self.day(40), self.day(190)]})
        return dates | self.some(0.2, {"by": "counterparty"})

    def deal(self):
        """A deal of any type."""
        span, strike, side = self.span(), self.pick([0.03, 0.035, 0.045]), self.pick(["payer", "receiver"])
        option = {"side": side, "strike": strike} | self.some(0.3, {"spread": 0.002}, {"exercise_fee": 0.003})
        calls = {self.pick(["calls", "puts"]): [{"at": self.day(510)}, {"at": self.day(580)}]}
        calls["notice"] = self.pick([0, 15])
        pair = self.swap_legs()
        ways = ["enter", "cancel"] + ["extend"] * all("notional_exchange" not in leg for leg in pair)
        right = {"to": self.pick(ways)} | self.right() | self.some(0.2, {"fee_rate": 0.002})
        deals = [
            *[legs(pair)] * 2,
            *[legs(pair, right)] * 2,
            {"type": "swap", "side": side, "fixed_rate": strike} | span,
            self._cap_or_floor(strike) | span,
            self._european() | option,
            {"type": "bermudan_swaption"} | option | span,
            self._path_dependent_cap(strike) | span,
            self._structured() | span,
            self._bond(span["start"]) | self.some(0.7, calls),
        ]
        return self.pick(deals) | {"notional": NOTIONAL}

    def post(self, route, **fields):
        """The answer to a request in this model, on 4,096 paths unless `simulation` says otherwise."""
        body = {"model": self.model} | fields | {"simulation": {"paths": 4096} | fields.get("simulation", {})}
        return self.send(route, body)

    def send(self, route, body):
        """The answer to a request, with nothing added to it."""
        self.sent.append({"route": route, "request": body})
        return self.service.post(route, body)

    def price(self, *deals, **fields):
        return self.post("/price", deals=deals, **fields)["results"]

    def _cap_or_floor(self, strike):
        terms = {"type": self.pick(["cap", "floor"]), "strike": strike}
        return terms | self.some(0.5, {"digital": True}, {"cms": "5Y"})

    def _european(self):
        terms = {"type": "swaption", "expiry": self.day(self.random.randint(20, 900)), "end": self.day(2200)}
        return terms | self.some(0.3, {"settlement": "cash"}, {"settlement": "collateralized_cash"})

    def _path_dependent_cap(self, strike):
        caps = [
            {"type": "momentum_cap", "spread": 0.001},
            {"type": "sticky_cap", "spread": 0.001},
            {"type": "flexi_cap", "strike": strike, "max_exercises": 3},
            {"type": "barrier_cap", "strike": 0.03, "barrier": 0.05, "barrier_type": "up_and_out"},
        ]
        return self.pick(caps)

    def _structured(self):
        terms = {"type": "structured", "coupon": self.pick(FORMULAS), "funding": {"spread": 0.0}}
        return terms | self.some(0.6, {"target": 0.09}, {"callable": {"by": "issuer"}})

    def _bond(self, start):
        return {"type": "bond", "coupon": self.pick([0.04, *FORMULAS[:3]]), "start": start, "end": self.day(1500)}
