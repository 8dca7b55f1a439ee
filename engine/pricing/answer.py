"""The answer to a price request, whose large tables stay arrays until it is written."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from engine.market.legs import Periods
from engine.market.times import Clock
from engine.pricing.monte_carlo.statistics import MeanAndError
from engine.pricing.risk.ladders import Fields, Finish, as_object, entries
from engine.pricing.risk.reports import GreekArrays, GreekLabels, GreeksWriter
from engine.pricing.risk.scenarios import ScenarioTable
from engine.watch import watched
from schemas.pricing import PriceResponse, Result
from schemas.risk import ScenarioResult


class PeriodPrices(NamedTuple):
    """A deal's reported periods, and the prices [part] of its parts, of which they are the first."""

    periods: Periods
    prices: MeanAndError
    clock: Clock

    def rows(self) -> list[Fields]:
        """The fields of each `Period`."""
        starts = self.periods.starts.tolist()
        ends = self.periods.ends.tolist()
        columns = zip(self.prices.mean.tolist(), self.prices.error.tolist(), starts, ends, strict=False)
        rows = [
            {"price": price, "std_error": error, "start": start, "end": end} for price, error, start, end in columns
        ]
        if self.clock.is_dated:
            for row, start, end in zip(rows, self.clock.dates(starts), self.clock.dates(ends), strict=False):
                row["start_date"] = start
                row["end_date"] = end
        return rows


class DealTables(NamedTuple):
    """The parts of a deal's result that are kept as arrays. Each is None if the result has none."""

    periods: PeriodPrices | None
    greeks: GreekArrays | None


class PricesToWrite(NamedTuple):
    """An answer in two parts: its tables, and an outline that has everything else.

    outline: it has no `scenarios`, and its results have no `periods` and no `greeks`.
    labels: None if no Greeks were asked for.
    """

    outline: PriceResponse
    deals: Sequence[DealTables]
    labels: GreekLabels | None
    scenarios: ScenarioTable | None

    def response(self) -> PriceResponse:
        """The whole answer as the schemas' objects."""
        return self.outline.model_copy(update=self._lists(as_object))

    def fields(self, finish: Finish) -> Fields:
        """The fields of the whole answer, in which each result and each scenario is finished."""
        lists = self._lists(finish)
        return lists | self.outline.model_dump(exclude_none=True, exclude=set(lists))

    def _lists(self, finish: Finish) -> dict[str, list[Any]]:
        writer = GreeksWriter(self.labels, finish) if self.labels else None
        results = []
        for result, (periods, greeks) in watched(zip(self.outline.results, self.deals, strict=True), 16):
            fields = result.model_dump(exclude_none=True)
            if periods:
                fields["periods"] = periods.rows()
            if writer and greeks:
                fields["greeks"] = writer.fields(greeks)
            results.append(finish(Result, fields))
        if self.scenarios is None:
            return {"results": results}
        return {"results": results, "scenarios": _finished_scenarios(self.scenarios, finish)}


def _finished_scenarios(table: ScenarioTable, finish: Finish) -> list[Any]:
    finished = []
    for number, total in enumerate(watched(entries(table.totals))):
        fields: Fields = {} if table.ids[number] is None else {"id": table.ids[number]}
        fields["total"] = total
        if table.deals:
            fields["results"] = entries(MeanAndError(table.deals.mean[number], table.deals.error[number]))
        finished.append(finish(ScenarioResult, fields))
    return finished
