"""The leading tables and charts of each kind of answer. The report lists every other figure after them."""

import statistics
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from lmm.html_report.charts import Line, bar_chart, estimates_line, line_chart
from lmm.html_report.markup import element, folded, table
from lmm.pricers.base import Answer
from lmm.reports.explain import PREDICTED, REVALUED, explanation_entries, explanation_tables
from lmm.reports.exposure import adjustment_lines, figure_title, netting_set_table, profile_figures, profile_table
from lmm.reports.figures import TextTable, decimals_for, fixed, time_text
from lmm.reports.hedge import hedge_summary, hedge_table
from lmm.reports.ladders import GREEK_TITLES, leading_ladders, single_greeks
from lmm.reports.paths import bond_name, is_matched, martingale_table, martingale_verdict, swaption_table
from lmm.reports.prices import price_table, price_title
from lmm.reports.risk import count_rungs, level_text, risk_table, shortfall_table
from lmm.reports.rows import deal_names, scenario_names

_MOST_EXERCISE_CHARTS = 10
_MOST_DRAWN_SETS = 50
_MOST_OPEN_ROWS = 40


def price_parts(answer: Answer, deal_types: list[str]) -> Iterator[Element]:
    """The prices, the first few callable deals' exercise, and the total's Greeks, risk, scenarios and hedge."""
    names, results = deal_names(answer), answer["results"]
    yield table(price_title(answer), price_table(answer, deal_types), has_total=True)
    if len(results) > 1:
        yield bar_chart("Prices", names, [{"value": each["price"], "std_error": each["std_error"]} for each in results])
    callables = [(name, each) for name, each in zip(names, results, strict=True) if each.get("exercise_probabilities")]
    for name, result in callables[:_MOST_EXERCISE_CHARTS]:
        chances = [{"value": 100 * chance, "std_error": 0} for chance in result["exercise_probabilities"]]
        yield bar_chart(f"The chance of exercise of {name}, in %", [*map(time_text, result["exercise_times"])], chances)
    yield from _greek_parts("Greeks of the total", answer["total"].get("greeks"))
    if answer.get("value_at_risk"):
        yield from _risk_parts(answer)
    if scenarios := answer.get("scenarios"):
        yield element("h3", "Scenarios")
        yield from _ladder("Profit and loss", scenario_names(answer), [scenario["total"] for scenario in scenarios])
    if hedge := answer.get("hedge"):
        yield table(hedge_summary(hedge), hedge_table(hedge))


def explanation_parts(answer: Answer) -> Iterator[Element]:
    """The two prices, and the parts of the profit and loss by revaluation and by the Greeks."""
    for title, content in explanation_tables(answer).items():
        yield table(title, content, has_total=True)
    entries = explanation_entries(answer["total"])
    for title, names in {"The total, by revaluation": REVALUED, "The total, by the Greeks": PREDICTED}.items():
        if shown := [name for name in names if name in entries]:
            yield bar_chart(title, [name.replace("_", "-") for name in shown], [entries[name] for name in shown])


def exposure_parts(answer: Answer) -> Iterator[Element]:
    """The adjustments, the profile, any netting sets, each deal's share of the CVA, and the CVA's Greeks."""
    yield from (element("p", element("b", line)) for line in adjustment_lines(answer))
    sets = answer.get("netting_sets", [])
    yield from _profile_parts("Exposure to all the netting sets" if sets else "Exposure", answer)
    if sets:
        yield table("Netting sets", netting_set_table(answer))
    for one in sets[:_MOST_DRAWN_SETS]:
        lines = [element("p", line) for line in adjustment_lines(one)]
        yield folded(f"The netting set {one['id']}", *lines, *_profile_parts("Exposure", one))
    shares = [deal.get("cva_share") for deal in answer["deals"]]
    if len(shares) > 1 and all(shares):
        yield from _ladder("Shares of the CVA", deal_names(answer), shares)
    yield from _greek_parts("Greeks of the CVA", answer.get("greeks"))


def paths_parts(answer: Answer, sample: Answer) -> Iterator[Element]:
    """The two reports on the paths, and a fan of each quantity on a `sample` of them."""
    yield element("p", element("b", f"{martingale_verdict(answer)}."))
    yield _martingale_chart(answer)
    yield _table_folded_if_long("The martingale test", martingale_table(answer))
    if answer.get("swaption_vols"):
        yield table("Normal vols of at-the-money swaptions, in bp", swaption_table(answer))
    yield _fan("The deflator", sample["times"], sample["deflator"], 1)
    kinds = [("bonds", "bond", 1), ("zero_rates", "zero rate, in %", 100), ("swap_rates", "swap rate, in %", 100)]
    for field, name, scale in kinds:
        for tenor, by_path in sample.get(field, {}).items():
            yield _fan(f"The {tenor} {name}", sample["times"], by_path, scale)


def _profile_parts(title: str, exposure: Answer) -> Iterator[Element]:
    times = [point["time"] for point in exposure["profile"]]
    figures = [profile_figures(point) for point in exposure["profile"]]
    lines = [
        estimates_line(figure_title(name), times, [at[name] for at in figures], -1 if name == "discounted_ene" else 1)
        for name in figures[0]
    ]
    yield line_chart(f"{title}, with the ENE below zero", "years", lines)
    yield _table_folded_if_long(f"{title}, by date", profile_table(exposure))


def _risk_parts(answer: Answer) -> Iterator[Element]:
    yield table("Value at risk", risk_table(answer))
    scenarios = answer["scenarios"][: len(answer["scenarios"]) - count_rungs(answer)]
    profits = sorted(scenario["total"]["value"] for scenario in scenarios)
    lines = [Line("profit and loss", [100 * k / len(profits) for k in range(1, len(profits) + 1)], profits)]
    for measure in answer["value_at_risk"]:
        lines.append(Line(f"value at risk at {level_text(measure['level'])}", [0, 100], [-measure["var"]["value"]] * 2))
    yield line_chart(f"The {len(profits):,} scenarios, from the worst to the best", "% of the scenarios", lines)
    yield _table_folded_if_long("Each deal's part of the expected shortfall", shortfall_table(answer))


def _greek_parts(title: str, greeks: Answer | None) -> Iterator[Element]:
    if not greeks:
        return
    yield element("h3", title)
    singles = single_greeks(greeks)
    yield table(None, _estimates_table([GREEK_TITLES.get(name, name) for name in singles], [*singles.values()]))
    for name, entries in leading_ladders(greeks).items():
        yield from _ladder(GREEK_TITLES.get(name, name), [entry["label"] for entry in entries], entries)


def _ladder(title: str, labels: Sequence[str], estimates: Sequence[Answer]) -> Iterator[Element]:
    yield bar_chart(title, labels, estimates)
    yield folded("As a table", table(None, _estimates_table(labels, estimates)))


def _estimates_table(labels: Sequence[str], estimates: Sequence[Answer]) -> TextTable:
    decimals = decimals_for(estimate["value"] for estimate in estimates)
    rows = [
        [label, fixed(estimate["value"], decimals), fixed(estimate["std_error"], decimals)]
        for label, estimate in zip(labels, estimates, strict=True)
    ]
    return TextTable(["", "value", "std error"], rows)


def _table_folded_if_long(title: str, content: TextTable) -> Element:
    return table(title, content) if len(content.rows) <= _MOST_OPEN_ROWS else folded(title, table(None, content))


def _martingale_chart(answer: Answer) -> Element:
    """Matched paths have no gaps left, so theirs are drawn as they were before."""
    rows = answer["martingale_test"]["rows"]
    mean, when = ("unmatched", " before matching") if is_matched(answer) else ("simulated", "")
    lines = []
    for name in dict.fromkeys(map(bond_name, rows)):
        own = [row for row in rows if bond_name(row) == name]
        gaps = [{"value": 1e4 * (row[mean] - row["market"]), "std_error": 1e4 * row["std_error"]} for row in own]
        lines.append(estimates_line(name, [row["time"] for row in own], gaps))
    return line_chart(f"The mean on the paths{when} less today's price, in bp", "years", lines)


def _fan(title: str, times: list[float], by_path: list[list[float]], scale: float) -> Element:
    twentieths = [statistics.quantiles(values, n=20, method="inclusive") for values in zip(*by_path, strict=True)]
    low, median, high = ([scale * at[k] for at in twentieths] for k in (0, 9, 18))
    title = f"{title}: the median and the range from 5% to 95%, on {len(by_path):,} paths"
    return line_chart(title, "years", [Line("", times, median, (low, high))])
