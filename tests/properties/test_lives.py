"""A deal is priced on every day of its life, and its price jumps only by what it pays or by what fixes.

The forwards come true here. So with next to no volatility nothing that fixes is news, and between any two dates the
price changes only by its carry and its payments. A seasoned deal is taken as not exercised, so a span that holds an
exercise date is passed over.
"""

import itertools
import json
import math
import re
from datetime import date, timedelta
from random import Random

import pytest
import QuantLib as ql

from tests.properties.claims import Claim, Figure, figure, identity
from tests.properties.draws import OTHER_INDEX
from tests.properties.examples import WITH_DEALS
from tests.properties.worlds import World, spot_date

STILL, LIVELY = 1e-6, 0.009  # volatilities
FROM_SPOT, FROM_TODAY = {"start", "end", "maturity", "at", "effective", "dates"}, {"expiry", "exercise", "fixing"}
MONEYNESS = re.compile(r'"(atm|par)([+-][0-9.]+bp)?"')
NOT_ABOUT_THE_PRICE = {"upper_bound", "market_price", "analytics", "solve", "netting_set"}
DAY = timedelta(1)


def dated(part, today, spot, name=None):
    """A deal, or a part of one, with dates in place of the times that count from the valuation date or from spot."""
    if isinstance(part, dict):
        if {"end", "tenor"} & set(part) and "type" in part and part["type"] != "swaption":
            part = {"start": "spot"} | part
        return {key: dated(value, today, spot, key) for key, value in part.items() if key not in NOT_ABOUT_THE_PRICE}
    if isinstance(part, list):
        return [dated(item, today, spot, name) for item in part]
    if name not in FROM_SPOT | FROM_TODAY or "-" in str(part):
        return part
    origin = ql.Date.from_date(spot if name in FROM_SPOT else today)
    length = "0D" if part == "spot" else part if isinstance(part, str) else f"{round(12 * part)}M"
    return (origin + ql.Period(length)).ISO()


def dates_in(part):
    return sorted(map(date.fromisoformat, set(re.findall(r"\d{4}-\d\d-\d\d", json.dumps(part)))))


class Life:
    """One deal, from the day on which it is first priced."""

    def __init__(self, send, deal, today, index, other_indices):
        self._send, self.today = send, today
        # A term period that holidays make a few days longer than the index is projected over its own dates.
        self.precision = 3e-5 if "IBOR" in index else 2e-6  # as a share of the notional
        self.deal = dated(deal, today, spot_date(index, today))
        text = json.dumps(self.deal)
        other_indices = [name for name in other_indices if name in text]
        self._world = World(index, other_indices, with_swap_fixings="cms" in text or "spread_option" in text)
        self._first_fixing = min(today, *dates_in(self.deal)) - 200 * DAY  # a momentum cap reads the period before
        self._end = today + 11 * 365 * DAY
        first = self.result(today, STILL)
        if MONEYNESS.search(text):
            self.deal = json.loads(MONEYNESS.sub(str(first["strike"]), text))
        self.exercises = dates_in([first.get("exercise_times"), self.deal.get("expiry")])
        self.payments = dates_in([flow["payment"] for flow in first["cash_flows"]])
        self.starts = [day for day in dates_in([flow["start"] for flow in first["cash_flows"]]) if day > today]
        self.size = max(abs(flow["notional"]) for flow in first["cash_flows"])
        self._end = max(self.payments)

    def result(self, day, volatility):
        model = self._world.model(day, self._first_fixing, self._end, volatility)
        simulation = {"paths": 64 if volatility == STILL else 1024, "training_paths": 1024}
        request = {"model": model, "deals": [self.deal], "cash_flows": True, "simulation": simulation}
        return self._send("/price", request)["results"][0]

    def days(self, random, count):
        """Days around so many payments, fixings and exercises, with the first day, the last, and some between."""

        def some(days):
            return random.sample(days, min(count, len(days)))

        days = {self.today, self._end, self._end + DAY}
        days.update(day + shift * DAY for day in some(self.payments) for shift in (-1, 0))
        days.update(day + shift * DAY for day in some(self.starts) for shift in (-2, -1))
        days.update(day + shift * DAY for day in some(self.exercises) for shift in (0, 1))
        days.update(self.today + random.random() * (self._end - self.today) // DAY * DAY for _ in range(count))
        return sorted(day for day in days if day >= self.today)

    def claims(self, days, volatility, share):
        """That from each day to the next, the price moves by its carry and its payments, to a share of the notional."""
        results = {day: self.result(day, volatility) for day in days}
        for start, end in itertools.pairwise(days):
            if not any(start <= day < end for day in self.exercises):
                flows = [flow for flow in results[start]["cash_flows"] if flow["payment"] <= str(end)]
                paid = sum(flow["amount"] * self._discount(start, flow["payment"]) for flow in flows)
                terms = [figure(results[start], -1), Figure(paid), figure(results[end], self._discount(start, end))]
                yield Claim(f"from {start} to {end}", terms, share * self.size)

    def _discount(self, start, end):
        end = date.fromisoformat(str(end))
        survival = math.exp(-self.deal.get("credit_spread", 0) * (end - start).days / 365)
        return self._world.discount(start, end) * survival


def example_life(service, name, place):
    """An example that has no dates is moved to Euribor, and one on a stored model to SOFR."""
    request = WITH_DEALS[name]
    source = request.get("model") or request.get("market") or {"index": "USD-SOFR"}
    index = source["index"] if isinstance(source["index"], str) else f"EUR-EURIBOR-{source['index']['tenor']}"
    today = date.fromisoformat(source.get("valuation_date", "2026-03-16"))
    others = [other["index"] for other in source.get("other_indices", [])]
    return Life(service.post, request["deals"][place], today, index, others)


def violations(claims):
    claims = list(claims)
    assert claims
    return [wrong for claim in claims if (wrong := claim.violation())]


# A `World` has one currency. The tests of /explain take deals in several through their payments.
EXAMPLE_DEALS = [
    (name, place)
    for name, request in WITH_DEALS.items()
    if "other_currencies" not in (request.get("model") or request.get("market") or {})
    for place in range(len(request["deals"]))
]


@pytest.mark.parametrize(
    ("name", "place", "count"),
    [
        *((name, place, 1) for name, place in EXAMPLE_DEALS if name in ("price-bonds", "price-euribor-book")),
        *(pytest.param(name, place, 2, marks=pytest.mark.slow) for name, place in EXAMPLE_DEALS),
    ],
)
def test_an_example_deal_changes_only_by_its_carry_and_its_payments(service, name, place, count):
    life = example_life(service, name, place)
    assert violations(life.claims(life.days(Random(f"{name}{place}{count}"), count), STILL, life.precision)) == []


@pytest.mark.slow
@pytest.mark.parametrize(("name", "place"), EXAMPLE_DEALS)
def test_with_volatility_an_example_deal_loses_only_a_days_time_value_overnight(service, name, place):
    """An option at the money that fixes tomorrow is worth 2 bp a year of its period."""
    life = example_life(service, name, place)
    pairs = itertools.pairwise(life.days(Random(f"{name}{place}"), 1))
    nights = [pair for pair in pairs if pair[1] - pair[0] == DAY]
    assert violations(claim for night in nights for claim in life.claims(night, LIVELY, 3e-4)) == []


@identity(quick=[0], slow=range(1, 13))
def test_a_random_deal_changes_only_by_its_carry_and_its_payments(draw):
    life = Life(draw.send, draw.deal(), draw.today, draw.index, [OTHER_INDEX[draw.index]])
    yield from life.claims(life.days(draw.random, 2), STILL, life.precision)
