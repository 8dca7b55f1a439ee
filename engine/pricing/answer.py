"""The answer to a price request, whose large tables stay arrays until it is written."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from engine.market.legs import Periods
from engine.market.times import Clock
from engine.pricing.monte_carlo.statistics import MeanAndError
from engine.pricing.risk.ladders import Fields, Prepare, entries
from engine.pricing.risk.reports import GreekArrays, GreekLabels, GreeksWriter
from engine.pricing.risk.scenarios import ScenarioTable
from engine.watch import checkpoint
from schemas.base import Schema
from schemas.pricing import PriceResponse, Result
from schemas.risk import ScenarioResult, Sensitivity

_ITEMS: dict[str, type[Schema]] = {"results": Result, "scenarios": ScenarioResult}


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
        lists = self.lists(Sensitivity.model_validate)
        objects = {name: [_ITEMS[name].model_validate(item()) for item in items] for name, items in lists.items()}
        return self.outline.model_copy(update=objects)

    def lists(self, prepare: Prepare) -> dict[str, list[Callable[[], Fields]]]:
        """The answer's long lists by name. Each item is a function that spells out its fields when they are wanted."""
        writer = GreeksWriter(self.labels, prepare) if self.labels else None
        deals = zip(self.outline.results, self.deals, strict=True)
        results: list[Callable[[], Fields]] = [partial(_result, outline, tables, writer) for outline, tables in deals]
        if self.scenarios is None:
            return {"results": results}
        totals = enumerate(entries(self.scenarios.totals))
        return {"results": results, "scenarios": [partial(_scenario, self.scenarios, *total) for total in totals]}


def _result(outline: Result, tables: DealTables, writer: GreeksWriter | None) -> Fields:
    checkpoint()
    fields = outline.model_dump(exclude_none=True)
    if tables.periods:
        fields["periods"] = tables.periods.rows()
    if writer and tables.greeks:
        fields["greeks"] = writer.fields(tables.greeks)
    return fields


def _scenario(table: ScenarioTable, number: int, total: Fields) -> Fields:
    checkpoint()
    fields: Fields = {} if table.ids[number] is None else {"id": table.ids[number]}
    fields["total"] = total
    if table.deals:
        fields["results"] = entries(MeanAndError(table.deals.mean[number], table.deals.error[number]))
    return fields
