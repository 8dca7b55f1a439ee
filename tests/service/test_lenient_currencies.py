"""A desk's spellings in a request of several currencies."""

import pytest

from schemas.base import InputError
from schemas.pricing import PriceRequest
from service.inputs.lenient import tidy


def euro(**fields):
    return {"market": {"index": "SOFR", "other_currencies": [{"index": "euribor 6m"} | fields]}}


def test_each_currency_takes_the_spellings_of_the_first():
    fx = {"pair": "eur/usd", "spot": "1.09", "forward_points": {"3m": "56"}, "basis_spreads": {"5y": "-6bp"}}
    quote = {"expiry": "5y10y", "vol": "80bp", "vol_type": "bachelier"}
    given = euro(curve="2%", swaptions=quote, fx=fx | {"vols": {"1y": "8%"}})
    given["market"]["currency_correlations"] = [["usd", "EUR/USD", "-20%"]]
    given["settings"] = {"by_currency": {"eur": {"dynamics": "Gaussian"}}}
    given["deals"] = {"type": "FX Fwd", "pair": "EUR-USD", "side": "Bought", "strike": "1.1", "notional": "5mm"}
    assert tidy(PriceRequest, given) == {
        "market": {
            "index": "USD-SOFR",
            "other_currencies": [
                {
                    "index": "EUR-EURIBOR-6M",
                    "curve": {"type": "flat", "rate": 0.02},
                    "swaptions": [{"expiry": "5Y", "tenor": "10Y", "vol": 0.008, "vol_type": "normal"}],
                    "fx": {"pair": "EURUSD", "spot": 1.09, "forward_points": {"3M": 56}}
                    | {"basis_spreads": {"5Y": -0.0006}, "vols": {"1Y": 0.08}},
                }
            ],
            "currency_correlations": [["USD", "EURUSD", -0.2]],
        },
        "settings": {"by_currency": {"EUR": {"dynamics": {"type": "gaussian"}}}},
        "deals": [{"type": "fx_forward", "pair": "EURUSD", "side": "buy", "strike": 1.1, "notional": 5e6}],
    }


@pytest.mark.parametrize(
    "given",
    [
        euro(fx={"forward_points": {"3M": "56bp"}}),
        euro(fx={"spot": "109%"}),
        euro(fx={"fixings": {"2026-01-05": "109%"}}),
        {"history": {"fx": {"2026-01-05": {"EURUSD": "109%"}}}},
        {"deals": [{"type": "fx_option", "strike": "105%"}]},
        {"deals": [{"type": "cross_currency_swap", "initial_rate": "105%"}]},
    ],
)
def test_an_exchange_rate_or_its_points_take_no_unit(given):
    with pytest.raises(InputError, match="not a rate"):
        tidy(PriceRequest, given)


def test_an_ois_needs_an_overnight_index_in_its_own_currency():
    assert tidy(PriceRequest, euro() | {"deals": [{"type": "OIS", "currency": "USD"}]})["deals"][0]["type"] == "swap"
    with pytest.raises(InputError, match="overnight"):
        tidy(PriceRequest, euro() | {"deals": [{"type": "OIS", "currency": "eur"}]})


def test_scenarios_and_histories_name_pairs_and_currencies_as_a_desk_does():
    given = {
        "scenarios": {"fx": {"eur/usd": {"spot": "-5%"}}, "by_currency": {"eur": {"rate_shift": "10bp"}}},
        "history": {"fx": {"5 Jan 2026": {"EUR/USD": "1.09"}}, "other_currencies": {"eur": {}}},
    }
    assert tidy(PriceRequest, given) == {
        "scenarios": [{"fx": {"EURUSD": {"spot": -0.05}}, "by_currency": {"EUR": {"rate_shift": 0.001}}}],
        "history": {"fx": {"2026-01-05": {"EURUSD": 1.09}}, "other_currencies": {"EUR": {}}},
    }
