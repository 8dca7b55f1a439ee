"""Markets and models in several currencies, with made-up numbers."""

import pytest

import engine
from schemas.base import InputError
from schemas.pricing import PriceRequest

TODAY = "2026-03-16"
GAUSSIAN = {"dynamics": {"type": "gaussian"}, "factors": 1, "horizon": 8}
CORRELATIONS = [["USD", "EUR", 0.5], ["USD", "EURUSD", -0.2], ["EUR", "EURUSD", 0.3]]
FX_VOLS = {"1Y": 0.08, "3Y": 0.085, "6Y": 0.095}


def constant(vol):
    return {"volatility": {"type": "constant", "value": vol}}


def two_currencies(dollar=None, euro=None, fx=None, base="USD", correlations=CORRELATIONS):
    """A model with no dates, of quarterly dollars and half-yearly euros."""
    parts = {
        "USD": {"index": {"tenor": "3M", "currency": "USD"}, "curve": {"type": "flat", "rate": 0.04}} | constant(0.01),
        "EUR": {"index": {"tenor": "6M", "currency": "EUR"}, "curve": {"type": "flat", "rate": 0.02}} | constant(0.008),
    }
    parts = {"USD": parts["USD"] | GAUSSIAN | (dollar or {}), "EUR": parts["EUR"] | GAUSSIAN | (euro or {})}
    model = parts.pop(base)
    [other] = parts.values()
    other["fx"] = {"pair": "EURUSD", "spot": 1.1, "vols": FX_VOLS} | (fx or {})
    return model | {"other_currencies": [other], "currency_correlations": correlations}


def _rates(index, *rates):
    quotes = [
        {"type": "swap", "tenor": tenor, "rate": rate} for tenor, rate in zip(("1Y", "3Y", "8Y"), rates, strict=True)
    ]
    return {"index": index, "curve": {"type": "quotes", "quotes": quotes}}


RATES = {
    "USD": _rates("USD-SOFR", 0.041, 0.039, 0.040),
    "EUR": _rates("EUR-ESTR", 0.021, 0.022, 0.025),
    "JPY": _rates("JPY-TONA", 0.007, 0.010, 0.014),
}
FX = {
    "EUR": {
        "pair": "EURUSD",
        "spot": 1.09,
        "forward_points": {"3M": 56.0, "1Y": 221.0},
        "basis_spreads": {"3Y": -0.0006, "8Y": -0.0009},
        "vols": FX_VOLS,
    },
    "JPY": {
        "pair": "USDJPY",
        "spot": 148.0,
        "forward_points": {"6M": -268.0},
        "basis_spreads": {"2Y": -0.003, "8Y": -0.0045},
        "vols": {"1Y": 0.1, "5Y": 0.105},
    },
}
THREE_CORRELATIONS = [*CORRELATIONS, ["USD", "JPY", 0.3], ["EUR", "JPY", 0.25], ["EURUSD", "USDJPY", -0.4]]
_NORMAL_VOLS = {"USD": 0.0095, "EUR": 0.0075, "JPY": 0.005}


def dated_market(codes=("USD", "EUR", "JPY"), today=TODAY, each=None, has_basis=True):
    """Curves and FX quotes against the dollar. The first code is the base. each: further fields, given a code."""
    base, *others = codes
    markets = {code: RATES[code] | (each(code) if each else {}) for code in codes}
    left_out = () if has_basis else ("forward_points", "basis_spreads")
    for code in others:
        quotes = FX[base if code == "USD" else code]
        markets[code]["fx"] = {name: value for name, value in quotes.items() if name not in left_out}
    named = [row for row in THREE_CORRELATIONS if all(name[:3] in codes and name[-3:] in codes for name in row[:2])]
    joined = {"other_currencies": [markets[code] for code in others], "currency_correlations": named}
    return {"valuation_date": today} | markets[base] | joined


def swaptions(code):
    vol = _NORMAL_VOLS[code]
    grid = {"expiries": ["1Y", "4Y"], "tenors": ["1Y", "3Y"], "vols": [[vol, 0.98 * vol], [0.97 * vol, 0.95 * vol]]}
    return {"swaptions": [grid | {"vol_type": "normal"}]}


def dated_model(codes=("USD", "EUR", "JPY"), factors=2, **terms):
    return dated_market(
        codes,
        each=lambda code: GAUSSIAN | {"factors": factors, "horizon": "8Y"} | constant(_NORMAL_VOLS[code]),
        **terms,
    )


def answer(deals, **request):
    return engine.price(PriceRequest.model_validate(request | {"deals": deals}))


def results(deals, **request):
    return answer(deals, **request).results


def refusal(deals, **request):
    with pytest.raises(InputError) as caught:
        answer(deals, **request)
    return caught.value
