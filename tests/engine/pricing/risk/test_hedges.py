"""Vega hedges, against what a trader would do with them."""

import numpy as np
import pytest

from tests.support.desks import TODAY, ask, quoted_curve

YEARS = range(1, 6)
CURVE = {"valuation_date": TODAY, "index": "USD-SOFR", "curve": quoted_curve()}
MATRIX = [(expiry, tenor) for expiry in YEARS for tenor in YEARS if expiry + tenor <= 7]
BERMUDAN = {"type": "bermudan_swaption", "side": "payer", "start": "1Y", "end": "6Y", "strike": 0.038}


def quote(expiry, tenor, offset=0.0, **changes):
    vol = 0.0105 - 2e-4 * expiry - 1e-4 * tenor + 0.03 * offset + 4 * offset**2
    return {"expiry": f"{expiry}Y", "tenor": f"{tenor}Y", "strike": 0.038 + offset, "vol": vol} | (
        {"vol_type": "normal"} | changes
    )


def option(quoted, notional=1.0):
    terms = {name: quoted[name] for name in ("expiry", "tenor", "strike")}
    return {"type": "swaption", "side": "payer", "notional": notional} | terms


def vegas(quotes, deals, **request):
    answer = ask(market=CURVE | {"swaptions": quotes}, deals=deals, greeks=["vega"], **request)
    return [result.greeks.vega for result in answer.results if result.greeks], answer.total.greeks.vega


def amounts(vega):
    return np.array([entry.value for entry in vega.hedges])


@pytest.mark.parametrize("dynamics", ["gaussian", "lognormal", "normal"])
def test_a_quoted_swaption_is_its_own_hedge(dynamics):
    quotes = [quote(*cell) for cell in MATRIX]
    number = MATRIX.index((2, 3))
    request = {"settings": {"dynamics": {"type": dynamics}}, "simulation": {"paths": 16384}}
    [vega], _ = vegas(quotes, [option(quotes[number])], **request)
    assert amounts(vega)[number] > 0.9 * np.abs(amounts(vega)).sum()
    assert vega.unhedged_share < 0.05
    assert [(entry.label, entry.loc) for entry in vega.hedges] == [(entry.label, entry.loc) for entry in vega.quotes]
    assert vega.hedges_total.value == pytest.approx(amounts(vega).sum())
    assert vega.parallel.value == pytest.approx(sum(entry.value for entry in vega.quotes))
    assert vega.parallel.value == pytest.approx(vega.hedges_total.value, rel=0.02)


def test_a_co_terminal_swaption_is_its_own_hedge_in_the_swap_market_model():
    quotes = [quote(expiry, 4 - expiry) for expiry in (1, 2, 3)]
    request = {"settings": {"dynamics": {"type": "swap_market"}}, "simulation": {"paths": 4096}}
    [vega], _ = vegas(quotes, [option(quotes[1])], **request)
    assert amounts(vega)[1] > 0.9 * np.abs(amounts(vega)).sum()


def test_a_bermudan_is_hedged_by_its_co_terminal_swaptions():
    quotes = [quote(*cell) for cell in MATRIX]
    [bermudan], _ = vegas(quotes, [BERMUDAN], simulation={"paths": 8192})
    options, _ = vegas(quotes, list(map(option, quotes)), method="approximation")
    hedges = amounts(bermudan)
    assert all(sum(MATRIX[k]) == 6 for k in np.argsort(-hedges)[:2])
    assert -hedges[hedges < 0].sum() < 0.1 * hedges.sum()

    sold = [option(quotes[k], -hedges[k] / options[k].parallel.value) for k in range(len(quotes))]
    _, left = vegas(quotes, [BERMUDAN, *sold], simulation={"paths": 8192}, greeks_for="total")
    assert sum(abs(entry.value) for entry in left.forwards) < 0.05 * bermudan.proportional.value


def test_what_no_quote_reaches_is_reported_as_unhedged():
    quotes = [quote(1, 1), quote(1, 2)]
    late = {"type": "cap", "start": "4Y", "end": "5Y", "strike": 0.04}
    swap = {"type": "swap", "side": "payer", "start": "1Y", "end": "3Y", "fixed_rate": 0.03}
    [cap, linear], _ = vegas(quotes, [late, swap])
    assert (cap.unhedged_share, cap.hedges_total.value) == (pytest.approx(1), pytest.approx(0, abs=1e-12))
    assert cap.parallel.value > 0  # the fit carries a rise in the quotes on to the later forwards
    assert (linear.unhedged_share, linear.parallel.value, len(linear.hedges)) == (0, 0, 2)


@pytest.mark.parametrize("dynamics", ["stochastic_vol", pytest.param("local_vol", marks=pytest.mark.slow)])
def test_in_a_cube_the_level_is_hedged_at_the_money_and_the_skew_in_the_wings(dynamics):
    cells = [(expiry, tenor, offset) for expiry in (1, 2) for tenor in (1, 2) for offset in (-0.01, 0, 0.01)]
    quotes = [quote(*cell) for cell in cells]
    low, middle, high = (cells.index((2, 2, offset)) for offset in (-0.01, 0, 0.01))
    request = {"settings": {"dynamics": {"type": dynamics}}, "simulation": {"paths": 16384}}
    [at_the_money, *_], total = vegas(
        quotes, [option(quotes[middle]), option(quotes[high]), option(quotes[low], -1)], **request
    )
    assert amounts(at_the_money)[middle] > 0.8 * np.abs(amounts(at_the_money)).sum()
    risk_reversal = amounts(total) - amounts(at_the_money)
    assert (risk_reversal.argmax(), risk_reversal.argmin()) == (high, low)
