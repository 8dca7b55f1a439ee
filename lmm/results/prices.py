"""The result of `lmm.price`."""

from typing import TYPE_CHECKING, Any

from typing_extensions import override

from lmm.inputs.request import Request
from lmm.pricers.base import Answer
from lmm.reports.hedge import hedge_summary, signed_notional, trade_name
from lmm.reports.ladders import GREEK_TITLES, find_ladder, ladders, leading_ladders
from lmm.reports.prices import price_table, price_title, run_summary
from lmm.reports.risk import count_rungs, risk_lines, risk_rows, shortfall_rows
from lmm.reports.rows import Row, columns_of, deal_names, greek_row, result_row, scenario_names
from lmm.results.base import Result, Summary
from lmm.results.charts import draw_bars, draw_losses
from lmm.results.extras import data_frame, new_axes

if TYPE_CHECKING:
    from pandas import DataFrame

    from schemas.calibration import Fit
    from schemas.pricing import Hedge, Run, Total
    from schemas.pricing import Result as DealResult
    from schemas.risk import ScenarioResult, ValueAtRisk

_HEDGE_LADDERS = ("delta.quotes", "delta.fx", "vega.hedges", "vega.fx")


class Prices(Result):
    """The prices of some deals, with the fields `results`, `total` and `run`.

    In the frames, a deal is called by its id, or with none by its place, as in deals[0].
    """

    results: "list[DealResult]"
    total: "Total"
    run: "Run"
    scenarios: "list[ScenarioResult]"
    value_at_risk: "list[ValueAtRisk]"
    hedge: "Hedge"
    fit: "Fit"

    def __init__(self, answer: Answer, request: Request) -> None:
        super().__init__(answer, request)
        self._deal_types = request.deal_types
        self._rung_count = count_rungs(answer) if request.body.get("ladders") else 0

    @property
    def price(self) -> float:
        """The total price of the deals."""
        return float(self._fields["total"]["price"])

    @property
    def std_error(self) -> float:
        """The standard error of the total price, which allows for the deals' correlation."""
        return float(self._fields["total"]["std_error"])

    def to_frame(self) -> "DataFrame":
        """A row for each deal, with its `price`, its `std_error`, its other results, and any Greeks of one number.

        There is no row for the total, so that the column `price` sums to it.
        """
        rows = []
        for name, deal_type, result in zip(self._names, self._deal_types, self._fields["results"], strict=True):
            greeks = {
                greek.removesuffix(".parallel"): value for greek, value in greek_row(result.get("greeks")).items()
            }
            rows.append(result_row(result) | {"id": name, "type": deal_type} | greeks)
        return data_frame(rows, "id", columns_of(rows, ("id", "type", "method", "price", "std_error")))

    def hedges(self, by_deal: bool = False) -> "DataFrame":
        """What to trade against the deals: the delta to each curve quote, and the vega hedge in each vol quote.

        The index is (greek, quote), or with several currencies (greek, currency, quote).
        The columns are as in `ladder`.
        """
        names = [name for name in _HEDGE_LADDERS if name in self._ladders]
        wanted = self._fields["total"].get("greeks", {}).keys() & {"delta", "vega"}
        if "vega" in wanted and "vega.hedges" not in names:
            raise ValueError("Vega hedges need vol quotes, so price in a market that has them. See also ladder().")
        if names in ([], ["delta.fx"]):
            raise ValueError('There are no hedges. Price in a market of quotes, with greeks=["delta", "vega"].')
        entries = [{"greek": name.partition(".")[0]} | entry for name in names for entry in self._ladders[name]]
        rows = [row for name in names for row in self._ladder_rows(name, by_deal)]
        return self._labelled_frame(rows, *_index_of(entries, "quote"), by_deal)

    def hedge_trades(self) -> "DataFrame":
        """A row for each trade of the hedge. To give them back as deals, use the field `hedge.deals`."""
        if "hedge" not in self._fields:
            raise ValueError("There are no hedge trades. Price in a market of quotes, with hedge=True.")
        trades = self._fields["hedge"]["deals"]
        return data_frame(trades, "id", columns_of(trades, ("id", "type", "side", "notional")))

    def ladder(self, greek: str, by_deal: bool = False) -> "DataFrame":
        """A Greek by quote or by forward: the total's `value` and `std_error`, or with `by_deal` a column a deal.

        `greek` is a full name, such as "delta.forwards". A short one, such as "vega", means that Greek's hedges if
        it has them, or else its quotes, or else its forwards.
        With several currencies, the index starts with the currency.
        """
        ladder = find_ladder(self._fields["total"].get("greeks"), greek)
        return self._labelled_frame(
            self._ladder_rows(ladder.name, by_deal), *_index_of(ladder.entries, ladder.by), by_deal
        )

    def pnl(self, by_deal: bool = False) -> "DataFrame":
        """The profit and loss in each scenario, with columns as in `ladder`."""
        if "scenarios" not in self._fields:
            raise ValueError("There is no profit and loss. Price with scenarios=[...], a history or ladders.")
        if by_deal and "results" not in self._fields["scenarios"][0]:
            raise ValueError('Only the total has a profit and loss. Price without scenarios_for="total".')
        rows = [
            [entry["value"] for entry in scenario["results"]] if by_deal else _estimate(scenario["total"])
            for scenario in self._fields["scenarios"]
        ]
        return self._labelled_frame(rows, [(name,) for name in scenario_names(self._fields)], ["scenario"], by_deal)

    def risk(self, by_deal: bool = False) -> "DataFrame":
        """A row for each `level`, with its `var` and `expected_shortfall`, which are positive for a loss.

        With `by_deal`, a row for each deal, with its part of each shortfall in a column such as shortfall_99.
        """
        if "value_at_risk" not in self._fields:
            raise ValueError("There is no value at risk. Price with value_at_risk=[0.99], and a history or scenarios.")
        return (
            data_frame(shortfall_rows(self._fields), "id") if by_deal else data_frame(risk_rows(self._fields), "level")
        )

    def cash_flows(self) -> "DataFrame":
        """A row for each payment to come, of each deal."""
        return self._listed("cash_flows", "There are no cash flows. Price with cash_flows=True.")

    def periods(self) -> "DataFrame":
        """A row for each period's part of each deal's price."""
        return self._listed("periods", "None of these deals has a price for each period.")

    def exercise(self) -> "DataFrame":
        """A row for each exercise date of each callable deal, with the probability that it is exercised then."""
        rows = [
            {"id": name, "at": time, "probability": probability}
            for name, result in zip(self._names, self._fields["results"], strict=True)
            for time, probability in zip(
                result.get("exercise_times", ()), result.get("exercise_probabilities", ()), strict=True
            )
        ]
        return data_frame(rows, "id", ["id", "at", "probability"])

    def plot(self) -> list[Any]:
        """Draws any Greeks, ladders, hedge, durations and value at risk, or else the prices. It returns the axes."""
        profits = [
            {"label": name} | scenario["total"]
            for name, scenario in zip(scenario_names(self._fields), self._fields.get("scenarios", ()), strict=True)
        ]
        first_rung = len(profits) - self._rung_count
        charts = {
            GREEK_TITLES.get(name, name): entries
            for name, entries in leading_ladders(self._fields["total"].get("greeks")).items()
        }
        charts["Profit and loss"] = profits[first_rung:]
        charts["The hedge's notionals: up to buy an option or pay fixed"] = [
            {"label": trade_name(trade), "value": signed_notional(trade), "std_error": 0.0}
            for trade in self._fields.get("hedge", {}).get("deals", ())
        ]
        charts["Effective duration, in years"] = self._bars("effective_duration", "effective_duration_std_error")
        charts = {title: entries for title, entries in charts.items() if entries}
        measures = self._fields.get("value_at_risk")
        if not charts and not measures:
            charts["Prices"] = self._bars("price", "std_error")
        panels = new_axes(len(charts) + bool(measures))
        for axes, (title, entries) in zip(panels, charts.items(), strict=False):
            draw_bars(axes, title, entries)
        if measures:
            draw_losses(panels[-1], [profit["value"] for profit in profits[:first_rung]], measures)
        return panels

    def _bars(self, field: str, error_field: str) -> list[Answer]:
        """An entry for each deal whose result has that field."""
        return [
            {"label": name, "value": result[field], "std_error": result.get(error_field, 0.0)}
            for name, result in zip(self._names, self._fields["results"], strict=True)
            if field in result
        ]

    @property
    def _names(self) -> list[str]:
        return deal_names(self._fields)

    @property
    def _ladders(self) -> dict[str, list[Answer]]:
        return ladders(self._fields["total"].get("greeks"))

    def _ladder_rows(self, name: str, by_deal: bool) -> list[list[float]]:
        if not by_deal:
            return [_estimate(entry) for entry in self._ladders[name]]
        if any("greeks" not in result for result in self._fields["results"]):
            raise ValueError('Only the total has Greeks. Price without greeks_for="total".')
        columns = [ladders(result["greeks"])[name] for result in self._fields["results"]]
        return [[entry["value"] for entry in row] for row in zip(*columns, strict=True)]

    def _labelled_frame(self, rows: list[list[float]], labels: Any, levels: list[str], by_deal: bool) -> "DataFrame":
        frame = data_frame(rows, columns=self._names if by_deal else ["value", "std_error"])
        frame.index = data_frame(labels, levels, levels).index  # made apart, since a deal's id may be a level's name
        return frame

    def _listed(self, field: str, missing: str) -> "DataFrame":
        if all(field not in result for result in self._fields["results"]):
            raise ValueError(missing)
        rows: list[Row] = [
            {"id": name} | item
            for name, result in zip(self._names, self._fields["results"], strict=True)
            for item in result.get(field, ())
        ]
        return data_frame(rows, "id", columns_of(rows, ("id",)))

    @override
    def _summary(self) -> Summary:
        table = price_table(self._fields, self._deal_types)
        hedge_lines = [hedge_summary(self._fields["hedge"])] if "hedge" in self._fields else []
        return Summary(
            price_title(self._fields),
            table,
            [*risk_lines(self._fields), *hedge_lines, run_summary(self._fields["run"])],
        )


def _index_of(entries: list[Answer], by: str) -> tuple[list[tuple[Any, ...]], list[str]]:
    """The labels of a ladder's entries, and the names of their levels. The last is named `by`."""
    levels = [name for name in ("greek", "currency") if any(name in entry for entry in entries)]
    return [(*map(entry.get, levels), entry["label"]) for entry in entries], [*levels, by]


def _estimate(entry: Answer) -> list[float]:
    return [entry["value"], entry["std_error"]]
