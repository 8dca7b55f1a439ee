"""A swap that is resolved in a table must be the very product that it is when it is resolved alone."""

import dataclasses
import datetime
import random

import numpy as np
import pytest

from engine.market.snapshot import resolve_snapshot
from engine.products.catalogue import resolve_deal
from engine.products.legs.swap_table import swap_tables
from schemas.base import InputError
from schemas.market import Market
from schemas.pricing import PriceRequest
from tests.support.desks import ask, quoted_curve

INDICES = ["USD-SOFR", "GBP-SONIA", "EUR-EURIBOR-6M", "USD-LIBOR-3M"]
TODAYS = [datetime.date(2025, 2, 10), datetime.date(2025, 2, 26), datetime.date(2025, 8, 30)]


def market(index, today):
    fixings = {str(today - datetime.timedelta(days)): 0.03 + 1e-5 * days for days in range(1, 800)}
    return {"valuation_date": str(today), "index": index, "curve": quoted_curve(), "fixings": fixings}


def random_swaps(chance, today, count, **terms):
    """Seasoned, spot and forward swaps, with stubs, and with ends on months' ends and on holidays."""

    def day(first, last):
        date = today + datetime.timedelta(chance.randint(first, last))
        return chance.choice([date, date, date.replace(day=1) - datetime.timedelta(chance.randint(1, 3))])

    def span():
        start, years = day(-400, 400), chance.randint(2, 6)
        whole_years = start.replace(year=start.year + years, day=min(start.day, 28))
        return chance.choice(
            [
                {"start": str(start), "end": str(whole_years + datetime.timedelta(chance.choice([0, 0, 0, 1, 2])))},
                {"start": str(start), "end": str(day(500, 2000))},
                {"start": str(start), "tenor": f"{years}Y"},
                {"start": f"{chance.randint(1, 14)}M", "tenor": f"{chance.randint(1, 50)}M"},
                {"tenor": f"{years}Y"},
            ]
        )

    def amounts():
        return {"fixed_rate": chance.uniform(0, 0.05), "notional": chance.uniform(-1e6, 1e7), "spread": 0.001}

    sides = ["payer", "receiver"]
    return [{"type": "swap", "side": chance.choice(sides)} | span() | amounts() | terms for _ in range(count)]


def contents(value):
    """All that a product holds, as plain values. `is_unfixed` is only a hint for speed."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name != "is_unfixed"]
        return type(value), {name: contents(getattr(value, name)) for name in names}
    if isinstance(value, list | tuple):
        return list(map(contents, value))
    return value.tolist() if isinstance(value, np.ndarray) else value


@pytest.mark.parametrize("terms", [{}, {"fixed_frequency": "6M", "fixed_day_count": "30/360"}], ids=["usual", "booked"])
@pytest.mark.parametrize("index", INDICES)
def test_a_table_s_swaps_are_those_resolved_one_by_one(index, terms):
    compared = 0
    for today in TODAYS:
        given = market(index, today)
        swaps = random_swaps(random.Random(f"{index}{today}"), today, 60, **terms)
        deals = PriceRequest.model_validate({"market": given, "deals": swaps}).deals
        snapshot = resolve_snapshot(Market.model_validate(given), ("market",))
        for table in swap_tables(deals, snapshot.index):
            for number, product in zip(table.numbers, table.products, strict=True):
                alone = resolve_deal(deals[number], snapshot, ("deals", number))
                assert contents(product) == contents(alone), swaps[number]
                assert product.extent == alone.extent
                compared += 1
    assert compared > 150


@pytest.mark.parametrize("index", ["USD-SOFR", "EUR-EURIBOR-6M"])
def test_a_book_s_results_are_those_of_its_swaps_alone(index):
    today = TODAYS[0]
    swaps = random_swaps(random.Random(1), today, 12)
    swaps[3] |= {"stub": "long_back"}
    swaps[5] = {"type": "swap", "side": "payer", "start": "2024-01-10", "end": "2025-01-10", "fixed_rate": 0.03}
    request = {"market": market(index, today), "settings": {"horizon": "9Y"}, "greeks": ["delta", "gamma", "theta"]}

    def numbers(result):
        greeks = result.greeks
        entries = [*greeks.delta.quotes, *greeks.delta.forwards, greeks.theta, greeks.gamma.parallel]
        periods = [period.price for period in result.periods or []]
        return [result.price, result.par_rate or 0, *periods, *(entry.value for entry in entries)]

    for swap, result in zip(swaps, ask(deals=swaps, **request).results, strict=True):
        assert numbers(result) == pytest.approx(numbers(ask(deals=[swap], **request).results[0]), rel=1e-9, abs=1e-7)


@pytest.mark.parametrize(
    ("changes", "loc"),
    [
        ({"start": "2027-01-10", "end": "2026-01-10"}, ("deals", 9, "end")),
        ({"start": "2026-01-10", "end": "2026-01-11"}, ("deals", 9, "end")),
        ({"currency": "EUR"}, ("deals", 9, "currency")),
        ({"start": "2024-06-10"}, ("market", "fixings")),
    ],
)
def test_an_error_in_a_table_is_that_of_the_deal_alone(changes, loc):
    swap = {"type": "swap", "side": "payer", "start": "2026-03-10", "end": "2028-03-10", "fixed_rate": 0.03}
    given = market("USD-SOFR", TODAYS[0]) | {"fixings": {}}
    errors = []
    for others in ([swap] * 9, [swap | {"stub": "short_front"}] * 9):
        with pytest.raises(InputError) as refusal:
            ask(market=given, deals=[*others, swap | changes])
        errors.append((refusal.value.loc, refusal.value.msg))
    assert errors[0] == errors[1]
    assert errors[0][0] in (loc, ("deals", 9))
